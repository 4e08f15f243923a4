"""Tables with a column for each stage or sex."""

import pandas as pd
import pytest
from support.table_uses import USES
from support.tables import to_workbook

from mced_cli.errors import InputError

INCIDENCE = USES["incidence"]


def spread(use, label, value, headers=None):
    frame = pd.DataFrame(use.rows[1:], columns=use.rows[0])
    rest = [name for name in frame if name not in (label, value)]
    wide = frame.pivot_table(value, rest, label, sort=False).astype(int).reset_index()
    return wide.rename(columns=headers or {})


def as_rows(frame):
    return [list(frame), *frame.to_numpy().tolist()]


@pytest.fixture
def wide():
    return spread(INCIDENCE, "stage", "cases")


@pytest.mark.parametrize(
    "headers", [("I", "IV"), ("Stage 1", "stage_iv"), ("Early stage", "Late stage")]
)
def test_a_column_for_each_stage_gives_the_long_tables_result(tmp_path, wide, headers):
    wide["Total"] = wide["I"] + wide["IV"]
    wide = wide.rename(columns=dict(zip(("I", "IV"), headers, strict=True)))
    assert INCIDENCE.numbers(tmp_path, as_rows(wide)) == INCIDENCE.numbers(tmp_path)
    reading = INCIDENCE.reading(tmp_path, as_rows(wide))
    assert f"cases by stage from {', '.join(headers)}, Total" in reading.facts["Columns"]
    assert reading.warnings == []


def test_it_may_have_a_sheet_for_each_site(tmp_path, wide):
    sheets = {
        site: as_rows(rows.drop(columns="site")) for site, rows in wide.groupby("site", sort=False)
    }
    assert INCIDENCE.numbers(tmp_path, to_workbook(sheets)) == INCIDENCE.numbers(tmp_path)


def test_unknown_stage_is_counted_and_where_picks_stages(tmp_path, wide):
    rows = as_rows(wide.assign(**{"Unknown stage": 10}))
    assert INCIDENCE.reading(tmp_path, rows).facts["Stages"].endswith("unknown 80")
    picked = INCIDENCE.numbers(tmp_path, rows, where={"stage": ["I", "IV"]})
    assert picked == INCIDENCE.numbers(tmp_path)


def test_a_faulty_cell_is_placed_under_its_own_header(tmp_path, wide):
    rows = as_rows(wide)
    rows[3][-1] = "<16"
    with pytest.raises(InputError, match="row 4, column 'IV': '<16' is not a count"):
        INCIDENCE.reading(tmp_path, rows)


@pytest.mark.parametrize(
    ("column", "expected"),
    [({"Stge II": 5}, "header is no stage: Stge II"), ({"II": 12.5}, "not as rates")],
)
def test_a_misspelt_stage_and_rates_are_reported(tmp_path, wide, column, expected):
    (warning,) = INCIDENCE.reading(tmp_path, as_rows(wide.assign(**column))).warnings
    assert expected in warning


def test_stages_beside_a_column_of_cases_may_be_percentages_so_are_refused(tmp_path, wide):
    with pytest.raises(InputError, match="no column for stage"):
        INCIDENCE.reading(tmp_path, as_rows(wide.assign(cases=100)))


def test_a_population_may_have_a_column_for_each_sex(tmp_path):
    use = USES["population"]
    wide = spread(use, "sex", "population", {"female": "Women", "male": "Men"})
    wide["Total"] = wide["Women"] + wide["Men"]
    assert use.numbers(tmp_path, as_rows(wide)) == use.numbers(tmp_path)
