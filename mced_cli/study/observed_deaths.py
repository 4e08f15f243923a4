"""A register's cancer deaths, matched to a study's sites and strata, and set beside the model's."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from mced_cli.core.arrays import Bools, Floats
from mced_cli.core.history.model import DiseaseModel
from mced_cli.core.screening.estimates import ratio
from mced_cli.core.screening.setup import OLDEST_AGE, EntryCohort
from mced_cli.core.screening.survival import LifetimeDiagnoses, SurvivalCurves, scale_hazard
from mced_cli.core.sharing import shared
from mced_cli.errors import InputError
from mced_cli.notes import Note, assumption, warning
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
from mced_cli.tables.labels import ALL, SEXES
from mced_cli.tables.source import TableSource
from mced_cli.tables.table import Table
from mced_cli.text import list_names, quote

_FAR = 1.25  # a ratio of deaths, either way, that calls for a warning
_STRETCHED = 2.0  # a multiple of the hazard, either way, that better survival can hardly explain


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
        return memo.cached(_gather, table, match, model.sites, by_sex, entrants)


def _gather(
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
