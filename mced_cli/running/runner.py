"""Runs any analysis: `plan_document` checks every input, and `execute` computes the result."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mced_cli.columns import ResultTable
from mced_cli.errors import ComputationError, InputError
from mced_cli.notes import Note, assumption, caveat, list_texts, warning
from mced_cli.result import Provenance, Result, View
from mced_cli.running.checkpoints import Checkpoints
from mced_cli.running.command import Analysis, Computed, Findings, Point, list_batches, try_batch
from mced_cli.running.memory import check_results
from mced_cli.running.provenance import identify_run, record_provenance, to_plain
from mced_cli.running.stacking import gather_notes, stack_streams, stack_tables
from mced_cli.running.sweep import Position, Sweep, describe_labels
from mced_cli.running.workers import Workers
from mced_cli.scenarios.base import Scenario
from mced_cli.scenarios.loader import Document
from mced_cli.scenarios.validation import validate
from mced_cli.study.memo import Memo

if TYPE_CHECKING:
    from mced_cli.running.draws.planning import DrawPlan


@dataclass(frozen=True)
class Plan:
    """A run whose inputs have all been read and checked. It has a task for each sweep point.

    With an `uncertainty` block, it has the `draws` of each point too. `remarks` are the notes on
    those, and on its inputs as a whole.
    """

    view: View
    analysis: Analysis[Any, Any]
    sweep: Sweep[Any]
    scenario: Scenario
    tasks: Sequence[Any]
    memo: Memo
    provenance: Provenance
    draws: Sequence[DrawPlan] = ()
    remarks: Sequence[Note] = ()

    @property
    def command(self) -> str:
        """The subcommand's name."""
        return self.view.name

    @property
    def tables(self) -> Mapping[str, ResultTable]:
        """Return every table that the run may write."""
        if not self.draws:
            return self.analysis.tables
        from mced_cli.running.draws.tables import TABLES

        return {**self.analysis.tables, **TABLES}

    @property
    def notes(self) -> list[Note]:
        """The warnings and assumptions that are known before anything is computed."""
        readings = self.memo.readings
        return [
            *(assumption("not_inherited", text) for text in self.sweep.document.remarks),
            *(warning("not_swept", text) for text in self.sweep.warnings),
            *(warning(f"{each.kind}_table", text) for each in readings for text in each.warnings),
            *self.remarks,
        ]


def plan_document(
    document: Document,
    analysis: Analysis[Any, Any],
    view: View,
    memo: Memo | None = None,
    thorough: bool = False,
) -> Plan:
    """Validate every point of a scenario and read its tables, computing nothing slow."""
    specs = [s for s in analysis.tables.values() if not s.only_with or s.only_with in document.data]
    columns = {name for spec in specs for name in spec.columns}
    sweep = Sweep(document, analysis.schema, columns)
    memo = memo or Memo()
    memo.held |= document.held
    tasks: list[Any] = []
    uncertain: list[DrawPlan] = []
    for position in sweep:
        try:
            scenario = sweep.make_scenario(position)
            if not analysis.draws_itself and (block := getattr(scenario, "uncertainty", None)):
                from mced_cli.running.draws.planning import plan_draws
                from mced_cli.running.draws.tables import TABLES

                sweep.check_names({name for spec in TABLES.values() for name in spec.columns})
                uncertain.append(plan_draws(analysis, scenario, block, sweep, memo, thorough))
                tasks.append(uncertain[-1].task)
            else:
                tasks.append(analysis.resolve(scenario, memo))
        except InputError as error:
            if not tasks and _fails_unswept(analysis, sweep, memo, error):
                raise document.locate(error) from None
            raise sweep.locate(error, position) from None
    scenario, remarks = _validate_unswept(sweep), [n for point in uncertain for n in point.notes]
    points = (task.scenario for task in tasks) if scenario.models_cancers else [scenario]
    if scenario.caveat and any(point.keeps_caveat for point in points):
        remarks.append(caveat("scenario", " ".join(scenario.caveat.split())))
    if scenario.models_cancers:
        from mced_cli.study.caveats import review_calibration, state_borrowed, state_untried

        scenario = _fill_in(scenario, tasks)
        drawn = {key: file for point in uncertain for key, file in point.files.items()}
        remarks += review_calibration([t.scenario for t in tasks], drawn, document.bases, memo)
        remarks += [*state_borrowed(tasks, memo), *state_untried(t.scenario for t in tasks)]
    if not any(point.varies for point in uncertain):
        uncertain = []
    with _blame(sweep):
        analysis.check_axes(tasks, sweep.axes)
    provenance = record_provenance(document, memo, scenario.seed)
    return Plan(view, analysis, sweep, scenario, tasks, memo, provenance, uncertain, remarks)


