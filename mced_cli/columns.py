"""Result tables: what each column means, and the one way to build and join them."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain, product
from operator import attrgetter
from typing import Any, Literal, TypeGuard

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mced_cli.core.arrays import Floats, Ints, as_slice
from mced_cli.core.screening.estimates import jackknife_error

PER_100K = 100_000

Columns = Mapping[str, NDArray[Any] | Sequence[Any]]
"""A table as columns of equal length. A DataFrame for each point would slow a large sweep."""

Dimension = tuple[tuple[str, ...], tuple[tuple[Hashable, ...], ...]]
"""One axis of a table: the names of its label columns, and their cells at each position."""


@dataclass(frozen=True, eq=False)
class Column:
    """A column of a result table.

    Values `per_100k` are given to `ResultTable.build` per person, and a `proportion` is shown as a
    percentage. An `estimate` gets a Monte Carlo error from `simulate` and limits from
    `uncertainty`, which also puts its mean over the draws in the column named by `mean`. A cost per
    QALY is the `ratio_of` two other columns.
    `label`, `decimals` and `words`, which replace a key's cells, are for display alone.
    """

    name: str
    label: str = ""
    unit: Literal["", "per_100k", "proportion"] = ""
    estimate: bool = True
    decimals: int | None = None
    words: Mapping[str, str] = field(default_factory=dict)
    mean: str = ""
    ratio_of: tuple[str, ...] = ()

    @property
    def header(self) -> str:
        """The label, or else the name in words."""
        return self.label or self.name.removesuffix(f"_{self.unit}").replace("_", " ")

    @property
    def scale(self) -> int:
        """What turns a value per person into the column's unit."""
        return PER_100K if self.unit == "per_100k" else 1

    @property
    def error_name(self) -> str:
        """The column that holds this one's standard error, in the same unit."""
        stem = self.name.removesuffix("per_100k") if self.unit == "per_100k" else f"{self.name}_"
        return f"{stem}se"


def per_100k(stem: str, label: str = "") -> Column:
    """Return the column `<stem>_per_100k`."""
    return Column(f"{stem}_per_100k", label, "per_100k")


def dimension(name: str, labels: Sequence[Hashable]) -> Dimension:
    """Return an axis with a single label column."""
    return (name,), tuple(zip(labels))


class ResultTable:
    """A table that a subcommand may write: `keys` identify a row, and `values` are the rest.

    A bare name stands for a plain column. A `csv_only` table is too large for result.json, and one
    that is not `drawn` gets no intervals. `headlines` name the columns that are kept for every
    draw, one for each row, as `emst.lung`. That of the `main_row` has the column's name alone, and
    without `other_rows` it is the only one. The tornado shows the `decisive` headline first.
    If a table comes `only_with` a scenario key, then without that key a sweep's axes may take the
    names of its columns.
    """

    def __init__(
        self,
        description: str,
        keys: Sequence[Column | str],
        values: Sequence[Column | str],
        csv_only: bool = False,
        *,
        drawn: bool = True,
        headlines: Sequence[str] = (),
        main_row: tuple[str, ...] = (),
        other_rows: bool = True,
        decisive: str = "",
        only_with: str = "",
    ) -> None:
        listed = [Column(given) if isinstance(given, str) else given for given in (*keys, *values)]
        self.columns = {column.name: column for column in listed}
        self.keys = tuple(column.name for column in listed[: len(keys)])
        self.values = tuple(column.name for column in listed[len(keys) :])
        self.description, self.csv_only, self.drawn = description, csv_only, drawn
        self.headlines, self.main_row, self.other_rows = headlines, main_row, other_rows
        self.decisive = decisive
        self.only_with = only_with

    def build(
        self, by: Sequence[Dimension], values: Mapping[str, Any], subsamples: Floats | None = None
    ) -> Columns:
        """Flatten arrays that broadcast to the dimensions `by`, with a row for each cell.

        With the sizes of the simulation's `subsamples` (B,), each array leads with an axis of the
        total and then the total less each subsample, from which come the standard errors.
        """
        columns, errors = dict(_cross(tuple(by))), {}
        for column, rows in self._flatten(
            by, values, 1 if subsamples is None else 1 + len(subsamples)
        ):
            columns[column.name] = rows[0] * column.scale
            if subsamples is not None and column.estimate:
                errors[column.error_name] = jackknife_error(rows, subsamples) * column.scale
        return columns | errors

    def build_batch(self, by: Sequence[Dimension], values: Mapping[str, Any], size: int) -> Columns:
        """As `build`, for `BatchTables`: the arrays lead with an axis of its `size` members."""
        flat = self._flatten(by, values, size)
        return _cross(tuple(by)) | {column.name: rows * column.scale for column, rows in flat}

    def _flatten(
        self, by: Sequence[Dimension], values: Mapping[str, Any], leading: int
    ) -> Iterator[tuple[Column, Floats]]:
        shape = leading, *(len(cells) for _, cells in by)
        for name, given in values.items():
            fits = isinstance(given, np.ndarray) and given.shape == shape
            whole = given if fits else np.broadcast_to(given, shape)
            yield self.columns[name], whole.reshape(leading, -1)


