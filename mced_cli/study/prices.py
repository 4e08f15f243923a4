"""From a scenario's `economics` block to the prices of its cancers, years of life and tests."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.core.economics.appraisal import ProgrammePrices, WorkUp
from mced_cli.core.screening.setup import OLDEST_AGE
from mced_cli.core.screening.valuation import Prices
from mced_cli.notes import Note, assumption, warning
from mced_cli.scenarios.base import TableRef
from mced_cli.scenarios.examples import find_bundle
from mced_cli.scenarios.outcomes import DiscountRates, Economics
from mced_cli.study.cohorts import Entrants
from mced_cli.study.memo import Memo, blame
from mced_cli.study.model import ModelLabels
from mced_cli.tables.kinds.by_age import UTILITIES, YEARLY_COSTS, select_by_age
from mced_cli.tables.layout import TableLayout
from mced_cli.tables.source import TableSource

_NORMS = "data/published/utilities_ara_brazier.csv"
_YOUNGEST_NORM = 18
_DEFAULT_UTILITIES = assumption(
    "default_utilities",
    "A year without cancer has the utility of the English population of that age and sex (Ara and "
    "Brazier 2010). economics.utilities.healthy changes that.",
)


@dataclass(frozen=True, eq=False)
class Tariff:
    """The `prices` that the arms share, and the own `programmes` of those that are tested."""

    prices: Prices
    programmes: tuple[ProgrammePrices, ...]
    notes: tuple[Note, ...]


def resolve_tariff(
    memo: Memo,
    block: Economics,
    model: ModelLabels,
    entrants: Entrants,
    comparator: bool,
    work_up: WorkUp | None,
    replaces: bool,
) -> Tariff:
    """Read every cost and utility. Any `work_up` follows the positive tests of either arm.

    It `replaces` the values of a false positive on purpose if it was written after them.
    """
    costs, loss, none = block.costs, block.utilities.false_positive_loss, np.zeros(len(model.sites))
    false_cost, true_cost, false_loss, true_loss = costs.false_positive, none, loss, none
    if work_up is not None and work_up.cost.any():
        false_cost, true_cost = work_up.spend(work_up.cost)
    if work_up is not None and work_up.qaly_loss.any():
        false_loss, true_loss = work_up.spend(work_up.qaly_loss)
    both = ProgrammePrices(
        costs.test, false_cost, false_loss, true_cost, true_loss, costs.invitation
    )
    control = both if costs.control_test is None else replace(both, test=costs.control_test)
    set_up = costs.set_up
    screened = replace(both, set_up=set_up.cost / set_up.people) if set_up else both
    return Tariff(
        memo.cached(_resolve_prices, block, model, entrants),
        (control, screened) if comparator else (screened,),
        (
            *_list_assumptions(block, comparator),
            *_note_unused(block, comparator, work_up, replaces),
        ),
    )


def _resolve_prices(memo: Memo, block: Economics, model: ModelLabels, entrants: Entrants) -> Prices:
    costs, utilities, rate = block.costs, block.utilities, block.discount_rate
    sexes, youngest = entrants.labels("sex"), int(entrants.cohort.age.min())

    def by_stage(value: Any, key: str) -> Floats:
        return model.read_by_stage(value, f"economics.{key}", memo)

    def by_age(value: float | TableRef, layout: TableLayout, key: str) -> Floats:
        if not isinstance(value, TableRef):
            return np.full((len(entrants.strata), OLDEST_AGE), value)
        with blame(f"economics.{key}"):
            return memo.read(select_by_age, memo.table(value.source(), layout), sexes, youngest)

    treatment, spans = (by_stage(costs.treatment, "costs.treatment"), costs.care_years)
    care = np.zeros((max((span.stop for span in spans.values()), default=0), *treatment.shape))
    for key, span in spans.items():
        care[list(span)] = by_stage(costs.care_by_year[key], f"costs.care_by_year.{key}")
    if utilities.healthy is None:
        norms = memo.table(TableSource(find_bundle() / _NORMS), UTILITIES)
        adults = memo.read(select_by_age, norms, sexes, _YOUNGEST_NORM)
        healthy = adults[:, np.maximum(np.arange(OLDEST_AGE), _YOUNGEST_NORM)]
    else:
        healthy = by_age(utilities.healthy, UTILITIES, "utilities.healthy")
    ill = np.ones(treatment.shape)
    if utilities.cancer is not None:
        ill = by_stage(utilities.cancer, "utilities.cancer")
    elif utilities.cancer_multiplier is not None:
        ill = by_stage(utilities.cancer_multiplier, "utilities.cancer_multiplier")
    return Prices(
        cost_rate=rate.costs if isinstance(rate, DiscountRates) else rate,
        effect_rate=rate.effects if isinstance(rate, DiscountRates) else rate,
        treatment=treatment,
        care=care,
        cancer_death=costs.cancer_death,
        unrelated=by_age(costs.unrelated, YEARLY_COSTS, "costs.unrelated"),
        healthy=healthy,
        ill=ill,
        illness_years=utilities.cancer_years,
        is_ceiling=utilities.cancer is not None,
    )


def _list_assumptions(block: Economics, comparator: bool) -> Iterator[Note]:
    costs, utilities = block.costs, block.utilities
    if not costs.unrelated:
        yield assumption(
            "no_unrelated_cost",
            "Other health care in added years of life is left out. economics.costs.unrelated "
            "adds it.",
        )
    if utilities.healthy is None:
        yield _DEFAULT_UTILITIES
    if utilities.cancer is None and utilities.cancer_multiplier is None:
        yield assumption(
            "no_illness",
            "A cancer costs no quality of life, whatever its stage and even if overdiagnosed. "
            "economics.utilities.cancer_multiplier changes that.",
        )
    if comparator and costs.control_test is None:
        yield assumption(
            "comparator_price",
            "The comparator has the price of the screened arm's test. "
            "economics.costs.control_test changes that.",
        )


def _note_unused(
    block: Economics, comparator: bool, work_up: WorkUp | None, replaces: bool
) -> Iterator[Note]:
    if not comparator and block.costs.control_test is not None:
        text = "economics.costs.control_test is not used, since there is no control_test."
        yield warning("unused_comparator_price", text)
    if work_up is None:
        return
    for key, given, by_readout in (
        ("costs.false_positive", block.costs.false_positive, work_up.cost),
        ("utilities.false_positive_loss", block.utilities.false_positive_loss, work_up.qaly_loss),
    ):
        if given and by_readout.any():
            text = f"economics.{key} is not used, since readouts.work_up gives it by readout."
            yield (assumption if replaces else warning)("unused_false_positive", text)
