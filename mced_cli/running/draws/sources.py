"""Lists and checks all that a scenario draws: inputs, sensitivities and posteriors."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.core.inference.priors import Prior
from mced_cli.errors import InputError, KeyedError, PredicateError
from mced_cli.notes import Note, assumption
from mced_cli.running.draws.assays import draw_assays
from mced_cli.running.draws.keys import (
    Source,
    find_key,
    find_reach,
    leave_out,
    list_written,
    mark_cells,
    was_removed,
)
from mced_cli.running.draws.own_values import list_own_values, look_up
from mced_cli.running.draws.posteriors import draw_posteriors
from mced_cli.running.draws.resampling import RESAMPLE, draw_sensitivities
from mced_cli.running.draws.streams import draw_levels
from mced_cli.running.draws.volunteers import draw_volunteers
from mced_cli.scenarios.base import Scenario, Section, TableRef
from mced_cli.scenarios.model import ModelScenario
from mced_cli.scenarios.overrides import find_section
from mced_cli.scenarios.screening import SCAN, StudyScenario
from mced_cli.scenarios.uncertainty import Moments, UncertainInput, Uncertainty
from mced_cli.scenarios.validation import lead_with_key
from mced_cli.study.assays import OUTLOOK
from mced_cli.study.memo import Memo
from mced_cli.study.model import ModelLabels, resolve_labels, resolve_model
from mced_cli.study.parameters import Parameter, find_parameter, set_parameters
from mced_cli.study.per_site import list_entries, read_cells
from mced_cli.text import list_names, name_key

_TAIL = 0.001  # of a distribution, which may lie outside its key's range if no draw does
_EDGE = 1e-9

_SLACK = 0.1  # lets a proportion of 1 go with a beta distribution that all but reaches it


class _Part(NamedTuple):
    """One key of an input, and its distribution. Parts with one `stream` move together."""

    key: Parameter
    prior: Prior
    stream: str


def list_sources(
    scenario: ModelScenario, block: Uncertainty, memo: Memo
) -> tuple[list[Source], list[Note]]:
    """Return the inputs, the sensitivities from counts and the posteriors, as far as they apply,
    and a note of the draws that gave way to values written later."""
    model = resolve_labels(resolve_model(scenario.model, memo), memo)
    given = list(_list_given(scenario, block, model, memo))
    if not (given or block.inputs or block.resample or block.posterior):
        raise PredicateError(
            "has nothing to draw. Give it inputs, resample or posterior.", "uncertainty"
        )
    given += list(draw_volunteers(scenario, block, given, memo))
    last, sources, fixed = len(scenario.history.layers), [], []
    for source in given:
        others = [key for other in given if other.layer > source.layer for key in other.keys]
        parts = [leave_out(scenario, key, others, model) for key in source.keys]
        source = source.narrow(parts)
        # Resampling has only the cells that are still counted.
        if source.place != RESAMPLE and not source.follows:
            later = list_written(scenario, range(source.layer + 1, last))
            parts = [leave_out(scenario, key, later, model) for key in source.keys]
            fixed += [key for key, left in zip(source.keys, parts, strict=True) if left != [key]]
            source = source.narrow(parts)
        if source.keys:
            sources.append(source)
    _refuse_overlaps(sources)
    for source in sources:
        _check_reach(source, scenario)
    for number, source in enumerate(sources):
        if source.is_input and not source.follows:
            sources[number] = _centre(source, block.inputs[source.name], scenario, model, memo)
        if source.file:
            for key in source.keys:
                _refuse_flattening(
                    scenario, key, _list_values(scenario, key, model, memo), source.place
                )
    text = f"Where you have set {list_names(fixed)}, your value stands in every draw."
    return sources, [assumption("not_drawn", text)] if fixed else []


def _list_given(
    scenario: ModelScenario, block: Uncertainty, model: ModelLabels, memo: Memo
) -> Iterator[Source]:
    for name, given in block.inputs.items():
        layer = scenario.history.find_layer("uncertainty", "inputs", name)
        keys = [
            key
            for key in given.keys or (name,)
            if not (was_removed(scenario, key, layer, model) or _is_idle(scenario, key, layer))
        ]
        if keys:
            yield _draw_input(scenario, block, name, keys, model, memo)
    if "sensitivity" in block.resample and (
        counted := draw_sensitivities(scenario, block.draws, model, memo)
    ):
        yield counted
    if isinstance(scenario, StudyScenario):
        yield from draw_assays(scenario, block.draws, model, memo)
    yield from draw_posteriors(scenario, block, model, memo)


def _is_idle(scenario: ModelScenario, key: str, layer: int) -> bool:
    """Say whether a key that `layer` draws is the outlook of a blood test's cancers, though a later
    layer has made every test a scan."""
    return (
        key.removeprefix("mortality.") in OUTLOOK
        and isinstance(scenario, StudyScenario)
        and layer < scenario.history.find_layer("test", "assay")
        and all(test.assay == SCAN for test in scenario.list_tests().values())
    )


def _draw_input(
    scenario: ModelScenario,
    block: Uncertainty,
    name: str,
    names: Sequence[str],
    model: ModelLabels,
    memo: Memo,
) -> Source:
    given, place = block.inputs[name], f"uncertainty.inputs.{name}"
    keys = [find_key(scenario, key, model.sites, place, place) for key in names]
    if given.per_site and (wrong := [key for key in keys if not key.by_site or key.site]):
        raise PredicateError(
            f"has per_site, but {wrong[0]} is a single number. Remove per_site, or name a key "
            "that can differ by site, without any site.",
            place,
        )
    shared = f" for {list_names(keys)}" if given.keys else ""
    if given.per_site:
        keys = [replace(key, site=site) for site in model.sites for key in keys]
    if given.spread:
        parts, how = _spread_about_own(scenario, given, given.spread, keys, model, memo, place)
    else:
        parts = [
            _Part(key, given.prior(), key.site or "" if given.per_site else "") for key in keys
        ]
        how = str(given.prior())
        shared += "; one draw for all sites" if keys[0].by_site and not keys[0].site else ""
    shared += "; each site drawn apart" if given.per_site else ""
    streams = {part.stream for part in parts}
    levels = {s: draw_levels(scenario.seed, block.draws, name, name_key(s)) for s in streams}
    tail = _EDGE if given.family.endswith("uniform") else _TAIL
    values, ends, limits = (
        np.column_stack([part.prior.quantile(levels[part.stream]) for part in parts]),
        _find_quantiles(parts, tail, 1 - tail),
        _find_quantiles(parts, (1 - block.confidence) / 2, (1 + block.confidence) / 2),
    )
    return Source(
        name,
        place,
        scenario.history.find_layer("uncertainty", "inputs", name),
        tuple(part.key for part in parts),
        values,
        find_reach(np.vstack([values, ends])),
        np.full(len(parts), np.nan),
        f"{name} is drawn from {how}{shared}.",
        limits if len(streams) == 1 else None,
        follows=given.spread is not None,
    )


def _find_quantiles(parts: Sequence[_Part], *levels: float) -> Floats:
    return np.column_stack([part.prior.quantile(np.array(levels)) for part in parts])


def _spread_about_own(
    scenario: ModelScenario,
    given: UncertainInput,
    spread: Moments,
    keys: Sequence[Parameter],
    model: ModelLabels,
    memo: Memo,
    place: str,
) -> tuple[list[_Part], str]:
    """Return a part for each of the scenario's own values at `keys`, and their words.

    Values that are drawn apart still share a draw if they are equal. Otherwise one that serves
    many sites would be drawn many times, and its error would average out.
    """
    from_column = spread.se == "column"
    together = not from_column if given.together is None else given.together
    parts, streams = [], dict[object, str]()
    for key in keys:
        values = list(list_own_values(scenario, key, model, memo, from_column))
        if not any(own.error is not None or not from_column for own in values):
            what = "table" if from_column else "value of its own"
            raise PredicateError(
                f"has no mean, but {key} has no {what} to draw about. Give it one, or give the "
                "distribution a mean and se.",
                place,
            )
        for own in values:
            stream = key.site or "" if given.per_site else ""
            if not together:
                alike = stream, own.key.path, own.value, own.error
                stream = streams.setdefault(alike, str(own.key))
            try:
                parts.append(
                    _Part(own.key, spread.match(given.family, own.value, own.error), stream)
                )
            except InputError as error:
                raise KeyedError(f"{place}: {own.key} {error}", place) from None
    error_words = f"{100 * spread.cv:g}% of it" if spread.cv else f"{spread.se}"
    error_words = "its table's se, if it is in a table" if from_column else error_words
    how = (
        f"a {given.family.replace('_', '-')} distribution about the scenario's own value, with a "
        f"standard error of {error_words}"
    )
    if len(parts) > len(keys):
        how += f"; its {len(parts):,} values move {'together' if together else 'apart'}"
    return parts, how


def _centre(
    source: Source,
    given: UncertainInput,
    scenario: ModelScenario,
    model: ModelLabels,
    memo: Memo,
) -> Source:
    """Give the point result the distribution's mean, wherever its own file has no value."""
    prior, centre = given.prior(), source.centre.copy()
    beside = list_written(scenario, range(source.layer, source.layer + 1), swept=False)
    by_value: dict[Parameter, list[float]] = {}
    for number, key in enumerate(source.keys):
        values = _list_values(scenario, key, model, memo)
        whole = replace(key, site=None) if given.per_site else key
        by_value.setdefault(whole, []).extend(values)
        _refuse_flattening(scenario, whole, by_value[whole], source.place)
        if values and leave_out(scenario, key, beside, model) != [key]:
            _refuse_far(key, values[0], prior, source.place)
        else:
            centre[number] = prior.mean
    if np.isnan(centre).all():
        return source
    statement = f"{source.statement} The point result has its mean, {prior.mean:.4g}."
    return replace(source, centre=centre, statement=statement)


