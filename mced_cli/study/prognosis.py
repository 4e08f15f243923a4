"""From a scenario's `mortality` block to survival curves, and the factors on their deaths."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.core.history.model import DiseaseModel
from mced_cli.core.screening.registers import count_deaths
from mced_cli.core.screening.setup import EntryCohort, Programme
from mced_cli.core.screening.survival import (
    TAIL_YEARS,
    SurvivalCurves,
    Tail,
    extend_curves,
    find_waning,
)
from mced_cli.notes import Note, assumption, warning
from mced_cli.scenarios.examples import find_bundle
from mced_cli.scenarios.outcomes import Mortality
from mced_cli.scenarios.screening import Cohort
from mced_cli.study.cohorts import Entrants
from mced_cli.study.deaths import DeathFactors, ObservedDeaths, Registered, resolve_observed_deaths
from mced_cli.study.memo import Memo, blame
from mced_cli.study.model import ModelLabels
from mced_cli.tables.kinds.survival import (
    SURVIVAL,
    SurvivalByAge,
    select_survival,
    survival_curves,
    survival_stages,
)
from mced_cli.tables.labels import FOUR_STAGES, SUMMARY_STAGES, TWO_STAGES, UNSTAGED
from mced_cli.tables.our_sites import OUR_SITES
from mced_cli.tables.sites import list_sites
from mced_cli.tables.source import TableSource
from mced_cli.text import list_names, name_key

_Pools = tuple[tuple[tuple[str, ...], ...], ...]

LENT_SURVIVAL = "lent_survival"
SEER = "data/seer_survival_model_fitted.csv"
_REAL_SHARE = assumption(
    "real_share",
    "A cancer found early takes the survival of its earlier stage, in the proportion "
    "mortality.real_share. No trial has shown that it does.",
)
_TAILS = {
    "later_half": "each curve's hazard is that of its later half",
    "last_hazard": "the hazard of its last interval goes on",
    "cure": "nobody dies of the cancer",
}
_INDEPENDENT = warning(
    "detectable_but_independent",
    "mortality.detectable_hazard_ratio takes a fixed share to be detectable, but with independent "
    "detection, repeated tests find more than that share. All are given the detectable outlook, "
    "which misstates the deaths averted. Set test.detection to persistent.",
)


@dataclass(frozen=True, eq=False)
class Prognosis:
    """A checked `mortality` block.

    `as_given` are the table's curves. Engines take `Study.survival`, which has them adjusted, and
    carries the `real_share` (sites,) and `hazard_ratio` of the cancers that its test finds.
    Without a `death_factor` (sites,), the deaths are matched to any that were `observed`.
    """

    as_given: SurvivalCurves
    real_share: Floats
    notes: tuple[Note, ...]
    hazard_ratio: float = 1.0
    death_factor: Floats | None = None
    observed: ObservedDeaths | None = None

    def ratio_for(self, test: Programme) -> float:
        """Return the hazard ratio of the cancers that a test can find."""
        return test.hazard_ratio or self.hazard_ratio

    def list_notes(self, test: Programme) -> tuple[Note, ...]:
        """Return the `notes`, and a warning if they do not go with the screened arm's `test`."""
        clash = self.ratio_for(test) != 1 and not test.persistent and (test.sensitivity % 1).any()
        notes = self.notes
        if (ratio := self.ratio_for(test)) != 1:
            text = (
                f"Within a stage, the cancers that the test can find have {ratio:g} times the "
                "hazard of death of the rest."
            )
            notes = (*notes, assumption("detectable_hazard", text))
        return (*notes, _INDEPENDENT) if clash else notes

    def find_factors(self, model: DiseaseModel, cohort: EntryCohort) -> DeathFactors | None:
        """Return the factors on the sites' deaths, unless nothing is given or observed."""
        if self.death_factor is None and self.observed is None:
            return None
        population = count_deaths(model, cohort, self.as_given)
        return DeathFactors.find(population, self.death_factor, self.observed)

    def adjust(self, model: DiseaseModel, cohort: EntryCohort, block: Cohort) -> SurvivalCurves:
        """Return the curves with their factors, and their deaths taken out of any life table."""
        survival = self.as_given
        if found := self.find_factors(model, cohort):
            survival = replace(survival, death_factor=found.factors)
        if block.spares_patients:
            # A life table holds the population's deaths, whatever the cohort's own risk of cancer.
            rates = count_deaths(model, cohort, self.as_given).rates
            rates = rates * survival.death_factor[:, None] * block.mortality_multiplier
            if cohort.risk_groups:
                rates *= cohort.risk_groups.mortality_multiplier[:, None, None]
            survival = replace(survival, in_life_table=rates)
        return survival

    def add_test(self, survival: SurvivalCurves, test: Programme) -> SurvivalCurves:
        """Return the curves with the outlook of the cancers that `test` finds."""
        return replace(
            survival,
            detectable_share=test.detectable_share,
            hazard_ratio=self.ratio_for(test),
            real_share=self.real_share if test.real_share is None else test.real_share,
        )


