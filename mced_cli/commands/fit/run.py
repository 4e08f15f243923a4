"""`mced fit`: natural histories from registry incidence."""

from __future__ import annotations

import numpy as np

from mced_cli.commands.fit.schema import FitScenario
from mced_cli.commands.fit.tables import TABLES, tabulate_fit
from mced_cli.running.command import Analysis, Computed, Conclusion, Findings
from mced_cli.running.workers import Workers
from mced_cli.study.caveats import mark_calibrated
from mced_cli.study.memo import Memo
from mced_cli.study.model import resolve_model
from mced_cli.study.model.saving import save_models
from mced_cli.study.study import Modelled


class FitAnalysis(Analysis[FitScenario, Modelled[FitScenario]]):
    """Fits the points of a sweep together, and saves all their models in one file."""

    schema = FitScenario
    tables = TABLES

    def resolve(self, scenario: FitScenario, memo: Memo) -> Modelled[FitScenario]:
        return Modelled(scenario, resolve_model(scenario.model, memo))

    def compute(self, task: Modelled[FitScenario], workers: Workers) -> Findings:
        model, ages = task.model, np.sort(task.scenario.report_ages)
        return Findings(tabulate_fit(model, ages), model.notes)

    def conclude(self, computed: Computed[Modelled[FitScenario]]) -> Conclusion:
        models = zip(computed.points, computed.tasks, strict=True)
        mark = mark_calibrated(task.scenario.model for task in computed.tasks)
        saved = save_models(((point.labels, task.model) for point, task in models), mark)
        return Conclusion(documents={"models": saved})


ANALYSIS = FitAnalysis()
