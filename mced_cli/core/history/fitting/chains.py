"""The chain of stages as a function of free parameters.

There is one for each age band and each stage but the last: the log odds that a cancer leaves the
stage by diagnosis, not by progression.

With sojourn times there is one band, and the odds fix both early rates (Lange et al., S-1.4).

With dwell times, progression is given and the odds fix the rate of diagnosis, which varies by age
group as in SiMCED (Chhatwal et al. 2025, technical supplement). Groups narrower than five years are
joined into bands. The first band reaches down to birth and the last has no end. Sparse bands borrow
from their neighbours: 25 times the squared change in log rate per five years is added to the
deviance, which amounts to a random walk with a standard deviation of 0.2.

A subtype that surfaces in one known stage has no such parameter: its times fix the whole chain.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from mced_cli.core.arrays import Floats, Ints

BAND_YEARS = 5.0
DIAGNOSIS_PENALTY = 25.0
ODDS_BOUNDS = (-30.0, 18.0)


@dataclass(frozen=True)
class SojournTimes:
    """Two stages: the overall and late-stage mean sojourn times in years, 0 < `lmst` < `omst`."""

    omst: float
    lmst: float


@dataclass(frozen=True)
class DwellTimes:
    """Two or more stages, each with its positive mean time in years.

    A dwell time is the mean time to progression in the absence of diagnosis. In the last stage it
    is the mean time to diagnosis.
    """

    mean_years: tuple[float, ...]


@dataclass(frozen=True)
class SubtypeTimes:
    """One or more stages, each with its positive mean time in years, and diagnosis in the last.

    A cancer leaves every stage but the last by progression, so its counts have that stage alone.
    """

    mean_years: tuple[float, ...]


Assumption = SojournTimes | DwellTimes | SubtypeTimes


@dataclass(frozen=True, eq=False)
class ChainRates:
    """Yearly `progression` (S - 1, B) and `diagnosis` (S, G, B) of B chains with G age bands.

    `progression_change` (S - 1, B) and `diagnosis_change` (S - 1, G, B) are their derivatives in
    the parameter of the same stage and band. The first is None where progression is given.
    `chain` (B,) is below B, and is the same only for chains that have the same rates.
    """

    progression: Floats
    diagnosis: Floats
    progression_change: Floats | None
    diagnosis_change: Floats
    chain: Ints


def stack_times(assumptions: Sequence[Assumption]) -> Floats:
    """Return (OMST, LMST) or the times by stage of each assumption, (B, S)."""
    return np.array(
        [(a.omst, a.lmst) if isinstance(a, SojournTimes) else a.mean_years for a in assumptions],
        dtype=float,
    )


def rates_from_sojourn_times(times: Floats, log_odds: Floats) -> ChainRates:
    """Return the rates for `times` (B, 2) and `log_odds` (B, 1, 1)."""
    omst, lmst = times.T
    early, advanced = scipy.special.expit([log_odds[:, 0, 0], -log_odds[:, 0, 0]])
    emst = omst - advanced * lmst
    change = early * advanced / emst**2
    return ChainRates(
        progression=(advanced / emst)[None],
        diagnosis=np.stack([early / emst, 1 / lmst])[:, None],
        progression_change=(-change * omst)[None],
        diagnosis_change=(change * (omst - lmst))[None, None],
        chain=np.arange(len(times)),
    )


def rates_from_dwell_times(times: Floats, log_odds: Floats) -> ChainRates:
    """Return the rates for `times` (B, S) and `log_odds` (B, G, S - 1)."""
    rates = 1 / times.T
    diagnosis = np.repeat(rates[:, None], log_odds.shape[1], axis=1)
    diagnosis[:-1] *= np.exp(log_odds.T)
    return ChainRates(rates[:-1], diagnosis, None, diagnosis[:-1], np.arange(len(times)))


def rates_from_subtype_times(times: Floats) -> ChainRates:
    """Return the rates for `times` (B, S)."""
    rates = 1 / times.T
    diagnosis = np.zeros_like(rates[:, None])
    diagnosis[-1] = rates[-1]
    chain = np.append(0, (times[1:] != times[:-1]).any(axis=1)).cumsum()
    return ChainRates(rates[:-1], diagnosis, None, diagnosis[:0], chain)


def join_bands(edges: Floats) -> Floats:
    """Return the edges of bands that join age groups until they are five years wide.

    What is left at the top stands alone if it is more than half of that.
    """
    kept = [edges[0]]
    for edge in edges[1:-1]:
        if edge - kept[-1] >= BAND_YEARS and edges[-1] - edge > BAND_YEARS / 2:
            kept.append(edge)
    return np.array([*kept, edges[-1]], dtype=float)


def penalise_changes(centres: Floats, free_stages: int) -> Floats:
    """Return the penalty matrix of log odds (G, free stages), flattened, in bands at `centres`."""
    steps = np.diff(np.eye(len(centres)), axis=0)
    weights = DIAGNOSIS_PENALTY * BAND_YEARS / np.diff(centres)
    return np.kron((steps.T * weights) @ steps, np.eye(free_stages)).astype(float)
