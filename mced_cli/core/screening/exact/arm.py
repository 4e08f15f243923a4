"""Solve both arms of one setup, or of many together."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mced_cli.core.arrays import Floats, as_slice
from mced_cli.core.history.model import DiseaseModel
from mced_cli.core.screening.arm_results import (
    Arm,
    ArmResults,
    Counterfactuals,
    OutcomeSums,
    Tests,
    Values,
    combine,
)
from mced_cli.core.screening.exact.batch import follow_batch
from mced_cli.core.screening.exact.flows import solve_flows
from mced_cli.core.screening.exact.sums import PartSums
from mced_cli.core.screening.exact.unscreened import follow_parts
from mced_cli.core.screening.risk_groups import locate_risk_groups, select_entrants
from mced_cli.core.screening.setup import Programme, Setup
from mced_cli.core.screening.timeline import Timeline, merge_timelines


def solve_arms(
    setup: Setup, timeline: Timeline, values: Values | None = None, counterfactuals: bool = True
) -> ArmResults:
    """Solve both arms. Without `values` and `counterfactuals`, time after follow-up is skipped."""
    for_life = counterfactuals or values is not None
    courses = follow_parts(setup.model, setup.cohort, timeline, for_life)
    parts = [PartSums(setup, course, values, never_positive=True) for course in courses]
    return _solve([[setup]], [timeline], parts, counterfactuals, 1.0)[0]


def solve_batches(
    batches: Sequence[Sequence[Setup]], timelines: Sequence[Timeline], values: Values | None
) -> list[ArmResults]:
    """Solve batches that have the same B models in turn and one cohort, sharing all that does not
    depend on the tests. Each has its own of `timelines`, and `values` are for those merged.

    Each result has B x K rows, with K the risk groups. A setup's rows add up to one entrant.
    The diagnoses that were never positive are not counted.
    """
    first, models = batches[0][0], [setup.model for setup in batches[0]]
    courses = follow_batch(models, first.cohort, merge_timelines(timelines), True)
    if first.cohort.risk_groups is None:
        parts = [PartSums(first, course, values) for course in courses]
        return _solve(batches, timelines, parts, True, 1.0)

    every_row, by_group = np.arange(len(courses[0].weight[0])).reshape(len(models), -1), []
    for rows in locate_risk_groups(first.cohort):
        select = partial(replace, cohort=select_entrants(first.cohort, rows))
        own = values and values.select(rows)
        parts = [
            PartSums(select(first), course.select(as_slice(every_row[:, rows].ravel())), own)
            for course in courses
        ]
        selected = [list(map(select, setups)) for setups in batches]
        by_group.append(_solve(selected, timelines, parts, True, first.cohort.share[rows].sum()))
    return [combine(_interleave, *results) for results in zip(*by_group, strict=True)]


def _interleave(*sums: Floats) -> Floats:
    return np.stack(sums, axis=1).reshape(-1, *sums[0].shape[1:])


def _solve(
    batches: Sequence[Sequence[Setup]],
    timelines: Sequence[Timeline],
    parts: Sequence[PartSums],
    counterfactuals: bool,
    people: float,
) -> list[ArmResults]:
    arms = [
        [
            _fill_arm(setups, programmes, timeline, parts, counterfactuals)
            for programmes in (
                [s.control for s in setups if s.control],
                [s.screened for s in setups],
            )
        ]
        for setups, timeline in zip(batches, timelines, strict=True)
    ]
    # The parts go back in time side by side, and fill in the arms as they go.
    for _ in zip(*(part.finish() for part in parts), strict=True):
        pass
    model, rows = batches[0][0].model, np.full(len(batches[0]), people)
    return [ArmResults(rows, *(_sum_subtypes(arm, model) for arm in pair)) for pair in arms]


def _fill_arm(
    setups: Sequence[Setup],
    programmes: Sequence[Programme],
    timeline: Timeline,
    parts: Sequence[PartSums],
    counterfactuals: bool,
) -> Arm:
    """Return one arm of a batch, by column of the model. An unscreened one has no `programmes`."""
    arm, courses = _open_arm(setups, parts[0].values, counterfactuals), [p.course for p in parts]
    if not programmes:
        for part in parts:
            part.add_unscreened(arm, timeline)
        return arm
    solved = solve_flows(setups[0], timeline, courses, programmes, parts[0].never_positive)
    for part, flows in zip(parts, solved, strict=True):
        part.add_screened(arm, timeline, flows)
    return replace(arm, tests=flows.tests)


def _open_arm(setups: Sequence[Setup], values: Values | None, counterfactuals: bool) -> Arm:
    """Return an arm of zeros, by column of the model."""
    setup, batch = setups[0], len(setups)
    (_, columns, stages), rounds = setup.model.shape, len(setup.schedule.screens)

    def zeros(*shape: int) -> Floats:
        return np.zeros((batch, columns, *shape))

    fates = Counterfactuals(zeros(rounds, 3), zeros(stages, 2 * stages + 1), zeros(rounds))
    sums = [zeros(rounds, kinds) for kinds in values.kinds_summed] if values else None
    return Arm(
        clinical=zeros(stages, rounds),
        detected=zeros(stages, rounds),
        by_stratum=np.zeros((batch, len(setup.cohort.history), columns, stages)),
        never_positive=zeros(stages, rounds),
        interval=zeros(rounds),
        tests=Tests(*np.zeros((4, batch, rounds))),
        counterfactuals=fates if counterfactuals else None,
        outcomes=OutcomeSums(*sums) if sums else None,
    )


def _sum_subtypes(arm: Arm, model: DiseaseModel) -> Arm:
    """Turn an arm by column of the model into one by site."""
    if not model.has_subtypes:
        return arm
    add = partial(model.sum_by_site, axis=1)
    return Arm(
        clinical=add(arm.clinical),
        detected=add(arm.detected),
        by_stratum=add(arm.by_stratum, axis=2),
        never_positive=add(arm.never_positive),
        interval=add(arm.interval),
        tests=arm.tests,
        counterfactuals=combine(add, arm.counterfactuals),
        outcomes=combine(add, arm.outcomes),
    )
