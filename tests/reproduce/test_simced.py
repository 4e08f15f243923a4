"""The SiMCED configs against print, and their substitute and back-solved inputs."""

import runpy
from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

import mced_cli
from mced_cli.output.inputs import describe_origins
from mced_cli.registry import open_document, plan_run
from mced_cli.reproduce.comparison import REGISTRY_FILE, regenerate
from mced_cli.reproduce.exhibits import EXHIBITS

TABLES = EXHIBITS["simced/tables_s1_s3"]


@pytest.fixture(scope="module")
def bundled():
    return regenerate(TABLES)


@pytest.fixture(scope="module")
def script(root):
    return SimpleNamespace(**runpy.run_path(str(root / "scripts/backsolve_simced.py")))


@pytest.fixture(scope="module")
def shipped(root, script):
    """The problem, and the unknowns that the shipped files hold."""
    problem = script.pose_problem()
    task = plan_run(root / "configs" / TABLES.config).tasks[1]
    sources = task.model, problem.task.model
    cases = [
        sum(np.array([e.cases.sum(axis=0) for e in row]) for row in s.incidences) for s in sources
    ]
    times = np.divide(*map(script.list_dwell_times, sources))
    odds = logit(task.screened.sensitivity) - logit(problem.task.screened.sensitivity)
    return problem, np.divide(*cases), np.column_stack([np.log(times[:, :3]), odds[:, :3]])


def read_config(root, name):
    return open_document(root / "configs" / "simced" / f"{name}.yaml", None, {})[1].data


def test_the_back_solved_run_gives_every_printed_cell(bundled):
    cells = [cell for cell in bundled.cells if cell.label.startswith("back-solved, Table")]
    assert Counter(cell.status for cell in cells) == {"approximate": 3 * 18 * 4}
    for cell in cells:
        if "relative" not in cell.label:
            assert cell.computed == pytest.approx(cell.printed, rel=0.03, abs=3)


def test_stage_iv_falls_as_reported_though_it_is_not_fitted(bundled):
    stages = bundled.result.tables["stages"].set_index(["inputs", "site", "stage"])
    change = stages.loc[("back-solved", "all", "IV"), "relative_change"]
    assert change == pytest.approx(-0.45, abs=0.05)


def test_nothing_is_unexplained(bundled):
    assert [cell for cell in bundled.cells if cell.status == "unexplained"] == []


def test_registry_counts_replace_only_the_substitute_incidence(bundled, reference):
    real = regenerate(TABLES, (reference / REGISTRY_FILE).resolve())
    assert [cell for cell in real.cells if cell.status == "unexplained"] == []
    for ours, theirs in zip(bundled.cells, real.cells, strict=True):
        # The points are fitted in one stack, so each one's rounding depends on the others.
        same = ours.computed == pytest.approx(theirs.computed, rel=1e-9)
        assert same == ours.label.startswith("back-solved")
    assert "model-generated" not in set(real.tables["inputs"]["origin"])


def test_back_solved_inputs_are_named_under_every_figure(bundled):
    assert "back-solved sensitivity, incidence, dwell times" in describe_origins(bundled.result)


def test_the_shipped_files_solve_the_scripts_equations(script, shipped):
    problem, scales, moves = shipped
    control, screened = problem.project(scales, moves)
    np.testing.assert_allclose(control, script.fill_targets(problem), rtol=1e-3)
    assert np.abs(script.find_step(problem, scales, moves, screened)).max() < 5e-3


def test_the_shipped_files_are_what_the_script_writes_at_that_solution(root, script, shipped):
    for name, table in script.tabulate(*shipped).items():
        ours = pd.read_csv(root / "data" / "simced" / f"{name}_back_solved.csv")
        pd.testing.assert_frame_equal(ours, table, rtol=1e-3, atol=0.011)
        assert (ours["source"].str.contains("back-solved") | (ours["stage"] == "IV")).all()


def test_the_script_recovers_a_programme_that_it_is_given(script, shipped):
    """From targets made with other incidence and the substitutes, nothing else should move."""
    problem, scales, moves = shipped
    control, screened = problem.project(scales, 0 * moves)
    found = script.solve(replace(problem, control=control, screened=screened))
    np.testing.assert_allclose(found[0], scales, rtol=1e-3)
    np.testing.assert_allclose(found[1], 0, atol=1e-3)


