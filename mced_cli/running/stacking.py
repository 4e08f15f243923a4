"""From the findings at each point of a sweep to one set of tables and sentences."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd

from mced_cli.columns import Columns, ResultTable, by_member, count_rows, gather_batches, join
from mced_cli.notes import Note, join_sites
from mced_cli.result import Result, Stream
from mced_cli.running.command import Point
from mced_cli.running.memory import check_memory
from mced_cli.running.sweep import Axis, AxisLabel, describe_labels

_BYTES_A_CELL = 20  # at the peak: in its block, in the joined column, and in the DataFrame


def stack_tables(
    points: Sequence[Point],
    specs: Mapping[str, ResultTable],
    check_names: Callable[[set[str]], object] = set,
) -> dict[str, pd.DataFrame]:
    """Stack each table over the points, with the axes in front, once `check_names` has passed the
    names of the columns. A point may lack a table, or a column, whose cells are then missing."""
    batches = list(gather_batches([point.findings.tables for point in points]))
    check_names({name for _, tables in batches for table in tables.values() for name in table})
    found = dict.fromkeys(name for _, tables in batches for name in tables)
    labels = join([point.labels for point in points])
    return {
        name: _stack_table([(at, tables[name]) for at, tables in batches if name in tables], labels)
        for name in {**specs, **found}
        if name in found
    }


def _stack_table(batches: Sequence[tuple[list[int], Columns]], labels: Columns) -> pd.DataFrame:
    blocks = [_run_together(table, len(places)) for places, table in batches]
    places = [np.array(places) for places, _ in batches]
    rows = (count_rows(block) // len(at) for block, at in zip(blocks, places, strict=True))
    point = np.concatenate(list(map(np.repeat, places, rows)))
    columns = dict(join(blocks))
    if (np.diff(point) < 0).any():
        order = point.argsort(kind="stable")
        point = point[order]
        for name, cells in columns.items():
            columns[name] = np.asarray(cells)[order]
    axes = {name: np.asarray(cells)[point] for name, cells in labels.items()}
    return pd.DataFrame(axes | columns, copy=False)


def _run_together(table: Columns, size: int) -> Columns:
    """Put the rows of a batch's members one below another."""
    return {
        name: cells.ravel() if by_member(cells) else np.tile(cells, size) if size > 1 else cells
        for name, cells in table.items()
    }


def stack_streams(points: Sequence[Point]) -> dict[str, Stream]:
    """Stack the tables that the points left to be streamed, as `stack_tables` does the others."""

    def make_blocks(name: str) -> Iterator[Columns]:
        having = [point for point in points if name in point.findings.streams]
        # The points' sample rows settle the columns, their types, and the cells that a point lacks.
        samples = join([p.findings.tables[name] for p in having], [p.labels for p in having])
        for row, point in enumerate(having):
            for block in point.findings.streams[name].make_blocks():
                rows = len(next(iter(block.values())))
                yield {
                    column: np.asarray(block[column], np.asarray(cells).dtype)
                    if column in block
                    else np.repeat(cells[row : row + 1], rows)
                    for column, cells in samples.items()
                }

    sizes: Counter[str] = Counter()
    for point in points:
        sizes.update({name: stream.rows for name, stream in point.findings.streams.items()})
    return {name: Stream(rows, partial(make_blocks, name)) for name, rows in sizes.items()}


def hold_streams(result: Result) -> Result:
    """Return the result with every table in memory, if they fit."""
    if not result.streams:
        return result
    rows = {name: stream.rows for name, stream in result.streams.items()}
    check_memory(
        _BYTES_A_CELL * sum(count * result.tables[name].shape[1] for name, count in rows.items()),
        f"Holding the {sum(rows.values()):,} rows of {' and '.join(rows)}",
        "Lower cohort.size, or use the command line, which writes them straight to disk.",
    )
    held = {
        name: pd.DataFrame(join(list(stream.make_blocks())), copy=False)
        for name, stream in result.streams.items()
    }
    return replace(result, tables=result.tables | held, streams={})


def gather_notes(
    said: Iterable[tuple[Mapping[str, AxisLabel], Iterable[Note]]], axes: Sequence[Axis]
) -> list[Note]:
    """Return each note once, saying where it holds unless it holds at every point.

    A warning whose figures differ from point to point is given once, with those of the first.
    """
    places: dict[Hashable, list[Mapping[str, AxisLabel]]] = {}
    wordings: dict[Hashable, dict[Note, None]] = {}

    @cache  # most points of a sweep say the same
    def file_notes(notes: tuple[Note, ...]) -> list[list[Mapping[str, AxisLabel]]]:
        """Record each note under its cause, and return the causes' lists of places."""
        repeats: Counter[str] = Counter()
        found = []
        for note in join_sites(notes):
            repeats[note.code] += 1
            cause: Hashable = (note.code, repeats[note.code]) if note.kind == "warning" else note
            wordings.setdefault(cause, {})[note] = None
            found.append(places.setdefault(cause, []))
        return found

    for labels, notes in said:
        for of_cause in file_notes(tuple(notes)):
            of_cause.append(labels)
    gathered = []
    for cause, (first, *others) in wordings.items():
        text = first.text + _describe_places(places[cause], axes)
        if others:
            text += f" Those details are for {describe_labels(places[cause][0])}."
        gathered.append(replace(first, text=text))
    return gathered


def _describe_places(places: Sequence[Mapping[str, AxisLabel]], axes: Sequence[Axis]) -> str:
    total = math.prod(len(axis.labels) for axis in axes)
    if len(places) == total:
        return ""
    first = places[0]
    fixed = {
        axis.name: first[axis.name]
        for axis in axes
        if len(axis.labels) > 1 and all(place[axis.name] == first[axis.name] for place in places)
    }
    if len(places) == math.prod(len(axis.labels) for axis in axes if axis.name not in fixed):
        return f" (Where {describe_labels(fixed)}.)"
    return f" (At {len(places):,} of {total:,} points, the first being {describe_labels(first)}.)"
