"""A trial under way, and what the draws together say: predictive power and surrogacy."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr, ndtri

from mced_cli.columns import Columns, join
from mced_cli.commands.design.arms import LONGEST_TRIAL, TrialArms
from mced_cli.commands.design.schema import CLOSEST_LOOKS, CONTROL, EventsSoFar, Trial, measure_of
from mced_cli.commands.design.solving import (
    Row,
    Settled,
    expect_so_far,
    plan_analyses,
    update_closing,
)
from mced_cli.core.trial.calendar import Looks, TrialCourse
from mced_cli.core.trial.power import FEWEST_FOR_RATE, measure_surrogacy, weigh_draws
from mced_cli.errors import PredicateError
from mced_cli.notes import Note, assumption, warning
from mced_cli.running.command import Findings

if TYPE_CHECKING:
    from mced_cli.running.command import DrawnTables

FEWEST_EFFECTIVE_DRAWS = 50
SURPRISE = 3.0  # standard deviations
FAR_RATE = 2.0  # times the model's, or that much lower


def check_date(so_far: EventsSoFar, closing: float) -> None:
    """Refuse counts from after the trial's `closing` year."""
    if so_far.year >= closing:
        raise PredicateError(
            f"is {so_far.year:g}, but the trial closes {closing:.3g} years after its first "
            "entry. Give an earlier date, or close later.",
            key="trial.so_far.year",
        )


def assess(
    arms: TrialArms, planned: Settled, so_far: EventsSoFar
) -> tuple[dict[str, Columns], list[Note]]:
    """Return the tables of a trial under way, and what must be said beside them."""
    settled, rate = update_closing(arms, planned)
    closing = settled.choices.closing.year
    check_date(so_far, closing)
    expected = expect_so_far(arms.trial, settled.courses, settled.choices.size)
    notes = list(_review_rate(so_far, expected, rate))
    if arms.trial.events and closing >= LONGEST_TRIAL:
        text = (
            f"After the events so far, trial.events is not reached in {LONGEST_TRIAL} years. "
            "Conditional power is for closing then. Lower it, or give trial.duration."
        )
        notes.append(warning("events_not_reached", text))
    return _tabulate(planned, settled, so_far, expected, rate), notes


def _tabulate(
    planned: Settled, settled: Settled, so_far: EventsSoFar, expected: float, rate: float
) -> dict[str, Columns]:
    """Return each comparison's standing, or its power if its events are not given, and the new
    dates of the looks of those that are."""
    size, closing = settled.choices.size, settled.choices.closing.year
    courses = {row: course.scale(rate) for row, course in settled.courses.items()}
    looks = plan_analyses(settled.arms, courses, closing)
    blocks, dates = [], []
    for row in (row for row in courses if row.design == "standard"):
        now = settled.courses[row].contrast(np.array([so_far.year]))
        labels: dict[str, Any] = {"trial_arm": row.trial_arm, "endpoint": row.endpoint}
        block = {
            **labels,
            **dict.fromkeys(("control_so_far", "screened_so_far", "z_so_far"), math.nan),
            "control_expected": settled.people[0] * now.control[0],
            "screened_expected": settled.people[1] * now.screened[0],
            "conditional_power": float(looks[row].find_power(size)),
            "event_rate_ratio": sum(so_far.events.values()) / (expected or math.nan),
            "event_rate_used": rate,
            "closing_year": closing,
        }
        if row.endpoint == settled.arms.trial.endpoint_so_far:
            look, later = _look_now(settled, courses[row], looks[row], so_far)
            block |= _compare_counts(settled, row, courses[row], later, so_far, look)
            dates.append(labels | _redate(planned, row, courses[row], later, so_far))
        blocks.append(block)
    return {"conditional_power": join(blocks), "look_dates": join(dates)}


