"""Lange et al., Tables 1 and 2, the NLST projection and Figure 3: each printed cell beside ours.

The paper's registry extracts are not available, so the tolerances allow for other years of SEER.
Each function takes the tables of its config's result, and whether its incidence is model-generated.
"""

from __future__ import annotations

from collections.abc import Iterator

from mced_cli.reproduce.cells import Cell, Difference, Tables, find_row, read_data

_CUMULATIVE_FRACTION = 0.07
_SMOOTHED = (
    "The model-generated incidence is smoothed, which raises the figures at age 50 by 1.5 points. "
    "On the registry's own counts this cell is within the tolerance."
)
_GENERATED_TABLE_1_DIFFERENCES: dict[tuple[object, ...], Difference] = {
    (2, 0.5, 50, "diagnosis_per_100k"): Difference(_SMOOTHED, 217.6, 0.5),
    (2, 1, 50, "onset_per_100k"): Difference(_SMOOTHED, 292.3, 0.5),
    (2, 1, 50, "diagnosis_per_100k"): Difference(_SMOOTHED, 217.5, 0.5),
}
_SITES = {"liver": "liver_bile_duct"}
_PROGRESSION = {5: "slow", 2: "fast"}
_FOLLOW_UP = "The printed figure matches three years of follow-up, where the others match two."
_MISPRINT = "Very likely a misprint of 34.3."
_TABLE_2_DIFFERENCES = {
    (0.3, "annual", "liver", 5): Difference(_FOLLOW_UP, 27.3, 0.15),
    (0.7, "annual", "liver", 5): Difference(_FOLLOW_UP, 53.6, 0.15),
    (0.7, "biennial", "liver", 2): Difference(_MISPRINT, 34.3, 0.15),
}


def compare_table1(tables: Tables, generated: bool) -> Iterator[Cell]:
    """Compare cumulative onset and diagnosis per 100,000, and the EMST of each hypothesis."""
    printed = read_data("published/lange_table1.csv")
    differences = _GENERATED_TABLE_1_DIFFERENCES if generated else {}
    for (omst, lmst), rows in printed.groupby(["omst", "lmst"]):
        label, point = f"OMST {omst}, LMST {lmst}", {"model.omst": omst, "model.lmst": lmst}
        computed = find_row(tables["models"], point)["emst"]
        yield Cell(f"{label}, EMST", rows["emst"].iloc[0], computed, 0.1, approximate=generated)
        for row in rows.to_dict("records"):
            ours = find_row(tables["cumulative"], point | {"age": row["age"]})
            for column in ("onset_per_100k", "diagnosis_per_100k"):
                name, value = f"{label}, age {row['age']}, {column}", row[column]
                known = differences.get((omst, lmst, row["age"], column))
                yield Cell(
                    name, value, ours[column], _CUMULATIVE_FRACTION * value, known, generated
                )


def compare_table2(tables: Tables, generated: bool, schedules: str = "{}") -> Iterator[Cell]:
    """Compare stage shifts in per cent. `schedules` makes a frequency into a point of the sweep."""
    for row in read_data("published/lange_table2.csv").to_dict("records"):
        key = row["early_sensitivity"], row["frequency"], row["site"], row["omst"]
        sensitivity, frequency, site, omst = key
        wanted = {
            "test.sensitivity.early": sensitivity,
            "schedule": schedules.format(frequency),
            "site": _SITES.get(site, site),
            "progression": _PROGRESSION[omst],
        }
        yield Cell(
            f"{site}, {frequency}, sensitivity {sensitivity:.0%}, OMST {omst}",
            row["stage_shift_percent"],
            100 * find_row(tables["stage_shift"], wanted)["stage_shift"],
            1.0,
            _TABLE_2_DIFFERENCES.get(key),
            generated,
        )


def compare_nlst(tables: Tables, generated: bool) -> Iterator[Cell]:
    """Compare section 3.2: the EMST, and the stage shift of CT against each comparator."""
    printed = _read_text()
    emst = find_row(tables["sojourn_times"], {"site": "lung", "comparator": "radiography"})["emst"]
    yield Cell("EMST", printed["emst_years"], emst, 0.2, approximate=generated)
    for comparator, suffix in (("radiography", "xray"), ("no_screening", "none")):
        ours = find_row(tables["stage_shift"], {"site": "lung", "comparator": comparator})
        label = f"stage shift against {comparator.replace('_', ' ')}"
        value = printed[f"stage_shift_percent_ldct_vs_{suffix}"]
        yield Cell(label, value, 100 * ours["stage_shift"], 1.0, approximate=generated)


def compare_figure3(tables: Tables, generated: bool) -> Iterator[Cell]:
    """Compare the four points that section 3.3 quotes, for a test that finds every early cancer."""
    printed = _read_text()
    for follow_up in (1, 4.5):
        for omst in (1, 7):
            point = {"test.sensitivity.early": 1, "model.omst": omst, "follow_up": follow_up}
            ours = find_row(tables["stage_shift"], {"site": "lung", **point})
            label = f"stage shift, OMST {omst}, follow-up {follow_up}"
            value = printed[f"stage_shift_percent_omst{omst}_follow_up{follow_up}"]
            yield Cell(label, value, 100 * ours["stage_shift"], 2.0, approximate=generated)


def _read_text() -> dict[str, float]:
    printed = read_data("published/lange_text.csv")
    return dict(zip(printed["quantity"], printed["value"], strict=True))
