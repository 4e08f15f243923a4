"""The report of `calibrate`: observed against predicted, and prior against posterior."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mced_cli.commands.calibrate.schema import COUNTS, PROPORTIONS, RATIOS
from mced_cli.commands.calibrate.tables import ROLES
from mced_cli.output.charts import (
    GREY,
    PALETTE,
    Plot,
    Scale,
    first_point,
    forest,
    lines,
    new_panels,
    stack_columns,
    trace_histogram,
)
from mced_cli.output.names import label_key, name_label
from mced_cli.output.summary import LANGE, display_table, name_level
from mced_cli.result import Chart, Display, Result, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

QUESTION = "What do studies say about the model's inputs, and does the model predict them?"
CITATIONS = (LANGE,)

PREDICTIONS = {
    "fitted": ("Fitted (not validation)", PALETTE[0], "o"),
    "held_out": ("Predicted, held out", PALETTE[1], "D"),
    "overlaps_fitted": ("Overlaps fitted (not validation)", PALETTE[2], "^"),
}
"""The label, colour and marker of each role."""

_SCALES = {
    **dict.fromkeys(RATIOS, Scale("value", "Ratio, screened to control", rules=[1])),
    **dict.fromkeys(COUNTS, Scale("value", "Count")),
    **dict.fromkeys(PROPORTIONS, Scale("value", "Proportion", percent=True)),
    "detectable_years": Scale("value", "Years detectable"),
}
_MOST_NAMED = 8
_MOST_INPUTS = 40


def summarise(result: Result) -> Summary:
    """Give the estimates and the fit, then list the targets, the inputs and the diagnostics."""
    sentences = [*_state_estimates(result), *_count_hits(result)]
    if result.failure:
        sentences = ["The posterior has not converged, so these numbers cannot be trusted."]
    return Summary(" ".join(sentences), list(_list_displays(result)), QUESTION, CITATIONS)


def format_value(value: float, measure: str) -> str:
    """Return a count, a ratio, a time or a percentage as it is usually reported."""
    if math.isinf(value):
        return "infinity"
    if measure in COUNTS:
        return f"{value:,.0f}" if value >= 10 or value % 1 == 0 else f"{value:.2g}"
    if measure in PROPORTIONS:
        return f"{value:.2%}" if 0 < value < 0.01 else f"{value:.1%}"
    return f"{value:.2f}"


def format_estimate(estimate: float, lower: float, upper: float) -> str:
    """Return an input and its limits, to two figures of each and of the interval's width."""

    def show(value: float) -> str:
        size = min((abs(number) for number in (value, upper - lower) if number), default=1)
        return f"{value:,.{max(0, 1 - math.floor(math.log10(size)))}f}"

    return f"{show(estimate)} ({show(lower)} to {show(upper)})"


def _count_hits(result: Result) -> Iterator[str]:
    table = result.tables["validation"].dropna(subset="inside_observed")
    fits = result.tables.get("goodness_of_fit")
    over = ", over the whole sweep" if result.axes else ""

    def count(role: str) -> str:
        inside = table.loc[table["role"] == role, "inside_observed"].astype(bool)
        words = (
            f"predicted inside their observed interval{over}: {inside.sum():,} of {len(inside):,}"
        )
        if fits is None or result.axes:
            return words
        total, freedom = fits.loc[fits["role"] == role, ["chi_square", "degrees_of_freedom"]].sum()
        return f"{words} (chi-square {total:,.1f} on {round(freedom, 1):,g} degrees of freedom)"

    if "fitted" in set(table["role"]):
        yield f"Fitted targets {count('fitted')}. That shows fit, and is not validation."
    if "held_out" in set(table["role"]):
        yield f"Held-out targets {count('held_out')}."
    else:
        yield "No target with an interval is an independent check."


