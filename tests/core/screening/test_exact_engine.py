"""The exact engine against the paper's own formulae, worked in other ways."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from support import studies
from support.studies import (
    GOMPERTZ,
    cohort,
    four_stage_model,
    history,
    programme,
    solve,
    study,
)

from mced_cli.core.history.model import DiseaseModel
from mced_cli.core.screening.arm_results import combine
from mced_cli.core.screening.exact import solve_arms, unscreened
from mced_cli.core.screening.outcomes import trace_stages
from mced_cli.core.screening.timeline import plan_timeline
from mced_cli.core.screening.usual_care import defer_survival
from mced_cli.core.screening.valuation import tabulate_values
from mced_cli.core.trial.by_time import solve_by_time


def single(onset, progression, diagnosis):
    return DiseaseModel(((history(onset, progression, diagnosis),),))


def hidden_markov(onset, progression, diagnosis, sensitivity, ages):
    """Lange et al., equation S1, in 40 digits: [route, stage, round] for screens at ages[:-1]."""
    with mpmath.workdps(40):
        phases, stages = len(onset), len(diagnosis)
        living = phases + stages
        generator = mpmath.zeros(living + stages)
        for state, rate in enumerate([*onset, *progression]):
            generator[state, state + 1] = rate
        for stage, rate in enumerate(diagnosis):
            generator[phases + stage, living + stage] = rate
        for state in range(living):
            generator[state, state] = -sum(generator[state, :])
        state = mpmath.expm(generator * ages[0])[0, :]
        state /= sum(state[:, :living])
        counts = np.zeros((2, stages, len(ages) - 1))
        for index, (age, later) in enumerate(pairwise(ages)):
            for stage in range(stages):
                counts[0, stage, index] = state[phases + stage] * sensitivity[stage]
                state[phases + stage] *= 1 - mpmath.mpf(sensitivity[stage])
                state[living + stage] = 0
            state = state * mpmath.expm(generator * (mpmath.mpf(later) - age))
            counts[1, :, index] = [state[living + stage] for stage in range(stages)]
    return counts


@pytest.mark.parametrize(
    "rates",
    [
        ([0.03] + [0.1] * 5, [0.4], [0.2, 2.0]),
        ([0.3, 0.1 + 0.2, 0.01], [0.1], [0.2, 0.3]),  # equal, and equal but for one bit
        ([0.05, 0.05 + 1e-9, 0.05 - 1e-7], [1.0], [1e-10, 1.0]),
        ([0.02, 0.1, 0.1, 1000.0], [30.0], [50.0, 0.05]),
        ([0.003], [], [0.4]),
        ([0.02, 0.05], [0.5, 1.3, 1.9, 1.9, 2.4], [0.1, 0.2, 0.1, 0.3, 0.8, 1.2]),
    ],
)
def test_both_arms_match_the_hidden_markov_model_in_high_precision(rates):
    model, ages = single(*rates), np.array([60.25, 61, 63.5, 66.25])
    sensitivity = np.linspace(0.35, 0.9, len(rates[2]))
    results = solve(study(model, sensitivity, ages[:-1] - ages[0], 6, cohort(model, ages[:1])))
    for arm, chances in ((results.screened, sensitivity), (results.control, 0 * sensitivity)):
        expected = hidden_markov(*rates, chances, ages.tolist())
        computed = [arm.detected[0, 0], arm.clinical[0, 0]]
        np.testing.assert_allclose(computed, expected, rtol=1e-9, atol=1e-18)


def test_advanced_diagnoses_match_quadrature_of_the_papers_integrals():
    onward, early, late, found = 0.4, 0.2, 0.6, (0.3, 0.9)
    onset, options = stats.gamma(4, scale=1 / 0.03), {"epsabs": 0, "epsrel": 1e-10}
    nodes, weights = np.polynomial.legendre.leggauss(60)
    progression_share = (nodes + 1) / 2

    def missed(start, progressed):
        return np.where(progressed < 60, 1 - found[1], 1 - found[0]) if start < 60 else 1.0

    def surfacing(start, screened):
        """Onset at `start`, progression at any time, advanced diagnosis at 60-62 (S-1.2)."""
        total = 0.0
        for low, high in ((start, max(start, 60)), (max(start, 60), 62)):
            when = low + (high - low) * progression_share
            density = onward * np.exp(-(onward + early) * (when - start))
            within = np.exp(-late * np.maximum(60 - when, 0)) - np.exp(-late * (62 - when))
            kept = missed(start, when) if screened else 1.0
            total += (high - low) / 2 * weights @ (density * within * kept)
        return onset.pdf(start) * total

    def still_undiagnosed(start):  # equal exit rates make the advanced term t exp(-rate t)
        return onset.pdf(start) * np.exp(-0.6 * (60 - start)) * (1 + onward * (60 - start))

    eligible = onset.sf(60) + integrate.quad(still_undiagnosed, 0, 60, **options)[0]
    results = solve(study(single([0.03] * 4, [onward], [early, late]), found, (0,), 2))
    for arm, screened in ((results.control, False), (results.screened, True)):
        integral = integrate.quad(surfacing, 0, 62, (screened,), points=[60], **options)[0]
        assert arm.clinical[0, 0, 1, 0] == pytest.approx(integral / eligible, rel=1e-8)


def test_one_stage_closed_forms():
    onset, surface, death, found, false = 0.004, 0.5, 0.03, 0.8, 0.01
    model = single([onset], [], [surface])
    arm = solve(
        study(model, found, (0,), 3, cohort(model, (20,), death), specificity=1 - false)
    ).screened
    odds = onset * -np.expm1(-(surface - onset) * 20) / (surface - onset)
    prevalence, leave = odds / (1 + odds), surface + death
    detected = prevalence * found
    assert arm.detected.sum() == pytest.approx(detected, rel=1e-10)
    assert arm.tests.false_positives[0, 0] == pytest.approx((1 - prevalence) * false, rel=1e-10)
    in_life = surface / leave
    fates = [in_life * -np.expm1(-3 * leave), in_life * np.exp(-3 * leave), death / leave]
    assert arm.counterfactuals.by_round[0, 0, 0] == pytest.approx(
        detected * np.array(fates), rel=1e-9
    )
    assert arm.counterfactuals.lead_time.sum() == pytest.approx(
        detected * in_life / leave, rel=1e-9
    )

    def surfacing(time):
        fresh = onset * (np.exp(-onset * time) - np.exp(-surface * time)) / (surface - onset)
        waiting = prevalence * (1 - found) * np.exp(-surface * time) + (1 - prevalence) * fresh
        return surface * waiting * np.exp(-death * time)

    assert arm.interval.sum() == pytest.approx(integrate.quad(surfacing, 0, 1)[0], rel=1e-9)


def test_adherence_thins_an_independent_test_and_uptake_mixes_the_arms():
    model, sensitivity = four_stage_model(), np.array([0.2, 0.5, 0.7, 0.9])
    people = cohort(model, (60, 70), GOMPERTZ)
    partial = solve(study(model, sensitivity, people=people, uptake=0.7, adherence=0.6)).screened
    thinned = solve(study(model, 0.6 * sensitivity, people=people))
    mixed = 0.7 * thinned.screened.clinical + 0.3 * thinned.control.clinical
    np.testing.assert_allclose(partial.clinical, mixed, rtol=1e-12)
    np.testing.assert_allclose(partial.detected, 0.7 * thinned.screened.detected, rtol=1e-12)


def test_a_round_that_nobody_attends_is_no_round():
    model = four_stage_model()
    skipped = solve(study(model, 0.6, (0, 1, 2), adherence=(0.8, 0, 0.8))).screened
    biennial = solve(study(model, 0.6, (0, 2), adherence=0.8)).screened
    np.testing.assert_allclose(skipped.by_stratum, biennial.by_stratum, rtol=1e-10)
    np.testing.assert_allclose(skipped.tests.done[:, ::2], biennial.tests.done, rtol=1e-10)


@pytest.mark.parametrize("waiting", [{"screens": (5, 7)}, {"screens": (0, 5, 7), "start_age": 60}])
def test_waiting_for_the_first_screen_is_entering_later_undiagnosed(waiting):
    model = single([0.02, 0.05], [0.4], [0.2, 2.0])
    early = solve(study(model, [0.3, 0.9], end=10, people=cohort(model, (55,)), **waiting)).screened
    late = solve(study(model, [0.3, 0.9], (0, 2), 5, cohort(model, (60,)))).screened
    undiagnosed = 1 - early.clinical[..., 0].sum()
    assert not early.tests.done[0, 0]
    for name in ("clinical", "detected", "interval"):
        expected = undiagnosed * getattr(late, name)
        np.testing.assert_allclose(getattr(early, name)[..., 1:], expected, rtol=1e-9)


def test_persistent_detection_is_a_mixture_of_all_or_nothing_tests():
    model = single([0.01, 0.05], [0.4], [0.2, 2.0])
    persistent = solve(study(model, [0.3, 0.8], persistent=True)).screened.detected
    both, late = (solve(study(model, test)).screened.detected for test in ([1, 1], [0, 1]))
    np.testing.assert_allclose(persistent, 0.3 * both + 0.5 * late, rtol=1e-12)


def test_first_cancer_only_splits_one_onset_between_like_sites():
    whole, half = history([0.01], [0.4], [0.2, 2.0]), history([0.005], [0.4], [0.2, 2.0])
    one, two = (
        solve(study(DiseaseModel((sites,), True), [0.3, 0.9], specificity=0.99, adherence=0.8))
        for sites in ((whole,), (half, half))
    )
    np.testing.assert_allclose(two.screened.clinical.sum(axis=1), one.screened.clinical[:, 0])
    np.testing.assert_allclose(
        two.screened.tests.first_positives, one.screened.tests.first_positives
    )


def test_independent_sites_are_tested_for_life_and_found_by_those_tests():
    model = four_stage_model(first_cancer_only=False)
    chosen = study(model, [0.2, 0.5, 0.7, 0.9], range(30), 30, cohort(model, (50,), 0.02))
    arm = solve(chosen).screened
    alive = np.exp(-np.outer([0.02, 0.03], np.arange(30))).mean(axis=0)
    np.testing.assert_allclose(arm.tests.done[0], alive, rtol=1e-10)
    # Cancers found exceed true positives by no more than the pairs found at one test.
    found = arm.detected.sum(axis=(0, 1, 2))
    excess = found - arm.tests.true_positives[0]
    assert (excess > 0).all()
    assert (excess < found**2 / alive / 2).all()


def test_true_positives_of_two_sites_in_closed_form():
    onset, surface, found = np.array([0.01, 0.03]), 0.5, 0.8
    model = DiseaseModel((tuple(history([rate], [], [surface]) for rate in onset),))
    tests = solve(study(model, found, (0, 9), 10, cohort(model, (20,)), specificity=0.9))
    gap = surface - onset
    odds = onset * -np.expm1(-gap * 20) / gap
    fresh = onset * np.exp(-9 * onset) * -np.expm1(-gap * 9) / gap
    waiting = (odds * (1 - found) * np.exp(-9 * surface) + fresh) / (1 + odds)
    tests = tests.screened.tests
    assert tests.true_positives[0, 1] == pytest.approx(1 - np.prod(1 - found * waiting), rel=1e-9)
    assert tests.false_positives[0, 1] == pytest.approx(0.1 * np.prod(1 - waiting), rel=1e-9)


@given(
    risk=st.floats(0.1, 60),
    sensitivity=st.floats(0, 1),
    adherence=st.floats(0, 1),
    specificity=st.floats(0.5, 1),
    persistent=st.booleans(),
)
def test_first_positives_are_positives_at_any_risk(
    risk, sensitivity, adherence, specificity, persistent
):
    options = {"adherence": adherence, "specificity": specificity, "persistent": persistent}
    model = four_stage_model(first_cancer_only=False)
    people = cohort(model, (50,), relative_risk=risk)
    arm = solve(study(model, sensitivity, range(12), 12, people, **options)).screened
    positives = arm.tests.true_positives + arm.tests.false_positives
    assert (arm.tests.first_positives >= 0).all()
    assert (arm.tests.first_positives <= positives + 1e-13).all()
    assert (positives <= arm.tests.done + 1e-13).all()
    assert arm.tests.first_positives.sum() <= 1 + 1e-13
    assert (arm.never_positive <= arm.clinical + 1e-13).all()


def test_a_comparator_arm_is_the_screened_arm_of_its_own_study():
    model = four_stage_model()
    compared = replace(study(model, 0.8), control=programme(model, 0.3))
    np.testing.assert_array_equal(
        solve(compared).control.detected, solve(study(model, 0.3)).screened.detected
    )


chances = st.floats(0, 1)
rates = st.floats(0.01, 20)


@given(
    sensitivity=st.tuples(chances, chances),
    chain=st.tuples(rates, rates, rates),
    age=st.floats(1, 95),
    gap=st.floats(0.2, 5),
    options=st.fixed_dictionaries(
        {
            "uptake": chances,
            "adherence": chances,
            "persistent": st.booleans(),
            "non_shedding": chances,
            "specificity": st.floats(0.5, 1),
            "delay": st.sampled_from([0.0, 0.1]),
        }
    ),
    mortal=st.booleans(),
)
def test_every_diagnosis_is_accounted_for(sensitivity, chain, age, gap, options, mortal):
    model = single([0.02, 0.04], chain[:1], chain[1:])
    people = cohort(model, (age,), GOMPERTZ if mortal else None)
    results = solve(study(model, sensitivity, (0, gap), 3 * gap, people, **options))
    arm, close = results.screened, {"rtol": 1e-8, "atol": 1e-13}
    flow = trace_stages(arm, arm.counterfactuals)[0, 0]
    assert flow.min() >= 0
    np.testing.assert_allclose(
        flow[:2].sum(axis=1), results.control.clinical.sum(axis=3)[0, 0], **close
    )
    np.testing.assert_allclose(flow.sum(axis=0), arm.by_stratum[0, 0, 0], **close)
    assert flow[0, 1] == 0  # screening never makes a stage later
    assert mortal or not flow[3].any()  # and without death nothing is overdiagnosed
    assert (arm.interval <= arm.clinical.sum(axis=2) + 1e-13).all()
    assert (arm.never_positive <= arm.clinical + 1e-13).all()
    positives = arm.tests.true_positives + arm.tests.false_positives
    np.testing.assert_allclose(arm.tests.first_positives[:, 0], positives[:, 0], **close)
    assert (arm.tests.first_positives <= positives + 1e-13).all()


@pytest.mark.parametrize("extra", ["plain", "indolent", "usual care"])
def test_a_model_solved_in_parts_gives_the_results_of_the_whole(monkeypatch, extra):
    model = studies.subtype_model()
    model = model.add_indolent([0.2, 0.0, 0.1]) if extra == "indolent" else model
    people = studies.cohort(model, (55, 62.5, 90), studies.GOMPERTZ)
    setup = studies.study(model, [0.2, 0.5, 0.4, 0.9, 0.6], (0, 1, 4.5), 6, people)
    test = replace(setup.screened, persistent=True, delay=0.3, uptake=0.8, adherence=0.9)
    setup = replace(setup, screened=test, control=setup.screened)
    if extra == "usual care":
        setup = studies.with_usual_care(setup, 0.5, 2, 50, 70)
    survival = studies.constant_survival(model, [0.05, 0.1, 0.3, 0.9, 0.4])
    timeline = plan_timeline(setup, fine=True)
    values = defer_survival(setup, timeline, tabulate_values(people, timeline, survival))
    monkeypatch.setattr(unscreened, "_LARGE", np.inf)
    whole = solve_arms(setup, timeline, values)
    timed = solve_by_time(setup, survival)
    monkeypatch.setattr(unscreened, "_LARGE", 0)
    assert len(unscreened.follow_parts(setup.model, people, timeline, True)) >= 5
    same = partial(np.testing.assert_allclose, rtol=1e-9, atol=1e-15)
    combine(same, solve_arms(setup, timeline, values), whole)
    for arm, expected in zip(solve_by_time(setup, survival), timed, strict=True):
        combine(same, arm, expected)
