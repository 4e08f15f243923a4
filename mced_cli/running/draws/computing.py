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
from mced_cli.running.command import Findings, Point
from mced_cli.running.draws.cells import ResultCells, map_cells
from mced_cli.running.draws.remarks import DrawWarnings
from mced_cli.running.draws.runs import DrawPlan, Run, Variants
from mced_cli.running.draws.tables import add_intervals
from mced_cli.running.memory import check_draws
from mced_cli.running.workers import Workers
from mced_cli.study.study import Modelled, fit_models
from mced_cli.tables.store import TableStore

_LOT = 20  # runs of a point in one piece of work, or half as many of each of several points
_BYTES_A_SECOND = 2e9
_BAND_POINTS, _BAND_CELLS = 6, 20_000_000  # the most points, and numbers, that are drawn together


@dataclass(frozen=True, eq=False)
class _Runs:
    """Some runs of one point. Those that leave its model alone find its fit in the store."""

    variants: Variants
    cells: ResultCells
    runs: Sequence[Run]
    held: object

    def select(self, lot: slice) -> _Runs:
        return replace(self, runs=self.runs[lot])


_Output = tuple[Floats, list[DrawWarnings]]


def draw_points(
    plans: Sequence[DrawPlan],
    points: Sequence[Point],
    store: TableStore,
    workers: Workers,
    blame: Callable[[int], AbstractContextManager[None]],
) -> Iterator[Point]:
    """Yield each point with its intervals. `blame` places an error at the point of that number.

    A band of neighbouring points takes each lot of draws together, and so shares what is equal
    in them, such as the fit of a draw. Memory holds the results of only one band.
    """
    work = []
    for number, (plan, point) in enumerate(zip(plans, points, strict=True)):
        with blame(number):
            work.append(_gather_runs(plan, point))
    largest = max(own.cells.size * len(own.runs) for own in work)
    width = min(max(_BAND_CELLS // (largest + 1), 1), _BAND_POINTS)
    bands = [range(len(work))[first : first + width] for first in range(0, len(work), width)]
    size = _LOT if len(bands[0]) == 1 else _LOT // 2
    lots = [slice(n, n + size) for n in range(0, max(len(own.runs) for own in work), size)]
    chunks = [[work[number].select(lot) for number in band] for band in bands for lot in lots]
    compute, pace = partial(_compute_chunk, store), _guess_pace(plans[0], size * len(bands[0]))
    outputs = workers.map(compute, chunks, f"Draws, in lots of {size}", seconds_each=pace)
    for band in bands:
        results = {n: np.empty((len(work[n].runs), work[n].cells.size)) for n in band}
        troubles: dict[int, list[DrawWarnings]] = {number: [] for number in band}
        for lot in lots:
            for number, output in zip(band, next(outputs), strict=True):
                if isinstance(output, MCEDError):
                    with blame(number):
                        raise output
                results[number][lot] = output[0]
                troubles[number] += output[1]
        for number in band:
            point, drawn = (
                points[number],
                (work[number].cells, results.pop(number), troubles[number]),
            )
            with blame(number):
                findings = add_intervals(plans[number], point.findings, *drawn)
            yield Point(point.labels, findings)


def _guess_pace(plan: DrawPlan, runs: int) -> float | None:
    """Return the seconds that large `runs` take, so that workers need not wait for one lot to be
    timed. Small ones spend their time elsewhere than in passing over their arrays."""
    footprint = plan.variants.analysis.measure(plan.task)
    seconds = runs * footprint.work / _BYTES_A_SECOND if footprint else 0.0
    return seconds if seconds > 1 else None


def _gather_runs(plan: DrawPlan, point: Point) -> _Runs:
    found = point.findings
    drawn = {name: table for name, table in found.tables.items() if name not in found.undrawn}
    cells = map_cells(drawn, plan.variants.analysis.tables)
    check_draws(cells.size, len(plan.runs))
    return _Runs(plan.variants, cells, plan.runs, found.held)


def _compute_chunk(store: TableStore, band: Sequence[_Runs]) -> list[_Output | MCEDError]:
    """Return the output of each point, or its error."""
    try:
        return list(_compute_runs(store.fork(), band))
    except MCEDError as error:
        if len(band) == 1:
            return [error]
    return [_compute_chunk(store, [own])[0] for own in band]


def _compute_runs(store: TableStore, band: Sequence[_Runs]) -> Iterator[_Output]:
    analysis, runs = band[0].variants.analysis, [(own, run) for own in band for run in own.runs]
    studies = [own.variants.resolve(run, store) for own, run in runs]
    fit_models(studies)
    found: dict[int, Findings] = {}
    for family in analysis.find_families(studies):
        found |= analysis.try_family({number: studies[number] for number in family}, drawn=True)
        found |= {n: _compute_alone(*runs[n], studies[n]) for n in family if n not in found}
    numbers = iter(range(len(runs)))
    for own in band:
        yield _flatten(
            own.cells, [(studies[n], found.pop(n)) for n in islice(numbers, len(own.runs))]
        )


def _compute_alone(own: _Runs, run: Run, study: Modelled[Any]) -> Findings:
    try:
        return own.variants.analysis.compute_draw(study, Workers.serial(), own.held)
    except InputError as error:
        raise own.variants.blame(run, error) from None
    except ComputationError as error:
        raise ComputationError(f"In {own.variants.describe(run)}: {error}") from None


def _flatten(cells: ResultCells, runs: Sequence[tuple[Modelled[Any], Findings]]) -> _Output:
    results, troubles = np.empty((len(runs), cells.size)), {}
    for rows, tables in gather_batches([findings.tables for _, findings in runs]):
        results[rows], moved = cells.flatten(tables, len(rows))
        for row in rows:
            study, findings = runs[row]
            warnings = tuple(note for note in findings.notes if note.kind == "warning")
            troubles[row] = DrawWarnings(warnings, tuple(moved), study.model.converged)
    return results, [troubles[row] for row in range(len(runs))]
