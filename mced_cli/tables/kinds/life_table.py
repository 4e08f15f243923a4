"""Life tables: the chance of dying within each year of age, by sex and race."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mced_cli.core.arrays import Bools, Floats
from mced_cli.core.screening.setup import OLDEST_AGE
from mced_cli.errors import InputError
from mced_cli.tables import labels
from mced_cli.tables.ages import (
    AGE_COLUMNS,
    Ages,
    describe_ages,
    find_age_totals,
    name_gap,
    read_ages,
)
from mced_cli.tables.labels import ALL, SEXES
from mced_cli.tables.layout import InputColumn, TableLayout
from mced_cli.tables.notation import Texts
from mced_cli.tables.read.tidy import IN_HEADER
from mced_cli.tables.table import Table
from mced_cli.tables.totals import drop_bare_totals, drop_subtotals
from mced_cli.text import count_of, list_names, name_key, quote

_MOST_MX = 2
_COARSE = 0.0005
"""A qx that is rounded to this or more, as in three decimals, gives way to the survivors."""
_DYING = re.compile(r"dying|death|mortality|qx", re.IGNORECASE)
_MEASURES = ("qx", "nqx", "mx", "px", "lx", "deaths", "population")
_ADVICE = "A life table needs age, and qx, nqx, mx, px, lx, or both deaths and population."

LIFE_TABLE = TableLayout(
    "life table",
    (
        labels.SEX,
        labels.RACE,
        *AGE_COLUMNS,
        InputColumn(
            "qx",
            (
                "probability of dying*",
                "death probability*",
                "probability of death",
                "*rate qx",
                "1000qx",
            ),
            False,
            holds="mean",
            weight="population",
            unlike=r"surviv\w*|expectan\w*|^[lep]x$",
        ),
        InputColumn("nqx", ("nqx*", "5qx", "q(x,n)"), False, holds="mean", weight="population"),
        InputColumn(
            "mx",
            (
                *("nmx*", "5mx", "m(x,n)", "central death rate*", "death rates", "death rate"),
                "mortality rate",
            ),
            False,
            holds="rate",
            weight="population",
        ),
        InputColumn("deaths", ("number of deaths",), False, holds="count"),
        InputColumn(
            "population",
            ("person_years", "py", "exposure", "population", "pop", *labels.POPULATION_HEADERS),
            False,
            holds="people",
        ),
        InputColumn(
            "px",
            ("npx", "p(x,n)", "probability of surviving*", "probability of survival*"),
            False,
            holds="mean",
            weight="population",
            stands_for="qx",
        ),
        InputColumn(
            "lx",
            ("survivors", "number surviving*", "number of survivors*", "number of lives*"),
            False,
            holds="mean",
            weight="population",
            unlike=r"(?-i:^n?L\W?x\W?$)",  # the person-years lived
            measured_as="as written",
            takes_first=True,  # since lx comes before Lx, which may have lost its capital
        ),
    ),
    advice=_ADVICE,
    across=("age", "year"),
    value="qx",
    prepare=drop_bare_totals,
)


class MissingAgesError(InputError):
    """A life table lacks ages that were asked for, of which `first_missing` is the youngest."""

    first_missing: int


@dataclass(frozen=True, eq=False)
class LifeTable:
    """The rows of a life table, with the `sex` and `race` of each; `ALL` marks a total.

    `falls` is the share of each row's survivors who die before the next row, or NaN.
    """

    ages: Ages
    sex: Texts
    race: Texts
    falls: Floats

    @property
    def sexes(self) -> tuple[str, ...]:
        """The sexes that have rows of their own."""
        return tuple(sorted(set(self.sex) - {ALL}))

    @property
    def races(self) -> tuple[str, ...]:
        """The races that have rows of their own."""
        return tuple(sorted(set(self.race) - {ALL}))


@dataclass(frozen=True, eq=False)
class DeathProbabilities:
    """The chance `qx` (strata, ages) of dying within each year of age."""

    qx: Floats
    assumptions: tuple[str, ...]


def death_probabilities(
    table: Table, strata: tuple[tuple[str | None, str | None], ...], first_age: int, last_age: int
) -> DeathProbabilities:
    """Return qx for each (sex, race) of `strata`, at ages `first_age` to `last_age` inclusive.

    None pools the sexes or races. Pooled sexes take the rows of both sexes; without those, equal
    numbers of women and men at the table's first age are followed together.
    """
    life = _read(table)
    notes: list[str] = []
    if _is_abridged(life.ages):
        notes.append("The hazard of death is constant within each age group of the life table.")
    if _list_measures(life.ages.table)[0] == "population":
        notes.append("The death rate at each age is the life table's deaths over its population.")
    qx = []
    for sex, race in strata:
        rows = life.race == _choose_race(life, race, notes)
        present = set(life.sex[rows])
        if sex is None and ALL not in present and len(present) > 1:
            start = int(max(life.ages.start[rows & (life.sex == one)].min() for one in SEXES))
            start = min(start, first_age)
            curves = [_follow(life, rows & (life.sex == one), start, last_age) for one in SEXES]
            qx.append(_mix(np.array(curves))[first_age - start :])
            notes.append(
                f"Sexes are pooled in the life table from equal numbers of each at age {start}."
            )
        else:
            rows &= life.sex == _choose_sex(life, present, sex, notes)
            qx.append(_follow(life, rows, first_age, last_age))
    return DeathProbabilities(np.array(qx), tuple(dict.fromkeys(notes)))


def _read(table: Table) -> LifeTable:
    """Read a life table's labels. Its numbers are checked for the ages that a cohort needs."""
    if not _list_measures(table):
        headers = list_names(map(table.header, table.written))
        raise InputError(
            f"{table.name} has no column for qx, nqx or mx, nor for deaths and population; it has "
            f"{headers}. {_ADVICE} Name a column as in `columns: {{qx: HEADER}}`; or, if the "
            "headers are ages, write `across: age`."
        )
    if "deaths" in table and "population" in table:
        table = drop_subtotals(table, ["deaths"])
    ages = _close_gaps(read_ages(labels.drop_unknown_sex(table, "deaths")))
    is_named = table.source.columns or table.source.units
    if "qx" in table and table.written["qx"].bare and not is_named:
        _review_unnamed(ages)
    if _list_measures(table)[0] == "px" and "px" not in dict(table.source.columns):
        header = quote(table.header("px"))
        ages.table.refuse(
            (ages.start == ages.start.min()) & np.isin(ages.table.peek("px"), (1, 100, 1000)),
            "px",
            f"may start a column of survivors. If so, write `columns: {{lx: {header}}}`; if it is "
            f"the chance of surviving each age, `columns: {{px: {header}}}`.",
        )
    sexes, races = labels.read_sexes(ages.table), labels.read_races(ages.table)
    life = LifeTable(ages, sexes, races, _find_falls(ages, sexes, races))
    facts = table.reading.facts
    facts["Ages"] = describe_ages(ages.start, ages.end)
    facts["Sexes"] = list_names(life.sexes) or "both together"
    facts["Races"] = list_names(life.races) or "all together"
    if _list_measures(table)[0] != "population":
        _describe_expectancy(life)
    else:
        covered = ages.table.peek("population") > 0
        if covered.any():
            facts["Ages with a population"] = describe_ages(ages.start[covered], ages.end[covered])
        if len(set(life.sex)) == len(set(life.race)) == 1:
            deaths, people = (np.nansum(table.peek(name)) for name in ("deaths", "population"))
            if not find_age_totals(table).any():
                facts["Totals"] = (
                    f"{count_of(deaths, 'death')} in {count_of(people, 'person-year')}"
                )
    return life