def test_the_substitutes_are_the_published_figures(root):
    def read(name):
        return pd.read_csv(root / "data" / f"{name}.csv")

    panel = read("published/dwell_times_expert_panel")
    times = read("dwell_times_substitute").set_index(["site", "stage"])
    lymphoma, times = times["mean_years"]["lymphoma"], times.drop("lymphoma", level=0).reset_index()
    assert lymphoma.to_dict() == times.groupby("stage")["mean_years"].median().to_dict()
    times = times.merge(panel, "outer", ["site", "stage"])
    assert list(times["mean_years"]) == list(times["median_years"].fillna(0.75))
    assert set(times.groupby("site").size()) == {4}
    pooled = read("published/test_performance_overall").query(
        "test == 'ascend2_methylation_protein' and cancers == 'all'"
    )
    both = read("sensitivity_substitute").merge(pooled, on="stage")
    assert (len(both), list(both["sensitivity"])) == (4, list(both["value"]))


def test_table_s4_has_the_printed_scenarios_under_both_inputs(root):
    def describe(scenario):
        screening = scenario.screening
        return (
            scenario.model.dwell_multiplier or 1,
            screening.uptake,
            screening.adherence,
            scenario.test.sensitivity_multiplier,
            "once" if screening.rounds == 1 else screening.interval,
            scenario.horizon,
        )

    base = (1, 1, 1, 1, 1, 10)
    variants = [(1.25, 0.75), (0.9, 0.7, 0.5), (0.9, 0.7, 0.5), (0.8,), (2, 3, "once"), (20, 50)]
    printed = [(*base[:i], v, *base[i + 1 :]) for i, each in enumerate(variants) for v in each]
    sweep = plan_run(root / "configs/simced/table_s4.yaml").sweep
    ours = Counter(describe(sweep.make_scenario(position)) for position in sweep)
    assert ours == dict.fromkeys([base, *printed], 2)


@pytest.mark.parametrize("name", ["table_s4", "figure_s4"])
def test_no_default_lengthens_the_papers_horizon(root, name):
    """These results have no printed cell that would show it."""
    plan = plan_run(root / f"configs/simced/{name}.yaml", overrides={"sweep.inputs": None})
    horizons = [plan.sweep.make_scenario(position).horizon for position in plan.sweep]
    assert [task.schedule.end for task in plan.tasks] == horizons


@pytest.mark.parametrize("name", ["tables_s1_s3", *(f"figure_s{n}" for n in (1, 2, 3, 4))])
def test_the_configs_are_parts_of_one_study(root, name):
    whole, part = read_config(root, "table_s4"), read_config(root, name)
    for key in ("model", "cohort", "test", "screening", "horizon"):
        assert part[key] == whole[key]
    assert part["sweep"]["inputs"].items() >= whole["sweep"]["inputs"].items()
    scenarios = part["sweep"].get("scenario", {})
    assert scenarios.items() <= whole["sweep"]["scenario"].items()
    assert len(scenarios) <= 3, "the figure of stages has room for six points"


def test_other_dwell_times_are_recalibrated_to_the_same_incidence(root):
    result = mced_cli.run(root / "configs/simced/figure_s2.yaml", overrides={"sweep.inputs": None})
    totals = result.tables["stages"].query("site == 'all'").pivot(index="stage", columns="scenario")
    control, change = totals["control_per_100k"], totals["relative_change"].loc["IV"]
    assert (control.max(axis=1) / control.min(axis=1)).max() < 1.005
    assert change["slower dwell times"] < change["base case"] < change["faster dwell times"]


@pytest.mark.parametrize(
    ("name", "label"), [("figure_s7", "model-generated"), ("figure_s7_back_solved", "back-solved")]
)
def test_figure_s7_meets_its_target_and_says_what_that_is(root, name, label):
    result = mced_cli.run(root / "configs" / "simced" / f"{name}.yaml")
    totals = result.tables["totals"].groupby(["site", "stage"])[["observed", "expected"]].sum()
    np.testing.assert_allclose(totals["expected"], totals["observed"], rtol=0.02)
    assert f"{label} incidence" in describe_origins(result)
