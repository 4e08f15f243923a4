"""The result tables of a trial design. Their rows do not depend on what is found."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr

from mced_cli.columns import Column, Columns, ResultTable, join
from mced_cli.commands.design.schema import TARGET
from mced_cli.commands.design.solving import (
    Closing,
    Row,
    Settled,
    analyse,
    count_by_round,
    follow_arms,
)
from mced_cli.core.arrays import Floats
from mced_cli.core.screening.estimates import ratio
from mced_cli.core.trial.calendar import Looks

SIZE_MULTIPLIERS = (
    *(0.05, 0.07, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9),
    *(1.0, 1.25, 1.5, 1.75, 2.0, 2.5, 3.0, 4.0, 5.0, 7.0, 10.0),
)

_KINDS = {"advanced": "advanced stage", "stage_iv": "stage IV", "cancer_death": "cancer death"}
ENDPOINTS = _KINDS | {TARGET + k: f"{words} (targets)" for k, words in _KINDS.items()}
EVENTS = {
    "advanced": "advanced diagnoses",
    "stage_iv": "stage IV diagnoses",
    "cancer_death": "cancer deaths",
}
DESIGNS = {"standard": "standard", "intended_effect": "intended effect"}
MEASURES = {
    "ppv": "PPV",
    "specificity": "specificity",
    "episode_sensitivity": "episode sensitivity",
    "target_episode_sensitivity": "episode sensitivity at the target sites",
    "detection_rate": "detection rate",
}


def _chance(name: str, label: str = "", mean: str = "") -> Column:
    return Column(name, label, "proportion", decimals=1, mean=mean)


_KEYS = (
    Column("trial_arm", "arm"),
    Column("endpoint", words=ENDPOINTS),
    Column("design", words=DESIGNS),
)
_EVENTS = (
    Column("control_events", decimals=1),
    Column("screened_events", decimals=1),
    Column("rate_ratio", decimals=3),
)
_POWER = (*_EVENTS, _chance("power", mean="assurance"), Column("required_size", decimals=0))
_YEARS = Column("years_after_screening", "years after last screen")
_CLOSING = Column("closing_year", decimals=2)
_INFORMATION = Column("information", unit="proportion", estimate=False, decimals=0)
_BOUNDARY = Column("boundary", "boundary (z)", estimate=False, decimals=3)
_MEASURE = Column("measure", words=MEASURES)
_WIDTH = Column("width", unit="proportion", decimals=2)

TABLES = {
    "power": ResultTable(
        "Expected events in each arm among those analysed, the ratio of their risks (screened over "
        "control), the chance of showing a benefit at any look, and the size of all arms together "
        "that gives the target power. That size is infinite where screening brings no benefit.",
        _KEYS,
        [
            *_POWER,
            Column("control_analysed", "control arm", decimals=0),
            Column("screened_analysed", "screened arm", decimals=0),
            _YEARS,
            Column("target_power", unit="proportion", estimate=False),
            _CLOSING,
            Column("expected_stopping_year", decimals=2),
            _chance("power_with_futility", "power if obeyed", "assurance_with_futility"),
            _chance("futility_stop", "stops this trial"),
            _chance("futility_stop_if_useless", "stops a useless test"),
            _chance("constant_effect_stop", "a constant-effect rule stops this trial"),
            Column("rounds_offered", estimate=False),
            Column("last_age_tested", estimate=False),
        ],
        headlines=["power", "rate_ratio", "required_size"],
    ),
    "looks": ResultTable(
        "Each analysis, of which the last is the final one: its expected date in years since the "
        "first entry, the events by then, the z that shows a benefit, and the power so far.",
        (*_KEYS, "look"),
        [
            Column("year", decimals=2),
            _INFORMATION,
            *_EVENTS[:2],
            _BOUNDARY,
            _chance("cumulative_power", "power so far", mean="assurance"),
            Column("boundary_p", "one-sided p", estimate=False),
            Column("expected_z", decimals=2),
            Column("futility_boundary", "futility (z)", estimate=False, decimals=2),
            _chance("cumulative_futility", "futile so far"),
        ],
    ),
    "events_by_year": ResultTable(
        "Cumulative events by the end of each year since the first entry, or by the closing date. "
        "A death counts when it happens. The chances are those of a single analysis on that date.",
        (*_KEYS, "year"),
        [
            *_EVENTS,
            Column("rate_ratio_in_year", "ratio in year", decimals=3),
            _chance("power_if_closed", mean="assurance"),
            _chance("chance_of_fewer", "chance of fewer", "mean_chance_of_fewer"),
        ],
    ),
    "events_by_site": ResultTable("Expected events at each site.", (*_KEYS, "site"), _EVENTS),
    "events_by_round": ResultTable(
        "Expected events by round of diagnosis. A death counts in the round of its diagnosis.",
        (*_KEYS, "round"),
        _EVENTS,
    ),
    "power_by_size": ResultTable(
        "Power at multiples of the trial's size, all arms together, with the same closing date.",
        (*_KEYS, "size_multiplier"),
        ("trial_size", _POWER[3]),
    ),
    "power_by_follow_up": ResultTable(
        "Events, power and required size if the trial closed at other times after the last "
        "entrant's last screen.",
        (*_KEYS, _YEARS),
        ("years_since_entry", *_POWER, _CLOSING),
        drawn=False,
    ),
    "conditional_power": ResultTable(
        "The events so far, those that the model expects by that date, and the chance of showing a "
        "benefit at a look to come. Predictive power averages that over the weighted draws. "
        "event_rate_ratio is all arms' events over those expected, and further events come at "
        "event_rate_used times the model's rate. The boundary is that of a look at the "
        "information so far, and harm_p is one-sided.",
        _KEYS[:2],
        [
            Column("control_so_far", estimate=False),
            Column("screened_so_far", estimate=False),
            Column("z_so_far", "z", estimate=False, decimals=2),
            Column("control_expected", decimals=1),
            Column("screened_expected", decimals=1),
            _chance("conditional_power", "model's effect"),
            _chance("predictive_power"),
            Column("event_rate_ratio", "seen over expected", decimals=2),
            Column("event_rate_used", "rate used", decimals=2),
            _CLOSING,
            _chance("conditional_power_trend", "trend so far"),
            _chance("conditional_power_no_effect", "no effect"),
            _INFORMATION,
            _BOUNDARY,
            Column("boundary_crossed", "crossed"),
            "harm",
            Column("harm_p", estimate=False),
        ],
    ),
    "look_dates": ResultTable(
        "Each analysis of a trial under way: its date, in years since the first entry, and the "
        "control arm's events, as planned and as now expected. Its boundary allows for the look "
        "held now. One that has been reached, or that this look stands for, has no new date.",
        (*_KEYS[:2], "look"),
        [
            _INFORMATION,
            Column("planned_year", decimals=2),
            Column("year", "year now", decimals=2),
            Column("planned_events", "planned control events", decimals=0),
            Column("control_events", "control events now", decimals=0),
            Column("boundary", "boundary now", decimals=2),
        ],
        drawn=False,
    ),
    "single_arm": ResultTable(
        "Each measure of a single-arm study, its expected denominator, and the width of its exact "
        "interval. Power is the chance that the lower limit is above the goal. required_size gives "
        "the power sought, and is infinite unless the expected value is above the goal.",
        [_MEASURE],
        [
            Column("expected", "expected value", "proportion", decimals=2),
            Column("denominator", decimals=0),
            _WIDTH,
            Column("goal", unit="proportion", estimate=False, decimals=2),
            *_POWER[3:],
            Column("target_width", "width sought", "proportion", estimate=False, decimals=2),
            Column("size_for_width", decimals=0),
        ],
        headlines=["expected"],
    ),
    "single_arm_by_size": ResultTable(
        "Each interval's width, and the power for any goal, at multiples of the study's size.",
        (_MEASURE, "size_multiplier"),
        ("trial_size", _WIDTH, _POWER[3]),
    ),
    "surrogacy": ResultTable(
        "Over the draws, the regression of the final log ratio of deaths on the log ratio of a "
        "stage endpoint at each date. r_squared_observed adds the trial's sampling error.",
        (*_KEYS, "year"),
        [
            Column("correlation", decimals=2),
            Column("slope", decimals=2),
            Column("residual_sd", "residual SD", decimals=3),
            Column("r_squared", "R², true ratio", decimals=2),
            Column("r_squared_observed", "R², as measured", decimals=2),
        ],
    ),
    "protocol": ResultTable(
        "The sample-size statement, and each assumption in words.", ["protocol_item"], ["statement"]
    ),
}

_Block = Mapping[str, Any]


def tabulate_trial(settled: Settled, years: int) -> dict[str, Columns]:
    """Return the tables of the trial as it is planned, with `years` rows of events by year."""
    return {
        "power": _gather(settled, _summarise),
        "looks": _gather(settled, _list_looks, name_arm=True),
        "events_by_year": _gather(settled, partial(_by_year, years), name_arm=True),
        "events_by_site": _gather(settled, _by_site),
        "power_by_size": _gather(settled, _by_size),
    }


def tabulate_rounds(settled: Settled) -> Columns:
    """Return the final events by round of diagnosis, which add up to those by date."""
    closing, blocks = settled.choices.closing, {}
    solved = {
        row: found.by_round for row, found in settled.rows.items() if found.by_round is not None
    }
    for row, by_round in (solved or count_by_round(settled.arms, closing)).items():
        scale = ratio(settled.rows[row].course.by_site(closing.year), by_round.sum(axis=2), 1.0)
        rounds = list(settled.arms.studies[row.trial_arm].schedule.round_numbers)
        events = (by_round * scale[..., None]).sum(axis=1)
        blocks[row] = {"round": rounds, **_count_events(settled, *events)}
    return _join_rows(settled, blocks)


def tabulate_follow_up(settled: Settled) -> Columns:
    """Return the trial at each point of its follow-up curve; empty before the last work-up ends."""
    arms, trial, planned = settled.arms, settled.arms.trial, settled.choices.closing
    ends = np.round(arms.last_screen + np.array(trial.follow_up_curve), 11).tolist()
    beyond = trial.accrual_years if planned.followed == planned.year else 0.0
    courses = follow_arms(arms, ends[-1] + beyond)
    points: dict[Row, list[_Block]] = {row: [] for row in courses}
    for years, end in zip(trial.follow_up_curve, ends, strict=True):
        closing = Closing(end + trial.accrual_years, end + beyond)
        rows = analyse(arms, closing, courses) if arms.works_up_by(end) else {}
        for row, blocks in points.items():
            empty = {column.name: math.nan for column in _POWER}
            found = _assess(settled, rows[row].looks) if rows else empty
            when = {"years_after_screening": years, "years_since_entry": end}
            blocks.append({**when, **found, "closing_year": closing.year})
    return _join_rows(settled, {row: join(blocks) for row, blocks in points.items()})


def list_sizes(planned: int) -> Floats:
    """Return the sizes on a curve of power."""
    return np.multiply(planned, SIZE_MULTIPLIERS).round().clip(min=1)


def _gather(
    settled: Settled, tabulate: Callable[[Settled, Row], _Block], name_arm: bool = False
) -> Columns:
    return _join_rows(settled, {row: tabulate(settled, row) for row in settled.rows}, name_arm)


def _join_rows(settled: Settled, blocks: Mapping[Row, _Block], name_arm: bool = False) -> Columns:
    """Join the comparisons' blocks. A trial without `arms` names its arm only if asked."""
    table = join(list(blocks.values()), [row._asdict() for row in blocks])
    if name_arm or settled.arms.trial.arms:
        return table
    return {name: column for name, column in table.items() if name != "trial_arm"}


