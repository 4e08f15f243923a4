"""Tables with a number for each age: populations, cancer deaths, utilities and yearly costs."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mced_cli.core.arrays import Floats, Ints
from mced_cli.core.screening.setup import OLDEST_AGE
from mced_cli.errors import InputError
from mced_cli.tables import labels
from mced_cli.tables.ages import AGE_COLUMNS, Ages, describe_ages, name_ages, name_gap, read_ages
from mced_cli.tables.kinds.incidence_parts import (
    RATE,
    USUAL_RATE_PER,
    add_person_years,
    keep_ages,
    multiply_rates,
)
from mced_cli.tables.labels import ALL, SEXES
from mced_cli.tables.layout import InputColumn, TableLayout
from mced_cli.tables.sites import list_sites, warn_of_strays
from mced_cli.tables.table import Table, among, group_rows
from mced_cli.tables.totals import drop_bare_totals, drop_totals, keep_level, prepare_counts
from mced_cli.text import list_names, name_key, quote, suggest

POPULATION = TableLayout(
    "population",
    (
        labels.SEX,
        labels.RACE,
        *AGE_COLUMNS,
        InputColumn(
            "population",
            (
                *("pop", "popestimate*", "people", "persons", "count", "n", "weight", "number"),
                *("no", "number of persons", "tot", "tot pop", *labels.POPULATION_HEADERS),
            ),
            holds="people",
            unlike=labels.EXPOSURE.unlike,
        ),
    ),
    advice="A population table needs age and population, and may have sex and race.",
    across=("age", "year"),
    value="population",
    prepare=prepare_counts,
)
POPULATION_BY_GROUP = replace(
    POPULATION,
    columns=(*POPULATION.columns, InputColumn("group", ("risk group",))),
    advice="With no share in cohort.groups, the population table needs age, population and group. "
    "Name its column as in `columns: {group: smoking}`, or give the groups their shares.",
)

# Not any total: a table of causes of death may have one for all causes.
_ALL_CANCERS = re.compile(r"all|all\w*(cancer|site|malignan)\w*|\w*c00c?97\w*")
_CAUSES = ("cause", "cause of death*", "underlying cause*", "*113 cause list")
DEATHS = TableLayout(
    "deaths",
    (
        replace(labels.SITE, aliases=(*labels.SITE.aliases, *_CAUSES)),
        labels.SEX,
        labels.RACE,
        *AGE_COLUMNS,
        InputColumn(
            "deaths",
            ("number of deaths", "count", "n", "no of deaths", "mortality count", "death count"),
            holds="count",
            unlike=r"^(new )?cases|inciden|cumulative",
        ),
        replace(labels.EXPOSURE, required=False),
        replace(RATE, stands_for="deaths", unlike=r"inciden|surviv|cumulative|ratio\b"),
        InputColumn("source", required=False),
    ),
    sheet_column="site",
    advice="A table of deaths needs site, age, the count of deaths and the person-years "
    "(or population); or else crude death rates.",
    across=("age", "year"),
    value="deaths",
    prepare=prepare_counts,
)

UTILITIES = TableLayout(
    "utilities",
    (
        labels.SEX,
        *AGE_COLUMNS,
        InputColumn(
            "utility",
            (
                "utilities",
                "eq5d*",
                "hsuv",
                "mean utility",
                "utility score",
                "utility value",
                "mean",
            ),
            holds="mean",
            unlike="disutil|decrement",
        ),
    ),
    advice="A table of utilities needs age and utility, and may have sex.",
    across=("age",),
    value="utility",
    prepare=drop_bare_totals,
)
YEARLY_COSTS = TableLayout(
    "yearly costs",
    (
        labels.SEX,
        *AGE_COLUMNS,
        InputColumn(
            "cost",
            ("costs", "* cost", "cost per*"),
            holds="mean",
            unlike=r"month|week|quarter|daily|\bday|lifetime",
            measured_as="money",
        ),
    ),
    advice="A table of yearly costs needs age and cost, and may have sex.",
    across=("age",),
    value="cost",
    prepare=drop_bare_totals,
)


@dataclass(frozen=True, eq=False)
class PopulationCounts:
    """People in each stratum at each whole age: `counts` is (strata, ages).

    `by` names what the table tells apart, of group, sex and race. A stratum has a label for each.
    """

    by: tuple[str, ...]
    strata: tuple[tuple[str, ...], ...]
    ages: Ints
    counts: Floats
    assumptions: tuple[str, ...]


def select_population(table: Table, first_age: int, last_age: int) -> PopulationCounts:
    """Return the people aged `first_age` to `last_age`, both included.

    They are spread evenly over the years of each age group.
    """
    every = _read_people(table)
    names = {"sex": labels.read_sexes(every.table), "race": labels.read_races(every.table)}
    if "group" in table:
        names = {"group": every.table.text("group"), **names}
    by = tuple(name for name, found in names.items() if ALL not in set(found))
    stratum, firsts = group_rows([names[name] for name in by], len(every.table))
    strata = [tuple(names[name][row] for name in by) for row in firsts]

    used = (every.end > first_age) & (every.start <= last_age)
    ages, stratum = every.take(used), stratum[used]
    what = "group, sex, race and age" if "group" in table else "sex, race and age"
    ages.table.refuse_repeats([stratum, ages.start, ages.end], what)
    ages.table.refuse(
        np.isinf(ages.end) & (ages.start < OLDEST_AGE),
        ages.column,
        "starts an open age group, which cannot be split into single years. "
        "End the cohort's age range below it, or use a table with older ages.",
    )
    ages = replace(ages, end=np.where(np.isinf(ages.end), ages.start + 1, ages.end))
    people, widths = ages.table.counts("population"), ages.end - ages.start
    if last_age >= every.start.max():
        every.review_top(every.table.peek("population"))
    years = np.arange(first_age, last_age + 1)
    counts = np.zeros((len(strata), len(years)))
    for index, label in enumerate(strata):
        own = ages.take(stratum == index)
        own.groups()
        counts[index] = own.spread((people / widths)[stratum == index], years)
        if (missing := years[np.isnan(counts[index])]).size:
            whose = f" for {quote(', '.join(label))}" if label else ""
            raise InputError(
                f"{table.name} has no population{whose} at {name_gap(missing)}, which the cohort "
                "needs. Add rows, or narrow its age range."
            )
    if not counts.any():
        raise InputError(f"{table.name} has nobody aged {name_ages(first_age, last_age + 1)}.")
    facts = table.reading.facts
    facts["Strata"] = list_names(" ".join(label) for label in sorted(strata)) or "none"
    facts["Cohort"] = f"{counts.sum():,.0f} people aged {name_ages(first_age, last_age + 1)}"
    grouped = ("People are spread evenly over the years of each age group of the population.",)
    order = sorted(range(len(strata)), key=strata.__getitem__)
    assumptions = grouped if (widths > 1).any() else ()
    return PopulationCounts(by, tuple(sorted(strata)), years, counts[order], assumptions)


def _read_people(table: Table) -> Ages:
    """Return the rows that count everyone once."""
    unit = table.written["population"].unit
    if unit and unit.divisor("count") is None:
        raise InputError(
            f"{table.name}, column {quote(table.header('population'))} is in {unit.name}, as "
            f"{unit.origin} says, so it holds no people, which a budget needs. For a cohort, "
            "shares of one whole will do: write `units: {population: count}`."
        )
    if "group" in table:
        table = table.drop(table.test("group", labels.is_total), "totals of the groups")
    table = drop_totals(table, "age", "population")
    ages = read_ages(keep_level(table, "population", by_sex=False, by_race=True), "population")
    table.reading.facts["Ages"] = describe_ages(ages.start, ages.end)
    table.reading.facts["Totals"] = f"{np.nansum(ages.table.peek('population')):,.0f} people"
    return ages


@dataclass(frozen=True, eq=False)
class SiteDeaths:
    """One site's `deaths` in one sex, and the `person_years` (100,) behind them by year of age."""

    deaths: float
    person_years: Floats


