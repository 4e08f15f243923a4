"""Files are checked against their own figures, heeded in what they say, and may be wide.

The scenarios in `cases` were each misread or refused once. The right results are worked by hand.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.table_uses import USES, as_rows, follow, frame, sexed
from support.tables import (
    death_probabilities,
    incidence_sites,
    save,
    select_population,
    stage_counts,
    survival_curves,
    to_workbook,
)

import mced_cli
from mced_cli.errors import InputError
from mced_cli.registry import plan_run
from mced_cli.study.memo import Memo
from mced_cli.tables.kinds.by_age import DEATHS, POPULATION, select_deaths
from mced_cli.tables.kinds.confusion import read_confusion
from mced_cli.tables.kinds.confusion_rows import CONFUSION

CASES = Path(__file__).parent / "cases"


def check(case, overrides=None):
    """Return the memo after `mced check`, and the reading of the case's table."""
    memo = Memo()
    plan_run(str(CASES / case / "scenario.yaml"), None, overrides or {}, memo=memo)
    return memo, next(one for one in memo.readings if one.source.path.stem == "table")


def refusal(case):
    with pytest.raises(InputError) as caught:
        check(case)
    return str(caught.value)


def lines(text):
    return text.replace(" | ", "\n")


@pytest.mark.parametrize(
    ("case", "totals", "warnings"),
    [
        ("label_starting_with_all", "276 cases", []),
        ("open_top_group_coded", "1,040 cases in 950,000", ["80 and over are read as one group"]),
        ("site_groups_one_age", "2,310 cases", ["'Gullet and stomach' has", "'Urinary' has"]),
        ("sex_named_once_per_block", "3,000 people", []),
        ("rate_named_in_a_column", "1,815 cases", []),
        ("unit_mult_column", "1,205,000 people", []),
        ("dictionary_rate_unit", "240 cases", []),
        ("age_columns_with_prefix", "180 cases in 300,000 person-years", []),
        ("age_columns_counts_and_rates", "180 cases in 300,000 person-years", []),
        ("stage_subtotal_rows", "275 cases", []),
        ("stage_iiid", "150 cases", []),
        ("unknown_age_rows", "720 cases", ["with their cases (36)"]),
        ("wide_rates_false_warning", "1,815 cases", []),
    ],
)
def test_a_case_has_its_totals_and_no_other_warning(case, totals, warnings):
    reading = check(case)[1]
    assert reading.facts["Totals"].startswith(totals)
    assert len(reading.warnings) == len(warnings)
    assert all(part in text for part, text in zip(warnings, reading.warnings, strict=True))


def test_the_last_group_with_person_years_takes_the_cases_above_it():
    fitted = mced_cli.run(CASES / "open_top_group_coded/scenario.yaml").tables["incidence"]
    assert fitted.groupby("age_start")["observed"].sum()[80] == pytest.approx(320)


def test_a_sex_named_once_is_that_of_its_block():
    memo, reading = check("sex_named_once_per_block")
    assert select_population(memo, reading.source, 50, 74).counts.sum(axis=1).tolist() == [1500] * 2


def test_rates_of_regions_are_never_added():
    message = refusal("region_named_cancer")
    with pytest.raises(InputError, match="no column person_years to weigh"):
        check("region_named_cancer", {"model.incidence.add_over": follow(message)["add_over"]})


def test_all_cause_survival_is_refused():
    assert "other deaths" in refusal("observed_survival_as_cause_specific")


@pytest.mark.parametrize(
    ("case", "age", "qx"),
    [("life_table_rounded_qx", 45, 0.00227), ("life_table_lx_only", 60, 0.00825)],
)
def test_the_survivors_give_qx(case, age, qx):
    memo, reading = check(case)
    found = death_probabilities(memo, reading.source, ((None, None),), age, age)
    assert found.qx.item() == pytest.approx(qx, abs=1e-5)


def test_death_rates_by_age_need_one_option():
    advice = follow(refusal("life_table_tilde_ages"))
    memo, reading = check("life_table_tilde_ages", {"cohort.life_table.units": advice["units"]})
    qx = death_probabilities(memo, reading.source, ((None, None),), 60, 64).qx
    np.testing.assert_allclose(-np.log1p(-qx), 0.009)


