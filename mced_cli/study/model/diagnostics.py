"""How well a model fits its incidence, and what to tell the user when it does not."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.core.history.fitting import SojournTimes
from mced_cli.core.history.hypoexponential import MAX_PHASES
from mced_cli.core.history.incidence import (
    Incidence,
    IncidenceFit,
    exceeds_chance,
    measure_misfit,
    poisson_deviance,
)
from mced_cli.core.history.model import HypoexponentialOnset
from mced_cli.notes import Note, warning
from mced_cli.study.model.fitting import Subtype

# A warning names the level passed, so that the like hypotheses of a sweep share one warning.
_AGE_LEVELS = (1.0, 0.5, 0.25, 0.1)
_STAGE_LEVELS = (0.2, 0.1, 0.05)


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
    if fit.empty_stages and not minor:
        names = " or ".join(stages[stage] for stage in fit.empty_stages)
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
