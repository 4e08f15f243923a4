"""A study's dimensions, known before its model is fitted, from which its memory is estimated."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from mced_cli.core.economics.budget import invite, schedule_years
from mced_cli.core.screening.footprint import StudySize
from mced_cli.core.screening.timeline import cut_time
from mced_cli.core.screening.valuation import count_kinds
from mced_cli.study.model import CancerModel
from mced_cli.study.study import Rollout, Study
from mced_cli.text import count_of


def size_study(study: Study[Any], quarterly: bool = False) -> StudySize:
    """Return the dimensions of a study. Its time is cut `quarterly` if it has survival, too."""
    model, cohort, prognosis = study.model, study.entrants.cohort, study.prognosis
    columns, chains, passed = _count_columns(model)
    delays = study.screened.delay, study.control.delay if study.control else 0.0
    settled_age = float(cohort.mortality.shape[1] - 1)
    return StudySize(
        cohort,
        cut_time(study.schedule, cohort, settled_age, delays, quarterly or prognosis is not None),
        sites=len(model.sites),
        columns=columns,
        chains=chains,
        passed=passed,
        stages=len(model.stages),
        histories=len(cohort.history) if cohort.risk_groups else len(model.strata),
        values=count_kinds(cohort, study.tariff is not None) if prognosis else 0,
        outlooks=2 if prognosis and prognosis.hazard_ratio != 1 else 1,
    )


def measure_budget(rollout: Rollout, care_years: int) -> tuple[float, str]:
    """Return the bytes that a budget takes, and its dimensions in words. They are those of the
    first cohort that it invites, which is the largest."""
    whole, ages = rollout.study, (rollout.start_age, rollout.stop_age)
    year, *_, cohort = next(invite(whole.entrants.cohort, *ages, rollout.coverage, rollout.windows))
    schedule = schedule_years(rollout.interval, rollout.stop_age, len(rollout.coverage) - year)
    entrants = replace(whole.entrants, cohort=cohort)
    size = size_study(replace(whole, entrants=entrants, schedule=schedule))
    # Copies of the share alive in each year of care, as measured.
    times = 2 * size.timeline.followed + 5 * len(size.timeline.detections)
    care = 8 * times * len(cohort.age) * size.columns * size.stages * care_years
    return max(size.estimate_by_time(), care), describe_size(size)


@lru_cache(maxsize=8)
def _count_columns(model: CancerModel) -> tuple[int, int, int]:
    """Return the `columns`, `chains` and `passed` of a model's `StudySize`."""
    indolent = int(np.count_nonzero(model.indolent_shares))
    if given := model.given:
        rates = {
            (h.chain.progression.tobytes(), h.chain.diagnosis.tobytes()) for h in given.histories[0]
        }
        chains, lengths = len(rates), (given.last_stages - given.onset_stages + 1).tolist()
    else:
        stages = model.has_stage.sum(axis=1).tolist()
        lengths = [
            s.surfaces_in.stop or n
            for own, n in zip(model.subtypes, stages, strict=True)
            for s in own
        ]
        chains = len(lengths)
    # Subtypes by stage at diagnosis often share their rates, and each has only one way out.
    return len(lengths) + indolent, 1 if model.by_stage_at_diagnosis else chains, sum(lengths)


def describe_size(size: StudySize) -> str:
    """Name the dimensions that multiply, as the subject of a sentence."""
    subtypes = f" ({size.columns:,} subtypes)" * (size.columns > size.sites)
    factors = [
        count_of(size.sites, "site") + subtypes,
        count_of(size.stages, "stage"),
        f"{count_of(size.rounds, 'round')} ({count_of(len(size.timeline.lengths), 'period')})",
    ]
    if (kinds := len(size.cohort.age)) > 1:
        factors.append(f"{kinds:,} kinds of entrant (by age, sex, race and group)")
    if size.values:
        factors.append(f"{size.values} kinds of outcome")
    return " x ".join(factors)
