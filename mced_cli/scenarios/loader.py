"""From a file or a mapping to a scenario's data, which remembers where each key was written."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from mced_cli.errors import InputError, KeyedError
from mced_cli.result import Result
from mced_cli.scenarios.base import Section, Text
from mced_cli.scenarios.history import History, KeyPath, Layer, list_leaves
from mced_cli.scenarios.overrides import assign, rank_key, settle_changes, split_key
from mced_cli.scenarios.parser import MAX_DEPTH, MAX_VALUES, YamlError, parse_yaml
from mced_cli.scenarios.validation import lead_with_key
from mced_cli.tables.read.files import CellGrid, decode_text, grid_from_frame

MAX_BYTES = 1_000_000

ScenarioSource = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Document:
    """A scenario before validation. `name` is its file as the user wrote it, if it has one.

    `places` has the file and line of each key. `bases` has the SHA-256 of each file that it
    extends, nearest first, and `remarks` say what was not taken from them. `held` has the tables
    and models that were given in memory. `layers` say what each file wrote, the furthest base
    first.
    """

    data: dict[str, Any]
    name: str | None = None
    sha256: str | None = None
    places: Mapping[KeyPath, str] = field(default_factory=dict)
    overrides: Mapping[KeyPath, Any] = field(default_factory=dict)
    bases: Mapping[str, str] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()
    held: Mapping[Path, bytes | CellGrid] = field(default_factory=dict)
    layers: tuple[Layer, ...] = ()

    def override(self, overrides: Mapping[str, Any], schema: type[Section] = Section) -> Document:
        """Return the document with dotted keys set, as by --set."""
        data, applied = self.data, dict(self.overrides)
        held = dict(self.held)
        values = import_data(overrides, held)
        for key in sorted(
            values, key=lambda key: rank_key(schema, split_key(self.data, key, schema))
        ):
            path, value = split_key(data, key, schema), values[key]
            try:
                data = assign(schema, data, path, value)
            except InputError as error:
                raise InputError(f"--set {key}: {lead_with_key(error)}", error.key) from None
            applied[path] = value
        try:
            data = settle_changes(schema, data, [split_key(data, key, schema) for key in values])
        except InputError as error:
            raise InputError(f"--set {lead_with_key(error)}", error.key) from None
        return replace(self, data=data, overrides=applied, held=held)

    @property
    def history(self) -> History:
        """What each file wrote, and then --set."""
        written = (leaf for at, value in self.overrides.items() for leaf in list_leaves(value, at))
        return History((*self.layers, Layer(tuple(written), self.data)))

    def locate(self, error: InputError, path: KeyPath | None = None, note: str = "") -> InputError:
        """Return the error led by the file and line of its key, or the --set that gave it."""
        own = split_key(self.data, error.key) if error.key else ()
        path, error = own if path is None else path, lead_with_key(error)
        if setting := self._find_setting(path):
            named = isinstance(error, KeyedError) and own[: len(setting)] == setting
            lead = "--set " if named else f"--set {'.'.join(setting)}: "
        else:
            above = (path[:length] for length in range(len(path), 0, -1))
            place = next((self.places[each] for each in above if each in self.places), self.name)
            lead = f"{place}: " if place else ""
        return KeyedError(f"{lead}{error}{note}", error.key)

    def _find_setting(self, path: KeyPath) -> KeyPath | None:
        for setting in self.overrides:
            inside = setting[: len(path)] == path and path and path not in self.places
            if inside or path[: len(setting)] == setting:
                return setting
        return None


def load_document(source: ScenarioSource) -> Document:
    """Read a scenario file, or take a mapping whose paths are relative to the working directory."""
    if isinstance(source, Mapping):
        held: dict[Path, bytes | CellGrid] = {}
        return start_document(import_data(source, held), held=held)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A scenario is a path or a mapping, not {type(source).__name__}.")
    name = os.fspath(source)
    content = _read_file(name)
    try:
        text, _ = decode_text(content, name)
    except InputError:
        raise InputError(f"{name}:1: this is not plain text. Save the scenario as UTF-8.") from None
    try:
        parsed = parse_yaml(text, str(Path(name).resolve().parent))
    except YamlError as error:
        raise InputError(f"{name}:{error.line}: {error}") from None
    if not isinstance(parsed.value, dict):
        fault = "the file is empty" if parsed.value is None else "this is not a scenario"
        raise InputError(
            f"{name}:1: {fault}. A scenario is a YAML file of `key: value` lines; "
            "`mced examples` lists some to start from."
        )
    places = {path: f"{name}:{line}" for path, line in parsed.lines.items()}
    digest = hashlib.sha256(content).hexdigest()
    return start_document(parsed.value, name, sha256=digest, places=places)


def start_document(data: dict[str, Any], name: str | None = None, **more: Any) -> Document:
    """Return the document of one file's or mapping's own keys."""
    return Document(data, name, layers=(Layer(tuple(list_leaves(data)), data, name),), **more)


def _read_file(name: str) -> bytes:
    try:
        with Path(name).open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(
            f"{name}: there is no such scenario file. `mced examples` lists the bundled ones."
        ) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{name}: the scenario cannot be read: {reason}.") from None
    if len(content) > MAX_BYTES:
        raise InputError(
            f"{name}: a scenario may be at most {MAX_BYTES / 1e6:g} MB. "
            "Put data in a table, and name its file in the scenario."
        )
    return content


def import_data(data: Mapping[str, Any], held: dict[Path, bytes | CellGrid]) -> dict[str, Any]:
    """Return Python data as the parser would give it, within the same limits.

    A DataFrame or a fit's result is added to `held` under a name of its own, such as
    `<DataFrame at model.incidence>`, which stands for a file in the scenario.
    """
    folder = str(Path.cwd())
    count = 0

    def convert(value: object, path: KeyPath) -> Any:
        nonlocal count
        count += 1
        if count > MAX_VALUES or len(path) > MAX_DEPTH:
            raise InputError(
                f"A scenario may have {MAX_VALUES:,} values, nested at most {MAX_DEPTH} deep."
            )
        if isinstance(value, pd.DataFrame | Result):
            return _hold(value, ".".join(path), held)
        if isinstance(value, pd.Series):
            value = _read_series(value, path)
        if hasattr(value, "tolist"):
            value = value.tolist()
        if value is None or isinstance(value, bool | int | float | Text):
            return value
        if isinstance(value, str | os.PathLike):
            return Text.within(folder, os.fspath(value))
        if isinstance(value, Mapping):
            return {str(key): convert(item, (*path, str(key))) for key, item in value.items()}
        if isinstance(value, list | tuple | range):
            return [convert(item, (*path, str(index))) for index, item in enumerate(value)]
        raise InputError(
            f"{'.'.join(path)} is a {type(value).__name__}, but a scenario holds only numbers, "
            "text, paths, lists, mappings, pandas DataFrames and the result of a fit."
        )

    return dict(convert(data, ()))


def _read_series(series: pd.Series[Any], path: KeyPath) -> object:
    """Return a mapping by the index; or a list, if that numbers the rounds or only the rows."""
    if not series.index.is_unique and path[:1] != ("sweep",):
        raise InputError(f"{'.'.join(path)} has a label twice in its index. Keep one.")
    if series.index.dtype.kind not in "iu":
        return series.to_dict()
    if path[:1] == ("sweep",):
        return series.tolist()
    if sorted(series.index) in ([*range(len(series))], [*range(1, len(series) + 1)]):
        return series.sort_index().tolist()
    return series.to_dict()


def _hold(value: pd.DataFrame | Result, key: str, held: dict[Path, bytes | CellGrid]) -> object:
    """Return what stands for the value in the scenario. No two values share a name."""
    owner = key.removesuffix(".file")
    kind = "fit" if isinstance(value, Result) else "DataFrame"
    # The name is relative to no folder, so it cannot be the path of a file.
    place = owner.replace("/", " ").replace("\\", " ")
    suffixes = ("", *(f" ({number})" for number in range(2, len(held) + 2)))
    names = (Path(f"<{kind} at {place}{suffix}>") for suffix in suffixes)
    name = next(name for name in names if name not in held)
    if isinstance(value, Result):
        held[name] = _encode_models(value, owner)
    else:
        held[name] = grid_from_frame(value, owner)
    file = Text.within("", str(name))
    return {"file": file} if owner == key else file


def _encode_models(result: Result, key: str) -> bytes:
    if key.rpartition(".")[2] != "model" and not key.startswith("sweep.model."):
        raise InputError(
            f"{key} is a whole result, which only `model` takes. Give one of its tables, as in "
            f"result.tables[{next(iter(result.tables), 'name')!r}]."
        )
    if "models" not in result.documents:
        raise InputError(f"{key} is a result of {result.command}, but must be one of fit.")
    return json.dumps(result.documents["models"]).encode()
