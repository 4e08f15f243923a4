"""Individual records from the microsimulation. Times are years since entry."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mced_cli.columns import ResultTable
from mced_cli.core.arrays import Floats, Ints
from mced_cli.core.history.model import DiseaseModel
from mced_cli.core.screening.microsimulation import ChunkHistories
from mced_cli.core.screening.microsimulation.histories import Screens
from mced_cli.core.screening.timeline import Timeline
from mced_cli.study.cohorts import Entrants

Records = dict[str, NDArray[Any]]

_ROUTES = np.array([None, "clinical", "screen"], dtype=object)
_EVENTS = np.array(["negative", "censored", "clinical", "screen_detected"], dtype=object)

TABLES = {
    "histories": ResultTable(
        "Each person, with a row for each cancer that starts before follow-up ends.",
        ("id", "group", "sex", "race", "site", "kind"),
        ("age", "death_time", "prevalent", "onset_time", "surfacing_time", "surfacing_stage"),
        csv_only=True,
        drawn=False,
    ),
    "screening_histories": ResultTable(
        "Each person's tests in the screened arm, up to a first cancer, as sojourn reads them.",
        ("id", "time"),
        ("event",),
        csv_only=True,
        drawn=False,
    ),
}


def list_histories(
    trace: ChunkHistories,
    timeline: Timeline,
    disease: DiseaseModel,
    entrants: Entrants,
    sites: Sequence[str],
    stages: Sequence[str],
) -> Records:
    """Return a row for each cancer, and one for each person without any. Ids start at 0."""
    people, cancers = trace.people, trace.cancers
    owner = cancers.owners(np.arange(len(cancers.site)))
    spared = np.setdiff1d(np.arange(len(people.group)), owner)
    person = np.append(owner, spared)
    group, onset = people.group[person], cancers.reached[0]
    stage_names = np.array([*stages, None], dtype=object)
    subtypes = np.array([name for names in disease.subtypes for name in names], dtype=object)
    first_stage = disease.onset_stages[cancers.column]
    stratum = np.array(entrants.strata, dtype=object)[entrants.cohort.stratum[group]]

    of_cancer: Records = {
        "site": np.array(sites, dtype=object)[cancers.site],
        **({"kind": subtypes[cancers.column]} if disease.has_subtypes else {}),
        "prevalent": (onset == 0).astype(object),
        "onset_time": np.where(onset > 0, onset, np.nan),
        **{
            f"stage_{name}_time": _blank_infinite(np.where(first_stage, np.inf, cancers.reached[n]))
            for n, name in enumerate(stages)
            if n and n not in disease.onset_stages
        },
        "surfacing_time": _blank_infinite(cancers.surfaces),
        "surfacing_stage": stage_names[np.where(np.isinf(cancers.surfaces), -1, cancers.stage)],
    }
    for arm, screens in (("control", trace.control), ("screened", trace.screened)):
        route, time, stage = _diagnose(trace, screens, timeline.schedule.end)
        of_cancer[f"{arm}_route"] = _ROUTES[route]
        of_cancer[f"{arm}_time"] = np.where(route > 0, time, np.nan)
        of_cancer[f"{arm}_stage"] = stage_names[np.where(route > 0, stage, -1)]
    records: Records = {
        "id": person,
        **dict(zip(entrants.by, stratum.T, strict=True)),
        "age": entrants.cohort.age[group],
        "death_time": _blank_infinite(people.death[person]),
        **{
            name: np.append(cells, np.full(len(spared), None if cells.dtype == object else np.nan))
            for name, cells in of_cancer.items()
        },
    }
    if (screens := trace.screened) is not None:
        records["tests"] = screens.tested.sum(axis=0)[person]
        first_positive = np.append(timeline.screens, np.nan)[screens.first_positive]
        records["first_positive_time"] = first_positive[person]
    order = person.argsort(kind="stable")
    return {name: cells[order] for name, cells in records.items()}


def list_screening_histories(trace: ChunkHistories, timeline: Timeline) -> Records:
    """Return the screened arm's events. A false positive counts as negative, and a cancer found by
    a test is dated at that test. Ids start at 0."""
    people, cancers, screens = trace.people, trace.cancers, trace.screened
    if screens is None:
        raise ValueError("The screened arm has no programme.")
    end = np.minimum(people.death, timeline.schedule.end)
    owner = cancers.owners(np.arange(len(cancers.site)))
    flagged_at = np.append(timeline.screens, np.inf)[screens.flagged]
    clinical, detected = np.full((2, len(end)), np.inf)
    np.minimum.at(clinical, owner, cancers.surfaces)
    np.minimum.at(detected, owner, flagged_at)
    endings = np.array([end, clinical, detected])

    last = endings.min(axis=0)
    screen, tested = np.nonzero(screens.tested & (timeline.screens[:, None] < last))
    person = np.append(tested, np.arange(len(end)))
    time = np.append(timeline.screens[screen], last)
    event = np.append(np.zeros(len(tested), dtype=np.intp), 1 + endings.argmin(axis=0))
    order = person.argsort(kind="stable")
    return {"id": person[order], "time": time[order], "event": _EVENTS[event[order]]}


def _diagnose(
    trace: ChunkHistories, screens: Screens | None, end: float
) -> tuple[Ints, Floats, Ints]:
    """Return each cancer's route (an index of `_ROUTES`), time and stage of diagnosis in an arm."""
    cancers = trace.cancers
    time, stage = cancers.surfaces.copy(), cancers.stage.copy()
    route = (time < np.minimum(cancers.of_owner(trace.people.death), end)).astype(np.intp)
    if screens is not None:
        found = screens.detected
        route[found], time[found], stage[found] = 2, screens.time, screens.stage
    return route, time, stage


def _blank_infinite(times: Floats) -> Floats:
    return np.where(np.isinf(times), np.nan, times)
