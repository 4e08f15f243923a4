"""Stages, sexes, races and sites as registries label them, and the columns that hold them."""

from __future__ import annotations

import re
from collections.abc import Collection
from functools import lru_cache
from itertools import permutations, product

import numpy as np

from mced_cli.core.arrays import Bools
from mced_cli.errors import InputError
from mced_cli.tables.layout import InputColumn
from mced_cli.tables.notation import Texts
from mced_cli.tables.table import Table, group_rows, list_groups
from mced_cli.text import name_key

FOUR_STAGES = ("I", "II", "III", "IV")
TWO_STAGES = ("early", "advanced")
SUMMARY_STAGES = ("localized", "regional", "distant")
EITHER_STAGE = {
    "I or II": ("I", "II", "early"),
    "III or IV": ("III", "IV", "advanced"),
    "localized or regional": ("localized", "regional"),
}
"""Labels for cases staged in part, such as "Staged - other early", and what they may be."""
SEXES = ("female", "male")
SITE_OF_ONE_SEX = re.compile(r"breast|prostat|ovar|cervi|uter|testi", re.IGNORECASE)

UNSTAGED = "unstaged"
"""The one stage of a site that is modelled without stages. In a table, it reads as `UNKNOWN`."""

UNKNOWN = "unknown"
IN_SITU = "in situ"
ALL = "all"

_KINDS = (
    r"(?:cancers?|malignan(?:t|cies)|neoplasms?|invasive|primary|sites?|types?|of|known|stage[sd]?"
    r"|ages?|races?|and|origins|ethnic(?:it(?:y|ies))?|groups|sexes|genders?|persons|values|causes"
    r"|combined)"
)
_TOTAL = re.compile(
    r"(grand|sub)?totals?|overall|combined|sum|any|both(sexes)?|(fe)?males?(and|\+)?(fe)?males?"
    r"|(wo)?menand(wo)?men|persons|people|cancertotal|(every|any)(stage|site|age)|totalbothsexes"
    rf"|(total|all|totalall)(\d\d?(?=cancers))?{_KINDS}{{0,6}}"
    r"(0\+|(includ|excl|except|but|c00)[\w.]*)?"
    rf"|{_KINDS}{{0,6}}c00c?9[67][\w.]*"
)
_UNKNOWN = re.compile(
    r"(unk|unknown|unstaged|notstaged|missing|blanks?|na|nan|ns|notstated|notapplicable"
    r"|notavailable|notknown|unspecified|occult|oc|unstageable|unstagable|insufficient(information)?"
    r"|dco|unrecorded|notrecorded|notassessed|undetermined|no(information|stage)|yunk"
    r"|stage|age|x|u|or)+"
)
_NUMBERED = re.compile(r"(iv|i{1,3}|[1-4])((?:[a-hs]{1,3}\d?(?:i{1,3})?|[1-3])?(?:nos)?)")
_NUMERALS = {"1": "I", "2": "II", "3": "III", "4": "IV"}
_STAGE_WORDS = (
    (re.compile(r"early(i(ii)?|1or2|iorii)?|iandii|1and2"), "early"),
    (re.compile(r"(late|advanced)(iiiiv|3or4|iiioriv)?|iiiiv|iiiandiv|3and4"), "advanced"),
    (re.compile(r"d?otherearly|iorii"), "I or II"),
    (re.compile(r"d?other(late|advanced)|iiioriv"), "III or IV"),
    (re.compile(r"local(i[sz]ed)?(or|and)?regional\w*|locoregional"), "localized or regional"),
    (re.compile(r"local(i[sz]ed)?(only)?"), "localized"),
    (re.compile(r"regional(by\w*|lymph\w*|nos|direct\w*)?"), "regional"),
    (re.compile(r"distant(sites?\w*|metasta\w*|spread)?"), "distant"),
    (re.compile(r"insitu|0(a|is)?"), IN_SITU),
)
_STAGE_PREFIX = re.compile(r"^(stadium|stade|tnm|ajcc|uicc|figo)(?=[iv]|[0-4]$)")
_STAGE_RANGE = re.compile(r"([iv]+|[1-4])\s*(?:[-\u2013\u2014/+&,]|to)\s*([iv]+|[1-4])\b")
_SEX_IN_TEXT = re.compile(
    r"(?<![a-z])(?<!breast \()(?:(?:fe)?males?|(?:wo)?men|both[ _]sexes)(?![a-z])"
    r"(?! (?:breast|genital))",
    re.IGNORECASE,
)
_SEX_AFFIX = re.compile(
    r"^[MFmf](?:_|(?=\d\d?\b))|^[MF] |[_.][MFmf]$| ?\([MF]\)$|(?<=[a-z])(?:Male|Female)s?$"
)
_BOTH_IN_TEXT = re.compile(r"(?<![a-z])(?:total|(?:all )?persons|both)(?![a-z])", re.IGNORECASE)
_NO_RACE = {"other", "unknown", "stated"}
_SEX_WORDS = dict.fromkeys(("f", "female", "females", "woman", "women", "2"), "female")
_SEX_WORDS |= dict.fromkeys(("m", "male", "males", "man", "men", "1"), "male")
_SEX_WORDS |= dict.fromkeys(("0", "t"), ALL)


