"""The record of what a run was made from."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import platform
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from mced_cli._version import __version__
from mced_cli.result import Provenance
from mced_cli.scenarios.loader import Document
from mced_cli.study.memo import Memo

_PACKAGES = ("numpy", "scipy", "pandas", "pydantic", "matplotlib", "joblib")


def record_provenance(document: Document, memo: Memo, seed: int) -> Provenance:
    """Describe a run whose tables have all been read."""
    inputs = {**document.bases, **{str(path): digest for path, digest in memo.hashes.items()}}
    file = str(Path(document.name).resolve()) if document.name else None
    if file and document.sha256:
        inputs = {file: document.sha256, **inputs}
    return Provenance(
        seed=seed,
        created=datetime.now(UTC).isoformat(timespec="seconds"),
        scenario_file=file,
        overrides={".".join(path): to_plain(value) for path, value in document.overrides.items()},
        inputs=inputs,
        versions=dict(_list_versions()),
        readings=list_readings(memo),
        extends=tuple(document.bases),
        given=dict(_trace_keys(document, document.data)),
    )


def _trace_keys(
    document: Document, data: object, path: tuple[str, ...] = ()
) -> Iterator[tuple[str, str]]:
    """Yield each innermost key, with the file that it is inherited from, if it is."""
    if isinstance(data, Mapping) and data:
        for key, value in data.items():
            yield from _trace_keys(document, value, (*path, str(key)))
    else:
        name = document.places.get(path, "").rpartition(":")[0]
        file = str(Path(name).resolve()) if document.bases else ""
        yield ".".join(path), file if file in document.bases else ""


def list_readings(memo: Memo) -> tuple[dict[str, Any], ...]:
    """Return how each table was understood, once for each distinct reading."""
    readings = (
        {
            "file": str(reading.source.path),
            "kind": reading.kind,
            "facts": dict(reading.facts),
            "left_out": list(reading.left_out),
        }
        for reading in memo.readings
    )
    return tuple({repr(reading): reading for reading in readings}.values())


def identify_run(command: str, document: Document, provenance: Provenance) -> str:
    """Return a digest of everything that a run's numbers depend on."""
    tables = {p: digest for p, digest in provenance.inputs.items() if p != provenance.scenario_file}
    parts = [command, document.data, tables, provenance.seed, provenance.versions, hash_code()]
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


@cache
def hash_code() -> str:
    """Return a digest of this package's source, which can change while its version does not."""
    digest = hashlib.sha256(__version__.encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


@cache
def _list_versions() -> dict[str, str]:
    versions = {"mced": __version__, "python": platform.python_version()}
    return versions | {name: metadata.version(name) for name in _PACKAGES}


def to_plain(value: object) -> Any:
    """Return a scenario, or a part of one, as mappings, lists, numbers and plain strings."""
    if isinstance(value, BaseModel):
        return to_plain(value.model_dump(by_alias=True, warnings=False))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return to_plain(vars(value))
    if isinstance(value, Mapping):
        return {str(key): to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        return [to_plain(item) for item in value]
    return value if value is None or isinstance(value, bool | int | float) else str(value)
