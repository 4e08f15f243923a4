"""Where a table is, how the user says to read it, and how it was understood."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from mced_cli.text import name_key

Cell = str | int | float
MAX_VERSIONS = 100


@dataclass(frozen=True)
class TableSource:
    """A file and the user's options for it, which `TableRef` describes. It is hashable.

    Each mapping is held as sorted pairs. `add_over` pairs a column with what it splits, "people"
    or "cases", or with "" if the file is to tell. `across` has the columns whose labels are the
    file's headers, and what those headers mean is among the `labels`. `match_sites` is the key
    of `model` that gives the table our sites.
    """

    path: Path
    sheet: str | None = None
    columns: tuple[tuple[str, str], ...] = ()
    where: tuple[tuple[str, tuple[str, ...]], ...] = ()
    suppressed: float | None = None
    decimal: Literal[".", ","] | None = None
    constants: tuple[tuple[str, str], ...] = ()
    labels: tuple[tuple[str, tuple[tuple[str, str], ...]], ...] = ()
    add_over: tuple[tuple[str, str], ...] = ()
    units: tuple[tuple[str, str], ...] = ()
    hold_level: bool = False
    across: tuple[str, ...] = ()
    match_sites: bool = False

    @classmethod
    def of(
        cls,
        path: Path | str,
        sheet: Cell | None = None,
        columns: Mapping[str, Cell] | None = None,
        where: Mapping[str, Cell | Iterable[Cell]] | None = None,
        suppressed: float | None = None,
        decimal: Literal[".", ","] | None = None,
        constants: Mapping[str, Cell] | None = None,
        labels: Mapping[str, Mapping[str, Cell]] | None = None,
        add_over: Mapping[str, str] | Iterable[str] = (),
        units: Mapping[str, str] | None = None,
        hold_level: bool = False,
        across: Mapping[str, Mapping[str, Cell]] | str | None = None,
    ) -> TableSource:
        """Build a source from the mappings that a scenario holds."""
        headers = {across: {}} if isinstance(across, str) else across or {}
        meanings = dict(labels or {})
        for name, pairs in headers.items():
            if pairs:
                meanings[name] = {**meanings.get(name, {}), **pairs}
        return cls(
            Path(path),
            None if sheet is None else str(sheet),
            _list_pairs(columns),
            tuple(sorted((name, _list_values(kept)) for name, kept in (where or {}).items())),
            suppressed,
            decimal,
            _list_pairs(constants),
            tuple(sorted((name, _list_pairs(pairs)) for name, pairs in meanings.items())),
            _list_pairs(add_over if isinstance(add_over, Mapping) else dict.fromkeys(add_over, "")),
            _list_pairs(units),
            hold_level,
            tuple(headers),
        )

    @property
    def picked(self) -> set[str]:
        """The keys of the columns that `where` and `add_over` name."""
        return {name_key(name) for name, _ in (*self.where, *self.add_over)}


def _list_pairs(mapping: Mapping[str, Cell] | None) -> tuple[tuple[str, str], ...]:
    return tuple(sorted((str(name), str(value)) for name, value in (mapping or {}).items()))


def _list_values(values: Cell | Iterable[Cell]) -> tuple[str, ...]:
    return tuple(map(str, [values] if isinstance(values, Cell) else values))


@dataclass
class Reading:
    """How one table was understood, for `mced check` and the report.

    `facts` maps a heading, such as "Ages", to a line of plain text. `left_out` has a sentence for
    each thing in the file that was not used, and `warnings` those that the user should act on.
    """

    source: TableSource
    kind: str
    facts: dict[str, str] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def leave_out(self, sentence: str) -> None:
        """Record, once, something that was not used."""
        if sentence not in self.left_out:
            self.left_out.append(sentence)

    def warn(self, sentence: str) -> None:
        """Record a warning once, under the file's name."""
        warning = f"{self.source.path.name}: {sentence}"
        if warning not in self.warnings:
            self.warnings.append(warning)

    def join(self, later: Reading) -> Reading:
        """Add the notes of a `later` reading. A fact that differs, as in a sweep, lists each."""
        facts = dict(self.facts)
        for heading, text in later.facts.items():
            versions = dict.fromkeys([*facts.get(heading, text).split(" | "), text])
            facts[heading] = " | ".join(list(versions)[:MAX_VERSIONS])
        return replace(
            self,
            facts=facts,
            left_out=list(dict.fromkeys([*self.left_out, *later.left_out])),
            warnings=list(dict.fromkeys([*self.warnings, *later.warnings])),
        )
