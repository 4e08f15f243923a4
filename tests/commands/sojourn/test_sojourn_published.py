"""Printed results, and values recomputed independently from the same counts."""

from functools import cache

import numpy as np
import pytest
from pytest import approx  # noqa: PT013
from support.sojourn_runs import CONFIGS, PUBLISHED, estimate, limits, pick, says, statistic

from mced_cli import run
from mced_cli.core.sojourn.design import Design, Term
from mced_cli.core.sojourn.fitting import maximise_likelihood
from mced_cli.core.sojourn.model import Rates
from mced_cli.errors import InputError
from mced_cli.reproduce import comparison
from mced_cli.reproduce.exhibits import EXHIBITS
from mced_cli.study.memo import Memo
from mced_cli.tables.kinds.sojourn import SCREENING_DATA, read_rounds
from mced_cli.tables.source import TableSource

PRIORS = {"onset_rate": {"log_uniform": [0.0005, 0.02]}}


@cache
def run_config(name):
    return run(CONFIGS / f"{name}.yaml")


def compare(name):
    [exhibit] = [each for each in EXHIBITS.values() if each.config == f"sojourn/{name}.yaml"]
    return comparison.compare(exhibit, run_config(name).tables)


def load_rounds(name):
    source = TableSource.of(PUBLISHED / f"sojourn_{name}.csv")
    return read_rounds(Memo().table(source, SCREENING_DATA))


@pytest.mark.parametrize(
    "name",
    [
        "nijmegen_ratio",
        "nijmegen_likelihood",
        "calvados",
        "taiwan",
        "lange_table_s2",
        "lange_table_s5",
    ],
)
def test_a_cell_differs_from_print_exactly_where_a_reason_is_given(name):
    cells = compare(name)
    assert len(cells) >= 2
    for cell in cells:
        assert cell.status == ("differing" if cell.difference else "matching"), cell


@pytest.mark.parametrize(
    ("name", "count", "room"),
    [("lange_table_s2", 32, 0.12), ("lange_table_s5", 15, 0.015)],
)
def test_lange_differences_are_within_rounding(name, count, room):
    gaps = [abs(cell.computed - cell.printed) for cell in compare(name)]
    assert len(gaps) == count
    assert max(gaps) <= room


def test_lange_weighted_means():
    table = run_config("lange_table_s2").tables["estimates"]
    overall = table["estimate"][table["stratum"] == "all"].tolist()
    assert overall == approx([3.9924, 2.9846, 1.3509, 0.3552, 0.8216, 0.1312, 0.5635], abs=5e-5)


def test_nijmegen_by_ratio():
    result = run_config("nijmegen_ratio")
    assert limits(pick(result, stratum="all_rounds")) == approx((2.112, 1.761, 2.534), abs=0.001)
    assert pick(result, stratum="first_round")["estimate"] == approx(2.977, abs=0.001)
    control = {"cases": 208, "person_years": 110_523}
    from_rounds = estimate("ratio", "nijmegen_rounds", control=control, sensitivity=0.5)
    assert pick(from_rounds)["estimate"] == approx(2 * 2.977, abs=0.002)


def check_likelihood(result, onset, progression, sojourn, height):
    assert pick(result, "onset_rate")["estimate"] == approx(onset, rel=0.002)
    assert pick(result, "progression_rate")["estimate"] == approx(progression, rel=0.002)
    assert limits(pick(result))[: len(sojourn)] == approx(sojourn, rel=0.002)
    assert statistic(result, "log_likelihood") == approx(height, abs=0.001)
    assert result.failure is None


def test_nijmegen_by_likelihood():
    result = run_config("nijmegen_likelihood")
    check_likelihood(result, 0.002742, 0.4050, (2.469, 2.109, 2.891), -2631.072)
    assert result.warnings == ()


def test_nijmegen_sensitivity_reaches_the_boundary():
    result = estimate("likelihood", "nijmegen_rounds")
    check_likelihood(result, 0.002786, 0.4870, (2.053,), -2630.125)
    assert pick(result, "sensitivity")[["estimate", "status"]].tolist() == [1, "boundary"]
    assert says(result, "the sensitivity is on the boundary, at 1")


def test_the_printed_grid_search_for_nijmegen_gives_the_printed_rate():
    onset, progression = np.meshgrid(np.arange(10, 50) / 1e4, np.arange(20, 60) / 100)
    grid = [np.repeat(values.reshape(-1, 1), 2, axis=1) for values in (onset, progression)]
    heights = load_rounds("nijmegen_rounds").rounds.log_likelihood(
        Rates(*grid, np.full_like(grid[0], 0.87))
    )
    assert progression.ravel()[heights.argmax()] == 0.40