@lru_cache(maxsize=4096)
def is_total(text: str) -> bool:
    """Tell whether a label stands for the sum of the other rows."""
    return _TOTAL.fullmatch(name_key(text)) is not None


def is_unknown(text: str) -> bool:
    """Tell whether a label says that the registry does not know."""
    return len(text) < 60 and _UNKNOWN.fullmatch(name_key(text)) is not None


@lru_cache(maxsize=4096)
def split_stage(text: str) -> tuple[str | None, str]:
    """Return the stage that a label means, or None, and what sets it apart within that stage.

    "Stage 3a" gives ("III", "a"), and "Blank(s)" gives ("unknown", "blanks").
    """
    key = _STAGE_PREFIX.sub("", name_key(text).replace("stage", "").removesuffix(".0"))
    # Without its dash, I-II would read as III.
    if _STAGE_RANGE.search(text[:60].casefold()):
        names: dict[tuple[str, ...], str] = {
            FOUR_STAGES[:2]: "early",
            FOUR_STAGES[2:]: "advanced",
            FOUR_STAGES: ALL,
        }
        return names.get(list_spanned(text)), ""
    # A digit after a numeral is a substage, as in II1; after a digit it makes a code, such as 12.
    if (numbered := _NUMBERED.fullmatch(key)) and not (key.isdecimal() and key[1:]):
        return _NUMERALS.get(numbered[1], numbered[1].upper()), numbered[2]
    for pattern, stage in _STAGE_WORDS:
        if pattern.fullmatch(key):
            return stage, key.removeprefix(stage) if stage in ("regional", IN_SITU) else ""
    if is_total(text):
        return ALL, ""
    # SEER's stage groups have 88 for "not applicable" and 99 for "unknown".
    return (UNKNOWN, key) if key in ("88", "99") or (key and is_unknown(text)) else (None, "")


def is_stage_total(text: str) -> bool:
    """Tell whether a label stands for all stages, as I-IV does."""
    return parse_stage(text) == ALL


def list_spanned(text: str) -> tuple[str, ...]:
    """Return the stages that a label such as I-III spans; none if it is no such range."""
    span = _STAGE_RANGE.search(text[:60].casefold())
    ends = [_NUMERALS.get(end, end.upper()) for end in span.groups()] if span else []
    if not ends or not set(ends) <= set(FOUR_STAGES):
        return ()
    return FOUR_STAGES[FOUR_STAGES.index(ends[0]) : FOUR_STAGES.index(ends[1]) + 1]


def parse_stage(text: str) -> str | None:
    """Return the stage that a label means, or None."""
    return split_stage(text)[0]


def stage_key(text: str) -> str:
    """Return what two spellings of one stage or substage share."""
    stage, part = split_stage(text)
    return f"{stage} {part}" if stage else name_key(text)


def parse_sex(text: str) -> str | None:
    """Return "female", "male", `ALL`, `UNKNOWN` or None."""
    key = name_key(text).removesuffix(".0").removesuffix("+")  # Canada writes "Men+"
    if key in _SEX_WORDS:
        return _SEX_WORDS[key]
    return ALL if is_total(text) else UNKNOWN if is_unknown(text) or key == "other" else None


