"""The advice of each error and warning, followed to the letter, gives the clean file's result."""

from dataclasses import dataclass, field, replace
from functools import cache

import pandas as pd
import pytest
from support.table_uses import as_rows, follow, frame, rescale, sexed, to_rows
from support.tables import to_workbook

from mced_cli.errors import InputError


@dataclass
class Fault:
    """A faulty table with its `options`, in a scenario with further `keys`.

    The advice is the message's option number `which`, with its `blanks` filled in. Advice in words
    is what the message `says`, and is followed by the options `then` and the keys `then_keys`.
    """

    kind: str
    content: object
    options: dict = field(default_factory=dict)
    blanks: dict = field(default_factory=dict)
    which: int = 0
    says: str = ""
    then: dict = field(default_factory=dict)
    keys: dict = field(default_factory=dict)
    then_keys: dict = field(default_factory=dict)


def rows(kind):
    return sexed(kind).rows


def respell(kind, changes):
    return [[changes.get(cell, cell) for cell in row] for row in rows(kind)]


def stack(*tables):
    return as_rows(pd.concat(tables))


def halve(kind, column, *values, labels=(2018, 2019)):
    table = frame(kind)
    table[list(values)] /= 2
    return stack(*(table.assign(**{column: label}) for label in labels))


def beside_others(kind, column, ours, theirs, **changes):
    """Put rows that are not wanted before the table's own, told apart by a `column`."""
    table = frame(kind)
    return stack(table.assign(**{column: theirs}, **changes), table.assign(**{column: ours}))


def with_rows(kind, query, **changes):
    """Add changed copies of some rows."""
    return stack(frame(kind), frame(kind).query(query).assign(**changes))


def numbered(kind, query, **changes):
    """Write stages as numbers, beside rows of stage 0."""
    numbers = {"I": 1, "IV": 4}
    return [[numbers.get(c, c) for c in row] for row in with_rows(kind, query, stage=0, **changes)]


INCIDENCE, LIFE, POPULATION = frame("incidence"), frame("life table"), frame("population")
SENSITIVITY = "by site and stage"
SUMMARY = respell("incidence", {"I": "Localized", "IV": "Distant"})
BOTH = INCIDENCE.groupby(["sex", "age", "stage", "person_years"], as_index=False)["cases"].sum()
WIDE_LIFE = as_rows(LIFE.pivot(index="age", columns="sex", values="qx").reset_index())
HALVES = halve("incidence", "Area", "cases", "person_years", labels="NS")

