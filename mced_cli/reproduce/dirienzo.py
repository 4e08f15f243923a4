"""DiRienzo et al., Tables 6 to 10, section 6 and Figure 1: each printed cell beside ours.

Each function takes the tables of its config's result. Numbers are percentages.
"""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from mced_cli.reproduce.cells import Cell, Difference, Tables, find_row, read_data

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
_RARE_DISEASE_WIDTHS = {"40%": 30.0, "10%": 12.0}
_WIDTHS_SAVED = {500: 0.5, 1000: 0.4, 2000: 0.3}
"""Section 6 gives these two sets in its text, as "about" and "roughly"."""

_GRID = (
    "The printed mid-P limits match a grid of step 0.0005, rounded inward. "
    "Exact limits are 0.05 points wider"
)


def compare_table6(tables: Tables, _: bool) -> list[Cell]:
    """Compare the simulation in the screening setting."""
    return list(_compare_simulation(tables, _read(6), value_tolerance=0.006, width_fraction=0.02))


def compare_table7(tables: Tables, _: bool) -> list[Cell]:
    """Compare the simulation in the diagnostic setting.

    PVP of D2 is 9.8148 and is printed as 9.82, hence a tolerance just over half a digit.
    """
    return list(_compare_simulation(tables, _read(7), value_tolerance=0.006, width_fraction=0.01))


def compare_table8(tables: Tables, _: bool) -> list[Cell]:
    """Compare the simulation with and without half counts."""
    return list(_compare_simulation(tables, _read(8), value_tolerance=0.001, width_fraction=0.035))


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
        ours = find_row(tables["coverage"], wanted)
        width, coverage = float(row["width_pct"]), float(row["coverage_pct"])
        tolerances = {
            "value": value_tolerance,
            "bias": 0.02 * width + 0.001,
            "coverage": 4.5 * (2 * coverage * (100 - coverage) / _PRINTED_REPLICATES) ** 0.5,
            "width": 0.001 + width_fraction * width,
        }
        for column, tolerance in tolerances.items():
            value = float(row[f"{column}_pct"])
            known = _explain(str(row["table"]), row["metric"], column, value)
            yield Cell(f"{label}, {column}", value, 100 * ours[column], tolerance, known)


def _explain(table: str, metric: str, column: str, printed: float) -> Difference | None:
    if metric == "sp_0" and column == "width":
        return Difference(f"{_GRID}.", printed + 0.05, 0.02)
    if (table, metric, column) == ("6b", "sp_0", "coverage"):
        return Difference(f"{_GRID}, and here cover 95.9% of the time.", 95.89, 0.8)
    return None


def compare_table9(tables: Tables, _: bool) -> list[Cell]:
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
            100 * find_row(tables["metrics"], {"metric": metric, "category": row["disease"]})[part],
            0.05,
        )
        for row in _read(9).to_dict("records")
        for column, (metric, part) in columns.items()
    ]


def compare_table10(tables: Tables, _: bool) -> list[Cell]:
    """Compare the marginal distribution and predictive values, to half the last printed digit.

    The inputs are back-solved from these cells, so this is a regression check. The printed PVP
    uses the external shares; the printed marginal distribution and PVN use the sample's.
    """
    parts = {"estimate": "pct", "lower": "ci_low_pct", "upper": "ci_high_pct"}
    cells = []
    for row in _read(10).to_dict("records"):
        for metric, stem, tolerance in (
            ("marginal", "marginal", 0.005),
            (row["predictive_value_type"], "predictive_value", 0.05),
        ):
            shares = "back-solved" if metric == "pvp" else "sample"
            wanted = {"shares": shares, "metric": metric, "category": row["readout"]}
            ours = find_row(tables["metrics"], wanted)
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


def compare_rare_disease(tables: Tables, _: bool) -> Iterator[Cell]:
    """Compare the two widths of PVP for D2 that section 6 quotes, at 500 per arm."""
    for share, printed in _RARE_DISEASE_WIDTHS.items():
        wanted = {"metric": "pvp", "category": "D2", "n_cases": 500, "d2_share": share}
        width = 100 * find_row(tables["coverage"], wanted)["width"]
        yield Cell(f"width of PVP for D2 at a share of {share}", printed, width, 0.5)


def compare_fixed_shares(tables: Tables, _: bool) -> Iterator[Cell]:
    """Compare the mean width that fixed shares save where PVP is under 15% (section 6)."""
    small = tables["coverage"].query("metric == 'pvp' and value < 0.15")
    widths = 100 * small.pivot_table("width", "n_cases", "case_shares")
    saved = widths["sample"] - widths["known"]
    for size, printed in _WIDTHS_SAVED.items():
        yield Cell(f"width saved at {size} per arm", printed, saved[size], 0.15)


def compare_figure1(tables: Tables, _: bool) -> Iterator[Cell]:
    """Compare each point with the cells of Tables 9 and 10 that it is drawn from."""
    accuracy, pvp = _read(9), _read(10)
    for row in tables["cost_benefit"].to_dict("records"):
        name = row["disease"]
        benefit = find_row(accuracy, {"disease": name})["intrinsic_accuracy_pct"]
        cost = 100 - find_row(pvp, {"readout": name})["predictive_value_pct"]
        yield Cell(f"{name}, benefit", benefit, 100 * row["benefit"], 0.05, counted=False)
        yield Cell(f"{name}, cost", round(cost, 1), 100 * row["cost"], 0.05, counted=False)


def _read(table: int) -> pd.DataFrame:
    return read_data(f"published/tspp_table{table}.csv")
