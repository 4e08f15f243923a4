"""Power and size against arithmetic by hand, scipy, and exact binomial sums."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom, chi2_contingency, norm
from support.trials import reject

from mced_cli.core.screening.survival import owens_multiplier
from mced_cli.core.trial.power import Contrast, share_repeat_events


def contrast(control, screened, analysed=1.0, allocation=1.0):
    return Contrast(np.array(control), np.array(screened), np.array(analysed), allocation)


def exact_power(risks, sizes):
    counts = np.meshgrid(*(np.arange(1, 400),) * 2, indexing="ij")
    chance = np.prod([binom.pmf(*arm) for arm in zip(counts, sizes, risks, strict=True)], axis=0)
    assert chance.sum() == pytest.approx(1, abs=1e-4)
    return chance[reject(np.array(counts), np.reshape(sizes, (2, 1, 1)))].sum()


def test_power_by_hand():
    # z = 0.002 / sqrt(0.009 x 0.991 x 2 / 50,000) = 3.34843, less 1.95996.
    assert contrast(0.010, 0.008).find_power(100_000, 0.05) == pytest.approx(0.91750, abs=1e-5)
    # (1.959964 + 1.281552)^2 x 4 x 0.009 x 0.991 / 0.002^2 = 93,715.7
    assert contrast(0.010, 0.008).find_size(0.9, 0.05) == 93_716


def test_the_statistic_is_pearsons_on_the_expected_table():
    controls, screened = 10_000 * 0.04, 30_000 * 0.04
    table = [[100, controls - 100], [210, screened - 210]]
    z = np.sqrt(chi2_contingency(table, correction=False).statistic)
    found = contrast(0.01, 0.007, analysed=0.04, allocation=3).find_power(40_000, 1e-3)
    assert found == pytest.approx(norm.cdf(z - norm.isf(5e-4)), rel=1e-12)


@given(
    st.floats(1e-4, 0.3),
    st.floats(0.05, 0.98),
    st.floats(0.3, 1),
    st.floats(0.1, 10),
    st.floats(0.5, 0.999),
    st.floats(1e-4, 0.2),
)
def test_required_size_is_the_least_with_the_power(risk, ratio, analysed, allocation, power, alpha):
    arms = contrast(risk, risk * ratio, analysed, allocation)
    size = arms.find_size(power, alpha)
    assert arms.find_power(size - 1, alpha) - 1e-12 < power <= arms.find_power(size, alpha) + 1e-12


@pytest.mark.parametrize("screened", [0.01, 0.01 * (1 - 1e-13), 0.0101, 0.5])
def test_no_size_is_given_without_benefit(screened):
    arms = contrast(0.01, screened)
    assert arms.find_size(0.9, 0.05) == np.inf
    assert arms.find_power(1e9, 0.05) <= 0.025 + 1e-12


def test_a_trial_without_events_or_people_has_no_power():
    for arms in (contrast(0.0, 0.0), contrast(0.0, 0.0, analysed=0.0)):
        assert (arms.find_power(1e6, 0.05), arms.find_size(0.9, 0.05)) == (0, np.inf)


@pytest.mark.parametrize(
    ("sizes", "pooled", "exact"),
    [
        ((10_000, 10_000), 0.829, 0.833),
        ((5_000, 15_000), 0.763, 0.738),
        ((15_000, 5_000), 0.666, 0.692),
    ],
)
def test_pooling_errs_under_unequal_allocation_and_the_check_on_it_does_not(sizes, pooled, exact):
    arms = contrast(0.01, 0.0063, allocation=sizes[1] / sizes[0])
    assert exact_power((0.01, 0.0063), sizes) == pytest.approx(exact, abs=5e-4)
    assert arms.find_power(20_000, 0.05) == pytest.approx(pooled, abs=5e-4)
    assert arms.find_unpooled_power(20_000, 0.05) == pytest.approx(exact, abs=0.01)


def test_repeat_events_by_hand():
    assert share_repeat_events(np.array([0.1, 0.3])) == pytest.approx(0.03 / 0.4)
    assert share_repeat_events(np.zeros(3)) == 0
    assert not any(share_repeat_events(np.array([0, risk, 0])) for risk in np.arange(99) / 1e4)


@pytest.mark.parametrize("name", ["trials", "sites"])
def test_the_owens_multipliers_are_reproduced(reference, name):
    table = pd.read_csv(reference / f"data/owens2022_{name}.csv")
    inputs = ["incidence_hazard", "late_fraction", "early_death_hazard", "late_death_hazard"]
    found = np.array(
        [
            owens_multiplier(row["years"], *row[inputs].to_numpy(float))
            for _, row in table.iterrows()
        ]
    )
    assert len(found) >= 3
    np.testing.assert_allclose(found, table["multiplier"], rtol=1e-8)
    if name == "trials":
        predicted = found * table["late_stage_reduction"]
        np.testing.assert_allclose(predicted, table["predicted_mortality_reduction"], rtol=1e-8)
