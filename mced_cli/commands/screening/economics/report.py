"""The economic part of a programme's report: the finding, its tables and its figures."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mced_cli.commands.screening.economics.decisions import ALL_INPUTS, AMOUNTS, NO_SCREENING
from mced_cli.commands.screening.economics.tables import KINDS
from mced_cli.core.economics.appraisal import COSTS
from mced_cli.output.charts import (
    GREY,
    PALETTE,
    Plot,
    Scale,
    bars,
    fold,
    lines,
    new_panels,
    safe,
    split,
    stack_columns,
)
from mced_cli.output.names import label_key, name_label
from mced_cli.output.summary import display_table, estimate, look_up, name_level, write_value
from mced_cli.result import Chart, Display, Result
from mced_cli.study.description import name_comparator
from mced_cli.text import join_words, quote, touches

if TYPE_CHECKING:
    from matplotlib.axes import Axes

QUESTION = "What would this screening cost, what health would it gain, and is that worth it?"

_COST, _QALYS = "incremental_cost_per_100k", "incremental_qalys_per_100k"
_MAIN = (
    *(_COST, _QALYS, "icer", "net_benefit_per_100k"),
    *("threshold_price", "probabilistic_icer", "probability_cost_effective"),
)
_LEADING = (
    *("strategy", "cost_per_100k", "qalys_per_100k", "false_positives_per_100k"),
    *("net_benefit_per_100k", "within_limits", "probability_best"),
)
# What the headline calls each cost that a scenario may leave out, by its key and its column.
_ESSENTIAL = {
    ("false_positive", "false_positive_cost"): "false positives",
    ("treatment", "treatment_cost"): "treatment",
    ("cancer_death", "end_of_life_cost"): "cancer deaths",
}
_LEADERS = 10
_DRAWS_FOR_EVPPI = 1000
_MOST_NAMES = 26
_MOST_DOTS = 1000


def name_currency(result: Result) -> str:
    """Return the currency of the costs, or nothing if the scenario does not name it."""
    return str(look_up(result, "economics.currency") or "")


def find_threshold(result: Result) -> float | None:
    """Return the threshold, unless there is none or the sweep changes it."""
    if touches(result.swept, "economics.threshold"):
        return None
    threshold: float | None = look_up(result, "economics.threshold")
    return threshold


def _list_settings(result: Result) -> list[str]:
    """Return the sweep's axes that are not choices of strategy."""
    return [axis for axis in result.axes if result.tables["frontier"][axis].notna().all()]


def _qualify_best(result: Result) -> str:
    """Return a sentence, where there are draws, to say that their means choose the best."""
    if "probability_best" not in result.tables["frontier"]:
        return ""
    return "These are point results, but the best is that of the means over the draws."


def explain_ratios(rows: pd.DataFrame) -> str:
    """Return a sentence for each kind of ICER in `rows` that is no cost per QALY gained."""
    if "icer" not in rows:
        return ""
    cheaper, worse = (rows[column] < 0 for column in (_COST, _QALYS))
    kinds = {
        "Where cost and QALYs both fall, the ICER is the saving per QALY lost, so higher is "
        "better.": cheaper & worse,
        "A negative ICER means that screening saves money and loses no QALYs.": rows["icer"] < 0,
        "An infinite ICER means that it neither saves nor gains.": rows["icer"] == math.inf,
    }
    return " ".join(text for text, found in kinds.items() if found.any())


def state_findings(result: Result) -> Iterator[str]:
    """Yield the sentences that give the finding, and then name the costs that it leaves out."""
    yield from _state_finding(result)
    yield from state_free_costs(result)


def state_free_costs(result: Result) -> Iterator[str]:
    """Yield a sentence that names any essential costs that are left at zero."""
    given, table = look_up(result, "economics.costs") or {}, result.tables["economics"]
    free = [
        words
        for (key, column), words in _ESSENTIAL.items()
        if not given.get(key) and not table[f"{column}_per_100k"].any()
    ]
    if "treatment" in free and given.get("care_by_year"):
        free.remove("treatment")
    if free:
        yield f"The cost of {join_words(free)} is left at zero."


