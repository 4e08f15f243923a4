"""Divide a cohort into chunks, simulate each, and sum its histories into the arms' results."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mced_cli.core.arrays import Floats, Ints, as_slice
from mced_cli.core.screening.arm_results import (
    Arm,
    ArmResults,
    Counterfactuals,
    OutcomeSums,
    Tests,
    Values,
    combine,
)
from mced_cli.core.screening.microsimulation.histories import (
    Cancers,
    People,
    Screens,
    draw_histories,
    screen_cancer_free,
    screen_people,
)
from mced_cli.core.screening.microsimulation.plan import SimulationPlan
from mced_cli.core.screening.setup import Programme

# Independent subsamples. A standard error from 500 is itself within about 3%, and from 50, 10%.
_MOST_SUBSAMPLES, FEWEST_SUBSAMPLES = 500, 50
_SUBSAMPLE_SUMS = 12_000_000  # in all subsamples together, which bounds the memory
_CHUNK_PEOPLE = 250_000  # enough to hide NumPy's overhead, and few enough to stay in cache


@dataclass(frozen=True, eq=False)
class Chunk:
    """`sizes` entrants for each of `subsamples`, drawn from the stream that `index` names."""

    index: int
    subsamples: Ints
    sizes: Ints


@dataclass(frozen=True, eq=False)
class ChunkHistories:
    """The individual histories behind a chunk's sums."""

    people: People
    cancers: Cancers
    control: Screens | None
    screened: Screens | None

    def select(self, who: slice) -> "ChunkHistories":
        """Return the histories of a run of the people, numbered from 0, for listing them."""
        people, cancers = self.people, self.cancers
        owner = cancers.owners(np.arange(len(cancers.site)))
        theirs = (who.start <= owner) & (owner < who.stop)
        which = np.flatnonzero(theirs)

        def narrow(screens: Screens | None) -> Screens | None:
            if screens is None:
                return None
            found = theirs[screens.detected]
            return replace(
                screens,
                attending=screens.attending[:, who],
                tested=screens.tested[:, who],
                flagged=screens.flagged[which],
                first_signal=screens.first_signal[who],
                first_positive=screens.first_positive[who],
                detected=which.searchsorted(screens.detected[found]),
                time=screens.time[found],
                stage=screens.stage[found],
            )

        kept = {name: v[..., which] for name, v in vars(cancers).items() if name != "owner"}
        return ChunkHistories(
            People(people.sizes, people.subsample[who], people.group[who], people.death[who]),
            Cancers(owner[which] - who.start, **kept),
            narrow(self.control),
            narrow(self.screened),
        )


