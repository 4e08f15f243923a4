"""From a case-control sample to a population: half counts (section 4.5) and row weights."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mced_cli.core.arrays import Bools, Floats
from mced_cli.core.tspp.method import Method, Population, divide
from mced_cli.core.tspp.proportions import row_size_moments

SPARSE_COUNT = 5
"""The rule of five: a positive readout with fewer false positives than this is sparse."""


@dataclass(frozen=True)
class WeightedSample:
    """A sample whose rows are weighted to a population.

    Rows are split into groups by stage under registry stage shares, and are one group otherwise.

    counts: [row, stage, readout, replicate], half counts included.
    sizes, inverse_sizes: [row, group, replicate]; the latter is E(1/n | n > 0).
    shares: [disease, replicate]. within: [disease, group, 1], each group's part of its disease.
    cases: the number of cases, if `shares` are estimated from them.
    complete: [replicate], whether every group with a share has cases.
    """

    incidence: float
    counts: Floats
    sizes: Floats
    inverse_sizes: Floats
    shares: Floats
    within: Floats
    weights: Floats
    cases: float | None
    complete: Bools

    @property
    def by_stage(self) -> bool:
        return len(self.sizes[0]) > 1


def choose_adjusted_rows(counts: Floats, method: Method) -> Bools:
    """Return which rows get half counts, [row, replicate]."""
    chosen = np.zeros((counts.shape[0], counts.shape[-1]), dtype=bool)
    if method.adjust == "auto":
        positives = counts[0, 0, 1:]
        # A test's only positive readout is its total, which keeps the plain counts.
        chosen[0] = (positives < SPARSE_COUNT).any(axis=0) & (len(positives) > 1)
    else:
        chosen[0] = method.adjust
    chosen[[j + 1 for j in method.adjusted_diseases]] = True
    return chosen


def add_half_counts(counts: Floats, rows: Bools) -> Floats:
    """Add 1/2 to each readout of `rows` [row, replicate], shared among stages by their size."""
    if not rows.any():
        return counts
    sizes = counts.sum(axis=2, keepdims=True)
    adjusted: Floats = counts + 0.5 * rows[:, None, None] * divide(
        sizes, sizes.sum(axis=1, keepdims=True)
    )
    return adjusted


def group_sizes(counts: Floats, population: Population) -> Floats:
    """Return the number of people by [row, group, replicate]."""
    sizes: Floats = counts.sum(axis=2)
    return sizes.sum(axis=1, keepdims=True) if population.stage_shares is None else sizes


def weigh_rows(incidence: float, shares: Floats, within: Floats) -> Floats:
    """Return each group's part of the population, [row, group, replicate]."""
    weights = np.zeros((len(shares) + 1, within.shape[1], shares.shape[-1]))
    weights[0, 0] = 1 - incidence
    weights[1:] = incidence * shares[:, None] * within
    return weights


def weigh_sample(counts: Floats, method: Method) -> WeightedSample:
    """Adjust and weight replicates that all have the same number of cases."""
    population = method.population
    observed = group_sizes(counts, population)
    cases = float(observed[1:, :, 0].sum())
    if population.case_shares is None:
        shares = observed[1:].sum(axis=1) / cases
    else:
        shares = np.repeat(population.case_shares[:, None], counts.shape[-1], axis=1)
    if population.stage_shares is None:
        within = np.ones((len(shares), 1, 1))
    else:
        within = population.stage_shares[:, :, None]
    weights = weigh_rows(population.incidence, shares, within)

    adjusted = add_half_counts(counts, choose_adjusted_rows(counts, method))
    sizes = group_sizes(adjusted, population)
    size_shares = shares[:, None] * within if method.registry_sizes else observed[1:] / cases
    inverse = divide(np.ones_like(sizes), sizes)
    inverse[1:] = row_size_moments(cases, size_shares)[1] * divide(observed[1:], sizes[1:])
    return WeightedSample(
        incidence=population.incidence,
        counts=adjusted,
        sizes=sizes,
        inverse_sizes=inverse,
        shares=shares,
        within=within,
        weights=weights,
        cases=cases if population.case_shares is None else None,
        complete=np.all((observed > 0) | (weights == 0), axis=(0, 1)),
    )
