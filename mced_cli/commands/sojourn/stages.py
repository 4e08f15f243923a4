"""Collapsing a detailed model to the inputs of `fit` and `project` (Lange et al., S-3)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mced_cli.commands.sojourn import statements
from mced_cli.commands.sojourn.schema import StageTables
from mced_cli.commands.sojourn.tables import Sheet
from mced_cli.core.arrays import Floats
from mced_cli.core.sojourn.stages import StageModel
from mced_cli.notes import assumption, warning
from mced_cli.tables.kinds import sojourn_stages as layouts
from mced_cli.tables.labels import ALL, TWO_STAGES
from mced_cli.tables.store import TableStore, blame


def plan_stages(tables: StageTables, store: TableStore) -> "StagesJob":
    """Read the tables of a detailed model, matching histologies and stages by name."""
    with blame("stages.transitions"):
        transitions = store.table(tables.transitions.source(), layouts.TRANSITIONS)
    with blame("stages.dwell_times"):
        dwell_times = store.table(tables.dwell_times.source(), layouts.DWELL_TIMES)
    with blame("stages"):
        frame = store.read(layouts.read_frame, dwell_times, transitions)
        years = store.read(layouts.read_dwell_times, dwell_times, frame)
        onward = store.read(layouts.read_onward, transitions, frame)
    with blame("stages.proportions"):
        table = store.table(tables.proportions.source(), layouts.PROPORTIONS)
        weight, proportion = store.read(layouts.read_proportions, table, frame)
    tests = {}
    if tables.sensitivities is not None:
        with blame("stages.sensitivities"):
            table = store.table(tables.sensitivities.source(), layouts.SENSITIVITIES)
            tests = store.read(layouts.read_sensitivities, table, frame)
    return StagesJob(frame, StageModel(weight, years, onward, proportion, frame.early), tests)


@dataclass(frozen=True, eq=False)
class StagesJob:
    """A detailed model, and the sensitivities (H, S) of each of its `tests`."""

    frame: layouts.Frame
    model: StageModel
    tests: Mapping[str, Floats]

    def run(self) -> Sheet:
        sheet, model = Sheet(notes=[assumption("stages", statements.STAGES)]), self.model
        times = model.append_average(model.collapse_sojourn())
        self._add_estimates(sheet, ["omst", "emst", "lmst"], "", times)
        omst, _, lmst = times[-1]
        lines = [f"omst: {omst:.4g}", f"lmst: {lmst:.4g}"]
        sheet.add("scenario_lines", section="model", test="", yaml=lines)
        if lmst >= omst:
            sheet.notes.append(
                warning(
                    "lmst_above_omst",
                    "stages: LMST is not below OMST, so `fit` and `project` will refuse this pair.",
                )
            )
        for test, sensitivity in self.tests.items():
            collapsed = model.append_average(model.collapse_sensitivity(sensitivity))
            names = [f"{group}_sensitivity" for group in TWO_STAGES]
            self._add_estimates(sheet, names, test, collapsed)
            self._add_sensitivities(sheet, test, model.append_average(sensitivity), collapsed)
            early, advanced = collapsed[-1]
            line = f"sensitivity: {{early: {early:.4f}, advanced: {advanced:.4f}}}"
            sheet.add("scenario_lines", section="test", test=test, yaml=line)
        return sheet

    @property
    def _histologies(self) -> list[str]:
        """The labels of the rows of an averaged array. A lone `all` is its own average."""
        return list(dict.fromkeys([*self.frame.histologies, ALL]))

    def _add_estimates(self, sheet: Sheet, names: list[str], test: str, values: Floats) -> None:
        sheet.add(
            "estimates",
            method="stages",
            stratum=np.array(self._histologies)[:, None],
            parameter=names,
            term=test,
            estimate=values[: len(self._histologies)],
            lower=np.nan,
            upper=np.nan,
            estimate_se=np.nan,
            interval_method="none",
            status="computed",
        )

    def _add_sensitivities(
        self, sheet: Sheet, test: str, by_stage: Floats, collapsed: Floats
    ) -> None:
        parts = slice(self.frame.early), slice(self.frame.early, None)
        for index, (group, part) in enumerate(zip(TWO_STAGES, parts, strict=True)):
            values = np.column_stack([by_stage[:, part], collapsed[:, index]])
            sheet.add(
                "stage_sensitivities",
                test=test,
                stage_group=group,
                stage=np.array([*self.frame.stages[part], ALL])[:, None],
                histology=self._histologies,
                estimate=values[: len(self._histologies)].T,
            )
