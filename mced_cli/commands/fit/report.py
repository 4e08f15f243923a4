"""The report of `fit`: how well each model meets its incidence, and the sojourn that it implies."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from mced_cli.output.charts import (
    GREY,
    PALETTE,
    Plot,
    Scale,
    bars,
    first_point,
    lines,
    stack_columns,
)
from mced_cli.output.names import name_label, name_stage
from mced_cli.output.summary import (
    LANGE,
    SIMCED,
    describe_limits,
    display_table,
    estimate,
    look_up,
    name_level,
)
from mced_cli.result import Chart, Display, Result, Summary
from mced_cli.scenarios.model import WITHIN_REACH

QUESTION = "Which natural history gives this incidence, under the assumed sojourn or dwell times?"
CITATIONS = LANGE, SIMCED

_STRATUM = "site", "sex", "race"
_MOST_FITS = 24
_WORST = 8
_MOST_PANELS = 20


def summarise(result: Result) -> Summary:
    """Return the finding, the fits, and how they compare with their targets."""
    tables, target = result.tables, _name_target(result)
    models = tables["models"][tables["models"]["cases"] > 0]
    displays = [_display_fits(result, models, "Fitted models")]
    if len(models) > _MOST_FITS:
        title = f"The {_WORST} of {len(models):,} fits that are furthest from their targets"
        displays.insert(0, _display_fits(result, models.nlargest(_WORST, "worst_misfit"), title))
    totals = tables["totals"][tables["totals"]["observed"] > 0]
    cases = display_table(
        result,
        "totals",
        "Cases by stage, over all ages",
        [*_STRATUM, "stage", "observed", "expected", "error"],
        rows=totals.assign(error=totals["expected"] / totals["observed"] - 1),
        headers={"observed": target, "expected": "modelled"},
    )
    displays.append(replace(cases, percent=["error"], decimals={"observed": 0, "expected": 0}))
    title, note = "Cumulative incidence per 100,000 born", "Without screening or death."
    displays.append(display_table(result, "cumulative", title, note=note))
    if "race_risks" in tables:
        displays.append(display_table(result, "race_risks", "Relative risks by race"))
    sentence = " ".join([_state_finding(models, target), *_state_window(result, models)])
    return Summary(sentence, displays, QUESTION, CITATIONS)


def _name_target(result: Result) -> str:
    """Say whether the incidence that was fitted is observed or model-generated."""
    targets = result.tables["models"]["target"].unique()
    return str(targets[0]) if len(targets) == 1 else "partly model-generated"


def _is_by_assay(result: Result) -> bool:
    return look_up(result, "model.time_to_diagnosis") is not None


def _state_finding(models: pd.DataFrame, target: str) -> str:
    count, failed = len(models), int((~models["converged"].astype(bool)).sum())
    worst = models.iloc[int(models["worst_misfit"].argmax())]
    where = ", ".join(map(name_label, worst.filter(_STRATUM).dropna()))
    fits = "The fit" if count == 1 else f"All {count:,} fits"
    outcome = (
        f"{failed:,} of {count:,} fits to {target} incidence did not converge"
        if failed
        else f"{fits} to {target} incidence converged"
    )
    return f"{outcome}. The worst misfit in an age group is {worst['worst_misfit']:.1%} ({where})."


def _state_window(result: Result, models: pd.DataFrame) -> Iterator[str]:
    """Yield the early-stage sojourn, which is the time that a test has in which to help."""
    level, rows = name_level(result), models.dropna(subset="emst")
    if len(rows):
        time = estimate(rows, "emst", level, "{:.2f}".format, unit="years")
        reach = ", within reach of one kind of assay" if _is_by_assay(result) else ""
        yield f"Under the times assumed, the early-stage mean sojourn is {time}{reach}."
    if "emst_lower" in rows and rows["emst_lower"].isna().all():
        yield "Too many draws are undefined to give an interval."
    elif "emst_lower" in rows and len(rows) > 1:
        yield f"The table gives each with its {level} interval."


def _display_fits(result: Result, models: pd.DataFrame, title: str) -> Display:
    columns = [
        *_STRATUM,
        "omst",
        "lmst",
        "emst",
        "effective_phases",
        "deviance",
        "worst_misfit",
        "converged",
    ]
    shown = [
        name
        for name in columns
        if name in models and models[name].notna().any() and not _is_axis(models, name)
    ]
    note = (
        "Sojourns are means, in years. They follow from the assumed times, which incidence "
        "cannot test."
    )
    if "kind" in result.tables["rates"]:
        note += " A site of several subtypes has the times of their mixture."
    if _is_by_assay(result):
        note += f" {WITHIN_REACH}"
    return display_table(result, "models", title, shown, rows=models, spread=["emst"], note=note)


def _is_axis(models: pd.DataFrame, name: str) -> bool:
    """Whether an axis of the sweep already shows this column."""
    return f"model.{name}" in models and bool((models[f"model.{name}"] == models[name]).all())


def draw(result: Result) -> Iterator[Chart]:
    """Yield Lange's Figure 2, cumulative incidence, and SiMCED's Figure S7 of totals.

    If there are too many fits for a panel each, the totals come first, then the worst fits by age.
    """
    models = result.tables["models"]
    models = models[models["cases"] > 0]
    if len(models.filter(_STRATUM).drop_duplicates()) > _MOST_PANELS:
        worst = models.sort_values("worst_misfit", ascending=False).filter(_STRATUM)
        yield _draw_totals(result)
        chart = _draw_incidence(result, worst.drop_duplicates().merge(result.tables["incidence"]))
        yield replace(chart, caption=f"{chart.caption} The worst fits come first.")
        return
    fits = models.filter(_STRATUM).drop_duplicates()
    yield _draw_incidence(result, result.tables["incidence"].merge(fits))
    yield _draw_cumulative(result, result.tables["cumulative"].merge(fits))
    yield _draw_totals(result)


def _finish(result: Result, plot: Plot, name: str, caption: str) -> Chart:
    if (target := _name_target(result)) != "observed":
        plot.figure.suptitle(f"Fitted to {target} incidence, not registry counts", color=GREY)
    return plot.finish(name, caption)


def _as_rates(table: pd.DataFrame) -> pd.DataFrame:
    """Turn the cases into rates per 100,000 person-years, and put the stages in words."""
    table = table[table["person_years"] > 0]
    counts = table.filter(regex="^(observed|expected)").columns  # with any limits
    rates = {name: 1e5 * table[name] / table["person_years"] for name in counts}
    return table.assign(**rates, stage=table["stage"].map(name_stage))


def _draw_incidence(result: Result, table: pd.DataFrame) -> Chart:
    target = _name_target(result)
    plot = lines(
        result,
        _as_rates(table.assign(middle=(table["age_start"] + table["age_end"] + 1) / 2)),
        Scale("middle", "Age"),
        Scale("expected", "Cases per 100,000 a year", limits=(0, None)),
        colour=["stage"],
        dash=result.axes,
        panel=_STRATUM,
        dots=Scale("observed", target),
        share=False,
        most=_MOST_PANELS,
    )
    caption = f"Incidence by age and stage: {target} (points) and fitted (lines)."
    if look_up(result, "model.risk_multiplier") not in (None, 1):
        caption += " The counts are multiplied by the scenario's factor on incidence."
    return _finish(result, plot, "incidence", caption + describe_limits(result))


def _draw_cumulative(result: Result, table: pd.DataFrame) -> Chart:
    series = {"diagnosis_per_100k": "clinical diagnosis", "onset_per_100k": "preclinical onset"}
    plot = lines(
        result,
        stack_columns(table, series),
        Scale("age", "Age"),
        Scale("value", "Per 100,000 born", limits=(0, None)),
        colour=result.axes,
        dash=["series"],
        panel=_STRATUM,
        share=False,
        most=_MOST_PANELS,
    )
    caption = (
        "Cumulative preclinical onset and clinical diagnosis, without screening or death, "
        f"fitted to {_name_target(result)} incidence."
    )
    return _finish(result, plot, "cumulative", caption + describe_limits(result))


def _draw_totals(result: Result) -> Chart:
    (rows, note), target = first_point(result, result.tables["totals"]), _name_target(result)
    sums = rows.groupby(["site", "stage"], sort=False)[["person_years", "observed", "expected"]]
    rates = _as_rates(sums.sum().reset_index())
    frame = stack_columns(rates, {"observed": f"target ({target})", "expected": "fitted model"})
    stages = list(rates["stage"].unique())
    wide = frame.pivot_table("value", ["site", "series"], "stage", sort=False).reset_index()
    scales = (Scale(stage, stage) for stage in stages)
    plot = bars(result, wide, ["site"], *scales, colour=["series"], shades=(GREY, PALETTE[0]))
    caption = f"Modelled against {target} cases per 100,000 a year, over all ages and strata."
    return _finish(result, plot, "totals", caption + note)