def _state_estimates(result: Result) -> Iterator[str]:
    """Give the inputs that were learnt, the shared ones first, and name those that were not."""
    if "posterior" not in result.tables or result.axes:
        return
    table = result.tables["posterior"]
    table = table.assign(input=_name_inputs(result, table))
    unknown = table["status"] == "not_identified"
    learnt = [
        f"{name} = {format_estimate(*numbers)}"
        for name, *numbers in table.loc[
            ~unknown, ["input", "estimate", "lower", "upper"]
        ].to_numpy()
    ]
    if learnt:
        listed = "; ".join(learnt[:_MOST_NAMED])
        if len(learnt) > _MOST_NAMED:
            listed += f"; and {len(learnt) - _MOST_NAMED} more"
        yield f"Estimates, with {name_level(result)} intervals: {listed}."
    if unknown.sum() > _MOST_NAMED:
        yield f"The evidence did not identify {unknown.sum()} of the {len(table)} free inputs."
    elif unknown.any():
        yield f"The evidence did not identify: {'; '.join(table.loc[unknown, 'input'])}."


def _read_text(table: pd.DataFrame, column: str) -> pd.Series[str]:
    """Return a column of text, which is blank where a stored result has none."""
    return table.reindex(columns=[column])[column].fillna("").astype(str)


def _label_rows(table: pd.DataFrame, column: str) -> list[str]:
    """Return a column's names, each after that of its study if the table has several."""
    studies = _read_text(table, "study")
    several = studies.nunique() > 1
    pairs = zip(studies, table[column], strict=True)
    return [f"{study}: {name}" if several and study else str(name) for study, name in pairs]


def _name_inputs(result: Result, table: pd.DataFrame) -> list[str]:
    """Return each free input in words: by the user's name for it, or else by its key's."""
    names = [label_key(result, name).name for name in table["input"]]
    return _label_rows(table.assign(input=names), "input")


def _list_figures(result: Result) -> pd.DataFrame:
    """Return the named targets, and then the totals that stand for each table's many rows."""
    table, totals = result.tables["validation"], result.tables.get("count_totals")
    if totals is not None:
        stages = ("stage " + totals["stage"]).replace("stage all", "total")
        totals = totals.assign(target=totals["table"] + ": " + totals["arm"] + ", " + stages)
        table = pd.concat([table[_read_text(table, "table") == ""], totals], ignore_index=True)
    return table.assign(target=_label_rows(table, "target"))


def _list_displays(result: Result) -> Iterator[Display]:
    table, level = _list_figures(result), name_level(result)
    learnt = bool((table["predicted_lower"] < table["predicted_upper"]).any())
    labels = table[[*result.axes, "target"]].assign(role=table["role"].map(ROLES))
    observed = _format_column(table, "observed", "lower", "upper")
    limits = ("predicted_lower", "predicted_upper") if learnt else ()
    headline = labels.assign(
        observed=observed,
        predicted=_format_column(table, "predicted", *limits),
        inside=_write_flags(table["inside_observed"]),
    )
    if (checked := _read_text(table, "checked")).any():
        headline["checked"] = checked
    notes = ["Inside: whether the prediction lies within the observed interval."]
    if learnt:
        notes.append(f"Predictions are medians over the draws, with {level} intervals.")
    if "count_totals" in result.tables:
        rows = result.tables["validation"]
        inside = rows.loc[_read_text(rows, "table") != "", "inside_observed"].dropna()
        notes.append(
            "Tables of counts are shown as totals, which can hide misses. Of their rows, which "
            f"are in validation.csv, {inside.sum():,} of {len(inside):,} are inside."
        )
    if (table["role"] == "overlaps_fitted").any():
        notes.append("A target that overlaps the fitted ones shares their cancers, so is no check.")
    owners = _read_text(table, "table").replace("", None).fillna(table["target"])
    noted = dict.fromkeys(zip(owners, _read_text(table, "note"), strict=True))
    notes += [f"{name}: {note}" for name, note in noted if note]
    yield Display("Observed against predicted", headline, note=" ".join(notes))

    if len(result.tables.get("goodness_of_fit", ())):
        note = (
            "Fitted targets lose a degree of freedom for each effective parameter. The p value is "
            "approximate, and is left out where counts are small. It takes a held-out prediction "
            "as exact, and so errs against the model."
        )
        yield display_table(result, "goodness_of_fit", "Overall fit", note=note)
    if "posterior" in result.tables:
        yield _display_posterior(result, level)
    repeated = labels.assign(
        observed=_format_column(table, "observed"),
        predictive=_format_column(table, "predicted", "predictive_lower", "predictive_upper"),
        inside=_write_flags(table["inside_predictive"]),
    )
    note = f"Where a repeat of the study would fall {level} of the time, and whether this one did."
    yield Display("Predictive intervals", repeated, note=note)
    if "diagnostics" in result.tables:
        note = "Pareto k is not read, and may be empty, while the largest weight is 3 or less."
        yield display_table(result, "diagnostics", "Convergence", note=note)


