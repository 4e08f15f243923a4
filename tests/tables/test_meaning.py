"""Units, sexes and layouts: every kind of table gives the clean file's result, or is refused."""

import io
from random import Random

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.table_uses import SEXED, USES, as_rows, follow, frame, rescale, sexed, to_rows
from support.tables import to_text, to_workbook

from mced_cli.errors import InputError
from mced_cli.tables.totals import find_subtotals
from mced_cli.tables.units import read_unit


@pytest.fixture(scope="module")
def same(tmp_path_factory):
    """Return a check that some content gives the result of a kind's clean table."""
    folder, clean = tmp_path_factory.mktemp("same"), {}

    def check(kind, content, **options):
        use = sexed(kind)
        if kind not in clean:
            clean[kind] = use.numbers(folder)
        assert use.numbers(folder, content, **options) == clean[kind]
        return use.reading(folder, content, **options)

    return check


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("Sensitivity (%)", "percent"),
        ("survival_pct", "percent"),
        ("Sensitivity (%) at 99.5% specificity", "percent"),
        ("Sensitivity at 99.5% specificity", None),
        ("Survival (95% CI)", None),
        ("95th percentile", None),
        ("Deaths per 1,000", "per 1,000"),
        ("rate_per_100k", "per 100,000"),
        ("Rate /100 000 person-years", "per 100,000"),
        ("Population ('000)", "thousands"),
        ("Pop (000s)", "thousands"),
        ("Population (x1,000)", "thousands"),
        ("Population in 2000", None),
        ("Population (2000)", None),
        ("POPESTIMATE2000", None),
        ("Population in 100,000s", "100,000s"),
        ("Years of follow-up (months)", "months"),
        ("TimeDays", "days"),
        ("12-month survival", None),
        ("Cost per month", None),
        ("Person-months", "person-months"),
        ("Person-years (\u00d710³)", "thousands"),
        ("PY (k)", "thousands"),
        ("pop_1000", "thousands"),
        ("Cost (£000)", "thousands"),
        ("Males (mn)", "millions"),
        ("Population (MN)", None),
        ("Cases (Million Women Study)", None),
        ("Rate per 10⁴", "per 10,000"),
        ("Rate (per 1 million)", "per 1,000,000"),
        ("Rate per 100 thousand", "per 100,000"),
        ("1000 q(x)", "per 1,000"),
        ("Dwell time (d)", "days"),
        ("qx (M)", None),
        ("Cases (rate numerator)", None),
    ],
)
def test_a_header_states_a_unit_or_none(header, name):
    assert getattr(read_unit(header), "name", None) == name


@pytest.mark.parametrize(
    ("kind", "column", "factor", "unit"),
    [
        ("incidence", "person_years", 1e-3, "thousands"),
        ("population", "population", 1e-6, "millions"),
        ("deaths", "population", 1e-3, "thousands"),
        ("prevalence", "control_person_years", 1e-3, "thousands"),
        ("person-years", "person_years", 1e-3, "thousands"),
        ("observed deaths", "person_years", 1e-3, "thousands"),
        ("utilities", "utility", 100, "percent"),
        ("yearly costs", "cost", 1e-3, "thousands"),
        ("life table", "qx", 1000, "per 1,000"),
        ("life table", "qx", 100, "percent"),
        ("survival", "survival", 100, "percent"),
        ("by site and stage", "sensitivity", 100, "percent"),
        ("case shares", "share", 100, "percent"),
        ("stages.transitions", "probability", 100, "percent"),
        ("survival", "years", 12, "months"),
        ("survival", "years", 365.25, "days"),
        ("by site", "omst", 12, "months"),
        ("rounds", "follow_up_years", 12, "months"),
        ("rounds", "years_since_previous", 12, "months"),
        ("histories", "time", 365.25, "days"),
        ("intervals", "year_since_screen", 12, "months"),
        ("stages.dwell_times", "mean_sojourn_years", 12, "months"),
    ],
)
def test_a_unit_is_converted_once_and_shown(same, kind, column, factor, unit):
    for header, options in [
        (f"{column} ({unit})", {}),
        (f"Mine, {unit}", {"columns": {column: f"Mine, {unit}"}}),
        (column, {"units": {column: unit}}),
    ]:
        reading = same(kind, rescale(kind, column, factor, header), decimal=".", **options)
        assert reading.facts[f"Unit of {column}"].startswith(unit)


