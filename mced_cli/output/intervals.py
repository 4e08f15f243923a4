"""What draws add to any subcommand's report: a table of the headlines, and the tornado.

A headline is a result that is kept for every draw, such as `power.advanced.standard`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import pandas as pd

from mced_cli.columns import Column, ResultTable
from mced_cli.output.charts import GREY, PALETTE, Scale, bars
from mced_cli.output.names import label_key, name_label
from mced_cli.output.summary import name_level, write_percent, write_value
from mced_cli.result import Chart, Display, Result

_MOST_TORNADOES = 4
_MOST_BARS = 15


def _find_source(result: Result, headline: str) -> tuple[ResultTable, Column]:
    """Return the table and the column that a headline comes from."""
    name = headline.split(".")[0]
    spec = next(spec for spec in result.subcommand.tables.values() if name in spec.headlines)
    return spec, spec.columns[name]


def _name_headlines(result: Result, table: pd.DataFrame) -> pd.DataFrame:
    """Add each headline's measure and row in words, and whether it is a proportion."""
    words = []
    for headline in table["result"].unique():
        spec, column = _find_source(result, headline)
        known = {cell: text for key in spec.keys for cell, text in spec.columns[key].words.items()}
        cells = [known.get(cell, name_label(cell)) for cell in headline.split(".")[1:]]
        measure = f"{column.header} per 100,000" if column.unit == "per_100k" else column.header
        words.append((headline, measure, ", ".join(cells), column.unit == "proportion"))
    named = pd.DataFrame(words, columns=["result", "_measure", "_cells", "_percent"])
    return table.merge(named, on="result", how="left")


def _list_moving(result: Result) -> list[str]:
    """Return the headlines that the draws move, or all if they move none, the decisive first."""
    table = result.tables["intervals"]
    moving = table[table["upper"] - table["lower"] > 1e-9 * table["estimate"].abs()]
    names = dict.fromkeys((moving if len(moving) else table)["result"])
    decisive = {spec.decisive for spec in result.subcommand.tables.values()}
    return sorted(names, key=lambda name: name not in decisive)


def display_intervals(result: Result) -> Display:
    """Return each headline's point result beside its limits, median and mean over the draws."""

    def show(value: float, percent: bool) -> str:
        if math.isnan(value):
            return "undefined"
        return write_percent(value) if percent else write_value(value)

    table, level = _name_headlines(result, result.tables["intervals"]), name_level(result)
    headers = {"estimate": "point result", "lower": f"{level} lower", "upper": f"{level} upper"}
    frame = table[list(result.axes)].assign(
        result=(table["_measure"] + ", " + table["_cells"]).str.removesuffix(", ")
    )
    for name in (*headers, "median", "mean"):  # as text, since each row has its own unit
        frame[name] = list(map(show, table[name], table["_percent"]))
    return Display("Headline results over the draws", frame, headers=headers)


def draw_tornado(result: Result) -> Iterator[Chart]:
    """Draw a bar from the point result to that at each limit, or across a group's interval."""
    if "tornado" not in result.tables:
        return
    table, shown = result.tables["tornado"], _list_moving(result)
    if result.axes or all("." in name for name in shown):  # only the first measure of many
        shown = [name for name in shown if name.split(".")[0] == shown[0].split(".")[0]]
    table = _name_headlines(result, pd.concat([table[table["result"] == name] for name in shown]))
    widest = table.groupby([*result.axes, "result"], sort=False, dropna=False).head(_MOST_BARS)
    pieces = []
    for row in widest.to_dict("records"):
        key = label_key(result, row["input"])
        name, ends = key.name, [("group of inputs drawn", row["at_lower"], row["at_upper"])]
        if row["varied"] == "limits":
            low, high = (float(f"{row[f'input_{end}']:.3g}") for end in ("lower", "upper"))
            name += f": {key.write(low)} to {key.write(high)}"
            ends = [
                (f"input at {e} limit", row["estimate"], row[f"at_{e}"]) for e in ("lower", "upper")
            ]
        pieces += [row | {"_name": name, "_end": e, "_from": a, "_to": b} for e, a, b in ends]
    frame = pd.DataFrame(pieces)
    inks = {"input at lower limit": PALETTE[0], "input at upper limit": PALETTE[1]}
    plot = bars(
        result,
        frame,
        ["_name"],
        Scale("_to"),
        colour=["_end"],
        panel=[*result.axes, "_measure", "_cells"],
        base="_from",
        shades=[inks.get(end, GREY) for end in frame["_end"].unique()],
        most=_MOST_TORNADOES,
    )
    for panel, rows in plot.panels:
        Scale("_to", percent=rows["_percent"].iloc[0]).apply(panel, "x")
        panel.axvline(rows["estimate"].iloc[0], color="black", linewidth=1, label="point result")
    caption = (
        f"One input at a time at its {name_level(result)} limits, with the others as in the "
        "point result. A group of inputs shows the interval that its draws alone give."
    )
    if len(widest) < len(table):
        caption += f" Only the {_MOST_BARS} widest bars are shown."
    yield plot.finish("tornado", caption)
