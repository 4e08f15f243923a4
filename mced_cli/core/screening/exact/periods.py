"""What the chain does in each period of age, and over the spans of periods between screens.

A large model is solved in parts.
A subtype passes through some of the stages and surfaces in one, so most cells of an array by column
and stage are empty. Columns that use the same stages form a part, whose arrays have only those.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mced_cli.core.arrays import Floats, Ints, as_slice
from mced_cli.core.history.course import NODES, WEIGHTS, Steps, sample_onset, solve_steps
from mced_cli.core.history.model import DiseaseModel
from mced_cli.core.screening.setup import OLDEST_AGE, EntryCohort
from mced_cli.core.screening.timeline import Timeline

_LONGEST_SPAN = 12  # periods, which bounds the values that are handled at once


@dataclass(frozen=True, eq=False)
class Part:
    """C of a model's `columns`, whose cancers pass through S of its `stages` and are diagnosed in
    D of those, the `exits`. `chains` are the K columns whose rates are needed: all C, or one if
    they are alike."""

    columns: Ints
    stages: slice
    exits: slice
    chains: Ints

    @classmethod
    def whole(cls, columns: int, stages: int) -> "Part":
        """Return the part that is all of a model."""
        return cls(np.arange(columns), slice(0, stages), slice(0, stages), np.arange(columns))

    @property
    def own_exits(self) -> slice:
        """The `exits`, counted among the part's own stages."""
        return slice(self.exits.start - self.stages.start, self.exits.stop - self.stages.start)


def divide(steps: Steps, onset_stages: Ints) -> list[Part]:
    """Gather the columns that use the same stages."""
    moving, surfacing = steps.progression.max(axis=0) > 0, steps.diagnosis.max(axis=(0, 1)) > 0
    alike: dict[tuple[int, ...], list[int]] = {}
    for column, first in enumerate(onset_stages.tolist()):
        last = first + moving[column, first:].tolist().index(False)
        exits = (surfacing[column, first : last + 1].nonzero()[0] + first).tolist()
        key = first, last, min(exits, default=last), max(exits, default=last), bool(exits)
        alike.setdefault(key, []).append(column)

    parts = []
    for (first, last, low, high, _), columns in alike.items():
        rates = steps.progression[:, columns], steps.diagnosis[:, :, columns]
        one_chain = all((each == each[..., :1, :]).all() for each in rates)
        chains = np.array(columns[:1] if one_chain else columns)
        parts.append(Part(np.array(columns), slice(first, last + 1), slice(low, high + 1), chains))
    return parts


def carry_rows(rows: Floats, matrices: Floats) -> Floats:
    """Multiply `rows` (X, G, C, S) by each of `matrices` (N, G, K, S, D), to (X, N, G, C, D).

    Small products are slow, so those that share a matrix are taken as one.
    """
    if matrices.shape[2] == matrices.shape[4] == 1:
        carried = matrices[:, :, 0, :, 0].swapaxes(0, 1) @ rows.swapaxes(2, 3)
        return np.asarray(carried.swapaxes(1, 2)[..., None])
    if matrices.shape[2] == 1:
        return np.asarray(rows[:, None] @ matrices[:, :, 0])
    carried = np.empty((len(rows), *matrices.shape[:3], matrices.shape[-1]))
    np.matmul(rows.transpose(1, 2, 0, 3), matrices, out=carried.transpose(1, 2, 3, 0, 4))
    return carried


def split_batch(array: Floats, batch: int, axis: int = 1) -> Floats:
    """Split the `axis` G of a batch in two: its B setups, and the groups of each."""
    return array.reshape(*array.shape[:axis], batch, -1, *array.shape[axis + 1 :])


@dataclass(frozen=True, eq=False)
class AgeSteps:
    """The V kinds of period, which differ in length, rates or mortality; `index` (T, G) finds a
    group's.

    From each stage at the start, `stay` (V, K, S, S) gives the stages at the end if nobody died,
    and `flow` (V, K, S, D) the diagnoses in life, by stage. `wait` (V, K, S) is the time to those
    diagnoses, times their chance. `survive` (V,) is the chance of living through the period.
    """

    index: Ints
    stay: Floats
    flow: Floats
    wait: Floats
    survive: Floats


