"""Onset as a function of free parameters, in two forms.

Piecewise
---------
The piecewise log hazard is linear between knots that divide the ages observed into spans of about
five whole years. It is constant above the oldest age observed, and the hazard halves for every five
years below the youngest. Two fixed penalties are added to the deviance, on the change in log hazard
per five years: 25 times the square of its difference from one span to the next (the second
difference), and once its own square. They amount to normal priors with standard deviations of 0.2
and 1. The second decides only what the data leave open: onset is flat across a single age group.

Hypoexponential (Lange et al., S-1.1)
-------------------------------------
At an optimum most phases share a rate, and any surplus ones take no time. That pattern is taken
from the maximum-likelihood fit of the independent two-stage model to the same counts, with the
slowest phase always in a group of its own. The parameters are the groups' log rates, which are not
penalised. The result is the optimum nearest that fit, and no other pattern is searched.

The density has the Laplace transform prod(rate / (rate + s)), which is inverted on Talbot's
contour like those of the stages.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.core.history.fitting.chains import AgeGrid, Complexes, add_up, trace_contour
from mced_cli.core.history.hypoexponential import effective_phases
from mced_cli.core.history.model import HypoexponentialOnset, Onset, PiecewiseOnset

KNOT_SPACING = 5.0
HALVING_YEARS = 5.0
CURVATURE_PENALTY = 25.0
SLOPE_PENALTY = 1.0

_FALL = np.log(2) / HALVING_YEARS

_SAME_RATE = 0.1  # phases whose log rates are closer than this form one group
_MET = 1e-6  # log rates that have come this close are held together
_HOLD = 1e4
_CUT_RATIO = 1.15
_TINY = 1e-200
_LEAST_SURVIVAL = 1e-12
_POINTS, _WEIGHTS = trace_contour(32)


@dataclass(frozen=True, eq=False)
class Hazards:
    """Onset of B histories on a grid.

    `log_hazard` and `cumulative` (N, M, B) are at the nodes, and `at_ends` (N, B) is the cumulative
    hazard at the end of each segment.
    """

    log_hazard: Floats
    cumulative: Floats
    at_ends: Floats


class OnsetForm(Protocol):
    """A family of onsets with K parameters."""

    @property
    def penalty(self) -> Floats:
        """The matrix (K, K) of the quadratic form that is added to the deviance."""

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest value of a parameter."""

    def evaluate(self, parameters: Floats) -> Hazards:
        """Return the hazards of `parameters` (B, K)."""

    def differentiate(
        self, parameters: Floats, hazards: Hazards, entries: Floats
    ) -> tuple[Floats, Floats]:
        """Return derivatives in the `parameters` (B, K), to which `hazards` belong.

        The first (N, K, S, B) is that of the sum over the nodes of `entries` (N, M, S, B), which
        are multiples of the density of onset. The second (N, K, B) is that of `at_ends`.
        """

    def estimate_curvature(self, parameters: Floats, score: Floats) -> Floats | None:
        """Return what Fisher's information lacks (B, K, K), if anything, given `score` (B, K)."""

    def build(self, parameters: Floats) -> Sequence[Onset]:
        """Return the onsets of `parameters` (B, K)."""


def place_knots(edges: Floats) -> Floats:
    """Return whole years about five apart, from the youngest age observed to the oldest."""
    youngest, oldest = np.floor(edges[0]), np.ceil(edges[-1])
    spans = max(round((oldest - youngest) / KNOT_SPACING), 1)
    return np.linspace(float(youngest), float(oldest), spans + 1).round()


def interpolate_knots(knots: Floats, ages: Floats) -> Floats:
    """Return the weights (..., K) that interpolate linearly at `ages`, and level off outside."""
    return np.stack([np.interp(ages, knots, unit) for unit in np.eye(len(knots))], axis=-1)


