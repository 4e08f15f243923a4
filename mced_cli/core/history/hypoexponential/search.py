"""The search for the best of the likelihood's many local optima.

Onset phases are exchangeable, and at an optimum most of them coincide. Nearly always there is one
cluster of equal rates, at most two other rates, and a surplus that runs to the upper limit; the
local optima differ in the size of the cluster. So the search

1. surveys every size of cluster, as problems of four unknowns;
2. does so from cold only for anchor hypotheses, of which one lies near every other, and follows
   their promising shapes to the hypotheses around them;
3. frees every phase of the best shape and iterates on. Any other pattern of rates can form here,
   and convergence is judged here, on the whole model.
"""

from typing import NamedTuple

import numpy as np

from mced_cli.core.arrays import Bools, Floats, Ints
from mced_cli.core.history.hypoexponential.likelihood import (
    FASTEST,
    Likelihood,
    find_bounds,
    to_coordinate,
    ungroup,
)
from mced_cli.core.history.hypoexponential.newton import Minima, minimise

_REACH = 1.0  # years of OMST and LMST between a hypothesis and its anchor, at most
_NEIGHBOURS = 3
_MARGIN = 1.0
_SURVEY = (1e-3, 40)
_POLISH = (1e-4, 300)
_THIRD = (0.0, 3.0)


class Survey(NamedTuple):
    """S shapes, of `counts` (S, 3), at H hypotheses: `points` (H, S, 4) and `deviance` (H, S)."""

    counts: Ints
    points: Floats
    deviance: Floats


def find_optima(likelihood: Likelihood, sojourns: Floats) -> Minima:
    """Return the best point (H, phases + 1) under each of the hypotheses `sojourns` (H, 2)."""
    survey = survey_shapes(likelihood, sojourns, every_shape=False)
    best = survey.deviance.argmin(axis=1)
    points = survey.points[np.arange(len(best)), best]
    onset = ungroup(points[:, :-1], survey.counts[best], likelihood.phases, FASTEST)
    starts = np.column_stack([onset, points[:, -1]])
    return _descend(likelihood, starts, np.ones(onset.shape, np.intp), sojourns, *_POLISH)


def survey_shapes(likelihood: Likelihood, sojourns: Floats, every_shape: bool) -> Survey:
    anchors = _choose_anchors(sojourns)
    cold = _survey_cold(likelihood, sojourns[anchors])
    distances = np.linalg.norm(sojourns[:, None] - sojourns[anchors], axis=-1)
    near = np.argsort(distances, axis=1, kind="stable")[:, :_NEIGHBOURS]
    points = cold.points[near[:, 0]]
    deviance = np.full(points.shape[:2], np.inf)
    deviance[anchors] = cold.deviance

    wanted = (_find_promising(cold.deviance) | every_shape)[near].any(axis=1)
    wanted[anchors] = False
    if wanted.any():
        hypothesis, shape = np.nonzero(wanted)
        found = _descend(
            likelihood, points[wanted], cold.counts[shape], sojourns[hypothesis], *_SURVEY
        )
        points[wanted], deviance[wanted] = found.points, found.values
    return Survey(cold.counts, points, deviance)


def _choose_anchors(sojourns: Floats) -> list[int]:
    """Add the hypothesis that is farthest from the anchors, until all are within reach."""
    anchors = [0]
    distance = np.linalg.norm(sojourns - sojourns[0], axis=1)
    while distance.max() > _REACH:
        anchors.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(sojourns - sojourns[anchors[-1]], axis=1))
    return anchors


def _find_promising(deviance: Floats) -> Bools:
    """Mark the shapes (H, S) that come close to the best, once for each distinct optimum."""
    gap = deviance - deviance.min(axis=1, keepdims=True)
    repeats = np.tril(np.abs(gap[:, :, None] - gap[:, None]) < 0.01, -1).any(axis=2)
    promising: Bools = (gap < _MARGIN) & ~repeats
    return promising


def _survey_cold(likelihood: Likelihood, sojourns: Floats) -> Survey:
    counts, starts = _list_shapes(likelihood)
    hypotheses, shapes = len(sojourns), len(counts)
    all_counts, points = np.tile(counts, (hypotheses, 1)), np.tile(starts, (hypotheses, 1))
    sojourns = np.repeat(sojourns, shapes, axis=0)
    expected = likelihood.evaluate(points, all_counts, sojourns).expected.sum(axis=(1, 2))
    points[:, 0] += np.log(expected / likelihood.incidence.cases.sum())
    points[:, 0] = np.maximum(points[:, 0], points[:, 1])
    found = _descend(likelihood, points, all_counts, sojourns, *_SURVEY)
    return Survey(
        counts, found.points.reshape(hypotheses, shapes, -1), found.values.reshape(-1, shapes)
    )


def _list_shapes(likelihood: Likelihood) -> tuple[Ints, Floats]:
    incidence, phases = likelihood.incidence, likelihood.phases
    age = float(np.average(incidence.midpoints, weights=incidence.cases.sum(axis=1)))
    early, advanced = np.maximum(incidence.cases.sum(axis=0) / incidence.cases.sum(), 1e-12)
    counts, means = [], []
    for cluster in range(phases):
        for third in _THIRD:
            if third and not 0 < cluster < phases - 1:
                continue
            mean = age / (cluster + third or 1)
            counts.append((1, cluster, int(cluster < phases - 1)))
            means.append((1e4, mean, third * mean))
    points = np.maximum(to_coordinate(np.array(means)), FASTEST)
    return np.array(counts), np.column_stack([points, [np.log(advanced / early)] * len(points)])


def _descend(
    likelihood: Likelihood,
    starts: Floats,
    counts: Ints,
    sojourns: Floats,
    tolerance: float,
    max_iterations: int,
) -> Minima:
    def objective(points: Floats, rows: Ints) -> tuple[Floats, Floats, Floats]:
        return likelihood.evaluate(points, counts[rows], sojourns[rows])[:3]

    return minimise(objective, starts, find_bounds(counts.shape[1]), tolerance, max_iterations)
