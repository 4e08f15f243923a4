"""Every metric of a confusion matrix, for many replicates at once."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.core.tspp.intervals import (
    estimate_mid_p,
    estimate_proportion,
    jeffreys_limits,
    row_size_moments,
)
from mced_cli.core.tspp.method import (
    NO_READOUT,
    LimitMethod,
    Method,
    MetricEstimate,
    MetricFormula,
    Quantity,
    list_contrasts,
    logit_limits,
)
from mced_cli.core.tspp.weighting import WeightedSample, logit_variance, measure_odds, weigh_sample

Estimates = Iterator[tuple[Quantity, MetricEstimate]]

_NO_VARIANCE = 1e-13  # A variance of the logit below this is rounding error.


def estimate_metrics(
    counts: Floats, method: Method, rng: np.random.Generator, by_stage: bool = True
) -> Estimates:
    """Yield every metric of counts [row, stage, readout, replicate].

    Half counts enter the population metrics only. `rng` serves the Jeffreys limits. Without
    `by_stage`, the metrics of single stages are left out. Without controls, only those of the
    cases are given.
    """
    cases = _estimate_cases(counts[1:], method, by_stage and counts.shape[1] > 1)
    if not counts[0].any():
        yield from cases
        return
    yield from _estimate_controls(counts[0, 0], method)
    yield from cases
    for_readouts = for_totals = weigh_sample(counts, method)
    if method.adjust == "auto":
        # Half counts add up over the readouts, and can outnumber the false positives observed.
        for_totals = weigh_sample(counts, replace(method, adjust=False))
    for quantity, contrast in list_contrasts(method.correct, *counts.shape[1:3]):
        if by_stage or quantity.stage is None:
            of_one_positive = quantity.metric in ("pvp", "pvn") and quantity.readout != 0
            sample = for_readouts if of_one_positive else for_totals
            yield quantity, _estimate_contrast(counts, sample, contrast, method, rng)


def _estimate_controls(controls: Floats, method: Method) -> Estimates:
    """Yield specificity and false positives, from counts [readout, replicate] (section 4)."""
    total = controls.sum(axis=0)
    for k, count in enumerate(controls):
        quantity = Quantity("false_positive" if k else "specificity", readout=k)
        yield quantity, estimate_mid_p(count, total, method.confidence)


def _estimate_cases(cases: Floats, method: Method, by_stage: bool) -> Estimates:
    """Yield accuracy by disease, overall, and by stage (sections 4.1 and 5)."""
    pooled = cases.sum(axis=1)
    total = float(pooled[..., 0].sum())
    yield from _estimate_diseases(pooled, total, method, None)

    named = np.flatnonzero(method.correct != NO_READOUT)
    right, eligible = pooled[named, method.correct[named]], pooled[named].sum(axis=1)
    yield (
        Quantity("overall_accuracy"),
        estimate_proportion(right.sum(axis=0), eligible.sum(axis=0), method.confidence),
    )
    yield (
        Quantity("overall_crude_sensitivity"),
        estimate_proportion(
            pooled[:, 1:].sum(axis=(0, 1)), pooled.sum(axis=(0, 1)), method.confidence
        ),
    )
    if by_stage:
        for s in range(cases.shape[1]):
            yield from _estimate_diseases(cases[:, s], total, method, s)


def _estimate_diseases(rows: Floats, total: float, method: Method, stage: int | None) -> Estimates:
    """Yield the proportions of rows [disease, readout, replicate] drawn among `total` cases."""
    sizes = rows.sum(axis=1)
    present, inverse = row_size_moments(total, sizes / total)

    def estimate(j: int, k: int) -> MetricEstimate:
        return estimate_proportion(
            rows[j, k], sizes[j], method.confidence, (present[j], inverse[j])
        )

    for j, k in enumerate(method.correct):
        if k != NO_READOUT:
            yield Quantity("accuracy", disease=j, stage=stage), estimate(j, k)
    missed = [estimate(j, 0) for j in range(len(rows))]
    for j, miss in enumerate(missed):
        yield Quantity("false_negative", disease=j, stage=stage), miss
    for j, miss in enumerate(missed):
        found = replace(miss, value=1 - miss.value, lower=1 - miss.upper, upper=1 - miss.lower)
        yield Quantity("crude_sensitivity", disease=j, stage=stage), found


def _estimate_contrast(
    counts: Floats,
    sample: WeightedSample,
    contrast: MetricFormula,
    method: Method,
    rng: np.random.Generator,
) -> MetricEstimate:
    """Estimate a population metric, with Jeffreys limits wherever Wald's do not exist."""
    odds = measure_odds(sample, contrast)
    value = np.where(sample.complete, odds.probability, np.nan)
    variance = logit_variance(sample, odds, contrast.pools_cases)
    lower, upper = logit_limits(value, variance, method.confidence)
    estimable = ~np.isnan(value)
    limits = np.where(estimable, LimitMethod.WALD, LimitMethod.NOT_ESTIMABLE)

    degenerate = (value == 0) | (value == 1) | (variance < _NO_VARIANCE)
    posterior = estimable & (degenerate | (method.interval == "jeffreys"))
    if posterior.any():
        lower[posterior], upper[posterior] = jeffreys_limits(
            counts[..., posterior], contrast, method, rng
        )
        lower[value == 0], upper[value == 1] = 0.0, 1.0
        limits[posterior] = LimitMethod.JEFFREYS
    return MetricEstimate(value, lower, upper, limits)
