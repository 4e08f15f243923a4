"""Events by the time at which they happen, from the exact engine.

The arms' results put a death in the round of its diagnosis. A trial in calendar time, or a budget
by year, needs it at its own date. Nothing depends on later screens, so one run to the latest date
serves every earlier one. Times are years since entry, and all sums are per entrant.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.core.screening.estimates import ratio
from mced_cli.core.screening.exact.flows import solve_whole
from mced_cli.core.screening.exact.unscreened import Unscreened, follow_parts, join_parts, surface
from mced_cli.core.screening.setup import EntryCohort, Programme, Setup
from mced_cli.core.screening.survival import GAUSS_POINTS, SurvivalCurves
from mced_cli.core.screening.timeline import Timeline, plan_timeline
from mced_cli.core.screening.usual_care import share_found


@dataclass(frozen=True, eq=False)
class TimedEvents:
    """Events in the F periods between `edges` (F + 1,): those that come at the `opening` of each,
    as a screen's do, and those spread evenly `within` it, both (F, ...)."""

    edges: Floats
    opening: Floats
    within: Floats

    def before(self, times: Floats) -> Floats:
        """Return the cumulative events (N, ...) before each of `times` (N,). A screen that falls
        exactly at one of them is not yet counted, and nothing happens after the last edge."""
        elapsed = np.subtract.outer(times, self.edges[:-1])
        opened = (elapsed > 1e-9).astype(float)
        return self._weigh(opened, np.clip(elapsed / np.diff(self.edges), 0.0, 1.0))

    def between(self, times: Floats) -> Floats:
        """Return the events (N - 1, ...) from each of `times` (N,) to the next."""
        return np.diff(self.before(times), axis=0)

    def accrue(self, dates: Floats, accrual_years: float) -> Floats:
        """Return the cumulative events (N, ...) by `dates` (N,), in years since the first entry,
        when people enter evenly over `accrual_years`. They are per entrant of the whole trial."""
        if accrual_years == 0:
            return self.before(dates)
        # The mean over entry times is a difference of two integrals of `before`.
        elapsed = np.subtract.outer(np.array([dates, dates - accrual_years]), self.edges[:-1])
        elapsed, lengths = np.maximum(elapsed, 0.0), np.diff(self.edges)
        inside = np.minimum(elapsed, lengths)
        within = inside**2 / (2 * lengths) + elapsed - inside
        return self._weigh(elapsed[0] - elapsed[1], within[0] - within[1]) / accrual_years

    def _weigh(self, opening: Floats, within: Floats) -> Floats:
        return np.tensordot(opening, self.opening, 1) + np.tensordot(within, self.within, 1)


@dataclass(frozen=True, eq=False)
class ArmByTime:
    """One arm. `diagnoses` (C, S) are by either route, and `deaths` (C,) are from those cancers;
    they are None without survival. The `never_positive` ones are of cancers that no positive test
    came before. The tests and their results have no axis but time. `by_group` (G, columns, S)
    has the diagnoses before they are summed."""

    by_group: TimedEvents
    diagnoses: TimedEvents
    never_positive_diagnoses: TimedEvents
    deaths: TimedEvents | None
    never_positive_deaths: TimedEvents | None
    tests: TimedEvents
    true_positives: TimedEvents
    false_positives: TimedEvents
    first_positives: TimedEvents


def solve_by_time(
    setup: Setup, survival: SurvivalCurves | None = None
) -> tuple[ArmByTime, ArmByTime]:
    """Return the control and screened arms, to the end of the schedule, in periods of at most a
    quarter of a year."""
    timeline = plan_timeline(setup, fine=True)
    courses = follow_parts(setup.model, setup.cohort, timeline, False)
    control, screened = (
        _time_arm(setup, courses, programme, survival)
        for programme in (setup.control, setup.screened)
    )
    return control, screened


def _time_arm(
    setup: Setup,
    courses: Sequence[Unscreened],
    programme: Programme | None,
    survival: SurvivalCurves | None,
) -> ArmByTime:
    timeline, natural = courses[0].timeline, join_parts(courses, [c.per_entrant for c in courses])
    edges = timeline.edges[: timeline.followed + 1]
    clinical, never_positive, found = natural, natural, np.zeros(natural.shape)
    results = np.zeros((4, timeline.followed))
    if programme is not None:
        flows = solve_whole(setup, courses, programme)
        clinical, never_positive, tests = flows.clinical, flows.never_positive, flows.tests
        np.add.at(found, timeline.detections[flows.moment], flows.detected)
        results[:, timeline.first[:-1]] = np.sum(
            [tests.done, tests.true_positives, tests.false_positives, tests.first_positives], axis=1
        )

    deaths: list[TimedEvents | None] = [None, None]
    if survival is not None:
        # Survival runs from the diagnosis that would have been made without screening. The cancers
        # that screening finds are detectable ones, so they are moved on those curves.
        everyone, averted, unheralded, shifted = _date_symptoms(
            setup, courses, [natural, natural - clinical, never_positive], found
        )
        average = [everyone, unheralded + averted]
        real = survival.spread_real_share(setup.model)[:, None]
        detectable = [real * (shifted - averted), -averted]
        by_site = (
            np.array([setup.model.sum_by_site(diagnoses, 2) for diagnoses in sets])
            for sets in (average, detectable)
        )
        dying = _count_deaths(setup, timeline, survival, *by_site)
        deaths = [TimedEvents(edges, np.zeros(events.shape), events) for events in dying]

    by_group = TimedEvents(edges, found, clinical)
    found, clinical, never_positive = (
        setup.model.sum_by_site(events.sum(axis=1), 1)
        for events in (found, clinical, never_positive)
    )
    return ArmByTime(
        by_group,
        TimedEvents(edges, found, clinical),
        TimedEvents(edges, np.zeros(found.shape), never_positive),
        deaths[0],
        deaths[1],
        *(TimedEvents(edges, events, np.zeros(events.shape)) for events in results),
    )


