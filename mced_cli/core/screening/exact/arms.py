"""Solve both arms of a setup or a batch, and sum their flows over groups and periods."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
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
from mced_cli.core.screening.exact.flows import ArmFlows, solve_flows
from mced_cli.core.screening.exact.periods import split_batch
from mced_cli.core.screening.exact.prospects import expect_diagnosis, value_ahead
from mced_cli.core.screening.exact.unscreened import Unscreened, follow_batch, follow_parts
from mced_cli.core.screening.setup import Programme, Setup, locate_risk_groups, select_entrants
from mced_cli.core.screening.timeline import Timeline

_FEW_GROUPS = 4  # up to which matrix products are too small to pay


def solve_arms(
    setup: Setup, timeline: Timeline, values: Values | None = None, counterfactuals: bool = True
) -> ArmResults:
    """Solve both arms. Without `values` and `counterfactuals`, time after follow-up is skipped."""
    for_life = counterfactuals or values is not None
    courses = follow_parts(setup.model, setup.cohort, timeline, for_life)
    parts = [PartSums(setup, course, values, never_positive=True) for course in courses]
    return _solve([setup], parts, counterfactuals, 1.0)


def solve_batch(setups: Sequence[Setup], timeline: Timeline, values: Values | None) -> ArmResults:
    """Solve B setups that differ only in their models' rates and their tests.

    The result has B x K rows, with K the risk groups. A setup's rows add up to one entrant.
    The diagnoses that were never positive are not counted.
    """
    first, cohort = setups[0], setups[0].cohort
    courses = follow_batch([setup.model for setup in setups], cohort, timeline, True)
    if cohort.risk_groups is None:
        return _solve(setups, [PartSums(first, course, values) for course in courses], True, 1.0)

    rows_by_setup, by_group = np.arange(len(setups) * len(cohort.age)).reshape(len(setups), -1), []
    for rows in locate_risk_groups(cohort):
        entrants, in_batch = select_entrants(cohort, rows), as_slice(rows_by_setup[:, rows].ravel())
        selected = [replace(setup, cohort=entrants) for setup in setups]
        group_values = values and values.select(rows)
        parts = [PartSums(selected[0], course.select(in_batch), group_values) for course in courses]
        by_group.append(_solve(selected, parts, True, cohort.share[rows].sum()))
    return combine(_interleave, *by_group)


def _interleave(*sums: Floats) -> Floats:
    return np.stack(sums, axis=1).reshape(-1, *sums[0].shape[1:])


def _solve(
    setups: Sequence[Setup], parts: Sequence[PartSums], counterfactuals: bool, people: float
) -> ArmResults:
    controls = [setup.control for setup in setups if setup.control]
    arms = [
        _fill_arm(setups, programmes, parts, counterfactuals)
        for programmes in (controls, [setup.screened for setup in setups])
    ]
    # Run each part's backward pass one detection time at a time. Each writes its sums into `arms`.
    for _ in zip(*(part.finish() for part in parts), strict=True):
        pass
    control, screened = (_sum_subtypes(arm, setups[0].model) for arm in arms)
    return ArmResults(np.full(len(setups), people), control, screened)


def _fill_arm(
    setups: Sequence[Setup],
    programmes: Sequence[Programme],
    parts: Sequence[PartSums],
    counterfactuals: bool,
) -> Arm:
    """Return one arm of a batch, by column of the model. An unscreened one has no `programmes`."""
    arm, courses = _open_arm(setups, parts[0].values, counterfactuals), [p.course for p in parts]
    if not programmes:
        for part in parts:
            part.add_unscreened(arm)
        return arm
    solved = solve_flows(setups[0], courses, programmes, parts[0].never_positive)
    for part, flows in zip(parts, solved, strict=True):
        part.add_screened(arm, flows)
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
        in_work_up=zeros(rounds),
        tests=Tests(*np.zeros((5, batch, rounds))),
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
        in_work_up=add(arm.in_work_up),
        tests=arm.tests,
        counterfactuals=combine(add, arm.counterfactuals),
        outcomes=combine(add, arm.outcomes),
    )


class PartSums:
    """Fills in one part's columns of an arm, and keeps what both arms share.

    `course` is that of a whole batch, and `setup` any one of the batch. Only a trial's design needs
    the `never_positive` diagnoses of a tested arm. Without them, their sums are NaN.
    """

    def __init__(
        self, setup: Setup, course: Unscreened, values: Values | None, never_positive: bool = False
    ) -> None:
        self.never_positive = never_positive
        self.setup, self.course, self.values, self.part = setup, course, values, course.part
        self.batch = course.weight.shape[1] // len(setup.cohort.age)
        self.columns = as_slice(course.part.columns)
        self.strata = setup.cohort.stratum == np.arange(len(setup.cohort.history))[:, None]
        self.places = values.locate(setup.model) if values else setup.model.site_of
        self.in_table = as_slice(self.places[self.columns])
        self.unvalued: dict[int, list[tuple[OutcomeSums, int, Floats]]] = defaultdict(list)
        if values is not None:
            self.unscreened_value = self._value_periods(course.per_entrant, values.by_period)

    def add_unscreened(self, arm: Arm) -> None:
        """Fill in an arm that has no programme."""
        self._add_clinical(arm, self.course.per_entrant)
        arm.never_positive[:, self.columns] = arm.clinical[:, self.columns]
        if arm.outcomes is not None:
            value = self._by_round(self.unscreened_value, 2)
            arm.outcomes.clinical[:, self.columns] = value
            arm.outcomes.never_positive[:, self.columns] = value

    def add_screened(self, arm: Arm, flows: ArmFlows) -> None:
        """Fill in an arm from the part's `flows`, but for what is left to `finish`."""
        columns, stages = self.columns, self.part.stages
        self._add_clinical(arm, flows.clinical)
        arm.detected[:, columns, stages] = self._add_groups(flows.detected).transpose(1, 2, 3, 0)
        arm.by_stratum[:, :, columns, stages] += self._by_stratum(flows.detected)
        arm.never_positive[:, columns, self.part.exits] = (
            self._by_round(self._add_groups(flows.never_positive), 3)
            if self.never_positive
            else np.nan
        )
        arm.interval[:, columns] = self._by_round(flows.interval.sum(axis=-1), 2)
        in_work_up = self._add_groups(flows.in_work_up).sum(axis=-1)
        arm.in_work_up[:, columns] = in_work_up.transpose(1, 2, 0)
        if arm.counterfactuals is not None:
            self._add_counterfactuals(arm.counterfactuals, flows)
        if arm.outcomes is not None and self.values is not None:
            self._add_outcomes(arm.outcomes, flows, self.values)

    def _add_clinical(self, arm: Arm, clinical: Floats) -> None:
        columns, exits = self.columns, self.part.exits
        arm.clinical[:, columns, exits] = self._by_round(self._add_groups(clinical), 3)
        arm.by_stratum[:, :, columns, exits] = self._by_stratum(clinical)

    def _by_round(self, by_period: Floats, axis: int) -> Floats:
        """Add up the periods (F, ...) of each round, and put the rounds at `axis`."""
        periods, first = np.arange(len(by_period)), self.course.timeline.first[:, None]
        within = (first[:-1] <= periods) & (periods < first[1:])
        return np.moveaxis(np.tensordot(within.astype(float), by_period, 1), 0, axis)

    def _add_groups(self, by_time: Floats) -> Floats:
        """Turn (F or R, G, C, S) into (F or R, B, C, S)."""
        return np.asarray(split_batch(by_time, self.batch).sum(axis=2))

    def _by_stratum(self, by_time: Floats) -> Floats:
        """Turn (F or R, G, C, S) into (B, strata, C, S)."""
        total = split_batch(by_time.sum(axis=0), self.batch, 0)
        return np.asarray(np.einsum("dg,bgcs->bdcs", self.strata, total))

    def _add_counterfactuals(self, fates: Counterfactuals, flows: ArmFlows) -> None:
        columns, moments = self.columns, as_slice(flows.moment)
        prospects = expect_diagnosis(self.course.spans, self.course.timeline)
        sums = self._weigh(flows.detected, prospects[moments])
        fates.lead_time[:, columns] = sums[..., -1].sum(axis=3).transpose(1, 2, 0)
        sums[..., -1] = 0.0
        # Where every cancer surfaces in time, what is left over is only rounding error.
        model = self.setup.natural or self.setup.model
        may_never = model.indolent[columns, None] | self.setup.cohort.mortality.any()
        left_over = self._add_groups(flows.detected) - sums.sum(axis=-1)
        sums[..., -1] = np.maximum(left_over, 0.0) * may_never
        exits, stages = np.arange(model.shape[2])[self.part.exits], model.shape[2]
        by_round = np.add.reduceat(sums.sum(axis=3), [0, len(exits), 2 * len(exits)], axis=-1)
        fates.by_round[:, columns] = by_round.transpose(1, 2, 0, 3)
        by_stage = np.zeros((*sums.shape[1:4], 2 * stages + 1))
        by_stage[..., [*exits, *exits + stages, -1]] = sums.sum(axis=0)
        fates.by_stage[:, columns, self.part.stages] = by_stage

    def _add_outcomes(self, sums: OutcomeSums, flows: ArmFlows, values: Values) -> None:
        columns = self.columns
        # The cancers that screening takes away are detectable ones, whatever the average outlook.
        averted = self.course.per_entrant - flows.clinical
        lost = self._value_periods(averted, values.of_detected[..., : sums.clinical.shape[-1]])
        sums.clinical[:, columns] = self._by_round(self.unscreened_value - lost, 2)
        sums.never_positive[:, columns] = np.nan
        if self.never_positive:
            negative = self._value_periods(averted + flows.never_positive, values.by_period)
            sums.never_positive[:, columns] = self._by_round(negative - lost, 2)

        at_detection = values.at_detection[as_slice(flows.moment)][
            :, :, self.in_table, self.part.stages
        ]
        sums.at_detection[:, columns] = self._value(flows.detected, at_detection).transpose(
            1, 2, 0, 3
        )
        for round_, moment in enumerate(flows.moment.tolist()):
            self.unvalued[moment].append((sums, round_, flows.detected[round_, None]))

    def finish(self) -> Iterator[None]:
        """Value what lay ahead of the cancers that the arms found, in one pass back in time.

        It yields after each detection time, so that all the parts read that time's values while
        they are in the processor's cache.
        """
        if self.values is None:
            return
        for moment, forgone, shifted in value_ahead(self.course, self.values, self.places):
            for sums, round_, found in self.unvalued.pop(moment, ()):
                sums.forgone[:, self.columns, round_] = self._value(found, forgone[None])[0]
                sums.shifted[:, self.columns, round_] = self._value(found, shifted[None])[0]
            yield

    def _value_periods(self, diagnoses: Floats, table: Floats) -> Floats:
        """Sum `diagnoses` (F, G, C, D) with their values in `table`, to (F, B, C, O)."""
        return self._value(diagnoses, table[: len(diagnoses), :, self.in_table, self.part.exits])

    def _value(self, counts: Floats, table: Floats) -> Floats:
        """As `_weigh`, but also summed over the stages, to (N, B, C, O)."""
        return np.asarray(np.einsum("nbcso->nbco", self._weigh(counts, table)))

    def _weigh(self, counts: Floats, table: Floats) -> Floats:
        """Sum `counts` (N, G, C, S) times their values in `table` (N, G, C, S, O) over each setup's
        groups, to (N, B, C, S, O). The table may have only the groups of one, to serve for all."""
        counts = split_batch(counts, self.batch)
        table = split_batch(table, table.shape[1] // counts.shape[2])
        if counts.shape[2] <= _FEW_GROUPS and table.shape[1] == self.batch:
            return np.asarray(np.einsum("nbgcs,nbgcso->nbcso", counts, table))
        # Setups that share a table are the rows of one product.
        rows = split_batch(counts, table.shape[1]).transpose(0, 1, 4, 5, 2, 3)
        sums = (rows @ table.transpose(0, 1, 3, 4, 2, 5)).transpose(0, 1, 4, 2, 3, 5)
        return np.asarray(sums.reshape(*counts.shape[:2], *sums.shape[3:]))
