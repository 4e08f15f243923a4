"""The search for the best of the likelihood's many local optima.

Onset phases are exchangeable, and at an optimum most of them coincide. Nearly always there is one
cluster of equal rates and at most two other rates, and the remaining phases either share one of
those or run to the upper limit. The local optima differ in the size of the cluster. So the search

1. surveys every such shape, as a problem of four unknowns, giving up those that fall far behind;
2. does so from cold only for anchor hypotheses, of which one lies near every other, follows their
   promising shapes to the hypotheses around them, and lets neighbours try each other's best;
3. frees every phase of the best shape and iterates on. Any other pattern of rates can form here,
   and convergence is judged here, on the whole model.

`minimise` takes trust-region Newton steps within bounds, for many small problems at once.
Equal onset rates make saddles, at which the gradient gives no hint that the rates should part, so
the steps use the eigenvectors of the exact Hessian and follow negative curvature. SciPy's
trust-region solvers take one problem at a time, and their overhead would exceed the likelihood's.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mced_cli.core.arrays import Bools, Floats, Ints
from mced_cli.core.history.hypoexponential.likelihood import (
    FASTEST,
    PhaseLikelihood,
    find_bounds,
    to_coordinate,
    ungroup,
)

Objective = Callable[[Floats, Ints], tuple[Floats, Floats, Floats]]
"""Takes points (B, D) and the problems (B,) they belong to; gives value, gradient and Hessian."""

_TOLERANCE = 1e-4
_RELATIVE_TOLERANCE = 1e-8
_FIRST_RADIUS, _MIN_RADIUS, _MAX_RADIUS = 0.5, 1e-9, 4.0
_FLAT = 1e-9  # curvature that counts as none
_BENEFIT_OF_DOUBT = 4.0  # a search may yet gain this many times what its quadratic model promises

# Distances between hypotheses are in years of OMST and LMST.
_REACH, _SCOUT_REACH = 1.0, 3.0  # from a hypothesis to an anchor, and from an anchor to a scout
_NEIGHBOURS = 4  # how many of the nearest anchors, or hypotheses, a hypothesis borrows from
_MARGIN, _RELATIVE_MARGIN = 2.0, 0.002  # deviance that a shape may make up away from an anchor
_SCOUT_MARGINS = 15.0  # how many such margins it may make up away from a scout
_TIE = 0.01  # shapes this close in deviance count as the same optimum
_SURVEY_ITERATIONS, _FINAL_ITERATIONS = 40, 500


class Minima(NamedTuple):
    """Where B searches ended: `points` (B, D), and `values`, `converged` and `iterations` (B,)."""

    points: Floats
    values: Floats
    converged: Bools
    iterations: Ints


class _Quadratic(NamedTuple):
    """`slope` and ascending `curvature` (B, D) along the `axes` (B, D, D) of `free` coordinates."""

    slope: Floats
    curvature: Floats
    axes: Floats
    free: Bools


def minimise(
    objective: Objective,
    starts: Floats,
    bounds: tuple[Floats, Floats],
    max_iterations: int,
    to_beat: Callable[[Floats], Floats] | None = None,
) -> Minima:
    """Descend from each of `starts` (B, D).

    A search has converged when its quadratic model promises less than 0.0001, plus 1e-8 of the
    value, from a unit move along every axis: a saddle does not pass, nor a search that has stalled.
    `to_beat` maps the current values (B,) to the values that would make each search worthwhile;
    one with no prospect of reaching its own is given up.
    """
    points = np.clip(starts, *bounds)
    values, gradients, hessians = objective(points, np.arange(len(points)))
    radii = np.full(len(points), _FIRST_RADIUS)
    converged, iterations = np.zeros(len(points), bool), np.zeros(len(points), np.intp)
    live = np.flatnonzero(np.isfinite(values))
    while True:
        model = _diagonalise(points[live], gradients[live], hessians[live], bounds)
        promise = _measure_promise(model)
        converged[live] = promise < _TOLERANCE + _RELATIVE_TOLERANCE * values[live]
        go = ~converged[live] & (radii[live] > _MIN_RADIUS) & (iterations[live] < max_iterations)
        if to_beat is not None:
            go &= values[live] - _BENEFIT_OF_DOUBT * promise < to_beat(values)[live]
        if not go.any():
            return Minima(points, values, converged, iterations)

        trial = np.clip(points[live] + _solve_step(model, radii[live]), *bounds)[go]
        live = live[go]
        step = trial - points[live]
        foreseen = -np.vecdot(step, gradients[live] + np.vecdot(hessians[live], step[:, None]) / 2)
        value, gradient, hessian = objective(trial, live)
        gain = values[live] - value
        radii[live] = _adjust_radii(radii[live], np.linalg.norm(step, axis=1), gain, foreseen)
        iterations[live] += 1
        better = gain > 0
        moved = live[better]
        points[moved], values[moved] = trial[better], value[better]
        gradients[moved], hessians[moved] = gradient[better], hessian[better]


def _diagonalise(
    points: Floats, gradient: Floats, hessian: Floats, bounds: tuple[Floats, Floats]
) -> _Quadratic:
    """Hold the coordinates that press on a bound or have no effect, and diagonalise the rest."""
    held = ((points <= bounds[0]) & (gradient > 0)) | ((points >= bounds[1]) & (gradient < 0))
    held |= (gradient == 0) & ~hessian.any(axis=2)
    free = ~held
    reduced = hessian * (free[:, :, None] & free[:, None]) + held[:, None] * np.eye(held.shape[1])
    curvature, axes = np.linalg.eigh(reduced)
    return _Quadratic(((gradient * free)[:, None] @ axes)[:, 0], curvature, axes, free)


def _measure_promise(model: _Quadratic) -> Floats:
    """Return the most (B,) that the model falls by moves of at most 1 along each axis."""
    slope = np.abs(model.slope)
    reach = np.ones_like(slope)
    np.divide(slope, model.curvature, out=reach, where=model.curvature > slope)
    promise: Floats = (reach * (slope - model.curvature * reach / 2)).sum(axis=1)
    return promise


def _solve_step(model: _Quadratic, radii: Floats) -> Floats:
    """Return the steps (B, D) that minimise the model within about `radii` (Moré and Sorensen)."""
    slope, curvature, radii = model.slope, model.curvature, radii[:, None]
    damping = np.maximum((np.abs(slope) / radii - curvature).max(axis=1, keepdims=True), 0)
    damped = np.maximum(curvature + damping, _FLAT)
    for _ in range(3):
        move = slope / damped
        square = np.vecdot(move, move)[:, None]
        decline = np.vecdot(move, move / damped)[:, None] + np.finfo(float).tiny
        damped += np.maximum(np.sqrt(square) / radii - 1, 0) * square / decline
    move = -slope / damped
    # On a saddle, the rest of the radius goes to the axis that curves down most.
    room = np.maximum(radii[:, 0] ** 2 - np.vecdot(move[:, 1:], move[:, 1:]), 0)
    saddle = curvature[:, 0] < -_FLAT
    move[saddle, 0] = np.copysign(np.sqrt(room), move[:, 0])[saddle]
    step: Floats = np.vecdot(model.axes, move[:, None]) * model.free
    return step


def _adjust_radii(radii: Floats, lengths: Floats, gain: Floats, foreseen: Floats) -> Floats:
    """Widen the regions in which the model foresaw the gain, and narrow those where it failed."""
    wider = np.where(gain > 0.7 * foreseen, np.clip(2.5 * lengths, radii, _MAX_RADIUS), radii)
    return np.where(gain <= np.maximum(0.1 * foreseen, 0), lengths / 3, wider)


class _Shape(NamedTuple):
    """The number of phases and their starting mean in each of three groups.

    `levers` says how the groups' coordinates share the shift that sets the level of incidence.
    """

    counts: tuple[int, int, int]
    means: tuple[float, float, float]
    levers: tuple[float, float, float] = (1.0, 0.0, 0.0)


class _Survey(NamedTuple):
    """S shapes, of `counts` (S, 3), at H hypotheses: `points` (H, S, 4) and `deviance` (H, S).

    A shape that was not followed to a hypothesis has an infinite deviance there.
    """

    counts: Ints
    points: Floats
    deviance: Floats


def find_optima(likelihood: PhaseLikelihood, sojourns: Floats) -> Minima:
    """Return the best point (H, phases + 1) under each of the hypotheses `sojourns` (H, 2)."""
    survey = _survey_shapes(likelihood, sojourns)
    _spread_winners(likelihood, survey, sojourns)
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


def _survey_shapes(likelihood: PhaseLikelihood, sojourns: Floats) -> _Survey:
    """Optimise the shapes from cold at the anchors, and the promising ones everywhere."""
    anchors, near = _choose_anchors(sojourns, _REACH)
    cold = _start_cold(likelihood, sojourns[anchors])
    _improve_anchors(likelihood, cold, sojourns[anchors])
    close = cold.deviance <= _add_margin(cold.deviance.min(axis=1, keepdims=True))
    promising = (close & ~_find_repeats(cold.deviance))[near]

    # Each shape sets out from the nearest anchor at which it is promising.
    source = np.take_along_axis(near, promising.argmax(axis=1), axis=1)
    points = cold.points[source, np.arange(len(cold.counts))]
    survey = _Survey(cold.counts, points, np.full(source.shape, np.inf))
    survey.points[anchors], survey.deviance[anchors] = cold.points, cold.deviance
    wanted = promising.sum(axis=1) > 0
    wanted[anchors] = False
    _improve(likelihood, survey, wanted, sojourns, lenient=False)
    return survey


def _improve_anchors(likelihood: PhaseLikelihood, cold: _Survey, sojourns: Floats) -> None:
    """Try every shape at a few scouts, and at the other anchors those with some hope at a scout."""
    scouts, near = _choose_anchors(sojourns, _SCOUT_REACH)
    wanted = np.zeros(cold.deviance.shape, bool)
    wanted[scouts] = True
    _improve(likelihood, cold, wanted, sojourns, lenient=True)
    seen = cold.deviance[scouts]
    hopeful = seen <= _add_margin(seen.min(axis=1, keepdims=True), _SCOUT_MARGINS)
    wanted = hopeful[near].sum(axis=1) > 0
    wanted[scouts] = False
    _improve(likelihood, cold, wanted, sojourns, lenient=True)


def _spread_winners(likelihood: PhaseLikelihood, survey: _Survey, sojourns: Floats) -> None:
    """Offer each hypothesis the best shapes of those next to it, for as long as any gains.

    This finds an optimum that exists only over part of the way between two anchors.
    """
    beside = np.array(
        [
            np.argsort(np.linalg.norm(sojourns - pair, axis=1), kind="stable")[1 : 1 + _NEIGHBOURS]
            for pair in sojourns
        ]
    )
    best = np.full(len(sojourns), np.inf)
    while (gained := survey.deviance.min(axis=1) < best - _TIE).any():
        best, winner = survey.deviance.min(axis=1), survey.deviance.argmin(axis=1)
        taker, place = np.nonzero(gained[beside])
        giver = beside[taker, place]
        losing = survey.deviance[taker, winner[giver]] > best[taker] + _TIE
        taker, giver = taker[losing], giver[losing]
        wanted = np.zeros(survey.deviance.shape, bool)
        wanted[taker, winner[giver]] = True
        survey.points[taker, winner[giver]] = survey.points[giver, winner[giver]]
        _improve(likelihood, survey, wanted, sojourns, lenient=False)


def _choose_anchors(sojourns: Floats, reach: float) -> tuple[list[int], Ints]:
    """Add the hypothesis farthest from the anchors until all are within reach of one.

    Return the anchors, and each hypothesis's nearest (H, up to 4) as places in that list.
    """
    anchors = [0]
    distances = [np.linalg.norm(sojourns - sojourns[0], axis=1)]
    nearest = distances[0]
    while nearest.max() > reach:
        anchors.append(int(nearest.argmax()))
        distances.append(np.linalg.norm(sojourns - sojourns[anchors[-1]], axis=1))
        nearest = np.minimum(nearest, distances[-1])
    return anchors, np.argsort(np.column_stack(distances), axis=1, kind="stable")[:, :_NEIGHBOURS]


def _add_margin(deviance: Floats, times: float = 1.0) -> Floats:
    return deviance + times * (_MARGIN + _RELATIVE_MARGIN * deviance)


def _find_repeats(deviance: Floats) -> Bools:
    """Mark the shapes (H, S) that reached the same optimum as an earlier one."""
    with np.errstate(invalid="ignore"):
        same = np.abs(deviance[:, :, None] - deviance[:, None]) < _TIE
    repeats: Bools = np.tril(same, -1).sum(axis=2) > 0
    return repeats


def _list_shapes(phases: int, age: float) -> Iterator[_Shape]:
    """Yield starts whose cluster takes about `age` years, most of them after one slow phase."""
    slow = 1e4
    for cluster in range(phases):
        spare, mean = phases - 1 - cluster, age / max(cluster, 1)
        yield _Shape((1, cluster, min(spare, 1)), (slow, mean, 0.0))
        if not cluster or not spare:
            continue
        # a second slowish phase
        yield _Shape((1, cluster, 1), (slow, age / (cluster + 3), 3 * age / (cluster + 3)))
        # no slow phase, so that the cluster itself must be slow
        lever = 1 / (1 + cluster)
        yield _Shape((1, cluster, 1), (3 * mean, 3 * mean, 0.6 * mean), (lever, lever, 0.0))
        if spare > 1:  # a second, fast cluster, which acts as a delay
            yield _Shape((1, cluster, spare), (slow, mean, 0.1 * age / spare))


def _start_cold(likelihood: PhaseLikelihood, sojourns: Floats) -> _Survey:
    """Start each shape with the observed advanced share and about the observed number of cases."""
    cases = likelihood.incidence.cases
    age = float(np.average(likelihood.incidence.midpoints, weights=cases.sum(axis=1)))
    early, advanced = np.maximum(cases.sum(axis=0) / cases.sum(), 1e-12)
    counts, means, levers = map(np.array, zip(*_list_shapes(likelihood.phases, age), strict=True))
    hypotheses, shapes = len(sojourns), len(counts)
    onset = np.maximum(to_coordinate(means), FASTEST)
    starts = np.column_stack([onset, np.full(shapes, np.log(advanced / early))])
    points = np.tile(starts, (hypotheses, 1, 1))
    for row, pair in zip(points, sojourns, strict=True):
        expected = likelihood.predict(starts, counts, np.tile(pair, (shapes, 1)))
        # Adding to the coordinates takes about as much from the logarithm of incidence.
        excess = np.log(expected.sum(axis=(1, 2)) / cases.sum())
        row[:, :-1] = np.maximum(onset + excess[:, None] * levers, onset / 16)
    return _Survey(counts, points, np.full((hypotheses, shapes), np.inf))


def _improve(
    likelihood: PhaseLikelihood, survey: _Survey, wanted: Bools, sojourns: Floats, lenient: bool
) -> None:
    """Optimise the `wanted` (H, S) in place, while they may win or, if `lenient`, come close."""
    if not wanted.any():
        return
    hypothesis, shape = np.nonzero(wanted)

    def to_beat(values: Floats) -> Floats:
        survey.deviance[wanted] = values
        best: Floats = survey.deviance.min(axis=1)[hypothesis]
        return np.where(values > best, _add_margin(best) if lenient else best - _TIE, np.inf)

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
