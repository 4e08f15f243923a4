"""Trust-region Newton steps within bounds, for many small problems at once.

Equal onset rates make saddles, at which the gradient gives no hint that the rates should part, so
the steps use the eigenvectors of the exact Hessian and follow negative curvature. SciPy's
trust-region solvers take one problem at a time, and their overhead would exceed the likelihood's.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mced_cli.core.arrays import Bools, Floats, Ints

Objective = Callable[[Floats, Ints], tuple[Floats, Floats, Floats]]
"""Takes points (B, D) and the problems (B,) they belong to; gives value, gradient and Hessian."""

_TOLERANCE = 1e-4
_RELATIVE_TOLERANCE = 1e-8
_FIRST_RADIUS, _MIN_RADIUS, _MAX_RADIUS = 0.5, 1e-9, 4.0
_FLAT = 1e-9  # curvature that counts as none
_BENEFIT_OF_DOUBT = 4.0  # a search may yet gain this many times what its quadratic model promises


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
