"""What would serve a trial better: another closing date, or another endpoint."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import pandas as pd

from mced_cli.commands.design.arms import TrialArms
from mced_cli.commands.design.solving import Choices, size_other_endpoints
from mced_cli.commands.design.tables import ENDPOINTS
from mced_cli.notes import Note, caveat
from mced_cli.text import join_words, write_years

CLEARLY_FEWER = 0.9
"""The share of the planned date's required size, under which another date is worth naming."""


def advise(arms: TrialArms, choices: Choices, tables: Mapping[str, pd.DataFrame]) -> list[Note]:
    """Return a caveat if another date or endpoint is clearly better. Each size in it is the one
    that gives every arm its power, under the first design."""
    text = " ".join(_list_advice(arms, choices, tables))
    return [caveat("better_design", text)] if text else []


def _list_advice(
    arms: TrialArms, choices: Choices, tables: Mapping[str, pd.DataFrame]
) -> Iterator[str]:
    trial = arms.trial
    dated = pd.concat([tables[name] for name in ("power", "power_by_follow_up") if name in tables])
    dated = dated[dated["design"] == trial.designs[0]]
    for endpoint in trial.endpoints:
        sizes = dated[dated["endpoint"] == endpoint].groupby("closing_year")["required_size"].max()
        planned, name = sizes[choices.closing.year], ENDPOINTS[endpoint]
        if sizes.min() < CLEARLY_FEWER * planned:
            years = write_years(round(sizes.index[int(sizes.argmin())], 2))
            against = "" if math.isinf(planned) else f", against {planned:,.0f} as planned"
            yield (
                f"For {name}, with no screens added, the best closing date tried is {years} after "
                f"the first entry: that needs {sizes.min():,.0f} people{against}."
            )
        is_hopeless = endpoint == trial.endpoints[0] and math.isinf(planned)
        if is_hopeless and (others := size_other_endpoints(arms, choices.closing)):
            if len(sizes) > 1 and math.isinf(sizes.min()):
                whom = " in every arm" if len(trial.labels) > 1 else ""
                yield f"No closing date tried shows a benefit{whom} for {name}."
            needs = (f"{ENDPOINTS[key]} would need {n:,.0f} people" for key, n in others.items())
            yield f"Another endpoint can show a benefit at the planned date: {join_words(needs)}."
