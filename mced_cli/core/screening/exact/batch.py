"""A batch: B setups that differ only in their models and tests, as draws do, solved as one.

The groups of a cohort never meet. So the engine takes a batch for one cohort, whose axis G holds
the real cohort's groups once for each setup, and tells them apart only in its last sums.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.core.history.model import DiseaseModel
from mced_cli.core.screening.exact.unscreened import Unscreened, follow_parts
from mced_cli.core.screening.setup import EntryCohort, Programme, Setup
from mced_cli.core.screening.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Offers:
    """One arm's `Programme` in each setup of a `batch`, by group and by column of the model.

    `sensitivity` is (G, C, S), and `non_shedding` and `confirmation` (G, C), with G as 1 in a
    batch of one. `false_rate` and `uptake` are (G,), and `attendance` (R, G).
    """

    batch: int
    sensitivity: Floats
    non_shedding: Floats
    confirmation: Floats
    false_rate: Floats
    uptake: Floats
    attendance: Floats
    persistent: bool
    delay: float


def make_offers(setup: Setup, programmes: Sequence[Programme]) -> Offers:
    """Lay out `programmes` that agree in their delay and persistence. Each subtype is given the
    test of its site."""
    model, schedule, strata = setup.model, setup.schedule, setup.cohort.stratum
    batch, certain = len(programmes), np.ones(model.sites)

    def by_group(by_site: list[Floats]) -> Floats:
        return model.spread(np.array(by_site), 1).repeat(len(strata) if batch > 1 else 1, axis=0)

    # Most batches vary only the test, and so work out who takes part once.
    varied = len({(id(each.uptake), id(each.adherence)) for each in programmes}) > 1
    taking_part, copies = (programmes, 1) if varied else (programmes[:1], batch)
    offered = schedule.offer(setup.cohort.age)
    return Offers(
        batch=batch,
        sensitivity=by_group([each.sensitivity for each in programmes]),
        non_shedding=by_group([each.non_shedding for each in programmes]),
        confirmation=by_group(
            [certain if each.confirmation is None else each.confirmation for each in programmes]
        ),
        false_rate=np.repeat([each.false_rate for each in programmes], len(strata)),
        uptake=np.concatenate([each.take_up(strata) for each in taking_part] * copies),
        attendance=np.hstack(
            [offered * each.adhere(schedule, strata) for each in taking_part] * copies
        ),
        persistent=programmes[0].persistent,
        delay=programmes[0].delay,
    )


def follow_batch(
    models: Sequence[DiseaseModel], cohort: EntryCohort, timeline: Timeline, for_life: bool
) -> tuple[Unscreened, ...]:
    """Return `follow_parts` for a batch of `models`, which have the same subtypes and stages."""
    numbers = {model: number for number, model in enumerate(dict.fromkeys(models))}
    courses = follow_parts(*_stack(tuple(numbers), cohort), timeline, for_life)
    if len(numbers) == len(models):
        return courses
    rows = np.arange(len(numbers) * len(cohort.age)).reshape(len(numbers), -1)
    return tuple(each.select(rows[[numbers[m] for m in models]].ravel()) for each in courses)


@lru_cache(maxsize=2)
def _stack(
    models: tuple[DiseaseModel, ...], cohort: EntryCohort
) -> tuple[DiseaseModel, EntryCohort]:
    """Return one model with the strata of them all, and the cohort repeated in each one's own."""
    if len(models) == 1:
        return models[0], cohort
    rows = tuple(chain(*(cohort.adapt(model).histories for model in models)))
    count, copies = len(models), np.arange(len(models))[:, None]
    return replace(models[0], histories=rows), EntryCohort(
        age=np.tile(cohort.age, count),
        share=np.tile(cohort.share, count),
        stratum=(cohort.stratum + copies * len(cohort.history)).ravel(),
        history=(cohort.adapted_history + copies * (len(rows) // count)).ravel(),
        mortality=np.tile(cohort.mortality, (count, 1)),
        relative_risk=np.ones(models[0].sites),
        prevalence_ratio=cohort.prevalence_ratio,
    )