@lru_cache(maxsize=4096)
def split_sex(text: str) -> tuple[str, str | None]:
    """Return a header or title without the one sex that it names, and that sex, or None.

    "Male deaths" gives ("deaths", "male") and "Total" gives ("", `ALL`). "Female breast" is a site.
    """
    text = text[:2000]
    if name_key(text) in ("m", "f"):
        return "", parse_sex(text)
    if found := _SEX_AFFIX.search(text):
        return text[: found.start()] + text[found.end() :], parse_sex(found[0])
    for pattern in (_SEX_IN_TEXT, _BOTH_IN_TEXT):
        sexes = {parse_sex(word) for word in pattern.findall(text)}
        if len(sexes) == 1:
            rest = re.sub(r"\(\s*\)|\[\s*\]", "", pattern.sub(" ", text))
            return " ".join(rest.split()).strip(" ,:;_-\u2013."), sexes.pop()
        if sexes:
            return text, ALL if is_total(text) else None
    return text, None


def is_sex_word(text: str) -> bool:
    """Tell whether a text names a sex, or both, and nothing else."""
    rest, sex = split_sex(text)
    return sex is not None and (not rest or is_total(text))


def is_unknown_race(text: str) -> bool:
    """Tell whether a race is unknown, as in "Non-Hispanic Unknown Race"."""
    return is_unknown(text) or "unknown" in text.casefold()


def find_nested_races(races: Collection[str]) -> tuple[str, str] | None:
    """Return two races whose names show that they share people, as White and NH White do."""
    words = {race: set(re.findall(r"(?:no[nt]\W)?\w+", race.casefold())) for race in races}
    for (wide, own), (narrow, more) in permutations(words.items(), 2):
        is_part = own < more and not own <= _NO_RACE and more.isdisjoint(("mixed", "and"))
        # Everyone is Hispanic or not, so any third race repeats some of them.
        is_third = name_key(wide) in ("nonhispanic", "nothispanicorlatino") and more.isdisjoint(
            ("hispanic", *_NO_RACE)
        )
        if is_part or is_third or "combination" in more:
            return wide, narrow
    return None


def parse_race(text: str) -> str:
    """Return `ALL` for a total, and otherwise a key that every spelling of the race shares."""
    return ALL if is_total(text) else name_key(text)


SITE = InputColumn(
    "site",
    (
        *("site recode*", "cancer site", "cancer site*", "cancer", "cancer type", "primary site*"),
        *("tumo*r site", "tumo*r type", "cancer group*", "cancer class", "cancer label"),
        "topography",
    ),
)
STAGE = InputColumn(
    "stage",
    (
        "stage_group",
        "*ajcc*stage*",
        "derived ajcc*",
        "*summary stage*",
        "*stage group*",
        "*stg grp*",
        "*historic stage*",
        "*stage",
        "stage at diagnosis",
    ),
    meaning=parse_stage,
    is_label=parse_stage,
    identity=stage_key,
)
SEX = InputColumn("sex", ("gender",), required=False, meaning=parse_sex)
RACE = InputColumn(
    "race",
    ("race and origin*", "race recode*", "race/ethnicity", "single race*", "ethnicity"),
    required=False,
    meaning=parse_race,
)
CASES = InputColumn(
    "cases",
    (
        *("count", "case count", "counts", "number of cases", "n cases", "n", "no of cases"),
        *("*new cases", "incident cases", "incidence count", "registrations", "diagnoses"),
        *("number", "incidences"),
    ),
    holds="count",
    unlike=r"death|cumulative|prevalen",
)
SHARE = InputColumn(
    "share",
    ("share*", "*share", "proportion*", "fraction", "percent*", "%", "% of cases", "distribution"),
    required=False,
    holds="rate",
    measured_as="proportion",
)
POPULATION_HEADERS = (
    *("population at risk", "mid year population*", "total population", "*resident population"),
)
EXPOSURE = InputColumn(
    "person_years",
    (
        *("person years at risk", "pyears", "pyrs", "py", "person months", "pyar", "pyr"),
        *("person years*", "total person years", "person time*", "population", "pop"),
        *POPULATION_HEADERS,
    ),
    holds="people",
    unlike=r"standard pop|life lost",
)
DETECTED = InputColumn(
    "detected",
    (
        *("positive", "positives", "test positive*", "true positive*", "tp", "*signal detected"),
        *map(
            " ".join, product(("n", "no", "number", "cancers", "cases"), ("detected", "positive"))
        ),
    ),
    required=False,
    holds="count",
    unlike=r"\bno (cancer )?signal",
)
TESTED = InputColumn(
    "total",
    (
        *("n", "tested", "total n", "total cancers", "total cases", "total tested"),
        *map(" ".join, product(("n", "no", "number", "cancers", "cases"), ("tested", "total"))),
        *("cases", "cancers", "samples", "participants"),
    ),
    required=False,
    holds="count",
)


