"""Penalised Poisson likelihood by Fisher scoring (Gauss-Newton), many histories at a time.

Every history takes its own step, shortened until it lowers its own penalised deviance. Competing
sites step together, each holding the others as they are, until none can improve: each site then
has its best fit given the rest, and a site that fits badly cannot bend the others to help it.

A fit has converged when a full step would lower its penalised deviance by under `TOLERANCE`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mced_cli.core.arrays import Bools, Floats, Ints
from mced_cli.core.history.calibration.likelihood import (
    Batch,
    Candidate,
    Flow,
    Rivals,
    differentiate_cases,
    expect_cases,
    prepare_candidate,
    run_from_birth,
)
from mced_cli.core.history.incidence import poisson_deviance

TOLERANCE = 1e-3
MAX_ITERATIONS = 200

_LONGEST_STEP = 2.0  # in any one parameter, all of which are logarithms
_SHORTENINGS = 12
_RIDGE = 1e-6


@dataclass(eq=False)
class Search:
    """A batch on its way to the optimum. Rows with the same `contest` (B,) compete for onset."""

    batch: Batch
    contest: Ints
    parameters: Floats
    expected: Floats
    converged: Bools
    iterations: Ints

    @classmethod
    def begin(cls, batch: Batch, contest: Ints, start: Floats) -> "Search":
        """Set out from the parameters `start` (B, P)."""
        start = np.clip(start, batch.design.lower, batch.design.upper)
        counts = np.zeros(len(start), dtype=np.intp)
        return cls(batch, contest, start, np.zeros_like(batch.cases), counts > 0, counts)


def optimise(searches: Sequence[Search]) -> None:
    """Advance `searches`, which share a grid, until no history moves."""
    live = np.ones(max(search.contest.max() for search in searches) + 1, dtype=bool)
    for iteration in range(MAX_ITERATIONS + 1):
        active = [(s, np.flatnonzero(live[s.contest])) for s in searches if live[s.contest].any()]
        if not active:
            break
        batches = [search.batch.select(rows) for search, rows in active]
        candidates = [
            prepare_candidate(batch, search.parameters[rows])
            for batch, (search, rows) in zip(batches, active, strict=True)
        ]
        states = _compete(candidates, [search.contest[rows] for search, rows in active])
        live[:] = False
        for (search, rows), batch, candidate, (flow, rivals) in zip(
            active, batches, candidates, states, strict=True
        ):
            expected = expect_cases(batch, candidate, flow, rivals)
            jacobian = differentiate_cases(batch, candidate, flow, rivals)
            step, gain = _propose_step(batch, candidate.parameters, expected, jacobian)
            search.expected[rows], search.converged[rows] = expected, gain < TOLERANCE
            moving = np.flatnonzero(gain >= TOLERANCE)
            if iteration == MAX_ITERATIONS or not len(moving):
                continue
            here = candidate.parameters
            loss = _measure_loss(batch, here, expected)
            found, moved = _search_line(
                batch.select(moving),
                rivals.select(moving),
                here[moving],
                step[moving],
                loss[moving],
                gain[moving],
            )
            search.parameters[rows[moving]] = found
            search.iterations[rows[moving]] += moved
            live[search.contest[rows[moving[moved]]]] = True


def _compete(
    candidates: Sequence[Candidate], contests: Sequence[Ints]
) -> list[tuple[Flow, Rivals]]:
    """Run every history from birth against the others in its contest."""
    cumulative = _sum_others([c.hazards.cumulative for c in candidates], contests)
    at_ends = _sum_others([c.hazards.at_ends for c in candidates], contests)
    flows = list(map(run_from_birth, candidates, cumulative))
    prevalence = _sum_others([flow.prevalence.sum(axis=-1) for flow in flows], contests)
    return list(zip(flows, map(Rivals, cumulative, at_ends, prevalence), strict=True))


def _sum_others(values: Sequence[Floats], contests: Sequence[Ints]) -> list[Floats]:
    """Return, for each column of each of `values` (..., B), the sum of its contest's others."""
    contest = np.concatenate(contests)
    rivalry = (contest[:, None] == contest) - np.eye(len(contest))
    sums = np.concatenate(values, axis=-1) @ rivalry
    return np.split(sums, np.cumsum([len(each) for each in contests[:-1]], dtype=int), axis=-1)


def _measure_loss(batch: Batch, parameters: Floats, expected: Floats) -> Floats:
    """Return the penalised deviance, (B,)."""
    roughness = np.einsum("bp,bp->b", parameters @ batch.design.penalty, parameters)
    loss: Floats = poisson_deviance(batch.cases, expected) + roughness
    return loss


def _propose_step(
    batch: Batch, parameters: Floats, expected: Floats, jacobian: Floats
) -> tuple[Floats, Floats]:
    """Return the scoring step (B, P) and the fall in penalised deviance that it promises (B,)."""
    design, count = batch.design, len(parameters)
    score = ((batch.cases - expected).reshape(count, 1, -1) @ jacobian)[:, 0]
    score -= parameters @ design.penalty
    information = (jacobian * expected.reshape(count, -1, 1)).transpose(0, 2, 1) @ jacobian
    information += design.penalty + _RIDGE * np.eye(len(design.penalty))
    size = len(design.onset.penalty)
    curvature = design.onset.estimate_curvature(parameters[:, :size], score[:, :size])
    if curvature is not None:
        information[:, :size, :size] += curvature
    held = np.where(score < 0, parameters <= design.lower, parameters >= design.upper)
    if held.any():
        score[held] = 0.0
        information *= ~(held[:, None] | held[..., None]) | np.eye(held.shape[1], dtype=bool)
    step = np.linalg.solve(information, score[..., None])[..., 0]
    return step, np.einsum("bp,bp->b", step, score)


def _search_line(
    batch: Batch, rivals: Rivals, start: Floats, step: Floats, loss: Floats, gain: Floats
) -> tuple[Floats, Bools]:
    """Return parameters (B, P) along `step` that lower `loss`, and where any were found (B,)."""
    design, found = batch.design, start.copy()
    length = np.minimum(1.0, _LONGEST_STEP / np.abs(step).max(axis=-1))
    moved = np.zeros(len(start), dtype=bool)
    for _ in range(_SHORTENINGS):
        rows = np.flatnonzero(~moved)
        if not len(rows):
            break
        some, others = batch.select(rows), rivals.select(rows)
        trial = np.clip(start[rows] + length[rows, None] * step[rows], design.lower, design.upper)
        candidate = prepare_candidate(some, trial)
        flow = run_from_birth(candidate, others.cumulative)
        fall = loss[rows] - _measure_loss(some, trial, expect_cases(some, candidate, flow, others))
        ratio = fall / (2 * length[rows] * gain[rows])
        good = ratio > 0.15
        found[rows[good]], moved[rows[good]] = trial[good], True
        length[rows] *= np.clip(0.5 / (1 - np.minimum(ratio, 0.5)), 0.1, 0.6)
    return found, moved