def count_subsamples(plan: SimulationPlan, size: int) -> int:
    """Return the number of subsamples for `size` entrants: fewer if each has very many sums."""
    model, kinds = plan.setup.model, plan.values.at_detection.shape[-1] if plan.values else 0
    of_one_round = 3 * model.shape[2] + 5 + 5 * kinds  # about so many sums, in one arm and site
    sums = 2 * model.sites * len(plan.timeline.screens) * plan.risk_groups * of_one_round
    return min(size, _MOST_SUBSAMPLES, max(FEWEST_SUBSAMPLES, _SUBSAMPLE_SUMS // sums))


def cut_chunks(size: int, subsamples: int) -> list[Chunk]:
    """Divide `size` entrants into chunks, in a way that depends on no number of workers."""
    pieces = subsamples * math.ceil(size / (subsamples * _CHUNK_PEOPLE))
    sizes = size // pieces + (np.arange(pieces) < size % pieces)
    step = min(subsamples, max(1, _CHUNK_PEOPLE // int(sizes[0])))
    subsample = np.arange(pieces) % subsamples
    return [
        Chunk(index, subsample[start : start + step], sizes[start : start + step])
        for index, start in enumerate(range(0, pieces, step))
    ]


def simulate_chunk(
    plan: SimulationPlan, sizes: Ints, rng: np.random.Generator, everyone: bool = False
) -> tuple[ArmResults, ChunkHistories]:
    """Simulate subsamples of `sizes` entrants. Both arms share each history, and the random numbers
    behind their tests. The trace leaves out people without a cancer, unless `everyone` is set.

    The results have a row for each risk group of each subsample, (B x K, ...).
    """
    people, cancers, cancer_free = draw_histories(plan, sizes, everyone, rng)
    tally, state = Tally(plan, people, cancers), rng.bit_generator.state

    def run(programme: Programme | None) -> tuple[Arm, Screens | None]:
        if programme is None:
            return tally.sum_unscreened(), None
        rng.bit_generator.state = state
        screens = screen_people(plan, programme, people, cancers, rng)
        tests = combine(
            np.add, screens.tests, screen_cancer_free(plan, programme, cancer_free, rng)
        )
        return tally.sum_screened(screens, tests), screens

    (control, control_screens), (screened, screens) = map(
        run, (plan.setup.control, plan.setup.screened)
    )
    entrants = people.sizes + (cancer_free.sum(axis=2) @ plan.waiting_groups.T).ravel()
    results = ArmResults(entrants.astype(float), control, screened)
    return results, ChunkHistories(people, cancers, control_screens, screens)


def gather_chunks(parts: Iterable[tuple[Ints, ArmResults]], subsamples: int) -> ArmResults:
    """Add up results, each with the distinct subsamples that its rows belong to. A subsample has a
    row for each risk group."""
    total: ArmResults | None = None
    for drawn, part in parts:
        groups = len(part.people) // len(drawn)
        rows = as_slice(np.add.outer(drawn * groups, np.arange(groups)).ravel())
        size = subsamples * groups
        total = total or combine(lambda sums, size=size: np.zeros((size, *sums.shape[1:])), part)

        def add(sums: Floats, more: Floats, rows: slice | Ints = rows) -> Floats:
            sums[rows] += more
            return sums

        total = combine(add, total, part)
    if total is None:
        raise ValueError("There are no chunks to gather.")
    return total


class Tally:
    """The diagnoses of one chunk without screening, from which each arm's are worked out."""

    def __init__(self, plan: SimulationPlan, people: People, cancers: Cancers) -> None:
        self.plan, self.cancers = plan, cancers
        self.sites, self.stages = plan.setup.model.sites, plan.setup.model.shape[2]
        model = plan.setup.model
        self.places = plan.values.locate(model) if plan.values else model.site_of
        self.subsamples, self.rounds = len(people.sizes), len(plan.timeline.screens)
        self.end = plan.timeline.edges[plan.timeline.followed]
        self.group, self.death = cancers.of_owner(people.group), cancers.of_owner(people.death)
        self.row = cancers.of_owner(people.subsample) * self.sites + cancers.site

        # The cancers diagnosed in life and within follow-up, and the round of each.
        self.natural = np.flatnonzero(cancers.surfaces < np.minimum(self.death, self.end))
        self.time = cancers.surfaces.take(self.natural)
        passed = plan.timeline.screens[1:, None] <= self.time
        self.round = passed.sum(axis=0, dtype=np.uint8).astype(np.intp)
        self.cell, self.stratum_cell = self._locate(
            self.natural, cancers.stage.take(self.natural), self.round
        )
        self.counts = self._count_cells(self.cell)
        self.strata = self._count_strata(self.stratum_cell)

    def sum_unscreened(self) -> Arm:
        """Return the arm without screening."""
        by_round, outcomes = self._zeros(self.rounds), None
        if values := self.plan.values:
            value = self._value_natural(values.by_period, np.arange(len(self.natural)))
            outcomes = OutcomeSums(
                value, value, *(self._zeros(self.rounds, n) for n in values.kinds_summed[2:])
            )
        by_stage = self._zeros(self.stages, 2 * self.stages + 1)
        return Arm(
            clinical=self.counts,
            detected=np.zeros(self.counts.shape),
            by_stratum=self.strata,
            never_positive=self.counts,
            interval=by_round,
            in_work_up=by_round,
            tests=Tests(*np.zeros((5, self.subsamples, self.rounds))),
            counterfactuals=Counterfactuals(self._zeros(self.rounds, 3), by_stage, by_round),
            outcomes=outcomes,
        )

    def sum_screened(self, screens: Screens, tests: Tests) -> Arm:
        """Return an arm, given its screens and the tests of all its people."""
        was_detected = np.zeros(len(self.row), dtype=bool)
        was_detected[screens.detected] = True
        averted = was_detected.take(self.natural)
        owner = self.cancers.owners(self.natural)
        never_positive = np.flatnonzero(screens.first_signal.take(owner) > self.round)
        interval = np.flatnonzero(
            screens.attending.ravel().take(self.round * screens.attending.shape[1] + owner)
            & (screens.flagged.take(self.natural) == self.rounds)
            & (self.time < self.plan.timeline.window_ends.take(self.round))
        )
        in_work_up = np.flatnonzero((screens.flagged.take(self.natural) < self.rounds) & ~averted)
        found_in = screens.flagged.take(screens.detected)
        cell, stratum_cell = self._locate(screens.detected, screens.stage, found_in)
        lost = np.flatnonzero(averted)
        moved = self._count_strata(stratum_cell) - self._count_strata(self.stratum_cell[lost])
        outcomes = None
        if values := self.plan.values:
            excess = np.zeros(1)
            if values.detectable is not None:
                excess = self._value_natural(values.detectable, lost)[..., : values.kinds_summed[0]]
                excess -= self._value_natural(values.by_period, lost)
            outcomes = OutcomeSums(
                self._value_natural(values.by_period, np.flatnonzero(~averted)) - excess,
                self._value_natural(values.by_period, never_positive) - excess,
                *self._value_detected(values, screens, found_in),
            )
        return Arm(
            clinical=self.counts - self._count_cells(self.cell.take(lost)),
            detected=self._count_cells(cell),
            by_stratum=self.strata + moved,
            never_positive=self._count_cells(self.cell.take(never_positive)),
            interval=self._count_cells(self.cell.take(interval)).sum(axis=2),
            in_work_up=self._count_cells(self.cell.take(in_work_up)).sum(axis=2),
            tests=tests,
            counterfactuals=self._sum_counterfactuals(screens, found_in),
            outcomes=outcomes,
        )

    def _locate(self, which: Ints, stage: Ints, round_: Ints) -> tuple[Ints, Ints]:
        """Return flat cells in (B, C, S, R) and in (B, C, S, D)."""
        cohort, cell = self.plan.setup.cohort, self.row.take(which) * self.stages + stage
        stratum = cohort.stratum.take(self.group.take(which))
        return cell * self.rounds + round_, cell * len(cohort.history) + stratum

    def _zeros(self, *shape: int) -> Floats:
        return np.zeros((self.subsamples, self.sites, *shape))

    def _sum(self, cell: Ints, shape: tuple[int, ...], weights: Floats | None = None) -> Floats:
        shape = (self.subsamples, self.sites, *shape)
        return np.bincount(cell, weights, math.prod(shape)).astype(float, copy=False).reshape(shape)

    def _count_cells(self, cell: Ints) -> Floats:
        return self._sum(cell, (self.stages, self.rounds))

    def _count_strata(self, cell: Ints) -> Floats:
        strata = len(self.plan.setup.cohort.history)
        return self._sum(cell, (self.stages, strata)).transpose(0, 3, 1, 2)

    def _sum_counterfactuals(self, screens: Screens, found_in: Ints) -> Counterfactuals:
        which, columns = screens.detected, 2 * self.stages + 1
        surfaces, row = self.cancers.surfaces.take(which), self.row.take(which)
        in_life = surfaces < self.death.take(which)
        fate = np.where(in_life, surfaces >= self.end, 2)
        column = fate * self.stages + self.cancers.stage.take(which) * in_life
        by_round, by_stage = row * self.rounds + found_in, row * self.stages + screens.stage
        return Counterfactuals(
            self._sum(by_round * 3 + fate, (self.rounds, 3)),
            self._sum(by_stage * columns + column, (self.stages, columns)),
            self._sum(by_round, (self.rounds,), np.where(in_life, surfaces - screens.time, 0.0)),
        )

    def _value(self, table: Floats, period: Ints, which: Ints, stage: Ints, round_: Ints) -> Floats:
        place = self.places.take(self.cancers.column.take(which))
        indices, cell = (period, self.group.take(which), place, stage), np.zeros_like(which)
        axes = np.argsort(table.strides[:4])[::-1]  # as they lie in memory, so that none is copied
        for axis in axes:
            cell = cell * table.shape[axis] + indices[axis]
        rows = table.transpose(*axes, 4).reshape(-1, table.shape[4])
        return self._sum_values(rows.take(cell, axis=0), which, round_)

    def _sum_values(self, values: Floats, which: Ints, round_: Ints) -> Floats:
        kinds = values.shape[-1]
        cell = (self.row[which] * self.rounds + round_)[:, None] * kinds + np.arange(kinds)
        return self._sum(cell.ravel(), (self.rounds, kinds), values.ravel())

    def _period_of(self, which: Ints) -> Ints:
        return self.plan.timeline.edges.searchsorted(self.cancers.surfaces[which], side="right") - 1

    @cached_property
    def _periods(self) -> Ints:
        return self._period_of(self.natural)

    def _value_natural(self, table: Floats, chosen: Ints) -> Floats:
        which = self.natural[chosen]
        period, stage = self._periods.take(chosen), self.cancers.stage.take(which)
        return self._value(table, period, which, stage, self.round.take(chosen))

    def _value_detected(
        self, values: Values, screens: Screens, found_in: Ints
    ) -> tuple[Floats, Floats, Floats]:
        which, moment = screens.detected, self.plan.timeline.find_detections(screens.time)
        at_detection = self._value(values.at_detection, moment, which, screens.stage, found_in)
        in_life = self.cancers.surfaces[which] < self.death[which]
        later, period = which[in_life], self._period_of(which[in_life])
        forgone, shifted = (
            self._value(values.of_detected, period, later, stage, found_in[in_life])
            for stage in (self.cancers.stage[later], screens.stage[in_life])
        )
        if values.kept_stage is not None:
            cell = moment, self.group[which], self.cancers.column[which], screens.stage
            shifted = self._sum_values(values.kept_stage[cell], which, found_in)
        return at_detection, forgone, shifted
