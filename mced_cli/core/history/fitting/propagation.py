"""Carry preclinical prevalence from birth through the segments of a grid, with its derivatives.

Within a segment the chain's rates are constant, and the flow of onsets is written as an
exponential times a polynomial. The Laplace transform of each stage's prevalence is then a short
product of simple fractions, and so is its derivative in any rate. Transforms are inverted by the
trapezoidal rule on Talbot's contour, which encloses the whole negative axis. The cost and the
accuracy are therefore the same for slow, fast and equal rates, and nothing is done per site.

Shapes: N segments, M nodes in each, B histories, S stages and J points of the contour.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mced_cli.core.arrays import Floats
from mced_cli.core.history.fitting.grid import NODES, ORDER, TO_POWERS, AgeGrid

Complexes = NDArray[np.complex128]

_STEEPEST = 12.0  # limit on the change in log onset over a segment that the exponential takes up
_TO_TRANSFORM = np.array([[math.factorial(power)] for power in range(ORDER)]) * TO_POWERS


def trace_contour(points: int) -> tuple[Complexes, Complexes]:
    """Return z and w, each (points,), such that Re sum(w F(z)) inverts F at time 1."""
    angle = np.pi * (np.arange(points) + 0.5) / points
    cotangent = 1 / np.tan(0.6407 * angle)
    z = 2 * points * (0.5017 * angle * cotangent - 0.6122 + 0.2645j * angle)
    tangent = 0.5017 * (cotangent - 0.6407 * angle * (1 + cotangent**2)) + 0.2645j
    return z, -2j * np.exp(z) * tangent


_POINTS, _WEIGHTS = trace_contour(10)


@dataclass(frozen=True, eq=False)
class Passage:
    """How each segment maps prevalence at its start, and onsets within it, to its end.

    `transition` (N, B, S, S) is indexed [to, from], and `entry` (N, B, S, M) weighs the density of
    onset at the nodes. The other fields keep the transforms, for derivatives: `resolvent[i]`
    (S - i, J, N, B) leads from stage i to it and those after it.
    """

    transition: Floats
    entry: Floats
    resolvent: list[Complexes]
    pole: Complexes
    flatten: Floats
    scale: Floats


def build_passage(grid: AgeGrid, log_hazard: Floats, progression: Floats, exits: Floats) -> Passage:
    """Solve every segment.

    `log_hazard` (N, M, B) of onset only chooses the exponential. `progression` is (S - 1, B), and
    `exits` (S, N, B) is the total rate of leaving each stage.
    """
    stages, widths = len(exits), grid.widths[:, None]
    rise = (log_hazard[:, -1] - log_hazard[:, 0]) / (NODES[-1] - NODES[0])
    rise = np.clip(rise, -_STEEPEST, _STEEPEST)
    shift = np.maximum(rise, 0.0)  # moves the contour to the right of the exponential's pole
    scale = np.exp(shift)

    staying = _invert_shifted(exits * widths + shift)
    resolvent = [staying[-1:]]
    for stage in range(stages - 2, -1, -1):
        row = np.empty_like(staying[stage:])
        row[0] = staying[stage]
        np.multiply(resolvent[0], staying[stage] * (progression[stage] * widths), out=row[1:])
        resolvent.insert(0, row)
    transition = np.zeros((*rise.shape, stages, stages))
    for stage, row in enumerate(resolvent):
        transition[:, :, stage:, stage] = (_invert(row) * scale).transpose(1, 2, 0)

    pole = _invert_shifted(shift - rise)
    moments, term = np.empty((ORDER, stages, *rise.shape)), resolvent[0].copy()
    for power in range(ORDER):
        term *= pole
        moments[power] = _invert(term)
    flatten = np.exp(-rise[:, None] * NODES[:, None]) * widths[:, None]
    entry = (_TO_TRANSFORM.T @ moments.reshape(ORDER, -1)).reshape(moments.shape)
    entry *= (flatten.transpose(1, 0, 2) * scale)[:, None]
    entry = np.ascontiguousarray(entry.transpose(2, 3, 1, 0))
    return Passage(transition, entry, resolvent, pole, flatten, scale)


def accumulate(passage: Passage, gains: Floats) -> Floats:
    """Carry what each segment adds, `gains` (N, B, S, columns), through later ones, in place."""
    for segment in range(1, len(gains)):
        gains[segment] += passage.transition[segment] @ gains[segment - 1]
    return gains


def carry_prevalence(passage: Passage, density: Floats) -> Floats:
    """Return prevalence (N, B, S) at each segment's end, given the `density` (N, M, B) of onset."""
    gains = np.einsum("nbsm,nmb->nbs", passage.entry, density)
    return accumulate(passage, gains[..., None])[..., 0]


def differentiate_rates(
    passage: Passage,
    grid: AgeGrid,
    density: Floats,
    prevalence: Floats,
    exit_change: Floats,
    progression_change: Floats | None,
) -> Floats:
    """Return what a change in one stage's rates within a segment adds at its end, (N, B, S, S - 1).

    The last axis is the stage changed: by `exit_change` (S - 1, N, B) in its total rate of exit,
    of which `progression_change` (S - 1, B) leads to the next stage.
    """
    stages, widths = prevalence.shape[-1], grid.widths[:, None]
    coefficients = _TO_TRANSFORM @ (density * passage.flatten)
    onsets = coefficients[:, -1] * passage.pole
    for power in range(ORDER - 2, -1, -1):
        onsets += coefficients[:, power]
        onsets *= passage.pole

    before = np.zeros((stages, *prevalence.shape[:2]))
    before[:, 1:] = prevalence[:-1].transpose(2, 0, 1)
    occupancy = passage.resolvent[0][:-1] * (onsets + before[0])
    gains = np.zeros((*prevalence.shape, stages - 1))
    for stage in range(stages - 1):
        if stage:
            occupancy[stage:] += passage.resolvent[stage][:-1] * before[stage]
        change = -_invert(passage.resolvent[stage] * occupancy[stage]) * exit_change[stage]
        if progression_change is not None:
            arrivals = _invert(passage.resolvent[stage + 1] * occupancy[stage])
            change[1:] += arrivals * progression_change[stage]
        gains[:, :, stage:, stage] = (change * (passage.scale * widths)).transpose(1, 2, 0)
    return gains


def _invert_shifted(offsets: Floats) -> Complexes:
    """Return 1 / (z + offset) as (..., J, N, B), in real arithmetic, which is quicker."""
    real = offsets[..., None, :, :] + _POINTS.real[:, None, None]
    imaginary = _POINTS.imag[:, None, None]
    size = real * real
    size += imaginary**2
    result = np.empty(real.shape, dtype=np.complex128)
    np.divide(real, size, out=result.real)
    np.divide(-imaginary, size, out=result.imag)
    return result


def _invert(transforms: Complexes) -> Floats:
    """Return the functions (rows, N, B) whose `transforms` (rows, J, N, B) are given."""
    rows, points, *rest = transforms.shape
    values: Floats = (_WEIGHTS @ transforms.reshape(rows, points, -1)).real.reshape(rows, *rest)
    return values
