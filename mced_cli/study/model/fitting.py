"""Fit the subtypes of many models, doing equal work once and like work together.

The batches depend on the models alone, so the results do not depend on the number of workers.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from mced_cli.core.history.fitting import Assumption, SojournTimes, SubtypeTimes, fit_incidence
from mced_cli.core.history.fitting.batches import fit_strata, size_batch
from mced_cli.core.history.hypoexponential import fit_hypoexponential
from mced_cli.core.history.incidence import Incidence, IncidenceFit

OnsetName = Literal["piecewise", "hypoexponential"]
Fits = tuple[tuple[IncidenceFit, ...], ...]
Spread = Callable[[Callable[[Any], Any], Sequence[Any], str], Iterator[Any]]
"""Maps a function over items under a progress label, as `Workers.map` does."""

_HYPOTHESES_PER_BATCH = 512  # of one site: neighbouring hypotheses start each other's searches


@dataclass(frozen=True)
class Subtype:
    """A part of a site that has a chain and an onset of its own.

    Its onset, of the form `onset` and with any fixed number of `phases`, is fitted to the site's
    cases in the stages where it can surface. With `shares`, it has only that share of each.
    """

    name: str
    times: Assumption
    onset: OnsetName = "piecewise"
    phases: int | None = None
    shares: tuple[float, ...] | None = None

    @cached_property
    def surfaces_in(self) -> slice:
        """The site's stages in which it can be diagnosed."""
        if isinstance(self.times, SubtypeTimes):
            return slice(len(self.times.mean_years) - 1, len(self.times.mean_years))
        return slice(None)

    def select_counts(self, site: Incidence) -> Incidence:
        """Return its part of a site's counts."""
        cases = site.cases[:, self.surfaces_in]
        cases = cases if self.shares is None else cases * np.array(self.shares)
        return Incidence(site.edges, site.person_years, cases)


@dataclass(frozen=True, eq=False)
class FitProblem:
    """The least that can be fitted alone: one subtype, or all of a stratum's if they compete."""

    subtypes: tuple[Subtype, ...]
    incidences: tuple[Incidence, ...]

    @property
    def is_lange(self) -> bool:
        """Whether this is the paper's own model, which has a fitter of its own."""
        first, *others = self.subtypes
        two_stages = isinstance(first.times, SojournTimes)
        return two_stages and first.onset == "hypoexponential" and not others

    @property
    def batch_key(self) -> Hashable:
        """What problems must share to be solved in one call."""
        first, edges = self.subtypes[0], self.incidences[0].edges.tobytes()
        if self.is_lange:
            return self.incidences[0].content, first.phases
        if len(self.subtypes) > 1:
            kinds = [(type(s.times).__name__, s.onset, s.phases) for s in self.subtypes]
            return tuple(kinds), edges
        return type(first.times).__name__, first.surfaces_in.stop, first.onset, edges


def pose_problems(
    incidences: Sequence[Sequence[Incidence]],
    subtypes: Sequence[Sequence[Subtype]],
    first_cancer_only: bool,
    posed: dict[Hashable, FitProblem],
) -> list[list[FitProblem]]:
    """Return a model's problems by stratum, given `incidences[stratum][site]`.

    Those that are new are added to `posed`, so that equal problems are one object.
    """

    def pose(columns: Sequence[tuple[Incidence, Subtype]]) -> FitProblem:
        together = tuple([subtype for _, subtype in columns])
        counts = tuple([subtype.select_counts(site) for site, subtype in columns])
        key = together, *[site.content for site, _ in columns]
        return posed.setdefault(key, FitProblem(together, counts))

    rows = (
        [
            (site, subtype)
            for site, of_site in zip(row, subtypes, strict=True)
            for subtype in of_site
        ]
        for row in incidences
    )
    return [[pose(row)] if first_cancer_only else [pose([one]) for one in row] for row in rows]


def solve_problems(models: Sequence[list[list[FitProblem]]], spread: Spread | None) -> list[Fits]:
    """Return `fits[stratum][column]` for the problems of each model."""
    batches = list(_batch([problem for rows in models for row in rows for problem in row]))
    solved: dict[FitProblem, list[IncidenceFit]] = {}
    outputs = spread(_solve, batches, "Fitting") if spread else map(_solve, batches)
    for batch, fits in zip(batches, outputs, strict=True):
        solved.update(zip(batch, fits, strict=True))
    return [
        tuple(tuple([fit for problem in row for fit in solved[problem]]) for row in rows)
        for rows in models
    ]


def _batch(problems: Sequence[FitProblem]) -> Iterator[list[FitProblem]]:
    by_key: dict[Hashable, list[FitProblem]] = {}
    for problem in dict.fromkeys(problems):
        by_key.setdefault(problem.batch_key, []).append(problem)
    for alike in by_key.values():
        size = _HYPOTHESES_PER_BATCH if alike[0].is_lange else size_batch(alike[0].incidences)
        for start in range(0, len(alike), size):
            yield alike[start : start + size]


def _solve(batch: list[FitProblem]) -> list[list[IncidenceFit]]:
    """Return the fits of each problem of a batch."""
    first, competing = batch[0], len(batch[0].subtypes) > 1
    subtypes = first.subtypes if competing else [problem.subtypes[0] for problem in batch]
    times, phases = [each.times for each in subtypes], [each.phases for each in subtypes]
    onset = subtypes[0].onset
    if competing:
        by_problem = [[each.times for each in problem.subtypes] for problem in batch]
        return fit_strata(
            [problem.incidences for problem in batch], by_problem, onset, phases, True
        )
    if first.is_lange and first.incidences[0].cases.any():
        pairs = [(each.omst, each.lmst) for each in times if isinstance(each, SojournTimes)]
        fits = fit_hypoexponential(first.incidences[0], pairs, phases[0])
    else:
        (fits,) = fit_incidence(
            [[problem.incidences[0] for problem in batch]], times, onset, phases
        )
    return [[fit] for fit in fits]
