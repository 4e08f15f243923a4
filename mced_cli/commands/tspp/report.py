"""The report of `tspp`: estimates from counts, simulated studies, or both."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from mced_cli.core.tspp.weighting import SPARSE_COUNT
from mced_cli.output.charts import (
    GREY,
    PALETTE,
    Plot,
    Scale,
    first_point,
    forest,
    heat_map,
    lines,
    new_panels,
    safe,
    split,
)
from mced_cli.output.names import name_label, name_stage
from mced_cli.output.summary import display_table, estimate, name_level, put_in_words
from mced_cli.result import Chart, Display, Result, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

QUESTION = (
    "How often is the test right about each disease, and how far can each readout be trusted?"
)

CITATIONS = (
    "DiRienzo AG, Massaad E, Ashrafian H. Tissue-specific predictive performance: a unified "
    "estimation and inference framework for multi-category screening tests.",
)

_METRICS = {
    "specificity": "Specificity",
    "accuracy": "Intrinsic accuracy",
    "false_negative": "False negatives",
    "crude_sensitivity": "Sensitivity",
    "false_positive": "False positives",
    "pvp": "PVP",
    "pvn": "PVN",
    "marginal": "Share of readouts",
    "overall_accuracy": "Overall accuracy",
    "overall_crude_sensitivity": "Overall sensitivity",
    "overall_pvp": "Overall PVP",
    "any_disease_ppv": "PPV for any disease",
    "accuracy_and_pvp": "Accuracy and PVP",
}
_OVERALL = ("overall_accuracy", "overall_crude_sensitivity", "overall_pvp", "any_disease_ppv")
_GROUPS = {
    "Overall": ("specificity", *_OVERALL),
    "By disease": ("accuracy", "false_negative", "crude_sensitivity"),
    "By readout": ("false_positive", "pvp", "pvn", "marginal"),
}
_FINDINGS = {
    "accuracy": "The share of a disease's cases that get its readout (intrinsic accuracy)",
    "pvp": "The chance that a readout is right (PVP)",
    "specificity": "Specificity",
    "any_disease_ppv": "The chance of any disease after a positive (PPV)",
}
_DETECTION_FINDINGS = {
    "overall_crude_sensitivity": "Sensitivity in the study's mix of cancers",
    "specificity": "Specificity",
    "any_disease_ppv": "PPV",
}
_HEADERS = {"metric": "measure", "category": "of", "n_controls": "controls", "n_cases": "cases"}
_LIMITS = ("estimate", "lower", "upper")
_SHARE = Scale("estimate", percent=True, limits=(-0.03, 1.03))
_MOST_NAMED = 30


def summarise(result: Result) -> Summary:
    """Describe the estimates from counts, the simulated studies, or both."""
    sentences: list[str] = []
    displays: list[Display] = []
    if "metrics" in result.tables:
        sentences += _state_estimates(result)
        displays += _display_matrix(result) if _has_matrix(result) else _display_detection(result)
    if "coverage" in result.tables:
        sentences.append(_state_study(result))
        displays += _display_study(result)
    return Summary(" ".join(sentences), displays, QUESTION, CITATIONS)


def _has_matrix(result: Result) -> bool:
    """Say whether the counts have readouts. Cancers detected and tested have no accuracy or PVP."""
    return bool((result.tables["metrics"]["metric"] == "accuracy").any())


def _select(table: pd.DataFrame, *metrics: str) -> pd.DataFrame:
    return table[table["metric"].isin(metrics)]


def _in_words(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.replace({"metric": _METRICS})


def _state_estimates(result: Result) -> Iterator[str]:
    for metric, subject in (_FINDINGS if _has_matrix(result) else _DETECTION_FINDINGS).items():
        rows = _select(result.tables["metrics"], metric).dropna(subset="estimate")
        ends = rows.sort_values("estimate", kind="stable").iloc[[0, -1] if len(rows) else []]
        if ends["category"].nunique() == 1:
            yield f"{subject} is {estimate(rows, 'estimate', name_level(result))}."
        elif len(rows):
            low, high = (
                f"{row['estimate']:.1%} ({name_label(row['category'])})"
                for _, row in ends.iterrows()
            )
            yield f"{subject} runs from {low} to {high}."
    if _has_matrix(result):
        cells = result.tables["matrix"]
        false = cells[
            (cells["disease"] == cells["disease"].iloc[0]) & ~cells["correct"].astype(bool)
        ]
        if (false["count"] < SPARSE_COUNT).any():
            yield "Some readouts have few false positives, so go by the limits of their PVP."


def _show(
    result: Result, name: str, title: str, rows: pd.DataFrame, shares: Sequence[str], decimals: int
) -> Display:
    """Show some rows of a table, whose `shares` are percentages."""
    columns = [key for key in rows.columns if key != "interval_method"]
    shown = display_table(result, name, title, columns, rows=_in_words(rows), headers=_HEADERS)
    return replace(shown, percent=shares, decimals=dict.fromkeys(shares, decimals))


def _display_detection(result: Result) -> Iterator[Display]:
    rows = _select(result.tables["metrics"], *_DETECTION_FINDINGS, "crude_sensitivity")
    yield _show(result, "metrics", "Detection", rows, _LIMITS, 1)
    if "sensitivity" in result.tables:
        rows, shares = result.tables["sensitivity"], ("sensitivity", "lower", "upper")
        yield _show(result, "sensitivity", "By site and stage", rows, shares, 1)


def _display_matrix(result: Result) -> Iterator[Display]:
    yield _display_headline(result)
    for title, metrics in _GROUPS.items():
        rows = _select(result.tables["metrics"], *metrics)
        yield _show(result, "metrics", title, rows, _LIMITS, 2)
    for name, title in (("by_stage", "By stage"), ("by_stratum", "By stratum")):
        if name in result.tables:
            rows = _select(result.tables[name], "specificity", "accuracy", "pvp")
            yield _show(result, name, title, rows, _LIMITS, 1)


def _display_headline(result: Result) -> Display:
    """Put each disease's accuracy beside the PVP of its readout."""
    axes, metrics, cells = list(result.axes), result.tables["metrics"], result.tables["matrix"]
    frame = cells.loc[cells["correct"].astype(bool), [*axes, "disease", "readout"]]
    for metric, key in (("accuracy", "disease"), ("pvp", "readout")):
        names = {"category": key, "estimate": metric}
        names |= {limit: f"{metric}_{limit}" for limit in ("lower", "upper")}
        rows = metrics.loc[metrics["metric"] == metric, [*axes, *names]].rename(columns=names)
        frame = frame.merge(rows, on=[*axes, key])
    if (frame["disease"] == frame["readout"]).all():
        frame = frame.drop(columns="readout")
    values, level = list(frame.columns[-6:]), name_level(result)
    return Display(
        "Intrinsic accuracy and predictive value positive",
        put_in_words(result, "matrix", frame),
        percent=values,
        headers={"pvp": "PVP", **{n: f"{level} {n.split('_')[1]}" for n in values if "_" in n}},
        decimals=dict.fromkeys(values, 1),
        note="Accuracy: of people with the disease, those given its readout. "
        "PVP: of the population given the readout, those with its disease.",
    )


