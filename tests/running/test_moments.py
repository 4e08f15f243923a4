"""Inputs as economists hold them: a mean and standard error, or a spread about a table's cells."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support.two_sites import RATES, TABLES

import mced_cli
from mced_cli.core.inference.priors import match_moments
from mced_cli.errors import InputError

TREATMENT = "economics.costs.treatment"
COSTS = "site,stage,cost,se\nlung,early,20,1\nlung,advanced,60,9\ncolon,early,10,2\n"
FILES = TABLES | {
    "costs.csv": COSTS.replace("cost,", "cost (thousands),") + "colon,advanced,40,0\n",
    "plain.csv": "stage,cost\nearly,100\nadvanced,900\n",
    "by_age.csv": "age,cost\n50+,1000\n",
}
CELLS = {"lung.early": 2e4, "lung.advanced": 6e4, "colon.early": 1e4, "colon.advanced": 4e4}
BASE = {
    "model": {"rates": RATES},
    "cohort": {"age": 60, "life_table": "life.csv"},
    "test": {"sensitivity": {"early": 0.4, "advanced": 0.85}, "specificity": 0.99},
    "screening": {"rounds": 1},
    "horizon": 2,
    "mortality": {"survival": "survival.csv", "real_share": 0.8},
    "economics": {"threshold": 3000, "costs": {"test": 900, "treatment": "costs.csv"}},
}
SCIPY = {
    "uniform": lambda a, b: stats.uniform(a, b - a),
    "log_uniform": stats.loguniform,
    "normal": stats.norm,
    "log_normal": lambda a, b: stats.lognorm(b, scale=a),
    "beta": stats.beta,
    "gamma": lambda a, b: stats.gamma(a, scale=1 / b),
}
LOW, HIGH = stats.gamma(25, scale=1 / 25).ppf([0.025, 0.975])
CV = {"gamma": {"cv": 0.2}}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)


def run(inputs, keys=None, draws=4):
    block = {"uncertainty": {"draws": draws, "inputs": inputs}} if inputs else {}
    return mced_cli.run(BASE | block, "project", keys or {})


def bar(result, name):
    return result.tables["tornado"].set_index("result").loc[name]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.sampled_from(list(SCIPY)), st.floats(1e-3, 0.3), st.floats(0.01, 1.4))
def test_every_family_has_the_mean_and_error_given(family, mean, cv):
    prior = match_moments(family, mean, cv * mean)
    theirs, levels = SCIPY[family](prior.first, prior.second), np.array([0.1, 0.7])
    assert [theirs.mean(), prior.mean, theirs.std()] == pytest.approx([mean, mean, cv * mean])
    assert prior.quantile(levels) == pytest.approx(theirs.ppf(levels))


def test_a_table_moves_together_and_counts_as_one_input():
    price = {"economics.costs.test": {"normal": {"mean": 900, "se": 10}}}
    result = run({TREATMENT: CV, **price}, draws=100)
    factors = [result.tables["draws"][f"{TREATMENT}.{cell}"] / own for cell, own in CELLS.items()]
    assert np.ptp(factors, axis=0) == pytest.approx(0)
    assert [factors[0].mean(), factors[0].std()] == pytest.approx([1, 0.2], abs=0.01)

    # The cost is linear in both inputs, so its limits and its variance follow by hand.
    point = run({}).tables["economics"].iloc[0]
    treatment, qalys = point["treatment_cost_per_100k"], point["qalys_per_100k"]
    ends = point["cost_per_100k"] + treatment * (np.array([LOW, HIGH]) - 1)
    for name, expected in ("cost_per_100k", ends), ("icer", ends / qalys):
        row = bar(result, name).set_index("input").loc[TREATMENT]
        assert [row["at_lower"], row["at_upper"]] == pytest.approx(expected)
    variances = np.array([0.2 * treatment, 10 * 1e5]) ** 2
    shares = result.tables["doubts"].query("result == 'cost_per_100k'").set_index("input")
    assert shares["variance_share"][[TREATMENT, *price]].tolist() == pytest.approx(
        variances / variances.sum(), abs=0.08
    )
    assert set(result.tables["value_of_information"]["input"]) == {"all", TREATMENT, *price}
    assert {25_000, 35_000} < set(result.tables["acceptability"]["willingness_to_pay"])
    assert "ICER" in [panel.get_title() for panel in result.figures["tornado"].axes]


@pytest.mark.parametrize("together", [None, True])
def test_rows_are_drawn_apart_from_their_se_column_in_the_unit_of_their_values(together):
    inputs = {TREATMENT: {"normal": {"se": "column"}, "together": together}}
    draws = run(inputs, draws=60).tables["draws"][[f"{TREATMENT}.{cell}" for cell in CELLS]]
    assert draws.mean().tolist() == pytest.approx(list(CELLS.values()), rel=0.01)
    assert draws.std().tolist() == pytest.approx([1000, 9000, 2000, 0], rel=0.07)
    assert (draws.corr().iloc[0, 1] > 0.5) == bool(together)


def test_a_value_that_serves_many_sites_is_drawn_once():
    draws = run({TREATMENT: CV | {"together": False}}, {TREATMENT: "plain.csv"}).tables["draws"]
    early, other, late = (
        draws[f"{TREATMENT}.{cell}"] for cell in ("lung.early", "colon.early", "lung.advanced")
    )
    assert early.equals(other)
    assert not np.allclose(9 * early, late)


def test_each_site_may_have_its_own_draw():
    draws = run({TREATMENT: CV | {"per_site": True}}).tables["draws"]
    lung, late, colon, _ = (draws[f"{TREATMENT}.{cell}"] / own for cell, own in CELLS.items())
    assert np.allclose(lung, late)
    assert not np.allclose(lung, colon)


@pytest.mark.parametrize(
    "care",
    [
        {"2": 500, "3-4": {"early": 100, "advanced": 900}},
        {"2": "plain.csv", "3": {"file": "costs.csv"}},
        {"2": {"lung": 7000, "early": 50, "default": "plain.csv"}},
    ],
)
def test_every_form_of_the_cost_of_care_is_scaled_whole(care):
    key = "economics.costs.care_by_year"
    result = run({key: CV}, {key: care}, draws=2)
    own = result.tables["economics"]["care_cost_per_100k"][0]
    row = bar(result, "cost_per_100k")
    assert row["at_upper"] - row["at_lower"] == pytest.approx(own * (HIGH - LOW))
    assert own != 0


def test_a_cv_follows_a_value_that_is_set_or_swept_later():
    key = "economics.costs.test"
    assert bar(run({key: CV}, {key: 50}), "icer")["input_upper"] == pytest.approx(50 * HIGH)
    draws = run({key: CV}, {"sweep": {"kit": {"a": {key: 10}, "b": {key: 30}}}}).tables["draws"]
    assert draws[key][4:].tolist() == pytest.approx(3 * draws[key][:4].to_numpy())


def test_the_tornado_keeps_a_saving_per_qaly_lost_apart_from_a_cost_per_qaly_gained():
    loss = "economics.utilities.false_positive_loss"
    keys = {"economics.costs.test": 0, "test.specificity": 0.5}
    result = run({loss: {"uniform": [0, 1]}}, keys)
    assert bar(result, "qalys_per_100k")["at_lower"] > 0
    row = bar(result, "icer")
    assert np.isnan(row["at_lower"])
    assert 0 < row["at_upper"] < row["estimate"]
    assert np.isnan(result.tables["intervals"].set_index("result")["mean"]["icer"])


@pytest.mark.parametrize(
    ("key", "given", "words"),
    [
        ("mortality.real_share", {"beta": {"mean": 0.8, "se": 0.5}}, "an error below 0.4"),
        ("mortality.real_share", {"beta": {"cv": 0.6}}, "a standard error of 0.48"),
        ("mortality.real_share", {"normal": {"cv": 0.2}}, "reaches outside its key's range"),
        (TREATMENT, {"beta": {"cv": 0.2}}, "treatment.lung.early cannot have a mean of 20000"),
        (TREATMENT, {"gamma": {"mean": -5, "se": 1}}, "a mean above 0"),
        (TREATMENT, {"gamma": {"mean": 5, "se": 1}}, "give a cv and no mean"),
        (TREATMENT, {"gamma": {"mean": 5}}, "one of se and cv"),
        (TREATMENT, {"gamma": {"mean": 5, "se": "column"}}, "is the table's own"),
        (TREATMENT, {"gamma": {"cv": 20}}, "must be at most 10"),
        (TREATMENT, {"gamma": {"sd": 20}}, "is not a known key"),
        (TREATMENT, {"normal": [5, 0]}, "a standard deviation above 0"),
        (TREATMENT, {"gamma": [2, 1], "together": True}, "only for a distribution with no mean"),
        ("economics.costs.test", {"gamma": {"se": "column"}}, "has no table"),
        ("economics.costs.control_test", CV, "has no value of its own"),
        ("economics.costs.unrelated", CV, "is a table by age"),
        ("economics.costs.care_by_year", {"gamma": {"se": "column"}}, "the columns cost and se"),
    ],
)
def test_an_impossible_distribution_is_refused_by_its_key(key, given, words):
    keys = {
        "economics.costs.unrelated": "by_age.csv",
        "economics.costs.care_by_year.2": "plain.csv",
    }
    with pytest.raises(InputError, match=re.escape(words)) as caught:
        run({key: given}, keys)
    assert key in str(caught.value)


def test_the_committees_scenario_runs(reference):
    scenario = reference / "scenarios/project_committee.yaml"
    tables = mced_cli.run(scenario, overrides={"uncertainty.draws": 2}).tables
    counts = tables["capacity"].pivot(index="year", columns="procedure", values="count")
    budget = tables["budget_impact"].set_index("year")
    assert counts["pet"].tolist() == pytest.approx((budget["work_ups"] - budget["positives"]) / 2)
    assert set(counts) == {"ct", "endoscopy", "pet"}
    assert {TREATMENT, "economics.costs.cancer_death"} < set(
        tables["value_of_information"]["input"]
    )
