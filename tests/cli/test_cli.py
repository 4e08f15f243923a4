"""The command line: streams, exit statuses, and the tools."""

import json
import shlex
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest

import mced_cli
from mced_cli.cli.app import ANALYSES
from mced_cli.scenarios import examples
from mced_cli.scenarios.extending import COMMANDS

pytestmark = pytest.mark.usefixtures("sandbox")


def test_help_imports_no_numerical_library(start):
    out, err = start("-X", "importtime", "-m", "mced_cli", "--help").communicate()
    imported = {line.split("|")[-1].strip() for line in err.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "pandas", "matplotlib", "pydantic", "joblib"}
    assert all(command in out for command in COMMANDS)
    assert tuple(ANALYSES) == COMMANDS


def test_version_and_public_names(mced):
    assert mced("--version").stdout == f"mced {mced_cli.__version__}\n"
    assert all(getattr(mced_cli, name) for name in mced_cli.__all__)


def test_the_headline_goes_to_stdout_and_the_rest_to_stderr(scenario, mced):
    outcome = mced("design", scenario("model: {lmst: 0.5}"))
    assert outcome.exit_code == 0
    assert "The first site is lung." in outcome.stdout
    assert "50.0%" in outcome.stdout
    assert outcome.stderr.splitlines() == [
        "warning: The sojourn is short.",
        f"Report: {Path('results/toy/report.html')}",
    ]


def test_json_prints_the_result_file_and_nothing_else(scenario, mced):
    outcome = mced("design", scenario(), "--json", "--no-report", "--seed", 7)
    assert outcome.stdout == Path("results/toy/result.json").read_text()
    assert json.loads(outcome.stdout)["provenance"]["seed"] == 7


def test_quiet_keeps_only_warnings(scenario, mced):
    outcome = mced("design", scenario("model: {lmst: 0.5}"), "--quiet", "--no-report")
    assert (outcome.stdout, outcome.stderr) == ("", "warning: The sojourn is short.\n")


def test_an_untrustworthy_result_is_written_and_exits_with_1(scenario, mced):
    outcome = mced("design", scenario("trouble: failure"))
    assert outcome.exit_code == 1
    assert outcome.stderr.endswith("error: The chain did not mix.\n")
    assert "cannot be relied on" in Path("results/toy/report.html").read_text()


@pytest.mark.parametrize(
    "flags", [["--jobs", -2], ["--jobs", "x"], ["--seed", -1], ["--seed", 1, "--set", "seed=2"]]
)
def test_bad_flags_exit_with_2(flags, scenario, mced):
    assert mced("design", scenario(), *flags).exit_code == 2


def test_an_ascii_terminal_and_a_closed_pipe_are_no_errors(scenario, start):
    arguments = ["-m", "support.toy", "design", scenario("title: Côte ≥ 3"), "--no-report"]
    ascii_only = start(*arguments, PYTHONIOENCODING="ascii")
    unread = start(*arguments, "--json", "--out", "piped")
    unread.stdout.close()
    assert ascii_only.communicate()[0].startswith("C\\xf4te \\u2265 3")
    assert unread.stderr.read() == "Results: piped\n"
    assert (ascii_only.returncode, unread.wait()) == (0, 0)


def test_check_reads_every_scenario_and_point_but_runs_nothing(scenario, mced):
    Path("w.csv").write_text("weight\n2\n3\n")
    good = scenario("trouble: error\nmodel: {weights: w.csv}\nsweep: {size: [1, 2]}", "good.yaml")
    bad = scenario("sweep: {model.lmst: [1, 5]}", "bad.yaml")
    outcome = mced("check", bad, good)
    assert outcome.exit_code == 2
    assert "good.yaml: valid for mced design, at all 2 points" in outcome.stdout
    assert "  w.csv (weights)" in outcome.stdout
    assert "bad.yaml:2: model.lmst is 5 years" in outcome.stderr
    assert mced("check", good).exit_code == 0
    assert not Path("results").exists()


