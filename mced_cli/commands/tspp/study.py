"""The result tables of a simulated study, and the choice of sample size across a sweep."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from mced_cli.columns import join
from mced_cli.commands.tspp.matrix import Row
from mced_cli.commands.tspp.remarks import (
    advise_jeffreys,
    list_assumptions,
    name_quantities,
    warn_of_labels,
)
from mced_cli.commands.tspp.tasks import StudyTask
from mced_cli.core.arrays import Floats
from mced_cli.core.tspp.method import Quantity
from mced_cli.core.tspp.study import Performance, simulate_study
from mced_cli.core.tspp.weighting import SPARSE_COUNT
from mced_cli.notes import Note, assumption, warning
from mced_cli.running.command import Conclusion, Findings, Point
from mced_cli.running.workers import Workers

SIZE_COLUMNS = ("target_width", "reached", "n_controls", "n_cases", "width", "coverage")

_SHORTFALL = 0.03  # Coverage this far below its level, beyond simulation error, gets a warning.
_NOTABLE = 0.01  # A proportion of replicates without an estimate that is worth a warning.
_REPLICATES = assumption(
    "replicates",
    "Each replicate draws its cases at random from the diseases' shares, and is analysed as an "
    "observed study would be. One that gives no estimate counts against coverage.",
)
_SPARSE_REPLICATES = assumption(
    "half_counts",
    "In a replicate with a sparse readout, the PVP and PVN of each positive readout add half a "
    "false positive. The totals and the marginal distribution do not.",
)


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
    notes = [
        *list_assumptions(method),
        *(replace(note, kind="assumption") for note in warn_of_labels(task.labels, method.correct)),
        _REPLICATES,
        *_warn(task, performance),
    ]
    added = (len(task.labels.readouts) - 1) / 2
    if method.adjust is True:
        text = f"Every replicate has {added:g} false positives added as half counts."
        notes.append(assumption("half_counts", text))
    elif method.adjust and len(task.labels.readouts) > 2:
        notes.append(_SPARSE_REPLICATES)
    design = _Design(task.setting, task.target_width, method.confidence)
    return Findings({"coverage": join(rows)}, notes, design)


def _warn(task: StudyTask, performance: Mapping[Quantity, Performance]) -> Iterator[Note]:
    expected = task.study.controls * task.study.probabilities[0, 1:]
    if task.method.interval == "wald" and (expected < SPARSE_COUNT).any():
        advice = advise_jeffreys(task.method)
        yield warning(
            "sparse_readout",
            f"A readout expects fewer than {SPARSE_COUNT} false positives. {advice}",
        )
    if missing := [q for q, found in performance.items() if found.not_estimable > _NOTABLE]:
        yield warning(
            "not_estimable",
            "Some simulated studies have no case of a disease, or nobody with a readout, and so "
            f"give no estimate of {name_quantities(missing, task.labels)}. Bias and width leave "
            "them out, and are blank if none is left: see the column not_estimable.",
        )


def compare_designs(points: Sequence[Point], coverage: pd.DataFrame) -> Conclusion:
    """Warn of the worst coverage, and pick sample sizes if a target width is set."""
    studies = [point.findings for point in points if "coverage" in point.findings.tables]
    point = np.repeat(
        np.arange(len(studies)), [len(each.tables["coverage"]["metric"]) for each in studies]
    )
    designs = pd.DataFrame([vars(each.extra) for each in studies]).iloc[point]
    axes = [axis for axis in points[0].labels if axis in coverage]
    # The axes stay apart, since a user may give one any name.
    rows = coverage.drop(columns=axes).assign(
        position=np.arange(len(point)),
        point=point,
        setting=pd.factorize(designs["setting"])[0],
        target_width=designs["target_width"].to_numpy(dtype=float),
    )
    warnings = list(_warn_of_coverage(rows, designs["confidence"].to_numpy()))
    rows = rows[rows["target_width"].notna()]
    if rows.empty:
        return Conclusion(notes=warnings)
    chosen = _choose_sizes(pd.concat([_join_headline(rows), rows], ignore_index=True))
    labels = coverage[axes].iloc[chosen["position"].to_numpy()].reset_index(drop=True)
    table = pd.concat([labels, chosen[["metric", "category", *SIZE_COLUMNS]]], axis=1)
    return Conclusion({"sample_size": table}, notes=warnings)


def _warn_of_coverage(rows: pd.DataFrame, level: Floats) -> Iterator[Note]:
    hopeful = rows["coverage"] + 3 * rows["coverage_se"] + rows["not_estimable"]
    short = rows[hopeful < level - _SHORTFALL]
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
    reached = (rows["width"] <= rows["target_width"]) & (rows["not_estimable"] <= _NOTABLE)
    ranked = rows.assign(
        reached=reached,
        quantity=rows.groupby(["metric", "category"], sort=False).ngroup(),
        people=np.where(reached, rows["n_controls"] + rows["n_cases"], np.inf),
    ).sort_values(["setting", "quantity", "people", "width"])
    return ranked.drop_duplicates(["setting", "quantity"]).reset_index(drop=True)