def test_cnbss_by_likelihood(reference):
    result = estimate("likelihood", reference / "data" / "sojourn_cnbss1.csv")
    check_likelihood(result, 0.002504, 0.6069, (1.648, 1.393, 2.550), -2326.881)
    assert pick(result, "sensitivity")["status"] == "boundary"


def test_taiwan_has_no_lower_limit():
    result = run_config("taiwan")
    check_likelihood(result, 0.006909, 0.5859, (1.707, 0, 8.877), -187.227)
    assert pick(result, "onset_rate")["upper"] == np.inf
    assert says(result, "the mean sojourn is not identified: the data set no lower limit")


def test_calvados():
    result = run_config("calvados")
    rate = pick(result, "progression_rate")
    assert (rate["estimate"], rate["estimate_se"]) == approx((0.7562, 0.3809), abs=0.0005)
    assert pick(result)["estimate"] == approx(1.3224, abs=0.0005)
    assert statistic(result, "residual_sum_of_squares") == approx(397.95, abs=0.005)
    assert rate["upper"] == approx(0.7562 * np.exp(4.3027 * 0.3809 / 0.7562), rel=0.002)
    assert says(result, "fits poorly")


@pytest.mark.parametrize(("sensitivity", "sojourn"), [(1, 0.340), (0.5, 4.912)])
def test_calvados_averaged_over_each_year(sensitivity, sojourn):
    result = estimate("regression", "calvados", sensitivity=sensitivity, timing="year_average")
    assert pick(result)["estimate"] == approx(sojourn, abs=0.0005)


def test_calvados_cannot_give_both_parameters():
    result = estimate("regression", "calvados")
    assert pick(result)[["upper", "status"]].tolist() == [np.inf, "boundary"]
    assert says(result, "it is not identified, and that value is no estimate")


def test_florence_is_not_identified():
    result = run_config("florence")
    row = pick(result, method="likelihood")
    assert row["estimate"] == approx(16.2, abs=0.05)
    assert row["lower"] < 3
    assert statistic(result, "log_likelihood") == approx(-1332.71, abs=0.01)
    for method in ("likelihood", "regression"):
        assert says(result, f"{method}: the mean sojourn is not identified")


def test_florence_is_almost_as_likely_at_three_years():
    table = load_rounds("florence_density")
    dense = Term(covariates={"dense": table.covariate("dense")})
    terms = {"mean_sojourn": Term(np.full(8, 3.0)), "onset_rate": dense, "sensitivity": dense}
    fit = maximise_likelihood(table.rounds, Design.build(table.rounds.strata, terms), 0.5)
    # The maximum has a sensitivity of 1 in non-dense breasts, which a logistic only approaches.
    assert fit.criterion == approx(-1333.512, abs=0.001)
    assert fit.rates.sensitivity[0, [0, -1]] == approx([1, 0.593], abs=0.001)


def check_posterior(result, sojourn, sensitivities):
    median, *ends = limits(pick(result))
    assert median == approx(sojourn[0], rel=0.04)
    assert ends == approx(sojourn[1:], rel=0.08)
    table, checks = result.tables["estimates"], result.tables["diagnostics"]
    ours = table["estimate"][table["parameter"] == "sensitivity"].tolist()
    assert ours == approx(sensitivities, rel=0.04)
    assert checks["r_hat"].max() < 1.01
    assert checks[["ess_bulk", "ess_tail"]].min().min() > 2000
    assert result.failure is None


def test_cnbss_posterior(reference):
    result = estimate("bayes", reference / "data" / "sojourn_cnbss1.csv", priors=PRIORS)
    check_posterior(result, (1.912, 1.504, 3.005), [0.911])
    assert result.warnings == ()


def test_florence_posterior():
    result = estimate("bayes", "florence_density", priors=PRIORS)
    check_posterior(result, (9.99, 3.94, 18.67), [0.771, 0.585, 0.473, 0.249])
    assert says(result, "the mean sojourn reaches the edge of its prior")
    assert pick(result)["status"] == "prior_limited"


@pytest.mark.parametrize(
    ("method", "example", "missing"),
    [("em", "hip", "id, time, event"), ("bayes", "myles", "years_since_previous")],
)
def test_printed_totals_are_refused_with_what_is_missing(method, example, missing):
    cells = comparison.compare(EXHIBITS[f"sojourn/{example}"], {})
    assert {cell.status for cell in cells} == {"not reproducible"}
    with pytest.raises(InputError, match="Totals are not enough") as caught:
        estimate(method, f"{example}_totals")
    assert missing in str(caught.value)


@pytest.mark.parametrize(("name", "sojourn"), [("likelihood", 2.469), ("regression", 1.3224)])
def test_the_reference_scenarios_run_unchanged(reference, name, sojourn):
    result = run(reference / "scenarios" / f"sojourn_{name}.yaml")
    assert pick(result)["estimate"] == approx(sojourn, abs=0.001)
