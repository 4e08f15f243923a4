"""Runs an exhibit's config, and sets each printed number beside ours."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from mced_cli.errors import InputError
from mced_cli.registry import plan_run
from mced_cli.reproduce.exhibits import Difference, Exhibit, LookUp
from mced_cli.result import Result
from mced_cli.running.runner import Plan, execute
from mced_cli.running.workers import Workers
from mced_cli.scenarios.examples import find_bundle
from mced_cli.tables.origin import ORIGIN

Tables = Mapping[str, pd.DataFrame]

REGISTRY_FILE = Path("data", "seer_incidence_2006_2015.csv")

_SLACK = 1e-9
"""Keeps a gap that equals its tolerance in decimals from exceeding it in binary."""

_CELL_COLUMNS = (
    *("cell", "status", "printed", "computed", "tolerance", "documented", "documented_tolerance"),
    *("reason", "basis", "counted"),
)
_BASIS_BY_STATUS = {"differing": "own output", "not reproducible": "not compared"}


@dataclass(frozen=True)
class Cell:
    """A `printed` number and the `computed` one, in the printed unit.

    A cell with a `difference` must keep to its documented value, wherever print is. `approximate`
    says that model-generated inputs stand in for the paper's. A cell that repeats another, or that
    the papers do not print, is not `counted`. `missing` says why a cell cannot be compared.
    """

    label: str
    printed: float = math.nan
    computed: float = math.nan
    tolerance: float = math.nan
    difference: Difference | None = None
    approximate: bool = False
    counted: bool = True
    missing: str = ""

    @property
    def status(self) -> str:
        """The verdict. A computed NaN is near nothing, so it is unexplained."""
        if self.missing:
            return "not reproducible"
        known = self.difference
        if known and not self._is_near(known.value, known.tolerance):
            return "unexplained"
        if self._is_near(self.printed, self.tolerance):
            return "approximate" if self.approximate else "matching"
        return "differing" if known else "unexplained"

    def _is_near(self, value: float, tolerance: float) -> bool:
        return abs(self.computed - value) <= tolerance + _SLACK


@dataclass(frozen=True, eq=False)
class Reproduction:
    """An exhibit's `result`, if it has a config, and its verdicts and inputs as tables."""

    result: Result | None
    cells: list[Cell]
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
    if not exhibit.config:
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
    generated = bool(exhibit.registry_key) and registry is None
    cells = compare(exhibit, result.tables if result else {}, generated)
    if result and result.failure:
        cells.append(Cell(f"the run failed: {result.failure}", counted=False))
    inputs = list(_list_inputs(exhibit, result, registry)) if result else []
    tables = {
        "cells": _tabulate_cells(cells, exhibit.basis),
        "inputs": pd.DataFrame(inputs, columns=["input", "origin"]),
    }
    return Reproduction(result, cells, tables)


def compare(exhibit: Exhibit, tables: Tables, generated: bool = False) -> list[Cell]:
    """Compare a result's `tables` with print, row by printed row.

    `generated` says that model-generated incidence stands in for registry counts.
    """
    found = [pair for check in exhibit.checks for pair in _look_up(check, tables, exhibit.missing)]
    cells = [cell for _, cell in sorted(found, key=lambda pair: pair[0])]
    if exhibit.formula:
        cells += _FORMULAS[exhibit.formula](tables, *map(_read, exhibit.formula_files))
    differences = {
        label: difference
        for label, difference in exhibit.differences.items()
        if generated or not difference.only_if_generated
    }
    return [
        replace(
            cell,
            difference=differences.get(cell.label, cell.difference),
            approximate=cell.approximate or generated,
        )
        for cell in cells
    ]


