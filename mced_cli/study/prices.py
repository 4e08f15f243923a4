"""From a scenario's `economics` block to the prices of its cancers, years of life and tests."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.core.economics.appraisal import ProgrammePrices
from mced_cli.core.economics.work_up import WorkUp
from mced_cli.core.screening.setup import OLDEST_AGE
from mced_cli.core.screening.valuation import Prices
from mced_cli.notes import Note, assumption, warning
from mced_cli.scenarios.base import TableRef
from mced_cli.scenarios.economics import DiscountRates, Economics
from mced_cli.scenarios.per_site import resolve_by_stage
from mced_cli.study.cohorts import Entrants
from mced_cli.study.model import ModelLabels
from mced_cli.tables.by_age import UTILITIES, YEARLY_COSTS, select_by_age
from mced_cli.tables.layout import TableLayout
from mced_cli.tables.site_values import SiteQuantity
from mced_cli.tables.store import TableStore, blame

_COST = SiteQuantity("cost", "money", ("treatment",))
_UTILITY = SiteQuantity("utility", "proportion")
_MULTIPLIER = SiteQuantity("cancer_multiplier", "proportion", ("multiplier",))
_LEAST_UTILITY = 1e-12  # so that a patient's utility is always some multiple of the healthy one


@dataclass(frozen=True, eq=False)
class Tariff:
    """The `prices` that the arms share, and the own `programmes` of those that are tested."""

    prices: Prices
    programmes: tuple[ProgrammePrices, ...]
    notes: tuple[Note, ...]


def resolve_tariff(
    store: TableStore,
    block: Economics,
    model: ModelLabels,
    entrants: Entrants,
    comparator: bool,
    work_up: WorkUp | None,
) -> Tariff:
    """Read every cost and utility. A `work_up` belongs to the screened arm's test."""
    costs, loss, none = block.costs, block.utilities.false_positive_loss, np.zeros(len(model.sites))
    screened = ProgrammePrices(costs.test, costs.false_positive, loss, none, none)
    if work_up is not None:
        amounts = work_up.cost, work_up.qaly_loss
        false_cost, false_loss = (float(work_up.per_false_positive @ each) for each in amounts)
        true_cost, true_loss = (work_up.per_cancer_found @ each for each in amounts)
        screened = ProgrammePrices(costs.test, false_cost, false_loss, true_cost, true_loss)
    price = costs.test if costs.control_test is None else costs.control_test
    control = ProgrammePrices(price, costs.false_positive, loss, none, none)
    return Tariff(
        store.cached(_resolve_prices, block, model, entrants),
        (control, screened) if comparator else (screened,),
        tuple(_list_notes(block, comparator, work_up is not None)),
    )


def _resolve_prices(
    store: TableStore, block: Economics, model: ModelLabels, entrants: Entrants
) -> Prices:
    costs, utilities, rate = block.costs, block.utilities, block.discount_rate

    def by_stage(value: Any, quantity: SiteQuantity, key: str) -> Floats:
        cells = model.sites, model.stages, model.advanced, store
        return resolve_by_stage(value, *cells, quantity, f"economics.{key}")

    def by_age(value: float | TableRef, layout: TableLayout, key: str) -> Floats:
        if not isinstance(value, TableRef):
            return np.full((len(entrants.strata), OLDEST_AGE), value)
        sexes, youngest = entrants.labels("sex"), int(entrants.cohort.age.min())
        with blame(f"economics.{key}"):
            return store.cached(select_by_age, value.source(), layout, sexes, youngest)

    treatment, spans = by_stage(costs.treatment, _COST, "costs.treatment"), costs.care_years
    care = np.zeros((max((span.stop for span in spans.values()), default=0), *treatment.shape))
    for key, span in spans.items():
        care[list(span)] = by_stage(costs.care_by_year[key], _COST, f"costs.care_by_year.{key}")
    healthy = np.maximum(by_age(utilities.healthy, UTILITIES, "utilities.healthy"), _LEAST_UTILITY)
    ill = np.ones(treatment.shape)
    if utilities.cancer is not None:
        ill = by_stage(utilities.cancer, _UTILITY, "utilities.cancer") / healthy.max()
    elif utilities.cancer_multiplier is not None:
        ill = by_stage(utilities.cancer_multiplier, _MULTIPLIER, "utilities.cancer_multiplier")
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
    )


def _list_notes(block: Economics, comparator: bool, work_up: bool) -> list[Note]:
    costs = block.costs
    notes = [
        assumption(
            "economics",
            "Costs and QALYs are over a lifetime and discounted to entry. Treatment is costed at "
            "diagnosis, by stage, for overdiagnosed cancers too. Other health care in added years "
            f"of life is {'included' if costs.unrelated else 'left out'}.",
        )
    ]
    if costs.care_by_year:
        notes.append(
            assumption(
                "care_by_year",
                "Each year of care is paid for as it opens, at the cost of the stage at diagnosis, "
                "for the patients then alive. Nobody dies of a cancer in its lead time.",
            )
        )
    if comparator and costs.control_test is None:
        notes.append(
            warning(
                "comparator_price",
                "control_test has no price, so it is charged that of the screened arm's test. "
                "Give its own as economics.costs.control_test.",
            )
        )
    if not comparator and costs.control_test is not None:
        text = "economics.costs.control_test is not used, since there is no control_test."
        notes.append(warning("unused_comparator_price", text))
    if work_up and not comparator and (costs.false_positive or block.utilities.false_positive_loss):
        notes.append(
            warning(
                "unused_false_positive",
                "readouts.work_up prices every positive test, so economics.costs.false_positive "
                "and economics.utilities.false_positive_loss are not used.",
            )
        )
    return notes
