"""A study in which everyone is tested: how well it would measure the test, and meet its goals."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np

from mced_cli.columns import Columns, join
from mced_cli.commands.design.arms import TrialArms
from mced_cli.commands.design.schema import ONLY_ARM, Trial
from mced_cli.commands.design.solving import Choices, find_closing
from mced_cli.commands.design.tables import MEASURES, SIZE_MULTIPLIERS, list_sizes
from mced_cli.core.screening.exact import solve_arms
from mced_cli.core.trial.binomial import Proportion
from mced_cli.errors import PredicateError
from mced_cli.notes import Note, assumption, warning
from mced_cli.running.command import Findings


def study_one_arm(arms: TrialArms) -> Findings:
    """Return the study's tables. A draw keeps the size of its point result."""
    trial, closing = arms.trial, find_closing(arms, 0)
    measures = _expect(arms, closing.followed)
    aims = {name: _size_for_aims(trial, name, measure) for name, measure in measures.items()}
    size = trial.size or 0
    if trial.solve_for:
        size = arms.held.size if arms.held else _solve_size(measures, aims)
    tables = _tabulate(measures, aims, size)
    return Findings(tables, list(_list_notes(measures, size)), held=Choices(size, closing))


def _expect(arms: TrialArms, years: float) -> dict[str, Proportion]:
    """Return each measure as the study would count it, over all its rounds.

    A test counts only if its person is followed to the end of the episode. Otherwise loss would
    hide interval cancers but not those found, and so flatter the test.
    """
    study = arms.follow(ONLY_ARM, years)
    arm = solve_arms(*study.set_up(), counterfactuals=False).screened
    followed = (1 - arms.trial.loss_to_follow_up) ** study.timeline.window_ends
    tests, true, false = (
        counts[0] @ followed
        for counts in (arm.tests.done, arm.tests.true_positives, arm.tests.false_positives)
    )
    found = (arm.detected.sum(axis=2) + arm.in_work_up)[0] @ followed
    missed = arm.interval[0] @ followed
    cancers, without_cancer = found + missed, max(tests - true - missed.sum(), false)
    counts = {
        "ppv": (true, true + false),
        "specificity": (without_cancer - false, without_cancer),
        "episode_sensitivity": (found.sum(), cancers.sum()),
        "detection_rate": (found.sum(), tests),
    }
    if study.scenario.test.target_sites:
        targets = arms.targets[ONLY_ARM]
        counts["target_episode_sensitivity"] = found[targets].sum(), cancers[targets].sum()
    rounds, alpha = study.schedule.round_numbers[-1], arms.trial.alpha
    return {
        name: Proportion(min(hits / cases, 1.0) if cases else math.nan, cases, rounds, alpha)
        for name, (hits, cases) in counts.items()
    }


def _size_for_aims(trial: Trial, name: str, measure: Proportion) -> dict[str, float]:
    """Return a measure's goal and width, with the size that each needs, or NaN if it has none."""
    goal, width = trial.goals.given.get(name), trial.widths.given.get(name)
    return {
        "goal": goal or math.nan,
        "required_size": measure.find_size(goal, trial.power) if goal else math.nan,
        "target_width": width or math.nan,
        "size_for_width": measure.find_size_for_width(width) if width else math.nan,
    }


def _solve_size(measures: Mapping[str, Proportion], aims: Mapping[str, Mapping[str, float]]) -> int:
    sizes = []
    for name, aim in aims.items():
        for key, size in (("goals", aim["required_size"]), ("widths", aim["size_for_width"])):
            if math.isinf(size):
                expected = measures[name].expected
                why = "no cases to count" if math.isnan(expected) else f"{expected:.4g}"
                raise PredicateError(
                    f"is out of reach at any size, since the study expects {why}. Ease it, or give "
                    "trial.size in place of trial.solve_for.",
                    key=f"trial.{key}.{name}",
                )
            sizes.append(size)
    return int(np.nanmax(sizes))


def _tabulate(
    measures: Mapping[str, Proportion], aims: Mapping[str, Mapping[str, float]], size: int
) -> dict[str, Columns]:
    sizes, planned = list_sizes(size), SIZE_MULTIPLIERS.index(1)
    rows, curves = [], []
    for name, measure in measures.items():
        aim, widths = dict(aims[name]), measure.find_width(sizes)
        goal, powers = aim.pop("goal"), np.full(len(sizes), math.nan)
        if not math.isnan(goal):
            powers = measure.find_power(sizes, goal)
        counted = {"expected": measure.expected, "denominator": size * measure.per_entrant}
        rows.append(counted | {"width": widths[planned], "goal": goal, "power": powers[planned]})
        rows[-1] |= aim
        curve = {"size_multiplier": SIZE_MULTIPLIERS, "trial_size": sizes}
        curves.append(curve | {"width": widths, "power": powers})
    labels = [{"measure": name} for name in measures]
    return {"single_arm": join(rows, labels), "single_arm_by_size": join(curves, labels)}


def _list_notes(measures: Mapping[str, Proportion], size: int) -> Iterator[Note]:
    yield assumption(
        "new_cancers_only",
        "The measures count new cancers only. A study that also counts recurrences will have a "
        "higher PPV and detection rate.",
    )
    for name, measure in measures.items():
        if size * measure.per_entrant < 1:
            yield warning(
                "empty_measure",
                f"The study expects less than one case from which to estimate {MEASURES[name]}. "
                "Check trial.size, the test and the ages that are screened.",
            )
