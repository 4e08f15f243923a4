"""Sweeps: reading the axes, and making the scenario of each point."""

from __future__ import annotations

import json
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Any, Generic

from mced_cli.errors import InputError, PredicateError
from mced_cli.result import AXIS_PREFIX
from mced_cli.scenarios.base import Section
from mced_cli.scenarios.history import History, KeyPath, list_leaves
from mced_cli.scenarios.loader import Document
from mced_cli.scenarios.overrides import assign, descend, rank_key, settle_changes, split_key
from mced_cli.scenarios.validation import ScenarioT, validate

MAX_POINTS = 250_000
MAX_AXES = 20

AxisLabel = str | float | bool
Position = tuple[int, ...]
"""A point of a sweep, as an index on each axis."""


@dataclass(frozen=True)
class Setting:
    """A key that a sweep sets, and where in the document the sweep says so."""

    path: KeyPath
    value: object
    origin: KeyPath


@dataclass(frozen=True)
class Axis:
    """A column of the results: its labels, and what each of them sets."""

    name: str
    labels: tuple[AxisLabel, ...]
    settings: tuple[tuple[Setting, ...], ...]

    @property
    def is_key(self) -> bool:
        """Whether each label is the value of the top-level key that has the axis's name."""
        return all(
            [(s.path, s.value) for s in settings] == [((self.name,), label)]
            for label, settings in zip(self.labels, self.settings, strict=True)
        )

    def list_paths(self) -> set[KeyPath]:
        return {setting.path for settings in self.settings for setting in settings}


