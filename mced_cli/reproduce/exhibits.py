"""The tables and figures of the four papers, as exhibits.yaml lists them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import yaml

from mced_cli.errors import InputError
from mced_cli.text import quote


@dataclass(frozen=True)
class LookUp:
    """A check of one number in each of the `rows` of a printed `file`.

    Our number is in the one row of the result's `table` that has the values in `where`, and agrees
    with the printed row in `match`, which gives the printed column for each of ours. `rename` gives
    our value for a printed one, by our column.

    `rows`, `printed` and `tolerance` are pandas expressions in the file's columns, and `ours` is
    one in the table's. `label` is filled in from the printed row, and from `part`, `printed` and
    `ours` as they are written.
    """

    file: str
    label: str
    printed: str
    rows: str = ""
    part: str = ""
    table: str = ""
    where: Mapping[str, object] = field(default_factory=dict)
    match: Mapping[str, str] = field(default_factory=dict)
    rename: Mapping[str, Mapping[object, object]] = field(default_factory=dict)
    ours: str = ""
    tolerance: str | float = 0
    counted: bool = True


@dataclass(frozen=True)
class Difference:
    """Why ours is not the printed number, and the `value` that the docs give for ours."""

    reason: str
    value: float
    tolerance: float
    only_if_generated: bool = False


@dataclass(frozen=True)
class Exhibit:
    """A published table, figure or example, named `paper/item`.

    Attributes:
        config: Its scenario under configs/. It has none if `missing` says which inputs are unknown.
        registry_key: The key on which registry counts are set, where they apply.
        basis: What its agreement with print rests on.
        back_solved: Any back-solved number that is typed in the config, and so has no file to
            carry its label.
        formula: The name of a comparison that is more than a look-up. It reads `formula_files`.
        differences: The documented differences from print, by the label of their cell.
    """

    name: str
    title: str
    config: str
    missing: str = ""
    registry_key: str = ""
    basis: str = "independent"
    back_solved: str = ""
    checks: Sequence[LookUp] = ()
    formula: str = ""
    formula_files: Sequence[str] = ()
    differences: Mapping[str, Difference] = field(default_factory=dict)


def _make_exhibit(name: str, entry: dict[str, Any]) -> Exhibit:
    """Give each check the keys of `each_check`, and each difference the keys of its group."""
    entry.setdefault("config", "" if "missing" in entry else f"{name}.yaml")
    shared = entry.pop("each_check", {})
    checks = [LookUp(**shared | check) for check in entry.pop("checks", ())]
    differences = {}
    for group in entry.pop("differences", ()):
        for label, value in group.pop("values").items():
            differences[label] = Difference(value=value, **group)
    return Exhibit(name, checks=checks, differences=differences, **entry)


_ENTRIES = yaml.safe_load(Path(__file__).with_suffix(".yaml").read_bytes())
EXHIBITS = {name: _make_exhibit(name, entry) for name, entry in _ENTRIES.items()}


def select_exhibits(names: Sequence[str]) -> list[Exhibit]:
    """Return, once each, the exhibits with those names or of those papers; all, without names."""
    papers = {name: name.partition("/")[0] for name in EXHIBITS}
    known = {*papers, *papers.values()}
    wanted = {name.casefold().removesuffix(".yaml").rstrip("/"): name for name in names}
    for name, given in wanted.items():
        if name not in known:
            within = [each for each in EXHIBITS if each.endswith(f"/{name}")]
            nearest = within or get_close_matches(name[:100], known, n=1)
            guess = f" Did you mean {' or '.join(nearest)}?" if nearest else ""
            raise InputError(
                f"There is no table, figure or paper {quote(given)}.{guess} "
                "`mced reproduce --list` lists them all."
            )
    return [
        exhibit
        for name, exhibit in EXHIBITS.items()
        if not wanted or name in wanted or papers[name] in wanted
    ]
