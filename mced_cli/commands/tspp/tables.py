"""The result tables of `tspp`: of a confusion matrix, of a simulated study, and of its sizes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from mced_cli.columns import Columns, ResultTable, join
from mced_cli.commands.tspp.tasks import MatrixTask, StudyTask
from mced_cli.core.tspp.method import (
    LimitMethod,
    MetricEstimate,
    Quantity,
    mark_correct,
)
from mced_cli.notes import Note, warning
from mced_cli.running.command import Computed, Conclusion

Row = dict[str, object]
Estimates = Mapping[Quantity, MetricEstimate]

_SIZE_COLUMNS = ("target_width", "reached", "n_controls", "n_cases", "width", "coverage")

NOTABLE = 0.01
"""The proportion of replicates without an estimate that is worth a warning."""
_SHORTFALL = 0.03  # Coverage this far below its level, beyond simulation error, gets a warning.

_ESTIMATES = ("estimate", "lower", "upper", "interval_method")

TABLES = {
    "metrics": ResultTable(
        "Each metric by disease or readout, with its limits and the method behind them.",
        ("metric", "category"),
        _ESTIMATES,
    ),
    "by_stage": ResultTable(
        "Accuracy within each stage, and each stage's part of a readout's PVP.",
        ("metric", "category", "stage"),
        _ESTIMATES,
    ),
    "sensitivity": ResultTable(
        "Cases detected and tested by site and stage, whatever the tissue named. The file can be "
        "given as test.sensitivity.",
        ("site", "stage"),
        ("detected", "total", "sensitivity", "lower", "upper"),
    ),
    "by_stratum": ResultTable(
        "The metrics within each stratum.", ("stratum", "metric", "category"), _ESTIMATES
    ),
    "cost_benefit": ResultTable(
        "Each disease's accuracy (benefit) against 1 - PVP of its readout (cost).",
        ("disease", "readout"),
        ("benefit", "cost", "min_accuracy", "max_cost", "in_target"),
    ),
    "matrix": ResultTable(
        "The counts analysed, each as a proportion of its row, and which readouts are correct.",
        ("disease", "readout"),
        ("count", "proportion", "correct"),
    ),
    "adjustment": ResultTable(
        "The positives that half counts added to the controls and to any adjusted disease, and "
        "the proportion negative before and after.",
        ("category",),
        ("observed_positives", "added_positives", "observed_negative", "adjusted_negative"),
    ),
    "coverage": ResultTable(
        "Each metric's true value, and the bias, coverage and mean width over simulated studies, "
        "with the proportions of studies that needed other limits or gave no estimate.",
        ("metric", "category"),
        (
            *("value", "bias", "coverage", "width", "coverage_se", "fallback", "not_estimable"),
            *("n_controls", "n_cases"),
        ),
    ),
    "sample_size": ResultTable(
        "The smallest design swept whose mean width reaches the target, or else the most precise.",
        ("metric", "category"),
        _SIZE_COLUMNS,
    ),
}


def tabulate_matrix(
    task: MatrixTask, pooled: Estimates, strata: Mapping[str, Estimates]
) -> dict[str, Columns]:
    """Return the tables of a confusion matrix, leaving out any that has no rows."""
    rows = {
        "metrics": list(_list_metrics(pooled, task, by_stage=False)),
        "by_stage": list(_list_metrics(pooled, task, by_stage=True)),
        "by_stratum": [
            {"stratum": stratum, **row}
            for stratum, estimates in strata.items()
            for row in _list_metrics(estimates, task, by_stage=False)
        ],
        "cost_benefit": list(_list_costs(pooled, task)),
        "matrix": list(_list_cells(task)),
        "adjustment": list(_list_adjustments(task)) if task.pooled.counts[0].any() else [],
        "sensitivity": list(_list_sensitivities(pooled, task)) if task.labels.stages else [],
    }
    return {name: join(table) for name, table in rows.items() if table}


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
        if not total:
            continue
        for k, readout in enumerate(labels.readouts):
            yield {
                "disease": disease,
                "readout": readout,
                "count": int(counts[row, k]),
                "proportion": float(counts[row, k] / total),
                "correct": bool(correct[row, k]),
            }


def _list_adjustments(task: MatrixTask) -> Iterator[Row]:
    labels, sample, adjusted = task.labels, task.pooled, task.pooled.adjusted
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


def compare_designs(computed: Computed[MatrixTask | StudyTask]) -> Conclusion:
    """Warn of the worst coverage, and pick sample sizes if a target width is set."""
    coverage = computed.tables["coverage"]
    designs = join(
        [
            {
                "metric": point.findings.tables["coverage"]["metric"],
                "point": place,
                "setting": task.setting,
                "target_width": task.target_width or np.nan,
                "confidence": task.method.confidence,
            }
            for place, (task, point) in enumerate(zip(computed.tasks, computed.points, strict=True))
            if isinstance(task, StudyTask)
        ]
    )
    axes = [axis for axis in computed.points[0].labels if axis in coverage]
    # The axes stay apart, since a user may give one any name.
    rows = coverage.drop(columns=axes).assign(position=np.arange(len(coverage)), **designs)
    rows["setting"] = pd.factorize(rows["setting"])[0]
    warnings = list(_warn_of_coverage(rows))
    rows = rows[rows["target_width"].notna()]
    if rows.empty:
        return Conclusion(notes=warnings)
    chosen = _choose_sizes(pd.concat([_join_headline(rows), rows], ignore_index=True))
    labels = coverage[axes].iloc[chosen["position"].to_numpy()].reset_index(drop=True)
    table = pd.concat([labels, chosen[["metric", "category", *_SIZE_COLUMNS]]], axis=1)
    return Conclusion({"sample_size": table}, notes=warnings)


def _warn_of_coverage(rows: pd.DataFrame) -> Iterator[Note]:
    hopeful = rows["coverage"] + 3 * rows["coverage_se"] + rows["not_estimable"]
    short = rows[hopeful < rows["confidence"] - _SHORTFALL]
    if len(short):
        worst = short.iloc[int(short["coverage"].argmin())]
        yield warning(
            "short_coverage",
            f"Coverage is over {100 * _SHORTFALL:g} points short of its level in {len(short):,} of "
            f"{len(rows):,} rows, whose widths therefore overstate the precision. The lowest "
            f"is {worst['coverage']:.1%}, for {worst['metric']} of {worst['category']} with "
            f"{worst['n_controls']:,} controls and {worst['n_cases']:,} cases.",
        )


def _join_headline(rows: pd.DataFrame) -> pd.DataFrame:
    """Give each design one row for the worst of its accuracies and PVPs."""
    worst = {"width": "max", "coverage": "min", "not_estimable": "max"}
    shared = dict.fromkeys(
        ("position", "setting", "target_width", "n_controls", "n_cases"), "first"
    )
    headline = rows[rows["metric"].isin(["accuracy", "pvp"])]
    return (
        headline.groupby("point")
        .agg(worst | shared)
        .assign(metric="accuracy_and_pvp", category="all")
    )


def _choose_sizes(rows: pd.DataFrame) -> pd.DataFrame:
    """Keep, for each setting and metric, the smallest design that reaches the target width.

    A design under which the metric often has no estimate does not count as reaching it.
    """
    reached = (rows["width"] <= rows["target_width"]) & (rows["not_estimable"] <= NOTABLE)
    ranked = rows.assign(
        reached=reached,
        quantity=rows.groupby(["metric", "category"], sort=False).ngroup(),
        people=np.where(reached, rows["n_controls"] + rows["n_cases"], np.inf),
    ).sort_values(["setting", "quantity", "people", "width"])
    return ranked.drop_duplicates(["setting", "quantity"]).reset_index(drop=True)