class Sweep(Generic[ScenarioT]):
    """The points of a document. Without a `sweep` key there are no axes and one point."""

    def __init__(
        self, document: Document, schema: type[ScenarioT], reserved: Collection[str] = ()
    ) -> None:
        """Read the axes. One with a `reserved` name is renamed; `renamed` maps it back."""
        self.document = document
        self.schema = schema
        self.base = {key: value for key, value in document.data.items() if key != "sweep"}
        self.warnings: list[str] = []
        self.renamed: dict[str, str] = {}
        try:
            self.axes = tuple(
                self._rename_if_reserved(axis, reserved) for axis in self._read_axes()
            )
            self.check_names(reserved)
        except InputError as error:
            raise document.locate(error) from None
        self._axes_by_section: dict[str, list[int]] = {name: [] for name in self.base}
        for number, axis in enumerate(self.axes):
            for name in sorted({path[0] for path in axis.list_paths()}):
                self._axes_by_section.setdefault(name, []).append(number)
        self._history = document.history
        self._written = list(map(self._list_written, self.axes))
        self._known: dict[tuple[str, Position], tuple[Any, Section]] = {}  # as written, and valid

    def __len__(self) -> int:
        return math.prod(len(axis.labels) for axis in self.axes)

    def __iter__(self) -> Iterator[Position]:
        """Yield the points in the order of the results: the last axis changes fastest."""
        return product(*(range(len(axis.labels)) for axis in self.axes))

    def label(self, position: Position) -> dict[str, AxisLabel]:
        """Return a point's label on each axis."""
        return {axis.name: axis.labels[i] for axis, i in zip(self.axes, position, strict=True)}

    def make_scenario(self, position: Position) -> ScenarioT:
        """Validate one point. Points with equal settings for a section share that section."""
        data, sections, new = dict(self.base), {}, {}
        for name, axes in self._axes_by_section.items():
            key = name, tuple([position[number] for number in axes])
            if key in self._known:
                data[name], sections[name] = self._known[key]
            else:
                new[name] = key
        if any(self._axes_by_section[name] for name in new):
            settings = [
                setting for setting in self._list_settings(position) if setting.path[0] in new
            ]
            for setting in settings:
                data = assign(self.schema, data, setting.path, setting.value)
            data = settle_changes(self.schema, data, [setting.path for setting in settings])
        pairs = zip(self._written, position, strict=True)
        swept = tuple([key for by_label, index in pairs for key in by_label[index]])
        scenario = validate(self.schema, data, sections, History(self._history.layers, swept))
        for name, key in new.items():
            if name in data and isinstance(section := vars(scenario).get(name), Section):
                self._known[key] = data[name], section
        return scenario

    def _list_written(self, axis: Axis) -> list[list[tuple[KeyPath, int]]]:
        """Return the keys that each label sets, with the layer that wrote the axis."""
        find_layer = cache(self._history.find_layer)
        return [
            [
                (leaf, find_layer(*setting.origin[:2]))
                for setting in settings
                for leaf in list_leaves(setting.value, setting.path)
            ]
            for settings in axis.settings
        ]

    def locate(self, error: InputError, position: Position) -> InputError:
        """Return an error at one point, placed where its key got the value at fault."""
        note = f"\nThis is at the sweep's point {describe_labels(self.label(position))}."
        path = split_key(self.base, error.key, self.schema) if error.key else ()
        for setting in reversed(self._list_settings(position)):
            created = (
                path and setting.path[: len(path)] == path and path not in self.document.places
            )
            if created or path[: len(setting.path)] == setting.path:
                path = setting.origin + path[len(setting.path) :]
                break
        return self.document.locate(error, path, note if self.axes else "")

    def check_names(self, reserved: Collection[str]) -> None:
        """Refuse an axis whose column would hide one of the results' own."""
        for axis in self.axes:
            if axis.name in reserved and not (axis.name in self.schema.echoed_keys and axis.is_key):
                raise PredicateError(
                    f"is an axis with the name of a column of the results. Give it another name "
                    f"and labelled sets of keys, as in `{axis.name}_choice: "
                    f"{{first: {{KEY: VALUE}}, second: {{KEY: VALUE}}}}`.",
                    f"sweep.{axis.name}",
                )

    def _rename_if_reserved(self, axis: Axis, reserved: Collection[str]) -> Axis:
        """Rename a labelled axis that would hide a column, so a new column breaks no scenario."""
        given, other = self.document.data["sweep"], AXIS_PREFIX + axis.name
        if axis.name not in reserved or not isinstance(given[axis.name], dict) or other in given:
            return axis
        self.renamed[other] = axis.name
        self.warnings.append(
            f"The sweep's axis {axis.name} has the name of a result column, so it is called "
            f"{other} in the tables that have that column."
        )
        return replace(axis, name=other)

    def _list_settings(self, position: Position) -> list[Setting]:
        """Return what a point sets, with a whole mapping before any key inside it."""
        pairs = zip(self.axes, position, strict=True)
        settings = [setting for axis, index in pairs for setting in axis.settings[index]]
        return sorted(settings, key=lambda setting: rank_key(self.schema, setting.path))

    def _read_axes(self) -> tuple[Axis, ...]:
        given = self.document.data.get("sweep")
        if given is None:
            return ()
        if not isinstance(given, dict) or len(given) > MAX_AXES:
            raise PredicateError(
                f"must be a mapping of at most {MAX_AXES} axes, as in `model.omst: [2, 4]`.",
                "sweep",
            )
        axes = tuple(self._read_axis(name, values) for name, values in given.items())
        points = math.prod(len(axis.labels) for axis in axes)
        if points > MAX_POINTS:
            raise PredicateError(
                f"has {points:,} points, but the limit is {MAX_POINTS:,}. "
                "Use fewer values, or split it into several runs.",
                "sweep",
            )
        _check_overlaps(axes)
        for axis in axes:
            self._check_overrides(axis)
        return axes

    def _read_axis(self, name: str, values: object) -> Axis:
        if not name.strip() or not isinstance(values, list | dict) or not values:
            raise PredicateError(
                "must be a list of values for that key, as in [2, 4], or labelled sets of keys, "
                "as in `{slow: {model.omst: 4}, fast: {model.omst: 2}}`.",
                f"sweep.{name}",
            )
        if isinstance(values, dict):
            sets = (self._read_set(name, label, keys) for label, keys in values.items())
            return Axis(name, tuple(values), tuple(sets))
        path = self._split(name, ("sweep", name))
        if path in self.document.overrides and ("sweep", name) not in self.document.overrides:
            value = self.document.overrides[path]
            self.warnings.append(f"{name} was set to {_write(value)}, so it is not swept.")
            return Axis(name, _make_labels([value], name), ((Setting(path, value, path),),))
        settings = ((Setting(path, v, ("sweep", name, str(i))),) for i, v in enumerate(values))
        return Axis(name, _make_labels(values, name), tuple(settings))

    def _read_set(self, name: str, label: str, keys: object) -> tuple[Setting, ...]:
        if not isinstance(keys, dict | None):
            raise PredicateError(
                "must be a mapping of dotted keys to values, or {} to change nothing. "
                "To sweep one key, give a list of values under its full dotted name.",
                f"sweep.{name}.{label}",
            )
        origins = [("sweep", name, label, key) for key in keys or {}]
        return tuple(Setting(self._split(o[-1], o), descend(keys, o[-1]), o) for o in origins)

    def _split(self, key: str, origin: KeyPath) -> KeyPath:
        path = split_key(self.base, key, self.schema)
        if path[0] in ("command", "extends", "sweep"):
            raise PredicateError(f"is not allowed: a sweep cannot set {path[0]}.", ".".join(origin))
        return path

    def _check_overrides(self, axis: Axis) -> None:
        """Refuse an override that the sweep would replace."""
        for setting in (setting for settings in axis.settings for setting in settings):
            for path, value in self.document.overrides.items():
                if setting.origin != path and _replaces(setting.path, path, value):
                    raise PredicateError(
                        f"is also set by the sweep's axis {axis.name}, which would replace it. "
                        f"Change that axis, or remove it with --set sweep.{axis.name}=null.",
                        ".".join(path),
                    )


