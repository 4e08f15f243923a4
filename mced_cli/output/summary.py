"""What every subcommand's report is written with: an estimate in words, and a table to show."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from mced_cli.columns import Column
from mced_cli.core.arrays import Floats
from mced_cli.output.names import name_label
from mced_cli.result import Display, Result

LANGE = (
    "Lange JM, Gogebakan KC, Gulati R, Etzioni R. A general framework combining individual cancer "
    "models to project downstaging due to multi-cancer early detection testing. arXiv:2307.00092, "
    "2023."
)
SIMCED = (
    "Chhatwal et al. Simulation Model for MCED (SiMCED), supplementary materials. Cancer, 2025."
)


def write_percent(share: float) -> str:
    """Write a proportion as "12.3%"."""
    return f"{share:z.1%}"


def write_value(value: float) -> str:
    """Write three figures, or a whole number in full; four just below 1, as for specificity."""
    return f"{value:z,.0f}" if abs(value) >= 100 else f"{value:z.{4 if 0.9 < value < 1 else 3}g}"


def write_span(values: pd.Series[Any] | Floats, form: str) -> str:
    """Return the least and greatest value in a format, as "2 to 5", or once if they read alike."""
    return " to ".join(dict.fromkeys(format(end, form) for end in (values.min(), values.max())))


def count_span(values: pd.Series[Any], noun: str, form: str = "g") -> str:
    """Return the span of some values with their noun, as "1 year" or "2 to 5 years"."""
    span = write_span(values, form)
    return f"{span} {noun}" if span == "1" else f"{span} {noun}s"


def look_up(result: Result, key: str) -> Any:
    """Return the value of a dotted key in a result's scenario, or None if it has none."""
    value: Any = result.scenario
    for name in key.split("."):
        value = (value or {}).get(name)
    return value


def name_level(result: Result) -> str:
    """Return the level of a result's intervals, as "95%", or nothing if it has none."""
    level = look_up(result, "confidence") or look_up(result, "uncertainty.confidence")
    return f"{100 * level:g}%" if level else ""


def describe_limits(result: Result) -> str:
    """Return a sentence for the caption of a figure that has limits wherever there are draws."""
    if "intervals" not in result.tables:
        return ""
    return f" Limits are the {name_level(result)} interval over the draws."


def name_limits(column: str) -> list[str]:
    """Return the columns that hold a column's lower and upper limits, where it has them."""
    return [end if column == "estimate" else f"{column}_{end}" for end in ("lower", "upper")]


def estimate(
    rows: pd.DataFrame,
    column: str,
    level: str = "",
    show: Callable[[float], str] = write_percent,
    *,
    negate: bool = False,
    currency: str = "",
    unit: str = "",
    label: str = "",
) -> str:
    """Write a column of some rows for a sentence, whether they are a point, draws or a sweep.

    One row gives "4.0%", with "(95% interval 1.5% to 6.6%)" if it has limits at that `level`, or
    else with any Monte Carlo error. Several give their range, "4.0% to 9.1%". With `negate`, a
    change is written as a fall. A `label` leads what is in brackets.
    """

    def span(values: pd.Series[float]) -> str:
        signed = -values if negate else values
        ends = dict.fromkeys(map(show, (signed.min(), signed.max())))
        return f"{currency} {' to '.join(ends)}".strip()

    asides = [label] if label else []
    if level and len(rows) == 1:
        limits = rows.reindex(columns=name_limits(column)).iloc[0]
        if limits.notna().all():
            asides.append(f"{level} interval {span(limits)}")
    error = rows.reindex(columns=[f"{column}_se"]).iloc[:, 0]
    if not asides and len(rows) == 1 and show is write_percent and error.notna().all():
        asides.append(f"Monte Carlo SE {100 * error.iloc[0]:.2g} points")
    text = f"{span(rows[column])} {unit}".strip()
    return f"{text} ({'; '.join(asides)})" if asides else text


def count_points(result: Result, rows: pd.DataFrame) -> int:
    """Return the number of the sweep's points that have some of these rows."""
    return len(rows[list(result.axes)].drop_duplicates()) if result.axes else 1


def put_in_words(result: Result, name: str, rows: pd.DataFrame | None = None) -> pd.DataFrame:
    """Return some `rows` of a table, by default all, with words for the codes that name them."""
    spec, frame = result.subcommand.tables[name], result.tables[name] if rows is None else rows
    worded = {}
    for key in spec.keys:
        if key in frame and key not in result.axes and frame[key].dtype.kind not in "biuf":
            words = {cell: name_label(cell) for cell in frame[key].dropna().unique()}
            worded[key] = frame[key].map(words | dict(spec.columns[key].words))
    return frame.assign(**worded)


def display_table(
    result: Result,
    name: str,
    title: str,
    columns: Sequence[str] = (),
    *,
    rows: pd.DataFrame | None = None,
    spread: Sequence[str] = (),
    headers: Mapping[str, str] | None = None,
    note: str = "",
) -> Display:
    """Show some `rows` and `columns` of a result table, by default all, as its `Column`s say.

    The sweep's axes lead. The columns in `spread` are followed by their standard error, limits and
    mean over the draws, as far as the table has them. `headers` replace the columns' labels.
    """
    spec, frame = result.subcommand.tables[name], put_in_words(result, name, rows)
    level = name_level(result)
    shown: list[Column] = []
    for key in columns or spec.columns:
        shown.append(column := spec.columns.get(key, Column(key)))
        if key in spread:
            lower, upper = name_limits(key)
            extras = {column.error_name: "its SE", lower: f"{level} lower", upper: f"{level} upper"}
            extras[column.mean] = name_label(column.mean)
            shown += [replace(column, name=other, label=label) for other, label in extras.items()]
    shown = [column for column in shown if column.name in frame and column.name not in result.axes]
    return Display(
        title,
        frame[[*(axis for axis in result.axes if axis in frame), *(c.name for c in shown)]],
        percent=[column.name for column in shown if column.unit == "proportion"],
        headers={column.name: column.header for column in shown} | dict(headers or {}),
        decimals={c.name: c.decimals for c in shown if c.decimals is not None},
        note=note,
    )
