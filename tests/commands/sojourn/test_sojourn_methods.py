"""The methods as a user runs them: known truths, covariates, and side by side."""

import runpy
from functools import cache

import numpy as np
import pandas as pd
import pytest
import yaml
from support.sojourn_runs import (
    CONFIGS,
    PUBLISHED,
    ROOT,
    ROUNDS_HEADER,
    draw_trial,
    estimate,
    limits,
    pick,
    says,
    statistic,
    write_histories,
)
from typer.testing import CliRunner

from mced_cli import run
from mced_cli.cli import app
from mced_cli.commands.sojourn.report import draw, summarise
from mced_cli.output.images import to_png
from mced_cli.registry import open_document

SIMULATED = ROOT / "data" / "simulated"
SCRIPT = runpy.run_path(str(ROOT / "scripts" / "make_sojourn_data.py"))
SHORT = {"chains": 4, "draws": 400, "warmup": 200}
TWO_CENTRES = ROUNDS_HEADER + (
    "north,1,first,,20000,110,2,30\nnorth,2,subsequent,2,18000,68,2,27\n"
    "north,3,subsequent,2,17000,60,2,22\nsouth,1,first,,15000,70,1,21\n"
    "south,2,subsequent,1,14000,49,1,14\nsouth,3,subsequent,1,13000,40,1,15\n"
)


@cache
def run_example(name):
    return run(
        CONFIGS / f"simulated_{name}.yaml", overrides={"em.replicates": 50, "mcmc.draws": 500}
    )


@pytest.fixture
def centres(tmp_path):
    (tmp_path / "centres.csv").write_text(TWO_CENTRES)
    return tmp_path / "centres.csv"


def test_the_script_regenerates_the_simulated_data(tmp_path):
    SCRIPT["main"](tmp_path)
    shipped = sorted(SIMULATED.glob("sojourn_*"))
    assert [path.name for path in shipped] == sorted(path.name for path in tmp_path.iterdir())
    for path in shipped:
        assert path.read_text() == (tmp_path / path.name).read_text()
    control = yaml.safe_load((CONFIGS / "simulated_methods.yaml").read_text())["control"]
    ratio = pd.read_csv(SIMULATED / "sojourn_simulated_hip_ratio.csv")
    assert control == {key: ratio[f"control_{key}"].item() for key in control}


@pytest.mark.parametrize("method", ["ratio", "likelihood", "em", "regression", "bayes"])
def test_each_simulated_example_recovers_its_truth(method):
    result = run_example(method)
    truths = {("all", name): value for name, value in SCRIPT["HIP_TRUTH"].items()}
    if method in ("regression", "bayes"):
        truths = {(name, "sensitivity"): row[-1] for name, row in SCRIPT["MYLES_CENTRES"].items()}
        truths["all", "mean_sojourn"] = SCRIPT["MYLES_SOJOURN"]
    for row in result.tables["estimates"].itertuples():
        if row.status != "fixed" and (row.stratum, row.parameter) in truths:
            assert row.lower < truths[row.stratum, row.parameter] < row.upper
    assert pick(result)["estimate"] == pytest.approx(truths["all", "mean_sojourn"], rel=0.15)
    assert result.title.startswith("Simulated")
    assert result.failure is None


def test_five_methods_run_side_by_side_on_histories():
    result = run_example("methods")
    table = result.tables["estimates"]
    rows = table[table["parameter"] == "mean_sojourn"]
    assert rows["method"].tolist() == ["ratio", "likelihood", "em", "regression", "bayes"]
    assert ((rows["lower"] < 2) & (rows["upper"] > 2)).all()
    totals = result.tables["goodness_of_fit"].groupby("method")[["observed", "expected"]].sum()
    assert totals["expected"].tolist() == pytest.approx(totals["observed"].tolist(), rel=0.02)
    assert [chart.name for chart in draw(result)] == [
        "mean_sojourn",
        "profile_likelihood",
        "observed_expected",
        "em_profile",
        "sojourn_distribution",
        "posterior",
    ]


