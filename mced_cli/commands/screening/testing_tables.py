"""Tables of what the tests do: their results, the cancers found and missed, and overdiagnosis."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from mced_cli.columns import Column, ResultTable, dimension, per_100k
from mced_cli.commands.screening.layout import SPAN, Axes, Block
from mced_cli.core.arrays import Floats
from mced_cli.core.screening.arm_results import Arm
from mced_cli.core.screening.estimates import ratio, with_total
from mced_cli.core.screening.setup import Programme, Setup
from mced_cli.study.readouts import ReadoutShares

_TESTS = (
    *map(per_100k, ("tests", "true_positives", "false_positives", "first_positives")),
    Column("ppv", "PPV", "proportion"),
)
_DETECTION = (
    per_100k("screen_detected", "screen-detected"),
    per_100k("interval_cancers"),
    Column("episode_sensitivity", unit="proportion"),
    per_100k("overdiagnosed"),
    Column("overdiagnosed_share", unit="proportion"),
    per_100k("lead_time_excess", "excess from lead time"),
    Column("mean_lead_time", "mean lead time, years"),
)
_FOUND = "Cancers found and missed, overdiagnosis, and lead time in years"

TABLES = {
    "tests": ResultTable("Tests and their results. A first positive counts once.", ["arm"], _TESTS),
    "tests_by_round": ResultTable(
        "Tests and their results, by round.", ["arm", "round"], [*SPAN, *_TESTS]
    ),
    "detection": ResultTable(f"{_FOUND}.", ["arm", "site"], _DETECTION),
    "detection_by_round": ResultTable(
        f"{_FOUND}, by round.", ["arm", "site", "round"], [*SPAN, *_DETECTION]
    ),
    "readouts": ResultTable(
        "The screened arm's positive results by readout: the cancer named, another cancer, or "
        "none. PVP is the share with the cancer named.",
        ["readout"],
        [
            per_100k("correct", "the cancer named"),
            per_100k("other_cancer", "another cancer"),
            per_100k("false_positives", "no cancer"),
            Column("pvp", "PVP", "proportion"),
            per_100k("second_work_ups", "second work-ups"),
            per_100k("missed_cancers", "cancers missed"),
        ],
    ),
}


def tabulate_testing(arms: Sequence[Arm], setup: Setup, axes: Axes) -> Iterator[Block]:
    """Yield the tables of `TABLES` for the arms that are tested, given sums per entrant.

    False positives are unknown without a specificity, and overdiagnosis without a life table.
    """
    programmes = filter(None, (setup.control, setup.screened))
    tests = np.array(list(map(_list_tests, arms, programmes))).transpose(1, 2, 0, 3)
    yield "tests", (axes.tested_arms,), _name_tests(tests.sum(axis=-1))
    yield "tests_by_round", (axes.tested_arms, axes.rounds), _name_tests(tests)

    found = np.array([_list_cancers(arm) for arm in arms]).transpose(1, 2, 0, 3, 4)
    found = np.concatenate([found, found.sum(axis=3, keepdims=True)], axis=3)
    keys = axes.tested_arms, axes.sites
    yield "detection", keys, _name_cancers(found.sum(axis=-1), setup.cohort.mortal)
    yield "detection_by_round", (*keys, axes.rounds), _name_cancers(found, setup.cohort.mortal)


def _list_tests(arm: Arm, programme: Programme) -> list[Floats]:
    tests = arm.tests
    if programme.specificity is None:
        unknown = np.full(tests.done.shape, np.nan)
        return [tests.done, tests.true_positives, unknown, unknown]
    return [tests.done, tests.true_positives, tests.false_positives, tests.first_positives]


def _name_tests(sums: Floats) -> dict[str, Floats]:
    done, true, false, first = sums
    return {
        "tests_per_100k": done,
        "true_positives_per_100k": true,
        "false_positives_per_100k": false,
        "first_positives_per_100k": first,
        "ppv": ratio(true, true + false),
    }


def _list_cancers(arm: Arm) -> list[Floats]:
    if arm.counterfactuals is None:
        raise ValueError("These tables need results with counterfactuals.")
    later, never = arm.counterfactuals.by_round[..., 1], arm.counterfactuals.by_round[..., 2]
    return [arm.detected.sum(axis=2), arm.interval, later, never, arm.counterfactuals.lead_time]


def _name_cancers(sums: Floats, mortal: bool) -> dict[str, Floats]:
    detected, interval, later, never, lead_time = sums
    overdiagnosed = never if mortal else np.full(never.shape, np.nan)
    return {
        "screen_detected_per_100k": detected,
        "interval_cancers_per_100k": interval,
        "episode_sensitivity": ratio(detected, detected + interval),
        "overdiagnosed_per_100k": overdiagnosed,
        "overdiagnosed_share": ratio(overdiagnosed, detected),
        "lead_time_excess_per_100k": later,
        "mean_lead_time": ratio(lead_time, detected - never),
    }


def tabulate_readouts(arm: Arm, shares: ReadoutShares) -> Block:
    """Return the table of readouts, and of `all` together, given sums per entrant."""
    found, work_up = arm.detected.sum(axis=(2, 3)), shares.work_up
    if work_up is not None:  # the readouts of the cancers that it misses count too
        found = found / work_up.confirmation
    correct = with_total(found @ (shares.of_site * shares.correct))
    other = with_total(found @ (shares.of_site * ~shares.correct))
    false = with_total(arm.tests.false_positives.sum(axis=1)[:, None] * shares.of_false_positive)
    values = {
        "correct_per_100k": correct,
        "other_cancer_per_100k": other,
        "false_positives_per_100k": false,
        "pvp": ratio(correct, correct + other + false),
    }
    if work_up is not None:
        unresolved = with_total(found @ work_up.unresolved)
        values["second_work_ups_per_100k"] = unresolved + false
        values["missed_cancers_per_100k"] = unresolved * work_up.miss[-1]
    return "readouts", (dimension("readout", (*shares.names, "all")),), values
