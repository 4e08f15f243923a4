"""Events by their own date, against the engine's sums by round and against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from support import studies
from support.studies import GOMPERTZ, cohort, constant_survival, history, study

from mced_cli.core.history.model import DiseaseModel
from mced_cli.core.screening.outcomes import deaths_and_years_lost
from mced_cli.core.screening.survival import SurvivalCurves
from mced_cli.core.screening.valuation import Outcome
from mced_cli.core.trial.by_time import solve_by_time

MODEL, REAL = studies.two_kind_model(False), np.array([1.0, 0.4, 0.7])
SCREENS, SENSITIVITY = (0, 1, 2.5), [0.2, 0.5, 0.7, 0.9]
STEPS = np.random.default_rng(0).uniform(0.02, 0.5, (2, 2, 3, 4, 3)) * np.arange(1, 5)[:, None]
SURVIVAL = SurvivalCurves(np.array([0.0, 1, 5]), (STEPS * [0, 1, 1]).cumsum(-1), np.array([65.0]))


def trial(end, screens=SCREENS):
    options = {"delay": 0.1, "uptake": 0.9, "adherence": 0.8, "specificity": 0.98}
    people = cohort(MODEL, (55, 62, 80), GOMPERTZ)
    offered = [time for time in screens if time < end]
    chosen = study(MODEL, SENSITIVITY, offered, end, people, persistent=True, **options)
    return replace(chosen, control=studies.programme(MODEL, 0.1))


@pytest.mark.parametrize("hazard_ratio", [1.0, 2.5])
@pytest.mark.parametrize(("date", "screens"), [(1, SCREENS), (2.75, SCREENS), (8, (1.5, 3))])
def test_events_by_a_date_are_those_of_a_trial_that_ends_then(date, screens, hazard_ratio):
    share = trial(9).screened.detectable_share
    survival = replace(SURVIVAL, hazard_ratio=hazard_ratio, detectable_share=share, real_share=REAL)
    if hazard_ratio != 1:
        spared = np.ones((2, 1, 1)) * np.outer([0.9, 0, 0.3], GOMPERTZ)
        survival = replace(survival, in_life_table=spared)
    ended, when = studies.solve(trial(date, screens), survival), np.array([date])
    by_time = solve_by_time(trial(9, screens), survival)
    for timed, arm in zip(by_time, (ended.control, ended.screened), strict=True):
        for events, expected in [
            (timed.diagnoses, arm.clinical + arm.detected),
            (timed.never_positive_diagnoses, arm.never_positive),
            (timed.tests, arm.tests.done),
            (timed.true_positives, arm.tests.true_positives),
            (timed.false_positives, arm.tests.false_positives),
            (timed.first_positives, arm.tests.first_positives),
        ]:
            np.testing.assert_allclose(events.before(when), expected.sum(axis=-1), rtol=1e-8)
        for events, expected in [
            (timed.deaths, deaths_and_years_lost(arm.outcomes, survival)),
            (timed.never_positive_deaths, arm.outcomes.never_positive),
        ]:
            expected = expected[..., Outcome.DEATHS].sum(axis=-1)
            np.testing.assert_allclose(events.before(when), expected, rtol=3e-3)


def test_deaths_by_date_in_closed_form():
    onset, other, fatal = 0.002, 0.04, 0.8
    model = DiseaseModel(((history([onset], [], [2.0]),),))
    chosen = study(model, 0.9, (0,), 6, cohort(model, (60,), other))
    control, screened = solve_by_time(chosen, constant_survival(model, [fatal]))
    dates = np.array([1.0, 2.6, 6])

    def dying(time):  # long past birth, the undiagnosed are diagnosed at the rate of onset
        patients = onset * (np.exp(-onset * time) - np.exp(-fatal * time)) / (fatal - onset)
        return fatal * patients * np.exp(-other * time)

    expected = [quad(dying, 0, date)[0] for date in dates]
    assert control.deaths.before(dates)[:, 0] == pytest.approx(expected, rel=2e-3)
    # With one stage, finding a cancer early moves its diagnosis but not the date of death.
    np.testing.assert_allclose(screened.deaths.before(dates), control.deaths.before(dates))
    assert screened.diagnoses.before(dates)[0] > control.diagnoses.before(dates)[0]


@pytest.mark.parametrize("accrual", [0.7, 3.0])
def test_accrual_averages_over_the_dates_of_entry(accrual):
    events, dates = solve_by_time(trial(6))[1].diagnoses, np.array([0.5, 2, 3.3, 6])
    entries = (np.arange(4200) + 0.5) / 4200 * accrual
    expected = np.array([events.before(date - entries).mean(axis=0) for date in dates])
    np.testing.assert_allclose(events.accrue(dates, accrual), expected, rtol=1e-3)
    np.testing.assert_allclose(events.accrue(dates, 0), events.before(dates))
