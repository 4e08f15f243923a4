"""Cause-specific survival by site and stage, and by sex and age at diagnosis where given."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mced_cli.core.arrays import Floats, Ints
from mced_cli.errors import InputError
from mced_cli.tables import labels
from mced_cli.tables.ages import (
    AGE_COLUMNS,
    Ages,
    age_column,
    describe_ages,
    find_age_totals,
    read_ages,
)
from mced_cli.tables.labels import ALL, FOUR_STAGES, SUMMARY_STAGES, TWO_STAGES, UNKNOWN, UNSTAGED
from mced_cli.tables.layout import InputColumn, TableLayout
from mced_cli.tables.notation import is_blank, is_suppressed
from mced_cli.tables.sites import list_sites, require_sites, warn_of_strays
from mced_cli.tables.table import PART, Table, among, group_rows, list_groups
from mced_cli.tables.totals import drop_bare_totals
from mced_cli.tables.units import parse_duration, read_unit, remove_unit
from mced_cli.text import list_names, name_key, quote

MAX_YEARS = 100

_STAGES = (*FOUR_STAGES, *TWO_STAGES, *SUMMARY_STAGES)
_MOST_HELD = 0.1
"""The largest rise in survival that `hold_level` takes for noise."""
_HOLD = "For net or relative survival, `hold_level: true` keeps each curve at its lowest so far."
_AROUND_TIME = re.compile(r"\b(at|after|diagnosis)\b|[(\[)\]]", re.IGNORECASE)
_ALL_CAUSE = r"\b(?:observed|overall|all.?causes?|crude)\b"
_OTHER_SURVIVAL = r"\b(?:conditional(?: \S+){0,2}|\w+.free) survival"
_NOT_SURVIVAL = (
    r"(^|cancer |specific |relative |net )(mortality|deaths?|hazard)|relative risk|hazard ratio"
    rf"|^expected|\(interval\)|{_ALL_CAUSE}"
)
_VAGUE_TIMES = ("survival time", "follow up", "interval", "days")
_NUMBER_WORDS = {"one": "1", "two": "2", "three": "3", "five": "5", "ten": "10"}
_INTERVAL = re.compile(r"^(\d+-)?<(?=\d+ (yr|mo)$)")
"""The start of an interval on SEER*Stat's life page, such as "4-<5 yr". Survival is at its end."""


def _spell_time(header: str) -> str | None:
    """Return the time of a header such as "5-year", "Year 5" or "60", or None."""
    text = " ".join(_AROUND_TIME.sub(" ", header[:100].replace("_", " ")).split())
    text = re.sub(r"^[a-z]+", lambda word: _NUMBER_WORDS.get(word[0], word[0]), text.casefold())
    text = re.sub(r"(?i)^(years?|months?) ?(\d+)$", r"\2 \1", text)
    return (
        text if parse_duration(text) is not None or re.fullmatch(r"\d{1,3}(\.\d+)?", text) else None
    )


def _prepare(table: Table) -> Table:
    """Give the table its times as the one column `years`, and refuse other kinds of survival."""
    table = drop_bare_totals(table)
    if "years" not in table and "months" not in table:
        raise InputError(
            f"{table.name} has no column for years or months since diagnosis. {SURVIVAL.advice} "
            "Name a column by its header or letter, as in `columns: {years: HEADER}`."
        )
    if "months" in table and ("years" not in table or _is_vague(table)):
        unit = table.written["months"].unit
        if not (unit and unit.suits("years")):
            table = table.with_unit("months", read_unit("months"))
        table = table.rename("months", "years")
    columns = (table.factorise(name)[1] for name in table.unused)
    said = " ".join([table.title, table.header("survival"), *(c[0] for c in columns if len(c) < 2)])
    found = re.search(f"{_ALL_CAUSE} survival", said, re.IGNORECASE)
    if found and not re.search(r"\b(net|relative|specific|css)\b", said, re.IGNORECASE):
        raise InputError(
            f"{table.name} speaks of {quote(found[0])}, in which deaths of other causes "
            "would count twice. Give cause-specific, net or relative survival."
        )
    if found := re.search(_OTHER_SURVIVAL, said, re.IGNORECASE):
        raise InputError(
            f"{table.name} speaks of {quote(found[0])}, which is not the chance of surviving the "
            "cancer from its diagnosis. Give cause-specific, net or relative survival."
        )
    table.text("site")
    table.reading.facts["Sites"] = list_names(list_sites(table).values())
    return table.assign("years", table.map("years", lambda text: _INTERVAL.sub("", text)))


