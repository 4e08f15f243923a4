"""Which points of a sweep, or draws, the exact engine can solve together."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from functools import cache
from typing import TypeVar

from mced_cli.commands.screening.tables import ScreeningStudy
from mced_cli.study.model import CancerModel

_Item = TypeVar("_Item")

_MOST_CELLS = 150_000  # periods x groups x columns x stages, past which a batch gains nothing
_MOST_MEMBERS, _MOST_BATCHES = 250, 8  # which leave enough families to share between workers


def batch_studies(studies: Sequence[ScreeningStudy]) -> list[list[list[int]]]:
    """Return the places of the studies in families of batches, as `solve_batches` takes them.

    The studies of a batch differ only in their models and tests. The batches of a family have the
    same models, periods and values of a diagnosis, and may differ in their schedules. The parts of
    a study are compared by identity, so only studies from one `TableStore` are put together.
    """
    describe_model = cache(_describe_model)
    alike: dict[tuple[Hashable, Hashable], list[int]] = {}
    for place, study in enumerate(studies):
        course = study.setup.cohort, study.timeline.edges.tobytes(), study.schedule.end
        shared = describe_model(study.model), course, study.usual_care, study.valued_by
        alike.setdefault((shared, _describe_strategy(study)), []).append(place)

    families: dict[Hashable, list[list[int]]] = {}
    for (shared_key, _), places in alike.items():
        for batch in _cut(places, _count_members(studies[places[0]])):
            models = tuple(studies[place].model for place in batch)
            families.setdefault((shared_key, models), []).append(batch)
    return sorted(piece for family in families.values() for piece in _cut(family, _MOST_BATCHES))


def _describe_model(model: CancerModel) -> Hashable:
    """Return all of a model but its rates."""
    disease = model.disease
    flags = (each.tobytes() for each in (model.advanced, disease.onset_stages, disease.indolent))
    shape = model.sites, model.stages, disease.subtypes, disease.shape, disease.first_cancer_only
    return *shape, *flags


def _describe_strategy(study: ScreeningStudy) -> Hashable:
    """Return what else the engine or the tables take from the first study of a batch alone."""
    screened, control, money = study.screened, study.control, study.scenario.economics
    tests = tuple(
        (arm.delay, arm.persistent, arm.specificity is None) for arm in (screened, control) if arm
    )
    prices = study.tariff, money and money.threshold, study.rollout, study.readouts
    return study.timeline, tests, prices, study.entrants, study.groups


def _count_members(study: ScreeningStudy) -> int:
    _, columns, stages = study.model.disease.shape
    cells = len(study.timeline.edges) * len(study.setup.cohort.age) * columns * stages
    return min(max(_MOST_CELLS // cells, 1), _MOST_MEMBERS)


def _cut(items: list[_Item], most: int) -> list[list[_Item]]:
    """Cut a list into as few pieces of about equal length as have at `most` so many items."""
    size = math.ceil(len(items) / math.ceil(len(items) / most))
    return [items[start : start + size] for start in range(0, len(items), size)]
