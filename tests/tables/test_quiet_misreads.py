"""Ordinary files in which a guess could change the numbers without a word."""

import numpy as np
import pytest
from support.table_uses import USES
from support.tables import (
    death_probabilities,
    read_sensitivities,
    save,
    select_population,
    stage_counts,
    survival_curves,
)

import mced_cli
from mced_cli.errors import InputError
from mced_cli.study.memo import Memo
from mced_cli.tables.kinds.confusion import read_confusion
from mced_cli.tables.kinds.confusion_rows import CONFUSION


@pytest.fixture
def read(tmp_path):
    """Give a reader a table whose rows are parted by bars. Returns its result and warnings."""

    def read(reader, text, *arguments, **options):
        memo = Memo()
        source = save(tmp_path, text.replace(" | ", "\n") + "\n", **options)
        return reader(memo, source, *arguments), memo.readings[0].warnings

    return read


def count_cases(memo, source, sites=("lung",)):
    return [one.cases.sum() for one in stage_counts(memo, source, sites).sites]


def count_people(memo, source):
    return select_population(memo, source, 50, 51).counts.sum()


def read_matrix(memo, source):
    return memo.read(read_confusion, memo.table(source, CONFUSION))


def by_stage(site, *counts):
    stages = ("III", "IIIA", "IIIB")
    return "".join(f" | {site},50-79,{s},{n},9000" for s, n in zip(stages, counts, strict=True))


@pytest.mark.parametrize(
    ("counts", "labels", "cases", "warning"),
    [
        ((300, 100, 200), {}, 300, None),
        ((3, 1, 2), {}, 3, "may be chance"),
        ((3, 1, 2), {"stage": {"III": "III NOS"}}, 6, None),
        ((305, 100, 200), {}, 605, "nearly equals the sum of IIIA, IIIB"),
        ((30, 100, 200), {}, 330, None),
    ],
)
def test_a_doubtful_subtotal_of_stages_gets_a_warning(read, counts, labels, cases, warning):
    text = "site,age,stage,cases,py" + by_stage("lung", *counts)
    found, warnings = read(count_cases, text, labels=labels)
    assert found == [cases]
    assert [warning in text for text in warnings] == ([True] if warning else [])


def test_a_small_sum_is_chance_where_another_site_has_no_subtotal(read):
    text = "site,age,stage,cases,py" + by_stage("lung", 7, 100, 200) + by_stage("anus", 3, 1, 2)
    assert read(count_cases, text, ("lung", "anus")) == ([307, 6], [])


def test_a_pivot_table_with_subtotals(read):
    text = (
        "site,age,stage,cases,py | lung,50-54,I,10,1000 | ,,IV,20,1000 | ,50-54 Total,,30,2000 | "
        ",55-59,I,30,900 | ,,IV,45,900 | ,55-59 Total,,75,1800 | lung Total,,,105,3800 | "
        "Grand Total,,,105,3800"
    )
    assert read(count_cases, text) == ([105], [])


def test_a_label_is_not_filled_into_another_group(read):
    with pytest.raises(InputError, match="row 3, column 'race': the blank cell"):
        read(count_people, "age,race,population | 50,white,1200 | 51,,1100")


def test_a_participant_without_a_stage_does_not_take_the_one_above(read):
    controls = " | ,Control,Negative" * 5
    matrix, _ = read(read_matrix, f"stage,disease,readout | I,lung,lung{controls} | ,lung,lung")
    assert matrix.stages == ("I", "unknown")


@pytest.mark.parametrize(
    ("periods", "overlap"),
    [
        (("2015-2017", "2016-2018"), True),
        (("2015-2019", "2018"), True),
        (("2015/16", "2016/17"), False),
        (("2015-2017", "2018"), False),
    ],
)
def test_periods_that_overlap_are_not_added(read, periods, overlap):
    text = "year,age,population" + "".join(f" | {period},50-51,100" for period in periods)
    if overlap:
        with pytest.raises(InputError, match=r"overlap.*`where: "):
            read(count_people, text, add_over=["year"])
    else:
        assert read(count_people, text, add_over=["year"]) == (200, [])


