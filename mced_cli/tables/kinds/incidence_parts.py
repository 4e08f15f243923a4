"""Incidence that a registry publishes in parts: cases or rates, person-years, and a stage mix.

The parts are joined into the rows of a whole incidence table, so nothing after this tells the two
apart. Each row keeps its place in the file of cases, for messages.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from mced_cli.core.arrays import Bools
from mced_cli.errors import InputError
from mced_cli.notes import Note, assumption
from mced_cli.tables import labels
from mced_cli.tables.ages import AGE_COLUMNS, Ages, age_column, list_spans, name_ages, read_ages
from mced_cli.tables.kinds.incidence import INCIDENCE
from mced_cli.tables.kinds.incidence_rows import SiteRows, read_sites
from mced_cli.tables.labels import ALL, FOUR_STAGES, IN_SITU, TWO_STAGES, UNKNOWN
from mced_cli.tables.layout import InputColumn, TableLayout
from mced_cli.tables.read.adding import pool_top_ages
from mced_cli.tables.sites import find_groups, list_sites, warn_of_strays
from mced_cli.tables.source import TableSource
from mced_cli.tables.table import Table, among, group_rows, list_groups
from mced_cli.tables.totals import drop_totals, prepare_counts, review_races
from mced_cli.text import count_of, list_names, name_key, quote, suggest

FIRST_AGE = 40
USUAL_RATE_PER = 100_000
OPEN_GROUP_END = 100
"""An age range holds an open group, such as 85+, if it runs to 99 or beyond."""
SHARE_TOLERANCE = 0.03
"""How far shares may sum from 1. Five whole percentages can be 2.5 points out."""

USED_FOR = "Used for"
"""The heading, in the reading of stage shares, of how many sites took them."""

_HALF_OF = {"early": slice(0, 2), "advanced": slice(2, 4)}
RATE = InputColumn(
    "rate",
    ("crude*", "age specific*", "rate per*", "incidence*", "*rate*", "*asr*", "*standardi*"),
    required=False,
    holds="rate",
    weight="person_years",
    stands_for="cases",
    unlike=r"mortality|death|surviv|cumulative|prevalen|ratio\b",
)
_OF_PEOPLE = ("popestimate*", "people", "persons", "count", "number")
PERSON_YEARS = TableLayout(
    "person-years",
    (
        labels.SEX,
        labels.RACE,
        *AGE_COLUMNS,
        replace(labels.EXPOSURE, aliases=(*labels.EXPOSURE.aliases, *_OF_PEOPLE)),
    ),
    advice="A table of person-years needs age and person_years, and may have sex and race.",
    across=("age", "year"),
    value="person_years",
    prepare=prepare_counts,
)
STAGE_MIX = TableLayout(
    "stage shares",
    (
        labels.SITE,
        labels.SEX,
        labels.RACE,
        *AGE_COLUMNS,
        labels.STAGE,
        labels.CASES,
        replace(labels.SHARE, stands_for="cases"),
    ),
    sheet_column="site",
    advice="A table of stage shares needs site, stage, and cases or share.",
    across=("stage", "age"),
    value="cases",
    prepare=prepare_counts,
)


@dataclass(frozen=True)
class IncidenceParts:
    """A table of `cases` or rates, and what completes it. `age_range` includes both of its ends.

    Only the rows of `sites` (or of all, if None) must find their match in the other tables, and
    the `unstaged` sites need no stage.
    """

    cases: TableSource
    person_years: TableSource | None = None
    stage_shares: TableSource | None = None
    age_range: tuple[int, int] | None = None
    sites: tuple[str, ...] | None = None
    unstaged: tuple[str, ...] = ()

    @property
    def layout(self) -> TableLayout:
        """The layout of `cases`, which needs no column that another table supplies."""
        return _lay_out(self.stage_shares is not None, self.person_years is not None)

    @property
    def modelled(self) -> tuple[str, ...] | None:
        """The sites that must find their match, or None for all."""
        return self.sites and self.sites + self.unstaged


@cache
def _lay_out(has_shares: bool, has_person_years: bool) -> TableLayout:
    supplied = {"stage": has_shares, "person_years": has_person_years}
    columns = [replace(c, required=False) if supplied.get(c.name) else c for c in INCIDENCE.columns]
    return replace(INCIDENCE, columns=(*columns, RATE))


def _mark_used(table: Table, sites: Sequence[str] | None) -> Bools:
    """Tell which rows are of one of `sites` (or of any), an age group and a known sex."""
    used: Bools = list_spans(table).astype(bool) & (labels.read_sexes(table) != UNKNOWN)
    return used & among(table.keys("site"), map(name_key, sites)) if sites else used


def keep_ages(table: Table, age_range: tuple[int, int]) -> Table:
    """Keep the age groups of model.age_range, which must end where they do."""
    (first, last), spans = age_range, list_spans(table)
    groups = sorted(set(filter(None, spans)))
    reaches_top = last + 1 >= OPEN_GROUP_END or last >= (table.pooled_from or math.inf)
    end = math.inf if reaches_top else last + 1
    inside = [span for span in groups if first <= span[0] <= last and span[1] <= end]
    if not inside or inside[0][0] > first or inside[-1][1] < min(last + 1, OPEN_GROUP_END):
        is_open = any(math.isinf(span[1]) for span in groups)
        remedy = f" To include the open group, end at {OPEN_GROUP_END - 1}." if is_open else ""
        raise InputError(
            f"model.age_range is {first}-{last}, but must start and end where age groups of "
            f"{table.name} do: {list_names((name_ages(*span) for span in groups), 25)}.{remedy}"
        )
    return table.drop(among(spans, set(groups) - set(inside)), "ages outside model.age_range")


def drop_young(table: Table) -> Table:
    """Leave out the ages below those of the bundled tables, whose cancers are of other kinds."""
    spans = list_spans(table)
    groups = set(filter(None, spans))
    young = {span for span in groups if span[1] <= FIRST_AGE}
    what = f"ages under {FIRST_AGE}, which model.age_range can include"
    return table if young == groups else table.drop(among(spans, young), what)


# Person-years


def add_person_years(
    table: Table, exposure: Table, sites: Sequence[str] | None, age_range: tuple[int, int] | None
) -> Table:
    """Give each row the person-years of its sex, race and ages, added over any finer groups.

    Only the rows of `sites` within the `age_range` must find theirs. None stands for all.
    """
    if "person_years" in table:
        table.reading.warn(f"its own person-years give way to those of {exposure.name}.")
        table = table.without("person_years")
    exposure = labels.drop_unknown_sex(exposure, "person_years")
    if table.source.match_sites and not age_range:
        table = _keep_counted_ages(table, exposure)
    sexes, races, spans = labels.read_sexes(table), labels.read_races(table), list_spans(table)
    (first, last), used = age_range or (0, math.inf), _mark_used(table, sites)
    strata = cache(lambda sex, race: _list_strata(exposure, sex, race))
    values = np.full(len(table), np.nan)
    for rows in list_groups(group_rows([sexes, races, spans], len(table))[0]):
        if (span := spans[rows[0]]) is None:
            continue
        try:
            parts = strata(sexes[rows[0]], races[rows[0]])
            values[rows] = sum(_add_up_exposure(ages, span) for ages in parts)
        except InputError as error:
            is_inside = first <= span[0] and (span[1] <= last + 1 or last + 1 >= OPEN_GROUP_END)
            if is_inside and used[rows].any():
                place = table.locate(rows[used[rows].argmax()])
                raise InputError(f"{error} The cases are in {place}.") from None
    note = assumption(
        "person_years",
        f"The person-years in {exposure.name} are taken to cover the same people and calendar "
        f"years as {table.name}.",
    )
    table = pool_top_ages(table.assign("person_years", values))
    return replace(table, assumptions=(*table.assumptions, note))


def _keep_counted_ages(table: Table, exposure: Table) -> Table:
    """Leave out the age groups that lie wholly below or above those of the person-years."""
    ends = [age for span in set(list_spans(exposure)) if span for age in span] or [0, math.inf]
    spans = list_spans(table)
    beyond = {span for span in spans if span and (span[1] <= min(ends) or span[0] >= max(ends))}
    if beyond == set(filter(None, spans)):
        return table
    ages = list_names(name_ages(*span) for span in sorted(beyond))
    return table.drop(
        among(spans, beyond), f"ages with no person-years in {exposure.name} ({ages})"
    )


def _list_strata(exposure: Table, sex: str, race: str) -> list[Ages]:
    """Return the rows of each sex and race whose person-years add up to those asked for."""
    rows = labels.pick_sex(exposure, sex, "person-years")
    races = labels.read_races(rows)
    own = labels.choose_races(races, False) if race == ALL else races == race
    if not own.any():
        if labels.is_unknown_race(race):
            return []
        raise InputError(
            f"{rows.name} has no person-years for the race {quote(race)}. Add them, or match the "
            f"names with `labels`. {suggest(race, sorted(set(races)))}"
        )
    review_races(rows, own, "person_years")
    ages = read_ages(drop_totals(rows.take(own), "age", "person_years"), "person_years")
    keys = [labels.read_sexes(ages.table), labels.read_races(ages.table)]
    return [ages.take(own) for own in list_groups(group_rows(keys, len(ages.table))[0])]


def _add_up_exposure(ages: Ages, span: tuple[float, float]) -> float:
    met = ages.take((ages.end > span[0]) & (ages.start < span[1]))
    met.table.refuse_repeats([met.start, met.end], "sex, race and age")
    start, end = met.groups()
    if not start.size or (start[0], end[-1]) != span:
        sex = labels.read_sexes(ages.table)[0]
        whose = "" if sex == ALL else f" of {sex}s"
        held = f", only for {list_names(map(name_ages, start, end))}" if start.size else ""
        raise InputError(
            f"{ages.table.name} has no person-years{whose} for the ages {name_ages(*span)}{held}. "
            "Give the age groups of the cases or finer ones, or leave those ages out with "
            "model.age_range."
        )
    return float(met.table.amounts("person_years").sum())


def multiply_rates(table: Table, count: str, sites: Sequence[str] | None) -> Table:
    """Make the column `count` of rates times person-years. A withheld rate is a withheld count."""
    header = table.header("rate")
    crude = name_key(header).startswith(("crude", "agespecific"))
    table.refuse_standardised("" if crude else table.title, "its title")
    if not (crude or table.unit("rate", "rate")):
        raise InputError(
            f"{table.name}: {quote(header)} could hold counts or rates. Write "
            f"`columns: {{{count}: {quote(header)}}}`, or `units: {{rate: per 100000}}`."
        )
    given, used = table.peek("rate") >= 0, _mark_used(table, sites)
    rows, counts = table.take(given & used), np.where(given, 0.0, np.nan)
    counts[given & used] = rows.rates("rate", USUAL_RATE_PER) * rows.amounts("person_years")
    table.reading.facts[count.capitalize()] = f"{quote(header)} times the person-years"
    return table.assign(count, counts, replace(table.written["rate"], unit=None, computed=True))


# Stage shares


def split_stages(
    table: Table,
    shares: Table,
    sites: Sequence[str] | None,
    unstaged: Sequence[str],
    last: bool = True,
) -> Table:
    """Split the cases of `sites`, or of all, that have no stage or only early and late.

    Unless these `shares` are the `last`, a site that they lack is left for the next.
    """
    if "stage" not in table:
        table = table.assign("stage", np.full(len(table), UNKNOWN, object))
    shares.reading.facts["Sites"] = list_names(list_sites(shares).values(), 30)
    is_halved = _find_sites_needing_shares(table, shares, sites, unstaged, last)
    if not is_halved:
        if not (last and table.source.match_sites):
            shares.reading.warn(
                f"not used, since {table.name} has the stages of every staged site."
            )
        return table
    shares.reading.facts[USED_FOR] = count_of(len(is_halved), "site")
    if all(is_halved.values()):
        shares.reading.facts[USED_FOR] += " within early and late"
    warn_of_strays(shares, (list_sites(shares)[key] for key in is_halved))
    if "race" in shares and "race" in table:
        shares.reading.warn("its races are pooled, so every race gets the same stage mix.")
    keys, spans, sexes = table.keys("site"), list_spans(table), labels.read_sexes(table)
    stages = table.map("stage", labels.parse_stage)
    halved = among(keys, (key for key in is_halved if is_halved[key]))
    split = among(keys, is_halved) & np.where(halved, among(stages, TWO_STAGES), stages != IN_SITU)
    # Rows of both sexes go unused at a site that has rows of each.
    unused = (sexes == ALL) & among(keys, set(keys[sexes == "female"]) & set(keys[sexes == "male"]))
    split &= spans.astype(bool) & (sexes != UNKNOWN) & ~unused
    cases = table.peek("cases")
    try:
        cases[split] = table.take(split).counts("cases")
    except InputError as error:
        raise error.move("model.incidence") from None

    read_mix = cache(lambda site, sex: _read_mix(shares, site, sex))
    mixes = [{stage: 1.0} for stage in table["stage"]]
    latest: dict[tuple[str, str], dict[str, float]] = {}
    # Rows without cases, such as ovary in men, come last: any shares will do for them.
    for row in sorted(np.flatnonzero(split).tolist(), key=lambda row: cases[row] == 0):
        site, stage = table["site"][row], stages[row]
        if cases[row] > 0:
            mix = read_mix(site, sexes[row])
            latest[keys[row], stage] = _find_shares(shares, mix, site, stage, spans[row])
        empty = FOUR_STAGES[_HALF_OF[stage]] if halved[row] else (UNKNOWN,)
        mixes[row] = latest.get((keys[row], stage)) or dict.fromkeys(empty, 0.0)
    rows = np.repeat(np.arange(len(table)), [len(mix) for mix in mixes])
    notes = _describe_borrowing(shares, is_halved, sites or list(list_sites(table).values()))
    table = table.take(rows).assign("stage", np.array([s for mix in mixes for s in mix], object))
    table = table.assign("cases", cases[rows] * [share for mix in mixes for share in mix.values()])
    return replace(table, assumptions=(*table.assumptions, *notes))


def _describe_borrowing(
    shares: Table, is_halved: Mapping[str, bool], sites: Sequence[str]
) -> Iterator[Note]:
    """Yield a note for the `sites` that borrowed all their mix, and one for the others."""
    varies = {"sex": "sex" in shares, "age": age_column(shares) is not None}
    alike = " and ".join(name for name in varies if not varies[name])
    level = f" It is the same for every {alike}." if alike else ""
    for halved, what in ((False, "stage mix"), (True, "split of early and late cases into I-IV")):
        if names := [site for site in sites if is_halved.get(name_key(site)) == halved]:
            yield assumption(
                "stage_shares",
                f"For {list_names(names, 30)}, the {what} is borrowed from the cases of known "
                f"stage in {shares.name}.{level}",
            )


def _find_sites_needing_shares(
    table: Table, shares: Table, sites: Sequence[str] | None, unstaged: Sequence[str], last: bool
) -> dict[str, bool]:
    """Return the key of each site that takes shares, and whether it has early and late cases.

    Without `sites`, a site may lack shares, and is then left out for having no stage.
    """
    held, names = list_sites(shares), list_sites(table)
    groups = find_groups(names.values())
    wanted = sites or [site for site in names.values() if site not in groups]
    keys, stages = table.keys("site"), table.map("stage", labels.parse_stage)
    needing = {}
    for key in [key for key in map(name_key, wanted) if key not in map(name_key, unstaged)]:
        own = set(stages[keys == key]) - {IN_SITU}
        is_halved = not own.isdisjoint(TWO_STAGES)
        if is_halved or own in ({UNKNOWN}, {ALL}):
            needing[key] = is_halved
    served = {key: is_halved for key, is_halved in needing.items() if key in held}
    absent = [key for key in needing if last and key not in held]
    if lacking := [names[key] for key in absent if sites or needing[key] or not served]:
        raise InputError(
            f"{shares.name} has no stages for {list_names(lacking)}, which {table.name} has. "
            "Match the names with `labels`, or leave them out of model.sites, or list them in "
            f"model.unstaged. {suggest(lacking[0], held.values())}"
        )
    return served


def _read_mix(shares: Table, site: str, sex: str) -> SiteRows:
    """Return the cases or shares, by age and stage, that serve one site and sex."""
    rows = shares.take(shares.keys("site") == name_key(site))
    sexes, count = labels.read_sexes(rows), "cases" if "cases" in rows else "share"
    if labels.match_sex(set(sexes), sex) == [ALL]:
        rows = rows.take(sexes == ALL)
    else:
        # Registers have a few cancers of one sex's organs in people recorded as of the other.
        rare = shares.source.match_sites and not np.nansum(rows.peek(count)[sexes == sex])
        rows = labels.pick_sex(rows, ALL if rare else sex, f"stages of {quote(site)}")
    if age_column(rows) is None:
        rows = rows.assign("age", np.full(len(rows), "0+", object))
    if "cases" not in rows:
        rows = rows.assign("cases", rows.proportions("share"))
    (mix,) = read_sites(rows, [site])
    del shares.reading.facts["Cases in the file"]
    if "cases" not in shares:
        if len(mix.cells) > 1:
            raise InputError(
                f"{shares.name} has the shares of {quote(site)} by sex or race, and shares cannot "
                "be added. Give counts, or add rows for all of them together."
            )
        sums = mix.cases[0].sum(axis=1)
        least = 0 if IN_SITU in shares.map("stage", labels.parse_stage) else 1 - SHARE_TOLERANCE
        if (faulty := sums[(sums > 0) & ((sums < least) | (sums > 1 + SHARE_TOLERANCE))]).size:
            raise InputError(
                f"{shares.name}: the shares of {quote(site)} sum to {faulty[0]:.4g}, but must "
                "sum to 1. Mend them, or add what is missing as the stage unknown."
            )
    for stage in mix.shared:
        shares.reading.warn(f"cases of {site} in stage {stage} are shared between the two.")
    if (unknown := mix.cases[..., -1].sum()) > mix.cases.sum() / 2:
        shares.reading.warn(
            f"{unknown / mix.cases.sum():.0%} of {site} has no stage, so its stage mix is doubtful."
        )
    return mix


def _find_shares(
    shares: Table, mix: SiteRows, site: str, stage: str, span: tuple[float, float]
) -> dict[str, float]:
    """Return the shares of the stages into which a row of `stage` and the ages `span` is split."""
    stages, known = mix.stages[:-1], mix.cases.sum(axis=0)[:, :-1]
    if stage in _HALF_OF:
        if set(stages) != set(FOUR_STAGES):
            raise InputError(
                f"{shares.name} has the stages {list_names(stages)} for {quote(site)}, but it "
                f"takes I to IV to split early and late cases. Give those, or remove "
                "model.stage_shares."
            )
        half = _HALF_OF[stage]
        stages, known = stages[half], known[:, half]
    starts, ends = mix.edges[:-1], mix.edges[1:]
    if shares.source.match_sites:  # the outer groups serve all ages beyond them
        starts, ends = np.append(0, starts[1:]), np.append(ends[:-1], np.inf)
    met = np.flatnonzero((ends > span[0]) & (starts < span[1]))
    within = met.size == 1 and starts[met[0]] <= span[0] and span[1] <= ends[met[0]]
    added = met.size > 1 and "cases" in shares
    added = added and (shares.source.match_sites or (starts[met[0]], ends[met[-1]]) == span)
    if not (within or added):
        raise InputError(
            f"{shares.name} has no age group of {quote(site)} that holds the ages "
            f"{name_ages(*span)}; it has {list_names(map(name_ages, starts, ends), 25)}. Give the "
            "age groups of the cases or wider ones, or leave those ages out with model.age_range."
        )
    if not known.any():
        raise InputError(
            f"{shares.name} has no case of {quote(site)} in stage {list_names(stages)}, so it "
            "gives no shares of them. Add some, or leave the site out of model.sites."
        )
    weights = known[met].sum(axis=0)
    if not weights.any():
        shares.reading.warn(f"ages without a staged case of {site} take its mix over all ages.")
        weights = known.sum(axis=0)
    return dict(zip(stages, (weights / weights.sum()).tolist(), strict=True))
