"""Collapsing a detailed model to the inputs of `fit` and `project` (Lange et al., S-3)."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from mced_cli.commands.sojourn.schema import StageTables
from mced_cli.commands.sojourn.tables import Job, Sheet
from mced_cli.core.arrays import Floats
from mced_cli.core.sojourn.stages import StageModel
from mced_cli.study.memo import Memo, blame
from mced_cli.tables.kinds import sojourn_stages as layouts
from mced_cli.tables.labels import ALL, TWO_STAGES


def plan_stages(tables: StageTables, memo: Memo) -> Job:
    """Read the tables of a detailed model, matching histologies and stages by name."""
    with blame("stages.transitions"):
        transitions = memo.table(tables.transitions.source(), layouts.TRANSITIONS)
    with blame("stages.dwell_times"):
        dwell_times = memo.table(tables.dwell_times.source(), layouts.DWELL_TIMES)
    with blame("stages"):
        frame = memo.read(layouts.read_frame, dwell_times, transitions)
        years = memo.read(layouts.read_dwell_times, dwell_times, frame)
        onward = memo.read(layouts.read_onward, transitions, frame)
    with blame("stages.proportions"):
        table = memo.table(tables.proportions.source(), layouts.PROPORTIONS)
        weight, proportion = memo.read(layouts.read_proportions, table, frame)
    tests = {}
    if tables.sensitivities is not None:
        with blame("stages.sensitivities"):
            table = memo.table(tables.sensitivities.source(), layouts.SENSITIVITIES)
            tests = memo.read(layouts.read_sensitivities, table, frame)
    model = StageModel(weight, years, onward, proportion, frame.early)
    return Job("stages", ALL, partial(_collapse, frame, model, tests))


def _collapse(
    frame: layouts.Frame, model: StageModel, tests: Mapping[str, Floats], sheet: Sheet
) -> None:
    """Enter the sojourn times, and the two sensitivities of each test, given its (H, S)."""
    histologies = list(dict.fromkeys([*frame.histologies, ALL]))  # a lone `all` is its own average
    times = model.append_average(model.collapse_sojourn())
    _add_computed(sheet, histologies, ["omst", "emst", "lmst"], "", times)
    omst, _, lmst = times[-1]
    lines = [f"omst: {omst:.4g}", f"lmst: {lmst:.4g}"]
    sheet.add("scenario_lines", section="model", test="", yaml=lines)
    if lmst >= omst:
        sheet.warn(
            "lmst_above_omst",
            "LMST is not below OMST, so `fit` and `project` will refuse this pair.",
        )
    groups = dict(zip(TWO_STAGES, (slice(frame.early), slice(frame.early, None)), strict=True))
    for test, sensitivity in tests.items():
        by_stage = model.append_average(sensitivity)
        collapsed = model.append_average(model.collapse_sensitivity(sensitivity))
        names = [f"{group}_sensitivity" for group in groups]
        _add_computed(sheet, histologies, names, test, collapsed)
        for (group, stages), mean in zip(groups.items(), collapsed.T, strict=True):
            sheet.add(
                "stage_sensitivities",
                test=test,
                stage_group=group,
                stage=np.array([*frame.stages[stages], ALL])[:, None],
                histology=histologies,
                estimate=np.column_stack([by_stage[:, stages], mean])[: len(histologies)].T,
            )
        early, advanced = collapsed[-1]
        line = f"sensitivity: {{early: {early:.4f}, advanced: {advanced:.4f}}}"
        sheet.add("scenario_lines", section="test", test=test, yaml=line)


def _add_computed(
    sheet: Sheet, histologies: list[str], names: list[str], test: str, values: Floats
) -> None:
    sheet.add(
        "estimates",
        stratum=np.array(histologies)[:, None],
        parameter=names,
        term=test,
        estimate=values[: len(histologies)],
        lower=np.nan,
        upper=np.nan,
        estimate_se=np.nan,
        interval_method="none",
        status="computed",
    )