def _is_vague(table: Table) -> bool:
    """Tell whether the column taken for years has a header that names no unit, as "Interval"."""
    header = name_key(remove_unit(table.header("years")))
    return "years" not in dict(table.source.columns) and header in map(name_key, _VAGUE_TIMES)


SURVIVAL = TableLayout(
    "survival",
    (
        labels.SITE,
        labels.STAGE,
        labels.SEX,
        labels.RACE,
        *AGE_COLUMNS,
        InputColumn(
            "years",
            (
                *("years since diagnosis", "time_years", "years after diagnosis"),
                *("summary interval", "time", "time since diagnosis", *_VAGUE_TIMES),
            ),
            False,
            meaning=_spell_time,
        ),
        InputColumn(
            "months", ("months since diagnosis", "time_months", "months after diagnosis"), False
        ),
        InputColumn(
            "survival",
            (
                *("cause spec*", "css", "cancer specific surv*", "net survival", "relative*"),
                *("*net survival", "net survival rate", "net surv", "net", "rs", "survival"),
                *("survival percent", "survival estimate", "survival probability"),
                *("survival rate", "surv"),
            ),
            holds="mean",
            unlike=_NOT_SURVIVAL,
            what="cause-specific or net survival, since other deaths come from the life table",
        ),
        InputColumn(
            "n", ("incident_cases", "cases", "weight", "alive at start"), False, holds="count"
        ),
    ),
    sheet_column="site",
    across=("stage", "years", "age"),
    value="survival",
    prepare=_prepare,
    keeps_parts=True,
    advice="A survival table needs site, stage, years (since diagnosis) and survival.",
)


@dataclass(frozen=True, eq=False)
class Curve:
    """One curve of a table, for the ages [`age_start`, `age_end`) at diagnosis.

    `years` (T,) rise and are above 0. `weight` is its number of cases, or NaN if not given.
    """

    stage: str
    sex: str
    age_start: float
    age_end: float
    years: Floats
    survival: Floats
    weight: float


@dataclass(frozen=True, eq=False)
class SurvivalByAge:
    """The share `survival` (G, T) still alive at `years` (T,), in G groups of age at diagnosis.

    The `age_edges` (G + 1,) run from 0 to infinity: the outer groups serve all ages beyond them.
    `rounding` is the unit of the table's last decimal, at most 0.01.
    """

    age_edges: Floats
    years: Floats
    survival: Floats
    rounding: float


def survival_stages(curves: Sequence[Curve]) -> tuple[str, ...]:
    """Return the stages that a site has `curves` for."""
    found = {curve.stage for curve in curves}
    return tuple(stage for stage in _STAGES if stage in found)


def survival_curves(table: Table, site: str, unstaged: bool = False) -> tuple[Curve, ...]:
    """Return the checked curves of one site's known stages, as the table has them.

    A site that is modelled `unstaged` takes its rows of unknown stage instead.
    """
    require_sites(table, [site])
    warn_of_strays(table, [site])
    table = table.take(table.keys("site") == name_key(site))
    stages = (UNKNOWN,) if unstaged else _STAGES
    known = among(labels.read_stages(table), stages) & (labels.read_sexes(table) != UNKNOWN)
    if unstaged and not known.any():
        raise InputError(
            f"{table.name} has no survival for {quote(site)} in stage {UNKNOWN}, which a site of "
            f"model.unstaged takes. Add its rows, with the stage `{UNKNOWN}` or `{UNSTAGED}`."
        )
    if unstaged:
        table.reading.facts["Unstaged sites"] = "take their rows of unknown stage"
    elif not known.all():
        table.reading.leave_out("Rows of unknown stage or sex, in situ, or all stages together.")
    table = table.take(known)
    table = table.take(labels.choose_races(labels.read_races(table), split=False))
    table = _drop_unfinished(table, site)
    years = _read_years(table)
    survival = _read_survival(table)
    table.refuse((years == 0) & (survival != 1), "survival", "is at diagnosis, so must be 1.")
    if not (years > 0).any():
        raise InputError(f"{table.name} has no survival by stage for {quote(site)}. Add its rows.")
    ages = _read_age_groups(table.take(years > 0))
    table = ages.table
    years, survival = _read_years(table), _read_survival(table)
    keys = [table.map("stage", labels.split_stage), labels.read_sexes(table), ages.start]
    keys += [table[PART]] if PART in table else []
    table.refuse_repeats([*keys, years], "site, stage, sex, age and time")
    weights = table.counts("n", blank_ok=True) if "n" in table else np.full(len(table), np.nan)
    curves = []
    for unsorted in list_groups(group_rows(keys, len(table))[0]):
        first, rows = unsorted[0], unsorted[np.argsort(years[unsorted])]
        survival[rows] = _hold_level(table, rows, years, survival)
        stage, sex, span = keys[0][first][0], keys[1][first], (ages.start[first], ages.end[first])
        curves.append(Curve(stage, sex, *span, years[rows], survival[rows], weights[rows[0]]))
    _warn_of_holes(table, site, curves)
    facts = table.reading.facts
    if not unstaged:
        facts["Stages"] = list_names(s for s in stages if s in {curve.stage for curve in curves})
    facts["Years since diagnosis"] = list_names(f"{time:g}" for time in np.unique(years))
    if np.isfinite(ages.end).any():
        facts["Ages"] = describe_ages(ages.start, ages.end)
    return tuple(curves)