def _state_finding(result: Result) -> Iterator[str]:
    """Yield the sentences that give cost, QALYs, ICER and net benefit, and the best strategy."""
    rows = result.tables["economics"].query("arm == 'screened'")
    frontier = result.tables["frontier"]
    against, subject = f"Against {name_comparator(result)}, over a lifetime", "screening"
    if result.evidence and result.evidence.test:
        subject += f" with {result.evidence.test}"
    if (leader := find_leader(result)) is not None:
        yield _state_best(result, frontier)
        subject = "it" if leader["is_best"] else quote(name_label(leader["strategy"]), 100)
        if not leader.get("within_limits", True):
            subject += ", which is beyond the limits,"
        for axis in result.axes:
            rows = rows[rows[axis] == leader[axis]]
    yield from _state_value(result, rows.dropna(axis="columns", how="all"), f"{against}, {subject}")
    if (budget := result.tables.get("budget_impact")) is not None and not result.axes:
        total, last = (
            f"{'saves' if cost < 0 else 'adds'} {write_money(result, abs(cost))}"
            for cost in (budget["cost"].sum(), budget["cost"].iloc[-1])
        )
        years = len(budget)
        together = f", and {total} over the first {years} years together" if years > 1 else ""
        yield f"For the whole population, it {last} in year {years}{together}."


def find_leader(result: Result) -> pd.Series[Any] | None:
    """Return the best row of the frontier that has the test, if there are several to rank."""
    if (frontier := result.tables.get("frontier")) is None or not _has_one_best(frontier):
        return None
    tested = frontier[~frontier["is_control"]]
    return _sort_by_merit(tested).iloc[0] if len(tested) > 1 else None


def _state_best(result: Result, frontier: pd.DataFrame) -> str:
    best, threshold = frontier[frontier["is_best"]].iloc[0], find_threshold(result)
    within = (
        f", {frontier['within_limits'].sum():,} within the limits"
        if "within_limits" in best
        else ""
    )
    measure = "the most QALYs"
    if "net_benefit_per_100k" in best:
        measure = "the greatest net benefit"
        measure += "" if threshold is None else f" at {write_money(result, threshold)} a QALY"
    chance = ""
    if "probability_best" in best:
        # A sweep can list one strategy, such as the comparator, many times. Those share its draws.
        same = (frontier[list(AMOUNTS)] == best[list(AMOUNTS)]).all(axis=1)
        chance = (
            f" on average, and is best in {frontier['probability_best'][same].sum():.0%} of draws"
        )
        chance += ", counting its exact ties" if same.sum() > 1 else ""
    name = quote(name_label(best["strategy"]), 100)
    return f"Of {len(frontier):,} strategies{within}, {name} gives {measure}{chance}."


def _has_one_best(frontier: pd.DataFrame) -> bool:
    """Say whether the scenario names a best strategy, and has only one setting to name it for."""
    return "is_best" in frontier and (frontier["strategy"] == NO_SCREENING).sum() == 1


def _sort_by_merit(frontier: pd.DataFrame) -> pd.DataFrame:
    order = ["is_best", "within_limits", "net_benefit_per_100k", "qalys_per_100k"]
    return frontier.sort_values([name for name in order if name in frontier], ascending=False)


def _state_value(result: Result, rows: pd.DataFrame, lead: str) -> Iterator[str]:
    """Yield the cost, QALYs and net benefit of one strategy, or their range over several.

    With draws, one strategy's means come first, since a decision rests on those.
    """
    point, drawn = rows.iloc[0], "probabilistic_icer" in rows
    averaged = drawn and len(rows) == 1
    if averaged:
        rows = _take_means(rows)
    level, currency = name_level(result), name_currency(result)

    def money(column: str, negate: bool = False) -> str:
        return estimate(rows, column, level, abridge_amount, negate=negate, currency=currency)

    saves, loses = (bool(rows[column].max() < 0) for column in (_COST, _QALYS))
    gains = "and loses" if loses else "and gains" if saves else "and"
    text = (
        f"{lead} {'saves' if saves else 'adds'} {'on average ' if averaged else ''}"
        f"{money(_COST, saves)} {gains} "
        f"{estimate(rows, _QALYS, level, write_value, negate=loses)} "
        "quality-adjusted life-years (QALYs) per 100,000 people"
    )
    if len(rows) == 1:
        yield f"{text}: {_judge(result, *rows[[_COST, _QALYS]].iloc[0])}."
    else:
        text += " across the sweep"
        if (rows[_QALYS] > 0).all() and (rows["icer"] >= 0).all():
            text += f", at {money('icer')} per QALY gained"
        elif saves and loses:
            text += f", at {money('icer')} saved per QALY lost"
        if "net_benefit_per_100k" in rows:
            text += f", for a net benefit of {money('net_benefit_per_100k')}"
        yield f"{text} (point results)." if drawn else f"{text}."
        return
    if "net_benefit_per_100k" in rows:
        threshold, chance = find_threshold(result), point.get("probability_cost_effective")
        worth = "the threshold" if threshold is None else f"{write_money(result, threshold)} a QALY"
        price = "not even a free test would be cost-effective"
        if point.get("threshold_price", -1) >= 0:
            price = f"the test breaks even at {write_money(result, point['threshold_price'])}"
        ending = price if chance is None else f"is positive in {chance:.0%} of draws"
        yield f"At {worth}, its net benefit is {money('net_benefit_per_100k')}, and {ending}."
        if drawn:
            yield f"In the point result, {price}."


