"""Tables of diagnoses, tests and deaths, made from the arms' sums per entrant."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from mced_cli.columns import Column, Columns, Dimension, ResultTable, dimension, per_100k
from mced_cli.core.arrays import Bools, Floats, Ints
from mced_cli.core.screening.arm_results import Arm, ArmResults, sums_of
from mced_cli.core.screening.estimates import ratio, subtract, with_total
from mced_cli.core.screening.outcomes import (
    count_diagnoses,
    deaths_and_years_lost,
    estimate_owens_multiplier,
    gain_from_screening,
    reduction,
    trace_stages,
)
from mced_cli.core.screening.setup import EntryCohort, Programme, Schedule, Setup
from mced_cli.core.screening.survival import SurvivalCurves
from mced_cli.core.screening.valuation import Outcome
from mced_cli.study.cohorts import Entrants
from mced_cli.study.model import CancerModel
from mced_cli.study.readouts import ReadoutShares
from mced_cli.study.study import ARMS
from mced_cli.tables.labels import UNSTAGED

ALL_SITES = "all"
SPAN = Column("start", estimate=False), Column("end", estimate=False)
"""A round's years since entry. They are no keys, since a draw may move them."""

Block = tuple[str, tuple[Dimension, ...], Mapping[str, Floats]]
"""A table's name, its dimensions, and its values by column, as `ResultTable.build` takes them."""
ArmSurvival = tuple[SurvivalCurves, SurvivalCurves]
"""The survival of the control arm, and of the screened arm."""

_BOTH_ARMS = per_100k("control"), per_100k("screened")
CHANGE = *_BOTH_ARMS, per_100k("change"), Column("relative_change", unit="proportion")
_SHIFT = Column("stage_shift", unit="proportion")
_RATE = Column("per_100k", unit="per_100k")
_ARM, _ROUTE = dimension("arm", ARMS), dimension("route", ("screen", "clinical"))
_TESTS = (
    *map(per_100k, ("tests", "true_positives", "false_positives", "first_positives")),
    Column("ppv", "PPV", "proportion"),
    per_100k("first_false_positives"),
)
_DETECTION = (
    per_100k("screen_detected", "screen-detected"),
    per_100k("interval_cancers"),
    Column("episode_sensitivity", unit="proportion"),
    per_100k("overdiagnosed"),
    Column("overdiagnosed_share", unit="proportion"),
    per_100k("lead_time_excess", "excess from lead time"),
    Column("mean_lead_time", "mean lead time, years"),
    per_100k("surfaced_in_work_up", "symptoms during work-up"),
)
_FOUND = "Cancers found and missed, overdiagnosis, and lead time in years"
_DEATHS = (
    per_100k("control_deaths"),
    per_100k("screened_deaths"),
    per_100k("control_years_lost"),
    per_100k("screened_years_lost"),
    per_100k("deaths_averted"),
    per_100k("life_years_gained"),
    per_100k("lifetime_deaths_averted"),
    per_100k("lifetime_life_years_gained", "lifetime years gained"),
)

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
    "stages": ResultTable("Diagnoses within follow-up, by stage.", ["site", "stage"], CHANGE),
    "site_groups": ResultTable(
        "Diagnoses by stage in each group of sites.", ["group", "stage"], CHANGE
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
    "tests": ResultTable(
        "Tests and their results. A first positive, or first false positive, counts a person once.",
        ["arm"],
        _TESTS,
    ),
    "tests_by_round": ResultTable(
        "Tests and their results, by round.", ["arm", "round"], [*SPAN, *_TESTS]
    ),
    "detection": ResultTable(f"{_FOUND}.", ["arm", "site"], _DETECTION),
    "detection_by_round": ResultTable(
        f"{_FOUND}, by round.", ["arm", "site", "round"], [*SPAN, *_DETECTION]
    ),
    "readouts": ResultTable(
        "The screened arm's positive results by readout: the cancer named, another cancer, or "
        "none. PVP is the share with the cancer named.",
        ["readout"],
        [
            per_100k("correct", "the cancer named"),
            per_100k("other_cancer", "another cancer"),
            per_100k("false_positives", "no cancer"),
            Column("pvp", "PVP", "proportion"),
            per_100k("second_work_ups", "second work-ups"),
            per_100k("missed_cancers", "cancers missed"),
        ],
    ),
    "mortality": ResultTable(
        "Cancer deaths and life-years lost to them within follow-up, and what screening saves.",
        ["site"],
        [
            *_DEATHS,
            Column("mortality_reduction", "fall in cancer deaths", "proportion"),
            "owens_multiplier",
            Column("owens_mortality_reduction", "fall by Owens multiplier", "proportion"),
        ],
        headlines=[
            "mortality_reduction",
            "lifetime_deaths_averted_per_100k",
            "lifetime_life_years_gained_per_100k",
        ],
        decisive="lifetime_deaths_averted_per_100k",
        main_row=(ALL_SITES,),
        other_rows=False,
    ),
    "mortality_by_round": ResultTable(
        "Deaths and years lost among the cancers diagnosed in each round, and what is saved by the "
        "cancers that its screen finds.",
        ["site", "round"],
        [*SPAN, *_DEATHS],
    ),
    "needed_to_screen": ResultTable(
        "People who take up screening, and their tests, for each event gained or averted within "
        "follow-up. Infinite where there is no gain.",
        ["site", Column("outcome", "for one")],
        ["people", "tests"],
    ),
}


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


