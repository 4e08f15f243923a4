"""`mced simulate`: what a screening programme does, by drawing people.

In the individual records that it can export, times are years since entry.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mced_cli.columns import PER_100K, Columns, ResultTable
from mced_cli.commands.screening.run import ScreeningAnalysis
from mced_cli.commands.screening.schema import ScreeningScenario
from mced_cli.commands.screening.tables import TABLES, ScreeningStudy, report_simulated
from mced_cli.core.arrays import Bools, Floats, Ints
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
from mced_cli.core.screening.microsimulation.histories import Screens
from mced_cli.core.screening.timeline import Timeline
from mced_cli.errors import PredicateError
from mced_cli.notes import Note, warning
from mced_cli.result import Stream
from mced_cli.running.command import Findings
from mced_cli.running.workers import Workers
from mced_cli.study.memo import Memo
from mced_cli.text import list_names

_SECONDS_A_PERSON = 6e-8
_PREVIEW_PEOPLE = 1000
_FEW_CASES = 30
_BLOCK_ROWS = 100_000
Records = dict[str, NDArray[Any]]

_ROUTES = np.array([None, "clinical", "screen"], dtype=object)
_EVENTS = np.array(["negative", "censored", "clinical", "screen_detected"], dtype=object)

_EXPORTS = {
    "histories": ResultTable(
        "Each person, with a row for each cancer that starts before follow-up ends.",
        ("id", "group", "sex", "race", "site", "kind"),
        ("age", "death_time", "prevalent", "onset_time", "surfacing_time", "surfacing_stage"),
        csv_only=True,
        drawn=False,
    ),
    "screening_histories": ResultTable(
        "Each person's tests in the screened arm, up to a first cancer, as sojourn reads them.",
        ("id", "time"),
        ("event",),
        csv_only=True,
        drawn=False,
    ),
}


class Simulate(ScreeningAnalysis):
    """The microsimulation."""

    is_exact = False
    tables = TABLES | _EXPORTS
    fewest_subsamples = FEWEST_SUBSAMPLES

    def resolve(self, scenario: ScreeningScenario, memo: Memo) -> ScreeningStudy:
        study = super().resolve(scenario, memo)
        if scenario.export and study.control and study.control.window != study.screened.window:
            raise PredicateError(
                "has one history for both arms, but their tests have different windows, and so "
                "different histories. Export each test against no comparator.",
                key="export",
            )
        return study

    def preview(self, task: ScreeningStudy) -> Findings:
        cohort = task.scenario.cohort.model_copy(update={"size": _PREVIEW_PEOPLE})
        few = replace(task, scenario=task.scenario.model_copy(update={"cohort": cohort}))
        return self.compute(few, Workers.serial())

    def compute(self, task: ScreeningStudy, workers: Workers) -> Findings:
        plan = plan_simulation(*task.set_up())
        size = task.scenario.cohort.size
        subsamples = count_subsamples(plan, size)
        chunks = cut_chunks(size, subsamples)
        pace = _SECONDS_A_PERSON * size / len(chunks)
        control = plan_simulation(*task.comparator.set_up()) if task.comparator else None
        simulate = partial(_sum_chunk, task, plan, control)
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
        notes = [*findings.notes, *noise]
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


def _sum_chunk(
    task: ScreeningStudy, plan: SimulationPlan, control: SimulationPlan | None, chunk: Chunk
) -> tuple[ArmResults, Counter[str], dict[str, Columns]]:
    """Return a chunk's sums, and for each export its number of rows and one row of its types.

    A `control` plan draws the people again, to give the control arm its own values. They are the
    same people, unless its test has another window.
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
    people = len(trace.people.group)
    extra_rows = len(trace.cancers.site) // people if name == "histories" else len(plan.offered)
    step = max(1, _BLOCK_ROWS // (1 + extra_rows))
    for start in range(0, people, step):
        some = trace.select(slice(start, start + step))
        if name == "histories":
            records = _list_histories(task, plan, some)
        else:
            records = _list_screening_histories(some, plan.timeline)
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


def _list_histories(task: ScreeningStudy, plan: SimulationPlan, trace: ChunkHistories) -> Records:
    """Return a row for each cancer, and one for each person without any. Ids start at 0."""
    people, cancers, timeline = trace.people, trace.cancers, plan.timeline
    disease, entrants, stages = plan.setup.model, task.entrants, task.model.stages
    owner = cancers.owners(np.arange(len(cancers.site)))
    spared = np.setdiff1d(np.arange(len(people.group)), owner)
    person = np.append(owner, spared)
    group, onset = people.group[person], cancers.reached[0]
    stage_names = np.array([*stages, None], dtype=object)
    subtypes = np.array([name for names in disease.subtypes for name in names], dtype=object)
    first_stage = disease.onset_stages[cancers.column]
    stratum = np.array(entrants.strata, dtype=object)[entrants.cohort.stratum[group]]

    of_cancer: Records = {
        "site": np.array(task.model.sites, dtype=object)[cancers.site],
        **({"kind": subtypes[cancers.column]} if disease.has_subtypes else {}),
        "prevalent": (onset == 0).astype(object),
        "onset_time": np.where(onset > 0, onset, np.nan),
        **{
            f"stage_{name}_time": _blank_infinite(np.where(first_stage, np.inf, cancers.reached[n]))
            for n, name in enumerate(stages)
            if n and n not in disease.onset_stages
        },
        "surfacing_time": _blank_infinite(cancers.surfaces),
        "surfacing_stage": stage_names[np.where(np.isinf(cancers.surfaces), -1, cancers.stage)],
    }
    for arm, screens in (("control", trace.control), ("screened", trace.screened)):
        route, time, stage = _diagnose(trace, screens, timeline.schedule.end)
        of_cancer[f"{arm}_route"] = _ROUTES[route]
        of_cancer[f"{arm}_time"] = np.where(route > 0, time, np.nan)
        of_cancer[f"{arm}_stage"] = stage_names[np.where(route > 0, stage, -1)]
    records: Records = {
        "id": person,
        **dict(zip(entrants.by, stratum.T, strict=True)),
        "age": entrants.cohort.age[group],
        "death_time": _blank_infinite(people.death[person]),
        **{
            name: np.append(cells, np.full(len(spared), None if cells.dtype == object else np.nan))
            for name, cells in of_cancer.items()
        },
    }
    if (screens := trace.screened) is not None:
        records["tests"] = screens.tested.sum(axis=0)[person]
        first_positive = np.append(timeline.screens, np.nan)[screens.first_positive]
        records["first_positive_time"] = first_positive[person]
    if task.screened.specificity is None:  # a first positive may be a false one
        records["first_positive_time"] = np.full(len(person), np.nan)
    order = person.argsort(kind="stable")
    return {name: cells[order] for name, cells in records.items()}


def _list_screening_histories(trace: ChunkHistories, timeline: Timeline) -> Records:
    """Return the screened arm's events. A false positive counts as negative, and a cancer found by
    a test is dated at that test. Ids start at 0."""
    people, cancers, screens = trace.people, trace.cancers, trace.screened
    if screens is None:
        raise ValueError("The screened arm has no programme.")
    end = np.minimum(people.death, timeline.schedule.end)
    owner = cancers.owners(np.arange(len(cancers.site)))
    flagged_at = np.append(timeline.screens, np.inf)[screens.flagged]
    clinical, detected = np.full((2, len(end)), np.inf)
    np.minimum.at(clinical, owner, cancers.surfaces)
    np.minimum.at(detected, owner, flagged_at)
    endings = np.array([end, clinical, detected])

    last = endings.min(axis=0)
    screen, tested = np.nonzero(screens.tested & (timeline.screens[:, None] < last))
    person = np.append(tested, np.arange(len(end)))
    time = np.append(timeline.screens[screen], last)
    event = np.append(np.zeros(len(tested), dtype=np.intp), 1 + endings.argmin(axis=0))
    order = person.argsort(kind="stable")
    return {"id": person[order], "time": time[order], "event": _EVENTS[event[order]]}


def _diagnose(
    trace: ChunkHistories, screens: Screens | None, end: float
) -> tuple[Ints, Floats, Ints]:
    """Return each cancer's route (an index of `_ROUTES`), time and stage of diagnosis in an arm."""
    cancers = trace.cancers
    time, stage = cancers.surfaces.copy(), cancers.stage.copy()
    route = (time < np.minimum(cancers.of_owner(trace.people.death), end)).astype(np.intp)
    if screens is not None:
        found = screens.detected
        route[found], time[found], stage[found] = 2, screens.time, screens.stage
    return route, time, stage


def _blank_infinite(times: Floats) -> Floats:
    return np.where(np.isinf(times), np.nan, times)


ANALYSIS = Simulate()
