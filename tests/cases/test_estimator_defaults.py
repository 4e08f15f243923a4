"""What `tspp` and `sojourn` give a user who says nothing."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support.cases import run_case
from support.sojourn_runs import (
    CONFIGS,
    PUBLISHED,
    TRUTH,
    estimate,
    limits,
    pick,
    statistic,
    write_histories,
)

import mced_cli
from mced_cli.core.sojourn.em import run_em
from mced_cli.core.sojourn.histories import Ending, Histories, simulate_histories
from mced_cli.core.sojourn.lattice import Lattice, snap
from mced_cli.core.tspp.method import POPULATION_METRICS, Method, Population, Quantity
from mced_cli.core.tspp.metrics import estimate_metrics

LIU = pd.read_csv(PUBLISHED / "tspp_liu2020_confusion.csv", index_col=0)
PPV = ("any_disease_ppv", "all")


def index_metrics(result, table="metrics"):
    return result.tables[table].set_index(["metric", "category"])


def bayes_rule(sensitivity, false_positives, incidence=0.013):
    return 1 / (1 + (1 - incidence) * false_positives / (incidence * sensitivity))


def test_the_ppv_is_that_of_the_counts_observed():
    result = run_case("tspp_defaults")
    found, lower, upper = limits(index_metrics(result).loc[PPV])
    assert found == pytest.approx(bayes_rule(348 / 654, 4 / 610))
    # The four false positives carry nearly all of the error.
    expected = bayes_rule(348 / 654, stats.beta(4.5, 606.5).ppf([0.975, 0.025]))
    assert [lower, upper] == pytest.approx(expected, abs=0.01)
    assert not result.warnings


def test_adjust_true_alone_is_the_papers_method():
    alone = run_case("tspp_defaults", {"adjust": True})
    paper = run_case("tspp_defaults", {"adjust": True, "interval": "wald"})
    pd.testing.assert_frame_equal(alone.tables["metrics"], paper.tables["metrics"])
    found = index_metrics(alone).loc[PPV, "estimate"]
    assert found == pytest.approx(bayes_rule(348 / 654, 9 / 615.5))


def test_a_table_of_detections_keeps_plain_counts_in_every_stratum():
    counts = pd.DataFrame(
        {
            "stratum": ["a", "a", "b", "b"],
            "site": ["Control", "Lung"] * 2,
            "detected": [1, 30, 3, 20],
            "total": [500, 50, 400, 50],
        }
    )
    result = mced_cli.tspp(counts=counts, incidence=0.013)
    pooled = index_metrics(result)["estimate"]
    assert pooled[PPV] == pytest.approx(bayes_rule(0.5, 4 / 900))
    assert pooled["pvn"].iloc[1] == pytest.approx(1 - pooled[PPV])
    by_stratum = result.tables["by_stratum"].query("metric == 'any_disease_ppv'")["estimate"]
    assert list(by_stratum) == pytest.approx([bayes_rule(0.6, 1 / 500), bayes_rule(0.4, 3 / 400)])


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([0, 1, 3, 40]), min_size=9, max_size=9))
def test_the_totals_do_not_depend_on_how_many_readouts_there_are(cells):
    counts = np.reshape(cells, (3, 3)) + np.diag([300.0, 1, 1])

    def analyse(matrix, correct):
        method = Method(np.array(correct), Population(0.02), "auto", interval="jeffreys", draws=20)
        found = estimate_metrics(matrix[:, None, :, None], method, np.random.default_rng(1))
        return {quantity: each.value[0] for quantity, each in found}

    split = analyse(counts, [1, 2])
    merged = analyse(np.column_stack([counts[:, 0], counts[:, 1:].sum(axis=1)]), [1, 1])
    for total in (Quantity("any_disease_ppv"), Quantity("pvn", readout=0)):
        assert split[total] == pytest.approx(merged[total])
    assert sum(split[Quantity("marginal", readout=k)] for k in range(3)) == pytest.approx(1)


def test_the_limits_cover_even_where_a_readout_has_no_false_positives():
    chances = LIU.div(LIU.sum(axis=1), axis=0)
    diseases = {
        name: {"share": LIU.loc[name].sum() / 654, "readouts": chances.loc[name].tolist()}
        for name in LIU.index[1:]
    }
    study = {"controls": 610, "cases": 654, "replicates": 300, "readouts": list(LIU.columns)}
    study |= {"control": chances.loc["Control"].tolist(), "diseases": diseases}
    table = mced_cli.tspp(study=study, incidence=0.013, draws=1000).tables["coverage"]
    coverage = table.loc[table["metric"].isin(POPULATION_METRICS), "coverage"]
    assert coverage.min() > 0.95 - 3 * (0.95 * 0.05 / 300) ** 0.5


def test_a_years_interval_cancers_are_its_average():
    assert pick(run_case("sojourn_yearly_counts"))["estimate"] == pytest.approx(2, abs=0.005)


def test_regression_weights_rounds_by_their_poisson_variance():
    result = estimate("regression", "nijmegen_rounds", sensitivity=0.87)
    cells = result.tables["goodness_of_fit"]
    squares = ((cells["observed"] - cells["expected"]) ** 2 / cells["observed"]).sum()
    assert statistic(result, "residual_sum_of_squares") == pytest.approx(squares)


def test_the_em_counts_the_years_of_people_censored_within_a_cell():
    """Each of these is screened at entry, and followed for 1.5 or 3 years. Counts are exact."""
    onset, progression, sensitivity = 1e-5, 0.4, 0.85
    rows = []
    for follow_up in (1.5, 3.0):
        edges = np.arange(0, follow_up + 0.1, 0.5)
        advanced = sensitivity * -np.expm1(-progression * edges) / progression
        clinical = np.diff(onset * (edges - advanced))
        found = sensitivity * onset / progression
        rows += [(0, end, Ending.CLINICAL, n) for end, n in zip(edges[1:], clinical, strict=True)]
        rows += [(-1, 0, Ending.SCREEN_DETECTED, found)]
        rows += [(0, follow_up, Ending.CENSORED, 1 - found - clinical.sum())]
    screen, end, ending, share = np.array(rows).T
    people = Histories(screen[:, None], end, ending.astype(int), 1e8 * share, np.ones(len(rows)))
    snapped = snap(people, 1.0)[0]
    assert snapped.people @ snapped.end == pytest.approx(people.people @ people.end, rel=1e-4)
    found = run_em(Lattice(snapped, 1.0, 12), snapped.people[None], np.array([sensitivity]), False)
    assert found.mean_sojourn[0] * found.onset_rate[0] == pytest.approx(onset / progression, 0.01)


@pytest.mark.parametrize(("interval", "step"), [(2, 1), (1.5, 0.5)])
def test_the_ems_step_fits_the_screens(tmp_path, interval, step):
    screens = np.tile([0.0, interval], (5000, 1))
    people = simulate_histories(screens, 4.0, np.random.default_rng(1), **TRUTH)
    settings = {"replicates": 20, "sensitivities": [0.8, 0.9], "max_sojourn": 5}
    path = write_histories(people, tmp_path / "histories.csv")
    result = estimate("em", path, sensitivity=0.85, em=settings)
    assert result.tables["distribution"]["years"][1] == step


def test_chains_grow_until_they_converge(monkeypatch):
    monkeypatch.setattr("mced_cli.commands.sojourn.schema._DRAWS", 40)
    scenario = CONFIGS / "nijmegen_likelihood.yaml"
    keys = {"method": "bayes", "mcmc.warmup": 300}
    assert mced_cli.run(scenario, overrides={**keys, "mcmc.draws": 40}).failure
    assert mced_cli.run(scenario, overrides=keys).tables["posterior_draws"]["draw"].max() > 40


def test_a_written_table_can_be_read_back_by_its_flags(tmp_path):
    swept = run_case("tspp_defaults", {"sweep.adjust": [True, False], "interval": "wald"})
    mced_cli.write_result(swept, tmp_path, report=False)
    counts = {"file": str(tmp_path / "matrix.csv"), "where": {"adjust": True}}
    counts["columns"] = {"count": "count"}
    again = mced_cli.tspp(counts=counts, incidence=0.013)
    assert again.tables["matrix"]["count"].sum() == 610 + 654
