"""The reader on layouts of its own: numbers, headers, `where`, limits and arbitrary bytes."""

import hashlib
import io
import zipfile

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support.tables import SAMPLES, save, to_text, to_workbook

from mced_cli.errors import InputError
from mced_cli.study.memo import Memo, blame
from mced_cli.tables.layout import InputColumn, TableLayout
from mced_cli.tables.read import files
from mced_cli.tables.source import TableSource

PAIRS = TableLayout("pairs", (InputColumn("name", ("label*",)), InputColumn("x")))
MATRIX = TableLayout("matrix", (InputColumn("truth", position=0),), keep_others=True)
fuzz = settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.fixture
def read(tmp_path):
    return lambda content, layout=PAIRS, **options: Memo().table(
        save(tmp_path, content, **options), layout
    )


@pytest.mark.parametrize(
    ("text", "accessor", "expected"),
    [
        ('name,x\na,"1,234"', "counts", [1234]),
        ("name,x\na,1.234", "numbers", [1.234]),
        ("name;x\na;1,234", "numbers", [1.234]),
        ("name;x\na;1.234\nb;0,5", "counts", [1234, 0.5]),
        ("name;x\na;1,234\nb;1,234,567", "counts", [1234, 1234567]),
        ("name;x;y\na;1.234;0,5", "counts", [1234]),
        ("name,x\na,1.234\nb,0.5", "counts", [1.234, 0.5]),
        ("name,x\na,\u22122\nb,+.5\nc,1'000", "numbers", [-2, 0.5, 1000]),
        ("name,x\na,35%\nb,0.35", "proportions", [0.35, 0.35]),
        ("name,x (%)\na,0.7\nb,35", "proportions", [0.007, 0.35]),
    ],
)
def test_number_spellings(read, text, accessor, expected):
    assert getattr(read(text), accessor)("x").tolist() == expected


@pytest.mark.parametrize("text", ["name;x\na;1.234", "name;x\na;1,234", "name\tx\na\t1.234"])
def test_an_ambiguous_count_needs_the_decimal_mark(read, text):
    with pytest.raises(InputError, match=r"row 2, column 'x': .* `decimal: '.'`"):
        read(text).counts("x")
    assert {read(text, decimal=mark).counts("x")[0] for mark in ".,"} == {1.234, 1234}


@pytest.mark.parametrize(
    ("text", "accessor", "message"),
    [
        ("name;x\na;0.5\nb;0.25\nc;0,5", "numbers", "row 4.*another decimal mark"),
        ("name,x\na,35", "proportions", "For 35%, write 0.35"),
        ("name,x\na,35%", "counts", "is a percentage"),
        ("name,x\na, \nb,1", "counts", "row 2, column 'x': the blank cell"),
    ],
)
def test_refused_numbers(read, text, accessor, message):
    with pytest.raises(InputError, match=message):
        getattr(read(text), accessor)("x")


def test_blank_can_mean_unobserved(read):
    values = read("name,x\na,\nb,NA\nc,0\nd,25").counts("x", whole=True, blank_ok=True)
    np.testing.assert_array_equal(values, [np.nan, np.nan, 0, 25])


