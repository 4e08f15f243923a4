"""Made-up tables in the layouts of real publishers, each of which was once misread or refused.

A folder of `cases` has a table and a scenario that reads it. The right results are worked by hand.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support.tables import death_probabilities, read_sensitivities, survival_curves

import mced_cli
from mced_cli.errors import InputError
from mced_cli.registry import plan_run
from mced_cli.study.memo import Memo
from mced_cli.tables.source import TableSource

CASES = Path(__file__).parent / "cases"


def check(case, **overrides):
    """Return the memo after `mced check`, and the reading of the case's table."""
    memo = Memo()
    keys = {key.replace("__", "."): value for key, value in overrides.items()}
    plan_run(str(CASES / case / "scenario.yaml"), None, keys, memo=memo)
    return memo, next(one for one in memo.readings if one.source.path.stem == "table")


def read_qx(memo, reading, sex=None, ages=(60, 60)):
    return death_probabilities(memo, reading.source, ((sex, None),), *ages).qx[0].tolist()


@pytest.mark.parametrize(
    ("case", "heading", "expected"),
    [
        ("population_beside_person_years", "Totals", "600 cases in 3,000,000 person-years"),
        ("seer_site2023", "Totals", "52,317 cases"),
        ("seer_site2023", "Sites", "Lip, Larynx, Lung And Bronchus"),
        ("all_cancers_excluding", "Totals", "1,200 cases"),
        ("all_cancers_excluding", "Sites", "Lung, Bowel ("),
        (
            "seer_combined_summary",
            "Stages",
            "localized 5,813; regional 23,252; distant 5,813; unknown 5,813",
        ),
        ("seer_eod2018", "Stages", "I 17,439; II 11,626; III 11,626; IV 11,626; unknown 23,252"),
        ("seer_cmb_2016", "Totals", f"{9 * 5813:,} cases"),
        ("seer_historic", "Totals", f"{6 * 5813:,} cases"),
        ("seer_unknown_race", "Totals", "22,842 cases"),
        ("seer_unknown_race", "Unknown race", "171 cases"),
        ("no_header_row", "Totals", "300 cases in 3,000,000 person-years"),
        ("english_stage_labels", "Totals", "2,160 cases"),
        ("ages_across_columns", "Cohort", "50,000 people aged 50-74"),
        ("stacked_blocks", "Cohort", "46,900 people aged 50-74"),
        ("stacked_blocks", "Strata", "female, male"),
        ("months_named_as_years", "Years since diagnosis", "1, 2, 3, 5"),
        ("months_named_as_years", "Unit of years", "months, as the header says"),
    ],
)
def test_check_shows(case, heading, expected):
    assert check(case)[1].facts[heading].startswith(expected)


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        ("coded_age_index", "`units: {age: five-year groups}`"),
        ("one_sex_denominator", "person-years of Cervix are as little as 50%"),
        ("workbook_hidden_rows", "row 4 of sheet 'Sheet': hidden"),
    ],
)
def test_check_warns(case, expected):
    assert any(expected in warning for warning in check(case)[1].warnings)


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        ("percent_columns_as_counts", r"'Stage I \(%\)' has values in percent.* holds no counts"),
        ("workbook_unsaved_formula", r"cell G3 has the formula '=74\+38', with no saved value"),
        ("life_table_column_per_sex", "males only.* remove qx from `columns`"),
        ("life_table_sexes_side_by_side", "males only.* remove qx from `columns`"),
        ("seer_survival_percent", "`units: {survival: percent}`"),
        ("years_to_pool", r"`add_over: \['Year'\]`"),
    ],
)
def test_check_refuses(case, expected):
    with pytest.raises(InputError, match=expected):
        check(case)


@pytest.mark.parametrize("case", ["workbook_percent_cells", "percent_sign_not_the_unit"])
def test_a_percentage_is_divided_once_or_not_at_all(case):
    memo, reading = check(case)
    assert read_sensitivities(memo, reading.source, ["lung"], ["early", "advanced"]) == [
        0.35,
        0.81,
    ]
    assert reading.warnings == []


def test_histories_in_months():
    estimates = mced_cli.run(CASES / "histories_in_months/scenario.yaml").tables["estimates"]
    assert estimates.set_index("parameter")["estimate"]["mean_sojourn"] == pytest.approx(
        2.2, abs=0.05
    )


@pytest.mark.parametrize("case", ["life_table_column_per_sex", "life_table_sexes_side_by_side"])
def test_each_sex_has_its_own_qx(case):
    (file,) = (CASES / case).glob("table.*")
    read = check(case, cohort__life_table=str(file))
    assert read_qx(*read, "male") + read_qx(*read, "female") == [0.008856, 0.005314]


def test_life_tables_in_other_layouts():
    assert read_qx(*check("hmd_space_aligned"), "female") == [0.00886]
    assert read_qx(*check("eurostat_codes")) == [0.008856]
    hazard = -np.log1p(-np.array(read_qx(*check("abridged_life_table"), ages=(60, 64))))
    assert hazard == pytest.approx([0.010603] * 5)
    by_nqx = TableSource.of(CASES / "abridged_life_table/table.csv", columns={"nqx": "qx"})
    assert death_probabilities(Memo(), by_nqx, ((None, None),), 62, 62).qx == pytest.approx(
        1 - (1 - 0.05163) ** 0.2, rel=1e-3
    )


@pytest.mark.parametrize(
    ("case", "options", "site", "expected"),
    [
        ("coded_stage_survival", {}, "breast", {"I": 0.9510, "IV": 0.1681}),
        ("seer_all_values_stage", {}, "lung", {"early": 0.6, "advanced": 0.1}),
        (
            "seer_survival_percent",
            {"mortality__survival__units": {"survival": "percent"}},
            "Lung",
            {"early": 0.615, "advanced": 0.0925},
        ),
    ],
)
def test_survival_at_five_years(case, options, site, expected):
    memo, reading = check(case, **options)
    curves = {curve.stage: curve for curve in survival_curves(memo, reading.source, site)}
    assert {stage: curves[stage].survival[-1] for stage in expected} == expected
    assert {curve.years[-1] for curve in curves.values()} == {5}


def test_a_flag_after_survival_is_passed_over():
    memo, reading = check("seer_survival_flags")
    assert survival_curves(memo, reading.source, "lung")[0].survival.tolist() == [1, 0.95]


def test_codes_without_their_dictionary_are_refused(tmp_path):
    table = shutil.copy(CASES / "coded_stage_survival/table.csv", tmp_path)
    with pytest.raises(InputError, match=r"'0' is a SEER\*Stat code"):
        check("coded_stage_survival", mortality__survival__file=table)


def test_options_decode_ages_and_pool_years():
    _, ages = check("coded_age_index", model__incidence__units={"age": "five-year groups"})
    assert (ages.facts["Ages"], ages.warnings) == ("0 to 85+, in 18 groups", [])
    _, years = check("years_to_pool", model__incidence__add_over=["Year"])
    assert years.facts["Totals"] == "240 cases in 3,000,000 person-years"


def test_localized_or_regional_is_early_before_distant():
    incidence = mced_cli.run(CASES / "seer_historic/scenario.yaml").tables["incidence"]
    observed = incidence.groupby("stage")["observed"].sum()
    assert observed["early"] / observed["advanced"] == pytest.approx(3)
