"""Populations, life tables and survival."""

import numpy as np
import pytest
from support.tables import (
    death_probabilities,
    save,
    select_population,
    select_survival,
    survival_curves,
)

from mced_cli.errors import InputError
from mced_cli.study.memo import Memo
from mced_cli.tables.kinds.survival import survival_stages

POPULATION = """
        sex,race,age,population
        F,White,80-84,500
        F,White,85+,300
        M,White,80-84,250
        M,White,85+,^
        F,All races,80-84,500
        Total,White,80-84,750
"""


def test_population_groups_are_split_evenly(tmp_path):
    memo, source = Memo(), save(tmp_path, POPULATION)
    found = select_population(memo, source, 82, 84)
    assert (found.by, found.strata) == (("sex", "race"), (("female", "white"), ("male", "white")))
    assert (found.ages.tolist(), found.counts.tolist()) == ([82, 83, 84], [[100] * 3, [50] * 3])
    assert "spread evenly" in found.assumptions[0]


@pytest.mark.parametrize(
    ("text", "ages", "message"),
    [
        (POPULATION, (75, 84), "no population for 'female, white' at ages 75-79"),
        (POPULATION, (80, 90), r"row 3, column 'age': '85\+' starts an open age group"),
        (POPULATION, (20, 30), "at ages 20-30"),
        ("age,pop\n50,1\n52,1", (50, 52), "rows 2 and 3, .* gap at 51"),
        ("age,pop\n0-10,1\n10-20,1", (0, 20), "rows 2 and 3, .* overlap"),
        ("age,pop\n50,0", (50, 50), "nobody aged 50"),
    ],
)
def test_a_population_must_cover_the_cohort(tmp_path, text, ages, message):
    with pytest.raises(InputError, match=message):
        select_population(Memo(), save(tmp_path, text), *ages)


@pytest.fixture
def qx(tmp_path):
    def qx(text, first, last, sex=None, race=None):
        source = save(tmp_path, text)
        return death_probabilities(Memo(), source, ((sex, race),), first, last).qx[0].tolist()

    return qx


def test_pooled_sexes_use_the_rows_of_both(qx):
    text = "sex,age,qx\nfemale,60,0.1\nmale,60,0.3\nboth,60,0.25"
    assert [qx(text, 60, 60, sex) for sex in (None, "female", "male")] == [[0.25], [0.1], [0.3]]


def test_without_such_rows_the_sexes_are_followed_together(qx):
    text = "sex,age,qx\nfemale,60,0.1\nfemale,61,0.1\nmale,60,0.3\nmale,61,0.3"
    alive = np.cumprod(1 - np.array(qx(text, 60, 61)))
    np.testing.assert_allclose(alive, [(0.9 + 0.7) / 2, (0.9**2 + 0.7**2) / 2])


def test_a_race_without_rows_takes_those_of_all(qx):
    text = "race,age,qx\nall,60,0.2\nWhite,60,0.1"
    assert [qx(text, 60, 60, race=race) for race in ("white", "asian")] == [[0.1], [0.2]]


def test_ages_as_a_printed_life_table_has_them(qx):
    text = "Age (years),Probability of dying\n,qx\n98\u201399,0.3\n99\u2013100,0.4\n100 and older,1"
    assert qx(text, 98, 102) == [0.3, 0.4, 1, 1, 1]


DEATHS = """
        Notes\tTen-Year Age Groups\tTen-Year Age Groups Code\tDeaths\tPopulation
        \t65-74 years\t65-74\t20\t1000
        \t75-84 years\t75-84\t50\t1000
        \t85+ years\t85+\t90\tNot Applicable
        \tNot Stated\tNS\tSuppressed\tNot Applicable
        Total\t\t\t160\t2000
        ---
        Dataset: made up
"""