@pytest.mark.parametrize("corner", ["truth", "Disease", ""])
def test_a_wide_table_keeps_its_labels(read, corner):
    table = read(f"Counts\n{corner},None,NA,=1+1\nNone,9,1,0\nNA,2,7,1\n=1+1,1,0,5\n", MATRIX)
    assert table.others == tuple(table.text("truth")) == ("None", "NA", "=1+1")
    assert table.counts("NA").tolist() == [1, 7, 0]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "is empty"),
        ("name,x\n", {}, "no rows of data"),
        ("a,1\nb,2", {}, "no header row"),
        (
            "label 1,label 2,x\na,b,1",
            {},
            r"columns A \(label 1\), B \(label 2\) could each be name",
        ),
        ('name,x\na,1\n"b,2\nc,3\n', {}, "row 3: a quotation mark is not closed"),
        ('name,x\n"a,1\n"b",2\n', {}, "row 2: a quotation mark is not closed"),
        ("name,x\na,1", {"columns": {"nme": "x"}}, "Did you mean 'name'"),
        ("name,count\na,1", {"columns": {"x": "cont"}}, "Did you mean 'count'"),
        ("name,x\nlung,1", {"where": {"name": ["lung", "lungs"]}}, "Did you mean 'lung'"),
        ("name,x\na,1", {"where": {"sex": "male"}}, "no column 'sex'"),
        ("name,x\na,1\nb,2", {"where": {"name": "a", "x": 2}}, "its other conditions"),
        ("name,x\na,1", {"sheet": "Data"}, "has no sheets"),
        ("name,x\na,1", {"constants": {"name": "b"}}, "has its own column"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", {}, "old .xls"),
        (b"PK\x03\x04 and no more", {}, "damaged"),
        (b"\x1f\x8b\x08\x00\x81\x8d", {}, "is not text"),
    ],
)
def test_refusals_name_the_cause(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_where_keeps_signs_and_numbers_apart(read):
    text = "name,x\nHR+,1\nHR-,-1\nhr +,1.0\nother,10"
    assert read(text, where={"name": "hr+"}).rows.tolist() == [2, 4]
    assert read(text, where={"x": 1}).rows.tolist() == [2, 4]


def test_rows_keep_their_numbers_across_chunks(read):
    size = 45_000
    table = read("name,x\n" + "".join(f"p{i % 7},{i / 4}\n" for i in range(size)) + "p0,oops")
    np.testing.assert_array_equal(table.take(np.arange(size)).numbers("x"), np.arange(size) / 4)
    np.testing.assert_array_equal(table.factorise("name")[0][:size], np.arange(size) % 7)
    with pytest.raises(InputError, match=f"row {size + 2},"):
        table.numbers("x")


def test_the_store_reads_and_hashes_once(tmp_path):
    memo, source = Memo(), save(tmp_path, "name,x\na,1")
    assert memo.table(source, PAIRS) is memo.table(TableSource.of(source.path), PAIRS)
    assert memo.hashes == {source.path: hashlib.sha256(b"name,x\na,1").hexdigest()}
    assert len(memo.readings) == 1


@pytest.mark.parametrize(("name", "message"), [("absent.csv", "no file"), (".", "is a folder")])
def test_a_path_that_is_no_file(tmp_path, name, message):
    with pytest.raises(InputError, match=message) as refusal, blame("cohort.population"):
        Memo().table(TableSource.of(tmp_path / name), PAIRS)
    assert refusal.value.key == "cohort.population"


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(files.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="over the limit of 200 MB"):
        Memo().table(TableSource.of(tmp_path / "huge.csv"), PAIRS)


def test_a_workbook_that_unpacks_too_far_is_refused_unread(read, monkeypatch):
    monkeypatch.setattr(files, "MAX_UNPACKED_BYTES", 1_000_000)
    buffer = io.BytesIO(to_workbook({"Sheet1": [["name", "x"], ["a", 1]]}))
    with zipfile.ZipFile(buffer, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(2_000_000))
    with pytest.raises(InputError, match="unpacks to 2 MB"):
        read(buffer.getvalue())


@pytest.mark.parametrize("text", ["x," * 2001, "x," * 1999 + "\n" * 20_000], ids=["wide", "sparse"])
def test_too_many_cells_are_refused(read, text):
    with pytest.raises(InputError, match="over the limit"):
        read(text)


def read_or_refuse(sample, source):
    """Return the numbers read, or none if the table is refused; any other error fails the test."""
    try:
        result = sample.read(source)
    except InputError as error:
        assert str(error).isprintable()  # noqa: PT017
        return np.empty(0)

    def flatten(value):
        return [x for item in value for x in flatten(item)] if np.iterable(value) else [value]

    return np.array(flatten(result))


def is_sound(numbers):
    return np.all(np.isfinite(numbers) & (numbers >= 0))


CELLS = st.sampled_from(
    ["", "0", "-1", "1", "1e308", "1e-320", "999", "85+", "0-130", "<0", "NA", "Total", "both",
     "all", "III", "IIIA", "late", "In situ", "unknown", "1,234", "5%", "12 mo", "---", '"', "^",
     "age", "site", "race", "age_end", "age_start", "deaths", "default", "lung", "male", "\x1b[2J"]
) | st.text(max_size=4)  # fmt: skip


@pytest.mark.parametrize("sample", SAMPLES.values(), ids=SAMPLES)
@fuzz
@given(
    edits=st.lists(
        st.tuples(st.integers(0, 99), st.integers(0, 9), CELLS, st.booleans()), max_size=4
    )
)
def test_any_cells_give_numbers_or_an_input_error(tmp_path, sample, edits):
    rows = [list(row) for row in sample.rows]
    for row, column, cell, onwards in edits:
        for edited in rows[row % len(rows) :][: None if onwards else 1]:
            edited[column % len(edited)] = cell
    content = to_text(rows, quoting=1).encode(errors="replace")
    assert is_sound(read_or_refuse(sample, save(tmp_path, content)))


@pytest.mark.parametrize("workbook", [False, True])
@fuzz
@given(
    kind=st.sampled_from(sorted(SAMPLES)),
    splices=st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 400), st.binary(max_size=20)), max_size=3
    ),
)
def test_any_bytes_give_numbers_or_an_input_error(tmp_path, workbook, kind, splices):
    sample = SAMPLES[kind]
    data = to_workbook({"Sheet1": sample.rows}) if workbook else to_text(sample.rows).encode()
    for place, cut, noise in splices:
        at = int(place * len(data))
        data = data[:at] + noise + data[at + cut :]
    assert is_sound(read_or_refuse(sample, save(tmp_path, data)))
