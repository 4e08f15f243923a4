"""Who gains from screening and who bears its harms, by risk group."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mced_cli.output.charts import Chart, add_legend, colour, few_points, new_panels, safe
from mced_cli.output.names import name_label
from mced_cli.result import Result

_MOST_POINTS = 4
_PANELS = {
    "control_advanced_per_100k": "Advanced diagnoses\nin the control arm",
    "averted": "Advanced diagnoses\naverted",
    "false_positives_per_100k": "False\npositives",
    "deaths_averted_per_100k": "Cancer deaths averted\nwithin follow-up",
    "incremental_qalys_per_100k": "QALYs gained\nover a lifetime",
}


def draw_groups(result: Result) -> Iterator[Chart]:
    """Draw a panel for each outcome, with a bar for each group and each point of a sweep."""
    if (table := result.tables.get("groups")) is None:
        return
    averted = table["control_advanced_per_100k"] - table["screened_advanced_per_100k"]
    table = table.assign(averted=averted)
    columns = [column for column in _PANELS if column in table and table[column].notna().any()]
    parts, note = few_points(table, result.axes, _MOST_POINTS)
    names = sorted(dict.fromkeys(table["group"]), key=lambda name: name == "all")
    height = 0.8 + len(names) * (0.12 + 0.14 * len(parts))
    figure, panels = new_panels(len(columns), 5, (2.1, height), share_y=True)
    places, width = np.arange(len(names)), 0.75 / len(parts)
    for panel, column in zip(panels, columns, strict=True):
        for index, (label, rows) in enumerate(parts):
            values = rows.set_index("group")[column].reindex(names)
            shift = (index - (len(parts) - 1) / 2) * width
            panel.barh(places + shift, values, width, color=colour(index), label=label or None)
        panel.set(title=_PANELS[column], xlabel="per 100,000")
        panel.locator_params(axis="x", nbins=3)
        panel.grid(axis="y", visible=False)
        panel.tick_params(labelleft=panel is panels[0])
    panels[0].set_yticks(places, [safe(name_label(name), 30) for name in names])
    panels[0].invert_yaxis()
    add_legend(figure)
    yield Chart(
        "groups", f"Results per 100,000 of each risk group, each on its own scale.{note}", figure
    )
