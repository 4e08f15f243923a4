"""What the `uncertainty` block adds to any subcommand's summary."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from mced_cli.columns import Column, ResultTable
from mced_cli.output.names import name_input, name_label
from mced_cli.output.summary import Display, Summary, name_level
from mced_cli.result import Result
from mced_cli.text import join_words

if TYPE_CHECKING:
    import pandas as pd

_COUNTS = {"sensitivity": "the sensitivities' counts", "incidence": "the incidence counts"}
_MOST_NAMED = 4


@dataclass(frozen=True)
class Headlines:
    """Words for the results that are kept for every draw, such as `power.advanced.standard`."""

    specs: Mapping[str, ResultTable]

    def find_column(self, name: str) -> Column:
        """Return the column that a result comes from."""
        return self._find_table(name).columns[name.split(".")[0]]

    def describe(self, name: str) -> str:
        """Return a result's measure and row in words."""
        column = self.find_column(name)
        measure = column.header + " per 100,000" * (column.unit == "per_100k")
        return ", ".join([measure, *self.name_cells(name)])

    def name_cells(self, name: str) -> list[str]:
        """Return the labels of a result's row in words."""
        spec = self._find_table(name)
        words = {cell: text for key in spec.keys for cell, text in spec.columns[key].words.items()}
        return [words.get(cell, name_label(cell)) for cell in name.split(".")[1:]]

    def show(self, name: str, value: float) -> str:
        """Write a value of a result in its unit."""
        if math.isnan(value):
            return "undefined"
        return (
            f"{value:z.1%}" if self.find_column(name).unit == "proportion" else format_value(value)
        )

    def _find_table(self, name: str) -> ResultTable:
        return next(spec for spec in self.specs.values() if name.split(".")[0] in spec.headlines)


def format_value(value: float) -> str:
    """Write three figures, or a whole number in full; four just below 1, as for specificity."""
    return f"{value:z,.0f}" if abs(value) >= 100 else f"{value:z.{4 if 0.9 < value < 1 else 3}g}"


def list_moving(result: Result, headlines: Headlines) -> list[str]:
    """Return the headline results that the draws move, or all of them if they move none."""
    table = result.tables["intervals"]
    moving = table[table["upper"] - table["lower"] > 1e-9 * table["estimate"].abs()]
    names = dict.fromkeys((moving if len(moving) else table)["result"])
    decisive = {spec.decisive for spec in headlines.specs.values()}
    return sorted(names, key=lambda name: name not in decisive)


def write_interval(
    result: Result, row: pd.Series[Any], column: str, show: Callable[[float], str], sign: int = 1
) -> str:
    """Return " (95% interval 1% to 4%)" for one cell of a result table, or nothing if it has none.

    With a `sign` of -1, the limits are those of minus the cell, as when a change is called a fall.
    """
    limits = [sign * row.get(f"{column}_{end}", math.nan) for end in ("lower", "upper")]
    if any(map(math.isnan, limits)):
        return ""
    return f" ({name_level(result)} interval {show(min(limits))} to {show(max(limits))})"


def state_intervals(result: Result, headlines: Headlines, measures: Sequence[str]) -> Iterator[str]:
    """Yield a sentence with the intervals of some `measures`, or on where to find them."""
    if "intervals" not in result.tables:
        return
    table, level = result.tables["intervals"], name_level(result)
    table = table[table["result"].str.split(".").str[0].isin(measures)]
    table = table.dropna(subset=["lower", "upper"])
    if table.empty:
        yield "Too many draws are undefined to give an interval."
    elif result.axes or len(table) > len(measures):
        what = headlines.find_column(measures[0]).header
        yield f"The table gives each {what} with its {level} interval."
    else:
        show, rows = headlines.show, table[["result", "lower", "upper", "median"]].to_numpy()
        parts = [
            f"{show(name, lower)} to {show(name, upper)} for the {headlines.describe(name)} "
            f"(median {show(name, median)})"
            for name, lower, upper, median in rows
        ]
        yield f"The {level} interval is {', and '.join(parts)}."


def add_uncertainty(result: Result, summary: Summary, headlines: Headlines) -> Summary:
    """Return a subcommand's summary with what was varied, and the tables of the draws."""
    first, *others = summary.tables
    sentence = f"{summary.sentence} {_state_inputs(result.scenario['uncertainty'])}"
    return replace(
        summary, sentence=sentence, tables=[first, *_list_displays(result, headlines), *others]
    )


def _state_inputs(block: Mapping[str, Any]) -> str:
    varied = ["the posterior"] * bool(block["posterior"])
    names = [name_input(name) for name in block["inputs"]]
    varied += names if len(names) <= _MOST_NAMED else [f"{len(names)} chosen inputs"]
    varied += [_COUNTS[name] for name in dict.fromkeys(block["resample"])]
    return (
        f"Intervals are from {block['draws']:,} draws of {join_words(varied)}, and leave out any "
        "doubt about other inputs and the model's structure."
    )


def _list_displays(result: Result, headlines: Headlines) -> Iterator[Display]:
    table, level = result.tables["intervals"], name_level(result)
    headers = {"estimate": "point result", "lower": f"{level} lower", "upper": f"{level} upper"}
    numbers = [*headers, "median", "mean"]
    shown = _word(table, numbers, headlines)[[*result.axes, "result", *numbers]]
    yield Display("Headline results over the draws", shown, headers=headers)
    if "tornado" in result.tables:
        table = result.tables["tornado"]
        table = table[table["result"] == list_moving(result, headlines)[0]]
        numbers = ["at_lower", "at_upper"]
        yield Display(
            f"One input at a time: {headlines.describe(table['result'].iloc[0])}",
            _word(table.assign(input=table["input"].map(name_input)), numbers, headlines)[
                [*result.axes, "input", "input_lower", "input_upper", *numbers]
            ],
            headers={"at_lower": "result at lower", "at_upper": "result at upper"},
            note=f"Each input is at its {level} limits. A group of inputs has no such limits, so "
            "its row has the limits of the result when that group alone is drawn.",
        )


def _word(table: pd.DataFrame, columns: list[str], headlines: Headlines) -> pd.DataFrame:
    """Write numbers as text, since each row has its own unit."""
    texts = {name: list(map(headlines.show, table["result"], table[name])) for name in columns}
    return table.assign(**texts, result=table["result"].map(headlines.describe))
