"""The result tables of one confusion matrix."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from mced_cli.columns import join
from mced_cli.commands.tspp.remarks import (
    WITHOUT_CONTROLS,
    list_assumptions,
    warn_of_estimates,
    warn_of_labels,
    warn_of_sample,
)
from mced_cli.commands.tspp.tasks import MatrixTask, Sample
from mced_cli.core.tspp.method import (
    NO_READOUT,
    LimitMethod,
    MetricEstimate,
    Quantity,
    mark_correct,
)
from mced_cli.core.tspp.metrics import estimate_metrics
from mced_cli.core.tspp.weighting import choose_adjusted_rows
from mced_cli.notes import warning
from mced_cli.running.command import Findings
from mced_cli.text import quote

Row = dict[str, object]
Estimates = Mapping[Quantity, MetricEstimate]


def analyse_matrix(task: MatrixTask) -> Findings:
    """Estimate every metric for the pooled counts, by stage, and within each stratum."""
    labels = task.labels
    pooled = _estimate(task.pooled, task.seed, by_stage=True)
    notes = [warning("counts", text) for text in task.warnings]
    if controlled := task.pooled.counts[0].any():
        notes += list_assumptions(task.pooled.method, staged=len(labels.stages) > 1)
        notes += warn_of_labels(labels, task.pooled.method.correct, task.indeterminate)
        notes += warn_of_sample(task.pooled, labels)
    else:
        notes += WITHOUT_CONTROLS
    notes += warn_of_estimates(pooled, labels, task.pooled.method)
    by_stratum: list[Row] = []
    for stratum, sample in task.strata.items():
        found = _estimate(sample, task.seed, by_stage=False)
        by_stratum += [{"stratum": stratum, **row} for row in _list_metrics(found, task, False)]
        remarks = [
            *warn_of_sample(sample, labels, brief=True),
            *warn_of_estimates(found, labels, sample.method),
        ]
        for kind in dict.fromkeys(remark.kind for remark in remarks):
            said = " ".join(remark.text for remark in remarks if remark.kind == kind)
            notes.append(
                replace(warning("stratum", f"Stratum {quote(stratum)}: {said}"), kind=kind)
            )
    rows = {
        "metrics": list(_list_metrics(pooled, task, False)),
        "by_stage": list(_list_metrics(pooled, task, True)),
        "by_stratum": by_stratum,
        "cost_benefit": list(_list_costs(pooled, task)),
        "matrix": list(_list_cells(task)),
        "adjustment": list(_list_adjustments(task)) if controlled else [],
        "sensitivity": list(_list_sensitivities(pooled, task)) if labels.stages else [],
    }
    return Findings({name: join(table) for name, table in rows.items() if table}, notes)


def _estimate(sample: Sample, seed: int, by_stage: bool) -> Estimates:
    """Estimate the metrics, leaving out those of diseases and stages that have no cases."""
    counts, method = sample.counts, sample.method
    sizes = counts[1:].sum(axis=2)

    def has_cases(quantity: Quantity) -> bool:
        if quantity.metric in ("overall_accuracy", "overall_pvp"):
            return bool((method.correct != NO_READOUT).any())
        if quantity.disease is not None:
            rows = sizes[[quantity.disease]]
        elif quantity.stage is not None:
            rows = sizes[method.correct == quantity.readout]
        else:
            return True
        return bool(rows.any() if quantity.stage is None else rows[:, quantity.stage].any())

    estimates = estimate_metrics(counts[..., None], method, np.random.default_rng(seed), by_stage)
    return {quantity: estimate for quantity, estimate in estimates if has_cases(quantity)}


def _list_metrics(estimates: Estimates, task: MatrixTask, by_stage: bool) -> Iterator[Row]:
    for quantity, estimate in estimates.items():
        if (quantity.stage is not None) == by_stage:
            stage = {} if quantity.stage is None else {"stage": task.labels.stages[quantity.stage]}
            yield {
                "metric": quantity.metric,
                "category": task.labels.name(quantity),
                **stage,
                "estimate": float(estimate.value[0]),
                "lower": float(estimate.lower[0]),
                "upper": float(estimate.upper[0]),
                "interval_method": LimitMethod(estimate.limits[0]).name.lower(),
            }


def _list_sensitivities(estimates: Estimates, task: MatrixTask) -> Iterator[Row]:
    """Yield the cases detected, whatever the tissue named, as `test.sensitivity` reads them."""
    cases, stages = task.pooled.counts[1:], task.labels.stages
    for j, s in np.argwhere(cases.any(axis=2)).tolist():
        stage = s if len(stages) > 1 else None
        estimate = estimates[Quantity("crude_sensitivity", disease=j, stage=stage)]
        yield {
            "site": task.labels.diseases[j],
            "stage": stages[s],
            "detected": int(cases[j, s, 1:].sum()),
            "total": int(cases[j, s].sum()),
            "sensitivity": float(estimate.value[0]),
            "lower": float(estimate.lower[0]),
            "upper": float(estimate.upper[0]),
        }


def _list_costs(estimates: Estimates, task: MatrixTask) -> Iterator[Row]:
    """Yield the points of Figure 1."""
    for j, k in enumerate(task.pooled.method.correct.tolist()):
        accuracy = estimates.get(Quantity("accuracy", disease=j))
        pvp = estimates.get(Quantity("pvp", readout=k))
        if accuracy is None or pvp is None or pvp.limits[0] == LimitMethod.NOT_ESTIMABLE:
            continue
        benefit, cost = float(accuracy.value[0]), 1 - float(pvp.value[0])
        yield {
            "disease": task.labels.diseases[j],
            "readout": task.labels.readouts[k],
            "benefit": benefit,
            "cost": cost,
            "min_accuracy": task.target.min_accuracy,
            "max_cost": task.target.max_cost,
            "in_target": benefit >= task.target.min_accuracy and cost <= task.target.max_cost,
        }


def _list_cells(task: MatrixTask) -> Iterator[Row]:
    labels, counts = task.labels, task.pooled.counts.sum(axis=1)
    correct = mark_correct(task.pooled.method.correct, len(labels.readouts))[:, 0]
    correct[0, 0] = True
    for row, disease in enumerate((labels.control, *labels.diseases)):
        total = counts[row].sum()
        for k, readout in enumerate(labels.readouts if total else ()):
            yield {
                "disease": disease,
                "readout": readout,
                "count": int(counts[row, k]),
                "proportion": float(counts[row, k] / total),
                "correct": bool(correct[row, k]),
            }


def _list_adjustments(task: MatrixTask) -> Iterator[Row]:
    labels, sample = task.labels, task.pooled
    adjusted = choose_adjusted_rows(sample.counts[..., None], sample.method)[:, 0]
    for row, category in enumerate((labels.control, *labels.diseases)):
        observed = sample.counts[row].sum(axis=0)
        if row == 0 or (adjusted[row] and observed.any()):
            used = observed + 0.5 * adjusted[row]
            yield {
                "category": category,
                "observed_positives": int(observed[1:].sum()),
                "added_positives": float((used - observed)[1:].sum()),
                "observed_negative": float(observed[0] / observed.sum()),
                "adjusted_negative": float(used[0] / used.sum()),
            }
