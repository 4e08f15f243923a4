"""The doubt that comes with an assay: its sensitivities, specificity, readouts and window."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.running.draws.keys import Source, find_reach
from mced_cli.running.draws.streams import draw_levels, open_stream
from mced_cli.scenarios.screening import StudyScenario
from mced_cli.study.assays import Assay, has_windows, resolve_assay
from mced_cli.study.memo import Memo
from mced_cli.study.model import ModelLabels
from mced_cli.study.parameters import Parameter, find_parameter

_SAMPLE = Parameter(("readouts", "sample"), whole=True)


def draw_assays(
    scenario: StudyScenario, draws: int, model: ModelLabels, memo: Memo
) -> Iterator[Source]:
    """Yield the sources of every assay. Two tests with one assay get the same draws."""
    blocks = {**scenario.list_tests(), "usual_care": scenario.usual_care}
    for key, block in blocks.items():
        if block is None or block.assay is None:
            continue
        # An arm that names no assay of its own follows the main test.
        if "." in key and block.assay == scenario.test.assay:
            continue
        assay = resolve_assay(memo, block.assay, key, model)
        stream = scenario.seed, assay.sensitivity.round(9).tolist()
        # What is written beside an assay wins over it, as if the assay came a layer before.
        layer = scenario.history.find_layer(*key.split(".")[:3], *["assay"] * ("." not in key)) - 1
        for name, keys, values, how in _list_doubts(scenario, key, assay, model, draws, stream):
            text = f"{name} is drawn {how}."
            unmoved = np.full(len(keys), np.nan)
            drawn = tuple(keys), values, find_reach(values), unmoved
            yield Source(name, f"{key}.assay", layer, *drawn, text)


def _list_doubts(
    scenario: StudyScenario,
    key: str,
    assay: Assay,
    model: ModelLabels,
    draws: int,
    stream: tuple[int, object],
) -> Iterator[tuple[str, Sequence[Parameter], Floats, str]]:
    """Yield the name, keys, values and origin of each part of an assay that has an error."""
    if (drawn := assay.draw(draws, open_stream(*stream))) is not None:
        seen = np.array([row is not None for row in assay.find_rows(model)])
        site, stage = np.nonzero(model.has_stage & seen[:, None])
        names = (f"{model.sites[c]}.{model.stages[s]}" for c, s in zip(site, stage, strict=True))
        # A model with one stage has no key for it.
        names = (name.removesuffix(".preclinical") for name in names)
        keys = [find_parameter(scenario, f"{key}.sensitivity.{name}") for name in names]
        values = assay.lay_out(model, drawn)[:, site, stage]
        yield f"{key}.sensitivity", keys, values, f"with the error of the counts of {assay.name}"
    priors = {
        "specificity": assay.specificity if key != "usual_care" else None,
        "window": assay.window if has_windows(scenario) else None,
    }
    for name, prior in priors.items():
        if prior is not None:
            values = prior.quantile(draw_levels(stream[0], draws, stream[1], name))[:, None]
            yield (
                f"{key}.{name}",
                [find_parameter(scenario, f"{key}.{name}")],
                values,
                f"from {prior}",
            )
    has_readouts = (
        assay.study and assay.study.readouts and "readouts" in type(scenario).model_fields
    )
    if key == "test" and has_readouts and not getattr(vars(scenario)["readouts"], "counts", None):
        numbers = np.arange(1.0, draws + 1)[:, None]
        yield "readouts", [_SAMPLE], numbers, "from the Dirichlet distribution of their counts"
