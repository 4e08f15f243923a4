"""Costs and QALYs against patients drawn one by one, by the manual and with none of the engines."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import brentq

import mced_cli

# Onset is common and the lead time long, so that every setting matters. Pairs are by stage.
ONSET, ONWARD, SURFACE, OTHER, AGE = 0.02, 0.3, np.array([0.1, 0.6]), 0.04, 60
SENSITIVITY, DEATH = np.array([0.4, 0.8]), np.array([0.08, 0.6])
TREATMENT, CARE, ILL = np.array([2e4, 5e4]), np.array([3e3, 9e3]), np.array([0.9, 0.6])
CARE_YEARS, END_OF_LIFE, DISCOUNT, RECOVERY = range(1, 8), 8e3, np.log(1.035), 5.0
PATIENTS, LAGS = 400_000, np.linspace(0, 40, 401)


def by_stage(pair):
    return dict(zip(("early", "advanced"), pair.tolist(), strict=True))


def follow_from_birth():
    """Return the shares that are healthy, preclinical (2), diagnosed (2) and dead, by age."""
    rates = np.zeros((6, 6))
    rates[0, 1], rates[1, 2] = ONSET, ONWARD
    rates[[1, 2], [3, 4]], rates[[3, 4], 5] = SURFACE, DEATH
    return expm((rates - np.diag(rates.sum(axis=1))) * np.arange(101)[:, None, None])[:, 0]


def cumulate_detectable_hazard(stage, ratio):
    def excess(own, lag):
        share = SENSITIVITY[stage]
        return (
            share * np.exp(-ratio * own) + (1 - share) * np.exp(-own) - np.exp(-DEATH[stage] * lag)
        )

    return [0.0] + [ratio * brentq(excess, 0, 100, (lag,)) for lag in LAGS[1:]]


def draw_patients(ratio, real_share, remove):
    """Return what one screen at entry adds for each cancer found, and those found per 100,000."""
    rng, shares = np.random.default_rng(1), follow_from_birth()
    found = shares[AGE, 1:3] * SENSITIVITY / shares[AGE, :3].sum()
    stage = (rng.random(PATIENTS) < found[1] / found.sum()).astype(int)
    waits, other, cancer, recovery, later = rng.exponential(size=(5, PATIENTS))
    leaving = ONWARD + SURFACE[0]
    late_stage = stage | (rng.random(PATIENTS) < ONWARD / leaving)
    symptoms = (1 - stage) * waits / leaving + late_stage * later / SURFACE[1]

    # The life table holds until symptoms, and then less the cancer's own death rate.
    years, dying = np.arange(101 - AGE), np.minimum(other / OTHER, 100 - AGE)
    seen = symptoms < dying
    hazard = OTHER * years + remove * np.log((1 - shares[AGE:, 5]) / (1 - shares[AGE, 5]))
    left = np.interp(symptoms, years, hazard) + other - OTHER * symptoms
    dying = np.where(seen, np.interp(left, hazard, years), dying)
    curves = (cumulate_detectable_hazard(each, ratio) for each in (0, 1))
    lived = [np.interp(cancer, curve, LAGS, right=100) for curve in curves]
    gains = rng.random(PATIENTS) < real_share

    def discount(start, end):
        return np.maximum(np.exp(-DISCOUNT * start) - np.exp(-DISCOUNT * end), 0) / DISCOUNT

    def value(diagnosed, stage, outlook):
        fatal = symptoms + np.choose(outlook, lived)
        end = np.minimum(fatal, dying)

        def pay(time):
            return (time < end) * np.exp(-DISCOUNT * time)

        return end, {
            "treatment_cost": TREATMENT[stage] * pay(diagnosed),
            "care_cost": CARE[stage] * sum(pay(diagnosed + year) for year in CARE_YEARS),
            "end_of_life_cost": END_OF_LIFE * (fatal < dying) * np.exp(-DISCOUNT * fatal),
            "life_years": discount(0, end),
        }

    end, control = value(symptoms, late_stage, late_stage)
    own_end, screened = value(0, stage, np.where(gains, stage, late_stage))
    illness = (1 - ILL[late_stage]) * discount(
        symptoms, np.minimum(symptoms + RECOVERY * recovery, end)
    )
    well = np.minimum(RECOVERY * recovery, np.where(gains, own_end, np.minimum(symptoms, dying)))
    control["qalys"] = control["life_years"] - illness
    screened["qalys"] = (
        screened["life_years"] - (1 - ILL[stage]) * discount(0, well) - ~gains * illness
    )
    return {kind: screened[kind] - control[kind] for kind in control}, 1e5 * found.sum()


@pytest.mark.parametrize(
    ("ratio", "real_share", "remove"), [(1, 1, False), (3, 0.6, False), (3, 0.6, True)]
)
def test_each_kind_of_cost_is_what_patients_drawn_one_by_one_pay(
    tmp_path, ratio, real_share, remove
):
    life, survival = tmp_path / "life.csv", tmp_path / "survival.csv"
    life.write_text("age,qx\n" + "".join(f"{age},{-np.expm1(-OTHER)}\n" for age in range(100)))
    curves = (f"lung,{stage},1,{alive}\n" for stage, alive in by_stage(np.exp(-DEATH)).items())
    survival.write_text("site,stage,years,survival\n" + "".join(curves))
    rates = {"onset": [ONSET], "progression": [ONWARD], "diagnosis": SURFACE.tolist()}
    scenario = {
        "command": "project",
        "model": {"rates": {"lung": rates}},
        "cohort": {"age": AGE, "life_table": str(life), "remove_cancer_deaths": remove},
        "test": {"sensitivity": by_stage(SENSITIVITY), "specificity": 1, "detection": "persistent"},
        "screening": {"rounds": 1, "interval": 1},
        "horizon": 30,
        "mortality": {
            "survival": str(survival),
            "real_share": real_share,
            "detectable_hazard_ratio": ratio,
        },
        "economics": {
            "discount_rate": 0.035,
            "costs": {
                "test": 0,
                "treatment": by_stage(TREATMENT),
                "care_by_year": {"2-8": by_stage(CARE)},
                "cancer_death": END_OF_LIFE,
            },
            "utilities": {
                "healthy": 1,
                "cancer_multiplier": by_stage(ILL),
                "cancer_years": RECOVERY,
            },
        },
    }
    ours = mced_cli.run(scenario).tables["economics"].iloc[0]
    added, found = draw_patients(ratio, real_share, remove)
    for kind, each in added.items():
        error = found * each.std() / np.sqrt(PATIENTS)
        assert ours[f"{kind}_per_100k"] == pytest.approx(found * each.mean(), abs=4 * error), kind
