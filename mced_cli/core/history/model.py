"""The natural history of a cancer: onset, then a progressive chain of preclinical stages.

One stage gives the three-state sojourn model, two Lange's model and four SiMCED's.
"""

from dataclasses import dataclass, field

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.core.history.onset import Onset


@dataclass(frozen=True, eq=False)
class Chain:
    """Yearly rates of leaving each of S preclinical stages.

    `progression` (S - 1,) leads to the next stage. `diagnosis` (G, S) leads to clinical diagnosis,
    in G age groups that change at the whole years `age_breaks` (G - 1,); the first group reaches
    down to birth and the last has no end. Every stage has a way out: its two rates are not both 0.
    """

    progression: Floats
    diagnosis: Floats
    age_breaks: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def from_sojourn_times(cls, omst: float, lmst: float, advanced_share: float) -> "Chain":
        """Build Lange's two stages (S-1.4), given the chance of reaching the advanced one."""
        emst = omst - advanced_share * lmst
        return cls(
            progression=np.array([advanced_share / emst]),
            diagnosis=np.array([[(1 - advanced_share) / emst, 1 / lmst]]),
        )

    @property
    def stages(self) -> int:
        """The number of preclinical stages."""
        return int(self.diagnosis.shape[1])


@dataclass(frozen=True, eq=False)
class NaturalHistory:
    """One site in one stratum. `relative_risk` multiplies the onset hazard at every age."""

    onset: Onset
    chain: Chain
    relative_risk: float = 1.0


@dataclass(frozen=True, eq=False)
class DiseaseModel:
    """Every site in every stratum, as `histories[stratum][site]`, all with the same stages.

    Under `first_cancer_only` the earliest onset since birth blocks all others. Otherwise the
    sites are independent.
    """

    histories: tuple[tuple[NaturalHistory, ...], ...]
    first_cancer_only: bool = False

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of strata, sites and stages."""
        return len(self.histories), len(self.histories[0]), self.histories[0][0].chain.stages
