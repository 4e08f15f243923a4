"""Deaths averted beside the harms of screening."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mced_cli.output.charts import (
    Chart,
    colour,
    few_points,
    new_panels,
    safe,
)
from mced_cli.output.inputs import name_comparator
from mced_cli.output.names import name_label
from mced_cli.result import Result

_MOST_BARS = 30


def draw_mortality(result: Result) -> Iterator[Chart]:
    """Draw benefit beside harm: by site, or by point of a sweep."""
    if "mortality" not in result.tables:
        return
    overdiagnosed = _against_control(result, "detection", "overdiagnosed_per_100k")
    table = result.tables["mortality"].join(
        overdiagnosed.rename("overdiagnosed"), on=[*result.axes, "site"]
    )
    lifetime = "lifetime_deaths_averted_per_100k" in table
    columns = {"deaths_averted_per_100k": "Cancer deaths averted\nwithin follow-up"}
    if lifetime:
        columns["lifetime_life_years_gained_per_100k"] = "Life-years gained\nover a lifetime"
        columns["overdiagnosed"] = "Cancers\noverdiagnosed"
    if result.axes:
        false = _against_control(result, "tests", "false_positives_per_100k")
        table = table[table["site"] == "all"].join(false.rename("false"), on=list(result.axes))
        if np.isfinite(false).any():
            columns["false"] = "False\npositives"
        parts, note = few_points(table, result.axes, _MOST_BARS)
    else:
        own = table[table["site"] != "all"].nlargest(_MOST_BARS, "deaths_averted_per_100k")
        parts, note = (
            [(safe(name_label(site), 30), rows) for site, rows in own.groupby("site", sort=False)],
            "",
        )

    figure, panels = new_panels(len(columns), 4, (2.3, 0.8 + 0.22 * len(parts)), share_y=True)
    places = np.arange(len(parts))
    for panel, (column, title) in zip(panels, columns.items(), strict=True):
        shade = colour(0 if column.endswith("per_100k") else 1)
        panel.barh(places, [rows[column].iloc[0] for _, rows in parts], 0.7, color=shade)
        panel.set(title=title, xlabel="per 100,000")
        panel.locator_params(axis="x", nbins=4)
        panel.grid(axis="y", visible=False)
        panel.tick_params(labelleft=panel is panels[0])
    panels[0].set_yticks(places, [label for label, _ in parts])
    panels[0].invert_yaxis()
    caption = f"Benefits and harms against {name_comparator(result)}, each on its own scale.{note}"
    yield Chart("benefits_and_harms", caption, figure)


def _against_control(result: Result, name: str, column: str) -> pd.Series[float]:
    """Return the screened arm's rows of a column, less the control arm's where that is tested."""
    table = result.tables[name]
    signed = table[column].where(table["arm"] == "screened", -table[column])
    keys = [table[key] for key in (*result.axes, "site") if key in table]
    return signed.groupby(keys).sum().mask(signed.isna().groupby(keys).any())