def _fill_in(scenario: Scenario, tasks: Sequence[Any]) -> Scenario:
    """Give the scenario each block as it is really used, where that is the same at every point."""
    first, *others = (vars(task.scenario) for task in tasks)
    agreed = {k: v for k, v in first.items() if all(o[k] is v or o[k] == v for o in others)}
    return scenario.model_copy(update=agreed)


def _fails_unswept(
    analysis: Analysis[Any, Any], sweep: Sweep[Any], memo: Memo, error: InputError
) -> bool:
    """Say whether a fault is the whole scenario's, and not that of one point of its sweep."""
    if (error.key or "").startswith(("sweep.", "uncertainty.draws")):
        return True
    try:
        if sweep.axes:
            analysis.resolve(validate(sweep.schema, sweep.base), memo)
    except InputError as unswept:
        return (unswept.key, unswept.args) == (error.key, error.args)
    return False


def _validate_unswept(sweep: Sweep[Scenario]) -> Scenario:
    """Return the scenario without its sweep, or its first point if it needs the sweep's keys."""
    try:
        return validate(sweep.schema, sweep.base)
    except InputError:
        return sweep.make_scenario(next(iter(sweep)))


@contextmanager
def keep_checkpoints(plan: Plan) -> Iterator[Checkpoints]:
    """Yield the run's checkpoints, and remove them if the block ends without an error."""
    identify = partial(identify_run, plan.command, plan.sweep.document, plan.provenance)
    checkpoints = Checkpoints(identify)
    finished = False
    try:
        yield checkpoints
        finished = True
    finally:
        checkpoints.close(finished)


def execute(plan: Plan, workers: Workers) -> Result:
    """Compute every point of a plan, and gather them into a result."""
    if plan.scenario.models_cancers:
        from mced_cli.study.study import fit_models

        with _blame(plan.sweep):
            fit_models(plan.tasks, workers.map)
    points = _compute_points(plan, workers)
    if plan.draws:
        from mced_cli.running.draws.computing import draw_points

        blames = [partial(_blame, plan.sweep, position) for position in plan.sweep]
        points = list(draw_points(plan.draws, points, plan.memo, workers, blames))
    with _blame(plan.sweep):
        return _assemble(plan, points)


def _compute_points(plan: Plan, workers: Workers) -> list[Point]:
    analysis, sweep, positions = plan.analysis, plan.sweep, list(plan.sweep)
    batches = list_batches(analysis, plan.tasks)
    label = "Sweep points" if sweep.axes else "Computing"
    label += ", in batches" if len(batches) < len(positions) else ""
    outputs = workers.map_nested(partial(_compute_batch, analysis), batches, label)
    found: dict[int, Findings] = {}
    for batch in batches:
        with _blame(sweep, positions[min(batch)]):
            found |= next(outputs)
        for place in sorted(batch.keys() - found.keys()):
            with _blame(sweep, positions[place]):
                found[place] = analysis.compute(batch[place], Workers.serial())
        if batch is batches[0]:
            _check_size(plan, min(batch), found[min(batch)])
    return [Point(sweep.label(position), found[n]) for n, position in enumerate(positions)]


