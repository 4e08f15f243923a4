"""What a trial's counts say of a model, and what its draws say when they are taken together."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax, xlogy

from mced_cli.core.arrays import Floats
from mced_cli.core.screening.estimates import ratio

FEWEST_FOR_RATE = 20
"""The events that set a rate by themselves, to within about 22%."""

_CONSTANT = 1e-18  # the variance of a log ratio that is only rounding error


def estimate_rate(seen: float, expected: float) -> float:
    """Return the rate of events, relative to a model that `expected` this many of those `seen`.

    Any that are lacking from `FEWEST_FOR_RATE` are taken to come at the model's rate, so that
    the first few, or none, cannot decide a whole trial.
    """
    lacking = max(FEWEST_FOR_RATE - seen, 0)
    return (seen + lacking) / (expected + lacking) if expected else 1.0


def weigh_draws(seen: Floats, expected: Floats, given_total: bool = False) -> Floats:
    """Return each draw's weight (D,), by the Poisson likelihood of the events `seen` in each arm
    (A,), given those that it `expected` (D, A). The weights sum to 1.

    With `given_total`, only the division of the events among the arms counts.
    """
    expected = np.maximum(expected, 1e-300)
    if given_total:
        expected = expected / expected.sum(axis=1, keepdims=True)
    return np.asarray(softmax((xlogy(seen, expected) - expected).sum(axis=1)))


class Surrogacy(NamedTuple):
    """The regression, over draws, of a final log ratio on each of N earlier ones.

    `r_squared` is for the true earlier ratio, and `r_squared_observed` for the one that a trial
    would measure, with its sampling error. `residual_sd` is what the true one leaves unexplained.
    """

    correlation: Floats
    slope: Floats
    residual_sd: Floats
    r_squared: Floats
    r_squared_observed: Floats


def measure_surrogacy(earlier: Floats, final: Floats, events: Floats) -> Surrogacy:
    """Relate the `final` ratio (D,) to the `earlier` ones (D, N), which rest on the two arms'
    `events` (2, D, N). A result is NaN where a ratio is undefined or does not vary."""
    with np.errstate(divide="ignore", invalid="ignore"):
        x, y = (np.log(each) - np.log(each).mean(axis=0) for each in (earlier, final))
        sampling = (1 / events).sum(axis=0).mean(axis=0)
        of_x, of_y = (np.where(v > _CONSTANT, v, np.nan) for v in (x.var(axis=0), y.var()))
        covariance = y @ x / len(y)
    correlation = np.clip(covariance / np.sqrt(of_x * of_y), -1.0, 1.0)
    explained = correlation**2
    return Surrogacy(
        correlation,
        covariance / of_x,
        np.sqrt(of_y * (1 - explained)),
        explained,
        explained * ratio(of_x, of_x + sampling),
    )