def _refuse_overlaps(sources: Sequence[Source]) -> None:
    seen: dict[tuple[str, ...], list[tuple[Parameter, Source]]] = {}
    for source in sources:
        for key in source.keys:
            neighbours = seen.setdefault(key.path[:2], [])
            for other, owner in neighbours:
                if owner.layer == source.layer and key.overlaps(other):
                    raise KeyedError(
                        f"{source.place} draws {key}, but {owner.place} already draws {other}. "
                        "Draw each value once.",
                        source.place,
                    )
            neighbours.append((key, source))


def _check_reach(source: Source, scenario: ModelScenario) -> None:
    """Refuse a source whose least or greatest values its keys do not accept."""

    def find_fault(numbers: Sequence[float]) -> str | None:
        try:
            set_parameters(scenario, zip(source.keys, numbers, strict=True))
        except InputError as error:
            return str(lead_with_key(error))
        return None

    if not (fault := find_fault(source.reach[0].tolist()) or find_fault(source.reach[1].tolist())):
        return
    if always := find_fault(np.median(source.values, axis=0).tolist()):
        # A posterior is often inherited, and its keys are then not in the user's own file.
        advice = "\nTo do without the posterior, set uncertainty to null." if source.file else ""
        raise KeyedError(
            f"{source.place} cannot be drawn, even at its median: {always}{advice}", source.place
        )
    raise KeyedError(
        f"{source.place} reaches outside its key's range: {fault}\n"
        "Choose a distribution within the range, such as beta for a proportion.",
        source.place,
    )


