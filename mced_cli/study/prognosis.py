"""From a scenario's `mortality` block to survival curves, checked against any observed deaths."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from mced_cli.core.arrays import Bools, Floats
from mced_cli.core.history.model import DiseaseModel
from mced_cli.core.screening.estimates import ratio
from mced_cli.core.screening.setup import OLDEST_AGE, EntryCohort, Programme
from mced_cli.core.screening.survival import (
    TAIL_YEARS,
    LifetimeDiagnoses,
    SurvivalCurves,
    Tail,
    extend_curves,
    find_waning,
    scale_hazard,
)
from mced_cli.core.sharing import shared
from mced_cli.errors import InputError
from mced_cli.notes import Note, assumption, warning
from mced_cli.scenarios.outcomes import Mortality
from mced_cli.scenarios.screening import Cohort
from mced_cli.study.cohorts import Entrants
from mced_cli.study.memo import Memo, blame
from mced_cli.study.model import ModelLabels
from mced_cli.tables.kinds.by_age import (
    DEATHS,
    ModelExposure,
    SiteDeaths,
    lend_person_years,
    select_deaths,
)
from mced_cli.tables.kinds.incidence_parts import PERSON_YEARS
from mced_cli.tables.kinds.survival import (
    SURVIVAL,
    SurvivalByAge,
    select_survival,
    survival_curves,
    survival_stages,
)
from mced_cli.tables.labels import ALL, FOUR_STAGES, SEXES, SUMMARY_STAGES, TWO_STAGES, UNSTAGED
from mced_cli.tables.source import TableSource
from mced_cli.tables.table import Table
from mced_cli.text import list_names, quote

_FAR = 1.25  # a ratio of deaths, either way, that calls for a warning
_STRETCHED = 2.0  # a multiple of the hazard, either way, that better survival can hardly explain

_Pools = tuple[tuple[tuple[str, ...], ...], ...]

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
class ObservedDeaths:
    """Each site's `deaths` (C,), and the `person_years` (D, C, 100) behind them in the cohort's
    strata, by year of age. A site without person-years is not compared."""

    deaths: Floats
    person_years: Floats
    match: bool

    @property
    def compared(self) -> Bools:
        """Whether the register has each site, (C,)."""
        return np.asarray(self.person_years.any(axis=(0, 2)))


@dataclass(frozen=True, eq=False)
class DeathComparison:
    """By site: the deaths `observed`, those `modelled` with survival as given, and those
    `calibrated` once each hazard is multiplied by `scale`, which is 1 unless it is matched."""

    observed: ObservedDeaths
    modelled: Floats
    scale: Floats
    calibrated: Floats

    def list_notes(self, sites: Sequence[str]) -> Iterator[Note]:
        """Say what was compared or calibrated, and where the model is far from the register."""
        compared, deaths = self.observed.compared, self.observed.deaths
        if not compared.all():
            yield warning(
                "deaths_not_compared",
                "mortality.observed_deaths has no rows, and so gives no check of survival, for "
                f"{list_names(compress(sites, ~compared))}.",
            )
        left = ratio(self.calibrated, deaths, np.inf)
        compared = compared & (self.calibrated + deaths > 0)

        def quote_sites(chosen: Floats, beyond: float) -> str:
            far = compared & ((chosen > beyond) | (chosen < 1 / beyond))
            return list_names(compress(map("{} ({:.2f})".format, sites, chosen), far))

        if not self.observed.match:
            if far := quote_sites(left, _FAR):
                yield warning(
                    "deaths_differ",
                    f"The model's deaths are far from those observed, as a ratio, for {far}. Check "
                    "that incidence, survival and deaths are of the same sites, place and years, "
                    "or set mortality.match_observed_deaths.",
                )
            return
        yield assumption(
            "deaths_calibrated",
            "Survival is calibrated: each site's hazard of death is multiplied until deaths "
            "without screening equal mortality.observed_deaths. That agreement is therefore a fit, "
            "not a validation.",
        )
        if far := quote_sites(left, 1.001):
            yield warning(
                "deaths_unmatched",
                f"No multiple of the hazard within its limits gives the deaths observed for {far}, "
                "where the ratio is what is left. The incidence does not go with these deaths.",
            )
        if far := quote_sites(self.scale, _STRETCHED):
            yield warning(
                "deaths_stretched",
                f"To match observed deaths, the hazard is more than doubled or halved for {far}. "
                "So large a gap may lie in the incidence or the sites' definitions, not survival.",
            )


def resolve_observed_deaths(
    source: TableSource,
    exposure: ModelExposure | None,
    match: bool,
    model: ModelLabels,
    entrants: Entrants,
    memo: Memo,
) -> ObservedDeaths:
    """Read the deaths of the modelled sites, in the sexes that the model gives the cohort."""
    by_sex = "sex" in model.by or model.only_sex is not None
    with blame("mortality.observed_deaths"):
        table = memo.table(source, DEATHS)
        if exposure and "person_years" not in table:
            people = memo.table(exposure.person_years, PERSON_YEARS)
            table = memo.read(lend_person_years, table, people, exposure.age_range)
        return memo.cached(_gather_deaths, table, match, model.sites, by_sex, entrants)


def _gather_deaths(
    memo: Memo,
    table: Table,
    match: bool,
    sites: tuple[str, ...],
    by_sex: bool,
    entrants: Entrants,
) -> ObservedDeaths:
    cohort, sexes = entrants.cohort, np.array(entrants.labels("sex"), dtype=object)
    shares = np.bincount(cohort.stratum, cohort.share, len(sexes))
    deaths, person_years = np.zeros(len(sites)), np.zeros((len(sexes), len(sites), OLDEST_AGE))
    for site, rows in enumerate(memo.read(select_deaths, table, sites)):
        _check_sexes(rows, by_sex, set(sexes), f"{table.name} gives {quote(sites[site])}")
        for sex, counts in rows.items():
            weights = shares * (sexes == sex) if by_sex and sex != ALL else shares
            if weights.any():
                deaths[site] += counts.deaths
                person_years[:, site] += np.outer(weights / weights.sum(), counts.person_years)
    if not person_years.any():
        raise InputError(f"{table.name} has no person-years in the cohort's sex. Add them.")
    return ObservedDeaths(deaths, person_years, match)


def _check_sexes(rows: Mapping[str, SiteDeaths], by_sex: bool, sexes: set[str], gives: str) -> None:
    """Refuse to compare the rates of one sex with those of both."""
    if not by_sex and len(rows) == 1 and ALL not in rows:
        raise InputError(
            f"{gives} for {next(iter(rows))}s only, but the model pools the sexes. "
            "Set model.by to [sex], or add the other sex's rows, with 0 deaths if it has none."
        )
    if by_sex and ALL in rows and sexes != set(SEXES):
        raise InputError(
            f"{gives} for both sexes together, but the cohort has one. Give its deaths by sex."
        )


@shared
def compare_deaths(
    model: DiseaseModel, cohort: EntryCohort, survival: SurvivalCurves, observed: ObservedDeaths
) -> DeathComparison:
    """Count the deaths of the registry's population: without the cohort's own risks, any usual
    care beyond the registry's, or the test."""
    diagnoses, exposure = LifetimeDiagnoses.of(model, cohort.history), observed.person_years
    modelled = diagnoses.expect_deaths(survival, exposure)
    if not observed.match:
        return DeathComparison(observed, modelled, np.ones(len(modelled)), modelled)
    scale = diagnoses.match_deaths(survival, exposure, observed.deaths)
    calibrated = diagnoses.expect_deaths(scale_hazard(survival, scale), exposure)
    return DeathComparison(observed, modelled, scale, calibrated)


