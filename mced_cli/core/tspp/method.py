"""The choices behind an analysis, and the form of its metrics and estimates.

Every population metric is hits / (hits + misses), for two sets of cells of the matrix.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal, NamedTuple

import numpy as np
import scipy

from mced_cli.core.arrays import Bools, Floats, Ints

NO_READOUT = -1
"""The correct readout of a disease that the test cannot name."""

POPULATION_METRICS = ("pvp", "overall_pvp", "any_disease_ppv", "pvn", "marginal")
"""The metrics that depend on the incidence, and that `list_contrasts` yields."""


@dataclass(frozen=True)
class Population:
    """The people for whom predictive values are wanted.

    `incidence` is P(D). `case_shares` [disease] and `stage_shares` [disease, stage] come from a
    registry and are held fixed; None estimates them from the sample.
    """

    incidence: float
    case_shares: Floats | None = None
    stage_shares: Floats | None = None

    @property
    def has_fixed_shares(self) -> bool:
        """Whether any shares come from a registry."""
        return self.case_shares is not None or self.stage_shares is not None


@dataclass(frozen=True)
class Method:
    """How a confusion matrix is analysed.

    `correct` [disease] is the readout that names each disease, or `NO_READOUT`. `adjust` and
    `adjusted_diseases` say which rows get half counts (section 4.5); "auto" gives them to sparse
    controls, for the predictive values of single positive readouts only. With `registry_sizes` the
    variance takes the sizes of the disease rows to follow the population's shares, as Table 10
    does; otherwise they follow the observed shares, as section 4.1 says.
    """

    correct: Ints
    population: Population
    adjust: bool | Literal["auto"] = False
    adjusted_diseases: tuple[int, ...] = ()
    interval: Literal["wald", "jeffreys"] = "wald"
    confidence: float = 0.95
    draws: int = 2000
    registry_sizes: bool = False


class LimitMethod(IntEnum):
    """Where a pair of limits came from."""

    WALD = 0
    MID_P = 1
    JEFFREYS = 2
    NOT_ESTIMABLE = 3


class Quantity(NamedTuple):
    """A metric of one disease or readout, or of all (None), at one stage or at all (None)."""

    metric: str
    disease: int | None = None
    readout: int | None = None
    stage: int | None = None


@dataclass(frozen=True)
class MetricEstimate:
    """Estimates and limits by [replicate]: NaN exactly where `limits` is `NOT_ESTIMABLE`."""

    value: Floats
    lower: Floats
    upper: Floats
    limits: Ints


def divide(top: Floats, bottom: Floats, otherwise: float = 0.0) -> Floats:
    """Return top / bottom, or `otherwise` where the bottom is not positive."""
    quotient = np.full(np.broadcast_shapes(top.shape, bottom.shape), otherwise)
    np.divide(top, bottom, out=quotient, where=bottom > 0)
    return quotient


def logit_limits(value: Floats, variance: Floats, confidence: float) -> tuple[Floats, Floats]:
    """Return Wald limits for proportions, given the variance of their logit."""
    with np.errstate(divide="ignore"):
        centre = np.log(value / (1 - value))
    reach = scipy.special.ndtri((1 + confidence) / 2) * np.sqrt(variance)
    return scipy.special.expit(centre - reach), scipy.special.expit(centre + reach)


@dataclass(frozen=True)
class MetricFormula:
    """Two disjoint sets of cells, [row, stage, readout].

    `pools_cases` marks a metric whose variance treats the cases as one row when their shares
    come from the sample (section 4.3).
    """

    hits: Bools
    misses: Bools
    pools_cases: bool = False


def mark_correct(correct: Ints, readouts: int) -> Bools:
    """Return the cells [row, 1, readout] in which a disease gets the readout that names it."""
    cells = np.zeros((len(correct) + 1, 1, readouts), dtype=bool)
    cells[1:, 0] = correct[:, None] == np.arange(readouts)
    return cells


def list_contrasts(
    correct: Ints, stages: int, readouts: int
) -> Iterator[tuple[Quantity, MetricFormula]]:
    """Yield predictive values (sections 4.2, 4.4, 5) and the marginal distribution (4.3)."""
    everyone = np.ones((len(correct) + 1, stages, readouts), dtype=bool)
    right = mark_correct(correct, readouts)
    control = (np.arange(len(correct) + 1) == 0)[:, None, None]
    readout = np.arange(readouts)

    def split(among: Bools, hits: Bools, pools_cases: bool = False) -> MetricFormula:
        return MetricFormula(everyone & among & hits, everyone & among & ~hits, pools_cases)

    named = [k for k in range(1, readouts) if k in correct]
    for k in named:
        yield Quantity("pvp", readout=k), split(readout == k, right)
    yield Quantity("overall_pvp"), split(readout > 0, right)
    yield Quantity("any_disease_ppv"), split(readout > 0, ~control, pools_cases=True)
    for k in range(readouts):
        yield Quantity("pvn", readout=k), split(readout == k, control)
    for k in range(readouts):
        yield Quantity("marginal", readout=k), split(everyone, readout == k, pools_cases=True)
    if stages == 1:
        return
    for k in named:
        for s in range(stages):
            at_stage = (np.arange(stages) == s)[:, None]
            yield Quantity("pvp", readout=k, stage=s), split(readout == k, right & at_stage)


def tally(counts: Floats, cells: Bools, by_stage: bool) -> Floats:
    """Sum `cells` of the counts within rows: [row, stage or 1, replicate]."""
    sums: Floats = (cells[:, :, None, :].astype(float) @ counts)[:, :, 0]
    return sums if by_stage or sums.shape[1] == 1 else sums.sum(axis=1, keepdims=True)
