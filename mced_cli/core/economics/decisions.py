"""Choosing among strategies: the efficient frontier, net benefit and the value of information.

`amounts` is (strategies, draws, cost and effect), and `prices` are of a unit of the effect.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mced_cli.core.arrays import Bools, Floats

_KNOTS = 3, 5, 8
_PENALTIES = np.append(1e-9, np.geomspace(1e-4, 1e3, 15))  # per draw, on standardised terms
_CAUTION = 1.4  # counts each degree of freedom as more than one, as plain GCV tends to overfit
_MOST_INTERACTING = 8
_MOST_TERMS = 2000


@dataclass(frozen=True, eq=False)
class Frontier:
    """For each strategy: whether it is `efficient`; whether it is `dominated` by a single other,
    and not only by a mixture of two; and its `icer` against the previous efficient strategy,
    which is NaN for the cheapest and for the inefficient. Exact ties share their result."""

    efficient: Bools
    dominated: Bools
    icer: Floats


def price_effect(cost: Floats, effect: Floats) -> Floats:
    """Return the cost per unit of effect gained or, where both fall, the saving per unit lost.

    It is negative if a gain comes with a saving, infinite if a loss comes without one, and NaN if
    nothing changes.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((effect < 0) & (cost >= 0), np.inf, cost / (effect + 0.0))


def find_frontier(cost: Floats, effect: Floats) -> Frontier:
    """Find the strategies (N,) that are best at some willingness to pay for the effect."""
    points, point = np.unique(np.column_stack([cost, -effect]), axis=0, return_inverse=True)
    costs, effects = points[:, 0], -points[:, 1]
    dominated = effects <= np.append(-np.inf, np.maximum.accumulate(effects)[:-1])

    def price(cheaper: int, dearer: int) -> float:
        return float((costs[dearer] - costs[cheaper]) / (effects[dearer] - effects[cheaper]))

    hull: list[int] = []
    for candidate in np.flatnonzero(~dominated).tolist():
        while len(hull) > 1 and price(hull[-2], hull[-1]) > price(hull[-1], candidate):
            hull.pop()
        hull.append(candidate)
    icer = np.full(len(points), np.nan)
    icer[hull[1:]] = list(map(price, hull, hull[1:]))
    point = point.ravel()
    return Frontier(np.isin(point, hull), dominated[point], icer[point])


def compare_strategies(amounts: Floats, prices: Floats) -> tuple[Floats, Floats]:
    """Return the chance of being best and the mean net benefit, both (strategies, prices).

    `amounts` is (strategies, draws, cost and effect). Strategies that tie share the draw.
    """
    best, mean = np.empty((2, len(amounts), len(prices)))
    for column, price in enumerate(prices):
        benefit = price * amounts[..., 1] - amounts[..., 0]
        wins = benefit == benefit.max(axis=0)
        best[:, column] = (wins / wins.sum(axis=0)).mean(axis=1)
        mean[:, column] = benefit.mean(axis=1)
    return best, mean


def value_perfect_information(amounts: Floats, prices: Floats) -> Floats:
    """Return the EVPI (prices,): the mean of each draw's best net benefit, less the best mean."""
    values = []
    for price in prices:
        benefit = price * amounts[..., 1] - amounts[..., 0]
        values.append((benefit.max(axis=0) - benefit[benefit.mean(axis=1).argmax()]).mean())
    return np.array(values)


def value_partial_information(amounts: Floats, prices: Floats, inputs: Floats) -> Floats:
    """Return the EVPPI (prices,) of `inputs` (draws, N) together (Strong, Oakley and Brennan 2014).

    It is the EVPI of the costs and effects that a regression on those inputs predicts. Sampling
    error could put that above the EVPI itself, which is its limit.
    """
    fitted = np.stack([_smooth(inputs, amounts[..., part].T).T for part in (0, 1)], axis=-1)
    whole = value_perfect_information(amounts, prices)
    return np.minimum(value_perfect_information(fitted, prices), whole)


def _smooth(inputs: Floats, outputs: Floats) -> Floats:
    """Return the fitted values of `outputs` (draws, M), by the ridge regression on splines that has
    the best generalised cross-validation. One smoother serves all M, so that their differences are
    smoothed as they are."""
    draws, mean = len(outputs), outputs.mean(axis=0)
    centred = outputs - mean
    total = (centred**2).sum()
    least, fitted = total / (draws - _CAUTION) ** 2, np.zeros(outputs.shape)
    for terms in _list_bases(_standardise(inputs)):
        directions, sizes, _ = np.linalg.svd(_standardise(terms), full_matrices=False)
        along = directions.T @ centred
        kept = sizes**2 / (sizes**2 + draws * _PENALTIES[:, None])
        residual = np.maximum(total - (2 * kept - kept**2) @ (along**2).sum(axis=1), 0.0)
        free = draws - _CAUTION * (1 + kept.sum(axis=1))
        scores = np.where(free > 1, residual / np.maximum(free, 1) ** 2, np.inf)
        if scores.min() < least:
            least, fitted = scores.min(), directions @ (kept[scores.argmin(), :, None] * along)
    return np.asarray(mean + fitted)


def _standardise(terms: Floats) -> Floats:
    """Give each column a mean of 0 and a variance of 1, and leave out any that is constant."""
    varying = terms[:, np.ptp(terms, axis=0) > 1e-12 * np.abs(terms).max(axis=0)]
    return np.asarray((varying - varying.mean(axis=0)) / varying.std(axis=0))


def _list_bases(inputs: Floats) -> Iterator[Floats]:
    """Yield the inputs, then natural cubic splines of each, with their products if they are few."""
    count = inputs.shape[1]
    if not count:
        return
    yield inputs
    pairs = combinations(inputs.T, 2) if count <= _MOST_INTERACTING else ()
    products = [first * second for first, second in pairs]
    for number in (number for number in _KNOTS if number * count <= _MOST_TERMS):
        knots = np.quantile(inputs, np.linspace(0.03, 0.97, number), axis=0)[:, None]
        cubes = np.maximum(inputs - knots, 0.0) ** 3
        pieces = (cubes[:-1] - cubes[-1]) / np.maximum(knots[-1] - knots[:-1], 1e-9)
        yield np.column_stack([inputs, *(pieces[:-1] - pieces[-1]), *products])
