"""Clean tables as other publishers would head, label and lay them out."""

from functools import cache

import pytest
from support.table_uses import USES, as_rows, frame, rescale, sexed, to_rows
from support.tables import to_workbook

from mced_cli.errors import InputError
from mced_cli.tables.sites import find_groups


@pytest.fixture(scope="module")
def same(tmp_path_factory):
    folder = tmp_path_factory.mktemp("same")
    clean = cache(lambda kind: sexed(kind).numbers(folder))

    def check(kind, content, **options):
        assert sexed(kind).numbers(folder, content, **options) == clean(kind)

    return check


def respell(kind, changes):
    return [[changes.get(cell, cell) for cell in row] for row in sexed(kind).rows]


@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        ("incidence", {"cases": "Registrations", "person_years": "Population at risk"}),
        ("incidence", {"site": "Tumour type", "cases": "Incidence count", "IV": "Stadium IV"}),
        ("incidence", {"50-54": "From 50 to 54 years", "55-59": "55-<60", "age": "AgeGrp"}),
        ("population", {"population": "Estimated resident population", "50-54": "age_50_54"}),
        ("person-years", {"person_years": "Persons", "50-54": "Y50T54"}),
        ("life table", {"age": "Age (x)", "qx": "Mortality rate (qx)"}),
        ("survival", {"survival": "Survival probability", "years": "Follow-up (years)"}),
        ("by site and stage", {"sensitivity": "Sensitivity (95% CI)", 0.25: "25% (25/100)"}),
        ("stages across", {"early": "Stage I-II", "advanced": "Stage III-IV"}),
        ("observed deaths", {"site": "Underlying cause", "deaths": "Mortality count"}),
        ("utilities", {"utility": "Mean", "70+": "Y_OPEN", "50-69": "Y50-69", 0.8: "0.8 (0.01)"}),
        ("yearly costs", {"cost": "Cost (2021 GBP)", 800: "£800", "70+": "Over 70"}),
        ("study counts", {"arm": "Trial arm", "screened": "Intervention", "cases": "N"}),
        ("study counts", {"stage": "Stage at diagnosis", "control": "Usual care"}),
        ("detected", {"total": "Samples", "detected": "Signal detected"}),
    ],
)
def test_other_words(same, kind, changes):
    same(kind, respell(kind, changes))
    same(kind, to_workbook({"Table 1": [["A title"], [], *respell(kind, changes)]}))


@pytest.mark.parametrize("kind", ["incidence", "observed deaths"])
@pytest.mark.parametrize("header", ["Person-years of observation", "Total person-years", "PYAR"])
def test_person_years_win_over_a_population(same, kind, header):
    same(kind, as_rows(frame(kind).assign(Population=9e4).rename(columns={"person_years": header})))


@pytest.mark.parametrize(
    "name",
    ["All malignant neoplasms (excl. C44)", "Total cancers", "Malignant neoplasms (C00-C97)"],
)
def test_a_total_of_more_sites_than_are_listed_is_no_site(same, name):
    total = as_rows(frame("incidence").head(8).assign(site=name, cases=9000))
    same("incidence", [*sexed("incidence").rows, *total[1:]])
    assert find_groups(["lung", "All other cancers"]) == {}


@pytest.mark.parametrize(
    ("kind", "column", "ours", "spread"),
    [
        ("survival", "survival", "Relative survival", "Relative survival lower CI"),
        ("utilities", "utility", "EQ-5D mean", "EQ-5D SE"),
    ],
)
def test_an_error_or_limit_is_not_the_estimate(same, kind, column, ours, spread):
    table = frame(kind).rename(columns={column: ours})
    table.insert(0, spread, 0.01)
    same(kind, as_rows(table))


@pytest.mark.parametrize(
    ("kind", "column", "header"),
    [
        ("survival", "survival", "Mortality"),
        ("life table", "qx", "Survival probability"),
        ("by site and stage", "sensitivity", "Specificity"),
        ("utilities", "utility", "Disutility"),
        ("yearly costs", "cost", "Monthly cost"),
    ],
)
def test_a_header_of_another_quantity_is_refused(tmp_path, kind, column, header):
    content = respell(kind, {column: header})
    with pytest.raises(InputError, match="has no column for"):
        sexed(kind).reading(tmp_path, content)
    with pytest.raises(InputError, match="holds something else"):
        sexed(kind).reading(tmp_path, content, columns={column: header})