def tabulate_diagnoses(
    results: ArmResults,
    axes: Axes,
    advanced: Bools,
    entrants: Entrants,
    groups: Mapping[str, Sequence[int]],
) -> Iterator[Block]:
    """Yield the tables of diagnoses by stage, given sums per entrant."""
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


def tabulate_testing(arms: Sequence[Arm], setup: Setup, axes: Axes) -> Iterator[Block]:
    """Yield the tables of tests and detection for the arms that are tested, given sums per entrant.

    False positives are unknown without a specificity, and overdiagnosis without a life table.
    """
    programmes = filter(None, (setup.control, setup.screened))
    tests = np.array(list(map(_list_tests, arms, programmes))).transpose(1, 2, 0, 3)
    yield "tests", (axes.tested_arms,), _name_tests(tests.sum(axis=-1))
    yield "tests_by_round", (axes.tested_arms, axes.rounds), _name_tests(tests)

    found = np.array([_list_cancers(arm) for arm in arms]).transpose(1, 2, 0, 3, 4)
    found = np.concatenate([found, found.sum(axis=3, keepdims=True)], axis=3)
    keys = axes.tested_arms, axes.sites
    yield "detection", keys, _name_cancers(found.sum(axis=-1), setup.cohort.mortal)
    yield "detection_by_round", (*keys, axes.rounds), _name_cancers(found, setup.cohort.mortal)


def _list_tests(arm: Arm, programme: Programme) -> list[Floats]:
    tests = arm.tests
    with_false = [tests.false_positives, tests.first_positives, tests.first_false_positives]
    if programme.specificity is None:
        with_false = [np.full(tests.done.shape, np.nan)] * len(with_false)
    return [tests.done, tests.true_positives, *with_false]


def _name_tests(sums: Floats) -> dict[str, Floats]:
    done, true, false, first, first_false = sums
    return {
        "tests_per_100k": done,
        "true_positives_per_100k": true,
        "false_positives_per_100k": false,
        "first_positives_per_100k": first,
        "ppv": ratio(true, true + false),
        "first_false_positives_per_100k": first_false,
    }


def _list_cancers(arm: Arm) -> list[Floats]:
    if arm.counterfactuals is None:
        raise ValueError("These tables need results with counterfactuals.")
    later, never = arm.counterfactuals.by_round[..., 1], arm.counterfactuals.by_round[..., 2]
    found, lead_time = arm.detected.sum(axis=2), arm.counterfactuals.lead_time
    return [found, arm.in_work_up, arm.interval, later, never, lead_time]


def _name_cancers(sums: Floats, mortal: bool) -> dict[str, Floats]:
    detected, in_work_up, interval, later, never, lead_time = sums
    overdiagnosed = never if mortal else np.full(never.shape, np.nan)
    return {
        "screen_detected_per_100k": detected,
        "interval_cancers_per_100k": interval,
        "episode_sensitivity": ratio(detected + in_work_up, detected + in_work_up + interval),
        "overdiagnosed_per_100k": overdiagnosed,
        "overdiagnosed_share": ratio(overdiagnosed, detected),
        "lead_time_excess_per_100k": later,
        "mean_lead_time": ratio(lead_time, detected - never),
        "surfaced_in_work_up_per_100k": in_work_up,
    }


def tabulate_readouts(arm: Arm, shares: ReadoutShares) -> Block:
    """Return the table of readouts, and of `all` together, given sums per entrant."""
    found, work_up = arm.detected.sum(axis=(2, 3)), shares.work_up
    if work_up is not None:  # the readouts of the cancers that it misses count too
        found = found / work_up.confirmation
    correct = with_total(found @ (shares.of_site * shares.correct))
    other = with_total(found @ (shares.of_site * ~shares.correct))
    false = with_total(arm.tests.false_positives.sum(axis=1)[:, None] * shares.of_false_positive)
    values = {
        "correct_per_100k": correct,
        "other_cancer_per_100k": other,
        "false_positives_per_100k": false,
        "pvp": ratio(correct, correct + other + false),
    }
    if work_up is not None:
        unresolved = with_total(found @ work_up.unresolved)
        values["second_work_ups_per_100k"] = unresolved + false
        values["missed_cancers_per_100k"] = unresolved * work_up.miss[-1]
    return "readouts", (dimension("readout", (*shares.names, "all")),), values


