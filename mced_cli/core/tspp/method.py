"""The choices behind an analysis, and the form of its estimates."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from typing import Literal, NamedTuple

import numpy as np
import scipy

from mced_cli.core.arrays import Floats, Ints

NO_READOUT = -1
"""The correct readout of a disease that the test cannot name."""


@dataclass(frozen=True)
class Population:
    """The people for whom predictive values are wanted.

    `incidence` is P(D). `case_shares` [disease] and `stage_shares` [disease, stage] come from a
    registry and are held fixed; None estimates them from the sample.
    """

    incidence: float
    case_shares: Floats | None = None
    stage_shares: Floats | None = None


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
