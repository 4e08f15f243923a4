"""SiMCED (Chhatwal et al. 2025), Tables S1-S4: each printed cell beside ours.

The back-solved inputs are fitted to Tables S1-S3, so agreement there guards against regression and
validates nothing. The substitute inputs are far from print, and are held to their own record.
"""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from mced_cli.reproduce.cells import Cell, Difference, Gap, Tables, find_row, read_data
from mced_cli.text import name_key

CANCERS = {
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
}
"""Our site for each printed cancer."""

_TOTALS = {
    "Total": "all",
    "Total excluding breast and prostate cancer": "excluding_breast_and_prostate",
    "Total for cancer types with recommended screening": "with_recommended_screening",
    "Total for cancer types without recommended screening": "without_recommended_screening",
}
_TABLES = {"I": "S1", "II": "S2", "III": "S3"}
_COLUMNS = ("SoC", "SoC + MCED", "absolute change", "relative change")
_HALF_DIGIT = 0.5
_RECORD_FRACTION = 0.015
"""How far the substitutes may be from their record. Registry counts move them by up to 0.9%."""

_REGISTRY = (
    "Substitute inputs: our incidence is of 2006-2015 under AJCC 6, where nearly all prostate "
    "cancer is stage II, and the paper's is of 2015-2021."
)
_SUBSTITUTES = "Substitute inputs: SiMCED's own dwell times and sensitivities are not available."
_NOT_FITTED = (
    "Stage IV with screening is not fitted and keeps substitute inputs. The reported figure is "
    "second-hand, from a news report."
)
_STAGE_IV_SCREENED = {"lung": 426.2, "colon_rectum": 116.4, "pancreas": 104.0}
_REPORTED_STAGE_IV_CHANGE = -45.0
"""In per cent, from news reports of the main text."""


def compare_tables_s1_s3(tables: Tables, generated: bool) -> Iterator[Cell]:
    """Compare every printed cell under both sets of inputs, then what is reported of stage IV."""
    ours = pd.concat([tables["stages"], tables["site_groups"].rename(columns={"group": "site"})])
    rows = read_data("published/simced_tables_s1_s3.csv").to_dict("records")
    record = read_data("simced/substitute_results.csv")
    for inputs in ("back-solved", "substitute"):
        for row in rows:
            place = {"site": (CANCERS | _TOTALS)[row["cancer"]], "stage": row["stage"]}
            names = "soc_per_100k", "mced_per_100k", "absolute_change", "relative_change_percent"
            printed = [row[name] for name in names]
            computed = _fill_columns(find_row(ours, place | {"inputs": inputs}))
            if inputs == "substitute":
                allowances = _allow_substitutes(find_row(record, place))
            else:
                allowances = _allow_back_solved(printed)
            for column, value, our_value, (tolerance, known) in zip(
                _COLUMNS, printed, computed, allowances, strict=True
            ):
                label = f"{inputs}, Table {_TABLES[row['stage']]}, {row['cancer']}, {column}"
                yield Cell(
                    label,
                    value,
                    our_value,
                    tolerance,
                    known,
                    generated or known is None,
                    counted=inputs == "back-solved",
                )
    yield from _compare_stage_iv(ours)


def _fill_columns(row: dict[str, float]) -> tuple[float, float, float, float]:
    control, screened = row["control_per_100k"], row["screened_per_100k"]
    return control, screened, screened - control, 100 * (screened / control - 1)


def _allow(value: float) -> float:
    """Return 3% of a figure, or 3 per 100,000 if that is more."""
    return max(0.03 * abs(value), 3.0)


def _allow_back_solved(printed: list[float]) -> list[tuple[float, Difference | None]]:
    """Return each column's tolerance. The relative change has the absolute one's, and rounding."""
    control, _, change, _ = printed
    relative = 100 * _allow(change) / control + _HALF_DIGIT
    return [(tolerance, None) for tolerance in (*map(_allow, printed[:3]), relative)]


def _allow_substitutes(record: dict[str, float]) -> list[tuple[float, Difference | None]]:
    """Return each column's documented value, with the room that the two arms' own give it."""
    control, screened, *_ = values = _fill_columns(record)
    rooms = (control, screened, control + screened, 200 * screened / control)
    reasons = (_REGISTRY, _SUBSTITUTES, _SUBSTITUTES, _SUBSTITUTES)
    return [
        (_HALF_DIGIT, Difference(reason, value, _RECORD_FRACTION * room))
        for reason, value, room in zip(reasons, values, rooms, strict=True)
    ]


def _compare_stage_iv(ours: pd.DataFrame) -> Iterator[Cell]:
    """These figures come from news reports, so they are not counted among the printed cells."""

    def fill(site: str) -> tuple[float, float, float, float]:
        return _fill_columns(find_row(ours, {"inputs": "back-solved", "site": site, "stage": "IV"}))

    cancers = {name_key(cancer): cancer for cancer in CANCERS}
    reported = read_data("published/simced_reported_incidence.csv")
    for row in reported[reported["stage"] == "IV"].to_dict("records"):
        cancer = cancers[name_key(row["simced_cancer"])]
        label, (control, screened, *_) = f"back-solved, stage IV, {cancer}", fill(CANCERS[cancer])
        without, with_ = row["soc_per_100k"], row["soc_mced_per_100k"]
        known = Difference(_NOT_FITTED, _STAGE_IV_SCREENED[CANCERS[cancer]], 1.0)
        yield Cell(
            f"{label}, SoC", without, control, _allow(without), approximate=True, counted=False
        )
        yield Cell(
            f"{label}, SoC + MCED",
            with_,
            screened,
            _allow(with_),
            known,
            approximate=True,
            counted=False,
        )
    label = "back-solved, stage IV, Total, relative change"
    yield Cell(
        label, _REPORTED_STAGE_IV_CHANGE, fill("all")[3], 5.0, approximate=True, counted=False
    )


def list_unprinted(tables: Tables, _: bool) -> Iterator[Gap]:
    """List the scenarios that are regenerated, but have no printed result to compare with."""
    reason = "Regenerated, but the supplement's text gives no result of this scenario."
    for scenario in tables["stages"]["scenario"].unique():
        if scenario != "base case":
            yield Gap(scenario, reason)
