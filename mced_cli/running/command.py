"""What a subcommand gives the runner, which adds sweeps, workers and provenance to it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from mced_cli.errors import MCEDError

if TYPE_CHECKING:
    import pandas as pd

    from mced_cli.columns import Columns, ResultTable
    from mced_cli.core.arrays import Floats
    from mced_cli.notes import Note
    from mced_cli.running.memory import Footprint
    from mced_cli.running.sweep import Axis
    from mced_cli.running.workers import Workers
    from mced_cli.scenarios.base import Scenario
    from mced_cli.tables.store import TableStore

    DrawnTables = Mapping[str, Mapping[str, Floats]]
    """By table and column, each estimate in every draw: (draws, the point result's rows)."""

ScenarioT = TypeVar("ScenarioT", bound="Scenario")
TaskT = TypeVar("TaskT")


@dataclass(frozen=True)
class Findings:
    """The result of one point of a sweep.

    `extra` is for the analysis's own `conclude`. A `failure` says why the result, though
    written, cannot be trusted: the exit status is then 1. With `uncertainty`, each draw is told of
    what is `held` at this point's value, and need not give the `undrawn` tables.

    `streamed` has the number of rows of each table that `Analysis.stream` makes on demand.
    `tables` has one blank row of it, to show its columns and their types.
    """

    tables: Mapping[str, Columns]
    notes: Sequence[Note] = ()
    extra: Any = None
    failure: str | None = None
    held: Any = None
    undrawn: tuple[str, ...] = ()
    streamed: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Point:
    """One point of a sweep: its value or label on each axis, and what was found there."""

    labels: Mapping[str, Any]
    findings: Findings


@dataclass(frozen=True)
class Computed(Generic[TaskT]):
    """A whole sweep: its `axes`, the task and findings of each point, and their stacked tables.

    With draws, `drawn` has for each point the columns of its draws that each uncertain input fills.
    """

    axes: Sequence[Axis]
    tasks: Sequence[TaskT]
    points: Sequence[Point]
    tables: Mapping[str, pd.DataFrame]
    drawn: Sequence[Mapping[str, Sequence[str]]] = ()


@dataclass(frozen=True)
class Conclusion:
    """What only the whole sweep can give: more tables, and JSON `documents` by file stem."""

    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    documents: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[Note] = ()


class Analysis(ABC, Generic[ScenarioT, TaskT]):
    """A subcommand. `mced_cli.commands.<command>.run.ANALYSIS` is its one instance."""

    schema: type[ScenarioT]
    tables: Mapping[str, ResultTable]
    draws_itself: ClassVar[bool] = False
    """Whether it draws a scenario's `uncertainty` itself, so that the runner must not."""

    @abstractmethod
    def resolve(self, scenario: ScenarioT, store: TableStore) -> TaskT:
        """Read and check every input of one point, computing nothing slow.

        This is all that `mced check` runs. The task is picklable and needs no disk.
        """

    def measure(self, task: TaskT) -> Footprint | None:
        """Return the size of one point, if its inputs can multiply past memory."""
        return None

    def check_axes(self, tasks: Sequence[TaskT], axes: Sequence[Axis]) -> None:
        """Refuse a sweep whose axes do not suit its tasks."""
        return

    def lean(self, scenario: ScenarioT) -> Mapping[str, Any]:
        """Return dotted keys to set in each draw, to spare the tables that get no intervals."""
        return {}

    def prepare(self, tasks: Sequence[TaskT], workers: Workers) -> None:
        """Do once the work that points share, such as equal fits."""
        return

    @abstractmethod
    def compute(self, task: TaskT, workers: Workers) -> Findings:
        """Compute one point. `workers` is serial when the points themselves run in parallel."""

    def compute_draw(self, task: TaskT, workers: Workers, held: Any) -> Findings:
        """Compute one draw, given what its point result has `held`, such as a trial's size."""
        return self.compute(task, workers)

    def find_families(self, tasks: Sequence[TaskT]) -> list[list[int]]:
        """Divide the tasks, by their places, into families that are quicker to compute together."""
        return [[place] for place in range(len(tasks))]

    def compute_family(self, tasks: Sequence[TaskT], drawn: bool) -> list[Findings]:
        """Compute several points or draws that `find_families` put together, as each is alone."""
        raise NotImplementedError

    def try_family(self, tasks: Mapping[int, TaskT], drawn: bool) -> dict[int, Findings]:
        """Return the findings of a family under its tasks' numbers. Return none if it has only one
        task, or a fault, which computing them one by one will place."""
        with suppress(MCEDError):
            if len(tasks) > 1:
                return dict(zip(tasks, self.compute_family([*tasks.values()], drawn), strict=True))
        return {}

    def review_draws(self, task: TaskT, point: Findings, drawn: DrawnTables) -> Findings:
        """Return a point's findings with what only its draws, taken together, can give."""
        return point

    def stream(self, task: TaskT, name: str) -> Iterator[Columns]:
        """Yield the rows of a table that `compute` left as `streamed`, a block at a time."""
        raise KeyError(name)

    def conclude(self, computed: Computed[TaskT]) -> Conclusion:
        """Add what compares or gathers the points."""
        return Conclusion()
