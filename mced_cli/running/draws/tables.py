"""From the results of one point's runs to its intervals, draws, tornado and warnings."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mced_cli.columns import Column, Columns, ResultTable
from mced_cli.core.arrays import Bools, Floats
from mced_cli.core.inference.limits import find_limits, find_mean, find_median
from mced_cli.core.inference.variance import share_variance
from mced_cli.notes import Note, assumption, warning
from mced_cli.running.command import Findings
from mced_cli.running.draws.planning import DrawPlan
from mced_cli.text import count_of, list_names

_MOST_KINDS = 5
_FEWEST_FOR_SHARES, _MOST_KEYS_FOR_SHARES = 100, 500
_CLOSE = 0.05  # of the point result on all ages to that on a few, within which their ratio serves
UNEXPLAINED = "none alone"

TABLES = {
    "intervals": ResultTable(
        "Each headline result as the main tables have it, and over the draws.",
        ("result",),
        ("estimate", "lower", "upper", "median", "mean", "undefined_draws"),
    ),
    "draws": ResultTable(
        "The inputs and headline results of each draw.", ("draw",), ("converged",), csv_only=True
    ),
    "doubts": ResultTable(
        "The share of each headline result's variance over the draws that comes from each input.",
        ("result", "input"),
        (Column("variance_share", unit="proportion"),),
        csv_only=True,
    ),
    "tornado": ResultTable(
        "Each headline result when one input varies alone: at the lower and upper limits of that "
        "input, or, for a group, the limits of the result over draws of the group.",
        ("result", "input"),
        ("varied", "input_lower", "input_upper", "estimate", "at_lower", "at_upper", "swing"),
    ),
}

_NOISY = 1 / 3  # of the spread of the draws, at which noise widens an interval by about 5%
_NOISE = assumption(
    "noise_in_draws",
    "Every draw simulates the same number of people from the same seed. That cancels only part of "
    "the Monte Carlo noise, and the rest is in the intervals. mced project has none.",
)


@dataclass(frozen=True, eq=False)
class ResultCells:
    """By table: the point result's `keys`, and the place of each of its numeric `columns`."""

    keys: Mapping[str, Mapping[str, NDArray[Any]]]
    columns: Mapping[str, Mapping[str, slice]]
    size: int

    def flatten(self, tables: Mapping[str, Columns], runs: int = 1) -> tuple[Floats, list[str]]:
        """Return the results (runs, size) of a batch, with NaN in the rows that it lacks, and the
        tables whose rows differ."""
        flat, moved = np.empty((runs, self.size)), []
        for name, places in self.columns.items():
            table, ours = tables[name], self.keys[name]
            rows = None
            if not all(np.array_equal(labels, table[key]) for key, labels in ours.items()):
                found = zip(*(table[key] for key in ours), strict=True)
                index = {labels: row for row, labels in enumerate(found)}
                rows = [index.get(labels, -1) for labels in zip(*ours.values(), strict=True)]
                moved.append(name)
            for column, place in places.items():
                values = np.array(table[column], dtype=float, copy=None, ndmin=2)
                if rows is not None:
                    values = np.column_stack([values, np.full(len(values), np.nan)])[:, rows]
                flat[:, place] = values
        return flat, moved


def map_cells(tables: Mapping[str, Columns], specs: Mapping[str, ResultTable]) -> ResultCells:
    """Give a place to each numeric result of the point's `tables`."""
    keys, size = {}, 0
    columns: dict[str, dict[str, slice]] = {}
    for name, table in tables.items():
        if not specs[name].drawn:
            continue
        spec, columns[name] = specs[name], {}
        keys[name] = {key: np.asarray(table[key]) for key in spec.keys if key in table}
        for column, values in table.items():
            estimate = column in spec.values and spec.columns[column].estimate
            if estimate and np.asarray(values).dtype.kind in "iuf":
                columns[name][column] = slice(size, size + len(values))
                size += len(values)
    return ResultCells(keys, columns, size)


@dataclass(frozen=True)
class Headline:
    """One cell of a result table, which is kept for every draw under `name`."""

    name: str
    table: str
    column: Column
    row: int


def list_headlines(
    tables: Mapping[str, Columns], specs: Mapping[str, ResultTable]
) -> Iterator[Headline]:
    """Yield the main results, each named by its column and then by its row, as `emst.lung`."""
    for name, spec in specs.items():
        table = tables.get(name, {})
        keys = [table[key] for key in spec.keys if key in table]
        for column in (column for column in spec.headlines if column in table):
            for row, cells in enumerate(zip(*keys, strict=True)):
                labels = () if (named := tuple(map(str, cells))) == spec.main_row else named
                if not labels or (spec.other_rows and not spec.columns[column].ratio_of):
                    yield Headline(".".join((column, *labels)), name, spec.columns[column], row)


