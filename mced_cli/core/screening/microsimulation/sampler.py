"""Fast draws from many discrete distributions at once, by inversion with a guide table."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mced_cli.core.arrays import Floats, Ints

_GUIDES_PER_CELL = 4


@dataclass(frozen=True, eq=False)
class Sampler:
    """Row i of the distributions occupies [i, i + 1) of one increasing `cumulative` array.

    `guide` holds the first possible cell of each of `resolution` equal parts of a row.
    """

    cumulative: Floats
    guide: NDArray[np.int32]
    resolution: int

    @classmethod
    def of(cls, weights: Floats) -> "Sampler":
        """Prepare rows of `weights` (rows, cells). A row of zeros must never be drawn from."""
        rows, cells = weights.shape
        cumulative = weights.cumsum(axis=1)
        cumulative /= np.maximum(cumulative[:, -1:], np.finfo(float).tiny)
        cumulative[:, -1] = 1.0
        cumulative = (cumulative + np.arange(rows)[:, None]).ravel()
        resolution = 1 << (_GUIDES_PER_CELL * cells // 2).bit_length()
        guide = cumulative.searchsorted(np.arange(rows * resolution) / resolution, side="right")
        return cls(cumulative, guide.astype(np.int32), resolution)

    def invert(self, rows: Ints, uniform: Floats) -> Ints:
        """Return the flat index, row x cells + cell, at which each `uniform` falls in its row."""
        position = uniform * (1 - 1e-10)  # so that rounding cannot reach the next row
        position += rows
        cell = self.guide.take((position * self.resolution).astype(np.intp)).astype(np.intp)
        beyond = np.flatnonzero(position >= self.cumulative.take(cell))
        cell[beyond] += 1  # which is nearly always enough, and far quicker than a search
        beyond = beyond.compress(position.take(beyond) >= self.cumulative.take(cell.take(beyond)))
        cell[beyond] = self.cumulative.searchsorted(position.take(beyond), side="right")
        return cell
