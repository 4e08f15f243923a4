"""The mean sojourn times that a model implies for the cancers of a cohort."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from mced_cli.columns import Columns, ResultTable
from mced_cli.core.arrays import Floats
from mced_cli.core.history.course import evaluate_onset
from mced_cli.core.history.implied import MeanSojourn, imply_model_times
from mced_cli.core.screening.setup import EntryCohort
from mced_cli.study.model import CancerModel

SOJOURN_SPEC = ResultTable(
    "Overall, late and early mean sojourn times in years, at the rates of the ages of entry. "
    "Empty for a site at which the cohort has no risk. Those from time_to_diagnosis are within "
    "reach of one kind of assay, not the tumour's whole life.",
    ("site",),
    MeanSojourn._fields,
)


def tabulate_sojourn_times(models: Sequence[CancerModel], cohort: EntryCohort) -> Columns:
    """Return the table of a batch of models."""
    times = np.array([_average_times(model, cohort) for model in models]).transpose(2, 0, 1)
    sites = np.array(models[0].sites, dtype=object)
    return {"site": sites, **dict(zip(MeanSojourn._fields, times, strict=True))}


@lru_cache(maxsize=256)
def _average_times(model: CancerModel, cohort: EntryCohort) -> Floats:
    """Average each site's times over the entrants, weighted by their onsets in the first year."""
    stratum = cohort.history[cohort.stratum]
    density = evaluate_onset(model.disease, cohort.age + 0.5).density
    onsets = density[np.arange(len(stratum)), stratum] * cohort.share[:, None]
    if cohort.relative_risk.ndim == 2:
        onsets *= cohort.risk_by_column(model.disease)
    if cohort.risk_groups:
        onsets *= model.disease.spread(cohort.risk_groups.relative_risk, 1)[cohort.stratum]
    return imply_model_times(model.disease, model.advanced, cohort.age, stratum, onsets)
