"""One arm's diagnoses in each period and its tests in each round, before they are summed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mced_cli.core.arrays import Floats, Ints
from mced_cli.core.screening.arm_results import Tests
from mced_cli.core.screening.exact.batch import make_offers
from mced_cli.core.screening.exact.parts import split_batch
from mced_cli.core.screening.exact.positives import count_tests
from mced_cli.core.screening.exact.screens import apply_screens
from mced_cli.core.screening.exact.unscreened import Unscreened, join_parts
from mced_cli.core.screening.setup import Programme, Setup
from mced_cli.core.screening.timeline import Timeline


@dataclass(frozen=True, eq=False)
class ArmFlows:
    """Shares of all entrants, for the C columns of a model or of one part of it.

    By period of follow-up: the `clinical` diagnoses (F, G, C, D), those of them that are
    `never_positive` (NaN if not asked for), and the `interval` cancers (F, B, C, D). By round: the
    cancers `detected` (R, G, C, S), at the course's `detections` that `moment` (R,) picks, and the
    `tests`.
    """

    clinical: Floats
    never_positive: Floats
    interval: Floats
    detected: Floats
    moment: Ints
    tests: Tests


def solve_whole(setup: Setup, courses: Sequence[Unscreened], programme: Programme) -> ArmFlows:
    """Return `solve_flows` of one setup for all its parts together, by column and stage."""
    parts = list(solve_flows(setup, courses[0].timeline, courses, [programme], True))
    arrays = zip(
        *((p.clinical, p.never_positive, p.interval, p.detected) for p in parts), strict=True
    )
    clinical, negative, interval, detected = (join_parts(courses, each) for each in arrays)
    return ArmFlows(clinical, negative, interval, detected, parts[0].moment, parts[0].tests)


def solve_flows(
    setup: Setup,
    timeline: Timeline,
    courses: Sequence[Unscreened],
    programmes: Sequence[Programme],
    never_positive: bool,
) -> Iterator[ArmFlows]:
    """Lay a batch's `programmes` over the unscreened `courses` of its parts, and yield the flows
    of each part. `setup` is any one of the batch, and `timeline` has its rounds."""
    offers, stops = make_offers(setup, programmes), courses[0].timeline
    uptake, attendance = offers.uptake, offers.attendance
    moment = stops.find_detections(timeline.screens + offers.delay)
    diagnosed = stops.detections[moment]
    effects = [
        apply_screens(course, timeline, offers, diagnosed, never_positive) for course in courses
    ]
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
        yield ArmFlows(clinical, unheralded, interval, detected, moment, tests)
