"""The answer of `project` and `simulate` in a few sentences."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from mced_cli.commands.screening.layout import ALL_SITES
from mced_cli.output.inputs import describe_schedule, name_comparator
from mced_cli.output.intervals import format_value, write_interval
from mced_cli.output.names import write_years
from mced_cli.output.summary import write_span
from mced_cli.result import Result
from mced_cli.text import count_of

if TYPE_CHECKING:
    import pandas as pd


def of_all_sites(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows for all sites together."""
    return table[table["site"] == ALL_SITES]


def state_findings(result: Result) -> Iterator[str]:
    """Yield the stage shift with its comparator, horizon and interval, then deaths and harms."""
    total = of_all_sites(result.tables["stage_shift"])
    if total["stage_shift"].isna().all():
        yield "The control arm has no advanced diagnoses, so there is no stage shift."
    elif len(total) > 1:
        yield (
            f"{_lead(result)} gives a stage shift (a fall in advanced diagnoses) of "
            f"{write_span(total['stage_shift'], 'z.1%')} {_name_horizon(result)}, across the "
            f"sweep's {len(total):,} points."
        )
    else:
        yield from _state_shift(result, total.iloc[0])
    if "mortality" in result.tables:
        rows = of_all_sites(result.tables["mortality"]).dropna(subset="mortality_reduction")
        lead = "Under the survival assumed, cancer deaths in that time"
        if len(rows) and len(total) > 1:
            some = (
                f", at the {count_of(len(rows), 'point')} with deaths"
                if len(rows) < len(total)
                else ""
            )
            yield f"{lead} fall by {write_span(rows['mortality_reduction'], 'z.1%')}{some}."
        elif len(rows):
            falls, size = _size_fall(result, rows.iloc[0], "mortality_reduction")
            yield f"{lead} {'fall' if falls else 'rise'} by {size}."
    if len(total) == 1:
        yield _state_tests(result)


def _lead(result: Result) -> str:
    return f"Against {name_comparator(result)}, {describe_schedule(result)}"


def _name_horizon(result: Result) -> str:
    rounds = result.tables["stage_shift_by_round"]
    ends = rounds.groupby(list(result.axes) or "site", dropna=False)["end"].max()
    shortest = f"{ends.min():.4g} to " * bool(ends.min() < ends.max())
    return f"within {shortest}{write_years(ends.max())} of entry"


def _percent(share: float) -> str:
    return f"{share:z.1%}"


def _size_fall(result: Result, row: pd.Series[Any], column: str, sign: int = 1) -> tuple[bool, str]:
    """Return whether `sign` times a cell is a fall, and its size with any interval or error."""
    falls = sign * row[column] >= 0
    spread = write_interval(result, row, column, _percent, sign if falls else -sign)
    if not spread and not math.isnan(error := row.get(f"{column}_se", math.nan)):
        spread = f" (Monte Carlo SE {100 * error:.2g} points)"
    return falls, _percent(abs(row[column])) + spread


def _state_shift(result: Result, row: pd.Series[Any]) -> Iterator[str]:
    falls, size = _size_fall(result, row, "stage_shift")
    yield (
        f"{_lead(result)} {'cuts' if falls else 'raises'} advanced diagnoses by {size} "
        f"{_name_horizon(result)}."
    )
    last = of_all_sites(result.tables["stages"]).query("stage == 'IV'")
    last = last.dropna(subset="relative_change")
    if len(last) and not math.isclose(last["control_per_100k"].iloc[0], row["control_per_100k"]):
        falls, size = _size_fall(result, last.iloc[0], "relative_change", -1)
        yield f"Stage IV alone {'falls' if falls else 'rises'} by {size}."


def _state_tests(result: Result) -> str:
    """Give what each arm's test does, so that no harm stands without its comparator's."""
    detection = of_all_sites(result.tables["detection"]).set_index("arm")
    parts = []
    for arm, tests in result.tables["tests"].set_index("arm")[::-1].iterrows():
        found, overdiagnosed = detection.loc[str(arm)].to_dict(), ""
        if (count := found["overdiagnosed_per_100k"]) > 0:
            overdiagnosed = f" ({format_value(round(count, int(count < 10)))} overdiagnosed)"
        false = tests["false_positives_per_100k"]
        harm = "" if math.isnan(false) else f" and gives {false:,.0f} false positives"
        parts.append(
            f"the {'test' if arm == 'screened' else 'comparator'} finds "
            f"{found['screen_detected_per_100k']:,.0f} cancers{overdiagnosed}{harm}"
        )
    return f"Per 100,000 people, {'; '.join(parts)}."
