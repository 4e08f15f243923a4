"""Sort sites and strata into batches, calibrate them, and put the fits back in order."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.core.history.calibration.assumptions import Assumption, DwellTimes, SojournTimes
from mced_cli.core.history.calibration.chains import stack_times
from mced_cli.core.history.calibration.design import Design, Structure, lay_out
from mced_cli.core.history.calibration.likelihood import Batch
from mced_cli.core.history.calibration.solver import Search, optimise
from mced_cli.core.history.calibration.start import estimate_start
from mced_cli.core.history.incidence import Fit, Incidence, poisson_deviance
from mced_cli.core.history.model import Chain, NaturalHistory
from mced_cli.core.history.onset import NoOnset

ABSENT_SHARE = 1e-6
"""The share of cases that stands in for a stage with none, so that every rate stays finite."""

Place = tuple[int, int]


@dataclass(frozen=True, eq=False)
class _Task:
    """One site in one stratum, at `place`, with cases to fit."""

    place: Place
    incidence: Incidence
    assumption: Assumption
    structure: Structure


def calibrate(
    incidences: Sequence[Sequence[Incidence]],
    assumptions: Sequence[Assumption],
    onset: Literal["piecewise", "hypoexponential"] = "piecewise",
    phases: Sequence[int | None] | None = None,
    first_cancer_only: bool = False,
) -> list[list[Fit]]:
    """Fit a natural history to each of `incidences[stratum][site]`, and return them in that order.

    `assumptions` and `phases` are by site. `phases` applies to hypoexponential onset, and None
    chooses the number from the data. A site without cases in a stratum has no onset there.
    """
    fits: dict[Place, Fit] = {}
    tasks = []
    for stratum, row in enumerate(incidences):
        for site, (incidence, assumption) in enumerate(zip(row, assumptions, strict=True)):
            if not incidence.cases.any():
                fits[stratum, site] = _fit_no_cases(incidence, assumption)
                continue
            edges, stages = tuple(incidence.edges.tolist()), incidence.cases.shape[1]
            structure = Structure(edges, stages, isinstance(assumption, DwellTimes), None)
            tasks.append(_Task((stratum, site), incidence, assumption, structure))
    for group in _group_by_grid(tasks, first_cancer_only):
        fits |= _fit_together(group, first_cancer_only)
    return [[fits[i, j] for j in range(len(row))] for i, row in enumerate(incidences)]


def _fit_no_cases(incidence: Incidence, assumption: Assumption) -> Fit:
    """Return no risk, with a chain that nobody enters: even odds of diagnosis in each stage."""
    if isinstance(assumption, SojournTimes):
        chain = Chain.from_sojourn_times(assumption.omst, assumption.lmst, 0.5)
    else:
        rates = 1 / np.array(assumption.mean_years, dtype=float)
        chain = Chain(rates[:-1], rates[None])
    return Fit(NaturalHistory(NoOnset(), chain), np.zeros(incidence.cases.shape), 0.0, True, 0)


def _group_by_grid(tasks: Sequence[_Task], first_cancer_only: bool) -> list[list[_Task]]:
    """Gather the tasks that can share a grid without changing each other's results."""
    in_stratum = defaultdict(set)
    for task in tasks:
        in_stratum[task.place[0]].add(task.structure)
    groups = defaultdict(list)
    for task in tasks:
        structures = in_stratum[task.place[0]] if first_cancer_only else {task.structure}
        groups[frozenset(structures)].append(task)
    return list(groups.values())


def _fit_together(tasks: Sequence[_Task], first_cancer_only: bool) -> dict[Place, Fit]:
    """Calibrate tasks on one grid, in a batch for each structure."""
    members, contests = defaultdict(list), defaultdict(list)
    for number, task in enumerate(tasks):
        members[task.structure].append(task)
        contests[task.structure].append(task.place[0] if first_cancer_only else number)
    searches = []
    for structure, batched in members.items():
        batch = _gather_batch(lay_out(structure, frozenset(members)), batched)
        onset, log_odds = estimate_start(batch)
        start = np.hstack([onset, log_odds.reshape(len(onset), -1)])
        searches.append(Search.begin(batch, np.array(contests[structure]), start))
    optimise(searches)

    fits = {}
    for batched, search in zip(members.values(), searches, strict=True):
        histories = search.batch.design.build_histories(search.batch.times, search.parameters)
        deviance = poisson_deviance(_stack_cases(batched), search.expected)
        for i, task in enumerate(batched):
            report = float(deviance[i]), bool(search.converged[i]), int(search.iterations[i])
            fits[task.place] = Fit(histories[i], search.expected[i], *report)
    return fits


def _gather_batch(design: Design, tasks: Sequence[_Task]) -> Batch:
    cases = _stack_cases(tasks)
    absent = ~cases.any(axis=1, keepdims=True)
    cases = np.where(absent, ABSENT_SHARE * cases.sum(axis=2, keepdims=True), cases)
    person_years = np.array([task.incidence.person_years for task in tasks], dtype=float)
    return Batch(design, stack_times([task.assumption for task in tasks]), person_years, cases)


def _stack_cases(tasks: Sequence[_Task]) -> Floats:
    return np.array([task.incidence.cases for task in tasks], dtype=float)
