"""What every estimator reports."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from mced_cli.core.arrays import Floats

Status = Literal[
    "estimated", "fixed", "boundary", "not_identified", "weakly_identified", "prior_limited"
]

WEAK_RATIO = 5.0  # of the upper to the lower limit of a mean sojourn that says little


@dataclass(frozen=True)
class Estimate:
    """One parameter, in one `stratum` or shared by all, or the effect of a `covariate` on it.

    A limit that the data do not set is 0 or infinity. `se` is NaN where it would mislead.
    """

    parameter: str
    value: float
    lower: float
    upper: float
    se: float = np.nan
    status: Status = "estimated"
    stratum: str | None = None
    covariate: str | None = None


@dataclass(frozen=True, eq=False)
class Profile:
    """The best log likelihood (G,) at each of `values` (G,) of a parameter, less the overall best.

    The limits lie where it has fallen by `cutoff`.
    """

    parameter: str
    values: Floats
    change: Floats
    cutoff: float
    stratum: str | None = None
    covariate: str | None = None


def judge(parameter: str, lower: float, upper: float, on_boundary: bool = False) -> Status:
    """Say how far an estimate with these limits can be trusted."""
    if on_boundary:
        return "boundary"
    if parameter in ("sensitivity", "indolent_fraction"):
        return "not_identified" if lower <= 0 and upper >= 1 else "estimated"
    if lower <= 0 or upper == np.inf:
        return "not_identified"
    if parameter == "mean_sojourn" and upper > WEAK_RATIO * lower:
        return "weakly_identified"
    return "estimated"


def normal_quantile(confidence: float) -> float:
    """Return the half-width, in standard errors, of a two-sided normal interval."""
    return float(special.ndtri((1 + confidence) / 2))


def pearson(observed: Floats, expected: Floats, parameters: int) -> tuple[float, int, float]:
    """Return Pearson's chi-square for counts, its degrees of freedom, and its p-value if any."""
    statistic = float(((observed - expected) ** 2 / np.maximum(expected, 1e-12)).sum())
    freedom = len(observed) - parameters
    return statistic, freedom, float(special.chdtrc(freedom, statistic)) if freedom > 0 else np.nan
