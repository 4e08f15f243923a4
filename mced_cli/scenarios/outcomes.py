"""What turns diagnoses into deaths, life-years, costs and readouts."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from mced_cli.errors import PredicateError
from mced_cli.scenarios.base import KeyUnit, Label, Probability, Section, Shown, TableRef
from mced_cli.scenarios.per_site import PerSite

Money = Annotated[float, Field(ge=0, le=1e12)]


class Mortality(Section):
    """Death from cancer after diagnosis."""

    survival: TableRef = Field(
        description="A table of cause-specific survival by site, stage and years since diagnosis, "
        "and by any of sex and age."
    )
    tail: Literal["later_half", "last_hazard", "cure"] = Field(
        "later_half",
        title="survival past the end of a curve",
        description="The hazard past the end of a curve: that of its later half, which goes on "
        "waning where the curve clearly shows that; that of its last interval; or none.",
    )
    real_share: Annotated[PerSite[Probability], Shown(always=True)] = Field(
        1.0,
        title="real share of survival gain",
        description="The proportion of the survival gain between stages that early detection "
        "really brings. At 0, a cancer found early keeps the outlook that it would have had.",
    )
    detectable_hazard_ratio: Annotated[float, Field(ge=0.1, le=20)] = Field(
        1.0,
        title="hazard ratio of detectable cancers",
        description="Within a stage, the hazard of death from the cancers that the test can find, "
        "as a ratio to that of the rest. Deaths without screening stay as they are.",
    )
    observed_deaths: TableRef | None = Field(
        None,
        description="A table of a population's cancer deaths and person-years by site and age, and "
        "by sex if given, to set beside the model's deaths without screening.",
    )
    match_observed_deaths: bool = Field(
        False,
        description="Whether to calibrate survival to observed_deaths, by multiplying each site's "
        "hazard of death until the two agree.",
    )

    @model_validator(mode="after")
    def _check_matching(self) -> Self:
        if self.match_observed_deaths and self.observed_deaths is None:
            raise PredicateError(
                "has no observed_deaths to match. Add that table.", key="match_observed_deaths"
            )
        return self


class SecondWorkUp(Section):
    """A search for any cancer, in everyone whom the first work-up leaves without a diagnosis."""

    cost: Money = Field(0.0, title="cost of a second work-up", description="The cost of one.")
    qaly_loss: Annotated[Probability, KeyUnit("")] = Field(
        0.0, title="QALYs lost to a second work-up", description="The QALYs lost to one."
    )
    miss: Annotated[Probability, Field(le=0.99)] = Field(
        0.0,
        title="cancers that a second work-up misses",
        description="The chance, up to 0.99, that it misses a cancer that is there.",
    )


class FirstWorkUp(Section):
    """A search for the cancer that the readout names. Each value is one number, or a mapping by
    readout with an optional `default`."""

    cost: Money | dict[Label, Money] = Field(
        0.0, title="cost of a work-up", description="The cost of one."
    )
    qaly_loss: Annotated[Probability | dict[Label, Probability], KeyUnit("")] = Field(
        0.0, title="QALYs lost to a work-up", description="The QALYs lost to one."
    )
    miss: Probability | dict[Label, Probability] = Field(
        0.0,
        title="cancers that a work-up misses",
        description="The chance that it misses the cancer named, when that is there.",
    )
    second: SecondWorkUp = Field(SecondWorkUp(), description="What follows if it finds nothing.")


class Readouts(Section):
    """What a positive test says about where the cancer is."""

    counts: TableRef = Field(
        title="confusion matrix", description="A confusion matrix, in any layout that tspp reads."
    )
    control: Label | None = Field(
        None,
        title="label of controls",
        description="The label of the people without cancer, if unusual.",
    )
    negative: Label | None = Field(
        None,
        title="label of a negative test",
        description="The label of the negative readout, if unusual.",
    )
    diseases: dict[Label, Label] = Field(
        default_factory=dict,
        description="The matrix's disease for each site whose name differs. A `default` serves the "
        "other sites that have no row. The readout of the same name is a disease's correct one.",
    )
    work_up: FirstWorkUp | None = Field(
        None,
        description="What follows a positive test in either arm. Without it, every cancer "
        "that a test shows is found.",
    )