def lend_person_years(table: Table, exposure: Table, age_range: tuple[int, int] | None) -> Table:
    """Give a table of deaths the model's person-years, within the model's `age_range`."""
    table.reading.warn(
        f"it takes its person-years from {exposure.name}, so its deaths must be of the same "
        "people and calendar years."
    )
    table = add_person_years(table, exposure, None, age_range)
    return keep_ages(table, age_range) if age_range else table


def select_deaths(
    table: Table, sites: Sequence[str], with_total: bool = False
) -> tuple[dict[str, SiteDeaths], ...]:
    """Return each site's deaths by sex, which may be `ALL`. A site that has no rows has none.

    `with_total`, those of all cancers follow, if the table has one row of that name.
    """
    if "person_years" not in table and "deaths" in table:
        raise InputError(
            f"{table.name} has no column for person_years. Add it, or name it as in "
            "`columns: {person_years: HEADER}`. Without one, it takes any model.person_years."
        )
    known = list_sites(table)
    held = [site for site in sites if name_key(site) in known]
    if not held:
        raise InputError(
            f"{table.name} has none of the modelled sites, such as {quote(sites[0])}. "
            f"{suggest(sites[0], known.values())} Give its causes the model's names, as in "
            "`labels: {site: {C34: lung}}`."
        )
    warn_of_strays(table, held)
    totals = [
        site for site in known.values() if with_total and _ALL_CANCERS.fullmatch(name_key(site))
    ]
    totals = totals if len(totals) == 1 and name_key(totals[0]) not in map(name_key, held) else []
    table = table.take(among(table.keys("site"), map(name_key, (*held, *totals))))
    if "person_years" not in table:
        table = table.assign("person_years", np.full(len(table), float(USUAL_RATE_PER)))
        table.reading.warn(
            f"it has rates but no person-years, so each row counts as {USUAL_RATE_PER:,} "
            "person-years. To weigh the ages as a population does, add a column person_years."
        )
    if "deaths" not in table:
        table = multiply_rates(table, "deaths", None)
    table = keep_level(drop_totals(table, "age", "deaths"), "deaths", by_sex=True, by_race=False)
    ages = read_ages(table, "deaths")
    if not (closed := ages.end <= OLDEST_AGE).all():
        table.reading.warn(
            f"age groups that are open or reach past {OLDEST_AGE - 1} are left out, since the "
            "ages of their people are not known."
        )
    if table.source.suppressed is not None:  # at all sites together, for one warning
        ages = replace(ages, table=ages.table.assign("deaths", ages.table.fill_withheld("deaths")))
    keys = ages.table.keys("site")
    found = {
        site: _read_deaths(ages.take(closed & (keys == name_key(site))), site)
        for site in (*held, *totals)
    }
    total = sum(own.deaths for site in held for own in found[site].values())
    table.reading.facts["Sites"] = f"{list_names(held)} ({len(held)} of {len(known)})"
    table.reading.facts["Totals"] = f"{total:,.0f} deaths"
    return tuple(found.get(site, {}) for site in (*sites, *totals))


