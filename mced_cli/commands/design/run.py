"""`mced design`: solves a trial, and says what limits its numbers."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mced_cli.commands.design import monitoring
from mced_cli.commands.design.advice import advise
from mced_cli.commands.design.arms import LONGEST_TRIAL, TrialArms, resolve_arms
from mced_cli.commands.design.protocol import write_protocol
from mced_cli.commands.design.schema import ONLY_ARM, DesignScenario, measure_of
from mced_cli.commands.design.single_arm import study_one_arm
from mced_cli.commands.design.solving import Choices, Row, Settled, find_closing, settle
from mced_cli.commands.design.tables import (
    EVENTS,
    TABLES,
    tabulate_follow_up,
    tabulate_rounds,
    tabulate_trial,
)
from mced_cli.core.trial.power import share_repeat_events
from mced_cli.errors import PredicateError
from mced_cli.notes import Note, assumption, warning
from mced_cli.output.names import name_label
from mced_cli.running.command import Analysis, Computed, Conclusion, Findings
from mced_cli.running.memory import check_study
from mced_cli.running.workers import Workers
from mced_cli.scenarios.screening import Cohort
from mced_cli.study.memo import Memo
from mced_cli.text import count_of, list_names

if TYPE_CHECKING:
    from mced_cli.running.command import DrawnTables
    from mced_cli.running.sweep import Axis

FEW_EVENTS = 10
POOLING_GAP = 0.02
MANY_REPEATS = 0.05
INFORMATION_GAP = 0.02

_UNUSED_SIZE = "cohort.size is only for simulate. The size of the trial is trial.size."


class DesignAnalysis(Analysis[DesignScenario, TrialArms]):
    """Solves the trial exactly, at its own end and at each point of its follow-up curve."""

    schema = DesignScenario
    tables = TABLES

    def resolve(self, scenario: DesignScenario, memo: Memo) -> TrialArms:
        arms, trial = resolve_arms(scenario, memo), scenario.trial
        _check_size(arms)
        if trial.so_far and trial.size and not trial.events:
            monitoring.check_date(trial.so_far, find_closing(arms, trial.size).year)
        return arms

    def compute(self, task: TrialArms, workers: Workers) -> Findings:
        if task.trial.single_arm:
            found = study_one_arm(task)
            return replace(found, notes=[*_list_input_notes(task), *found.notes])
        held: Choices | None = task.held
        trial, settled = task.trial, settle(task, held)
        years = math.ceil((held or settled.choices).closing.year - 1e-6)
        tables = tabulate_trial(settled, max(years, 1))
        # In calendar time, events by round take several more runs of the engine than all the rest.
        undrawn = ("events_by_round",) if trial.accrual_years or trial.events else ()
        if not (held and undrawn):
            tables["events_by_round"] = tabulate_rounds(settled)
        if trial.follow_up_curve:
            tables["power_by_follow_up"] = tabulate_follow_up(settled)
        notes = [*_list_input_notes(task), *_list_warnings(settled)]
        notes += _list_assumptions(task, settled)
        if trial.so_far:
            under_way, said = monitoring.assess(task, settled, trial.so_far)
            tables |= under_way
            notes += said
        return Findings(tables, notes, held=settled.choices, undrawn=undrawn)

    def review_draws(self, task: TrialArms, point: Findings, drawn: DrawnTables) -> Findings:
        point = monitoring.add_predictive_power(task.trial, point, drawn)
        return monitoring.add_surrogacy(task.trial, point, drawn)

    def conclude(self, computed: Computed[TrialArms]) -> Conclusion:
        if computed.axes:  # a sweep may give `trial.arms` at only some of its points
            named = {k: table for k, table in computed.tables.items() if "trial_arm" in table}
            return Conclusion({k: t.fillna({"trial_arm": ONLY_ARM}) for k, t in named.items()})
        arms, choices, tables = computed.tasks[0], computed.points[0].findings.held, computed.tables
        drawn = [key for inputs in computed.drawn for keys in inputs.values() for key in keys]
        is_settled = arms.trial.single_arm or arms.trial.so_far
        notes = [] if is_settled else advise(arms, choices, tables)
        return Conclusion({"protocol": write_protocol(arms, choices, tables, drawn)}, notes=notes)

    def check_axes(self, tasks: Sequence[TrialArms], axes: Sequence[Axis]) -> None:
        if len({task.trial.single_arm for task in tasks}) > 1:
            raise PredicateError(
                "mixes single_arm with randomised designs, whose results differ. Run them apart.",
                key="sweep",
            )


def _check_size(arms: TrialArms) -> None:
    """Refuse a trial that is too large for memory, even at its shortest."""
    trial, end = arms.trial, max(study.schedule.end for study in arms.studies.values())
    if trial.open_ended or trial.solve_for == "rounds":
        arms, end = arms.screen_until(1), 1.0
    end = max(end, arms.last_screen + max(trial.follow_up_curve, default=0.0))
    for label in arms.programmes:
        check_study(arms.follow(label, end), by_date=True)


def _list_input_notes(arms: TrialArms) -> Iterator[Note]:
    """Yield the notes on the inputs. One of an arm's study names its arms, unless all have it."""
    if arms.scenario.cohort.size != Cohort.model_fields["size"].default:
        yield warning("unused_size", _UNUSED_SIZE)
    if len(arms.studies[arms.trial.labels[0]].entrants.cohort.age) < len(arms.ages):
        ages = arms.scenario.entry_ages
        yield assumption("few_ages", f"For speed, as few as {ages} ages at entry stand for all.")
    holders: dict[Note, list[str]] = {}
    for label, study in arms.studies.items():
        for note in dict.fromkeys(study.list_notes()):
            holders.setdefault(note, []).append(label)
    for note, labels in holders.items():
        if len(labels) == len(arms.studies):
            yield note
        else:
            noun = "arms" if len(labels) > 1 else "arm"
            names = list_names(map(name_label, labels))
            yield replace(note, text=f"{note.text} (In the {noun} {names}.)")


