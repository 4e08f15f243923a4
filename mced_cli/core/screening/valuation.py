"""What a diagnosis goes on to cost, in deaths, life-years, money and quality of life.

Each is an expectation over survival from the cancer and from other causes, by the midpoint rule in
time since diagnosis. The engines sum these tables without knowing what they mean.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from mced_cli.core.arrays import Floats, Ints
from mced_cli.core.screening.arm_results import Values
from mced_cli.core.screening.setup import OLDEST_AGE, EntryCohort
from mced_cli.core.screening.survival import GAUSS_POINTS, SurvivalCurves
from mced_cli.core.screening.timeline import Timeline
from mced_cli.core.sharing import shared


class Outcome(IntEnum):
    """The last axis of the values. Lifetime ones need a life table, and the rest `Prices` too.

    `UNRELATED_COST_LOST` and `QALYS_LOST` are those of the years lost, had they been healthy.

    The last three are QALYs lost to illness. `ILLNESS` is the loss from a clinical diagnosis. A
    cancer found by a test starts its recovery sooner, and its loss has two parts. The value of
    `ILLNESS_IN_LEAD_TIME` at detection, less that at symptoms, is the loss in between, when nobody
    dies of the cancer. `ILLNESS_AFTER_LEAD_TIME` is the loss from symptoms on. Both are tabulated
    as if recovery began at entry, and `appraise` moves its start to the detection.
    """

    DEATHS = 0
    YEARS_LOST = 1
    LIFETIME_DEATHS = 2
    LIFETIME_YEARS_LOST = 3
    DISCOUNTED_DEATHS = 4
    UNRELATED_COST_LOST = 5
    DISCOUNTED_YEARS_LOST = 6
    QALYS_LOST = 7
    TREATMENT_COST = 8
    CARE_COST = 9
    ILLNESS = 10
    ILLNESS_AFTER_LEAD_TIME = 11
    ILLNESS_IN_LEAD_TIME = 12


FROM_SURVIVAL = slice(Outcome.TREATMENT_COST)
"""The outcomes that date from when symptoms would come, however early a cancer is found."""


_CELLS_IN_CACHE = 64
"""How many pairs of time and age to value at once, so that their weights fit in the CPU's cache."""

_WITHIN_FOLLOW_UP = slice(Outcome.LIFETIME_DEATHS)
_LIFELONG = slice(Outcome.LIFETIME_DEATHS, None)
_DISCOUNTED = slice(Outcome.DISCOUNTED_DEATHS, None)
_DISCOUNTED_AS_COSTS = [
    Outcome.DISCOUNTED_DEATHS,
    Outcome.UNRELATED_COST_LOST,
    Outcome.TREATMENT_COST,
    Outcome.CARE_COST,
]
_RECOVERING_FROM_ENTRY = [Outcome.ILLNESS_AFTER_LEAD_TIME, Outcome.ILLNESS_IN_LEAD_TIME]


@dataclass(frozen=True, eq=False)
class Prices:
    """What cancers and years of life are worth, discounted to entry at two yearly rates.

    `treatment` (C, S) is paid at diagnosis, and `care` (K, C, S) as each of K years from then
    opens. A year of life costs `unrelated` and has the utility `healthy`, both (D, 100) by year of
    age. From diagnosis that utility is multiplied by `ill` (C, S), or is at most `ill` if that
    `is_ceiling`, until a recovery that takes an exponential time with the mean `illness_years`.
    """

    cost_rate: float
    effect_rate: float
    treatment: Floats
    care: Floats
    cancer_death: float
    unrelated: Floats
    healthy: Floats
    ill: Floats
    illness_years: float
    is_ceiling: bool = False

    def discount_costs(self, years: Floats | float) -> Floats:
        """Return the present value of a cost of 1, due after `years`."""
        return np.asarray((1 + self.cost_rate) ** -years)

    def discount_effects(self, years: Floats) -> Floats:
        """Return the present value of a year of life that is lived after `years`."""
        return np.asarray((1 + self.effect_rate) ** -years)

    def fade(self, years: Floats) -> Floats:
        """Return the share who have not recovered, `years` after diagnosis."""
        return np.exp(-years / self.illness_years)