def test_sexes_in_another_language_need_one_option(tmp_path):
    assert "`across: {sex: {'Frauen': SEX, 'Maenner': SEX}}`" in refusal(
        "sex_columns_other_language"
    )
    people = pd.DataFrame({"age": ["50-54", "55-59", "60-64"], "female": 10**5, "male": 10**5})
    keys = {
        "model.incidence.across": {"sex": {"Frauen": "female", "Maenner": "male"}},
        "model.person_years": people,
        "model.by": ["sex"],
    }
    totals = mced_cli.run(CASES / "sex_columns_other_language/scenario.yaml", overrides=keys)
    observed = totals.tables["totals"].groupby("sex")["observed"].sum()
    assert observed.to_dict() == pytest.approx({"female": 120, "male": 180})


def test_death_rates_may_run_across_the_columns():
    memo, reading = check("deaths_ages_across_columns")
    ((lung,),) = map(dict.values, select_deaths(memo.table(reading.source, DEATHS), ["lung"]))
    assert lung.deaths == pytest.approx(30 + 50 + 70)
    assert lung.person_years[50:65].tolist() == [100_000 / 5] * 15


def test_a_corner_cell_says_that_the_rows_are_predictions(tmp_path):
    text = (CASES / "matrix_predicted_in_rows/table.csv").read_text()
    for corner in ("Predicted CSO", "Prediction", "Predicted \\ Actual"):
        source = save(tmp_path, text.replace("Predicted CSO", corner))
        counts = read_confusion(Memo().table(source, CONFUSION)).counts
        assert counts[0, :, 0].tolist() == [[990, 6, 4], [40, 50, 10], [30, 5, 65]]


# Totals


def read_cases(folder, text, sites=None, by=(), **options):
    """Return the cases of each site by stratum, with its person-years, and the warnings."""
    memo, source = (
        Memo(),
        save(folder, lines(text) if isinstance(text, str) else text, **options),
    )
    found = stage_counts(memo, source, incidence_sites(memo, source, sites), by).sites
    cases = {one.site: one.cases.sum(axis=(1, 2)).tolist() for one in found}
    return cases, found[0].person_years.sum(), memo.readings[0].warnings


@pytest.mark.parametrize(
    "more",
    [
        "lung,F,50-59,I,40,3000 | lung,F,50-59,IV,60,3000",
        "lung,F,Insgesamt,I,40,3000 | lung,F,Insgesamt,IV,60,3000",
        "lung,F,50-54,Gesamt,30,1000 | lung,F,55-59,Gesamt,70,2000",
        "lung,F,50-54,Total,30,1000 | lung,F,55-59,Total,70,2000",
    ],
)
def test_a_subtotal_under_any_name_is_known_by_its_numbers(tmp_path, more):
    text = (
        "site,sex,age,stage,cases,py | lung,F,50-54,I,10,1000 | lung,F,50-54,IV,20,1000 | "
        f"lung,F,55-59,I,30,2000 | lung,F,55-59,IV,40,2000 | {more}"
    )
    assert read_cases(tmp_path, text) == ({"lung": [100]}, 3000, [])


@pytest.mark.parametrize("label", ["age", "stage"])
def test_parts_that_exceed_their_total_get_a_warning(tmp_path, label):
    table = frame("incidence")
    totals = table.drop_duplicates(table.columns.drop([label, "cases"])).assign(**{label: "Total"})
    (warning,) = read_cases(tmp_path, as_rows(pd.concat([table, totals])))[2]
    assert "counted twice" in warning


SITES = "site,age,I,IV,py | lung,50-79,300,700,1e6 | bowel,50-79,450,350,1e6 | "


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("Krebs gesamt,50-79,4000,3000,1e6", "may be their total"),
        ("Gut,50-79,500,600,1e6 | All cancers,50-79,800,1300,1e6", "some are groups of others"),
    ],
)
def test_sites_that_may_count_twice_must_be_listed(tmp_path, more, message):
    with pytest.raises(InputError, match=f"{message}.*`sites`"):
        read_cases(tmp_path, SITES + more)
    assert read_cases(tmp_path, SITES + more, ("lung", "bowel"))[0] == {
        "lung": [1000],
        "bowel": [800],
    }


def test_a_small_all_is_a_leukaemia(tmp_path):
    assert read_cases(tmp_path, SITES + "ALL,50-79,10,20,1e6")[0]["ALL"] == [30]


def test_regions_that_exceed_their_total_are_not_added(tmp_path):
    text = "area,age,pop | North,50,300 | South,50,500 | Coast,50,240 | Total,50,800"
    with pytest.raises(InputError, match="more than 'Total'"):
        select_population(Memo(), save(tmp_path, lines(text), add_over=["area"]), 50, 50)


