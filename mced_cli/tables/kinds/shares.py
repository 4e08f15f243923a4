"""A registry's mix of cases: by disease, or by stage within each disease."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.errors import InputError
from mced_cli.tables.kinds.confusion_rows import DISEASE, name_stage
from mced_cli.tables.labels import CASES, IN_SITU, SHARE, STAGE, stage_key
from mced_cli.tables.layout import InputColumn, TableLayout
from mced_cli.tables.sites import find_groups
from mced_cli.tables.table import Table, among, group_rows
from mced_cli.tables.totals import drop_subtotals, drop_totals, find_subtotals
from mced_cli.text import list_names, name_key, quote

SUM_TOLERANCE = 0.002
"""How far rounded shares may sum from 1. They are then scaled to sum to 1 exactly."""

_VALUES = (
    SHARE,
    InputColumn(
        "incidence",
        ("incidence*", "rate", "rate per*"),
        required=False,
        holds="rate",
        unlike="mortality|death",
        measured_as="number",
    ),
    replace(CASES, required=False),
)
_ADVICE = "Give a column share, summing to 1, or a column incidence, of rates, or cases."
CASE_SHARES = TableLayout("case shares", (DISEASE, *_VALUES), advice=_ADVICE, value="cases")
STAGE_SHARES = TableLayout(
    "stage shares", (DISEASE, STAGE, *_VALUES), advice=_ADVICE, across=("stage",), value="cases"
)


@dataclass(frozen=True, eq=False)
class Shares:
    """Shares that sum to 1. For messages, `places` says where in `source` each was written."""

    source: str
    labels: tuple[str, ...]
    values: Floats
    places: tuple[str, ...]


def read_case_shares(table: Table) -> Shares:
    """Read each disease's share of the cases, or derive it from rates or counts."""
    if len(table) > 1:
        table = drop_totals(table, "disease", "cases")
    diseases = list(table.text("disease"))
    table.refuse_repeats([table.keys("disease")], "disease")
    for group, part in find_groups(diseases).items():
        table.reading.warn(f"{quote(group)} includes {quote(part)}, whose cases count twice.")
    if "share" not in table and "incidence" not in table and "cases" in table:
        for subtotal in find_subtotals(diseases, table.counts("cases")[:, None])[:5]:
            table.reading.warn(subtotal.describe(dropped=False))
    return _read_shares(table, diseases, "")


def read_stage_shares(table: Table, diseases: tuple[str, ...]) -> dict[str, Shares]:
    """Read the stage shares of those `diseases` that the table has, all by `name_key`."""
    table.text("disease")  # Refuses blanks, before they pass for diseases not in the study.
    table = table.drop(~among(table.keys("disease"), diseases), "diseases not in the study")
    table = drop_totals(table, "stage", "cases")
    table.text("stage")
    values = [column.name for column in _VALUES if column.name in table]
    table = drop_subtotals(table, values[:1], ["stage"])
    keys = table.keys("disease")
    table.refuse_repeats([keys, table.map("stage", stage_key)], "disease and stage")
    shares = {}
    for key in dict.fromkeys(keys):
        rows = table.take(keys == key)
        stages = [name_stage(text) for text in rows.text("stage")]
        shares[key] = _read_shares(rows, stages, f" of {quote(rows.cell(0, 'disease'))}")
        if IN_SITU in stages:
            table.reading.warn("left out cases in situ; the other stages are scaled to sum to 1.")
    return shares


def _read_shares(table: Table, labels: Sequence[str], whose: str) -> Shares:
    if not len(table):
        raise InputError(f"{table.name} has only totals. Add a row for each disease.")
    if "share" in table:
        values = table.proportions("share")
        column = quote(table.header("share"))
        _require_sum_of_one(values, f"{table.locate(*range(len(table)))}, column {column}", whose)
    elif "incidence" in table:
        values = table.numbers("incidence", minimum=0)
        table.reading.facts["Shares"] = "in proportion to incidence"
    elif "cases" in table:
        values = table.counts("cases")
        table.reading.facts["Shares"] = "in proportion to cases"
    else:
        raise InputError(
            f"{table.name} has no column for share or incidence. {_ADVICE} Name another header "
            "with `columns`."
        )
    places = [table.locate(index) for index in range(len(table))]
    return _pool(Shares(table.name, tuple(labels), values, tuple(places)), whose)


def type_shares(pairs: Iterable[tuple[str, float]], key: str, pool: bool = False) -> Shares:
    """Check the shares typed under a scenario's `key`. With `pool`, equal labels are added up."""
    pairs = list(pairs)
    labels, values = tuple(label for label, _ in pairs), np.array([value for _, value in pairs])
    if not pool and len({name_key(label) for label in labels}) < len(labels):
        raise InputError(f"`{key}` repeats a name among {list_names(labels)}. Remove one.")
    _require_sum_of_one(values, f"`{key}`", "")
    return _pool(Shares(f"`{key}`", labels, values, (f"`{key}`",) * len(labels)), "")


def _require_sum_of_one(values: Floats, place: str, whose: str) -> None:
    if abs(values.sum() - 1) > SUM_TOLERANCE:
        raise InputError(
            f"{place}: the shares{whose} ({list_names(f'{value:g}' for value in values)}) sum to "
            f"{values.sum():.6g}, but must sum to 1. Mend them, or add what is missing."
        )


def _pool(shares: Shares, whose: str) -> Shares:
    """Add up shares with one label, such as stages IIIA and IIIB, and scale them to sum to 1."""
    keys = np.array([name_key(label) for label in shares.labels], object)
    groups, firsts = group_rows([keys], len(keys))
    kept = [index for index in firsts if shares.labels[index] != IN_SITU]
    values = np.bincount(groups, shares.values)[groups[kept]]
    if not values.any():
        raise InputError(f"{shares.source}: the values{whose} are all 0. Give one above 0.")
    return replace(
        shares,
        labels=tuple(shares.labels[index] for index in kept),
        values=values / values.sum(),
        places=tuple(shares.places[index] for index in kept),
    )