FAULTS = {
    # Units
    "thousands of person-years": Fault("incidence", rescale("incidence", "person_years", 1e-3)),
    "thousands in a life table": Fault("deaths", rescale("deaths", "population", 1e-3)),
    "thousands beside deaths": Fault(
        "observed deaths", rescale("observed deaths", "person_years", 1e-3)
    ),
    "thousands in the title": Fault(
        "deaths", [["In thousands"], *rescale("deaths", "population", 1e-3)]
    ),
    "thousands in a note": Fault(
        "population", [*rescale("population", "population", 1e-3), [], ["Note: in thousands"]]
    ),
    "months in a note": Fault(
        "by site", [*rescale("by site", "omst", 12), [], ["Times are given in months."]]
    ),
    "survival in percent": Fault("survival", rescale("survival", "survival", 100)),
    "sensitivity in percent": Fault(SENSITIVITY, rescale(SENSITIVITY, "sensitivity", 100)),
    "shares in percent": Fault("case shares", rescale("case shares", "share", 100)),
    "utilities in percent": Fault("utilities", rescale("utilities", "utility", 100)),
    "survival by month": Fault("survival", rescale("survival", "years", 12, "time")),
    "qx times 1000": Fault("life table", rescale("life table", "qx", 1000, "qx x 1000")),
    "a population in percent": Fault(
        "population", rescale("population", "population", 1e-4, "Population (%)")
    ),
    "rows in two units": Fault(
        "population",
        beside_others("population", "unit", "persons", "percent", population=25),
        blanks={"VALUE": "persons"},
    ),
    "an unknown unit": Fault(
        "by site",
        rescale("by site", "omst", 12),
        {"units": {"omst": "moons"}},
        says="months",
        then={"units": {"omst": "months"}},
    ),
    "counts or rates": Fault("incidence", respell("incidence", {"cases": "Incidence"})),
    "rates or counts": Fault(
        "incidence", rescale("incidence", "cases", 0.08, "Incidence"), which=1
    ),
    # Columns
    "blank headers": Fault("survival", respell("survival", {"site": "", "stage": ""})),
    "no header": Fault(
        "by site", rows("by site")[1:], blanks={"site: LETTER": "site: A", "LETTER": "B"}
    ),
    "two alike": Fault(
        "population", as_rows(POPULATION.assign(Population=7)), blanks={"LETTER": "C"}
    ),
    **{
        f"{ours} of {kind}": Fault(kind, respell(kind, {ours: "Mine"}), blanks={"HEADER": "Mine"})
        for kind, ours in [
            ("survival", "years"),
            ("life table", "qx"),
            ("population", "age"),
            ("by site", "omst"),
            (SENSITIVITY, "sensitivity"),
            ("rounds", "n_screened"),
            ("observed deaths", "person_years"),
            ("person-years", "person_years"),
            ("stage mix", "cases"),
            ("utilities", "utility"),
            ("study counts", "cases"),
        ]
    },
    "stages under another header": Fault(SENSITIVITY, respell(SENSITIVITY, {"stage": "Extent"})),
    "sites under another header": Fault(SENSITIVITY, respell(SENSITIVITY, {"site": "Organ"})),
    "sexes under another header": Fault("population", respell("population", {"sex": "Kön"})),
    "arms under another header": Fault("study counts", respell("study counts", {"arm": "Side"})),
    "counts under another header": Fault(
        "long matrix", respell("long matrix", {"count": "People"}), blanks={"HEADER": "People"}
    ),
    "one sex's column": Fault(
        "life table", WIDE_LIFE, {"columns": {"qx": "male"}}, says="remove qx from `columns`"
    ),
    "a constant beside its column": Fault(
        "incidence", None, {"constants": {"sex": "male"}}, says="Remove sex from `constants`"
    ),
    "a constant beside named sexes": Fault(
        "life table", WIDE_LIFE, {"constants": {"sex": "male"}}, says="Remove sex from `constants`"
    ),
    "theirs before the colon": Fault(
        "by site",
        respell("by site", {"omst": "Mine"}),
        {"columns": {"Mine": "omst"}},
        says="Our name comes before the colon",
        then={"columns": {"omst": "Mine"}},
    ),
    "readouts under another header": Fault(
        "long matrix", respell("long matrix", {"readout": "Answer"}), blanks={"HEADER": "Answer"}
    ),
    "a misspelt header": Fault(
        "by site",
        respell("by site", {"omst": "Sojourn"}),
        {"columns": {"omst": "Sojuorn"}},
        says="Did you mean 'Sojourn'?",
        then={"columns": {"omst": "Sojourn"}},
    ),
    "a misspelt value": Fault(
        "population",
        beside_others("population", "Area", "North", "South", population=5),
        {"where": {"Area": "Nroth"}},
        says="Did you mean 'North'?",
        then={"where": {"Area": "North"}},
    ),
    # Sheets
    "several sheets": Fault(
        "population",
        to_workbook(
            {"2019": rescale("population", "population", 0)[:3], "2020": rows("population")}
        ),
        says="Set `sheet` to: 2019, 2020",
        then={"sheet": 2020},
    ),
    "a misspelt sheet": Fault(
        "population",
        to_workbook({"People": rows("population")}),
        {"sheet": "Peopel"},
        says="'People'",
        then={"sheet": "People"},
    ),
    "sheets that differ": Fault(
        "incidence",
        to_workbook(
            {
                "Women": as_rows(INCIDENCE.head(2).drop(columns="sex")),
                "All": rows("incidence"),
            }
        ),
        says="`sheet`",
        then={"sheet": "All"},
    ),
    "a sheet of a text file": Fault("population", None, {"sheet": "A"}, says="Remove `sheet`"),
    # Labels and codes
    "a stage": Fault(
        "incidence", respell("incidence", {"IV": "Metastatic"}), blanks={"STAGE": "IV"}
    ),
    "a sex": Fault(
        "population", respell("population", {"female": "Frauen"}), blanks={"SEX": "female"}
    ),
    "a sex's code": Fault(
        "life table", respell("life table", {"female": 1}), blanks={"SEX": "female"}
    ),
    "an age": Fault("utilities", respell("utilities", {"70+": "Elderly"}), blanks={"AGE": "70+"}),
    "an arm": Fault(
        "study counts", respell("study counts", {"control": "B"}), blanks={"ARM": "control"}
    ),
    "stage codes": Fault(
        "survival",
        respell("survival", {"I": 0, "IV": 3}),
        blanks={"CODE": "0: I, 3", "LABEL": "IV"},
    ),
    "ages that are not IARC's codes": Fault(
        "population",
        respell("population", {"50-54": 31, "55-59": 32}),
        {"units": {"age": "five-year groups"}},
        says="`labels: {age: {CODE: AGES}}`, in place of `units`",
        then={"labels": {"age": {31: "50-54", 32: "55-59"}}},
    ),
    "stage codes from 1": Fault(
        "stage mix",
        respell("stage mix", {"I": 2, "IV": 3}),
        blanks={"CODE": "2: I, 3", "LABEL": "IV"},
    ),
    "site codes": Fault(
        "incidence",
        respell("incidence", {"lung": 11, "côlon": 6}),
        blanks={"CODE": "11: lung, 6", "LABEL": "côlon"},
    ),
    "stage 0 in incidence": Fault("incidence", numbered("incidence", "stage == 'I'"), which=1),
    "stage 0 in survival": Fault("survival", numbered("survival", "stage == 'I'"), which=1),
    "stage 0 in shares": Fault("stage shares", numbered("stage shares", "stage == 'I'"), which=1),
    "causes by code": Fault(
        "observed deaths",
        respell("observed deaths", {"lung": "C34", "côlon": "C18"}),
        blanks={"lung": "lung, C18: côlon"},
    ),
    "a part beside its group": Fault(
        "incidence",
        stack(INCIDENCE.replace({"côlon": "C18-C20"}), INCIDENCE.tail(8).assign(site="C18")),
        {"labels": {"site": {"C18": "côlon", "C18-C20": "côlon"}}},
        says="Remove 'C18' from `labels`",
        then={"labels": {"site": {"C18-C20": "côlon"}}},
    ),
    "other names in the stage table": Fault(
        "stage mix",
        respell("stage mix", {"lung": "Bronchus", "côlon": "Bowel"}),
        says="Match the names with `labels`",
        then={"labels": {"site": {"Bronchus": "lung", "Bowel": "côlon"}}},
    ),
    "a suppressed count": Fault("rounds", respell("rounds", {12: "<16"}), blanks={"N": "12"}),
    # Rows to add or to pick
    "years of incidence": Fault("incidence", halve("incidence", "Year", "cases", "person_years")),
    "years of a population": Fault("population", halve("population", "Year", "population")),
    "years of person-years": Fault("person-years", halve("person-years", "Year", "person_years")),
    "histologies": Fault("incidence", halve("incidence", "Histology", "cases", labels="ab")),
    "different people": Fault(
        "incidence",
        halve("incidence", "Part", "cases", "person_years", labels="ab"),
        {"add_over": ["Part"]},
    ),
    "different cancers": Fault(
        "incidence",
        halve("incidence", "Part", "cases", labels="ab"),
        {"add_over": ["Part"]},
        which=1,
    ),
    "a country beside its areas": Fault(
        "incidence", HALVES + as_rows(INCIDENCE.assign(Area="Land"))[1:], {"add_over": ["Area"]}
    ),
    "years of a life table": Fault(
        "life table", beside_others("life table", "Year", 2, 1, qx=0.5), blanks={"VALUE": "2"}
    ),
    "deaths beside cases": Fault(
        "incidence",
        beside_others("incidence", "Data type", "Incidence", "Mortality", cases=9),
        blanks={"VALUE": "Incidence"},
    ),
    "a needed column": Fault(
        "incidence", None, {"add_over": ["site"]}, says="Remove it from `add_over`"
    ),
    "nothing to add": Fault(
        "life table",
        beside_others("life table", "Year", 2, 1, qx=0.5),
        {"add_over": ["Year"]},
        says="Remove `add_over`, and pick rows with `where`",
        then={"where": {"Year": 2}},
    ),
    "values by sex": Fault(
        SENSITIVITY,
        beside_others(SENSITIVITY, "sex", "female", "male", sensitivity=0.1),
        blanks={"SEX": "female"},
    ),
    "values of one sex": Fault(SENSITIVITY, [["Men"], *rows(SENSITIVITY)]),
    "races that fall short": Fault(
        "population", beside_others("population", "race", "All races", "White", population=5)
    ),
    "life tables by race": Fault(
        "life table",
        beside_others("life table", "race", "White", "Black", qx=0.5),
        says="pick one with `where`",
        then={"where": {"race": "White"}},
    ),
    "a subtotal of ages": Fault(
        "population",
        with_rows("population", "age == '50-54'", age="50-59"),
        says="leave subtotals out with `where`",
        then={"where": {"age": ["50-54", "55-59"]}},
    ),
    "a gap in ages": Fault(
        "incidence",
        with_rows("incidence", "age == '50-54'", age="70-74"),
        says="keep adjoining groups with `where`",
        then={"where": {"age": ["50-54", "55-59"]}},
    ),
    "two staging systems": Fault(
        "incidence",
        with_rows("incidence", "stage == 'I'", stage="early"),
        says="Keep one system with `where`",
        then={"where": {"stage": ["I", "IV"]}},
    ),
    "a range beside its stages": Fault(
        "detected",
        with_rows("detected", "stage == 'I'", stage="I-III"),
        blanks={"STAGES": "'', I, IV"},
    ),
    # Other keys of the scenario
    "summary stages": Fault(
        "incidence",
        SUMMARY,
        says="Set it to regional or distant",
        then_keys={"model": {"advanced_from": "distant"}},
    ),
    "advanced_from with two stages": Fault(
        "incidence",
        respell("incidence", {"I": "early", "IV": "late"}),
        keys={"model": {"advanced_from": "II"}},
        says="Remove it",
    ),
    "localized or regional": Fault(
        "incidence",
        respell("incidence", {"I": "Localized/regional", "IV": "Distant"}),
        keys={"model": {"advanced_from": "regional"}},
        says="`advanced_from: distant`",
        then_keys={"model": {"advanced_from": "distant"}},
    ),
    "no races": Fault(
        "incidence", None, keys={"model": {"by": ["sex", "race"]}}, says="Remove race from `by`"
    ),
    "a subtotal of sites": Fault(
        "incidence",
        stack(INCIDENCE, BOTH.assign(site="Major sites")),
        says="left out as their subtotal",
    ),
    "a group beside its part": Fault(
        "incidence",
        stack(INCIDENCE, BOTH.assign(site="All Sites")),
        keys={"model": {"sites": ["All Sites", "lung", "côlon"]}},
        says="Choose one of them",
        then_keys={"model": {"sites": ["lung", "côlon"]}},
    ),
    "readouts under other names": Fault(
        "wide matrix",
        [("disease", "Negative", "Chest", "Gut"), *rows("wide matrix")[1:]],
        says="`correct_readout: {DISEASE: READOUT}`",
        then_keys={"correct_readout": {"lung": "Chest", "côlon": "Gut"}},
    ),
    "ages that split a group": Fault(
        "incidence",
        None,
        keys={"model": {"age_range": [52, 59]}},
        says="do: 50-54, 55-59",
        then_keys={"model": {"age_range": [50, 59]}},
    ),
    "another name for controls": Fault(
        "wide matrix",
        respell("wide matrix", {"Control": "Volunteers"}),
        says="give its label as `control`",
        then_keys={"control": "Volunteers"},
    ),
    "controls among cancers detected": Fault(
        "detected",
        respell("detected", {"Control": "Donors"}),
        says="`control: 'Donors'`",
        then_keys={"control": "Donors"},
    ),
    "another name for negative": Fault(
        "wide matrix",
        respell("wide matrix", {"Negative": "Clear"}),
        says="give its label as `negative`",
        then_keys={"negative": "Clear"},
    ),
}


