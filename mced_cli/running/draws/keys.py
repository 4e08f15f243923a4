"""The keys that a source of uncertainty draws. A value or a source that was written later wins."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path

import numpy as np

from mced_cli.core.arrays import Bools, Floats
from mced_cli.errors import InputError, KeyedError
from mced_cli.scenarios.base import Scenario
from mced_cli.scenarios.history import KeyPath
from mced_cli.scenarios.overrides import descend, find_cell, find_mark, split_key
from mced_cli.scenarios.per_site import SiteForms
from mced_cli.study.model import ModelLabels
from mced_cli.study.parameters import Parameter, find_parameter
from mced_cli.text import name_key, quote, suggest, touches


@dataclass(frozen=True, eq=False)
class Source:
    """An input, posterior or set of counts, with the `values` (draws, keys) drawn for its `keys`.

    `place` is where the scenario asks for it, in that `layer` of its history. `reach` (2, keys)
    holds the least and greatest values that each key must accept. `centre` (keys,) has the values
    of the point result, or NaN for the scenario's own. If one random number moves every key,
    they have the `limits` (2, keys) of their intervals. A posterior has its `file`. A source that
    `follows` the scenario's values is drawn about them, whenever they were written.
    """

    name: str
    place: str
    layer: int
    keys: tuple[Parameter, ...]
    values: Floats
    reach: Floats
    centre: Floats
    statement: str
    limits: Floats | None = None
    file: Path | None = None
    follows: bool = False

    @property
    def is_input(self) -> bool:
        """Whether it is one of `uncertainty.inputs`. An assay's source may have the same name."""
        return self.place == f"uncertainty.inputs.{self.name}"

    def narrow(self, parts: Sequence[Sequence[Parameter]]) -> Source:
        """Return the source with each key's draws given to its `parts`, if it has any."""
        columns = np.repeat(np.arange(len(parts)), list(map(len, parts)))
        return replace(
            self,
            keys=tuple(key for of_key in parts for key in of_key),
            values=self.values[:, columns],
            reach=self.reach[:, columns],
            centre=self.centre[columns],
            limits=None if self.limits is None else self.limits[:, columns],
        )

    @property
    def telling(self) -> Sequence[int]:
        """The places of the keys from whose draws those of the rest follow."""
        if self.limits is None:
            return range(len(self.keys))
        return [int(np.ptp(self.values, axis=0).argmax())]


def find_reach(values: Floats) -> Floats:
    """Return the least and greatest (2, keys) of `values` (draws, keys)."""
    return np.array([values.min(axis=0), values.max(axis=0)])


def find_key(scenario: Scenario, key: str, sites: Sequence[str], place: str, at: str) -> Parameter:
    """Return the number that a source at `place` draws. An error says that it is `at` that spot."""
    kind = KeyedError if at == place else InputError
    try:
        found = find_parameter(scenario, key)
    except InputError as error:
        raise kind(f"{at}: {error}", place) from None
    if found.site and name_key(found.site) not in map(name_key, sites):
        raise kind(
            f"{at}: {quote(found.site)} is not a site of the model. {suggest(found.site, sites)}",
            place,
        )
    return found


def list_written(scenario: Scenario, layers: range, swept: bool = True) -> list[Parameter]:
    """Return the values that these layers of the scenario's history wrote."""
    history = scenario.history
    written = (history if swept else replace(history, swept=())).list_written()
    return [_find_value(scenario, path) for path, layer in written if layer in layers]


def was_removed(scenario: Scenario, key: str, layer: int, model: ModelLabels) -> bool:
    """Say whether a later layer has removed the block or site of a key that `layer` draws."""
    history = scenario.history
    data: object = scenario.origin.data
    if layer < 0:
        return False
    drawn = _find_value(scenario, split_key(data, key, type(scenario)))
    absent = drawn.site and name_key(drawn.site) not in map(name_key, (*model.sites, "default"))
    if absent and history.find_layer("model") > layer:
        return True
    before: object = history.layers[layer].data
    return any(
        descend(before, *path) is not None and descend(data, *path) is None
        for path in (drawn.path[: depth + 1] for depth in range(len(drawn.path)))
    )


def leave_out(
    scenario: Scenario, key: Parameter, others: Iterable[Parameter], model: ModelLabels
) -> list[Parameter]:
    """Return the parts of `key` that none of the `others` sets, in as few keys as possible."""
    drawn, *named = (
        _find_value(scenario, part.full_path)
        for part in (key, *(other for other in others if other.path[0] == key.path[0]))
    )
    near = [other for other in named if touches([".".join(other.path)], ".".join(drawn.path))]
    if any(other.path != drawn.path or not drawn.by_site for other in near):
        return []
    whole = left = mark_cells(drawn, model)
    for other in near:
        if other.site != "default" or drawn.site in (None, "default"):
            left = left & ~mark_cells(other, model)
    if not whole.any():  # such as the time of an unstaged cancer, in a model that has none
        return [] if any(map(drawn.overlaps, near)) else [key]
    if not left.any():
        return []
    if (left == whole).all() or drawn.site == "default":  # any other entry wins over a default
        return [key]
    parts = []
    for site, kept, had in zip(model.sites, left, whole, strict=True):
        intact = had.any() and (kept == had).all()
        stages = [drawn.stage] if intact else compress(model.stages, kept)
        parts += [replace(key, site=site, stage=stage) for stage in stages]
    return parts


def find_later_value(scenario: Scenario, key: str, layer: int, prefix: str = "") -> bool | None:
    """Say whether a value written after `layer` sets all of a key, or only part. None if neither.

    The key lies under `prefix`, in a block that repeats the scenario's own.
    """
    drawn, above = _find_value(scenario, tuple(key.split("."))), prefix.split(".")[:-1]
    later = [
        _find_value(scenario, path[len(above) :])
        for path, number in scenario.history.list_written()
        if number > layer and list(path[: len(above)]) == above and path[len(above) :]
    ]
    if not (near := [other for other in later if drawn.overlaps(other)]):
        return None
    return any(
        len(other.path) <= len(drawn.path)
        and other.site in (None, drawn.site)
        and other.stage in (None, drawn.stage)
        for other in near
    )


def mark_cells(key: Parameter, model: ModelLabels) -> Bools:
    """Return the cells (sites, stages) of a value by site that a key sets."""
    cells = model.has_stage.copy()
    if key.site not in (None, "default"):
        cells[[name_key(site) != name_key(key.site or "") for site in model.sites]] = False
    if key.stage in ("early", "advanced"):
        cells &= (model.advanced == (key.stage == "advanced")) & ~model.unstaged[:, None]
    elif key.stage:
        cells &= np.array(model.stages) == key.stage
    return cells


def _find_value(scenario: Scenario, path: KeyPath) -> Parameter:
    """Return the value that a path lies in. An option of a table stands for the whole table."""
    mark, _, depth = find_mark(type(scenario), path)
    if not isinstance(mark, SiteForms):
        return Parameter(path)
    if (cell := find_cell(type(scenario), path)) is None:
        return Parameter(path[:depth], by_site=True)
    site = cell.site and (cell.site.rpartition("default.")[2])
    return Parameter(cell.path, False, True, site, cell.stage)