def _display_posterior(result: Result, level: str) -> Display:
    table = result.tables["posterior"]

    def describe(*columns: str) -> list[str]:
        return [format_estimate(*row) for row in table[list(columns)].to_numpy()]

    frame = table[[*result.axes, "input"]].assign(
        input=_name_inputs(result, table),
        prior=describe("prior_median", "prior_lower", "prior_upper"),
        posterior=describe("estimate", "lower", "upper"),
        variance_reduction=table["variance_reduction"],
        status=table["status"].str.replace("_", " "),
    )
    note = f"Medians and {level} intervals. An input that is not identified rests on its prior."
    percent = ["variance_reduction"]
    return Display("Prior against posterior", frame, percent, decimals={percent[0]: 0}, note=note)


def _format_column(table: pd.DataFrame, column: str, *limits: str) -> list[str]:
    cells = []
    for measure, row in zip(table["measure"], table[[column, *limits]].to_numpy(), strict=True):
        value, *ends = (format_value(number, measure) for number in row if not math.isnan(number))
        cells.append(f"{value} ({ends[0].removesuffix('%')} to {ends[1]})" if ends else value)
    return cells


def _write_flags(flags: pd.Series[bool]) -> list[str]:
    return ["" if pd.isna(flag) else "yes" if flag else "NO" for flag in flags]


def draw(result: Result) -> Iterator[Chart]:
    """Yield the figures: targets, any tables of counts, and the free inputs."""
    table = result.tables["validation"]
    tabled = _read_text(table, "table") != ""
    if not tabled.all():
        yield _draw_targets(result, table[~tabled])
    if tabled.any():
        rows, note = first_point(result, table[tabled])
        figure, (panel,) = new_panels(1, size=(6.5, 4.4))
        draw_counts(panel, rows)
        caption = "Each row of a table of counts, on square-root scales."
        yield _finish(result, Plot(figure, note=note), "counts_against_predicted", caption)
    if len(result.tables.get("posterior", ())):
        yield _draw_inputs(result)


def _finish(result: Result, plot: Plot, name: str, caption: str) -> Chart:
    if result.failure:
        plot.figure.suptitle("NOT CONVERGED", fontsize=10)
    return plot.finish(name, caption)


def draw_counts(panel: Axes, table: pd.DataFrame) -> None:
    """Draw the counts of the validation `table` against their predictions."""
    from scipy import stats

    top = 1.05 * table[["observed", "predicted"]].to_numpy().max()
    means = np.linspace(0, np.sqrt(top), 200) ** 2
    band = stats.poisson.interval(0.95, np.maximum(means, 1e-9))
    panel.fill_between(means, *band, color=GREY, alpha=0.25, lw=0, label="95% of Poisson counts")
    for role, part in table.groupby("role", sort=False):
        label, shade, marker = PREDICTIONS[str(role)]
        panel.plot(part["predicted"], part["observed"], marker, color=shade, ms=4, label=label)
    roots = (lambda counts: np.sqrt(np.abs(counts)), np.square)
    panel.set_xscale("function", functions=roots)
    panel.set_yscale("function", functions=roots)
    panel.set(xlabel="Predicted", ylabel="Observed", xlim=(0, top), ylim=(0, top))


