"""Advice on the closing date and endpoint, and protocol text that can be pasted."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.trials import calendar_trial, small_trial

import mced_cli
from mced_cli.commands.design.protocol import round_up
from mced_cli.errors import InputError


def advice_on(scenario, overrides=()):
    result = mced_cli.run(scenario, overrides=dict(overrides))
    return result.caveats.get("better_design", ""), result.tables["power"]["required_size"].max()


def test_a_trial_that_closes_too_late_is_told_the_better_date(tmp_path):
    scenario = calendar_trial(tmp_path, {"duration": 16, "follow_up_curve": [1, 3, 12]})
    said, planned = advice_on(scenario)
    silent, best = advice_on(scenario, {"trial.duration": 7})
    assert f"7 years after the first entry: that needs {best:,.0f} people" in said
    assert f"against {planned:,.0f} as planned" in said
    assert not silent


def test_a_hopeless_endpoint_is_told_of_one_that_was_not_listed():
    # A test that finds only stage III can prevent stage IV, but never an advanced diagnosis.
    scenario = small_trial({"endpoints": ["advanced"], "follow_up_curve": [1, 5]})
    scenario["test"]["sensitivity"] = {"I": 0, "II": 0, "III": 0.9, "IV": 0}
    said, _ = advice_on(scenario)
    other = mced_cli.run(scenario, overrides={"trial.endpoints": ["stage_iv"]}).tables["power"]
    assert "No closing date tried shows a benefit for advanced stage." in said
    needs = f"would need {other['required_size'][0]:,.0f} people"
    assert f"stage IV {needs}" in said
    with pytest.raises(InputError, match=f"stage_iv {needs}"):
        mced_cli.run(scenario, overrides={"trial.solve_for": "size", "trial.size": None})


@given(st.floats(1, 2e9))
def test_a_size_is_rounded_up_by_little(size):
    assert size - 1e-6 * size <= round_up(size) <= max(1.025 * size, size + 1)
    assert len(str(round_up(size)).rstrip("0")) <= 3


@pytest.fixture(scope="module")
def protocol(reference):
    assay = {"test.assay": str(reference / "scenarios/case_control_made_up.csv")}
    trial = {"solve_for": "size", "endpoints": ["cancer_death"], "follow_up_curve": []}
    scenario = {
        "command": "design",
        "extends": "calibrated/us",
        "model": {"sites": ["lung", "colon_rectum"]},
        "screening": {"rounds": 1},
        "follow_up": 2,
        "entry_ages": 2,
        "trial": trial | {"arms": {"assay_A": assay, "assay_B": {}}},
        "uncertainty": {
            "draws": 2,
            "inputs": {"own": {"keys": "screening.uptake", "beta": [9, 1]}},
        },
    }
    return mced_cli.run(scenario).tables


def test_the_protocol_has_no_file_key_or_label(protocol):
    text = " ".join(protocol["protocol"].to_numpy().ravel())
    assert not re.findall(r"\w*_\w*|[a-z]\.[a-z]\w+", text)
    assert "in the assay A arm" in text
    drawn = protocol["protocol"]["statement"].iloc[-1]
    for words in ("uptake", "sensitivities", "how early the test", "participants' risk"):
        assert words in drawn


def test_the_protocol_names_each_assay_and_each_groups_risk():
    groups = {"smokers": {"share": 0.5, "relative_risk": 3}, "others": {}}
    arms = {"A_arm": {"test.assay": "cancerguard"}, "scan": {"test.assay": "lung_ct"}}
    scenario = {
        "command": "design",
        "extends": "calibrated/us",
        "model": {"sites": ["lung"]},
        "cohort": {"groups": groups, "rescale_group_risks": False},
        "screening": {"rounds": 1},
        "follow_up": 2,
        "trial": {"size": 90_000, "arms": arms, "endpoints": ["stage_iv"], "follow_up_curve": []},
        "uncertainty": None,
    }
    text = " ".join(mced_cli.run(scenario).tables["protocol"]["statement"])
    for words in ("is Cancerguard.", "is lung CT.", "in arm A ", "smokers, with 3 times that risk"):
        assert words in text


def test_the_protocol_rounds_each_arm_up(protocol):
    least = protocol["power"]["required_size"].max()
    said = protocol["protocol"]["statement"][0]
    assert f"randomise {3 * round_up(least / 3):,} people" in said
    assert f"rounded up from {least:,.0f}" in said
