"""The `uncertainty` block as a user meets it: errors, messages, files and workers."""

import pickle
from dataclasses import replace

import pytest
import yaml
from support.model_blocks import TWO
from support.trials import small_trial
from support.uncertain import draw, fitted_project, project
from typer.testing import CliRunner

import mced_cli
from mced_cli.cli import app
from mced_cli.errors import InputError
from mced_cli.output.names import label_key
from mced_cli.output.presentation import present
from mced_cli.registry import plan_run
from mced_cli.running import memory
from mced_cli.running.draws import computing
from mced_cli.running.runner import execute
from mced_cli.running.workers import Workers
from mced_cli.study import study
from mced_cli.study.model import fitting

SOME = {"uniform": [0.5, 0.9]}
UPTAKE = {"inputs": {"screening.uptake": SOME}}


def one(key, **more):
    return {"inputs": {key: more if more.keys() - {"per_site"} else SOME | more}}


@pytest.mark.parametrize(
    ("block", "sweep", "message"),
    [
        ({}, None, "has nothing to draw"),
        (one("test.specifity"), None, "Did you mean 'specificity'"),
        (one("test.detection"), None, "does not take a number"),
        (one("model.advanced_from"), None, "does not take a number"),
        (one("screening"), None, "does not take a number"),
        (one("screening.uptake.lung"), None, "has no parts"),
        (one("seed"), None, "is a setting of the run"),
        (one("economics.discount_rate"), None, "the scenario has no economics"),
        (one("test.sensitivity.lugn.early"), None, "Did you mean 'lung'"),
        (one("test.sensitivity.III"), None, "the model's stages are early, advanced"),
        (one("screening.uptake", per_site=True), None, "is a single number"),
        (one("screening.uptake", log_normal=[0.8, 0.1]), None, "reaches outside its key's range"),
        (one("test.sensitivity.early", uniform=[0.5, 1.01]), None, "reaches outside"),
        (one("test.specificity", beta=[2, 2]), None, "must be at least 0.5"),
        (one("screening.uptake", uniform=[0.9, 0.5]), None, "lower limit first"),
        (one("model.lmst", uniform=[0.5, 2.5]), None, "No draw is left out"),
        (
            {"inputs": {"model.omst": {"uniform": [1, 3]}, "model.lmst": {"uniform": [0.2, 1.5]}}},
            None,
            "must be below model.omst",
        ),
        (
            {"inputs": {"test.sensitivity.lung": SOME, "test.sensitivity.early": SOME}},
            None,
            "Draw each value once",
        ),
        ({"resample": ["sensitivity"]}, None, "`detected` and `total`"),
        (UPTAKE, {"screening.uptake": [0.5, 1]}, "axis screening.uptake also sets"),
        (UPTAKE, {"plan": {"a": {"screening": {"rounds": 1, "uptake": 1}}}}, "also sets"),
        (one("model.omst", uniform=[2, 3]), {"model.omst.lung": [2, 3]}, "also sets"),
        (UPTAKE, {"uncertainty.draws": [5, 6]}, "all points share one set of draws"),
        (UPTAKE, {"draw": {"a": {}}}, "name of a column"),
        (UPTAKE | {"draws": 20_001}, None, "at most 20000"),
        (UPTAKE | {"draws": 20_000}, {"cohort.age": list(range(50, 61))}, "limit is 200,000"),
    ],
)
def test_check_refuses_a_bad_block_with_its_line(tmp_path, block, sweep, message):
    path = tmp_path / "bad.yaml"
    path.write_text(yaml.safe_dump(fitted_project(2, uncertainty=block, sweep=sweep)))
    outcome = CliRunner().invoke(app, ["check", str(path)])
    said = " ".join(outcome.stderr.split())
    assert outcome.exit_code == 2
    assert message in said
    assert said.partition("bad.yaml:")[2][0].isdigit()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("draw,test.sensitivity.I\n1,0.2\n2,1.2\n", "reaches outside"),
        ("draw,test.sensitivity.I\n1,0.2\n2,\n", "row 3"),
        ("draw,trial.size\n1,100\n", "posterior_except"),
        ("draw\n1\n", "has no column to use"),
    ],
)
def test_a_bad_posterior_is_refused(tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        draw(project(), posterior=str(tmp_path / "p.csv"))


def test_a_posterior_that_does_not_suit_the_model_says_how_to_do_without(root):
    scenario = {"model": {"file": root / "data/models/us_models.json"}, "extends": "calibrated/us"}
    scenario["uncertainty"] = {"posterior": root / "data/calibrated/posterior_draws.csv"}
    with pytest.raises(InputError, match="without the posterior, set uncertainty to null"):
        plan_run(scenario, "project", {"test.sensitivity": 0.5, "mortality": None})


def test_counts_that_the_scenario_lacks_are_refused():
    with pytest.raises(InputError, match="not fitted to any"):
        draw(project(), resample=["incidence"])
    with pytest.raises(InputError, match="no test has a table"):
        draw({"command": "fit", "model": TWO}, resample=["sensitivity"])


def test_a_bad_draw_that_the_check_did_not_try_still_stops_the_run(monkeypatch):
    monkeypatch.setattr("mced_cli.running.draws.planning._validate_draws", lambda *_: None)
    with pytest.raises(InputError, match=r"in draw \d+ \(model.lmst = 2\.\d+\)"):
        draw(fitted_project(2), {"model.lmst": {"uniform": [0.5, 2.5]}})


def test_draws_too_large_for_memory_are_refused(monkeypatch):
    monkeypatch.setattr(memory, "MAX_CELLS", 1000)
    with pytest.raises(InputError, match=r"uncertainty\.draws is too many"):
        draw(project(), **UPTAKE)


def test_a_sweep_may_set_a_section_beside_a_drawn_key():
    sweep = {"plan": {"once": {"screening": {"rounds": 1}}, "thrice": {}}}
    table = draw(project(sweep=sweep), **UPTAKE, draws=2).tables["intervals"]
    assert table["plan"].tolist() == ["once", "thrice"]


def test_draws_depend_on_the_seed_and_not_on_other_inputs():
    def uptakes(seed, **others):
        result = draw(project(seed=seed), UPTAKE["inputs"], others, draws=4)
        return result.tables["draws"]["screening.uptake"].tolist()

    assert uptakes(1) == uptakes(1, **{"uncertainty.inputs.screening.adherence": SOME})
    assert uptakes(1) != uptakes(2)


def test_warnings_and_failed_fits_are_counted_once(monkeypatch):
    def fail_first(models, spread, fit_together=study.fit_together):
        fit_together(models, spread)
        if len(models) > 1:
            memo, key = models[0].known_fits, models[0].fit_key
            memo[key] = [[replace(fit, converged=False) for fit in row] for row in memo[key]]

    monkeypatch.setattr(study, "fit_together", fail_first)
    inputs = {
        "test.sensitivity_multiplier": {"uniform": [1, 1.5]},
        "model.omst": {"uniform": [1, 3]},
    }
    result = draw(fitted_project(2), inputs)
    (capped,) = [text for text in result.warnings if "held at 1" in text]
    assert capped.startswith("In 10 of 20 draws")
    assert any(text.startswith("In 1 of 20 draws, a fit") for text in result.warnings)
    assert result.tables["draws"]["converged"].tolist() == [False] + [True] * 19


def test_simulate_exports_only_the_point_and_owns_up_to_its_noise():
    scenario = project(command="simulate", cohort={"age": 60, "size": 2000}, export=["histories"])
    result = draw(scenario, {"screening.adherence": {"uniform": [0.98, 1]}}, draws=5)
    point = mced_cli.run(scenario, overrides={"screening.adherence": 0.99})
    assert result.tables["histories"].equals(point.tables["histories"])
    assert "stage_shift_se_lower" not in result.tables["stage_shift"]
    assert any("noise affects the intervals" in text for text in result.warnings)
    assert any("same seed" in text for text in result.assumptions)


@pytest.mark.parametrize(
    ("scenario", "key", "words", "column"),
    [
        (project(), "screening.uptake", "% (95% interval ", "relative_change_lower"),
        (small_trial(), "screening.uptake", "assurance (mean power)", "assurance"),
        ({"command": "fit", "model": TWO}, "model.lmst", "95% interval", "emst_upper"),
    ],
)
def test_the_summary_has_the_interval_and_what_was_varied(tmp_path, scenario, key, words, column):
    result = draw(scenario, {key: SOME}, draws=4, tornado=True)
    mced_cli.write_result(result, tmp_path / "out", report=False)
    shown = present(mced_cli.load_result(tmp_path / "out"), figures=True)
    assert not shown.problems
    assert words in shown.summary.sentence
    assert f"4 draws of {label_key(result, key).name}, and leave out" in shown.summary.sentence
    assert shown.summary.tables[0].frame[column].notna().all()
    assert shown.pictures[0].name != "tornado" == shown.pictures[-1].name


def test_workers_need_no_disk(tmp_path):
    class Remote(Workers):
        def map(self, function, items, label, **_):
            return (
                pickle.loads(pickle.dumps(function))(pickle.loads(pickle.dumps(i))) for i in items
            )

    table = tmp_path / "sensitivity.csv"
    table.write_text("stage,detected,total\nearly,3,10\nadvanced,8,10\n")
    block = {"draws": 3, "resample": ["sensitivity", "incidence"], **one("model.lmst")}
    scenario = fitted_project(2, test={"sensitivity": str(table)}, uncertainty=block)
    expected, plan = mced_cli.run(scenario), plan_run(scenario)
    table.unlink()
    assert execute(plan, Remote()).tables["draws"].equals(expected.tables["draws"])


def test_processes_and_a_cluster_write_the_same_files(tmp_path, monkeypatch):
    from distributed import LocalCluster

    from mced_cli.running import pools

    block = {"draws": 61, "tornado": False, "resample": ["incidence"], **one("model.lmst")}
    scenario, sent, run = fitted_project(2, uncertainty=block), [], pools.Pool.run

    def write(name, **options):
        mced_cli.write_result(mced_cli.run(scenario, **options), tmp_path / name, report=False)
        return {path.name: path.read_bytes() for path in (tmp_path / name).glob("*.csv")}

    monkeypatch.setattr(
        pools.Pool, "run", lambda pool, *work: sent.append(pool) or run(pool, *work)
    )
    monkeypatch.setattr("mced_cli.running.workers.Pool", lambda n: pools.Pool(n, 0))
    serial = write("serial")
    assert "draws.csv" in serial
    assert write("processes", jobs=2) == serial
    private = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs=private,
    ) as cluster:
        assert write("cluster", scheduler=cluster.scheduler_address) == serial
    assert {type(pool).__name__ for pool in sent} == {"Pool", "ClusterPool"}