def _list_measures(table: Table) -> list[str]:
    """Return the columns that mortality can be had from, best first for a single year of age."""
    counted = ["population"] if "deaths" in table else []
    return [name for name in ("qx", *counted, "nqx", "mx", "px", "lx") if name in table]


def _review_unnamed(ages: Ages) -> None:
    """Warn that columns headed only by a sex or an age are taken as qx, if they can be."""
    table = ages.table
    word = LIFE_TABLE.column("qx").contradict(table.title)
    if word and not _DYING.search(table.title):
        raise InputError(
            f"{table.name}: its title speaks of {quote(word)}, and no header says that its "
            f"columns hold qx. {_ADVICE}"
        )
    if _is_abridged(ages) or np.nanmedian(np.append(table.peek("qx"), 0)) > 1:
        raise InputError(
            f"{table.name}: no header says what its columns hold. For death rates, write "
            "`units: {mx: per 100000}`, or whatever they are per; for the chance of dying within "
            "each age group, `units: {nqx: proportion}`; for survivors, `units: {lx: count}`."
        )
    table.reading.warn(
        "no header says what its columns hold, so they are taken as qx, the chance of dying "
        "within a year of age."
    )


def _find_falls(ages: Ages, sexes: Texts, races: Texts) -> Floats:
    """Return the share of each row's survivors who are gone in the next row of its stratum."""
    if "lx" not in ages.table:
        return np.full(len(sexes), np.nan)
    rows = pd.DataFrame({"sex": sexes, "race": races, "start": ages.start, "end": ages.end})
    rows["lx"] = ages.table.peek("lx")
    after = rows.drop_duplicates(["sex", "race", "start"]).drop(columns="end")
    after = after.rename(columns={"start": "end", "lx": "after"})
    rows = rows.merge(after, "left", ["sex", "race", "end"], validate="many_to_one")
    return (1 - rows["after"] / rows["lx"].where(rows["lx"] > 0)).to_numpy(float)


