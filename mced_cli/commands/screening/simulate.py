"""`mced simulate`: what a screening programme does, by drawing people."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mced_cli.columns import PER_100K, Columns
from mced_cli.commands.screening import histories
from mced_cli.commands.screening.histories import Records
from mced_cli.commands.screening.run import ScreeningAnalysis
from mced_cli.commands.screening.tables import TABLES, ScreeningStudy, report_simulated
from mced_cli.core.arrays import Bools, Ints
from mced_cli.core.screening.arm_results import ArmResults
from mced_cli.core.screening.microsimulation import (
    FEWEST_SUBSAMPLES,
    Chunk,
    ChunkHistories,
    SimulationPlan,
    count_subsamples,
    cut_chunks,
    gather_chunks,
    plan_simulation,
    simulate_chunk,
)
from mced_cli.notes import Note, assumption, warning
from mced_cli.result import Stream
from mced_cli.running.command import Findings
from mced_cli.running.workers import Workers
from mced_cli.text import list_names

_SECONDS_A_PERSON = 6e-8
_FEW_CASES = 30
_BLOCK_ROWS = 100_000
_ERRORS = assumption(
    "monte_carlo",
    "Standard errors are of the Monte Carlo sampling alone, and leave out all uncertainty in the "
    "inputs. mced project gives the same results without that noise.",
)


class Simulate(ScreeningAnalysis):
    """The microsimulation."""

    tables = TABLES | histories.TABLES
    fewest_subsamples = FEWEST_SUBSAMPLES

    def compute(self, task: ScreeningStudy, workers: Workers) -> Findings:
        plan = plan_simulation(*task.set_up())
        size = task.scenario.cohort.size
        subsamples = count_subsamples(plan, size)
        chunks = cut_chunks(size, subsamples)
        pace = _SECONDS_A_PERSON * size / len(chunks)
        comparator = task.value_comparator()
        control = replace(plan, values=comparator) if comparator else None
        simulate = partial(_sum, task, plan, control)
        outputs = workers.map(simulate, chunks, "Simulating", seconds_each=pace)
        rows: Counter[str] = Counter()
        samples: dict[str, Columns] = {}

        def take_sums() -> Iterator[tuple[Ints, ArmResults]]:
            for chunk, (sums, counted, sampled) in zip(chunks, outputs, strict=True):
                rows.update(counted)
                samples.update(sampled)
                yield chunk.subsamples, sums

        findings = report_simulated(task, gather_chunks(take_sums(), subsamples))
        noise = _warn_of_noise(findings.tables["stage_shift"], size, task.model.unstaged)
        notes = [*findings.notes, *noise, _ERRORS]
        streams = {name: Stream(rows[name], partial(_stream, task, name)) for name in rows}
        return replace(
            findings, tables={**findings.tables, **samples}, notes=notes, streams=streams
        )


def _stream(task: ScreeningStudy, name: str) -> Iterator[Columns]:
    """Draw the same people again, from each chunk's own seed, and number them from 1."""
    plan = plan_simulation(*task.set_up())
    size, first_id = task.scenario.cohort.size, 1
    for chunk in cut_chunks(size, count_subsamples(plan, size)):
        yield from _list_records(task, plan, _draw(task, plan, chunk)[1], name, first_id)
        first_id += int(chunk.sizes.sum())


def _draw(
    task: ScreeningStudy, plan: SimulationPlan, chunk: Chunk
) -> tuple[ArmResults, ChunkHistories]:
    seed = np.random.SeedSequence(task.scenario.seed, spawn_key=(chunk.index,))
    everyone = bool(task.scenario.export)
    return simulate_chunk(plan, chunk.sizes, np.random.default_rng(seed), everyone)


def _sum(
    task: ScreeningStudy, plan: SimulationPlan, control: SimulationPlan | None, chunk: Chunk
) -> tuple[ArmResults, Counter[str], dict[str, Columns]]:
    """Return a chunk's sums, and for each export its number of rows and one row of its types.

    A `control` plan draws the same people again, to give the control arm its own values.
    """
    sums, trace = _draw(task, plan, chunk)
    if control is not None:
        sums = replace(sums, control=_draw(task, control, chunk)[0].control)
    rows: Counter[str] = Counter()
    samples: dict[str, Columns] = {}
    for name in dict.fromkeys(task.scenario.export):
        for records in _list_records(task, plan, trace, name):
            rows[name] += len(records["id"])
            samples[name] = {key: _blank(cells) for key, cells in records.items()}
    return sums, rows, samples


def _blank(cells: NDArray[Any]) -> NDArray[Any]:
    return np.full(1, None if cells.dtype == object else 0, cells.dtype)


def _list_records(
    task: ScreeningStudy, plan: SimulationPlan, trace: ChunkHistories, name: str, first_id: int = 0
) -> Iterator[Records]:
    """Yield one export of a chunk, in blocks of a bounded number of rows."""
    people, model = len(trace.people.group), task.model
    own = len(trace.cancers.site) // people if name == "histories" else len(plan.offered)
    step = max(1, _BLOCK_ROWS // (1 + own))
    for start in range(0, people, step):
        some = trace.select(slice(start, start + step))
        if name == "histories":
            labels = task.entrants, model.sites, model.stages
            records = histories.list_histories(some, plan.timeline, plan.setup.model, *labels)
            if task.screened.specificity is None:  # a first positive may be a false one
                records["first_positive_time"] = np.full(len(records["id"]), np.nan)
        else:
            records = histories.list_screening_histories(some, plan.timeline)
        yield records | {"id": records["id"] + start + first_id}


def _warn_of_noise(stage_shift: Columns, size: int, unstaged: Bools) -> list[Note]:
    cases = np.asarray(stage_shift["control_per_100k"], dtype=float) * size / PER_100K
    sparse = np.asarray(stage_shift["site"])[(cases < _FEW_CASES) & ~np.append(unstaged, False)]
    if not len(sparse):
        return []
    return [
        warning(
            "few_simulated_cases",
            f"The control arm has fewer than {_FEW_CASES} advanced diagnoses of "
            f"{list_names(sparse)}, so those standard errors are rough. Raise cohort.size, or use "
            "mced project.",
        )
    ]


ANALYSIS = Simulate()
