"""Dotted keys and site codes in words. A key's label and unit come from the scenario's schema."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import TypeVar, get_origin

import numpy as np
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from mced_cli.result import AXIS_PREFIX, Result
from mced_cli.scenarios.base import DottedKeys, KeyUnit, Section, Shown, TableRef
from mced_cli.scenarios.overrides import list_types
from mced_cli.tables.labels import FOUR_STAGES
from mced_cli.text import write_years

MarkT = TypeVar("MarkT")

_WORDS = {
    "colon_rectum": "colon and rectum",
    "liver_bile_duct": "liver and bile duct",
    "follow_up": "follow-up",
    "stage_iv": "stage IV",
}
_CODES = re.compile("|".join([*_WORDS, r"(?<=[^\W_])_(?=[^\W_])"]))
_UNMARKED = Shown()


def name_label(label: object) -> str:
    """Return a site, stage or other code in words: "colon and rectum" for `colon_rectum`."""
    return _CODES.sub(lambda code: _WORDS.get(code[0], " "), str(label))


def name_stage(stage: object) -> str:
    """Return "stage IV" for `IV`, and any other label in words."""
    return f"stage {stage}" if stage in FOUR_STAGES else name_label(stage)


@dataclass(frozen=True)
class KeyLabel:
    """What the schema says of a key. `details` are the sites, stages and entries on its path.

    A key that `holds_keys` is a section, or a mapping of sections or of dotted keys.
    """

    label: str = ""
    details: tuple[str, ...] = ()
    unit: str = ""
    shown: Shown = _UNMARKED
    holds_keys: bool = False

    @property
    def name(self) -> str:
        """The key in words: "sensitivity (lung, stage I)" for `test.sensitivity.lung.I`."""
        return f"{self.label} ({', '.join(self.details)})" if self.details else self.label

    def write(self, value: object) -> str:
        """Write a value of the key with its unit, as "30%" or "2 years"."""
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        if not isinstance(value, Real):
            return name_label(value)
        number = float(value)
        if self.unit == "proportion":
            return f"{100 * number:.4g}%"
        if self.unit == "years":
            return write_years(number)
        return f"{number:,.0f}" if abs(number) >= 1e4 else f"{number:,.6g}"

    def name_setting(self, value: object) -> str:
        """Return a sweep's value on this axis, as "uptake 35%". A label stands for itself."""
        return self.write(value) if isinstance(value, str) else f"{self.name} {self.write(value)}"


def label_key(result: Result, key: str | Sequence[str]) -> KeyLabel:
    """Look a dotted key, or a path, up in the schema. A name that is no key stands for itself."""
    return label_schema_key(result.subcommand.schema, key)


def label_schema_key(root: type[BaseModel], key: str | Sequence[str]) -> KeyLabel:
    """As `label_key`, before there is a result."""
    parts = key.split(".") if isinstance(key, str) else list(key)
    section: type[BaseModel] | None = root
    found, owner, entries = KeyLabel(), "", 0  # `entries` names come before the section's keys
    while parts:
        name = parts.pop(0)
        if section and not entries and name not in section.model_fields:
            first, *rest = name.split(".")
            if section is root and first not in root.model_fields:
                return KeyLabel(name_label(".".join([name, *parts])), found.details)
            if section is root or section.model_config.get("extra") == "allow":
                section, name, parts = root, first, [*rest, *parts]
        if entries or not section or name not in section.model_fields:
            details = found.details if name == "default" else (*found.details, name_stage(name))
            found = replace(found, details=details, holds_keys=bool(entries))
            section, entries = (section, entries - 1) if entries else (None, 0)
            continue
        field = section.model_fields[name]
        section, entries = _look_inside(field, root)
        shown, unit = _find_mark(field, Shown) or _UNMARKED, _find_mark(field, KeyUnit)
        label = f"{owner} {field.title or name_label(name)}".strip()
        found = KeyLabel(label, found.details, unit.name if unit else "", shown, bool(section))
        owner = shown.owner or owner
    return found


def label_axes(result: Result) -> dict[str, KeyLabel]:
    """Return each axis of the sweep by its column, under either name that the column may have."""
    labels = {}
    for axis in (column.removeprefix(AXIS_PREFIX) for column in result.axes):
        label = label_key(result, axis) if axis in result.swept else KeyLabel(name_label(axis))
        labels[AXIS_PREFIX + axis] = label
        if axis in result.axes:
            labels[axis] = label
    return labels


def _find_mark(field: FieldInfo, kind: type[MarkT]) -> MarkT | None:
    """Return the field's own mark of this kind, or else that of its type."""
    parts = [*reversed(field.metadata), *list_types(field.annotation)]
    return next((part for part in parts if isinstance(part, kind)), None)


def _look_inside(field: FieldInfo, root: type[BaseModel]) -> tuple[type[BaseModel] | None, int]:
    """Return the section whose keys lie within a field, and how many names of entries lead them."""
    parts = list(list_types(field.annotation))
    is_mapping = any(get_origin(part) is dict for part in parts)
    if dotted := _find_mark(field, DottedKeys):
        return root, dotted.depth
    if is_mapping and (_find_mark(field, Shown) or _UNMARKED).varies:
        return root, 0
    for part in parts:
        if isinstance(part, type) and issubclass(part, Section) and part is not TableRef:
            return part, int(is_mapping)
    return None, 0
