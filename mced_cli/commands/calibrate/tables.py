"""The result tables of `calibrate`."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from mced_cli.columns import (
    Column,
    Columns,
    ResultTable,
    join,
)
from mced_cli.commands.calibrate.comparisons import StudyComparison
from mced_cli.commands.calibrate.inputs import FreeParameter
from mced_cli.commands.calibrate.targets import Target
from mced_cli.core.arrays import Floats
from mced_cli.core.inference.contrasts import measure_fit
from mced_cli.core.inference.emulated import Posterior
from mced_cli.core.inference.limits import find_quantiles

ROLES = {"fitted": "fitted", "held_out": "held out", "overlaps_fitted": "overlaps fitted"}

Predicted = Sequence[tuple[StudyComparison, Floats]]
"""Each study, with equally weighted predictions (N, T) of its targets."""

_IDENTIFIED, _WEAKLY_IDENTIFIED = 0.5, 0.2  # falls in variance, on the scale of normal scores

_VALIDATION = (
    *("observed", "lower", "upper", "predicted", "used_in_calibration", "role", "measure"),
    *("predicted_lower", "predicted_upper", "predictive_lower", "predictive_upper"),
    *("inside_observed", "inside_predictive", "shared_variance", "note"),
    *("study", "checked", "table"),
)
_POSTERIOR = (
    *("keys", "prior", "prior_median", "prior_lower", "prior_upper", "estimate", "lower", "upper"),
    *("variance_reduction", "shift", "status", "study"),
)
_FIT = (
    "targets",
    Column("inside_observed", "inside"),
    Column("chi_square", "chi-square", decimals=1),
    Column("degrees_of_freedom", decimals=1),
    Column("p_value", "p", decimals=3),
)
_DIAGNOSTICS = (
    "converged",
    "draws",
    Column("effective_size", decimals=0),
    Column("pareto_k", "Pareto k", decimals=2),
    Column("pareto_limit", "its limit", decimals=2),
    Column("largest_weight", decimals=1),
    Column("r_hat", "R-hat", decimals=3),
    Column("impossible_share", unit="proportion"),
    "evaluations",
)

TABLES = {
    "validation": ResultTable(
        "Observed against predicted. Only the role held_out is a check of the model.",
        ("target",),
        _VALIDATION,
    ),
    "goodness_of_fit": ResultTable(
        "How far all the targets of a study and role lie from their median predictions.",
        ("study", Column("role", words=ROLES)),
        _FIT,
    ),
    "posterior": ResultTable(
        "Each free input before and after the studies.", ("input",), _POSTERIOR
    ),
    "posterior_draws": ResultTable(
        "Equally weighted draws, with a column for each free key, for uncertainty.posterior.",
        ("draw",),
        (),
        csv_only=True,
    ),
    "prior_density": ResultTable(
        "The density of each prior, for drawing it.", ("input", "value"), ("density", "study"), True
    ),
    "diagnostics": ResultTable("Whether the posterior can be trusted.", (), _DIAGNOSTICS),
}


def tabulate_validation(results: Predicted, confidence: float) -> Columns:
    """Compare each target with its predictions."""
    rows = []
    for study, predictions in results:
        evidence = study.evidence
        for row, (target, role) in enumerate(zip(evidence.targets, evidence.roles, strict=True)):
            cells = _compare(target, predictions[:, row], confidence) | {
                "used_in_calibration": role == "fitted",
                "role": role,
                "shared_variance": float(evidence.shared_variance[row]),
                "study": study.name,
            }
            rows.append(cells)
    return join([{name: [row[name] for row in rows] for name in TABLES["validation"].columns}])


def _compare(target: Target, draws: Floats, confidence: float) -> dict[str, object]:
    lower, upper = target.find_limits().tolist()
    quantiles = find_quantiles(draws, _list_levels(confidence))
    predicted, *credible = target.from_log(quantiles).tolist()
    predictive = target.from_log(target.observation.predict_limits(draws, confidence)).tolist()
    return {
        "target": target.name,
        "observed": target.observed,
        "lower": lower,
        "upper": upper,
        "predicted": predicted,
        "measure": target.entry.measure,
        "predicted_lower": credible[0],
        "predicted_upper": credible[1],
        "predictive_lower": predictive[0],
        "predictive_upper": predictive[1],
        "inside_observed": _is_inside(predicted, lower, upper),
        "inside_predictive": _is_inside(target.observed, *predictive),
        "note": target.entry.note,
        "checked": target.entry.checked,
        "table": target.table,
    }


def tabulate_fit(results: Predicted, validation: Columns) -> Columns:
    """Give each study and role one measure of fit, over the targets that have limits."""
    names = "study", "role", "inside_observed"
    verdicts = list(zip(*(validation[name] for name in names), strict=True))
    rows = []
    for study, predictions in results:
        for role in ROLES:
            inside = [v for s, r, v in verdicts if (s, r) == (study.name, role) and v is not None]
            if inside:
                parts = [
                    (each, predictions[:, r]) for r, each in study.evidence.list_likelihoods(role)
                ]
                counts = {"targets": len(inside), "inside_observed": int(sum(inside))}
                fit = measure_fit(parts, fitted=role == "fitted")._asdict()
                rows.append({"study": study.name, "role": role, **counts, **fit})
    return join(rows) if rows else {name: [] for name in TABLES["goodness_of_fit"].columns}


def _is_inside(value: float, lower: float, upper: float) -> bool | None:
    """Allow for rounding, since an observed count can be exactly its predictive limit."""
    return None if math.isnan(lower) else lower * (1 - 1e-12) <= value <= upper * (1 + 1e-12)


def tabulate_posterior(free: Sequence[FreeParameter], scores: Floats, confidence: float) -> Columns:
    """Set each input's prior beside its posterior, given draws of its normal `scores` (N, P)."""
    levels = _list_levels(confidence)
    rows = []
    for each, column in zip(free, scores.T, strict=True):
        reduction = float(1 - column.var())
        before = each.prior.quantile(levels).tolist()
        after = find_quantiles(each.prior.from_scores(column), levels).tolist()
        rows.append(
            {
                "input": each.name,
                "keys": "; ".join(each.columns),
                "prior": str(each.prior),
                "prior_median": before[0],
                "prior_lower": before[1],
                "prior_upper": before[2],
                "estimate": after[0],
                "lower": after[1],
                "upper": after[2],
                "variance_reduction": reduction,
                "shift": float(column.mean()),
                "status": _judge(reduction),
                "study": each.study,
            }
        )
    return join(rows)