def _look_up(check: LookUp, tables: Tables, missing: str) -> Iterator[tuple[int, Cell]]:
    """Yield a check's cells, each with the number of its printed row."""
    printed = _read(check.file)
    if check.rows:
        printed = printed.query(check.rows)
    rows: list[Any] = printed.to_dict("records")
    numbers = pd.DataFrame({"printed": printed.eval(check.printed)}, dtype=float).round(10)
    if not missing:
        table = tables[check.table].to_dict("records")
        ours = [_find_row(table, _identify(check, row)) for row in rows]
        numbers["computed"] = pd.DataFrame(ours, printed.index).eval(check.ours)
        numbers["tolerance"] = printed.eval(str(check.tolerance))
    values: list[Any] = numbers.astype(float).to_dict("records")
    for index, row, value in zip(printed.index, rows, values, strict=True):
        label = check.label.format(**row, part=check.part, printed=check.printed, ours=check.ours)
        yield index, Cell(label, **value, counted=check.counted, missing=missing)


def _identify(check: LookUp, printed: Mapping[str, object]) -> dict[str, object]:
    """Return the values that our row has, if it is the one for this `printed` row."""
    wanted = dict(check.where)
    for column, printed_column in check.match.items():
        value = printed[printed_column]
        wanted[column] = check.rename.get(column, {}).get(value, value)
    return wanted


def _find_row(rows: Sequence[Any], wanted: Mapping[str, object]) -> Any:
    """Return the one row that has the `wanted` values."""
    [row] = [row for row in rows if wanted.items() <= row.items()]
    return row


def _read(file: str) -> pd.DataFrame:
    """Read a bundled table that is for comparison only."""
    return pd.read_csv(find_bundle() / file)


def _tabulate_cells(cells: Sequence[Cell], basis: str) -> pd.DataFrame:
    rows = []
    for cell in cells:
        row = vars(cell) | {"cell": cell.label, "status": cell.status}
        row["basis"] = _BASIS_BY_STATUS.get(cell.status, basis)
        if cell.missing:
            row["reason"] = cell.missing
        elif known := cell.difference:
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


# The comparisons that are more than look-ups.

SIMCED_SITES = {
    "Breast": "breast",
    "Cervical": "cervix",
    "Colorectal": "colon_rectum",
    "Endometrial": "uterus",
    "Esophageal": "esophagus",
    "Gastric": "stomach",
    "Head and Neck": "head_and_neck",
    "Kidney": "kidney",
    "Liver": "liver_bile_duct",
    "Lung": "lung",
    "Ovarian": "ovary",
    "Pancreatic": "pancreas",
    "Prostate": "prostate",
    "Urinary Bladder": "bladder",
    "Total": "all",
    "Total excluding breast and prostate cancer": "excluding_breast_and_prostate",
    "Total for cancer types with recommended screening": "with_recommended_screening",
    "Total for cancer types without recommended screening": "without_recommended_screening",
}
"""Our site, or group of sites, for each row that SiMCED prints."""

_SIMCED_TABLES = {"I": "S1", "II": "S2", "III": "S3"}
_SIMCED_COLUMNS = {
    "SoC": "soc_per_100k",
    "SoC + MCED": "mced_per_100k",
    "absolute change": "absolute_change",
    "relative change": "relative_change_percent",
}
_HALF_DIGIT = 0.5
_RECORD_FRACTION = 0.015
"""How far the substitutes may be from their record. Registry counts move them by up to 0.9%."""

_OTHER_YEARS = (
    "Substitute inputs: our incidence is of 2006-2015 under AJCC 6, where nearly all prostate "
    "cancer is stage II, and the paper's is of 2015-2021."
)
_SUBSTITUTES = "Substitute inputs: SiMCED's own dwell times and sensitivities are not available."
_REPORTED_STAGE_IV_CHANGE = -45.0
"""In per cent, from news reports of the main text."""


