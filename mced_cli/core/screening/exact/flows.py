"""One arm's diagnoses in each period and its tests in each round, before they are summed.

A screen removes cancers from the unscreened course. Had they stayed, they would have gone on
through the same chain, so it is enough to carry what was removed, and subtract. With no
sensitivity nothing is removed, and the arms are identical to the last bit.

Tests and their results belong to a person, and so join the sites.
Every cancer found must come from a test that is counted. Someone who can have only one cancer is
tested until it is diagnosed, and those sums are exact. Someone who can have several is tested for
life. Their sites are multiplied together, which leaves out a slight correlation through shared
attendance and false positives: an error of the order of the squared prevalence. Their first
false positive takes the rounds as independent, though a hidden cancer rules one out for as long as
it lasts. That error is of the order of the prevalence times the chance of two or more.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mced_cli.core.arrays import Floats, Ints
from mced_cli.core.screening.arm_results import Tests
from mced_cli.core.screening.exact.periods import Part, carry_rows, split_batch
from mced_cli.core.screening.exact.unscreened import Unscreened, join_parts
from mced_cli.core.screening.setup import Programme, Setup

_LEAST_SHARE = 1e-12  # keeps the divisions finite once everyone has been positive


@dataclass(frozen=True, eq=False)
class Offers:
    """One arm's `Programme` in each setup of a `batch`, by group and by column of the model.

    `sensitivity` is (G, C, S), and `non_shedding` and `confirmation` (G, C), with G as 1 in a
    batch of one. `false_rate` and `uptake` are (G,), and `attendance` (R, G).
    """

    batch: int
    sensitivity: Floats
    non_shedding: Floats
    confirmation: Floats
    false_rate: Floats
    uptake: Floats
    attendance: Floats
    persistent: bool
    delay: float


def make_offers(setup: Setup, programmes: Sequence[Programme]) -> Offers:
    """Lay out `programmes` that agree in their delay and persistence. Each subtype is given the
    test of its site."""
    model, schedule, strata = setup.model, setup.schedule, setup.cohort.stratum
    batch, certain = len(programmes), np.ones(model.sites)

    def by_group(by_site: list[Floats]) -> Floats:
        return model.spread(np.array(by_site), 1).repeat(len(strata) if batch > 1 else 1, axis=0)

    # Most batches vary only the test, and so work out who takes part once.
    varied = len({(id(each.uptake), id(each.adherence)) for each in programmes}) > 1
    taking_part, copies = (programmes, 1) if varied else (programmes[:1], batch)
    offered = schedule.offer(setup.cohort.age)
    return Offers(
        batch=batch,
        sensitivity=by_group([each.sensitivity for each in programmes]),
        non_shedding=by_group([each.non_shedding for each in programmes]),
        confirmation=by_group(
            [certain if each.confirmation is None else each.confirmation for each in programmes]
        ),
        false_rate=np.repeat([each.false_rate for each in programmes], len(strata)),
        uptake=np.concatenate([each.take_up(strata) for each in taking_part] * copies),
        attendance=np.hstack(
            [offered * each.adhere(schedule, strata) for each in taking_part] * copies
        ),
        persistent=programmes[0].persistent,
        delay=programmes[0].delay,
    )


@dataclass(frozen=True, eq=False)
class ScreenEffects:
    """Shares of each group, among those who take the programme up, as if nobody died.

    By period, `flows` (2 or 3, F, G, C, D) has the unscreened diagnoses that are averted; those not
    missed, had everyone attended the round; and, if asked, those that were positive before. By
    round, `detected` (R, G, C, S) has the cancers found. Those that surface `in_work_up`
    (R, G, C, D) are shares of all entrants, in life.

    Just before each screen, a share is `waiting` preclinical, and a share `findable` by a test,
    both (2, R, G, C): of all, and of those never yet positive. The latter, like the last of the
    flows, are divided by the chance that a healthy person has escaped false positives so far.
    """

    flows: Floats
    detected: Floats
    in_work_up: Floats
    waiting: Floats
    findable: Floats


def split_tumours(offers: Offers, part: Part) -> tuple[Floats, Floats]:
    """Return the shares (N, G, C) of N classes of tumour, within each of which tests are
    independent, and their sensitivities (N, G, C, S)."""
    sensitivity = offers.sensitivity[:, part.columns, part.stages]
    shedding = 1 - offers.non_shedding[None, :, part.columns]
    if offers.persistent:
        thresholds = np.sort(sensitivity).transpose(2, 0, 1)
        shares = shedding * np.diff(thresholds, axis=0, prepend=0.0)
        by_class = (sensitivity >= thresholds[..., None]).astype(float)
    else:
        shares, by_class = shedding, sensitivity[None]
    if offers.persistent or offers.non_shedding.any():
        shares = np.concatenate([shares, 1 - shares.sum(axis=0, keepdims=True)])
        by_class = np.concatenate([by_class, np.zeros_like(by_class[:1])])
    return shares, by_class * offers.confirmation[:, part.columns, None]


def apply_screens(
    course: Unscreened, offers: Offers, diagnosed: Ints, never_positive: bool
) -> ScreenEffects:
    """Apply each screen in turn. Its finds are `diagnosed` (R,) at the start of those periods."""
    first, spans, rounds = course.timeline.first.tolist(), course.spans, len(diagnosed)
    shares, sensitivity = split_tumours(offers, course.part)
    sensitivity = np.ascontiguousarray(sensitivity)  # or every product below is slow
    shares = shares[..., None].repeat(sensitivity.shape[-1], axis=-1)
    attend = offers.attendance[..., None, None]
    escape = 1 - attend * offers.false_rate[:, None, None]

    states, kinds = course.preclinical[first[:-1]], 2 + never_positive
    flows, detected = np.empty((kinds, *course.per_entrant.shape)), np.zeros(states.shape)
    in_work_up = np.zeros((rounds, *flows.shape[2:]))
    waiting, findable = np.empty((2, 2, *states.shape))
    # The cancers of each class that have been removed, and those that have been positive.
    taken = np.zeros((2, len(shares), *states.shape[1:]))
    # A row for each kind of flow, and last one of the cancers found but not yet diagnosed.
    rows = np.empty((kinds + 1, *states.shape[1:]))
    for screen, diagnosed_at in enumerate(diagnosed.tolist()):
        left = states[screen] * shares - taken
        np.maximum(left[0], 0.0, out=left[0])
        shown = left * sensitivity
        left.sum(axis=1, out=waiting[:, screen])
        found = shown.sum(axis=1, out=findable[:, screen])[0]
        shown *= attend[screen]
        taken[0] += shown[0]
        taken[1] += left[1] - (left[1] - shown[1]) / escape[screen]

        # Within a round the classes move alike, so only their sums are followed period by period.
        taken[: kinds - 1].sum(axis=1, out=rows[:kinds:2])
        rows[-1] = attend[screen] * found
        rows[1] = rows[0] - rows[-1] + found
        moving, crossed = rows, None
        for span in range(spans.place[first[screen]], spans.place[first[screen + 1]]):
            start, stop = spans.edges[span : span + 2]
            if start == diagnosed_at:
                detected[screen], moving = moving[-1], moving[:-1]
            flowing = carry_rows(moving, spans.flow[start:stop])
            flows[:, start:stop] = flowing[:kinds]
            if start < diagnosed_at:  # a cancer that surfaces during its work-up is clinical
                flows[0, start:stop] -= flowing[-1]
                alive = course.weight[start:stop]
                in_work_up[screen] += np.einsum("tgcd,tg->gcd", flowing[-1], alive)
            stay = spans.stay[span, None]
            crossed = stay if crossed is None else crossed @ stay
            if stop < first[screen + 1]:
                moving = carry_rows(moving, stay)[:, 0]
        if crossed is not None and screen + 1 < rounds:
            taken = carry_rows(taken.reshape(-1, *rows.shape[1:]), crossed).reshape(taken.shape)
    return ScreenEffects(
        flows, detected, in_work_up, *(np.einsum("argcs->argc", a) for a in (waiting, findable))
    )


@dataclass(frozen=True, eq=False)
class ArmFlows:
    """Shares of all entrants, for the C columns of a model or of one part of it.

    By period of follow-up: the `clinical` diagnoses (F, G, C, D), those of them that are
    `never_positive` (NaN if not asked for), and the `interval` cancers (F, B, C, D). By round: the
    cancers `detected` (R, G, C, S), at the course's `detections` that `moment` (R,) picks; the
    clinical ones that surface `in_work_up` (R, G, C, D); and the `tests`.
    """

    clinical: Floats
    never_positive: Floats
    interval: Floats
    detected: Floats
    in_work_up: Floats
    moment: Ints
    tests: Tests


def solve_whole(setup: Setup, courses: Sequence[Unscreened], programme: Programme) -> ArmFlows:
    """Return `solve_flows` of one setup for all its parts together, by column and stage.

    Its interval cancers and its tests have a row for each group, in place of each setup.
    """
    parts = list(solve_flows(setup, courses, [programme], True, by_group=True))
    names = "clinical", "never_positive", "interval", "detected", "in_work_up"
    joined = {name: join_parts(courses, [getattr(part, name) for part in parts]) for name in names}
    return ArmFlows(**joined, moment=parts[0].moment, tests=parts[0].tests)


def solve_flows(
    setup: Setup,
    courses: Sequence[Unscreened],
    programmes: Sequence[Programme],
    never_positive: bool,
    by_group: bool = False,
) -> Iterator[ArmFlows]:
    """Lay a batch's `programmes` over the unscreened `courses` of its parts, and yield the flows
    of each part. `setup` is any one of the batch."""
    offers, timeline = make_offers(setup, programmes), courses[0].timeline
    uptake, attendance = offers.uptake, offers.attendance
    offers = replace(offers, batch=len(uptake)) if by_group else offers
    moment = timeline.find_detections(timeline.screens + offers.delay)
    diagnosed = timeline.detections[moment]
    effects = [apply_screens(course, offers, diagnosed, never_positive) for course in courses]
    tests, still_negative = count_tests(
        courses[0], timeline.first[:-1], effects, offers, setup.one_cancer
    )

    taking_up = (uptake * courses[0].weight)[..., None, None]
    in_round = np.arange(len(attendance)).repeat(np.diff(timeline.first))
    in_window = timeline.edges[: timeline.followed] < timeline.window_ends[in_round]
    attended = split_batch(attendance[in_round] * in_window[:, None], offers.batch)
    for course, effect in zip(courses, effects, strict=True):
        natural, columns = course.per_entrant, len(course.part.columns)
        negative, still_negative = still_negative[..., :columns], still_negative[..., columns:]
        # Each effect is taken from the diagnoses of those who take part, in place to save memory.
        flows, willing = effect.flows, uptake[:, None, None] * natural
        flows *= taking_up
        np.maximum(np.subtract(willing, flows, out=flows), 0.0, out=flows)
        clinical, missed, unheralded = flows[0], flows[1], np.broadcast_to(np.nan, natural.shape)
        if (uptake < 1).any():
            np.maximum(natural - (willing - clinical), 0.0, out=clinical)
        if never_positive:
            unheralded = flows[2] * negative[in_round, ..., None] + (natural - willing)
            np.minimum(unheralded, clinical, out=unheralded)  # several sites are approximate
        interval = np.einsum("tbgcs,tbg->tbcs", split_batch(missed, offers.batch), attended)
        detected = effect.detected * taking_up[diagnosed]
        in_work_up = effect.in_work_up * uptake[:, None, None]
        yield ArmFlows(clinical, unheralded, interval, detected, in_work_up, moment, tests)


def count_tests(
    course: Unscreened,
    screens: Ints,
    effects: Sequence[ScreenEffects],
    offers: Offers,
    one_cancer: bool,
) -> tuple[Tests, Floats]:
    """Return the tests at the start of the periods `screens` (R,), and the factor (R, G, C) that
    turns a site's never-positive flows into shares of people with no positive result of any kind.
    The `effects` are those of every part of the model, whose columns are taken in that order."""
    waiting = np.concatenate([each.waiting for each in effects], axis=-1)
    findable = np.concatenate([each.findable for each in effects], axis=-1)
    attendance, false_rate = offers.attendance, offers.false_rate
    if one_cancer:
        healthy = course.healthy[screens]  # the same for every site at risk
        sums = waiting.sum(axis=-1), findable.sum(axis=-1)
        per_attender, negative = _test_until_diagnosis(healthy, *sums, attendance, false_rate)
    else:
        per_attender, negative = _test_for_life(waiting, findable, attendance, false_rate)
    counts = np.array(per_attender) * (offers.uptake * attendance * course.weight[screens])
    tests = Tests(*split_batch(counts, offers.batch, 2).sum(axis=-1).swapaxes(1, 2))
    return tests, np.broadcast_to(negative, waiting.shape[1:])


def _test_until_diagnosis(
    healthy: Floats, waiting: Floats, findable: Floats, attendance: Floats, false_rate: Floats
) -> tuple[list[Floats], Floats]:
    """Return the fields of `Tests` (R, G) for those alive and willing, and the factor."""
    escape = 1 - attendance * false_rate
    escaped, false = escape.cumprod(axis=0), false_rate * healthy
    before = escaped / escape
    first = before * (findable[1] + false)
    tested = healthy + waiting[0]
    return [tested, findable[0], false, first, before * false], escaped[..., None]


def _test_for_life(
    waiting: Floats, findable: Floats, attendance: Floats, false_rate: Floats
) -> tuple[list[Floats], Floats]:
    """Return the same, when the sites are independent."""
    attend, rate = attendance[..., None], false_rate[:, None]
    # Each site's never-positive share around each screen, relative to that of the healthy.
    change = attend * (rate * waiting[1] - findable[1])
    after = np.maximum(1 + (change / (1 - attend * rate)).cumsum(axis=0), _LEAST_SHARE)
    before = np.concatenate([np.ones_like(after[:1]), after[:-1]])

    true, false = _any_site(findable[0]), false_rate * (1 - _any_site(waiting[0]))
    turning = _any_site(findable[1] / before)
    turning += false_rate * (1 - _any_site(waiting[1] / before))
    negative = (1 - attendance * turning).cumprod(axis=0)
    first = turning * np.concatenate([np.ones_like(negative[:1]), negative[:-1]])
    # The correlation that is left out must not put a part above its whole.
    first = np.minimum(first, true + false)
    escape = 1 - attendance * false
    first_false = false * escape.cumprod(axis=0) / escape
    return [np.ones(true.shape), true, false, first, first_false], negative[..., None] / after


def _any_site(chances: Floats) -> Floats:
    """Return the chance of at least one of the independent events along the last axis."""
    either: Floats = 1 - (1 - np.clip(chances, 0.0, 1.0)).prod(axis=-1)
    return either
