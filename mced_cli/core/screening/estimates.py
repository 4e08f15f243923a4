"""Turn the subsamples of a result into estimates, and into Monte Carlo errors by the jackknife.

Outcomes are written once, for arrays with any leading axis. The exact engine gives them one row.
The microsimulation gives them its total, then the total less each subsample in turn, so that every
outcome, ratios included, has a standard error with no formula of its own.
"""

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.core.screening.arm_results import ArmResults, combine

_ROUNDING = 1e-9  # the relative difference between two sums that counts as none


def resample(sums: Floats) -> Floats:
    """Turn sums by subsample (B, ...) into their total, and then the total less each subsample."""
    total = sums.sum(axis=0, keepdims=True)
    return np.concatenate([total, total - sums])


def per_entrant(results: ArmResults) -> ArmResults:
    """Divide each row of the sums by its people."""
    return combine(lambda sums: (sums.T / results.people).T, results)


def leave_subsamples_out(results: ArmResults) -> ArmResults:
    """Return sums per entrant: in row 0 of everyone, and in row 1 + b of all but subsample b."""
    people = resample(results.people)
    people[people == 0] = np.nan  # a small risk group may have nobody
    return combine(lambda sums: (resample(sums).T / people).T, results)


def jackknife_error(resampled: Floats, people: Floats) -> Floats:
    """Return the standard error of row 0 of `resampled` (1 + B, N), from subsamples of `people`.

    It is NaN where the estimate is undefined without one of the subsamples.
    """
    defined = np.isfinite(resampled).all(axis=0)
    resampled = np.where(defined, resampled, 0.0)
    variance = (1 - people / people.sum()) @ (resampled[1:] - resampled[0]) ** 2
    return np.where(defined, np.sqrt(variance), np.nan)


def ratio(numerator: Floats, denominator: Floats, otherwise: float = np.nan) -> Floats:
    """Divide, giving `otherwise` wherever the denominator is not positive."""
    quotient = np.empty(np.broadcast(numerator, denominator).shape)
    quotient.fill(otherwise)
    np.divide(numerator, denominator, out=quotient, where=denominator > 0)
    return quotient


def subtract(first: Floats, second: Floats) -> Floats:
    """Return the difference of two sums, which is exactly 0 where only rounding sets them apart.

    Otherwise its sign would be luck, and so would any ratio that it divides.
    """
    difference = first - second
    return np.where(np.abs(difference) <= _ROUNDING * np.abs(first), 0.0, difference)


def with_total(by_site: Floats) -> Floats:
    """Append the sum over sites to axis 1."""
    return np.concatenate([by_site, by_site.sum(axis=1, keepdims=True)], axis=1)


def split_results(results: ArmResults, groups: int) -> tuple[ArmResults, list[ArmResults]]:
    """Turn sums with B x K rows into the total and those of each risk group, all with B rows.

    Without risk groups there is only the total.
    """
    if not groups:
        return results, []

    def add(sums: Floats) -> Floats:
        total: Floats = sums.reshape(-1, groups, *sums.shape[1:]).sum(axis=1)
        return total

    parts = [combine(lambda sums, k=k: sums[k::groups], results) for k in range(groups)]
    return combine(add, results), parts
