"""Run an exhibit's config, and tabulate its comparison with print and where its inputs are from."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from mced_cli.errors import InputError
from mced_cli.registry import plan_run
from mced_cli.reproduce.catalogue import Exhibit
from mced_cli.reproduce.cells import Basis, Cell, Gap
from mced_cli.result import Result
from mced_cli.running.runner import Plan, execute
from mced_cli.running.workers import Workers
from mced_cli.scenarios.examples import find_bundle
from mced_cli.tables.origin import ORIGIN

REGISTRY_FILE = Path("data", "seer_incidence_2006_2015.csv")

_CELL_COLUMNS = (
    *("cell", "status", "printed", "computed", "tolerance", "documented", "documented_tolerance"),
    *("reason", "basis", "counted"),
)
_OTHER_BASES: dict[str, Basis] = {"differing": "own output", "not reproducible": "not compared"}


@dataclass(frozen=True, eq=False)
class Reproduction:
    """An exhibit's `result`, if it has a config, and its verdicts and inputs as tables."""

    result: Result | None
    cells: list[Cell | Gap]
    tables: dict[str, pd.DataFrame]


def find_registry(reference: str | None) -> Path | None:
    """Return the registry counts in the folder that MCED_REFERENCE names, if it names one."""
    if not reference:
        return None
    path = Path(reference) / REGISTRY_FILE
    try:
        with path.open("rb"):
            return path.resolve()
    except OSError as error:
        raise InputError(
            f"MCED_REFERENCE is {reference}, but {path} cannot be read: {error.strerror}. Set it "
            f"to the folder that holds {REGISTRY_FILE}, or unset it to use model-generated counts."
        ) from None


def plan_exhibit(exhibit: Exhibit, registry: Path | None) -> Plan | None:
    """Read an exhibit's config and tables, with the `registry` counts where they apply."""
    if exhibit.config is None:
        return None
    overrides: dict[str, object] = {}
    if registry and (key := exhibit.registry_key):
        in_sweep = key.startswith("sweep.")
        overrides[key] = {"model.incidence": str(registry)} if in_sweep else str(registry)
    return plan_run(find_bundle() / "configs" / exhibit.config, overrides=overrides)


def regenerate(exhibit: Exhibit, registry: Path | None = None) -> Reproduction:
    """Compute an exhibit in this process, and compare it with print."""
    plan = plan_exhibit(exhibit, registry)
    result = execute(plan, Workers.serial()) if plan else None
    generated = exhibit.registry_key is not None and registry is None
    tables = result.tables if result else {}
    cells = list(exhibit.compare(tables, generated)) if exhibit.compare else []
    if result and result.failure:
        cells.append(
            Cell(f"the run failed: {result.failure}", math.nan, math.nan, math.nan, counted=False)
        )
    inputs = list(_list_inputs(exhibit, result, registry)) if result else []
    comparison = {
        "cells": _tabulate_cells(cells, exhibit.basis),
        "inputs": pd.DataFrame(inputs, columns=["input", "origin"]),
    }
    return Reproduction(result, cells, comparison)


def _tabulate_cells(cells: Sequence[Cell | Gap], basis: Basis) -> pd.DataFrame:
    rows = []
    for cell in cells:
        row = {"cell": cell.label, "status": cell.status, "printed": cell.printed}
        row |= {"basis": _OTHER_BASES.get(cell.status, basis), "counted": cell.counted}
        if isinstance(cell, Gap):
            row["reason"] = cell.reason
        else:
            row |= {"computed": cell.computed, "tolerance": cell.tolerance}
            if known := cell.difference:
                row |= {"documented": known.value, "documented_tolerance": known.tolerance}
                row["reason"] = known.reason
        rows.append(row)
    return pd.DataFrame(rows, columns=_CELL_COLUMNS)


def _list_inputs(
    exhibit: Exhibit, result: Result, registry: Path | None
) -> Iterator[tuple[str, str]]:
    """Yield each input with its origin. A bundled table without a label is a published one."""
    origins = {Path(each["file"]): each["facts"].get(ORIGIN) for each in result.provenance.readings}
    for path, origin in origins.items():
        label = origin or ("registry" if path == registry else "published")
        yield path.name, label.split(", ")[0]
    if not origins:
        yield "the settings in the config", "published"
    if exhibit.back_solved:
        yield exhibit.back_solved, "back-solved"
