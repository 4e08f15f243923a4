"""Lifetime costs and QALYs against quadrature, and against the same sums by date."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad
from support import studies
from support.studies import GOMPERTZ, cohort, constant_survival, history, study

from mced_cli.core.economics.appraisal import ProgrammePrices, appraise, total_unscreened
from mced_cli.core.economics.budget import count_by_year
from mced_cli.core.history.model import DiseaseModel
from mced_cli.core.screening.valuation import Outcome, value_lives

OTHER, EARLY, LATE = 0.04, 0.1, 1.2  # hazards of death: other causes, then each stage
ONWARD, SURFACE = 0.5, 2.0
# Nothing surfaces early, so a cancer found early is always one that would have been advanced.
MODEL = DiseaseModel(((history([0.002], [ONWARD], [0.0, SURFACE]),),))
SURVIVAL = constant_survival(MODEL, [EARLY, LATE])
ONCE = study(MODEL, [0.7, 0.0], (0,), 4, cohort(MODEL, (60,), OTHER), specificity=0.99)


def own_prices(sites=1):
    return ProgrammePrices(2.0, 7.0, 0.01, np.full(sites, 5.0), np.full(sites, 0.02))


def appraise_study(chosen, survival, prices, real=1.0):
    sites = chosen.model.sites
    survival = replace(survival, real_share=real * np.ones(sites))
    arm = studies.solve(chosen, survival, prices).screened
    return arm, appraise(arm, survival, prices, own_prices(sites), chosen, chosen.screened.delay)


def lived(hazard, years):
    return -np.expm1(-hazard * years) / hazard


def after_lead(value, decay, until=40):
    """Average `value` of the lead time of a cancer found early at entry."""

    def density(time):
        return (np.exp(-ONWARD * time) - np.exp(-SURFACE * time)) / (1 / ONWARD - 1 / SURFACE)

    return quad(lambda t: density(t) * np.exp(-decay * t) * value(t), 0, until, limit=200)[0]


@pytest.mark.parametrize(("real", "recovery"), [(1.0, 3.0), (0.4, 1.0), (0.0, 1000.0)])
def test_costs_and_qalys_match_quadrature(real, recovery):
    rates, ill = (0.05, 0.02), np.array([0.7, 0.5]) / 0.9
    given = {"treatment": np.array([30.0, 100]), "healthy": 0.9, "ill": ill, "unrelated": 3.0}
    prices = studies.prices(MODEL, rates, illness_years=recovery, **given)
    arm, result = appraise_study(ONCE, SURVIVAL, prices, real)
    found, false = arm.detected.sum(), arm.tests.false_positives.sum()
    money, decay = OTHER + np.log1p(rates)
    fade = decay + 1 / recovery

    def expect(value, decay):
        return found * after_lead(lambda lead: value(40 - lead), decay)

    def gain(decay, early=1.0, late=1.0):
        return real * expect(
            lambda left: early * lived(EARLY + decay, left) - late * lived(LATE + decay, left),
            decay,
        )

    in_lead_time = found * lived(fade, 40) - expect(lambda left: lived(fade, left), fade)
    afterwards = expect(lambda left: lived(EARLY + fade, left), fade)
    forgone = expect(lambda left: lived(LATE + fade, left), decay)
    illness = 0.2 * in_lead_time + real * (0.2 * afterwards - 0.4 * forgone)
    expected = {
        "testing_cost": 2.0,
        "false_positive_cost": 7 * false,
        "true_positive_cost": 5 * found,
        "treatment_cost": 30 * found - expect(lambda _: 100, money),
        "end_of_life_cost": 40 * gain(money, EARLY, LATE),
        "unrelated_cost": 3 * gain(money),
        "life_years": gain(decay),
        "qalys": 0.9 * gain(decay) - illness - 0.01 * false - 0.02 * found,
    }
    assert {name: getattr(result, name)[0] for name in expected} == pytest.approx(
        expected, rel=3e-3
    )


def test_added_years_take_the_utility_and_cost_of_the_age_at_which_they_are_lived():
    young = np.arange(100) < 70
    prices = studies.prices(MODEL, (0, 0), healthy=0.5 + 0.4 * young, unrelated=9.0 * ~young)
    arm, result = appraise_study(ONCE, SURVIVAL, prices)
    found, false = arm.detected.sum(), arm.tests.false_positives.sum()

    def years_before(end):
        def gain(lead):
            return lived(EARLY + OTHER, end - lead) - lived(LATE + OTHER, end - lead)

        return found * after_lead(gain, OTHER, end)

    before, after = years_before(10), years_before(40) - years_before(10)
    harm = 0.01 * false + 0.02 * found
    assert result.qalys + harm == pytest.approx(0.9 * before + 0.5 * after, rel=3e-3)
    assert result.unrelated_cost == pytest.approx(9 * after, rel=3e-3)


@pytest.mark.parametrize("real", [1.0, 0.3])
def test_care_is_paid_through_the_lead_time_and_then_for_survivors(real):
    care = np.array([[4.0, 9], [3, 20], [0, 0], [2, 30]])
    prices = studies.prices(MODEL, (0.05, 0), care)
    arm, result = appraise_study(ONCE, SURVIVAL, prices, real)
    money, years = OTHER + np.log(1.05), np.arange(4)

    def paid(lead):
        exposed = np.maximum(years - lead, 0)
        alive = real * np.exp(-EARLY * exposed) + (1 - real) * np.exp(-LATE * exposed)
        return care[:, 0] @ (alive * np.exp(-money * years))

    forgone = care[:, 1] @ np.exp(-(LATE + money) * years) * after_lead(lambda _: 1, money)
    expected = arm.detected.sum() * (after_lead(paid, 0) - forgone)
    assert result.care_cost == pytest.approx(expected, rel=3e-3)


def test_a_lasting_illness_costs_its_lead_time_when_stage_does_not_matter():
    prices = studies.prices(MODEL, (0, 0), illness_years=1e9, ill=0.5)
    chosen = study(MODEL, 0.8, (0, 1, 2), 4, cohort(MODEL, (30,), 1e-9), delay=0.2)
    arm, result = appraise_study(chosen, constant_survival(MODEL, [0.5, 0.5]), prices)
    lost = 0.5 * arm.counterfactuals.lead_time.sum() + 0.02 * arm.detected.sum()
    assert result.qalys == pytest.approx(-lost, rel=3e-3)


def test_a_later_screen_has_the_same_illness_as_one_at_entry():
    prices = studies.prices(MODEL, (0, 0), ill=np.array([0.6, 0.5]))
    survival, losses = constant_survival(MODEL, [0.5, 0.5]), []
    for screens in ((0,), (0, 9)):
        chosen = study(MODEL, [0.7, 0.0], screens, 15, cohort(MODEL, (30,), OTHER))
        arm, result = appraise_study(chosen, survival, prices)
        losses.append(result.qalys / arm.detected.sum())
    assert losses[1] == pytest.approx(losses[0], rel=2e-3)


def test_a_healthy_life_under_a_constant_hazard():
    prices = studies.prices(MODEL, (0.05, 0.02), healthy=0.8, unrelated=3.0)
    money, years = lived(OTHER + np.log1p([0.05, 0.02]), 40)
    expected = [3 * money, years, 0.8 * years]
    assert value_lives(ONCE.cohort, prices) == pytest.approx(expected, rel=1e-4)


@pytest.fixture(scope="module")
def lifelong():
    """Three sites with subtypes, followed until everyone has died."""
    model = studies.two_kind_model(False)
    options = {"delay": 0.1, "uptake": 0.9, "adherence": 0.8, "specificity": 0.98}
    people = cohort(model, (62, 80), GOMPERTZ)
    chosen = study(model, [0.2, 0.5, 0.7, 0.9], (0, 1, 2.5), 38, people, persistent=True, **options)
    by_stage = np.outer([1, 2, 3], [10.0, 20, 40, 80])
    care = [0, by_stage / 2, by_stage / 4]
    prices = studies.prices(model, care=care, treatment=by_stage, ill=0.7, unrelated=2.0)
    return chosen, constant_survival(model, [0.03, 0.1, 0.3, 0.9]), prices


def test_totals_count_every_cancer_however_short_the_follow_up(lifelong):
    chosen, survival, prices = lifelong
    sums = studies.solve(*lifelong).control.outcomes.clinical.sum(axis=(0, 1, 2))
    cost = sums[Outcome.TREATMENT_COST] + sums[Outcome.CARE_COST]
    cost += 40 * sums[Outcome.DISCOUNTED_DEATHS] - sums[Outcome.UNRELATED_COST_LOST]
    qalys = sums[Outcome.QALYS_LOST] + sums[Outcome.ILLNESS]
    short = replace(chosen, schedule=replace(chosen.schedule, end=3.0))
    change = total_unscreened([short], survival, prices)[0] - value_lives(chosen.cohort, prices)
    assert change == pytest.approx([cost, -sums[Outcome.DISCOUNTED_YEARS_LOST], -qalys], rel=3e-3)


@pytest.mark.parametrize("hazard_ratio", [1.0, 2.0])
def test_costs_by_date_discount_to_the_lifetime_costs(lifelong, hazard_ratio):
    chosen, survival, prices = lifelong
    share, real = chosen.screened.detectable_share, np.array([1.0, 0.4, 0.7])
    survival = replace(survival, hazard_ratio=hazard_ratio, detectable_share=share, real_share=real)
    _, lifetime = appraise_study(chosen, survival, prices, real)
    times = np.arange(3801) / 100
    counts = count_by_year(chosen, survival, prices, own_prices(3), times)
    spent = {k: v @ prices.discount_costs(times[:-1]) for k, v in counts.items() if "_cost" in k}
    assert len(spent) == 7
    assert spent == pytest.approx({kind: getattr(lifetime, kind)[0] for kind in spent}, rel=5e-3)
