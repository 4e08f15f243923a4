"""Parts of a model, which a large one is solved in.

A subtype passes through some of the stages and surfaces in one, so most cells of an array by column
and stage are empty. Columns that use the same stages form a part, whose arrays have only those.
"""

from dataclasses import dataclass

import numpy as np

from mced_cli.core.arrays import Floats, Ints
from mced_cli.core.history.steps import Steps


@dataclass(frozen=True, eq=False)
class Part:
    """C of a model's `columns`, whose cancers pass through S of its `stages` and are diagnosed in
    D of those, the `exits`. `chains` are the K columns whose rates are needed: all C, or one if
    they are alike."""

    columns: Ints
    stages: slice
    exits: slice
    chains: Ints

    @classmethod
    def whole(cls, columns: int, stages: int) -> "Part":
        """Return the part that is all of a model."""
        return cls(np.arange(columns), slice(0, stages), slice(0, stages), np.arange(columns))

    @property
    def own_exits(self) -> slice:
        """The `exits`, counted among the part's own stages."""
        return slice(self.exits.start - self.stages.start, self.exits.stop - self.stages.start)


def divide(steps: Steps, onset_stages: Ints) -> list[Part]:
    """Gather the columns that use the same stages."""
    moving, surfacing = steps.progression.max(axis=0) > 0, steps.diagnosis.max(axis=(0, 1)) > 0
    alike: dict[tuple[int, ...], list[int]] = {}
    for column, first in enumerate(onset_stages.tolist()):
        last = first + moving[column, first:].tolist().index(False)
        exits = (surfacing[column, first : last + 1].nonzero()[0] + first).tolist()
        key = first, last, min(exits, default=last), max(exits, default=last), bool(exits)
        alike.setdefault(key, []).append(column)

    parts = []
    for (first, last, low, high, _), columns in alike.items():
        rates = steps.progression[:, columns], steps.diagnosis[:, :, columns]
        one_chain = all((each == each[..., :1, :]).all() for each in rates)
        chains = np.array(columns[:1] if one_chain else columns)
        parts.append(Part(np.array(columns), slice(first, last + 1), slice(low, high + 1), chains))
    return parts


def carry_rows(rows: Floats, matrices: Floats) -> Floats:
    """Multiply `rows` (X, G, C, S) by each of `matrices` (N, G, K, S, D), to (X, N, G, C, D).

    Small products are slow, so those that share a matrix are taken as one.
    """
    if matrices.shape[2] == matrices.shape[4] == 1:
        carried = matrices[:, :, 0, :, 0].swapaxes(0, 1) @ rows.swapaxes(2, 3)
        return np.asarray(carried.swapaxes(1, 2)[..., None])
    if matrices.shape[2] == 1:
        return np.asarray(rows[:, None] @ matrices[:, :, 0])
    carried = np.empty((len(rows), *matrices.shape[:3], matrices.shape[-1]))
    np.matmul(rows.transpose(1, 2, 0, 3), matrices, out=carried.transpose(1, 2, 3, 0, 4))
    return carried


def split_batch(array: Floats, batch: int, axis: int = 1) -> Floats:
    """Split the `axis` G of a batch in two: its B setups, and the groups of each."""
    return array.reshape(*array.shape[:axis], batch, -1, *array.shape[axis + 1 :])
