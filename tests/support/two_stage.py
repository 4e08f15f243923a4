"""Lange's two-stage model computed apart from the product, for tests to compare with."""

import mpmath
import numpy as np
from scipy.integrate import solve_ivp

from mced_cli.core.history.incidence import Incidence


def build_generator(rates, omst, lmst, share):
    """The intensity matrix of S-1.3: onset phases, early, advanced, and the two diagnoses."""
    phases, emst = len(rates), omst - share * lmst
    generator = np.zeros((phases + 4, phases + 4))
    generator[np.arange(phases), np.arange(1, phases + 1)] = rates
    generator[phases, phases + 1 : phases + 3] = share / emst, (1 - share) / emst
    generator[phases + 1, phases + 3] = 1 / lmst
    return generator - np.diag(generator.sum(axis=1))


def exponentiate_precisely(matrix):
    """The matrix exponential in 60 digits, as an array of mpmath numbers."""
    with mpmath.workdps(60):
        return np.array(mpmath.expm(mpmath.matrix(matrix.tolist())).tolist())


def read_hazards(states, generator):
    """Hazards (..., 2) of early and advanced diagnosis, from the chances of the states."""
    return states[..., :-2] @ generator[:-2, -2:] / states[..., :-2].sum(axis=-1, keepdims=True)


def integrate_hazards(rates, omst, lmst, share, ages):
    """Hazards (A, 2) from the forward equations, by a solver of differential equations."""
    generator = build_generator(rates, omst, lmst, share)
    start = np.eye(len(generator))[0]
    states = solve_ivp(
        lambda _, state: state @ generator,
        (0, ages[-1]),
        start,
        "LSODA",
        t_eval=ages,
        jac=lambda *_: generator.T,
        rtol=1e-10,
        atol=1e-22,
    ).y.T
    return np.maximum(read_hazards(states, generator), 0)


def make_incidence(rates, omst, lmst, share, edges, person_years=5e6, seed=None):
    """Incidence under a known model: its expected cases, or Poisson counts if there is a seed."""
    edges = np.asarray(edges, float)
    exposure = person_years * np.diff(edges)
    hazards = integrate_hazards(rates, omst, lmst, share, (edges[:-1] + edges[1:]) / 2)
    cases = exposure[:, None] * hazards
    if seed is not None:
        cases = np.random.default_rng(seed).poisson(cases).astype(float)
    return Incidence(edges, exposure, cases)
