"""Every numeric result of a run as one flat array, laid out as the point result is."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mced_cli.columns import Column, Columns, ResultTable
from mced_cli.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class ResultCells:
    """By table: the point result's `keys`, and the place of each of its numeric `columns`."""

    keys: Mapping[str, Mapping[str, NDArray[Any]]]
    columns: Mapping[str, Mapping[str, slice]]
    size: int

    def flatten(self, tables: Mapping[str, Columns], runs: int = 1) -> tuple[Floats, list[str]]:
        """Return the results (runs, size) of a batch, with NaN in the rows that it lacks, and the
        tables whose rows differ."""
        flat, moved = np.empty((runs, self.size)), []
        for name, places in self.columns.items():
            table, ours = tables[name], self.keys[name]
            rows = None
            if not all(np.array_equal(labels, table[key]) for key, labels in ours.items()):
                found = zip(*(table[key] for key in ours), strict=True)
                index = {labels: row for row, labels in enumerate(found)}
                rows = [index.get(labels, -1) for labels in zip(*ours.values(), strict=True)]
                moved.append(name)
            for column, place in places.items():
                values = np.array(table[column], dtype=float, copy=None, ndmin=2)
                if rows is not None:
                    values = np.column_stack([values, np.full(len(values), np.nan)])[:, rows]
                flat[:, place] = values
        return flat, moved


def map_cells(tables: Mapping[str, Columns], specs: Mapping[str, ResultTable]) -> ResultCells:
    """Give a place to each numeric result of the point's `tables`."""
    keys, size = {}, 0
    columns: dict[str, dict[str, slice]] = {}
    for name, table in tables.items():
        if not specs[name].drawn:
            continue
        spec, columns[name] = specs[name], {}
        keys[name] = {key: np.asarray(table[key]) for key in spec.keys if key in table}
        for column, values in table.items():
            estimate = column in spec.values and spec.columns[column].estimate
            if estimate and np.asarray(values).dtype.kind in "iuf":
                columns[name][column] = slice(size, size + len(values))
                size += len(values)
    return ResultCells(keys, columns, size)


@dataclass(frozen=True)
class Headline:
    """One cell of a result table, which is kept for every draw under `name`."""

    name: str
    table: str
    column: Column
    row: int


def list_headlines(
    tables: Mapping[str, Columns], specs: Mapping[str, ResultTable]
) -> Iterator[Headline]:
    """Yield the main results, each named by its column and then by its row, as `emst.lung`."""
    for name, spec in specs.items():
        for column in spec.headlines if name in tables else ():
            keys = [tables[name][key] for key in spec.keys if key in tables[name]]
            for row, cells in enumerate(zip(*keys, strict=True) if column in tables[name] else ()):
                labels = () if (named := tuple(map(str, cells))) == spec.main_row else named
                if spec.other_rows or not labels:
                    yield Headline(".".join((column, *labels)), name, spec.columns[column], row)
