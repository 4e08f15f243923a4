"""Histories drawn from the three-state model, to check the estimators against a known truth."""

import numpy as np
from numpy.typing import NDArray

from mced_cli.core.arrays import Floats, Ints
from mced_cli.core.sojourn.histories import NO_SCREEN, Ending, Histories


def simulate_histories(
    screens: Floats,
    follow_up: Floats | float,
    rng: np.random.Generator,
    *,
    onset_rate: float,
    mean_sojourn: float,
    sensitivity: float,
    reattendance: float = 1.0,
    indolent_fraction: float = 0.0,
    years_at_risk: float = 40.0,
) -> Histories:
    """Follow people offered `screens` (N, R) until `follow_up`, in years since entry.

    They enter undiagnosed, `years_at_risk` after onset became possible. All attend the first
    screen, and each later one with the chance `reattendance`.
    """
    people = len(screens)
    onset, surfacing = np.zeros(people), np.zeros(people)
    while (redraw := surfacing <= 0).any():
        count = int(redraw.sum())
        onset[redraw] = rng.exponential(1 / onset_rate, count) - years_at_risk
        sojourn = rng.exponential(mean_sojourn, count)
        sojourn[rng.random(count) < indolent_fraction] = np.inf
        surfacing[redraw] = onset[redraw] + sojourn

    end = np.minimum(surfacing, follow_up)
    attends = rng.random(screens.shape) < reattendance
    attends[:, 0] = True
    attends &= (screens < surfacing[:, None]) & (screens <= end[:, None])
    positive = attends & (screens >= onset[:, None]) & (rng.random(screens.shape) < sensitivity)
    detection = np.where(positive, screens, np.inf).min(axis=1)
    ending = np.where(surfacing <= follow_up, Ending.CLINICAL, Ending.CENSORED)
    ending[positive.any(axis=1)] = Ending.SCREEN_DETECTED
    negatives = np.sort(np.where(attends & (screens < detection[:, None]), screens, np.inf))
    negatives[np.isinf(negatives)] = NO_SCREEN
    return Histories(
        negatives, np.minimum(end, detection), ending, np.ones(people), np.ones(people)
    )


def list_events(histories: Histories) -> tuple[Ints, Floats, NDArray[np.str_]]:
    """Return the history, time and name of every event, as in a table of histories."""
    times = np.column_stack([histories.negatives, histories.end])
    person, place = np.nonzero(times != NO_SCREEN)
    names = np.array([ending.name.lower() for ending in Ending])[histories.ending[person]]
    return person, times[person, place], np.where(place < times.shape[1] - 1, "negative", names)
