"""The numbers that a scenario has at a key, each with the key that would set it alone."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

from mced_cli.errors import InputError, PredicateError
from mced_cli.running.draws.keys import mark_cells
from mced_cli.scenarios.base import Scenario, Section, TableRef
from mced_cli.scenarios.overrides import find_named_entry
from mced_cli.scenarios.per_site import STAGE_KEYS, find_quantity, split_cell
from mced_cli.scenarios.screening import StudyScenario
from mced_cli.study.memo import Memo, blame
from mced_cli.study.model import ModelLabels
from mced_cli.study.parameters import Parameter, find_parameter
from mced_cli.study.per_site import list_entries, read_cells
from mced_cli.tables.kinds.site_values import errors_layout, read_errors, values_layout


class OwnValue(NamedTuple):
    """A `value` of the scenario, and any standard `error` that its table gives."""

    key: Parameter
    value: float
    error: float | None = None


def list_own_values(
    scenario: Scenario, key: Parameter, model: ModelLabels, memo: Memo, with_errors: bool
) -> Iterator[OwnValue]:
    """Yield every number at `key` or within it. Tables must have an `se` if it is `with_errors`."""
    arms = scenario.list_arms() if isinstance(scenario, StudyScenario) else {}
    for prefix, arm in arms.items():
        if str(key).startswith(prefix):
            inner = find_parameter(arm, str(key).removeprefix(prefix))
            for own in list_own_values(arm, inner, model, memo, with_errors):
                yield own._replace(key=find_parameter(scenario, f"{prefix}{own.key}"))
            return
    if entry := find_named_entry(type(scenario), key.path):
        path, by_stage = entry
        site, stage = split_cell(key.full_path[len(path) :], by_stage)
        key = Parameter(path, key.whole, True, site, stage, by_stage)
    value, default = look_up(scenario, key.path)
    value = default if value is None else value
    if isinstance(value, int | float):
        yield OwnValue(key, value)
    elif key.by_site:
        yield from _list_cells(key, value, default, model, memo, with_errors)
    elif isinstance(value, TableRef):
        raise PredicateError("is a table by age, whose cells cannot be drawn. Sweep it.", str(key))
    elif isinstance(value, Section | Mapping | tuple):
        for name in range(len(value)) if isinstance(value, tuple) else dict(value):
            part = replace(key, path=(*key.path, str(name)))
            yield from list_own_values(scenario, part, model, memo, with_errors)


def _list_cells(
    key: Parameter,
    value: object,
    default: object,
    model: ModelLabels,
    memo: Memo,
    with_errors: bool,
) -> Iterator[OwnValue]:
    """Yield a value by stage alone as it is written, and any other for each site and stage."""
    name = ".".join(key.path)
    if isinstance(value, Mapping) and set(value) <= set(STAGE_KEYS) and str(key) == name:
        yield from (OwnValue(replace(key, stage=stage), each) for stage, each in value.items())
        return
    entries = list_entries(value, model.sites, model.stages, model.advanced, name)
    cells = zip(entries, model.stages * len(model.sites), strict=True)
    found = {}
    for ((site, names), entry), stage in compress(cells, mark_cells(key, model).ravel()):
        has_key = key.by_stage and stage in STAGE_KEYS
        part = replace(key, site=site, stage=stage if has_key else None)
        if isinstance(entry, TableRef):
            quantity, cell = find_quantity(name), (site, names if key.by_stage else ())
            with blame(name):
                layout = (errors_layout if with_errors else values_layout)(quantity, key.by_stage)
                table = memo.table(entry.source(), layout)
                try:
                    (number,) = read_cells(memo, entry, name, (cell,), key.by_stage)
                except InputError:  # the study reports any fault in a cell that it needs
                    continue
                error = memo.read(read_errors, table, cell) if with_errors else None
            found[part] = OwnValue(part, number, error)
        elif isinstance(given := default if entry is None else entry, int | float):
            found[part] = OwnValue(part, given)
    yield from found.values()


def look_up(scenario: Scenario, path: Sequence[str]) -> tuple[object, object]:
    """Return the validated value at a path, or the one above it that serves all its parts, and
    the default of its key."""
    value: object = scenario
    default = None
    for name in path:
        if isinstance(value, Section) and not isinstance(value, TableRef):
            default = value.implied.get(name, type(value).model_fields[name].default)
            value = getattr(value, name)
        elif isinstance(value, Mapping):
            value = value.get(name)
        elif isinstance(value, tuple):
            value = value[int(name)]
    return value, default
