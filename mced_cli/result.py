"""What a run returns, and what its report is made of: sentences, tables and figures."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure
    from pydantic import BaseModel

    from mced_cli.columns import ResultTable

AXIS_PREFIX = "sweep_"
"""Leads the name of an axis in a table that has a column of that name already."""


@dataclass(frozen=True, eq=False)
class Display:
    """A table for people to read. Long ones are cut short, with a note that says so.

    Give numbers, not strings: they are rounded for display. The `percent` columns hold
    proportions and are shown as percentages. `headers` renames columns, and `decimals` fixes
    the decimal places of a column. A `note` goes below the table.
    """

    title: str
    frame: pd.DataFrame
    percent: Sequence[str] = ()
    headers: Mapping[str, str] = field(default_factory=dict)
    decimals: Mapping[str, int] = field(default_factory=dict)
    note: str = ""


@dataclass(frozen=True)
class Summary:
    """The answer to a `question` in a few sentences, and tables, of which the first goes with it.

    Only report.html shows the `citations`, the paragraphs of the `opening`, which follow the
    answer, and the table of what is `assumed`.
    """

    sentence: str
    tables: Sequence[Display]
    question: str = ""
    citations: Sequence[str] = ()
    opening: Sequence[str] = ()
    assumed: Display | None = None


@dataclass(frozen=True)
class EvidenceBase:
    """What a screening result rests on, as sentences for a reader who has not seen its scenario.

    The `test` and `comparator` are named only if they are known. `cautions` are the caveats in
    such words, `untested` is what no trial has shown, and `misses` are the model's known ones.
    """

    test: str
    comparator: str
    cautions: Sequence[str]
    rests_on: Sequence[str]
    untested: Sequence[str]
    misses: Sequence[str]


@dataclass(frozen=True)
class Fact:
    """A row of a fact box. `cells` has each arm's text, and `pictured` its count in 1,000, if that
    is to be drawn. `spread` is the range of the `change`."""

    name: str
    meaning: str
    period: str
    cells: Sequence[str]
    change: str
    spread: str
    pictured: Sequence[float | None]


@dataclass(frozen=True)
class Brief:
    """Two pages for a committee. The `note` goes below the `facts`, and `lists` are by heading."""

    question: str
    answer: Sequence[str]
    cautions: Sequence[str] = ()
    arms: Sequence[str] = ()
    facts: Sequence[Fact] = ()
    note: str = ""
    costs: str = ""
    budget: Display | None = None
    lists: Mapping[str, Sequence[str]] = field(default_factory=dict)


@dataclass(frozen=True)
class Chart:
    """A figure, its caption, and the stem of its file, which never comes from a user's text."""

    name: str
    caption: str
    figure: Figure


@dataclass(frozen=True)
class Provenance:
    """What is needed to repeat a run.

    `inputs` maps each file read to its SHA-256. `readings` say how each table was understood.
    `extends` lists the scenario files that this one was built on, nearest first. `given` has each
    dotted key that was written, with the one of those files that wrote it, or else nothing.
    """

    seed: int | None = None
    created: str = ""
    scenario_file: str | None = None
    overrides: Mapping[str, Any] = field(default_factory=dict)
    inputs: Mapping[str, str] = field(default_factory=dict)
    versions: Mapping[str, str] = field(default_factory=dict)
    readings: tuple[Mapping[str, Any], ...] = ()
    extends: tuple[str, ...] = ()
    given: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Stream:
    """A table whose `rows` may be too many to hold. `make_blocks` yields them in parts."""

    rows: int
    make_blocks: Callable[[], Iterator[Mapping[str, Any]]]


class Report(Protocol):
    """A subcommand's `report` module. Only `draw` may load matplotlib."""

    def summarise(self, result: Result) -> Summary:
        """Return the answer and the tables."""

    def draw(self, result: Result) -> Iterator[Chart]:
        """Yield the figures, the main one first."""


class View(Protocol):
    """How one subcommand's results are shown. The registry gives each result its own.

    The `schema` describes the scenario's keys, and `tables` the result's columns.
    """

    @property
    def name(self) -> str: ...

    @property
    def schema(self) -> type[BaseModel]: ...

    @property
    def tables(self) -> Mapping[str, ResultTable]: ...

    @property
    def report(self) -> Report: ...

    @property
    def brief(self) -> Callable[[Result], Brief] | None: ...

    def draw_figures(self, result: Result) -> dict[str, Figure]: ...

    def render_headline(self, result: Result) -> str: ...


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The tables of one run, and what a reader needs in order to judge them.

    `axes` names the sweep's axes, which lead every table. `scenario` is the scenario with its
    defaults filled in; the axes, not it, give swept values. `documents` are further
    JSON files by stem. A `failure` says why the numbers cannot be trusted. `descriptions` says
    what each table holds, and the tables named in `csv_only` are too large for result.json.
    `caveats` go beside the answer, by kind: `uncalibrated`, `borrowed`, `ends_early`, or
    the `scenario`'s own. `project` and `simulate` also give the `evidence` for their brief.

    Only the command line's results have `streams`, whose entries in `tables` have no rows.
    """

    command: str
    title: str
    tables: dict[str, pd.DataFrame]
    axes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    scenario: Mapping[str, Any] = field(default_factory=dict)
    provenance: Provenance = field(default_factory=Provenance)
    documents: Mapping[str, Any] = field(default_factory=dict)
    failure: str | None = None
    descriptions: Mapping[str, str] = field(default_factory=dict)
    csv_only: tuple[str, ...] = ()
    streams: Mapping[str, Stream] = field(default_factory=dict)
    caveats: Mapping[str, str] = field(default_factory=dict)
    view: View | None = None
    evidence: EvidenceBase | None = None

    def count_rows(self, name: str) -> int:
        """Return the number of rows in a table, held or streamed."""
        return self.streams[name].rows if name in self.streams else len(self.tables[name])

    @property
    def subcommand(self) -> View:
        """The `view`. Raises an error if there is none."""
        if self.view is None:
            raise ValueError("this result is from no subcommand")
        return self.view

    @property
    def swept(self) -> list[str]:
        """The dotted keys that the sweep sets, at any of its points."""
        sets = (keys for axis in self._list_axes() for keys in axis)
        return list(dict.fromkeys(key for keys in sets for key in keys))

    def is_always_swept(self, key: str) -> bool:
        """Say whether the sweep sets a dotted key at every point, so no one value stands for it."""
        return any(all(key in keys for keys in axis) for axis in self._list_axes())

    def _list_axes(self) -> Iterator[list[list[str]]]:
        """Yield, for each axis, the keys that each of its labels sets."""
        for axis, values in (self.scenario.get("sweep") or {}).items():
            sets = values.values() if isinstance(values, Mapping) else [[axis]]
            yield [list(keys or ()) for keys in sets]

    @cached_property
    def figures(self) -> dict[str, Figure]:
        """The report's figures by name, as matplotlib Figures. They are drawn on first use."""
        return self.view.draw_figures(self) if self.view else {}

    def _repr_html_(self) -> str | None:
        return self.view.render_headline(self) if self.view else None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "figures"}

    def __repr__(self) -> str:
        tables = ", ".join(f"{name} ({len(table):,} rows)" for name, table in self.tables.items())
        failure = f"; failed: {self.failure}" if self.failure else ""
        return (
            f"<Result of {self.command}: {self.title}; tables: {tables}; "
            f"warnings: {len(self.warnings)}{failure}>"
        )
