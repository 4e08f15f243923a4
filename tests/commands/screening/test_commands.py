"""`mced project` and `mced simulate`, from scenario to files."""

import copy
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.two_sites import RATES, TABLES
from typer.testing import CliRunner

import mced_cli
from mced_cli.cli import app
from mced_cli.commands.screening.report import draw, summarise

FILES = {
    "people.csv": "sex,age,population\nfemale,60,10\nfemale,61,30\nmale,60,20\nmale,61,40\n",
    **TABLES,
}
PLAIN = {
    "model": {"rates": RATES},
    "cohort": {"age": 60},
    "test": {"sensitivity": {"early": 0.4, "advanced": 0.85}, "specificity": 0.99},
    "screening": {"rounds": 3, "interval": 1},
    "follow_up": 2,
}
FULL = PLAIN | {
    "cohort": {"population": "people.csv", "age_range": [60, 61], "life_table": "life.csv"},
    "control_test": {"sensitivity": 0.1, "specificity": 1},
    "mortality": {"survival": "survival.csv", "real_share": 0.8},
    "economics": {
        "costs": {"test": 100, "false_positive": 900, "treatment": {"early": 2e4, "advanced": 6e4}},
        "utilities": {"healthy": 0.85, "cancer": {"early": 0.8, "advanced": 0.6}},
    },
    "readouts": {"counts": "matrix.csv", "diseases": {"colon": "CRC"}},
    "site_groups": {"both": ["lung", "colon"], "one": ["colon"]},
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def run(scenario=PLAIN, command="project", **overrides):
    keys = {key.replace("__", "."): value for key, value in overrides.items()}
    return mced_cli.run(copy.deepcopy(scenario), command, keys)


def invoke(folder, scenario, *arguments):
    (folder / "trial.yaml").write_text(json.dumps(scenario, indent=1))
    return CliRunner().invoke(app, [arguments[0], "trial.yaml", "--no-report", *arguments[1:]])


def assert_twins(exact, simulated, size):
    """Every estimate is within Monte Carlo error, allowing for the number of cells."""
    scores = []
    for name, table in simulated.tables.items():
        for error in table.filter(regex="(^|_)se$"):
            stem = error.removesuffix("se")
            column = f"{stem}per_100k" if f"{stem}per_100k" in table else stem[:-1]
            truth = exact.tables[name][column]
            gap, noise = (table[column] - truth).abs(), table[error]
            if column.endswith("per_100k"):  # a rare cell's own error is too rough to judge it by
                noise = np.maximum(noise, np.sqrt(truth.abs().clip(0, 5) * 1e5 / size) + 1e5 / size)
            else:
                gap = gap.where(truth.abs() > 10 * noise)
            scores += [(z, name, column) for z in (gap / (noise + 1e-9)).dropna()]
    assert len(scores) > 500
    assert max(scores)[0] < stats.t(499).isf(0.001 / len(scores)), max(scores)


def test_the_engines_agree_on_every_outcome():
    exact, simulated = (run(FULL, name, cohort__size=4_000_000) for name in ("project", "simulate"))
    assert list(exact.tables) == list(simulated.tables)
    assert {"mortality", "economics", "readouts", "strata", "frontier"} <= set(exact.tables)
    assert_twins(exact, simulated, 4_000_000)


def test_the_engines_agree_on_the_us_scenario(reference):
    scenario = reference / "scenarios/simulate_us.yaml"
    assert_twins(mced_cli.run(scenario, "project"), mced_cli.run(scenario), 5_000_000)


@pytest.mark.parametrize("race", [{"model.by": ["sex", "race"]}, "relative risks"])
def test_the_engines_agree_by_race(reference, race):
    data = reference / "data"
    by_race = str(data / "seer_incidence_by_race_2006_2015.csv")
    overrides = {
        "model.sites": ["lung", "prostate", "pancreas"],
        "cohort.population": str(data / "us_population_2015_by_race.csv"),
        "cohort.life_table": str(data / "us_life_table_2021.csv"),
        "cohort.age_range": [60, 69],
        "cohort.size": 2_000_000,
    }
    if race == "relative risks":
        overrides |= {
            "model.race_risks": {
                "black": 1.5,
                "white": 1,
                "asian": 0.6,
                "hispanic": 0.7,
                "other": 1,
            }
        }
    else:
        overrides |= race | {
            "model.incidence": by_race,
            "model.sites": ["prostate", "pancreas"],
        }
    scenario = reference / "scenarios/simulate_us.yaml"
    exact, simulated = (mced_cli.run(scenario, name, overrides) for name in ("project", "simulate"))
    assert exact.tables["strata"].groupby(["sex", "race"]).ngroups == 10
    assert_twins(exact, simulated, 2_000_000)


def test_files_have_the_fixed_columns_and_do_not_depend_on_jobs(folder):
    scenario = PLAIN | {"cohort": {"age": 60, "size": 40_000_000}, "screening": {"rounds": 1}}
    scenario["model"] = {"rates": {"rare": RATES["colon"] | {"onset": [0.0002]}}}
    for jobs in ("1", "2"):
        assert invoke(folder, scenario, "simulate", "--jobs", jobs, "--out", jobs).exit_code == 0
    for path in (folder / "1").glob("*.csv"):
        assert path.read_bytes() == (folder / "2" / path.name).read_bytes()
    fixed = {
        "stage_shift": "site control_per_100k screened_per_100k stage_shift stage_shift_se",
        "stages": "site stage control_per_100k screened_per_100k control_se screened_se",
        "rounds": "site stage round start end arm route per_100k",
    }
    for name, columns in fixed.items():
        assert set(columns.split()) <= set(pd.read_csv(folder / "1" / f"{name}.csv"))


def test_the_seed_changes_a_simulation():
    first, again, other = (
        run(command="simulate", seed=seed, cohort__size=5000) for seed in (1, 1, 2)
    )
    assert first.tables["stages"].equals(again.tables["stages"])
    assert not first.tables["stages"].equals(other.tables["stages"])


def test_the_tables_add_up():
    tables = run(FULL, control_test=None).tables
    rounds, shift = tables["rounds"], tables["stage_shift"].set_index("site")
    advanced = rounds[rounds["stage"] == "advanced"].groupby("arm")["per_100k"].sum()
    assert shift.loc["all", "stage_shift"] == pytest.approx(
        1 - advanced.screened / advanced.control
    )
    last = tables["stage_shift_by_round"].groupby("site")["cumulative_stage_shift"].last()
    assert last[shift.index].tolist() == pytest.approx(shift["stage_shift"].tolist())
    stages = tables["stages"].query("site == 'all'")
    found = tables["detection"].query("site == 'all'").iloc[0]
    excess = found["overdiagnosed_per_100k"] + found["lead_time_excess_per_100k"]
    assert stages["change_per_100k"].sum() == pytest.approx(excess)
    both = tables["site_groups"].query("group == 'both'")
    assert both["screened_per_100k"].tolist() == pytest.approx(stages["screened_per_100k"].tolist())
    deaths = tables["mortality"].query("site == 'all'").iloc[0]
    averted = deaths["control_deaths_per_100k"] - deaths["screened_deaths_per_100k"]
    assert deaths["deaths_averted_per_100k"] == pytest.approx(averted)
    needed = tables["needed_to_screen"].query("site == 'all'").set_index("outcome")["people"]
    assert needed["cancer_death_averted"] == pytest.approx(1e5 / averted)


def test_readouts_follow_bayes_rule():
    tables = run(FULL, control_test=None).tables
    lung, colon, _ = tables["detection"]["screen_detected_per_100k"]
    false = tables["tests"]["false_positives_per_100k"][0]
    pvp = tables["readouts"].set_index("readout")["pvp"]
    assert pvp["Lung"] == pytest.approx(0.9 * lung / (0.9 * lung + 0.2 * colon + 0.25 * false))
    assert pvp["CRC"] == pytest.approx(0.8 * colon / (0.1 * lung + 0.8 * colon + 0.75 * false))


def test_a_sweep_has_a_frontier_for_each_setting_of_its_other_axes():
    sweep = {"screening.rounds": [1, 2, 3], "economics.costs.test": [10, 5000]}
    result = run(FULL, control_test=None, sweep=sweep)
    for _, rows in result.tables["frontier"].groupby("economics.costs.test"):
        assert len(rows) == 4
        best = rows[rows["status"] == "efficient"]
        steps = best["cost_per_100k"].diff() / best["qalys_per_100k"].diff()
        np.testing.assert_allclose(best["icer"], steps)
    assert "frontier" in [chart.name for chart in draw(result)]
    assert "6 points" in summarise(result).opening[0]


@pytest.mark.parametrize(
    ("overrides", "starts", "end"),
    [
        ({"screening": {"rounds": 3, "interval": 2}}, [0, 2, 4], 6),
        ({"screening": {"ages": [60, 61, 63.5]}}, [0, 1, 3.5], 5.5),
        ({"screening": {"rounds": 1}}, [0], 2),
        ({"screening": {"ages": [62, 64]}}, [0, 2, 4], 6),
        ({"screening": {"interval": 2, "start_age": 65, "stop_age": 70}}, [0, 5, 7, 9], 11),
        ({"screening": {"rounds": 2, "interval": 1, "start_age": 50}}, [0, 1], 3),
        ({"screening": {"interval": 2, "stop_age": 66}}, [0, 2, 4], 6),
        ({"screening": {"interval": 3}, "follow_up": None, "horizon": 9}, [0, 3, 6], 9),
        ({"screening": {"interval": 0.1}, "follow_up": None, "horizon": 0.3}, [0, 0.1, 0.2], 0.3),
    ],
)
def test_schedules(overrides, starts, end):
    rounds = run(**overrides).tables["tests_by_round"]
    assert (rounds["start"].tolist(), rounds["end"].max()) == (starts, end)


@pytest.mark.parametrize("command", ["project", "simulate"])
def test_each_round_tests_those_old_enough_who_adhere(command):
    screening = {"rounds": 2, "interval": 1, "start_age": 62, "adherence": [0.5, 0.8]}
    cohort = {"population": "people.csv", "age_range": [60, 61], "size": 200_000}
    rare = {"colon": RATES["colon"] | {"onset": [1e-6]}}
    result = run(PLAIN, command, model={"rates": rare}, cohort=cohort, screening=screening)
    rounds = result.tables["tests_by_round"]
    assert rounds["round"].tolist() == [0, 1, 2]
    assert rounds["tests_per_100k"].tolist() == pytest.approx([0, 35_000, 80_000], rel=0.01)


def test_entrants_whom_no_round_finds_old_enough_are_named():
    result = run(FULL, screening={"rounds": 1, "start_age": 62})
    assert any("aged 60 are never offered" in warning for warning in result.warnings)
    assert len(list(draw(result))) > 3


def test_a_life_table_that_covers_follow_up_is_extended_with_a_warning(folder):
    (folder / "short.csv").write_text("\n".join(FILES["life.csv"].splitlines()[:21]))
    whole, short = (run(cohort__life_table=name) for name in ("life.csv", "short.csv"))
    pd.testing.assert_frame_equal(whole.tables["stages"], short.tables["stages"])
    assert any("stops at age 69" in warning for warning in short.warnings)


def test_exported_histories_add_up_to_the_tables():
    export = ["histories", "screening_histories"]
    tables = run(FULL, "simulate", cohort__size=100_000, export=export).tables
    people, events = tables["histories"], tables["screening_histories"]
    assert people["id"].nunique() == events["id"].nunique() == people["id"].max() == 100_000
    stages = tables["stages"].set_index(["site", "stage"])
    for arm in ("control", "screened"):
        counts = people.groupby(["site", f"{arm}_stage"]).size()
        assert counts.tolist() == pytest.approx(
            stages.loc[counts.index, f"{arm}_per_100k"].tolist()
        )
    tests = tables["tests"].set_index("arm").loc["screened"]
    assert people.drop_duplicates("id")["tests"].sum() == pytest.approx(tests["tests_per_100k"])
    last = events.groupby("id")["event"].last()
    assert (events["event"] != "negative").sum() == (last != "negative").sum() == 100_000
    assert events.groupby("id")["time"].diff().min() > 0
    by_test = (
        people.dropna(subset="screened_time").sort_values("screened_time").drop_duplicates("id")
    )
    assert (last == "screen_detected").sum() == (by_test["screened_route"] == "screen").sum()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("horizon=5", "Keep one"),
        ("follow_up=null", "no end"),
        ("screening={ages: [60, 70]} follow_up=null horizon=6", "before the end"),
        ("screening.rounds=7 follow_up=null horizon=6", "before the end"),
        ("screening={ages: [58, 64]}", "before entry"),
        ("screening={ages: [60, 64], start_age: 62}", "above the first"),
        ("screening.start_age=70 screening.stop_age=70", "below stop_age"),
        ("screening.start_age=70 follow_up=null horizon=6", "raise horizon"),
        ("screening.adherence=[0.9, 0.8]", "one for each round"),
        ("screening.adherence=[0.9, 0.8, 1.2]", "adherence"),
        ("screening={ages: [60, 60]}", "must rise"),
        ("screening={interval: 1}", "no last screen"),
        ("screening={interval: 0.01} follow_up=null horizon=50", "limit of 200"),
        ("screening.stop_age=61", "young enough"),
        ("test.diagnostic_delay=1", "shortest round"),
        ("test.sensitivity={early: 0.3}", "stage advanced"),
        ("test.sensitivity={lung: 0.3}", "colon"),
        ("test.sensitivity={default: 0.3, lnug: 0.2}", "lung"),
        ("test.sensitivity=35", "0.35"),
        ("site_groups={a: [liver]}", "liver"),
        ("cohort={age: 45, life_table: life.csv}", "45"),
        ("cohort={population: people.csv, age_range: [60, 64]}", "62"),
        ("cohort={population: people.csv}", "age_range"),
        ("cohort.size=2000000 export=[histories]", "limited to 1,000,000"),
        ("economics={costs: {test: 1}}", "mortality.survival"),
        ("readouts={counts: matrix.csv}", "readouts.diseases"),
        ("mortality={survival: life.csv}", "life.csv"),
    ],
)
def test_bad_input_is_named_and_leaves_earlier_results(folder, change, words):
    assert invoke(folder, PLAIN, "project").exit_code == 0
    before = {path: path.read_bytes() for path in folder.glob("results/trial/*.csv")}
    pairs = pd.Series([change]).str.split(r" (?=[\w.]+=)", regex=True)[0]
    outcome = invoke(folder, PLAIN, "project", *(f"--set={pair}" for pair in pairs))
    assert outcome.exit_code == 2
    assert words in " ".join(outcome.stderr.split())
    assert before == {path: path.read_bytes() for path in folder.glob("results/trial/*.csv")}


