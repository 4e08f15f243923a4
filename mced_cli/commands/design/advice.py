"""What would serve a trial better: another closing date, or another endpoint."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import pandas as pd

from mced_cli.commands.design.arms import TrialArms, has_four_stages
from mced_cli.commands.design.schema import TARGET
from mced_cli.commands.design.solving import Choices, analyse
from mced_cli.commands.design.tables import ENDPOINTS
from mced_cli.notes import Note, caveat
from mced_cli.text import join_words, write_years

CLEARLY_FEWER = 0.9
"""The share of the planned date's required size, under which another date is worth naming."""


def advise(arms: TrialArms, choices: Choices, tables: Mapping[str, pd.DataFrame]) -> Iterator[Note]:
    """Yield the better dates on the follow-up curve, and the endpoints that show a benefit if the
    primary one does not. A size is the one that gives every arm its power."""
    trial = arms.trial
    dated = pd.concat([tables[name] for name in ("power", "power_by_follow_up") if name in tables])
    dated = dated[dated["design"] == trial.designs[0]]
    for endpoint in trial.endpoints:
        sizes = dated[dated["endpoint"] == endpoint].groupby("closing_year")["required_size"].max()
        planned, name = sizes[choices.closing.year], ENDPOINTS[endpoint]
        if sizes.min() < CLEARLY_FEWER * planned:
            against = "" if math.isinf(planned) else f", not {planned:,.0f}"
            years = write_years(round(sizes.index[sizes.argmin()], 2))
            yield caveat(
                f"better_date_{endpoint}",
                f"For {name}, closing after {years} would need {sizes.min():,.0f} people"
                f"{against}: the fewest of the dates tried.",
            )
        if endpoint != trial.endpoints[0] or not math.isinf(planned):
            continue
        if others := list(_list_other_endpoints(arms, choices)):
            text = f"Another endpoint shows a benefit at the planned date: {join_words(others)}."
            if len(sizes) > 1 and math.isinf(sizes.min()):
                whom = " in every arm" if len(trial.labels) > 1 else ""
                text = f"No date tried shows a benefit{whom} for {name}. {text}"
            yield caveat("better_endpoint", text)


def _list_other_endpoints(arms: TrialArms, choices: Choices) -> Iterator[str]:
    """Yield the size needed by each other kind of event that the model has, at the same sites."""
    trial, primary = arms.trial, arms.trial.endpoints[0]
    possible = {
        "advanced": True,
        "stage_iv": has_four_stages(arms.model),
        "cancer_death": arms.scenario.mortality is not None,
    }
    prefix = TARGET if primary.startswith(TARGET) else ""
    endpoints = [prefix + measure for measure, can in possible.items() if can]
    endpoints.remove(primary)
    if not endpoints:
        return
    trial = trial.model_copy(update={"endpoints": tuple(endpoints), "designs": trial.designs[:1]})
    arms = replace(arms, scenario=arms.scenario.model_copy(update={"trial": trial}))
    rows = analyse(arms, choices.closing)
    for endpoint in endpoints:
        looks = (found.looks for row, found in rows.items() if row.endpoint == endpoint)
        if math.isfinite(size := max(each.find_size(trial.power) for each in looks)):
            yield f"{ENDPOINTS[endpoint]} would need {size:,.0f} people"
