"""The scenario of `project` and `simulate`."""

from __future__ import annotations

from collections.abc import Collection
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from mced_cli.errors import PredicateError
from mced_cli.scenarios.base import Label, Section, Shown
from mced_cli.scenarios.history import KeyPath
from mced_cli.scenarios.outcomes import BudgetImpact, Economics, Readouts
from mced_cli.scenarios.overrides import descend
from mced_cli.scenarios.screening import StudyScenario
from mced_cli.scenarios.uncertainty import DESCRIPTION, Uncertainty
from mced_cli.text import touches

MAX_EXPORTED = 1_000_000

Export = Literal["histories", "screening_histories"]


class PublishedResult(Section):
    """A result of another model, to show beside this run's."""

    result: Label = Field(
        description="The headline result that it is, such as lifetime_deaths_averted_per_100k."
    )
    value: float = Field(description="The published value, in that result's unit.")
    where: dict[Label, Any] = Field(
        default_factory=dict,
        description="The label on any axes of the sweep, to pick the points that it is for.",
    )


class ScreeningScenario(StudyScenario):
    """What a screening programme does, solved exactly or simulated."""

    economics: Economics | None = Field(
        None, description="Costs and utilities. They need mortality and a life table."
    )
    budget_impact: BudgetImpact | None = Field(
        None, description="A whole population, for workload and cash by year. It needs economics."
    )
    readouts: Readouts | None = Field(
        None, description="A confusion matrix, for the predictive value of each readout."
    )
    site_groups: dict[Label, tuple[Label, ...]] = Field(
        default_factory=dict, description="Named lists of sites, for a table of subtotals."
    )
    published: Annotated[dict[Label, PublishedResult], Shown(listed=False)] = Field(
        default_factory=dict,
        max_length=20,
        description="Other models' results by source, which the report sets beside this run's.",
    )
    export: Annotated[tuple[Export, ...], Shown(listed=False)] = Field(
        (),
        description="Individual records for simulate to write, for a cohort of at most "
        f"{MAX_EXPORTED:,} people.",
    )
    uncertainty: Uncertainty | None = Field(None, description=DESCRIPTION)

    @property
    def draws_budget(self) -> bool:
        """Whether a key of the budget is drawn. Only then is the budget solved in every draw."""
        inputs = self.uncertainty.inputs.items() if self.uncertainty else ()
        return touches(
            (key for name, given in inputs for key in given.keys or [name]), "budget_impact"
        )

    def spare_in_draws(self) -> dict[str, Any]:
        budget = {} if self.draws_budget else {"budget_impact": None}
        return {"export": [], **budget, **super().spare_in_draws()}

    @classmethod
    def settle(cls, data: dict[str, Any], changed: Collection[KeyPath]) -> dict[str, Any]:
        """The readouts of an earlier test lapse with a new assay. Their work-up stays, with the
        `default` of any value that went by readout."""
        is_new = any(path[:2] == ("test", "assay") for path in changed)
        if not (
            is_new and descend(data, "test", "assay") and isinstance(data.get("readouts"), dict)
        ):
            return data
        written = {path[1] for path in changed if path[0] == "readouts" and path[1:]}
        if ("readouts",) in changed and not written:  # which set the whole block
            return data
        kept = {key: value for key, value in data["readouts"].items() if key in written}
        if work_up := data["readouts"].get("work_up"):
            kept["work_up"] = _drop_by_readout(work_up, ("readouts", "work_up"), changed)
        return data | {"readouts": kept or None}

    def check_specificity(self) -> None:
        """Refuse a run that cannot do without false positives, if they are unknown."""
        if self.readouts:
            self.need_specificity("readouts counts false positives", bool(self.economics))
        if (money := self.economics) is None:
            return
        if self.budget_impact:
            self.need_specificity("budget_impact counts false positives")
        if money.limits and money.limits.false_positives_per_100k is not None:
            self.need_specificity("economics.limits has a limit on false positives")
        if money.costs.false_positive or money.utilities.false_positive_loss:
            self.need_specificity("economics puts a value on false positives")

    @model_validator(mode="after")
    def _check_needs(self) -> Self:
        if self.economics and not (self.mortality and self.has_life_table):
            raise PredicateError(
                "is over a lifetime, so it needs mortality.survival and a life table.",
                key="economics",
            )
        if self.budget_impact and not self.economics:
            raise PredicateError("has no costs to count. Add economics.", key="budget_impact")
        if self.export and self.cohort.size > MAX_EXPORTED:
            raise PredicateError(
                f"is limited to {MAX_EXPORTED:,} people, but cohort.size is {self.cohort.size:,}. "
                "Lower the size, or remove export.",
                key="export",
            )
        return self


def _drop_by_readout(value: object, path: KeyPath, changed: Collection[KeyPath]) -> object:
    """Return the part of a work-up at `path`, without its earlier values for single readouts."""
    if not isinstance(value, dict):
        return value
    if "default" in value:
        return {k: v for k, v in value.items() if k == "default" or (*path, k) in changed}
    return {key: _drop_by_readout(item, (*path, key), changed) for key, item in value.items()}
