"""`mced design`: the expected events, power and required size of a screening trial."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from mced_cli.commands.design import monitoring
from mced_cli.commands.design.arms import TrialArms, resolve_arms
from mced_cli.commands.design.protocol import write_protocol
from mced_cli.commands.design.remarks import list_arm_notes, list_assumptions, list_warnings
from mced_cli.commands.design.schema import ONLY_ARM, DesignScenario
from mced_cli.commands.design.solving import Choices, find_closing, settle
from mced_cli.commands.design.tables import (
    TABLES,
    tabulate_follow_up,
    tabulate_rounds,
    tabulate_trial,
)
from mced_cli.running.command import Analysis, Computed, Conclusion, Findings
from mced_cli.running.memory import check_study
from mced_cli.running.workers import Workers
from mced_cli.study.memo import Memo

if TYPE_CHECKING:
    from mced_cli.running.command import DrawnTables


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
        notes = [*list_arm_notes(task), *list_warnings(settled, tables)]
        notes += list_assumptions(task, settled)
        if trial.so_far:
            tables["conditional_power"], said = monitoring.assess(task, settled, trial.so_far)
            notes += said
        return Findings(tables, notes, held=settled.choices, undrawn=undrawn)

    def review_draws(self, task: TrialArms, point: Findings, drawn: DrawnTables) -> Findings:
        point = monitoring.add_predictive_power(task.trial, point, drawn)
        return monitoring.add_surrogacy(task.trial, point, drawn)

    def conclude(self, computed: Computed[TrialArms]) -> Conclusion:
        if computed.axes:  # a sweep may give `trial.arms` at only some of its points
            named = {k: table for k, table in computed.tables.items() if "trial_arm" in table}
            return Conclusion({k: t.fillna({"trial_arm": ONLY_ARM}) for k, t in named.items()})
        choices = computed.points[0].findings.held
        return Conclusion({"protocol": write_protocol(computed.tasks[0], choices, computed.tables)})


def _check_size(arms: TrialArms) -> None:
    """Refuse a trial that is too large for memory, even at its shortest."""
    trial, end = arms.trial, max(study.schedule.end for study in arms.studies.values())
    if trial.open_ended or trial.solve_for == "rounds":
        arms, end = arms.screen_until(1), 1.0
    end = max(end, arms.last_screen + max(trial.follow_up_curve, default=0.0))
    for label in arms.programmes:
        check_study(arms.follow(label, end), by_date=True)


ANALYSIS = DesignAnalysis()
