"""Fits the subtypes of many models in batches, and warns of each fit that is poor.

The batches depend on the models alone, so the results do not depend on the number of workers.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any, Literal, NamedTuple

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.core.history.fitting import Assumption, SojournTimes, SubtypeTimes, fit_incidence
from mced_cli.core.history.fitting.batches import fit_strata, size_batch
from mced_cli.core.history.hypoexponential import MAX_PHASES, fit_hypoexponential
from mced_cli.core.history.incidence import (
    Incidence,
    IncidenceFit,
    exceeds_chance,
    measure_misfit,
    poisson_deviance,
)
from mced_cli.core.history.model import HypoexponentialOnset
from mced_cli.notes import Note, warning

OnsetName = Literal["piecewise", "hypoexponential"]
Fits = tuple[tuple[IncidenceFit, ...], ...]
Spread = Callable[[Callable[[Any], Any], Sequence[Any], str], Iterator[Any]]
"""Maps a function over items under a progress label, as `Workers.map` does."""

_HYPOTHESES_PER_BATCH = 512  # of one site: neighbouring hypotheses start each other's searches

# A warning names the level passed, so that the like hypotheses of a sweep share one warning.
_AGE_LEVELS = (1.0, 0.5, 0.25, 0.1)
_STAGE_LEVELS = (0.2, 0.1, 0.05)
_THREE_STAGES = re.compile("myeloma|plasma", re.IGNORECASE)  # which has no stage IV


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

    def stretch(self, factor: float) -> Subtype:
        """Return it with all its times multiplied."""
        if isinstance(times := self.times, SojournTimes):
            return replace(self, times=SojournTimes(times.omst * factor, times.lmst * factor))
        return replace(self, times=type(times)(tuple(factor * years for years in times.mean_years)))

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


class SiteFit(NamedTuple):
    """The `fits` of a site's `subtypes` in one stratum, judged by their sum, `expected` (A, S)."""

    incidence: Incidence
    subtypes: Sequence[Subtype]
    fits: Sequence[IncidenceFit]
    expected: Floats

    @property
    def converged(self) -> bool:
        """Whether the fit of every subtype converged."""
        return all(fit.converged for fit in self.fits)

    @property
    def deviance(self) -> float:
        """The Poisson deviance of the site's cases."""
        if len(self.fits) == 1:
            return self.fits[0].deviance
        return max(float(poisson_deviance(self.incidence.cases, self.expected)), 0.0)

    @property
    def out_of_phases(self) -> bool:
        """Whether a number of phases that was left to the fit came out as the most allowed."""
        pairs = zip(self.subtypes, self.fits, strict=True)
        chosen = [fit.history.onset for subtype, fit in pairs if subtype.phases is None]
        return any(
            isinstance(o, HypoexponentialOnset) and len(o.rates) == MAX_PHASES for o in chosen
        )

    @property
    def empty_stages(self) -> list[int]:
        """The stages without cases, at a site with some: their rates lie on the boundary."""
        totals = self.incidence.cases.sum(axis=0).tolist()
        return [stage for stage, total in enumerate(totals) if total == 0] if any(totals) else []


def sum_fits(
    incidences: Sequence[Incidence],
    subtypes: Sequence[Sequence[Subtype]],
    fits: Sequence[IncidenceFit],
) -> list[SiteFit]:
    """Turn one stratum's `fits`, by column, into fits by site."""
    remaining, by_site = iter(fits), []
    for incidence, of_site in zip(incidences, subtypes, strict=True):
        parts, expected = list(islice(remaining, len(of_site))), np.zeros(incidence.cases.shape)
        for subtype, part in zip(of_site, parts, strict=True):
            expected[:, subtype.surfaces_in] += part.expected
        by_site.append(SiteFit(incidence, of_site, parts, expected))
    return by_site


def measure_misfits(fits: Sequence[SiteFit]) -> list[tuple[float, float]]:
    """Return each fit's worst misfit in an age group, and its share of cases in the wrong stage.

    Only errors beyond chance count. The cells of all the sites are laid end to end.
    """
    groups, stages = np.array([fit.expected.shape for fit in fits]).T
    first_group, widths = groups.cumsum() - groups, stages.repeat(groups)
    first_cell = widths.cumsum() - widths
    cases = np.concatenate([fit.incidence.cases for fit in fits], axis=None)
    expected = np.concatenate([fit.expected for fit in fits], axis=None)
    totals = np.add.reduceat(cases, first_cell), np.add.reduceat(expected, first_cell)
    by_age = np.where(exceeds_chance(*totals), measure_misfit(*totals), 0.0)
    errors = np.where(exceeds_chance(cases, expected), np.abs(expected - cases), 0.0)
    misplaced, everyone = np.add.reduceat([errors / 2, cases], first_cell[first_group], axis=1)
    worst = np.maximum.reduceat(by_age, first_group)
    return list(zip(worst.tolist(), (misplaced / np.maximum(everyone, 1.0)).tolist(), strict=True))


def review_fit(
    stratum: Sequence[str],
    fit: SiteFit,
    misfits: tuple[float, float],
    site: str,
    stages: Sequence[str],
    minor: bool,
) -> Iterator[Note]:
    """Warn of a poor or unconverged fit, one out of phases, or a boundary that is not `minor`."""

    def warn(code: str, problem: str) -> Note:
        name = f"{site} ({', '.join(stratum)})" if stratum else site
        return warning(code, f"{name}: {problem}", site)

    if not fit.converged:
        yield warn(
            "not_converged", "the fit did not converge, so its rates may not be the best ones."
        )
    if fit.out_of_phases:
        yield warn(
            "phases_at_limit",
            f"phases: auto took its limit of {MAX_PHASES}, with the fit still improving, so the "
            "limit and not the counts set their number. Try model.onset: piecewise.",
        )
    empty = [stages[stage] for stage in fit.empty_stages]
    if empty and not minor and not (empty == ["IV"] and _THREE_STAGES.search(site)):
        names = " or ".join(empty)
        yield warn(
            "boundary_fit",
            f"no case has stage {names}, so the fit is on the boundary: almost nobody is "
            "diagnosed in that stage without screening.",
        )
    (worst, misplaced), first = misfits, fit.subtypes[0]
    if level := _find_level(worst, _AGE_LEVELS):
        remedy = (
            "A hypoexponential onset cannot fall with age; try model.onset: piecewise."
            if first.onset == "hypoexponential"
            else "Incidence changes faster than the model can follow; check the counts, or assume "
            "a shorter sojourn."
        )
        yield warn(
            "poor_fit",
            f"poor fit, over {level:.0%} from the incidence of some age group. {remedy}",
        )
    elif level := _find_level(misplaced, _STAGE_LEVELS):
        text = f"poor fit, with over {level:.0%} of cases in the wrong stage for their age."
        if isinstance(first.times, SojournTimes):
            text += " Two stages keep one mix at all ages; four, from model.dwell_times, do not."
        yield warn("poor_stage_fit", text)


def _find_level(misfit: float, levels: Sequence[float]) -> float | None:
    return next((level for level in levels if misfit > level), None)
