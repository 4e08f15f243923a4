"""The one memo of a run: each file is read once, and each part of a study is made once."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar, cast

from mced_cli.errors import InputError
from mced_cli.tables.layout import TableLayout
from mced_cli.tables.read import read_table
from mced_cli.tables.read.files import CellGrid, decode_text, parse_grids, read_bytes
from mced_cli.tables.read.meaning import Dictionary, parse_dictionary
from mced_cli.tables.source import Reading, TableSource
from mced_cli.tables.table import Table

T = TypeVar("T")
HashableT = TypeVar("HashableT", bound=Hashable)


class Memo:
    """A cache of files and of what was made from them. It pickles with its contents.

    `hashes` has the SHA-256 of each file read, and `readings` how each table was understood.
    `held` has the inputs that were given in memory, under the names that stand for their files.
    """

    def __init__(self) -> None:
        self.hashes: dict[Path, str] = {}
        self.readings: list[Reading] = []
        self.held: dict[Path, bytes | CellGrid] = {}
        self._cache: dict[Hashable, object] = {}

    def cached(self, build: Callable[..., T], *arguments: Hashable) -> T:
        """Return `build(memo, *arguments)`, computed once. `build` is a module's function.

        Equal arguments give the very same object, which nobody may change.
        """
        key = (build, arguments)
        try:
            return cast(T, self._cache[key])
        except KeyError:
            pass
        value = self._cache[key] = build(self, *arguments)
        return value

    def share(self, value: HashableT) -> HashableT:
        """Return the first value given to this memo that is equal to `value`."""
        return cast(HashableT, self._cache.setdefault((None, value), value))

    def fork(self) -> Memo:
        """Return a memo that starts with this one's contents, and keeps its additions."""
        fork = Memo()
        fork.hashes, fork.readings = dict(self.hashes), list(self.readings)
        fork.held = self.held
        fork._cache = dict(self._cache)
        return fork

    def table(self, source: TableSource, layout: TableLayout) -> Table:
        """Return the table at `source`, read once as `layout` describes."""
        return self.cached(_read_table, source, layout)

    def read(self, reader: Callable[..., T], *arguments: Hashable) -> T:
        """Return `reader(*arguments)`, computed once, and record its notes on each `Table`.

        The reader takes them in a copy of its own. They are kept even if it refuses the table,
        since what was understood before a fault often helps to find it.
        """
        return cast(T, self.cached(_run_reader, reader, *arguments))

    def read_bytes(self, path: Path, key: str | None = None) -> bytes:
        """Read a file within the size limit, and record its hash. Cache what you make of it."""
        data = self.held[path] if path in self.held else read_bytes(path, key)
        if isinstance(data, CellGrid):
            raise InputError(f"{path} is a table, but this key takes none.", key)
        self.hashes[path] = hashlib.sha256(data).hexdigest()
        return data

    def record(self, reading: Reading) -> None:
        """Add notes to those that are held on the same table."""
        for index, held in enumerate(self.readings):
            if held.kind == reading.kind and held.source == reading.source:
                self.readings[index] = held.join(reading)
                return
        self.readings.append(reading)


@contextmanager
def blame(key: str) -> Iterator[None]:
    """Give the scenario key of a table to any `InputError` raised inside that has no key yet."""
    try:
        yield
    except InputError as error:
        error.key = error.key or key
        raise


def _run_reader(memo: Memo, reader: Callable[..., T], *arguments: Hashable) -> T:
    own = [value.afresh() if isinstance(value, Table) else value for value in arguments]
    try:
        return reader(*own)
    finally:
        for value in own:
            if isinstance(value, Table):
                memo.record(value.reading)


def _read_table(memo: Memo, source: TableSource, layout: TableLayout) -> Table:
    table = read_table(*memo.cached(_read_file, source.path), source, layout)
    memo.record(table.reading)
    return memo.read(layout.prepare, table) if layout.prepare else table


def _read_file(memo: Memo, path: Path) -> tuple[tuple[CellGrid, ...], Dictionary]:
    """Return a file's grids, and the dictionary that SEER*Stat writes beside a text file."""
    if isinstance(frame := memo.held.get(path), CellGrid):
        memo.hashes[path] = frame.digest()
        return (frame,), Dictionary()
    grids = parse_grids(memo.read_bytes(path), path.name)
    if grids and grids[0].separator and len(grids[0].cells):
        for beside in (path.with_suffix(".dic"), path.with_suffix(".DIC")):
            if beside != path and beside.is_file():
                text, _ = decode_text(memo.read_bytes(beside), beside.name)
                return grids, parse_dictionary(text, beside.name, grids[0].row(0))
    return grids, Dictionary()