def _judge(reduction: float) -> str:
    if reduction >= _IDENTIFIED:
        return "identified"
    return "weakly_identified" if reduction >= _WEAKLY_IDENTIFIED else "not_identified"


def tabulate_draws(free: Sequence[FreeParameter], values: Floats) -> Columns:
    """Give each key its column of `values` (N, P)."""
    pairs = zip(free, values.T, strict=True)
    by_key = {key: column for each, column in pairs for key in each.columns}
    return {"draw": np.arange(1, len(values) + 1), **by_key}


def tabulate_priors(free: Sequence[FreeParameter]) -> Columns:
    """Trace each prior's density, as the slope of its probability against its quantiles."""
    scores = np.linspace(-4, 4, 161)
    blocks = []
    for each in free:
        edges, first = np.unique(each.prior.from_scores(scores), return_index=True)
        density = np.diff(special.ndtr(scores[first])) / np.maximum(np.diff(edges), 1e-300)
        middles = (edges[1:] + edges[:-1]) / 2
        blocks.append(
            {"input": each.name, "value": middles, "density": density, "study": each.study}
        )
    return join(blocks)


def tabulate_diagnostics(posterior: Posterior | None, draws: int) -> Columns:
    """Return one row, with no Pareto k if the weights have no tail to speak of.

    Where nothing is fitted there is no `posterior`, and the draws come straight from the priors.
    """
    if posterior is None:
        empty = dict.fromkeys(TABLES["diagnostics"].columns, math.nan)
        exact = {"converged": True, "draws": draws, "effective_size": draws, "evaluations": draws}
        return join([empty | exact])
    shape = posterior.weights.pareto_k
    row = {
        "converged": posterior.converged,
        "draws": draws,
        "effective_size": posterior.effective_size,
        "pareto_k": math.nan if shape == -math.inf else shape,
        "pareto_limit": posterior.weights.pareto_limit,
        "largest_weight": posterior.weights.largest,
        "r_hat": float(posterior.chains.r_hat.max()),
        "impossible_share": posterior.impossible,
        "evaluations": posterior.evaluations,
    }
    return join([row])


def _list_levels(confidence: float) -> Floats:
    return np.array([0.5, (1 - confidence) / 2, (1 + confidence) / 2])
