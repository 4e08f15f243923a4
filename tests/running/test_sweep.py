"""Sweeps, --set, and the stacking of their points."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import mced_cli
from mced_cli import ComputationError, InputError
from mced_cli.registry import plan_run
from mced_cli.running.command import Findings, Point
from mced_cli.running.stacking import stack_tables
from mced_cli.scenarios.base import Section
from mced_cli.scenarios.overrides import assign, parse_overrides, split_key
from mced_cli.scenarios.validation import revise

pytestmark = pytest.mark.usefixtures("sandbox")

CROSSED = """
model: {sites: [lung]}
sweep:
  test.sensitivity: [0.3, 0.7]
  progression:
    slow: {model.omst: 5}
    fast: {model.omst: 2, model.lmst: 0.5}
"""


def test_axes_are_crossed_and_lead_the_tables(scenario):
    result = mced_cli.run(scenario(CROSSED))
    assert result.axes == ("test.sensitivity", "progression")
    assert result.tables["sites"].iloc[:, :5].to_numpy().tolist() == [
        [0.3, "slow", "lung", 5, 0.3],
        [0.3, "fast", "lung", 2, 0.3],
        [0.7, "slow", "lung", 5, 0.7],
        [0.7, "fast", "lung", 2, 0.7],
    ]


def test_sentences_appear_once_and_say_where_they_hold(scenario):
    result = mced_cli.run(scenario(CROSSED))
    assert result.assumptions == ("Nobody dies.",)
    assert result.warnings == ("The sojourn is short. (Where progression = fast.)",)
    result = mced_cli.run(scenario("sweep: {model.lmst: [0.2, 0.5, 1]}"))
    assert result.warnings[0].endswith("(At 2 of 3 points, the first being model.lmst = 0.2.)")


def test_points_share_the_sections_that_are_alike(scenario):
    scenarios = [task[0] for task in plan_run(scenario(CROSSED)).tasks]
    assert len({id(point.model) for point in scenarios}) == 2
    assert len({id(point.test) for point in scenarios}) == 2


def test_a_key_inside_a_mapping_wins_over_the_whole_mapping(scenario):
    text = "sweep:\n  model.omst.lung: [7]\n  model.omst: [{default: 3, lung: 4}]"
    table = mced_cli.run(scenario(text)).tables["sites"]
    assert table["omst"].tolist() == [7, 3]
    assert table["model.omst"][0] == "{default: 3, lung: 4}"


def test_mixed_values_become_text_labels(scenario):
    table = mced_cli.run(scenario("sweep: {model.phases: [auto, 3]}")).tables["sites"]
    assert table["model.phases"].tolist() == ["auto", "auto", "3", "3"]


def test_an_oversized_sweep_is_refused_before_any_point_is_made():
    sweep = {key: list(range(1, 1001)) for key in ("size", "chunks", "seed")}
    with pytest.raises(InputError, match="1,000,000,000 points, but the limit is 250,000"):
        mced_cli.run({"sweep": sweep}, "design")


@pytest.mark.parametrize(
    ("before", "assignment", "after"),
    [
        ({}, "a.b.c=1", {"a": {"b": {"c": 1}}}),
        ({"a": {"b": 1}}, "a.c=[1, 2]", {"a": {"b": 1, "c": [1, 2]}}),
        ({"a": {"b": 1}}, "a={c: 2}", {"a": {"c": 2}}),
        ({"a": 2}, "a.lung=3", {"a": {"default": 2, "lung": 3}}),
        (
            {"a": "t.csv"},
            "a.where.age.group=5",
            {"a": {"file": "t.csv", "where": {"age.group": 5}}},
        ),
        ({"a": [1, 2]}, "a.1=5", {"a": [1, 5]}),
        ({"a": {"St. X": 1}}, "a.St. X=2", {"a": {"St. X": 2}}),
        ({"a": 1, "b": 2}, "a=null", {"b": 2}),
        ({}, "sweep.a.b=[1]", {"sweep": {"a.b": [1]}}),
        ({"sweep": {"x": {}}}, "sweep.x.y.a.b=1", {"sweep": {"x": {"y": {"a.b": 1}}}}),
    ],
)
def test_dotted_keys(before, assignment, after):
    original = pickle.dumps(before)
    [(key, value)] = parse_overrides([assignment]).items()
    assert assign(Section, before, split_key(before, key), value) == after
    assert pickle.dumps(before) == original


@pytest.mark.parametrize(
    ("assignments", "message"),
    [
        (["size"], "write KEY=VALUE"),
        (["size=1", "size=2"], "given twice"),
        (["size=[1"], "--set size: this is not valid YAML"),
        (["size=0"], "error: --set size is 0, but must be at least 1.\n"),
        (["modle.omst=2"], "--set modle.omst: modle is not a known key"),
        (["szie=null"], "Did you mean 'size'"),
        (["model.sites.x=2"], "model.sites is a list of 1, so it has no x"),
        (["model.omst=3"], "also set by the sweep's axis progression"),
        (["test.sensitivity.lung=0.1"], "also set by the sweep's axis test.sensitivity"),
        (["test={sensitivity: 0.1}"], "also set by the sweep's axis test.sensitivity"),
    ],
)
def test_bad_overrides(assignments, message, scenario, mced):
    outcome = mced("design", scenario(CROSSED), *(f"--set={text}" for text in assignments))
    assert outcome.exit_code == 2
    assert message in outcome.stderr


def test_an_error_names_a_point_only_if_the_sweep_has_a_part_in_it(scenario, mced):
    path = scenario("sweep: {model.omst: [2, 0.5]}")
    assert "the sweep's point model.omst = 0.5" in mced("check", path).stderr
    assert "point" not in mced("check", path, "--set", "size=0").stderr


def test_setting_a_listed_axis_fixes_it_and_says_so(scenario):
    result = mced_cli.run(scenario(CROSSED), overrides={"test.sensitivity": 0.9})
    assert result.tables["sites"]["sensitivity"].tolist() == [0.9, 0.9]
    assert "test.sensitivity was set to 0.9, so it is not swept." in result.warnings


def test_an_axis_or_the_sweep_can_be_removed(scenario):
    path = scenario(CROSSED)
    assert mced_cli.run(path, overrides={"sweep.test.sensitivity": None}).axes == ("progression",)
    assert mced_cli.run(path, overrides={"sweep": None, "model.omst": 3}).axes == ()


def test_a_failed_computation_names_its_point(scenario):
    with pytest.raises(ComputationError, match=r"(?s)Nothing converged.*trouble = error"):
        mced_cli.run(scenario("sweep: {trouble: [null, error]}"))


def test_the_seed_is_recorded_and_matters(scenario):
    default, first, second = (mced_cli.run(scenario(), seed=seed) for seed in (None, 1, 2))
    assert (default.provenance.seed, second.provenance.seed) == (1, 2)
    assert default.tables["sites"].equals(first.tables["sites"])
    assert not default.tables["sites"].equals(second.tables["sites"])


def test_a_scenario_can_be_revised_and_resolved_without_a_disk(scenario):
    Path("w.csv").write_text("weight\n2\n")
    plan = plan_run(scenario("model: {weights: w.csv}\ntest: {sensitivity: 0.2}"))
    original, memo = pickle.loads(pickle.dumps((plan.scenario, plan.memo)))
    Path("w.csv").unlink()
    revised = revise(original, {"model.omst": 4.5})
    assert (revised.model.omst, original.model.omst) == (4.5, 2)
    assert revised.test is original.test
    assert plan.analysis.resolve(revised, memo)[1] == 2
    with pytest.raises(InputError, match=r"model\.lmst is 9 years"):
        revise(revised, {"model.lmst": 9})


def test_points_may_lack_tables_and_columns():
    findings = [
        {"a": {"site": np.array(["x"]), "n": np.array([1]), "ok": [True]}},
        {
            "a": {"site": ["y"], "sex": ["male"], "n": [2], "ok": [False], "se": [0.5]},
            "b": {"n": []},
        },
    ]
    tables = stack_tables([Point({"k": i}, Findings(f)) for i, f in enumerate(findings)], {})
    assert list(tables["a"]) == ["k", "site", "sex", "n", "ok", "se"]
    assert [tables["a"][name].dtype.kind for name in ("k", "n", "ok", "se")] == list("iibf")
    assert tables["a"][["sex", "se"]].isna().to_numpy().tolist() == [[True, True], [False, False]]
    assert (list(tables["b"]), len(tables["b"])) == (["k", "n"], 0)
