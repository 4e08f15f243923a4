"""The tables of one run: each is read once, hashed, and described for the user."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar, cast

from mced_cli.tables.source import TableSource

T = TypeVar("T")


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


class TableStore:
    """A cache of files and of what was made from them. It pickles with its contents.

    `hashes` has the SHA-256 of each file read, and `readings` how each table was understood.
    """

    def __init__(self) -> None:
        self.hashes: dict[Path, str] = {}
        self.readings: list[Reading] = []
        self._cache: dict[Hashable, object] = {}

    def cached(self, build: Callable[..., T], *arguments: Hashable) -> T:
        """Return `build(store, *arguments)`, computed once. `build` is a module's function."""
        key = (build, arguments)
        if key not in self._cache:
            self._cache[key] = build(self, *arguments)
        return cast(T, self._cache[key])
