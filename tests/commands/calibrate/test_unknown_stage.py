"""Cancers of unknown stage, against a closed form and simulated trials; and a table's totals."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.interpolate import CubicSpline
from support.small_trial import FREE, SIZES, STUDY, describe

import mced_cli
from mced_cli.commands.calibrate.report import summarise
from mced_cli.errors import InputError
from mced_cli.registry import plan_run
from mced_cli.running.workers import Workers

RISK = {"cohort.relative_risk": {"log_normal": [1, 0.3]}}
TRUE_RISK = 1.2
LOST = {"screened": 0.1, "control": 0.25}
PERIOD = ["arm", "round"]


def expect_counts(**overrides):
    """The expected counts of `project`, by arm, round and stage."""
    table = mced_cli.run(STUDY, "project", overrides).tables["rounds"].query("site == 'lung'")
    table = table.assign(cases=table["per_100k"] * table["arm"].map(SIZES) / 1e5)
    return table.groupby([*PERIOD, "stage"], as_index=False)["cases"].sum()


def simulate(means, rng):
    """Draw a trial's cancers, and then lose the stage of some."""
    cases = rng.poisson(means["cases"])
    lost = rng.binomial(cases, means["arm"].map(LOST))
    unknown = means.assign(cases=lost).groupby(PERIOD, as_index=False)["cases"].sum()
    return pd.concat([means.assign(cases=cases - lost), unknown.assign(stage="unknown")])


def fit_table(table, free=RISK, **more):
    targets = {"Cancers": {"use": "fit", "measure": "count", "table": table.reset_index(drop=True)}}
    return describe(targets, free, **more)


def log_likelihood(scenario, scores):
    task = plan_run(scenario).tasks[0]
    return task.log_likelihood(task.predict(Workers.serial(), np.array(scores)))


def estimate_risk(table):
    """Return the posterior's median and 95% limits, by quadrature."""
    knots, scores = np.linspace(-1, 1.5, 4), np.linspace(-1, 1.5, 2001)
    curve = CubicSpline(knots, log_likelihood(fit_table(table), knots[:, None]))
    mass = np.exp(curve(scores) - scores**2 / 2).cumsum()
    return np.exp(0.3 * np.interp([0.5, 0.025, 0.975], mass / mass[-1], scores))


@pytest.fixture(scope="module")
def means():
    return expect_counts(**{"cohort.relative_risk": TRUE_RISK})


@pytest.fixture(scope="module")
def trial(means):
    return simulate(means, np.random.default_rng(1))


def test_the_likelihood_is_poisson_for_totals_and_multinomial_for_known_stages(trial):
    scores, exact = np.array([[0.0, 0.0], [0.8, -0.7]]), []
    for risk, early in scores:
        values = np.exp(0.3 * risk), stats.beta.ppf(stats.norm.cdf(early), 2, 2)
        expected = expect_counts(**dict(zip(RISK | FREE, values, strict=True)))
        total = 0
        for period, rows in trial.groupby(PERIOD):
            mean = expected.groupby(PERIOD).get_group(period)["cases"]
            staged = rows.query("stage != 'unknown'")["cases"]
            total += stats.poisson.logpmf(rows["cases"].sum(), mean.sum())
            total += stats.multinomial.logpmf(list(staged), staged.sum(), list(mean / mean.sum()))
        exact.append(total)
    ours = log_likelihood(fit_table(trial, RISK | FREE), scores)
    assert np.diff(ours) == pytest.approx(np.diff(exact))


def test_the_risk_is_unbiased_where_dropping_them_is_not(means):
    rng = np.random.default_rng(2)
    trials = [simulate(means, rng) for _ in range(12)]
    kept = np.array([estimate_risk(table)[0] for table in trials])
    dropped = np.array([estimate_risk(table.query("stage != 'unknown'"))[0] for table in trials])
    error = TRUE_RISK / np.sqrt(len(trials) * means["cases"].sum())
    recorded = 1 - np.average(means["arm"].map(LOST), weights=means["cases"])
    assert kept.mean() == pytest.approx(TRUE_RISK, abs=3 * error)
    assert dropped.mean() == pytest.approx(TRUE_RISK * recorded, abs=3 * error)


def test_named_counts_and_a_wide_table_are_read_as_a_long_one(trial):
    named = {
        f"t{number}": {"use": "fit", "measure": "count", "arm": arm, "rounds": int(at)}
        | {"stages": stage.replace("unknown", "Not staged"), "observed": int(cases)}
        for number, (arm, at, stage, cases) in enumerate(trial.to_numpy())
    }
    wide = trial.pivot(index=PERIOD, columns="stage", values="cases").reset_index()
    expected = log_likelihood(fit_table(trial), [[0.5]])
    for scenario in (describe(named, RISK), fit_table(wide)):
        assert log_likelihood(scenario, [[0.5]]) == pytest.approx(expected)


