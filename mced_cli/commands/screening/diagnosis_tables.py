"""Tables of diagnoses by stage: the stage shift, and where it comes from."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache

import numpy as np

from mced_cli.columns import (
    Column,
    Dimension,
    ResultTable,
    dimension,
    per_100k,
)
from mced_cli.commands.screening.layout import ALL_SITES, SPAN, Axes, Block
from mced_cli.core.arrays import Bools, Floats, Ints
from mced_cli.core.screening.arm_results import ArmResults
from mced_cli.core.screening.estimates import ratio, with_total
from mced_cli.core.screening.outcomes import count_diagnoses, reduction, trace_stages
from mced_cli.study.cohorts import Entrants
from mced_cli.study.study import ARMS

_BOTH_ARMS = per_100k("control"), per_100k("screened")
_CHANGE = *_BOTH_ARMS, per_100k("change"), Column("relative_change", unit="proportion")
_SHIFT = Column("stage_shift", unit="proportion")
_RATE = Column("per_100k", unit="per_100k")
_ARM, _ROUTE = dimension("arm", ARMS), dimension("route", ("screen", "clinical"))

TABLES = {
    "stage_shift": ResultTable(
        "Advanced diagnoses within follow-up in each arm, and their relative fall.",
        ["site"],
        [*_BOTH_ARMS, _SHIFT],
        headlines=["stage_shift"],
        main_row=(ALL_SITES,),
        other_rows=False,
    ),
    "stage_shift_by_round": ResultTable(
        "Advanced diagnoses and the stage shift in each round, and the shift up to its end.",
        ["site", "round"],
        [*SPAN, *_BOTH_ARMS, _SHIFT, Column("cumulative_stage_shift", unit="proportion")],
    ),
    "stages": ResultTable("Diagnoses within follow-up, by stage.", ["site", "stage"], _CHANGE),
    "site_groups": ResultTable(
        "Diagnoses by stage in each group of sites.", ["group", "stage"], _CHANGE
    ),
    "strata": ResultTable(
        "Diagnoses by stage in each stratum, per 100,000 entrants of all strata.",
        ["group", "sex", "race", "site", "stage"],
        _BOTH_ARMS,
    ),
    "rounds": ResultTable(
        "Diagnoses by round, arm and route. Start and end are years since entry.",
        ["site", "stage", "round", "arm", "route"],
        [*SPAN, _RATE],
    ),
    "stage_flow": ResultTable(
        "The screened arm's diagnoses by the stage that they would have had with no screening.",
        ["site", "stage_without", "stage_with"],
        [_RATE],
    ),
}


def tabulate_diagnoses(
    results: ArmResults,
    axes: Axes,
    advanced: Bools,
    entrants: Entrants,
    groups: Mapping[str, Sequence[int]],
) -> Iterator[Block]:
    """Yield the tables of `TABLES` that apply, given sums per entrant."""
    arms = results.control, results.screened
    by_round = [with_total(count_diagnoses(arm, advanced)) for arm in arms]
    so_far = [counts.cumsum(axis=-1) for counts in by_round]
    cumulative = reduction(*so_far)
    overall = _name_arms(*(counts[..., -1] for counts in so_far))
    yield "stage_shift", (axes.sites,), overall | {"stage_shift": cumulative[..., -1]}
    shifts = {"stage_shift": reduction(*by_round), "cumulative_stage_shift": cumulative}
    yield "stage_shift_by_round", (axes.sites, axes.rounds), _name_arms(*by_round) | shifts

    by_stage = [(arm.clinical + arm.detected).sum(axis=-1) for arm in arms]
    yield "stages", (axes.sites, axes.stages), _compare(*map(with_total, by_stage))
    if groups:
        sums = [
            np.stack([counts[:, list(sites)].sum(axis=1) for sites in groups.values()], axis=1)
            for counts in by_stage
        ]
        yield "site_groups", (dimension("group", tuple(groups)), axes.stages), _compare(*sums)
    if len(entrants.strata) > 1:
        keys = (entrants.by, entrants.strata), axes.own_sites, axes.stages
        yield "strata", keys, _name_arms(*(arm.by_stratum for arm in arms))

    routes = np.array([[arm.detected, arm.clinical] for arm in arms]).transpose(2, 3, 4, 5, 0, 1)
    keys_by_round = axes.own_sites, axes.stages, axes.rounds, _ARM, _ROUTE
    yield "rounds", keys_by_round, {"per_100k": routes}
    if results.screened.counterfactuals is not None:
        pairs, without, with_ = _list_flows(axes.stages)
        flow = with_total(
            trace_stages(results.screened, results.screened.counterfactuals)[..., without, with_]
        )
        yield "stage_flow", (axes.sites, pairs), {"per_100k": flow}


def _name_arms(control: Floats, screened: Floats) -> dict[str, Floats]:
    return {"control_per_100k": control, "screened_per_100k": screened}


def _compare(control: Floats, screened: Floats) -> dict[str, Floats]:
    change = screened - control
    changes = {"change_per_100k": change, "relative_change": ratio(change, control)}
    return _name_arms(control, screened) | changes


@lru_cache(maxsize=16)
def _list_flows(stages: Dimension) -> tuple[Dimension, Ints, Ints]:
    """Return the pairs of stages that can occur, since screening never makes a stage later."""
    names = [cells[0] for cells in stages[1]]
    origins = [*names, "after_follow_up", "never"]
    without, with_ = np.tril_indices(len(origins), m=len(names))
    pairs = tuple((origins[i], names[j]) for i, j in zip(without, with_, strict=True))
    return (("stage_without", "stage_with"), pairs), without, with_
