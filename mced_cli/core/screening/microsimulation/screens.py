"""Lay a programme over the histories: who attends, and what each test shows."""

from dataclasses import dataclass

import numpy as np

from mced_cli.core.arrays import Bools, Floats, Ints
from mced_cli.core.screening.arm_results import Tests
from mced_cli.core.screening.microsimulation.histories import Cancers, People
from mced_cli.core.screening.microsimulation.plan import SimulationPlan
from mced_cli.core.screening.setup import Programme


@dataclass(frozen=True, eq=False)
class Screens:
    """One arm's tests of N people with M cancers.

    `attending` (R, N) marks who would come to each screen, and `tested` those of them whose tests
    have not ended with a diagnosis. `flagged` (M,) is the round whose test showed a cancer,
    `first_signal` (N,) that of a person's first positive result, and `first_positive` (N,) the same
    if it was counted; all are R for never. The cancers `detected` went on to be diagnosed by that
    route, at `time` and in `stage`.
    """

    attending: Bools
    tested: Bools
    flagged: Ints
    first_signal: Ints
    first_positive: Ints
    detected: Ints
    time: Floats
    stage: Ints
    tests: Tests


def screen_people(
    plan: SimulationPlan,
    programme: Programme,
    people: People,
    cancers: Cancers,
    rng: np.random.Generator,
) -> Screens:
    """Offer every round to the people who are followed one by one."""
    times, count = plan.timeline.screens, len(people.group)
    rounds, stages = len(times), len(cancers.reached)
    attending = _draw_attendance(plan, programme, people, rng)
    tested = attending.copy()
    sensitivity, first_cell = programme.sensitivity.ravel(), cancers.site * stages
    threshold = rng.random(len(cancers.site)) if programme.persistent else None
    shedding = np.ones(len(cancers.site), dtype=bool)
    if programme.non_shedding.any():
        shedding = rng.random(len(cancers.site)) >= programme.non_shedding[cancers.site]

    flagged = np.full(len(cancers.site), rounds)
    first_signal, first_positive = np.full((2, count), rounds)
    unflagged = np.ones(len(cancers.site), dtype=bool)
    positives = np.zeros((3, len(people.sizes), rounds))
    for index, time in enumerate(times):
        undiagnosed = unflagged & (cancers.surfaces > time)
        waiting = undiagnosed & (cancers.reached[0] <= time)
        if plan.setup.one_cancer:
            tested[index] &= ~_any_of_person(cancers, ~undiagnosed, count)
        exposed = np.flatnonzero(waiting & shedding & cancers.of_owner(attending[index]))
        chance = sensitivity.take(first_cell.take(exposed) + cancers.stage_at(exposed, time))
        draw = rng.random(len(exposed)) if threshold is None else threshold.take(exposed)
        found = exposed.compress(draw < chance)
        if programme.confirmation is not None:
            confirmed = programme.confirmation.take(cancers.site.take(found))
            found = found.compress(rng.random(len(found)) < confirmed)
        flagged[found], unflagged[found] = index, False

        true = found if cancers.owner is None else np.unique(cancers.owner[found])
        signals = rng.binomial(count, programme.false_rate)
        false = rng.choice(count, signals, replace=False, shuffle=False)
        false = false[attending[index, false] & ~_any_of_person(cancers, waiting, count)[false]]
        first = np.concatenate([true, false])
        first = first.compress(first_signal.take(first) == rounds)
        first_signal[first] = index
        counted = [who.compress(tested[index].take(who)) for who in (true, false, first)]
        first_positive[counted[-1]] = index
        for kind, who in enumerate(counted):
            positives[kind, :, index] = np.bincount(
                people.batch.take(who), minlength=len(people.sizes)
            )

    referred = np.flatnonzero(~unflagged)
    due = times.take(flagged.take(referred)) + programme.delay
    kept = due < np.minimum(cancers.surfaces[referred], people.death[cancers.owners(referred)])
    detected, due = referred.compress(kept), due.compress(kept)
    tests = Tests(_count_by_batch(tested, people.sizes), *positives)
    stage = cancers.stage_at(detected, due)
    return Screens(
        attending, tested, flagged, first_signal, first_positive, detected, due, stage, tests
    )


def screen_cancer_free(
    plan: SimulationPlan, programme: Programme, counts: Ints, rng: np.random.Generator
) -> Tests:
    """Draw the tests of those who are only counted: `counts` (B, W, R + 1), as in the plan."""
    # People are split by whether they have been positive yet.
    people = np.zeros((2, *counts.shape), dtype=np.intp)
    strata = plan.waiting_strata
    people[0] = rng.binomial(counts, programme.take_up(strata)[:, None])
    done, false, first = sums = np.zeros((3, *counts.shape[:2], len(plan.offered)))
    for index, adherence in enumerate(programme.adhere(plan.timeline.schedule, strata)):
        due = slice(plan.waits.searchsorted(index, side="right"))
        offered = people[:, :, due, index + 1 :]
        attending = rng.binomial(offered, adherence[due, None])
        positive = rng.binomial(attending, programme.false_rate)
        offered[0] -= positive[0]
        offered[1] += positive[0]
        done[:, due, index] = attending.sum(axis=(0, 3))
        false[:, due, index] = positive.sum(axis=(0, 3))
        first[:, due, index] = positive[0].sum(axis=2)
    done, false, first = (plan.waiting_groups @ sums).reshape(3, -1, len(plan.offered))
    return Tests(done, np.zeros(done.shape), false, first)


def _draw_attendance(
    plan: SimulationPlan, programme: Programme, people: People, rng: np.random.Generator
) -> Bools:
    """Return who would come to each screen (R, N)."""
    attending: Bools = plan.timeline.screens[:, None] < people.death
    if not plan.offered.all():
        attending &= plan.offered.take(people.group, axis=1)
    strata = plan.setup.cohort.stratum
    if (uptake := programme.take_up(strata)).min() < 1:
        attending &= rng.random(len(people.group)) < _look_up(uptake, people)
    adherence = programme.adhere(plan.timeline.schedule, strata).astype(np.float32)
    if adherence.min() < 1:
        for coming, chances in zip(attending, adherence, strict=True):
            coming &= rng.random(len(coming), dtype=np.float32) < _look_up(chances, people)
    return attending


def _look_up(by_group: Floats, people: People) -> Floats:
    """Return each person's value, or the one that they all share."""
    return by_group.take(people.group) if np.ptp(by_group) else by_group[:1]


def _any_of_person(cancers: Cancers, chosen: Bools, people: int) -> Bools:
    if cancers.owner is None:
        return chosen
    has_one = np.zeros(people, dtype=bool)
    has_one[cancers.owner[chosen]] = True
    return has_one


def _count_by_batch(tested: Bools, sizes: Ints) -> Floats:
    counts, occupied = np.zeros((len(sizes), len(tested))), sizes > 0
    if occupied.any():
        starts = (sizes.cumsum() - sizes)[occupied]
        counts[occupied] = np.add.reduceat(tested, starts, axis=1, dtype=np.int32).T
    return counts