def _is_abridged(ages: Ages) -> bool:
    """Tell whether a table has probabilities or rates for groups of ages."""
    widths = ages.end - ages.start
    stated = _list_measures(ages.table)[0] != "population"
    return stated and bool((np.isfinite(widths) & (widths > 1)).any())


def _close_gaps(ages: Ages) -> Ages:
    """Read the ages 0, 1, 5, 10 and so on of an abridged table as the starts of its groups."""
    starts = np.unique(ages.start)
    steps = np.diff(starts).tolist()
    single = np.all((ages.end - ages.start == 1) | np.isinf(ages.end))
    regular = (
        len(steps) > 1 and set(steps[2:]) <= {5} and set(steps) <= {1, 4, 5} and steps[-1] == 5
    )
    if not (single and regular and _list_measures(ages.table) != ["population"]):
        return ages
    return replace(ages, end=np.append(starts[1:], np.inf)[np.searchsorted(starts, ages.start)])


def _describe_expectancy(life: LifeTable) -> None:
    """State the life expectancy of a table of one stratum that runs from birth to the oldest age.

    It is the figure by which such a table is known. Deaths are taken to fall in mid-year.
    """
    if len(set(life.sex)) == len(set(life.race)) == 1:
        with suppress(InputError):
            qx = _follow(life, np.ones(len(life.sex), bool), 0, OLDEST_AGE - 1)
            years = np.cumprod(1 - qx).sum() + 0.5
            life.ages.table.reading.facts["Life expectancy"] = f"about {years:.2f} years at birth"


def _choose_race(life: LifeTable, race: str | None, notes: list[str]) -> str:
    table = life.ages.table
    own = [found for found in life.races if race and name_key(found) == name_key(race)]
    if own:
        return own[0]
    if ALL in set(life.race):
        if race is not None and life.races:
            table.reading.warn(f"{quote(race)} has no rows, so takes those of all races.")
        elif race is not None:
            notes.append("Every race has the same life table.")
        return ALL
    if len(life.races) == 1:
        notes.append(f"Every race has the life table of {quote(life.races[0])}.")
        return life.races[0]
    raise InputError(
        f"{table.name} has rows for {list_names(life.races)}, but none for "
        f"{quote(race) if race else 'all races together'}. Add them, or pick one with `where`."
    )