def penalise_roughness(knots: Floats) -> Floats:
    """Return the penalty matrix (K, K) of a log hazard at `knots`."""
    slopes = np.diff(np.eye(len(knots)), axis=0) * (KNOT_SPACING / np.diff(knots))[:, None]
    bends = np.diff(slopes, axis=0)
    penalty: Floats = CURVATURE_PENALTY * bends.T @ bends + SLOPE_PENALTY * slopes.T @ slopes
    return penalty


class PiecewiseForm:
    """Piecewise onset, whose parameters are the log hazards at the knots."""

    bounds = (-60.0, 0.0)

    def __init__(self, knots: Floats, grid: AgeGrid) -> None:
        self.penalty = penalise_roughness(knots)
        self._grid = grid
        self._youngest = float(knots[0])
        self._knots = np.union1d(0.0, knots)
        self._basis = interpolate_knots(knots, grid.ages)
        self._offset = _FALL * np.minimum(grid.ages - knots[0], 0.0)[..., None]

    def evaluate(self, parameters: Floats) -> Hazards:
        """Return the hazards of `parameters` (B, K)."""
        log_hazard = self._basis @ parameters.T + self._offset
        return Hazards(log_hazard, *self._grid.integrate(np.exp(log_hazard)))

    def differentiate(
        self, parameters: Floats, hazards: Hazards, entries: Floats
    ) -> tuple[Floats, Floats]:
        """Return the derivatives of the segments' `entries`, and of the cumulative hazard."""
        grid, basis, hazard = self._grid, self._basis.mT, np.exp(hazards.log_hazard)
        at_ends = add_up((basis * grid.to_end) @ hazard)
        # The hazard at a node adds onsets there, and thins those later in this segment and after.
        flat = entries.reshape(*grid.ages.shape, -1)
        net = entries - (grid.to_nodes.mT @ flat).reshape(entries.shape) * hazard[:, :, None]
        gains = (basis @ net.reshape(flat.shape)).reshape(*basis.shape[:2], *entries.shape[2:])
        gains[1:] -= at_ends[:-1, :, None] * entries[1:].sum(axis=1, keepdims=True)
        return gains, at_ends

    def estimate_curvature(self, parameters: Floats, score: Floats) -> Floats | None:
        """Return None: log incidence is nearly linear in these parameters."""
        return None

    def build(self, parameters: Floats) -> Sequence[Onset]:
        """Return the onsets of `parameters` (B, K)."""
        at_birth = [parameters[:, :1] - _FALL * self._youngest] if self._youngest else []
        return [PiecewiseOnset(self._knots, row) for row in np.hstack([*at_birth, parameters])]


@dataclass(frozen=True)
class PhaseGroups:
    """The number of phases in each group that shares a rate, and the rates of surplus phases."""

    counts: tuple[int, ...]
    surplus: tuple[float, ...]


def group_phases(onset: HypoexponentialOnset) -> tuple[PhaseGroups, Floats]:
    """Return the pattern of a fitted onset, and the log rates (K,) of its groups."""
    used, surplus = np.split(np.sort(onset.rates), [effective_phases(onset)])
    log_rates = np.log(used)
    if len(used) > 1:
        log_rates[0] = min(log_rates[0], log_rates[1] - 1.01 * _SAME_RATE)
    groups = np.split(log_rates, np.flatnonzero(np.diff(log_rates) > _SAME_RATE) + 1)
    pattern = PhaseGroups(tuple(map(len, groups)), tuple(surplus.tolist()))
    return pattern, np.array([group.mean() for group in groups])


def cut_geometrically(midpoints: Floats, groups: PhaseGroups) -> Floats:
    """Return cuts that follow a density which starts as a high power of age.

    With few phases the density is already large while the surplus ones run out, just after birth.
    """
    first = float(midpoints[0]) / 3
    steps = np.arange(np.log(midpoints[-1] / first) / np.log(_CUT_RATIO))
    halvings = 18 if sum(groups.counts) <= 2 else 6
    return first * np.concatenate([0.5 ** np.arange(1, halvings + 1), _CUT_RATIO**steps])


