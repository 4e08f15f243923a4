"""Each engine is the other's test: every cell of the results agrees within Monte Carlo error."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import studies
from support.studies import GOMPERTZ, arrays, cohort, four_stage_model, history, study

from mced_cli.core.history.model import DiseaseModel
from mced_cli.core.screening.estimates import jackknife_error, leave_subsamples_out
from mced_cli.core.screening.microsimulation.histories import draw_histories
from mced_cli.core.screening.microsimulation.plan import plan_simulation
from mced_cli.core.screening.survival import SurvivalCurves

SIZE = 1_500_000
SENSITIVITY = [0.2, 0.5, 0.7, 0.9]
FIRST, INDEPENDENT = four_stage_model(), four_stage_model(first_cancer_only=False)
KINDS, INDEPENDENT_KINDS = studies.two_kind_model(), studies.two_kind_model(False)
SUBTYPES = studies.subtype_model()
ONE_STAGE = DiseaseModel(((history([0.01], [], [0.4]),),))
TWO_STAGES = DiseaseModel(((history([0.03] + [0.1] * 5, [0.4], [0.2, 2.0]),),))


def adults(model=FIRST, **options):
    return cohort(model, (55, 61, 73, 83), GOMPERTZ, **options)


def featuring(model=FIRST, people=None, **options):
    options = {"screens": (0, 1, 2, 3), "end": 5.5, "specificity": 0.98} | options
    sensitivity = [*SENSITIVITY, 0.4][: model.shape[2]]
    return study(model, sensitivity, people=people or adults(model), **options)


FEATURES = {
    "first cancer only": featuring(),
    "independent sites": featuring(INDEPENDENT),
    "independent sites, partly attended": featuring(INDEPENDENT, uptake=0.8, adherence=0.7),
    "uptake and adherence": featuring(uptake=0.7, adherence=0.6),
    "stopping age": featuring(stop_age=75),
    "starting age, and adherence by round": featuring(
        INDEPENDENT, start_age=62.5, stop_age=85, adherence=(0.9, 0.4, 1, 0.7)
    ),
    "first screen after entry": featuring(
        screens=(0.2, 2, 3), start_age=57, delay=0.3, adherence=(0.5, 0.9)
    ),
    "persistent": featuring(persistent=True, adherence=0.8),
    "persistent, not rising with stage": study(FIRST, [0.6, 0.3, 0.9, 0.3], persistent=True),
    "non-shedding": featuring(non_shedding=0.3),
    "delay": featuring(delay=0.3, adherence=0.9),
    "one-time": featuring(screens=(0,)),
    "uneven, from a fractional age": featuring(
        people=cohort(FIRST, (60.4,), GOMPERTZ), screens=(0, 0.7, 3.1)
    ),
    "past 100": featuring(people=cohort(FIRST, (96, 98), GOMPERTZ), stop_age=100),
    "healthy volunteers": featuring(people=adults(relative_risk=1.7, prevalence=0.5)),
    "comparator": replace(featuring(), control=studies.programme(FIRST, 0.3, uptake=0.4)),
    "two kinds, with inputs by site": study(
        KINDS,
        np.outer([1, 0.3, 0.7], SENSITIVITY),
        people=adults(KINDS, relative_risk=[1, 2, 0.5], prevalence=[[0.4], [1], [0.7]]),
        non_shedding=[0.3, 0, 0.1],
        persistent=True,
    ),
    "independent kinds, with a comparator": replace(
        featuring(INDEPENDENT_KINDS), control=studies.programme(KINDS, 0.3, uptake=0.4)
    ),
    "subtypes by stage, indolent and unstaged": study(
        SUBTYPES,
        [*SENSITIVITY, 0.4],
        people=adults(SUBTYPES, relative_risk=np.outer([1, 2, 0.5], [2, 1, 0.5, 1.5, 1])),
        persistent=True,
        specificity=0.98,
        delay=0.1,
    ),
    "the same subtypes, competing, with no death": study(studies.subtype_model(True), 0.6),
    "one stage, no death": study(ONE_STAGE, 0.85, specificity=0.9, adherence=0.9),
    "two stages": study(TWO_STAGES, [0.4, 0.85], screens=(0, 1, 3.5), end=6),
}


def assert_agreement(exact, simulated):
    size, resampled = simulated.people.sum(), leave_subsamples_out(simulated)
    scores = []
    for (name, truth), (_, rows) in zip(arrays(exact), arrays(resampled), strict=True):
        truth, rows = truth.ravel(), rows.reshape(len(rows), -1)
        if name.split(".")[-1] == "lead_time" or ".outcomes." in name:
            error = jackknife_error(rows, simulated.people)
            solid = (error > 0) & (np.abs(truth) > 12 * error)  # near enough to normal
            tails = 2 * stats.norm.sf(np.abs(rows[0] - truth)[solid] / error[solid])
        else:
            counts, chance = np.round(rows[0] * size), np.clip(truth, 0, 1)
            below = stats.binom.cdf(counts, size, chance)
            tails = 2 * np.minimum(below, stats.binom.sf(counts - 1, size, chance))
        scores += [(tail, name) for tail in tails]
    worst, name = min(scores)
    assert worst * len(scores) > 0.002, name


@pytest.mark.parametrize("feature", FEATURES)
def test_engines_agree(feature):
    assert_agreement(studies.solve(FEATURES[feature]), studies.simulate(FEATURES[feature], SIZE))


@pytest.mark.parametrize("model", [FIRST, INDEPENDENT, INDEPENDENT_KINDS])
def test_following_everyone_gives_the_same_answers(model):
    chosen = featuring(model, uptake=0.9, adherence=0.8, stop_age=85)
    assert_agreement(studies.solve(chosen), studies.simulate(chosen, 400_000, everyone=True))


@pytest.mark.parametrize("model", [FIRST, KINDS, SUBTYPES])
def test_engines_agree_on_deaths_years_and_costs(model):
    rng, cells = np.random.default_rng(0), (3, model.shape[2])
    steps = (
        rng.uniform(0.02, 0.5, (2, 2, *cells, 3)) * np.arange(1, cells[1] + 1)[:, None] * [0, 1, 1]
    )
    survival = SurvivalCurves(np.array([0.0, 1, 5]), steps.cumsum(axis=-1), np.array([65.0]))
    chosen = featuring(model, delay=0.1, uptake=0.9)
    if model is not FIRST:
        survival = replace(survival, hazard_ratio=3.0, detectable_share=chosen.screened.sensitivity)
    prices = studies.prices(model, treatment=rng.uniform(1, 9, cells), ill=0.6, unrelated=3.0)
    simulated = studies.simulate(chosen, 2 * SIZE, survival=survival, prices=prices)
    assert_agreement(studies.solve(chosen, survival, prices), simulated)


def test_engines_agree_under_usual_care():
    model = studies.subtype_model()
    plain = study(model, 0.5, (0, 1, 2), 5.5, adults(model), specificity=0.98)
    chosen = studies.with_usual_care(plain, [[0.6], [0.8], [0]], 2, 57, 75, 0.6)
    survival = studies.constant_survival(model, [0.05, 0.2, 0.5, 1.2, 0.3])
    simulated = studies.simulate(chosen, SIZE, survival=survival)
    assert_agreement(studies.solve(chosen, survival), simulated)


@pytest.mark.parametrize("engine", [studies.solve, lambda chosen: studies.simulate(chosen, 50_000)])
@pytest.mark.parametrize(("sensitivity", "uptake"), [(0.0, 1.0), (0.8, 0.0)])
def test_arms_are_identical_without_sensitivity_or_uptake(engine, sensitivity, uptake):
    results = engine(study(FIRST, sensitivity, people=adults(), uptake=uptake))
    assert results.control.clinical.sum() > 0
    assert np.array_equal(results.control.clinical, results.screened.clinical)
    assert not results.screened.detected.any()


def test_standard_errors_match_the_binomial():
    results = studies.simulate(FEATURES["first cancer only"], 500_000)
    rows = leave_subsamples_out(results).control.clinical.sum(axis=3).reshape(501, -1)
    binomial = np.sqrt(rows[0] * (1 - rows[0]) / 500_000)
    assert jackknife_error(rows, results.people) == pytest.approx(binomial, rel=0.12)


@pytest.mark.parametrize("size", [2, 499, 1001, 260_003, 125_000_001])
def test_chunks_hold_everyone_once(size):
    chunks = studies.cut_chunks(size, min(size, 500))
    assert sum(chunk.sizes.sum() for chunk in chunks) == size
    assert all(len(set(chunk.subsamples)) == len(chunk.subsamples) for chunk in chunks)


def test_a_persons_subtypes_start_independently():
    """At high risk many people have several, and each pair has the product's chance."""
    chosen, size = study(SUBTYPES, 0.5, (0,), 10, cohort(SUBTYPES, relative_risk=8.0)), 100_000
    plan = plan_simulation(chosen, *studies.prepare(chosen, None, None))
    people, cancers, _ = draw_histories(plan, np.array([size]), True, np.random.default_rng(1))
    has = np.zeros((size, SUBTYPES.shape[1]))
    np.add.at(has, (cancers.owner, cancers.column), 1)
    assert has.max() == 1
    assert has.sum() > 1.3 * has.any(axis=1).sum()
    risk = plan.onsets.risk[people.group]
    expected = risk.T @ risk
    np.fill_diagonal(expected, risk.sum(axis=0))
    assert (np.abs(has.T @ has - expected) <= 4.5 * np.sqrt(expected)).all()
