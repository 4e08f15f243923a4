"""The result tables of a simulated study, and the choice of sample size across a sweep."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from mced_cli.analyses.contract import Conclusion, Findings, Point
from mced_cli.analyses.tspp.matrix import Row, to_columns
from mced_cli.analyses.tspp.remarks import (
    USE_JEFFREYS,
    list_assumptions,
    name_quantities,
    warn_of_labels,
)
from mced_cli.analyses.tspp.tasks import StudyTask
from mced_cli.analyses.workers import Workers
from mced_cli.core.tspp.method import Quantity
from mced_cli.core.tspp.study import Performance, simulate_study
from mced_cli.core.tspp.weighting import SPARSE_COUNT

_SHORTFALL = 0.03  # Coverage this far below its level, beyond simulation error, gets a warning.
_NOTABLE = 0.01  # A proportion of replicates without an estimate that is worth a warning.


@dataclass(frozen=True)
class _Design:
    """What the comparison of designs needs to know about a point."""

    setting: str
    target_width: float | None
    confidence: float


def run_study(task: StudyTask, workers: Workers) -> Findings:
    """Simulate the study and tabulate how each estimator behaves."""
    study, method = task.study, task.method
    performance = simulate_study(
        study,
        method,
        task.replicates,
        np.random.default_rng(task.seed),
        partial(workers.map, label="Simulating studies"),
    )
    rows: list[Row] = [
        {
            "metric": quantity.metric,
            "category": task.labels.name(quantity),
            "value": found.value,
            "bias": found.bias,
            "coverage": found.coverage,
            "width": found.width,
            "coverage_se": (found.coverage * (1 - found.coverage) / task.replicates) ** 0.5,
            "fallback": found.fallback,
            "not_estimable": found.not_estimable,
            "n_controls": study.controls,
            "n_cases": study.cases,
        }
        for quantity, found in performance.items()
    ]
    assumptions = [
        *list_assumptions(method),
        *warn_of_labels(task.labels, method.correct),
        "Each replicate draws its cases at random from the diseases' shares, and is analysed as "
        "an observed study would be. One that gives no estimate counts against coverage.",
    ]
    if method.adjust:
        when = "Every replicate" if method.adjust is True else "A replicate with a sparse readout"
        added = (len(task.labels.readouts) - 1) / 2
        assumptions.append(f"{when} has {added:g} false positives added as half counts.")
    design = _Design(task.setting, task.target_width, method.confidence)
    warnings = list(_warn(task, performance))
    return Findings({"coverage": to_columns(rows)}, warnings, assumptions, design)


def _warn(task: StudyTask, performance: Mapping[Quantity, Performance]) -> Iterator[str]:
    expected = task.study.controls * task.study.probabilities[0, 1:]
    if task.method.interval == "wald" and (expected < SPARSE_COUNT).any():
        yield f"A readout expects fewer than {SPARSE_COUNT} false positives. {USE_JEFFREYS}"
    if missing := [q for q, found in performance.items() if found.not_estimable > _NOTABLE]:
        yield (
            "Some simulated studies have no case of a disease, or nobody with a readout, and so "
            f"give no estimate of {name_quantities(missing, task.labels)}. Bias and width leave "
            "them out, and are blank if none is left: see the column not_estimable."
        )


def compare_designs(points: Sequence[Point], coverage: pd.DataFrame) -> Conclusion:
    """Warn of the worst coverage, and pick sample sizes if a target width is set."""
    studies = [point.findings for point in points if "coverage" in point.findings.tables]
    lengths = [len(findings.tables["coverage"]["metric"]) for findings in studies]
    designs = pd.DataFrame([vars(findings.extra) for findings in studies])
    designs = designs.loc[designs.index.repeat(lengths)].set_axis(coverage.index)
    sizes = _choose_sizes(coverage, designs, list(points[0].labels))
    return Conclusion(
        {"sample_size": sizes} if len(sizes) else {},
        warnings=list(_warn_of_coverage(coverage, designs["confidence"])),
    )


def _warn_of_coverage(coverage: pd.DataFrame, level: pd.Series[float]) -> Iterator[str]:
    hopeful = coverage["coverage"] + 3 * coverage["coverage_se"]
    short = coverage[hopeful < level - _SHORTFALL]
    if len(short):
        worst = short.iloc[int(short["coverage"].argmin())]
        yield (
            f"Coverage is over {100 * _SHORTFALL:g} points short of its level in {len(short):,} of "
            f"{len(coverage):,} rows, whose widths therefore overstate the precision. The lowest "
            f"is {worst['coverage']:.1%}, for {worst['metric']} of {worst['category']} with "
            f"{worst['n_controls']:,} controls and {worst['n_cases']:,} cases."
        )


def _choose_sizes(coverage: pd.DataFrame, designs: pd.DataFrame, axes: list[str]) -> pd.DataFrame:
    """Keep, for each setting and metric, the smallest design that reaches the target width.

    A design under which the metric often has no estimate does not count as reaching it.
    """
    target = designs["target_width"].astype(float)
    reached = (coverage["width"] <= target) & (coverage["not_estimable"] <= _NOTABLE)
    ranking = pd.DataFrame(
        {
            "setting": pd.factorize(designs["setting"])[0],
            "quantity": coverage.groupby(["metric", "category"], sort=False).ngroup(),
            "size": (coverage["n_controls"] + coverage["n_cases"]).where(reached, np.inf),
            "width": coverage["width"],
        }
    )[target.notna()]
    best = ranking.sort_values(list(ranking.columns)).drop_duplicates(["setting", "quantity"]).index
    columns = ["target_width", "reached", "n_controls", "n_cases", "width", "coverage"]
    chosen = coverage.assign(target_width=target, reached=reached).loc[best]
    return chosen[[*axes, "metric", "category", *columns]].reset_index(drop=True)
