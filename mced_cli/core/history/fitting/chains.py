"""The chain of stages: its rates from free parameters, and the prevalence that they give by age.

Rates
-----
There is a parameter for each age band and each stage but the last: the log odds that a cancer
leaves the stage by diagnosis, not by progression.

With sojourn times there is one band, and the odds fix both early rates (Lange et al., S-1.4).

With dwell times, progression is given and the odds fix the rate of diagnosis, which varies by age
group as in SiMCED (Chhatwal et al. 2025, technical supplement). Groups narrower than five years are
joined into bands. The first band reaches down to birth and the last has no end. Sparse bands borrow
from their neighbours: 25 times the squared change in log rate per five years is added to the
deviance, which amounts to a random walk with a standard deviation of 0.2.

A subtype that surfaces in one known stage has no such parameter: its times fix the whole chain.

Prevalence
----------
It is carried from birth through the segments of an `AgeGrid`, with its derivatives.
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
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise

import numpy as np
import scipy
from numpy.typing import NDArray

from mced_cli.core.arrays import Floats, Ints
from mced_cli.core.history.course import NODES, WEIGHTS

BAND_YEARS = 5.0
DIAGNOSIS_PENALTY = 25.0
ODDS_BOUNDS = (-30.0, 18.0)

ORDER = len(NODES)
TO_POWERS = np.linalg.inv(np.vander(NODES, increasing=True))
"""Turns values at the nodes into the coefficients of the polynomial through them."""

_EXPONENTS = np.arange(1, ORDER + 1)
_TO_NODES = (NODES[:, None] ** _EXPONENTS / _EXPONENTS) @ TO_POWERS
_WIDEST = 10.0

Complexes = NDArray[np.complex128]

_STEEPEST = 12.0  # limit on the change in log onset over a segment that the exponential takes up
_TO_TRANSFORM = np.array([[math.factorial(power)] for power in range(ORDER)]) * TO_POWERS
_RISE_STEP = 0.25  # that change is rounded to this, and the polynomial takes up the rest


@dataclass(frozen=True)
class SojournTimes:
    """Two stages: the overall and late-stage mean sojourn times in years, 0 < `lmst` < `omst`."""

    omst: float
    lmst: float


@dataclass(frozen=True)
class DwellTimes:
    """Two or more stages, each with its positive mean time in years.

    A dwell time is the mean time to progression in the absence of diagnosis. In the last stage it
    is the mean time to diagnosis.
    """

    mean_years: tuple[float, ...]


@dataclass(frozen=True)
class SubtypeTimes:
    """One or more stages, each with its positive mean time in years, and diagnosis in the last.

    A cancer leaves every stage but the last by progression, so its counts have that stage alone.
    """

    mean_years: tuple[float, ...]


Assumption = SojournTimes | DwellTimes | SubtypeTimes


@dataclass(frozen=True, eq=False)
class ChainRates:
    """Yearly `progression` (S - 1, B) and `diagnosis` (S, G, B) of B chains with G age bands.

    `progression_change` (S - 1, B) and `diagnosis_change` (S - 1, G, B) are their derivatives in
    the parameter of the same stage and band. The first is None where progression is given.
    `chain` (B,) is below B, and is the same only for chains that have the same rates.
    """

    progression: Floats
    diagnosis: Floats
    progression_change: Floats | None
    diagnosis_change: Floats
    chain: Ints


def stack_times(assumptions: Sequence[Assumption]) -> Floats:
    """Return (OMST, LMST) or the times by stage of each assumption, (B, S)."""
    return np.array(
        [(a.omst, a.lmst) if isinstance(a, SojournTimes) else a.mean_years for a in assumptions],
        dtype=float,
    )


def rates_from_sojourn_times(times: Floats, log_odds: Floats) -> ChainRates:
    """Return the rates for `times` (B, 2) and `log_odds` (B, 1, 1)."""
    omst, lmst = times.T
    early, advanced = scipy.special.expit([log_odds[:, 0, 0], -log_odds[:, 0, 0]])
    emst = omst - advanced * lmst
    change = early * advanced / emst**2
    return ChainRates(
        progression=(advanced / emst)[None],
        diagnosis=np.stack([early / emst, 1 / lmst])[:, None],
        progression_change=(-change * omst)[None],
        diagnosis_change=(change * (omst - lmst))[None, None],
        chain=np.arange(len(times)),
    )


def rates_from_dwell_times(times: Floats, log_odds: Floats) -> ChainRates:
    """Return the rates for `times` (B, S) and `log_odds` (B, G, S - 1)."""
    rates = 1 / times.T
    diagnosis = np.repeat(rates[:, None], log_odds.shape[1], axis=1)
    diagnosis[:-1] *= np.exp(log_odds.T)
    return ChainRates(rates[:-1], diagnosis, None, diagnosis[:-1], np.arange(len(times)))


def rates_from_subtype_times(times: Floats) -> ChainRates:
    """Return the rates for `times` (B, S)."""
    rates = 1 / times.T
    diagnosis = np.zeros_like(rates[:, None])
    diagnosis[-1] = rates[-1]
    chain = np.append(0, (times[1:] != times[:-1]).any(axis=1)).cumsum()
    return ChainRates(rates[:-1], diagnosis, None, diagnosis[:0], chain)


def join_bands(edges: Floats) -> Floats:
    """Return the edges of bands that join age groups until they are five years wide.

    What is left at the top stands alone if it is more than half of that.
    """
    kept = [edges[0]]
    for edge in edges[1:-1]:
        if edge - kept[-1] >= BAND_YEARS and edges[-1] - edge > BAND_YEARS / 2:
            kept.append(edge)
    return np.array([*kept, edges[-1]], dtype=float)


def penalise_changes(centres: Floats, free_stages: int) -> Floats:
    """Return the penalty matrix of log odds (G, free stages), flattened, in bands at `centres`."""
    steps = np.diff(np.eye(len(centres)), axis=0)
    weights = DIAGNOSIS_PENALTY * BAND_YEARS / np.diff(centres)
    return np.kron((steps.T * weights) @ steps, np.eye(free_stages)).astype(float)


@dataclass(frozen=True, eq=False)
class AgeGrid:
    """N segments, with their `ends` (N,), their `widths` (N,) and their nodes' `ages` (N, M)."""

    ends: Floats
    widths: Floats
    ages: Floats

    @classmethod
    def through(cls, ages: Floats) -> "AgeGrid":
        """Cut at each of `ages`, and wherever else keeps a segment within ten years."""
        cuts = np.union1d(0.0, ages)
        extra = [
            np.linspace(cuts[i], cuts[i + 1], int(np.ceil(gap / _WIDEST)) + 1)[1:-1]
            for i, gap in enumerate(np.diff(cuts))
            if gap > _WIDEST
        ]
        cuts = np.sort(np.concatenate([cuts, *extra]))
        widths = np.diff(cuts)
        return cls(cuts[1:], widths, cuts[:-1, None] + widths[:, None] * NODES)

    @cached_property
    def to_nodes(self) -> Floats:
        """Integrates values at a segment's nodes from its start to each node, (N, M, M)."""
        matrices: Floats = _TO_NODES * self.widths[:, None, None]
        return matrices

    @cached_property
    def to_end(self) -> Floats:
        """Integrates values at a segment's nodes over all of it, (N, 1, M)."""
        weights: Floats = WEIGHTS * self.widths[:, None, None]
        return weights

    def integrate(self, values: Floats) -> tuple[Floats, Floats]:
        """Integrate `values` (N, M, B) from birth to each node, and to each end (N, B)."""
        at_nodes, at_ends = self.to_nodes @ values, add_up(self.to_end @ values)
        at_nodes[1:] += at_ends[:-1]
        return at_nodes, at_ends[:, 0]


def add_up(pieces: Floats) -> Floats:
    """Return the running sums along the first axis. A product is quicker than `np.cumsum`."""
    sums: Floats = np.tri(len(pieces)) @ pieces.reshape(len(pieces), -1)
    return sums.reshape(pieces.shape)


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
