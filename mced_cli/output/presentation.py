"""Asks a subcommand's report for its sentences and figures. If that fails, the tables are kept."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING

from mced_cli.notes import UNCALIBRATED
from mced_cli.output.inputs import describe_draws, describe_origins, display_inputs
from mced_cli.output.intervals import display_intervals, draw_doubts, draw_tornado, state_doubts
from mced_cli.result import AXIS_PREFIX, Brief, Chart, Display, Result, Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Picture:
    """A finished chart, and its width in inches. `file` is in the format that was asked for."""

    name: str
    caption: str
    png: bytes
    file: bytes
    inches: float


@dataclass
class Presentation:
    """What is shown of a result. `problems` are warnings about what could not be.

    A `caution` on uncalibrated inputs goes beside the finding. It is no warning.
    """

    summary: Summary
    caution: str = ""
    inputs: Display | None = None
    brief: Brief | None = None
    pictures: list[Picture] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def present(result: Result, figures: bool = False, form: str = "png") -> Presentation:
    """Summarise a result. With `figures`, draw them in that format, and word any brief."""
    result = _align_axes(result)
    plain = [Display(name, table) for name, table in result.tables.items()]
    presentation = Presentation(Summary("", plain[:1]))
    try:
        presentation.summary = _summarise(result)
        presentation.caution = result.caveats.get(UNCALIBRATED, "")
        presentation.inputs = display_inputs(result) if figures else None
    except Exception as error:
        presentation.problems.append(_describe("The summary could not be made", error))
    if figures:
        _draw(result, presentation, form)
    if figures and result.view and (write_brief := result.view.brief):
        try:
            presentation.brief = write_brief(result)
        except Exception as error:
            presentation.problems.append(_describe("The brief could not be made", error))
    return presentation


def _summarise(result: Result) -> Summary:
    """Return the subcommand's summary, with the run's caveats and what any draws add."""
    summary = result.subcommand.report.summarise(result)
    caveats = [text for code, text in result.caveats.items() if code != UNCALIBRATED]
    sentences, tables = [summary.sentence, *caveats], list(summary.tables)
    if "intervals" in result.tables:
        sentences += [describe_draws(result), *state_doubts(result)]
        tables.insert(1, display_intervals(result))
    return replace(summary, sentence=" ".join(sentences), tables=tables)


def draw_figures(result: Result) -> dict[str, Figure]:
    """Return a result's figures by name, laid out in the shared style."""
    from mced_cli.output.images import house_style, to_png

    with house_style():
        figures = {chart.name: chart.figure for chart in _list_charts(_align_axes(result))}
        for figure in figures.values():
            figure.draw_without_rendering()  # ticks take their style when they are first drawn
            # A notebook shows a figure without this only once pyplot has been used.
            vars(figure)["_repr_png_"] = partial(to_png, figure)
    return figures


def _align_axes(result: Result) -> Result:
    """Give each axis one name in all tables, with the prefix if it could clash with a column.

    A name of the user's own always gets the prefix, since a report adds columns of its own.
    """
    for axis in result.axes:
        other = AXIS_PREFIX + axis
        is_own = axis not in result.swept and not axis.startswith(AXIS_PREFIX)
        is_shared = any(other in table for table in result.tables.values())
        if other not in result.axes and (is_own or is_shared):
            tables = {
                name: table if other in table else table.rename(columns={axis: other})
                for name, table in result.tables.items()
            }
            axes = tuple(other if name == axis else name for name in result.axes)
            result = replace(result, tables=tables, axes=axes)
    return result


def _draw(result: Result, presentation: Presentation, form: str) -> None:
    boxes = False
    with warnings.catch_warnings(record=True):
        warnings.simplefilter("ignore", UserWarning)
        try:
            from mced_cli.output.images import (
                house_style,
                lacks_glyphs,
                pin_empty_labels,
                to_png,
                to_vector,
            )

            with house_style():
                for chart in _list_charts(result):
                    pin_empty_labels(chart.figure)
                    png, inches = to_png(chart.figure), chart.figure.get_figwidth()
                    file = png if form == "png" else to_vector(chart.figure, form)
                    picture = Picture(chart.name, chart.caption, png, file, inches)
                    presentation.pictures.append(picture)
                    boxes = boxes or lacks_glyphs(chart.figure)
        except Exception as error:
            presentation.problems.append(_describe("A figure could not be drawn", error))
    if boxes:
        presentation.problems.append("The figures' font lacks some characters, shown as boxes.")


def _list_charts(result: Result) -> Iterator[Chart]:
    """Yield the subcommand's figures, and then those of any draws, each with its footer."""
    from mced_cli.output.images import add_footer

    charts = result.subcommand.report.draw(result)
    for chart in chain(charts, draw_doubts(result), draw_tornado(result)):
        add_footer(chart.figure, describe_origins(result))
        yield chart


def _describe(what: str, error: Exception) -> str:
    return f"{what} ({type(error).__name__}: {error}). The tables are not affected."
