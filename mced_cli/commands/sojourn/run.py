"""`mced sojourn`: the length of the preclinical detectable phase, by one method or several."""

from dataclasses import dataclass

from mced_cli.commands.sojourn.jobs import list_idle_keys, plan_jobs
from mced_cli.commands.sojourn.schema import SojournScenario
from mced_cli.commands.sojourn.stages import plan_stages
from mced_cli.commands.sojourn.tables import TABLES, Job, gather_findings
from mced_cli.notes import Note
from mced_cli.running.command import Analysis, Findings
from mced_cli.running.workers import Workers
from mced_cli.study.memo import Memo


@dataclass(frozen=True, eq=False)
class Task:
    """The independent fits of one scenario."""

    jobs: tuple[Job, ...]
    notes: tuple[Note, ...]


class SojournAnalysis(Analysis[SojournScenario, Task]):
    """Runs each method, and gathers what they find in the same tables."""

    schema = SojournScenario
    tables = TABLES

    def resolve(self, scenario: SojournScenario, memo: Memo) -> Task:
        jobs: list[Job] = []
        for method in scenario.methods:
            if method != "stages":
                jobs += plan_jobs(method, scenario, memo)
            elif scenario.stages is not None:
                jobs.append(plan_stages(scenario.stages, memo))
        return Task(tuple(jobs), tuple(list_idle_keys(scenario)))

    def compute(self, task: Task, workers: Workers) -> Findings:
        sheets = workers.map(Job.run, task.jobs, "Estimating")
        return gather_findings(list(sheets), task.notes)


ANALYSIS = SojournAnalysis()