def _compare_stage_tables(
    tables: Tables, printed: pd.DataFrame, record: pd.DataFrame, reported: pd.DataFrame
) -> Iterator[Cell]:
    """Compare SiMCED's Tables S1-S3 under both sets of inputs, then news reports of stage IV."""
    groups = tables["site_groups"].rename(columns={"group": "site"})
    ours = pd.concat([tables["stages"], groups, record.assign(inputs="record")]).to_dict("records")

    def find(inputs: str, cancer: str, stage: str) -> tuple[float, float, float, float]:
        row = _find_row(ours, {"inputs": inputs, "site": SIMCED_SITES[cancer], "stage": stage})
        control, screened = row["control_per_100k"], row["screened_per_100k"]
        return control, screened, screened - control, 100 * (screened / control - 1)

    for inputs in ("back-solved", "substitute"):
        for row in printed.to_dict("records"):
            cancer, stage = row["cancer"], row["stage"]
            start = f"{inputs}, Table {_SIMCED_TABLES[stage]}, {cancer}"
            columns = zip(_SIMCED_COLUMNS.items(), find(inputs, cancer, stage), strict=True)
            cells = [Cell(f"{start}, {name}", row[key], value) for (name, key), value in columns]
            if inputs == "substitute":
                yield from _hold_to_record(cells, find("record", cancer, stage))
            else:
                yield from _hold_to_print(cells)

    stage_iv = []
    for row in reported.query("stage == 'IV'").to_dict("records"):
        cancer = row["simced_cancer"].capitalize()
        control, screened, *_ = find("back-solved", cancer, "IV")
        without, with_ = row["soc_per_100k"], row["soc_mced_per_100k"]
        stage_iv.append((f"{cancer}, SoC", without, control, _allow(without)))
        stage_iv.append((f"{cancer}, SoC + MCED", with_, screened, _allow(with_)))
    change = find("back-solved", "Total", "IV")[3]
    stage_iv.append(("Total, relative change", _REPORTED_STAGE_IV_CHANGE, change, 5.0))
    for name, value, computed, tolerance in stage_iv:
        label = f"back-solved, stage IV, {name}"
        yield Cell(label, value, computed, tolerance, approximate=True, counted=False)


def _allow(value: float) -> float:
    """Return 3% of a figure, or 3 per 100,000 if that is more."""
    return max(0.03 * abs(value), 3.0)


def _hold_to_print(cells: Sequence[Cell]) -> Iterator[Cell]:
    """Give a row its tolerances. The relative change has the absolute one's, and rounding."""
    control, screened, change, _ = (cell.printed for cell in cells)
    relative = 100 * _allow(change) / control + _HALF_DIGIT
    tolerances = (_allow(control), _allow(screened), _allow(change), relative)
    for cell, tolerance in zip(cells, tolerances, strict=True):
        yield replace(cell, tolerance=tolerance, approximate=True)


def _hold_to_record(cells: Sequence[Cell], record: Sequence[float]) -> Iterator[Cell]:
    """Give a row its documented values. The changes have the room that the two arms give them."""
    control, screened, *_ = record
    rooms = (control, screened, control + screened, 200 * screened / control)
    reasons = (_OTHER_YEARS, _SUBSTITUTES, _SUBSTITUTES, _SUBSTITUTES)
    for cell, reason, value, room in zip(cells, reasons, record, rooms, strict=True):
        known = Difference(reason, value, _RECORD_FRACTION * room)
        yield replace(cell, tolerance=_HALF_DIGIT, difference=known, counted=False)


def _list_unprinted(tables: Tables) -> Iterator[Cell]:
    """List SiMCED's scenarios that are regenerated, but have no printed result."""
    reason = "Regenerated, but the supplement's text gives no result of this scenario."
    for scenario in tables["stages"]["scenario"].unique():
        if scenario != "base case":
            yield Cell(scenario, counted=False, missing=reason)


def _compare_widths_saved(tables: Tables, printed: pd.DataFrame) -> Iterator[Cell]:
    """Compare the mean width that fixed shares save where PVP is under 15% (DiRienzo et al.)."""
    small = tables["coverage"].query("metric == 'pvp' and value < 0.15")
    widths = 100 * small.pivot_table("width", "n_cases", "case_shares")
    saved = widths["sample"] - widths["known"]
    for row in printed.query("analysis == 'fixed_shares'").to_dict("records"):
        size = row["n_cases"]
        yield Cell(f"width saved at {size} per arm", row["value_pct"], saved[size], 0.15)


_FORMULAS: dict[str, Callable[..., Iterator[Cell]]] = {
    "stage_tables": _compare_stage_tables,
    "unprinted": _list_unprinted,
    "widths_saved": _compare_widths_saved,
}
