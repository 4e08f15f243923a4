"""Carry preclinical prevalence from birth through the segments of a grid, with its derivatives.

Within a segment the chain's rates are constant, and the flow of onsets is written as an
exponential times a polynomial. The Laplace transform of each stage's prevalence is then a short
product of simple fractions, and so is its derivative in any rate. Transforms are inverted by the
trapezoidal rule on Talbot's contour, which encloses the whole negative axis. The cost and the
accuracy are therefore the same for slow, fast and equal rates, and nothing is done per site.

Segments that have the same width, rates and exponential are one problem, which is solved once. Most
have a like neighbour, and the sites of a model often share a subtype's whole chain.

Shapes: N segments, M nodes in each, B histories, S stages, Q problems and J points of the contour.
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from mced_cli.core.arrays import Floats, Ints
from mced_cli.core.history.fitting.chains import ChainRates
from mced_cli.core.history.fitting.grid import NODES, ORDER, TO_POWERS, AgeGrid

Complexes = NDArray[np.complex128]

_STEEPEST = 12.0  # limit on the change in log onset over a segment that the exponential takes up
_TO_TRANSFORM = np.array([[math.factorial(power)] for power in range(ORDER)]) * TO_POWERS
_RISE_STEP = 0.25  # that change is rounded to this, and the polynomial takes up the rest


def trace_contour(points: int) -> tuple[Complexes, Complexes]:
    """Return z and w, each (points,), such that Re sum(w F(z)) inverts F at time 1."""
    angle = np.pi * (np.arange(points) + 0.5) / points
    cotangent = 1 / np.tan(0.6407 * angle)
    z = 2 * points * (0.5017 * angle * cotangent - 0.6122 + 0.2645j * angle)
    tangent = 0.5017 * (cotangent - 0.6407 * angle * (1 + cotangent**2)) + 0.2645j
    return z, -2j * np.exp(z) * tangent


_POINTS, _WEIGHTS = trace_contour(10)


@dataclass(frozen=True, eq=False)
class _Problems:
    """The distinct segments, in order of their rise in log onset. `place` (N, B) finds each.

    `runs` has the slice of those with each rise. `widths`, `band`, `history` and `scale` are (Q,).
    `resolvent` (S, S, J, Q) has the transforms of passing between two stages, indexed [to, from].
    """

    place: Ints
    runs: dict[float, slice]
    widths: Floats
    band: Ints
    history: Ints
    scale: Floats
    resolvent: Complexes

    def invert(self, transforms: Complexes) -> tuple[Floats, Floats]:
        """Turn `transforms` (to, from, J, Q) into a passage's `transition` and `entry`."""
        rows, columns, _, count = transforms.shape
        values = np.empty((rows, columns + ORDER, count))
        values[:, :columns] = (_WEIGHTS @ transforms).real * self.scale
        for rise, run in self.runs.items():
            values[:, columns:, run] = (_weigh_onsets(rise) @ transforms[:, 0, :, run]).real
        values[:, columns:] *= self.scale * self.widths
        values = values.take(self.place, axis=-1)
        return values[:, :columns], values[:, columns:]


@dataclass(frozen=True, eq=False)
class Passage:
    """How each segment maps prevalence at its start, and onsets within it, to its end.

    `transition` (S, S, N, B) is indexed [to, from], and `entry` (S, M, N, B) weighs the density of
    onset at the nodes.
    """

    transition: Floats
    entry: Floats
    problems: _Problems