def test_a_method_gives_the_same_alone_as_beside_others(centres):
    alone, beside = (estimate(m, centres, mcmc=SHORT) for m in ("bayes", ["likelihood", "bayes"]))
    assert alone.tables["posterior_draws"].equals(beside.tables["posterior_draws"])
    other = estimate("bayes", centres, mcmc=SHORT, seed=2)
    assert pick(other)["estimate"] != pick(alone)["estimate"]


@pytest.mark.parametrize("method", ["likelihood", "regression"])
def test_stratum_indicators_on_every_parameter_reproduce_separate_fits(centres, method):
    everything = dict.fromkeys(("onset", "progression", "sensitivity"), ("stratum",))
    apart, joint = estimate(method, centres), estimate(method, centres, covariates=everything)
    keys = ["stratum", "parameter"]
    columns = ["estimate", "lower", "upper"] if method == "likelihood" else ["estimate"]
    first, second = (r.tables["estimates"].sort_values(keys)[columns] for r in (apart, joint))
    assert first.to_numpy() == pytest.approx(second.to_numpy(), rel=1e-3)


def test_a_numeric_covariate_gives_ratios_for_one_unit(centres, tmp_path):
    table = pd.read_csv(centres)
    table["Year"] = np.where(table["stratum"] == "north", 1990, 1992)
    table.to_csv(tmp_path / "years.csv", index=False)
    everything = dict.fromkeys(("onset", "progression", "sensitivity"), ("year",))
    joint = estimate("regression", tmp_path / "years.csv", covariates=everything, confidence=0.5)
    apart = estimate("regression", centres)
    for name in ("onset_rate", "progression_rate", "sensitivity"):
        north, south = (pick(apart, name, stratum=s)["estimate"] for s in ("north", "south"))
        assert pick(joint, name)["estimate"] == pytest.approx(north, rel=1e-3)
        ratio, suffix = south / north, "_ratio"
        if name == "sensitivity":
            ratio, suffix = ratio * (1 - north) / (1 - south), "_odds_ratio"
        assert pick(joint, name + suffix)["estimate"] ** 2 == pytest.approx(ratio, rel=2e-3)
    fitted = joint.tables["fitted_parameters"]
    assert fitted["value"].iloc[-1] == pytest.approx(south, rel=1e-3)


def test_weighted_regression_minimises_the_weighted_squares(centres):
    data = {"file": str(centres), "where": {"stratum": "south"}}
    sums = {}
    for weights in ("equal", "inverse_count"):
        result = estimate("regression", data, weights=weights)
        fit = result.tables["goodness_of_fit"]
        sums[weights] = ((fit["observed"] - fit["expected"]) ** 2 / fit["observed"]).sum()
    assert statistic(result, "residual_sum_of_squares") == pytest.approx(sums["inverse_count"])
    assert sums["inverse_count"] < sums["equal"]


def test_regression_without_a_residual_has_no_limits():
    result = estimate("regression", "taiwan", sensitivity=1)
    assert pick(result)["estimate"] == pytest.approx(1.707, abs=0.002)
    assert pick(result)["interval_method"] == "none"
    assert says(result, "no residual is left")


def test_an_indolent_fraction_is_recovered(tmp_path):
    truth = {"onset_rate": 0.01, "mean_sojourn": 2.5, "indolent_fraction": 0.15}
    people = draw_trial(np.random.default_rng(1), years_at_risk=15, **truth)
    path = write_histories(people, tmp_path / "h.csv")
    keys = {"years_at_risk": 15, "sensitivity": 0.85}
    result = estimate("likelihood", path, indolent_fraction="estimate", **keys)
    for name, value in truth.items():
        row = pick(result, name)
        assert row["estimate"] == pytest.approx(value, abs=3 * row["estimate_se"])
    assert pick(result, "indolent_fraction")["lower"] > 0
    assert pick(estimate("likelihood", path, **keys))["lower"] > 3


