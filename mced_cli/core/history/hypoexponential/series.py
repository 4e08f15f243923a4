"""Densities of exponential phases in series, at many ages and for many chains at once.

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

import numpy as np

from mced_cli.core.arrays import Floats, Ints

_AGE_DIGITS = 36  # binary places of a year to which an age is read
_CACHE_BYTES = 4_000_000  # chains are traced in blocks that stay in the processor's cache
_STEP_DIGITS = 14  # the series is summed over at most 2**-14 years
_REFRESH = 7  # squarings between corrections of the diagonal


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
