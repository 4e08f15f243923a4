"""The dimensions and label columns that the tables of one point share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from mced_cli.columns import Column, Columns, Dimension, dimension
from mced_cli.core.arrays import Floats
from mced_cli.core.screening.setup import Schedule
from mced_cli.study.model import CancerModel
from mced_cli.study.study import ARMS
from mced_cli.tables.labels import UNSTAGED

ALL_SITES = "all"
SPAN = Column("start", estimate=False), Column("end", estimate=False)
"""A round's years since entry. They are no keys, since a draw may move them."""

Block = tuple[str, tuple[Dimension, ...], Mapping[str, Floats]]
"""A table's name, its dimensions, and its values by column, as `ResultTable.build` takes them."""


@dataclass(frozen=True)
class Axes:
    """`sites` end with their total, and `own_sites` do not. `tested_arms` have a programme."""

    sites: Dimension
    own_sites: Dimension
    stages: Dimension
    rounds: Dimension
    tested_arms: Dimension


@lru_cache(maxsize=256)
def lay_out(
    sites: tuple[str, ...], stages: tuple[str, ...], schedule: Schedule, comparator: bool
) -> Axes:
    """Return the axes of a study's tables. A round's `start` and `end` are years since entry."""
    spans = zip(schedule.round_numbers, pairwise([*schedule.screens, schedule.end]), strict=True)
    return Axes(
        sites=dimension("site", (*sites, ALL_SITES)),
        own_sites=dimension("site", sites),
        stages=dimension("stage", stages),
        rounds=(("round", "start", "end"), tuple((n, *span) for n, span in spans)),
        tested_arms=dimension("arm", ARMS if comparator else ARMS[1:]),
    )


def drop_absent_stages(table: Columns, model: CancerModel) -> Columns:
    """Leave out the rows for a stage that a site lacks, or for a flow into or out of unstaged."""
    stage = table.get("stage", table.get("stage_with"))
    if stage is None or "site" not in table:
        return table
    site, unstaged = np.asarray(table["site"]), np.asarray(stage) == UNSTAGED
    kept = (site == ALL_SITES) | (unstaged == np.isin(site, np.array(model.sites)[model.unstaged]))
    if "stage_without" in table:
        without = np.asarray(table["stage_without"])
        kept &= (unstaged == (without == UNSTAGED)) | ~np.isin(without, model.stages)
    return {name: np.asarray(cells)[..., kept] for name, cells in table.items()}