@pytest.mark.parametrize(
    ("rows", "people"),
    [
        ("North,50,30 | South,50,50 | All regions,50,80", 80),
        ("North,50,30 | South,50,50 | All islands,50,25", 105),
        ("North,50,30 | All islands,50,90 | Total,50,120", 120),
    ],
)
def test_a_label_that_starts_with_all_is_a_total_only_by_its_numbers(tmp_path, rows, people):
    source = save(tmp_path, lines(f"area,age,pop | {rows}"), add_over=["area"])
    assert select_population(Memo(), source, 50, 50).counts.sum() == people


def test_such_a_label_that_exceeds_all_the_others_is_asked_about(tmp_path):
    text = lines("area,age,pop | North,50,30 | All islands,50,90")
    with pytest.raises(InputError) as caught:
        select_population(Memo(), save(tmp_path, text, add_over=["area"]), 50, 50)
    both = {"where": {"area": ["North", "All islands"]}}
    for options, people in ((follow(str(caught.value)), 30), (both, 120)):
        source = save(tmp_path, text, add_over=["area"], **options)
        assert select_population(Memo(), source, 50, 50).counts.sum() == people


def test_person_years_of_their_own_table_may_end_in_an_open_group():
    cases = pd.DataFrame({"site": "lung", "age": ["75-79", "80-84", "85+"], "I": 10, "IV": 20})
    people = pd.DataFrame({"age": cases["age"], "person_years": [9000, 8000, 0]})
    model = {"incidence": cases, "person_years": people, "omst": 2, "lmst": 0.5}
    fitted = mced_cli.run({"model": model}, "fit").tables["incidence"]
    assert fitted.groupby("age_start")["observed"].sum().to_dict() == {75: 30, 80: 60}


def by_label(column, people):
    return f"{column},age,pop" + "".join(f" | {name},50,{n}" for name, n in people.items())


def count_people(folder, text, **options):
    memo, source = Memo(), save(folder, lines(text), **options)
    return select_population(memo, source, 50, 50).counts.sum(), memo.readings[0].warnings


@pytest.mark.parametrize(
    ("people", "message"),
    [
        ({"England": 560, "London": 90, "North": 70}, "'England' .* may include them"),
        ({"Belgium": 115, "Flanders": 66}, "'Belgium' .* may include them"),
        ({"Land": 70, "Coast": 30, "Other": 40}, "'Land' .* may include them"),
        ({"Total": 560, "London": 90, "North": 70}, "less than 'Total'"),
    ],
)
def test_a_whole_is_not_added_to_some_of_its_parts(tmp_path, people, message):
    text, parts = by_label("area", people), list(people)[1:]
    with pytest.raises(InputError, match=f"{message}.*`where"):
        count_people(tmp_path, text, add_over=["area"])
    found = count_people(tmp_path, text, add_over=["area"], where={"area": parts})
    assert found == (sum(people[part] for part in parts), [])


@pytest.mark.parametrize(
    ("column", "people"),
    [
        ("area", {"England": 560, "Wales": 40, "Total": 600}),
        ("area", {"North": 250, "South": 200, "West": 150}),
        ("year", {"2018": 560, "2019": 40}),
        ("race", {"White": 500, "Black": 60, "Asian": 40}),
        ("race", {"Non-Hispanic White": 500, "Non-Hispanic Black": 60, "Hispanic": 40}),
        ("race", {"White": 500, "Black": 60, "Hispanic": 40, "All ethnic groups": 600}),
    ],
)
def test_parts_that_are_known_to_be_disjoint_are_added(tmp_path, column, people):
    assert count_people(tmp_path, by_label(column, people), add_over=[column]) == (600, [])


@pytest.mark.parametrize("options", [{}, {"add_over": ["race"]}])
@pytest.mark.parametrize("more", ["Non-Hispanic White", "Not Hispanic or Latino", "Zusammen"])
def test_races_that_overlap_are_refused(tmp_path, more, options):
    people = {"White": 500, "Black": 60, "Hispanic": 40, more: 700 if more == "Zusammen" else 470}
    rows = "".join(f" | lung,{race},50-79,{n},{n},{n}000" for race, n in people.items())
    with pytest.raises(InputError, match=f"(?i){more}.*`where: {{'race'"):
        read_cases(tmp_path, "site,race,age,I,IV,py" + rows, **options)


def test_one_histology_may_outnumber_the_others(tmp_path):
    text = "site,age,histology,I,IV,py | lung,50,Adeno,90,80,9000 | lung,50,Other,9,1,9000"
    assert read_cases(tmp_path, text, add_over=["histology"]) == ({"lung": [180]}, 9000, [])


