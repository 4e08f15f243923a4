"""Sentences that a result calls for, to be read beside its numbers."""

from __future__ import annotations

from itertools import compress

import numpy as np

from mced_cli.columns import Columns
from mced_cli.core.arrays import Bools
from mced_cli.notes import Note, assumption, warning
from mced_cli.scenarios.programme import Cohort
from mced_cli.text import list_names

_NEGATIVE_SHIFT = warning(
    "negative_shift",
    "The screened arm has more advanced diagnoses than the control arm. Screening brings forward "
    "advanced cancers that would have surfaced after follow-up, and here they outnumber those "
    "averted.",
)


def explain_gaps(stage_shift: Columns, unstaged: Bools) -> list[list[Note]]:
    """Say for each member of a batch why a stage shift is negative, or missing at a site that is
    not `unstaged`."""
    shifts = np.atleast_2d(stage_shift["stage_shift"])
    remarks = [[_NEGATIVE_SHIFT] * negative for negative in (shifts[:, -1] < 0).tolist()]
    missing = np.isnan(shifts) & ~np.append(unstaged, False)
    for member in np.flatnonzero(missing.any(axis=1)):
        empty = list_names(map(str, compress(stage_shift["site"], missing[member])))
        text = (
            f"The control arm has no advanced diagnoses of {empty}, so there is no stage shift to "
            "give. Ratios with nothing to divide by are left empty."
        )
        remarks[member].insert(0, warning("no_advanced_cases", text))
    return remarks


def state_double_counting(block: Cohort) -> Note:
    """Say how the life table's own deaths from the modelled cancers are treated."""
    if block.other_deaths is None:
        text = "Without a life table, deaths and life-years are counted within follow-up only."
    elif block.remove_cancer_deaths:
        text = (
            "From the time at which a cancer would be diagnosed, the life table's hazard is "
            "lowered by the model's rate of death from that site, so those deaths count once. "
            "Patients still die of the other cancers. Before that time, the table stands as it is."
        )
    else:
        text = (
            "cohort.remove_cancer_deaths is off, so the life table is taken to be of other causes."
        )
    return assumption("double_counting", text)
