"""The blocks that turn diagnoses into deaths, life-years, readouts, costs and a budget."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from mced_cli.errors import PredicateError
from mced_cli.scenarios.base import (
    KeyUnit,
    Label,
    NamedEntries,
    Probability,
    Section,
    Shown,
    TableRef,
)
from mced_cli.scenarios.history import KeyPath
from mced_cli.scenarios.per_site import PerSite, PerSiteStage

Money = Annotated[float, Field(ge=0, le=1e12)]

MAX_CARE_YEARS = 20
MAX_BUDGET_YEARS = 30

Limit = Annotated[float, Field(ge=0, le=1e15)]
Procedures = Annotated[float, Field(ge=0, le=100)]


class Mortality(Section):
    """Death from cancer after diagnosis."""

    implied: ClassVar[Mapping[str, float]] = {"death_factor": 1}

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
        "by sex if given. The model's deaths without screening are matched to it.",
    )
    match_observed_deaths: bool = Field(
        True,
        description="Whether each site's deaths are multiplied by the factor that makes them agree "
        "with observed_deaths. If not, they are only compared, and any inherited death_factor "
        "lapses.",
    )
    death_factor: PerSite[Annotated[float, Field(ge=0, le=100)]] | None = Field(
        None,
        title="factor on cancer deaths",
        description="The factors from an earlier match, which then take the place of a new one. "
        "Inherited factors lapse when survival or observed_deaths is replaced.",
    )

    @property
    def is_matched(self) -> bool:
        """Whether the factors on deaths are found from `observed_deaths`."""
        return (
            bool(self.observed_deaths and self.match_observed_deaths) and self.death_factor is None
        )

    @classmethod
    def settle(cls, data: dict[str, Any], changed: Collection[KeyPath]) -> dict[str, Any]:
        """Earlier factors go with the survival and the deaths that they were found from.

        Under other survival they become 1, so that nothing is matched to deaths that the user did
        not give, until the user asks for it.
        """
        keys, factor = {path[0] for path in changed}, data.get("death_factor")
        if factor is None or "death_factor" in keys:
            return data
        if "survival" in keys:
            factor = 1
        asked = data.get("match_observed_deaths") if "match_observed_deaths" in keys else None
        new_deaths = "observed_deaths" in keys and data.get("observed_deaths")
        lapses = new_deaths or asked is False or (asked and factor == 1)
        return data | {"death_factor": None if lapses else factor}

    @model_validator(mode="after")
    def _check_matching(self) -> Self:
        asked = self.match_observed_deaths and "match_observed_deaths" in self.model_fields_set
        if asked and self.observed_deaths is None and self.death_factor is None:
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
    procedures: dict[Label, Procedures] = Field(
        default_factory=dict,
        title="procedures in a second work-up",
        description="The mean number of each procedure in one, such as {ct: 1, pet: 0.5}.",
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
    procedures: dict[Label, Procedures | dict[Label, Procedures]] = Field(
        default_factory=dict,
        title="procedures in a work-up",
        description="The mean number of each procedure in one, under names of your own, such as "
        "{ct: 1, endoscopy: {CRC: 1, default: 0}}. capacity.csv counts them by year.",
    )
    second: SecondWorkUp = Field(SecondWorkUp(), description="What follows if it finds nothing.")


class Readouts(Section):
    """What a positive test says about where the cancer is."""

    counts: TableRef | None = Field(
        None,
        title="confusion matrix",
        description="A confusion matrix, in any layout that tspp reads. Default: test.assay's.",
    )
    sample: Annotated[int, Shown(listed=False)] = Field(
        0,
        ge=0,
        title="sample of the readouts",
        description="Set by the draws of an assay: the number of a random sample of its readouts' "
        "shares. At 0 they are as counted.",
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


class SetUp(Section):
    """What it costs to start the programme. A comparator has no such cost."""

    cost: Money = Field(
        title="cost of setting up",
        description="The whole one-off cost, which a budget pays in year 1.",
    )
    people: float = Field(
        ge=1,
        le=1e10,
        title="people who share the cost of setting up",
        description="The number of people whom the programme will ever invite. In the lifetime "
        "results, each entrant bears one share, at entry.",
    )


class Costs(Section):
    """Costs, in any one currency."""

    test: Money = Field(title="price of a test", description="The cost of one test.")
    control_test: Money | None = Field(
        None,
        title="price of a comparator test",
        description="The cost of one comparator test. Without it, that of test.",
    )
    invitation: Money = Field(
        0.0,
        title="cost of an invitation",
        description="The cost of inviting one person to one round, whether or not they come.",
    )
    set_up: SetUp | None = Field(None, description="A one-off cost of starting the programme.")
    false_positive: Money = Field(
        0.0,
        title="cost of a false positive",
        description="The cost of working up one false positive. Any costs in "
        "readouts.work_up replace it.",
    )
    treatment: PerSiteStage[Money] = Field(
        0.0,
        title="cost of treatment",
        description="The cost of diagnosing and treating one cancer, as of its diagnosis.",
    )
    care_by_year: Annotated[dict[Label, PerSiteStage[Money]], NamedEntries()] = Field(
        default_factory=dict,
        title="cost of care, by year since diagnosis",
        description="The further cost of each year since diagnosis, for a patient alive as it "
        f"opens. Keys are years from 1 to {MAX_CARE_YEARS}, or ranges such as 3-5.",
    )
    cancer_death: Money = Field(
        0.0, title="cost of a cancer death", description="The added cost of dying from the cancer."
    )
    unrelated: Money | TableRef = Field(
        0.0,
        title="yearly cost of unrelated care",
        description="The cost of other health care in a year of life: a number, or a table by age "
        "and, if given, sex. Added years of life incur it.",
    )

    @property
    def care_years(self) -> dict[str, range]:
        """The years since diagnosis, counting from 0, that each key of `care_by_year` covers."""
        spans = {}
        for key in self.care_by_year:
            match = re.fullmatch(r"(\d{1,3})(?:\s*-\s*(\d{1,3}))?", key)
            first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
            if not 1 <= first <= last <= MAX_CARE_YEARS:
                raise PredicateError(
                    f"is not a year since diagnosis. Write one from 1 to {MAX_CARE_YEARS}, or a "
                    "range such as 3-5.",
                    key=f"care_by_year.{key}",
                )
            spans[key] = range(first - 1, last)
        return spans

    @model_validator(mode="after")
    def _check_years(self) -> Self:
        years = [year + 1 for span in self.care_years.values() for year in span]
        if twice := [year for year in years if years.count(year) > 1]:
            raise PredicateError(f"has year {twice[0]} twice. Give it once.", key="care_by_year")
        return self


class Utilities(Section):
    """Quality of life, from 0 (dead) to 1 (full health)."""

    implied: ClassVar[Mapping[str, float]] = {"cancer_multiplier": 1}

    healthy: Annotated[Probability | TableRef | None, KeyUnit("")] = Field(
        None,
        title="utility without cancer",
        description="The utility of a year without cancer care: a number, or a table by age and, "
        "if given, sex. Without it, the English population's by age and sex (Ara and Brazier "
        "2010).",
    )
    cancer: Annotated[PerSiteStage[Probability] | None, KeyUnit("")] = Field(
        None,
        title="utility with cancer",
        description="The utility of a year after diagnosis, or the healthy one of that age and sex "
        "if that is lower. Without it, that of the healthy.",
    )
    cancer_multiplier: Annotated[PerSiteStage[Probability] | None, KeyUnit("")] = Field(
        None,
        title="multiplier of utility with cancer",
        description="In place of cancer, the proportion of the healthy utility of that age and sex "
        "that is left after diagnosis.",
    )
    cancer_years: Annotated[float, Field(ge=0.5, le=1000), KeyUnit("years")] = Field(
        5.0,
        title="time to recovery",
        description="The mean years from diagnosis to recovery of the healthy utility, which comes "
        "at a constant rate. For a lasting loss, give 1000.",
    )
    false_positive_loss: Annotated[Probability, KeyUnit("")] = Field(
        0.0,
        title="QALYs lost to a false positive",
        description="QALYs lost to one false positive. Any losses in readouts.work_up replace it.",
    )

    @model_validator(mode="after")
    def _check_cancer(self) -> Self:
        if self.cancer is not None and self.cancer_multiplier is not None:
            raise PredicateError("is given as well as cancer. Keep one.", key="cancer_multiplier")
        return self


class DiscountRates(Section):
    """A rate for each side of the ratio."""

    costs: Probability = Field(
        title="discount rate of costs",
        description="The yearly proportion by which costs are discounted.",
    )
    effects: Probability = Field(
        title="discount rate of effects", description="The same for life-years and QALYs."
    )


class Limits(Section):
    """What a strategy may not exceed, if it is to be chosen."""

    cost_per_100k: Limit | None = Field(
        None,
        title="limit on cost per 100,000",
        description="The discounted lifetime cost added to no screening, per 100,000 entrants.",
    )
    peak_yearly_cost: Limit | None = Field(
        None,
        title="limit on yearly cost",
        description="The cash added to no screening in any one year of budget_impact.",
    )
    false_positives_per_100k: Limit | None = Field(
        None,
        title="limit on false positives per 100,000",
        description="False positives over all rounds, per 100,000 entrants.",
    )


class Economics(Section):
    """Lifetime costs and quality-adjusted life-years (QALYs)."""

    costs: Costs = Field(description="What tests and cancers cost.")
    utilities: Utilities = Field(Utilities(), description="What they do to quality of life.")
    currency: Annotated[Label, Field(min_length=1, max_length=20)] | None = Field(
        None, description="The currency of every cost, such as GBP. It only labels the results."
    )
    discount_rate: Annotated[Probability | DiscountRates, Shown(always=True)] = Field(
        0.03,
        description="The yearly proportion by which costs and effects are discounted, or one for "
        "each.",
    )
    threshold: Money | None = Field(
        None,
        title="worth of a QALY",
        description="What one QALY is worth, in the currency of the costs. It gives net benefit, "
        "the threshold price of the test, and the best strategy.",
    )
    limits: Limits | None = Field(
        None, description="A budget, or a cap on false positives, for the best strategy."
    )
    strategy_axes: tuple[Label, ...] | None = Field(
        None,
        description="The sweep axes that are choices of strategy. Each setting of the others has a "
        "frontier of its own. Default: those of the schedule, and named ones that change the "
        "screening or a test but not the model, cohort or mortality.",
    )


class BudgetImpact(Section):
    """The same programme offered to a whole population, with newcomers as they come of age."""

    population: TableRef = Field(
        description="A table of the number of people in the first year, by age and by any of sex "
        "and race. It includes those who will come of age."
    )
    years: int = Field(
        5,
        ge=1,
        le=MAX_BUDGET_YEARS,
        title="years counted",
        description="The number of years to count.",
    )
    roll_out: Annotated[tuple[Probability, ...], Field(min_length=1)] | None = Field(
        None,
        title="share invited by each year",
        description="The proportion of those of age who have been invited by each year. The last "
        "holds from then on. Without it, invitations follow spread.",
    )
    spread: bool = Field(
        True,
        title="invitations spread over the interval",
        description="Whether first invitations go out evenly, through each year and over one "
        "screening interval. Otherwise all go out as year 1 opens, or each year of a roll_out.",
    )

    @model_validator(mode="after")
    def _check_roll_out(self) -> Self:
        shares = self.roll_out
        if shares and (list(shares) != sorted(shares) or not any(shares[: self.years])):
            raise PredicateError(
                "is the share invited so far, so it must never fall, and must rise above 0 within "
                "the years counted.",
                key="roll_out",
            )
        return self