class HypoexponentialForm:
    """Hypoexponential onset, whose parameters are the log rates of its groups of phases."""

    bounds = (float(np.log(1e-12)), float(np.log(1e4)))

    def __init__(self, groups: PhaseGroups, grid: AgeGrid) -> None:
        self.penalty = np.zeros((len(groups.counts),) * 2)
        self._groups = groups
        self._grid = grid

    def evaluate(self, parameters: Floats) -> Hazards:
        """Return the hazards of `parameters` (B, K)."""
        terms, _, scale = self._transform(parameters)
        density = np.maximum(terms.sum(axis=-1).real * scale, _TINY)
        cumulative, at_ends = (
            -np.log1p(-np.clip(started, 0.0, 1 - _LEAST_SURVIVAL))
            for started in self._grid.integrate(density)
        )
        return Hazards(np.log(density) + cumulative, cumulative, at_ends)

    def differentiate(
        self, parameters: Floats, hazards: Hazards, entries: Floats
    ) -> tuple[Floats, Floats]:
        """Return the derivatives of the segments' `entries`, and of the cumulative hazard."""
        terms, factors, scale = self._transform(parameters)
        columns = [
            count * (terms * (1 - factor)).sum(axis=-1).real * scale
            for count, factor in zip(self._groups.counts, factors, strict=True)
        ]
        at_ends = np.stack([self._grid.integrate(column)[1] for column in columns], axis=1)
        density = np.exp(hazards.log_hazard - hazards.cumulative)
        relative = np.where(density > 2 * _TINY, np.array(columns) / density, 0.0)
        gains = np.einsum("knmb,nmsb->nksb", relative, entries)
        return gains, at_ends * np.exp(hazards.at_ends)[:, None]

    def estimate_curvature(self, parameters: Floats, score: Floats) -> Floats | None:
        """Return what Fisher's information lacks (B, K, K), given `score` (B, K).

        It vanishes on the gap between two rates as they meet. Phases are exchangeable, so the
        difference in their scores over that gap is the curvature that draws them together.
        """
        counts = np.array(self._groups.counts)
        each = score / counts
        gaps = parameters[:, :, None] - parameters[:, None]
        pull = (each[:, None] - each[:, :, None]) * gaps / (gaps**2 + _MET**2)
        pull = np.where(np.abs(gaps) < _MET, _HOLD, np.maximum(pull, 0.0))
        pull *= np.outer(counts, counts) / (counts[:, None] + counts) * (1 - np.eye(len(counts)))
        curvature: Floats = pull.sum(axis=-1, keepdims=True) * np.eye(len(counts)) - pull
        return curvature

    def build(self, parameters: Floats) -> Sequence[Onset]:
        """Return the onsets of `parameters` (B, K)."""
        rates, surplus = np.exp(parameters).repeat(self._groups.counts, 1), self._groups.surplus
        return [HypoexponentialOnset(np.sort(np.append(row, surplus))) for row in rates]

    def _transform(self, parameters: Floats) -> tuple[Complexes, list[Complexes], Floats]:
        """Return the density's terms (N, M, B, J), each group's factor in them, and their scale.

        The contour moves left to the slowest phase's pole, which keeps the tail's accuracy.
        """
        ages, rates = self._grid.ages[..., None], np.exp(parameters)
        slowest = rates.min(axis=-1)
        s = _POINTS / ages[..., None] - slowest[:, None]
        factors = [rate[:, None] / (rate[:, None] + s) for rate in rates.T]
        terms = np.broadcast_to(_WEIGHTS, s.shape)
        for count, factor in zip(self._groups.counts, factors, strict=True):
            terms = terms * factor**count
        for rate, count in zip(*np.unique(self._groups.surplus, return_counts=True), strict=True):
            terms = terms * (rate / (rate + s)) ** int(count)
        return terms, factors, np.exp(-slowest * ages) / ages
