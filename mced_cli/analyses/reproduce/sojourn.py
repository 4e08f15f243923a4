"""Geurts et al.'s examples and Lange's Tables S2 and S5: each printed cell beside ours.

Every function takes the tables of the result of ``configs/sojourn/<name>.yaml`` and a printed
table of ``data/published/``, as `pandas.read_csv` gives it. Numbers are in the printed units.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping

import pandas as pd

from mced_cli.analyses.reproduce.dirienzo import Cell, Tables

NOT_REPRODUCIBLE: Mapping[str, str] = {
    "hip": "The EM needs the individual histories of the HIP trial, and only totals are printed.",
    "myles": "The numbers screened at repeat screens, the intervals, the person-years, the fixed "
    "incidences and the priors are not printed.",
}
"""Why the other examples of ``sojourn_examples.csv`` have no comparison."""

_TAIWAN = "Ages and exact intervals are not printed; one year and a steady state are assumed."
_ROUNDED = "The printed inputs are rounded, which moves the last digit."
_ROUNDED_S2 = frozenset(
    {
        "ldct early II weighted_mean",
        "ldct advanced weighted_mean adenocarcinoma",
        "ldct advanced weighted_mean small_cell",
        "ldct advanced weighted_mean other",
        "ldct advanced weighted_mean weighted_mean",
        "xray early II weighted_mean",
        "xray early weighted_mean adenocarcinoma",
        "xray early weighted_mean squamous",
        "xray early weighted_mean small_cell",
        "xray advanced IV weighted_mean",
        "xray advanced weighted_mean adenocarcinoma",
        "xray advanced weighted_mean squamous",
    }
)
_ROUNDED_S5 = frozenset(
    {"omst squamous", "omst small_cell", "emst squamous", "emst small_cell", "lmst other"}
)
ROUNDING_S2, ROUNDING_S5 = 0.12, 0.015
"""How far a cell with rounded inputs may be from print, in percentage points and in years."""


def compare_nijmegen_ratio(tables: Tables, printed: pd.DataFrame) -> list[Cell]:
    """Compare example 1, whose rates are per 1,000."""
    ours, theirs = _index_estimates(tables), _index_example(printed, "nijmegen_ratio")
    names = {
        "prevalence": ("detection_rate", 1000),
        "incidence": ("incidence_rate", 1000),
        "mean_sojourn": ("mean_sojourn", 1),
    }
    return [
        Cell(
            f"Nijmegen by ratio, {quantity}",
            theirs[quantity]["value"],
            scale * ours["all_rounds", parameter]["estimate"],
            0.05,
        )
        for quantity, (parameter, scale) in names.items()
    ]


def compare_nijmegen_likelihood(tables: Tables, printed: pd.DataFrame) -> list[Cell]:
    """Compare example 2, allowing the step of 0.01 of the grid that gives the printed rate."""
    return _compare_rates(tables, printed, "nijmegen_mle", "nijmegen", (0.01, 0.05))


def compare_calvados(tables: Tables, printed: pd.DataFrame) -> list[Cell]:
    """Compare example 4."""
    return _compare_rates(tables, printed, "calvados", "all", (0.005, 0.005))


def compare_taiwan(tables: Tables, printed: pd.DataFrame) -> list[Cell]:
    """Compare the Taiwan estimate, which only a fit to fuller data could match."""
    ours = _index_estimates(tables)["taiwan", "mean_sojourn"]
    theirs = _index_example(printed, "taiwan")["mean_sojourn"]
    return [
        Cell(f"Taiwan, mean_sojourn {part}", theirs[column], ours[part], 0.005, _TAIWAN)
        for part, column in (("estimate", "value"), ("lower", "lower_95"), ("upper", "upper_95"))
    ]


def compare_lange_table_s2(tables: Tables, printed: pd.DataFrame) -> list[Cell]:
    """Compare the weighted means of Table S2. Its other cells are inputs."""
    keys = ["test", "stage_group", "stage", "histology"]
    ours = tables["stage_sensitivities"].replace("all", "weighted_mean")
    cells = []
    for row in printed.merge(ours, "left", keys).to_dict("records"):
        name, value = " ".join(row[key] for key in keys), row["sensitivity_percent"]
        if "weighted_mean" in name:
            half_digit = 0.05 if value >= 10 else 0.005
            reason = _ROUNDED if name in _ROUNDED_S2 else None
            cells.append(
                Cell(f"Table S2, {name}", value, 100 * row["estimate"], half_digit, reason)
            )
    return cells


def compare_lange_table_s5(tables: Tables, printed: pd.DataFrame) -> list[Cell]:
    """Compare Table S5."""
    ours, cells = _index_estimates(tables), []
    for row in printed.to_dict("records"):
        name = f"{row['quantity']} {row['histology']}"
        computed = ours[row["histology"].replace("weighted_mean", "all"), row["quantity"]]
        reason = _ROUNDED if name in _ROUNDED_S5 else None
        cells.append(Cell(f"Table S5, {name}", row["years"], computed["estimate"], 0.005, reason))
    return cells


def _compare_rates(
    tables: Tables, printed: pd.DataFrame, example: str, stratum: str, slack: tuple[float, float]
) -> list[Cell]:
    ours, theirs = _index_estimates(tables), _index_example(printed, example)
    title = {"nijmegen_mle": "Nijmegen by likelihood"}.get(example, example.capitalize())
    names = {"lambda2": "progression_rate", "mean_sojourn": "mean_sojourn"}
    return [
        Cell(
            f"{title}, {quantity}", theirs[quantity]["value"], ours[stratum, name]["estimate"], room
        )
        for (quantity, name), room in zip(names.items(), slack, strict=True)
    ]


def _index_estimates(tables: Tables) -> dict[tuple[str, str], dict[str, float]]:
    return {
        (row["stratum"], row["parameter"]): {k: row[k] for k in ("estimate", "lower", "upper")}
        for row in tables["estimates"].to_dict("records")
    }


def _index_example(printed: pd.DataFrame, example: str) -> dict[str, dict[str, float]]:
    return {
        row["quantity"]: {key: row[key] for key in ("value", "lower_95", "upper_95")}
        for row in printed[printed["example"] == example].to_dict("records")
    }


COMPARISONS: Mapping[str, tuple[str, Callable[[Tables, pd.DataFrame], list[Cell]]]] = {
    "nijmegen_ratio": ("sojourn_examples.csv", compare_nijmegen_ratio),
    "nijmegen_likelihood": ("sojourn_examples.csv", compare_nijmegen_likelihood),
    "calvados": ("sojourn_examples.csv", compare_calvados),
    "taiwan": ("sojourn_examples.csv", compare_taiwan),
    "lange_table_s2": ("lange_table_s2.csv", compare_lange_table_s2),
    "lange_table_s5": ("lange_table_s5.csv", compare_lange_table_s5),
}
"""By the name of the config in ``configs/sojourn/``: its printed table, and the comparison."""
