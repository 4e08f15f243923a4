"""A scenario given in Python: its values as the parser would give them, and its tables as files."""

from __future__ import annotations

import csv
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


def import_data(data: Mapping[str, Any], held: dict[Path, bytes]) -> dict[str, Any]:
    """Return Python data as the parser would give it, within the same limits.

    A DataFrame or a fit's result is added to `held` as the bytes of its file, under a name such
    as `<DataFrame at model.incidence>`, and is then read and hashed as any file is.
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
        if isinstance(value, pd.Series) and value.index.dtype.kind not in "iu":
            if not value.index.is_unique:
                raise InputError(f"{'.'.join(path)} has a label twice in its index. Keep one.")
            value = value.to_dict()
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


def _hold(value: pd.DataFrame | Result, key: str, held: dict[Path, bytes]) -> object:
    """Return what stands for the value in the scenario. Equal values share one name."""
    owner = key.removesuffix(".file")
    if isinstance(value, Result):
        kind, content = "fit", _encode_models(value, owner)
    else:
        kind, content = "DataFrame", _encode_frame(value, owner)
    # The name is relative to no folder, so it cannot be the path of a file.
    place = owner.replace("/", " ").replace("\\", " ")
    name = next((n for n in held if held[n] == content), Path(f"<{kind} at {place}>"))
    held[name] = content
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


def _encode_frame(frame: pd.DataFrame, key: str) -> bytes:
    """Write a table as CSV, with every digit, and with its index unless that only numbers rows."""
    if frame.columns.nlevels > 1:
        raise InputError(f"{key} has several levels of column labels. Give it one.")
    names = frame.index.names
    repeated = all(name is not None and name in frame.columns for name in names)
    numbers_rows = names == [None] and frame.index.dtype.kind in "iu"
    text = frame.to_csv(
        index=not (repeated or numbers_rows),
        float_format=_write_number,
        quoting=csv.QUOTE_ALL,
        lineterminator="\n",
    )
    return text.encode(errors="replace")


def _write_number(value: object) -> str:
    return str(value).removesuffix(".0")