def tabulate_mortality(
    results: ArmResults,
    setup: Setup,
    survival: ArmSurvival,
    advanced: Bools,
    axes: Axes,
) -> Iterator[Block]:
    """Yield the tables of deaths and life-years, given sums per entrant."""
    control, screened = (
        with_total(deaths_and_years_lost(sums_of(arm), curves))
        for arm, curves in zip(_arms(results), survival, strict=True)
    )
    sums = [control, screened, _gain(results, survival)]
    overall = [by_round.sum(axis=2) for by_round in sums]
    deaths = overall[0][..., Outcome.DEATHS]

    multiplier = estimate_owens_multiplier(
        results.control, advanced, setup.cohort, survival[0], setup.schedule.end
    )
    before, after = (count_diagnoses(arm, advanced).sum(axis=-1) for arm in _arms(results))
    predicted = multiplier * ratio(before - after, before, 0.0)
    relative = {
        "mortality_reduction": ratio(overall[2][..., Outcome.DEATHS], deaths),
        "owens_multiplier": _average(multiplier, deaths),
        "owens_mortality_reduction": _average(predicted, deaths),
    }
    yield "mortality", (axes.sites,), _name_sums(*overall) | relative
    yield "mortality_by_round", (axes.sites, axes.rounds), _name_sums(*sums)


def tabulate_needed(
    results: ArmResults,
    cohort: EntryCohort,
    programmes: Sequence[Programme],
    survival: ArmSurvival | None,
    advanced: Bools,
    axes: Axes,
) -> Block:
    """Return the numbers needed to screen, given sums per entrant under a batch's `programmes`."""
    before, after = (count_diagnoses(arm, advanced).sum(axis=-1) for arm in _arms(results))
    gains = {
        "cancer_detected": with_total(results.screened.detected.sum(axis=(2, 3))),
        "advanced_diagnosis_averted": subtract(with_total(before), with_total(after)),
    }
    if survival is not None:
        gains["cancer_death_averted"] = _gain(results, survival)[..., Outcome.DEATHS].sum(axis=2)
    gain = np.stack(list(gains.values()), axis=-1)
    tests = results.screened.tests.done.sum(axis=-1)[:, None, None]
    uptake = np.array([programme.take_up(cohort.stratum) for programme in programmes])
    mean = np.where(np.ptp(uptake, axis=1), np.average(uptake, 1, cohort.share), uptake[:, 0])
    people = mean[:, None, None]
    needed = {"people": ratio(people, gain, np.inf), "tests": ratio(tests, gain, np.inf)}
    return "needed_to_screen", (axes.sites, dimension("outcome", tuple(gains))), needed


def _arms(results: ArmResults) -> tuple[Arm, Arm]:
    return results.control, results.screened


def _gain(results: ArmResults, survival: ArmSurvival) -> Floats:
    control, screened = map(gain_from_screening, map(sums_of, _arms(results)), survival)
    return subtract(with_total(screened), with_total(control))


def _average(by_site: Floats, deaths: Floats) -> Floats:
    """Append the mean over sites, weighted by the control arm's `deaths`."""
    total = (by_site * deaths[:, :-1]).sum(axis=1)
    return np.column_stack([by_site, ratio(total, deaths[:, -1], 0.0)])


def _name_sums(control: Floats, screened: Floats, gain: Floats) -> dict[str, Floats]:
    values = {
        "control_deaths_per_100k": control[..., Outcome.DEATHS],
        "screened_deaths_per_100k": screened[..., Outcome.DEATHS],
        "control_years_lost_per_100k": control[..., Outcome.YEARS_LOST],
        "screened_years_lost_per_100k": screened[..., Outcome.YEARS_LOST],
        "deaths_averted_per_100k": gain[..., Outcome.DEATHS],
        "life_years_gained_per_100k": gain[..., Outcome.YEARS_LOST],
    }
    if gain.shape[-1] > Outcome.LIFETIME_DEATHS:  # which needs a life table
        values["lifetime_deaths_averted_per_100k"] = gain[..., Outcome.LIFETIME_DEATHS]
        values["lifetime_life_years_gained_per_100k"] = gain[..., Outcome.LIFETIME_YEARS_LOST]
    return values
