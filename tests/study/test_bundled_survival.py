"""The bundled survival curves: their shape, their distance from the registry, and their origin."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

NAME = "seer_survival_model_fitted.csv"
CELL = ["site", "sex", "age_start", "stage", "years"]


@pytest.fixture(scope="module")
def whole(root):
    return pd.read_csv(root / "data" / NAME)


@pytest.fixture(scope="module")
def fitted(whole):
    return whole[whole["stage"] != "unknown"]


def pool(table, keys, weight):
    sums = table.assign(alive=table["survival"] * weight, weight=weight).groupby(keys)
    sums = sums[["alive", "weight"]].sum()
    return sums.assign(pooled=sums["alive"] / sums["weight"]).reset_index()


def test_every_staged_site_falls_with_time_and_stage(fitted, root):
    cases = pd.read_csv(root / "data/seer_incidence_model_generated.csv")
    staged = cases[cases["stage"] == "III"].groupby("site")["cases"].sum()
    assert set(fitted["site"]) == set(staged.index[staged > 0])
    assert set(fitted["source"]) == {"model-fitted"}
    assert fitted["survival"].between(0, 1, inclusive="right").all()
    assert (fitted["n"] > 0).all()
    for axis in ("years", "stage"):
        wide = fitted.pivot(
            index=[key for key in CELL if key != axis], columns=axis, values="survival"
        )
        assert (np.diff(wide) <= 0).all()


def compare(fitted, reference):
    observed = pd.read_csv(reference / "data/seer_survival_by_age_sex.csv")
    observed = observed[observed["carried_forward"] == 0]
    starts = np.unique(fitted["age_start"])
    observed["age_start"] = starts[starts.searchsorted(observed["age_start"], side="right") - 1]
    both = pool(observed, CELL, observed["incident_cases"]).merge(fitted)
    return both, both["survival"] - both["pooled"]


def test_the_unstaged_sites_are_near_the_registry(whole, reference):
    both, error = compare(whole[whole["stage"] == "unknown"], reference)
    assert len(both) == 200
    assert np.average(abs(error), weights=both["weight"]) < 0.012
    assert abs(error).max() < 0.05


def test_it_is_near_the_table_that_it_is_fitted_to_but_no_copy(fitted, reference):
    both, error = compare(fitted, reference)
    assert len(both) == 3360
    assert np.average(abs(error), weights=both["weight"]) < 0.007
    assert abs(np.average(error, weights=both["weight"])) < 0.001
    assert (np.quantile(abs(error[both["weight"] >= 1000]), [0.95, 1]) < [0.03, 0.075]).all()
    assert (abs(error) < 1e-4).mean() < 0.05


def test_it_is_near_a_table_that_the_fit_does_not_see(fitted, reference):
    # That table is of ages 50-79: about half the cases of the youngest and oldest groups.
    weight = fitted["n"] * np.where(fitted["age_start"].isin([40, 75]), 0.5, 1)
    both = pool(fitted, ["site", "stage", "years"], weight)
    both = both.merge(pd.read_csv(reference / "data/seer_survival.csv"))
    error = abs(both["pooled"] - both["survival"])
    assert len(both) == 23 * 4 * 4
    assert np.average(error, weights=both["n"]) < 0.006
    assert error.max() < 0.03


def test_the_script_makes_the_bundled_file(whole, root, reference, tmp_path):
    script = root / "scripts/make_survival.py"
    subprocess.run([sys.executable, script, reference, "--out", tmp_path], check=True)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / NAME), whole, rtol=0, atol=2.5e-4)
