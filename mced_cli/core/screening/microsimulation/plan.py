"""Tables from which people are drawn, built once for a setup.

Here C counts the model's columns, so each subtype of a site is drawn as a site of its own.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mced_cli.core.arrays import Bools, Floats, Ints
from mced_cli.core.history.course import WEIGHTS, sample_onset, tabulate_rates
from mced_cli.core.history.model import DiseaseModel
from mced_cli.core.screening.arm_results import Values
from mced_cli.core.screening.estimates import ratio, subtract
from mced_cli.core.screening.setup import EntryCohort, Setup, enrol
from mced_cli.core.screening.timeline import Timeline, tabulate_life

_GUIDES_PER_CELL = 4

_ONSET_CELLS_PER_YEAR = 12


@dataclass(frozen=True, eq=False)
class Sampler:
    """Draws from many discrete distributions at once, by inversion with a guide table.

    Row i of the distributions occupies [i, i + 1) of one increasing `cumulative` array.
    `guide` holds the first possible cell of each of `resolution` equal parts of a row.
    """

    cumulative: Floats
    guide: NDArray[np.int32]
    resolution: int

    @classmethod
    def of(cls, weights: Floats) -> "Sampler":
        """Prepare rows of `weights` (rows, cells). A row of zeros must never be drawn from."""
        rows, cells = weights.shape
        cumulative = weights.cumsum(axis=1)
        cumulative /= np.maximum(cumulative[:, -1:], np.finfo(float).tiny)
        cumulative[:, -1] = 1.0
        cumulative = (cumulative + np.arange(rows)[:, None]).ravel()
        resolution = 1 << (_GUIDES_PER_CELL * cells // 2).bit_length()
        guide = cumulative.searchsorted(np.arange(rows * resolution) / resolution, side="right")
        return cls(cumulative, guide.astype(np.int32), resolution)

    def invert(self, rows: Ints, uniform: Floats) -> Ints:
        """Return the flat index, row x cells + cell, at which each `uniform` falls in its row."""
        position = uniform * (1 - 1e-10)  # so that rounding cannot reach the next row
        position += rows
        cell = self.guide.take((position * self.resolution).astype(np.intp)).astype(np.intp)
        beyond = np.flatnonzero(position >= self.cumulative.take(cell))
        cell[beyond] += 1  # which is nearly always enough, and far quicker than a search
        beyond = beyond.compress(position.take(beyond) >= self.cumulative.take(cell.take(beyond)))
        cell[beyond] = self.cumulative.searchsorted(position.take(beyond), side="right")
        return cell


@dataclass(frozen=True, eq=False)
class Onsets:
    """Who has a cancer by the end of follow-up, and since when.

    `risk` (G, C) is the chance of each site. Given one, `sampler` has a row for each group and
    site, whose cells are the S stages at entry and then months of onset. A cell opens at `start`
    and has a `width` and first `stage`; a cancer present at entry starts at 0 with no width.
    """

    risk: Floats
    sampler: Sampler
    start: Floats
    width: Floats
    stage: Ints


@dataclass(frozen=True, eq=False)
class StageExits:
    """By [stage, (stratum x site) x age group]: the `mean_stay` in a stage and the chance that it
    `ends_in_diagnosis`. `group_of` gives the age group of a year of age, and `ends` its end."""

    mean_stay: Floats
    ends_in_diagnosis: Floats
    group_of: Ints
    ends: Floats


@dataclass(frozen=True, eq=False)
class Lives:
    """By [group x period]: the period's `start`, the log of the share alive then, and the
    reciprocal of its hazard. `sampler` draws the period of death."""

    sampler: Sampler
    start: Floats
    log_alive: Floats
    mean_life: Floats


@dataclass(frozen=True, eq=False)
class SimulationPlan:
    """`first_site` (G, C + 1) divides all entrants by group and first site with a cancer, or none.
    `offered` (R, G) marks the tests that a group is offered, if alive. `cancer_free` (W, R + 1)
    divides those with no cancer by the round of their first offer, which is one of `waits` (W,),
    and by the first round that they miss through age or death. The people of a row are all of one
    risk group, and attend as does the stratum in `waiting_strata` (W,)."""

    setup: Setup
    timeline: Timeline
    values: Values | None
    onsets: Onsets
    rates: StageExits
    lives: Lives | None
    first_site: Floats
    cancer_free: Floats
    offered: Bools
    waits: Ints
    waiting_strata: Ints

    @property
    def risk_groups(self) -> int:
        """The number of risk groups K, which is 1 in a cohort that has none."""
        return int(self.setup.cohort.risk_group[-1]) + 1

    @property
    def waiting_groups(self) -> Bools:
        """Whether each risk group has each row of `cancer_free`, (K, W)."""
        groups = self.setup.cohort.risk_groups
        index = groups.index[self.waiting_strata] if groups else 0 * self.waits
        return np.asarray(index == np.arange(self.risk_groups)[:, None])


def plan_simulation(
    setup: Setup, timeline: Timeline, values: Values | None = None
) -> SimulationPlan:
    """Tabulate a setup for `simulate_chunk`."""
    cohort = setup.cohort
    model = cohort.adapt(setup.model)
    onsets = _tabulate_onsets(model, cohort, timeline.schedule.end)
    if model.first_cancer_only:
        first = np.column_stack([onsets.risk, np.maximum(1 - onsets.risk.sum(axis=1), 0.0)])
    else:
        ones = np.ones(len(cohort.age))
        spared = np.column_stack([ones, 1 - onsets.risk]).cumprod(axis=1)
        first = spared * np.column_stack([onsets.risk, ones])
    first *= (cohort.share / first.sum(axis=1))[:, None]

    hazard, alive = tabulate_life(cohort, timeline)
    offered = timeline.schedule.offer(cohort.age)
    waits = offered.argmax(axis=0)
    _, example, row = np.unique(
        waits + 1j * cohort.risk_group, return_index=True, return_inverse=True
    )
    cancer_free = _divide_cancer_free(offered, alive[timeline.first[:-1]], first[:, -1], row)
    return SimulationPlan(
        setup=setup,
        timeline=timeline,
        values=values,
        onsets=onsets,
        rates=_tabulate_stays(model),
        lives=_tabulate_lives(timeline, hazard, alive) if cohort.mortality.any() else None,
        first_site=first,
        cancer_free=cancer_free,
        offered=offered,
        waits=waits[example],
        waiting_strata=cohort.stratum[example],
    )


def _divide_cancer_free(offered: Bools, alive: Floats, shares: Floats, row: Ints) -> Floats:
    """Return a plan's `cancer_free`, given the share of each group `alive` (R, G) at each round,
    the `shares` (G,) of all entrants who stay free of cancer, and each group's `row` (G,)."""
    by_wait = (row == np.arange(row.max() + 1)[:, None]) * shares
    offers_remain = np.logical_or.accumulate(offered[::-1])[::-1]
    reaching = np.column_stack([by_wait.sum(axis=1), by_wait @ (alive * offers_remain).T])
    # A cell of 1e-16 would use up a random number, and so change everyone drawn after it.
    return np.maximum(subtract(reaching, np.pad(reaching[:, 1:], ((0, 0), (0, 1)))), 0.0)


