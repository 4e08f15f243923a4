"""The report of `sojourn`: each method's estimate, and how far the data determine it."""

from __future__ import annotations

import math
from collections.abc import Iterator

import pandas as pd

from mced_cli.output.charts import GREY, PALETTE, Scale, bars, forest, lines, trace_histogram
from mced_cli.output.names import name_label
from mced_cli.output.summary import LANGE, display_table, estimate, name_level
from mced_cli.result import Chart, Display, Result, Summary
from mced_cli.text import join_words

QUESTION = "How long is a cancer detectable before it surfaces?"
CITATIONS = (
    "Geurts et al. 2022. Epidemiology and Health, doi:10.4178/epih.e2022008, Supplement 4.",
    LANGE,
)

_UNITS = {
    "mean_sojourn": ("mean sojourn, years", 1),
    "omst": ("overall sojourn, years", 1),
    "emst": ("early-stage sojourn, years", 1),
    "lmst": ("advanced-stage sojourn, years", 1),
    "onset_rate": ("onset per 100,000 a year", 1e5),
    "incidence_rate": ("incidence per 100,000 a year", 1e5),
    "detection_rate": ("detected per 100,000 screens", 1e5),
    "sensitivity": ("sensitivity, %", 100),
    "early_sensitivity": ("early sensitivity, %", 100),
    "advanced_sensitivity": ("advanced sensitivity, %", 100),
    "indolent_fraction": ("indolent, %", 100),
}
_METHODS = {
    "ratio": "prevalence over incidence",
    "likelihood": "maximum likelihood",
    "em": "the EM algorithm",
    "bayes": "Bayesian MCMC",
}
_CAVEATS = {
    "not_identified": " The data do not identify it.",
    "weakly_identified": " The data barely identify it.",
    "prior_limited": " It reaches the edge of its prior, which shapes it.",
}
_DETAILS = {
    "stage_sensitivities": "Sensitivity by stage and histology",
    "goodness_of_fit": "Observed against expected cancers",
    "statistics": "Measures of fit",
    "diagnostics": "Convergence of the chains",
    "fitted_parameters": "Parameters of each round",
}
_LIMITS = ("estimate", "lower", "upper")
_SOJOURN = "Mean sojourn, years"
_MOST_PANELS = 9


def summarise(result: Result) -> Summary:
    """Give the mean sojourn, then every estimate and how well the models fit."""
    finding = _state_finding(result)
    by_ratio = (result.tables["estimates"]["method"] == "ratio").any()
    if (
        by_ratio
        and result.scenario["sensitivity"] == "estimate"
        and "sensitivity" not in result.axes
    ):
        finding += " With no sensitivity given, the ratio takes it as 1, and so is a lower bound."
    return Summary(finding, list(_list_displays(result)), QUESTION, CITATIONS)


def _read(result: Result, name: str) -> pd.DataFrame:
    """Return a table with its methods in words, and without the stratum if there is only one."""
    table = result.tables[name].replace({"method": _METHODS})
    return (
        table.drop(columns="stratum")
        if "stratum" in table and table["stratum"].nunique() < 2
        else table
    )


def _write_years(years: float) -> str:
    return "no upper limit" if math.isinf(years) else f"{years:.3g}"


def _state_finding(result: Result) -> str:
    estimates = result.tables["estimates"]
    rows = estimates[estimates["parameter"] == "mean_sojourn"]
    if rows.empty:
        overall = estimates[estimates["stratum"] == "all"]
        omst, lmst = (
            estimate(overall[overall["parameter"] == name], "estimate", show=_write_years)
            for name in ("omst", "lmst")
        )
        return f"The overall mean sojourn is {omst} years, and that of advanced disease {lmst}."
    first = rows.iloc[0]
    if len(rows) == 1 and first["status"] == "boundary":
        return (
            "The data do not identify the mean sojourn: it ran to the edge of the search, "
            f"{first['estimate']:.3g} years."
        )
    level = f"{100 * first['confidence']:g}%" if "confidence" in first else name_level(result)
    years = estimate(rows, "estimate", level, _write_years, unit="years")
    methods = join_words(rows["method"].replace(_METHODS).unique())
    if len(rows) == 1:
        return f"The mean sojourn is {years}, by {methods}.{_CAVEATS.get(first['status'], '')}"
    doubtful = int((rows["status"] != "estimated").sum())
    caveat = f" Poorly identified: {doubtful} of {len(rows):,}." if doubtful else ""
    return (
        f"The {len(rows):,} estimates of the mean sojourn, by {methods}, are {years}.{caveat} "
        "The table gives their intervals."
    )