def test_check_takes_the_command_from_a_flag(mced):
    Path("bare.yaml").write_text("size: 2")
    assert mced("check", "bare.yaml").exit_code == 2
    assert mced("check", "bare.yaml", "--command", "design").exit_code == 0


def test_the_schema_agrees_with_the_loader(mced):
    validator = jsonschema.Draft202012Validator(json.loads(mced("schema", "design").stdout))
    assert validator.is_valid({"model": {"weights": "w.csv"}, "test": {"sensitivity": "35%"}})
    assert validator.is_valid({"model": {"weights": {"file": "w.csv", "where": {"sex": "male"}}}})
    assert not validator.is_valid({"test": {"sensitivity": 35}})
    assert not validator.is_valid({"modle": {}})
    assert mced("schema", "nothing").exit_code == 2


@pytest.fixture
def _bundle(tmp_path_factory, monkeypatch):
    bundle = tmp_path_factory.mktemp("bundle")
    files = {
        "data/published/w.csv": "weight\n2\n",
        "configs/demo.yaml": "command: design\nmodel: {weights: ../data/published/w.csv}  # é\n",
        "configs/examples/first.yaml": "command: design\ntitle: To start from\n",
        "configs/paper/t1.yaml": "command: design\nmodel: {weights: ../../data/published/w.csv}",
    }
    for name, text in files.items():
        (bundle / name).parent.mkdir(parents=True, exist_ok=True)
        (bundle / name).write_text(text, encoding="utf-8")
    monkeypatch.setattr(examples, "find_bundle", lambda: bundle)


@pytest.mark.usefixtures("_bundle")
def test_examples_are_listed_and_run_where_they_are_copied(mced):
    names = [line.split()[0] for line in mced("examples").stdout.splitlines()]
    assert names == ["demo", "first", "paper/t1"]
    for name in [*names, "demo"]:
        assert f"mced design {name}.yaml" in mced("examples", name).stderr
        inputs = mced_cli.run(f"{name}.yaml").provenance.inputs
        assert all(Path(path).is_relative_to(Path.cwd()) for path in inputs)
    assert "{weights: data/published/w.csv}  # é" in Path("demo.yaml").read_text("utf-8")


def test_the_countries_are_listed_in_a_few_lines(mced):
    scenarios, countries = mced("examples").stdout.split("\n\n")
    assert "calibrated/us " in scenarios
    assert "australia" not in scenarios
    assert "australia, austria" in countries
    assert len(countries.splitlines()) < 8
    assert "not bundled" in mced("examples", "calibrated/mexico").stderr


@pytest.mark.usefixtures("_bundle")
def test_examples_never_overwrite(mced):
    Path("data/published").mkdir(parents=True)
    Path("data/published/w.csv").write_text("mine")
    assert mced("examples", "demo").exit_code == 2
    assert Path("data/published/w.csv").read_text() == "mine"
    assert not Path("demo.yaml").exists()
    assert "Did you mean paper/t1?" in mced("examples", "t1").stderr
    assert mced("examples", "../demo").exit_code == 2


@pytest.mark.parametrize("closed", [">&-", "2>&-", "<&- >&- 2>&-"])
def test_a_closed_stream_loses_nothing(root, closed):
    command = [sys.executable, "-m", "mced_cli", "tspp", root / "configs/dirienzo/table9.yaml"]
    line = f"{shlex.join(map(str, command))} --no-report --out out {closed}"
    done = subprocess.run(line, shell=True, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Results:" not in done.stdout
    assert mced_cli.load_result("out").command == "tspp"


def test_a_tilde_in_out_is_the_home_folder(scenario, mced, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(Path("home").resolve()))
    assert mced("design", scenario(""), "--out=~/x", "--no-report").exit_code == 0
    mced_cli.write_result(mced_cli.load_result("~/x"), "~/y", report=False)
    assert sorted(path.parent.name for path in Path("home").glob("*/result.json")) == ["x", "y"]
    assert not Path("~").exists()