@dataclass(frozen=True, eq=False)
class Prognosis:
    """A checked `mortality` block.

    `as_given` are the table's curves. Engines take `Study.survival`, which has them adjusted, and
    carries the `real_share` (sites,) and `hazard_ratio` of the cancers that its test finds.
    """

    as_given: SurvivalCurves
    real_share: Floats
    notes: tuple[Note, ...]
    hazard_ratio: float = 1.0
    observed: ObservedDeaths | None = None

    def list_notes(self, test: Programme) -> tuple[Note, ...]:
        """Return the `notes`, and a warning if they do not go with the screened arm's `test`."""
        clash = self.hazard_ratio != 1 and not test.persistent and (test.sensitivity % 1).any()
        return (*self.notes, _INDEPENDENT) if clash else self.notes

    def compare(self, model: DiseaseModel, cohort: EntryCohort) -> DeathComparison | None:
        """Return the model's deaths beside the observed ones, if there are any."""
        if self.observed is None:
            return None
        return compare_deaths(model, cohort, self.as_given, self.observed)

    def adjust(self, model: DiseaseModel, cohort: EntryCohort, block: Cohort) -> SurvivalCurves:
        """Return the curves matched to observed deaths and taken out of the life table, each if
        the scenario asks for it."""
        survival = self.as_given
        if self.observed and self.observed.match:
            scale = compare_deaths(model, cohort, survival, self.observed).scale
            survival = scale_hazard(survival, scale)
        if block.spares_patients:
            # A life table holds the population's deaths, whatever the cohort's own risk of cancer.
            rates = _rate_deaths(model, cohort, survival) * block.mortality_multiplier
            if cohort.risk_groups:
                rates *= cohort.risk_groups.mortality_multiplier[:, None, None]
            survival = replace(survival, in_life_table=rates)
        return survival

    def add_test(self, survival: SurvivalCurves, test: Programme) -> SurvivalCurves:
        """Return the curves with the outlook of the cancers that `test` finds."""
        return replace(
            survival,
            detectable_share=test.detectable_share,
            hazard_ratio=self.hazard_ratio,
            real_share=self.real_share,
        )


