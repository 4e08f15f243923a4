"""Figures of a screening programme."""

from collections.abc import Iterator

from mced_cli.commands.screening import group_figure, outcome_figures, shift_figures, stage_figures
from mced_cli.commands.screening.economics import figures as economic_figures
from mced_cli.output.charts import Chart
from mced_cli.result import Result


def draw(result: Result) -> Iterator[Chart]:
    """Yield every figure that the result has the tables for."""
    yield from economic_figures.draw(result)
    yield from shift_figures.draw_against_sweep(result)
    yield stage_figures.draw_totals(result)
    yield from stage_figures.draw_by_site(result)
    yield stage_figures.draw_flow(result)
    yield shift_figures.draw_over_time(result)
    yield stage_figures.draw_rounds(result)
    yield from outcome_figures.draw_mortality(result)
    yield from group_figure.draw_groups(result)
