"""The doubt about the risk of cancer that a trial's volunteers have by default."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from mced_cli.running.draws.keys import Source, find_reach
from mced_cli.running.draws.posteriors import PLACE
from mced_cli.running.draws.streams import open_stream
from mced_cli.scenarios.base import Scenario
from mced_cli.scenarios.screening import StudyScenario
from mced_cli.scenarios.uncertainty import Uncertainty
from mced_cli.study.memo import Memo
from mced_cli.study.parameters import find_parameter
from mced_cli.study.volunteers import RISK, RISK_KEYS, read_risks, takes_default_risk
from mced_cli.text import touches


def draw_volunteers(
    scenario: Scenario, block: Uncertainty, others: Sequence[Source], memo: Memo
) -> Iterator[Source]:
    """Yield the volunteers' risk, from the same rows as the bundled posterior's times, unless the
    scenario gives it or one of the `others` draws it."""
    if not (block.posterior and isinstance(scenario, StudyScenario)):
        return
    drawn = [str(key) for source in others for key in source.keys]
    if touches(drawn, *RISK_KEYS) or not takes_default_risk(scenario):
        return
    risks = memo.cached(read_risks)
    order = open_stream(scenario.seed, "posterior").permutation(len(risks))
    values = risks[np.resize(order, block.draws), None]
    limits = np.quantile(risks, [[(1 - block.confidence) / 2], [(1 + block.confidence) / 2]])
    low, high = limits[:, 0]
    text = (
        f"The volunteers' risk is drawn from NHS-Galleri's posterior ({low:.0%} to {high:.0%}). "
        "Another trial's volunteers may differ by more than that."
    )
    layer = max(scenario.history.find_layer(*key.split(".")) for key in RISK_KEYS)
    keys, unmoved = (find_parameter(scenario, RISK),), np.full(1, np.nan)
    yield Source(RISK, PLACE, layer, keys, values, find_reach(values), unmoved, text, limits)