def _state_study(result: Result) -> str:
    if "sample_size" in result.tables:
        return _state_size(_select(result.tables["sample_size"], "accuracy_and_pvp"))
    pvp = _select(result.tables["coverage"], "pvp").dropna(subset="width")
    if pvp.empty:
        return "No simulated study gave an estimate of PVP."
    return (
        f"Intervals for PVP hold the true value in {estimate(pvp, 'coverage')} of simulated "
        f"studies, with a mean width of {estimate(pvp, 'width')}."
    )


def _state_size(joint: pd.DataFrame) -> str:
    goal = "every interval for accuracy and PVP within the target width, on average"
    if len(joint) > 1:
        return f"In {joint['reached'].sum()} of {len(joint)} settings, a design tried has {goal}."
    best = joint.iloc[0]
    if not best["reached"]:
        return f"No design tried has {goal}. Sweep larger studies."
    return (
        f"The smallest design tried that has {goal}, is {best['n_controls']:,} controls and "
        f"{best['n_cases']:,} cases."
    )


def _display_study(result: Result) -> Iterator[Display]:
    if "sample_size" in result.tables:
        rows = _select(result.tables["sample_size"], "accuracy_and_pvp", "accuracy", "pvp")
        rows = rows.drop(columns=["study.controls", "study.cases"], errors="ignore")
        title = "Smallest design that reaches the target width"
        yield replace(
            _show(result, "sample_size", title, rows, ("target_width", "width", "coverage"), 1),
            note="Where no design reaches the target, the row is the most precise one tried.",
        )
    shares = "value", "bias", "coverage", "width"
    table = result.tables["coverage"][[*result.axes, "metric", "category", *shares]]
    rows = _select(table, "accuracy", "pvp")
    yield _show(result, "coverage", "Simulated accuracy and PVP", rows, shares, 2)
    yield _show(result, "coverage", "Every simulated measure", table, shares, 2)