def test_hispanic_people_may_be_of_any_race(tmp_path):
    text = by_label("race", {"White": 500, "Black": 60, "Hispanic": 40})
    assert "may include Hispanic people" in count_people(tmp_path, text)[1][0]


def test_a_small_total_under_an_unknown_name_is_no_site(tmp_path):
    text = "site,age,I,IV,py | lung,50-79,3,7,1e4 | bowel,50-79,14,5,1e4 | Alle,50-79,17,12,1e4"
    with pytest.raises(InputError, match=r"'Alle' .* may be their total"):
        read_cases(tmp_path, text)


def test_a_small_subtotal_is_known_if_it_holds_in_many_cells(tmp_path):
    cases = {"colon": (1, 2, 3, 1), "rectum": (2, 1, 1, 4), "Darm": (3, 3, 4, 5), "lung": (9,) * 4}
    rows = [(s, age, *n, 1e4) for s, n in cases.items() for age in ("50-64", "65-79")]
    found = read_cases(tmp_path, [("site", "age", "I", "II", "III", "IV", "py"), *rows])[0]
    assert found == {"colon": [14], "rectum": [16], "lung": [72]}


# Life tables


@pytest.mark.parametrize("survivors", [(100, 99, 99), (1, 0.99, 0.99)])
def test_survivors_too_coarse_to_show_each_years_deaths_are_refused(tmp_path, survivors):
    source = save(tmp_path, [("age", "lx"), *enumerate(survivors, 60)])
    with pytest.raises(InputError, match=r"rounded to .* more digits"):
        death_probabilities(Memo(), source, ((None, None),), 60, 61)


@pytest.mark.parametrize("radix", [1, 100, 1000])
def test_survivors_from_any_radix_are_not_taken_for_px(tmp_path, radix):
    rows = [("age", "Probability of surviving"), *enumerate(radix * np.r_[1, 0.994, 0.987], 60)]
    with pytest.raises(InputError, match="may start a column of survivors") as caught:
        death_probabilities(Memo(), save(tmp_path, rows), ((None, None),), 60, 61)
    memo, source = Memo(), save(tmp_path, rows, **follow(str(caught.value)))
    qx = death_probabilities(memo, source, ((None, None),), 60, 61).qx
    np.testing.assert_allclose(qx, [[0.006, 7 / 994]])
    assert "blurs the chance of dying" in memo.readings[0].warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        "age,px | 60,0.99 | 61,0.98",
        "age,lx,Lx | 60,100000,99500 | 61,99000,98010 | 62,97020,96000",
        "age,qx,lx | 60,0.01000,100000 | 61,0.02000,99000 | 62,0.03000,97020",
        "age,Survivors male,Survivors female | 60,1000,1000 | 61,990,995 | 62,970.2,990",
    ],
)
def test_survivors_or_the_chance_of_surviving_will_do(tmp_path, text):
    found = death_probabilities(Memo(), save(tmp_path, lines(text)), (("male", None),), 60, 61)
    np.testing.assert_allclose(found.qx, [[0.01, 0.02]])


def test_the_survivors_show_that_qx_is_of_a_whole_group(tmp_path):
    source = save(tmp_path, lines("age,qx,lx | 60-64,0.1,1000 | 65-69,0.2,900 | 70+,1,720"))
    qx = death_probabilities(Memo(), source, ((None, None),), 60, 69).qx
    assert np.prod(1 - qx) == pytest.approx(0.72)


def test_survivors_must_agree_with_qx(tmp_path):
    source = save(tmp_path, lines("age,qx,lx | 60,0.95,100000 | 61,0.99,99905"))
    with pytest.raises(InputError, match=r"row 2, column 'qx': '0\.95' does not agree with 'lx'"):
        death_probabilities(Memo(), source, ((None, None),), 60, 60)


# What the file says


@pytest.mark.parametrize(
    "text",
    [
        "site,stage,years,Survival,Net survival | lung,I,5,0.4,0.6",
        "site,stage,years,Observed survival,Relative survival | lung,I,5,0.4,0.6",
        "site,stage,5-year overall survival,5-year net survival | lung,I,0.4,0.6",
        "site,stage,years,Survival,Cause-specific mortality | lung,I,5,0.6,0.4",
        "site,stage,Net 5-year survival (%),5-year lower CI | lung,I,60,40",
        "site,stage,years,unit,survival | lung,I,60,months,0.6",
    ],
)
def test_net_survival_is_taken_and_no_other(tmp_path, text):
    (curve,) = survival_curves(Memo(), save(tmp_path, lines(text)), "lung")
    assert (curve.years.tolist(), curve.survival.tolist()) == ([5], [0.6])


