"""The last bits of a sum, which depend on its batch and the machine, decide nothing."""

import numpy as np
import pytest
from support.two_sites import RATES

import mced_cli as mced


@pytest.mark.parametrize("engine", [mced.project, mced.simulate])
def test_finding_a_cancer_that_has_no_stages_averts_no_death(engine):
    result = engine(
        extends="demo",
        model={"sites": ["lung", "brain"]},
        cohort={"age_range": [74, 76], "size": 50_000},
        mortality={"observed_deaths": None, "detectable_hazard_ratio": 1},
        uncertainty=None,
        sweep={"test.sensitivity": [0.3, 0.5, 0.7, 0.9]},
    )
    assert not result.tables["mortality"].query("site == 'brain'")["deaths_averted_per_100k"].any()
    needed = result.tables["needed_to_screen"].query("site == 'brain'")
    assert np.isinf(needed.query("outcome == 'cancer_death_averted'")["people"]).all()


def test_a_seed_draws_the_same_people_whatever_the_last_bits_of_a_rate(tmp_path):
    rows = "".join(f"{age},{age * 37 % 101 + 1}\n" for age in range(50, 80))
    (tmp_path / "people.csv").write_text("age,population\n" + rows)
    result = mced.simulate(
        model={"rates": RATES},
        cohort={"population": str(tmp_path / "people.csv"), "age_range": [50, 79], "size": 2000},
        test={"sensitivity": 0.5},
        screening={"rounds": 3, "interval": 1},
        follow_up=2,
        sweep={"model.rates.colon.onset.0": [0.004 + step * 1e-12 for step in range(10)]},
    )
    cases = result.tables["stage_shift"].query("site == 'all'")["control_per_100k"]
    assert cases.nunique() == 1