def _compare_counts(
    settled: Settled,
    row: Row,
    course: TrialCourse,
    looks: Looks,
    so_far: EventsSoFar,
    look: dict[str, float],
) -> dict[str, Any]:
    """Return what an arm's counts show at this `look`, and each kind of conditional power."""
    trial, size = settled.arms.trial, settled.choices.size
    counts = np.array([so_far.events[CONTROL], so_far.events[row.trial_arm]], float)
    now, seen = course.contrast(np.array([so_far.year])), counts / settled.people
    if seen.max() > now.analysed[0]:
        raise PredicateError(
            "has more events in an arm than people who have entered it by then. Check the counts, "
            "trial.size and trial.accrual_years.",
            key="trial.so_far.events",
        )
    z = replace(now, control=seen[:1], screened=seen[1:]).standardise()[0] * size**0.5

    def find_power(further: TrialCourse) -> float:
        return looks.find_conditional_power(further, size, so_far.year, seen)

    trend = find_power(course.hold_ratio(seen[1] / seen[0])) if seen[0] else math.nan
    power, boundary = find_power(course), look["boundary"]
    crossed = "benefit" if z > boundary else "futility" if power < (trial.futility or 0) else "none"
    return {
        "control_so_far": counts[0],
        "screened_so_far": counts[1],
        "z_so_far": z,
        "conditional_power": power,
        "conditional_power_trend": trend,
        "conditional_power_no_effect": find_power(course.hold_ratio(1.0)),
        **look,
        "boundary_crossed": crossed if trial.interim else "no looks",
        "harm": _judge_harm(trial, z, now.standardise()[0] * size**0.5),
        "harm_p": float(ndtr(z)),
    }


def _redate(
    planned: Settled, row: Row, course: TrialCourse, looks: Looks, so_far: EventsSoFar
) -> dict[str, Any]:
    """Return each analysis's date and control events, as planned and as now expected."""
    controls, seen = planned.people[0], so_far.events[CONTROL]
    years = looks.redate(course, so_far.year, seen / controls)
    further = np.diff(course.contrast(np.array([so_far.year, years[-1]])).control)
    return {
        "look": np.arange(1, len(years) + 1),
        "information": looks.information,
        "planned_year": planned.looks[row].dates,
        "year": years,
        "planned_events": controls * planned.looks[row].expected.control,
        "control_events": looks.information * (seen + controls * further),
        "boundary": looks.boundaries,
    }


def _look_now(
    settled: Settled, course: TrialCourse, looks: Looks, so_far: EventsSoFar
) -> tuple[dict[str, float], Looks]:
    """Return the information reached, the boundary of a look held now, and the looks after it. If
    no look was planned, this one has no boundary and spends no alpha."""
    trial, seen = settled.arms.trial, so_far.events[CONTROL] / settled.people[0]
    final = seen + looks.expected.control[-1] - course.contrast(np.array([so_far.year])).control[0]
    information, boundary = float(seen / final) if final else 0.0, math.nan
    if trial.interim:
        share = min(max(information, CLOSEST_LOOKS), 1 - CLOSEST_LOOKS)
        boundary, looks = looks.look_now(share, trial.spending)
    return {"information": information, "boundary": boundary}, looks


def _judge_harm(trial: Trial, z: float, expected_z: float) -> str:
    """An excess of diagnoses is no sign of harm if the model foresaw one of about that size."""
    limit = ndtri(trial.alpha / 2)
    if z >= limit:
        return "no"
    foreseen = expected_z < limit / 2 and z - expected_z > limit
    of_stage = measure_of(trial.endpoint_so_far) != "cancer_death"
    return "expected excess" if foreseen and of_stage else "suggested"