def count_kinds(cohort: EntryCohort, priced: bool) -> int:
    """Return how many kinds of `Outcome` can be valued: all before the first that cannot."""
    if not cohort.mortal:
        return int(Outcome.LIFETIME_DEATHS)
    return len(Outcome) if priced else int(Outcome.DISCOUNTED_DEATHS)


def tabulate_values(
    cohort: EntryCohort, timeline: Timeline, survival: SurvivalCurves, prices: Prices | None = None
) -> Values:
    """Value a diagnosis in every period, and at every moment of detection."""
    end, split = timeline.schedule.end, survival.hazard_ratio != 1
    periods, instants = (timeline.edges[:-1], timeline.lengths), timeline.edges[timeline.detections]
    # The average outlook does not depend on the test, so a change of test leaves its values alone.
    # It needs no prices either, which count only for the cancers that a test finds.
    everyone = survival.without_test()
    # Nor does any value depend on the real share, so draws of that reuse them.
    found = replace(survival, real_share=everyone.real_share) if split else everyone
    return Values(
        by_period=_of_all(cohort, everyone, None if split else prices, end, *periods),
        at_detection=_at_detection(cohort, found, prices, end, instants, 0 * instants),
        detectable=_of_detectable(cohort, found, prices, end, *periods) if split else None,
    )


def tabulate_lifelong(
    cohort: EntryCohort, timeline: Timeline, survival: SurvivalCurves, prices: Prices
) -> Values:
    """Value a diagnosis in every period of a `timeline` that has no tests."""
    periods = timeline.schedule.end, timeline.edges[:-1], timeline.lengths
    table = _lifelong(cohort, survival.without_test(), prices, *periods)
    return Values(table, table[: len(timeline.detections)])


@shared
def _survive(survival: SurvivalCurves, lags: Floats) -> Floats:
    return survival.at(lags, detectable=True)


