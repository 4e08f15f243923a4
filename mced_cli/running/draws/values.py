"""The scenario's own values of a drawn key, and the distributions that cannot go with them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress

import numpy as np

from mced_cli.core.inference.priors import Prior
from mced_cli.errors import InputError, PredicateError
from mced_cli.running.draws.precedence import mark_cells
from mced_cli.scenarios.base import Scenario, Section, TableRef
from mced_cli.scenarios.screening import StudyScenario
from mced_cli.study.memo import Memo
from mced_cli.study.model import ModelLabels
from mced_cli.study.parameters import Parameter, find_parameter
from mced_cli.study.per_site import list_entries, read_cells

_TAIL = 0.001
_SLACK = 0.1  # lets a proportion of 1 go with a beta distribution that all but reaches it
_MULTIPLIERS = {
    "sensitivity": "sensitivity_multiplier",
    **dict.fromkeys(
        ("omst", "lmst", "dwell_times", "time_to_diagnosis", "time_to_progression"),
        "dwell_multiplier",
    ),
    "adherence": "uptake",
}


def list_values(scenario: Scenario, key: Parameter, model: ModelLabels, memo: Memo) -> list[float]:
    """Return the numbers that a draw of `key` would replace. A table by age stands for many."""
    arms = scenario.list_arms() if isinstance(scenario, StudyScenario) else {}
    for prefix, arm in arms.items():
        if str(key).startswith(prefix):
            return list_values(arm, find_parameter(arm, str(key).removeprefix(prefix)), model, memo)
    value, default = _look_up(scenario, key.path)
    if not key.by_site:
        return list(_list_numbers(value))
    name, values = key.path[-1], []
    if default is None and name.endswith(("_multiplier", "_share")):
        default = float(name.endswith("_multiplier"))
    entries = list_entries(value, model.sites, model.stages, model.advanced, ".".join(key.path))
    for (site, stages), entry in compress(entries, mark_cells(key, model).ravel()):
        if isinstance(entry, TableRef):
            with suppress(InputError):  # the study reports any fault in a cell that it needs
                cell = site, stages if key.by_stage else ()
                values.append(float(read_cells(memo, entry, name, (cell,), key.by_stage)[0]))
        else:
            values += _list_numbers(default if entry is None else entry)
    return values


def refuse_flattening(key: Parameter, values: Sequence[float], place: str) -> None:
    """Refuse to draw one number in place of `values` that differ."""
    if len(set(values)) < 2:
        return
    if multiplier := _MULTIPLIERS.get(key.path[-1]):
        factor = replace(key, path=(*key.path[:-1], multiplier))
        remedy = f"draw {factor}, which keeps their pattern"
    else:
        remedy = "draw each part apart, by ending the key with its site, stage or place in a list"
    raise PredicateError(
        f"draws one number for {key}, whose values differ. Instead {remedy}, or first give it one "
        "value.",
        place,
    )


def refuse_far(key: Parameter, value: float, prior: Prior, place: str) -> None:
    """Refuse a distribution that has almost no chance of the `value` written beside it."""
    low, high = prior.quantile(np.array([_TAIL, 1 - _TAIL])).tolist()
    nearest = min(max(value, low), high)
    if abs(value - nearest) > _SLACK * min(high - low, abs(nearest)) + 1e-9 * abs(value):
        order = (
            " A gamma takes its shape and rate, not its scale." if prior.family == "gamma" else ""
        )
        raise PredicateError(
            f"is {prior}, with a mean of {prior.mean:.3g}, but the same file gives {key} as "
            f"{value:g}.{order} Correct one of them, or remove the value to use the mean.",
            place,
        )


def _look_up(scenario: Scenario, path: Sequence[str]) -> tuple[object, object]:
    """Return the validated value at a path, or the one above it that serves all its parts, and
    the default of its key."""
    value: object = scenario
    default = None
    for name in path:
        if isinstance(value, Section) and not isinstance(value, TableRef):
            value, default = getattr(value, name), type(value).model_fields[name].default
        elif isinstance(value, Mapping):
            value = value.get(name)
        elif isinstance(value, tuple):
            value = value[int(name)]
    return value, default


def _list_numbers(value: object) -> Iterator[float]:
    if isinstance(value, TableRef):
        yield from (-np.inf, np.inf)
    elif isinstance(value, int | float):
        yield float(value)
    elif isinstance(value, Section | Mapping | tuple):
        parts = vars(value) if isinstance(value, Section) else value
        for part in parts.values() if isinstance(parts, Mapping) else parts:
            yield from _list_numbers(part)