def _warn_of_holes(table: Table, site: str, curves: Sequence[Curve]) -> None:
    """Warn of a time that a curve passes over, although half of the site's curves have it."""
    times, counts = np.unique(np.concatenate([c.years for c in curves]), return_counts=True)
    usual = times[2 * counts >= len(curves)]
    for curve in curves:
        if holes := set(usual[usual < curve.years[-1]]) - set(curve.years):
            table.reading.warn(
                f"a curve of {site} in stage {curve.stage} has no row for year {min(holes):g}, as "
                "others have, so its survival there is interpolated."
            )
            return


def _drop_unfinished(table: Table, site: str) -> Table:
    """Leave out the times past the end of a curve's follow-up, and refuse a hole before it."""
    absent = table.test("survival", _is_absent)
    if not absent.any():
        return table
    names = [name for name in ("stage", "sex", age_column(table), PART) if name and name in table]
    curve, firsts = group_rows([table.keys(name) for name in names], len(table))
    years, last = _read_years(table), np.zeros(len(firsts))
    np.maximum.at(last, curve[~absent], years[~absent])
    table.refuse(
        absent & (years < last[curve]),
        "survival",
        "is missing, although the curve goes on. Fill it in, or remove the row.",
    )
    table.reading.warn(f"rows of {site} whose survival is blank or withheld are left out.")
    return table.drop(absent, f"no survival for {site}")


def _is_absent(text: str) -> bool:
    """Tell whether a cell marks a statistic that could not be calculated."""
    marked = is_suppressed(text) and not any(map(str.isdigit, text))
    return marked or is_blank(text) or text == "#ERROR!"


def _read_years(table: Table) -> Floats:
    """Read times since diagnosis, which SEER*Stat writes with their unit, as in "12 mo"."""
    years = table.numbers("years", 0, MAX_YEARS, use="years")
    plain = not table.written["years"].unit and np.array_equal(
        years, table.peek("years", "as written")
    )
    if plain and years.size and years.max() >= 24 and not (years % 3).any():
        table.reading.warn(
            f"the times under {quote(table.header('years'))} are taken as years, up to "
            f"{years.max():g}. If they are months, write `units: {{years: months}}`."
        )
    return years


def _read_survival(table: Table) -> Floats:
    """Read survival, which net survival can put a little over 1."""
    survival = table.proportions("survival", most=1 + _MOST_HELD)
    if not table.source.hold_level:
        table.refuse(survival > 1, "survival", f"is outside 0 to 1. {_HOLD}")
    elif (survival > 1).any():
        table.reading.warn("survival over 1 is held at 1, as `hold_level` says.")
    return np.minimum(survival, 1)


def _hold_level(table: Table, rows: Ints, years: Floats, survival: Floats) -> Floats:
    """Return the survival in one curve's `rows`, refusing a rise unless it is to be held level."""
    level: Floats = np.minimum.accumulate(survival[rows])
    rises = survival[rows] - level
    slight = rises.max() <= _MOST_HELD
    if rises.any() and not (slight and table.source.hold_level):
        remedy = f" {_HOLD}" if slight else ""
        early, late = (int(row) for row in rows[(rises > 0).argmax() - 1 :][:2])
        raise InputError(
            f"{table.locate(early, late)}, column {quote(table.header('survival'))}: "
            f"survival rises with time, from {quote(table.cell(early, 'survival'))} at "
            f"{years[early]:g} years to {quote(table.cell(late, 'survival'))} at "
            f"{years[late]:g}. Give cumulative survival, which can only fall.{remedy}"
        )
    if rises.any():
        table.reading.warn("survival that rises with time is held level, as `hold_level` says.")
    return level


