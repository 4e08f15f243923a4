"""Draw people, the course of their cancers, and their tests. Times are years since entry."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from mced_cli.core.arrays import Bools, Floats, Ints
from mced_cli.core.screening.arm_results import Tests
from mced_cli.core.screening.microsimulation.plan import Lives, SimulationPlan, StageExits
from mced_cli.core.screening.setup import Programme

_Scalar = TypeVar("_Scalar", bound=np.generic)


@dataclass(frozen=True, eq=False)
class People:
    """N people who are followed one by one, in order of `subsample`; `sizes` counts them.

    Each risk group of each subsample is a subsample here, so `sizes` is (B x K,).
    """

    sizes: Ints
    subsample: Ints
    group: Ints
    death: Floats


@dataclass(frozen=True, eq=False)
class Cancers:
    """M cancers that start before the end of follow-up, as they would go on if nobody died.

    `owner` is the person, or None when cancer i is that of person i, for every person. `column`
    is that of its subtype in the model.
    `reached` (S, M) is when each stage began: 0 for those reached before entry, and infinite for
    those never reached. `surfaces` is the time of clinical diagnosis, infinite for an indolent
    cancer, and `stage` the stage then.
    """

    owner: Ints | None
    site: Ints
    column: Ints
    reached: Floats
    surfaces: Floats
    stage: Ints

    def of_owner(self, by_person: NDArray[_Scalar]) -> NDArray[_Scalar]:
        """Look up a person's attribute for each cancer."""
        return by_person if self.owner is None else by_person[self.owner]

    def owners(self, which: Ints) -> Ints:
        """Return the people who have the cancers `which`."""
        return which if self.owner is None else self.owner[which]

    def stage_at(self, which: Ints, times: Floats | float) -> Ints:
        """Return the stage of the cancers `which`, all preclinical at their `times`."""
        stage = np.zeros(len(which), dtype=np.uint8)
        for reached in self.reached[1:]:
            stage += (reached.take(which) <= times).view(np.uint8)
        return stage.astype(np.intp)


def draw_histories(
    plan: SimulationPlan, sizes: Ints, everyone: bool, rng: np.random.Generator
) -> tuple[People, Cancers, Ints]:
    """Draw subsamples of `sizes` (B,) entrants.

    Unless `everyone` is wanted, those who stay free of cancer are only counted, in the cells of the
    plan's `cancer_free`: the third result, (B, W, R + 1).
    """
    sites = plan.first_site.shape[1] - 1
    cells = plan.first_site if everyone else plan.first_site[:, :sites]
    unfollowed = plan.cancer_free * (not everyone)
    chances = np.append(cells, unfollowed)
    counts = rng.multinomial(sizes, chances / chances.sum())
    followed, counted = counts[:, : cells.size], counts[:, cells.size :]
    if everyone:  # the last category takes any remainder that rounding leaves
        followed[:, -1] += counted.sum(axis=1)
        counted[:] = 0

    group, site = (
        np.tile(index.ravel(), len(sizes)).repeat(followed.ravel())
        for index in np.indices(cells.shape)
    )
    member = plan.setup.cohort.risk_group[:, None] == np.arange(plan.risk_groups)
    followed_sizes = (followed.reshape(-1, *cells.shape).sum(axis=2) @ member).ravel()
    subsample = np.arange(len(followed_sizes)).repeat(followed_sizes)
    people = People(followed_sizes, subsample, group, _draw_deaths(plan.lives, group, rng))

    owner = None
    if everyone or (sites > 1 and not plan.setup.model.first_cancer_only):
        owner, site = _list_cancers(plan, group, site, rng)
        group = group[owner]
    # So far, each subtype has been drawn as a site of its own.
    courses = _draw_courses(plan, group, site, rng)
    cancers = Cancers(owner, plan.setup.model.site_of.take(site), site, *courses)
    return people, cancers, counted.reshape(-1, *unfollowed.shape)


def _draw_deaths(lives: Lives | None, group: Ints, rng: np.random.Generator) -> Floats:
    if lives is None:
        return np.full(len(group), np.inf)
    uniform = rng.random(len(group))
    cell = lives.sampler.invert(group, uniform)
    spent = np.maximum(lives.log_alive.take(cell) - np.log(1 - uniform), 1e-12)
    death: Floats = lives.start.take(cell) + spent * lives.mean_life.take(cell)
    return death