def _draw_targets(result: Result, table: pd.DataFrame) -> Chart:
    """Draw each target's observed figure above its prediction, in a panel for each kind."""
    table = table.assign(
        target=_label_rows(table, "target"),
        kind=[_SCALES[measure].label for measure in table["measure"]],
        observed_lower=table["lower"],
        observed_upper=table["upper"],
    )
    frame = stack_columns(table, {"observed": "Observed", "predicted": ""})
    roles = frame["role"].map({role: label for role, (label, _, _) in PREDICTIONS.items()})
    plot = forest(
        result,
        frame.assign(series=frame["series"].mask(frame["series"] == "", roles)),
        ["target", *result.axes],
        Scale("value"),
        colour=["series"],
        panel=["kind"],
        shades={"Observed": "black"} | {label: shade for label, shade, _ in PREDICTIONS.values()},
        across=1,
    )
    for panel, rows in plot.panels:
        scale = _SCALES[rows["measure"].iloc[0]]
        wide = (
            rows["measure"].iloc[0] in COUNTS
            and rows["observed"].max() > 10 * rows["lower"].min() > 0
        )
        replace(scale, log=wide).apply(panel, "x")
        panel.set_title("")
    caption = (
        "Observed figures with their intervals, and predictions with any "
        f"{name_level(result)} posterior interval. Only held-out targets test the model."
    )
    return _finish(result, plot, "observed_against_predicted", caption)


def _draw_inputs(result: Result) -> Chart:
    inputs = result.tables["posterior"]
    inputs = inputs.assign(free=_name_inputs(result, inputs), study=_read_text(inputs, "study"))
    plot = lines(
        result,
        pd.concat(_trace_input(result, inputs.iloc[[row]]) for row in range(len(inputs))),
        Scale("value"),
        Scale("density", limits=(0, None)),
        colour=result.axes,
        dash=["curve"],
        panel=["free"],
        share=False,
        most=_MOST_INPUTS,
    )
    for panel, rows in plot.panels:
        status = " or ".join(map(name_label, rows["status"].unique()))
        Scale("value", status, log=bool(rows["log"].all())).apply(panel, "x")
        panel.set_yticks([])
    caption = "Where the posterior follows the prior, the studies have taught nothing."
    return _finish(result, plot, "prior_against_posterior", caption)


def _trace_input(result: Result, one: pd.DataFrame) -> pd.DataFrame:
    """Return the densities of one row of the posterior: of its logarithm, if the prior is wide."""
    row, axes = one.iloc[0], list(result.axes)
    draws, priors = result.tables["posterior_draws"], result.tables["prior_density"]
    if axes:  # as text, since a stored result's draws are read back from their CSV file
        draws = draws[(draws[axes].astype(str) == one[axes].astype(str).iloc[0]).all(axis=1)]
    values = draws[row["keys"].split("; ")[0]].to_numpy(float)
    low, high = min(values.min(), row["prior_lower"]), max(values.max(), row["prior_upper"])
    log = row["prior"].startswith("log") and high > 10 * low
    prior = priors.assign(study=_read_text(priors, "study")).merge(one[[*axes, "input", "study"]])
    prior = prior.loc[prior["value"].between(low, high), ["value", "density"]]
    posterior = trace_histogram(np.log(values) if log else values)
    if log:
        posterior["value"] = np.exp(posterior["value"])
        prior = prior.assign(density=prior["density"] * prior["value"])
    # A prior may rise without limit at an end, which would flatten all else.
    prior = prior[prior["density"] <= 4 * posterior["density"].max()]
    both = pd.concat([posterior.assign(curve="Posterior"), prior.assign(curve="Prior")])
    return both.assign(log=log).merge(one[[*axes, "free", "status"]], how="cross")