def _list_values(scenario: Scenario, key: Parameter, model: ModelLabels, memo: Memo) -> list[float]:
    """Return the numbers that a draw of `key` would replace. A table by age stands for many."""
    arms = scenario.list_arms() if isinstance(scenario, StudyScenario) else {}
    for prefix, arm in arms.items():
        if str(key).startswith(prefix):
            return _list_values(
                arm, find_parameter(arm, str(key).removeprefix(prefix)), model, memo
            )
    value, default = look_up(scenario, key.path)
    if not key.by_site:
        return list(_list_numbers(value))
    name, values = key.path[-1], []
    entries = list_entries(value, model.sites, model.stages, model.advanced, ".".join(key.path))
    for (site, stages), entry in compress(entries, mark_cells(key, model).ravel()):
        if isinstance(entry, TableRef):
            with suppress(InputError):  # the study reports any fault in a cell that it needs
                cell = site, stages if key.by_stage else ()
                values.append(float(read_cells(memo, entry, name, (cell,), key.by_stage)[0]))
        elif (
            entry is None
            and name == "sensitivity"
            and look_up(scenario, (*key.path[:-1], "assay"))[0]
        ):
            values += [-np.inf, np.inf]
        else:
            values += _list_numbers(default if entry is None else entry)
    return values


def _refuse_flattening(
    scenario: Scenario, key: Parameter, values: Sequence[float], place: str
) -> None:
    """Refuse to draw one number in place of `values` that differ."""
    if len(set(values)) < 2:
        return
    section = find_section(type(scenario), key.path[:-1]) or Section
    if multiplier := section.multipliers.get(key.path[-1]):
        factor = replace(key, path=(*key.path[:-1], multiplier))
        remedy = f"draw {factor}, which keeps their pattern"
    else:
        remedy = (
            "give a cv and no mean, or draw each part apart, by ending the key with its site, "
            "stage or place in a list"
        )
    raise PredicateError(
        f"draws one number for {key}, whose values differ. Instead {remedy}, or first give it one "
        "value.",
        place,
    )


def _refuse_far(key: Parameter, value: float, prior: Prior, place: str) -> None:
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


def _list_numbers(value: object) -> Iterator[float]:
    if isinstance(value, TableRef):
        yield from (-np.inf, np.inf)
    elif isinstance(value, int | float):
        yield float(value)
    elif isinstance(value, Section | Mapping | tuple):
        parts = vars(value) if isinstance(value, Section) else value
        for part in parts.values() if isinstance(parts, Mapping) else parts:
            yield from _list_numbers(part)