@pytest.mark.parametrize("name", ["project_nlst", "project_rates", "project_three_sites"])
def test_the_reference_scenarios_run(reference, name):
    shifts = mced_cli.run(reference / f"scenarios/{name}.yaml").tables["stage_shift"]["stage_shift"]
    assert shifts.between(0.1, 0.6).all()


@pytest.mark.parametrize("command", ["project", "simulate"])
def test_figures_and_summary(command):
    result = run(FULL, command, cohort__size=20_000)
    names = {chart.name for chart in draw(result)}
    assert {"stages", "stage_flow", "benefits_and_harms", "stage_shift_over_time"} <= names
    shift = result.tables["stage_shift"]["stage_shift"].iloc[-1]
    assert f"{shift:.1%}" in summarise(result).opening[0]  # the headline is the economic answer


def test_a_site_without_risk_changes_no_count_of_tests():
    alone = run(model__sites=["lung"]).tables["tests"]
    pd.testing.assert_frame_equal(run(cohort__relative_risk={"colon": 0}).tables["tests"], alone)


def test_a_screen_let_in_by_a_rounded_interval_is_pointed_out():
    result = run(screening={"interval": 0.333}, follow_up=None, horizon=3)
    assert any("1.1 days before the horizon" in warning for warning in result.warnings)


