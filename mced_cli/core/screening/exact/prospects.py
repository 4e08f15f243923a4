"""What lies ahead of a preclinical cancer without screening, summed backward in time."""

from collections.abc import Callable

import numpy as np

from mced_cli.core.arrays import Floats, Ints
from mced_cli.core.history.model import DiseaseModel
from mced_cli.core.screening.exact.parts import as_slice, split_batch
from mced_cli.core.screening.exact.periods import Spans
from mced_cli.core.screening.exact.unscreened import Unscreened, follow_parts
from mced_cli.core.screening.setup import EntryCohort
from mced_cli.core.screening.timeline import Timeline


def expect_diagnosis(course: Unscreened) -> Floats:
    """From each state at detection (Q, G, K, S): the chances of diagnosis in each of the D stages
    within follow-up, then after it, and last the expected time to diagnosis, with never as 0."""
    spans, timeline = course.spans, course.timeline
    starts, exits = spans.edges[:-1], spans.flow.shape[-1]
    flow = spans.flow * spans.lived[..., None, None, None]
    time = spans.wait * spans.lived[..., None, None]
    time += np.einsum("tgcsd,t->tgcs", flow, timeline.edges[:-1])
    flow, after = np.add.reduceat(flow, starts), spans.place[timeline.followed]
    by_span = np.zeros((*flow.shape[:-1], 2 * exits + 1))
    by_span[:after, ..., :exits], by_span[after:, ..., exits:-1] = flow[:after], flow[after:]
    by_span[..., -1] = np.add.reduceat(time, starts)

    prospects = _sum_back(spans, lambda span, _: by_span[span], timeline.detections)
    now = timeline.edges[timeline.detections]
    prospects[..., -1] -= np.einsum("qgcsx,q->qgcs", prospects[..., :-1], now)
    return prospects


def value_diagnosis(course: Unscreened, table: Floats, places: Ints) -> Floats:
    """From each state at detection, the expected value (Q, G, C, S, O) in `table` of the diagnosis
    to come. `places` finds each of the model's columns in the table."""
    spans, part = course.spans, course.part
    flow = (spans.flow * spans.lived[..., None, None, None]).transpose(1, 2, 3, 0, 4)
    values = table[:, :, :, part.exits].transpose(1, 2, 0, 3, 4)
    own = as_slice(places[part.columns])

    def payoff(_: int, periods: slice) -> Floats:
        chances, worth = flow[:, :, :, periods], values[:, own, periods]
        chances = chances.reshape(*chances.shape[:3], -1)
        return _weigh(chances, worth.reshape(*worth.shape[:2], chances.shape[-1], -1))

    return _sum_back(spans, payoff, course.timeline.detections)


def value_in_stage(
    course: Unscreened, table: Floats, places: Ints, periods: Ints | None = None
) -> Floats:
    """The same, if that diagnosis kept its time but had the present stage. With `periods` (N,), it
    is from the start of those, and not from each detection."""
    return _cross_stages(course, table, places, periods, _keep_stage)


def value_both_ways(course: Unscreened, table: Floats, places: Ints) -> tuple[Floats, Floats]:
    """Return `value_diagnosis` and `value_in_stage`, which one pass gives if D is 1."""
    exits = course.part.own_exits
    if exits.stop - exits.start > 1:
        return value_diagnosis(course, table, places), value_in_stage(course, table, places)

    def keep(crossed: Floats) -> Floats:
        return np.array([crossed[..., exits.start, :], _keep_stage(crossed)])

    both = _cross_stages(course, table, places, None, keep)
    return both[:, 0], both[:, 1]


def _cross_stages(
    course: Unscreened,
    table: Floats,
    places: Ints,
    periods: Ints | None,
    keep: Callable[[Floats], Floats],
) -> Floats:
    """Return what `keep` takes of the value (G, C, S, S, O), from each state, of a diagnosis in
    each stage at the time of the one to come."""
    spans = course.spans if periods is None else Spans(course.cells, periods)
    surfacing = np.einsum("tgcsd,tg->gcst", spans.flow, spans.lived, order="C")
    values = table[:, :, :, course.part.stages].transpose(1, 2, 0, 3, 4)
    own, cell = as_slice(places[course.part.columns]), values.shape[3:]

    def in_any_stage(_: int, periods: slice) -> Floats:
        worth = values[:, own, periods]
        return _weigh(surfacing[..., periods], worth.reshape(*worth.shape[:3], -1))

    wanted = course.timeline.detections if periods is None else periods
    return _sum_back(spans, in_any_stage, wanted, lambda x: keep(x.reshape(*x.shape[:3], *cell)))


def _weigh(chances: Floats, worth: Floats) -> Floats:
    """Multiply `chances` (G, K, S, N) by `worth` (G, C, N, X), whose groups serve a whole batch."""
    weighed = split_batch(chances, len(chances) // len(worth), 0) @ worth
    return weighed.reshape(-1, *weighed.shape[2:])


def _keep_stage(crossed: Floats) -> Floats:
    return crossed.diagonal(axis1=2, axis2=3).swapaxes(2, 3)


def _sum_back(
    spans: Spans,
    payoff: Callable[[int, slice], Floats],
    periods: Ints,
    keep: Callable[[Floats], Floats] = np.asarray,
) -> Floats:
    """Sum each span's `payoff` (G, C, S, X), given its number and periods, from the last span back.
    Return what `keep` takes of the sum at the start of each of the increasing `periods` (N,)."""
    edges, last = spans.edges, len(spans.stay) - 1
    wanted = {spans.place[period]: row for row, period in enumerate(periods.tolist())}
    onward = spans.stay * spans.survive[..., None, None, None]
    ahead = payoff(last, slice(edges[last], None))
    sums = np.empty((len(periods), *keep(ahead).shape))
    for span in range(last, min(wanted) - 1, -1):
        if span < last:
            ahead = onward[span] @ ahead
            ahead += payoff(span, slice(edges[span], edges[span + 1]))
        if span in wanted:
            sums[wanted[span]] = keep(ahead)
    return sums


def value_kept_stage(
    model: DiseaseModel, cohort: EntryCohort, timeline: Timeline, table: Floats, places: Ints
) -> Floats:
    """Return `value_in_stage` at each detection, for all the columns and stages of a model."""
    kept = np.zeros((len(timeline.detections), len(cohort.age), *model.shape[1:], table.shape[-1]))
    for course in follow_parts(model, cohort, timeline, True):
        kept[:, :, course.part.columns, course.part.stages] = value_in_stage(course, table, places)
    return kept
