"""Figures of a screening programme."""

from collections.abc import Iterator

from mced_cli.output.charts import Chart
from mced_cli.output.figures.project import outcomes, shift, stages
from mced_cli.result import Result


def draw(result: Result) -> Iterator[Chart]:
    """Yield every figure that the result has the tables for."""
    yield from shift.draw_against_sweep(result)
    yield stages.draw_totals(result)
    yield from stages.draw_by_site(result)
    yield stages.draw_flow(result)
    yield shift.draw_over_time(result)
    yield stages.draw_rounds(result)
    yield from outcomes.draw_mortality(result)
    yield from outcomes.draw_frontier(result)