def _read_deaths(ages: Ages, site: str) -> dict[str, SiteDeaths]:
    table = ages.table
    if not len(table):
        raise InputError(f"{table.name} has only open age groups for {quote(site)}. Add others.")
    ages.groups(gaps_ok=True)
    sexes = labels.read_sexes(table)
    table.refuse_repeats([sexes, labels.read_races(table), ages.start], "site, sex and age")
    deaths, person_years = table.counts("deaths"), table.amounts("person_years")
    table.refuse(
        deaths > person_years,
        "person_years",
        "is less than the deaths. If they are in thousands, write "
        "`units: {person_years: thousands}`.",
    )
    years = np.arange(OLDEST_AGE)
    by_year = (person_years / (ages.end - ages.start))[:, None] * ages.cover(years)
    return {
        sex: SiteDeaths(float(deaths[sexes == sex].sum()), by_year[sexes == sex].sum(axis=0))
        for sex in dict.fromkeys(sexes)
    }


def select_by_age(table: Table, sexes: tuple[str | None, ...], first_age: int) -> Floats:
    """Return the utilities or costs (sexes, 100) by year of age, which are 0 below `first_age`.

    None stands for both sexes, which take the table's rows for both, or else the mean of the two.
    """
    ages = read_ages(table)
    found = labels.read_sexes(ages.table)
    table.reading.facts["Ages"] = describe_ages(ages.start, ages.end)
    table.reading.facts["Sexes"] = list_names(sorted(set(found) - {ALL})) or "both together"
    values = np.zeros((len(sexes), OLDEST_AGE))
    for row, sex in zip(values, sexes, strict=True):
        serving = labels.match_sex(set(found), sex)
        if not serving or (sex is None and serving not in ([ALL], list(SEXES))):
            absent = sex or next(one for one in SEXES if one not in serving)
            raise InputError(
                f"{table.name} has no rows for {absent}s, whom the cohort includes. Add them, or "
                "limit the cohort to one sex with cohort.female_share."
            )
        for one in serving:
            own = _read_lifetime(ages.take(found == one), one, first_age)
            row[first_age:] += own / len(serving)
        if len(serving) > 1:
            table.reading.facts["Both sexes"] = "the mean of the two, as the cohort pools them"
    return values


def _read_lifetime(every: Ages, sex: str, first_age: int) -> Floats:
    """Return one sex's value at each age from `first_age` to 99."""
    ages = every.take((every.end > first_age) & (every.start < OLDEST_AGE))
    table, years = ages.table, np.arange(first_age, OLDEST_AGE)
    if (missing := years[~ages.cover(years).any(axis=0)]).size:
        whose = "" if sex == ALL else f" for {sex}s"
        raise InputError(
            f"{table.name} has no {table.layout.value}{whose} at {name_gap(missing)}. A lifetime "
            f"needs every age from {first_age} to {OLDEST_AGE - 1}: add rows, or end with an open "
            "group such as 85+."
        )
    table.refuse_repeats([ages.start, ages.end], "sex and age")
    ages.groups()
    if "utility" in table:
        return ages.spread(table.proportions("utility"), years)
    return ages.spread(table.numbers("cost", 0, use="money"), years)