def _tabulate(
    cohort: EntryCohort,
    survival: SurvivalCurves,
    prices: Prices | None,
    end: float,
    starts: Floats,
    widths: Floats,
) -> Floats:
    """Return the values (N, G, C, S, O) of the cases that the test of `survival` can find, if
    diagnosed in the spans that open at `starts` (N,), when follow-up stops at `end`."""
    times = starts + widths / 2
    lags = _cut_lags(max(end, OLDEST_AGE - cohort.age.min()) if cohort.mortal else end)
    middles = (lags[:-1] + lags[1:]) / 2
    # The share of each step of time since diagnosis that falls within follow-up.
    left = end - (starts[:, None] + widths[:, None] * GAUSS_POINTS)
    covered = np.clip((left[..., None] - lags[:-1]) / np.diff(lags), 0.0, 1.0)
    observed = covered.mean(axis=1)[:, : lags.searchsorted(end)]

    curves = replace(survival, in_life_table=None)  # so that draws of the model share `_survive`
    at_edges, at_middles = (_survive(curves, each) for each in (lags, middles))
    kinds = count_kinds(cohort, prices is not None)
    sites, stages = at_edges.shape[2:4]
    table = np.zeros((len(times), len(cohort.age), stages, sites, kinds)).swapaxes(2, 3)
    ages = np.round(cohort.age + times[:, None], 10)
    age_group = survival.age_breaks.searchsorted(ages, side="right")
    for stratum, curve in np.ndindex(at_edges.shape[:2]):
        when, group = np.nonzero((cohort.stratum == stratum) & (age_group == curve))
        if not len(when):
            continue
        distinct, which = np.unique(ages[when, group], return_inverse=True)
        alive = _outlive(cohort, stratum, distinct, lags, survival.in_life_table)
        dying, surviving = -np.diff(at_edges[stratum, curve]), at_middles[stratum, curve]
        losses = np.stack([dying, (1 - surviving) * np.diff(lags)], axis=2)
        losses *= survival.death_factor[:, None, None, None]

        seen = np.flatnonzero(starts[when] < end)
        for cells in np.array_split(seen, len(seen) // _CELLS_IN_CACHE + 1):
            weights = alive[:, which[cells], : observed.shape[1]]
            weights *= observed[when[cells]]
            table[when[cells], group[cells], ..., _WITHIN_FOLLOW_UP] = _integrate(weights, losses)
        if cohort.mortal:
            lifetime = [_integrate(alive, losses)]
            if prices:
                weights = alive * _weigh_years(prices, stratum, distinct, lags)[:, None]
                illness = _weigh_illness(prices, stratum, distinct, lags)
                unspared = _outlive(cohort, stratum, distinct, lags, None)
                ill = _fall_ill(illness, alive, unspared, surviving)
                lifetime.append(_price(prices, weights, losses, *ill))
            table[when, group, ..., _LIFELONG] = np.concatenate(lifetime, axis=-1)[which]
    if prices:
        for year in np.flatnonzero(prices.care.any(axis=(1, 2))).tolist():
            due = prices.care[year] * prices.discount_costs(year)
            table[..., Outcome.CARE_COST] += due * reach_year(cohort, survival, times, year, True)
        factors = np.ones((len(times), kinds))
        factors[:, _DISCOUNTED] = prices.discount_effects(times)[:, None]
        factors[:, _DISCOUNTED_AS_COSTS] = prices.discount_costs(times)[:, None]
        factors[:, _RECOVERING_FROM_ENTRY] *= prices.fade(times)[:, None]
        table *= factors[:, None, None, None]
    return table


# A cache for each use, since `shared` keeps only one large result of any one function.
_of_all, _at_detection, _of_detectable, _lifelong = map(shared, [_tabulate] * 4)


def reach_year(
    cohort: EntryCohort,
    survival: SurvivalCurves,
    times: Floats,
    year: int,
    detectable: bool = False,
) -> Floats:
    """Return the share (N, G, C, S) alive `year` years after a clinical diagnosis at `times`."""
    curve = survival.age_breaks.searchsorted(np.round(cohort.age + times[:, None], 10), "right")
    surviving = survival.at(np.array([year]), detectable)[cohort.stratum, curve, ..., 0]
    return np.asarray(surviving * escape_other_causes(cohort, survival, times, year)[..., None])


def escape_other_causes(
    cohort: EntryCohort, survival: SurvivalCurves, times: Floats, years: float
) -> Floats:
    """Return the share (N, G, C) of patients at `times` (N,) whom only their cancer could have
    killed `years` later."""
    ages = cohort.age + times[:, None]
    alive = np.empty((*ages.shape, survival.cumulative_hazard.shape[2]))
    for stratum in range(len(cohort.history)):
        groups = cohort.stratum == stratum
        span = np.array([ages[:, groups], ages[:, groups] + years])
        hazard = cohort.accumulate_hazard(stratum, span, survival.in_life_table)
        alive[:, groups] = np.moveaxis(np.exp(hazard[:, 0] - hazard[:, 1]), 0, -1)
    return alive


@shared
def value_lives(cohort: EntryCohort, prices: Prices) -> Floats:
    """Return an entrant's discounted unrelated cost, life-years and QALYs (3,), in good health and
    by the life table alone."""
    lags, totals = _cut_lags(OLDEST_AGE - cohort.age.min()), np.zeros(3)
    for stratum in range(len(cohort.history)):
        groups: Ints = np.flatnonzero(cohort.stratum == stratum)
        alive = _outlive(cohort, stratum, cohort.age[groups], lags, None)
        weights = _weigh_years(prices, stratum, cohort.age[groups], lags)[1:]
        totals += (alive * weights) @ np.diff(lags) @ cohort.share[groups]
    return totals


def _cut_lags(longest: float) -> Floats:
    """Cut time since diagnosis into steps, shortest at first, when hazards are highest."""
    lags = np.concatenate([np.arange(36) / 36, np.arange(12, 48) / 12, np.arange(4, longest, 0.25)])
    return np.append(lags[lags < longest], longest)


@shared
def _outlive(
    cohort: EntryCohort, stratum: int, ages: Floats, lags: Floats, spared: Floats | None
) -> Floats:
    """Return the mean chance (C, ages, steps) of escaping other causes into each step of `lags`.

    C is 1 unless each site's patients are `spared` a part of the life table.
    """
    edges = ages[:, None] + lags
    if cohort.mortal:  # everyone has died by then, perhaps in the midst of a step
        edges = np.minimum(edges, OLDEST_AGE)
    points = np.column_stack([edges[:, 0], (edges[:, :-1] + edges[:, 1:]) / 2])
    hazard = cohort.accumulate_hazard(stratum, points, spared)
    alive: Floats = hazard[..., :1] - hazard[..., 1:]
    np.exp(alive, out=alive)  # in place, since it is large with a hazard for each site
    alive *= np.diff(edges) / np.diff(lags)
    return alive


def _integrate(weights: Floats, by_lag: Floats) -> Floats:
    """Sum (C, S, ..., lags) with each of `weights` (C or 1, N, first lags), to (N, C, S, ...)."""
    lags = weights.shape[-1]
    sums = by_lag[..., :lags].reshape(len(by_lag), -1, lags) @ weights.swapaxes(1, 2)
    return np.moveaxis(sums, -1, 0).reshape(weights.shape[1], *by_lag.shape[:-1])


def _weigh_years(prices: Prices, stratum: int, ages: Floats, lags: Floats) -> Floats:
    """Return, for each step of `lags` after `ages` (4, ages, steps), the present value then of a
    cost of 1, and of a year's unrelated cost, life and healthy life."""
    middles = (lags[:-1] + lags[1:]) / 2
    birthdays, reached = np.arange(OLDEST_AGE + 1), np.minimum(ages[:, None] + lags, OLDEST_AGE)

    def average(by_age: Floats) -> Floats:
        sums = np.interp(reached, birthdays, np.append(0.0, by_age[stratum].cumsum()))
        return np.asarray(np.diff(sums) / np.maximum(np.diff(reached), 1e-12))

    costs, effects = prices.discount_costs(middles), prices.discount_effects(middles)
    unrelated, healthy = costs * average(prices.unrelated), effects * average(prices.healthy)
    return np.array(np.broadcast_arrays(costs, unrelated, effects, healthy))


def _weigh_illness(
    prices: Prices, stratum: int, ages: Floats, lags: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """Yield QALYs (ages, steps) lost in each step of `lags` after a diagnosis at `ages`, with the
    share of them (C, S) that each cancer loses."""
    ill_years = prices.fade((lags[:-1] + lags[1:]) / 2) * np.diff(lags)
    if not prices.is_ceiling:
        yield _weigh_years(prices, stratum, ages, lags)[-1] * ill_years, 1 - prices.ill
        return
    for ceiling in np.unique(prices.ill):
        excess = replace(prices, healthy=np.maximum(prices.healthy - ceiling, 0.0))
        yield _weigh_years(excess, stratum, ages, lags)[-1] * ill_years, prices.ill == ceiling


def _fall_ill(
    losses: Iterator[tuple[Floats, Floats]], alive: Floats, unspared: Floats, surviving: Floats
) -> tuple[Floats, Floats]:
    """Return the QALYs (ages, C, S) lost to illness, and the same in the lead time, in which
    nobody dies of the cancer and the whole life table gives the chance `unspared` of living."""
    illness = in_lead_time = np.zeros(1)
    for qalys, share in losses:
        illness = illness + share * _integrate(alive * qalys, surviving)
        in_lead_time = in_lead_time + share * (unspared * qalys).sum(axis=-1).T[..., None]
    return illness, in_lead_time


def _price(
    prices: Prices, weights: Floats, losses: Floats, illness: Floats, in_lead_time: Floats
) -> Floats:
    """Return the discounted kinds of value as of the time of diagnosis, with no care as yet.

    `weights` are those of `_weigh_years`, times the chance of escaping other causes.
    """
    deaths = _integrate(weights[0], losses[:, :, 0])
    lost = [_integrate(weight, losses[:, :, 1]) for weight in weights[1:]]
    kinds = deaths, *lost, prices.treatment, np.zeros(1), illness, illness, in_lead_time
    return np.stack(np.broadcast_arrays(*kinds), axis=-1)
