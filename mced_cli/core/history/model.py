"""The natural history of a cancer: onset, then a progressive chain of preclinical stages.

One stage gives the three-state sojourn model, two Lange's model and four SiMCED's.
"""

from dataclasses import dataclass, field

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.core.history.onset import Onset

KINDS = ("slow", "fast")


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
    """Every site in every stratum, as `histories[stratum][column]`, all with the same stages.

    A column is a site, or with two `kinds` each of a site's `KINDS` in turn. The course of disease
    treats every column as a site of its own. Under `first_cancer_only` the earliest onset since
    birth blocks all others. Otherwise the columns are independent.
    """

    histories: tuple[tuple[NaturalHistory, ...], ...]
    first_cancer_only: bool = False
    kinds: int = 1

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of strata, columns and stages."""
        return len(self.histories), len(self.histories[0]), self.histories[0][0].chain.stages

    @property
    def sites(self) -> int:
        """The number of sites."""
        return len(self.histories[0]) // self.kinds

    def columns(self, site: int) -> slice:
        """Return the columns that make up a site."""
        return slice(site * self.kinds, (site + 1) * self.kinds)

    def spread(self, by_site: Floats, axis: int = 0) -> Floats:
        """Give each column the values of its site, along `axis`."""
        return by_site if self.kinds == 1 else by_site.repeat(self.kinds, axis)