def test_a_unit_may_stand_in_the_title_or_below_the_header(same):
    header, *rows = rescale("population", "population", 1e-3)
    same("population", [["Population (thousands)"], header, *rows], decimal=".")
    same("population", [header, ["", "", "(000s)"], *rows], decimal=".")
    same("life table", [["Chance of dying, per 1,000"], *rescale("life table", "qx", 1000)])
    same("by site", [["Sojourn times in months"], *rescale("by site", "omst", 12)])
    same("by site and stage", [["Sensitivity (%)"], *as_rows(frame("by site and stage"))])


@pytest.mark.parametrize(
    ("kind", "column"),
    [
        ("incidence", "cases"),
        ("incidence", "person_years"),
        ("deaths", "deaths"),
        ("observed deaths", "deaths"),
        ("study counts", "cases"),
        ("detected", "detected"),
        ("long matrix", "count"),
        ("rounds", "screen_detected"),
        ("by site", "omst"),
    ],
)
def test_a_header_that_contradicts_its_use_is_refused(tmp_path, kind, column):
    with pytest.raises(InputError, match="in percent, as the header says, so it holds no"):
        USES[kind].reading(tmp_path, rescale(kind, column, 1, "x (%)"), columns={column: "x (%)"})


def test_percentages_that_are_all_at_most_one_get_a_warning(tmp_path, same):
    rows = rescale("by site and stage", "sensitivity", 1, "sensitivity (%)")
    (warning,) = USES["by site and stage"].reading(tmp_path, rows).warnings
    same("by site and stage", rows, **follow(warning))


@pytest.mark.parametrize(("shown", "factor"), [("0.0%", 1), ('0.0"%"', 100)])
@pytest.mark.parametrize("kind", ["life table", "survival", "case shares", "stages across"])
def test_a_cell_shown_as_a_percentage_is_divided_once(same, kind, shown, factor):
    book = openpyxl.load_workbook(io.BytesIO(to_workbook({"Sheet1": sexed(kind).rows})))
    header, *cells = list(book.active.columns)[-1]
    header.value += " (%)"
    for cell in cells:
        cell.value, cell.number_format = cell.value * factor, shown
    book.save(saved := io.BytesIO())
    assert same(kind, saved.getvalue()).warnings == []


def test_a_label_merged_down_its_rows_is_each_rows(same):
    book = openpyxl.load_workbook(io.BytesIO(to_workbook({"Sheet1": sexed("population").rows})))
    for cells in ("A2:A3", "A4:A5"):
        book.active.merge_cells(cells)
    book.save(saved := io.BytesIO())
    same("population", saved.getvalue())


def split_sexes(kind):
    """Return a table's labels, and each sex's values beside them."""
    table, values = frame(kind), SEXED[kind]
    parts = [table[table["sex"] == sex].drop(columns="sex") for sex in ("male", "female")]
    men, women = (part.reset_index(drop=True) for part in parts)
    return men.drop(columns=values), men[values], women[values]


def side_by_side(kind):
    labels, men, women = split_sexes(kind)
    header, *rows = as_rows(pd.concat([labels, men, women], axis=1))
    own, pad, gap = list(labels), [""] * labels.shape[1], [""] * (men.shape[1] - 1)
    yield [own + [f"{sex} {name}" for sex in ("Male", "Female") for name in men], *rows]
    yield [own + [f"{name}_{sex}" for sex in ("men", "women") for name in men], *rows]
    yield [["A title"], [*pad, "Males", *gap, "Females", *gap], header, *rows]
    yield [[*own, "Males", *gap, "Females", *gap], [*pad, *men, *women], *rows]
    header, *rows = as_rows(pd.concat([labels, men, labels, women], axis=1))
    yield [["Males", *pad, *gap, "Females"], header, *rows]
    pairs = [part[name] for name in men for part in (men, women)]
    _, *rows = as_rows(pd.concat([labels, *pairs], axis=1))
    spans = [text for name in men for text in (name, "")]
    yield [own + spans, pad + ["M", "F"] * men.shape[1], *rows]