def resolve_prognosis(
    memo: Memo,
    block: Mortality,
    model: ModelLabels,
    entrants: Entrants,
    exposure: ModelExposure | None,
) -> Prognosis:
    """Read the survival of every site, stage and sex of a study, and any observed deaths."""
    source = block.survival.source()
    with blame("mortality.survival"):
        pools = tuple(_pool_stages(model, site, source, memo) for site in range(len(model.sites)))
        survival, tail = memo.cached(
            _gather_curves, source, model.sites, pools, entrants.labels("sex"), block.tail
        )
    real_share = model.read_by_site(block.real_share, "mortality.real_share", memo, default=1.0)
    notes, observed = [_REAL_SHARE, tail], None
    if block.detectable_hazard_ratio != 1:
        text = (
            "Within a stage, the cancers that the test can find have "
            f"{block.detectable_hazard_ratio:g} times the hazard of death of the rest."
        )
        notes.append(assumption("detectable_hazard", text))
    if block.observed_deaths is not None:
        table, match = block.observed_deaths.source(), block.match_observed_deaths
        observed = resolve_observed_deaths(table, exposure, match, model, entrants, memo)
    return Prognosis(survival, real_share, tuple(notes), block.detectable_hazard_ratio, observed)


@shared
def _rate_deaths(model: DiseaseModel, cohort: EntryCohort, survival: SurvivalCurves) -> Floats:
    return LifetimeDiagnoses.of(model, cohort.history).death_rates(survival)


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
    source: TableSource,
    sites: tuple[str, ...],
    pools: _Pools,
    sexes: tuple[str | None, ...],
    tail: Tail,
) -> tuple[SurvivalCurves, Note]:
    """Put every curve on common years and age groups. Also say how they go on past their ends."""
    table = memo.table(source, SURVIVAL)

    def select(site: str, pool: tuple[str, ...], sex: str | None) -> SurvivalByAge:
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
