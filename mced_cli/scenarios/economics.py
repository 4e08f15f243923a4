"""The `economics` and `budget_impact` blocks."""

from __future__ import annotations

import re
from typing import Annotated, Self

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
from mced_cli.scenarios.outcomes import Money
from mced_cli.scenarios.per_site import PerSiteStage

MAX_CARE_YEARS = 20
MAX_BUDGET_YEARS = 30

Limit = Annotated[float, Field(ge=0, le=1e15)]


class Costs(Section):
    """Costs, in any one currency."""

    test: Money = Field(title="price of a test", description="The cost of one test.")
    control_test: Money | None = Field(
        None,
        title="price of a comparator test",
        description="The cost of one comparator test. Without it, that of test.",
    )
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
        description="Whether first invitations are spread over one screening interval, so that "
        "the years have an even load. Otherwise all are invited in year 1, or as roll_out says.",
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
