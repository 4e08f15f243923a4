"""Fit one site under any number of sojourn hypotheses."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from mced_cli.core.history.hypoexponential.likelihood import Likelihood, find_bounds, to_mean
from mced_cli.core.history.hypoexponential.newton import minimise
from mced_cli.core.history.incidence import Fit, Incidence
from mced_cli.core.history.model import Chain, NaturalHistory
from mced_cli.core.history.onset import HypoexponentialOnset, NoOnset

MAX_PHASES = 30


def effective_phases(onset: HypoexponentialOnset) -> int:
    """Count the phases that last long enough to matter: over 0.01 years on average."""
    return max(1, int((onset.rates < 100).sum()))


def fit_hypoexponential(
    incidence: Incidence, sojourn_times: Sequence[tuple[float, float]], phases: int | None
) -> list[Fit]:
    """Fit `incidence` (early, advanced) under each (OMST, LMST)."""
    return [_fit_one(incidence, omst, lmst, phases or 12) for omst, lmst in sojourn_times]


def _fit_one(incidence: Incidence, omst: float, lmst: float, phases: int) -> Fit:
    if not incidence.cases.any():
        history = NaturalHistory(NoOnset(), Chain.from_sojourn_times(omst, lmst, 0.5))
        return Fit(history, np.zeros_like(incidence.cases), 0.0, True, 0)
    likelihood = Likelihood.of(incidence)
    early, advanced = incidence.cases.sum(axis=0) + 1e-9
    starts = np.zeros((phases, phases + 1))
    for used in range(1, phases + 1):
        starts[used - 1, :used] = np.linspace(3.5, 4.5, used) / used
    starts[:, 0] += 2
    starts[:, -1] = np.log(advanced / early)
    counts, sojourns = np.ones((phases, phases), np.intp), np.tile([omst, lmst], (phases, 1))
    found = minimise(
        lambda points, rows: likelihood.evaluate(points, counts[rows], sojourns[rows])[:3],
        starts,
        find_bounds(phases),
        1e-4,
        200,
    )
    best = int(found.values.argmin())
    point = found.points[best]
    history = NaturalHistory(
        HypoexponentialOnset(np.sort(1 / to_mean(point[:-1]))),
        Chain.from_sojourn_times(omst, lmst, float(expit(point[-1]))),
    )
    expected = likelihood.evaluate(point[None], counts[:1], sojourns[:1]).expected[0]
    converged, iterations = bool(found.converged[best]), int(found.iterations[best])
    return Fit(history, expected, float(found.values[best]), converged, iterations)
