"""The likelihoods, against matrix exponentials and against simulated people."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from support.sojourn_runs import TRUTH, draw_trial, free_design, rates

from mced_cli.core.sojourn.counts import Rounds
from mced_cli.core.sojourn.fitting import maximise_likelihood
from mced_cli.core.sojourn.histories import NO_SCREEN, Ending, Histories, ScreenedCohort

ONSETS = st.sampled_from([1e-5, 0.003, 0.05, 0.25])
PROGRESSIONS = st.sampled_from([0.05, 0.25, 0.4, 6.0])
SENSITIVITIES = st.sampled_from([0.05, 0.6, 1.0])
INDOLENT = st.sampled_from([None, 0.0, 0.3])
GAPS = st.lists(st.floats(0.05, 4), min_size=1, max_size=5)


def move(state, onset, progression, indolent, years):
    """States: free of disease, progressive, indolent. What is lost has surfaced."""
    share = indolent or 0
    generator = [[-onset, onset * (1 - share), onset * share], [0, -progression, 0], [0, 0, 0]]
    return state @ expm(years * np.array(generator))


def enter(onset, progression, indolent):
    state = move(np.eye(3)[0], onset, progression, indolent, 20)
    return state / state.sum()


def make_rounds(gaps, pooled=False, **changes):
    count = len(gaps)
    first = np.arange(count) == 0
    return Rounds(
        strata=("a",) * count,
        number=np.arange(1, count + 1),
        first=first,
        pooled=~first & pooled,
        interval=np.array([0, *gaps[:-1]]),
        screened=np.ones(count),
        detected=np.zeros(count),
        follow_up=np.array(gaps),
        interval_cancers=np.zeros(count),
        **changes,
    )


@given(ONSETS, PROGRESSIONS, SENSITIVITIES, INDOLENT, GAPS, st.sampled_from(Ending))
def test_a_history_has_the_probability_that_the_matrix_exponential_gives(
    onset, progression, sensitivity, indolent, gaps, ending
):
    state = enter(onset, progression, indolent)
    for gap in gaps[:-1]:
        state = move(state, onset, progression, indolent, gap)
        state[1:] *= 1 - sensitivity
    state = move(state, onset, progression, indolent, gaps[-1])
    chance = (sensitivity * state[1:].sum(), progression * state[1], state.sum())[ending]

    times, one = np.cumsum(gaps), np.ones(1)
    history = Histories(times[None, :-1], times[-1:], np.array([ending]), one, one)
    ours = ScreenedCohort({"a": history}, 20.0).log_likelihood(
        rates(onset, progression, sensitivity, indolent)
    )
    assert ours[0] == pytest.approx(np.log(chance), abs=1e-8)


@given(ONSETS, PROGRESSIONS, SENSITIVITIES, INDOLENT, GAPS)
def test_rounds_have_the_chances_that_the_matrix_exponential_gives(
    onset, progression, sensitivity, indolent, gaps
):
    state, found, surfaced = enter(onset, progression, indolent), [], []
    for gap in gaps:
        found.append(sensitivity * state[1:].sum())
        state[1:] *= 1 - sensitivity
        state = move(state / state.sum(), onset, progression, indolent, gap)
        surfaced.append(1 - state.sum())
        state /= state.sum()
    parameters = rates(onset, progression, sensitivity, indolent, len(gaps))
    ours = make_rounds(gaps, years_at_risk=20.0).expect(parameters)[0]
    assert ours == pytest.approx(found + surfaced, rel=1e-6, abs=1e-14)


@pytest.mark.parametrize("indolent", [None, 0.2])
def test_pooled_rounds_are_the_limit_of_repeated_ones(indolent):
    many = make_rounds([2.0] * 40, years_at_risk=10.0).expect(rates(0.01, 0.3, 0.6, indolent, 40))
    pooled = make_rounds([2.0] * 2, True, years_at_risk=10.0)
    assert pooled.expect(rates(0.01, 0.3, 0.6, indolent, 2))[0, 1::2] == pytest.approx(
        many[0, 39::40], rel=1e-9
    )


def test_the_steady_state_is_onset_over_progression_and_the_limit_of_long_risk():
    parameters = rates(0.003, 0.4, 1)
    assert make_rounds([1.0]).expect(parameters)[0, 0] == pytest.approx(0.003 / 0.4)
    assert make_rounds([1.0], years_at_risk=100.0).expect(parameters)[0, 0] == pytest.approx(0.0075)


def test_grouping_and_blocks_change_nothing():
    rng = np.random.default_rng(1)
    people = draw_trial(rng, 6000, follow_up=rng.uniform(0, 8, 6000), onset_rate=0.03)
    grouped, parameters = people.group(), rates(0.02, 0.5, 0.7)
    assert len(grouped.end) < grouped.count.sum() == 6000
    parts = [
        ScreenedCohort({"a": Histories(*(v[start::3] for v in vars(people).values())).group()})
        for start in range(3)
    ]
    whole = ScreenedCohort({"a": grouped})
    assert whole.log_likelihood(parameters) == pytest.approx(
        sum(part.log_likelihood(parameters) for part in parts), rel=1e-12
    )
    assert whole.expect(parameters) == pytest.approx(sum(p.expect(parameters) for p in parts))


def test_expected_counts_match_simulated_people():
    people = draw_trial(np.random.default_rng(2), 100_000, onset_rate=0.03, indolent_fraction=0.2)
    cohort = ScreenedCohort({"a": people.group()}, 40.0)
    expected = cohort.expect(rates(0.03, 0.4, 0.85, 0.2))[0]
    assert cohort.cells.round == (1, 1, 2, 2, 3, 3, 4, 4)
    assert np.abs((cohort.cells.observed - expected) / np.sqrt(expected)).max() < 3.5


def test_an_unscreened_arm_is_round_zero():
    negatives = np.array([[0.0], [NO_SCREEN], [NO_SCREEN]])
    endings = np.array([Ending.CENSORED, Ending.CLINICAL, Ending.CENSORED])
    people = Histories(negatives, np.array([0.0, 1, 2]), endings, np.ones(3), np.ones(3))
    cohort = ScreenedCohort({"a": people.group()})
    assert (cohort.cells.round, cohort.cells.observed.tolist()) == ((0, 1), [1, 0])
    assert cohort.expect(rates(0.01, 0.5, 0.8))[0] == pytest.approx([3 * 0.01, 0.8 * 0.02])


def test_the_likelihood_is_unbiased_and_its_limits_cover():
    rng, fits = np.random.default_rng(3), []
    for _ in range(40):
        people = draw_trial(rng)
        monthly = np.ceil(people.end * 12) / 12 - (people.ending == Ending.CLINICAL) / 24
        cohort = ScreenedCohort({"a": replace(people, end=monthly).group()})
        fits.append(maximise_likelihood(cohort, free_design(cohort), 0.95).estimates)
    sojourn, _, sensitivity = np.mean([[each.value for each in fit] for fit in fits], axis=0)
    assert sojourn == pytest.approx(2.48, abs=0.15)
    assert sensitivity == pytest.approx(0.857, abs=0.025)
    covered = [each.lower < TRUTH[each.parameter] < each.upper for fit in fits for each in fit]
    assert np.mean(covered) > 0.88