def stacked(kind):
    labels, *values = split_sexes(kind)
    (header, *men), (_, *women) = (as_rows(pd.concat([labels, own], axis=1)) for own in values)
    yield [header, ["Males"], *men, ["Females"], *women]
    yield [["Males"], header, *men, [], ["Females"], header, *women]
    yield [["Table 1. Men, 2020"], header, *men, ["Table 2. Women, 2020"], [], header, *women]
    yield to_workbook({"Males": [header, *men], "Females": [header, *women]})
    yield to_workbook({"1": [["Men"], header, *men], "2": [["Women"], header, *women]})


@pytest.mark.parametrize("kind", SEXED)
def test_each_sex_keeps_its_own_values(same, kind):
    for content in (*side_by_side(kind), *stacked(kind)):
        assert same(kind, content).facts["Sex"].startswith("male, female, from")


def test_one_sex_does_not_serve_the_other_in_silence(tmp_path):
    for kind in ("survival", "by site and stage"):
        rows = [["Men aged 50 and over"], *USES[kind].rows]
        assert any("males" in warning for warning in USES[kind].reading(tmp_path, rows).warnings)
    titled = [["Female breast, lung and bowel cancer"], *USES["survival"].rows]
    assert "Sex" not in USES["survival"].reading(tmp_path, titled).facts


def test_blocks_of_sexes_are_the_strata_of_screening_data(tmp_path):
    header, row = USES["prevalence"].rows
    rows = [["Women"], header, row, [], ["Men"], header, row]
    assert set(USES["prevalence"].run(tmp_path, rows).tables["estimates"]["stratum"]) >= {"male"}


@pytest.mark.parametrize(
    ("kind", "label", "value", "header"),
    [
        ("population", "age", "population", "Age {}"),
        ("life table", "age", "qx", "{}"),
        ("survival", "years", "survival", "{}"),
        ("survival", "years", "survival", "{}-year survival"),
        ("survival", "years", "survival", "Year {}"),
        ("survival", "stage", "survival", "Stage {}"),
    ],
)
def test_labels_may_run_across_the_columns(same, kind, label, value, header):
    table = frame(kind)
    rest = [name for name in table if name not in (label, value)]
    wide = table.pivot(index=rest, columns=label, values=value).rename(columns=header.format)
    same(kind, as_rows(wide.reset_index()))


@pytest.mark.parametrize("kind", [kind for kind in USES if kind not in ("rounds", "detected")])
def test_columns_may_be_aligned_with_spaces(same, kind):
    lines = ("".join(f"{cell!s:>22}" for cell in row) for row in sexed(kind).rows)
    text = "Exampleland, 2020 (all regions)\n\n" + "\n".join(lines) + "\n"
    assert "aligned with spaces" in same(kind, text).facts["Format"]


def test_a_blank_among_aligned_columns_shifts_no_other_cell(tmp_path):
    lines = ("".join(f"{cell!s:>22}" for cell in row) for row in USES["rounds"].rows)
    with pytest.raises(InputError):
        USES["rounds"].reading(tmp_path, "\n".join(lines))


@pytest.mark.parametrize("kind", [kind for kind in USES if kind != "wide matrix"])
def test_a_table_without_a_header_is_named_by_letters_or_a_dictionary(tmp_path, same, kind):
    header, *rows = sexed(kind).rows
    names = [{"id": "participant"}.get(n, n) if kind == "participants" else n for n in header]
    same(kind, rows, columns=dict(zip(names, "ABCDEFG", strict=False)))
    variables = "".join(f"Var{n}Name={name}\n" for n, name in enumerate(header, start=1))
    (tmp_path / "table.dic").write_text(f"[Variables]\n{variables}")
    assert sexed(kind).reading(tmp_path, rows).facts["Rows"] == str(len(rows))


