"""`mced tspp`: tissue-specific predictive performance, from counts or by simulation."""

from __future__ import annotations

from typing import TYPE_CHECKING

from mced_cli.commands.tspp.schema import TsppScenario
from mced_cli.commands.tspp.tables import TABLES, analyse_matrix, compare_designs, run_study
from mced_cli.commands.tspp.tasks import MatrixTask, StudyTask, resolve_matrix, resolve_study
from mced_cli.running.command import Analysis, Computed, Conclusion, Findings

if TYPE_CHECKING:
    from mced_cli.running.workers import Workers
    from mced_cli.study.memo import Memo


class Tspp(Analysis[TsppScenario, MatrixTask | StudyTask]):
    """DiRienzo, Massaad and Ashrafian, "Tissue-specific predictive performance"."""

    schema = TsppScenario
    tables = TABLES

    def resolve(self, scenario: TsppScenario, memo: Memo) -> MatrixTask | StudyTask:
        if scenario.counts is not None:
            return resolve_matrix(scenario, scenario.counts, memo)
        assert scenario.study is not None
        return resolve_study(scenario, scenario.study, memo)

    def compute(self, task: MatrixTask | StudyTask, workers: Workers) -> Findings:
        return analyse_matrix(task) if isinstance(task, MatrixTask) else run_study(task, workers)

    def conclude(self, computed: Computed[MatrixTask | StudyTask]) -> Conclusion:
        return compare_designs(computed) if "coverage" in computed.tables else Conclusion()


ANALYSIS = Tspp()
