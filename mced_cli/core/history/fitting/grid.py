"""Age from birth, cut into segments inside which every rate is smooth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mced_cli.core.arrays import Floats

ORDER = 6
_ROOTS, _WEIGHTS = np.polynomial.legendre.leggauss(ORDER)
NODES = (_ROOTS + 1) / 2
"""The Gauss-Legendre nodes of a segment, as fractions of its width."""
TO_POWERS = np.linalg.inv(np.vander(NODES, increasing=True))
"""Turns values at the nodes into the coefficients of the polynomial through them."""

_EXPONENTS = np.arange(1, ORDER + 1)
_TO_NODES = (NODES[:, None] ** _EXPONENTS / _EXPONENTS) @ TO_POWERS
_WIDEST = 10.0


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
        weights: Floats = _WEIGHTS / 2 * self.widths[:, None, None]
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
