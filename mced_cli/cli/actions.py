"""What the subcommands do, once their arguments are parsed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mced_cli.cli.console import say, shorten_paths, stream, tell
from mced_cli.errors import ComputationError, InputError, MCEDError
from mced_cli.notes import list_texts
from mced_cli.output.folder import expand_home
from mced_cli.output.formatting import format_headline, format_reading, format_warnings
from mced_cli.output.result_json import encode_result
from mced_cli.output.writer import BRIEF_FILE, REPORT_FILE, Extras, check_destination, store_result
from mced_cli.registry import plan_run
from mced_cli.running.provenance import list_readings
from mced_cli.running.runner import check_result_size, execute, keep_checkpoints
from mced_cli.running.workers import open_workers
from mced_cli.scenarios.overrides import parse_overrides
from mced_cli.study.memo import Memo


@dataclass(frozen=True)
class RunOptions:
    """The flags that every analysis takes."""

    out: Path | None
    assignments: Sequence[str]
    jobs: int
    scheduler: str | None
    seed: int | None
    json: bool
    extras: Extras
    quiet: bool


def run_scenario(command: str, scenario: str, options: RunOptions) -> None:
    """Compute a scenario, write its files and show its headline."""
    plan = plan_run(scenario, command, parse_overrides(options.assignments), options.seed)
    folder = expand_home(options.out or Path("results", Path(scenario).stem.strip(".") or command))
    check_destination(folder, plan.tables, plan.provenance.inputs, options.extras, plan.view)
    with keep_checkpoints(plan) as saved:
        try:
            with open_workers(options.jobs, options.scheduler, not options.quiet, saved) as workers:
                result = execute(plan, workers)
            result, presentation = store_result(result, folder, options.extras)
        except (KeyboardInterrupt, MCEDError) as error:
            if (saved.saved or len(saved)) and not isinstance(error, InputError):
                tell("Finished work is saved. Run the same command again to resume.")
            raise
    if options.json:
        stream(block.decode() for block in encode_result(result))
    elif not options.quiet:
        say(format_headline(result, presentation) + "\n")
    for line in format_warnings(result.warnings):
        tell(line)
    if not options.quiet:
        if options.extras.report and presentation.brief:
            tell(f"Brief: {folder / BRIEF_FILE}")
        tell(f"Report: {folder / REPORT_FILE}" if options.extras.report else f"Results: {folder}")
    if result.failure:
        raise ComputationError(result.failure)


def check_scenarios(
    scenarios: Sequence[str], command: str | None, assignments: Sequence[str]
) -> bool:
    """Check each scenario and show how its tables were read. Returns whether all are valid."""
    overrides = parse_overrides(assignments)
    verdicts = [_check_scenario(scenario, command, overrides) for scenario in scenarios]
    return all(verdicts)


def _check_scenario(scenario: str, command: str | None, overrides: Mapping[str, Any]) -> bool:
    memo = Memo()
    try:
        plan = plan_run(scenario, command, overrides, memo=memo, thorough=True)
        check_result_size(plan)
    except InputError as error:
        # What was read before the fault often helps to find it.
        if memo.readings:
            say(f"{scenario}: not valid. Tables read so far:")
            _show_readings(memo)
        tell(f"error: {error}")
        return False
    points = f", at all {len(plan.tasks):,} points of its sweep" if len(plan.tasks) > 1 else ""
    say(f"{scenario}: valid for mced {plan.command}{points}.")
    _show_readings(memo)
    for line in format_warnings(list_texts(plan.notes, "warning")):
        tell(line)
    return True


def _show_readings(memo: Memo) -> None:
    for reading in list_readings(memo):
        say(shorten_paths(format_reading(reading)))
