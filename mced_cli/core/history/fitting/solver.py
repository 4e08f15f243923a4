"""Penalised Poisson likelihood by Fisher scoring (Gauss-Newton), many histories at a time.

Every history takes its own step, shortened until it lowers its own penalised deviance. Competing
sites step together, each holding the others as they are, until none can improve. Each site then has
its best fit given the rest, and a site that fits badly cannot bend the others to help it.

A fit has converged when a full step would lower its penalised deviance by less than `TOLERANCE`,
which leaves every estimate within about 0.03 standard errors of the optimum. One that gives nearly
everyone an onset has not: the counts cannot be reached with the times assumed.

A subtype's log incidence is nearly linear in a piecewise onset's parameters, so that last small
step is safe to take unchecked. It leaves almost no trace of where the search stopped, and so makes
the fit a smooth function of the times, as a posterior for them needs.

The search starts from the unobserved-incidence step (Chhatwal et al. 2025, technical supplement).
Onset leads diagnosis, so more cancers start at an age than are diagnosed at it while incidence is
rising. Work backward from the last stage, whose mean time to diagnosis is given. Its observed rate
gives its prevalence. What enters a stage is what leaves it plus the growth of its prevalence with
age; that inflow is the progression from the stage before, which gives that stage's prevalence, and
its observed rate then gives its rate of diagnosis. What enters the first stage is onset.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from mced_cli.core.arrays import Bools, Floats, Ints
from mced_cli.core.history.fitting.chains import Assumption, DwellTimes, SojournTimes, SubtypeTimes
from mced_cli.core.history.fitting.likelihood import (
    Batch,
    Candidate,
    CompetingSites,
    Edges,
    Flow,
    compete,
    count_at_risk,
    differentiate_cases,
    expect_cases,
    find_centres,
    prepare_candidate,
    run_from_birth,
)
from mced_cli.core.history.fitting.onsets import interpolate_knots, penalise_roughness, place_knots
from mced_cli.core.history.incidence import Incidence, poisson_deviance

TOLERANCE = 1e-3
MAX_ITERATIONS = 200

_FEWEST_HEALTHY = 1e-3  # the share without an onset, in the oldest group, of a meaningful fit
_LONGEST_STEP = 2.0  # in any one parameter, all of which are logarithms
_SHORTENINGS = 12
_ENOUGH = 0.15  # of the fall that the slope along a step promises; an exact step achieves half
_RIDGE = 1e-6

_BRIEFEST = 0.01
_SMOOTHING = 4.0  # times the fit's own penalty, since the step takes derivatives
_LEAD_BOUNDS = (-0.3, 1.0)  # on a stage's growth over its outflow, where dwell times are long


@dataclass(eq=False)
class Search:
    """A batch on its way to the optimum. Rows of one `competing_group` (B,) compete for onset.

    `expected` and `converged` belong to `parameters` once `optimise` has returned. `latest` holds
    the rows of the last trial and its candidate, which the next iteration can usually take over.
    """

    batch: Batch
    competing_group: Ints
    parameters: Floats
    expected: Floats
    converged: Bools
    iterations: Ints
    latest: tuple[Ints, Candidate] | None = None

    @classmethod
    def begin(cls, batch: Batch, competing_group: Ints, start: Floats) -> "Search":
        """Set out from the parameters `start` (B, P)."""
        start = np.clip(start, batch.layout.lower, batch.layout.upper)
        counts = np.zeros(len(start), dtype=np.intp)
        return cls(batch, competing_group, start, np.zeros_like(batch.cases), counts > 0, counts)

    def recall_candidate(self, rows: Ints) -> Candidate:
        """Return the candidate of these `rows` as they stand."""
        parameters = self.parameters[rows]
        if self.latest is not None:
            tried, candidate = self.latest
            if np.array_equal(tried, rows) and np.array_equal(candidate.parameters, parameters):
                return candidate
        return prepare_candidate(self.batch.select(rows), parameters)


@dataclass(frozen=True, eq=False)
class _Proposal:
    """A scoring `step` (B, P), the `loss` before it and the `gain` that it promises (B,)."""

    step: Floats
    loss: Floats
    gain: Floats


def optimise(searches: Sequence[Search]) -> None:
    """Advance `searches`, which share a grid, until no history moves."""
    live = np.ones(max(search.competing_group.max() for search in searches) + 1, dtype=bool)
    for iteration in range(MAX_ITERATIONS + 1):
        active = [
            (s, np.flatnonzero(live[s.competing_group]))
            for s in searches
            if live[s.competing_group].any()
        ]
        if not active:
            return
        candidates = [search.recall_candidate(rows) for search, rows in active]
        states = compete(candidates, [search.competing_group[rows] for search, rows in active])
        live[:] = False
        for (search, rows), candidate, (flow, competitors) in zip(
            active, candidates, states, strict=True
        ):
            proposal = _assess(search, rows, candidate, flow, competitors)
            if iteration < MAX_ITERATIONS:
                moved = _search_line(search, rows, competitors, proposal)
                live[search.competing_group[rows[moved]]] = True


def _assess(
    search: Search, rows: Ints, candidate: Candidate, flow: Flow, competitors: CompetingSites
) -> _Proposal:
    """Record how `rows` stand, and propose their next step."""
    batch = search.batch.select(rows)
    expected = expect_cases(batch, candidate, flow, competitors)
    jacobian = differentiate_cases(batch, candidate, flow, competitors)
    step, gain = _solve_step(batch, candidate.parameters, expected, jacobian)
    healthy, _ = count_at_risk(batch.layout, candidate, flow, competitors)
    search.expected[rows] = expected
    search.converged[rows] = (gain < TOLERANCE) & (healthy[-1] > _FEWEST_HEALTHY)
    if not (batch.layout.structure.free_stages or batch.layout.structure.phases):
        last = np.where(gain[:, None] < TOLERANCE, step, 0.0)
        search.parameters[rows] += last
        search.expected[rows] *= np.exp(jacobian @ last[..., None])
    return _Proposal(step, _measure_loss(batch, candidate.parameters, expected), gain)


def _measure_loss(batch: Batch, parameters: Floats, expected: Floats) -> Floats:
    """Return the penalised deviance, (B,)."""
    roughness = np.einsum("bp,bp->b", parameters @ batch.layout.penalty, parameters)
    loss: Floats = poisson_deviance(batch.cases, expected) + roughness
    return loss


def _solve_step(
    batch: Batch, parameters: Floats, expected: Floats, jacobian: Floats
) -> tuple[Floats, Floats]:
    """Return the scoring step (B, P) and the fall in penalised deviance that it promises (B,)."""
    layout, count = batch.layout, len(parameters)
    score = ((batch.cases - expected).reshape(count, 1, -1) @ jacobian)[:, 0]
    score -= parameters @ layout.penalty
    information = (jacobian * expected.reshape(count, -1, 1)).transpose(0, 2, 1) @ jacobian
    information += layout.penalty

    size = len(layout.onset.penalty)
    curvature = layout.onset.estimate_curvature(parameters[:, :size], score[:, :size])
    if curvature is not None:
        information[:, :size, :size] += curvature
    held = np.where(score < 0, parameters <= layout.lower, parameters >= layout.upper)
    if held.any():
        score[held] = 0.0
        information *= ~(held[:, None] | held[..., None])
    diagonal = np.einsum("bpp->bp", information)
    diagonal += _RIDGE + 1e-12 * diagonal
    step = np.asarray(np.linalg.solve(information, score[..., None])[..., 0], dtype=np.float64)
    return step, np.abs(np.einsum("bp,bp->b", step, score))


def _search_line(
    search: Search, rows: Ints, competitors: CompetingSites, proposal: _Proposal
) -> Bools:
    """Move `rows` as far along their steps as lowers their loss, and return which moved (B,)."""
    layout, start = search.batch.layout, search.parameters[rows]
    wanted = proposal.gain >= TOLERANCE
    steps = np.where(wanted[:, None], proposal.step, 0.0)
    length = _LONGEST_STEP / np.abs(steps).max(axis=-1, initial=_LONGEST_STEP)
    moved = np.zeros(len(rows), dtype=bool)
    # Rows that stay put join the first trial, so that the next iteration can use all of it.
    tried = np.arange(len(rows))
    for _ in range(_SHORTENINGS):
        if not (wanted & ~moved).any():
            break
        batch, others = search.batch.select(rows[tried]), competitors.select(tried)
        trial = np.clip((start + length[:, None] * steps)[tried], layout.lower, layout.upper)
        candidate = prepare_candidate(batch, trial)
        search.latest = rows[tried], candidate
        flow = run_from_birth(candidate, others.cumulative)
        loss = _measure_loss(batch, trial, expect_cases(batch, candidate, flow, others))
        slope = 2 * length * np.maximum(proposal.gain, TOLERANCE)
        achieved = (proposal.loss[tried] - loss) / slope[tried]
        good = wanted[tried] & (achieved > _ENOUGH)
        search.parameters[rows[tried[good]]], moved[tried[good]] = trial[good], True
        # Aim at the lowest point of the parabola through what was seen.
        length[tried] *= np.maximum(0.5 / (1 - np.fmin(achieved, _ENOUGH)), 0.1)
        tried = np.flatnonzero(wanted & ~moved)
    search.iterations[rows] += moved
    return moved


def estimate_start(batch: Batch) -> tuple[Floats, Floats]:
    """Return the log hazard of onset at the knots (B, K), and the log odds (B, G, S - 1)."""
    structure = batch.layout.structure
    knots, basis, penalty, gradient = _prepare_smoother(structure.edges)
    observed = _smooth_rates(batch, basis, penalty)
    times = _convert_to_dwell_times(batch) if structure.assumed is SojournTimes else batch.times

    log_odds = np.empty_like(observed[:, :-1])
    onward = observed[:, -1]
    for stage in range(structure.stages - 1, -1, -1):
        prevalence = onward * times[:, stage, None]
        outflow = onward
        if stage < structure.free_stages:
            log_odds[:, stage] = np.log(observed[:, stage] / onward)
            outflow = onward + observed[:, stage]
        growth = prevalence * (np.log(outflow) @ gradient)
        onward = outflow * (1 + np.clip(growth / outflow, *_LEAD_BOUNDS))

    if structure.assumed is SubtypeTimes:
        return np.log(onward), log_odds
    if structure.assumed is DwellTimes:
        weights = interpolate_knots(knots, find_centres(batch.layout.bands))
        return np.log(onward), weights @ log_odds.transpose(0, 2, 1)
    weights = batch.cases.sum(axis=-1) @ basis
    pooled = (log_odds[:, 0] * weights).sum(axis=-1) / weights.sum(axis=-1)
    return np.log(onward), pooled[:, None, None]


@lru_cache(maxsize=64)
def _prepare_smoother(edges: Edges) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the knots, and the matrices that interpolate, penalise and differentiate on them."""
    knots = place_knots(np.array(edges))
    basis = interpolate_knots(knots, find_centres(np.array(edges)))
    gradient = np.array([np.gradient(unit, knots) for unit in np.eye(len(knots))])
    return knots, basis, _SMOOTHING * penalise_roughness(knots), gradient


