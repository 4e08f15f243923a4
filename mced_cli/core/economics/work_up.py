"""The investigations that follow a positive test.

The first looks for the cancer that the readout names. Whoever it leaves without a diagnosis has a
second, which looks everywhere: those with a wrong readout, a missed cancer, or no cancer at all.
"""

from dataclasses import dataclass

import numpy as np

from mced_cli.core.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class WorkUp:
    """The positive tests of each site (C, K), and the false ones (K,), divide among K readouts, of
    which one may be `correct` (C, K). The `cost`, `qaly_loss` and chance that it will `miss` a
    cancer (K + 1,) are those of each readout's work-up, and last of the second."""

    of_site: Floats
    of_false_positive: Floats
    correct: Bools
    cost: Floats
    qaly_loss: Floats
    miss: Floats

    @property
    def unresolved(self) -> Floats:
        """The share (C, K) of a site's positives that get each readout and a second work-up."""
        return self.of_site * (1 - self.correct * (1 - self.miss[:-1]))

    @property
    def confirmation(self) -> Floats:
        """The chance (C,) that a cancer which the test shows is found by either work-up."""
        return np.asarray(1 - self.unresolved.sum(axis=1) * self.miss[-1])

    @property
    def per_cancer_found(self) -> Floats:
        """The work-ups (C, K + 1) for each cancer found, with those of the cancers missed."""
        per_positive = np.column_stack([self.of_site, self.unresolved.sum(axis=1)])
        return per_positive / self.confirmation[:, None]

    def spend(self, amounts: Floats) -> tuple[float, Floats]:
        """Return what work-ups of these `amounts` (K + 1,) come to for one false positive, and for
        each cancer found (C,)."""
        false = self.of_false_positive @ amounts[:-1] + amounts[-1]
        return float(false), self.per_cancer_found @ amounts