def check_result_size(plan: Plan) -> None:
    """Refuse a sweep or draws that `execute` would find too large, from a preview of one point."""
    if len(plan.tasks) == 1 and not plan.draws:
        return
    with _blame(plan.sweep, next(iter(plan.sweep))):
        first = plan.analysis.preview(plan.tasks[0])
    if first is not None:
        _check_size(plan, 0, first)


def _check_size(plan: Plan, place: int, first: Findings) -> None:
    """Refuse, from the first point computed, a sweep or draws whose results could not be held."""
    with _blame(plan.sweep):
        check_results(first.tables, len(plan.sweep))
        if plan.draws:
            from mced_cli.running.draws.computing import gather_runs

            gather_runs(plan.draws[place], first)


def _compute_batch(
    analysis: Analysis[Any, Any], batch: Mapping[int, Any], workers: Workers
) -> dict[int, Findings]:
    if len(batch) > 1:
        return try_batch(analysis, batch)
    return {place: analysis.compute(task, workers) for place, task in batch.items()}


@contextmanager
def _blame(sweep: Sweep[Any], position: Position | None = None) -> Iterator[None]:
    """Add to an error the place in the scenario, and the point of the sweep, that it came from."""
    try:
        yield
    except InputError as error:
        if position is None:
            raise sweep.document.locate(error) from None
        raise sweep.locate(error, position) from None
    except ComputationError as error:
        if not position:
            raise
        where = describe_labels(sweep.label(position))
        raise ComputationError(f"{error}\nThis is at the sweep's point {where}.") from None


def _assemble(plan: Plan, points: Sequence[Point]) -> Result:
    sweep, specs, tasks = plan.sweep, plan.tables, plan.tasks
    tables = stack_tables(points, specs, sweep.check_names)
    streams = stack_streams(points)
    tables |= {name: tables[name].iloc[:0] for name in streams}
    drawn = [point.inputs for point in plan.draws]
    computed = Computed(sweep.axes, tasks, points, tables, drawn, plan.remarks, plan.memo)
    conclusion = plan.analysis.conclude(computed)
    tables |= conclusion.tables
    failed = (
        (p.labels, [warning("failure", text)]) for p in points if (text := p.findings.failure)
    )
    failures = gather_notes(failed, sweep.axes)
    said = {note.text for point in points for note in point.findings.notes}
    notes = [
        *failures[1:],
        *(note for note in plan.notes if note.text not in said),
        *gather_notes(((p.labels, p.findings.notes) for p in points), sweep.axes),
        *conclusion.notes,
    ]
    for table in tables.keys() - streams.keys():
        free = {new: old for new, old in sweep.renamed.items() if old not in tables[table]}
        if free:
            tables[table] = tables[table].rename(columns=free)
    caveats = {note.code: note.text for note in reversed(notes) if note.kind == "caveat"}
    further = [text for text in list_texts(notes, "caveat") if text not in caveats.values()]
    name = sweep.document.name
    return Result(
        command=plan.command,
        title=plan.scenario.title or (Path(name).stem if name else f"mced {plan.command}"),
        tables=tables,
        axes=tuple(sweep.renamed.get(axis.name, axis.name) for axis in sweep.axes),
        warnings=list_texts(notes, "warning"),
        assumptions=(*further, *list_texts(notes, "assumption")),
        caveats=caveats,
        scenario=_describe_scenario(plan),
        provenance=plan.provenance,
        documents=dict(conclusion.documents),
        failure=failures[0].text if failures else None,
        descriptions={name: specs[name].description for name in tables if name in specs},
        csv_only=tuple(name for name in tables if name in specs and specs[name].csv_only),
        streams=streams,
        view=plan.view,
        evidence=conclusion.evidence,
    )


def _describe_scenario(plan: Plan) -> dict[str, Any]:
    described: dict[str, Any] = to_plain(plan.scenario)
    del described["sweep"], described["extends"]
    sweep = to_plain(plan.sweep.document.data.get("sweep"))
    return described | {"command": plan.command, "sweep": sweep}
