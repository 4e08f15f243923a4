"""Expected registry counts for a batch of histories, and their derivatives.

A registry rate is a hazard among those not yet diagnosed: the rate of diagnosis in a stage, times
the stage's preclinical prevalence, over the chance of having no diagnosis. Under
`first_cancer_only` a site's competitors enter twice: their cumulative hazard thins its onsets,
and their preclinical cases stay in the denominator.

Shapes: B histories, A age groups, S stages, P parameters, N segments with M nodes each.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mced_cli.core.arrays import Floats, Ints
from mced_cli.core.history.fitting import chains
from mced_cli.core.history.fitting.chains import (
    AgeGrid,
    ChainRates,
    Passage,
    build_passage,
    carry_prevalence,
    differentiate_rates,
)
from mced_cli.core.history.fitting.onsets import (
    Hazards,
    HypoexponentialForm,
    OnsetForm,
    PhaseGroups,
    PiecewiseForm,
    cut_geometrically,
    place_knots,
)
from mced_cli.core.history.model import Chain, NaturalHistory

Edges = tuple[float, ...]

_TINY = 1e-100


class Structure(NamedTuple):
    """The age groups and the form of model. `phases` is None for piecewise onset."""

    edges: Edges
    stages: int
    assumed: type  # of `chains.Assumption`
    phases: PhaseGroups | None

    @property
    def free_stages(self) -> int:
        """The number of stages whose odds of diagnosis are fitted. The counts have one more."""
        return 0 if self.assumed is chains.SubtypeTimes else self.stages - 1


@dataclass(frozen=True, eq=False)
class FitLayout:
    """A structure laid out on a grid of N segments.

    The P parameters are those of onset, then the log odds of diagnosis by band and stage. `bands`
    (G + 1,) are the bands' edges, `band` (N,) is each segment's band, and `readout` (A,) is the
    segment that ends at each age group's midpoint. `penalty` is (P, P), `lower` and `upper` (P,).
    """

    structure: Structure
    grid: AgeGrid
    onset: OnsetForm
    bands: Floats
    band: Ints
    readout: Ints
    penalty: Floats
    lower: Floats
    upper: Floats

    def split(self, parameters: Floats) -> tuple[Floats, Floats]:
        """Divide `parameters` (B, P) into onset's (B, K) and the log odds (B, G, S - 1)."""
        size = len(self.onset.penalty)
        shape = len(parameters), len(self.bands) - 1, self.structure.free_stages
        return parameters[:, :size], parameters[:, size:].reshape(shape)

    def compute_rates(self, times: Floats, parameters: Floats) -> chains.ChainRates:
        """Return the chains' rates, given the assumed `times` (B, S) and `parameters` (B, P)."""
        _, log_odds = self.split(parameters)
        if self.structure.assumed is chains.SubtypeTimes:
            return chains.rates_from_subtype_times(times)
        if self.structure.assumed is chains.DwellTimes:
            return chains.rates_from_dwell_times(times, log_odds)
        return chains.rates_from_sojourn_times(times, log_odds)

    def build_histories(self, times: Floats, parameters: Floats) -> list[NaturalHistory]:
        """Return the B natural histories that `times` and `parameters` describe."""
        rates = self.compute_rates(times, parameters)
        progression, diagnosis = rates.progression.T.copy(), rates.diagnosis.T.copy()
        rows = {chain: row for row, chain in enumerate(rates.chain.tolist())}
        breaks, onsets = self.bands[1:-1], self.onset.build(self.split(parameters)[0])
        built = {chain: Chain(progression[i], diagnosis[i], breaks) for chain, i in rows.items()}
        return list(map(NaturalHistory, onsets, map(built.__getitem__, rates.chain.tolist())))


@lru_cache(maxsize=64)
def lay_out(structure: Structure, companions: frozenset[Structure]) -> FitLayout:
    """Return the layout of `structure`, on a grid that also serves the sites it competes with."""
    everyone = companions | {structure}
    cuts = np.concatenate([_list_cuts(each) for each in everyone])
    oldest = max(find_centres(np.array(each.edges))[-1] for each in everyone)
    grid = AgeGrid.through(cuts[cuts <= oldest])
    edges, bands = np.array(structure.edges), _place_bands(structure)
    onset: OnsetForm = (
        HypoexponentialForm(structure.phases, grid)
        if structure.phases
        else PiecewiseForm(place_knots(edges), grid)
    )

    changes = chains.penalise_changes(find_centres(bands), structure.free_stages)
    size = len(onset.penalty)
    penalty = np.zeros((size + len(changes),) * 2)
    penalty[:size, :size], penalty[size:, size:] = onset.penalty, changes
    lower, upper = np.repeat([onset.bounds, chains.ODDS_BOUNDS], [size, len(changes)], axis=0).T
    band = np.searchsorted(bands[1:-1], grid.ends)
    readout = np.searchsorted(grid.ends, find_centres(edges))
    return FitLayout(structure, grid, onset, bands, band, readout, penalty, lower, upper)