def test_a_dictionary_decodes_every_column_and_refuses_a_strange_code(tmp_path):
    use, table, formats = USES["incidence"], frame("incidence"), ""
    for name in ("site", "sex", "age", "stage"):
        table[name], labels = pd.factorize(table[name])
        formats += f"[Format={name}]\n" + "".join(f'{n}="{s}"\n' for n, s in enumerate(labels))
    (tmp_path / "table.dic").write_text(formats)
    assert use.numbers(tmp_path, as_rows(table)) == use.numbers(tmp_path)
    table.loc[0, "stage"] = 7
    with pytest.raises(InputError, match=r"row 2, column 'stage': '7' is a code that table\.dic"):
        use.reading(tmp_path, as_rows(table))


def test_net_survival_that_rises_a_little_is_held_level_on_request(tmp_path):
    use = USES["survival"]

    def curves(*early):
        lines = (
            f"{site},early,{t},{s}" for site in ("lung", "côlon") for t, s in enumerate(early, 1)
        )
        return to_rows(
            f"site,stage,years,survival {' '.join(lines)} lung,late,1,0.4 côlon,late,1,0.3"
        )

    for written, held in [((1.004, 0.98), (1, 0.98)), ((0.95, 0.96, 0.9), (0.95, 0.95, 0.9))]:
        with pytest.raises(InputError) as refusal:
            use.reading(tmp_path, curves(*written))
        level = use.numbers(tmp_path, curves(*written), **follow(str(refusal.value)))
        assert level == use.numbers(tmp_path, curves(*held))
    with pytest.raises(InputError, match=r"can only fall\.$"):
        use.reading(tmp_path, curves(0.6, 0.9), hold_level=True)


def test_an_abridged_life_table_has_a_constant_hazard_in_each_group(tmp_path):
    use = USES["life table"]
    hazard = use.numbers(tmp_path, to_rows("age,deaths,population 50-54,20,1000 55-59,30,1000"))
    nqx = f"50-54,{1 - 2.718281828459045**-0.1} 55-59,{1 - 2.718281828459045**-0.15}"
    assert use.numbers(tmp_path, to_rows(f"age,nqx {nqx}")) == hazard
    assert use.numbers(tmp_path, to_rows("age,mx 50-54,0.02 55-59,0.03")) == hazard
    for text in (f"age,qx {nqx}", "age,mx 50-54,20 55-59,30"):
        with pytest.raises(InputError) as refusal:
            use.reading(tmp_path, to_rows(text))
        assert use.numbers(tmp_path, to_rows(text), **follow(str(refusal.value))) == hazard
    starts = use.numbers(tmp_path, to_rows("age,mx 45,0.01 50,0.02 55,0.03"))
    assert starts == use.numbers(tmp_path, to_rows("age,mx 45-49,0.01 50-54,0.02 55+,0.03"))


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("life table", "age,qx 50,0.01 51,0.01 52,1"),
        ("deaths", "age,deaths,population 50-84,90,7000 85,90,900"),
        ("incidence", "site,sex,age,early,late,py lung,F,80-84,9,9,5000 lung,F,85-89,9,9,6000"),
    ],
)
def test_a_top_age_that_holds_everyone_older_gets_a_warning(tmp_path, kind, text):
    warnings = USES[kind].reading(tmp_path, to_rows(text)).warnings
    assert any("holds everyone older" in warning for warning in warnings)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.integers(0, 10_000), st.integers(2, 5))
def test_a_subtotal_is_found_wherever_it_stands(seed, size):
    random = Random(seed)
    counts = [[random.randrange(50, 5000) for _ in range(24)] for _ in range(8)]
    names = list("abcdefgh")
    assert not find_subtotals(names, pd.DataFrame(counts).to_numpy(float))
    at = random.randrange(9)
    counts.insert(at, list(map(sum, zip(*random.sample(counts, size), strict=True))))
    names.insert(at, "group")
    (found,) = find_subtotals(names, pd.DataFrame(counts).to_numpy(float))
    assert (found.name, len(found.parts), found.proven) == ("group", size, True)


def test_a_subtotal_under_any_name_gets_a_warning(tmp_path):
    table = frame("incidence")
    both = table.groupby(["sex", "age", "stage", "person_years"], as_index=False)["cases"].sum()
    rows = as_rows(pd.concat([table, both.assign(site="Major sites")]))
    (warning,) = USES["incidence"].reading(tmp_path, to_text(rows)).warnings
    assert "'Major sites' has exactly the cases of lung, côlon" in warning
