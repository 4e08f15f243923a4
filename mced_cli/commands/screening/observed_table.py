"""The model's cancer deaths without screening, beside those that a register observed."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import compress

import numpy as np

from mced_cli.columns import Column, Columns, ResultTable
from mced_cli.core.screening.estimates import ratio
from mced_cli.study.observed_deaths import DeathComparison

OBSERVED_DEATHS = ResultTable(
    "Deaths in the person-years of mortality.observed_deaths, and the model's without screening. "
    "The last two columns come with match_observed_deaths, and are a calibration, not a check.",
    ("site",),
    (
        Column("observed_deaths", "observed", estimate=False, decimals=0),
        Column("expected_deaths", "modelled", decimals=0),
        Column("ratio", "modelled / observed", decimals=2),
        Column("hazard_multiplier", decimals=2),
        Column("matched_deaths", "after calibration", decimals=0),
    ),
    drawn=False,
)


def tabulate_observed_deaths(comparison: DeathComparison, sites: Sequence[str]) -> Columns:
    """Return a row for each site that the register has, and one for them all."""
    compared = comparison.observed.compared
    observed, modelled, calibrated = (
        np.append(deaths[compared], deaths[compared].sum())
        for deaths in (comparison.observed.deaths, comparison.modelled, comparison.calibrated)
    )
    columns = {
        "observed_deaths": observed,
        "expected_deaths": modelled,
        "ratio": ratio(modelled, observed),
    }
    if comparison.observed.match:
        columns["hazard_multiplier"] = np.append(comparison.scale[compared], np.nan)
        columns["matched_deaths"] = calibrated
    return {"site": [*compress(sites, compared), "all"], **columns}