def find_centres(edges: Floats) -> Floats:
    """Return the midpoints between neighbouring `edges`."""
    return (edges[:-1] + edges[1:]) / 2


def _place_bands(structure: Structure) -> Floats:
    edges = np.array(structure.edges)
    return chains.join_bands(edges) if structure.assumed is chains.DwellTimes else edges[[0, -1]]


def _list_cuts(structure: Structure) -> Floats:
    """Return the ages at which a rate bends or jumps, or a hazard is read."""
    edges = np.array(structure.edges)
    midpoints = find_centres(edges)
    for_onset = (
        cut_geometrically(midpoints, structure.phases) if structure.phases else place_knots(edges)
    )
    return np.concatenate([midpoints, _place_bands(structure)[1:-1], for_onset])


@dataclass(frozen=True, eq=False)
class Batch:
    """Histories of one layout: `times` (B, S), `person_years` (B, A) and `cases` (B, A, S).

    With `SubtypeTimes`, cases observed and expected are those of the last stage alone, (B, A, 1).
    """

    layout: FitLayout
    times: Floats
    person_years: Floats
    cases: Floats

    def select(self, rows: Ints) -> "Batch":
        """Return the batch of these `rows` alone."""
        return Batch(self.layout, self.times[rows], self.person_years[rows], self.cases[rows])


@dataclass(frozen=True, eq=False)
class CompetingSites:
    """The other sites' total cumulative hazard, and their total preclinical prevalence.

    `cumulative` (N, M, B) is at the nodes; `at_ends` and `prevalence` (N, B) are at segments' ends.
    """

    cumulative: Floats
    at_ends: Floats
    prevalence: Floats

    def select(self, rows: Ints) -> "CompetingSites":
        """Return the competitors of these `rows` alone."""
        return CompetingSites(
            self.cumulative[..., rows], self.at_ends[:, rows], self.prevalence[:, rows]
        )


@dataclass(frozen=True, eq=False)
class Candidate:
    """`parameters` (B, P), with all that follows from them whatever the competitors do."""

    parameters: Floats
    hazards: Hazards
    rates: ChainRates
    passage: Passage


@dataclass(frozen=True, eq=False)
class Flow:
    """The `density` (N, M, B) of onset, and the `prevalence` (N, S, B) that it leads to."""

    density: Floats
    prevalence: Floats


def prepare_candidate(batch: Batch, parameters: Floats) -> Candidate:
    """Work out the hazards, the rates and the passage through each segment."""
    layout = batch.layout
    hazards = layout.onset.evaluate(layout.split(parameters)[0])
    rates = layout.compute_rates(batch.times, parameters)
    passage = build_passage(layout.grid, layout.band, hazards.log_hazard, rates)
    return Candidate(parameters, hazards, rates, passage)


def run_from_birth(candidate: Candidate, competing_hazard: Floats) -> Flow:
    """Return onset and prevalence, given the competitors' cumulative hazard (N, M, B)."""
    hazards = candidate.hazards
    density = np.exp(hazards.log_hazard - hazards.cumulative - competing_hazard)
    return Flow(density, np.maximum(carry_prevalence(candidate.passage, density), _TINY))


