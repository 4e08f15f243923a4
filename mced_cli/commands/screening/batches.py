"""Which points of a sweep, or draws, the exact engine can solve together."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from functools import cache

from mced_cli.commands.screening.tables import ScreeningStudy
from mced_cli.scenarios.base import Section, freeze
from mced_cli.study.model import CancerModel

MAY_DIFFER: dict[str, set[str] | None] = {
    "model": None,
    "test": {"sensitivity", "sensitivity_multiplier", "specificity", "non_shedding"},
    "control_test": {"sensitivity", "sensitivity_multiplier", "specificity", "non_shedding"},
    "screening": {"uptake", "adherence"},
}
"""The keys of each block in which the studies of a batch may differ, or None for all. Every other
key must agree, so a new one is at worst slow."""

_MOST_CELLS = 150_000  # periods x groups x columns x stages, past which a batch gains nothing
_MOST_MEMBERS = 250  # which leaves enough batches to share between workers


def batch_studies(studies: Sequence[ScreeningStudy]) -> list[list[int]]:
    """Return the places of the studies in batches that the exact engine can solve as one."""
    describe_model, describe_block = cache(_describe_model), cache(_describe_block)
    alike: dict[Hashable, list[int]] = {}
    for place, study in enumerate(studies):
        fixed = tuple(
            describe_block(name, value) if isinstance(value, Section) else freeze(value)
            for name, value in vars(study.scenario).items()
        )
        # What may differ can still change the cohort, the periods or the value of a diagnosis.
        derived = study.setup.cohort, study.timeline, study.valued_by, study.rollout
        alike.setdefault((fixed, describe_model(study.model), derived), []).append(place)
    batches = [
        batch
        for places in alike.values()
        for batch in _cut(places, _count_members(studies[places[0]]))
    ]
    # Strategies with the same model follow one another, and so reuse its course and its values.
    order = {model: n for n, model in enumerate(dict.fromkeys(study.model for study in studies))}
    return sorted(batches, key=lambda batch: (order[studies[batch[0]].model], batch))


def _describe_block(name: str, block: Section) -> Hashable:
    """Return a block's values but for those that may differ, of which only presence counts."""
    if (free := MAY_DIFFER.get(name, set())) is None:
        return None
    return freeze([value is None if key in free else value for key, value in vars(block).items()])


def _describe_model(model: CancerModel) -> Hashable:
    """Return all of a model but its rates."""
    disease = model.disease
    flags = (each.tobytes() for each in (model.advanced, disease.onset_stages, disease.indolent))
    shape = model.sites, model.stages, disease.subtypes, disease.shape, disease.first_cancer_only
    return *shape, *flags, model.strata


def _count_members(study: ScreeningStudy) -> int:
    _, columns, stages = study.model.disease.shape
    cells = len(study.timeline.edges) * len(study.setup.cohort.age) * columns * stages
    return min(max(_MOST_CELLS // cells, 1), _MOST_MEMBERS)


def _cut(places: list[int], most: int) -> list[list[int]]:
    """Cut a list into as few pieces of about equal length as have at `most` so many places."""
    size = math.ceil(len(places) / math.ceil(len(places) / most))
    return [places[start : start + size] for start in range(0, len(places), size)]
