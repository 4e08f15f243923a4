"""Onset as a function of free parameters, and the piecewise form of it.

The piecewise log hazard is linear between knots that divide the ages observed into spans of about
five whole years. It is constant above the oldest age observed, and the hazard halves for every five
years below the youngest. Two fixed penalties are added to the deviance, on the change in log hazard
per five years: 25 times the square of its difference from one span to the next (the second
difference), and once its own square. They amount to normal priors with standard deviations of 0.2
and 1. The second decides only what the data leave open: onset is flat across a single age group.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.core.history.fitting.grid import AgeGrid, add_up
from mced_cli.core.history.onset import Onset, PiecewiseOnset

KNOT_SPACING = 5.0
HALVING_YEARS = 5.0
CURVATURE_PENALTY = 25.0
SLOPE_PENALTY = 1.0

_FALL = np.log(2) / HALVING_YEARS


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