def _list_assumptions(planned: TrialArms, settled: Settled) -> Iterator[Note]:
    """Yield what the closing date and independent sites do to this trial."""
    yield from _describe_late_screens(planned, settled)
    if repeats := _share_repeats(settled):
        yield assumption(
            "repeat_events",
            f"About {repeats:.1%} of events are a person's second, at another site, in the "
            "comparison with most. Counting people would raise the required size by roughly three "
            "times that share. model.first_cancer_only has none.",
        )


def _describe_late_screens(planned: TrialArms, settled: Settled) -> Iterator[Note]:
    """Yield what is left of each arm's screens, if the closing date cuts them short."""
    choices = settled.choices
    planned = planned.with_rounds(choices.rounds) if choices.rounds else planned
    last_entry = choices.closing.year - planned.trial.accrual_years
    for label in planned.studies:
        times, ages = planned.list_tests(label, choices.closing.followed)
        fewest = int((times < last_entry + 1e-9).sum())
        if len(times) and fewest < len(planned.list_tests(label)[0]):
            late = f"; the last entrants get {fewest}" if fewest < len(times) else ""
            yield assumption(
                "late_screens",
                "Screens that fall after the closing date do not happen. That leaves "
                f"{count_of(len(times), 'round')}{_name_arm(settled, label)}, up to the age of "
                f"{ages.max():g}{late}.",
            )


