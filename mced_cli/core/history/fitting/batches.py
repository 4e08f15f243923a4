"""Sort sites and strata into batches, fit them, and put the fits back in order."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import Literal, NamedTuple

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.core.history.fitting.chains import Assumption, SojournTimes, SubtypeTimes, stack_times
from mced_cli.core.history.fitting.likelihood import Batch, FitLayout, Structure, lay_out
from mced_cli.core.history.fitting.onsets import PhaseGroups, group_phases
from mced_cli.core.history.fitting.solver import Search, collapse_stages, estimate_start, optimise
from mced_cli.core.history.hypoexponential import fit_hypoexponential
from mced_cli.core.history.incidence import Incidence, IncidenceFit, poisson_deviance
from mced_cli.core.history.model import Chain, HypoexponentialOnset, NaturalHistory, NoOnset

ABSENT_SHARE = 1e-6
"""The share of cases that stands in for a stage with none, so that every rate stays finite."""

_BATCH_CELLS = 10_000  # of counts at a time: enough to spread the overhead, and a bound on memory

Place = tuple[int, int]


class _Task(NamedTuple):
    """One site in one stratum, with cases to fit. Hypoexponential onset brings its own start."""

    place: Place
    incidence: Incidence
    assumption: Assumption
    phases: PhaseGroups | None = None
    log_rates: Floats | None = None

    @property
    def structure(self) -> Structure:
        edges, stages = tuple(self.incidence.edges.tolist()), self.incidence.cases.shape[1]
        if isinstance(self.assumption, SubtypeTimes):
            stages = len(self.assumption.mean_years)
        return Structure(edges, stages, type(self.assumption), self.phases)


def fit_incidence(
    incidences: Sequence[Sequence[Incidence]],
    assumptions: Sequence[Assumption],
    onset: Literal["piecewise", "hypoexponential"] = "piecewise",
    phases: Sequence[int | None] | None = None,
    first_cancer_only: bool = False,
) -> list[list[IncidenceFit]]:
    """Fit a natural history to each of `incidences[stratum][site]`, and return them in that order.

    `assumptions` and `phases` are by site. `phases` applies to hypoexponential onset, and None
    chooses the number from the data. A site without cases in a stratum has no onset there.
    """
    by_stratum = [assumptions] * len(incidences)
    return fit_strata(incidences, by_stratum, onset, phases, first_cancer_only)


def fit_strata(
    incidences: Sequence[Sequence[Incidence]],
    assumptions: Sequence[Sequence[Assumption]],
    onset: Literal["piecewise", "hypoexponential"],
    phases: Sequence[int | None] | None,
    first_cancer_only: bool,
) -> list[list[IncidenceFit]]:
    """As `fit_incidence`, with `assumptions[stratum][site]`, as the rows of several models have."""
    if onset not in ("piecewise", "hypoexponential"):
        raise ValueError(f"onset must be piecewise or hypoexponential, not {onset!r}")
    fits: dict[Place, IncidenceFit] = {}
    tasks = []
    for stratum, (row, assumed) in enumerate(zip(incidences, assumptions, strict=True)):
        sites = zip(row, assumed, phases or [None] * len(row), strict=True)
        for site, (incidence, assumption, count) in enumerate(sites):
            place = stratum, site
            _check_arguments(assumption, incidence.cases.shape[1])
            if not np.count_nonzero(incidence.cases):
                fits[place] = _fit_no_cases(incidence, assumption)
            elif onset == "piecewise":
                tasks.append(_Task(place, incidence, assumption))
            elif isinstance(assumption, SojournTimes) and not first_cancer_only:
                fits[place] = _fit_two_stages(incidence, assumption, count)
            else:
                counts, times = collapse_stages(incidence, assumption)
                first = _fit_two_stages(counts, times, count).history.onset
                assert isinstance(first, HypoexponentialOnset)
                tasks.append(_Task(place, incidence, assumption, *group_phases(first)))
    for group in _gather_alike(_form_competing_groups(tasks, first_cancer_only)):
        fits |= _fit_together(group)
    return [[fits[i, j] for j in range(len(row))] for i, row in enumerate(incidences)]


def _check_arguments(assumption: Assumption, stages: int) -> None:
    """Refuse what only a caller's mistake can produce. Users' input is checked where it is read."""
    if isinstance(assumption, SojournTimes):
        valid = 0 < assumption.lmst < assumption.omst < np.inf
        counted = 2
    else:
        valid = all(0 < years < np.inf for years in assumption.mean_years)
        counted = 1 if isinstance(assumption, SubtypeTimes) else len(assumption.mean_years)
    if not valid:
        raise ValueError(f"times must be positive, and LMST below OMST: {assumption}")
    if stages != counted:
        raise ValueError(f"the counts must have {counted} stages to suit {assumption}")


def size_batch(incidences: Iterable[Incidence]) -> int:
    """Return how many groups of sites like these to fit at a time."""
    return max(_BATCH_CELLS // sum(each.cases.size for each in incidences), 1)


def _fit_two_stages(incidence: Incidence, times: SojournTimes, phases: int | None) -> IncidenceFit:
    return fit_hypoexponential(incidence, [(times.omst, times.lmst)], phases)[0]


def _fit_no_cases(incidence: Incidence, assumption: Assumption) -> IncidenceFit:
    """Return no risk, with a chain that nobody enters: even odds of diagnosis in each stage."""
    if isinstance(assumption, SojournTimes):
        chain = Chain.from_sojourn_times(assumption.omst, assumption.lmst, 0.5)
    elif isinstance(assumption, SubtypeTimes):
        chain = Chain.from_subtype_times(assumption.mean_years)
    else:
        rates = 1 / np.array(assumption.mean_years, dtype=float)
        chain = Chain(rates[:-1], rates[None])
    return IncidenceFit(
        NaturalHistory(NoOnset(), chain), np.zeros(incidence.cases.shape), 0.0, True, 0
    )


def _form_competing_groups(tasks: Sequence[_Task], first_cancer_only: bool) -> list[list[_Task]]:
    """Return the sets of tasks that must be fitted jointly."""
    if not first_cancer_only:
        return [[task] for task in tasks]
    return [list(stratum) for _, stratum in groupby(tasks, key=lambda task: task.place[0])]


def _gather_alike(competing_groups: Sequence[list[_Task]]) -> Iterator[list[list[_Task]]]:
    """Gather competing groups that need the same grid, so that company changes no result."""
    alike = defaultdict(list)
    for competing_group in competing_groups:
        alike[frozenset(task.structure for task in competing_group)].append(competing_group)
    for group in alike.values():
        size = size_batch(task.incidence for task in max(group, key=len))
        yield from (group[first : first + size] for first in range(0, len(group), size))


def _fit_together(competing_groups: Sequence[list[_Task]]) -> dict[Place, IncidenceFit]:
    """Fit competing groups on one grid, in a batch for each structure."""
    members, numbers = defaultdict(list), defaultdict(list)
    for number, competing_group in enumerate(competing_groups):
        for task in competing_group:
            structure = task.structure
            members[structure].append(task)
            numbers[structure].append(number)
    searches = [
        _begin_search(lay_out(structure, frozenset(members)), tasks, numbers[structure])
        for structure, tasks in members.items()
    ]
    optimise(searches)

    fits = {}
    for tasks, search in zip(members.values(), searches, strict=True):
        histories = search.batch.layout.build_histories(search.batch.times, search.parameters)
        deviance = np.maximum(poisson_deviance(_stack_cases(tasks), search.expected), 0.0)
        reports = deviance.tolist(), search.converged.tolist(), search.iterations.tolist()
        for task, *fit in zip(tasks, histories, search.expected, *reports, strict=True):
            fits[task.place] = IncidenceFit(*fit)
    return fits


def _begin_search(
    layout: FitLayout, tasks: Sequence[_Task], competing_groups: Sequence[int]
) -> Search:
    batch = _gather_batch(layout, tasks)
    onset, log_odds = estimate_start(batch)
    if layout.structure.phases:
        onset = np.array([task.log_rates for task in tasks])
    start = np.hstack([onset, log_odds.reshape(len(tasks), -1)])
    return Search.begin(batch, np.array(competing_groups), start)


def _gather_batch(layout: FitLayout, tasks: Sequence[_Task]) -> Batch:
    cases = _stack_cases(tasks)
    absent = ~cases.any(axis=1, keepdims=True)
    cases = np.where(absent, ABSENT_SHARE * cases.sum(axis=2, keepdims=True), cases)
    person_years = np.array([task.incidence.person_years for task in tasks], dtype=float)
    return Batch(layout, stack_times([task.assumption for task in tasks]), person_years, cases)


def _stack_cases(tasks: Sequence[_Task]) -> Floats:
    return np.array([task.incidence.cases for task in tasks], dtype=float)
