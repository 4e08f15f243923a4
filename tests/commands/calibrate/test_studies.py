"""Several studies, the newer measures and tables of counts, against `project` and closed forms."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.small_trial import FOUND, FREE, SIZES, STUDY, calibrate, describe
from support.trials import CHAIN, write_survival

import mced_cli
from mced_cli.commands.calibrate.report import draw, summarise
from mced_cli.commands.calibrate.run import ANALYSIS
from mced_cli.errors import InputError
from mced_cli.output.images import house_style, to_png
from mced_cli.registry import plan_run
from mced_cli.running.workers import Workers

HELD = {"use": "hold_out", "observed": 0.5}
RISK = {"risk": {"keys": "cohort.relative_risk", "log_normal": [1, 0.3]}}
TRIAL = {"arm_sizes": SIZES, "targets": {"found": FOUND}}
COHORT = {
    "cohort": {"age": 70},
    "screening": {"rounds": 1},
    "arm_sizes": {"screened": 20_000},
    "targets": {"positives": {"use": "hold_out", "measure": "true_positives", "observed": 90}},
}
TWO_SITES = STUDY | {
    "model": {"rates": {"lung": {"onset": 0.01, **CHAIN}, "ovary": {"onset": 0.005, **CHAIN}}},
    "screening": {"rounds": 2, "interval": 1, "adherence": 0.8},
    "follow_up": 2,
}


def several(studies, free=FREE, **more):
    return STUDY | {"command": "calibrate", "free": free, "studies": studies} | more


def predict(targets, **blocks):
    result = calibrate({name: HELD | each for name, each in targets.items()}, {}, **blocks)
    return result.tables["validation"].set_index("target")["predicted"]


def count_by_round(study):
    """The expected counts of `project`, as a table of counts has them."""
    table = mced_cli.run(study, "project").tables["rounds"].query("site != 'all'")
    cases = table["per_100k"] * table["arm"].map(SIZES) / 1e5
    return table[["arm", "round", "site", "stage", "route"]].assign(cases=cases)


def test_a_study_that_is_held_out_moves_no_estimate():
    alone = mced_cli.run(several({"a": TRIAL}, draws=60))
    both = mced_cli.run(several({"a": TRIAL, "b": COHORT | {"free": RISK}}, draws=60))
    key, draws = "test.sensitivity.early", both.tables["posterior_draws"]
    assert list(draws) == ["draw", key, "studies.b.cohort.relative_risk"]
    assert draws[key].equals(alone.tables["posterior_draws"][key])
    assert both.tables["validation"][["study", "role"]].to_numpy().tolist() == [
        ["a", "fitted"],
        ["b", "held_out"],
    ]


def test_two_halves_of_a_trial_weigh_as_the_whole():
    half = TRIAL | {"targets": {"found": FOUND | {"numerator": 150, "denominator": 250}}}
    scores = np.array([[-1.0], [0.5]])
    whole, halves = (
        task.log_likelihood(task.predict(Workers.serial(), scores))
        for task in (plan_run(several(s)).tasks[0] for s in ({"a": TRIAL}, {"a": half, "b": half}))
    )
    assert halves == pytest.approx(whole)


def test_an_own_input_acts_in_its_study_alone():
    counted = {"targets": {"n": {"use": "fit", "measure": "true_positives", "observed": 90}}}
    task = plan_run(several({"a": COHORT | counted | {"free": RISK}, "b": COHORT | counted}))
    low, high = task.tasks[0].predict(Workers.serial(), np.array([[0, -1.0], [0, 1.0]]))
    assert high - low == pytest.approx([0.6, 0], abs=0.02)


def test_positives_shares_and_years_are_those_of_project():
    targets = {
        "positives": {"measure": "true_positives", "rounds": 2},
        "share": {"measure": "stage_share", "route": "screen", "stages": "early"},
        "late": {"measure": "count", "arm": "screened", "years": [2, 3], "stages": "IV"},
        "first": {"measure": "count", "arm": "screened", "years": 1},
    }
    tests = mced_cli.run(TWO_SITES, "project").tables["tests_by_round"]
    rows = count_by_round(TWO_SITES).query("arm == 'screened'")
    found = rows.query("route == 'screen'")
    expected = [
        tests.query("arm == 'screened' and round == 2")["true_positives_per_100k"].item() / 2,
        found.query("stage in ['I', 'II']")["cases"].sum() / found["cases"].sum(),
        rows.query("round == 2 and stage == 'IV'")["cases"].sum(),
        rows.query("round == 1")["cases"].sum(),
    ]
    assert predict(targets, **TWO_SITES).tolist() == pytest.approx(expected, rel=1e-9)


def test_episode_sensitivity_by_stage_is_that_of_project():
    """After one test that everyone takes, each clinical case within the year is an interval one."""
    study = TWO_SITES | {"screening": {"rounds": 1}, "follow_up": 1}
    cases = count_by_round(study).query("arm == 'screened' and site == 'ovary' and stage == 'III'")
    expected = cases.query("route == 'screen'")["cases"].item() / cases["cases"].sum()
    target = {"measure": "episode_sensitivity", "sites": "ovary", "stages": "III"}
    assert predict({"x": target}, **study).item() == pytest.approx(expected, rel=1e-9)


def test_deaths_are_those_of_project(tmp_path):
    study = TWO_SITES | {"mortality": {"survival": write_survival(tmp_path), "real_share": 0.7}}
    targets = {
        "control": {"measure": "deaths", "arm": "control", "sites": "lung"},
        "ratio": {"measure": "death_ratio", "sites": "lung"},
    }
    row = mced_cli.run(study, "project").tables["mortality"].query("site == 'lung'").iloc[0]
    control, screened = row["control_deaths_per_100k"], row["screened_deaths_per_100k"]
    expected = [control / 4, screened / control]
    assert predict(targets, **study).tolist() == pytest.approx(expected, rel=2e-3)


def test_stored_samples_have_the_closed_form_and_need_no_schedule(root):
    model = {
        "incidence": str(root / "data/seer_incidence_model_generated.csv"),
        "sites": ["lung"],
        "time_to_diagnosis": {"I": 0.5, "II": 1.2, "III": 0.8, "IV": 0.9},
        "time_to_progression": {"I": 0.4, "II": 0.2, "III": 0.3},
    }
    test = {"sensitivity": {"I": 0.2, "II": 0.4, "III": 0.6, "IV": 0.8}}
    targets = {s: HELD | {"measure": "detectable_years", "stages": s} for s in ("I", "IV")}
    scenario = {"model": model, "test": test, "cohort": {"age": 60}, "targets": targets}
    predicted = mced_cli.run(scenario, "calibrate").tables["validation"]["predicted"]
    assert predicted.tolist() == pytest.approx([0.5, 0.9 + (0.08 + 0.08 + 0.18) / 0.8])


def test_a_few_entry_ages_stand_for_them_all(root):
    blocks = {
        "model": {
            "incidence": str(root / "data/seer_incidence_model_generated.csv"),
            "sites": ["lung", "prostate"],
            "by": ["sex"],
            "dwell_times": 1,
        },
        "cohort": {
            "population": str(root / "data/england_population_model_fitted.csv"),
            "age_range": [50, 77],
        },
    }
    targets = {s: {"measure": "count", "arm": "screened", "sites": s} for s in ("lung", "prostate")}
    full, few = predict(targets, **blocks), predict(targets, **blocks, entry_ages=4)
    assert 0 < np.abs(few / full - 1).max() < 0.01  # as the manual says


def test_an_earlier_posterior_gives_intervals_and_yields_to_a_fit(tmp_path):
    values = np.linspace(0.2, 0.6, 41)
    pd.DataFrame({"test.sensitivity.early": values}).to_csv(tmp_path / "draws.csv", index=False)
    block = {"posterior": str(tmp_path / "draws.csv"), "draws": 41}
    targets = {"found": FOUND | {"use": "hold_out"}}
    row = calibrate(targets, {}, uncertainty=block, confidence=0.5).tables["validation"].iloc[0]
    for column, value in (("predicted", 0.4), ("predicted_upper", 0.505)):
        test = {"sensitivity": {"early": value, "advanced": 0.8}}
        fixed = predict({"x": {"measure": "screen_detected_share"}}, test=test).item()
        assert row[column] == pytest.approx(fixed, rel=1e-4)
    for free, held in ((RISK, True), (FREE, False)):
        (study,) = plan_run(describe(free=free, uncertainty=block)).tasks[0].studies
        assert [note.code for note in study.notes] == ["held_at_centre"] * held


def test_a_study_may_extend_a_scenario_with_its_targets(root):
    change = {"extends": "trials/nlst", "targets": {"I/II ratio": None}}
    extended = mced_cli.run(several({"NLST": change}, free={})).tables["validation"]
    own = mced_cli.run(root / "configs/trials/nlst.yaml").tables["validation"]
    assert extended["predicted"].tolist() == own["predicted"].drop(1).tolist()


@pytest.fixture(scope="module")
def tabled(tmp_path_factory):
    """A table of 320 rows, a quarter of them impossible, from an early sensitivity of 0.4."""
    study = TWO_SITES | {"screening": {"rounds": 10, "interval": 1}, "follow_up": 1}
    rows = count_by_round(study)
    means = rows["cases"].to_numpy()
    rows["cases"] = np.random.default_rng(1).poisson(means)
    path = tmp_path_factory.mktemp("counts") / "counts.csv"
    rows.to_csv(path, index=False)
    targets = {"Cancers": {"use": "fit", "measure": "count", "table": str(path)}}
    return describe(targets, **study, draws=60), rows[means > 0], means[means > 0]


def test_a_table_has_the_exact_poisson_likelihood(tabled):
    scenario, rows, means = tabled
    task = plan_run(scenario).tasks[0]
    score = stats.norm.ppf(stats.beta.cdf(0.4, 2, 2))
    ours = task.log_likelihood(task.predict(Workers.serial(), np.array([[score]])))
    cases = rows["cases"]
    exact = stats.poisson.logpmf(cases, means) - stats.poisson.logpmf(cases, cases)
    assert len(task.studies[0].evidence.targets) == len(rows) > 200
    assert ours.item() == pytest.approx(exact.sum())


def test_a_table_gives_back_its_truth_and_pearsons_chi_square(tabled):
    result = mced_cli.run(tabled[0])
    estimate, fit = result.tables["posterior"].iloc[0], result.tables["goodness_of_fit"].iloc[0]
    assert estimate["estimate"] == pytest.approx(0.4, abs=0.03)
    assert result.tables["diagnostics"]["effective_size"].item() > 40
    table = result.tables["validation"]
    pearson = ((table["observed"] - table["predicted"]) ** 2 / table["predicted"]).sum()
    assert fit["chi_square"] == pytest.approx(pearson, rel=1e-6)
    assert fit["degrees_of_freedom"] == pytest.approx(len(table) - 1, abs=0.5)
    with house_style():
        chart = next(draw(result))
        assert chart.name == "counts_against_predicted"
        assert to_png(chart.figure)


def test_the_headline_has_the_estimates_and_the_fit():
    result = mced_cli.run(describe(draws=600))
    sentence, row = summarise(result).sentence, result.tables["posterior"].iloc[0]
    assert f"sensitivity (early) = {row['estimate']:.2f} ({row['lower']:.2f} to" in sentence
    assert "1 of 1 (chi-square 0.0 on" in sentence


def plan_table(folder, text, **more):
    (folder / "counts.csv").write_text(text.replace(" ", "\n"))
    entry = {"use": "fit", "measure": "count", "table": str(folder / "counts.csv")}
    return plan_run(describe({"t": entry, **more}, **TWO_SITES))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("arm,site,cases control,lung,4 control,liver,5", "row 3: sites has 'liver', which is not"),
        ("arm,stage,cases control,V,4", "row 2: stages has 'V'"),
        ("arm,cases placebo,4", "'placebo' is not one of screened, control.*labels"),
        ("arm,year,cases control,0,4", "not a whole number from 1"),
        ("arm,year,cases control,4,4", "has year 4, but the trial has 3 years"),
        ("arm,cases control,4 control,5", "rows 2 and 3: the same arm is repeated"),
        ("arm,stage,cases control,I,4 control,all,9", "row 3: .* a total and its parts"),
        ("arm,route,cases control,clinical,9 control,screen,4", "row 3: .* no events in the model"),
        ("stage,cases I,4", "needs an arm"),
        ("arm,cases control,-1", "negative"),
    ],
)
def test_a_bad_table(tmp_path, text, message):
    with pytest.raises(InputError, match=f"(?s)targets.t.table.*{message}"):
        plan_table(tmp_path, text)


def test_a_table_warns_of_absent_rows_and_is_not_fitted_twice(tmp_path):
    rows = [f"control,{site},{stage},50" for site, stage in product(("lung", "ovary"), ("I", "IV"))]
    for kept, codes in ((4, []), (3, ["absent_rows"])):
        plan = plan_table(tmp_path, " ".join(["arm,site,stage,cases", *rows[:kept]]))
        assert [note.code for note in plan.tasks[0].studies[0].evidence.notes] == codes
    total = {"use": "fit", "measure": "count", "arm": "control", "observed": 900}
    with pytest.raises(InputError, match="shares cancers with another fitted target"):
        plan_table(tmp_path, "arm,stage,cases control,I,50", total=total)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cohrot": {}}, r"studies\.b\.cohrot.*Did you mean 'cohort'"),
        ({"cohort": {"age": -1}}, r"studies\.b\.cohort\.age.* is -1"),
        ({"arm_sizes": None}, r"studies\.b\.arm_sizes is missing"),
        ({"targets": {}}, r"studies\.b\.targets is missing"),
        ({"extends": "calibrated/usa"}, "is bundled as calibrated/us"),
        ({"free": FREE}, r"studies\.b\.free\.test\.sensitivity\.early.*already free"),
        ({"free": {"test.non_shedding.liver": {"beta": [2, 2]}}}, "'liver', which is not modelled"),
        ({"targets": {"x": HELD | {"measure": "ratio"}}}, "control arm, but there is none"),
        ({"targets": {"x": HELD | {"measure": "deaths"}}}, "needs survival"),
        ({"targets": {"x": HELD | {"measure": "stage_share"}}}, "needs `stages`"),
        (
            {"targets": {"x": HELD | {"measure": "count", "sites": "liver"}}},
            r"studies\.b\.targets\.x\.sites has 'liver', which is not modelled",
        ),
    ],
)
def test_a_bad_study(change, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        plan_run(several({"a": TRIAL, "b": COHORT | change}))


def test_the_quick_calibration_of_all_cancers_runs_every_study(root):
    """One time is free and the sexes are pooled, so this checks the path and not the estimates."""
    task = plan_run(root / "configs/trials/mced_studies.yaml").tasks[0]
    centre = pd.read_csv(root / "data/calibrated/nhs_galleri_draws.csv").iloc[0]
    quick = {"draws": 50, "model.by": None, "entry_ages": 2}
    for each in task.free:
        if each.keys[0] != "model.time_to_diagnosis.IV":
            quick[each.place] = None
            quick |= {each.prefix + key: centre.get(key, 1) for key in each.keys}
    task = plan_run(root / "configs/trials/mced_studies.yaml", overrides=quick).tasks[0]
    fit = pd.DataFrame(ANALYSIS.compute(task, Workers.serial()).tables["goodness_of_fit"])
    assert fit.query("role != 'overlaps_fitted'")["targets"].tolist() == [18, 3, 1, 5]
    assert fit["chi_square"][0] < 28.9  # the 95th percentile, for 18 figures


def test_a_study_can_be_added_to_the_shipped_evidence():
    ours = COHORT | {"follow_up": 1}
    task = plan_run(
        {"extends": "trials/nhs_galleri", "studies": {"Ours": ours}}, "calibrate"
    ).tasks[0]
    assert [study.name for study in task.studies] == ["NHS-Galleri", "Ours"]
    assert task.studies[1].owners == task.studies[0].owners[:11]
