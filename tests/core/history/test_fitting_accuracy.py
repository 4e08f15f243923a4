"""Fitted models against an ODE solver, a general optimiser and known truths."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from support.made_up_counts import ADULT, DWELL, SOJOURN, course_cases, invent_counts
from support.ode_course import registry_hazards, solve_contest

from mced_cli.core.history.fitting import DwellTimes, fit_incidence, likelihood
from mced_cli.core.history.fitting.chains import stack_times
from mced_cli.core.history.fitting.likelihood import Structure, lay_out
from mced_cli.core.history.fitting.onsets import PhaseGroups
from mced_cli.core.history.fitting.solver import estimate_start
from mced_cli.core.history.hypoexponential import fit_hypoexponential
from mced_cli.core.history.incidence import Incidence, poisson_deviance
from mced_cli.core.history.model import Chain, HypoexponentialOnset, NaturalHistory, PiecewiseOnset

MIDPOINTS = ADULT[:-1] + 2.5
RIVALS = [invent_counts(rate=8e-3, peak=68), invent_counts(shares=(0.1, 0.1, 0.3, 0.5), rate=4e-3)]


def generate_counts(histories, people=1e9):
    person_years = np.full(len(MIDPOINTS), people)
    return [
        Incidence(ADULT, person_years, h * people) for h in registry_hazards(histories, MIDPOINTS)
    ]


@pytest.mark.parametrize(
    "assumption", [DWELL, DwellTimes((1.0,) * 4), DwellTimes((0.1, 0.1, 0.05, 0.05))]
)
def test_expected_cases_solve_the_differential_equations(assumption):
    fits = fit_incidence([RIVALS], [assumption, DWELL], first_cancer_only=True)[0]
    hazards = registry_hazards([fit.history for fit in fits], MIDPOINTS)
    for fit, counts, hazard in zip(fits, RIVALS, hazards, strict=True):
        assert fit.converged
        assert_allclose(fit.expected, hazard * counts.person_years[:, None], rtol=1e-6)
        assert_allclose(fit.expected, counts.cases, rtol=0.02)
        assert fit.deviance == pytest.approx(poisson_deviance(counts.cases, fit.expected))


@pytest.mark.parametrize("first_cancer_only", [False, True])
@pytest.mark.parametrize("onset", ["piecewise", "hypoexponential"])
@pytest.mark.parametrize(("assumption", "shares"), [(SOJOURN, (3, 2)), (DWELL, (4, 2, 2, 2))])
def test_expected_cases_equal_the_natural_course(assumption, shares, onset, first_cancer_only):
    row = [invent_counts(shares=shares), invent_counts([30, 50, 53, 60, 85], shares, rate=5e-3)]
    fits = fit_incidence([row], [assumption] * 2, onset, [6, 9], first_cancer_only)[0]
    for fit, cases in zip(fits, course_cases(fits, row, first_cancer_only), strict=True):
        assert fit.converged
        assert_allclose(fit.expected, cases, rtol=1e-6)


@pytest.mark.parametrize("phases", [None, PhaseGroups((1, 7), (1e4,))])
@pytest.mark.parametrize(("assumption", "stages"), [(SOJOURN, 2), (DWELL, 4)])
def test_derivatives_match_finite_differences(assumption, stages, phases):
    counts = invent_counts(shares=np.ones(stages), rate=1e-2)
    layout = lay_out(Structure(tuple(ADULT), stages, type(assumption), phases), frozenset())
    size = len(layout.penalty)
    point = np.random.default_rng(1).normal(0, 0.3, size)
    point[: len(layout.onset.penalty)] += [-4.0, -2.0] if phases else -5.0
    points = point + 1e-4 * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
    copies = len(points)
    batch = likelihood.Batch(
        layout,
        stack_times([assumption] * copies),
        np.array([counts.person_years] * copies),
        np.array([counts.cases] * copies),
    )
    ends = layout.grid.ends[:, None] * np.ones(copies)
    competitors = likelihood.CompetingSites(
        0.004 * layout.grid.ages[..., None], 0.004 * ends, 0.0003 * ends
    )
    candidate = likelihood.prepare_candidate(batch, points)
    state = (
        batch,
        candidate,
        likelihood.run_from_birth(candidate, competitors.cumulative),
        competitors,
    )

    logs = np.log(likelihood.expect_cases(*state)).reshape(copies, -1)
    differences = (logs[1 : size + 1] - logs[size + 1 :]).T / 2e-4
    assert_allclose(likelihood.differentiate_cases(*state)[0], differences, atol=2e-6)


def test_a_general_optimiser_cannot_improve_the_stated_objective():
    edges = np.arange(50.0, 66.0, 5.0)
    cases = np.array([[9.0, 0.0], [40.0, 22.0], [31.0, 45.0]])
    counts = Incidence(edges, np.full(3, 2e4), cases)
    fit = fit_incidence([[counts]], [DwellTimes((4.0, 1.0))])[0][0]

    def objective(point):
        onset, diagnosis = point[:4], point[4:]
        history = NaturalHistory(
            PiecewiseOnset(np.append(0, edges), np.append(onset[0] - 10 * np.log(2), onset)),
            Chain(np.array([0.25]), np.column_stack([np.exp(diagnosis), np.ones(3)]), edges[1:-1]),
        )
        expected = course_cases([replace(fit, history=history)], [counts])[0]
        smooth = np.concatenate([5 * np.diff(onset, 2), np.diff(onset), 5 * np.diff(diagnosis)])
        return poisson_deviance(cases, expected) + smooth @ smooth

    found = np.append(fit.history.onset.log_hazard[1:], np.log(fit.history.chain.diagnosis[:, 0]))
    best = minimize(objective, np.repeat([-6.0, -1.0], [4, 3]), method="BFGS", tol=1e-3)
    assert objective(found) == pytest.approx(best.fun, abs=2e-3)
    assert_allclose(found, best.x, atol=0.01)


def test_competing_sites_recover_the_model_that_made_their_counts():
    knots = np.append(0.0, ADULT)
    truths = [
        NaturalHistory(
            PiecewiseOnset(knots, np.log(level) + np.append(-8 * np.log(2), slope * (ADULT - 40))),
            Chain(1 / np.array(DWELL.mean_years[:-1]), np.array([[*diagnosis, 2.0]])),
        )
        for level, slope, diagnosis in [(1e-3, 0.06, (0.3, 0.5, 1.0)), (3e-3, 0.01, (0.1, 0.2, 2))]
    ]
    row = generate_counts(truths)
    joint = fit_incidence([row], [DWELL] * 2, first_cancer_only=True)[0]
    for fit, truth in zip(joint, truths, strict=True):
        assert_allclose(fit.history.onset.log_hazard, truth.onset.log_hazard, atol=0.01)
        assert_allclose(fit.history.chain.diagnosis / truth.chain.diagnosis, 1, rtol=0.005)
    # Ignoring the competition is measurably wrong, so the test above is sensitive to it.
    apart = course_cases(fit_incidence([row], [DWELL] * 2)[0], row, first_cancer_only=True)
    assert np.abs(apart[1] / row[1].cases - 1).max() > 0.01


def test_hypoexponential_onset_is_recovered_with_four_stages():
    rates = np.array([0.004] + [0.15] * 7)
    chain = Chain(1 / np.array(DWELL.mean_years[:-1]), np.array([[0.2, 0.4, 1.0, 2.0]]))
    truth = NaturalHistory(HypoexponentialOnset(rates), chain)
    template = fit_incidence([[invent_counts()]], [DWELL])[0][0]
    counts = invent_counts(people=1e8)
    counts = replace(counts, cases=course_cases([replace(template, history=truth)], [counts])[0])
    fit = fit_incidence([[counts]], [DWELL], "hypoexponential", [8])[0][0]
    assert fit.converged
    assert fit.deviance < 0.1
    assert_allclose(fit.history.onset.evaluate(ADULT)[0], truth.onset.evaluate(ADULT)[0], rtol=0.01)


def test_a_site_without_rivals_has_its_independent_hypoexponential_fit():
    counts = invent_counts(shares=(3, 2))
    direct = fit_hypoexponential(counts, [(3.0, 1.0)], 8)[0]
    handed_on = fit_incidence([[counts]], [SOJOURN], "hypoexponential", [8])[0][0]
    alone = fit_incidence([[counts]], [SOJOURN], "hypoexponential", [8], first_cancer_only=True)[0][
        0
    ]
    assert handed_on.deviance == direct.deviance
    assert alone.deviance == pytest.approx(direct.deviance, abs=0.05)


def test_the_unobserved_incidence_step_starts_near_the_optimum():
    counts = invent_counts(peak=100)
    layout = lay_out(Structure(tuple(ADULT), 4, DwellTimes, None), frozenset())
    times = stack_times([DWELL])
    batch = likelihood.Batch(layout, times, counts.person_years[None], counts.cases[None])
    onset, log_odds = estimate_start(batch)
    history = fit_incidence([[counts]], [DWELL])[0][0].history
    assert_allclose(onset[0, 2:-2], history.onset.log_hazard[3:-2], atol=0.05)
    rates = np.exp(log_odds[0]) / times[0, :-1]
    assert_allclose(rates[1:-1], history.chain.diagnosis[1:-1, :-1], rtol=0.1)
    # Onset leads diagnosis while incidence rises.
    observed = counts.cases.sum(axis=1) / counts.person_years
    assert (history.onset.evaluate(MIDPOINTS)[0][:6] > 1.1 * observed[:6]).all()


@pytest.mark.parametrize("frailty", [0.0, 1.0, 3.0])
def test_an_open_cohort_returns_the_fitted_rates_under_any_life_table(frailty):
    """People join at 50 with the prevalence of that age, and die by a Gompertz life table."""
    fits = fit_incidence([RIVALS], [DWELL] * 2, first_cancer_only=True)[0]
    histories = [fit.history for fit in fits]
    entrants = solve_contest(histories, [50.0])[0]
    entrants[9:] = 0.0
    entrants /= entrants.sum()
    # Count the cases and the years lived in a window around each midpoint.
    ages = (MIDPOINTS[2:, None] + [-0.005, 0.0, 0.005]).ravel()
    states = solve_contest(
        histories, ages, 50.0, entrants, lambda age: frailty * 5e-5 * np.exp(0.09 * np.floor(age))
    ).reshape(-1, 3, 17)
    cases = (states[:, 2, 9:] - states[:, 0, 9:]).reshape(-1, 2, 4)
    years_lived = states[:, :, :9].sum(axis=-1) @ np.array([1, 4, 1]) * 0.01 / 6
    for site, (fit, counts) in enumerate(zip(fits, RIVALS, strict=True)):
        fitted = (fit.expected / counts.person_years[:, None])[2:]
        assert_allclose(cases[:, site] / years_lived[:, None], fitted, rtol=1e-5)