def _choose_sex(life: LifeTable, present: set[str], sex: str | None, notes: list[str]) -> str:
    if (serving := labels.match_sex(present, sex)) in ([sex], [ALL]):
        if sex is not None and serving == [ALL]:
            notes.append("A sex without rows of its own has the life table of both sexes.")
        return serving[0]
    (only,) = present
    if sex is not None:
        table, remedy = life.ages.table, "Add their rows, or limit the cohort to one sex."
        for name in [name for name, _ in table.source.columns if name in _MEASURES]:
            if table.header("sex") == IN_HEADER:
                remedy = f"If it has a column for each sex, remove {name} from `columns`."
        raise InputError(
            f"{table.name} has rows for {only}s only, but the cohort includes {sex}s. {remedy}"
        )
    life.ages.table.reading.warn(f"the whole cohort has the life table of {only}s.")
    return only


def _follow(life: LifeTable, rows: Bools, first_age: int, last_age: int) -> Floats:
    """Return the qx of one stratum's `rows` at each age, or name the ages that it lacks."""
    who = [label for label in (life.sex[rows][0], life.race[rows][0]) if label != ALL]
    rows = rows & (life.ages.end > first_age) & (life.ages.start <= last_age)
    ages = life.ages.take(rows)
    ages.table.refuse_repeats([ages.start, ages.end], "sex, race and age")
    ages.groups(gaps_ok=True)
    years = np.arange(first_age, last_age + 1)
    qx = ages.spread(_read_qx(ages, life.falls[rows], _is_abridged(life.ages)), years)
    if ((years <= 70) & (qx > 0.1) & (qx < 1) | (years >= 40) & (qx > 0) & (qx < 1e-6)).any():
        ages.table.reading.warn(
            "an adult's yearly chance of dying comes to over 0.1 by age 70, or to under 1 in a "
            "million. Check the unit, as in `units: {mx: per 1000}` or `{mx: per person}`, and "
            "that survival from birth is named as lx."
        )
    if (qx == 1).any():
        qx[(qx == 1).argmax() :] = 1
    qx[np.isnan(qx) & (years >= OLDEST_AGE)] = 1
    if (missing := years[np.isnan(qx)]).size:
        column = _list_measures(ages.table)[0]
        lack = "no deaths with a population" if column == "population" else f"no {column}"
        whose = f" for {quote(', '.join(who))}" if who else ""
        cell = ""
        if (covers := ages.cover(missing[:1])).any():
            row = int(covers.argmax())
            cell = f" (row {ages.table.rows[row]} has {quote(ages.table.cell(row, column))})"
        error = MissingAgesError(
            f"{ages.table.name} has {lack}{whose} at {name_gap(missing)}{cell}, which the "
            f"cohort reaches. Use a table that covers ages {first_age} to "
            f"{min(last_age, OLDEST_AGE - 1)}, or a younger cohort or a shorter horizon."
        )
        error.first_missing = int(missing[0])
        raise error
    return qx


def _read_qx(ages: Ages, falls: Floats, abridged: bool) -> Floats:
    """Return the chance of dying within one year of each row's ages, at a constant hazard."""
    table, open_ended = ages.table, np.isinf(ages.end)
    measures = _list_measures(table)
    if abridged:
        measures = [
            name for name in ("mx", "nqx", "population", "qx", "px", "lx") if name in measures
        ]
    if measures[0] == "population":
        return _estimate_qx(ages)
    if measures[0] == "mx":
        rates = table.rates("mx", blank_ok=True)
        problem = "is too high for deaths per person-year. Say what it is per, as in "
        table.refuse(rates > _MOST_MX, "mx", problem + "`units: {mx: per 1000}`.")
        return -np.expm1(-rates)
    widths = np.where(open_ended, 1, ages.end - ages.start)
    table.refuse(
        (widths > 1) & (measures[0] == "qx") & np.isnan(falls),
        ages.column,
        "is a group of ages, so its qx could be for one year or for the whole group. If it is for "
        f"the whole group, write `columns: {{nqx: {quote(table.header(measures[0]))}}}`.",
    )
    if measures[0] == "lx":
        table.numbers("lx", 0, blank_ok=True, use="as written")
        table.refuse(falls < 0, "lx", "is fewer survivors than at the next age. Mend one of them.")
        _review_survivors(table)
        qx = falls
    else:
        qx = table.proportions(measures[0], blank_ok=True)
        qx = 1 - qx if measures[0] == "px" else qx
        if "lx" in table:
            qx = _reconcile(table, measures[0], qx, falls)
    if (final := ~open_ended & (qx == 1) & (ages.end < OLDEST_AGE)).any():
        row = int(final.argmax())
        table.reading.warn(
            f"everyone dies at age {table.cell(row, ages.column)}, in row {table.rows[row]}. If "
            f"that row holds everyone older, write its age as {ages.start[row]:g}+."
        )
    qx = np.where(widths > 1, 1 - (1 - qx) ** (1 / widths), qx)
    # An open group's qx of 1 says that all die in it, not that they die in its first year.
    return np.where(open_ended & (qx == 1) & (ages.start < OLDEST_AGE), np.nan, qx)