def _read_age_groups(table: Table) -> Ages:
    if age_column(table) is None or find_age_totals(table).all():
        return Ages(table, "age", np.zeros(len(table)), np.full(len(table), np.inf))
    ages = read_ages(table)
    ages.groups(gaps_ok=True)
    return ages


def select_survival(
    table: Table, curves: Sequence[Curve], site: str, stages: tuple[str, ...], sex: str | None
) -> SurvivalByAge:
    """Return the survival of `stages` together, for one sex or, with None, both.

    The site's `curves` are averaged with their cases as weights. An age group without a curve for
    a stage takes the nearest one, and a sex without any takes the other's.
    """
    stages = (UNKNOWN,) if stages == (UNSTAGED,) else stages
    starts = sorted({curve.age_start for curve in curves})
    by_stage = [_choose_curves(table, curves, site, stage, sex) for stage in stages]
    chosen = [curve for found in by_stage for curve in found]
    last = min(curve.years[-1] for curve in chosen)
    years = np.unique(np.concatenate([curve.years for curve in chosen]))
    if years[-1] > last:
        table.reading.warn(f"survival of {site} is cut to {last:g} years, as one curve ends there.")
    years = years[years <= last]
    rows = []
    for start in starts:
        own = [curve for curve in chosen if curve.age_start == start]
        if not own:
            nearest = min(chosen, key=lambda curve: abs(curve.age_start - start)).age_start
            own = [curve for curve in chosen if curve.age_start == nearest]
            table.reading.warn(f"an age group without survival for {site} takes the nearest one's.")
        rows.append(_average(table, own, years, site))
    given = np.concatenate([curve.survival for curve in chosen])
    decimals = next((d for d in range(2, 6) if np.abs(given.round(d) - given).max() < 1e-9), 6)
    return SurvivalByAge(np.array([0, *starts[1:], np.inf]), years, np.array(rows), 0.1**decimals)


def _choose_curves(
    table: Table, curves: Sequence[Curve], site: str, stage: str, sex: str | None
) -> list[Curve]:
    found = [curve for curve in curves if curve.stage == stage]
    if not found:
        held = list_names(dict.fromkeys(curve.stage for curve in curves))
        raise InputError(
            f"{table.name} has no survival for {quote(site)} in stage {stage}, only in {held}. "
            "Add its rows, or leave the site out."
        )
    sexes = {curve.sex for curve in found}
    if sex is None and ALL not in sexes and len(set(labels.read_sexes(table))) == 1:
        table.reading.warn(f"the whole cohort has the survival of {found[0].sex}s.")
    if serving := labels.match_sex(sexes, sex):
        return [curve for curve in found if curve.sex in serving]
    if sex not in set(table.map("sex", labels.parse_sex)):
        table.reading.warn(f"there are no rows for {sex}s, who take the other sex's survival.")
    else:
        table.reading.leave_out(f"{site} lacks curves for {sex}s; the other sex's are used.")
    return found


def _average(table: Table, curves: Sequence[Curve], years: Floats, site: str) -> Floats:
    """Average curves at `years`, each with a constant hazard between its own times."""
    weights = np.array([curve.weight for curve in curves]) if curves[1:] else np.ones(1)
    if np.isnan(weights).any():
        if len({curve.sex for curve in curves}) < len(curves):
            stages = list_names(dict.fromkeys(curve.stage for curve in curves))
            raise InputError(
                f"{table.name} needs a column `n`, the cases behind each curve, to combine the "
                f"curves of {quote(site)} in stage {stages}. Add it, or use the model's stages."
            )
        table.reading.warn("without a column `n` of cases, the sexes count equally in survival.")
    if not weights.sum() > 0:
        weights = np.ones(len(curves))
    values = []
    for curve in curves:
        logs = np.log(np.maximum(curve.survival, np.finfo(float).tiny))
        between = np.exp(np.interp(years, np.append(0, curve.years), np.append(0, logs)))
        between[np.isin(years, curve.years)] = curve.survival[curve.years <= years[-1]]
        values.append(between)
    mean: Floats = np.minimum(np.average(values, axis=0, weights=weights), 1)
    return mean
