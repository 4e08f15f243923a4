"""From the results of one point's runs to its intervals, draws and tornado."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mced_cli.columns import Columns, ResultTable
from mced_cli.core.arrays import Floats
from mced_cli.core.inference.limits import find_limits, find_mean, find_median
from mced_cli.notes import Note, assumption, warning
from mced_cli.running.command import Findings
from mced_cli.running.draws.cells import Headline, ResultCells, list_headlines
from mced_cli.running.draws.remarks import DrawWarnings, summarise_warnings
from mced_cli.running.draws.runs import DrawPlan
from mced_cli.text import list_names

TABLES = {
    "intervals": ResultTable(
        "Each headline result as the main tables have it, and over the draws.",
        ("result",),
        ("estimate", "lower", "upper", "median", "mean", "undefined_draws"),
    ),
    "draws": ResultTable(
        "The inputs and headline results of each draw.", ("draw",), ("converged",), csv_only=True
    ),
    "tornado": ResultTable(
        "Each headline result when one input varies alone: at the lower and upper limits of that "
        "input, or, for a group, the limits of the result over draws of the group.",
        ("result", "input"),
        ("varied", "input_lower", "input_upper", "estimate", "at_lower", "at_upper", "swing"),
    ),
}
RESERVED = {name for spec in TABLES.values() for name in spec.columns}

_NOISY = 1 / 3  # of the spread of the draws, at which noise widens an interval by about 5%
_NOISE = assumption(
    "noise_in_draws",
    "Every draw simulates the same number of people from the same seed. That cancels only part of "
    "the Monte Carlo noise, and the rest is in the intervals. mced project has none.",
)


def add_intervals(
    plan: DrawPlan,
    point: Findings,
    cells: ResultCells,
    results: Floats,
    troubles: Sequence[DrawWarnings],
) -> Findings:
    """Return a point's findings with all that its `results` (runs, cells) add to them."""
    draws, confidence = plan.block.draws, plan.block.confidence
    limits, own = find_limits(results[:draws], confidence), cells.flatten(point.tables)[0][0]
    tables, specs = dict(point.tables), plan.variants.analysis.tables
    for name, places in cells.columns.items():
        tables[name] = dict(_widen(tables[name], specs[name], places, limits, results[:draws]))

    headlines = list(list_headlines(point.tables, specs))
    index = [cells.columns[each.table][each.column.name].start + each.row for each in headlines]
    names, main = [each.name for each in headlines], results[:, index]
    tables["intervals"] = {
        "result": names,
        "estimate": own[index],
        "lower": limits[0, index],
        "upper": limits[1, index],
        "median": find_median(main[:draws]),
        "mean": find_mean(main[:draws]),
        "undefined_draws": np.isnan(main[:draws]).sum(axis=0),
    }
    tables["draws"] = _tabulate_draws(plan, names, main[:draws], troubles[:draws])
    if plan.bars:
        tables["tornado"] = _tabulate_tornado(plan, names, own[index], main)

    error = _find_noise(point, headlines[0])
    notes = [
        *plan.notes,
        *[_NOISE] * (error is not None),
        *point.notes,
        *_warn_of_strays(names, own[index], limits[:, index]),
        *_warn_of_noise(headlines[0], error, main[:draws, 0]),
        *summarise_warnings(troubles[:draws], point.notes),
        *_warn_of_gaps(cells, own, results[:draws]),
    ]
    drawn = {
        name: {column: results[:draws, place] for column, place in places.items()}
        for name, places in cells.columns.items()
    }
    widened = replace(point, tables=tables, notes=notes)
    return plan.variants.analysis.review_draws(plan.task, widened, drawn)


def _widen(
    table: Columns, spec: ResultTable, places: Mapping[str, slice], limits: Floats, draws: Floats
) -> Iterator[tuple[str, Any]]:
    """Yield the table's own columns as they were, and then the new ones."""
    yield from table.items()
    for column, place in places.items():
        if mean := spec.columns[column].mean:
            yield mean, find_mean(draws[:, place])
    for column, place in places.items():
        yield f"{column}_lower", limits[0, place]
        yield f"{column}_upper", limits[1, place]


