"""Trust-region Newton steps within bounds, for many small problems at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mced_cli.core.arrays import Bools, Floats, Ints

Objective = Callable[[Floats, Ints], tuple[Floats, Floats, Floats]]
"""Takes points (B, D) and the problems (B,) they belong to; gives value, gradient and Hessian."""

_MAX_RADIUS = 4.0


class Minima(NamedTuple):
    """Where B searches ended: `points` (B, D), and `values`, `converged` and `iterations` (B,)."""

    points: Floats
    values: Floats
    converged: Bools
    iterations: Ints


def minimise(
    objective: Objective,
    starts: Floats,
    bounds: tuple[Floats, Floats],
    tolerance: float,
    max_iterations: int,
) -> Minima:
    points = np.clip(starts, *bounds)
    batch = len(points)
    values, gradients, hessians = objective(points, np.arange(batch))
    radii = np.full(batch, 0.5)
    converged, iterations = np.zeros(batch, bool), np.zeros(batch, np.intp)
    live = np.flatnonzero(np.isfinite(values))
    for iteration in range(max_iterations + 1):
        here, gradient, hessian = points[live], gradients[live], hessians[live]
        step, promise = _propose(here, gradient, hessian, radii[live], bounds)
        done = promise < tolerance * (1 + 1e-4 * values[live])
        converged[live[done]] = True
        go = ~done & (radii[live] > 1e-9)
        if iteration == max_iterations or not go.any():
            break
        live, here, gradient, hessian = live[go], here[go], gradient[go], hessian[go]
        trial = np.clip(here + step[go], *bounds)
        step = trial - here
        foreseen = -np.vecdot(step, gradient + np.vecdot(hessian, step[:, None]) / 2)
        value, gradient, hessian = objective(trial, live)
        gain, length = values[live] - value, np.linalg.norm(step, axis=1)
        radius = np.where(gain > 0.7 * foreseen, np.maximum(radii[live], 2.5 * length), radii[live])
        poor = (gain <= 0.1 * foreseen) | (gain <= 0)
        radii[live] = np.where(poor, length / 3, np.minimum(radius, _MAX_RADIUS))
        better = gain > 0
        moved = live[better]
        points[moved], values[moved] = trial[better], value[better]
        gradients[moved], hessians[moved] = gradient[better], hessian[better]
        iterations[live] += 1
    return Minima(points, values, converged, iterations)


def _propose(
    points: Floats, gradient: Floats, hessian: Floats, radii: Floats, bounds: tuple[Floats, Floats]
) -> tuple[Floats, Floats]:
    held = ((points <= bounds[0]) & (gradient > 0)) | ((points >= bounds[1]) & (gradient < 0))
    held |= np.diagonal(hessian, axis1=1, axis2=2) == 0
    free = ~held
    reduced = hessian * (free[:, :, None] & free[:, None]) + held[:, None] * np.eye(held.shape[1])
    curvature, axes = np.linalg.eigh(reduced)
    slope = ((gradient * free)[:, None] @ axes)[:, 0]
    reach = np.minimum(np.abs(slope) / np.maximum(curvature, 1e-12), 1.0)
    reach[curvature < 0] = 1.0
    promise = (reach * (np.abs(slope) - curvature * reach / 2)).sum(axis=1)
    radii = radii[:, None]
    shift = np.maximum((np.abs(slope) / radii - curvature).max(axis=1, keepdims=True), 0) + 1e-9
    for _ in range(4):
        move = slope / (curvature + shift)
        square = np.vecdot(move, move)[:, None]
        rate = np.vecdot(move, move / (curvature + shift))[:, None] + 1e-300
        shift += np.maximum(np.sqrt(square) / radii - 1, 0) * square / rate
    move = -slope / (curvature + shift)
    room = np.maximum(radii[:, 0] ** 2 - np.vecdot(move[:, 1:], move[:, 1:]), 0)
    move[:, 0] = np.where(
        curvature[:, 0] < -1e-9, np.copysign(np.sqrt(room), move[:, 0]), move[:, 0]
    )
    return np.vecdot(axes, move[:, None]) * free, promise