class AgePeriods:
    """The U distinct periods of age and stratum that a cohort passes through, under the `hazard`
    of death (T, G). `cumulative_hazard` (U, columns) is that of onset, at the end of each."""

    def __init__(
        self, model: DiseaseModel, cohort: EntryCohort, timeline: Timeline, hazard: Floats
    ) -> None:
        periods, strata = len(hazard), len(cohort.history)
        ages = np.round(cohort.age + timeline.edges[:periods, None], 10)
        ages = np.minimum(ages, OLDEST_AGE) if cohort.mortal else ages  # none are left to differ
        steps, step = np.unique(ages + 1j * timeline.lengths[:periods, None], return_inverse=True)
        keys = step.reshape(ages.shape) * strata + cohort.stratum
        keys, first, index = np.unique(keys, return_index=True, return_inverse=True)
        self.index, self.onset_stages = index.reshape(ages.shape), model.onset_stages
        step, stratum = keys // strata, cohort.adapted_history[keys % strata]
        death, length = hazard.ravel()[first], steps.imag[step]
        # Nobody outlasts the endless last period.
        survive = np.where(length > 0, np.exp(-death * length), 0.0)

        self.steps = solve_steps(model, steps.real, steps.imag)
        density, cumulative_hazard = sample_onset(model, steps.real, steps.imag)
        self.cumulative_hazard = cumulative_hazard[step, stratum]
        self.inflow = self.steps.admit(density)[step, stratum]
        in_life = np.exp(-np.outer(death * length, NODES)) * WEIGHTS * length[:, None]
        self.onsets = np.einsum("ucn,un->uc", density[step, stratum], in_life)

        # Apart from onset, most periods are like others: the quarters of a year, for one.
        kinds = self.steps.kind[step] * model.shape[0] + stratum + 1j * death
        _, first, self.kind = np.unique(kinds, return_index=True, return_inverse=True)
        self.at = self.steps.kind[step[first], None], stratum[first, None]
        self.death, self.length, self.survive = death[first], length[first], survive[first]

    def solve(self, part: Part) -> tuple[AgeSteps, Floats, Floats]:
        """Return a part's steps; and for onsets during each period, a newborn's chances of ending
        it preclinical (U, C, S) and of being diagnosed in it (U, C, D)."""
        steps, stages, exits, kind = self.steps, part.stages, part.own_exits, self.kind
        at = *self.at, part.chains
        stay = steps.stay[..., stages, stages][at]
        progression = steps.progression[..., stages][at[1:]][:, :, None]
        diagnosis = steps.diagnosis[..., stages][at][:, :, None]
        death, length, survive = (
            each[:, None, None, None] for each in (self.death, self.length, self.survive)
        )
        leaving = progression + diagnosis + death
        leaving[leaving == 0] = np.inf  # nothing flows from such a stage, so its time is not needed

        stage_at_start, remaining = np.eye(stay.shape[-1]), stay * survive
        occupancy = _balance(stage_at_start - remaining, progression, leaving)
        timed = _balance(occupancy - remaining * length, progression, leaving)
        flow = (occupancy * diagnosis)[..., exits]
        wait = np.einsum("vcsd,vcsd->vcs", timed, diagnosis)

        columns = as_slice(part.columns)
        inflow = self.inflow[:, columns, None, stages]
        entering = stage_at_start[self.onset_stages[columns] - stages.start, None]
        net = self.onsets[:, columns, None, None] * entering - inflow * survive[kind]
        diagnosed = _balance(net, progression[kind], leaving[kind])[..., exits]
        diagnosed *= diagnosis[kind, ..., exits]
        cells = AgeSteps(kind[self.index], stay, flow, wait, self.survive)
        return cells, inflow[:, :, 0], diagnosed[:, :, 0]


def _balance(net: Floats, progression: Floats, leaving: Floats) -> Floats:
    """Return the time spent in each stage (..., S), given the `net` loss from it otherwise.

    All that enters a stage and does not remain has left at the rate `leaving`, so no integral is
    needed. Applied to its own result, less the time of those remaining, it gives the first moment.
    """
    time, arriving = np.empty(net.shape), np.zeros(net.shape[:-1])
    for stage in range(net.shape[-1]):
        time[..., stage] = np.maximum(net[..., stage] + arriving, 0.0) / leaving[..., stage]
        arriving = time[..., stage] * progression[..., stage]
    return time


@dataclass(eq=False)
class Spans:
    """P runs of periods, each crossed in one step. They are cut at least at the periods `cuts`, and
    `edges` are the first period of each and then the number of periods.

    From each stage at the start of a span, `stay` (P, G, K, S, S) gives the stages at its end if
    nobody died. `flow` (T, G, K, S, D) and `wait` (T, G, K, S) are those of each of its periods,
    for someone who is alive as that period opens, which has the chance `lived` (T, G).
    `survive` (P, G) is the chance of living through the span.

    These all follow from the two small fields, which are all that `shared` has to compare.
    """

    cells: AgeSteps
    cuts: Ints

    def __post_init__(self) -> None:
        cells, index = self.cells, self.cells.index
        wanted = sorted({0, *self.cuts.tolist(), len(index)})
        runs = map(range, wanted, wanted[1:], [_LONGEST_SPAN] * len(wanted))
        self.edges = [*(start for run in runs for start in run), len(index)]
        starts, lengths = np.array(self.edges[:-1]), np.diff(self.edges)

        self.flow, self.wait, self.lived = (
            cells.flow[index],
            cells.wait[index],
            np.ones(index.shape),
        )
        self.stay, self.survive = cells.stay[index[starts]], cells.survive[index[starts]]
        for offset in range(1, lengths.max()):  # the second period of every span, and so on
            spans = (lengths > offset).nonzero()[0]
            periods, reached = starts[spans] + offset, self.stay[spans]
            self.flow[periods] = reached @ self.flow[periods]
            self.wait[periods] = np.einsum("pgcsd,pgcd->pgcs", reached, self.wait[periods])
            self.lived[periods] = self.survive[spans]
            self.stay[spans] = reached @ cells.stay[index[periods]]
            self.survive[spans] *= cells.survive[index[periods]]

    @cached_property
    def place(self) -> dict[int, int]:
        """The number of the span that opens at each of the `edges`."""
        return {period: span for span, period in enumerate(self.edges)}
