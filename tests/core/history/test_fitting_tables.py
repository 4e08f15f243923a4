"""The fit copes with any shape of table, and says when it has not converged."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support.made_up_counts import ADULT, DWELL, SOJOURN, course_cases, invent_counts

from mced_cli.core.history.fitting import (
    DwellTimes,
    SojournTimes,
    SubtypeTimes,
    fit_incidence,
    solver,
)
from mced_cli.core.history.incidence import Incidence
from mced_cli.core.history.model import NoOnset

EDGES = {
    "single ages": np.arange(0, 81),
    "from birth": [0, 1, *range(5, 81, 5)],
    "uneven": [18, 35, 50, 52, 65, 66, 80],
    "open last group": [*range(40, 86, 5), 100],
    "one wide group": [50, 80],
    "one year": [60, 61],
}
KINDS = [(SOJOURN, (3, 2)), (DWELL, (4, 2, 2, 2))]


def fit_one(counts, assumption=DWELL, **options):
    return fit_incidence([[counts]], [assumption], **options)[0][0]


@pytest.mark.parametrize(("assumption", "shares"), KINDS)
def test_sites_with_any_age_groups_are_fitted_jointly(assumption, shares):
    row = [invent_counts(edges, shares) for edges in EDGES.values()]
    fits = fit_incidence([row], [assumption] * len(row), first_cancer_only=True)[0]
    for fit, counts, cases in zip(fits, row, course_cases(fits, row, True), strict=True):
        assert fit.converged
        assert_allclose(fit.expected, cases, rtol=1e-6)
        assert_allclose(fit.expected.sum(axis=0), counts.cases.sum(axis=0), rtol=0.01)
        filled = counts.cases.sum(axis=1) > 500
        assert_allclose(fit.expected.sum(1)[filled], counts.cases.sum(1)[filled], rtol=0.05)
        knots, breaks = fit.history.onset.knots, fit.history.chain.age_breaks
        assert knots[0] == 0
        assert not np.any(np.append(knots, breaks) % 1)


def test_single_ages_share_rates_of_diagnosis_in_five_year_bands():
    chain = fit_one(invent_counts(np.arange(40, 62))).history.chain
    assert_array_equal(chain.age_breaks, [45, 50, 55])
    assert_allclose(chain.progression, [1 / 3, 1 / 2, 1])
    assert_allclose(chain.diagnosis[:, -1], 2)


def test_two_stages_keep_the_sojourn_times():
    chain = fit_one(invent_counts(shares=(3, 2)), SOJOURN).history.chain
    (progression,), ((early, advanced),) = chain.progression, chain.diagnosis
    assert 1 / advanced == pytest.approx(SOJOURN.lmst)
    assert (1 + progression / advanced) / (progression + early) == pytest.approx(SOJOURN.omst)


def test_onset_halves_every_five_years_below_the_data_and_is_constant_above():
    hazard, _ = fit_one(invent_counts()).history.onset.evaluate(np.array([20, 35, 40, 85, 100.0]))
    assert_allclose(hazard[:2] / hazard[2], [1 / 16, 1 / 2])
    assert hazard[3] == hazard[4]


def test_onset_is_flat_across_a_single_group():
    counts = invent_counts([50, 80])
    fit = fit_one(counts)
    hazard, _ = fit.history.onset.evaluate(np.array([50, 65, 80.0]))
    assert_allclose(hazard, counts.cases.sum() / counts.person_years[0], rtol=0.01)
    assert_allclose(fit.expected, counts.cases, rtol=1e-3)


@pytest.mark.parametrize(
    "shares", [(0, 1, 1, 1), (1, 0, 0, 1), (1, 1, 1, 0), (1, 0, 0, 0), (0, 0, 0, 1), (1, 0), (0, 1)]
)
def test_a_stage_without_cases_gets_practically_none(shares):
    counts = invent_counts(shares=shares)
    fit = fit_one(counts, DWELL if len(shares) == 4 else SOJOURN)
    assert fit.converged
    assert_allclose(fit.expected.sum(axis=0), counts.cases.sum(axis=0), rtol=0.005, atol=0.2)
    assert_allclose(fit.expected, course_cases([fit], [counts])[0], rtol=1e-6)


@pytest.mark.parametrize("onset", ["piecewise", "hypoexponential"])
@pytest.mark.parametrize("cells", [[(8, 1)], [(0, 3)], [(2, 0), (5, 3), (6, 2)]])
def test_a_handful_of_cases_gives_as_many_expected(cells, onset):
    cases = np.zeros((9, 4))
    cases[tuple(zip(*cells, strict=True))] = 1.0
    fit = fit_one(Incidence(ADULT, np.full(9, 1e5), cases), onset=onset, phases=[4])
    assert fit.converged
    assert fit.expected.sum() == pytest.approx(len(cells), rel=0.05)


def test_a_group_without_people_is_bridged():
    counts = invent_counts()
    keep = np.arange(9) != 4
    gap = Incidence(ADULT, counts.person_years * keep, counts.cases * keep[:, None])
    fit = fit_one(gap)
    assert not fit.expected[4].any()
    assert_allclose(course_cases([fit], [counts])[0], counts.cases, rtol=0.05)


@pytest.mark.parametrize("onset", ["piecewise", "hypoexponential"])
@pytest.mark.parametrize(("assumption", "shares"), KINDS)
def test_a_stratum_without_cases_has_no_risk(assumption, shares, onset):
    some, none = invent_counts(shares=shares), invent_counts(shares=shares, rate=0)
    fits = fit_incidence([[some, none], [none, none]], [assumption] * 2, onset, [5, 5], True)
    for fit in fits[0][1], *fits[1]:
        assert isinstance(fit.history.onset, NoOnset)
        assert fit.history.chain.stages == len(shares)
        assert (fit.converged, fit.deviance, fit.expected.any()) == (True, 0, False)
    assert_allclose(fits[0][0].expected, course_cases(fits[0], [some, none], True)[0], rtol=1e-6)


def test_a_fit_does_not_depend_on_its_company():
    row = [invent_counts(rate=1e-5 * 1.1**i, peak=50 + i % 40) for i in range(70)]
    row[3] = invent_counts(EDGES["uneven"])
    times = [DwellTimes((1 + i % 9, 2.0, 1.0, 0.5)) for i in range(70)]
    together = fit_incidence([row], times)[0]
    for site in (0, 3, 17, 69):
        assert_allclose(
            together[site].expected, fit_one(row[site], times[site]).expected, rtol=1e-8
        )

    strata = [row[:10], row[60:]]
    both = fit_incidence(strata, times[:10], first_cancer_only=True)
    again = fit_incidence(strata, times[:10], first_cancer_only=True)
    alone = fit_incidence(strata[1:], times[:10], first_cancer_only=True)
    for first, second, third in zip(both[1], again[1], alone[0], strict=True):
        assert_array_equal(first.expected, second.expected)
        assert_allclose(first.expected, third.expected, rtol=1e-8)


def test_a_site_with_no_competitor_is_untouched_by_those_of_other_strata():
    site = invent_counts(rate=5e-3)
    strata = [[site, site], [site, replace(site, cases=0 * site.cases)]]
    fits = fit_incidence(strata, [DWELL] * 2, first_cancer_only=True)
    assert_allclose(fits[1][0].expected, fit_one(site).expected, rtol=1e-10)


def test_subtypes_that_share_a_chain_keep_their_own_onsets():
    row = [invent_counts(shares=(1,), peak=peak) for peak in (45, 60, 75, 90, 60, 45)]
    times = [SubtypeTimes((2.0, last)) for last in (0.5, 0.5, 0.5, 3.0, 3.0, 0.5)]
    fits = fit_incidence([row], times)[0]
    for fit, counts, own, cases in zip(fits, row, times, course_cases(fits, row), strict=True):
        assert_allclose(fit.history.chain.diagnosis, [[0, 1 / own.mean_years[1]]])
        assert_allclose(fit.expected, cases[:, 1:], rtol=1e-6)
        assert_allclose(fit.expected, fit_one(counts, own).expected, rtol=1e-10)


def test_incidence_that_falls_too_fast_gets_the_best_fit():
    counts = invent_counts(shares=(3, 2))
    counts = replace(counts, cases=counts.cases * np.where(counts.midpoints > 70, 0.1, 1)[:, None])
    brief, long = (fit_one(counts, SojournTimes(omst, 0.2)) for omst in (0.5, 15.0))
    assert long.converged
    assert long.deviance > 5 * brief.deviance
    assert_allclose(long.expected, course_cases([long], [counts])[0], rtol=1e-5)


def test_a_rate_that_no_onset_can_reach_has_not_converged():
    counts = invent_counts(shares=(3, 2), rate=2.0)
    fit = fit_one(counts, SOJOURN)
    assert not fit.converged
    assert np.isfinite(fit.expected).all()


def test_a_search_cut_short_says_so_and_reports_the_model_it_returns(monkeypatch):
    monkeypatch.setattr(solver, "MAX_ITERATIONS", 1)
    row = [invent_counts(rate=1e-2, peak=60), invent_counts(rate=1e-2)]
    fits = fit_incidence([row], [DwellTimes((15.0, 9.0, 5.0, 2.0))] * 2, first_cancer_only=True)[0]
    assert [(fit.converged, fit.iterations) for fit in fits] == [(False, 1)] * 2
    assert_allclose([fit.expected for fit in fits], course_cases(fits, row, True), rtol=1e-6)


@pytest.mark.parametrize(
    ("assumption", "onset", "message"),
    [
        (SOJOURN, "piecewise", "must have 2 stages"),
        (DwellTimes((1.0, 0.0, 1.0, 1.0)), "piecewise", "must be positive"),
        (SojournTimes(1.0, 1.0), "piecewise", "LMST below OMST"),
        (DWELL, "spline", "piecewise or hypoexponential"),
    ],
)
def test_wrong_arguments_are_refused(assumption, onset, message):
    with pytest.raises(ValueError, match=message):
        fit_one(invent_counts(), assumption, onset=onset)


@given(
    youngest=st.integers(0, 50),
    widths=st.lists(st.integers(1, 10), min_size=1, max_size=6),
    dwell=st.tuples(*[st.floats(0.05, 15)] * 4),
    log_people=st.floats(3, 7),
    seed=st.integers(0, 2**16),
    first_cancer_only=st.booleans(),
)
def test_noisy_tables_converge(youngest, widths, dwell, log_people, seed, first_cancer_only):
    generator = np.random.default_rng(seed)
    edges = youngest + np.cumsum([0, *widths])
    row = []
    for peak in (55, 85):
        means = invent_counts(edges, generator.dirichlet(np.ones(4)), 3e-3, 10**log_people, peak)
        row.append(replace(means, cases=generator.poisson(means.cases).astype(float)))
    fits = fit_incidence([row], [DwellTimes(dwell), DWELL], first_cancer_only=first_cancer_only)[0]
    for fit, counts, cases in zip(
        fits, row, course_cases(fits, row, first_cancer_only), strict=True
    ):
        assert fit.converged
        assert_allclose(fit.expected, cases, rtol=1e-5, atol=1e-8)
        assert fit.expected.sum() == pytest.approx(counts.cases.sum(), rel=0.05)