def build_passage(grid: AgeGrid, band: Ints, log_hazard: Floats, rates: ChainRates) -> Passage:
    """Solve every segment, with the `rates` of its `band` (N,).

    `log_hazard` (N, M, B) of onset only chooses the exponential.
    """
    rise = (log_hazard[:, -1] - log_hazard[:, 0]) / (NODES[-1] - NODES[0])
    steps = np.rint(np.fmin(np.fmax(rise, -_STEEPEST), _STEEPEST) / _RISE_STEP).astype(np.intp)
    kind = ((grid.widths[:, None] == grid.widths) & (band[:, None] == band)).argmax(axis=1)
    keys = (steps * len(kind) + kind[:, None]) * rise.shape[1] + rates.chain
    _, chosen, place = np.unique(keys, return_index=True, return_inverse=True)
    segment, history = np.divmod(chosen, rise.shape[1])
    rise, widths, band = steps.take(chosen) * _RISE_STEP, grid.widths[segment], band[segment]

    progression = rates.progression[:, history] * widths
    shift = np.maximum(rise, 0.0)  # moves the contour to the right of the exponential's pole
    exits = rates.diagnosis[:, band, history] * widths + shift
    exits[:-1] += progression
    resolvent = np.zeros((len(exits), len(exits), len(_POINTS), len(chosen)), dtype=np.complex128)
    for stage, row in enumerate(resolvent):
        _invert_shifted(exits[stage], row[stage])
        if stage:
            onward = row[stage] * progression[stage - 1]
            np.multiply(resolvent[stage - 1, :stage], onward, out=row[:stage])
    cuts = [0, *(np.flatnonzero(rise[1:] != rise[:-1]) + 1).tolist(), len(rise)]
    runs = {float(rise[first]): slice(first, last) for first, last in pairwise(cuts)}
    problems = _Problems(place, runs, widths, band, history, np.exp(shift), resolvent)
    return Passage(*problems.invert(resolvent), problems)


def carry_prevalence(passage: Passage, density: Floats) -> Floats:
    """Return prevalence (N, S, B) at each segment's end, given the `density` (N, M, B) of onset."""
    prevalence: Floats = np.einsum("smnb,nmb->nsb", passage.entry, density, order="C")
    for n in range(1, len(prevalence)):
        prevalence[n] += np.einsum("stb,tb->sb", passage.transition[:, :, n], prevalence[n - 1])
    return prevalence


def differentiate_rates(
    passage: Passage, rates: ChainRates, density: Floats, prevalence: Floats
) -> Floats:
    """Return what a change in one stage's odds within a segment adds at its end, (N, F, S, B).

    F counts the stages whose odds are free.
    """
    problems, resolvent = passage.problems, passage.problems.resolvent
    gains = np.zeros((len(prevalence), len(rates.diagnosis_change), *prevalence.shape[1:]))
    for stage, change in enumerate(rates.diagnosis_change):
        leaving = change[problems.band, problems.history] * problems.widths
        onward = resolvent[stage:, stage] * -leaving
        if rates.progression_change is not None:
            moving = rates.progression_change[stage, problems.history] * problems.widths
            onward += (resolvent[stage:, stage + 1] - resolvent[stage:, stage]) * moving
        transition, entry = problems.invert(onward[:, None] * resolvent[stage, : stage + 1])
        before = prevalence[:-1, : stage + 1]
        gains[:, stage, stage:] = np.einsum("smnb,nmb->nsb", entry, density)
        gains[1:, stage, stage:] += np.einsum("stnb,ntb->nsb", transition[:, :, 1:], before)
    return gains


@cache
def _weigh_onsets(rise: float) -> Complexes:
    """Return the weights (M, J) that turn a transform into the effect of onsets at each node."""
    powers = (_POINTS + max(-rise, 0.0)) ** -np.arange(1, ORDER + 1)[:, None]
    weights: Complexes = np.exp(-rise * NODES)[:, None] * (_TO_TRANSFORM.T @ powers) * _WEIGHTS
    return weights


def _invert_shifted(offsets: Floats, result: Complexes) -> None:
    """Put 1 / (z + offset) in `result` (J, Q), in real arithmetic, which is quicker."""
    real, imaginary = offsets + _POINTS.real[:, None], _POINTS.imag[:, None]
    size = 1 / (real * real + imaginary**2)
    np.multiply(real, size, out=result.real)
    np.multiply(-imaginary, size, out=result.imag)
