"""The search for the best of the likelihood's many local optima.

Onset phases are exchangeable, and at an optimum most of them coincide. Nearly always there is one
cluster of equal rates, at most two other rates, and a surplus that runs to the upper limit. The
local optima differ in the size of the cluster. So the search

1. surveys every such shape, as a problem of four unknowns, giving up those that fall far behind;
2. does so from cold only for anchor hypotheses, of which one lies near every other, and follows
   their promising shapes to the hypotheses around them;
3. frees every phase of the best shape and iterates on. Any other pattern of rates can form here,
   and convergence is judged here, on the whole model.
"""

from collections.abc import Callable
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
from mced_cli.core.history.incidence import Incidence

Allowance = Callable[[Floats], Floats]
"""Takes the least deviances; gives how much more a shape may have and still be of interest."""

_REACH = 1.0  # the greatest distance from a hypothesis to its anchor, in years of OMST and LMST
_NEIGHBOURS = 3  # anchors whose promising shapes a hypothesis tries
_MARGIN, _RELATIVE_MARGIN = 2.0, 0.002  # deviance that a shape may make up away from its anchor
_SAME_OPTIMUM = 0.003  # shapes this close in deviance have run to the same rates
_SURVEY_ITERATIONS, _FINAL_ITERATIONS = 40, 500
_SLOW_MEAN = 1e4  # years that the slowest phase lasts, until it is set by the level of incidence
_TOGETHER_STRETCH = 3.0  # how much longer a cluster lasts without a slow phase before it
# The third phase's mean as a multiple of the cluster's, and whether the slow one joins the cluster
_STARTS = ((0.0, False), (3.0, False), (0.2, True))


class Survey(NamedTuple):
    """S shapes, of `counts` (S, 3), at H hypotheses: `points` (H, S, 4) and `deviance` (H, S).

    A shape that was not followed to a hypothesis has an infinite deviance there.
    """

    counts: Ints
    points: Floats
    deviance: Floats


def find_optima(likelihood: Likelihood, sojourns: Floats) -> Minima:
    """Return the best point (H, phases + 1) under each of the hypotheses `sojourns` (H, 2)."""
    survey = survey_shapes(likelihood, sojourns, np.zeros_like)
    best = survey.deviance.argmin(axis=1)
    points = survey.points[np.arange(len(best)), best]
    onset = ungroup(points[:, :-1], survey.counts[best], likelihood.phases, FASTEST)
    singly = np.ones(onset.shape, np.intp)
    return minimise(
        lambda trial, rows: likelihood.evaluate(trial, singly[rows], sojourns[rows]),
        np.column_stack([onset, points[:, -1]]),
        find_bounds(likelihood.phases),
        _FINAL_ITERATIONS,
    )


def survey_shapes(likelihood: Likelihood, sojourns: Floats, allowance: Allowance) -> Survey:
    """Optimise, under each of `sojourns` (H, 2), the shapes within `allowance` of the best."""

    def allow_more(best: Floats) -> Floats:
        return allowance(best) + _MARGIN + _RELATIVE_MARGIN * best

    anchors, near = _choose_anchors(sojourns)
    cold = _start_cold(likelihood, sojourns[anchors])
    _improve(likelihood, cold, np.ones(cold.deviance.shape, bool), sojourns[anchors], allow_more)
    best = cold.deviance.min(axis=1, keepdims=True)
    promising = (cold.deviance <= best + allow_more(best)) & ~_find_repeats(cold.deviance)

    # Each shape sets out from the nearest anchor at which it is promising.
    source = np.take_along_axis(near, promising[near].argmax(axis=1), axis=1)
    points = cold.points[source, np.arange(len(cold.counts))]
    survey = Survey(cold.counts, points, np.full(source.shape, np.inf))
    survey.points[anchors], survey.deviance[anchors] = cold.points, cold.deviance
    wanted = promising[near].sum(axis=1) > 0
    wanted[anchors] = False
    if wanted.any():
        _improve(likelihood, survey, wanted, sojourns, allowance)
    return survey