def _review_survivors(table: Table) -> None:
    """Remark on survivors that are rounded too coarsely for their falls to give each age's qx."""
    step, radix = 2 * _find_rounding(table, "lx"), np.nanmax(table.parse_whole("lx"), initial=0)
    problem = (
        f"{quote(table.header('lx'))} starts from {radix:g} and is rounded to {step:.0g}, which "
        "blurs the chance of dying at each age. Give it more digits, or add a column qx or mx."
    )
    if step >= 10 * _COARSE * radix > 0:
        raise InputError(f"{table.name}: {problem}")
    if step >= _COARSE * radix > 0:
        table.reading.warn(problem)


def _reconcile(table: Table, name: str, qx: Floats, falls: Floats) -> Floats:
    """Check `qx` against the fall in the survivors, and take that where it has more digits."""
    stated, alive = _find_rounding(table, name), table.peek("lx")
    counted = 2 * _find_rounding(table, "lx") / np.where(alive > 0, alive, np.nan)
    differs = np.abs(qx - falls) > stated + counted + 0.02 * qx
    if differs.any():
        table.refuse(
            differs,
            name,
            f"does not agree with {quote(table.header('lx'))}, which falls by "
            f"{falls[differs][0]:.3g} of itself at that age. Mend one of the two; if {name} is "
            f"per 1,000 or the like, write `units: {{{name}: per 1000}}`.",
        )
    is_finer = (stated >= _COARSE) & (counted < stated / 5) & (falls >= 0)
    if (is_finer & (np.abs(qx - falls) > counted)).any():
        table.reading.facts["Chance of dying"] = (
            f"from {quote(table.header('lx'))}, since {quote(table.header(name))} is rounded"
        )
        return np.where(is_finer, falls, qx)
    return qx


def _find_rounding(table: Table, name: str) -> float:
    """Return half the last digit of a column's numbers, in our units."""
    use = table.layout.column(name).use
    values = table.parse_whole(name, use, table.unit(name, use))
    values = values[np.isfinite(values)]
    digits = next((d for d in range(12) if np.allclose(values.round(d), values, 0, 1e-13)), 12)
    return 0.5 * 0.1**digits * 1.000001


def _estimate_qx(ages: Ages) -> Floats:
    """Return 1 - exp(-deaths / population), or NaN where there is no population."""
    given = ~ages.table.test("population", labels.is_unknown)
    table = ages.table.take(given)
    people, deaths = table.amounts("population", blank_ok=True), table.counts("deaths")
    table.refuse(
        deaths > 5 * people,
        "deaths",
        "is too many for its population. If that is in thousands, write "
        "`units: {population: thousands}`.",
    )
    ages.take(given).review_top(people)
    qx = np.full(len(given), np.nan)
    qx[given] = -np.expm1(-deaths / np.where(people > 0, people, np.nan))
    return qx


def _mix(qx: Floats) -> Floats:
    """Return the qx of groups (groups, ages) that are equally large at the first age."""
    alive = np.cumprod(np.pad(1 - qx[:, :-1], ((0, 0), (1, 0)), constant_values=1), axis=1)
    total = alive.sum(axis=0)
    mixed: Floats = np.divide((alive * qx).sum(axis=0), total, np.ones_like(total), where=total > 0)
    return mixed
