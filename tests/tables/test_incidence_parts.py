"""Cases, person-years and stage in tables of their own give what one whole table gives."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mced_cli
from mced_cli.errors import InputError
from mced_cli.scenarios.model import Model
from mced_cli.scenarios.validation import validate
from mced_cli.study.memo import Memo
from mced_cli.study.model.from_incidence import load_incidence
from mced_cli.tables.kinds.incidence import stage_counts
from mced_cli.tables.kinds.incidence_sites import incidence_sites

CASES = """site,sex,age,cases
lung,female,50-59,100
lung,female,60-69,200
lung,male,50-59,300
lung,male,60-69,400
"""
YEARS = """sex,age,person_years
female,50-59,100000
female,60-69,80000
male,50-59,90000
male,60-69,70000
"""
STAGES = "site,stage,cases\nlung,I,10\nlung,II,20\nlung,III,30\nlung,IV,40\nlung,unknown,25\n"
TOTALS = np.array([[100, 200], [300, 400]])
EXPOSURE = [[100000, 80000], [90000, 70000]]
MIX = [0.1, 0.2, 0.3, 0.4, 0]
WHOLE = TOTALS[..., None] * MIX
GROUPED = "site,age,stage,cases,person_years\nlung,50-59,early,30,1000\nlung,50-59,late,140,1000\n"


def write_block(folder, incidence=CASES, person_years=YEARS, stage_shares=STAGES, **keys):
    """A table is its text, or its text and its options."""
    tables = {"incidence": incidence, "person_years": person_years, "stage_shares": stage_shares}
    for key, table in tables.items():
        if table:
            text, options = table if isinstance(table, tuple) else (table, {})
            (folder / f"{key}.csv").write_text(text)
            keys[key] = {"file": str(folder / f"{key}.csv"), **options}
    return {"omst": 2, "lmst": 0.5, **keys}


def read_counts(folder, by=("sex",), **keys):
    block, memo = validate(Model, write_block(folder, **keys)), Memo()
    table = load_incidence(memo, block.incidence_source())
    counts = memo.read(stage_counts, table, memo.read(incidence_sites, table, block.sites), by)
    return counts.sites, [text for reading in memo.readings for text in reading.warnings]


@pytest.mark.parametrize(
    "stages",
    [
        STAGES,
        "site,stage,share\nlung,1,0.08\nlung,2,0.16\nlung,3,0.24\nlung,4,0.32\nlung,NA,0.2\n",
        "Cancer,Stage,Percent\nLung,I,10\nLung,II,20\nLung,III,30\nLung,IV,40\nLung,Total,100\n",
        "site,Stage I,Stage II,Stage III,Stage IV\nlung,1,2,3,4\n",
        "site,Stage I (%),Stage II (%),Stage III (%),Stage IV (%)\nlung,10,20,30,40\n",
        STAGES.replace("III,30", "IIIA,12\nlung,IIIB,18") + "colon,I,<5\n",
    ],
)
def test_every_form_of_shares_gives_the_whole_table(tmp_path, stages):
    (lung,), warnings = read_counts(tmp_path, stage_shares=stages)
    np.testing.assert_allclose(lung.cases, WHOLE)
    np.testing.assert_array_equal(lung.person_years, EXPOSURE)
    assert warnings == []


@given(st.lists(st.integers(1, 500), min_size=16, max_size=16))
def test_shares_by_sex_and_age_rebuild_the_table_that_they_came_from(tmp_path_factory, counts):
    whole = np.reshape(counts, (2, 2, 4))
    who = [(sex, age) for sex in ("female", "male") for age in ("50-59", "60-69")]
    cases, stages = "site,sex,age,cases\n", "site,sex,age,stage,cases\n"
    for (sex, age), row in zip(who, whole.reshape(4, 4), strict=True):
        cases += f"lung,{sex},{age},{row.sum()}\n"
        stages += "".join(f"lung,{sex},{age},{k + 1},{7 * n}\n" for k, n in enumerate(row))
    (lung,), _ = read_counts(tmp_path_factory.mktemp("parts"), incidence=cases, stage_shares=stages)
    np.testing.assert_allclose(lung.cases[..., :4], whole)


def test_early_and_late_keep_their_own_totals(tmp_path):
    cases = GROUPED + "lung,50-59,unknown,9,1000\n"
    (lung,), _ = read_counts(tmp_path, by=(), incidence=cases, person_years=None)
    np.testing.assert_allclose(lung.cases, [[[10, 20, 60, 80, 9]]])


def test_finer_person_years_and_both_sexes_are_added(tmp_path):
    years = "Age,Female,Male,Total\n" + "".join(f"{age},100,200,300\n" for age in range(45, 70))
    years += "70+,500,500,1000\n"
    cases = "site,age,cases\nlung,50-59,10\nlung,60+,20\nlung,All ages,30\n"
    (lung,), _ = read_counts(tmp_path, by=(), incidence=cases, person_years=years)
    np.testing.assert_array_equal(lung.person_years, [[3000, 4000]])


@pytest.mark.parametrize(
    ("header", "scale"), [("Rate per 100,000", 1), ("crude rate (per 1000)", 100), ("rate", 1)]
)
@pytest.mark.parametrize("apart", [False, True])
def test_rates_times_person_years_are_cases(tmp_path, header, scale, apart):
    rates = f'site,age,stage,"{header}",{"note" if apart else "population"}\n'
    rates += f"lung,50-59,early,{20 / scale},50000\nlung,50-59,late,{70 / scale},50000\n"
    years = "age,person_years\n50-59,50000\n" if apart else None
    (lung,), _ = read_counts(tmp_path, (), incidence=rates, person_years=years, stage_shares=None)
    np.testing.assert_allclose(lung.cases, [[[10, 35, 0]]])


def test_age_range_leaves_out_ages_that_the_other_tables_lack(tmp_path):
    cases = CASES + "lung,female,70+,<5\nlung,male,70+,9\nlung,female,0-49,1\nlung,male,0-49,1\n"
    (lung,), _ = read_counts(tmp_path, incidence=cases, age_range=[50, 69])
    np.testing.assert_allclose(lung.cases, WHOLE)


def test_a_sex_without_cases_needs_no_shares(tmp_path):
    cases = CASES.replace("300", "0").replace("400", "0")
    (lung,), _ = read_counts(
        tmp_path, incidence=cases, stage_shares=(STAGES, {"constants": {"sex": "female"}})
    )
    np.testing.assert_allclose(lung.cases, [WHOLE[0], 0 * WHOLE[1]])


def test_totals_over_sexes_need_no_shares(tmp_path):
    cases = CASES + "lung,both,50-59,400\nlung,both,60-69,600\n"
    (lung,), warnings = read_counts(tmp_path, incidence=cases, stage_shares=BY_SEX)
    np.testing.assert_allclose(lung.cases[..., 0], TOTALS)
    assert warnings == []


def test_options_apply_to_the_parts_before_they_are_joined(tmp_path):
    """Codes and years are added, a suppressed count is filled once, and thousands are converted."""
    cases = "site,year,age,cases\n" + "".join(
        f"{code},{year},50-59,{count}\n"
        for code, count in (("C33", "<5"), ("C34", 48))
        for year in (2018, 2019)
    )
    options = {"labels": {"site": {"C33": "lung", "C34": "lung"}}, "suppressed": 2}
    years = "year,age,Population (thousands)\n2018,50-59,40\n2019,50-59,41\n"
    (lung,), _ = read_counts(
        tmp_path,
        by=(),
        incidence=(cases, options | {"add_over": ["year"]}),
        person_years=(years, {"add_over": ["year"]}),
    )
    np.testing.assert_allclose(lung.cases, [[[10, 20, 30, 40, 0]]])
    assert lung.person_years.tolist() == [[81_000]]


def test_person_years_are_matched_by_race(tmp_path):
    cases = "site,race,age,cases\nlung,White,50-59,30\nlung,Black,50-59,10\n"
    years = "race,age,py\nblack,50-59,2000\nwhite,50-59,9000\nall,50-59,11000\n"
    (lung,), _ = read_counts(tmp_path, by=("race",), incidence=cases, person_years=years)
    assert lung.person_years.tolist() == [[2000], [9000]]


def test_a_site_without_shares_is_left_out_with_a_warning(tmp_path):
    sites, warnings = read_counts(tmp_path, incidence=CASES + "brain,male,50-59,5\n")
    assert [site.site for site in sites] == ["lung"]
    assert "left out: brain" in warnings[0]


def test_an_unstaged_site_needs_no_shares(tmp_path):
    cases = CASES + CASES.partition("\n")[2].replace("lung", "brain")
    keys = {"sites": ["lung"], "unstaged": ["brain"], "time_to_diagnosis": {"unstaged": 1}}
    totals = mced_cli.run({"model": write_block(tmp_path, cases, **keys)}, "fit").tables["totals"]
    observed = totals.groupby(["site", "stage"])["observed"].sum()
    assert observed["brain", "unstaged"] == 1000
    assert observed["lung", "early"] == pytest.approx(300)


BY_AGE = "site,age,stage,cases\nlung,50-54,I,1\nlung,55-69,I,1\n"
BY_SEX = "site,sex,stage,share\nlung,female,I,1\nlung,male,I,1\n"
POOLED = "site,age,cases\nlung,50-59,10\n"
RATES = "site,age,stage,{},population\nlung,50-59,I,20,50000\n"
ALONE = {"person_years": None, "stage_shares": None}


@pytest.mark.parametrize(
    ("changes", "key", "message"),
    [
        ({"stage_shares": STAGES.replace("lung", "lungs")}, "stage_shares", "Did you mean 'lungs'"),
        ({"stage_shares": BY_AGE}, "stage_shares", "holds the ages 50-59; it has 50-54, 55-69"),
        ({"stage_shares": BY_SEX[:-14]}, "stage_shares", "no stages of 'lung' for males"),
        ({"stage_shares": BY_SEX, "incidence": POOLED}, "stage_shares", "cannot be added"),
        ({"stage_shares": "site,stage,share\nlung,I,0.7\n"}, "stage_shares", "sum to 0.7"),
        ({"stage_shares": STAGES + "lung,I,3\n"}, "stage_shares", "rows 2 and 7.*repeated"),
        ({"stage_shares": STAGES.replace("10", "<5")}, "stage_shares", "row 2.*'<5'"),
        (
            {**ALONE, "incidence": GROUPED, "stage_shares": "site,stage,cases\nlung,early,1\n"},
            "stage_shares",
            "takes I to IV",
        ),
        ({"person_years": YEARS[:-17]}, "person_years", "of males for the ages 60-69.*row 5"),
        ({"person_years": YEARS.replace("60-69", "60-74")}, "person_years", "only for 60-74"),
        ({"person_years": "age,py\n50-59,9000\n"}, "person_years", r"females.*add_over: \[sex\]"),
        ({"person_years": YEARS[:-34], "incidence": POOLED}, "person_years", "females only"),
        ({"person_years": YEARS + "male,50-59,1\n"}, "person_years", "rows 4 and 6.*repeated"),
        ({"age_range": [55, 69]}, "age_range", "start and end where.*50-59, 60-69"),
        ({"age_range": [50, 79]}, "age_range", "start and end where"),
        ({"age_range": [69, 50]}, "age_range", "youngest age first"),
        ({"person_years": None}, "incidence", "no column for person_years.*model.person_years"),
        ({"stage_shares": None}, "incidence", "no column for stage.*model.stage_shares"),
        ({**ALONE, "incidence": RATES.format("ASR (World)")}, "incidence", "age-standardised"),
        ({**ALONE, "incidence": RATES.format("Age-adjusted rate")}, "incidence", "standardised"),
        (
            {**ALONE, "incidence": "Age-standardised incidence\n\n" + RATES.format("rate")},
            "incidence",
            "as its title says",
        ),
    ],
)
def test_parts_that_do_not_match_are_refused(tmp_path, changes, key, message):
    with pytest.raises(InputError, match=message) as caught:
        mced_cli.run({"model": write_block(tmp_path, **changes)}, "fit")
    assert caught.value.key == f"model.{key}"


def test_draws_and_race_risks_are_those_of_the_whole_table(tmp_path):
    whole = "site,sex,age,stage,cases,person_years\n" + "".join(
        f"lung,{('female', 'male')[s]},{50 + 10 * a}-{59 + 10 * a},{k + 1},{n:g},{EXPOSURE[s][a]}\n"
        for (s, a, k), n in np.ndenumerate(WHOLE[..., :4])
    )
    people = tmp_path / "people.csv"
    people.write_text("sex,race,age,population\nfemale,white,60,5\nmale,white,60,5\n")
    scenario = {
        "cohort": {"population": str(people), "age_range": [60, 60]},
        "test": {"sensitivity": 0.5},
        "screening": {"rounds": 1},
        "follow_up": 1,
        "uncertainty": {"resample": ["incidence"], "draws": 20},
    }
    shared = {"by": ["sex"], "race_risks": {"white": 1.2}}
    parts, one = (
        mced_cli.run({"model": write_block(tmp_path, **keys, **shared), **scenario}, "project")
        for keys in ({}, {**ALONE, "incidence": whole})
    )
    assert parts.tables.keys() == one.tables.keys()
    for name, table in parts.tables.items():
        pd.testing.assert_frame_equal(table, one.tables[name], rtol=1e-6)
    borrowed = [text for text in parts.assumptions if "borrowed" in text]
    assert borrowed == [
        "For lung, the stage mix is borrowed from the cases of known stage in stage_shares.csv. "
        "It is the same for every sex and age."
    ]


def test_england_from_its_published_tables(reference):
    fit = mced_cli.run(reference / "scenarios/fit_england.yaml").tables["totals"]
    lung = fit[fit["site"] == "lung"].groupby("stage")["expected"].sum()
    stages = pd.read_csv(reference / "data/england_stages_2019.csv")
    known = stages.query("site == 'Lung' and stage != 'Unknown stage'")["cases"]
    assert lung.sum() == pytest.approx(168_763, rel=0.02)
    np.testing.assert_allclose(lung / lung.sum(), known / known.sum(), atol=0.002)
