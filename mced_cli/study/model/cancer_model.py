"""A model of the cancers: its labels, what it is fitted to, and the result of that fit."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.core.history.incidence import Incidence
from mced_cli.core.history.model import INDOLENT, Chain, DiseaseModel, NaturalHistory
from mced_cli.notes import Note
from mced_cli.study.model.fitting import (
    FitProblem,
    Fits,
    SiteFit,
    Spread,
    Subtype,
    measure_misfits,
    pose_problems,
    review_fit,
    solve_problems,
    sum_fits,
)
from mced_cli.study.model.stages import ModelLabels, Stratum

# An empty stage is flagged but not warned of in a stratum with less than this share of its site's
# cases, such as the men whom registries count under ovary for a peritoneal cancer.
_SLIGHT_SHARE = 0.01


class RaceRisks(NamedTuple):
    """Multipliers of the onset hazard: `risks` is (strata without race, races, sites)."""

    races: tuple[str, ...]
    risks: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class CancerModel(ModelLabels):
    """A checked `model` block. It is fitted when `disease` is first read, or by `fit_together`.

    Inputs. The rates are either `given`, or fitted to `incidences[stratum][site]` with the
    `subtypes` of each site. Those counts are in the site's own stages, with unknown stages dealt
    with and each site's multiplier, `risks`, applied. Their strata leave out a race that enters as
    `race_risks`.
    `model_generated` says that the incidence was made by a model.

    `known_fits` keeps fits under all that they depend on. Models that share one never repeat a fit.
    """

    model_generated: bool = False
    input_notes: tuple[Note, ...] = ()

    given: DiseaseModel | None = None
    incidences: tuple[tuple[Incidence, ...], ...] = ()
    subtypes: tuple[tuple[Subtype, ...], ...] = ()
    risks: tuple[float, ...] = (1.0,)
    first_cancer_only: bool = False
    indolent_shares: tuple[float, ...] = ()
    race_risks: RaceRisks | None = None

    known_fits: dict[Hashable, Fits] = field(default_factory=dict, repr=False)

    @cached_property
    def by_stage_at_diagnosis(self) -> bool:
        """Whether every site has a subtype for each stage in which it can surface."""
        names = self.given.subtypes if self.given else self._name_subtypes()
        return all(
            tuple(name for name in names[site] if name != INDOLENT) == self.stages_of(site)
            for site in range(len(self.sites))
        )

    @cached_property
    def columns(self) -> int:
        """The number of subtypes at all sites together, known before any fit."""
        progressive = self.given.shape[1] if self.given else sum(map(len, self.subtypes))
        return progressive + int(np.count_nonzero(self.indolent_shares))

    @property
    def fitted_by(self) -> tuple[str, ...]:
        """The names in `by` that divide the `incidences`."""
        return self.by[:-1] if self.race_risks else self.by

    @property
    def fitted_strata(self) -> tuple[Stratum, ...]:
        """The strata of the `incidences`."""
        return tuple(dict.fromkeys(stratum[: len(self.fitted_by)] for stratum in self.strata))

    def with_incidences(self, incidences: Sequence[Sequence[Incidence]]) -> CancerModel:
        """Return the model to be fitted to other counts, laid out as its own."""
        return replace(self, incidences=tuple(map(tuple, incidences)), known_fits={})

    def stretch(self, window: tuple[float, ...] | None) -> CancerModel:
        """Return the model with each site's times multiplied, to be fitted to the same counts."""
        if window is None:
            return self
        if window not in self._stretched:
            subtypes = tuple(
                tuple(subtype.stretch(factor) for subtype in of_site)
                for of_site, factor in zip(self.subtypes, window, strict=True)
            )
            self._stretched[window] = replace(self, subtypes=subtypes, known_fits={})
        return self._stretched[window]

    @cached_property
    def _stretched(self) -> dict[tuple[float, ...], CancerModel]:
        return {}

    def has_counts_of(self, other: CancerModel) -> bool:
        """Say whether both are fitted to the same incidence, and so differ only in their times."""
        if self.given or other.given or self.race_risks or other.race_risks:
            return False
        ours, theirs = ([each.content for each in chain(*m.incidences)] for m in (self, other))
        return ours == theirs and self.first_cancer_only == other.first_cancer_only

    @cached_property
    def fit_key(self) -> Hashable:
        """All that the fits depend on."""
        counts = tuple(each.content for row in self.incidences for each in row)
        return counts, self.subtypes, self.first_cancer_only

    @cached_property
    def fits(self) -> Fits:
        """The fit of each subtype in turn, by stratum of `incidences`. Empty for given rates."""
        fit_together([self])
        return self.known_fits[self.fit_key]

    @cached_property
    def site_fits(self) -> list[list[SiteFit]]:
        """The `fits`, added up by stratum and site."""
        rows = zip(self.incidences, self.fits, strict=True)
        return [sum_fits(counts, self.subtypes, fits) for counts, fits in rows]

    @property
    def converged(self) -> bool:
        """Whether every fit converged."""
        return all(fit.converged for row in self.fits for fit in row)

    @cached_property
    def all_races(self) -> DiseaseModel:
        """The model of the disease before any `race_risks`."""
        disease = self.given or self._assemble()
        return disease.add_indolent(self.indolent_shares) if any(self.indolent_shares) else disease

    @cached_property
    def disease(self) -> DiseaseModel:
        """The model of the disease that the engines take."""
        if self.race_risks is None:
            return self.all_races
        return self.all_races.split_strata(self.race_risks.risks)

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        """The `input_notes`, and a warning of each fit that is poor or has not converged."""
        notes = list(self.input_notes)
        cases = np.array([[each.cases.sum() for each in row] for row in self.incidences])
        slight = cases < _SLIGHT_SHARE * cases.sum(axis=0)
        stages = list(map(self.stages_of, range(len(self.sites))))
        for stratum, row, few in zip(self.fitted_strata, self.site_fits, slight, strict=False):
            for site in zip(row, measure_misfits(row), self.sites, stages, few, strict=True):
                notes += review_fit(stratum, *site)
        return tuple(notes)

    def _name_subtypes(self) -> tuple[tuple[str, ...], ...]:
        return tuple(tuple(subtype.name for subtype in of_site) for of_site in self.subtypes)

    def _assemble(self) -> DiseaseModel:
        """Put each fitted chain, which has only the stages that it passes, among all the stages."""
        width, starts = len(self.stages), self.has_stage.argmax(axis=1).tolist()
        first = list(
            chain(*([at] * len(of_site) for at, of_site in zip(starts, self.subtypes, strict=True)))
        )
        place = cache(Chain.place)  # sites often share a chain
        histories = tuple(
            tuple(
                NaturalHistory(fit.history.onset, place(fit.history.chain, stage, width))
                for fit, stage in zip(row, first, strict=True)
            )
            for row in self.fits
        )
        return DiseaseModel(histories, self.first_cancer_only, self._name_subtypes())


def fit_together(models: Sequence[CancerModel], spread: Spread | None = None) -> None:
    """Fit together those of `models` that are not fitted yet."""
    waiting = [model for model in dict.fromkeys(models) if model.fit_key not in model.known_fits]
    known: dict[Hashable, FitProblem] = {}
    posed = [pose_problems(m.incidences, m.subtypes, m.first_cancer_only, known) for m in waiting]
    for model, fits in zip(waiting, solve_problems(posed, spread), strict=True):
        model.known_fits[model.fit_key] = fits
