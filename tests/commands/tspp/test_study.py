"""The simulation study and the choice of sample size."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mced_cli
from mced_cli.core.tspp.method import Method, Population, Quantity
from mced_cli.core.tspp.study import SimulatedStudy, simulate_study
from mced_cli.errors import InputError

STUDY = {
    "controls": 800,
    "cases": 300,
    "replicates": 2000,
    "readouts": ["None", "A", "B"],
    "control": [0.9, 0.06, 0.04],
    "diseases": {
        "A": {"share": 0.6, "readouts": [0.3, 0.6, 0.1]},
        "B": {"share": 0.4, "readouts": [0.4, 0.1, 0.5]},
    },
}


def simulate(overrides=None, **keys):
    scenario = {"command": "tspp", "incidence": 0.1, "study": STUDY, **keys}
    return mced_cli.run(scenario, overrides=overrides or {})


def row(result, metric, category):
    return result.tables["coverage"].set_index(["metric", "category"]).loc[metric, category]


@pytest.mark.parametrize("shares", ["sample", "known", {"A": 0.1, "B": 0.9}])
@pytest.mark.parametrize("interval", ["wald", "jeffreys"])
def test_every_metric_is_covered_in_a_well_filled_study(shares, interval):
    replicates = 2000 if interval == "wald" else 400
    keys = {"case_shares": shares, "interval": interval, "confidence": 0.9, "draws": 1000}
    result = simulate({"study.replicates": replicates}, **keys)
    table = result.tables["coverage"]
    assert (table["coverage"] - 0.9).abs().max() < 4 * (0.09 / replicates) ** 0.5
    assert (table["bias"].abs() < 0.1 * table["width"]).all()
    assert not result.warnings
    a, b = (0.1, 0.9) if isinstance(shares, dict) else (0.6, 0.4)
    pvp = 0.1 * a * 0.6 / (0.1 * (a * 0.6 + b * 0.1) + 0.9 * 0.06)
    assert row(result, "pvp", "A")["value"] == pytest.approx(pvp)


def test_jeffreys_holds_coverage_where_wald_fails(root):
    """The Liu cases as truth, with nine in ten false positives on one readout."""
    liu = pd.read_csv(root / "data/published/tspp_liu2020_confusion.csv", index_col=0).to_numpy()
    chances = liu / liu.sum(axis=1, keepdims=True)
    chances[0, 1:] = np.r_[np.full(9, 0.1 / 9), 0.9] * 4 / 610
    study = SimulatedStudy(610, 654, liu[1:].sum(axis=1) / 654, chances)

    def worst(interval):
        method = Method(np.arange(1, 11), Population(0.01328), True, interval=interval, draws=500)
        found = simulate_study(study, method, 500, np.random.default_rng(1))
        return min(found[Quantity("pvp", readout=k)].coverage for k in range(1, 11))

    assert worst("wald") < 0.85
    assert worst("jeffreys") > 0.91


def test_a_disease_that_is_often_absent_is_counted_and_explained():
    result = simulate({"study.diseases.A.share": 0.997, "study.diseases.B.share": 0.003})
    found = row(result, "accuracy", "B")
    assert found["not_estimable"] == pytest.approx(stats.binom.pmf(0, 300, 0.003), abs=0.04)
    assert found["fallback"] == pytest.approx(1 - found["not_estimable"])
    assert found["coverage"] <= 1 - found["not_estimable"]
    assert result.tables["coverage"].notna().all(axis=None)
    assert any("no estimate of accuracy of B" in warning for warning in result.warnings)


def test_a_perfect_test_has_intervals_of_some_width():
    perfect = {"study.control": [1, 0, 0], "study.diseases.A.readouts": [0, 1, 0]}
    perfect |= {"study.diseases.B.readouts": [0, 0, 1], "study.replicates": 50}
    table = simulate(perfect, adjust=False).tables["coverage"]
    assert (table["width"] > 0).all()
    assert (table.loc[table["metric"].isin(["accuracy", "pvp"]), "coverage"] == 1).all()


def test_batches_give_the_same_numbers_in_any_order():
    study = SimulatedStudy(50, 50, np.array([1.0]), np.array([[0.7, 0.3], [0.4, 0.6]]))
    method = Method(np.array([1]), Population(0.1))

    def backwards(function, items):
        return reversed([function(item) for item in reversed(items)])

    first = simulate_study(study, method, 25_000, np.random.default_rng(1))
    assert simulate_study(study, method, 25_000, np.random.default_rng(1), backwards) == first


def test_sample_size_matches_the_binomial_formula():
    sweep = {"confidence": [0.8, 0.95], "study.cases": [100, 200, 400, 800, 1600]}
    result = simulate({"study.target_width": 0.13, "study.replicates": 300}, sweep=sweep)
    sizes = result.tables["sample_size"].set_index(["confidence", "metric", "category"])
    for level in sweep["confidence"]:
        needed = (2 * stats.norm.ppf((1 + level) / 2) / 0.13) ** 2 * 0.5 * 0.5 / 0.4
        chosen = sizes.loc[level, "accuracy", "B"]
        assert chosen["reached"]
        assert chosen["n_cases"] == chosen["study.cases"]
        assert chosen["n_cases"] == min(n for n in sweep["study.cases"] if n >= needed)
    assert sizes.loc[(0.8, "accuracy_and_pvp", "all"), "n_cases"] >= 400
    unreached = sizes.loc[0.95, "pvp", "B"]
    assert (unreached["reached"], unreached["n_cases"]) == (False, 1600)
    assert not sizes.loc[(0.95, "accuracy_and_pvp", "all"), "reached"]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (
            {"study.diseases.B.share": 0.3},
            r"study.diseases has shares \(A 0.6, B 0.3\) that sum to 0.9",
        ),
        ({"study.control": [0.9, 0.2, 0.1]}, "study.control has probabilities that sum to 1.2"),
        ({"study.diseases.A.readouts": [0.4, 0.6]}, "study.diseases.A.readouts has 2 prob"),
        ({"study.readouts": ["None", "A", "a"]}, "'a' twice"),
        ({"study.readouts": ["A", "B", "Negative"]}, "negative one first"),
        ({"study.readouts": ["None", "X", "Y"]}, "correct_readout"),
        ({"study.cases": 2.5}, "study.cases"),
        ({"study.replicates": 10**9}, "study.replicates"),
        ({"incidence": 0}, "incidence is 0"),
        ({"incidence": 1.3}, "0.013"),
        ({"adjust": "maybe"}, "true, false or auto"),
        ({"control": "Healthy"}, "describes `counts`"),
        ({"case_shares": {"A": 0.5, "C": 0.5}}, "'C' has a share"),
        ({"study": None}, "Give `counts`"),
    ],
)
def test_bad_studies_are_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        simulate(overrides)


def test_wald_limits_without_half_counts_cover_as_badly_as_the_warning_says():
    # Two studies in three see no false positive, and their limits then ignore the controls.
    diseases = {
        "A": {"share": 0.1, "readouts": [0.3, 0.6, 0.1]},
        "B": {"share": 0.9, "readouts": [0.3, 0.02, 0.68]},
    }
    study = {"controls": 600, "cases": 2000, "replicates": 1000, "diseases": diseases}
    study |= {"readouts": ["Negative", "A", "B"], "control": [0.9894, 0.0006, 0.01]}
    result = mced_cli.tspp(incidence=0.013, adjust=False, interval="wald", study=study)
    coverage = result.tables["coverage"].set_index(["metric", "category"])["coverage"]
    assert 0.15 < coverage["pvp", "A"] < 1 - (1 - 0.0006) ** 600
    assert any("under 30%" in warning for warning in result.warnings)
