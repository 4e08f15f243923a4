"""The natural history of a cancer: onset, then a progressive chain of preclinical stages.

One stage gives the three-state sojourn model, two Lange's model and four SiMCED's.
Ages are in years, and hazards and rates per year.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mced_cli.core.arrays import Bools, Floats, Ints
from mced_cli.core.history.exponential import exponentiate

_NO_SLOPE = 1e-100  # stands for 0, and can be divided by

PROGRESSIVE = "progressive"
"""The name of the one subtype of a site that is not divided."""
INDOLENT = "indolent"


@dataclass(frozen=True, eq=False)
class HypoexponentialOnset:
    """Onset after successive exponential phases (Lange et al., S-1.1). `rates` is (phases,)."""

    rates: Floats

    def evaluate(self, ages: Floats) -> tuple[Floats, Floats]:
        """Return the hazard and the cumulative hazard at `ages`, of any shape."""
        phases = len(self.rates)
        generator = np.diag(np.append(-self.rates, 0.0)) + np.diag(self.rates, 1)
        years = np.floor(ages).astype(np.intp)
        # Rounding lets ages with the same fractional part share one matrix.
        parts, part = np.unique(np.round(ages - years, 13), return_inverse=True)
        steps = exponentiate(generator * np.append(parts, 1.0)[:, None, None])

        states, power, oldest = np.eye(1, phases + 1), steps[-1], years.max(initial=0)
        while len(states) <= oldest:
            states, power = np.concatenate([states, states @ power]), power @ power
        read_out = np.zeros((phases + 1, 3))
        read_out[:-1, 0], read_out[-2, 1], read_out[-1, 2] = 1.0, self.rates[-1], 1.0
        table = (steps @ read_out).transpose(2, 0, 1).reshape(-1, phases + 1) @ states.T
        values = table.reshape(3, -1).take(part.reshape(ages.shape) * len(states) + years, axis=1)
        free, density, started = np.maximum(values[0], np.finfo(float).tiny), values[1], values[2]
        cumulative = np.where(started < 0.5, -np.log1p(-np.minimum(started, 0.5)), -np.log(free))
        return density / free, cumulative


@dataclass(frozen=True, eq=False)
class PiecewiseOnset:
    """A hazard whose logarithm is linear between knots, and constant above the last.

    `knots` (K,) are increasing whole years that start at 0; `log_hazard` (K,) is taken at them.
    """

    knots: Floats
    log_hazard: Floats

    def evaluate(self, ages: Floats) -> tuple[Floats, Floats]:
        """Return the hazard and the cumulative hazard at `ages`, of any shape."""
        hazard, cumulative = evaluate_piecewise(self.knots, self.log_hazard[:, None], ages)
        return hazard[..., 0], cumulative[..., 0]


def evaluate_piecewise(knots: Floats, log_hazard: Floats, ages: Floats) -> tuple[Floats, Floats]:
    """Return the hazards and cumulative hazards (ages..., B) of B onsets with the same knots.

    `log_hazard` is (K, B).
    """
    widths, rises = np.diff(knots)[:, None], np.diff(log_hazard, axis=0)
    level, slope, at_knots = np.exp(log_hazard), *np.zeros((2, *log_hazard.shape))
    slope[:-1] = rises / widths
    slope[slope == 0] = _NO_SLOPE
    at_knots[1:] = ((level / slope)[:-1] * np.expm1(slope[:-1] * widths)).cumsum(axis=0)
    piece = np.searchsorted(knots, ages, side="right") - 1
    # In place, since these arrays are large.
    growth, hazard, cumulative = slope[piece], level[piece], (level / slope)[piece]
    growth *= (ages - knots[piece])[..., None]
    np.expm1(growth, out=growth)
    cumulative *= growth
    cumulative += at_knots[piece]
    growth += 1
    hazard *= growth
    return hazard, cumulative


@dataclass(frozen=True, eq=False)
class NoOnset:
    """No risk: the onset of a site in a stratum without cases."""

    def evaluate(self, ages: Floats) -> tuple[Floats, Floats]:
        """Return the hazard and the cumulative hazard at `ages`, which are zero."""
        return np.zeros(np.shape(ages)), np.zeros(np.shape(ages))


@dataclass(frozen=True, eq=False)
class SummedOnset:
    """The earliest of several independent onsets, whose hazards therefore add up."""

    parts: tuple["Onset", ...]

    def evaluate(self, ages: Floats) -> tuple[Floats, Floats]:
        """Return the hazard and the cumulative hazard at `ages`, of any shape."""
        hazard, cumulative = np.sum([part.evaluate(ages) for part in self.parts], axis=0)
        return hazard, cumulative


Onset = HypoexponentialOnset | PiecewiseOnset | NoOnset | SummedOnset


@dataclass(frozen=True, eq=False)
class Chain:
    """Yearly rates of leaving each of S preclinical stages.

    `progression` (S - 1,) leads to the next stage. `diagnosis` (G, S) leads to clinical diagnosis,
    in G age groups that change at the whole years `age_breaks` (G - 1,); the first group reaches
    down to birth and the last has no end. A cancer starts in `onset_stage`, and stays for life in a
    stage whose two rates are both 0.
    """

    progression: Floats
    diagnosis: Floats
    age_breaks: Floats = field(default_factory=lambda: np.empty(0))
    onset_stage: int = 0

    @classmethod
    def from_sojourn_times(cls, omst: float, lmst: float, advanced_share: float) -> "Chain":
        """Build Lange's two stages (S-1.4), given the chance of reaching the advanced one."""
        emst = omst - advanced_share * lmst
        return cls(
            progression=np.array([advanced_share / emst]),
            diagnosis=np.array([[(1 - advanced_share) / emst, 1 / lmst]]),
        )

    @classmethod
    def from_subtype_times(cls, mean_years: Sequence[float]) -> "Chain":
        """Build stages with these mean times, of which only the last ends in diagnosis."""
        rates = 1 / np.array(mean_years, dtype=float)
        return cls(rates[:-1], (rates * np.eye(len(rates))[-1])[None])

    @property
    def stages(self) -> int:
        """The number of preclinical stages."""
        return int(self.diagnosis.shape[1])

    def place(self, first: int, stages: int) -> "Chain":
        """Return this chain as the stages from `first` of a model that has `stages` in all."""
        if stages == self.stages:
            return self
        progression, diagnosis = np.zeros(stages - 1), np.zeros((len(self.diagnosis), stages))
        progression[first : first + self.stages - 1] = self.progression
        diagnosis[:, first : first + self.stages] = self.diagnosis
        return Chain(progression, diagnosis, self.age_breaks, first + self.onset_stage)


