"""Collapsing a model of many stages to early and advanced (Lange et al., Supplement S-3)."""

from dataclasses import dataclass

import numpy as np

from mced_cli.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class StageModel:
    """H histologies, each passing through S stages of which the first `early` are early.

    `dwell_time` (H, S) is the mean years in a stage, `onward` (H, S - 1) the chance of reaching
    the next, and `proportion` (H, S) a stage's share of diagnoses within its group.
    """

    weight: Floats
    dwell_time: Floats
    onward: Floats
    proportion: Floats
    early: int

    def collapse_sojourn(self) -> Floats:
        """Return OMST, EMST and LMST (H, 3) in years (S-3.2)."""
        time = self._reach(0) * self.dwell_time
        late = self._reach(self.early) * self.dwell_time[:, self.early :]
        return np.column_stack([time.sum(1), time[:, : self.early].sum(1), late.sum(1)])

    def collapse_sensitivity(self, sensitivity: Floats) -> Floats:
        """Average `sensitivity` (H, S) over early and over advanced diagnoses (H, 2) (S-3.1)."""
        found = np.add.reduceat(self.proportion * sensitivity, [0, self.early], axis=1)
        collapsed: Floats = found / np.add.reduceat(self.proportion, [0, self.early], axis=1)
        return collapsed

    def append_average(self, values: Floats) -> Floats:
        """Add to `values` (H, n) a last row, their weighted mean over histologies."""
        return np.vstack([values, self.weight @ values / self.weight.sum()])

    def _reach(self, start: int) -> Floats:
        """Return the chance of reaching each stage from `start` on, given that it is reached."""
        reach: Floats = np.insert(self.onward[:, start:], 0, 1.0, axis=1).cumprod(axis=1)
        return reach
