"""Individual records are streamed to disk by the command line, and held by `mced_cli.run`."""

import pandas as pd
import pytest
import yaml
from typer.testing import CliRunner

import mced_cli
from mced_cli.cli import app
from mced_cli.commands.screening import simulate
from mced_cli.core.screening.microsimulation import chunks
from mced_cli.errors import InputError

EXPORTS = ["histories", "screening_histories"]
SITE = {"onset": [0.02], "progression": [0.5], "diagnosis": [0.2, 2]}
SCENARIO = {
    "command": "simulate",
    "model": {"rates": {"a": SITE, "b": SITE}},
    "cohort": {"age": 55, "size": 1500},
    "test": {"sensitivity": 0.6, "specificity": 0.95},
    "screening": {"rounds": 3, "interval": 1, "adherence": 0.9},
    "horizon": 4,
    "export": EXPORTS,
    "sweep": {
        "test.diagnostic_delay": [0, 0.5],
        "sexes": {"pooled": {}, "apart": {"cohort.female_share": 0.4, "export": ["histories"]}},
    },
}


def write(folder, *flags):
    (folder / "s.yaml").write_text(yaml.safe_dump(SCENARIO, sort_keys=False))
    arguments = ["simulate", str(folder / "s.yaml"), "--out", str(folder / "out"), "--no-report"]
    return CliRunner().invoke(app, [*arguments, *flags])


def test_files_written_in_small_blocks_are_those_of_the_whole_tables(tmp_path, monkeypatch):
    monkeypatch.setattr(chunks, "_CHUNK_PEOPLE", 600)
    held = mced_cli.run(SCENARIO)
    mced_cli.write_result(held, tmp_path / "whole", report=False)
    monkeypatch.setattr(simulate, "_BLOCK_ROWS", 500)
    assert write(tmp_path).exit_code == 0
    stored = mced_cli.load_result(tmp_path / "out")
    for name in EXPORTS:
        whole, streamed = (tmp_path / each / f"{name}.csv" for each in ("whole", "out"))
        assert streamed.read_bytes() == whole.read_bytes()
        pd.testing.assert_series_equal(stored.tables[name]["id"], held.tables[name]["id"])
    assert set(held.tables["histories"]["id"]) == set(range(1, 1501))


def test_the_workbook_points_to_the_files_of_records(tmp_path, monkeypatch):
    monkeypatch.setitem(SCENARIO, "sweep", None)
    assert write(tmp_path, "--workbook").exit_code == 0
    sheets = pd.read_excel(tmp_path / "out/results.xlsx", sheet_name=None)
    listed = sheets["contents"].set_index("table").loc["histories"]
    assert "histories" not in sheets
    assert listed["sheet"] == "in histories.csv"
    assert listed["rows"] == len(pd.read_csv(tmp_path / "out/histories.csv"))


def test_a_failure_in_the_midst_of_an_export_leaves_the_earlier_result(tmp_path, monkeypatch):
    write(tmp_path)
    before = {file.name: file.read_bytes() for file in (tmp_path / "out").glob("*.*v")}
    stream = simulate._stream

    def break_off(task, name):
        yield next(stream(task, name))
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(simulate, "_stream", break_off)
    assert write(tmp_path).exit_code != 0
    assert {file.name: file.read_bytes() for file in (tmp_path / "out").glob("*.*v")} == before


def test_python_refuses_records_that_it_cannot_hold(monkeypatch):
    monkeypatch.setenv("MCED_MEMORY_GB", "0.25")
    many = {"cohort.size": 100_000, "screening.rounds": 60, "horizon": 60, "sweep": None}
    many |= {"export": ["screening_histories"], "model.rates": {"a": SITE | {"onset": [1e-5]}}}
    with pytest.raises(
        InputError, match=r"the 5,\d{3},\d{3} rows .* about 0.3\d GB .* command line"
    ):
        mced_cli.run(SCENARIO, overrides=many)
