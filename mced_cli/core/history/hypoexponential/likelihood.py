"""The Poisson deviance of Lange's two-stage model, with its exact gradient and Hessian.

The hazards of early and advanced diagnosis are f4 / S and f5 / S (Lange et al., S-1.2). With p the
chance of reaching the advanced stage, the early stage is one more phase after those of onset, of
mean OMST - p LMST (S-1.4), and the advanced stage another that a share p goes through.

A phase of mean m puts a factor 1 / (1 + m s) in the Laplace transform of any of these curves F.
With C the convolution with that phase, dF/dm is therefore (C - 1) F / m, the second derivative is
2 (C - 1)^2 F / m^2, and the mixed derivative for two phases is the divided difference of their
first derivatives.

Onset phases come in groups that share a mean. A group's coordinate is log(1 + m / 12 years), in
which the level of incidence is nearly linear for slow and fast phases alike, and p's is its logit.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from mced_cli.core.arrays import Floats, Ints
from mced_cli.core.history.hypoexponential.series import AgeLadder, build_ladder, trace_curves
from mced_cli.core.history.incidence import Incidence, poisson_deviance

MAX_RATE = 1e4
"""The rate a year of a phase that the fit has no use for."""

_MIN_RATE = 1e-12
_MAX_LOGIT = 23.0  # a stage without cases keeps a share of 1e-10
_TIME_SCALE = 12.0  # years in which the incidence of a typical cancer grows by a factor e
_SAME_GROUP = 1e-4  # coordinates this close take a derivative for their divided difference
_FLOOR = 1e-290
_BLOCK_BYTES = 1_500_000  # chains are traced in blocks that stay in the processor's cache


def to_coordinate(means: Floats) -> Floats:
    """Return the coordinates of phases with the given means in years."""
    return np.log1p(means / _TIME_SCALE)


def to_mean(coordinates: Floats) -> Floats:
    """Return the means in years of phases with the given coordinates."""
    return _TIME_SCALE * np.expm1(coordinates)


FASTEST, SLOWEST = to_coordinate(1 / np.array([MAX_RATE, _MIN_RATE])).tolist()


def find_bounds(groups: int) -> tuple[Floats, Floats]:
    """Return the lower and upper limits (G + 1,) of a point."""
    return np.r_[[FASTEST] * groups, -_MAX_LOGIT], np.r_[[SLOWEST] * groups, _MAX_LOGIT]


class Evaluation(NamedTuple):
    """`deviance` (B,), `gradient` (B, G + 1), `hessian` (B, G + 1, G + 1), `expected` (B, A, 2)."""

    deviance: Floats
    gradient: Floats
    hessian: Floats
    expected: Floats


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The likelihood of one site's incidence."""

    incidence: Incidence
    ladder: AgeLadder

    @classmethod
    def of(cls, incidence: Incidence) -> "Likelihood":
        """Prepare for repeated evaluation."""
        return cls(incidence, build_ladder(incidence.midpoints))

    def evaluate(self, points: Floats, counts: Ints, sojourns: Floats) -> Evaluation:
        """Evaluate B models. One whose numbers overflow has an infinite deviance.

        `points` (B, G + 1) holds the coordinates of G groups, then logit p. `counts` (B, G) is the
        number of phases in each group, with equal sums, and `sojourns` (B, 2) is OMST and LMST.
        """
        with np.errstate(all="ignore"):
            result = self._evaluate(points, counts, sojourns)
            broken = ~np.isfinite(result.deviance + result.hessian.sum(axis=(1, 2)))
        result.deviance[broken], result.gradient[broken], result.hessian[broken] = np.inf, 0, 0
        return result

    def _evaluate(self, points: Floats, counts: Ints, sojourns: Floats) -> Evaluation:
        omst, lmst = sojourns.T
        share, rest = expit(points[:, -1]), expit(-points[:, -1])
        means = np.column_stack([to_mean(points[:, :-1]), omst - lmst + rest * lmst])
        counts = np.column_stack([counts, np.ones(len(counts), np.intp)])
        curves = self._trace(1 / means, counts, share, rest, lmst)

        level = np.maximum(curves[..., 0], _FLOOR)
        expected = level[..., :2] * (self.incidence.person_years / level[..., 2])[..., None]
        deviance = poisson_deviance(self.incidence.cases, expected)
        deviance[level[..., 2].min(axis=1) <= _FLOOR] = np.inf
        gradient, hessian = _differentiate(
            curves, level, expected, self.incidence.cases, means, counts, share, rest, lmst
        )
        return Evaluation(deviance, gradient, hessian, expected)

    def _trace(
        self, rates: Floats, counts: Ints, share: Floats, rest: Floats, lmst: Floats
    ) -> Floats:
        """Return f4, f5 and S with their convolutions, (B, A, 3, 1 + 2 (G + 1))."""
        batch = len(rates)
        chain = np.repeat(rates.ravel(), counts.ravel()).reshape(batch, -1)
        chain = np.column_stack([chain, 1 / lmst])
        read_out = np.zeros((batch, 3, chain.shape[1]))
        read_out[:, 0, -2], read_out[:, 1, -1] = rest * rates[:, -1], share / lmst
        read_out[:, 2, :-1], read_out[:, 2, -1] = 1.0, share
        size = chain.shape[1] + 2 * rates.shape[1]
        step = max(1, _BLOCK_BYTES // (24 * size * (size + self.ladder.size)))
        blocks = [slice(start, start + step) for start in range(0, batch, step)]
        return np.concatenate(
            [trace_curves(chain[b], rates[b], read_out[b], self.ladder) for b in blocks]
        )


def _differentiate(
    curves: Floats,
    level: Floats,
    expected: Floats,
    cases: Floats,
    means: Floats,
    counts: Ints,
    share: Floats,
    rest: Floats,
    lmst: Floats,
) -> tuple[Floats, Floats]:
    batch, groups = means.shape
    diagonal = np.arange(groups)
    excess = expected - cases
    residual = np.concatenate([excess, -(excess[..., :1] + excess[..., 1:])], axis=-1)
    # first derivatives of the log curves in (log m, logit p)
    slopes = np.empty((*level.shape, groups + 1))
    np.divide(curves[..., 1 : groups + 1], level[..., None], out=slopes[..., :-1])
    slopes -= 1.0
    slopes[:, :, 0, -1], slopes[:, :, 1, -1] = -share[:, None], rest[:, None]
    slopes[:, :, 2, -1] = (rest * lmst)[:, None] * level[..., 1] / level[..., 2]
    flat = slopes.reshape(batch, -1, groups + 1)
    hazards = (slopes[:, :, :2] - slopes[:, :, 2:]).reshape(batch, -1, groups + 1)
    outer = (hazards * expected.reshape(batch, -1, 1)).mT @ hazards
    outer -= (flat * residual.reshape(batch, -1, 1)).mT @ flat

    weights = np.zeros((batch, 2, *level.shape[1:]))
    weights[:, 0] = residual / level
    weights[:, 1, :, 0] = -share[:, None] * weights[:, 0, :, 0]
    weights[:, 1, :, 1] = rest[:, None] * (
        weights[:, 0, :, 1] + lmst[:, None] * weights[:, 0, :, 2]
    )
    sums = weights.reshape(batch, 2, -1) @ curves.reshape(batch, -1, 2 * groups + 1)
    plain, once, twice = sums[..., :1], sums[..., 1 : groups + 1], sums[..., groups + 1 :]
    first, with_share = ((once - plain) / means[:, None]).transpose(1, 0, 2)
    second = (twice - 2 * once + plain)[:, 0] / means**2
    gaps = means[:, :, None] - means[:, None]
    close = np.abs(gaps) < _SAME_GROUP * (means[:, :, None] + means[:, None])
    mixed = np.where(
        close,
        (second[:, :, None] + second[:, None]) / 2,
        (first[:, :, None] - first[:, None]) / gaps,
    )
    mixed[:, diagonal, diagonal] += second / np.maximum(counts, 1)
    scale = np.column_stack([1 / means, np.ones(batch)])
    hessian = outer * scale[:, :, None] * scale[:, None]
    hessian[:, :-1, :-1] += mixed
    hessian[:, -1, :-1] += with_share
    hessian[:, :-1, -1] += with_share
    hessian[:, -1, -1] += (rest - share) * plain[:, 1, 0]
    gradient = np.column_stack([first, plain[:, 1]])

    jacobian = np.zeros((batch, groups + 1, groups))
    stretch = (means + _TIME_SCALE) * counts
    stretch[:, -1] = -lmst * share * rest
    jacobian[:, diagonal, diagonal], jacobian[:, -1, -1] = stretch, 1.0
    hessian = jacobian.mT @ hessian @ jacobian
    bend = first * stretch
    bend[:, -1] *= rest - share
    hessian[:, diagonal, diagonal] += bend
    return 2 * (gradient[:, None] @ jacobian)[:, 0], 2 * hessian
