"""The keys of every scenario that has a screened arm and a control arm."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from mced_cli.errors import InputError, PredicateError
from mced_cli.scenarios.base import Shown
from mced_cli.scenarios.history import KeyPath
from mced_cli.scenarios.model import ModelScenario
from mced_cli.scenarios.outcomes import Mortality
from mced_cli.scenarios.programme import Cohort, Duration, Screening, ScreeningTest, UsualScreening


class StudyScenario(ModelScenario):
    """A screened arm and a control arm."""

    ends: ClassVar[tuple[KeyPath, ...]] = (("follow_up",), ("horizon",))

    cohort: Cohort = Field(title="population", description="Who enters.")
    test: ScreeningTest = Field(description="The test of the screened arm.")
    control_test: Annotated[ScreeningTest | None, Shown(owner="comparator's")] = Field(
        None,
        title="comparator test",
        description="A comparator test for the control arm, on the same schedule.",
    )
    screening: Screening = Field(
        title="schedule", description="When the test is offered, and who takes it."
    )
    usual_care: Annotated[UsualScreening | None, Shown(owner="usual care's")] = Field(
        None, description="Other screening in every arm, such as lung CT, beyond the registry's."
    )
    follow_up: Annotated[Duration | None, Shown(remark="counted from the last screen")] = Field(
        None, title="follow-up", description="Years from the last screen to the end."
    )
    horizon: Duration | None = Field(
        None, description="In place of follow_up, years from entry to the end."
    )
    mortality: Mortality | None = Field(
        None,
        title="deaths",
        description="Survival after diagnosis, for cancer deaths and life-years.",
    )

    @property
    def has_life_table(self) -> bool:
        """Whether people die of other causes, by the cohort's life table or the default one."""
        return bool(self.cohort.other_deaths or (self.mortality and not self.cohort.life_table))

    @property
    def fixed_end(self) -> tuple[str, float, float] | None:
        """The key and years of an end that may cut screening short, and the years of those that
        pass before the last person enters."""
        return ("horizon", self.horizon, 0.0) if self.horizon else None

    def spare_in_draws(self) -> dict[str, Any]:
        """Skip the comparison with observed deaths in draws, unless survival is matched to them."""
        block = self.mortality
        compared = block and block.observed_deaths and not block.match_observed_deaths
        return {"mortality.observed_deaths": None} if compared else {}

    def list_arms(self) -> Mapping[str, Self]:
        """Return the scenario as each further screened arm has it, by the prefix of its keys."""
        return {}

    def list_tests(self) -> dict[str, ScreeningTest]:
        """Return the test of every arm, by its dotted key."""
        tests = {"test": self.test, "control_test": self.control_test}
        tests |= {f"{prefix}test": arm.test for prefix, arm in self.list_arms().items()}
        return {key: test for key, test in tests.items() if test}

    def need_specificity(self, reason: str, of_comparator: bool = True) -> None:
        """Refuse a scenario whose test, or comparator, has unknown false positives."""
        comparator = self.control_test if of_comparator else None
        for key, test in (("test", self.test), ("control_test", comparator)):
            if test and test.specificity is None:
                raise PredicateError(
                    f"is missing, but {reason}. Give it, or 1 for a test with none.",
                    f"{key}.specificity",
                )

    @model_validator(mode="after")
    def _check_life_table(self) -> Self:
        if self.has_life_table:
            return self
        if self.cohort.mortality_multiplier != 1:
            raise PredicateError(
                "has no life_table to multiply. Add one.", key="cohort.mortality_multiplier"
            )
        for name, group in self.cohort.groups.items():
            if group.life_table or group.mortality_multiplier != 1:
                raise PredicateError(
                    "has a mortality of its own, but the cohort has none. Add cohort.life_table, "
                    "which serves every group that has no table.",
                    key=f"cohort.groups.{name}",
                )
        return self

    @model_validator(mode="after")
    def _check_end(self) -> Self:
        if self.follow_up is None and self.horizon is None:
            raise InputError(
                "the scenario has no end. Add follow_up (years after the last screen) "
                "or horizon (years after entry)."
            )
        if self.follow_up is not None and self.horizon is not None:
            raise PredicateError("is given as well as follow_up. Keep one of them.", key="horizon")
        return self