@dataclass(frozen=True)
class DrawWarnings:
    """One run's warnings, the tables whose rows `moved`, and whether all its fits `converged`."""

    notes: tuple[Note, ...]
    moved: tuple[str, ...]
    converged: bool


def summarise_warnings(draws: Sequence[DrawWarnings], known: Iterable[Note]) -> Iterator[Note]:
    """Count the draws with each kind of warning that the point result does not have."""
    of_all = f"of {len(draws):,} draws"
    if failed := sum(not draw.converged for draw in draws):
        yield warning(
            "draws_not_converged",
            f"In {failed:,} {of_all}, a fit to incidence did not converge. They count in the "
            "intervals, and draws.csv marks them.",
        )
    if moved := [draw.moved for draw in draws if draw.moved]:
        tables = list_names(dict.fromkeys(name for names in moved for name in names))
        yield warning(
            "draws_moved_rows",
            f"In {len(moved):,} {of_all}, these tables have other rows than in the point result, "
            f"as when the number of rounds changes: {tables}. Rows match by their keys, and only "
            "those of the point result are shown.",
        )
    counts: Counter[str] = Counter()
    examples: dict[str, str] = {}
    old = {"not_converged", *(note.code for note in known)}
    for draw in draws:
        kinds = {note.code: note.text for note in draw.notes if note.code not in old}
        examples = kinds | examples
        counts.update(kinds.keys())
    for kind, count in counts.most_common(_MOST_KINDS):
        yield warning("draws_warned", f"In {count:,} {of_all}, a warning such as: {examples[kind]}")
    if rest := counts.most_common()[_MOST_KINDS:]:
        yield warning(
            "draws_warned_more",
            f"The draws gave {count_of(len(rest), 'more kind')} of warning, each in at most "
            f"{rest[0][1]:,} {of_all}.",
        )


def add_intervals(
    plan: DrawPlan,
    point: Findings,
    cells: ResultCells,
    results: Floats,
    warned: Sequence[DrawWarnings],
) -> Findings:
    """Return a point's findings with all that its `results` (runs, cells) add to them."""
    draws, confidence = plan.block.draws, plan.block.confidence
    estimates = cells.flatten(point.tables)[0][0]
    if plan.variants.entry_ages:
        _restore_ages(results, estimates)
    tables, specs = dict(point.tables), plan.variants.analysis.tables
    gaps = np.isnan(results[:draws]).any(axis=0) & ~np.isnan(estimates)
    _set_savings_apart(cells, specs, estimates, results)
    limits = find_limits(results[:draws], confidence)
    for name, places in cells.columns.items():
        tables[name] = dict(_widen(tables[name], specs[name], places, limits, results[:draws]))

    headlines = list(list_headlines(point.tables, specs))
    index = [cells.columns[h.table][h.column.name].start + h.row for h in headlines]
    names, main = [headline.name for headline in headlines], results[:, index]
    is_ratio = [bool(headline.column.ratio_of) for headline in headlines]
    tables["intervals"] = {
        "result": names,
        "estimate": estimates[index],
        "lower": limits[0, index],
        "upper": limits[1, index],
        "median": find_median(main[:draws]),
        "mean": np.where(is_ratio, np.nan, find_mean(main[:draws])),
        "undefined_draws": np.isnan(main[:draws]).sum(axis=0),
    }
    tables["draws"] = _tabulate_draws(plan, names, main[:draws], warned[:draws])
    tables |= _tabulate_doubts(plan, names, main[:draws])
    if plan.bars:
        tables["tornado"] = _tabulate_tornado(plan, names, estimates[index], main)

    error = _find_noise(point, headlines[0])
    notes = [
        *plan.notes,
        *([] if error is None else [_NOISE]),
        *point.notes,
        *_warn_of_strays(names, estimates[index], limits[:, index]),
        *_warn_of_noise(headlines[0], error, main[:draws, 0]),
        *summarise_warnings(warned[:draws], point.notes),
        *_note_gaps(cells, gaps, index),
    ]
    drawn = {
        name: {column: results[:draws, place] for column, place in places.items()}
        for name, places in cells.columns.items()
    }
    widened = replace(point, tables=tables, notes=notes)
    return plan.variants.analysis.review_draws(plan.task, widened, drawn)