def test_a_limit_or_another_count_may_be_chosen_on_purpose(tmp_path, same):
    kind = "by site and stage"
    same(kind, respell(kind, {"sensitivity": "lower"}), columns={"sensitivity": "lower"})
    content = respell("incidence", {"cases": "Deaths"})
    (warning,) = USES["incidence"].reading(tmp_path, content, columns={"cases": "Deaths"}).warnings
    assert "holds something else" in warning


@pytest.mark.parametrize("header", ["Mortality rate", "Cumulative rate", "Rate (World)"])
def test_other_rates_are_not_incidence(tmp_path, header):
    with pytest.raises(InputError):
        USES["incidence"].reading(tmp_path, rescale("incidence", "cases", 0.08, header))


def test_a_unit_may_have_a_column_or_stand_in_a_sheets_name(same):
    header, *rows = rescale("person-years", "person_years", 1e-3)
    same("person-years", [[*header, "unit"], *([*row, "THS"] for row in rows)], decimal=".")
    same("person-years", to_workbook({"People (thousands)": [header, *rows]}), decimal=".")
    same("person-years", [["Unit: thousand persons"], header, *rows], decimal=".")
    same("person-years", [["Population", "1000 persons"], header, *rows], decimal=".")
    same("population", [["Million Women Study, men and women"], *USES["population"].rows])
    same("yearly costs", [["Costs in thousands"], *rescale("yearly costs", "cost", 1e-3)])


def test_stages_across_may_have_shares_or_a_total_beside_them(same):
    same("stage mix", to_rows("site,N,I,IV lung,4600,1200,3400 côlon,3600,2100,1500"))
    upper, lower = ["site", "Stage I", "", "Stage IV", ""], ["", "%", "n", "%", "n"]
    same("stage mix", [upper, lower, ["lung", 26, 1200, 74, 3400], ["côlon", 58, 2100, 42, 1500]])
    shares = [["lung", f"{1200 / 46}%", f"{3400 / 46}%"], ["côlon", f"{175 / 3}%", f"{125 / 3}%"]]
    same("stage mix", [["site", "I", "IV"], *shares])
    same("stages across", as_rows(frame("stages across").assign(Sensitivity=0.5)))


def test_a_line_of_units_below_sexes_side_by_side(same):
    _, *rows = as_rows(frame("life table").pivot(index="age", columns="sex").reset_index())
    lines = [["", "Females", "", "Males", ""], ["Age", "qx", "lx", "qx", "lx"]]
    lines += [["", "rate", "no.", "rate", "no."], *([age, f, 9, m, 9] for age, f, m in rows)]
    same("life table", lines)


def test_subtotals_of_stages_detected_are_not_added(same):
    clean = USES["detected"].rows
    same("detected", [*clean, ("lung", "I-IV", 1240, 361), ("All 2 cancers", "", 1390, 458)])
    same("detected", [*clean, ("lung", "IA", 600, 30), ("lung", "IB", 500, 200)])


def test_a_subtotal_of_cancers_detected_gets_a_warning(tmp_path):
    rows = to_rows("site,detected,total lung,80,100 bowel,30,100 Prespecified,110,200")
    assert "'Prespecified' has exactly" in USES["detected"].reading(tmp_path, rows).warnings[0]


def test_cancers_detected_and_missed_need_no_controls(tmp_path):
    use = USES["detected"]
    usual = use.numbers(tmp_path, to_rows("site,detected,total lung,80,100 bowel,30,100"))
    assert use.numbers(tmp_path, to_rows("site,TP,FN lung,80,20 bowel,30,70")) == usual