def test_deaths_over_population_is_the_hazard(qx):
    np.testing.assert_allclose(-np.log1p(-np.array(qx(DEATHS, 74, 75))), [0.02, 0.05])


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        (DEATHS, (80, 89), r"population at ages 85-89 \(row 4 has 'Not Applicable'\)"),
        ("age,qx\n60,0.1\n62,0.1", (59, 62), "no qx at ages 59, 61"),
        ("age,qx\n84,0.1\n85+,1", (84, 86), "no qx at ages 85-86"),
        ("age,qx\n60-64,0.1", (60, 61), "is a group of ages"),
        ("age,qx\n60,5.2", (60, 60), "outside 0 to 1"),
        ("sex,age,qx\nfemale,60,0.1", (60, 60, "male"), "females only"),
        ("race,age,qx\nwhite,60,0.1\nblack,60,0.1", (60, 60), "none for all races together"),
    ],
)
def test_a_life_table_must_cover_the_cohort(qx, text, arguments, message):
    with pytest.raises(InputError, match=message):
        qx(text, *arguments)


@pytest.fixture
def survival(tmp_path):
    def survival(text, stages=("I",), sex=None):
        return select_survival(Memo(), save(tmp_path, text), "lung", stages, sex)

    return survival


def test_stages_are_averaged_by_their_cases(survival):
    text = "site,stage,years,n,survival\nlung,I,1,30,0.9\nlung,I,2,27,0.8\nlung,II,2,10,0.25"
    found = survival(text, ("I", "II"))
    assert found.years.tolist() == [1, 2]
    np.testing.assert_allclose(
        found.survival, [[0.75 * 0.9 + 0.25 * 0.5, 0.75 * 0.8 + 0.25 * 0.25]]
    )


def test_a_curve_ends_where_survival_could_not_be_calculated(survival):
    found = survival("site,stage,years,survival\nlung,I,12 mo,0.9\nlung,I,24 mo,#ERROR!")
    assert (found.years.tolist(), found.survival.tolist()) == ([1], [[0.9]])


BY_AGE_AND_SEX = """
        site,sex,age,stage,months,survival (%),incident_cases
        lung,female,50-59,I,0,100,10
        lung,female,50-59,I,12,90,10
        lung,female,60+,I,12,80,10
        lung,male,50-59,I,12,70,30
        lung,male,50-59,unknown,12,170,30
        anus,male,50-59,I,12,170,30
"""


@pytest.mark.parametrize(
    ("sex", "expected"), [("female", [0.9, 0.8]), ("male", [0.7, 0.7]), (None, [0.75, 0.8])]
)
def test_survival_by_age_and_sex(survival, tmp_path, sex, expected):
    found = survival(BY_AGE_AND_SEX, sex=sex)
    assert (found.age_edges.tolist(), found.years.tolist()) == ([0, 60, np.inf], [1])
    np.testing.assert_allclose(found.survival[:, 0], expected)
    assert survival_stages(survival_curves(Memo(), save(tmp_path, BY_AGE_AND_SEX), "lung")) == (
        "I",
    )


@pytest.mark.parametrize(
    ("rows", "stages", "message"),
    [
        ("lung,I,5,0.7\nlung,I,1,0.6", ("I",), "rows 3 and 2, column 'survival': survival rises"),
        ("lung,I,1,1.2", ("I",), "row 2, column 'survival': '1.2' is outside 0 to 1"),
        ("lung,I,1,85", ("I",), "For 85%, write 0.85"),
        ("lung,I,0,0.9", ("I",), "must be 1"),
        ("lung,I,365,0.9", ("I",), "months or days"),
        ("lung,I,1,0.9", ("IV",), "no survival for 'lung' in stage IV"),
        ("lungs,I,1,0.9", ("I",), "Did you mean 'lungs'"),
        ("lung,I,1,0.9\nlung,II,1,0.8", ("I", "II"), "needs a column `n`"),
    ],
)
def test_refused_survival(survival, rows, stages, message):
    with pytest.raises(InputError, match=message):
        survival(f"site,stage,years,survival\n{rows}", stages)
