"""What lies ahead of a preclinical cancer without screening, summed backward in time."""

from collections.abc import Callable, Iterator

import numpy as np

from mced_cli.core.arrays import Floats, Ints, as_slice
from mced_cli.core.history.model import DiseaseModel
from mced_cli.core.screening.arm_results import Values
from mced_cli.core.screening.exact.periods import Part, Spans, split_batch
from mced_cli.core.screening.exact.unscreened import Unscreened, follow_parts
from mced_cli.core.screening.setup import EntryCohort
from mced_cli.core.screening.timeline import Timeline
from mced_cli.core.sharing import shared


@shared
def expect_diagnosis(spans: Spans, timeline: Timeline) -> Floats:
    """From each state at detection (Q, G, K, S): the chances of diagnosis in each of the D stages
    within follow-up, then after it, and last the expected time to diagnosis, with never as 0."""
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


def value_ahead(
    course: Unscreened, values: Values, places: Ints
) -> Iterator[tuple[int, Floats, Floats]]:
    """Yield the number of each detection, from the last, with two expected values (G, C, S, O) of
    a cancer in each state: that of its diagnosis to come, and that of one at the same time but in
    the present stage. `places` finds each of the model's columns among the `values`."""
    part, table, periods = course.part, values.of_detected, course.timeline.detections
    exits, forgone = part.own_exits, _value_diagnosis(course, table, places)
    if values.kept_stage is not None:
        for row, worth in forgone:
            yield row, worth, values.kept_stage[row][:, as_slice(part.columns), part.stages]
        return
    for row, crossed in _cross_stages(part, course.spans, table, places, periods):
        one_exit = exits.stop - exits.start == 1  # which makes the first a part of the second
        worth = crossed[..., exits.start, :] if one_exit else next(forgone)[1]
        yield row, worth, _keep_stage(crossed)


def value_in_stage(
    course: Unscreened, table: Floats, places: Ints, periods: Ints | None = None
) -> Floats:
    """Return the second of `value_ahead` (N, G, C, S, O), for the values in `table`: at each
    detection, or at the start of other `periods` (N,)."""
    spans = course.spans if periods is None else Spans(course.cells, periods)
    periods = course.timeline.detections if periods is None else periods
    sums = _cross_stages(course.part, spans, table, places, periods)
    return np.array([_keep_stage(crossed).copy() for _, crossed in sums][::-1])


def _value_diagnosis(
    course: Unscreened, table: Floats, places: Ints
) -> Iterator[tuple[int, Floats]]:
    spans, part = course.spans, course.part
    flow = np.einsum("tgcsd,tg->gcstd", spans.flow, spans.lived, order="C")
    in_table = as_slice(places[part.columns])

    def payoff(_: int, periods: slice) -> Floats:
        chances = flow[:, :, :, periods].reshape(*flow.shape[:3], -1)
        worth = table[periods, :, in_table, part.exits].transpose(1, 2, 0, 3, 4)
        return _weigh(chances, worth.reshape(*worth.shape[:2], chances.shape[-1], -1))

    yield from _sum_back(spans, payoff, course.timeline.detections)


def _keep_stage(crossed: Floats) -> Floats:
    return crossed.diagonal(axis1=2, axis2=3).swapaxes(2, 3)


def _cross_stages(
    part: Part, spans: Spans, table: Floats, places: Ints, periods: Ints
) -> Iterator[tuple[int, Floats]]:
    """As `_sum_back`, for the value (G, C, S, S, O), from each state, of a diagnosis in each stage
    at the time of the one to come."""
    surfacing = np.einsum("tgcsd,tg->gcst", spans.flow, spans.lived, order="C")
    in_table, one_chain = as_slice(places[part.columns]), surfacing.shape[1] == 1

    def in_any_stage(_: int, periods: slice) -> Floats:
        # Columns that share a chain change places with the stages, so one product takes them all.
        worth = table[periods, :, in_table, part.stages].transpose(1, 2, 0, 3, 4)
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
