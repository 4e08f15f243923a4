"""The simulation study of section 6, for any number of diseases and readouts."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.core.tspp.method import (
    NO_READOUT,
    POPULATION_METRICS,
    LimitMethod,
    Method,
    MetricEstimate,
    Quantity,
    list_contrasts,
)
from mced_cli.core.tspp.metrics import estimate_metrics
from mced_cli.core.tspp.weighting import weigh_rows

_BATCH_REPLICATES = 10_000
_BATCH_CELLS = 2_000_000


@dataclass(frozen=True)
class SimulatedStudy:
    """A case-control design: `shares` [disease] of its cases, `probabilities` [row, readout]."""

    controls: int
    cases: int
    shares: Floats
    probabilities: Floats


@dataclass(frozen=True)
class Performance:
    """How an estimator behaves over replicates.

    `bias` and `width` are means over the replicates that gave an estimate. The others, a
    proportion `not_estimable`, count against `coverage`. `fallback` is the proportion whose
    limits had to come from another method than the one chosen.
    """

    value: float
    bias: float
    coverage: float
    width: float
    coverage_se: float
    fallback: float
    not_estimable: float


Sums = dict[Quantity, Floats]
"""For each quantity, the sums over replicates that `_score` returns."""

Batch = tuple[int, np.random.Generator]
Mapper = Callable[[Callable[[Batch], Sums], Sequence[Batch]], Iterable[Sums]]


def true_values(study: SimulatedStudy, method: Method) -> dict[Quantity, float]:
    """Return what each estimator aims at, leaving out metrics of events that never happen."""
    chance, shares = study.probabilities, study.shares
    values = {
        Quantity("false_positive" if k else "specificity", readout=k): chance[0, k]
        for k in range(chance.shape[1])
    }
    named = np.flatnonzero(method.correct != NO_READOUT)
    accuracy = chance[named + 1, method.correct[named]]
    for j, value in zip(named.tolist(), accuracy, strict=True):
        values[Quantity("accuracy", disease=j)] = value
    for j, missed in enumerate(chance[1:, 0]):
        values[Quantity("false_negative", disease=j)] = missed
        values[Quantity("crude_sensitivity", disease=j)] = 1 - missed
    values[Quantity("overall_accuracy")] = np.average(accuracy, weights=shares[named])
    values[Quantity("overall_crude_sensitivity")] = 1 - shares @ chance[1:, 0]

    population = method.population
    mix = shares if population.case_shares is None else population.case_shares
    weights = weigh_rows(population.incidence, mix[:, None], np.ones((len(mix), 1, 1)))
    joint = weights * chance[:, None, :]
    for quantity, contrast in list_contrasts(method.correct, 1, chance.shape[1]):
        hits, misses = joint[contrast.hits].sum(), joint[contrast.misses].sum()
        if hits + misses > 0:
            values[quantity] = hits / (hits + misses)
    return {quantity: float(value) for quantity, value in values.items()}


def draw_counts(study: SimulatedStudy, replicates: int, rng: np.random.Generator) -> Floats:
    """Draw confusion matrices, [row, 1, readout, replicate]."""
    rows, readouts = study.probabilities.shape
    joint = study.shares[:, None] * study.probabilities[1:]
    counts = np.empty((rows * readouts, replicates))
    counts[:readouts] = rng.multinomial(study.controls, study.probabilities[0], replicates).T
    counts[readouts:] = rng.multinomial(study.cases, joint.ravel(), replicates).T
    return counts.reshape(rows, 1, readouts, replicates)


def _plan_batches(study: SimulatedStudy, replicates: int) -> list[int]:
    """Split the replicates into batches that bound the memory used."""
    size = max(1, min(_BATCH_REPLICATES, _BATCH_CELLS // study.probabilities.size))
    return [min(size, replicates - start) for start in range(0, replicates, size)]


def _simulate_batch(study: SimulatedStudy, method: Method, batch: Batch) -> Sums:
    """Draw and analyse one batch of studies."""
    replicates, rng = batch
    truth = true_values(study, method)
    return {
        quantity: _score(estimate, truth[quantity], _planned_limits(quantity, method))
        for quantity, estimate in estimate_metrics(draw_counts(study, replicates, rng), method, rng)
        if quantity in truth
    }


def _planned_limits(quantity: Quantity, method: Method) -> LimitMethod:
    if quantity.metric in ("specificity", "false_positive"):
        return LimitMethod.MID_P
    if method.interval == "jeffreys" and quantity.metric in POPULATION_METRICS:
        return LimitMethod.JEFFREYS
    return LimitMethod.WALD


def _score(estimate: MetricEstimate, truth: float, planned: LimitMethod) -> Floats:
    found = estimate.limits != LimitMethod.NOT_ESTIMABLE
    return np.array(
        [
            np.sum(estimate.value - truth, where=found),
            np.count_nonzero((estimate.lower <= truth) & (truth <= estimate.upper)),
            np.sum(estimate.upper - estimate.lower, where=found),
            np.count_nonzero(found & (estimate.limits != planned)),
            np.count_nonzero(~found),
        ]
    )


def _gather_batches(
    study: SimulatedStudy, method: Method, batches: Iterable[Sums], replicates: int
) -> dict[Quantity, Performance]:
    """Average the batches. Bias and width are NaN if no replicate gave an estimate."""
    totals: Sums = {}
    for batch in batches:
        for quantity, sums in batch.items():
            totals[quantity] = totals.get(quantity, 0.0) + sums
    truth = true_values(study, method)
    performance = {}
    for quantity, sums in totals.items():
        error, covered, width, fallback, missing = sums.tolist()
        found, coverage = (replicates - missing) or np.nan, covered / replicates
        performance[quantity] = Performance(
            value=truth[quantity],
            bias=error / found,
            coverage=coverage,
            width=width / found,
            coverage_se=(coverage * (1 - coverage) / replicates) ** 0.5,
            fallback=fallback / replicates,
            not_estimable=missing / replicates,
        )
    return performance


def simulate_study(
    study: SimulatedStudy,
    method: Method,
    replicates: int,
    rng: np.random.Generator,
    run: Mapper = map,
) -> dict[Quantity, Performance]:
    """Return the value, bias, coverage and width of every metric.

    Each batch has its own stream, so a parallel `run` gives the same numbers as `map`.
    """
    sizes = _plan_batches(study, replicates)
    batches = list(zip(sizes, rng.spawn(len(sizes)), strict=True))
    sums = run(partial(_simulate_batch, study, method), batches)
    return _gather_batches(study, method, sums, replicates)
