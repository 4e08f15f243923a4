"""The posterior of the three-state model (Myles et al. 2003; Geurts et al. 2022, section 5)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from mced_cli.core.arrays import Floats
from mced_cli.core.inference.diagnostics import Diagnostics, diagnose
from mced_cli.core.inference.limits import find_quantiles
from mced_cli.core.inference.priors import Prior
from mced_cli.core.inference.sampler import Guess, LogDensity, sample
from mced_cli.core.sojourn.design import Design, Quantity
from mced_cli.core.sojourn.model import CountedData, Estimate, judge
from mced_cli.core.sojourn.surface import Surface

_FEW_PARAMETERS = 12
_DISPERSION = 2.0  # of starts about the mode, in posterior standard deviations
_PREDICTIVE_DRAWS = 500
_PRIOR_TAIL = 0.025  # a limit this far out in its prior is shaped by the prior


@dataclass(frozen=True, eq=False)
class SojournPosterior:
    """Medians and equal-tailed limits, with the `draws` (chains, draws, P) behind them.

    `expected` (C,) are posterior means. `against_prior` holds the estimates that have a limit
    in an outer tail of their prior.
    """

    estimates: list[Estimate]
    draws: Floats
    diagnostics: Diagnostics
    expected: Floats
    against_prior: list[Estimate]


def sample_posterior(
    data: CountedData,
    design: Design,
    priors: Mapping[Quantity, Prior],
    confidence: float,
    rng: np.random.Generator,
    *,
    chains: int,
    draws: int,
    warmup: int,
) -> SojournPosterior:
    """Sample a `design` without covariates.

    Chains start at draws from the priors or, with many parameters, widely about the mode.
    """

    def locate(scores: Floats) -> Floats:
        points = np.empty_like(scores)
        for quantity, block in design.blocks.items():
            values = priors[quantity].from_scores(scores[:, block])
            points[:, block] = design.coefficients[block.start].locate(values)
        return points

    def log_density(scores: Floats) -> Floats:
        prior: Floats = -0.5 * (scores**2).sum(axis=1)
        return data.log_likelihood(design.rates(locate(scores))) + prior

    size = len(design.coefficients)
    starts, guess = rng.standard_normal((chains, size)), None
    if size > _FEW_PARAMETERS:
        guess = _approximate(log_density, size)
        starts = guess.centre + _DISPERSION * starts @ guess.factor.T
    jumps = min(size + 1, 8)  # fewer are accepted in more dimensions
    scores = sample(
        log_density, starts, rng, draws=draws, warmup=warmup, jumps=jumps, guess=guess, flatten=True
    )
    points = locate(scores.reshape(-1, size))
    is_log = [coefficient.link == "log" for coefficient in design.coefficients]
    values = np.where(is_log, np.exp(points), points)

    levels = [0.5, (1 - confidence) / 2, (1 + confidence) / 2]
    reach = special.ndtr(find_quantiles(scores.reshape(-1, size), levels[1:]))
    estimates, against_prior = [], []
    for index, coefficient in enumerate(design.coefficients):
        median, lower, upper = find_quantiles(values[:, index], levels).tolist()
        se, status = float(values[:, index].std(ddof=1)), judge(coefficient.name, lower, upper)
        at_one = (
            coefficient.link == "identity" and upper > 0.9
        )  # the model's own bound, not the prior's
        at_zero = coefficient.link == "identity" and lower < 0.1
        pressed = (reach[0, index] < _PRIOR_TAIL and not at_zero) or (
            reach[1, index] > 1 - _PRIOR_TAIL and not at_one
        )
        if pressed and status == "estimated":
            status = "prior_limited"
        estimates.append(
            Estimate(coefficient.name, median, lower, upper, se, status, coefficient.stratum)
        )
        if pressed:
            against_prior.append(estimates[-1])
    thinned = points[:: max(len(points) // _PREDICTIVE_DRAWS, 1)]
    expected = data.expect(design.rates(thinned)).mean(axis=0)
    shaped = values.reshape(scores.shape)
    return SojournPosterior(estimates, shaped, diagnose(shaped), expected, against_prior)


def _approximate(log_density: LogDensity, size: int) -> Guess:
    """Return the normal approximation at the mode, in no direction wider than the prior."""
    surface = Surface(log_density, np.tile([-7.0, 7.0], (size, 1)), np.zeros((size, 2), bool))
    mode = np.clip(surface.explore([np.zeros(size)])[0].point, -6.9, 6.9)
    curvatures, directions = np.linalg.eigh(surface.measure_information(mode))
    covariance = directions / np.maximum(curvatures, 1.0) @ directions.T
    return Guess(mode, np.asarray(np.linalg.cholesky(covariance), dtype=float))
