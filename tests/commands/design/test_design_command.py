"""`mced design` as its users meet it."""

import numpy as np
import pandas as pd
import pytest
from support.trials import DEATH_HAZARDS, invoke, small_trial, write_survival

import mced_cli
from mced_cli.commands.design.report import draw, summarise
from mced_cli.commands.design.tables import TABLES
from mced_cli.core.trial.power import Contrast

EVENTS = ["control_events", "screened_events"]
POWER = [*EVENTS, "rate_ratio", "power", "required_size"]
TWO_STAGES = {"rates": {"lung": {"onset": 0.002, "progression": 0.5, "diagnosis": [0.1, 0.5]}}}


def power_of(scenario, **overrides):
    return mced_cli.run(scenario, overrides=overrides).tables["power"]


def with_deaths(folder, trial=(), hazards=DEATH_HAZARDS, **blocks):
    mortality = {"survival": write_survival(folder, hazards)}
    return small_trial(
        {"endpoints": ["cancer_death"], **dict(trial)}, mortality=mortality, **blocks
    )


def test_events_are_those_of_project_in_each_arm(tmp_path):
    trial = {"size": 400_000, "allocation": 3, "endpoints": ["advanced", "cancer_death"]}
    scenario = with_deaths(tmp_path, {**trial, "designs": ["standard"]})
    result = mced_cli.run(scenario)
    del scenario["trial"]
    tables = mced_cli.run({**scenario, "command": "project"}).tables
    shift, deaths = tables["stage_shift"].iloc[-1], tables["mortality"].iloc[-1]
    expected = [
        [shift["control_per_100k"], 3 * shift["screened_per_100k"]],
        [deaths["control_deaths_per_100k"], 3 * deaths["screened_deaths_per_100k"]],
    ]
    power = result.tables["power"]
    np.testing.assert_allclose(power[EVENTS], expected, rtol=1e-9)
    assert power["rate_ratio"][0] == pytest.approx(1 - shift["stage_shift"])
    for name in ("events_by_site", "events_by_round"):
        np.testing.assert_allclose(result.tables[name].groupby("endpoint")[EVENTS].sum(), expected)


def test_one_arm_without_accrual_or_looks_keeps_its_released_results(tmp_path):
    # These are the first release's own output. They guard its users' numbers, and validate nothing.
    trial = {"endpoints": ["advanced", "cancer_death"], "allocation": 2, "follow_up_curve": [0.6]}
    trial |= {"contamination": 0.1, "loss_to_follow_up": 0.05}
    screening = {"rounds": 3, "interval": 1.1, "adherence": 0.9}
    scenario = with_deaths(tmp_path, trial, screening=screening)
    earlier = {"mortality.real_share": 0.8, "cohort.life_table": "none"}
    tables = mced_cli.run(scenario, overrides=earlier).tables
    released = [
        [24.4511385, 35.3231625, 0.2485187, 6406],
        [14.1313564, 14.6835982, 0.5100468, 2667],
        [17.2281813, 27.4881481, 0.1138942, 18488],
        [10.2893687, 13.6105228, 0.1941011, 8731],
    ]
    found = tables["power"][[*EVENTS, "power", "required_size"]]
    np.testing.assert_allclose(found, released, rtol=1e-6)
    curve = [0.1192848, 0.2000224, 0.0758971, 0.1109709]
    np.testing.assert_allclose(tables["power_by_follow_up"]["power"], curve, rtol=1e-6)


def test_loss_to_follow_up_in_closed_form():
    # In the steady state of one process, diagnoses come at the onset rate, times those left.
    scenario = small_trial({"loss_to_follow_up": 0.1, "designs": ["standard"]})
    scenario["model"]["rates"] = {"lung": scenario["model"]["rates"]["lung"]}
    lost, kept = power_of(scenario), power_of(scenario, **{"trial.loss_to_follow_up": 0})
    leaving = 0.02 - np.log(0.9)
    share = (-np.expm1(-4 * leaving) / leaving) / (-np.expm1(-4 * 0.02) / 0.02)
    np.testing.assert_allclose(lost["control_events"] / kept["control_events"], share, rtol=1e-6)


def test_both_designs_see_the_same_difference_and_contamination_dilutes_it():
    clean, mixed = (power_of(small_trial({"contamination": share})) for share in (0, 0.25))
    gaps = [
        (table["control_events"] - table["screened_events"]).to_numpy() for table in (clean, mixed)
    ]
    np.testing.assert_allclose(gaps[0][::2], gaps[0][1::2])
    np.testing.assert_allclose(gaps[1], 0.75 * gaps[0])


