"""The Poisson deviance of Lange's two-stage model, with its exact gradient and Hessian.

The hazards of early and advanced diagnosis are f4 / S and f5 / S (Lange et al., S-1.2). With p the
chance of reaching the advanced stage, the early stage is one more phase after those of onset, of
mean OMST - p LMST (S-1.4), and the advanced stage another, which a share p goes through.

A phase of mean m puts a factor 1 / (1 + m s) in a Laplace transform. If C adds a copy of that phase
to the chain, any of these curves F therefore has the derivative (C - 1) F / m and the second
derivative 2 (C - 1)^2 F / m^2. The mixed derivative for two phases is the divided difference of
their first derivatives.

Onset phases come in groups that share a mean. A group's coordinate is log(1 + m / 12 years), in
which the log of incidence is nearly linear for slow and fast phases alike, and p's is its logit.

Densities of phases in series
-----------------------------
The order of the phases does not change the time to pass them all. So the convolution with one
more phase, from which every derivative follows, is one more state in front of the chain, and a
single matrix exponential gives a curve and its derivatives.

`exponential.exponentiate` would spend a product per state on its series, and discards the powers
that it squares through. Here the step is so short that four terms suffice, the diagonal is put
back exactly as the squaring goes (Al-Mohy and Higham's remedy for triangular matrices), and each
power carries the curves to the ages that have its binary digit. Nothing is divided by a difference
of rates, so equal rates are safe, and tiny densities keep their relative accuracy.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from mced_cli.core.arrays import Floats, Ints
from mced_cli.core.history.incidence import Incidence, poisson_deviance

_AGE_DIGITS = 36  # binary places of a year to which an age is read
_CACHE_BYTES = 4_000_000  # chains are traced in blocks that stay in the processor's cache
_STEP_DIGITS = 14  # the series is summed over at most 2**-14 years
_REFRESH = 7  # squarings between corrections of the diagonal

MAX_RATE = 1e4
"""The rate a year of a phase that the fit has no use for."""

_MIN_RATE = 1e-12
_MAX_LOGIT = 23.0  # a stage without cases keeps a share of 1e-10
_TIME_SCALE = 12.0  # years in which the incidence of a typical cancer grows by a factor e
_SAME_MEAN = 1e-4  # relatively closer means take a derivative for their divided difference
_FLOOR = 1e-290
_BLOCK = 96  # models evaluated together, which bounds memory


@dataclass(frozen=True, eq=False)
class AgeLadder:
    """How to reach each age from 0 by steps of a power of two.

    Age 0 has row 0. The step of 2**d years leads from the rows `parents[d]` to the next free
    rows. There are `size` rows in the end, of which `rows` (A,) hold the ages asked for.
    """

    parents: dict[int, Ints | slice]
    rows: Ints | slice
    size: int


def build_ladder(ages: Floats) -> AgeLadder:
    """Plan the steps to the positive `ages` (A,)."""
    ticks = [round(age * 2**_AGE_DIGITS) for age in ages.tolist()]
    row_of, parents = {0: 0}, {}
    for digit in range(max(ticks).bit_length()):
        step = 1 << digit
        reached = sorted({tick % (2 * step) for tick in ticks if tick & step})
        if reached:
            parents[digit - _AGE_DIGITS] = _index([row_of[tick - step] for tick in reached])
            row_of.update({tick: row for row, tick in enumerate(reached, len(row_of))})
    return AgeLadder(parents, _index([row_of[tick] for tick in ticks]), len(row_of))


def _index(rows: list[int]) -> Ints | slice:
    """Return a slice if the rows are consecutive, as for single ages, to save a copy."""
    stop = rows[0] + len(rows)
    return slice(rows[0], stop) if rows == list(range(rows[0], stop)) else np.array(rows)


def trace_curves(rates: Floats, extra: Floats, read_out: Floats, ladder: AgeLadder) -> Floats:
    """Return C curves of each of B chains, as they are and after E extra phases.

    A chain starts in the first of N phases, left at `rates` (B, N). A curve weights the chance of
    being in each phase by `read_out` (B, C, N). The result is (B, 1 + 2 E, C, A): the curve,
    the curve with one more phase of each rate in `extra` (B, E), and with two more. An extra phase
    comes first and has the weight of the first.
    """
    size = rates.shape[1] + 2 * extra.shape[1]
    step = max(1, _CACHE_BYTES // (24 * size * (size + ladder.size)))
    blocks = [slice(start, start + step) for start in range(0, len(rates), step)]
    curves = [_climb(rates[b], extra[b], read_out[b], ladder) for b in blocks]
    return curves[0] if len(curves) == 1 else np.concatenate(curves)


def _climb(rates: Floats, extra: Floats, read_out: Floats, ladder: AgeLadder) -> Floats:
    batch, curves, _ = read_out.shape
    front = 2 * extra.shape[1]
    # Each state leads to one other: the chain runs down to state 0, and the extra ones into it.
    exits = np.concatenate([rates[:, ::-1], extra, extra], axis=1)
    size = exits.shape[1]
    first = size - front - 1
    targets = np.array(
        [*range(first), *[first] * (front // 2), *range(first + 1, size - front // 2)]
    )

    finest = min(-_STEP_DIGITS, -math.ceil(math.log2(exits.max())), min(ladder.parents))
    power = _sum_series(exits * 2.0**finest, targets)
    values = np.empty((batch, ladder.size * curves, size))
    values[:, :curves, : first + 1] = read_out[..., ::-1]
    values[:, :curves, first + 1 :] = read_out[..., :1]
    by_age = values.reshape(batch, ladder.size, curves, size)
    # Squaring compounds the rounding of a slow phase's diagonal. A fast phase's is left alone: its
    # error of truncation is matched off the diagonal, so that no probability is lost.
    slow = exits * 2.0**finest < 1e-3
    spare, filled = np.empty_like(power), curves
    for digit in range(finest, max(ladder.parents) + 1):
        if digit > finest:
            power, spare = np.matmul(power, power, out=spare), power
        if (digit - finest) % _REFRESH == _REFRESH - 1:
            diagonal = power.reshape(batch, -1)[:, :: size + 1]
            np.exp(exits * -(2.0**digit), out=diagonal, where=slow)
        if digit in ladder.parents:
            sources = by_age[:, ladder.parents[digit]].reshape(batch, -1, size)
            np.matmul(sources, power, out=values[:, filled : filled + sources.shape[1]])
            filled += sources.shape[1]
    return np.ascontiguousarray(by_age[:, ladder.rows, :, first:].transpose(0, 3, 2, 1))


def _sum_series(exits: Floats, targets: Ints) -> Floats:
    """Return the transposed exponential, to fourth order, of a generator of norm at most 1.

    State i is left at the rate `exits[:, i]`, for `targets[i - 1]`; state 0 leads out.
    """
    batch, size = exits.shape
    states = np.arange(size)
    generator = np.zeros((batch, size, size))
    generator[:, states, states] = -exits
    generator[:, targets, states[1:]] = exits[:, 1:]
    # I + A + A^2 (I / 2 + A / 6 + A^2 / 24) takes two products.
    square = generator @ generator
    inner = square * (1 / 24)
    inner[:, states, states] += 1 / 2 - exits / 6
    inner[:, targets, states[1:]] += exits[:, 1:] / 6
    total = square @ inner
    total += generator
    total[:, states, states] += 1.0
    return total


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


def ungroup(values: Floats, counts: Ints, phases: int, surplus: float) -> Floats:
    """Give each phase (B, phases) the value of its group (B, G), and `surplus` if it has none."""
    values = np.column_stack([values, np.full(len(values), surplus)])
    counts = np.column_stack([counts, phases - counts.sum(axis=1)])
    return np.repeat(values.ravel(), counts.ravel()).reshape(-1, phases)


class _Models(NamedTuple):
    """`means` and `counts` (B, G + 1) end with the early stage. The rest are (B, 1)."""

    means: Floats
    counts: Ints
    advanced: Floats
    early: Floats
    lmst: Floats


@dataclass(frozen=True, eq=False)
class PhaseLikelihood:
    """The likelihood of one site's incidence under an onset of so many `phases`."""

    incidence: Incidence
    phases: int
    ladder: AgeLadder

    @classmethod
    def of(cls, incidence: Incidence, phases: int) -> "PhaseLikelihood":
        """Prepare for repeated evaluation."""
        return cls(incidence, phases, build_ladder(incidence.midpoints))

    def predict(self, points: Floats, counts: Ints, sojourns: Floats) -> Floats:
        """Return the expected cases (B, A, 2) of B models.

        `points` (B, G + 1) holds the coordinates of G groups, then logit p. `counts` (B, G) is the
        number of phases in each group; any others have the rate MAX_RATE. `sojourns` (B, 2) holds
        OMST and LMST.
        """
        curves = self._trace(_unpack(points, counts, sojourns), extra=False)
        return self._expect(np.maximum(curves[:, 0], _FLOOR)).mT

    def evaluate(
        self, points: Floats, counts: Ints, sojourns: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return the deviance (B,), gradient (B, G + 1) and Hessian (B, G + 1, G + 1).

        The arguments are those of `predict`. A model that overflows has an infinite deviance.
        """
        blocks = [slice(start, start + _BLOCK) for start in range(0, len(points), _BLOCK)]
        with np.errstate(all="ignore"):
            parts = [self._evaluate(_unpack(points[b], counts[b], sojourns[b])) for b in blocks]
            deviance, gradient, hessian = map(np.concatenate, zip(*parts, strict=True))
            broken = ~np.isfinite(deviance + hessian.sum(axis=(1, 2)))
        deviance[broken], gradient[broken], hessian[broken] = np.inf, 0.0, 0.0
        return deviance, gradient, hessian

    def _expect(self, level: Floats) -> Floats:
        return level[:, :2] * (self.incidence.person_years / level[:, 2:])

    def _evaluate(self, models: _Models) -> tuple[Floats, Floats, Floats]:
        curves = self._trace(models, extra=True)
        level = np.maximum(curves[:, 0], _FLOOR)
        cases, expected = np.ascontiguousarray(self.incidence.cases.T), self._expect(level)
        deviance = poisson_deviance(cases, expected)
        deviance[level[:, 2].min(axis=1) <= _FLOOR] = np.inf

        # Half the deviance has these derivatives in log f4, log f5 and log S.
        excess = expected - cases
        residual = np.concatenate([excess, -(excess[:, :1] + excess[:, 1:])], axis=1)
        gradient, hessian = _differentiate_curves(models, curves, residual / level)
        hessian += _multiply_slopes(models, curves, level, expected, residual)
        gradient, hessian = _change_coordinates(models, gradient, hessian)
        return deviance, 2 * gradient, 2 * hessian

    def _trace(self, models: _Models, extra: bool) -> Floats:
        """Return f4, f5 and S (B, 1, 3, A), then if `extra` the same with extra phases."""
        rates = 1 / models.means
        onset = ungroup(rates[:, :-1], models.counts[:, :-1], self.phases, MAX_RATE)
        chain = np.column_stack([onset, rates[:, -1], 1 / models.lmst])
        read_out = np.zeros((len(chain), 3, self.phases + 2))
        read_out[:, 0, -2:-1] = models.early * rates[:, -1:]
        read_out[:, 1, -1:] = models.advanced / models.lmst
        read_out[:, 2, :-1], read_out[:, 2, -1:] = 1.0, models.advanced
        return trace_curves(chain, rates if extra else rates[:, :0], read_out, self.ladder)


def _unpack(points: Floats, counts: Ints, sojourns: Floats) -> _Models:
    omst, lmst = sojourns[:, :1], sojourns[:, 1:]
    advanced, early = scipy.special.expit(points[:, -1:]), scipy.special.expit(-points[:, -1:])
    means = np.column_stack([to_mean(points[:, :-1]), omst - lmst + early * lmst])
    counts = np.column_stack([counts, np.ones(len(counts), np.intp)])
    return _Models(means, counts, advanced, early, lmst)


def _differentiate_curves(
    models: _Models, curves: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """Return the gradient and Hessian of the sum of the curves under fixed `weights` (B, 3, A).

    The variables (G + 2) are the mean of one phase of each group, EMST, and logit p at fixed EMST.
    """
    means, (batch, groups) = models.means, models.means.shape
    # A curve's derivative in logit p is a multiple of f4 or f5, so it is a second set of weights.
    both = np.zeros((batch, 2, *weights.shape[1:]))
    both[:, 0] = weights
    both[:, 1, 0] = -models.advanced * weights[:, 0]
    both[:, 1, 1] = models.early * (weights[:, 1] + models.lmst * weights[:, 2])
    sums = both.reshape(batch, 2, -1) @ curves.reshape(batch, 2 * groups + 1, -1).mT
    plain, once, twice = sums[..., :1], sums[..., 1 : groups + 1], sums[..., groups + 1 :]
    first, with_share = ((once - plain) / means[:, None]).transpose(1, 0, 2)
    second = (twice - 2 * once + plain)[:, 0] / means**2

    gaps = means[:, :, None] - means[:, None]
    hessian = np.empty((batch, groups + 1, groups + 1))
    hessian[:, :-1, :-1] = np.where(
        np.abs(gaps) < _SAME_MEAN * (means[:, :, None] + means[:, None]),
        (second[:, :, None] + second[:, None]) / 2,
        (first[:, :, None] - first[:, None]) / gaps,
    )
    diagonal = np.arange(groups)
    hessian[:, diagonal, diagonal] += second / np.maximum(models.counts, 1)
    hessian[:, -1, :-1] = hessian[:, :-1, -1] = with_share
    hessian[:, -1, -1:] = (models.early - models.advanced) * plain[:, 1]
    return np.column_stack([first, plain[:, 1]]), hessian


def _multiply_slopes(
    models: _Models, curves: Floats, level: Floats, expected: Floats, residual: Floats
) -> Floats:
    """Return the part of the Hessian that holds products of the log curves' first derivatives."""
    batch, groups = models.means.shape
    slopes = np.empty((batch, groups + 1, *level.shape[1:]))
    np.divide(curves[:, 1 : groups + 1], level[:, None], out=slopes[:, :-1])
    slopes[:, :-1] -= 1.0
    slopes[:, -1, 0], slopes[:, -1, 1] = -models.advanced, models.early
    slopes[:, -1, 2] = models.early * models.lmst * level[:, 1] / level[:, 2]

    of_hazards = (slopes[:, :, :2] - slopes[:, :, 2:]).reshape(batch, groups + 1, -1)
    of_curves = slopes.reshape(batch, groups + 1, -1)
    products = (of_hazards * expected.reshape(batch, 1, -1)) @ of_hazards.mT
    products -= (of_curves * residual.reshape(batch, 1, -1)) @ of_curves.mT
    scale = np.column_stack([1 / models.means, np.ones(batch)])
    scaled: Floats = products * scale[:, :, None] * scale[:, None]
    return scaled


def _change_coordinates(
    models: _Models, gradient: Floats, hessian: Floats
) -> tuple[Floats, Floats]:
    """Carry the derivatives to a point's coordinates, in which whole groups and EMST move."""
    batch, groups = models.means.shape
    diagonal = np.arange(groups)
    stretch = (models.means + _TIME_SCALE) * models.counts
    stretch[:, -1:] = -models.lmst * models.advanced * models.early
    jacobian = np.zeros((batch, groups + 1, groups))
    jacobian[:, diagonal, diagonal], jacobian[:, -1, -1] = stretch, 1.0
    bend = gradient[:, :-1] * stretch
    bend[:, -1:] *= models.early - models.advanced
    hessian = jacobian.mT @ hessian @ jacobian
    hessian[:, diagonal, diagonal] += bend
    return (gradient[:, None] @ jacobian)[:, 0], hessian