def describe_labels(labels: Mapping[str, AxisLabel]) -> str:
    """Return labels as `model.omst = 2, frequency = annual`."""
    return ", ".join(f"{name} = {_write(label)}" for name, label in labels.items())


def _replaces(swept: KeyPath, path: KeyPath, value: object) -> bool:
    """Say whether a `swept` key would replace any of the `value` that was set at `path`."""
    if swept[: len(path)] != path:
        return path[: len(swept)] == swept
    return swept == path or descend(value, *swept[len(path) :]) is not None


def _check_overlaps(axes: Sequence[Axis]) -> None:
    owners: dict[KeyPath, str] = {}
    for axis in axes:
        for path in sorted(axis.list_paths()):
            if owners.setdefault(path, axis.name) != axis.name:
                raise PredicateError(
                    f"is an axis that sets {'.'.join(path)}, and so is {owners[path]}. "
                    "Set each key on one axis only.",
                    f"sweep.{axis.name}",
                )


def _make_labels(values: list[Any], name: str) -> tuple[AxisLabel, ...]:
    """Return labels of one type, so that they make one column: numbers if all are, else text."""
    kinds = {type(value) for value in values}
    labels: tuple[AxisLabel, ...]
    if kinds in ({int}, {bool}):
        labels = tuple(values)
    elif kinds <= {int, float} and all(abs(value) < 1e300 for value in values):
        labels = tuple(map(float, values))
    else:
        labels = tuple(map(_write, values))
    seen = set()
    for label in labels:
        if label in seen:
            raise PredicateError(f"has the value {_write(label)} twice.", f"sweep.{name}")
        seen.add(label)
    return labels


def _write(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_write, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key}: {_write(item)}' for key, item in value.items())}}}"
    if isinstance(value, str):
        return str(value)
    return "none" if value is None else json.dumps(value).removesuffix(".0")