def test_false_positives_join_the_ever_positive():
    scenario = small_trial({"endpoints": ["advanced"], "designs": ["intended_effect"]})
    scenario["cohort"]["relative_risk"] = 1e-9
    scenario["screening"] |= {"uptake": 0.8, "adherence": 0.5}
    analysed = power_of(scenario)["control_analysed"][0]
    assert analysed == pytest.approx(500 * 0.8 * (1 - (1 - 0.5 * 0.04) ** 3))


def test_curves_match_runs_at_their_points_with_either_end(tmp_path):
    trial = {"endpoints": ["advanced", "cancer_death"], "follow_up_curve": [0.5, 5]}
    scenario = with_deaths(tmp_path, trial)
    tables = mced_cli.run(scenario).tables
    longer = tables["power_by_follow_up"].query("years_after_screening == 5")
    np.testing.assert_allclose(longer[POWER], power_of(scenario, follow_up=5)[POWER])
    larger = tables["power_by_size"].query("trial_size == 3000")
    np.testing.assert_allclose(larger["power"], power_of(scenario, **{"trial.size": 3000})["power"])

    del scenario["follow_up"]
    for name, table in mced_cli.run({**scenario, "horizon": 4}).tables.items():
        pd.testing.assert_frame_equal(table, tables[name])


def test_the_first_rounds_excess_is_named_when_it_cancels_the_benefit(tmp_path):
    test = {"sensitivity": {"early": 0.1, "advanced": 0.9}, "specificity": 0.99}
    trial = {"endpoints": ["advanced"], "follow_up_curve": [1, 10]}
    scenario = small_trial(trial, model=TWO_STAGES, test=test, follow_up=1)
    ran = invoke(scenario, tmp_path)
    assert ran.exit_code == 0
    assert "no size gives power: the first round's excess" in " ".join(ran.stdout.split())
    assert "first round's excess of advanced diagnoses" in " ".join(ran.stderr.split())
    power = pd.read_csv(tmp_path / "out/power.csv")
    assert list(power)[:7] == ["endpoint", "design", *POWER]
    assert (power["rate_ratio"] > 1).all()
    assert (power["required_size"] == np.inf).all()
    assert (power["power"] < 0.025).all()
    curve = pd.read_csv(tmp_path / "out/power_by_follow_up.csv")
    assert list(np.isfinite(curve["required_size"])) == [False, True] * 2


@pytest.mark.parametrize(
    "change",
    [
        {"trial.contamination": 1},
        {"test.sensitivity": 0},
        {"screening.uptake": 0},
        {"cohort.relative_risk": 0},
        {"test.sensitivity": 0, "test.specificity": 1},
    ],
)
def test_a_trial_without_an_effect_keeps_its_rows_and_says_so(tmp_path, change):
    trial = {"endpoints": ["advanced", "cancer_death"], "follow_up_curve": [1]}
    scenario = with_deaths(tmp_path, trial)
    result = mced_cli.run(scenario, overrides=change)
    assert (result.tables["power"]["required_size"] == np.inf).all()
    assert sum("No size gives power" in warning for warning in result.warnings) == 2
    assert not any("first round" in text for text in (*result.warnings, summarise(result).sentence))
    power = result.tables["power"]
    assert power["rate_ratio"].isna().equals(power["control_events"] == 0)
    for name, table in mced_cli.run(scenario).tables.items():
        keys = [key for key in TABLES[name].keys if key in table]
        pd.testing.assert_frame_equal(table[keys], result.tables[name][keys])


def test_lead_time_alone_gives_no_power_for_deaths(tmp_path):
    power = power_of(with_deaths(tmp_path, hazards=np.full((2, 4), 0.3)))
    np.testing.assert_allclose(power["rate_ratio"], 1, rtol=1e-10)
    assert (power["required_size"] == np.inf).all()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"trial.size": 100}, "fewer than 10 events"),
        ({"trial.allocation": 4, "trial.size": 2000}, "pooling them overstates the power"),
        ({"trial.allocation": 0.25, "trial.size": 2000}, "pooling them understates the power"),
        ({"test.diagnostic_delay": 0.6, "trial.follow_up_curve": [0.5, 1]}, "empty at 0.5 years"),
        ({"model.first_cancer_only": False, "cohort.relative_risk": 8}, "events at two sites"),
        ({"cohort.size": 5000}, "cohort.size is only for simulate"),
    ],
)
def test_doubtful_figures_are_flagged(change, words):
    scenario = small_trial({"size": 3000})
    assert not mced_cli.run(scenario).warnings
    assert words in " ".join(mced_cli.run(scenario, overrides=change).warnings)