def _tabulate_draws(
    plan: DrawPlan, names: Sequence[str], results: Floats, troubles: Sequence[DrawWarnings]
) -> Columns:
    numbers = np.array([run.numbers for run in plan.runs[: len(results)]])
    inputs = zip(plan.variants.keys, numbers.T, strict=True)
    return {
        "draw": np.arange(1, len(results) + 1),
        **{str(key): column.round() if key.whole else column for key, column in inputs},
        **dict(zip(names, results.T, strict=True)),
        "converged": np.array([trouble.converged for trouble in troubles]),
    }


def _tabulate_tornado(
    plan: DrawPlan, names: Sequence[str], own: Floats, results: Floats
) -> Columns:
    """Within each result, the widest bar comes first."""
    ends = np.array(
        [
            results[bar.runs]
            if bar.limits
            else find_limits(results[bar.runs], plan.block.confidence)
            for bar in plan.bars
        ]
    )
    with np.errstate(invalid="ignore"):
        swing = np.where(ends[:, 0] == ends[:, 1], 0.0, np.abs(ends[:, 1] - ends[:, 0]))
    bar = np.argsort(-swing, axis=0, kind="stable").T.ravel()
    result = np.repeat(np.arange(len(names)), len(plan.bars))
    inputs = np.array([each.limits or (np.nan, np.nan) for each in plan.bars])
    return {
        "result": [names[each] for each in result.tolist()],
        "input": [plan.bars[each].name for each in bar.tolist()],
        "varied": ["limits" if plan.bars[each].limits else "draws" for each in bar.tolist()],
        "input_lower": inputs[bar, 0],
        "input_upper": inputs[bar, 1],
        "estimate": own[result],
        "at_lower": ends[bar, 0, result],
        "at_upper": ends[bar, 1, result],
        "swing": swing[bar, result],
    }


def _find_noise(point: Findings, headline: Headline) -> float | None:
    errors = point.tables[headline.table].get(headline.column.error_name)
    return None if errors is None else float(errors[headline.row])


def _warn_of_noise(headline: Headline, error: float | None, draws: Floats) -> Iterator[Note]:
    finite = draws[np.isfinite(draws)]
    if error and len(finite) and np.ptp(finite) > 0 and error > _NOISY * finite.std():
        yield warning(
            "noisy_draws",
            f"The Monte Carlo standard error of the {headline.column.header} is over a third of "
            "its spread across draws, so noise affects the intervals. Raise cohort.size, or use "
            "mced project.",
        )


def _warn_of_strays(names: Sequence[str], own: Floats, limits: Floats) -> Iterator[Note]:
    beyond = np.clip(own, limits[0], limits[1])
    stray = ~np.isnan(beyond) & ~np.isclose(own, beyond, rtol=1e-6, atol=1e-12)
    if stray.any():
        shown = list_names(np.array(names)[stray], 4)
        yield warning(
            "stray_point",
            f"The point result lies outside its interval for {shown}. Either its "
            "inputs are not typical of the draws, or the result has a peak or trough near them. "
            "intervals.csv has the median of the draws.",
        )


def _warn_of_gaps(cells: ResultCells, own: Floats, draws: Floats) -> Iterator[Note]:
    gaps = np.isnan(draws).any(axis=0) & ~np.isnan(own)
    names = [
        f"{name}.{column}"
        for name, places in cells.columns.items()
        for column, place in places.items()
        if gaps[place].any()
    ]
    if names:
        yield warning(
            "undefined_draws",
            f"Some draws have no value, for want of a row or of anything to divide by, in "
            f"{list_names(names, 4)}. Such draws count as beyond both limits, and a limit that "
            "falls among them is left empty.",
        )
