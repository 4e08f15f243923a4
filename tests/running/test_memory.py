"""A run too large for memory is refused by `check`, and one that fits is not."""

import pytest
import yaml
from typer.testing import CliRunner

import mced_cli
from mced_cli.cli import app
from mced_cli.commands.screening.run import Project
from mced_cli.errors import InputError
from mced_cli.registry import plan_run
from mced_cli.running import memory

TARGET = {"measure": "count", "arm": "control", "observed": 100, "use": "hold_out"}
OWN = {
    "project": {},
    "simulate": {},
    "design": {"trial": {"size": 1000}},
    "calibrate": {"arm_sizes": {"control": 1000, "screened": 1000}, "targets": {"n": TARGET}},
}


def invent(sites, stages, rounds, groups=1):
    site = {"onset": [1e-4], "progression": [1] * (stages - 1)}
    rates = {f"site {n}": site | {"diagnosis": [0.5 + n / 500] * stages} for n in range(sites)}
    shares = {f"g{n}": {"share": 1 / groups} for n in range(groups)}
    return {
        "model": {"rates": rates},
        "cohort": {"age": 50, "groups": shares if groups > 1 else {}},
        "test": {"sensitivity": 0.5},
        "screening": {"rounds": rounds, "interval": 0.1},
        "follow_up": 1,
    }


@pytest.fixture(autouse=True)
def small_machine(monkeypatch):
    monkeypatch.setenv("MCED_MEMORY_GB", "2")


@pytest.mark.parametrize("command", OWN)
def test_check_refuses_with_the_size_and_what_to_reduce(command, tmp_path):
    scenario = invent(200, 10, 200, groups=50) | OWN[command] | {"command": command}
    (tmp_path / "large.yaml").write_text(yaml.safe_dump(scenario))
    outcome = CliRunner().invoke(app, ["check", str(tmp_path / "large.yaml")])
    assert outcome.exit_code == 2
    said = " ".join(outcome.stderr.split())
    for part in ("200 sites x 10 stages x 200 rounds", "50 kinds", "there is 2.0 GB", "Use fewer"):
        assert part in said


def test_the_same_study_passes_where_there_is_room(monkeypatch):
    monkeypatch.setenv("MCED_MEMORY_GB", "1000")
    assert len(plan_run(invent(200, 10, 200, groups=50), "simulate").tasks) == 1


@pytest.fixture
def solved(monkeypatch):
    """The number of studies in each batch that the exact engine is given."""
    sizes, compute = [], Project.compute_batch

    def count(self, tasks):
        sizes.append(len(tasks))
        return compute(self, tasks)

    monkeypatch.setattr(Project, "compute_batch", count)
    return sizes


def test_a_simulation_counts_its_batches_of_people():
    scenario = invent(200, 10, 200, groups=2)
    assert len(plan_run(scenario, "project").tasks) == 1
    with pytest.raises(InputError, match=r"there is 2\.0 GB"):
        plan_run(scenario, "simulate")


def test_the_rows_of_a_sweep_count(solved):
    assert len(plan_run(invent(20, 10, 200), "project").tasks) == 1
    sweep = {"test.sensitivity": [n / 200 for n in range(200)]}
    with pytest.raises(InputError, match=r"at 200 points, would take about \d.\d GB.*in parts"):
        mced_cli.run(invent(20, 10, 200) | {"sweep": sweep}, "project")
    assert len(solved) == 1


def test_too_many_draws_are_refused_before_any_is_computed(solved):
    block = {"draws": 600, "inputs": {"test.sensitivity": {"uniform": [0, 1]}}}
    scenario = invent(20, 10, 200) | {"uncertainty": block}
    with pytest.raises(InputError, match=r"uncertainty\.draws is too many"):
        mced_cli.run(scenario, "project")
    assert solved == [1]


TOO_MANY = {
    "at 200 points, would take": {"sweep": {"test.sensitivity": [n / 200 for n in range(200)]}},
    "uncertainty.draws is too many": {
        "uncertainty": {"draws": 1000, "inputs": {"test.sensitivity": {"uniform": [0, 1]}}}
    },
}


@pytest.mark.parametrize("command", ["project", "simulate"])
@pytest.mark.parametrize("refusal", TOO_MANY)
def test_check_refuses_a_sweep_or_draws_as_the_run_does(refusal, command, tmp_path, monkeypatch):
    monkeypatch.setenv("MCED_MEMORY_GB", "0.01")
    monkeypatch.setattr(memory, "MAX_CELLS", 100_000)
    monkeypatch.setattr("mced_cli.running.draws.planning._TRIED_BY_CHECK", 4)
    path = tmp_path / "large.yaml"
    path.write_text(yaml.safe_dump(invent(4, 2, 20) | TOO_MANY[refusal] | {"command": command}))
    ran = CliRunner().invoke(app, [command, str(path), "--quiet", "--out", str(tmp_path / "out")])
    # A check must not wait for all these people.
    checked = CliRunner().invoke(app, ["check", str(path), "--set", "cohort.size=1000000000"])
    assert checked.exit_code == ran.exit_code == 2
    assert refusal in " ".join(checked.stderr.split())
    assert checked.stderr == ran.stderr


@pytest.mark.parametrize("text", ["lots", "0", "nan"])
def test_a_limit_that_is_no_size_is_named(text, monkeypatch):
    monkeypatch.setenv("MCED_MEMORY_GB", text)
    with pytest.raises(InputError, match=r"MCED_MEMORY_GB is .* must be gigabytes"):
        memory.find_memory()