def _restore_ages(results: Floats, estimates: Floats) -> None:
    """Correct `results` (runs, cells) in place, so that the last run has the point's `estimates`.

    A ratio keeps zeros and signs. A cell that is itself near zero has no stable ratio, and takes
    the difference. What was never above 1 stays so, as a power must.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        factor, gap = estimates / results[-1], estimates - results[-1]
    scaled, bounded = np.abs(factor - 1) < _CLOSE, (results <= 1).all(axis=0) & (estimates <= 1)
    results *= np.where(scaled, factor, 1.0)
    results += np.where(scaled | ~np.isfinite(gap), 0.0, gap)
    np.minimum(results, np.where(bounded, 1.0, np.inf), out=results)


def _set_savings_apart(
    cells: ResultCells, specs: Mapping[str, ResultTable], estimates: Floats, results: Floats
) -> None:
    """Leave undefined, in place, each run's ratio that is not of the point result's kind.

    A saving per QALY lost ranks the other way round from a cost per QALY gained.
    """
    for name, places in cells.columns.items():
        for column, place in places.items():
            if parts := specs[name].columns[column].ratio_of:
                both_fall, fall_in_runs = (
                    np.max([values[..., places[part]] for part in parts], axis=0) < 0
                    for values in (estimates, results)
                )
                results[:, place][fall_in_runs != both_fall] = np.nan


def _tabulate_doubts(plan: DrawPlan, names: Sequence[str], results: Floats) -> dict[str, Columns]:
    """Return the table of doubts, if there are several and enough draws to tell them apart."""
    doubts = plan.doubts
    keys = sum(map(len, doubts.values()))
    if len(doubts) < 2 or len(results) < _FEWEST_FOR_SHARES or keys > _MOST_KEYS_FOR_SHARES:
        return {}
    numbers = np.array([run.numbers for run in plan.runs[: len(results)]])
    shares = share_variance([numbers[:, places] for places in doubts.values()], results)
    order = np.argsort(-shares[:, :-1], axis=1, kind="stable")
    order = np.column_stack([order, np.full(len(order), len(doubts))])
    table = {
        "result": np.repeat(names, len(doubts) + 1),
        "input": np.array([*doubts, UNEXPLAINED])[order].ravel(),
        "variance_share": np.take_along_axis(shares, order, axis=1).ravel(),
    }
    return {"doubts": table}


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
    plan: DrawPlan, names: Sequence[str], results: Floats, warned: Sequence[DrawWarnings]
) -> Columns:
    numbers = np.array([run.numbers for run in plan.runs[: len(results)]])
    inputs = zip(plan.variants.keys, numbers.T, strict=True)
    return {
        "draw": np.arange(1, len(results) + 1),
        **{str(key): column.round() if key.whole else column for key, column in inputs},
        **dict(zip(names, results.T, strict=True)),
        "converged": np.array([run.converged for run in warned]),
    }


def _tabulate_tornado(
    plan: DrawPlan, names: Sequence[str], estimates: Floats, results: Floats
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
    order = np.argsort(-swing, axis=0, kind="stable").T.ravel()
    result = np.repeat(np.arange(len(names)), len(plan.bars))
    inputs = np.array([bar.limits or (np.nan, np.nan) for bar in plan.bars])
    bars = [plan.bars[number] for number in order.tolist()]
    return {
        "result": [names[number] for number in result.tolist()],
        "input": [bar.name for bar in bars],
        "varied": ["limits" if bar.limits else "draws" for bar in bars],
        "input_lower": inputs[order, 0],
        "input_upper": inputs[order, 1],
        "estimate": estimates[result],
        "at_lower": ends[order, 0, result],
        "at_upper": ends[order, 1, result],
        "swing": swing[order, result],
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


def _warn_of_strays(names: Sequence[str], estimates: Floats, limits: Floats) -> Iterator[Note]:
    beyond = np.clip(estimates, limits[0], limits[1])
    stray = ~np.isnan(beyond) & ~np.isclose(estimates, beyond, rtol=1e-6, atol=1e-12)
    if stray.any():
        shown = list_names(np.array(names)[stray], 4)
        yield warning(
            "stray_point",
            f"The point result lies outside its interval for {shown}. Either its "
            "inputs are not typical of the draws, or the result has a peak or trough near them. "
            "intervals.csv has the median of the draws.",
        )


def _note_gaps(cells: ResultCells, gaps: Bools, headlines: list[int]) -> Iterator[Note]:
    """Name the columns that some draws lack. That is a warning only if a headline is among them."""
    names = [
        f"{name}.{column}"
        for name, places in cells.columns.items()
        for column, place in places.items()
        if gaps[place].any()
    ]
    if names:
        yield (warning if gaps[headlines].any() else assumption)(
            "undefined_draws",
            f"Some draws have no value, for want of a row or of anything to divide by, in "
            f"{list_names(names, 4)}. Such draws count as beyond both limits, and a limit that "
            "falls among them is left empty.",
        )
