"""The two-stage fit: recovery of known models, an independent optimiser, and awkward data."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import expit
from support.two_stage import build_generator, integrate_hazards, make_incidence, read_hazards

from mced_cli.core.history.exponential import exponentiate
from mced_cli.core.history.hypoexponential import (
    MAX_PHASES,
    effective_phases,
    fit_hypoexponential,
    search,
)
from mced_cli.core.history.incidence import Incidence, poisson_deviance
from mced_cli.core.history.model import NoOnset

RATES = [0.002, *[0.1] * 5]
FROM_FORTY = np.arange(40.0, 86, 5)
LAYOUTS = {
    "single ages": np.arange(81),
    "five years from forty": FROM_FORTY,
    "uneven from birth, with an open group": [0, 1, 5, 15, 30, 45, 55, 65, 75, 85, 91.6],
}


def fit_one(incidence, phases, omst=3, lmst=1):
    return fit_hypoexponential(incidence, [(omst, lmst)], phases)[0]


def advanced_share(fit):
    chain = fit.history.chain
    return chain.progression[0] / (chain.progression[0] + chain.diagnosis[0, 0])


def count_phases(fit):
    return len(fit.history.onset.rates)


@pytest.fixture(scope="module")
def noisy():
    return make_incidence(RATES, 3, 1, 0.6, FROM_FORTY, seed=1)


@pytest.fixture(scope="module")
def peaked():
    """Half a million cases whose rate falls in old age, as no hypoexponential hazard can."""
    rate = 8e-3 * np.exp(-(((FROM_FORTY[:-1] - 68) / 16) ** 2))
    return Incidence(FROM_FORTY, np.full(9, 1.3e7), 1.3e7 * np.outer(rate, [0.8, 0.2]))


@pytest.mark.parametrize("edges", LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.parametrize("rates", [[0.001], RATES, [0.04] * 6, [1e-3, 0.03, 0.2, 0.2, 0.2]])
def test_a_known_model_is_recovered(edges, rates):
    fit = fit_one(make_incidence(rates, 3, 1, 0.6, edges, 1e9), len(rates))
    assert fit.converged
    assert fit.deviance < 0.01
    assert advanced_share(fit) == pytest.approx(0.6, abs=1e-4)
    np.testing.assert_allclose(fit.history.onset.rates, rates, rtol=0.1)


def test_two_clusters_are_found_though_the_survey_has_one():
    rates = [0.01] * 3 + [0.3] * 4
    fit = fit_one(make_incidence(rates, 3, 1, 0.6, np.arange(81), 1e9), 7)
    assert fit.deviance < 0.05


def test_surplus_phases_run_off_and_are_not_counted():
    fit = fit_one(make_incidence(RATES, 3, 1, 0.6, np.arange(81), 1e9), 12)
    assert fit.converged
    assert (count_phases(fit), effective_phases(fit.history.onset)) == (12, 6)
    assert fit.history.onset.rates[-1] >= 1000


@pytest.mark.parametrize("phases", [2, 5])
def test_an_independent_optimiser_finds_nothing_better(noisy, phases):
    def deviance(point):
        generator = build_generator(np.exp(point[:-1]), 3, 1, expit(point[-1]))
        states = exponentiate(generator * noisy.midpoints[:, None, None])[:, 0]
        expected = noisy.person_years[:, None] * read_hazards(states, generator)
        return poisson_deviance(noisy.cases, expected)

    starts = np.random.default_rng(1).normal(-3, 1, (3, phases + 1))
    bounds = [(-12, 4)] * (phases + 1)
    best = min(minimize(deviance, x, method="L-BFGS-B", bounds=bounds).fun for x in starts)
    assert best - 0.5 < fit_one(noisy, phases).deviance < best + 1e-3


def test_the_history_returned_gives_the_cases_and_deviance_returned(noisy):
    fit = fit_one(noisy, 8, omst=4, lmst=1.5)
    chain, share = fit.history.chain, advanced_share(fit)
    assert share / chain.progression[0] + share / chain.diagnosis[0, 1] == pytest.approx(4)
    assert chain.diagnosis[0, 1] == pytest.approx(1 / 1.5)
    hazards = integrate_hazards(fit.history.onset.rates, 4, 1.5, share, noisy.midpoints)
    np.testing.assert_allclose(fit.expected, noisy.person_years[:, None] * hazards, rtol=1e-7)
    assert fit.deviance == pytest.approx(poisson_deviance(noisy.cases, fit.expected), abs=1e-6)


def test_more_phases_never_fit_worse(noisy):
    deviances = [fit_one(noisy, phases).deviance for phases in (1, 2, 3, 4, 6, 9, 14, MAX_PHASES)]
    assert (np.diff(deviances) < 0.01).all()


@pytest.mark.parametrize("phases", [8, None])
def test_a_hypothesis_fits_alike_alone_and_in_a_sweep_of_any_order(noisy, phases):
    grid = [(omst, lmst) for omst in (2, 2.5, 3, 4, 4.5, 12) for lmst in (0.25, 0.5, 1.5)]
    fits = fit_hypoexponential(noisy, grid, phases)
    for (omst, lmst), fit in list(zip(grid, fits, strict=True))[1::3]:
        alone = fit_one(noisy, phases, omst, lmst)
        assert count_phases(fit) == count_phases(alone)
        assert fit.deviance == pytest.approx(alone.deviance, abs=0.01)
        np.testing.assert_allclose(fit.expected, alone.expected, rtol=1e-3)
    again = fit_hypoexponential(noisy, [grid[0], *grid[::-1]], phases)
    for fit, twin in zip(fits, again[:0:-1], strict=True):
        np.testing.assert_array_equal(fit.history.onset.rates, twin.history.onset.rates)


def test_auto_finds_the_true_number_of_phases_from_ample_data():
    assert count_phases(fit_one(make_incidence(RATES, 3, 1, 0.6, np.arange(81), 1e8), None)) == 6


@pytest.mark.parametrize("scale", [1e-3, 1])
def test_auto_takes_the_fewest_phases_within_the_stated_allowance(peaked, scale):
    incidence = Incidence(peaked.edges, peaked.person_years * scale, peaked.cases * scale)
    best, auto = fit_one(incidence, MAX_PHASES).deviance, fit_one(incidence, None)
    limit = best + max(3.84, 0.02 * best)
    assert auto.deviance <= limit < fit_one(incidence, count_phases(auto) - 1).deviance


@pytest.mark.parametrize("phases", [1, 6, None])
@pytest.mark.parametrize("stage", [0, 1])
def test_a_stage_without_cases_gives_a_finite_fit_on_the_boundary(noisy, stage, phases):
    fit = fit_one(replace(noisy, cases=noisy.cases * np.eye(2)[stage]), phases)
    assert fit.converged
    assert advanced_share(fit) == pytest.approx(stage, abs=1e-8)
    assert 0 < fit.expected[:, 1 - stage].sum() < 1e-3
    assert fit.expected.sum() == pytest.approx(noisy.cases[:, stage].sum(), rel=0.01)


def test_no_cases_give_no_onset(noisy):
    fit = fit_one(replace(noisy, cases=0 * noisy.cases), None)
    assert isinstance(fit.history.onset, NoOnset)
    assert not fit.expected.any()


def test_one_age_group_is_matched_with_one_phase():
    incidence = Incidence(np.array([50.0, 80]), np.array([1e7]), np.array([[4000.0, 9000]]))
    fit = fit_one(incidence, None)
    assert count_phases(fit) == 1
    np.testing.assert_allclose(fit.expected, incidence.cases, rtol=1e-3)


@pytest.mark.parametrize(
    ("omst", "lmst"), [(0.002, 0.001), (2, 1e-6), (2, 2 - 1e-9), (40, 0.5), (60, 59)]
)
def test_extreme_sojourn_times_are_fitted(omst, lmst):
    fit = fit_one(make_incidence(RATES, omst, lmst, 0.6, FROM_FORTY), 6, omst, lmst)
    assert fit.converged
    assert fit.deviance < 0.01


def test_a_search_cut_short_says_so(peaked, monkeypatch):
    monkeypatch.setattr(search, "_SURVEY_ITERATIONS", 1)
    monkeypatch.setattr(search, "_FINAL_ITERATIONS", 1)
    assert not fit_one(peaked, 12).converged


@pytest.mark.parametrize(
    ("phases", "lmst", "cause"), [(0, 1, "phases"), (MAX_PHASES + 1, 1, "phases"), (3, 3, "LMST")]
)
def test_impossible_arguments_are_refused(noisy, phases, lmst, cause):
    with pytest.raises(ValueError, match=cause):
        fit_one(noisy, phases, 3, lmst)


@settings(max_examples=25)
@given(
    st.lists(st.floats(-2, 1), max_size=7),
    st.floats(0.5, 10),
    st.floats(0.05, 0.95),
    st.floats(0.02, 0.98),
    st.floats(4, 8),
)
def test_the_fit_is_at_least_as_likely_as_the_truth(powers, omst, fraction, share, size):
    model = [0.003, *10 ** np.array(powers)], omst, fraction * omst, share
    incidence = make_incidence(*model, np.arange(0, 86, 5), 10**size, seed=2)
    truth = make_incidence(*model, incidence.edges, 10**size).cases
    fit = fit_one(incidence, len(powers) + 1, omst, fraction * omst)
    assert fit.converged
    assert fit.deviance <= poisson_deviance(incidence.cases, truth) + 0.01
