"""The fact box: what happens to 1,000 entrants in each arm, taken from the other tables."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mced_cli.columns import Column, ResultTable, dimension
from mced_cli.commands.screening.outcome_tables import Block
from mced_cli.core.arrays import Floats
from mced_cli.core.screening.estimates import subtract

PEOPLE = 1000

TABLES = {
    "fact_box": ResultTable(
        "What happens within follow-up to 1,000 people invited, in each arm. False alarms count "
        "people with at least one, and cancers missed are the interval cancers.",
        ["outcome"],
        [
            *("control_per_1000", "screened_per_1000", "change_per_1000"),
            Column("years_counted", estimate=False),
        ],
    )
}


def tabulate_fact_box(blocks: Sequence[Block], stages: Sequence[str], years: float) -> Block:
    """Return the fact box, given the other tables per entrant. Their last site is the total."""
    tables = {name: values for name, _, values in blocks}

    def of_arms(table: str, stem: str = "") -> Floats:
        columns = (f"{arm}_{stem}per_100k" for arm in ("control", "screened"))
        return np.stack([tables[table][column][:, -1] for column in columns], axis=-1)

    def detection(stem: str) -> Floats:
        return _add_untested(tables["detection"][f"{stem}_per_100k"][..., -1])

    by_stage = of_arms("stages")
    rows = {"cancer_deaths": of_arms("mortality", "deaths_")} if "mortality" in tables else {}
    rows["late_diagnoses"] = of_arms("stage_shift")
    if "IV" in stages:
        rows["stage_iv_diagnoses"] = by_stage[:, stages.index("IV")]
    rows |= {
        "cancers_diagnosed": by_stage.sum(axis=1),
        "cancers_found": detection("screen_detected") + detection("surfaced_in_work_up"),
        "cancers_missed": detection("interval_cancers"),
        "false_alarms": _add_untested(tables["tests"]["first_false_positives_per_100k"]),
        "overdiagnosis": detection("overdiagnosed"),
    }
    control, screened = PEOPLE * np.stack(list(rows.values()), axis=-1).swapaxes(0, 1)
    values = {
        "control_per_1000": control,
        "screened_per_1000": screened,
        "change_per_1000": subtract(screened, control),
        "years_counted": np.array(years, float),
    }
    return "fact_box", (dimension("outcome", tuple(rows)),), values


def _add_untested(by_arm: Floats) -> Floats:
    """Turn (B, tested arms) into (B, 2), with none in a control arm that has no test."""
    return np.hstack([np.zeros((len(by_arm), 2 - by_arm.shape[1])), by_arm])
