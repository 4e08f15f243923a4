"""Geurts et al.'s examples and Lange's Tables S2 and S5: each printed cell beside ours.

Each function takes the tables of its config's result. Numbers are in the printed units.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import pandas as pd

from mced_cli.reproduce.cells import Cell, Difference, Gap, Tables, read_data

_MISSING_INPUTS = {
    "hip": "The EM needs the individual histories of the HIP trial, and only totals are printed.",
    "myles": "The numbers screened at repeat screens, the intervals, the person-years, the fixed "
    "incidences and the priors are not printed.",
}
_TAIWAN = "Ages and exact intervals are not printed; one year and a steady state are assumed."
_TAIWAN_VALUES = {"estimate": 1.707, "lower": 0.0, "upper": 8.877}
_ROUNDED = "The printed inputs are rounded, which moves the last digit."
_ROUNDED_VALUES = {
    "ldct early II weighted_mean": 39.551,
    "ldct advanced weighted_mean adenocarcinoma": 86.822,
    "ldct advanced weighted_mean small_cell": 77.374,
    "ldct advanced weighted_mean other": 77.749,
    "ldct advanced weighted_mean weighted_mean": 82.158,
    "xray early II weighted_mean": 19.252,
    "xray early weighted_mean adenocarcinoma": 20.464,
    "xray early weighted_mean squamous": 16.382,
    "xray early weighted_mean small_cell": 3.512,
    "xray advanced IV weighted_mean": 77.132,
    "xray advanced weighted_mean adenocarcinoma": 69.114,
    "xray advanced weighted_mean squamous": 60.089,
    "omst squamous": 4.099,
    "omst small_cell": 2.913,
    "emst squamous": 3.228,
    "emst small_cell": 2.057,
    "lmst other": 1.495,
}


def compare_nijmegen_ratio(tables: Tables, _: bool) -> list[Cell]:
    """Compare example 1, whose rates are per 1,000."""
    ours, theirs = _index_estimates(tables), _index_example("nijmegen_ratio")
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


def compare_nijmegen_likelihood(tables: Tables, _: bool) -> list[Cell]:
    """Compare example 2, allowing the step of 0.01 of the grid that gives the printed rate."""
    return _compare_rates(tables, "nijmegen_mle", "nijmegen", (0.01, 0.05))


def compare_calvados(tables: Tables, _: bool) -> list[Cell]:
    """Compare example 4."""
    return _compare_rates(tables, "calvados", "all", (0.005, 0.005))


def compare_taiwan(tables: Tables, _: bool) -> list[Cell]:
    """Compare the Taiwan estimate, which only a fit to fuller data could match.

    It is from an abstract by Yen et al., and so is not counted among the four papers' cells.
    """
    ours = _index_estimates(tables)["taiwan", "mean_sojourn"]
    theirs = _index_example("taiwan")["mean_sojourn"]
    return [
        Cell(
            f"Taiwan, mean_sojourn {part}",
            theirs[column],
            ours[part],
            0.005,
            Difference(_TAIWAN, _TAIWAN_VALUES[part], 0.01),
            counted=False,
        )
        for part, column in (("estimate", "value"), ("lower", "lower_95"), ("upper", "upper_95"))
    ]


def compare_lange_table_s2(tables: Tables, _: bool) -> list[Cell]:
    """Compare the weighted means of Table S2. Its other cells are inputs."""
    keys = ["test", "stage_group", "stage", "histology"]
    ours = tables["stage_sensitivities"].replace("all", "weighted_mean")
    printed, cells = read_data("published/lange_table_s2.csv"), []
    for row in printed.merge(ours, "left", keys).to_dict("records"):
        name, value = " ".join(row[key] for key in keys), row["sensitivity_percent"]
        if "weighted_mean" in name:
            half_digit = 0.05 if value >= 10 else 0.005
            known = _explain_rounding(name)
            cells.append(Cell(f"Table S2, {name}", value, 100 * row["estimate"], half_digit, known))
    return cells


def compare_lange_table_s5(tables: Tables, _: bool) -> list[Cell]:
    """Compare Table S5."""
    ours, cells = _index_estimates(tables), []
    for row in read_data("published/lange_table_s5.csv").to_dict("records"):
        name = f"{row['quantity']} {row['histology']}"
        computed = ours[row["histology"].replace("weighted_mean", "all"), row["quantity"]]
        known = _explain_rounding(name)
        cells.append(Cell(f"Table S5, {name}", row["years"], computed["estimate"], 0.005, known))
    return cells


def list_missing(example: str, *_: object) -> Iterator[Gap]:
    """List the printed figures of an example whose inputs are not printed."""
    for row in _read_example(example).to_dict("records"):
        for column in ("value", "lower_95", "upper_95", "range_low", "range_high"):
            if not math.isnan(row[column]):
                label = f"{row['stratum']}, {row['quantity']} {column}"
                yield Gap(label, _MISSING_INPUTS[example], row[column])


def _explain_rounding(name: str) -> Difference | None:
    return Difference(_ROUNDED, _ROUNDED_VALUES[name], 0.001) if name in _ROUNDED_VALUES else None


def _compare_rates(
    tables: Tables, example: str, stratum: str, slack: tuple[float, float]
) -> list[Cell]:
    ours, theirs = _index_estimates(tables), _index_example(example)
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


def _index_example(example: str) -> dict[str, dict[str, float]]:
    return {
        row["quantity"]: {key: row[key] for key in ("value", "lower_95", "upper_95")}
        for row in _read_example(example).to_dict("records")
    }


def _read_example(example: str) -> pd.DataFrame:
    printed = read_data("published/sojourn_examples.csv")
    return printed[printed["example"] == example]