def join(blocks: Sequence[Mapping[str, Any]], labels: Sequence[Mapping[str, Any]] = ()) -> Columns:
    """Put blocks of rows one below another, with the `labels` of each in front.

    A single value in a block fills its column, so a block of single values is one row. A block may
    lack a column, whose cells are then missing.
    """
    lengths = [count_rows(block) for block in blocks]
    columns: dict[str, NDArray[Any]] = {
        name: np.repeat(_to_array([label[name] for label in labels]), lengths)
        for name in (labels[0] if labels else ())
    }
    for name in _order_columns(blocks):
        pieces: list[Any] = [block.get(name) for block in blocks]
        if set(map(type, pieces)) != {np.ndarray}:
            cells = zip(pieces, lengths, strict=True)
            pieces = [c if isinstance(c, _MANY) else [c] * n for c, n in cells]
        columns[name] = _concatenate(pieces)
    return columns


@dataclass(frozen=True, eq=False)
class BatchTables(Mapping[str, Columns]):
    """The tables of one `member` of a `batch` of results that have the same rows.

    In the batch, a column is either the same for all (rows,) or has each member's (B, rows). Whole
    batches are stacked and pickled many times as fast as their members one by one.
    """

    batch: Mapping[str, Columns]
    member: int

    def __getitem__(self, name: str) -> Columns:
        return select_members(self.batch[name], self.member)

    def __contains__(self, name: object) -> bool:
        return name in self.batch

    def __iter__(self) -> Iterator[str]:
        return iter(self.batch)

    def __len__(self) -> int:
        return len(self.batch)


def select_members(table: Columns, members: int | slice | Ints) -> Columns:
    """Return the table of one member of a batch, or that of a smaller batch."""
    return {name: cells[members] if by_member(cells) else cells for name, cells in table.items()}


def by_member(cells: object) -> TypeGuard[NDArray[Any]]:
    """Say whether a column has the cells of each member of a batch."""
    return isinstance(cells, np.ndarray) and cells.ndim == 2


def gather_batches(
    results: Sequence[Mapping[str, Columns]],
) -> Iterator[tuple[list[int], Mapping[str, Columns]]]:
    """Yield the places of the `results` that are of one batch, and their tables as a batch."""
    batches: dict[int, tuple[Mapping[str, Columns], dict[int, int]]] = {}
    for place, tables in enumerate(results):
        if isinstance(tables, BatchTables):
            batches.setdefault(id(tables.batch), (tables.batch, {}))[1][place] = tables.member
        else:
            batches[-1 - place] = tables, {place: 0}
    for tables, places in batches.values():
        members = as_slice(np.array([*places.values()]))
        yield list(places), {name: select_members(table, members) for name, table in tables.items()}


_MANY = (np.ndarray, list, tuple)


@lru_cache(maxsize=512)
def _cross(by: tuple[Dimension, ...]) -> dict[str, NDArray[Any]]:
    names = [name for columns, _ in by for name in columns]
    rows = [sum(cells, ()) for cells in product(*(positions for _, positions in by))]
    return {
        name: np.array(cells, dtype=object if isinstance(cells[0], str) else None)
        for name, cells in zip(names, zip(*rows, strict=True), strict=True)
    }


def count_rows(block: Mapping[str, Any]) -> int:
    """Return the length of a block's columns, which is 1 if all are single values."""
    lengths = {len(cells) for cells in block.values() if isinstance(cells, _MANY)}
    if len(lengths) > 1:
        raise ValueError(f"These columns differ in length: {', '.join(block)}.")
    return lengths.pop() if lengths else int(bool(block))


def _order_columns(parts: Sequence[Columns]) -> list[str]:
    """Return every column, placing one that only some points have after its neighbour there."""
    order: list[str] = []
    for names in dict.fromkeys(tuple(part) for part in parts):
        place = 0
        for name in names:
            if name not in order:
                order.insert(place, name)
            place = order.index(name) + 1
    return order


def _concatenate(pieces: Sequence[Any]) -> NDArray[Any]:
    filled = list(filter(len, pieces)) or pieces[:1]
    arrays = all(issubclass(kind, np.ndarray) for kind in set(map(type, filled)))
    kinds = {dtype.kind for dtype in set(map(attrgetter("dtype"), filled))} if arrays else {""}
    if kinds <= set("biuf"):
        return np.concatenate(filled)
    if kinds == {"O"}:
        joined: NDArray[Any] = np.concatenate(filled)
        if pd.api.types.infer_dtype(joined, skipna=False) == "string":
            return joined
    lists = (piece.tolist() if isinstance(piece, np.ndarray) else piece for piece in filled)
    # Equal strings become one object: a million rows hold only a few distinct labels.
    shared: dict[str, str] = {}
    cells = chain.from_iterable(lists)
    return _to_array([shared.setdefault(c, str(c)) if isinstance(c, str) else c for c in cells])


def _to_array(cells: list[Any]) -> NDArray[Any]:
    kinds = set(map(type, cells))
    present = kinds - {type(None)}
    flags = any(issubclass(kind, bool | np.bool_) for kind in kinds)
    if not any(issubclass(kind, str) for kind in kinds) and present and not flags:
        return np.array(cells, dtype=None if kinds == present else float)
    return np.array(cells, dtype=bool if kinds and kinds <= {bool, np.bool_} else object)
