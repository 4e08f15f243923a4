"""result.json: a whole result as strict JSON, and back.

JSON has no NaN or infinity, so a missing number is null and an infinite one is "Infinity" or
"-Infinity". Tables are stored by column, which R and pandas both read as a data frame.
"""

from __future__ import annotations

import dataclasses
import json
import math
import os
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mced_cli.errors import InputError
from mced_cli.output.csv_files import encode_numbers, restore_text, write_distinct
from mced_cli.output.folder import expand_home
from mced_cli.result import EvidenceBase, Provenance, Result

FORMAT_VERSION = 1
RESULT_FILE = "result.json"

_BLOCK_ROWS = 100_000
_TYPES = {"b": "boolean", "i": "integer", "u": "integer", "f": "number"}
_DTYPES = {"boolean": bool, "integer": np.int64, "number": float}


def encode_document(document: object) -> Iterator[bytes]:
    """Yield a JSON file whose numbers read back exactly."""
    yield f"{_dump(document, indent=1)}\n".encode()


def encode_result(result: Result) -> Iterator[bytes]:
    """Yield result.json in blocks, in ASCII."""
    head = {
        "format_version": FORMAT_VERSION,
        "command": result.command,
        "title": result.title,
        "failure": result.failure,
        "warnings": result.warnings,
        "caveats": result.caveats,
        "evidence": result.evidence and dataclasses.asdict(result.evidence),
        "assumptions": result.assumptions,
        "scenario": result.scenario,
        "provenance": dataclasses.asdict(result.provenance),
        "axes": result.axes,
        "table_info": {name: _describe_table(result, name) for name in result.tables},
    }
    yield _dump(head, indent=1).removesuffix("\n}").encode()
    yield b',\n "tables": {'
    names = [name for name in result.tables if name not in result.csv_only]
    for number, name in enumerate(names):
        yield f"{',' if number else ''}\n  {json.dumps(name)}: {{".encode()
        for index, (header, column) in enumerate(result.tables[name].items()):
            yield f"{',' if index else ''}\n   {json.dumps(str(header))}: [".encode()
            for start in range(0, len(column), _BLOCK_ROWS):
                cells = _encode_cells(column.iloc[start : start + _BLOCK_ROWS])
                yield b"," + cells if start else cells
            yield b"]"
        yield b"\n  }"
    yield f'\n }},\n "documents": {_dump(result.documents)}\n}}\n'.encode()


def _describe_table(result: Result, name: str) -> dict[str, Any]:
    table = result.tables[name]
    return {
        "description": result.descriptions.get(name, ""),
        "rows": result.count_rows(name),
        "csv_only": name in result.csv_only,
        "columns": {str(key): _TYPES.get(c.dtype.kind, "text") for key, c in table.items()},
    }


def _encode_cells(column: pd.Series) -> bytes:
    numeric = isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"
    if numeric and not np.isinf(column.to_numpy()).any():
        return encode_numbers(column.to_numpy())
    write = _dump_numbers if numeric else partial(map, _dump)
    codes, texts = write_distinct(column, write, "null")
    return ",".join(texts[codes].tolist()).encode()


def _dump_numbers(numbers: NDArray[Any]) -> list[str]:
    return [repr(number) if math.isfinite(number) else _dump(number) for number in numbers.tolist()]


def _dump(value: object, indent: int | None = None) -> str:
    return json.dumps(_make_strict(value), allow_nan=False, indent=indent)


def _make_strict(value: object) -> object:
    if isinstance(value, float):
        if math.isfinite(value):
            return value
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    if isinstance(value, Mapping):
        return {str(key): _make_strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_make_strict(item) for item in value]
    return _make_strict(value.tolist()) if isinstance(value, np.ndarray | np.generic) else value


def read_result(path: str | os.PathLike[str]) -> Result:
    """Open a stored result, given its result.json or the folder that holds it."""
    path = expand_home(path)
    file = path / RESULT_FILE if path.is_dir() else path
    try:
        stored = json.loads(file.read_bytes())
        version = stored["format_version"]
        if version > FORMAT_VERSION:
            raise InputError(
                f"{file} has format version {version}, but this mced reads versions up to "
                f"{FORMAT_VERSION}. Upgrade mced to open it."
            )
        return _build_result(stored, file.parent)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{error.filename or file} cannot be read: {error.strerror}.") from None
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        raise InputError(f"{file} is not a {RESULT_FILE} from mced, or is damaged.") from None


def _build_result(stored: dict[str, Any], folder: Path) -> Result:
    info, warnings = stored["table_info"], list(stored["warnings"])
    tables = {}
    for name, about in info.items():
        file = folder / Path(f"{name}.csv").name
        if not about["csv_only"]:
            tables[name] = _build_table(stored["tables"][name], about["columns"])
        elif file.is_file():
            tables[name] = _read_csv(file, about)
        else:
            warnings.append(f"The table {name} is left out: it is kept in {file}, which is absent.")
    known = {field.name for field in dataclasses.fields(Provenance)}
    provenance = {key: value for key, value in stored["provenance"].items() if key in known}
    provenance["readings"] = tuple(provenance["readings"])
    provenance["extends"] = tuple(provenance.get("extends", ()))
    return Result(
        command=stored["command"],
        title=stored["title"],
        tables=tables,
        axes=tuple(stored["axes"]),
        warnings=tuple(warnings),
        assumptions=tuple(stored["assumptions"]),
        caveats=stored.get("caveats", {}),
        evidence=_build_evidence(stored["evidence"]) if stored.get("evidence") else None,
        scenario=stored["scenario"],
        provenance=Provenance(**provenance),
        documents=stored["documents"],
        failure=stored["failure"],
        descriptions={name: text for name in tables if (text := info[name]["description"])},
        csv_only=tuple(name for name in tables if info[name]["csv_only"]),
    )


def _build_evidence(stored: Mapping[str, Any]) -> EvidenceBase:
    test, comparator, *lists = (stored[field.name] for field in dataclasses.fields(EvidenceBase))
    return EvidenceBase(test, comparator, *map(tuple, lists))


def _build_table(columns: Mapping[str, list[Any]], types: Mapping[str, str]) -> pd.DataFrame:
    built: dict[str, Any] = {}
    for name, kind in types.items():
        cells = columns[name]
        if kind in ("integer", "boolean") and None in cells:
            built[name] = pd.array(cells, dtype="Int64" if kind == "integer" else "boolean")
        else:
            built[name] = np.array(cells, dtype=_DTYPES.get(kind, object))
    return pd.DataFrame(built)


def _read_csv(file: Path, about: Mapping[str, Any]) -> pd.DataFrame:
    types: dict[str, str] = about["columns"]
    # Numbers are read as text, because older versions of pandas round them as they parse.
    as_text = {name: object for name, kind in types.items() if kind in ("text", "number")}
    table = pd.read_csv(
        file, header=0, names=list(types), dtype=as_text, keep_default_na=False, na_values=[""]
    ).astype({name: float for name, kind in types.items() if kind == "number"})
    if len(table) != about["rows"]:
        raise InputError(f"{file} has {len(table):,} rows, but its run wrote {about['rows']:,}.")
    for name in (name for name, kind in types.items() if kind == "text"):
        table[name] = table[name].map(restore_text, na_action="ignore")
    return table