def compete(
    candidates: Sequence[Candidate], competing_groups: Sequence[Ints]
) -> list[tuple[Flow, CompetingSites]]:
    """Run every history from birth against the rest of its competing group (B,), in any batch."""
    competing_group = np.concatenate(competing_groups)
    members = 1.0 * (competing_group[:, None] == np.unique(competing_group))
    alone = len(members) == members.shape[1]
    splits = np.cumsum([len(each) for each in competing_groups])[:-1]

    def sum_competitors(values: list[Floats]) -> list[Floats]:
        own = np.concatenate(values, axis=-1)
        others = np.zeros(own.shape) if alone else own @ members @ members.T - own
        return np.split(others, splits, axis=-1)

    cumulative = sum_competitors([candidate.hazards.cumulative for candidate in candidates])
    at_ends = sum_competitors([candidate.hazards.at_ends for candidate in candidates])
    flows = list(map(run_from_birth, candidates, cumulative))
    prevalence = sum_competitors([flow.prevalence.sum(axis=1) for flow in flows])
    return list(zip(flows, map(CompetingSites, cumulative, at_ends, prevalence), strict=True))


def expect_cases(
    batch: Batch, candidate: Candidate, flow: Flow, competitors: CompetingSites
) -> Floats:
    """Return the expected cases, (B, A, S)."""
    layout = batch.layout
    _, undiagnosed = count_at_risk(layout, candidate, flow, competitors)
    counted = batch.cases.shape[-1]
    diagnosis = candidate.rates.diagnosis[-counted:, layout.band[layout.readout]].T
    prevalence = flow.prevalence[layout.readout, -counted:].transpose(2, 0, 1)
    expected: Floats = diagnosis * prevalence * (batch.person_years / undiagnosed.T)[..., None]
    return expected


def differentiate_cases(
    batch: Batch, candidate: Candidate, flow: Flow, competitors: CompetingSites
) -> Floats:
    """Return the derivatives of log expected cases in each site's own parameters, (B, A S, P)."""
    layout, rates = batch.layout, candidate.rates
    readout, slots = layout.readout, layout.structure.free_stages
    entries = np.einsum("smnb,nmb->nmsb", candidate.passage.entry, flow.density, order="C")
    onset = layout.split(candidate.parameters)[0]
    gains, at_ends = layout.onset.differentiate(onset, candidate.hazards, entries)
    changes, size = _differentiate_prevalence(layout, candidate, flow, gains), onset.shape[1]

    healthy, undiagnosed = count_at_risk(layout, candidate, flow, competitors)
    at_risk = changes.sum(axis=2)
    at_risk[:, :size] -= healthy[:, None] * at_ends[readout]
    at_risk /= undiagnosed[:, None]
    changes = changes[:, :, -slots - 1 :]
    changes *= 1 / flow.prevalence[readout, None, -slots - 1 :]
    changes -= at_risk[:, :, None]

    group, stage = np.ogrid[: len(readout), :slots]
    band = layout.band[readout][:, None]
    direct = rates.diagnosis_change / rates.diagnosis[:slots]
    changes[group, size + band * slots + stage, stage] += direct[stage, band]
    return changes.transpose(3, 0, 2, 1).reshape(len(onset), -1, changes.shape[1])


def _differentiate_prevalence(
    layout: FitLayout, candidate: Candidate, flow: Flow, by_onset: Floats
) -> Floats:
    """Return the derivatives of prevalence at the midpoints, (A, P, S, B).

    `by_onset` (N, K, S, B) is what each parameter of onset adds in each segment.
    """
    passage, size = candidate.passage, by_onset.shape[1]
    by_odds = differentiate_rates(passage, candidate.rates, flow.density, flow.prevalence)
    changes = np.zeros((len(layout.readout), len(layout.penalty), *flow.prevalence.shape[1:]))
    groups = {segment: group for group, segment in enumerate(layout.readout.tolist())}
    before, slots = changes[0, :0], by_odds.shape[1]
    # The odds of a band have no effect before it, so the parameters at work grow with age.
    for n, last in enumerate((size + (layout.band + 1) * slots).tolist()):
        now = changes[groups[n], :last] if n in groups else np.zeros_like(changes[0, :last])
        np.einsum("stb,ptb->psb", passage.transition[:, :, n], before, out=now[: len(before)])
        now[:size] += by_onset[n]
        now[last - slots :] += by_odds[n]
        before = now
    return changes


def count_at_risk(
    layout: FitLayout, candidate: Candidate, flow: Flow, competitors: CompetingSites
) -> tuple[Floats, Floats]:
    """Return the chances of no onset and of no diagnosis at the midpoints, each (A, B)."""
    readout = layout.readout
    healthy = np.exp(-(candidate.hazards.at_ends + competitors.at_ends)[readout])
    waiting = flow.prevalence[readout].sum(axis=1)
    return healthy, healthy + waiting + competitors.prevalence[readout]
