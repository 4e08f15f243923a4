"""The age at which a cancer starts. Ages are in years and hazards per year."""

from dataclasses import dataclass

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.core.history.exponential import exponentiate

_NO_SLOPE = 1e-100  # stands for 0, and can be divided by


@dataclass(frozen=True, eq=False)
class HypoexponentialOnset:
    """Onset after successive exponential phases (Lange et al., S-1.1). `rates` is (phases,)."""

    rates: Floats

    def evaluate(self, ages: Floats) -> tuple[Floats, Floats]:
        """Return the hazard and the cumulative hazard at `ages`, of any shape."""
        phases = len(self.rates)
        generator = np.diag(np.append(-self.rates, 0.0)) + np.diag(self.rates, 1)
        years = np.floor(ages).astype(np.intp)
        # Rounding lets ages with the same fractional part share one matrix.
        parts, part = np.unique(np.round(ages - years, 13), return_inverse=True)
        steps = exponentiate(generator * np.append(parts, 1.0)[:, None, None])

        states, power, oldest = np.eye(1, phases + 1), steps[-1], years.max(initial=0)
        while len(states) <= oldest:
            states, power = np.concatenate([states, states @ power]), power @ power
        read_out = np.zeros((phases + 1, 3))
        read_out[:-1, 0], read_out[-2, 1], read_out[-1, 2] = 1.0, self.rates[-1], 1.0
        table = (steps @ read_out).transpose(2, 0, 1).reshape(-1, phases + 1) @ states.T
        values = table.reshape(3, -1).take(part.reshape(ages.shape) * len(states) + years, axis=1)
        free, density, started = np.maximum(values[0], np.finfo(float).tiny), values[1], values[2]
        cumulative = np.where(started < 0.5, -np.log1p(-np.minimum(started, 0.5)), -np.log(free))
        return density / free, cumulative


@dataclass(frozen=True, eq=False)
class PiecewiseOnset:
    """A hazard whose logarithm is linear between knots, and constant above the last.

    `knots` (K,) are increasing whole years that start at 0; `log_hazard` (K,) is taken at them.
    """

    knots: Floats
    log_hazard: Floats

    def evaluate(self, ages: Floats) -> tuple[Floats, Floats]:
        """Return the hazard and the cumulative hazard at `ages`, of any shape."""
        hazard, cumulative = evaluate_piecewise(self.knots, self.log_hazard[:, None], ages)
        return hazard[..., 0], cumulative[..., 0]


def evaluate_piecewise(knots: Floats, log_hazard: Floats, ages: Floats) -> tuple[Floats, Floats]:
    """Return the hazards and cumulative hazards (ages..., B) of B onsets with the same knots.

    `log_hazard` is (K, B).
    """
    widths, rises = np.diff(knots)[:, None], np.diff(log_hazard, axis=0)
    level, slope, at_knots = np.exp(log_hazard), *np.zeros((2, *log_hazard.shape))
    slope[:-1] = rises / widths
    slope[slope == 0] = _NO_SLOPE
    at_knots[1:] = ((level / slope)[:-1] * np.expm1(slope[:-1] * widths)).cumsum(axis=0)
    piece = np.searchsorted(knots, ages, side="right") - 1
    # In place, since these arrays are large.
    growth, hazard, cumulative = slope[piece], level[piece], (level / slope)[piece]
    growth *= (ages - knots[piece])[..., None]
    np.expm1(growth, out=growth)
    cumulative *= growth
    cumulative += at_knots[piece]
    growth += 1
    hazard *= growth
    return hazard, cumulative


@dataclass(frozen=True, eq=False)
class NoOnset:
    """No risk: the onset of a site in a stratum without cases."""

    def evaluate(self, ages: Floats) -> tuple[Floats, Floats]:
        """Return the hazard and the cumulative hazard at `ages`, which are zero."""
        return np.zeros(np.shape(ages)), np.zeros(np.shape(ages))


@dataclass(frozen=True, eq=False)
class SummedOnset:
    """The earliest of several independent onsets, whose hazards therefore add up."""

    parts: tuple["Onset", ...]

    def evaluate(self, ages: Floats) -> tuple[Floats, Floats]:
        """Return the hazard and the cumulative hazard at `ages`, of any shape."""
        hazard, cumulative = np.sum([part.evaluate(ages) for part in self.parts], axis=0)
        return hazard, cumulative


Onset = HypoexponentialOnset | PiecewiseOnset | NoOnset | SummedOnset
