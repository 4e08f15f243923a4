"""Usual care as a steady rate, against the fixed schedule that it stands for."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import studies
from support.studies import GOMPERTZ, cohort, constant_survival, history, study, with_usual_care

from mced_cli.core.history.model import DiseaseModel
from mced_cli.core.screening.outcomes import deaths_and_years_lost
from mced_cli.core.trial.by_time import solve_by_time

LUNG = DiseaseModel(((history(studies.rising(0.003), [0.5, 1, 2], [0.1, 0.2, 0.8, 2]),),))
SURVIVAL, CT = constant_survival(LUNG, [0.08, 0.2, 0.45, 1.1]), [0.6, 0.8, 0.9, 0.95]
SUBTYPES = studies.subtype_model()


@pytest.mark.parametrize(("interval", "uptake"), [(1, 1.0), (2, 1.0), (1, 0.3), (2, 0.3)])
def test_the_error_against_a_fixed_schedule_is_what_the_manual_says(interval, uptake):
    people = cohort(LUNG, (55,), GOMPERTZ)
    steady = with_usual_care(study(LUNG, 0, (0,), 20, people), CT, interval, 55, 80, uptake)
    firsts = interval * (np.arange(8) + 0.5) / 8
    fixed = [study(LUNG, CT, np.arange(t, 20, interval), 20, people, uptake=uptake) for t in firsts]

    def count(chosen):
        """All diagnoses, advanced ones and deaths: in years 0-3, 0-10 and 10-20."""
        arm, times = solve_by_time(chosen, SURVIVAL)[1], np.array([3.0, 10, 20])
        found, deaths = arm.diagnoses.before(times)[:, 0], arm.deaths.before(times)[:, 0]
        sums = np.array([found.sum(axis=1), found[:, 2:].sum(axis=1), deaths])
        return sums - sums[:, 1:2] * [0, 0, 1]

    error = np.abs(count(steady) / np.mean([count(each) for each in fixed], axis=0) - 1)
    limits = [[0.032, 0.004, 0.001], [0.057, 0.036, 0.008], [0.039, 0.015, 0.002]]
    assert (error < limits).all(), error


@given(
    sensitivity=st.floats(0.05, 1),
    interval=st.floats(0.5, 5),
    surface=st.floats(0.5, 4),
    uptake=st.floats(0.05, 1),
)
def test_one_stage_is_found_as_often_as_visits_at_random_dates_would(
    sensitivity, interval, surface, uptake
):
    model = DiseaseModel(((history([0.001], [], [surface]),),))
    chosen = with_usual_care(study(model, 0), sensitivity, interval, uptake=uptake)
    total = chosen.model.histories[0][0].chain.diagnosis[-1, 0]
    lasting = np.exp(-surface * interval)
    found = sensitivity * (1 - lasting) / (surface * interval * (1 - (1 - sensitivity) * lasting))
    assert 1 - surface / total == pytest.approx(uptake * found, rel=1e-9)


def test_lead_time_and_overdiagnosis_kill_nobody():
    """With one outlook for every stage, nothing that finds cancers early can change the deaths."""
    plain = study(SUBTYPES, 0.5, (0, 1, 2), 12, cohort(SUBTYPES, (55,), GOMPERTZ))
    survival = constant_survival(SUBTYPES, [0.4] * 5)
    cared, natural = (
        studies.solve(with_usual_care(plain, 0.7, 2, 55), survival),
        studies.solve(plain, survival),
    )
    assert cared.control.clinical.sum() > 1.15 * natural.control.clinical.sum()
    expected = deaths_and_years_lost(natural.control.outcomes, survival)[..., 0].sum(axis=2)
    for arm in (cared.control, cared.screened):
        deaths = deaths_and_years_lost(arm.outcomes, survival)[..., 0].sum(axis=2)
        np.testing.assert_allclose(deaths, expected, rtol=3e-3)


def test_deaths_by_date_agree_with_deaths_by_round():
    plain = study(SUBTYPES, 0.5, (0, 1, 2), 7, cohort(SUBTYPES, (55, 73), GOMPERTZ))
    chosen = with_usual_care(plain, [[0.6], [0.8], [0]], 2, 57, 75, 0.6)
    survival = replace(
        constant_survival(SUBTYPES, [0.05, 0.2, 0.5, 1.2, 0.3]),
        hazard_ratio=2.0,
        detectable_share=chosen.screened.detectable_share,
        real_share=np.array([1, 0.5, 1]),
    )
    results = studies.solve(chosen, survival)
    timed = solve_by_time(chosen, survival)
    for by_time, arm in zip(timed, (results.control, results.screened), strict=True):
        expected = deaths_and_years_lost(arm.outcomes, survival)[..., 0].sum(axis=2)
        np.testing.assert_allclose(by_time.deaths.before(np.array([7.0])), expected, rtol=3e-3)


def test_usual_care_that_finds_nothing_changes_nothing():
    plain = study(LUNG, 0.5)
    cared = studies.solve(with_usual_care(plain, 0.0), SURVIVAL)
    pairs = zip(studies.arrays(cared), studies.arrays(studies.solve(plain, SURVIVAL)), strict=True)
    for (name, found), (_, expected) in pairs:
        np.testing.assert_array_equal(found, expected, name)
