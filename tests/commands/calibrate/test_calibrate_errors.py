"""Mistakes in a calibration are caught before any sampling."""

import pytest
from support.small_trial import FOUND, STUDY, describe

from mced_cli.errors import InputError
from mced_cli.registry import plan_run

RATIO = {"use": "fit", "measure": "ratio", "numerator": 200, "denominator": 120}
COUNT = {"use": "fit", "measure": "count", "arm": "control", "observed": 120}
LIMITS = {"use": "fit", "measure": "ppv", "observed": "52%", "lower": 0.4, "upper": 0.6}
BETA = {"beta": [2, 2]}


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (RATIO | {"measure": "hazard"}, r"targets\.x\.measure.*screen_detected_share"),
        (RATIO | {"stages": "IV"}, r"targets\.x\.stages has 'IV'.*early, advanced"),
        (RATIO | {"stages": "III/IV"}, "not a stage of the model"),
        (RATIO | {"rounds": True}, "whole number"),
        (RATIO | {"rounds": [1, 3]}, "has round 3, but the trial has 2 rounds"),
        (RATIO | {"sites": "lugn"}, "Did you mean 'lung'"),
        (RATIO | {"arm": "control"}, "not for the measure ratio"),
        (RATIO | {"route": "screen"}, "no events in the model"),
        (RATIO | {"observed": 1}, "either observed, or numerator"),
        (RATIO | {"lower": 1, "upper": 2}, "Keep one"),
        ({"use": "fit", "measure": "ratio", "observed": 1}, "needs a precision"),
        ({"use": "fit", "measure": "count", "observed": 1}, "needs an arm"),
        (COUNT | {"observed": 1e6}, "more events than"),
        (FOUND | {"numerator": 501}, "above the denominator"),
        (LIMITS | {"observed": 52}, "must be a proportion"),
        (LIMITS | {"lower": 0.55}, "lower < observed"),
        (LIMITS | {"upper": None}, "both lower and upper"),
        (LIMITS | {"stages": "early"}, "not for the measure ppv"),
    ],
)
def test_a_bad_target(target, message):
    with pytest.raises(InputError, match=message):
        plan_run(describe({"x": target}))


@pytest.mark.parametrize(
    ("free", "message"),
    [
        ({"test.non_shedding": {"uniform": [0, 1.2]}}, r"free\.test\.non_shedding.*reaches 1\.2"),
        ({"test.non_shedding": {"log_normal": [0.5, 0.5]}}, "reaches 2.34"),
        ({"test.non_shedding": {"uniform": [2, 3]}}, r"free\.test\.non_shedding.*median of 2\.5"),
        ({"test.specificity": {"beta": [9, 1]}}, "at least 0.5"),
        ({"test.diagnostic_delay": {"uniform": [0, 1.5]}}, "shortest round"),
        ({"screening.rounds": {"uniform": [1, 3]}}, "whole number"),
        ({"test.non_sheding": BETA}, "Did you mean 'non_shedding'"),
        ({"shedding": BETA}, "not a key of the trial"),
        ({"seed": BETA}, "not a key of the trial"),
        ({"test.sensitivity": BETA, "test.sensitivity.early": BETA}, "already free"),
        ({"test.non_shedding": {}}, "exactly one of"),
        ({}, "no input is free"),
    ],
)
def test_a_bad_free_input(free, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        plan_run(describe(free=free))


@pytest.mark.parametrize(
    "targets",
    [
        [RATIO, RATIO],
        [RATIO | {"rounds": 1}, RATIO | {"rounds": 2}, RATIO],
        [COUNT, COUNT | {"stages": "early", "observed": 50}, COUNT | {"stages": "advanced"}],
        [COUNT, COUNT | {"arm": "screened"}, RATIO],
        [COUNT, COUNT | {"stages": "advanced", "observed": 119}],
        [FOUND, FOUND | {"measure": "episode_sensitivity"}],
    ],
)
def test_a_total_is_not_fitted_beside_all_its_parts(targets):
    named = {f"t{number}": target for number, target in enumerate(targets)}
    last = list(named)[-1]
    with pytest.raises(InputError, match=rf"targets\.{last} is all but fixed by 't0'.*twice"):
        plan_run(describe(named))
    named[last] = named[last] | {"use": "hold_out"}
    assert plan_run(describe(named)).tasks[0].studies[0].evidence.shared_variance[-1] > 0.5


def test_other_mistakes():
    with pytest.raises(InputError, match="Sweep it or free it"):
        plan_run(describe(sweep={"test.sensitivity.early": [0.2, 0.4]}))
    with pytest.raises(InputError, match="count of 0"):
        plan_run(describe({"a": COUNT, "b": COUNT | {"rounds": 1, "observed": 0}}))
    with pytest.raises(InputError, match="no false positives"):
        plan_run(describe({"a": LIMITS}, test=STUDY["test"] | {"specificity": 1}))
    with pytest.raises(InputError, match="number of rounds changes"):
        plan_run(
            describe(
                free={"screening.interval": {"uniform": [0.5, 2]}},
                screening={"interval": 1},
                follow_up=None,
                horizon=4,
            )
        )
