"""Incidence tables: labels, totals, person-years, unknown stage and what is refused."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support.tables import SAMPLES, incidence_sites, save, select_incidence, stage_counts

from mced_cli.errors import InputError
from mced_cli.study.memo import Memo

HEADER = "site,sex,age,stage,cases,person_years\n"


@pytest.fixture
def memo():
    return Memo()


@pytest.fixture
def select(tmp_path, memo):
    def select(
        rows, sites=None, by=(), split="III", unknown="redistribute", header=HEADER, **options
    ):
        memo.__init__()
        source = save(tmp_path, header + "\n".join(rows), **options)
        count = len(incidence_sites(memo, source, sites))
        return select_incidence(memo, source, sites, by, split and (split,) * count, unknown)

    return select


def by_stage(**cases):
    return [f"lung,male,50,{stage},{count},1000" for stage, count in cases.items()]


def by_age(*ages):
    return [f"lung,male,{age},I,1,1000" for age in ages]


def cases(selection, stratum=0, site=0):
    return selection.incidences[stratum][site].cases.tolist()


@pytest.mark.parametrize(
    "header",
    [
        "Site recode ICD-O-3/WHO 2008,Sex,Age recode with <1 year olds,"
        '"Derived AJCC Stage Group, 7th ed (2010-2015)",Count,Population',
        "Site,Sex,Age group,stage_group,Count,Pop",
        "Cancer,Gender,Age (years),Summary stage 2000 (1998-2017),Cases,Person-Years",
    ],
)
def test_usual_headers_need_no_columns(select, header):
    assert cases(select(by_stage(I=3, IV=4), header=header + "\n")) == [[3, 4]]


def test_age_columns_no_sex_and_an_absent_stage(select):
    header = "site,age_start,age_end,stage,cases,person_years\n"
    found = select(["lung,80,84,II,5,900", "lung,85,,II,6,400"], split=None, header=header)
    assert found.incidences[0][0].edges.tolist() == [80, 85, 95]
    assert cases(found) == [[0, 5, 0, 0], [0, 6, 0, 0]]


@pytest.mark.parametrize(
    ("ages", "edges", "midpoint"),
    [
        (["00 years", "01-04 years", "5 to 84", "85+ years"], [0, 1, 5, 85, 95], 90),
        (["55-99", "50\u201354", "100 and older"], [50, 55, 100, 104], 102),
        (["< 1 year", "1", "2.0", '"[3,65)"', ">=65"], [0, 1, 2, 3, 65, 89], 77),
    ],
)
def test_age_labels(select, ages, edges, midpoint):
    found = select(by_age(*ages))
    assert found.incidences[0][0].edges.tolist() == edges
    assert f"has its midpoint at age {midpoint}." in found.notes[0].text


@pytest.mark.parametrize(
    ("ages", "message"),
    [
        (["0-10", "10-20"], "rows 2 and 3, column 'age': the ages '0-10' and '10-20' overlap"),
        (["0-4", "5-9", "15-19"], "rows 3 and 4, .* leave a gap at 10-14"),
        (["0-4", "9-May", "Oct-14", "15-19"], "row 3, .* is a date.* 1 more row"),
        (["54-50"], "is not an age"),
        (["52.5"], "is not an age"),
    ],
)
def test_faulty_ages_name_their_rows(select, ages, message):
    with pytest.raises(InputError, match=message):
        select(by_age(*ages))


def test_unknown_ages_are_left_out_with_a_warning(select, memo):
    assert cases(select(by_age(50, "Unknown"))) == [[1, 0]]
    assert "unknown age" in memo.readings[0].warnings[0]


@pytest.mark.parametrize("cell", ["^", "~", "Suppressed", "<16", " ", "-3"])
def test_suppressed_counts_stop_only_the_rows_that_are_used(select, memo, cell):
    rows = [*by_stage(I=25, IV=0), "anus,male,50,I,20,1000", f"anus,male,50,IV,{cell},1000"]
    assert cases(select(rows, ("lung",))) == [[25, 0]]
    with pytest.raises(InputError, match=r"row 5, column 'cases': .*`suppressed: N`"):
        select(rows)
    assert cases(select(rows, ("anus",), suppressed=8)) == [[20, 8]]
    assert "1 suppressed or missing cell of 'cases' taken as 8" in memo.readings[0].warnings[0]


def test_a_row_absent_from_one_age_group_is_not_zero(select):
    rows = [*by_stage(I=5, IV=5), *by_age(51)]
    with pytest.raises(InputError, match="row 4: 'lung, male' at ages 51 has no row for stage IV"):
        select(rows)
    assert cases(select(rows, suppressed=0)) == [[5, 5], [1, 0]]


def test_unknown_stages_are_counted_and_shared_or_dropped(select):
    unknown = dict.fromkeys(["NA", "Blank(s)", "UNK Stage", "Unknown/unstaged"], 2)
    rows = by_stage(I=30, IV=10, **unknown)
    shared, dropped = select(rows), select(rows, unknown="drop")
    assert (cases(shared), cases(dropped)) == ([[36, 12]], [[30, 10]])
    assert (shared.unknown_cases, shared.total_cases) == (8, 48)
    assert "Of 48 cases, 8 (16.7%) had no stage" in dropped.notes[0].text


def test_unknown_stages_are_shared_within_a_sex_before_pooling(select):
    women = ["lung,female,50,I,0,1000", "lung,female,50,IV,10,1000"]
    assert cases(select([*by_stage(I=10, IV=0, unknown=10), *women])) == [[20, 10]]


def test_a_group_of_only_unknown_cases_takes_the_mix_of_all_ages(select):
    older = [f"lung,male,51,{stage},{n},1000" for stage, n in [("I", 0), ("IV", 0), ("NA", 8)]]
    found = select([*by_stage(I=30, IV=10), *older])
    assert cases(found) == [[30, 10], [6, 2]]
    assert "8 cases of unknown stage in groups without a staged case" in found.notes[0].text


@pytest.mark.parametrize(
    ("stages", "split", "expected"),
    [
        ({"early": 1, "late": 2}, "III", [1, 2]),
        ({"I-II": 1, "Stage III/IV": 2}, "III", [1, 2]),
        ({"IIIA": 1, "Stage 3": 2, "iiib": 4, "1": 8, "IVNOS": 16}, None, [8, 0, 7, 16]),
        ({"iii": 3, "IIIA": 1, "IIIB": 2}, None, [0, 0, 3, 0]),
        ({"I": 1, "II": 2, "III": 4}, "II", [1, 6]),
        ({"Localized": 1, "Regional": 2, "Distant": 4}, "distant", [3, 4]),
        ({"Localised": 1, "Regional": 2, "Distant": 4}, "regional", [1, 6]),
        ({"I": 10, "IV": 20, "Total": 30}, "III", [10, 20]),
    ],
)
def test_stage_labels_and_groupings(select, stages, split, expected):
    assert cases(select(by_stage(**stages), split=split)) == [expected]


def test_in_situ_is_left_out_and_reported(select, memo):
    assert cases(select(by_stage(**{"In situ": 9, "I": 1}))) == [[1, 0]]
    assert "lung: 9 cases in situ" in memo.readings[0].left_out[0]


@pytest.mark.parametrize(
    ("stages", "split", "message"),
    [
        ({"Localized": 1}, "III", "Set it to regional or distant"),
        ({"early": 1, "late": 1}, "II", "`advanced_from` cannot be 'II'"),
        ({"early": 1, "late": 1}, None, "times need I to IV"),
        ({"I": 1, "early": 1}, "III", "rows 2 and 3: .* different staging systems"),
        ({"iii": 1, "Stage 3": 1}, "III", "rows 2 and 3: .* repeated"),
        ({"II-III": 1}, "III", "'II-III' is not a stage"),
        ({"I": 0, "IV": 0}, "III", "has no cases for 'lung'"),
        ({"unknown": 5}, "III", "no cases of known stage"),
        ({"I": 2000}, "III", "person_years: thousands"),
    ],
)
def test_refused_stages_and_counts(select, stages, split, message):
    with pytest.raises(InputError, match=message):
        select(by_stage(**stages), split=split)


def test_totals_of_sites_and_sexes_are_not_added(select, memo):
    rows = [
        f"{site},{sex},50,I,{count},{people}"
        for site in ("All Sites", "Digestive System", "Stomach")
        for sex, count, people in [
            ("Male", 10, 400),
            ("Female", 20, 600),
            ("Male and female", 30, 1000),
        ]
    ]
    found = select([*rows, "Total,,,,30,"])
    assert (found.sites, cases(found)) == (("Stomach",), [[30, 0]])
    assert found.incidences[0][0].person_years.tolist() == [1000]
    assert "Digestive System" in memo.readings[0].warnings[0]
    assert cases(select(rows, ("digestive_system",))) == [[30, 0]]
    with pytest.raises(InputError, match="'All Sites' includes 'Stomach'"):
        select(rows, ("All Sites", "Stomach"))


def test_a_total_that_its_parts_miss_is_a_warning(select, memo):
    select(by_stage(I=10, IV=20, Total=40))
    assert "add up to 30 cases, but its totals over stages to 40" in memo.readings[0].warnings[0]


def test_person_years_count_once_and_must_agree(select):
    found = select([*by_stage(I=1, II=1, IV=1), "anus,male,50,I,1,1000", "anus,male,50,II,1,"])
    assert [one.person_years.tolist() for one in found.incidences[0]] == [[1000], [1000]]
    with pytest.raises(InputError, match=r"rows 2 and 3, .*'1000' and '900' differ"):
        select([*by_stage(I=1), "lung,male,50,II,1,900"])


@pytest.mark.parametrize(
    "men",
    [
        "ovary,male,50,I,0,50000",
        "ovary,male,50,I,0,0\nlung,male,50,I,1,50000",
        "lung,male,50,I,1,50000",
    ],
)
def test_a_site_of_one_sex(select, men):
    rows = ["ovary,female,50,I,10,50000", men]

    def rates(found):
        return [1e5 * one.cases.sum() / one.person_years.sum() for (one,) in found.incidences]

    split, pooled = select(rows, ("ovary",), ("sex",)), select(rows, ("ovary",))
    assert (split.strata, rates(split), split.notes) == ((("female",), ("male",)), [20, 0], ())
    assert rates(pooled) == [10]
    assert "one sex has nearly all the cases" in pooled.notes[0].text
    assert rates(select(rows, ("ovary",), where={"sex": "F"})) == [20]


def test_rows_of_both_sexes_show_what_one_sex_lacks(select):
    rows = ["ovary,female,50,I,10,50000", "lung,both,50,I,30,90000", "lung,female,50,I,10,50000"]
    assert select(rows, ("ovary",)).incidences[0][0].person_years.tolist() == [90000]
    assert cases(select(rows, ("lung",))) == [[30, 0]]
    with pytest.raises(InputError, match="30 cases of 'lung' in both sexes, but rows for females"):
        select(rows, ("lung",), ("sex",))


def test_suppressed_counts_in_rows_that_are_left_out_do_not_stop_a_run(select):
    rows = [*by_stage(**{"I": 1, "In situ": "^"}), "lung,male,Unknown,I,~,0"]
    assert cases(select(rows)) == [[1, 0]]


def test_races_are_split_or_pooled(select):
    header = "site,race,age,stage,cases,person_years\n"
    rows = ["lung,White,50,I,6,600", "lung,Black,50,I,3,200"]
    found = select([*rows, "lung,All races,50,I,10,1000"], by=("race",), header=header)
    assert (found.strata, cases(found)) == ((("black",), ("white",)), [[3, 0]])
    assert cases(select([*rows, "lung,All races,50,I,10,1000"], header=header)) == [[10, 0]]
    (pooled,) = select([*rows, "lung,Unknown,50,I,1,0"], header=header).incidences[0]
    assert (pooled.cases.sum(), pooled.person_years.sum()) == (10, 800)
    with pytest.raises(InputError, match="no column for sex"):
        select(rows, by=("sex",), header=header)


def test_sex_codes_are_read_only_when_they_are_plain(select):
    found = select(["lung,1,50,I,1,100", "lung,2,50,I,2,100"], by=("sex",))
    assert (found.strata[0], cases(found)) == (("female",), [[2, 0]])
    with pytest.raises(InputError, match="could mean either sex"):
        select(["lung,0,50,I,1,100", "lung,1,50,I,2,100"])


def test_numeric_seerstat_codes_are_not_taken_for_ages(select):
    with pytest.raises(InputError, match=r"'0' is a SEER.Stat code"):
        select(by_age(0, 1), header=HEADER.replace(",age,", ",Age recode with <1 year olds,"))


def test_sites_match_by_name_and_never_by_guess(select):
    rows = ["Colon/Rectum,male,50,I,1,100", "Lung and Bronchus,male,50,I,2,100"]
    assert cases(select(rows, ("lung & bronchus", "colon_rectum"))) == [[2, 0]]
    with pytest.raises(InputError, match="Did you mean 'Lung and Bronchus'"):
        select(rows, ("lung",))


def test_site_names_stay_text(select):
    sites = ("=1+1", "<b>x</b>", "[red]", "$x$", "../x", "None", "NA")
    assert select([f"{site},male,50,I,1,100" for site in sites]).sites == sites


def test_what_is_missing_is_named(select, tmp_path):
    with pytest.raises(InputError, match=r"no column for cases or person_years.*rates alone"):
        select(["lung,50,I,12.5"], header="site,age,stage,rate\n")
    with pytest.raises(InputError, match=r"no column for person_years.*survival"):
        incidence_sites(Memo(), save(tmp_path, SAMPLES["survival"].rows))


def test_constants_supply_columns(select):
    header, constants = "stage,cases,pop\n", {"site": "lung", "age": "50-79"}
    found = select(["I,3,100"], header=header, constants=constants)
    assert (found.sites, found.incidences[0][0].edges.tolist()) == (("lung",), [50, 80])


def test_a_model_generated_table_says_so(select):
    header = HEADER.replace("\n", ",source\n")
    assert select(["lung,male,50,I,1,100,model-generated"], header=header).model_generated
    assert not select(["lung,male,50,I,1,100,registry"], header=header).model_generated


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    counts=st.lists(st.integers(0, 3), min_size=12, max_size=12), order=st.permutations(range(12))
)
def test_sharing_out_keeps_every_groups_cases(tmp_path, counts, order):
    counts = np.reshape(counts, (2, 2, 3))
    counts[0, 0, 0] += 1
    rows = [
        f"x,{('f', 'm')[sex]},{50 + age},{('I', 'IV', 'NA')[stage]},{count},99"
        for (sex, age, stage), count in np.ndenumerate(counts)
    ]
    memo, source = Memo(), save(tmp_path, HEADER + "\n".join(rows[i] for i in order))
    found = select_incidence(memo, source, None, ("sex",))
    np.testing.assert_allclose(
        [one.cases.sum(axis=1) for (one,) in found.incidences], counts.sum(2)
    )
    (raw,) = stage_counts(memo, source, ("x",), ("sex",)).sites
    np.testing.assert_array_equal(raw.cases[..., [0, 3, 4]], counts)
