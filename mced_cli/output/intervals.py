"""What draws add to any report: a table of the headlines, and which doubt matters most.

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
_DOUBTS = {
    "posterior": "the calibration",
    "sensitivity counts": "the sensitivities",
    "none alone": "inputs acting together",
}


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
    # A later table builds on the earlier ones, as net benefit does on deaths.
    ranks = {spec.decisive: -n for n, spec in enumerate(result.subcommand.tables.values())}
    ratios = {name: 0 for name in names if _find_source(result, name)[1].ratio_of}
    return sorted(names, key=lambda name: (ratios | ranks).get(name, 1))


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


def _list_doubts(result: Result) -> pd.DataFrame:
    """Return the shares of the variance of the first headline that moves, with inputs in words."""
    table = result.tables.get("doubts", pd.DataFrame(columns=["result", "variance_share"]))
    known = table.dropna(subset="variance_share")
    first = next((name for name in _list_moving(result) if name in {*known["result"]}), None)
    if first is None:
        return known[:0]
    rows = _name_headlines(result, known[known["result"] == first])
    return rows.assign(_name=[_DOUBTS.get(n) or label_key(result, n).name for n in rows["input"]])


def state_doubts(result: Result) -> Iterator[str]:
    """Yield a sentence that names the two inputs which matter most, unless there is a sweep."""
    if len(rows := _list_doubts(result)) and not result.axes:
        first, second = (
            f"{r['_name']} ({r['variance_share']:.0%})" for _, r in rows[:2].iterrows()
        )
        yield f"Of the variance in {_name_measure(rows)}, most is from {first}, then {second}."


def _name_measure(rows: pd.DataFrame) -> str:
    measure, cells = rows[["_measure", "_cells"]].iloc[0]
    return str(measure).removesuffix(" per 100,000") + (f" ({cells})" if cells else "")


def draw_doubts(result: Result) -> Iterator[Chart]:
    """Draw each input's share of a headline's variance, unless a tornado compares the inputs."""
    if (
        "doubts" in result.tables
        and "tornado" not in result.tables
        and len(rows := _list_doubts(result))
    ):
        scale = Scale("variance_share", "Share of the variance", percent=True)
        caption = (
            f"Where the doubt about {_name_measure(rows)} comes from, by regression on the draws. "
            "Inputs that are not drawn, and the model's structure, have no share."
        )
        yield bars(result, rows, ["_name"], scale, panel=result.axes).finish("doubts", caption)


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
            name += "" if math.isnan(low) else f": {key.write(low)} to {key.write(high)}"
            ends = [
                (f"input at {e} limit", row["estimate"], row[f"at_{e}"]) for e in ("lower", "upper")
            ]
        pieces += [row | {"_name": name, "_end": e, "_from": a, "_to": b} for e, a, b in ends]
    frame = pd.DataFrame(pieces).replace([math.inf, -math.inf], math.nan)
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
    if frame[["_from", "_to"]].isna().any(axis=None):
        caption += " A bar is left out if its end is infinite or undefined; see tornado.csv."
    yield plot.finish("tornado", caption)