def _review_rate(so_far: EventsSoFar, expected: float, rate: float) -> Iterator[Note]:
    """Yield the rate that conditional power assumes, and warn if it is far from the model's."""
    seen = sum(so_far.events.values())
    counts = f"All arms together have had {seen:,} events, where the model expects {expected:,.0f}."
    further, remedy = "the model's rate", "Remove trial.so_far.event_rate, so that they set it."
    doubtful = abs(seen - expected) > SURPRISE * math.sqrt(expected)
    if so_far.event_rate == "observed":
        further = f"{rate:.2f} times the model's rate, in every arm and endpoint"
        if seen < FEWEST_FOR_RATE:
            further += f" (the model makes up the {FEWEST_FOR_RATE} events that a rate needs)"
        remedy = "Check trial.so_far, trial.size, trial.accrual_years and the cohort."
        doubtful = doubtful and not expected / FAR_RATE <= seen <= expected * FAR_RATE
    yield assumption(
        "conditional_power",
        f"{counts} Conditional power adds further events at {further}, with the model's effect.",
    )
    if doubtful:
        yield warning("surprising_events", f"{counts} That rate is far from the model's. {remedy}")


def add_predictive_power(trial: Trial, point: Findings, drawn: DrawnTables) -> Findings:
    """Return the findings with conditional power averaged over the draws."""
    if trial.so_far is None:
        return point
    table, draws = point.tables["conditional_power"], drawn["conditional_power"]
    count = len(draws["conditional_power"])
    weights, how = np.full(count, 1 / count), "equally, as the posterior holds the events so far"
    if not trial.so_far.in_posterior:
        rows = np.flatnonzero(np.asarray(table["endpoint"]) == trial.endpoint_so_far)
        seen = np.array([trial.so_far.events[arm] for arm in (CONTROL, *trial.labels)])
        expected = draws["control_expected"][:, rows[0]], draws["screened_expected"][:, rows]
        given_total = trial.so_far.event_rate == "observed"
        weights = weigh_draws(seen, np.column_stack(expected), given_total)
        how = "by the Poisson likelihood of the events so far"
        if given_total:
            how = "by how the events so far divide among the arms"
    effective = 1 / (weights @ weights)
    notes = [
        assumption(
            "predictive_power",
            f"Predictive power weights the draws {how}, which leaves {effective:,.0f} effective "
            f"draws of {count:,}. Intervals and assurance are not weighted.",
        )
    ]
    if effective < min(FEWEST_EFFECTIVE_DRAWS, count / 2):
        notes.append(
            warning(
                "few_effective_draws",
                f"Few draws agree with the events so far, so predictive power rests on about "
                f"{effective:.0f} of them. Raise uncertainty.draws, or calibrate to these events.",
            )
        )
    table = {**table, "predictive_power": weights @ draws["conditional_power"]}
    return _extend(point, "conditional_power", table, notes)


def add_surrogacy(trial: Trial, point: Findings, drawn: DrawnTables) -> Findings:
    """Return the findings with how well each stage endpoint foretells the first one of deaths."""
    deaths = [name for name in trial.endpoints if measure_of(name) == "cancer_death"]
    if not deaths or len(deaths) == len(trial.endpoints):
        return point
    final = drawn["power"]["rate_ratio"].reshape(
        -1, len(trial.labels), len(trial.endpoints), len(trial.designs)
    )[:, :, trial.endpoints.index(deaths[0]), 0]
    keys = ("trial_arm", "endpoint", "design", "year")
    table = {key: np.asarray(point.tables["events_by_year"][key]) for key in keys}
    draws, blocks = drawn["events_by_year"], []
    for place, label in enumerate(trial.labels):
        rows = (table["trial_arm"] == label) & ~np.isin(table["endpoint"], deaths)
        events = np.array([draws[f"{arm}_events"][:, rows] for arm in ("control", "screened")])
        found = measure_surrogacy(draws["rate_ratio"][:, rows], final[:, place], events)
        blocks.append({**{key: cells[rows] for key, cells in table.items()}, **found._asdict()})
    note = assumption(
        "surrogacy",
        f"Surrogacy is for the final ratio of {deaths[0]} under the {trial.designs[0]} design. "
        "Unless mortality.real_share is drawn, it takes for granted that an earlier stage saves "
        "lives.",
    )
    return _extend(point, "surrogacy", join(blocks), [note])


def _extend(point: Findings, name: str, table: Columns, notes: list[Note]) -> Findings:
    return replace(point, tables={**point.tables, name: table}, notes=[*point.notes, *notes])