def use_with(kind, keys):
    use = sexed(kind)
    merged = {k: use.scenario.get(k, {}) | v if isinstance(v, dict) else v for k, v in keys.items()}
    return replace(use, scenario=use.scenario | merged)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return cache(lambda kind: sexed(kind).numbers(tmp_path_factory.mktemp("clean")))


@pytest.mark.parametrize("name", FAULTS)
def test_following_the_advice_gives_the_clean_result(tmp_path, clean, name):
    fault = FAULTS[name]
    try:
        use = use_with(fault.kind, fault.keys)
        message = " ".join(use.reading(tmp_path, fault.content, **fault.options).warnings)
    except InputError as error:
        message = str(error)
    assert fault.says in message
    options = fault.then
    if not fault.says:
        options = fault.options | follow(message, fault.which, **fault.blanks)
    mended = use_with(fault.kind, fault.then_keys).numbers(tmp_path, fault.content, **options)
    assert mended == clean(fault.kind)


ONE_SITE = "site,sex,age,stage,py,cases lung,F,50-54,I,9000,0 lung,F,50-54,IV,9000,5"


@pytest.mark.parametrize(
    ("kind", "faulty", "right", "blanks"),
    [
        (
            "incidence",
            "sex,age,I,IV,py F,50-54,3,5,9000",
            "site,sex,age,I,IV,py lung,F,50-54,3,5,9000",
            {"NAME": "lung", "which": 1},
        ),
        (
            "incidence",
            "site,sex,I,IV,py lung,F,3,5,9000",
            "site,sex,age,I,IV,py lung,F,50-79,3,5,9000",
            {"which": 1},
        ),
        (
            "incidence",
            f"{ONE_SITE.replace(' lung,F,50-54,I,9000,0', '')} lung,F,55-59,I,8000,4 "
            "lung,F,55-59,IV,8000,6",
            f"{ONE_SITE} lung,F,55-59,I,8000,4 lung,F,55-59,IV,8000,6",
            {},
        ),
        (
            "incidence",
            "site,sex,age,I,IV,py " + " ".join(f"lung,F,{n},{n},5,9000" for n in range(11, 17)),
            "site,sex,age,I,IV,py "
            + " ".join(f"lung,F,{5 * n - 5}-{5 * n - 1},{n},5,9000" for n in range(11, 17)),
            {},
        ),
        (
            "population",
            "age,population 50-54,1.200 55-59,900",
            "age,population 50-54,1200 55-59,900",
            {"which": 1},
        ),
        (
            "detected",
            "stage,total,detected I,100,23 IV,40,31",
            "site,stage,total,detected lung,I,100,23 lung,IV,40,31",
            {"NAME": "lung", "which": 1},
        ),
        (
            "study counts",
            "arm,year,cases control,2021,90",
            "arm,year,cases control,1,90",
            {"YEAR": "1"},
        ),
    ],
)
def test_advice_supplies_what_a_table_lacks(tmp_path, kind, faulty, right, blanks):
    use = sexed(kind)
    faulty = [line.split(",") for line in faulty.split()]
    try:
        message = " ".join(use.reading(tmp_path, faulty).warnings)
    except InputError as error:
        message = str(error)
    mended = use.numbers(tmp_path, faulty, **follow(message, **blanks))
    assert mended == use.numbers(tmp_path, to_rows(right))


def test_advice_matches_the_sexes_of_cases_and_person_years(tmp_path):
    use = sexed("incidence")
    use = replace(use, scenario=use.scenario | {"model": {"omst": 2, "lmst": 0.5}})
    parts = replace(use, others={"model.person_years": to_rows("age,py 50-54,9000")})
    whole = use.numbers(tmp_path, to_rows("site,age,I,IV,py lung,50-54,3,5,9000"))
    by_sex = to_rows("site,sex,age,I,IV lung,F,50-54,1,2 lung,M,50-54,2,3")
    with pytest.raises(InputError) as refusal:
        parts.reading(tmp_path, by_sex)
    assert parts.numbers(tmp_path, by_sex, **follow(str(refusal.value))) == whole

    parts = replace(use, others={"model.person_years": to_rows("sex,age,py F,50-54,9000")})
    sexless = to_rows("site,age,I,IV lung,50-54,3,5")
    with pytest.raises(InputError) as refusal:
        parts.reading(tmp_path, sexless)
    assert parts.numbers(tmp_path, sexless, **follow(str(refusal.value))) == whole
