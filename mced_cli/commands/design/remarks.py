"""What must be said beside a trial's numbers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from mced_cli.columns import Columns
from mced_cli.commands.design.arms import LONGEST_TRIAL, TrialArms
from mced_cli.commands.design.comparisons import Row
from mced_cli.commands.design.schema import measure_of
from mced_cli.commands.design.solving import Settled
from mced_cli.core.trial.power import share_repeat_events
from mced_cli.notes import Note, assumption, warning
from mced_cli.scenarios.programme import Cohort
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
_TEST = (
    "Power is the chance that a two-sided test of two proportions shows a benefit, by the normal "
    "approximation with pooled variance. Each endpoint and design is taken as if it were the "
    "primary one, with no allowance for the others."
)
_STORED = (
    "Under the intended-effect design, controls give blood as often as the screened arm is tested, "
    "storage does not change its result, and a negative result changes nobody's outcome. An event "
    "counts if a positive sample, true or false and for any site, came before its diagnosis."
)
_CONTAMINATION = (
    "Contaminated controls take a screened arm's test on its schedule, with its uptake and "
    "adherence, and are analysed as controls. They divide evenly among several arms' tests."
)
_LOSS = (
    "Loss to follow-up is at the same constant rate in both arms, whatever a person's cancer or "
    "results. The lost stay in the denominators, and their later events are not seen."
)
_LOOKS = (
    "A look falls when its comparison's control events reach their share of those expected at the "
    "close, and its effect is the one expected on that date. Events are known without delay, "
    "including which controls' stored blood is positive."
)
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
    """Yield the assumptions of the trial, beyond those of its arms' studies."""
    trial = planned.trial
    yield assumption("power_test", _TEST)
    if not trial.accrual_years:
        yield assumption("no_accrual", "Everyone is followed for the same time.")
    else:
        yield assumption(
            "accrual",
            "People enter at an even rate. Late entrants are as old at entry, and as much at risk, "
            "as early ones.",
        )
    yield from _describe_late_screens(planned, settled)
    if planned.model.unstaged.any() and trial.measures != ("cancer_death",):
        yield assumption("unstaged_events", "Unstaged cancers count in no endpoint of stage.")
    if len(planned.studies[trial.labels[0]].entrants.cohort.age) < len(planned.ages):
        ages = planned.scenario.entry_ages
        yield assumption("few_ages", f"For speed, as few as {ages} ages at entry stand for all.")
    if trial.interim:
        yield assumption("looks", _LOOKS)
    if "intended_effect" in trial.designs:
        yield assumption("stored_blood", _STORED)
    if trial.contamination:
        yield assumption("contamination", _CONTAMINATION)
    if trial.loss_to_follow_up:
        yield assumption("loss_to_follow_up", _LOSS)
    if repeats := _share_repeats(settled):
        yield assumption(
            "repeat_events",
            "Sites are independent, so one person can have two events, and both are counted. About "
            f"{repeats:.1%} of events are such repeats, in the comparison with most, and counting "
            "people would raise the required size by roughly three times that share. "
            "model.first_cancer_only has none.",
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
    for row, each in settled.rows.items():
        if not (each.looks.expected.standardise() > 0).any():
            hopeless.setdefault(row[:2], {})[row.design] = _find_cause(settled, row)
        yield from _doubt_approximation(settled, row)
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
        for found in (each.looks.expected for each in settled.rows.values())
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
    each, measure = settled.rows[row], measure_of(row.endpoint)
    events, schedule = EVENTS[measure], settled.arms.studies[row.trial_arm].schedule
    opening = [*schedule.screens, settled.choices.closing.year][schedule.lead_in + 1]
    first = each.course.contrast(np.array([opening]))
    if not each.looks.expected.control[-1]:
        return f"the control arm has no {events} among those analysed"
    if measure != "cancer_death" and first.standardise()[0] < 0:
        return (
            f"the first round's excess of {events} cancels the benefit. Screening brings "
            "forward cancers that have already reached that stage. Longer follow-up lets the "
            "control arm catch up"
        )
    return f"the screened arm has no fewer {events} than the control arm"


def _doubt_approximation(settled: Settled, row: Row) -> Iterator[Note]:
    looks, size = settled.rows[row].looks, settled.choices.size
    found, alpha = looks.expected, 2 * looks.level
    if found.standardise()[-1] <= 0:
        return
    name = f"{row.endpoint} under the {row.design} design{_name_arm(settled, row.trial_arm)}"
    gap = (found.find_unpooled_power(size, alpha) - found.find_power(size, alpha))[-1]
    if (settled.people * [found.control[0], found.screened[0]]).min() < FEW_EVENTS:
        yield warning(
            "few_events",
            f"For {name}, an arm expects fewer than {FEW_EVENTS} events"
            f"{' at the first look' * (len(looks.dates) > 1)}, so the normal approximation to "
            "power is rough.",
        )
    elif abs(gap) > POOLING_GAP:
        yield warning(
            "pooled_variance",
            f"For {name}, the arms' variances differ enough that pooling them "
            f"{'understates' if gap > 0 else 'overstates'} the power by about "
            f"{100 * abs(gap):.0f} percentage points.",
        )
    if np.abs(found.control / found.control[-1] - looks.information).max() > INFORMATION_GAP:
        yield warning(
            "look_at_screen",
            f"For {name}, a look falls on a screen of the control arm, whose events all come at "
            "once and overshoot the look's share. Its boundary is still that of the share. Move "
            "the look, or give trial.accrual_years.",
        )


def _share_repeats(settled: Settled) -> float:
    """Return the largest share of a control arm's events that are someone's second."""
    disease, closing = settled.arms.model.disease, settled.choices.closing.year
    if disease.first_cancer_only or disease.shape[1] == 1:
        return 0.0
    return max(share_repeat_events(e.course.by_site(closing)[0]) for e in settled.rows.values())
