"""The factor on each site's deaths: given, or found by matching a register of deaths."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from mced_cli.core.arrays import Bools, Floats
from mced_cli.core.screening.estimates import ratio
from mced_cli.core.screening.registers import PopulationDeaths, close_total
from mced_cli.core.screening.setup import OLDEST_AGE
from mced_cli.errors import InputError
from mced_cli.notes import Note, assumption, warning
from mced_cli.scenarios.base import TableRef
from mced_cli.study.cohorts import Entrants
from mced_cli.study.memo import Memo, blame
from mced_cli.study.model import ModelLabels
from mced_cli.tables.kinds.by_age import (
    DEATHS,
    SiteDeaths,
    lend_person_years,
    select_deaths,
)
from mced_cli.tables.kinds.incidence_parts import PERSON_YEARS, drop_young
from mced_cli.tables.labels import ALL, SEXES
from mced_cli.tables.table import Table
from mced_cli.text import list_names, quote

_FAR = 1.25  # a ratio of deaths, either way, that calls for a warning
_STRETCHED = 2.0  # a factor, either way, that differences of coding can hardly explain


class Registered(NamedTuple):
    """What a register of deaths needs to know of the model's incidence.

    Its `person_years` and `age_range` serve deaths that have none. A total can be matched only if
    it has `all_sites` of its table. `risks` (C,) are what its cases were multiplied by.
    """

    person_years: TableRef | None
    age_range: tuple[int, int] | None
    all_sites: bool
    risks: tuple[float, ...]
    match_sites: bool = False


@dataclass(frozen=True, eq=False)
class ObservedDeaths:
    """A register's `deaths` (C + 1,), of each site and then of all cancers, and the `person_years`
    (D, C + 1, 100) behind them in the cohort's strata. A row without person-years is not listed.

    The register is of people at ordinary risk, so the model's deaths are divided by its `risks`.
    """

    deaths: Floats
    person_years: Floats
    risks: Floats

    @property
    def listed(self) -> Bools:
        """Whether the register has each site, and then their total, (C + 1,)."""
        return np.asarray(self.person_years.any(axis=(0, 2)))

    def expect(self, rates: Floats) -> tuple[Floats, Floats]:
        """Return each site's deaths (C,) at `rates` (D, C, 100): in its own person-years, and in
        those of the total."""
        by_site, of_total = self.person_years[:, :-1], self.person_years[:, -1:]
        own, in_total = ((rates * years).sum(axis=(0, 2)) for years in (by_site, of_total))
        return own / self.risks, in_total / self.risks


@dataclass(frozen=True, eq=False)
class DeathFactors:
    """The factor (C,) that each site's deaths are multiplied by.

    They were `matched` to the `observed` deaths, or else given. Those `capped` can go no higher,
    or there would be more deaths than diagnoses. They are `closed` if they add up to the register's
    total.
    """

    factors: Floats
    capped: Bools
    population: PopulationDeaths
    observed: ObservedDeaths | None
    matched: bool = False
    closed: bool = False

    @classmethod
    def find(
        cls, population: PopulationDeaths, given: Floats | None, observed: ObservedDeaths | None
    ) -> DeathFactors:
        """Take the factors that are `given`, or else match the `observed` deaths."""
        most = population.most_factor
        if given is not None or observed is None:
            given = np.ones(len(most)) if given is None else given
            capped = given > np.maximum(0.98 * most, 1.0)
            return cls(np.minimum(given, most), capped, population, observed)
        own, in_total = observed.expect(population.rates)
        listed, has_total = observed.listed[:-1], observed.listed[-1]
        wanted = np.where(listed, ratio(observed.deaths[:-1], own, 1.0), 1.0)
        factors, closed = np.minimum(wanted, most), None
        if has_total:
            closed = close_total(factors, most, in_total, observed.deaths[-1], listed, _STRETCHED)
        factors = factors if closed is None else closed
        capped = (factors >= most) & (np.maximum(factors, wanted) > 1)
        return cls(factors, capped, population, observed, True, closed is not None)

    def compare(self, observed: ObservedDeaths) -> tuple[Floats, Floats, Floats]:
        """Return the deaths (C + 1,) observed, modelled, and modelled with the factors.

        The last are of all cancers if the model has them all, and otherwise of the listed sites.
        """
        (own, in_total), listed = observed.expect(self.population.rates), observed.listed[:-1]
        deaths, total = observed.deaths[:-1], observed.deaths[-1]
        whole = observed.listed[-1] and (self.closed or not self.matched)
        modelled, summed = (np.where(listed, own, in_total), in_total) if whole else (own, own)
        return (
            np.append(np.where(listed, deaths, np.nan), total if whole else deaths.sum()),
            np.append(modelled, summed.sum()),
            np.append(modelled * self.factors, summed @ self.factors),
        )

    def list_notes(self, sites: Sequence[str]) -> Iterator[Note]:
        """Say what the factors are, and where the model is far from the register."""
        factors = self.factors
        if (factors != 1).any() or self.capped.any():
            span = " to ".join(dict.fromkeys(f"{end:.2f}" for end in (min(factors), max(factors))))
            text = f"Each site's deaths, and the years lost to them, are multiplied by {span}, "
            text += "to match mortality.observed_deaths." if self.matched else "from death_factor."
            text += " Agreement with a register of deaths is therefore a fit, not a validation."
            if capped := list_names(compress(sites, self.capped)):
                text += f" No site may have more deaths than diagnoses, which limits {capped}."
            yield assumption("death_factors", text)
        if self.observed is not None:
            yield from self._warn(self.observed, sites)

    def _warn(self, observed: ObservedDeaths, sites: Sequence[str]) -> Iterator[Note]:
        deaths, _, adjusted = (each[:-1] for each in self.compare(observed))
        listed = observed.listed[:-1]

        def name_far(ratios: Floats, beyond: float, among: Bools) -> str:
            far = among & (adjusted + deaths > 0) & ((ratios > beyond) | (ratios < 1 / beyond))
            return list_names(compress(map("{} ({:.2f})".format, sites, ratios), far))

        left = ratio(adjusted, deaths, np.inf)
        if not self.matched:
            if far := name_far(left, _FAR, listed & ~self.capped):
                yield warning(
                    "deaths_differ",
                    f"The model's deaths are far from those observed, as a ratio, for {far}. Check "
                    "that incidence, survival and deaths are of the same sites, place and years, "
                    "or set mortality.match_observed_deaths to true.",
                )
            return
        if not (listed.all() or self.closed):
            yield warning(
                "deaths_not_compared",
                f"The deaths from {list_names(compress(sites, ~listed))} are not matched. "
                "mortality.observed_deaths has no rows for them, nor a total of all cancers that "
                "the model's sites could make up.",
            )
        if far := name_far(left, _FAR**2, listed):
            yield warning(
                "deaths_unmatched",
                f"The model has too few diagnoses to give the deaths observed for {far}, where the "
                "ratio is what is left. The incidence does not go with these deaths.",
            )
        if far := name_far(self.factors, _STRETCHED, listed):
            yield warning(
                "deaths_stretched",
                f"To match observed deaths, the model's are more than doubled or halved for {far}. "
                "Check that the incidence and the deaths define those sites alike.",
            )


def resolve_observed_deaths(
    memo: Memo, source: TableRef, registry: Registered, model: ModelLabels, entrants: Entrants
) -> ObservedDeaths:
    """Read the deaths of the modelled sites, in the sexes that the model gives the cohort."""
    by_sex = "sex" in model.by or model.only_sex is not None
    with blame("mortality.observed_deaths"):
        table = memo.table(source.source(registry.match_sites), DEATHS)
        if registry.person_years and "person_years" not in table:
            people = memo.table(registry.person_years.source(), PERSON_YEARS)
            table = memo.read(lend_person_years, table, people, registry.age_range)
        if registry.match_sites and not registry.age_range:
            table = memo.read(drop_young, table)
        wanted = model.sites, registry.all_sites, by_sex, registry.risks
        return memo.cached(_gather_deaths, table, *wanted, entrants)


def _gather_deaths(
    memo: Memo,
    table: Table,
    sites: tuple[str, ...],
    with_total: bool,
    by_sex: bool,
    risks: tuple[float, ...],
    entrants: Entrants,
) -> ObservedDeaths:
    cohort, sexes = entrants.cohort, np.array(entrants.labels("sex"), dtype=object)
    shares, names = np.bincount(cohort.stratum, cohort.share, len(sexes)), (*sites, "all cancers")
    deaths, person_years = np.zeros(len(names)), np.zeros((len(sexes), len(names), OLDEST_AGE))
    for site, rows in enumerate(memo.read(select_deaths, table, sites, with_total)):
        _check_sexes(rows, by_sex, set(sexes), f"{table.name} gives {quote(names[site])}")
        for sex, counts in rows.items():
            weights = shares * (sexes == sex) if by_sex and sex != ALL else shares
            if weights.any():
                deaths[site] += counts.deaths
                person_years[:, site] += np.outer(weights / weights.sum(), counts.person_years)
    if not person_years.any():
        raise InputError(f"{table.name} has no person-years in the cohort's sex. Add them.")
    return ObservedDeaths(deaths, person_years, np.array(risks))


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
