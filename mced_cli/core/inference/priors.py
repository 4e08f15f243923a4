"""Distributions of one parameter, each given by its quantile function.

A sampler that works on standard normal scores z, with the parameter `quantile(ndtr(z))`, has an
unbounded space, the log prior -z^2 / 2 and no Jacobian, whatever the distribution.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

from mced_cli.core.arrays import Floats

Family = Literal["uniform", "log_uniform", "log_normal", "beta", "gamma"]

_EDGE = 1e-15  # keeps the quantiles of unbounded families finite


@dataclass(frozen=True)
class Prior:
    """A distribution with two parameters.

    They are the limits of `uniform` and `log_uniform`, the median and the standard deviation of
    the logarithm of `log_normal`, the shapes of `beta`, and the shape and rate of `gamma`.
    """

    family: Family
    first: float
    second: float

    def quantile(self, levels: Floats) -> Floats:
        """Return the value below which each of `levels` of the probability lies."""
        a, b = self.first, self.second
        match self.family:
            case "uniform":
                return a + (b - a) * levels
            case "log_uniform":
                return a * np.exp(math.log(b / a) * levels)
            case "log_normal":
                return a * np.exp(b * scipy.special.ndtri(levels))
            case "beta":
                return scipy.special.betaincinv(a, b, levels)
            case "gamma":
                return np.asarray(scipy.special.gammaincinv(a, levels) / b, dtype=float)

    @property
    def mean(self) -> float:
        """The distribution's mean."""
        a, b = self.first, self.second
        match self.family:
            case "uniform":
                return (a + b) / 2
            case "log_uniform":
                return (b - a) / math.log(b / a) if b > a else a
            case "log_normal":
                return a * math.exp(b * b / 2)
            case "beta":
                return a / (a + b)
            case "gamma":
                return a / b

    def from_scores(self, scores: Floats) -> Floats:
        """Turn standard normal `scores` into values that have this distribution."""
        return self.quantile(np.minimum(np.maximum(scipy.special.ndtr(scores), _EDGE), 1 - _EDGE))

    def __str__(self) -> str:
        return f"{self.family.replace('_', '-')}({self.first:g}, {self.second:g})"
