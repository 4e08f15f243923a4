"""Asks a subcommand's view and figures for their part, so that a fault there loses no numbers."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING

from mced_cli.notes import UNCALIBRATED
from mced_cli.output.inputs import display_inputs
from mced_cli.output.intervals import Headlines, add_uncertainty
from mced_cli.output.origin import describe_origins
from mced_cli.output.summary import Display, Summary
from mced_cli.result import AXIS_PREFIX, Result, View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mced_cli.output.charts import Chart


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
    question: str = ""
    citations: tuple[str, ...] = ()
    pictures: list[Picture] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def present(result: Result, figures: bool = False, form: str = "png") -> Presentation:
    """Summarise a result, and draw its figures, in that format, if they are wanted."""
    result = _align_axes(result)
    plain = [Display(name, table) for name, table in result.tables.items()]
    presentation = Presentation(Summary("", plain[:1]))
    try:
        view = _find_view(result).summary
        presentation.question, presentation.citations = view.QUESTION, view.CITATIONS
        presentation.summary = view.summarise(result)
        presentation.question = presentation.summary.question or view.QUESTION
        remarks = [text for code, text in result.caveats.items() if code != UNCALIBRATED]
        sentence = " ".join([presentation.summary.sentence, *remarks])
        presentation.summary = replace(presentation.summary, sentence=sentence)
        if "intervals" in result.tables:
            presentation.summary = add_uncertainty(
                result, presentation.summary, _name_headlines(result)
            )
        presentation.caution = result.caveats.get(UNCALIBRATED, "")
        presentation.inputs = display_inputs(result) if figures else None
    except Exception as error:
        presentation.problems.append(_describe("The summary could not be made", error))
    if figures:
        _draw(result, presentation, form)
    return presentation


def draw_figures(result: Result) -> dict[str, Figure]:
    """Return a result's figures by name, laid out in the shared style."""
    from mced_cli.output.charts import house_style, to_png

    with house_style():
        figures = {chart.name: chart.figure for chart in _list_charts(_align_axes(result))}
        for figure in figures.values():
            figure.draw_without_rendering()  # ticks take their style when they are first drawn
            # A notebook shows a figure without this only once pyplot has been used.
            vars(figure)["_repr_png_"] = partial(to_png, figure)
    return figures


def _align_axes(result: Result) -> Result:
    """Give an axis the same name in every table, if it shares its own with a column of some."""
    for axis in result.axes:
        other = AXIS_PREFIX + axis
        if other not in result.axes and any(other in table for table in result.tables.values()):
            tables = {
                name: table if other in table else table.rename(columns={axis: other})
                for name, table in result.tables.items()
            }
            axes = tuple(other if each == axis else each for each in result.axes)
            result = replace(result, tables=tables, axes=axes)
    return result


def _draw(result: Result, presentation: Presentation, form: str) -> None:
    boxes = False
    with warnings.catch_warnings(record=True):
        warnings.simplefilter("ignore", UserWarning)
        try:
            from mced_cli.output.charts import (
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
    from mced_cli.output import interval_figures
    from mced_cli.output.charts import add_footer

    charts = _find_view(result).figures.draw(result)
    if "intervals" in result.tables:
        charts = chain(interval_figures.draw(result, _name_headlines(result)), charts)
    for chart in charts:
        add_footer(chart.figure, describe_origins(result))
        yield chart


def _find_view(result: Result) -> View:
    if result.view is None:
        raise ValueError("this result is from no subcommand")
    return result.view


def _name_headlines(result: Result) -> Headlines:
    return Headlines(_find_view(result).analysis.tables)


def _describe(what: str, error: Exception) -> str:
    return f"{what} ({type(error).__name__}: {error}). The tables are not affected."
