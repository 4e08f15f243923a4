"""The tables of one run: each is read once, hashed, and described for the user."""

from __future__ import annotations

import hashlib
import stat
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TypeVar, cast

from mced_cli.errors import InputError
from mced_cli.tables.dictionary import ExportDictionary, parse_dictionary
from mced_cli.tables.grid import CellGrid, decode_text, parse_grids
from mced_cli.tables.layout import TableLayout
from mced_cli.tables.reader import read_table
from mced_cli.tables.source import TableSource
from mced_cli.tables.table import Reading, Table

__all__ = ["MAX_FILE_BYTES", "Reading", "TableStore", "blame"]

T = TypeVar("T")
HashableT = TypeVar("HashableT", bound=Hashable)

MAX_FILE_BYTES = 200_000_000


class TableStore:
    """A cache of files and of what was made from them. It pickles with its contents.

    `hashes` has the SHA-256 of each file read, and `readings` how each table was understood.
    """

    def __init__(self) -> None:
        self.hashes: dict[Path, str] = {}
        self.readings: list[Reading] = []
        self.held: dict[Path, bytes] = {}  # inputs given in memory, read in place of a file
        self._cache: dict[Hashable, object] = {}

    def cached(self, build: Callable[..., T], *arguments: Hashable) -> T:
        """Return `build(store, *arguments)`, computed once. `build` is a module's function.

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
        """Return the first value given to this store that is equal to `value`."""
        return cast(HashableT, self._cache.setdefault((None, value), value))

    def fork(self) -> TableStore:
        """Return a store that starts with this one's contents, and keeps its additions."""
        fork = TableStore()
        fork.hashes, fork.readings = dict(self.hashes), list(self.readings)
        fork.held = self.held
        fork._cache = dict(self._cache)
        return fork

    def table(self, source: TableSource, layout: TableLayout) -> Table:
        """Return the table at `source`, read once as `layout` describes."""
        if source.builder:
            return cast(Table, source.builder.build(self, replace(source, builder=None)))
        return self.cached(_read_table, source, layout)

    def read_bytes(self, path: Path, key: str | None = None) -> bytes:
        """Read a file within the size limit, and record its hash. Cache what you make of it."""
        if path in self.held:
            self.hashes[path] = hashlib.sha256(self.held[path]).hexdigest()
            return self.held[path]
        limit = f"the limit of {MAX_FILE_BYTES / 1e6:.0f} MB. Keep only what you need."
        try:
            status = path.stat()
            if not stat.S_ISREG(status.st_mode):
                raise InputError(f"{path} is a folder or a device. Give the path of a file.", key)
            if status.st_size > MAX_FILE_BYTES:
                raise InputError(f"{path} has {status.st_size / 1e6:,.0f} MB, over {limit}", key)
            data = path.read_bytes()
        except InputError:
            raise
        except FileNotFoundError:
            raise InputError(
                f"There is no file {path}. A path in a scenario is relative to the scenario file, "
                "and one after --set to the working directory.",
                key,
            ) from None
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(f"{path} cannot be read: {reason}.", key) from None
        self.hashes[path] = hashlib.sha256(data).hexdigest()
        return data


@contextmanager
def blame(key: str) -> Iterator[None]:
    """Give the scenario key of a table to any `InputError` raised inside that has no key yet."""
    try:
        yield
    except InputError as error:
        error.key = error.key or key
        raise


def _read_grids(store: TableStore, path: Path) -> tuple[CellGrid, ...]:
    return parse_grids(store.read_bytes(path), path.name)


def _read_dictionary(store: TableStore, path: Path) -> ExportDictionary:
    """Read the dictionary that SEER*Stat writes beside a text file, if there is one."""
    grid = next(iter(store.cached(_read_grids, path)), None)
    if grid is not None and grid.separator and len(grid.codes):
        for beside in (path.with_suffix(".dic"), path.with_suffix(".DIC")):
            if beside != path and beside.is_file():
                text, _ = decode_text(store.read_bytes(beside), beside.name)
                return parse_dictionary(text, beside.name, grid.row(0))
    return ExportDictionary()


def _read_table(store: TableStore, source: TableSource, layout: TableLayout) -> Table:
    grids = store.cached(_read_grids, source.path)
    table = read_table(grids, source, layout, store.cached(_read_dictionary, source.path))
    store.readings.append(table.reading)
    return table