def _list_warnings(settled: Settled) -> Iterator[Note]:
    """Yield the reasons for any missing figure, and for distrusting any other."""
    arms, trial = settled.arms, settled.arms.trial
    hopeless: dict[tuple[str, str], dict[str, str]] = {}
    for row, analysed in settled.rows.items():
        if not (analysed.looks.expected.standardise() > 0).any():
            hopeless.setdefault(row[:2], {})[row.design] = _find_cause(settled, row)
    yield from _warn_of_approximations(settled)
    for (label, endpoint), causes in hopeless.items():
        said = "; ".join(f"under the {design} design, {cause}" for design, cause in causes.items())
        if len(causes) == len(trial.designs) and len({*causes.values()}) == 1:
            said = causes[trial.designs[0]]
        where = f"the endpoint {endpoint}{_name_arm(settled, label)}"
        yield warning("no_benefit", f"No size gives power for {where}: {said}.")
    if early := [
        f"{years:g}"
        for years in trial.follow_up_curve
        if not arms.works_up_by(arms.last_screen + years)
    ]:
        note = warning if "follow_up_curve" in trial.model_fields_set else assumption
        yield note(
            "early_curve",
            f"The follow-up curve is left empty at {list_names(early)} years, before the last "
            "screen's diagnostic_delay is over.",
        )
    if trial.events and settled.choices.closing.year >= LONGEST_TRIAL:
        yield warning(
            "events_not_reached",
            f"trial.events is not reached, so the trial closes after {LONGEST_TRIAL} years.",
        )
    too_many = any(
        (np.maximum(found.control, found.screened) > found.analysed * (1 + 1e-6) + 1e-12).any()
        for found in (analysed.looks.expected for analysed in settled.rows.values())
    )
    if too_many or _share_repeats(settled) > MANY_REPEATS:
        yield warning(
            "many_repeats",
            "So many of those analysed have events at two sites that the power, which takes each "
            "event for a person, is unreliable. Set model.first_cancer_only.",
        )


def _name_arm(settled: Settled, label: str) -> str:
    return f" in the arm {label}" if settled.arms.trial.arms else ""


def _find_cause(settled: Settled, row: Row) -> str:
    """Return why a comparison shows no benefit."""
    analysed, measure = settled.rows[row], measure_of(row.endpoint)
    events, schedule = EVENTS[measure], settled.arms.studies[row.trial_arm].schedule
    opening = [*schedule.screens, settled.choices.closing.year][schedule.lead_in + 1]
    first = analysed.course.contrast(np.array([opening]))
    if not analysed.looks.expected.control[-1]:
        return f"the control arm has no {events} among those analysed"
    if measure != "cancer_death" and first.standardise()[0] < 0:
        return (
            f"the first round's excess of {events} cancels the benefit. Screening brings "
            "forward cancers that have already reached that stage. Longer follow-up lets the "
            "control arm catch up"
        )
    return f"the screened arm has no fewer {events} than the control arm"


def _warn_of_approximations(settled: Settled) -> Iterator[Note]:
    """Yield one warning for each weakness of the test, naming the comparisons that have it."""
    size, few, pooled, overshot = settled.choices.size, [], [], []
    for row, analysed in settled.rows.items():
        looks = analysed.looks
        found, alpha = looks.expected, 2 * looks.level
        if found.standardise()[-1] <= 0:
            continue
        name = f"{row.endpoint} under the {row.design} design{_name_arm(settled, row.trial_arm)}"
        gap = (found.find_unpooled_power(size, alpha) - found.find_power(size, alpha))[-1]
        if (settled.people * [found.control[0], found.screened[0]]).min() < FEW_EVENTS:
            few.append(name)
        elif abs(gap) > POOLING_GAP:
            verb = "understates" if gap > 0 else "overstates"
            pooled.append(
                f"{verb} the power by about {100 * abs(gap):.0f} percentage points for {name}"
            )
        if np.abs(found.control / found.control[-1] - looks.information).max() > INFORMATION_GAP:
            overshot.append(name)
    if few:
        when = " at the first look" if settled.arms.trial.interim else ""
        yield warning(
            "few_events",
            f"For {'; '.join(few)}, an arm expects fewer than {FEW_EVENTS} events{when}, so the "
            "normal approximation to power is rough.",
        )
    if pooled:
        text = f"The arms' variances differ enough that pooling them {'; '.join(pooled)}."
        yield warning("pooled_variance", text)
    if overshot:
        yield warning(
            "look_at_screen",
            f"For {'; '.join(overshot)}, a look falls on a screen of the control arm, whose events "
            "all come at once and overshoot the look's share. Its boundary is still that of the "
            "share. Move the look, or give trial.accrual_years.",
        )


def _share_repeats(settled: Settled) -> float:
    """Return the largest share of a control arm's events that are someone's second."""
    disease, closing = settled.arms.model.disease, settled.choices.closing.year
    if disease.first_cancer_only or disease.shape[1] == 1:
        return 0.0
    return max(share_repeat_events(e.course.by_site(closing)[0]) for e in settled.rows.values())


ANALYSIS = DesignAnalysis()
