"""Sentences that a result calls for, to be read beside its numbers."""

from __future__ import annotations

from dataclasses import replace
from itertools import compress

import numpy as np

from mced_cli.columns import Columns
from mced_cli.commands.project.mortality_tables import sums_of
from mced_cli.core.arrays import Bools
from mced_cli.core.history.steps import evaluate_onset
from mced_cli.core.screening.arm_results import ArmResults
from mced_cli.core.screening.setup import OLDEST_AGE, EntryCohort, Setup
from mced_cli.core.screening.timeline import plan_timeline, tabulate_life
from mced_cli.core.screening.valuation import Outcome, expect_life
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


def size_double_counting(results: ArmResults, row: int, setup: Setup, block: Cohort) -> Note:
    """Say how much an all-cause life table, which holds the modelled cancers too, could matter to
    one `row` of the results."""
    cohort = setup.cohort
    if not cohort.mortal:
        return assumption(
            "double_counting",
            "Without a life table, deaths and life-years are counted within follow-up only.",
        )
    if block.remove_cancer_deaths:
        return assumption(
            "double_counting",
            "From the time at which a cancer would be diagnosed, the life table's hazard is "
            "lowered by the model's rate of death from that site, so those deaths count once. "
            "Patients still die of the other cancers. Before that time, the table stands as it is.",
        )
    if block.mortality_multiplier != 1:
        return assumption(
            "double_counting",
            "The life table, times cohort.mortality_multiplier, is taken to be of other causes.",
        )
    timeline, outcomes = plan_timeline(setup), sums_of(results.control)
    dying = 1 - tabulate_life(cohort, timeline)[1][timeline.followed] @ cohort.share
    # In a steady state, as many die of cancer in a period as are fatally diagnosed in it.
    fatal = sum(
        each[row, ..., Outcome.LIFETIME_DEATHS].sum()
        for each in (outcomes.clinical, outcomes.forgone)
    )
    share = min(fatal / dying, 0.9) if dying > 0 else 0.0
    patients = _risk_weighted_cohort(setup)
    longer = expect_life(patients, 1 - share) / expect_life(patients) - 1
    return assumption(
        "double_counting",
        f"Deaths from the modelled cancers equal about {share:.0%} of the life table's. If that "
        "table is of all causes, they are counted twice: without them a life saved would be about "
        f"{longer:.0%} longer, and fewer cancers would be overdiagnosed. "
        "cohort.remove_cancer_deaths spares patients the deaths from their own site, and a lower "
        "cohort.mortality_multiplier spares everyone.",
    )


def _risk_weighted_cohort(setup: Setup) -> EntryCohort:
    """Return the cohort as it is in mid-follow-up, weighted by its risk of cancer then."""
    cohort = setup.cohort
    ages = np.minimum(cohort.age + setup.schedule.end / 2, OLDEST_AGE - 1)
    density = evaluate_onset(setup.model, ages).density.sum(axis=-1)
    risk = cohort.share * density[np.arange(len(ages)), cohort.history[cohort.stratum]]
    return replace(cohort, age=ages, share=risk / risk.sum() if risk.any() else cohort.share)
