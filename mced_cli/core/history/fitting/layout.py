"""What fits to the same age groups share, whatever their counts and assumed times."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mced_cli.core.arrays import Floats, Ints
from mced_cli.core.history.fitting import chains
from mced_cli.core.history.fitting.grid import AgeGrid
from mced_cli.core.history.fitting.onsets import OnsetForm, PiecewiseForm, place_knots
from mced_cli.core.history.fitting.phases import (
    HypoexponentialForm,
    PhaseGroups,
    cut_geometrically,
)
from mced_cli.core.history.model import Chain, NaturalHistory

Edges = tuple[float, ...]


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
