"""The natural history by a general ODE solver: a check that shares no code with the product's."""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

from mced_cli.core.history.model import PiecewiseOnset


def solve_contest(histories, ages, start=0.0, state=None, mortality=lambda age: 0.0):
    """Follow sites that compete for the first onset from `start` to each of `ages`.

    A state is (healthy, preclinical by site and stage, diagnosed so far by site and stage), flat.
    `mortality` is a hazard that changes only on birthdays. Returns the states, (ages, 1 + 2 C S).
    """
    shape = len(histories), histories[0].chain.stages
    size = shape[0] * shape[1]
    state = np.eye(1, 1 + 2 * size)[0] if state is None else state
    progression = np.array([np.append(h.chain.progression, 0.0) for h in histories])

    def change(age, state, diagnosis, death):
        healthy, preclinical = state[0], state[1 : 1 + size].reshape(shape)
        onsets = healthy * np.array([_onset_hazard(h.onset, age) for h in histories])
        net = -(progression + diagnosis + death) * preclinical
        net[:, 0] += onsets
        net[:, 1:] += (progression * preclinical)[:, :-1]
        leaving = [-onsets.sum() - death * healthy]
        return np.concatenate([leaving, net.ravel(), (diagnosis * preclinical).ravel()])

    states = {start: state}
    for a, b in pairwise(np.union1d(np.arange(start, max(ages)), ages)):
        rates = diagnosis_rates(histories, a), mortality(a)
        path = solve_ivp(change, (a, b), states[a], "DOP853", args=rates, rtol=1e-9, atol=1e-20)
        states[b] = path.y[:, -1]
    return np.array([states[age] for age in ages])


def diagnosis_rates(histories, age):
    """Return the rates (sites, stages) in force at `age`."""
    return np.array([h.chain.diagnosis[(h.chain.age_breaks <= age).sum()] for h in histories])


def registry_hazards(histories, ages):
    """Return the hazards (sites, ages, stages) of diagnosis among the undiagnosed."""
    states = solve_contest(histories, ages)
    size = states.shape[1] // 2
    preclinical = states[:, 1 : 1 + size].reshape(len(ages), len(histories), -1)
    rates = np.array([diagnosis_rates(histories, age) for age in ages])
    undiagnosed = states[:, : 1 + size].sum(axis=1)
    return (rates * preclinical / undiagnosed[:, None, None]).transpose(1, 0, 2)


def _onset_hazard(onset, age):
    if isinstance(onset, PiecewiseOnset):
        return np.exp(np.interp(age, onset.knots, onset.log_hazard))
    return onset.evaluate(np.array([age]))[0][0]
