"""What `sojourn` says in words: its assumptions, and how far an estimate can be trusted."""

from collections.abc import Iterator

import numpy as np

from mced_cli.commands.sojourn.schema import Method, SojournScenario
from mced_cli.core.sojourn.model import WEAK_RATIO, Estimate
from mced_cli.notes import Note, warning
from mced_cli.text import quote

_MODELS = ("likelihood", "regression", "bayes")
_USERS = {
    "covariates": ("likelihood", "regression"),
    "onset_rate": _MODELS,
    "indolent_fraction": _MODELS,
    "years_at_risk": _MODELS,
}
_SOLE_USERS = {"control": "ratio", "weights": "regression", "priors": "bayes"}

RATIO = (
    "ratio: incidence is steady and the same in the screened and control groups, every cancer "
    "found would have surfaced, and the screens are people's first. Repeat screens lower the ratio."
)
INTERVALS = {
    "end_of_year": "regression: each year's interval cancers arise at the rate of the year's end, "
    "as in Paci and Duffy's formula. That suits rates, not a year's counts.",
    "year_average": "regression: each year's interval cancers arise at that year's average rate.",
}
EXPONENTIAL = "Sojourn is exponential, and sensitivity is the same throughout it."
SQUARES = (
    "regression: the variance of the counts is estimated from the residuals, so with few counts "
    "the limits are wide and approximate."
)
BASELINE = (
    "Where a parameter has covariates, its estimate is for each covariate at its lowest value, "
    "and each ratio is for one unit more."
)
STAGES = (
    "stages: a cancer passes through the stages in order. Stage proportions are rescaled to sum "
    "to 1 within early and within advanced. The inputs have no limits, so neither do the results."
)


def list_idle_keys(scenario: SojournScenario) -> Iterator[Note]:
    """Warn of keys that look as if they shape an estimate, but do not."""
    for key, user in _SOLE_USERS.items():
        if scenario.changes(key) and user not in scenario.methods:
            yield warning("idle_key", f"`{key}` has no effect: only method {user} uses it.")
    if "bayes" in scenario.methods:
        for key in sorted(scenario.priors.model_fields_set - {"mean_sojourn"}):
            if getattr(scenario, key) != "estimate":
                yield warning(
                    "idle_prior",
                    f"bayes: priors.{key} has no effect while {key} is fixed. "
                    f"Set `{key}: estimate` to use it.",
                )
    for key, users in _USERS.items():
        if scenario.changes(key):
            for method in scenario.methods:
                if method not in users:
                    yield warning("idle_key", f"{method}: this method does not use {key}.")


def describe_model(scenario: SojournScenario) -> list[str]:
    """State the assumptions of the three-state model."""
    entry = "Preclinical prevalence at entry is in its steady state."
    if scenario.years_at_risk is not None:
        entry = f"Onset became possible {scenario.years_at_risk:g} years before entry."
    course = "Every cancer would surface in time."
    if scenario.indolent_fraction != 0:
        course = "Some cancers never surface. The mean sojourn is that of the others."
    return [
        EXPONENTIAL,
        "The onset rate does not change with age. Screens are independent and have no false "
        "positives, and neither attendance nor censoring depends on disease.",
        entry,
        course,
    ]


def name_fit(method: Method, stratum: str | None) -> str:
    """Begin a sentence about one fit."""
    return f"{method}:" if stratum is None else f"{method}, {quote(stratum)}:"


def name_estimate(estimate: Estimate) -> str:
    """Name a parameter, with its covariate or stratum."""
    words = f"the {estimate.parameter.replace('_', ' ')}"
    if estimate.covariate is not None:
        return f"{words} for {quote(estimate.covariate)}"
    return words if estimate.stratum is None else f"{words} of {quote(estimate.stratum)}"


def describe_doubt(estimate: Estimate) -> str | None:
    """Say what is wrong with an estimate, if anything."""
    name, lower, upper = name_estimate(estimate), estimate.lower, estimate.upper
    limits = f"{lower:.3g} to {upper:.3g}"
    is_share = estimate.parameter in ("sensitivity", "indolent_fraction")
    if estimate.status == "boundary":
        if is_share and not 1e-4 < estimate.value < 0.999:
            return (
                f"{name} is on the boundary, at {estimate.value:.0f}. The other estimates are "
                "those for that value, so read the limits rather than the estimates."
            )
        return (
            f"{name} ran to the boundary of the search, {estimate.value:.3g}: it is not "
            "identified, and that value is no estimate. Fix the sensitivity or simplify the model."
        )
    if estimate.status == "not_identified":
        sides = {"lower": lower <= 0, "upper": upper == np.inf or is_share}
        missing = " or ".join(side for side, is_open in sides.items() if is_open)
        return f"{name} is not identified: the data set no {missing} limit on it."
    if estimate.status == "weakly_identified":
        spread = "and its profile is flatter than those limits suggest"
        if not is_share and upper > WEAK_RATIO * lower:
            fold = upper / lower
            spread = f"a {fold:.0f}-fold range" if fold < 100 else "over a hundredfold range"
        return (
            f"{name} is not identified to any useful precision: the data allow {limits}, {spread}."
        )
    return None
