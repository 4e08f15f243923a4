"""Fit one site under any number of sojourn hypotheses (Lange et al., S-1.4 and S-1.5).

Left to choose the number of phases, the fit takes the fewest whose deviance is within 3.84, or
within 2% if that is more, of the least that up to MAX_PHASES phases reach. The first allowance is
the 5% point of chi-squared on one degree of freedom, and decides when cases are few. With many
cases the deviance measures the model's misfit rather than noise, and the second keeps the root mean
square of the residuals within 1% of the best, however large the registry.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from mced_cli.core.arrays import Floats, Ints
from mced_cli.core.history.hypoexponential.likelihood import Likelihood, to_mean
from mced_cli.core.history.hypoexponential.search import find_optima, survey_shapes
from mced_cli.core.history.incidence import Fit, Incidence
from mced_cli.core.history.model import Chain, NaturalHistory
from mced_cli.core.history.onset import HypoexponentialOnset, NoOnset

MAX_PHASES = 30

_NOISE_ALLOWANCE = 3.84
_MISFIT_ALLOWANCE = 0.02
_SURPLUS_RATE = 100.0


def effective_phases(onset: HypoexponentialOnset) -> int:
    """Count the phases that last long enough to matter: over 0.01 years on average."""
    return max(1, int((onset.rates < _SURPLUS_RATE).sum()))


def fit_hypoexponential(
    incidence: Incidence, sojourn_times: Sequence[tuple[float, float]], phases: int | None
) -> list[Fit]:
    """Fit `incidence`, early and advanced, by maximum likelihood under each (OMST, LMST).

    `phases` is 1 to MAX_PHASES, or None to choose for each hypothesis. Rates come slowest first.
    The order of the hypotheses does not affect the results. Without cases, the onset is `NoOnset`.
    """
    if phases is not None and not 1 <= phases <= MAX_PHASES:
        raise ValueError(f"phases must be from 1 to {MAX_PHASES}, not {phases}")
    if not all(0 < lmst < omst < np.inf for omst, lmst in sojourn_times):
        raise ValueError("each LMST must be positive and below its OMST")
    if not incidence.cases.any() or not len(sojourn_times):
        return [_fit_no_cases(incidence, omst, lmst) for omst, lmst in sojourn_times]

    sojourns, places = np.unique(np.array(sojourn_times, float), axis=0, return_inverse=True)
    chosen = np.full(len(sojourns), phases) if phases else _choose_phases(incidence, sojourns)
    fits: dict[int, Fit] = {}
    for count in np.unique(chosen).tolist():
        rows = np.flatnonzero(chosen == count)
        fits.update(zip(rows.tolist(), _fit_phases(incidence, sojourns[rows], count), strict=True))
    return [fits[place] for place in places.ravel().tolist()]


def _fit_no_cases(incidence: Incidence, omst: float, lmst: float) -> Fit:
    """Return a model of no risk. Nobody enters its chain, so the advanced share is arbitrary."""
    history = NaturalHistory(NoOnset(), Chain.from_sojourn_times(omst, lmst, 0.5))
    return Fit(history, np.zeros(incidence.cases.shape), 0.0, converged=True, iterations=0)


def _allow(best: Floats) -> Floats:
    """Return how much more deviance than `best` counts as about as good."""
    return np.maximum(_NOISE_ALLOWANCE, _MISFIT_ALLOWANCE * best)


def _choose_phases(incidence: Incidence, sojourns: Floats) -> Ints:
    """Return the fewest phases (H,) that fit about as well as the best."""
    survey = survey_shapes(Likelihood.of(incidence, MAX_PHASES), sojourns, _allow)
    best = survey.deviance.min(axis=1, keepdims=True)
    good = survey.deviance <= best + _allow(best)
    used = (survey.counts * (to_mean(survey.points[..., :-1]) > 1 / _SURPLUS_RATE)).sum(axis=-1)
    fewest: Ints = np.where(good, np.maximum(used, 1), MAX_PHASES).min(axis=1)
    return fewest


def _fit_phases(incidence: Incidence, sojourns: Floats, phases: int) -> list[Fit]:
    likelihood = Likelihood.of(incidence, phases)
    found = find_optima(likelihood, sojourns)
    rates = np.sort(1 / to_mean(found.points[:, :-1]), axis=1)
    shares = expit(found.points[:, -1]).tolist()
    expected = likelihood.predict(found.points, np.ones(rates.shape, np.intp), sojourns)
    return [
        Fit(
            NaturalHistory(
                HypoexponentialOnset(rates[row]), Chain.from_sojourn_times(omst, lmst, shares[row])
            ),
            expected[row],
            max(float(found.values[row]), 0.0),
            bool(found.converged[row]),
            int(found.iterations[row]),
        )
        for row, (omst, lmst) in enumerate(sojourns.tolist())
    ]