def _count_events(settled: Settled, control: Floats, screened: Floats) -> dict[str, Floats]:
    in_control, in_screened = settled.people
    return {
        "control_events": in_control * control,
        "screened_events": in_screened * screened,
        "rate_ratio": ratio(screened, control),
    }


def _assess(settled: Settled, looks: Looks) -> dict[str, float]:
    events = _count_events(settled, looks.expected.control, looks.expected.screened)
    return {
        **{name: float(by_look[-1]) for name, by_look in events.items()},
        "power": float(looks.find_power(settled.choices.size)),
        "required_size": looks.find_size(settled.arms.trial.power),
    }


def _summarise(settled: Settled, row: Row) -> _Block:
    trial, choices, looks = settled.arms.trial, settled.choices, settled.rows[row].looks
    analysed, closing = settled.people * looks.expected.analysed[-1], choices.closing.year
    last_screen = trial.accrual_years + settled.arms.last_screen
    times, ages = settled.arms.list_tests(row.trial_arm, choices.closing.followed)
    return {
        **_assess(settled, looks),
        "control_analysed": analysed[0],
        "screened_analysed": analysed[1],
        "years_after_screening": round(closing - last_screen, 11),
        "target_power": trial.power,
        "closing_year": float(closing),
        **dict(_stop_early(looks, choices.size, choices.futility.get(row))),
        "rounds_offered": len(times),
        "last_age_tested": float(ages.max()) if len(ages) else math.nan,
    }


