"""Computes the runs in chunks. A worker resolves and fits its own, and returns only numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from mced_cli.columns import gather_batches
from mced_cli.core.arrays import Floats
from mced_cli.errors import ComputationError, InputError, MCEDError
from mced_cli.running.command import Findings, Point, list_batches, try_batch
from mced_cli.running.draws.planning import DrawPlan, Run, Variants
from mced_cli.running.draws.tables import DrawWarnings, ResultCells, add_intervals, map_cells
from mced_cli.running.memory import check_draws
from mced_cli.running.workers import Workers
from mced_cli.study.memo import Memo
from mced_cli.study.study import Modelled, fit_models

_RUNS_A_CHUNK = 20  # of one point, or half as many of each of several
_SECONDS_A_CELL = 3e-6  # of a run's tables, roughly
_MOST_POINTS, _MOST_CELLS = 6, 20_000_000  # that are drawn together


@dataclass(frozen=True, eq=False)
class _Runs:
    """Some runs of one point. Those that leave its model alone find its fit in the memo."""

    variants: Variants
    cells: ResultCells
    runs: Sequence[Run]
    held: object

    def select(self, span: slice) -> _Runs:
        return replace(self, runs=self.runs[span])


_Output = tuple[Floats, list[DrawWarnings]]


def draw_points(
    plans: Sequence[DrawPlan],
    points: Sequence[Point],
    memo: Memo,
    workers: Workers,
    blames: Sequence[Callable[[], AbstractContextManager[None]]],
) -> Iterator[Point]:
    """Yield each point with its intervals. `blames` add each point's labels to its errors.

    Up to six sweep points compute the same draws together, so each draw is fitted once. Memory
    holds the results of only those points.
    """
    work = []
    for number, (plan, point) in enumerate(zip(plans, points, strict=True)):
        with blames[number]():
            work.append(gather_runs(plan, point.findings))
    largest = max(point.cells.size * len(point.runs) for point in work)
    width = min(max(_MOST_CELLS // (largest + 1), 1), _MOST_POINTS)
    groups = [range(len(work))[first : first + width] for first in range(0, len(work), width)]
    size = _RUNS_A_CHUNK if len(groups[0]) == 1 else _RUNS_A_CHUNK // 2
    spans = [slice(n, n + size) for n in range(0, max(len(point.runs) for point in work), size)]
    chunks = [[work[number].select(span) for number in group] for group in groups for span in spans]
    # Large runs go to the workers at once, without waiting for one chunk to be timed.
    seconds = _SECONDS_A_CELL * work[0].cells.size * size * len(groups[0])
    label, pace = f"Draws, {size} at a time", seconds if seconds > 0.5 else None
    outputs = workers.map(partial(_compute_chunk, memo), chunks, label, seconds_each=pace)
    for group in groups:
        results = {n: np.empty((len(work[n].runs), work[n].cells.size)) for n in group}
        warned: dict[int, list[DrawWarnings]] = {number: [] for number in group}
        for span in spans:
            for number, output in zip(group, next(outputs), strict=True):
                if isinstance(output, MCEDError):
                    with blames[number]():
                        raise output
                results[number][span] = output[0]
                warned[number] += output[1]
        for number in group:
            point, cells = points[number], work[number].cells
            with blames[number]():
                findings = add_intervals(
                    plans[number], point.findings, cells, results.pop(number), warned[number]
                )
            yield Point(point.labels, findings)


def gather_runs(plan: DrawPlan, found: Findings) -> _Runs:
    """Return the runs of a point that has these findings, or refuse too many to hold."""
    drawn = {name: table for name, table in found.tables.items() if name not in found.undrawn}
    cells = map_cells(drawn, plan.variants.analysis.tables)
    check_draws(cells.size, len(plan.runs))
    return _Runs(plan.variants, cells, plan.runs, found.held)


def _compute_chunk(memo: Memo, points: Sequence[_Runs]) -> list[_Output | MCEDError]:
    """Return the output of each point, or its error."""
    try:
        return list(_compute_runs(memo.fork(), points))
    except MCEDError as error:
        if len(points) == 1:
            return [error]
    return [_compute_chunk(memo, [point])[0] for point in points]


def _compute_runs(memo: Memo, points: Sequence[_Runs]) -> Iterator[_Output]:
    analysis = points[0].variants.analysis
    runs = [(point, run) for point in points for run in point.runs]
    studies = [point.variants.resolve(run, memo, point.held) for point, run in runs]
    fit_models(studies)
    found: dict[int, Findings] = {}
    for batch in list_batches(analysis, studies):
        found |= try_batch(analysis, batch)
        found |= {n: _compute_alone(*runs[n], studies[n]) for n in batch if n not in found}
    finished = ((study, found.pop(number)) for number, study in enumerate(studies))
    for point in points:
        yield _flatten(point.cells, list(islice(finished, len(point.runs))))


def _compute_alone(point: _Runs, run: Run, study: Modelled[Any]) -> Findings:
    try:
        return point.variants.analysis.compute(study, Workers.serial())
    except InputError as error:
        raise point.variants.blame(run, error) from None
    except ComputationError as error:
        raise ComputationError(f"In {point.variants.describe(run)}: {error}") from None


def _flatten(cells: ResultCells, runs: Sequence[tuple[Modelled[Any], Findings]]) -> _Output:
    results, warned = np.empty((len(runs), cells.size)), {}
    for rows, tables in gather_batches([findings.tables for _, findings in runs]):
        results[rows], moved = cells.flatten(tables, len(rows))
        for row in rows:
            study, findings = runs[row]
            warnings = tuple(note for note in findings.notes if note.kind == "warning")
            warned[row] = DrawWarnings(warnings, tuple(moved), study.model.converged)
    return results, [warned[row] for row in range(len(runs))]