def _tabulate_onsets(model: DiseaseModel, cohort: EntryCohort, end: float) -> Onsets:
    entry, stages = enrol(model, cohort), model.shape[2]
    months = int(np.ceil(end * _ONSET_CELLS_PER_YEAR - 1e-9))
    starts = np.arange(months) / _ONSET_CELLS_PER_YEAR
    widths = np.diff(starts, append=end)
    ages = np.round(cohort.age[:, None] + starts, 10)
    spans, span = np.unique(ages + 1j * np.round(widths, 12), return_inverse=True)
    density, _ = sample_onset(model, spans.real, spans.imag)
    started = density @ WEIGHTS * spans.imag[:, None, None]
    later = started[span.reshape(ages.shape), cohort.adapted_history[cohort.stratum][:, None]]
    weights = np.concatenate(
        [entry.preclinical, later.transpose(0, 2, 1) * entry.scale[..., None]], axis=2
    )
    return Onsets(
        risk=np.minimum(weights.sum(axis=2), 1.0),
        sampler=Sampler.of(weights.reshape(-1, stages + months)),
        start=np.append(np.zeros(stages), starts),
        width=np.append(np.zeros(stages), widths),
        stage=np.append(np.arange(stages), np.zeros(months, dtype=np.intp)),
    )


def _tabulate_stays(model: DiseaseModel) -> StageExits:
    breaks, progression, diagnosis = tabulate_rates(model)
    leaving = progression + diagnosis
    # A stage with no way out ends in a diagnosis that never comes.
    stays = ratio(np.ones(1), leaving, np.inf), ratio(diagnosis, leaving, 1.0)
    by_stage = [table.transpose(3, 1, 2, 0).reshape(model.shape[2], -1) for table in stays]
    group_of = breaks.searchsorted(np.arange(breaks.max(initial=0) + 1), side="right")
    return StageExits(by_stage[0], by_stage[1], group_of, np.append(breaks, np.inf))


def _tabulate_lives(timeline: Timeline, hazard: Floats, alive: Floats) -> Lives:
    with np.errstate(divide="ignore"):
        log_alive, mean_life = np.log(alive.T).ravel(), (1 / hazard.T).ravel()
    dying = -np.diff(alive.T, axis=1, append=0.0)
    return Lives(Sampler.of(dying), np.tile(timeline.edges[:-1], len(dying)), log_alive, mean_life)
