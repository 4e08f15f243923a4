"""What must be said beside a trial's numbers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from mced_cli.columns import Columns
from mced_cli.commands.design.arms import LONGEST_TRIAL, TrialArms
from mced_cli.commands.design.schema import measure_of
from mced_cli.commands.design.solving import Row, Settled
from mced_cli.core.trial.power import share_repeat_events
from mced_cli.notes import Note, assumption, warning
from mced_cli.scenarios.screening import Cohort
from mced_cli.text import count_of, list_names

FEW_EVENTS = 10
POOLING_GAP = 0.02
MANY_REPEATS = 0.05
INFORMATION_GAP = 0.02

EVENTS = {
    "advanced": "advanced diagnoses",
    "stage_iv": "stage IV diagnoses",
    "cancer_death": "cancer deaths",
}
_UNUSED_SIZE = "cohort.size is only for simulate. The size of the trial is trial.size."


def list_arm_notes(arms: TrialArms) -> Iterator[Note]:
    """Yield the notes of the arms' studies, each naming its arms unless it holds in all."""
    holders: dict[Note, list[str]] = {}
    for label, study in arms.studies.items():
        for note in dict.fromkeys(study.list_notes()):
            holders.setdefault(note, []).append(label)
    for note, labels in holders.items():
        if len(labels) == len(arms.studies):
            yield note
        else:
            noun = "arms" if len(labels) > 1 else "arm"
            yield replace(note, text=f"{note.text} (In the {noun} {list_names(labels)}.)")


def list_assumptions(planned: TrialArms, settled: Settled) -> Iterator[Note]:
    """Yield what the closing date, `entry_ages` and independent sites do to this trial."""
    yield from _describe_late_screens(planned, settled)
    if len(planned.studies[planned.trial.labels[0]].entrants.cohort.age) < len(planned.ages):
        ages = planned.scenario.entry_ages
        yield assumption("few_ages", f"For speed, as few as {ages} ages at entry stand for all.")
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


def list_warnings(settled: Settled, tables: Mapping[str, Columns]) -> Iterator[Note]:
    """Yield the reasons for any missing figure, and for distrusting any other."""
    arms, trial = settled.arms, settled.arms.trial
    if arms.scenario.cohort.size != Cohort.model_fields["size"].default:
        yield warning("unused_size", _UNUSED_SIZE)
    hopeless: dict[tuple[str, str], dict[str, str]] = {}
    for row, analysed in settled.rows.items():
        if not (analysed.looks.expected.standardise() > 0).any():
            hopeless.setdefault(row[:2], {})[row.design] = _find_cause(settled, row)
    yield from _doubt_approximations(settled)
    for (label, endpoint), causes in hopeless.items():
        said = "; ".join(f"under the {design} design, {cause}" for design, cause in causes.items())
        if len(causes) == len(trial.designs) and len({*causes.values()}) == 1:
            said = causes[trial.designs[0]]
        where = f"the endpoint {endpoint}{_name_arm(settled, label)}"
        yield warning("no_benefit", f"No size gives power for {where}: {said}.")
    counts = (table.get("control_events", ()) for table in tables.values())
    if any((np.asarray(events) == 0).any() for events in counts):
        yield warning(
            "no_control_events", "A rate ratio is left empty where the control arm has no events."
        )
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


def _doubt_approximations(settled: Settled) -> Iterator[Note]:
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