def _list_cancers(
    plan: SimulationPlan, group: Ints, first_site: Ints, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """Return every cancer's owner and site, adding the later sites where they are independent."""
    sites = plan.onsets.risk.shape[1]
    owners = [np.flatnonzero(first_site < sites)]
    cancers = [first_site[owners[0]]]
    model, risks = plan.setup.model, plan.onsets.risk
    if model.has_subtypes and not model.first_cancer_only:
        # With so many columns, it is quicker to jump from each of a person's cancers to the next.
        hazard = -np.log1p(-np.minimum(risks, 1 - 1e-16)).cumsum(axis=1)
        while len(owners[-1]):
            rows = group.take(owners[-1])
            due = hazard[rows, cancers[-1]] + rng.standard_exponential(len(rows))
            more = (due < hazard[:, -1].take(rows)).nonzero()[0]
            owners.append(owners[-1].take(more))
            cancers.append((hazard[rows.take(more)] > due.take(more)[:, None]).argmax(axis=1))
    elif not model.first_cancer_only:
        for site, highest in enumerate(risks.max(axis=0)[1:], 1):
            exposed = (first_site < site).nonzero()[0]
            uniform = rng.random(len(exposed))
            near = (uniform < highest).nonzero()[0]  # few, so only their own risk is looked up
            exposed = exposed.take(near)
            owners.append(exposed.compress(uniform.take(near) < risks[group.take(exposed), site]))
            cancers.append(np.full(len(owners[-1]), site))
    return np.concatenate(owners), np.concatenate(cancers)


def _draw_courses(
    plan: SimulationPlan, group: Ints, site: Ints, rng: np.random.Generator
) -> tuple[Floats, Floats, Ints]:
    cohort, onsets, count = plan.setup.cohort, plan.onsets, len(site)
    _, sites, stages = plan.setup.model.shape
    row = group * sites + site
    cell = onsets.sampler.invert(row, rng.random(count)) - row * len(onsets.start)
    onset = onsets.start.take(cell) + onsets.width.take(cell) * rng.random(count)
    first_stage = np.maximum(onsets.stage.take(cell), plan.setup.model.onset_stages.take(site))
    age_groups = len(plan.rates.ends)
    chain = ((cohort.adapted_history[cohort.stratum] * sites).take(group) + site) * age_groups
    entry_age = cohort.age.take(group)

    reached = np.full((stages, count), np.inf)
    reached[0] = onset
    age, last_stage = entry_age + onset, first_stage.copy()
    for stage in range(stages):
        here = np.flatnonzero(last_stage == stage)
        left, diagnosed = _leave_stage(plan.rates, stage, chain.take(here), age.take(here), rng)
        age[here] = left
        if stage + 1 < stages:
            onward = here.compress(~diagnosed)
            last_stage[onward] = stage + 1
            reached[stage + 1][np.flatnonzero(first_stage > stage)] = 0.0
            reached[stage + 1][onward] = age.take(onward) - entry_age.take(onward)
    return reached, age - entry_age, last_stage


def _leave_stage(
    rates: StageExits, stage: int, chain: Ints, age: Floats, rng: np.random.Generator
) -> tuple[Floats, Bools]:
    """Draw the age at which each cancer leaves a stage, and whether it does so by diagnosis."""
    mean_stay = rates.mean_stay[stage]
    age_group = rates.group_of.take(age.astype(np.intp), mode="clip")
    cell = chain + age_group
    left = age + mean_stay.take(cell) * rng.standard_exponential(len(age))
    # A stay that outlasts its age group starts afresh in the next, having no memory.
    late = np.flatnonzero(left > rates.ends.take(age_group))
    age_group = age_group.take(late)
    while len(late):
        cell[late] += 1
        stay = mean_stay.take(cell.take(late)) * rng.standard_exponential(len(late))
        left[late] = again = rates.ends.take(age_group) + stay
        age_group += 1
        later = again > rates.ends.take(age_group)
        late, age_group = late.compress(later), age_group.compress(later)
    if stage + 1 == len(rates.mean_stay):
        return left, np.ones(len(age), dtype=bool)
    return left, rng.random(len(age)) < rates.ends_in_diagnosis[stage].take(cell)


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
    alarmed = np.zeros(count, dtype=bool)
    positives = np.zeros((4, len(people.sizes), rounds))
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
        first_false = false.compress(~alarmed.take(false))
        alarmed[false] = True
        kinds = true, false, first, first_false
        counted = [who.compress(tested[index].take(who)) for who in kinds]
        first_positive[counted[2]] = index
        for kind, who in enumerate(counted):
            positives[kind, :, index] = np.bincount(
                people.subsample.take(who), minlength=len(people.sizes)
            )

    referred = np.flatnonzero(~unflagged)
    due = times.take(flagged.take(referred)) + programme.delay
    kept = due < np.minimum(cancers.surfaces[referred], people.death[cancers.owners(referred)])
    detected, due = referred.compress(kept), due.compress(kept)
    tests = Tests(_count_by_subsample(tested, people.sizes), *positives)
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
    return Tests(done, np.zeros(done.shape), false, first, first)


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


def _count_by_subsample(tested: Bools, sizes: Ints) -> Floats:
    counts, occupied = np.zeros((len(sizes), len(tested))), sizes > 0
    if occupied.any():
        starts = (sizes.cumsum() - sizes)[occupied]
        counts[occupied] = np.add.reduceat(tested, starts, axis=1, dtype=np.int32).T
    return counts
