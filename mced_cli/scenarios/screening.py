"""The scenario of `project` and `simulate`, and the part of it that trials share."""

from __future__ import annotations

from typing import Literal, Self

from pydantic import Field, model_validator

from mced_cli.errors import InputError
from mced_cli.scenarios.base import Label, Scenario
from mced_cli.scenarios.model import Model
from mced_cli.scenarios.outcomes import Economics, Mortality, Readouts
from mced_cli.scenarios.programme import Cohort, Duration, Screening, ScreeningTest
from mced_cli.scenarios.uncertainty import DESCRIPTION, Uncertainty

MAX_EXPORTED = 1_000_000

Export = Literal["histories", "screening_histories"]


class StudyScenario(Scenario):
    """A screened arm and a control arm."""

    model: Model = Field(description="The natural history of the cancers.")
    cohort: Cohort = Field(description="Who enters.")
    test: ScreeningTest = Field(description="The test of the screened arm.")
    control_test: ScreeningTest | None = Field(
        None, description="A comparator test for the control arm, on the same schedule."
    )
    screening: Screening = Field(description="When the test is offered, and who takes it.")
    follow_up: Duration | None = Field(None, description="Years from the last screen to the end.")
    horizon: Duration | None = Field(
        None, description="In place of follow_up, years from entry to the end."
    )
    mortality: Mortality | None = Field(
        None, description="Survival after diagnosis, for cancer deaths and life-years."
    )

    @model_validator(mode="after")
    def _check_end(self) -> Self:
        if self.follow_up is None and self.horizon is None:
            raise InputError(
                "the scenario has no end. Add follow_up (years after the last screen) "
                "or horizon (years after entry)."
            )
        if self.follow_up is not None and self.horizon is not None:
            raise InputError("is given as well as follow_up. Keep one of them.", key="horizon")
        return self


class ScreeningScenario(StudyScenario):
    """What a screening programme does, solved exactly or simulated."""

    economics: Economics | None = Field(
        None, description="Costs and utilities. They need mortality and a life table."
    )
    readouts: Readouts | None = Field(
        None, description="A confusion matrix, for the predictive value of each readout."
    )
    site_groups: dict[Label, tuple[Label, ...]] = Field(
        default_factory=dict, description="Named lists of sites, for a table of subtotals."
    )
    export: tuple[Export, ...] = Field(
        (),
        description="Individual records for simulate to write, for a cohort of at most "
        f"{MAX_EXPORTED:,} people.",
    )
    uncertainty: Uncertainty | None = Field(None, description=DESCRIPTION)

    @model_validator(mode="after")
    def _check_needs(self) -> Self:
        if self.economics and not (self.mortality and self.cohort.life_table):
            raise InputError(
                "is over a lifetime, so it needs mortality.survival and cohort.life_table.",
                key="economics",
            )
        if self.export and self.cohort.size > MAX_EXPORTED:
            raise InputError(
                f"is limited to {MAX_EXPORTED:,} people, but cohort.size is {self.cohort.size:,}. "
                "Lower the size, or remove export.",
                key="export",
            )
        return self