def _date_symptoms(
    setup: Setup, courses: Sequence[Unscreened], clinical: list[Floats], found: Floats
) -> list[Floats]:
    """Move each set of `clinical` diagnoses, and then the cancers `found` by the test, all
    (F, G, columns, S), to the periods in which symptoms would have come."""
    if setup.natural is None:
        return [*clinical, surface(courses, found) if found.any() else found]
    natural = follow_parts(setup.natural, setup.cohort, courses[0].timeline, False)
    by_usual_care = share_found(setup, setup.natural, courses[0].timeline)[: len(found)]
    moved = []
    for diagnoses in clinical:
        early = by_usual_care * diagnoses
        opening = early / 2  # half at each end of the period
        opening[1:] += early[:-1] / 2
        moved.append(diagnoses - early + surface(natural, opening))
    return [*moved, surface(natural, found)]


def _count_deaths(
    setup: Setup, timeline: Timeline, survival: SurvivalCurves, average: Floats, detectable: Floats
) -> Floats:
    """Return deaths (K, F, sites), from K sets of diagnoses (K, F, G, sites, S) that follow the
    `average` curves, and as many that follow the `detectable` ones."""
    if survival.hazard_ratio == 1 or not detectable.any():
        return _convolve(setup.cohort, timeline, survival, average + detectable, False)
    deaths = _convolve(setup.cohort, timeline, survival, average, False)
    return deaths + _convolve(setup.cohort, timeline, survival, detectable, True)


def _convolve(
    cohort: EntryCohort,
    timeline: Timeline,
    survival: SurvivalCurves,
    diagnoses: Floats,
    detectable: bool,
) -> Floats:
    """Spread the deaths from `diagnoses` (K, F, G, C, S) over later periods, as (K, F, C).

    Other causes of death act whatever the cancer. Diagnoses are therefore scaled up as if nobody
    had died of those, and deaths are scaled down again by the share alive at their own date.
    """
    periods = timeline.followed
    edges, lengths = timeline.edges[: periods + 1], timeline.lengths[:periods, None]
    ages = np.round(cohort.age + edges[:-1, None] + lengths / 2, 10)
    age_group = survival.age_breaks.searchsorted(ages, side="right")

    diagnosed_at = edges[:-1, None] + lengths * GAUSS_POINTS
    lags = np.maximum(edges - diagnosed_at[..., None], 0.0)  # (F, points, F + 1)
    distinct, lag = np.unique(np.round(lags, 9), return_inverse=True)
    curves, lag = survival.at(distinct, detectable), lag.reshape(lags.shape)
    # The mean over both points is taken once for each pair of lags, which most periods share.
    pairs, pair = np.unique(lag[:, 0] * len(distinct) + lag[:, 1], return_inverse=True)
    curves = (curves[..., pairs // len(distinct)] + curves[..., pairs % len(distinct)]) / 2
    pair, (sets, _, _, sites, stages) = pair.reshape(periods, -1), diagnoses.shape

    deaths = np.zeros((sets, sites, periods))
    for stratum, by_age in enumerate(curves):
        groups = cohort.stratum == stratum
        hazard = cohort.accumulate_hazard(stratum, ages[:, groups], survival.in_life_table)
        alive = np.exp(hazard[:, :1] - hazard).swapaxes(1, 2).copy()  # (C or 1, G, F)
        scaled = diagnoses[:, :, groups].transpose(1, 3, 0, 4, 2)
        scaled = ratio(scaled, alive.transpose(2, 0, 1)[:, :, None, None], 0.0)
        for period, curve in enumerate(age_group[:, groups]):
            for which in dict.fromkeys(curve.tolist()):
                surviving = by_age[which].take(pair[period, period:], axis=-1)
                cases = (scaled[period] * (curve == which)).reshape(len(alive), -1, len(curve))
                exposed = (cases @ alive[..., period:]).reshape(sites, sets, stages, -1)
                dying = surviving[..., :-1] - surviving[..., 1:]
                deaths[..., period:] += np.einsum("ckst,cst->kct", exposed, dying)
    return deaths.swapaxes(1, 2) * survival.death_factor