def _choose_anchors(sojourns: Floats) -> tuple[list[int], Ints]:
    """Add the hypothesis farthest from the anchors until all are within reach of one.

    Return the anchors, and each hypothesis's nearest (H, up to 3) as places in that list.
    """
    anchors = [0]
    distances = [np.linalg.norm(sojourns - sojourns[0], axis=1)]
    nearest = distances[0]
    while nearest.max() > _REACH:
        anchors.append(int(nearest.argmax()))
        distances.append(np.linalg.norm(sojourns - sojourns[anchors[-1]], axis=1))
        nearest = np.minimum(nearest, distances[-1])
    return anchors, np.argsort(np.column_stack(distances), axis=1, kind="stable")[:, :_NEIGHBOURS]


def _find_repeats(deviance: Floats) -> Bools:
    """Mark the shapes (H, S) that reached the same optimum as an earlier one."""
    with np.errstate(invalid="ignore"):
        same = np.abs(deviance[:, :, None] - deviance[:, None]) < _SAME_OPTIMUM
    repeats: Bools = np.tril(same, -1).sum(axis=2) > 0
    return repeats


def _start_cold(likelihood: Likelihood, sojourns: Floats) -> Survey:
    """Start each shape with the observed advanced share and about the observed number of cases."""
    counts, starts, shares = _list_shapes(likelihood.incidence, likelihood.phases)
    hypotheses, shapes = len(sojourns), len(counts)
    expected = likelihood.predict(
        np.tile(starts, (hypotheses, 1)),
        np.tile(counts, (hypotheses, 1)),
        np.repeat(sojourns, shapes, axis=0),
    ).sum(axis=(1, 2))
    # Adding to the coordinates takes about as much from the logarithm of incidence.
    excess = np.log(expected / likelihood.incidence.cases.sum()).reshape(hypotheses, shapes, 1)
    points = starts + excess * shares
    points[..., :2] = np.maximum(points[..., :2], starts[:, 1:2] / 4)
    return Survey(counts, points, np.full((hypotheses, shapes), np.inf))


def _list_shapes(incidence: Incidence, phases: int) -> tuple[Ints, Floats, Floats]:
    """Return the shapes' counts (S, 3), their starts (S, 4), and the direction (S, 4) of a shift.

    The groups are one slow phase, the cluster and a third phase. Either the slow phase alone sets
    the level of incidence, or it starts as part of the cluster and they set it together.
    """
    total = incidence.cases.sum()
    age = float(incidence.midpoints @ incidence.cases.sum(axis=1) / total)
    early, advanced = np.maximum(incidence.cases.sum(axis=0) / total, 1e-12)
    counts, means, shares = [], [], []
    for cluster in range(phases):
        has_third = cluster < phases - 1
        for third, together in _STARTS if cluster and has_third else _STARTS[:1]:
            mean = age / max(cluster + third, 1) * (_TOGETHER_STRETCH if together else 1)
            counts.append((1, cluster, int(has_third)))
            means.append((mean if together else _SLOW_MEAN, mean, third * mean))
            shares.append(
                (1 / (1 + cluster), 1 / (1 + cluster), 0, 0) if together else (1, 0, 0, 0)
            )
    onset = np.maximum(to_coordinate(np.array(means)), FASTEST)
    starts = np.column_stack([onset, np.full(len(onset), np.log(advanced / early))])
    return np.array(counts, np.intp), starts, np.array(shares, float)


def _improve(
    likelihood: Likelihood,
    survey: Survey,
    wanted: Bools,
    sojourns: Floats,
    allowance: Allowance,
) -> None:
    """Optimise the `wanted` (H, S) of `survey` in place, while they may be of interest."""
    hypothesis, shape = np.nonzero(wanted)

    def to_beat(values: Floats) -> Floats:
        survey.deviance[wanted] = values
        best: Floats = survey.deviance.min(axis=1)[hypothesis]
        return best + allowance(best)

    found = minimise(
        lambda trial, rows: likelihood.evaluate(
            trial, survey.counts[shape[rows]], sojourns[hypothesis[rows]]
        ),
        survey.points[wanted],
        find_bounds(3),
        _SURVEY_ITERATIONS,
        to_beat,
    )
    survey.points[wanted], survey.deviance[wanted] = found.points, found.values