def _list_displays(result: Result) -> Iterator[Display]:
    estimates = result.tables["estimates"]
    derived = estimates["parameter"].str.startswith("progression_rate")
    detail = (estimates["method"] == "stages") & (estimates["stratum"] != "all")
    decimals = dict.fromkeys(_LIMITS, 2)
    headline = _format_estimates(estimates[~derived & ~detail], result)
    yield Display("Estimates", headline, decimals=decimals, note=" ".join(_list_lines(result)))
    if "scenario_lines" in result.tables and result.axes:
        title = "To paste into a fit or project scenario"
        yield Display(title, result.tables["scenario_lines"], headers={"yaml": "line"})
    if detail.any():
        by_histology = _format_estimates(estimates[detail], result)
        yield Display("By histology", by_histology, decimals=decimals)
    for name, title in _DETAILS.items():
        if name in result.tables:
            yield display_table(result, name, title, rows=_read(result, name))


def _list_lines(result: Result) -> Iterator[str]:
    """Say how to paste a collapsed model into another scenario."""
    if "scenario_lines" in result.tables and not result.axes:
        groups = result.tables["scenario_lines"].fillna("").groupby(["section", "test"], sort=False)
        for (section, test), rows in groups:
            lines = " and ".join(f"`{line}`" for line in rows["yaml"])
            yield f"{f'For {test}, paste' if test else 'Paste'} under `{section}`: {lines}."


def _format_estimates(rows: pd.DataFrame, result: Result) -> pd.DataFrame:
    """Put each parameter in its usual unit, and leave out columns that say nothing."""
    rows = _in_units(rows, *_LIMITS)
    labels = [name for name in ("method", "stratum") if rows[name].nunique() > 1]
    frame = rows[list(dict.fromkeys([*result.axes, *labels]))].replace({"method": _METHODS})
    if "stratum" in labels:
        frame["stratum"] = frame["stratum"].map(name_label)
    terms = [f" ({term})" if term else "" for term in rows["term"].fillna("")]
    frame["parameter"] = [name + term for name, term in zip(rows["parameter"], terms, strict=True)]
    for column in _LIMITS:
        if rows[column].notna().any():
            frame[column] = rows[column]
    remarks = rows["status"].replace(["estimated", "computed"], "").str.replace("_", " ")
    if remarks.any():
        frame["status"] = remarks
    return frame


def draw(result: Result) -> Iterator[Chart]:
    """Yield whichever figures the methods that were run call for."""
    yield from _draw_estimates(result)
    for name, figure in (
        ("profiles", _draw_profiles),
        ("goodness_of_fit", _draw_fit),
        ("em_profile", _draw_em_profile),
        ("distribution", _draw_distribution),
        ("posterior_draws", _draw_posterior),
    ):
        if name in result.tables:
            yield figure(result, _read(result, name))


def _draw_estimates(result: Result) -> Iterator[Chart]:
    table = _read(result, "estimates")
    times = {"mean_sojourn": "", "omst": "overall", "emst": "early", "lmst": "advanced"}
    rows = table[table["parameter"].isin(times)].replace({"parameter": times})
    if len(rows) > 1 or "goodness_of_fit" not in result.tables:
        by = [*result.axes, "method", "stratum", "parameter"]
        if "stages" in set(rows["method"]) and rows["method"].nunique() == 1:
            by.remove("method")
        rows = rows.drop(columns="estimate_se", errors="ignore")
        plot = forest(result, rows, by, Scale("estimate", _SOJOURN, limits=(0, None)))
        caption = "Mean sojourn, with its interval where it has one. An arrow marks no upper limit."
        yield plot.finish("mean_sojourn", caption)


def _in_units(table: pd.DataFrame, *columns: str) -> pd.DataFrame:
    """Put `columns` in the usual unit of each row's parameter, and name both in `parameter`."""
    units = {name: _UNITS.get(name, (name_label(name), 1)) for name in table["parameter"].unique()}
    words, factors = (table["parameter"].map({k: v[i] for k, v in units.items()}) for i in (0, 1))
    return table.assign(parameter=words, **{name: table[name] * factors for name in columns})