def test_only_choices_are_ranked_unless_the_scenario_says_otherwise(folder):
    sweep = {
        "kit": {"cheap": {}, "keen": {"test.sensitivity.early": 0.6, "economics.costs.test": 300}},
        "faith": {"some": {"mortality.real_share": 0.5}, "full": {"mortality.real_share": 1}},
        "screening.rounds": [1, 2],
    }
    result = run(FULL, control_test=None, sweep=sweep)
    assert result.tables["frontier"].groupby("faith").size().tolist() == [5, 5]
    mced_cli.write_result(result, folder / "out", report=False)
    assert ',some,2,"keen, rounds 2",' in (folder / "out/frontier.csv").read_text()
    stored = mced_cli.load_result(folder / "out").tables["frontier"]
    assert (
        stored["screening.rounds"].dropna().tolist()
        == result.tables["frontier"]["screening.rounds"].dropna().tolist()
    )
    chosen = run(FULL, control_test=None, sweep=sweep, economics__strategy_axes=["kit"])
    assert len(chosen.tables["frontier"]) == 4 * 3
    scenario = FULL | {"economics": FULL["economics"] | {"strategy_axes": ["kit"]}}
    (folder / "bad.yaml").write_text(json.dumps(scenario | {"command": "project"}))
    assert CliRunner().invoke(app, ["check", "bad.yaml"]).exit_code == 2


def test_the_incidence_of_one_sex_is_not_given_to_the_other(root, folder):
    table = {
        "file": str(root / "data/seer_incidence_model_generated.csv"),
        "where": {"sex": "male"},
    }
    model = {"incidence": table, "sites": ["prostate"], "omst": 4, "lmst": 1}
    mced_cli.write_result(mced_cli.run({"model": model}, "fit"), folder / "fit", report=False)
    for source in (model, {"file": "fit/models.json"}):
        with pytest.raises(mced_cli.InputError, match="stratum 'female'"):
            run(model=source, cohort=FULL["cohort"])
        assert any("All entrants are male" in said for said in run(model=source).assumptions)


def test_no_risk_is_explained():
    result = run(cohort__relative_risk={"default": 1, "lung": 0})
    assert result.tables["stage_shift"]["stage_shift"].isna().tolist() == [True, False, False]
    assert any("no advanced diagnoses of lung" in warning for warning in result.warnings)
