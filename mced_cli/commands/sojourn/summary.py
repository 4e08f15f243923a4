"""What the terminal and the report say about `mced sojourn`."""

from __future__ import annotations

import math
from collections.abc import Iterator

import pandas as pd

from mced_cli.output.citations import LANGE
from mced_cli.output.summary import Display, Summary, write_span
from mced_cli.result import Result
from mced_cli.text import join_words

QUESTION = "How long is a cancer detectable before it surfaces?"
CITATIONS = (
    "Geurts et al. 2022. Epidemiology and Health, doi:10.4178/epih.e2022008, Supplement 4.",
    LANGE,
)

_UNITS = {
    "mean_sojourn": ("mean sojourn, years", 1),
    "omst": ("OMST, years", 1),
    "emst": ("EMST, years", 1),
    "lmst": ("LMST, years", 1),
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
    "em": "the EM",
    "bayes": "Bayesian MCMC",
}
_CAVEATS = {
    "not_identified": " The data do not identify it.",
    "weakly_identified": " The data barely identify it.",
    "prior_limited": " It reaches the edge of its prior, which shapes it.",
}
_DETAILS = {
    "goodness_of_fit": "Observed against expected cancers",
    "statistics": "Measures of fit",
    "diagnostics": "Convergence of the chains",
    "em_profile": "The EM at each sensitivity",
    "fitted_parameters": "Parameters of each round",
}


def name_method(method: object) -> str:
    """Return a method in words."""
    return _METHODS.get(str(method), str(method))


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
    return Summary(finding, list(_list_displays(result)))


def _state_finding(result: Result) -> str:
    estimates = result.tables["estimates"]
    rows = estimates[estimates["parameter"] == "mean_sojourn"]
    if rows.empty:
        overall = estimates[estimates["stratum"] == "all"]
        omst, lmst = (
            write_span(overall[overall["parameter"] == name]["estimate"], ".3g")
            for name in ("omst", "lmst")
        )
        return f"The overall mean sojourn is {omst} years, and that of advanced disease {lmst}."
    if len(rows) > 1:
        doubtful = int((rows["status"] != "estimated").sum())
        caveat = f" Poorly identified: {doubtful} of {len(rows):,}." if doubtful else ""
        methods = list(map(name_method, rows["method"].unique()))
        return (
            f"The {len(rows):,} estimates of the mean sojourn, by {join_words(methods)}, are "
            f"{write_span(rows['estimate'], '.3g')} years.{caveat} The table gives their intervals."
        )
    row = rows.iloc[0]
    if row["status"] == "boundary":
        return (
            "The data do not identify the mean sojourn: it ran to the edge of the search, "
            f"{row['estimate']:.3g} years."
        )
    limits = ""
    if row["interval_method"] != "none":
        level = row["confidence"] if "confidence" in row else result.scenario["confidence"]
        upper = "no upper limit" if math.isinf(row["upper"]) else f"{row['upper']:.3g}"
        limits = f" ({100 * level:g}% interval {row['lower']:.3g} to {upper})"
    caveat = _CAVEATS.get(row["status"], "")
    method = name_method(row["method"])
    return f"The mean sojourn is {row['estimate']:.3g} years{limits}, by {method}.{caveat}"


def _list_displays(result: Result) -> Iterator[Display]:
    estimates = result.tables["estimates"]
    derived = estimates["parameter"].str.startswith("progression_rate")
    detail = (estimates["method"] == "stages") & (estimates["stratum"] != "all")
    decimals = dict.fromkeys(("estimate", "lower", "upper"), 2)
    headline = _tidy(estimates[~derived & ~detail], result)
    yield Display("Estimates", headline, decimals=decimals, note=" ".join(_list_lines(result)))
    if "scenario_lines" in result.tables:
        yield Display("To paste into a fit or project scenario", result.tables["scenario_lines"])
    if detail.any():
        yield Display("By histology", _tidy(estimates[detail], result), decimals=decimals)
    if "stage_sensitivities" in result.tables:
        table = result.tables["stage_sensitivities"]
        yield Display("Sensitivity by stage and histology", table, percent=["estimate"])
    for name, title in _DETAILS.items():
        if name in result.tables:
            places = {"r_hat": 3, "ess_bulk": 0, "ess_tail": 0} if name == "diagnostics" else {}
            yield Display(title, result.tables[name], decimals=places)


def _list_lines(result: Result) -> Iterator[str]:
    """Say how to paste a collapsed model into another scenario."""
    if "scenario_lines" in result.tables and not result.axes:
        groups = result.tables["scenario_lines"].fillna("").groupby(["section", "test"], sort=False)
        for (section, test), rows in groups:
            lines = " and ".join(f"`{line}`" for line in rows["yaml"])
            yield f"{f'For {test}, paste' if test else 'Paste'} under `{section}`: {lines}."


def _tidy(rows: pd.DataFrame, result: Result) -> pd.DataFrame:
    """Put each parameter in its usual unit, and leave out columns that say nothing."""
    units = [_UNITS.get(name, (name.replace("_", " "), 1)) for name in rows["parameter"]]
    terms = [f" ({term})" if term else "" for term in rows["term"].fillna("")]
    labels = [name for name in ("method", "stratum") if rows[name].nunique() > 1]
    frame = rows[list(dict.fromkeys([*result.axes, *labels]))].copy()
    frame["parameter"] = [name + term for (name, _), term in zip(units, terms, strict=True)]
    for column in ("estimate", "lower", "upper"):
        if rows[column].notna().any():
            frame[column] = rows[column] * [scale for _, scale in units]
    remarks = rows["status"].replace(["estimated", "computed"], "").str.replace("_", " ")
    if remarks.any():
        frame["status"] = remarks
    return frame
