"""The course of disease from birth, with no screening and no death (Lange et al., S-1.2)."""

from dataclasses import dataclass

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.core.history.model import DiseaseModel
from mced_cli.core.history.steps import WEIGHTS, carry, sample_onset, solve_steps


@dataclass(frozen=True, eq=False)
class Course:
    """Probabilities for a newborn, by [stratum, site, age] or [stratum, site, age, stage].

    Under `first_cancer_only`, `healthy` and `undiagnosed` mean free of every site and are the same
    for all. `diagnosis_hazard` is the yearly rate among the undiagnosed, as a registry reports it.
    """

    healthy: Floats
    preclinical: Floats
    undiagnosed: Floats
    diagnosis_hazard: Floats
    cumulative_onset: Floats
    cumulative_diagnosis: Floats


def natural_course(model: DiseaseModel, ages: Floats) -> Course:
    """Follow every history from birth to each of `ages` (A,)."""
    ages = np.asarray(ages, dtype=float)
    birthday = np.floor(ages).astype(np.intp)
    years = int(birthday.max(initial=0))
    # Whole years from birth, then one step from the last birthday to each age.
    starts = np.concatenate([np.arange(years, dtype=float), birthday])
    lengths = np.concatenate([np.ones(years), np.round(ages - birthday, 13)])
    steps = solve_steps(model, starts, lengths)
    density, cumulative_hazard = sample_onset(model, starts, lengths)
    inflow = steps.admit(density)

    yearly = np.zeros((years + 1, *model.shape))
    for year, kind in enumerate(steps.kind[:years]):
        yearly[year + 1] = carry(yearly[year], steps.stay[kind]) + inflow[year]
    preclinical = carry(yearly[birthday], steps.stay[steps.kind[years:]]) + inflow[years:]

    waiting = preclinical.sum(axis=-1)
    healthy = np.exp(-cumulative_hazard[years:])
    if model.first_cancer_only:
        started = density @ WEIGHTS * lengths[:, None, None]
        onset = (np.cumsum(started, axis=0) - started)[birthday] + started[years:]
        undiagnosed = healthy + waiting.sum(axis=-1, keepdims=True)
    else:
        onset = -np.expm1(-cumulative_hazard[years:])
        undiagnosed = healthy + waiting
    at_risk = np.maximum(undiagnosed, np.finfo(float).tiny)[..., None]
    hazard = preclinical * steps.diagnosis[steps.kind[years:]] / at_risk
    by_age = healthy, preclinical, undiagnosed, hazard, onset, np.maximum(onset - waiting, 0.0)
    return Course(*(np.moveaxis(values, 0, 2) for values in by_age))
