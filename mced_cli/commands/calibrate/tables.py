"""The result tables of `calibrate`, and the warnings and assumptions that go beside them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import special

from mced_cli.columns import Column, Columns, ResultTable, join
from mced_cli.commands.calibrate.studies import FreeParameter, StudyComparison
from mced_cli.commands.calibrate.targets import Target
from mced_cli.core.arrays import Floats
from mced_cli.core.inference.contrasts import measure_fit
from mced_cli.core.inference.diagnostics import MAX_R_HAT, MIN_EFFECTIVE_SIZE
from mced_cli.core.inference.emulated import Posterior
from mced_cli.core.inference.limits import find_quantiles
from mced_cli.errors import InputError
from mced_cli.notes import Note, assumption, warning
from mced_cli.study.memo import Memo
from mced_cli.tables.labels import ALL
from mced_cli.text import list_names, quote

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
_TOTALS = (
    *("observed", "lower", "upper", "predicted", "predicted_lower", "predicted_upper"),
    *("predictive_lower", "predictive_upper", "inside_observed", "inside_predictive"),
    *("role", "measure", "checked", "note"),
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
    "count_totals": ResultTable(
        "Each table of counts, added up by arm and stage: observed against predicted.",
        ("study", "table", "arm", "stage"),
        _TOTALS,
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

_FAR = 2.0  # prior standard deviations


def tabulate_validation(results: Predicted, confidence: float) -> Columns:
    """Compare each target with its predictions."""
    rows = [
        _compare(study, target, study.evidence.roles[row], predictions[:, row], confidence)
        | {"shared_variance": float(study.evidence.shared_variance[row])}
        for study, predictions in results
        for row, target in enumerate(study.evidence.targets)
    ]
    return join([{name: [row[name] for row in rows] for name in TABLES["validation"].columns}])


def tabulate_totals(results: Predicted, confidence: float) -> Columns:
    """Compare each table's totals by arm and stage with their sums in each draw."""
    totals = []
    for study, predictions in results:
        targets, roles = study.evidence.targets, study.evidence.roles
        for (_, arm, stage), rows in _group_totals(targets).items():
            first, observed = targets[rows[0]], sum(targets[row].observed for row in rows)
            entry = first.entry.model_copy(update={"observed": observed})
            total = replace(first, entry=entry, sets_share=all(targets[r].sets_share for r in rows))
            overlaps = any(roles[row] == "overlaps_fitted" for row in rows)
            role = "overlaps_fitted" if overlaps else roles[rows[0]]
            draws = special.logsumexp(predictions[:, rows], axis=1)
            compared = _compare(study, total, role, draws, confidence)
            totals.append(compared | {"arm": arm, "stage": stage})
    return join([{name: [row[name] for row in totals] for name in TABLES["count_totals"].columns}])


def _group_totals(targets: Sequence[Target]) -> dict[tuple[str, str, str], list[int]]:
    """Return the rows of each table, arm and stage. An arm's total follows its stages."""
    arms: dict[tuple[str, str], dict[str, list[int]]] = {}
    for row, target in enumerate(targets):
        if target.table:
            stages = arms.setdefault((target.table, target.entry.arm or "screened"), {})
            stages.setdefault(", ".join(target.entry.stages or [ALL]), []).append(row)
    groups: dict[tuple[str, str, str], list[int]] = {}
    for (table, arm), stages in arms.items():
        groups |= {(table, arm, stage): rows for stage, rows in stages.items() if stage != ALL}
        if len(stages) > 1 or ALL in stages:
            groups[table, arm, ALL] = [row for rows in stages.values() for row in rows]
    return groups


def _compare(
    study: StudyComparison, target: Target, role: str, draws: Floats, confidence: float
) -> dict[str, object]:
    lower, upper = target.find_limits().tolist()
    quantiles = find_quantiles(draws, _list_levels(confidence))
    predicted, *credible = target.from_log(quantiles).tolist()
    predictive = target.from_log(target.observation.predict_limits(draws, confidence)).tolist()
    # A count that sets its own share would pass any test, so it gets no verdict.
    judged = not target.sets_share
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
        "inside_observed": _is_inside(predicted, lower, upper) if judged else None,
        "inside_predictive": _is_inside(target.observed, *predictive) if judged else None,
        "note": target.entry.note,
        "checked": target.entry.checked,
        "table": target.table,
        "used_in_calibration": role == "fitted",
        "role": role,
        "study": study.name,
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
                    (likelihood, predictions[:, r])
                    for r, likelihood in study.evidence.list_likelihoods(role)
                ]
                counts = {"targets": len(inside), "inside_observed": int(sum(inside))}
                pairs = zip(study.evidence.targets, study.evidence.roles, strict=True)
                shares = sum(target.sets_share for target, its_role in pairs if its_role == role)
                fit = measure_fit(parts, role == "fitted", shares)._asdict()
                rows.append({"study": study.name, "role": role, **counts, **fit})
    return join(rows) if rows else {name: [] for name in TABLES["goodness_of_fit"].columns}


def _is_inside(value: float, lower: float, upper: float) -> bool | None:
    """Allow for rounding, since an observed count can be exactly its predictive limit."""
    return None if math.isnan(lower) else lower * (1 - 1e-12) <= value <= upper * (1 + 1e-12)


