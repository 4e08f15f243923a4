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

Family = Literal["uniform", "log_uniform", "normal", "log_normal", "beta", "gamma"]

_EDGE = 1e-15  # keeps the quantiles of unbounded families finite
_LARGEST_CV = 10


@dataclass(frozen=True)
class Prior:
    """A distribution with two parameters.

    They are the limits of `uniform` and `log_uniform`, the mean and standard deviation of `normal`,
    the median and the standard deviation of the logarithm of `log_normal`, the shapes of `beta`,
    and the shape and rate of `gamma`.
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
            case "normal":
                return a + b * scipy.special.ndtri(levels)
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
            case "normal":
                return a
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


def match_moments(family: Family, mean: float, error: float) -> Prior:
    """Return the member of a family that has this mean and standard deviation.

    If it has none, the ValueError says what the family needs.
    """
    if error <= 1e-9 * abs(mean):
        return Prior("uniform", mean, mean)
    if family == "normal":
        return Prior(family, mean, error)
    if family == "uniform":
        return Prior(family, mean - math.sqrt(3) * error, mean + math.sqrt(3) * error)
    if family == "beta":
        if not 0 < mean < 1:
            raise ValueError("a mean between 0 and 1")
        if (weight := mean * (1 - mean) / error**2 - 1) <= 0:
            raise ValueError(f"an error below {math.sqrt(mean * (1 - mean)):.3g} at that mean")
        return Prior(family, mean * weight, (1 - mean) * weight)
    if error > _LARGEST_CV * mean:
        raise ValueError(f"a mean above 0, and an error of at most {_LARGEST_CV} times the mean")
    cv = error / mean
    if family == "gamma":
        return Prior(family, 1 / cv**2, 1 / (cv * error))
    if family == "log_normal":
        return Prior(family, mean / math.sqrt(1 + cv**2), math.sqrt(math.log1p(cv**2)))
    # If the logarithm has the range 2 h, then h / tanh(h) = 1 + cv ** 2.
    half = scipy.optimize.brentq(lambda h: h / math.tanh(h) - 1 - cv**2, cv, 2 + cv**2)
    lower = mean * 2 * half / math.expm1(2 * half)
    return Prior(family, lower, lower * math.exp(2 * half))