def test_a_target_takes_the_column_of_its_measure(tmp_path):
    use = USES["study counts"]
    rows = to_rows("arm,Cancers,Deaths screened,900,70 control,800,90")
    outcomes = USES["observed deaths"].others
    for measure, counts in (("count", [900, 800]), ("deaths", [70, 90])):
        targets = {"seen": {"use": "hold_out", "measure": measure}}
        own = type(use)(use.key, use.scenario | {"targets": targets}, rows, outcomes)
        assert own.run(tmp_path).tables["validation"]["observed"].tolist() == counts


def test_arms_may_run_across_the_columns(same):
    rows = to_rows("arm,early,advanced screened,1210,340 control,520,610")
    same("study counts", rows)


def test_deaths_without_person_years_take_the_models(tmp_path):
    deaths, parts = USES["observed deaths"], USES["person-years"]
    scenario = deaths.scenario | {"model": parts.scenario["model"] | {"age_range": [50, 59]}}
    others = deaths.others | parts.others | {parts.key: parts.rows}
    use, table = type(deaths)(deaths.key, scenario, deaths.rows, others), frame("observed deaths")
    table["person_years"] = [row[2] for row in parts.rows[1:]] * 2
    bare = [*as_rows(table.drop(columns="person_years")), ("lung", "male", "20-24", 3)]
    assert use.numbers(tmp_path, bare) == use.numbers(tmp_path, as_rows(table))
    assert "takes its person-years from" in use.reading(tmp_path, bare).warnings[0]


SUMMARY_PAGE = ["Summary Interval", "N", "Cause-Spec", "SE Cause-Spec", "Cause-Spec Cum CI Lower"]
LIFE_PAGE = ["Interval", "Alive at Start", "Died", "Lost to Followup"]
LIFE_PAGE += [f"Cause-Specific {x} ({y})" for x in ("Survival", "SE") for y in ("Interval", "Cum")]


@pytest.mark.parametrize("pages", [["Summary"], ["Life"], ["Summary", "Life"], ["Life", "Summary"]])
def test_a_seer_survival_export_with_its_dictionary(tmp_path, pages):
    text = (
        "[Session Options]\nRatesDisplayedAs=Percents\n[Export Options]\nVariable format=numeric\n"
    )
    for page in sorted(pages):
        names = ["Page type", "Mine", "Spread", *(LIFE_PAGE if page == "Life" else SUMMARY_PAGE)]
        text += f"[{page} Page Variables]\n"
        text += "".join(f"Var{n}Name={name}\n" for n, name in enumerate(names, start=1))
        text += "Var2Base=Site recode ICD-O-3/WHO 2008\nVar3Base=Derived AJCC Stage Group~Year\n"
    text += '[Format=Page type]\n0=Life Page\n1=Summary Page\n[Format=Mine]\n0=" lung"\n1=côlon\n'
    text += "[Format=Spread]\n0=I\n1=IV\n[Format=Summary Interval]\n0=1 yr\n1=5 yr\n"
    text += "[Format=Interval]\n1=<1 yr\n5=4-<5 yr\n"
    use, rows = USES["survival"], []
    clean = use.numbers(tmp_path)
    for page in pages:
        for site, stage, years, n, alive in use.rows[1:]:
            codes = [int(site != "lung"), int(stage != "I")]
            if page == "Life":
                rows.append([0, *codes, years, n, 9, 9, 99.0, 100 * alive, 0.1, 0.2])
            else:
                rows.append([1, *codes, years // 5, n, 100 * alive, 0.2, 1.0])
    (tmp_path / "table.dic").write_text(text, encoding="utf-8")
    assert use.numbers(tmp_path, rows) == clean


@pytest.mark.parametrize(
    ("group", "part", "other"),
    [
        ("Bones And Soft Tissue", "Retroperitoneum And Peritoneum", "Digestive System"),
        ("Endocrine System", "Intracranial Gland (Malignant)", "Central Nervous System"),
        ("Other Hematopoietic Neoplasms", "Myelodysplastic Syndromes", "Leukemias"),
        ("B-cell Neoplasms", "Large B-cell lymphoma", "T-cell neoplasms"),
    ],
)
def test_groups_of_the_2023_site_recode(group, part, other):
    assert find_groups([group, part, other]) == {group: part}
