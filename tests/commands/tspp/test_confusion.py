"""Reading confusion matrices and registry shares as users write them."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from mced_cli.cli import app
from mced_cli.errors import InputError
from mced_cli.study.memo import Memo
from mced_cli.tables.kinds.confusion import read_confusion
from mced_cli.tables.kinds.confusion_rows import CONFUSION
from mced_cli.tables.kinds.shares import CASE_SHARES, read_case_shares
from mced_cli.tables.source import TableSource

WIDE = "disease,Negative,Lung,Colon\nControl,1200,7,5\nLung,20,70,4\nColon,25,0,50\n"
COUNTS = [[1200, 7, 5], [20, 70, 4], [25, 0, 50]]
CELLS = pd.read_csv(io.StringIO(WIDE)).melt("disease", var_name="readout", value_name="count")
LONG = CELLS.to_csv(index=False)
PEOPLE = CELLS.loc[CELLS.index.repeat(CELLS["count"]), ["disease", "readout"]].reset_index(
    drop=True
)
STAGED = "disease,stage,Negative,Lung\nControl,NA,500,6\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def run(content, name="counts.csv", keys=(), **source):
        path, memo = tmp_path_factory.mktemp("table") / name, Memo()
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        table = memo.table(TableSource.of(path, **source), CONFUSION)
        return memo.read(read_confusion, table, *keys), memo.readings[0]

    return run


def assert_clean(matrix):
    rows = [matrix.control, *matrix.diseases]
    frame = pd.DataFrame(matrix.counts.sum(axis=(0, 2)), rows, matrix.readouts)
    frame = frame.rename(index=str.title, columns=str.title)
    assert frame.shape == (3, 3)
    assert (frame.index[0], frame.columns[0]) == ("Control", "Negative")
    ordered = frame.loc[["Control", "Lung", "Colon"], ["Negative", "Lung", "Colon"]]
    assert ordered.to_numpy().tolist() == COUNTS


SPELLINGS = {
    "clean": lambda text: text,
    "semicolons": lambda text: text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "cp1252": lambda text: f"R\xe9sultats de l'\xe9tude\n{text}".encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "thousands": lambda text: text.replace(",1200", ',"1,200"'),
    "padded capitals": lambda text: text.upper().replace(",", " , "),
    "empty rows": lambda text: text.replace("\n", "\n\n"),
    "title and note": lambda text: f"Table 2. Validation set\n\n{text}\nSource: our own study\n",
    "footer": lambda text: f"{text}---\nCounts are final\n",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize(
    "text",
    [WIDE, LONG, PEOPLE.to_csv(index=False), PEOPLE.to_csv(index_label="id")],
    ids=["wide", "long", "participants", "identified"],
)
def test_every_layout_and_spelling_gives_one_matrix(read, text, spelling):
    assert_clean(read(SPELLINGS[spelling](text))[0])


@given(st.permutations([0, 1, 2]), st.permutations([1, 2, 3]))
def test_rows_and_columns_match_by_name(read, rows, columns):
    assert_clean(
        read(pd.read_csv(io.StringIO(WIDE)).iloc[rows, [0, *columns]].to_csv(index=False))[0]
    )


def test_a_workbook_with_a_title_a_blank_corner_and_a_footnote(read):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    rows = [[name, *row] for name, row in zip(["Control", "Lung", "Colon"], COUNTS, strict=True)]
    for row in ["Results"], [], [None, "Negative", "Lung", "Colon"], *rows, ["* Locked in May"]:
        book.active.append(row)
    book.save(buffer)
    matrix, reading = read(buffer.getvalue(), "counts.xlsx")
    assert_clean(matrix)
    assert any("Title" in sentence for sentence in reading.left_out)


def test_totals_are_never_added_to_their_parts(read):
    wide = "x,Negative,Lung,Colon,TOTAL\nControl,1200,7,5,1212\nLung,20,70,4,94\nColon,25,0,50,75\n"
    wide += "All cancers,45,70,54,169\nTotal,1245,77,59,1381\n"
    matrix, reading = read(wide)
    assert_clean(matrix)
    assert not reading.warnings
    assert "95 under 'TOTAL'" in read(wide.replace(",94", ",95"))[1].warnings[0]
    assert_clean(read(LONG + "Total,Lung,77\nLung,Total,94\n")[0])
    matrix, _ = read(STAGED + "Lung,I,5,5\nLung,II,5,15\nLung,All stages,10,20\n")
    assert matrix.counts[0, 1].tolist() == [[5, 5], [5, 15]]


def test_a_two_by_two_table_keeps_its_row_of_all_cancers(read):
    matrix, _ = read(
        ",Test -,Test +\nControl,90,10\nAll cancers,5,15\nTotal,95,25\n", keys=(None, "Test -")
    )
    assert matrix.counts[0, :, 0].tolist() == [[90, 10], [5, 15]]


@pytest.mark.parametrize("text", [WIDE, LONG, PEOPLE.to_csv(index=False)], ids=len)
def test_none_is_a_label(read, text):
    matrix, _ = read(text.replace("Control", "None").replace("Negative", "None"))
    assert (matrix.control, matrix.readouts[0], matrix.counts[0, 0, 0, 0]) == ("None", "None", 1200)


def test_stages_are_read_as_registries_write_them(read):
    labels = ["IIIA", "Stage 3b", "i", "UNK Stage", "Blank(s)", "In situ", "Relapsed"]
    matrix, reading = read(STAGED + "".join(f"Lung,{label},1,2\n" for label in labels))
    assert matrix.stages == ("I", "III", "Relapsed", "unknown")
    assert matrix.counts[0, 1, :, 1].tolist() == [2, 4, 2, 4]
    assert matrix.counts[0, 0].tolist() == [[500, 6], [0, 0], [0, 0], [0, 0]]
    assert any("left out 3 cases in situ" in warning for warning in reading.warnings)
    assert any("3 cases" not in w and "unknown stage" in w for w in reading.warnings)
    assert read(STAGED + "Lung,late,1,2\nLung,Early,3,4\n")[0].stages == ("early", "advanced")


def test_columns_and_where_pick_the_table(read):
    both = pd.concat([CELLS.assign(arm="test"), CELLS.assign(arm="training", count=1)])
    text = both.rename(columns={"disease": "final", "readout": "guess"}).to_csv(index=False)
    columns = {"disease": "final", "readout": "guess"}
    assert_clean(read(text, columns=columns, where={"arm": "test"})[0])
    assert read(text, columns={**columns, "stratum": "arm"})[0].strata == ("test", "training")
    with pytest.raises(InputError, match=r"rows 2 and 11.*where"):
        read(text, columns=columns)


@pytest.mark.parametrize("cell", ["^", "~", "Suppressed", "<16", " ", "NA"])
@pytest.mark.parametrize("text", [WIDE, LONG], ids=["wide", "long"])
def test_a_missing_count_is_never_zero(read, text, cell):
    with pytest.raises(InputError, match=r"row \d, column '(Lung|count)'"):
        read(text.replace(",70", f",{cell}"))
    assert_clean(read(text.replace(",70", f",{cell}"), suppressed=70)[0])


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (WIDE.replace(",70", ",-3"), "", "row 3, column 'Lung': '-3' is negative"),
        (WIDE.replace(",70", ",7.5"), "", "row 3, column 'Lung': '7.5' is not a whole number"),
        (LONG.replace(",70", ",many"), "", "row 6, column 'count': 'many'"),
        (WIDE.replace("Control,1200,7,5\n", ""), "", "has no control row"),
        (WIDE, "control: Contrl", "no control row 'Contrl'"),
        (WIDE.replace("1200,7,5", "0,0,0"), "", "'Control' has nobody"),
        (WIDE.replace("Negative", "Clear"), "", "has no negative readout"),
        (WIDE + "Healthy,5,0,0\n", "", "could each be the control row"),
        (WIDE + ",1,2,3\n,4,5,6\n", "", "row 5, column 'disease': the blank cell"),
        (WIDE + "lung,1,2,3\n", "", "rows 3 and 5: the same disease 'lung' is repeated"),
        (WIDE.replace("Lung,Colon", "Lung,Lung"), "", "column D repeats the header 'Lung'"),
        (WIDE.replace("Lung,Colon", "Lung,LUNG"), "", "'Lung' and 'LUNG' repeat"),
        (LONG + "Lung,Colon,1\n", "", "disease 'Lung' with readout 'Colon' is repeated"),
        (LONG.replace("count", "folk"), "", "columns: {count: HEADER}"),
        ("id,disease,readout\n1,Control,Negative\n1,Lung,Lung\n", "", "rows 2 and 3"),
        ("id,disease,readout\n1,Control,Negative\n2,Lung,NA\n", "", "row 3, column 'readout'"),
        ("id,disease,readout,N\n1,Lung,Lung,0\n2,Lung,Lung,2\n", "", "'N' reads as counts"),
        ("id,disease,guess\n1,Control,Negative\n2,Lung,Lung\n", "", "no column `readout`"),
        ("disease,Negative,Lung\nControl,5,1\n", "", "no cases"),
        (STAGED + "Lung,I,1,2\nLung,early,3,4\n", "", "row 4, column 'stage': 'early' overlaps"),
        (WIDE, "case_shares: {Lung: 0.5, Colon: 0.4}", "(0.5, 0.4) sum to 0.9"),
        (WIDE, "case_shares: shares.csv", "shares.csv, rows 2 and 3, column 'share'"),
        (WIDE, "case_shares: {Lung: 1}", "no share for the disease 'Colon'"),
        (WIDE, "case_shares: {Lung: 0.5, Colom: 0.5}", "Did you mean 'Colon'?"),
        (WIDE, "case_shares: {Lung: 50, Colon: 50}", "case_shares.Lung is 50"),
        (WIDE.replace("25,0,50", "0,0,0"), "case_shares: {Lung: 0.5, Colon: 0.5}", "no such case"),
        (WIDE, "case_shares: known", "simulated study"),
        (WIDE, "case_shares: Sample", "sample"),
        (WIDE, "stage_shares: {Lung: {I: 1}}", "needs a stage column"),
        (WIDE, "strata: {Male: {incidence: 0.1}}", "needs a stratum column"),
        (WIDE, "correct_readout: {Lung: Lungs}", "Did you mean 'Lung'?"),
        (WIDE, "correct_readout: {Lung: Negative}", "no positive readout 'Negative'"),
        (WIDE, "adjust_diseases: [Liver]", "no disease 'Liver'"),
        (WIDE, "indeterminate: {Failed: exclude}", "no positive readout 'Failed'"),
    ],
    ids=lambda value: value[-24:],
)
def test_bad_input_exits_with_status_2_and_names_the_place(tmp_path, text, keys, message):
    (tmp_path / "counts.csv").write_text(text)
    (tmp_path / "shares.csv").write_text("disease,share\nLung,0.5\nColon,0.6\n")
    (tmp_path / "s.yaml").write_text(f"counts: counts.csv\nincidence: 0.01\n{keys}\n")
    arguments = ["tspp", str(tmp_path / "s.yaml"), "--out", str(tmp_path / "out")]
    outcome = CliRunner().invoke(app, arguments)
    assert outcome.exit_code == 2
    assert message in " ".join(outcome.output.split())


@pytest.mark.parametrize(
    "text",
    [
        "disease,share\nLung,0.25\nColon,0.75\n",
        "Site;Share\nLung;0,25\nColon;0,75\nTotal;1\n",
        "cancer,share (%)\nLung,25\nColon,75\n",
        "disease,share\nLung,25%\nColon,75%\n",
        "disease,incidence_per_100k\nAll sites,200\nLung,50\nColon,150\n",
    ],
)
def test_shares_come_from_proportions_percentages_or_rates(tmp_path, text):
    (tmp_path / "shares.csv").write_text(text)
    shares = read_case_shares(Memo().table(TableSource.of(tmp_path / "shares.csv"), CASE_SHARES))
    assert shares.labels == ("Lung", "Colon")
    assert shares.values == pytest.approx(np.array([0.25, 0.75]))