def _stop_early(looks: Looks, size: int, futility: Floats | None) -> Iterator[tuple[str, float]]:
    means = looks.find_means(size)
    benefit, futile = looks.stop(means, None if futility is None else futility[0])
    if len(means) > 1:
        saved = (benefit + futile) @ (looks.dates[-1] - looks.dates)
        yield "expected_stopping_year", looks.dates[-1] - saved
    if futility is not None:
        yield "power_with_futility", benefit.sum()
        yield "futility_stop", futile.sum()
        yield "futility_stop_if_useless", looks.stop(0 * means, futility[0])[1].sum()
        yield "constant_effect_stop", looks.stop(means, futility[1])[1].sum()


def _list_looks(settled: Settled, row: Row) -> _Block:
    looks, futility = settled.rows[row].looks, settled.choices.futility.get(row)
    means, expected = looks.find_means(settled.choices.size), looks.expected
    block = {
        "look": np.arange(1, len(means) + 1),
        "year": looks.dates,
        "information": looks.information,
        "control_events": settled.people[0] * expected.control,
        "screened_events": settled.people[1] * expected.screened,
        "boundary": looks.boundaries,
        "cumulative_power": np.minimum(looks.stop(means)[0].cumsum(), 1.0),
        "boundary_p": ndtr(-looks.boundaries),
        "expected_z": means,
    }
    if futility is not None:
        block["futility_boundary"] = np.append(futility[0, :-1], np.nan)
        block["cumulative_futility"] = looks.stop(means, futility[0])[1].cumsum()
    return block


def _by_year(count: int, settled: Settled, row: Row) -> _Block:
    years, size = np.arange(1, count + 1), settled.choices.size
    found = settled.rows[row].course.contrast(np.minimum(years, settled.choices.closing.year))
    screened_in_year, control_in_year = np.diff([found.screened, found.control], prepend=0.0)
    return {
        "year": years,
        **_count_events(settled, found.control, found.screened),
        "rate_ratio_in_year": ratio(screened_in_year, control_in_year),
        "power_if_closed": found.find_power(size, 2 * settled.rows[row].looks.level),
        "chance_of_fewer": found.find_power(size, 1.0),
    }


def _by_site(settled: Settled, row: Row) -> _Block:
    counted = settled.arms.count_sites(row.trial_arm, row.endpoint)
    events = settled.rows[row].course.by_site(settled.choices.closing.year)[:, counted]
    sites = np.array(settled.arms.model.sites, dtype=object)[counted]
    return {"site": sites, **_count_events(settled, *events)}


def _by_size(settled: Settled, row: Row) -> _Block:
    sizes = list_sizes(settled.choices.size)
    power = settled.rows[row].looks.find_power(sizes)
    return {"size_multiplier": SIZE_MULTIPLIERS, "trial_size": sizes, "power": power}