@pytest.mark.parametrize("name", ["uncertain_projection", "design_assurance", "after_nhs_galleri"])
def test_the_examples_run(root, name):
    fewer = {"uncertainty.draws": 3, "uncertainty.tornado": False}
    result = mced_cli.run(root / f"configs/examples/{name}.yaml", overrides=fewer)
    first = result.tables["intervals"].iloc[0]
    assert first["lower"] < first["median"] < first["upper"]


def test_the_reference_cohort_draws_its_smoothed_sensitivities(reference):
    block = {"draws": 3, "resample": ["sensitivity"]}
    result = mced_cli.run(
        reference / "scenarios/simulate_us.yaml", "project", {"uncertainty": block}
    )
    assert result.tables["draws"].filter(like="test.sensitivity").shape == (3, 56)
    assert any("centred on the sensitivity" in text for text in result.assumptions)


def test_points_that_are_drawn_together_share_each_fit_and_keep_their_results(monkeypatch):
    solved, solve = [], fitting._solve
    monkeypatch.setattr(fitting, "_solve", lambda batch: solved.extend(batch) or solve(batch))
    scenario = fitted_project(2) | {"sweep": {"screening.rounds": [1, 2, 3]}}
    inputs = {"model.omst": {"uniform": [2, 3]}}
    together = draw(scenario, inputs, draws=3)
    shared = len(solved)
    assert len(set(solved)) == shared
    monkeypatch.setattr(computing, "_MOST_POINTS", 1)
    apart = draw(scenario, inputs, draws=3)
    assert len(solved) > 3 * shared
    for name, table in together.tables.items():
        assert table.equals(apart.tables[name]), name


def test_a_bad_draw_is_blamed_on_its_own_point(monkeypatch):
    monkeypatch.setattr("mced_cli.running.draws.planning._validate_draws", lambda *_: None)
    monkeypatch.setattr("mced_cli.running.draws.sources._check_reach", lambda *_: None)
    scenario = fitted_project(2) | {"sweep": {"model.omst": [4, 2.5]}}
    with pytest.raises(InputError, match=r"(?s)in draw \d+ .*point model.omst = 2.5"):
        draw(scenario, {"model.lmst": {"uniform": [0.5, 3.5]}}, draws=4)
