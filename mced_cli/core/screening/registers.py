"""An unscreened population's cancer deaths by age, as a register of deaths counts them.

Deaths at an age come from diagnoses at all younger ages, so people are followed from birth. Other
causes of death act whatever the cancer, and so cancel out of a rate.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from mced_cli.core.arrays import Bools, Floats, Ints
from mced_cli.core.history.course import natural_course
from mced_cli.core.history.model import DiseaseModel
from mced_cli.core.screening.estimates import ratio
from mced_cli.core.screening.setup import OLDEST_AGE, EntryCohort
from mced_cli.core.screening.survival import GAUSS_POINTS, SurvivalCurves
from mced_cli.core.sharing import shared

_STEPS_A_YEAR = 2
_STEPS = OLDEST_AGE * _STEPS_A_YEAR
_AGES = (np.arange(_STEPS) + 0.5) / _STEPS_A_YEAR
_MOST_FATAL = 0.95  # of a lifetime's diagnoses, which leaves room for entrants of any age


@dataclass(frozen=True, eq=False)
class PopulationDeaths:
    """Each site's deaths per person-year, `rates` (D, C, 100), by year of age, and the
    `most_factor` (C,) that they can be multiplied by before deaths outnumber diagnoses."""

    rates: Floats
    most_factor: Floats


def count_deaths(
    model: DiseaseModel, cohort: EntryCohort, survival: SurvivalCurves
) -> PopulationDeaths:
    """Follow the cohort's strata without its own risks, any usual care or the test."""
    hazards = [
        cohort.accumulate_hazard(stratum, _AGES)[0] for stratum in range(len(cohort.history))
    ]
    return _count_deaths(model, cohort.history, np.exp(-np.array(hazards)), survival)


@shared
def _count_deaths(
    model: DiseaseModel, history: Ints, alive: Floats, survival: SurvivalCurves
) -> PopulationDeaths:
    course = natural_course(model, _AGES)
    density = model.sum_by_site(course.diagnosis_hazard * course.undiagnosed[..., None], 1)
    diagnoses = np.moveaxis(density[history], 2, 0) / _STEPS_A_YEAR  # (steps, D, C, S)
    deaths = _spread_deaths(diagnoses, survival)

    cases, fatal = np.einsum("tdcs,dt->c", diagnoses, alive), np.einsum("dct,dt->c", deaths, alive)
    most_factor = np.maximum(ratio(_MOST_FATAL * cases, fatal, np.inf), 1.0)

    deaths = deaths.reshape(*deaths.shape[:2], OLDEST_AGE, -1).sum(axis=-1)
    dead = deaths.cumsum(axis=-1) - deaths / 2
    if model.first_cancer_only:  # the sites exclude one another
        dead = dead.sum(axis=1, keepdims=True)
    return PopulationDeaths(deaths / np.maximum(1 - dead, 1e-9), most_factor)


def _spread_deaths(diagnoses: Floats, survival: SurvivalCurves) -> Floats:
    """Return a newborn's chances (D, C, steps) of a cancer death, with no other cause."""
    lags = np.maximum(np.arange(_STEPS + 1) - GAUSS_POINTS[:, None], 0.0) / _STEPS_A_YEAR
    dying = -np.diff(survival.at(lags[0]) + survival.at(lags[1])) / 2
    deaths = np.zeros((*diagnoses.shape[1:3], _STEPS))
    for step, curve in enumerate(survival.age_breaks.searchsorted(_AGES, side="right")):
        later = dying[:, curve, ..., : _STEPS - step]
        deaths[..., step:] += np.einsum("dcs,dcst->dct", diagnoses[step], later)
    return deaths


def close_total(
    factors: Floats, most: Floats, deaths: Floats, total: float, listed: Bools, limit: float
) -> Floats | None:
    """Return `factors` (C,) that make the sites' `deaths` (C,) add up to a `total`.

    The sites that a register has not `listed` share one multiple of their factors, or all do if it
    lists them all. None exceeds its `most`. If that takes more than the multiple `limit`, either
    way, the total is not of these cancers, and there is no answer.
    """
    moving = ~listed if deaths[~listed].any() else listed

    def scale(multiple: float) -> Floats:
        return np.minimum(np.where(moving, multiple * factors, factors), most)

    def miss(multiple: float) -> float:
        return float(scale(multiple) @ deaths - total)

    if not miss(1 / limit) < 0 < miss(limit):
        return None
    return scale(scipy.optimize.brentq(miss, 1 / limit, limit))