@dataclass(frozen=True, eq=False)
class NaturalHistory:
    """One site in one stratum. `relative_risk` multiplies the onset hazard at every age."""

    onset: Onset
    chain: Chain
    relative_risk: float = 1.0


@dataclass(frozen=True, eq=False)
class DiseaseModel:
    """Every site in every stratum, as `histories[stratum][column]`, all with the same stages.

    A site is one or more subtypes, each a column of its own, and `subtypes[site]` names them in
    order. Without names, each column is a site. The course of disease treats every column alike.
    Under `first_cancer_only` the earliest onset since birth blocks all others. Otherwise the
    columns are independent.
    """

    histories: tuple[tuple[NaturalHistory, ...], ...]
    first_cancer_only: bool = False
    subtypes: tuple[tuple[str, ...], ...] = ()

    def __post_init__(self) -> None:
        if not self.subtypes:
            object.__setattr__(self, "subtypes", ((PROGRESSIVE,),) * len(self.histories[0]))

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of strata, columns and stages."""
        return len(self.histories), len(self.histories[0]), self.histories[0][0].chain.stages

    @property
    def sites(self) -> int:
        """The number of sites."""
        return len(self.subtypes)

    @property
    def has_subtypes(self) -> bool:
        """Whether any site has more than one column."""
        return self.sites < len(self.histories[0])

    @cached_property
    def site_of(self) -> Ints:
        """The site of each column."""
        return np.arange(self.sites).repeat([len(names) for names in self.subtypes])

    @cached_property
    def onset_stages(self) -> Ints:
        """The stage in which the cancers of each column start."""
        return np.array([history.chain.onset_stage for history in self.histories[0]])

    @cached_property
    def last_stages(self) -> Ints:
        """The last stage that the cancers of each column can reach."""
        steps = [np.count_nonzero(history.chain.progression) for history in self.histories[0]]
        return self.onset_stages + np.array(steps, dtype=np.intp)

    @cached_property
    def indolent(self) -> Bools:
        """Whether the cancers of each column never surface."""
        return np.array([not history.chain.diagnosis.any() for history in self.histories[0]])

    def columns(self, site: int) -> slice:
        """Return the columns that make up a site."""
        return slice(*self.site_of.searchsorted([site, site + 1]).tolist())

    def spread(self, by_site: Floats, axis: int = 0) -> Floats:
        """Give each column the values of its site, along `axis`."""
        return by_site.take(self.site_of, axis) if self.has_subtypes else by_site

    def sum_by_site(self, by_column: Floats, axis: int = 0) -> Floats:
        """Add up the columns of each site, along `axis`."""
        return np.add.reduceat(by_column, self.site_of.searchsorted(np.arange(self.sites)), axis)

    def add_indolent(self, shares: Sequence[float]) -> "DiseaseModel":
        """Give each site an indolent subtype, if its share of all the site's onsets is above 0.

        At every age, its onset hazard is the odds of that share times the sum of the others'.
        """
        stays = Chain(np.zeros(0), np.zeros((1, 1)))
        chains = [stays.place(stage, self.shape[2]) for stage in range(self.shape[2])]

        def extend(of_site: tuple[NaturalHistory, ...], share: float) -> tuple[NaturalHistory, ...]:
            if not share:
                return of_site
            chain = chains[of_site[0].chain.onset_stage]
            onset = SummedOnset(tuple(history.onset for history in of_site))
            return (
                *of_site,
                NaturalHistory(onset, chain, of_site[0].relative_risk * share / (1 - share)),
            )

        histories = tuple(
            tuple(h for site, p in enumerate(shares) for h in extend(row[self.columns(site)], p))
            for row in self.histories
        )
        subtypes = tuple(
            (*names, INDOLENT) if share else names
            for names, share in zip(self.subtypes, shares, strict=True)
        )
        return replace(self, histories=histories, subtypes=subtypes)

    def split_strata(self, risks: Floats) -> "DiseaseModel":
        """Split each stratum into parts, with the relative `risks` (strata, parts, sites)."""
        histories = tuple(
            tuple(
                replace(history, relative_risk=history.relative_risk * risk)
                for history, risk in zip(row, of_part, strict=True)
            )
            for row, of_stratum in zip(self.histories, self.spread(risks, 2).tolist(), strict=True)
            for of_part in of_stratum
        )
        return replace(self, histories=histories)
