"""What lies ahead of a preclinical cancer without screening, summed backward in time."""

from collections.abc import Callable, Iterator

import numpy as np

from mced_cli.core.arrays import Floats, Ints, as_slice
from mced_cli.core.history.model import DiseaseModel
from mced_cli.core.screening.exact.parts import Part, split_batch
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

    prospects = np.empty((len(timeline.detections), *by_span.shape[1:]))
    for row, ahead in _sum_back(spans, lambda span, _: by_span[span], timeline.detections):
        prospects[row] = ahead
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

    worth = _open_values(course, course.timeline.detections, table)
    for row, ahead in _sum_back(spans, payoff, course.timeline.detections):
        worth[row] = ahead
    return worth


def value_in_stage(
    course: Unscreened, table: Floats, places: Ints, periods: Ints | None = None
) -> Floats:
    """The same, if that diagnosis kept its time but had the present stage. With `periods` (N,), it
    is from the start of those, and not from each detection."""
    spans = course.spans if periods is None else Spans(course.cells, periods)
    periods = course.timeline.detections if periods is None else periods
    kept = _open_values(course, periods, table)
    for row, crossed in _cross_stages(course.part, spans, table, places, periods):
        kept[row] = np.einsum("gcsso->gcso", crossed)
    return kept


def value_both_ways(course: Unscreened, table: Floats, places: Ints) -> tuple[Floats, Floats]:
    """Return `value_diagnosis` and `value_in_stage`, which one pass gives if D is 1."""
    exits, periods = course.part.own_exits, course.timeline.detections
    if exits.stop - exits.start > 1:
        return value_diagnosis(course, table, places), value_in_stage(course, table, places)
    worth, kept = _open_values(course, periods, table), _open_values(course, periods, table)
    for row, crossed in _cross_stages(course.part, course.spans, table, places, periods):
        worth[row], kept[row] = crossed[..., exits.start, :], np.einsum("gcsso->gcso", crossed)
    return worth, kept


def _open_values(course: Unscreened, periods: Ints, table: Floats) -> Floats:
    """Return an empty array (N, G, C, S, O), laid out in memory as `_cross_stages` yields it."""
    (_, groups, _, stages), kinds = course.preclinical.shape, table.shape[-1]
    columns = len(course.part.columns)
    if course.cells.stay.shape[1] > 1:
        return np.empty((len(periods), groups, columns, stages, kinds))
    return np.empty((len(periods), groups, stages, columns, kinds)).swapaxes(2, 3)


def _cross_stages(
    part: Part, spans: Spans, table: Floats, places: Ints, periods: Ints
) -> Iterator[tuple[int, Floats]]:
    """As `_sum_back`, for the value (G, C, S, S, O), from each state, of a diagnosis in each stage
    at the time of the one to come."""
    surfacing = np.einsum("tgcsd,tg->gcst", spans.flow, spans.lived, order="C")
    own, one_chain = as_slice(places[part.columns]), surfacing.shape[1] == 1

    def in_any_stage(_: int, periods: slice) -> Floats:
        # Columns that share a chain change places with the stages, so one product takes them all.
        worth = table[periods, :, own, part.stages].transpose(1, 2, 0, 3, 4)
        worth = worth.swapaxes(1, 3) if one_chain else worth
        return _weigh(surfacing[..., periods], worth.reshape(*worth.shape[:3], -1))

    for row, ahead in _sum_back(spans, in_any_stage, periods):
        crossed = ahead.reshape(*ahead.shape[:3], -1, table.shape[-1])
        yield row, crossed.swapaxes(1, 3) if one_chain else crossed


def _weigh(chances: Floats, worth: Floats) -> Floats:
    """Multiply `chances` (G, K, S, N) by `worth` (G, C, N, X), whose groups serve a whole batch."""
    weighed = split_batch(chances, len(chances) // len(worth), 0) @ worth
    return weighed.reshape(-1, *weighed.shape[2:])


def _sum_back(
    spans: Spans, payoff: Callable[[int, slice], Floats], periods: Ints
) -> Iterator[tuple[int, Floats]]:
    """Sum each span's `payoff` (G, C, S, X), given its number and periods, from the last span back.
    Yield the place of each of the increasing `periods`, and the sum at its start."""
    edges, last = spans.edges, len(spans.stay) - 1
    wanted = {spans.place[period]: row for row, period in enumerate(periods.tolist())}
    onward = spans.stay * spans.survive[..., None, None, None]
    ahead = payoff(last, slice(edges[last], None))
    for span in range(last, min(wanted) - 1, -1):
        if span < last:
            ahead = onward[span] @ ahead
            ahead += payoff(span, slice(edges[span], edges[span + 1]))
        if span in wanted:
            yield wanted[span], ahead


def value_kept_stage(
    model: DiseaseModel, cohort: EntryCohort, timeline: Timeline, table: Floats, places: Ints
) -> Floats:
    """Return `value_in_stage` at each detection, for all the columns and stages of a model."""
    kept = np.zeros((len(timeline.detections), len(cohort.age), *model.shape[1:], table.shape[-1]))
    for course in follow_parts(model, cohort, timeline, True):
        kept[:, :, course.part.columns, course.part.stages] = value_in_stage(course, table, places)
    return kept