def _smooth_rates(batch: Batch, basis: Floats, penalty: Floats) -> Floats:
    """Return each stage's observed rate at the knots, (B, S, K), by weighted least squares."""
    cases = batch.cases.transpose(0, 2, 1)
    years = batch.person_years[:, None]
    # Up to one case, spread over the ages, lets empty cells have a logarithm.
    spare = np.minimum(cases.sum(axis=-1, keepdims=True), 1.0) / years.sum(axis=-1, keepdims=True)
    rates = cases / np.where(years > 0, years, 1.0) + spare
    weights = rates * years
    weights /= np.minimum(weights.sum(axis=-1, keepdims=True), 1.0)
    weighted = basis.T * weights[..., None, :]
    fitted = np.linalg.solve(weighted @ basis + penalty, weighted @ np.log(rates)[..., None])
    smooth = np.exp(fitted[..., 0])
    smooth *= cases.sum(axis=-1, keepdims=True) / (smooth * (years @ basis)).sum(-1, keepdims=True)
    result: Floats = smooth
    return result


def collapse_stages(incidence: Incidence, assumption: Assumption) -> tuple[Incidence, SojournTimes]:
    """Return counts in two stages, and sojourn times with about the same lag behind onset."""
    if isinstance(assumption, SojournTimes):
        return incidence, assumption
    if isinstance(assumption, SubtypeTimes):
        omst = sum(assumption.mean_years)
        halves = incidence.cases.repeat(2, axis=1) / 2
        return replace(incidence, cases=halves), SojournTimes(omst, omst / 2)
    totals = incidence.cases.sum(axis=0)
    # A stage takes its dwell time multiplied by the share of all cases that go beyond it.
    reaching = np.cumsum(totals[::-1])[::-1] / totals.sum()
    omst = max(float(np.append(reaching[1:], reaching[-1]) @ assumption.mean_years), _BRIEFEST)
    half = len(totals) // 2
    cases = np.add.reduceat(incidence.cases, [0, half], axis=1)
    return replace(incidence, cases=cases), SojournTimes(omst, omst / 2)


def _convert_to_dwell_times(batch: Batch) -> Floats:
    """Return the dwell times (B, 2) that give the sojourn times at the observed advanced share."""
    omst, lmst = batch.times.T
    share = batch.cases[..., 1].sum(axis=-1) / batch.cases.sum(axis=(1, 2))
    return np.stack([omst / share - lmst, lmst], axis=-1)
