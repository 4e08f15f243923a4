"""Other models' published results, set beside this run's. No computation reads them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from mced_cli.columns import Column, ResultTable
from mced_cli.commands.screening.economics.tables import TABLES as ECONOMIC_TABLES
from mced_cli.commands.screening.outcome_tables import TABLES as OUTCOME_TABLES
from mced_cli.commands.screening.schema import PublishedResult
from mced_cli.errors import PredicateError
from mced_cli.output.summary import display_table, write_percent, write_value
from mced_cli.result import Display, Result
from mced_cli.running.sweep import Axis
from mced_cli.text import join_words, quote, suggest

TABLES = {
    "published": ResultTable(
        "Each of the scenario's published results, beside this run's.",
        ("source", "result"),
        (
            Column("published_value", "published"),
            Column("estimate", "this run"),
            Column("published_over_estimate", "published / this run", decimals=1),
        ),
        only_with="published",
    )
}

_SPECS = {**OUTCOME_TABLES, **ECONOMIC_TABLES}
_TABLE_OF = {column: name for name, spec in _SPECS.items() for column in spec.headlines}


def check_published(published: Mapping[str, PublishedResult], axes: Sequence[Axis]) -> None:
    """Refuse a result that is no headline, or a point that the sweep lacks."""
    labels = {axis.name: axis.labels for axis in axes}
    for source, entry in published.items():
        if entry.result not in _TABLE_OF:
            raise PredicateError(
                f"is not a headline result. {suggest(entry.result, _TABLE_OF)}",
                f"published.{source}.result",
            )
        for axis, label in entry.where.items():
            if label not in labels.get(axis, ()):
                raise PredicateError(
                    f"has {axis}: {quote(str(label))}, but no point of the sweep does.",
                    f"published.{source}.where",
                )


def tabulate_published(
    published: Mapping[str, PublishedResult], tables: Mapping[str, pd.DataFrame], axes: list[str]
) -> pd.DataFrame:
    """Return a row for each published result, at each point of the sweep that it is for."""
    parts = []
    for source, entry in published.items():
        spec, rows = _SPECS[_TABLE_OF[entry.result]], tables.get(_TABLE_OF[entry.result])
        if rows is None or entry.result not in rows:
            raise PredicateError(
                "is not among this run's results. Deaths need mortality, lifetime results a life "
                "table, and QALYs economics.",
                f"published.{source}.result",
            )
        wanted: dict[str, Any] = dict(zip(spec.keys, spec.main_row, strict=True)) | entry.where
        rows = rows[(rows[list(wanted)] == pd.Series(wanted)).all(axis=1)]
        ours = rows[entry.result]
        cells: tuple[Any, ...] = source, entry.result, entry.value, ours, entry.value / ours
        parts.append(
            rows[axes].assign(**dict(zip(TABLES["published"].columns, cells, strict=True)))
        )
    return pd.concat(parts, ignore_index=True)


def _name_result(name: str) -> str:
    column = _SPECS[_TABLE_OF[name]].columns[name]
    return f"{column.header} per 100,000" if column.unit == "per_100k" else column.header


def state_published(result: Result) -> Iterator[str]:
    """Yield a sentence for each published result."""
    for (source, name), rows in result.tables["published"].groupby(
        ["source", "result"], sort=False
    ):
        is_share = _SPECS[_TABLE_OF[str(name)]].columns[str(name)].unit == "proportion"
        show = write_percent if is_share else write_value
        varied = [axis for axis in result.axes if rows[axis].nunique() > 1]
        ours = [
            show(row["estimate"]) + "".join(f" ({row[axis]})" for axis in varied)
            for row in rows.to_dict("records")
        ]
        theirs = show(rows["published_value"].iloc[0])
        yield f"For {_name_result(str(name))}, {source} has {theirs}, and mced {join_words(ours)}."


def display_published(result: Result) -> Display:
    """Show the published results beside this run's."""
    rows = result.tables["published"]
    rows = rows.assign(result=rows["result"].map(_name_result))
    return display_table(result, "published", "Beside published results", rows=rows)