def read_sexes(table: Table) -> Texts:
    """Return each row's sex: "female", "male", `UNKNOWN`, or `ALL`, as without such a column."""
    if "sex" not in table:
        return np.full(len(table), ALL, object)
    sexes = table.map("sex", parse_sex)
    table.refuse_labels(~sexes.astype(bool), "sex", "is not a sex. Write female, male or both")
    if (coded := table.test("sex", lambda text: text[:1].isdigit())).any():
        if 2 not in table.parse_whole("sex"):
            problem = "is a code that could mean either sex. Write female or male"
            table.refuse_labels(coded, "sex", problem)
        table.reading.facts["Sex codes"] = (
            "1 male, 2 female, 0 both, as SEER and the Census code it"
        )
    return sexes


def read_races(table: Table) -> Texts:
    """Return each row's race in lower case, as first spelt, or `ALL`, as without such a column."""
    if "race" not in table:
        return np.full(len(table), ALL, object)
    table.text("race")
    spellings = {ALL: ALL}
    return table.map("race", lambda text: spellings.setdefault(parse_race(text), text.lower()))


def read_stages(table: Table) -> Texts:
    """Return each row's stage, refusing a label that is none."""
    stages = table.map("stage", parse_stage)
    table.refuse_labels(
        ~stages.astype(bool),
        "stage",
        "is not a stage. Write I to IV, early or advanced, localized, regional or distant, "
        "or unknown",
    )
    return stages


def choose_sexes(sexes: Texts, split: bool) -> Bools:
    """Pick the rows of each sex, or those of both together when the parts are incomplete.

    With `split`, the parts are picked whenever there are any.
    """
    present = set(sexes) - {UNKNOWN}
    parts = present.issuperset(SEXES) or ALL not in present or (split and len(present) > 1)
    chosen: Bools = (sexes != ALL) == parts
    return chosen


def match_sex(present: Collection[str], sex: str | None) -> list[str]:
    """Return the sexes whose rows serve `sex`: its own, or else those of both together.

    None stands for both sexes, which take their own rows, or else those of each sex. The list is
    empty if only the other sex is `present`.
    """
    for wanted in (sex, ALL):
        if wanted and wanted in present:
            return [wanted]
    return [] if sex else [one for one in SEXES if one in present]


def pick_sex(table: Table, sex: str, what: str) -> Table:
    """Return the rows that give `what` to the cases of one sex or, with `ALL`, of both."""
    sexes = read_sexes(table)
    chosen = choose_sexes(sexes, split=False) if sex == ALL else sexes == sex
    if sex == ALL and len(present := set(sexes[chosen])) == 1 and ALL not in present:
        raise InputError(
            f"{table.name} has {what} for {min(present)}s only, but the cases are of both sexes. "
            f"Add the other sex's; or, if the cases are all {min(present)}, give their table "
            f"`constants: {{sex: {min(present)}}}`."
        )
    if not chosen.any():
        remedy = "keep the other sex's cases with `where`"
        if ALL in sexes:
            remedy = (
                "pool the cases with `add_over: [sex]`. If its rows are all of one sex, say which "
                "with `constants`"
            )
        raise InputError(f"{table.name} has no {what} for {sex}s. Add them, or {remedy}.")
    return table.take(chosen)


def choose_races(races: Texts, split: bool) -> Bools:
    """Pick the rows of all races together, if there are any, unless they are to be `split`."""
    present = set(races)
    parts = ALL not in present or (split and len(present) > 1)
    chosen: Bools = (races != ALL) == parts
    return chosen


def choose_level(table: Table, by_sex: bool, by_race: bool) -> Bools:
    """Pick rows that count everyone once at each site, split by sex or race if that is asked for.

    Rows of unknown sex are picked with those of each sex.
    """
    sexes, races = read_sexes(table), read_races(table)
    sites = [table.keys("site")] if "site" in table else []
    chosen = np.zeros(len(table), bool)
    for rows in list_groups(group_rows(sites, len(table))[0]):
        rows = rows[choose_sexes(sexes[rows], by_sex)]
        chosen[rows[choose_races(races[rows], by_race)]] = True
    return chosen


def drop_unknown_sex(table: Table, count: str) -> Table:
    """Leave out rows of unknown sex, with a warning if their column `count` holds anything."""
    return table.drop_unknown(read_sexes(table) == UNKNOWN, "sex", count)
