"""The end of a survival curve does not set its hazard for life."""

import numpy as np
import pytest
from support.cases import CASES, run_case


def count_averted(name="tail_by_step", **keys):
    result = run_case(name, {"test.specificity": 0.99} | keys)
    return result.tables["mortality"]["lifetime_deaths_averted_per_100k"].iloc[-1], result


def write_curves(path, ends, survive):
    rows = [
        f"lung,{stage},{year},{survive(hazard, year)}\n"
        for stage, hazard, end in zip(("early", "advanced"), (0.1, 0.7), ends, strict=True)
        for year in np.arange(1, 2 * end + 1) / 2
    ]
    path.write_text("site,stage,years,survival\n" + "".join(rows))
    return {"mortality.survival": str(path)}


@pytest.mark.parametrize("name", ["tail_by_month", "tail_by_step"])
def test_rounding_and_a_last_step_leave_the_deaths_averted_near_the_truth(name):
    exact, _ = count_averted(**{"mortality.survival": str(CASES / "survival.csv")})
    averted, result = count_averted(name)
    assert averted == pytest.approx(exact, rel=0.15)
    assert any("later half. It stays constant" in text for text in result.assumptions)


def test_waning_curves_of_different_lengths_give_what_the_whole_curves_do(tmp_path):
    def survive(hazard, year):
        return np.exp(-hazard * year**0.6)

    whole, _ = count_averted(**write_curves(tmp_path / "whole.csv", (40, 40), survive))
    cut, result = count_averted(**write_curves(tmp_path / "cut.csv", (8, 3), survive))
    assert cut == pytest.approx(whole, rel=0.005)
    assert any(
        "waning in the curves that clearly show that, at lung" in text
        for text in result.assumptions
    )