def tabulate_posterior(free: Sequence[FreeParameter], scores: Floats, confidence: float) -> Columns:
    """Set each input's prior beside its posterior, given draws of its normal `scores` (N, P)."""
    levels = _list_levels(confidence)
    rows = []
    for parameter, column in zip(free, scores.T, strict=True):
        reduction = float(1 - column.var())
        before = parameter.prior.quantile(levels).tolist()
        after = find_quantiles(parameter.prior.from_scores(column), levels).tolist()
        rows.append(
            {
                "input": parameter.name,
                "keys": "; ".join(parameter.columns),
                "prior": str(parameter.prior),
                "prior_median": before[0],
                "prior_lower": before[1],
                "prior_upper": before[2],
                "estimate": after[0],
                "lower": after[1],
                "upper": after[2],
                "variance_reduction": reduction,
                "shift": float(column.mean()),
                "status": _name_status(reduction),
                "study": parameter.study,
            }
        )
    return join(rows)


def _name_status(reduction: float) -> str:
    if reduction >= _IDENTIFIED:
        return "identified"
    return "weakly_identified" if reduction >= _WEAKLY_IDENTIFIED else "not_identified"


def tabulate_draws(free: Sequence[FreeParameter], values: Floats) -> Columns:
    """Give each key its column of `values` (N, P)."""
    pairs = zip(free, values.T, strict=True)
    by_key = {key: column for parameter, column in pairs for key in parameter.columns}
    return {"draw": np.arange(1, len(values) + 1), **by_key}


def tabulate_priors(free: Sequence[FreeParameter]) -> Columns:
    """Trace each prior's density, as the slope of its probability against its quantiles."""
    scores = np.linspace(-4, 4, 161)
    blocks = []
    for parameter in free:
        edges, first = np.unique(parameter.prior.from_scores(scores), return_index=True)
        density = np.diff(special.ndtr(scores[first])) / np.maximum(np.diff(edges), 1e-300)
        middles = (edges[1:] + edges[:-1]) / 2
        blocks.append(
            {
                "input": parameter.name,
                "value": middles,
                "density": density,
                "study": parameter.study,
            }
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


def explain_failure(posterior: Posterior) -> str | None:
    """Say why the posterior has not converged, and what to do."""
    if posterior.converged:
        return None
    faults = []
    if (r_hat := posterior.chains.r_hat.max()) >= MAX_R_HAT:
        faults.append(f"the chains disagree (R-hat {r_hat:.3f}, limit {MAX_R_HAT})")
    if not posterior.weights.reliable:
        shape, limit = posterior.weights.pareto_k, posterior.weights.pareto_limit
        faults.append(f"a few draws outweigh the rest (Pareto k {shape:.2f}, limit {limit:.2f})")
    if (size := posterior.effective_size) < MIN_EFFECTIVE_SIZE:
        faults.append(
            f"the draws are worth {size:.0f} independent ones, of {MIN_EFFECTIVE_SIZE} needed"
        )
    remedy = "Raise draws" + ("" if posterior.sound else ", free fewer inputs or narrow the priors")
    return f"The posterior has not converged: {'; '.join(faults)}. Do not use it. {remedy}."


def review_targets(
    studies: Sequence[StudyComparison], free: Sequence[FreeParameter], validation: Columns
) -> Iterator[Note]:
    """Name the targets that were missed, and the keys that the free inputs replace."""
    columns = ("study", "target", "role", "inside_observed", "table")
    rows = list(zip(*(validation[name] for name in columns), strict=True))
    words = {"fitted": "fitted", "held_out": "held-out", "overlaps_fitted": "other"}
    for role, what in words.items():
        missed = [
            f"{study}: {name}" if len(studies) > 1 else name
            for study, name, its_role, inside, table in rows
            if its_role == role and inside is not None and not inside and not table
        ]
        if missed:
            yield warning(
                "missed_targets",
                f"The prediction is outside the observed interval for these {what} targets: "
                f"{_quote_all(missed)}.",
            )
    if keys := [key for parameter in free for key in parameter.columns]:
        yield assumption(
            "free_keys",
            f"These keys are free, so any value set for them is not used: {list_names(keys, 6)}.",
        )


def review_posterior(posterior: Posterior, summary: Columns) -> Iterator[Note]:
    """Name the inputs that the fit pulled far from their priors."""
    far = np.array(summary["input"])[np.abs(np.array(summary["shift"], dtype=float)) > _FAR]
    if len(far):
        yield warning(
            "far_from_prior",
            f"The fit pulls {_quote_all(far.tolist())} more than {_FAR:g} standard deviations from "
            "the prior's centre. Either that prior or the model's structure is in doubt.",
        )
    yield from review_impossible(posterior.impossible, "proposed")


def review_impossible(share: float, which: str) -> Iterator[Note]:
    """Warn of any `share` of the draws that could not be run."""
    if share:
        yield warning(
            "impossible_draws",
            f"{share:.1%} of the draws {which} made no valid scenario, or no model that fits the "
            "incidence. They have no weight, so the priors are cut off there.",
        )


def describe_study(study: StudyComparison, point: list[float], memo: Memo) -> Iterator[Note]:
    """Say what limits one study's comparison, and what it assumes at a typical `point`."""
    evidence, varied = study.evidence, study.predictor.varied
    yield from (*study.notes, *evidence.notes)
    if sparse := evidence.list_sparse():
        yield warning(
            "sparse_targets",
            f"There are few events behind {_quote_all(sparse)}, and other fitted targets share "
            "them, so their joint normal likelihood is rough. Targets that do not overlap get an "
            "exact one.",
        )
    if bare := [target.name for target in evidence.targets if np.isnan(target.observation.error)]:
        yield assumption(
            "no_limits",
            f"No limits or denominator are given for {_quote_all(bare)}, so those cells are empty.",
        )
    with suppress(InputError):  # an impossible draw has a warning of its own
        yield from varied.resolve(point, memo).list_notes()


def _quote_all(names: list[str]) -> str:
    return list_names(map(quote, names))
