"""Fit one site under any number of sojourn hypotheses (Lange et al., S-1.4 and S-1.5).

Left to choose the number of phases, the fit takes the fewest whose deviance is within 3.84, or
within 2% if that is more, of the deviance with MAX_PHASES phases. The first allowance is
the 5% point of chi-squared on one degree of freedom, and decides when cases are few. With many
cases the deviance measures the model's misfit rather than noise, and the second keeps the root mean
square of the residuals within 1% of the best, however large the registry.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from mced_cli.core.arrays import Floats
from mced_cli.core.history.hypoexponential.likelihood import PhaseLikelihood, to_mean
from mced_cli.core.history.hypoexponential.search import find_optima
from mced_cli.core.history.incidence import Incidence, IncidenceFit
from mced_cli.core.history.model import Chain, HypoexponentialOnset, NaturalHistory, NoOnset

MAX_PHASES = 30

_NOISE_ALLOWANCE = 3.84
_MISFIT_ALLOWANCE = 0.02
_SURPLUS_RATE = 100.0


def effective_phases(onset: HypoexponentialOnset) -> int:
    """Count the phases that last long enough to matter: over 0.01 years on average."""
    return max(1, int((onset.rates < _SURPLUS_RATE).sum()))


def fit_hypoexponential(
    incidence: Incidence, sojourn_times: Sequence[tuple[float, float]], phases: int | None
) -> list[IncidenceFit]:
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
    fits = _fit_phases(incidence, sojourns, phases) if phases else _fit_fewest(incidence, sojourns)
    return [fits[place] for place in places.ravel().tolist()]


def _fit_no_cases(incidence: Incidence, omst: float, lmst: float) -> IncidenceFit:
    """Return a model of no risk. Nobody enters its chain, so the advanced share is arbitrary."""
    history = NaturalHistory(NoOnset(), Chain.from_sojourn_times(omst, lmst, 0.5))
    return IncidenceFit(history, np.zeros(incidence.cases.shape), 0.0, converged=True, iterations=0)


def _fit_fewest(incidence: Incidence, sojourns: Floats) -> list[IncidenceFit]:
    """Bisect for the fewest phases that fit about as well as the most; more never fit worse."""
    fits = _fit_phases(incidence, sojourns, MAX_PHASES)
    best = np.array([fit.deviance for fit in fits])
    limits = best + np.maximum(_NOISE_ALLOWANCE, _MISFIT_ALLOWANCE * best)
    too_few, enough = np.zeros(len(fits), np.intp), np.full(len(fits), MAX_PHASES)
    while (unsettled := enough - too_few > 1).any():
        trials = (too_few + enough) // 2
        for phases in np.unique(trials[unsettled]).tolist():
            rows = np.flatnonzero(unsettled & (trials == phases))
            for row, fit in zip(rows, _fit_phases(incidence, sojourns[rows], phases), strict=True):
                if fit.deviance <= limits[row]:
                    fits[row], enough[row] = fit, phases
                else:
                    too_few[row] = phases
    return fits


def _fit_phases(incidence: Incidence, sojourns: Floats, phases: int) -> list[IncidenceFit]:
    likelihood = PhaseLikelihood.of(incidence, phases)
    found = find_optima(likelihood, sojourns)
    rates = np.sort(1 / to_mean(found.points[:, :-1]), axis=1)
    shares = scipy.special.expit(found.points[:, -1]).tolist()
    expected = likelihood.predict(found.points, np.ones(rates.shape, np.intp), sojourns)
    return [
        IncidenceFit(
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