def test_confidence_sets_the_width():
    wide, narrow = (
        limits(pick(estimate("likelihood", "nijmegen_rounds", sensitivity=0.87, confidence=level)))
        for level in (0.95, 0.5)
    )
    shrunk = np.log(narrow[2] / narrow[1]) / np.log(wide[2] / wide[1])
    assert shrunk == pytest.approx(0.6745 / 1.96, rel=0.01)


def test_a_prior_is_followed():
    priors = {"sensitivity": {"beta": [8700, 1300]}}
    result = estimate("bayes", "nijmegen_rounds", priors=priors, mcmc=SHORT)
    assert limits(pick(result)) == pytest.approx((2.469, 2.109, 2.891), rel=0.02)


def test_many_centres_converge_on_the_shared_sojourn(tmp_path):
    rows = TWO_CENTRES.splitlines(keepends=True)[1:4]
    path = tmp_path / "many.csv"
    path.write_text(ROUNDS_HEADER + "".join(f"{n}{row}" for n in range(6) for row in rows))
    result = estimate("bayes", path, mcmc={"draws": 1000})
    assert result.failure is None
    alone = pick(estimate("likelihood", {"file": str(path), "where": {"stratum": "0north"}}))
    assert alone["lower"] < pick(result)["lower"] < pick(result)["upper"] < alone["upper"]


def test_a_key_that_a_method_ignores_is_reported():
    control = {"cases": 208, "person_years": 110_523}
    result = estimate("ratio", "nijmegen_rounds", control=control, years_at_risk=10)
    assert says(result, "`years_at_risk` has no effect on ratio")


def test_chains_that_have_not_converged_fail_the_run(tmp_path):
    arguments = ["sojourn", str(CONFIGS / "simulated_bayes.yaml"), "--out", str(tmp_path)]
    outcome = CliRunner().invoke(app, [*arguments, "--set", "mcmc.draws=20", "--no-report"])
    assert outcome.exit_code == 1
    assert "have not converged" in " ".join(outcome.output.split())
    assert not pd.read_csv(tmp_path / "diagnostics.csv")["converged"].any()


def test_a_sweep_and_awkward_names_are_shown_as_text(tmp_path):
    path = tmp_path / "names.csv"
    path.write_text(TWO_CENTRES.replace("north", "$x_$").replace("south", "../[red]"))
    result = estimate("likelihood", path, sweep={"sensitivity": [0.7, 0.9]})
    headline = summarise(result).tables[0].frame
    assert headline["stratum"].unique().tolist() == ["$x_$", "../[red]"]
    assert headline["sensitivity"].unique().tolist() == [0.7, 0.9]
    assert to_png(next(draw(result)).figure).startswith(b"\x89PNG")


def test_the_summary_says_when_the_data_set_no_limit():
    sentence = summarise(run(CONFIGS / "taiwan.yaml")).sentence
    assert sentence == (
        "The mean sojourn is 1.71 years (95% interval 0 to 8.88), by maximum likelihood. "
        "The data do not identify it."
    )


def test_stages_match_by_name_in_any_order_and_spelling(tmp_path):
    scenario = open_document(CONFIGS / "lange_table_s2.yaml", None, {})[1].data
    for index, (key, path) in enumerate(scenario["stages"].items()):
        table = pd.read_csv(PUBLISHED / path.rsplit("/", 1)[1]).sample(frac=1, random_state=index)
        if index % 2:
            table = table.replace({"IA": "Stage 1a", "small_cell": "Small cell"})
        table.replace("advanced", "late").to_csv(tmp_path / f"{key}.csv", index=False)
        scenario["stages"][key] = str(tmp_path / f"{key}.csv")
    ours, plain = (
        run(given).tables["estimates"].sort_values(["stratum", "parameter", "term"])["estimate"]
        for given in (scenario, CONFIGS / "lange_table_s2.yaml")
    )
    assert ours.tolist() == pytest.approx(plain.tolist())
