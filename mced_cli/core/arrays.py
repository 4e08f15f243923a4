"""Names for the array types of the core."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]


def as_slice(indices: Ints) -> Any:
    """Return `indices` as a slice if they are consecutive, so that a table is not copied."""
    listed: list[int] = indices.tolist()
    run = range(listed[0], listed[0] + len(listed))
    return slice(run.start, run.stop) if listed == list(run) else indices