def test_the_share_of_repeat_events_is_stated():
    result = mced_cli.run(small_trial(), overrides={"model.first_cancer_only": False})
    risks = result.tables["events_by_site"]["control_events"][:2] / 500
    repeats = risks.prod() / risks.sum()
    assert f"About {repeats:.1%} of events" in " ".join(result.assumptions)

    by_site = result.tables["events_by_site"][EVENTS][:2].to_numpy() / 500
    by_person = Contrast(*(1 - (1 - by_site).prod(axis=0)), np.array(1.0), 1.0)
    rise = by_person.find_size(0.9, 0.05) / result.tables["power"]["required_size"][0] - 1
    assert rise == pytest.approx(3 * repeats, rel=0.2)


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (small_trial({"endpoints": ["cancer_death"]}), "Add mortality.survival"),
        (
            small_trial(model=TWO_STAGES, test={"sensitivity": 0.5, "specificity": 1}),
            "stage_iv, which needs a model",
        ),
        (small_trial(control_test={"sensitivity": 0.1}), "needs an unscreened control arm"),
        (small_trial({"endpoints": ["advanced", "advanced"]}), "advanced twice"),
        (small_trial({"endpoints": ["mortality"]}), "cancer_death"),
        (small_trial(screening={"ages": [-1]}), "screening.ages.0"),
        (small_trial({"designs": []}), "trial.designs is empty"),
        (small_trial({"follow_up_curve": [2, 1]}), "must rise"),
        (small_trial({"power": 90}), "0.9"),
        (small_trial({"loss_to_follow_up": 1}), "trial.loss_to_follow_up"),
        (small_trial({"allocation": "2:1"}), "trial.allocation"),
    ],
)
def test_an_impossible_trial_is_refused(tmp_path, scenario, words):
    ran = invoke(scenario, tmp_path)
    assert ran.exit_code == 2
    assert words in " ".join(ran.stderr.split())
    assert "trial.yaml:" in ran.stderr


@pytest.mark.parametrize(("cell", "words"), [("0.999", "rises"), ("1.2", "1.2"), ("-0.1", "-0.1")])
def test_impossible_survival_is_refused(tmp_path, cell, words):
    scenario = with_deaths(tmp_path)
    lines = (tmp_path / "survival.csv").read_text().splitlines()
    lines[2] = f"lung,I,2,{cell}"
    (tmp_path / "survival.csv").write_text("\n".join(lines))
    ran = invoke(scenario, tmp_path)
    assert ran.exit_code == 2
    assert all(text in ran.stderr for text in ("survival.csv", words))


@pytest.mark.parametrize("sweep", [None, {"follow_up": [1, 2], "trial.power": [0.8, 0.9]}])
def test_every_curve_is_drawn(sweep):
    scenario = small_trial({"follow_up_curve": [1, 3]}) | ({"sweep": sweep} if sweep else {})
    result = mced_cli.run(scenario)
    by_size, by_year, by_follow_up = draw(result)
    charts = by_size, by_follow_up
    assert by_year.name == "events_by_year"
    assert [chart.name for chart in charts] == ["power_by_size", "power_by_follow_up"]
    planned = result.tables["power"].query("endpoint == 'advanced'")["power"]
    for chart in charts:
        dots = [
            y
            for line in chart.figure.axes[0].lines
            if line.get_marker() == "o"
            for y in line.get_ydata()
        ]
        np.testing.assert_allclose(dots, planned)
    assert len(summarise(result).tables[0].frame) == len(result.tables["power"])


@pytest.mark.parametrize("name", ["design_stage", "design_mortality"])
def test_the_examples_gain_power_from_stored_blood(root, name):
    quick = {"trial.follow_up_curve": [], "uncertainty": None}
    result = mced_cli.run(root / f"configs/examples/{name}.yaml", overrides=quick)
    assert not any("left empty" in text for text in result.warnings)  # some sites have no stage
    table = result.tables["power"].query("rate_ratio < 1")
    sizes = table.pivot(index="endpoint", columns="design", values="required_size")
    assert (sizes["intended_effect"] < sizes["standard"]).all()
    assert sizes["standard"]["stage_iv"] < 1e6