@pytest.mark.parametrize(
    ("text", "people"),
    [
        ("Population (of 4.4 million in all) | age,population | 50-51,1200", 1200),
        ("Population (nearest thousand) | age,population | 50-51,12000", 12_000),
        ("Population (rounded to thousands) | age,population | 50-51,12000", 12_000),
        ("Population in hundreds | age,population | 50-51,120", 12_000),
        ("age,Population (hundreds) | 50-51,120", 12_000),
        ("UNIT_MULT,age,population | 3.0,50-51,12", 12_000),
        ("PowerCode,age,population | Thousands,50-51,12", 12_000),
        ("Scale,age,population | Thousands,50-51,12", 12_000),
        ("unit,age,population | MIO_PER,50-51,12", 12_000_000),
        ("Area,Total,F50,F51,M50,M51 | E1,9000,1,2,3,4", 10),
    ],
)
def test_people_are_scaled_only_by_their_unit(read, text, people):
    assert read(count_people, text) == (people, [])


def test_a_column_of_thousands_does_not_say_which_counts(read):
    text = "site,age,stage,cases,py,unit | lung,50-54,I,10,100,thousands"
    with pytest.raises(InputError, match=r"`units: {person_years: thousands}`"):
        read(count_cases, text)
    assert read(count_cases, text, units={"person_years": "thousands"}) == ([10], [])


@pytest.mark.parametrize(
    "text",
    [
        "age,Death rate | 50,1.2",
        "age,Probability of surviving to age x | 50,0.86",
        "Life table (per 100,000 born alive) | age,mx | 50,0.003",
    ],
)
def test_an_impossible_life_table_gets_a_warning(read, text):
    _, (warning,) = read(death_probabilities, text, ((None, None),), 50, 50)
    assert "Check the unit" in warning


def test_the_qx_of_a_group_needs_survivors_on_both_sides(read):
    text = "age,qx,lx | 45-49,0.01,100000 | 50-54,0.003,99000"
    with pytest.raises(InputError, match=r"`columns: {nqx: 'qx'}`"):
        read(death_probabilities, text, ((None, None),), 50, 50)


def test_any_column_may_say_that_survival_is_of_all_causes(read):
    text = "site,stage,years,survival,type | lung,I,5,0.6,Overall survival"
    with pytest.raises(InputError, match="speaks of 'Overall survival'"):
        read(survival_curves, text, "lung")


@pytest.mark.parametrize("kind", ["Progression-free survival", "Conditional net survival"])
def test_survival_must_be_of_the_cancer_and_from_diagnosis(read, kind):
    with pytest.raises(InputError, match=f"speaks of '{kind}'"):
        read(survival_curves, f"{kind} by stage | site,stage,years,survival | lung,I,5,0.6", "lung")


def test_a_sparse_last_row_is_no_note(read):
    text = "site,I,II,III,IV | default,0.1,0.1,0.1,0.1 | Head and neck,0.2,,,"
    assert read(read_sensitivities, text, ["Head and neck"], ["I"])[0] == [0.2]


@pytest.mark.parametrize(
    "text",
    [
        "y_pred,Non-cancer,lung | Non-cancer,990,40 | lung,10,60",
        ",Actual, | ,Non-cancer,lung | Non-cancer,990,40 | lung,10,60",
        "Unnamed: 0,disease,Non-cancer,lung | 0,Non-cancer,990,10 | 1,lung,40,60",
        "X,disease,Non-cancer,lung | 1,Non-cancer,990,10 | 2,lung,40,60",
    ],
)
def test_a_matrix_from_r_or_pandas(read, text):
    assert np.squeeze(read(read_matrix, text)[0].counts).tolist() == [[990, 10], [40, 60]]


def test_a_readout_that_is_a_sum_of_others_gets_a_warning(read):
    text = "disease,Negative,lung,Gesamt | Control,990,10,1000 | lung,40,60,100"
    (warning,) = read(read_matrix, text)[1]
    assert "'Gesamt' has exactly the cases of Negative, lung" in warning


def test_the_reading_of_a_sweep_has_the_sites_of_every_point(tmp_path):
    use = USES["incidence"]
    scenario = use.scenario | {"sweep": {"model.sites": [["lung"], ["côlon"]]}}
    (reading,) = mced_cli.run(scenario, overrides=use.overrides(tmp_path)).provenance.readings
    assert reading["facts"]["Sites"] == "lung (1 of 2) | côlon (1 of 2)"
