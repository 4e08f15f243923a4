"""A scenario given in Python: its values as the parser would give them, and its tables."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from mced_cli.errors import InputError
from mced_cli.result import Result
from mced_cli.scenarios.base import Text
from mced_cli.scenarios.history import KeyPath
from mced_cli.scenarios.parser import MAX_DEPTH, MAX_VALUES
from mced_cli.tables.read.files import CellGrid, grid_from_frame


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
