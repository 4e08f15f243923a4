"""A printed number beside ours, and the verdict on the pair."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from mced_cli.scenarios.examples import find_bundle

Tables = Mapping[str, pd.DataFrame]
Status = Literal["matching", "approximate", "differing", "not reproducible", "unexplained"]
Basis = Literal["independent", "inferred settings", "back-solved", "own output", "not compared"]

_SLACK = 1e-9
"""Keeps a gap that equals its tolerance in decimals from exceeding it in binary."""


@dataclass(frozen=True)
class Difference:
    """Why ours is not the printed number, and the `value` that the docs give for ours."""

    reason: str
    value: float
    tolerance: float


@dataclass(frozen=True)
class Cell:
    """A `printed` number and the `computed` one, in the printed unit.

    `approximate` says that model-generated inputs stand in for the paper's. A cell with a
    `difference` must keep to its documented value, wherever print is. One that repeats another,
    or that the papers do not print, is not `counted` among their cells.
    """

    label: str
    printed: float
    computed: float
    tolerance: float
    difference: Difference | None = None
    approximate: bool = False
    counted: bool = True

    @property
    def status(self) -> Status:
        """The verdict. A computed NaN is near nothing, so it is unexplained."""
        known = self.difference
        if known and not self._is_near(known.value, known.tolerance):
            return "unexplained"
        if self._is_near(self.printed, self.tolerance):
            return "approximate" if self.approximate else "matching"
        return "differing" if known else "unexplained"

    def _is_near(self, value: float, tolerance: float) -> bool:
        return abs(self.computed - value) <= tolerance + _SLACK


@dataclass(frozen=True)
class Gap:
    """A result that cannot be compared, because its inputs or its printed value are missing."""

    label: str
    reason: str
    printed: float = math.nan

    @property
    def status(self) -> Status:
        """The verdict, as for a cell."""
        return "not reproducible"

    @property
    def counted(self) -> bool:
        """Whether this is a number that the papers print."""
        return not math.isnan(self.printed)


def read_data(path: str) -> pd.DataFrame:
    """Read a bundled table that is for comparison only, by its path under data/."""
    return pd.read_csv(find_bundle() / "data" / path)


def find_row(table: pd.DataFrame, wanted: Mapping[str, object]) -> dict[str, float]:
    """Return the numbers of the one row that has the `wanted` values."""
    matches = (table[list(wanted)] == pd.Series(wanted)).all(axis=1)
    [row] = table[matches].select_dtypes("number").to_dict("records")
    return {str(name): float(value) for name, value in row.items()}