def _draw_profiles(result: Result, table: pd.DataFrame) -> Chart:
    depth = table["cutoff"].max()
    plot = lines(
        result,
        _in_units(table, "value"),
        Scale("value"),
        Scale("log_likelihood_change", "Change in log likelihood", limits=(-2 * depth, depth / 10)),
        colour=[*result.axes, "method", "stratum"],
        panel=["parameter", "term"],
        most=_MOST_PANELS,
    )
    for panel, rows in plot.panels:
        log = (
            "%" not in rows["parameter"].iloc[0]
            and rows["value"].max() > 8 * rows["value"].min() > 0
        )
        Scale("value", log=log).apply(panel, "x")
        for hue, cutoff in rows.groupby("_colour")["cutoff"].first().items():
            shade = PALETTE[int(str(hue))] if rows["cutoff"].nunique() > 1 else GREY
            panel.axhline(-cutoff, color=shade, linestyle="--", linewidth=1)
    caption = (
        "Profile likelihoods. Values above the dashed line are compatible with the data, and a "
        "curve that does not cross it sets no limit on that side. For regression, the curve is "
        "minus the residual sum of squares over twice the residual variance."
    )
    return plot.finish("profile_likelihood", caption)


def _draw_fit(result: Result, table: pd.DataFrame) -> Chart:
    """Draw what was observed beside what each method expects. Without screens, rounds are years."""
    others = [axis for axis in result.axes if axis != "method"]
    routes = {"screen": "screen", "clinical": "after screen"}
    if not (table["route"] == "screen").any():
        routes = {"clinical": "year"}
    table = table.assign(when=table["route"].map(routes) + " " + table["round"].astype(str))
    table = table.sort_values(["round", "route"], ascending=[True, False], kind="stable")
    cells = [key for key in (*others, "stratum", "when") if key in table]
    seen = table.drop_duplicates(cells).assign(method="observed")
    frame = pd.concat(
        [
            seen.assign(expected=seen["observed"]),
            table.assign(method="expected by " + table["method"]),
        ]
    )
    plot = bars(
        result,
        frame,
        ["when"],
        Scale("expected", "Cancers"),
        colour=["method"],
        panel=[*others, "stratum"],
        shades=("#9A9A9A", *PALETTE),
    )
    return plot.finish("observed_expected", "Cancers observed and expected.")


def _draw_em_profile(result: Result, table: pd.DataFrame) -> Chart:
    plot = lines(
        result,
        table,
        Scale("assumed_sensitivity", "Sensitivity", percent=True),
        Scale("log_likelihood_change", "Change in log likelihood"),
        Scale("mean_sojourn", _SOJOURN, limits=(0, None)),
        colour=[*result.axes, "stratum"],
    )
    caption = "The EM at each assumed sensitivity: a lower one is offset by a longer sojourn."
    return plot.finish("em_profile", caption)


def _draw_distribution(result: Result, table: pd.DataFrame) -> Chart:
    y = Scale("estimate", "Share of cancers", percent=True)
    plot = bars(result, table, ["years"], y, panel=[*result.axes, "stratum"], upright=True)
    for panel, _ in plot.panels:
        panel.set_xlabel("Sojourn, years")
    caption = (
        "The EM's distribution of sojourn, with bootstrap limits. Its mean is far better known "
        "than its spikes."
    )
    return plot.finish("sojourn_distribution", caption)


def _draw_posterior(result: Result, table: pd.DataFrame) -> Chart:
    """Draw each chain's own posterior, without its outermost draws."""
    keys, curves = [key for key in (*result.axes, "stratum", "parameter") if key in table], []
    for _, rows in _in_units(table, "value").groupby(keys, sort=False, dropna=False):
        labels = {key: rows[key].iloc[0] for key in keys}
        low, high = rows["value"].quantile([0.001, 0.999])
        for chain, values in rows.groupby("chain")["value"]:
            curve = trace_histogram(values, (low, high))
            curves.append(curve.assign(**labels, chain=f"chain {chain}"))
    x, y = Scale("value"), Scale("density", limits=(0, None))
    plot = lines(
        result,
        pd.concat(curves),
        x,
        y,
        colour=["chain"],
        panel=keys,
        share=False,
        most=_MOST_PANELS,
    )
    for panel, _ in plot.panels:
        panel.set_yticks([])
    return plot.finish("posterior", "The posterior in each chain. Chains that have mixed overlap.")
