"""What a subcommand gives the runner, which adds sweeps, workers and provenance to it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from mced_cli.errors import MCEDError

if TYPE_CHECKING:
    import pandas as pd

    from mced_cli.columns import Columns, ResultTable
    from mced_cli.core.arrays import Floats
    from mced_cli.notes import Note
    from mced_cli.result import EvidenceBase, Stream
    from mced_cli.running.sweep import Axis
    from mced_cli.running.workers import Workers
    from mced_cli.scenarios.base import Scenario
    from mced_cli.study.memo import Memo

    DrawnTables = Mapping[str, Mapping[str, Floats]]
    """By table and column, each estimate in every draw: (draws, the point result's rows)."""

ScenarioT = TypeVar("ScenarioT", bound="Scenario")
TaskT = TypeVar("TaskT")


@dataclass(frozen=True)
class Findings:
    """The result of one point of a sweep.

    `extra` is for the analysis's own `conclude`. A `failure` says why the result, though
    written, cannot be trusted: the exit status is then 1. With `uncertainty`, each draw's task gets
    what is `held` at this point's value, and need not give the `undrawn` tables.

    `streams` are tables that are made on demand. `tables` has one blank row of each, to show its
    columns and their types.
    """

    tables: Mapping[str, Columns]
    notes: Sequence[Note] = ()
    extra: Any = None
    failure: str | None = None
    held: Any = None
    undrawn: tuple[str, ...] = ()
    streams: Mapping[str, Stream] = field(default_factory=dict)


@dataclass(frozen=True)
class Point:
    """One point of a sweep: its value or label on each axis, and what was found there."""

    labels: Mapping[str, Any]
    findings: Findings


@dataclass(frozen=True)
class Computed(Generic[TaskT]):
    """A whole sweep: its `axes`, the task and findings of each point, and their stacked tables.

    With draws, `drawn` has for each point the columns of its draws that each uncertain input fills.
    `remarks` are the notes on the run's inputs as a whole.
    """

    axes: Sequence[Axis]
    tasks: Sequence[TaskT]
    points: Sequence[Point]
    tables: Mapping[str, pd.DataFrame]
    drawn: Sequence[Mapping[str, Sequence[str]]]
    remarks: Sequence[Note]
    memo: Memo


@dataclass(frozen=True)
class Conclusion:
    """What only the whole sweep can give: more tables, and JSON `documents` by file stem."""

    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    documents: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[Note] = ()
    evidence: EvidenceBase | None = None


class Analysis(ABC, Generic[ScenarioT, TaskT]):
    """A subcommand: it must `resolve` and `compute` a point, and may `conclude` from them all.

    If its scenario has a model, its tasks are `Modelled`, and the runner fits them.
    """

    schema: type[ScenarioT]
    tables: Mapping[str, ResultTable]
    draws_itself: ClassVar[bool] = False
    """Whether it draws a scenario's `uncertainty` itself, so that the runner must not."""
    is_exact: ClassVar[bool] = True
    """Whether its results have no Monte Carlo noise."""

    @abstractmethod
    def resolve(self, scenario: ScenarioT, memo: Memo) -> TaskT:
        """Read and check every input of one point, computing nothing slow.

        The task is picklable and needs no disk.
        """

    @abstractmethod
    def compute(self, task: TaskT, workers: Workers) -> Findings:
        """Compute one point or draw. `workers` is serial when those themselves run in parallel."""

    def preview(self, task: TaskT) -> Findings | None:
        """Return tables of the size that `compute` gives, for `mced check`, if they can be large
        and are quick to make. Their numbers may be rough."""
        return None

    def conclude(self, computed: Computed[TaskT]) -> Conclusion:
        """Add what compares or gathers the points."""
        return Conclusion()

    def check_axes(self, tasks: Sequence[TaskT], axes: Sequence[Axis]) -> None:
        """Refuse a sweep whose axes do not suit its tasks."""
        return

    def review_draws(self, task: TaskT, point: Findings, drawn: DrawnTables) -> Findings:
        """Return a point's findings with what only its draws, taken together, can give."""
        return point


class BatchedAnalysis(Analysis[ScenarioT, TaskT]):
    """An analysis that is quicker on a batch of like points or draws than on each alone."""

    @abstractmethod
    def form_batches(self, tasks: Sequence[TaskT]) -> list[list[int]]:
        """Divide the tasks, by their places, into batches."""

    @abstractmethod
    def compute_batch(self, tasks: Sequence[TaskT]) -> list[Findings]:
        """Return the findings that each task of a batch has alone."""

    def compute(self, task: TaskT, workers: Workers) -> Findings:
        return self.compute_batch([task])[0]


def list_batches(analysis: Analysis[Any, TaskT], tasks: Sequence[TaskT]) -> list[dict[int, TaskT]]:
    """Return the tasks in batches, each under its place."""
    batches = [[place] for place in range(len(tasks))]
    if isinstance(analysis, BatchedAnalysis):
        batches = analysis.form_batches(tasks)
    return [{place: tasks[place] for place in batch} for batch in batches]


def try_batch(analysis: Analysis[Any, TaskT], batch: Mapping[int, TaskT]) -> dict[int, Findings]:
    """Return the findings of a batch, or none if it fails or has only one task.

    The caller then computes the tasks one by one, and so learns which is at fault.
    """
    with suppress(MCEDError):
        if len(batch) > 1 and isinstance(analysis, BatchedAnalysis):
            return dict(zip(batch, analysis.compute_batch([*batch.values()]), strict=True))
    return {}