@pytest.mark.parametrize(
    "text",
    [
        "Overall survival by stage | site,stage,years,survival | lung,I,5,0.4",
        "site,stage,years,measure,survival | lung,I,5,Observed survival,0.4",
    ],
)
def test_a_title_or_column_may_say_that_survival_is_of_all_causes(tmp_path, text):
    with pytest.raises(InputError, match="other"):
        survival_curves(Memo(), save(tmp_path, lines(text)), "lung")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Age-specific incidence rates | site,stage,50-64,65-79 | lung,I,250,400", {}),
        (
            "site,stage,age,Element,VALUE | lung,I,50-64,Rate per 1000,2.5 | "
            "lung,I,65-79,Rate per 1000,4",
            {"columns": {"cases": "VALUE"}},
        ),
        (
            "site,stage,age,Count,Rate,Unit | lung,I,50-64,10,7,per 1000 | "
            "lung,I,65-79,20,7,per 1000",
            {},
        ),
        *(
            (f"site,stage,age,Rate,{per} | lung,I,50-64,2.5,1000 | lung,I,65-79,4,1000", {})
            for per in ("Multiplier", "per", "unit multiplier", "Rate base")
        ),
        ("site,stage,age,Rate,per | lung,I,50-64,0.0025,1 | lung,I,65-79,0.004,1", {}),
        (
            "site,stage,age,Count,Rate,Multiplier | lung,I,50-64,10,7,1000 | "
            "lung,I,65-79,20,7,1000",
            {},
        ),
    ],
)
def test_a_title_or_any_column_may_say_that_values_are_rates(tmp_path, text, options):
    cases = {"file": save(tmp_path, lines(text)).path, **options}
    people = pd.DataFrame({"age": ["50-64", "65-79"], "person_years": [4000, 5000]})
    memo, model = Memo(), {"incidence": cases, "person_years": people, "omst": 2, "lmst": 1}
    plan_run({"model": model}, "fit", memo=memo)
    assert memo.readings[0].facts["Totals"] == "30 cases in 9,000 person-years"


def test_a_multiplier_multiplies_people_but_is_asked_about_beside_cases(tmp_path):
    assert count_people(tmp_path, "age,pop,Multiplier | 50,30,1000") == (30_000, [])
    assert count_people(tmp_path, "age,pop,Indicator ID | 50,30,1000") == (30, [])
    with pytest.raises(InputError, match=r"could multiply 'cases' or be what it is per.*`units"):
        read_cases(tmp_path, "site,age,stage,cases,py,Multiplier | lung,50-79,I,3,9000,1000")


def test_a_reader_changes_no_reading_but_its_own_memos(tmp_path):
    memo, source = Memo(), save(tmp_path, lines("age,pop | 50,10 | 51,20"))
    table = memo.table(source, POPULATION)
    before = repr(memo.readings), repr(table.reading)
    fork = memo.fork()
    select_population(fork, source, 50, 51)
    assert fork.readings[0].facts["Cohort"] == "30 people aged 50-51"
    assert (repr(memo.readings), repr(table.reading)) == before


def test_a_corner_cell_may_hold_the_unit(tmp_path):
    source = save(
        tmp_path, lines("Sex (thousands),50-54,55-59 | F,12.5,10.5"), columns={"sex": "A"}
    )
    assert select_population(Memo(), source, 50, 59).counts.sum() == pytest.approx(23_000)


def test_labels_may_stand_only_in_the_first_row_of_their_group(tmp_path):
    table = frame("incidence")
    for name in ("age", "sex", "site"):
        table.loc[table.loc[:, :name].duplicated(), name] = ""
    assert USES["incidence"].numbers(tmp_path, as_rows(table)) == USES["incidence"].numbers(
        tmp_path
    )


