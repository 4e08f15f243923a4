"""Choosing among strategies by cost and effect: the efficient frontier, and net benefit."""

from dataclasses import dataclass

import numpy as np

from mced_cli.core.arrays import Bools, Floats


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
