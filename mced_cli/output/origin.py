"""Where a result's inputs come from: what was not observed, and what varies."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from mced_cli.result import Result
from mced_cli.tables.origin import ORIGIN
from mced_cli.text import touches


def describe_origins(result: Result) -> str:
    """Return a sentence that names each kind of labelled table, or nothing if there is none.

    Every figure carries it, since figures travel alone.
    """
    kinds: dict[str, dict[str, None]] = {}
    for reading in result.provenance.readings:
        if origin := reading["facts"].get(ORIGIN):
            kinds.setdefault(origin.split(", ")[0], {})[reading["kind"]] = None
    parts = [f"{origin} {', '.join(names)}" for origin, names in kinds.items()]
    return f"Inputs that are not observed data: {'; '.join(parts)}." if parts else ""


def list_swept(result: Result) -> list[str]:
    """Return the dotted keys that the sweep sets."""
    keys = []
    for axis, values in (result.scenario.get("sweep") or {}).items():
        sets = values.values() if isinstance(values, Mapping) else [[axis]]
        keys += [key for each in sets for key in each or ()]
    return list(dict.fromkeys(keys))


def list_keys(inputs: Mapping[str, Any] | None) -> list[str]:
    """Return the dotted keys of a block of distributions, such as `uncertainty.inputs`."""
    return [key for name, given in (inputs or {}).items() for key in given.get("keys") or [name]]


def list_posterior_keys(result: Result) -> list[str]:
    """Return the dotted keys that are drawn from `uncertainty.posterior`."""
    block = result.scenario.get("uncertainty") or {}
    if not block.get("posterior") or "draws" not in result.tables:
        return []
    others = [*result.axes, *list_keys(block["inputs"])]
    counted = "sensitivity" in block["resample"]
    return [
        key
        for key in result.tables["draws"].columns
        if key.split(".")[0] in result.scenario
        and not touches([key], *others)
        and not (counted and "test.sensitivity." in key)
    ]