def draw(result: Result) -> Iterator[Chart]:
    """Yield the figures that the result's tables allow."""
    tables = result.tables
    if "metrics" in tables and not _has_matrix(result):
        staged = "by_stage" in tables
        caption = f"Sensitivity by site{' and stage' if staged else ''}, with limits."
        plot = _draw_forest(result, "by_stage" if staged else "metrics", "crude_sensitivity")
        yield plot.finish("sensitivity", caption)
        return
    if "metrics" in tables:
        caption = "Estimates and limits by disease (accuracy, false negatives) and readout (PVP)."
        plot = _draw_forest(result, "metrics", "accuracy", "false_negative", "pvp")
        yield plot.finish("forest", caption)
        yield _draw_matrix(result)
    if "cost_benefit" in tables:
        yield _draw_cost_benefit(result)
    for name, caption in (
        ("by_stage", "Accuracy within each stage, and each stage's part of the PVP, with limits."),
        ("by_stratum", "Accuracy and PVP within each stratum, with limits."),
    ):
        if name in tables:
            yield _draw_forest(result, name, "accuracy", "pvp").finish(name, caption)
    if "coverage" in tables:
        if len(tables["coverage"].drop_duplicates(["n_controls", "n_cases"])) > 1:
            yield _draw_sample_size(result)
        yield _draw_coverage(result)


def _draw_forest(result: Result, name: str, *metrics: str) -> Plot:
    """Draw a panel for each metric. By stage or stratum, only a sweep's first point is shown."""
    rows, note = pd.concat([_select(result.tables[name], metric) for metric in metrics]), ""
    if name != "metrics":
        rows, note = first_point(result, rows)
    if name == "by_stage":
        rows = rows.assign(stage=rows["stage"].map(name_stage)).replace(
            {"metric": {"pvp": "Part of the PVP"}}
        )
    colour = [*result.axes, "stage", "stratum"]
    plot = forest(result, _in_words(rows), ["category"], _SHARE, colour=colour, panel=["metric"])
    return replace(plot, note=plot.note + note)


def _draw_matrix(result: Result) -> Chart:
    cells, note = first_point(result, result.tables["matrix"])
    sides = Scale("disease", "True state"), Scale("readout", "Readout")
    shade = Scale("proportion", "Share of the row")
    plot = heat_map(result, cells, *sides, shade, text="count", outlined="correct")
    caption = "People by true state and readout. Outlined cells are correct; empty ones are 0."
    return plot.finish("matrix", caption + note)