def resolve_prognosis(
    memo: Memo,
    block: Mortality,
    model: ModelLabels,
    entrants: Entrants,
    registry: Registered,
) -> Prognosis:
    """Read the survival of every site, stage and sex of a study, and any observed deaths."""
    with blame("mortality.survival"):
        sources = find_curves(memo, block.survival.source(registry.match_sites), model.sites)
        pools = tuple(_pool_stages(model, site, own, memo) for site, own in enumerate(sources))
        survival, tail = memo.cached(
            _gather_curves, sources, model.sites, pools, entrants.labels("sex"), block.tail
        )
    real_share = model.read_by_site(block.real_share, "mortality.real_share", memo, default=1.0)
    notes, observed = [_REAL_SHARE, tail], None
    pairs = zip(model.sites, sources, strict=True)
    if lent := [site for site, source in pairs if not source.match_sites and registry.match_sites]:
        text = f"mortality.survival has no rows for {list_names(lent, 30)}, which take SEER's."
        notes.append(assumption(LENT_SURVIVAL, text))
    factor = None
    if block.death_factor is not None:
        factor = model.read_by_site(block.death_factor, "mortality.death_factor", memo, 1.0)
    if block.observed_deaths is not None:
        observed = resolve_observed_deaths(memo, block.observed_deaths, registry, model, entrants)
        if factor is None and not block.match_observed_deaths:
            factor = np.ones(len(model.sites))
    hazard_ratio = block.detectable_hazard_ratio
    return Prognosis(survival, real_share, tuple(notes), hazard_ratio, factor, observed)


def find_curves(memo: Memo, source: TableSource, sites: tuple[str, ...]) -> tuple[TableSource, ...]:
    """Return each site's table of survival. One of our sites that the user's lacks takes ours."""
    if not source.match_sites:
        return (source,) * len(sites)
    held, ours = list_sites(memo.table(source, SURVIVAL)), TableSource(find_bundle() / SEER)
    return tuple(
        ours if site in OUR_SITES and name_key(site) not in held else source for site in sites
    )


def _pool_stages(
    model: ModelLabels, site: int, source: TableSource, memo: Memo
) -> tuple[tuple[str, ...], ...]:
    """Return the table's stages that make up each of the model's.

    A stage that the site lacks repeats its last, and nobody is diagnosed in it.
    """
    stages, split = model.stages_of(site), model.registry_split[site]
    held: tuple[str, ...] = ()
    if not model.unstaged[site]:
        table = memo.table(source, SURVIVAL)
        held = survival_stages(memo.read(survival_curves, table, model.sites[site], False))
    pools: tuple[tuple[str, ...], ...] = tuple(zip(stages))
    if stages == TWO_STAGES and not set(TWO_STAGES) <= set(held):
        scheme = SUMMARY_STAGES if split in SUMMARY_STAGES else FOUR_STAGES
        parts = scheme[: scheme.index(split)], scheme[scheme.index(split) :]
        # A registry may have no cases in one of the stages that are pooled.
        pools = tuple(tuple(stage for stage in part if stage in held) or part for part in parts)
    return pools + pools[-1:] * (len(model.stages) - len(pools))


def _gather_curves(
    memo: Memo,
    sources: tuple[TableSource, ...],
    sites: tuple[str, ...],
    pools: _Pools,
    sexes: tuple[str | None, ...],
    tail: Tail,
) -> tuple[SurvivalCurves, Note]:
    """Put every curve on common years and age groups. Also say how they go on past their ends."""

    def select(site: str, pool: tuple[str, ...], sex: str | None) -> SurvivalByAge:
        table = memo.table(sources[sites.index(site)], SURVIVAL)
        of_site = memo.read(survival_curves, table, site, pool == (UNSTAGED,))
        return memo.read(select_survival, table, of_site, site, pool, sex)

    curves = {
        (stratum, site, stage): select(sites[site], pool, sex)
        for stratum, sex in enumerate(sexes)
        for site in range(len(sites))
        for stage, pool in enumerate(pools[site])
    }
    ends = sorted({float(curve.years[-1]) for curve in curves.values()})
    given, beyond = (curve.years for curve in curves.values()), TAIL_YEARS[ends[0] < TAIL_YEARS]
    years = np.unique(np.concatenate([[0.0], *given, beyond]))
    starts = np.unique(np.concatenate([curve.age_edges[:-1] for curve in curves.values()]))
    hazard = np.empty((len(sexes), len(starts), len(sites), len(pools[0]), len(years)))
    waning = np.zeros(len(sites), dtype=bool)
    for (stratum, site, stage), curve in curves.items():
        shapes = np.ones(len(curve.survival))
        if tail == "later_half":
            shapes = find_waning(curve.years, curve.survival, curve.rounding)
        waning[site] |= shapes.min() < 1
        by_age = extend_curves(curve.years, curve.survival, years, tail, shapes)
        hazard[stratum, :, site, stage] = by_age[curve.age_edges.searchsorted(starts, "right") - 1]
    last = f"{ends[0]:g}" if len(ends) == 1 else f"{ends[0]:g} to {ends[-1]:g}"
    text = f"The survival table ends {last} years after diagnosis; from then on, {_TAILS[tail]}."
    if waning.any():
        names = list_names(sites[site] for site in np.flatnonzero(waning))
        text += f" It goes on waning in the curves that clearly show that, at {names}."
    elif tail == "later_half":
        text += " It stays constant, since no curve clearly shows it waning."
    return SurvivalCurves(years, hazard, starts[1:]), assumption("survival_tail", text)
