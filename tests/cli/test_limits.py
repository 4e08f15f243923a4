"""Limits on memory and disk, met by the command in a process of its own."""

import subprocess
import sys
import zipfile

import pytest
import yaml
from support.small_trial import STUDY
from support.tables import SAMPLES, to_text, to_workbook

import mced_cli

INCIDENCE = SAMPLES["incidence"].rows
FIT = {"command": "fit", "model": {"omst": 2, "lmst": 0.5, "incidence": "cases.csv"}}
PROJECT = STUDY | {"command": "project"}
SPARE_BYTES = 150_000_000

# The cap is set once the libraries are loaded, since their size differs from machine to machine.
CAPPED = f"""
import resource, sys, scipy.special
import openpyxl, mced_cli.commands.fit.run, mced_cli.commands.screening.run, mced_cli.cli.actions
from mced_cli.cli import main
if sys.platform == "linux":
    used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + {SPARE_BYTES},) * 2)
main()
"""
SMALL_DISK = """
import resource
import mced_cli.cli.actions
from mced_cli.cli import main
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
main()
"""


@pytest.fixture(autouse=True)
def _sandbox(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def start(program, *arguments):
    command = [sys.executable, "-B", "-c", program, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)


def write_scenario(path, scenario):
    path.write_text(scenario if isinstance(scenario, str) else yaml.safe_dump(scenario))
    return str(path)


def write_workbook(path, old, new):
    """Write the incidence table, with one change to the XML of its sheet."""
    path.write_bytes(to_workbook({"Sheet1": INCIDENCE}))
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts["xl/worksheets/sheet1.xml"]
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in parts.items():
            archive.writestr(name, content.replace(old, new))


def fit_to(table):
    return FIT | {"model": FIT["model"] | {"incidence": table}}


def test_what_is_past_a_limit_is_refused_under_a_memory_cap(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(200_000_001)
    (tmp_path / "wide.csv").write_text(to_text(INCIDENCE) + ("ab," * 5000 + "\n") * 1000)
    (tmp_path / "line.csv").write_text(to_text(INCIDENCE) + "ab," * 8_000_000)
    end = b"</sheetData>"
    write_workbook(tmp_path / "packed.xlsx", end, b" " * 100_000_001 + end)
    write_workbook(tmp_path / "far.xlsx", end, b'<row r="20"><c r="XFD20"><v>1</v></c></row>' + end)
    write_workbook(tmp_path / "stated.xlsx", b'ref="A1:F17"', b'ref="A1:XFD1048576"')
    aliases = "".join(f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]\n" for n in range(12))
    axes = {key: list(range(1, 101)) for key in ("seed", "follow_up", "cohort.age")}
    draws = {"draws": 10**9, "inputs": {"follow_up": {"uniform": [1, 2]}}}
    phases = FIT["model"] | {"onset": "hypoexponential", "phases": 10**6}
    refusals = [
        (fit_to("huge.csv"), "over the limit of 200 MB. Keep only what you need."),
        (fit_to("wide.csv"), "2,000 columns"),
        (fit_to("line.csv"), "a line of over 1 MB"),
        (fit_to("packed.xlsx"), "over the limit of 100 MB"),
        (fit_to("far.xlsx"), "2,000 columns"),
        (f"a0: &a0 x\n{aliases}", "more than 250,000 values"),
        ("a: " + "[" * 900, "nested more than 32 deep"),
        ("a: " + "[" * 100_000, "nest"),  # some versions of libyaml have a limit of their own
        (PROJECT | {"sweep": axes}, "has 1,000,000 points"),
        (PROJECT | {"screening": {"rounds": 10**9, "interval": 1}}, "at most 200"),
        (PROJECT | {"uncertainty": draws}, "uncertainty.draws"),
        (FIT | {"model": phases}, "from 1 to 30"),
    ]
    scenarios = [*(scenario for scenario, _ in refusals), fit_to("stated.xlsx")]
    paths = [write_scenario(tmp_path / f"{n}.yaml", one) for n, one in enumerate(scenarios)]
    outcome = start(CAPPED, "check", *paths)
    errors = [line for line in outcome.stderr.splitlines() if not line.startswith("warning")]
    assert outcome.returncode == 2, outcome.stderr
    for error, (_, expected) in zip(errors, refusals, strict=True):
        assert expected in error
        assert "cannot be read" not in error
    assert f"{paths[-1]}: valid" in outcome.stdout


def test_memory_that_runs_out_in_a_workbook_is_not_called_damage(tmp_path, monkeypatch):
    def exhaust(*_, **__):
        raise MemoryError

    (tmp_path / "cases.csv").write_bytes(to_workbook({"Sheet1": INCIDENCE}))
    monkeypatch.setattr("openpyxl.load_workbook", exhaust)
    with pytest.raises(MemoryError):
        mced_cli.run(FIT)


def test_memory_that_runs_out_gives_a_message(tmp_path):
    end = b"</sheetData>"
    write_workbook(tmp_path / "cells.xlsx", end, b"<row>" + b"<c/>" * 3_000_000 + b"</row>" + end)
    outcome = start(CAPPED, "check", write_scenario(tmp_path / "s.yaml", fit_to("cells.xlsx")))
    (line,) = outcome.stderr.splitlines()
    assert ("not enough memory" if sys.platform == "linux" else "2,000 columns") in line


def test_a_file_that_cannot_grow_leaves_the_old_results(tmp_path):
    def view():
        return {path.name: path.read_bytes() for path in tmp_path.glob("out/*") if path.is_file()}

    mced_cli.write_result(mced_cli.run(PROJECT), "out", report=False)
    before, path = view(), write_scenario(tmp_path / "s.yaml", PROJECT | {"follow_up": 3})
    outcome = start(SMALL_DISK, "project", path, "--out", "out", "--no-report")
    (line,) = outcome.stderr.splitlines()
    assert (outcome.returncode, view()) == (1, before)
    assert "earlier results there are unchanged" in line
