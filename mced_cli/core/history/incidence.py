"""Registry incidence, what a fit to it returns, and measures of their difference."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from mced_cli.core.arrays import Bools, Floats
from mced_cli.core.history.model import NaturalHistory

MISFIT_FLOOR = 100.0
"""A misfit is relative to at least this many cases, whose Poisson noise is already 10%."""

_BEYOND_CHANCE = 4.0


@dataclass(frozen=True, eq=False)
class Incidence:
    """Diagnoses of one site in one stratum, in A adjoining age groups and S stages.

    Group i covers the whole years [`edges[i]`, `edges[i + 1]`), and its hazard is taken at the
    midpoint; an open group has the end that gives its stated midpoint. `person_years` is (A,) and
    `cases` (A, S); cases are fractional once unknown stages have been shared out.
    """

    edges: Floats
    person_years: Floats
    cases: Floats

    @property
    def midpoints(self) -> Floats:
        """The age at which each group's hazard is taken, (A,)."""
        return (self.edges[:-1] + self.edges[1:]) / 2

    @cached_property
    def content(self) -> tuple[bytes, ...]:
        """A key that equal counts share. Its first part stands for the age groups."""
        return tuple(array.tobytes() for array in (self.edges, self.person_years, self.cases))


@dataclass(frozen=True, eq=False)
class IncidenceFit:
    """A fitted history, with its `expected` cases (A, S) and its convergence report."""

    history: NaturalHistory
    expected: Floats
    deviance: float
    converged: bool
    iterations: int


def poisson_deviance(observed: Floats, expected: Floats) -> Floats:
    """Return twice the log-likelihood ratio, summed over the last two axes."""
    expected = np.maximum(expected, np.finfo(float).tiny)
    xlogy = scipy.special.xlogy
    cells = xlogy(observed, observed) - xlogy(observed, expected) - observed + expected
    deviance: Floats = 2 * cells.sum(axis=(-2, -1))
    return deviance


def measure_misfit(observed: Floats, expected: Floats) -> Floats:
    """Return each cell's error relative to its observed cases, or to 100 if there are fewer."""
    misfit: Floats = np.abs(expected - observed) / np.maximum(observed, MISFIT_FLOOR)
    return misfit


def exceeds_chance(observed: Floats, expected: Floats) -> Bools:
    """Mark the cells whose error is over four Poisson standard deviations."""
    return (expected - observed) ** 2 > _BEYOND_CHANCE**2 * np.maximum(observed, expected)


def standardise_ratios(cases: Floats, person_years: Floats, trusted: Bools) -> Floats:
    """Return each group's cases over those that the pooled rates by age would give it.

    `cases` and `person_years` are (groups, ages), and only the `trusted` groups are pooled. The
    ratio is 1 for the others, and where nothing is expected.
    """
    cases, person_years = cases * trusted[:, None], person_years * trusted[:, None]
    rates = cases.sum(axis=0) / np.maximum(person_years.sum(axis=0), np.finfo(float).tiny)
    expected = person_years @ rates
    ratios: Floats = np.divide(
        cases.sum(axis=1), expected, out=np.ones(len(cases)), where=expected > 0
    )
    return ratios


def resample_cases(
    fitted: Incidence, staged: Floats, unknown: Floats, rng: np.random.Generator
) -> Incidence:
    """Draw Poisson counts by stage and of unknown stage, then share out and scale as before.

    `staged` and `unknown` (ages,) are real cases, so neither a risk multiplier nor the sharing out
    of unknown stage passes for more information than the registry has.
    """
    totals = fitted.cases.sum(axis=1)
    mix = _divide(fitted.cases, totals[:, None], 0.0)
    known = rng.poisson(mix * staged[:, None]).astype(float)
    drawn_mix = _divide(known, known.sum(axis=1, keepdims=True), mix)
    cases = known + rng.poisson(unknown)[:, None] * drawn_mix
    return replace(fitted, cases=cases * _divide(totals, staged + unknown, 0.0)[:, None])


def _divide(above: Floats, below: Floats, otherwise: Floats | float) -> Floats:
    return np.where(below > 0, above / np.where(below > 0, below, 1.0), otherwise)
