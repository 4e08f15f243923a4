"""Smooth a case-control study's sensitivities by site and stage, and draw their error.

The logit of a sensitivity is its stage's, plus its site's, plus a term of the cell's own. The
stages' logits rise by uncertain steps, and the other two are normal, with variances that are
estimated by the EM algorithm. So sites share strength, and their errors are correlated as they
should be in a total. The posterior is taken to be normal about its mode (Laplace).

A count may be of several stages, or of unknown ones. It then has the mean of their sensitivities.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from mced_cli.core.arrays import Floats, Ints

STAGES = 4

# Weak priors on the logit scale: the mean and SD of the mean stage, and of each step to the next.
_LEVEL, _STEP = (0.0, 3.0), (1.0, 0.7)
# The SDs between sites and between cells that are expected, with the weight of so many of each.
_SPREADS, _WEIGHT = np.array([1.0, 0.4]), 3.0
_ITERATIONS, _LONGEST_STEP = 60, 1.0
_FOR_MEAN = 4096


@dataclass(frozen=True, eq=False)
class SmoothSensitivities:
    """The `logits` (C, 4) at the posterior's mode, and a `factor` (4 C, K) of their covariance."""

    logits: Floats
    factor: Floats

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Return sensitivities (count, C, 4) that rise with stage, in pairs about the mode.

        Stages that a draw has out of order take the middle of the two ways of levelling them.
        """
        normals = rng.standard_normal(((count + 1) // 2, self.factor.shape[1]))
        errors = np.stack([normals, -normals], axis=1).reshape(-1, len(normals.T))[:count]
        drawn = scipy.special.expit(
            self.logits + (errors @ self.factor.T).reshape(count, -1, STAGES)
        )
        lowered = np.minimum.accumulate(drawn[..., ::-1], axis=-1)[..., ::-1]
        return np.asarray((np.maximum.accumulate(drawn, axis=-1) + lowered) / 2)

    def average(self) -> Floats:
        """Return the posterior's mean (C, 4)."""
        return np.asarray(self.draw(_FOR_MEAN, np.random.default_rng(0)).mean(axis=0))


def smooth_sensitivities(
    site: Ints, mix: Floats, detected: Floats, total: Floats
) -> SmoothSensitivities:
    """Fit N counts, each of one `site` (N,) and of a `mix` (N, 4) of stages that adds up to 1."""
    sites = int(site.max()) + 1
    cells = sites * STAGES
    rises = np.tri(STAGES, STAGES - 1, -1)
    of_stages = np.column_stack([np.ones(STAGES), rises - rises.mean(axis=0)])
    design = np.hstack(
        [np.tile(of_stages, (sites, 1)), np.eye(sites).repeat(STAGES, axis=0), np.eye(cells)]
    )
    kind, sizes = np.repeat([0, 1], [sites, cells]), np.array([sites, cells])
    mean, spread = np.array([_LEVEL, *[_STEP] * (STAGES - 1)]).T
    mean = np.append(mean, np.zeros(len(kind)))
    weights = (np.eye(sites)[site][..., None] * mix[:, None]).reshape(len(site), cells)

    effects, variances = mean.copy(), _SPREADS**2
    for _ in range(_ITERATIONS):
        precision = 1 / np.append(spread**2, variances[kind])
        chances = scipy.special.expit(design @ effects)
        expected, slopes = weights @ chances, weights * (chances * (1 - chances)) @ design
        scaled = slopes.T / (expected * (1 - expected))
        covariance = np.linalg.inv(scaled * total @ slopes + np.diag(precision))
        step = covariance @ (scaled @ (detected - total * expected) - precision * (effects - mean))
        effects = effects + step / max(np.abs(step).max() / _LONGEST_STEP, 1.0)
        squares = np.bincount(kind, (effects**2 + np.diag(covariance))[STAGES:])
        variances = (squares + _WEIGHT * _SPREADS**2) / (sizes + _WEIGHT)

    # Averaging over the posterior draws a chance towards a half. Widening the logits undoes that,
    # so that the sensitivities' means still add up to the cancers detected.
    factor = design @ np.linalg.cholesky(covariance)
    logits = design @ effects * np.sqrt(1 + np.pi / 8 * np.square(factor).sum(axis=1))
    return SmoothSensitivities(logits.reshape(sites, STAGES), factor)
