"""DiRienzo et al., Tables 6 to 10: each printed cell beside the result row that regenerates it.

Every function takes the tables of the result of ``configs/dirienzo/tableN.yaml`` and the printed
table ``data/published/tspp_tableN.csv``, as `pandas.read_csv` gives it. Numbers are percentages.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import pandas as pd

Tables = Mapping[str, pd.DataFrame]


class Cell(NamedTuple):
    """A printed number and ours. `known_difference` says why they may be over `tolerance` apart."""

    label: str
    printed: float
    computed: float
    tolerance: float
    known_difference: str | None = None


_METRICS = {
    "sp_0": ("specificity", "Negative"),
    "a_1": ("accuracy", "D1"),
    "a_2": ("accuracy", "D2"),
    "pvn_0": ("pvn", "Negative"),
    "pvp_1": ("pvp", "D1"),
    "pvp_2": ("pvp", "D2"),
    "p_t0": ("marginal", "Negative"),
    "p_t1": ("marginal", "D1"),
    "p_t2": ("marginal", "D2"),
}
_PRINTED_REPLICATES = 10_000
_GRID = (
    "The printed mid-P limits match a grid of step 0.0005, rounded inward. "
    "Exact limits are 0.05 points wider"
)


def compare_table6(tables: Tables, printed: pd.DataFrame) -> list[Cell]:
    """Compare the simulation in the screening setting."""
    return list(_compare_simulation(tables, printed, value_tolerance=0.006, width_fraction=0.02))


def compare_table7(tables: Tables, printed: pd.DataFrame) -> list[Cell]:
    """Compare the simulation in the diagnostic setting.

    PVP of D2 is 9.8148 and is printed as 9.82, hence a tolerance just over half a digit.
    """
    return list(_compare_simulation(tables, printed, value_tolerance=0.006, width_fraction=0.01))


def compare_table8(tables: Tables, printed: pd.DataFrame) -> list[Cell]:
    """Compare the simulation with and without half counts."""
    return list(_compare_simulation(tables, printed, value_tolerance=0.001, width_fraction=0.035))


def _compare_simulation(
    tables: Tables, printed: pd.DataFrame, value_tolerance: float, width_fraction: float
) -> Iterator[Cell]:
    """Allow about four standard errors of the difference between two runs of 10,000 studies."""
    for row in printed.to_dict("records"):
        metric, category = _METRICS[row["metric"]]
        wanted = {"metric": metric, "category": category, "n_controls": int(row["n_controls"])}
        label = f"Table {row['table']}, {row['metric']}"
        if "adjusted" in row:
            wanted["adjust"] = str(row["adjusted"]).lower() == "true"
            label += f", N = {row['n_controls']}, {'' if wanted['adjust'] else 'un'}adjusted"
        ours = _find(tables["coverage"], wanted)
        width, coverage = float(row["width_pct"]), float(row["coverage_pct"])
        tolerances = {
            "value": value_tolerance,
            "bias": 0.02 * width + 0.001,
            "coverage": 4.5 * (2 * coverage * (100 - coverage) / _PRINTED_REPLICATES) ** 0.5,
            "width": 0.001 + width_fraction * width,
        }
        for column, tolerance in tolerances.items():
            reason = _explain(str(row["table"]), row["metric"], column)
            computed = 100 * ours[column]
            yield Cell(
                f"{label}, {column}", float(row[f"{column}_pct"]), computed, tolerance, reason
            )


def _explain(table: str, metric: str, column: str) -> str | None:
    if metric == "sp_0" and column == "width":
        return f"{_GRID}."
    if (table, metric, column) == ("6b", "sp_0", "coverage"):
        return f"{_GRID}, and here cover 95.9% of the time."
    return None


def compare_table9(tables: Tables, printed: pd.DataFrame) -> list[Cell]:
    """Compare accuracy in the Liu data, to half of one decimal place throughout."""
    columns = {
        "false_negative_pct": ("false_negative", "estimate"),
        "intrinsic_accuracy_pct": ("accuracy", "estimate"),
        "ci_low_pct": ("accuracy", "lower"),
        "ci_high_pct": ("accuracy", "upper"),
    }
    return [
        Cell(
            f"Table 9, {row['disease']}, {metric} {part}",
            float(row[column]),
            100 * _find(tables["metrics"], {"metric": metric, "category": row["disease"]})[part],
            0.05,
        )
        for row in printed.to_dict("records")
        for column, (metric, part) in columns.items()
    ]


def compare_table10(tables: Tables, printed: pd.DataFrame) -> list[Cell]:
    """Compare the marginal distribution and predictive values, to half the last printed digit.

    The inputs are back-solved from these cells, so this is a regression check. The printed PVP
    uses the external shares; the printed marginal distribution and PVN use the sample's.
    """
    parts = {"estimate": "pct", "lower": "ci_low_pct", "upper": "ci_high_pct"}
    cells = []
    for row in printed.to_dict("records"):
        for metric, stem, tolerance in (
            ("marginal", "marginal", 0.005),
            (row["predictive_value_type"], "predictive_value", 0.05),
        ):
            shares = "back-solved" if metric == "pvp" else "sample"
            wanted = {"shares": shares, "metric": metric, "category": row["readout"]}
            ours = _find(tables["metrics"], wanted)
            cells += [
                Cell(
                    f"Table 10, {row['readout']}, {metric} {part}",
                    float(row[f"{stem}_{suffix}"]),
                    100 * ours[part],
                    tolerance,
                )
                for part, suffix in parts.items()
            ]
    return cells


def _find(table: pd.DataFrame, wanted: Mapping[str, object]) -> dict[str, float]:
    """Return the numbers of the one row that has the `wanted` values."""
    matches = (table[list(wanted)] == pd.Series(wanted)).all(axis=1)
    [row] = table[matches].select_dtypes("number").to_dict("records")
    return {str(name): float(value) for name, value in row.items()}


COMPARISONS: Mapping[str, Callable[[Tables, pd.DataFrame], list[Cell]]] = {
    "table6": compare_table6,
    "table7": compare_table7,
    "table8": compare_table8,
    "table9": compare_table9,
    "table10": compare_table10,
}
"""By name: the config is ``dirienzo/<name>.yaml``, and the printed table ``tspp_<name>.csv``."""
