"""Reads and checks the `uncertainty` block at one point of a sweep, computing nothing slow."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.errors import InputError, KeyedError, PredicateError
from mced_cli.notes import Note, assumption, warning
from mced_cli.running.command import Analysis
from mced_cli.running.draws.incidence import read_registry
from mced_cli.running.draws.runs import DrawPlan, Run, Variants, find_centre, list_runs
from mced_cli.running.draws.sources import Source, list_sources
from mced_cli.running.draws.tables import RESERVED
from mced_cli.running.sweep import Setting, Sweep
from mced_cli.scenarios.messages import lead_with_key
from mced_cli.scenarios.model import ModelScenario
from mced_cli.scenarios.overrides import descend
from mced_cli.scenarios.uncertainty import MAX_RUNS, Uncertainty
from mced_cli.scenarios.validation import revise
from mced_cli.study.model import CancerModel
from mced_cli.study.parameters import Parameter, find_parameter, look_up, set_parameters
from mced_cli.study.study import Modelled
from mced_cli.tables.store import TableStore
from mced_cli.text import list_names

# Runs that are resolved over all points: before a run, which resolves each anyway, and by check.
_VALIDATED, _CHECKED = 40, 1000
_FEWEST_IN_TAIL = 5


def check_sweep(sweep: Sweep[Any], block: Uncertainty) -> None:
    """Refuse a sweep that is too large to draw, or whose axes clash with the block."""
    if block.draws * len(sweep) > MAX_RUNS:
        raise PredicateError(
            f"is {block.draws:,}, which makes {block.draws * len(sweep):,} runs over the sweep's "
            f"{len(sweep):,} points, but the limit is {MAX_RUNS:,}. Use fewer of either.",
            "uncertainty.draws",
        )
    sweep.check_names(RESERVED)
    for axis in sweep.axes:
        if any(path[0] == "uncertainty" for path in axis.list_paths()):
            raise PredicateError(
                "is an axis that sets uncertainty, but all points share one set of draws. "
                "Run each choice apart.",
                f"sweep.{axis.name}",
            )


def plan_draws(
    analysis: Analysis[Any, Any],
    block: Uncertainty,
    task: Modelled[Any],
    sweep: Sweep[Any],
    store: TableStore,
) -> DrawPlan:
    """Draw every input of a point whose own `task` is resolved, and try the draws."""
    scenario, model = task.scenario, task.model
    sources = list(list_sources(scenario, block, model, store))
    _refuse_overlaps(sources)
    _refuse_swept(sources, scenario, sweep)
    for source in sources:
        _check_reach(source, scenario)
    registry = (
        read_registry(scenario.model, model, store) if "incidence" in block.resample else None
    )
    keys = tuple(key for source in sources for key in source.keys)
    if block.posterior is not None:
        task = Variants(analysis, scenario, keys, None).resolve(find_centre(sources), store)
    variants = Variants(analysis, revise(scenario, analysis.lean(scenario)), keys, registry)
    runs, bars = list_runs(block, sources, registry is not None)
    _validate_draws(variants, runs, max(4, _VALIDATED // len(sweep)), store)
    notes = [*_list_warnings(block, sources, scenario), *_list_assumptions(block, sources, model)]
    notes += _warn_of_lost_values(sources, scenario, sweep)
    inputs = {source.name: list(map(str, source.keys)) for source in sources}
    return DrawPlan(block, variants, task, runs, bars, notes, inputs)


def check_draws(plan: DrawPlan, points: int, store: TableStore) -> None:
    """Try many more of the draws of one of a sweep's `points` than `plan_draws` does."""
    _validate_draws(plan.variants, plan.runs, max(4, _CHECKED // points), store)


def _refuse_overlaps(sources: Sequence[Source]) -> None:
    seen: dict[tuple[str, ...], list[tuple[Parameter, Source]]] = {}
    for source in sources:
        for key in source.keys:
            neighbours = seen.setdefault(key.path[:2], [])
            for other, owner in neighbours:
                if key.overlaps(other):
                    raise KeyedError(
                        f"{source.place} draws {key}, but {owner.place} already draws {other}. "
                        "Draw each value once.",
                        source.place,
                    )
            neighbours.append((key, source))


def _refuse_swept(sources: Sequence[Source], scenario: ModelScenario, sweep: Sweep[Any]) -> None:
    drawn = [(key, source) for source in sources for key in source.keys]
    for axis in sweep.axes:
        # The last setting of each path stands for the others, unless they hold mappings.
        settings = [setting for settings in axis.settings for setting in settings]
        distinct = {(s.path, id(s.value) if isinstance(s.value, dict) else 0): s for s in settings}
        for setting in distinct.values():
            swept = Parameter(setting.path)
            with suppress(InputError):
                swept = find_parameter(scenario, ".".join(setting.path))
            for key, source in drawn:
                # A sweep may choose between tables of counts, which are then each resampled.
                if source.place != "uncertainty.resample" and _sets(setting, swept, key):
                    raise KeyedError(
                        f"{source.place} draws {key}, which the sweep's axis {axis.name} also "
                        "sets, so the draws would replace the sweep's values. Keep one of the two, "
                        "or draw a multiplier.",
                        source.place,
                    )


def _warn_of_lost_values(
    sources: Sequence[Source], scenario: ModelScenario, sweep: Sweep[Any]
) -> list[Note]:
    """Name the values given over a scenario whose posterior then replaces them."""
    drawn = [key for source in sources if source.centre is not None for key in source.keys]
    lost: dict[str, None] = {}
    for path in sweep.document.list_changes_since(("uncertainty", "posterior")) if drawn else ():
        given = Parameter(path)
        with suppress(InputError):
            given = find_parameter(scenario, ".".join(path))
        lost |= dict.fromkeys(str(key) for key in drawn if given.overlaps(key))
    text = (
        f"Your value of {list_names(lost)} is not used, since uncertainty.posterior replaces it. "
        "To use it, list that key in uncertainty.posterior_except, or set uncertainty to null."
    )
    return [warning("replaced_by_posterior", text)] if lost else []


def _sets(setting: Setting, swept: Parameter, key: Parameter) -> bool:
    value = setting.value
    inside = key.path[len(swept.path) :]
    for name in inside:
        value = descend(value, name)
    return swept.overlaps(key) and (not inside or value is not None)


def _check_reach(source: Source, scenario: ModelScenario) -> None:
    def find_fault(numbers: Floats) -> str | None:
        try:
            set_parameters(scenario, zip(source.keys, numbers.tolist(), strict=True))
        except InputError as error:
            return str(lead_with_key(error))
        return None

    if not (fault := find_fault(source.reach[0]) or find_fault(source.reach[1])):
        return
    if always := find_fault(np.median(source.values, axis=0)):
        # A posterior is often inherited, and its keys are then not in the user's own file.
        advice = "\nTo do without the posterior, set uncertainty to null." * (
            source.centre is not None
        )
        raise KeyedError(
            f"{source.place} cannot be drawn, even at its median: {always}{advice}", source.place
        )
    raise KeyedError(
        f"{source.place} reaches outside its key's range: {fault}\n"
        "Choose a distribution within the range, such as beta for a proportion.",
        source.place,
    )


def _validate_draws(variants: Variants, runs: Sequence[Run], count: int, store: TableStore) -> None:
    """Resolve `count` runs, the most extreme first. Workers find any fault in the others."""
    numbers = np.nan_to_num(np.array([run.numbers for run in runs]), nan=-np.inf)
    least = np.where(np.isinf(numbers), np.inf, numbers).argmin(axis=0)
    extremes = np.column_stack([least, numbers.argmax(axis=0)]).ravel().tolist()
    order = list(dict.fromkeys([*extremes, *range(len(runs))]))
    store = store.fork()
    for index in sorted(order[: count if variants.keys else 1]):
        run = runs[index]
        variants.resolve(Run(run.label, run.numbers), store)


def _list_warnings(
    block: Uncertainty, sources: Sequence[Source], scenario: ModelScenario
) -> Iterator[Note]:
    tail = (1 - block.confidence) / 2
    if block.draws * tail < _FEWEST_IN_TAIL - 1e-9:
        yield warning(
            "few_draws",
            f"With {block.draws:,} draws, {100 * block.confidence:g}% limits are rough, and "
            f"tend to be too narrow. Use {round(_FEWEST_IN_TAIL / tail):,} or more.",
        )
    for source in sources:
        for key in source.keys:
            whole = key.by_site and not (key.site or key.stage)
            if (
                whole
                and source.centre is None
                and not isinstance(look_up(scenario, key.path), float | int | None)
            ):
                yield warning(
                    "draw_replaces_table",
                    f"The scenario gives {key} by site or stage, but each draw replaces all of it "
                    "with one number. To keep the differences, draw a multiplier, or end the key "
                    "with a site or stage.",
                )


def _list_assumptions(
    block: Uncertainty, sources: Sequence[Source], model: CancerModel
) -> Iterator[Note]:
    yield assumption(
        "intervals",
        f"Intervals hold the central {100 * block.confidence:g}% of {block.draws:,} draws. They "
        "reflect only the inputs drawn, which are independent unless they come from one posterior. "
        "Every other input, and the structure of the model, is taken as known.",
    )
    yield from (assumption(f"drawn_{source.name}", source.statement) for source in sources)
    if "incidence" in block.resample:
        made = " These counts are model-generated, and stand for a registry of that size."
        yield assumption(
            "resampled_incidence",
            "The cases of model.incidence are drawn as Poisson counts, before unknown stage is "
            "shared out or any multiplier applied, and refitted. That is sampling error alone, not "
            "the difference between a registry and the people screened."
            + made
            * model.model_generated,
        )