def _take_means(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(**{c: rows[f"mean_{c}"] for c in _MAIN if f"mean_{c}" in rows})


def _judge(result: Result, cost: float, qalys: float) -> str:
    """Give the ICER, or say why there is none: a negative ratio hides which side is the loss."""
    if cost * qalys > 0:
        ratio = write_money(result, cost / qalys)
        return f"the ICER is {ratio} {'per QALY gained' if qalys > 0 else 'saved per QALY lost'}"
    if cost == qalys == 0:
        return "it makes no difference"
    return "it dominates the control arm" if qalys > cost else "the control arm dominates it"


def write_money(result: Result, amount: float) -> str:
    """Write an amount with its currency, as "GBP 6.27 billion"."""
    return f"{name_currency(result)} {abridge_amount(amount)}".strip()


def abridge_amount(amount: float) -> str:
    """Write a number, in millions or billions if it is so large."""
    size, word = (1e9, " billion") if abs(amount) >= 1e9 else (1e6, " million")
    return write_value(amount / size) + word if abs(amount) >= 1e6 else write_value(amount)


def _in_currency(result: Result, words: str) -> str:
    return f"{words}, in {currency}" if (currency := name_currency(result)) else words


def list_displays(result: Result) -> Iterator[Display]:
    """Yield the economic tables, the answer first."""
    tables, against = result.tables, f"against {name_comparator(result)}"

    def show(
        name: str, title: str, columns: Sequence[str], rows: pd.DataFrame, note: str = ""
    ) -> Display:
        title = _in_currency(result, title)
        return display_table(result, name, title, columns, rows=rows, note=note)

    rows = tables["economics"].query("arm == 'screened'")
    choices = [axis for axis in result.axes if axis not in _list_settings(result)]
    frontier, basis = tables["frontier"].drop(columns=choices), _qualify_best(result)
    frontier = frontier.assign(status=frontier["status"].map(name_label))
    if len(rows) > _LEADERS and _has_one_best(frontier):
        title = f"The {_LEADERS} leading strategies per 100,000, against no screening"
        yield show("frontier", title, _LEADING, _sort_by_merit(frontier).head(_LEADERS), basis)
    else:
        note = explain_ratios(rows)
        if "probabilistic_icer" in rows and len(rows) == 1:
            rows = _take_means(rows).drop(columns="icer")
            note += " All are over the draws, but for any threshold price."
        elif "probabilistic_icer" in rows:
            note += (
                " The probabilistic ICER and the chance are over the draws; the rest is the point "
                "result."
            )
        yield show(
            "economics", f"Discounted lifetime results per 100,000, {against}", _MAIN, rows, note
        )
    if len(frontier) > 2:
        columns = [
            name for name in result.subcommand.tables["frontier"].columns if name != "is_control"
        ]
        yield show(
            "frontier", "Every strategy per 100,000, against no screening", columns, frontier, basis
        )
    kinds = [name for kind in COSTS if tables["economics"][name := f"{kind}_per_100k"].any()]
    title = "Discounted lifetime costs per 100,000 by kind, against no screening"
    yield show("economics", title, ["arm", *kinds, "cost_per_100k"], tables["economics"])
    if "budget_impact" in tables:
        columns = [
            "year",
            "first_invited",
            "tests",
            "work_ups",
            "diagnoses",
            "cost",
            "cumulative_cost",
        ]
        title = f"The whole population's workload and undiscounted cost by year, {against}"
        yield show("budget_impact", title, columns, tables["budget_impact"])


def display_capacity(result: Result) -> Iterator[Display]:
    """Yield the procedures that work-ups need, if they name any."""
    if "capacity" in result.tables:
        whom = "for the whole population" if "budget_impact" in result.tables else "per 100,000"
        title = f"Procedures in work-ups by year, {whom}, against {name_comparator(result)}"
        yield display_table(result, "capacity", title, ["year", "procedure", "count"])


def draw(result: Result) -> Iterator[Chart]:
    """Yield the figures. For a single strategy with draws, the plane replaces the frontier."""
    tables = result.tables
    has_plane = "acceptability" in tables and "draws" in tables
    if "frontier" in tables and (len(tables["frontier"]) > 2 or not has_plane):
        yield _draw_frontier(result)
    if has_plane:
        yield _draw_plane(result)
    if "acceptability" in tables:
        yield _draw_acceptability(result)
    if "value_of_information" in tables:
        yield _draw_information(result)
    if "budget_impact" in tables:
        yield _draw_budget(result)


def _label_plane(result: Result, panel: Axes) -> None:
    Scale(AMOUNTS[1], "QALYs gained per 100,000").apply(panel, "x")
    Scale(AMOUNTS[0], _in_currency(result, "Added cost per 100,000")).apply(panel, "y")


def _draw_frontier(result: Result) -> Chart:
    parts, note = split(result, result.tables["frontier"], _list_settings(result), 4)
    height = max(3.2, 0.9 + 0.16 * max(len(_choose_named(rows)) for _, rows in parts))
    figure, panels = new_panels(len(parts), across=1, size=(8.0, height))
    for panel, (title, rows) in zip(panels, parts, strict=True):
        points, efficient = rows[list(AMOUNTS[::-1])].to_numpy(), rows["status"] == "efficient"
        panel.plot(*points[efficient].T, "o-", color=PALETTE[0], label="efficient")
        marks = [
            (~efficient, "dominated", "x", GREY, 4),
            (~_flag(rows, "within_limits", True), "beyond the limits", "s", PALETTE[4], 7),
            (_flag(rows, "is_best", False), "best", "o", PALETTE[1], 11),
        ]
        for chosen, label, mark, shade, size in marks:
            if chosen.any():
                panel.plot(*points[chosen].T, mark, color=shade, ms=size, mfc="none", label=label)
        _name_points(panel, _choose_named(rows))
        panel.set_title(title)
        _label_plane(result, panel)
    if any(len(rows) > _MOST_NAMES for _, rows in parts):
        note += " Only the best and efficient strategies are named."
    caption = f"Discounted lifetime costs and QALYs against no screening, and their frontier.{note}"
    return Plot(figure).finish("frontier", f"{caption} {_qualify_best(result)}".strip())


def _flag(rows: pd.DataFrame, column: str, otherwise: bool) -> pd.Series[bool]:
    flags = rows[column] if column in rows else pd.Series(otherwise, rows.index)
    return flags.where(flags.notna(), otherwise).astype(bool)


def _choose_named(rows: pd.DataFrame) -> pd.DataFrame:
    if len(rows) <= _MOST_NAMES:
        return rows
    efficient = rows.index[rows["status"] == "efficient"]
    spread = np.linspace(0, len(efficient) - 1, _MOST_NAMES - 1).round().astype(int)
    return rows[rows.index.isin(efficient[spread]) | _flag(rows, "is_best", False)]


def _name_points(panel: Axes, rows: pd.DataFrame) -> None:
    """Write the names in a column beside the panel, in order of cost, so that none overlap."""
    heights = (np.arange(len(rows)) + 0.5) / len(rows)
    for row, height in zip(rows.to_dict("records"), heights, strict=True):
        panel.annotate(
            safe(name_label(row["strategy"]), 56),
            (row["qalys_per_100k"], row["cost_per_100k"]),
            (1.04, height),
            textcoords="axes fraction",
            size=8,
            va="center",
            color="black" if row["status"] == "efficient" else GREY,
            weight="bold" if row.get("is_best") is True else "normal",
            arrowprops={"arrowstyle": "-", "color": "#C8C8C8", "lw": 0.5, "relpos": (0, 0.5)},
            zorder=1,
        )


def _draw_plane(result: Result) -> Chart:
    draws, threshold = result.tables["draws"], find_threshold(result)
    parts, note = split(result, draws.dropna(subset=AMOUNTS[0]), result.axes, len(PALETTE))
    figure, (panel,) = new_panels(1, size=(6.5, 3.6))
    for place, (label, rows) in enumerate(parts):
        control = rows.reindex(columns=[f"{name}.control" for name in AMOUNTS]).fillna(0.0)
        cost, qalys = (rows[list(AMOUNTS)].to_numpy() - control.to_numpy()).T
        name = fold(label, 44) or "one draw"
        panel.plot(
            qalys[:_MOST_DOTS], cost[:_MOST_DOTS], ".", alpha=0.4, c=PALETTE[place], label=name
        )
        panel.plot(qalys.mean(), cost.mean(), "D", color=PALETTE[place], mec="black", zorder=3)
    panel.plot([], [], "D", color="white", mec="black", label="mean")
    panel.axhline(0, color=GREY, linewidth=0.8)
    panel.axvline(0, color=GREY, linewidth=0.8)
    if threshold is not None:
        panel.axline((0, 0), slope=threshold, color="black", ls="--", lw=1, label="threshold")
        note = f" Draws below the dashed line are cost-effective.{note}"
    _label_plane(result, panel)
    caption = f"The cost-effectiveness plane, against {name_comparator(result)}.{note}"
    return Plot(figure).finish("cost_effectiveness_plane", caption)


def _draw_curves(
    result: Result, table: pd.DataFrame, series: str, y: Scale, dots: Scale | None = None
) -> Plot:
    """Draw `y` against the willingness to pay, with the highest of the `series` first."""
    peaks = table.groupby(series)[y.column].transform("max")
    table = table.iloc[np.argsort(-peaks.to_numpy(), kind="stable")]
    x = Scale("willingness_to_pay", _in_currency(result, "Willingness to pay for a QALY"))
    plot = lines(
        result, table, x, y, colour=[series], panel=_list_settings(result), dots=dots, most=4
    )
    if (threshold := find_threshold(result)) is not None:
        for panel, _ in plot.panels:
            panel.axvline(threshold, color="black", linewidth=0.8, label="threshold")
    return plot


def _draw_acceptability(result: Result) -> Chart:
    table = result.tables["acceptability"]
    table = table.assign(chosen=table["probability_best"].where(_flag(table, "on_frontier", False)))
    y = Scale("probability_best", "Chance of being best", percent=True, limits=(-0.03, 1.03))
    plot = _draw_curves(result, table, "strategy", y, Scale("chosen", "the one to choose"))
    caption = (
        "The share of draws in which each strategy has the greatest net benefit. The one to choose "
        "has the greatest mean net benefit."
    )
    return plot.finish("acceptability", caption)


def _draw_information(result: Result) -> Chart:
    table = result.tables["value_of_information"]
    words = {name: label_key(result, name).name for name in table["input"].unique()}
    table = table.assign(input=table["input"].map(words | {ALL_INPUTS: "all inputs"}))
    y = Scale("value_per_100k", _in_currency(result, "Value per 100,000"))
    plot = _draw_curves(result, table, "input", y)
    caption = "What it would be worth to know all inputs (EVPI), or one (EVPPI), before choosing."
    if not table["value_per_100k"].any():
        plot.panels[0][0].set_yticks([0])
        caption += " It is worth nothing here, since one strategy is best in every draw."
    elif (draws := look_up(result, "uncertainty.draws") or math.inf) < _DRAWS_FOR_EVPPI:
        caption += (
            f" With {draws:,} draws, the value of one input is rough, and one that hardly matters "
            f"can seem to. Use {_DRAWS_FOR_EVPPI:,} or more."
        )
    return plot.finish("value_of_information", caption)


def _draw_budget(result: Result) -> Chart:
    """Stack each year's kinds of cost, those above zero apart from those below."""
    table = result.tables["budget_impact"]
    kinds = {kind: name_label(kind.removesuffix("_cost")) for kind in KINDS if table[kind].any()}
    frame = stack_columns(table[[*result.axes, "year", "cost", *KINDS]], kinds or {"cost": ""})
    stacks = [*(frame[key] for key in (*result.axes, "year")), frame["value"] < 0]
    tops = frame["value"].groupby(stacks, dropna=False).cumsum()
    plot = bars(
        result,
        frame.assign(top=tops, foot=tops - frame["value"]),
        ["year"],
        Scale("top", _in_currency(result, "Added cost"), rules=[0]),
        colour=["series"],
        panel=result.axes,
        upright=True,
        base="foot",
    )
    for panel, rows in plot.panels:
        net = rows.drop_duplicates("year")["cost"].to_numpy()
        panel.plot(net, "o", color="black", label="net cost")
        panel.set_xlabel("Year")
    caption = f"The whole population's cash by year, against {name_comparator(result)}."
    return plot.finish("budget_impact", caption)