# Wide tables


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("age,stage,py,lung,bowel | 50-79,I,9000,30,50", {"across": "site"}),
        ("age,stage,py,lung,bowel,Total | 50-79,I,9000,30,50,80", {"across": "site"}),
        (
            "age,stage,py,C33,C34,C18 | 50-79,I,9000,5,25,50",
            {"across": {"site": {"C33": "lung", "C34": "lung", "C18": "bowel"}}},
        ),
        (
            "site,age,stage,Cases 2018,Cases 2019,Population 2018,Population 2019 | "
            "lung,50-79,I,10,20,4000,5000 | bowel,50-79,I,20,30,4000,5000",
            {"add_over": ["year"]},
        ),
        (
            ",,50-64,,65-79, | site,stage,Cases,Population,Cases,Population | "
            "lung,I,10,4000,20,5000 | bowel,I,20,4000,30,5000",
            {},
        ),
        (
            "site,stage,Cases,,Population, | ,,50-64,65-79,50-64,65-79 | "
            "lung,I,10,20,4000,5000 | bowel,I,20,30,4000,5000",
            {},
        ),
        (
            "site,stage,Cases 50 bis 64,Cases 65 bis 79,PY 50 bis 64,PY 65 bis 79 | "
            "lung,I,10,20,4000,5000 | bowel,I,20,30,4000,5000",
            {"across": "age"},
        ),
    ],
)
def test_incidence_may_be_wide_by_anything(tmp_path, text, options):
    assert read_cases(tmp_path, text, **options) == ({"lung": [30], "bowel": [50]}, 9000, [])


@pytest.mark.parametrize(
    ("options", "people"),
    [
        ({"where": {"year": 2019}}, 70),
        ({"columns": {"population": 2018}}, 30),
        ({"add_over": ["year"]}, 100),
    ],
)
def test_calendar_years_may_run_across_the_columns(tmp_path, options, people):
    text = lines("age,2018,2019 | 50,10,30 | 51,20,40")
    with pytest.raises(InputError, match=r"`where: {'year': VALUE}`, from 2018, 2019"):
        select_population(Memo(), save(tmp_path, text), 50, 51)
    source = save(tmp_path, text, **options)
    assert select_population(Memo(), source, 50, 51).counts.sum() == people


def test_one_population_does_not_serve_several_ages(tmp_path):
    with pytest.raises(InputError, match="by age, so one cannot serve them all"):
        read_cases(tmp_path, "site,stage,50-64,65-79,Population | lung,I,10,20,9000")


def test_years_may_span_the_sexes_in_a_workbook(tmp_path):
    rows = [["Title"], ["", 2018, "", 2019, ""], ["Age", "Males", "Females", "Males", "Females"]]
    book = to_workbook({"Sheet1": [*rows, ["50-54", 1, 2, 10, 20], ["55-59", 3, 4, 30, 40]]})
    found = select_population(Memo(), save(tmp_path, book, where={"year": 2019}), 50, 59)
    assert found.counts.sum(axis=1).tolist() == [60, 40]


# From Python


def test_one_frame_at_two_keys_is_two_tables():
    weak = pd.DataFrame({"stage": ["early", "advanced"], "sensitivity": [0.1, 0.2]})
    strong = weak.assign(sensitivity=[0.8, 0.9])
    study = USES["stages across"].scenario

    def shift(test, overrides):
        scenario = study | {"test": {"sensitivity": test}, "control_test": {"sensitivity": weak}}
        return mced_cli.run(scenario, overrides=overrides).tables["stage_shift"]

    pd.testing.assert_frame_equal(shift(weak, {"test.sensitivity": strong}), shift(strong, {}))
    sets = {"A/B": {"test.sensitivity": weak}, "A B": {"test.sensitivity": strong}}
    swept = mced_cli.run(study | {"sweep": {"kind": sets}}).tables["stage_shift"]
    first, second = (
        own.drop(columns="kind").to_csv(index=False) for _, own in swept.groupby("kind")
    )
    assert first != second


def test_a_series_is_read_by_its_index():
    def run(adherence):
        screening = {"rounds": 3, "interval": 1, "adherence": adherence}
        return mced_cli.run(USES["stages across"].scenario | {"screening": screening}).tables

    found, expected = run(pd.Series({3: 0.1, 1: 1, 2: 0.5})), run([1, 0.5, 0.1])
    pd.testing.assert_frame_equal(found["stage_shift"], expected["stage_shift"])
    with pytest.raises(InputError, match=r"screening\.adherence"):
        run(pd.Series({1: 1, 2: 0.5, 4: 0.1}))


def test_a_frame_of_floats_has_no_doubtful_decimal_mark(tmp_path):
    use, people = sexed("population"), frame("population").assign(population=[10.125, 20.125] * 2)
    found = mced_cli.run(use.scenario, overrides={use.key: people}).tables["stage_shift"]
    expected = use.run(tmp_path, as_rows(people), decimal=".").tables["stage_shift"]
    pd.testing.assert_frame_equal(found, expected)