def _draw_cost_benefit(result: Result) -> Chart:
    """Draw Figure 1 of the paper."""
    points, note = split(result, result.tables["cost_benefit"], result.axes, 4)
    figure, panels = new_panels(len(points), across=2, size=(5.2, 4.4))
    for panel, (label, rows) in zip(panels, points, strict=True):
        least, most = rows["min_accuracy"].iloc[0], rows["max_cost"].iloc[0]
        panel.fill_between(
            [least, 1], most, color=PALETTE[2], alpha=0.15, lw=0, label="Target region"
        )
        inks = [PALETTE[2] if inside else PALETTE[0] for inside in rows["in_target"]]
        panel.scatter(rows["benefit"], rows["cost"], c=inks, s=24, zorder=3, clip_on=False)
        _annotate(panel, rows.head(_MOST_NAMED))
        Scale("benefit", "Benefit: intrinsic accuracy", True, limits=(0, 1)).apply(panel, "x")
        Scale("cost", "Cost: wrong readouts (1 - PVP)", True, limits=(0, 1)).apply(panel, "y")
        panel.set_title(label)
    caption = "Benefit and cost of each readout: point estimates, whose limits may be wide."
    return Plot(figure, note=note).finish("cost_benefit", caption)


def _annotate(panel: Axes, rows: pd.DataFrame) -> None:
    """Name each point on the first side where the name covers no point and no other name."""
    line, gap = 0.035, 0.014
    taken = [(x - 0.01, x + 0.01, y) for x, y in zip(rows["benefit"], rows["cost"], strict=True)]
    for x, y, disease in zip(rows["benefit"], rows["cost"], rows["disease"], strict=True):
        name = safe(name_label(disease), 24)
        width = 0.015 * len(name)
        spots = [
            (left, left + width, y + rise * line)
            for rise in sorted(range(-10, 11), key=abs)
            for left in (x + gap, x - gap - width)
            if left >= 0 and left + width <= 1 and 0 <= y + rise * line <= 1
        ]
        spot = min(
            spots,
            key=lambda s: sum(
                s[0] < t[1] and t[0] < s[1] and abs(s[2] - t[2]) < 0.9 * line for t in taken
            ),
        )
        taken.append(spot)
        right = spot[0] > x
        anchor = spot[0] if right else spot[1]
        if spot[2] != y:
            panel.plot([x, anchor], [y, spot[2]], color=GREY, linewidth=0.4)
        panel.text(anchor, spot[2], name, ha="left" if right else "right", va="center", size=8)


def _draw_coverage(result: Result) -> Chart:
    table = result.tables["coverage"]
    rows = _select(table, "specificity", "accuracy", "pvp", "marginal").drop(columns="coverage_se")
    levels = table["confidence"] if "confidence" in result.axes else [result.scenario["confidence"]]
    plot = forest(
        result,
        _in_words(rows),
        ["metric", "category"],
        Scale("coverage", "Coverage", percent=True, rules=list(set(levels))),
        Scale("bias", "Bias", percent=True, rules=[0]),
        Scale("width", "Mean width", percent=True),
        colour=result.axes,
    )
    caption = "Coverage, bias and width over the simulated studies. Thin lines are the ideal."
    return plot.finish("coverage", caption)


def _draw_sample_size(result: Result) -> Chart:
    table, sizes = result.tables["coverage"], result.tables.get("sample_size")
    across = "n_controls" if table["n_controls"].nunique() > 1 else "n_cases"
    colour = [axis for axis in result.axes if (table.groupby(axis)[across].nunique() > 1).any()]
    label = _HEADERS[across]
    if (table.groupby([across, *colour])["n_cases"].nunique() > 1).any():
        table, colour = (
            table.assign(cases=table["n_cases"].map("{:,} cases".format)),
            [*colour, "cases"],
        )
    elif (
        across == "n_controls"
        and (table.groupby(colour or "metric")["n_cases"].nunique() > 1).any()
    ):
        label += " (cases vary too)"
    targets = [] if sizes is None else sizes["target_width"].unique().tolist()
    plot = lines(
        result,
        _in_words(pd.concat([_select(table, "pvp"), _select(table, "accuracy")])),
        Scale(across, label, log=True),
        Scale("width", "Mean width", percent=True, rules=targets, limits=(0, None)),
        colour=colour,
        panel=["metric", "category"],
        most=12,
    )
    caption = "Mean width of each interval by size of study. A thin line marks any target."
    return plot.finish("sample_size", caption)