def test_the_report_has_totals_by_arm_and_stage(trial):
    result = mced_cli.run(fit_table(trial, draws=60))
    totals = result.tables["count_totals"].set_index(["arm", "stage"])
    for key, cases in trial.groupby(["arm", "stage"])["cases"].sum().items():
        assert totals["observed"][key] == cases
    risk = result.tables["posterior"]["estimate"].item()
    whole = expect_counts(**{"cohort.relative_risk": risk}).groupby("arm")["cases"].sum()
    assert totals["predicted"].xs("all", level="stage").to_dict() == pytest.approx(
        whole.to_dict(), rel=1e-3
    )
    shown = summarise(result).tables[0].frame["target"].tolist()
    assert (len(shown), shown[2], shown[3]) == (
        8,
        "Cancers: control, stage unknown",
        "Cancers: control, total",
    )
    assert totals["inside_observed"].isna().tolist() == [False, False, True, False] * 2
    assert any("missing at random" in text for text in result.assumptions)
    # Twelve counts, less four shares of unknown stage and the risk.
    freedom = result.tables["goodness_of_fit"]["degrees_of_freedom"].item()
    assert freedom == pytest.approx(7, abs=0.5)


def read_rows(text):
    header, *rows = (line.split(",") for line in text.split())
    return pd.DataFrame(rows, columns=header).assign(arm="control")


def predict_rows(text, root):
    model = {
        "incidence": str(root / "data/seer_incidence_model_generated.csv"),
        "sites": ["lung"],
        "unstaged": ["brain"],
        "time_to_diagnosis": {"early": 1, "advanced": 1, "unstaged": 1},
        "time_to_progression": 0.5,
    }
    scenario = fit_table(read_rows(text), model=model, test={"sensitivity": 0.5})
    task = plan_run(scenario).tasks[0]
    return np.exp(task.predict(Workers.serial(), np.zeros((1, 1)))[0])


def test_unstaged_sites_are_kept_apart(root):
    early, late, brain = predict_rows("stage,cases early,30 advanced,30 unstaged,5", root)
    expected = [0.75 * early, 0.75 * late, 0.25 * (early + late), brain]
    for text in (
        "stage,cases early,30 advanced,30 NA,20 Unstaged,5",
        "site,stage,cases lung,early,30 lung,advanced,30 lung,unknown,20 brain,unknown,5",
        "site,stage,cases lung,early,30 lung,advanced,30 lung,unknown,20 lung,unstaged,0 "
        "brain,unknown,0 brain,unstaged,5",
    ):
        assert predict_rows(text, root) == pytest.approx(expected)
    with pytest.raises(InputError, match=r"lack one: unstaged.*model\.unstaged apart"):
        predict_rows("stage,cases early,30 advanced,30 unknown,25", root)


def test_a_period_with_no_stage_known_or_none_unknown():
    rows = "1,early,0 1,advanced,0 1,unknown,90 2,early,40 2,advanced,60 2,unknown,0"
    totals = "round,stage,cases 1,all,90 2,early,40 2,advanced,60"
    scores = [[0.0], [0.5]]
    assert log_likelihood(fit_table(read_rows(f"round,stage,cases {rows}")), scores) == (
        pytest.approx(log_likelihood(fit_table(read_rows(totals)), scores))
    )


COUNT = {"use": "fit", "measure": "count", "arm": "control", "observed": 50}
EARLY, LATE, UNKNOWN = (COUNT | {"stages": stage} for stage in ("early", "advanced", "unknown"))


@pytest.mark.parametrize(
    ("targets", "message"),
    [
        ([LATE, UNKNOWN], r"t1 is of unknown stage.*lack one: early\. Add"),
        ([EARLY, LATE | {"use": "hold_out"}, UNKNOWN], "same `use`.*lack one: advanced"),
        ([EARLY, LATE, UNKNOWN | {"rounds": 1}], "for the same cancers"),
        ([COUNT | {"stages": ["advanced", "unknown"]}], r"t0\.stages has unknown.*of its own"),
        ([UNKNOWN | {"measure": "stage_share", "observed": 0.1, "denominator": 9}], "of its own"),
        ([UNKNOWN | {"sites": "lugn"}], r"t0\.sites.*Did you mean 'lung'"),
        (
            [each | {"rounds": 1} for each in (EARLY, LATE, UNKNOWN)] + [UNKNOWN],
            "t3 shares some of its cancers",
        ),
    ],
)
def test_a_bad_count_of_unknown_stage(targets, message):
    with pytest.raises(InputError, match=message):
        plan_run(describe({f"t{number}": target for number, target in enumerate(targets)}))
