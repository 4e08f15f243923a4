"""A cheap stand-in for a smooth, costly function: a quadratic plus cubic radial basis functions."""

from dataclasses import dataclass

import numpy as np

from mced_cli.core.arrays import Floats

_SMOOTHING = 1e-7  # keeps the system solvable when two points nearly coincide
_BLOCK = 128  # points at a time, so that their distances stay in the processor's cache


def count_terms(inputs: int) -> int:
    """Return the number of terms of a quadratic, which is the fewest points that can be fitted."""
    return (inputs + 1) * (inputs + 2) // 2


@dataclass(frozen=True, eq=False)
class Emulator:
    """Interpolates M `centres` (M, P) by `radial` (M, T) and `polynomial` (terms, T) weights.

    It is SciPy's `RBFInterpolator(kernel="cubic", degree=2)`, with the distances found by matrix
    products, which is several times as fast at the many points that a Markov chain asks for.
    """

    centres: Floats
    radial: Floats
    polynomial: Floats

    @classmethod
    def fit(cls, points: Floats, values: Floats) -> "Emulator":
        """Pass through `values` (M, T) at `points` (M, P), which should be of order 1."""
        terms = _expand(points)
        count, size = terms.shape
        kernel = _cube_distances(points, points) + _SMOOTHING * np.eye(count)
        system = np.block([[kernel, terms], [terms.T, np.zeros((size, size))]])
        weights = np.linalg.solve(system, np.vstack([values, np.zeros((size, values.shape[1]))]))
        return cls(points, np.asarray(weights[:count], float), np.asarray(weights[count:], float))

    def __call__(self, points: Floats) -> Floats:
        """Return the values (N, T) at `points` (N, P)."""
        values: Floats = _expand(points) @ self.polynomial
        for start in range(0, len(points), _BLOCK):
            block = slice(start, start + _BLOCK)
            values[block] += _cube_distances(points[block], self.centres) @ self.radial
        return values


def _expand(points: Floats) -> Floats:
    padded = np.column_stack([np.ones(len(points)), points])
    upper = np.tri(padded.shape[1], dtype=bool)
    terms: Floats = (padded[:, :, None] * padded[:, None, :])[:, upper]
    return terms


def _cube_distances(points: Floats, centres: Floats) -> Floats:
    squares: Floats = (-2 * points) @ centres.T
    squares += np.einsum("np,np->n", points, points)[:, None]
    squares += np.einsum("mp,mp->m", centres, centres)
    np.abs(squares, out=squares)
    squares *= np.sqrt(squares)
    return squares
