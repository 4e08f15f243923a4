"""The course of disease with no screening and no death (Lange et al., S-1.2).

It is solved over short steps of age, with onset as an inflow to the stage in which it starts.
No step crosses a birthday, so within one the rates are constant and the onset density is smooth.
The chain is solved by its matrix exponential. The density is replaced by the polynomial through
six Gauss-Legendre nodes, which the same exponential integrates exactly however fast the stages
are. Arrays run [step, stratum, site, ...].
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from mced_cli.core.arrays import Floats, Ints, as_slice
from mced_cli.core.history.exponential import exponentiate
from mced_cli.core.history.model import (
    DiseaseModel,
    PiecewiseOnset,
    SummedOnset,
    evaluate_piecewise,
)

_ORDER = 6
_ROOTS, _ROOT_WEIGHTS = np.polynomial.legendre.leggauss(_ORDER)
NODES, WEIGHTS = (_ROOTS + 1) / 2, _ROOT_WEIGHTS / 2
"""The Gauss-Legendre nodes of a step, as fractions of its length, and their weights."""
# Row i holds the polynomial that is 1 at node i and 0 at the others, in the basis u^j / j!.
_LAGRANGE = np.linalg.inv(np.vander(NODES, increasing=True)).T * np.cumprod([1, *range(1, _ORDER)])


@dataclass(frozen=True, eq=False)
class Steps:
    """N steps for M strata, C sites and S stages. Steps of one length and with the same rates are
    of one `kind` (N,), and the arrays are by those V kinds.

    `stay` (V, M, C, S, S) takes preclinical stages at the start of a step to those at its end.
    `response` (V, M, C, nodes, S) takes the onset density at the nodes to the same end.
    `progression` (M, C, S), zero in the last stage, and `diagnosis` (V, M, C, S) are the rates.
    """

    kind: Ints
    stay: Floats
    response: Floats
    progression: Floats
    diagnosis: Floats

    def admit(self, density: Floats) -> Floats:
        """Return the chances (N, M, C, S) of an onset in each step that is preclinical at its end,
        given the `density` (N, M, C, nodes)."""
        inflow = np.empty((*density.shape[:3], self.stay.shape[-1]))
        for kind, response in enumerate(self.response):
            steps = self.kind == kind
            inflow[steps] = (density[steps].transpose(1, 2, 0, 3) @ response).transpose(2, 0, 1, 3)
        return np.maximum(inflow, 0.0, out=inflow)


@dataclass(frozen=True, eq=False)
class OnsetCurves:
    """By [age..., stratum, site]: the onset `density`, and the `cumulative_hazard` of any onset
    that would rule this one out, which under `first_cancer_only` is that of all sites."""

    density: Floats
    cumulative_hazard: Floats


def evaluate_onset(model: DiseaseModel, ages: Floats) -> OnsetCurves:
    """Evaluate the onset of every history at `ages`, of any shape."""
    histories = [history for row in model.histories for history in row]
    hazard, cumulative = curves = np.empty((2, *ages.shape, len(histories)))
    # Piecewise onsets with the same knots are evaluated together, which is much quicker.
    alike: dict[bytes, dict[int, PiecewiseOnset]] = defaultdict(dict)
    # An indolent onset is the sum of its site's others, which are not evaluated again.
    place_of, sums = {history.onset: n for n, history in enumerate(histories)}, {}
    for place, history in enumerate(histories):
        if isinstance(history.onset, PiecewiseOnset):
            alike[history.onset.knots.tobytes()][place] = history.onset
        elif isinstance(history.onset, SummedOnset) and place_of.keys() >= {*history.onset.parts}:
            sums[place] = [place_of[part] for part in history.onset.parts]
        else:
            curves[..., place] = history.onset.evaluate(ages)
    for onsets in alike.values():
        log_hazard = np.column_stack([onset.log_hazard for onset in onsets.values()])
        both = evaluate_piecewise(next(iter(onsets.values())).knots, log_hazard, ages)
        places = as_slice(np.array(list(onsets)))
        hazard[..., places], cumulative[..., places] = both
    for place, parts in sums.items():
        curves[..., place] = curves[..., as_slice(np.array(parts))].sum(axis=-1)
    if any(history.relative_risk != 1 for history in histories):
        curves *= [history.relative_risk for history in histories]
    hazard, cumulative = curves.reshape(2, *ages.shape, *model.shape[:2])
    if model.first_cancer_only:
        cumulative[:] = cumulative.sum(axis=-1, keepdims=True)
    healthy = np.negative(cumulative)
    hazard *= np.exp(healthy, out=healthy)
    return OnsetCurves(hazard, cumulative)


def tabulate_rates(model: DiseaseModel) -> tuple[Floats, Floats, Floats]:
    """Return common age breaks (G - 1,), progression (M, C, S) and diagnosis (G, M, C, S) rates."""
    chains = [history.chain for histories in model.histories for history in histories]
    breaks = np.unique(np.concatenate([chain.age_breaks for chain in chains]))
    ages = np.append(-1.0, breaks)
    progression = np.zeros((len(chains), chains[0].stages))
    progression[:, :-1] = [chain.progression for chain in chains]
    if len(breaks):
        by_age = [each.diagnosis[each.age_breaks.searchsorted(ages, "right")] for each in chains]
    else:
        by_age = [chain.diagnosis for chain in chains]
    diagnosis = np.array(by_age).swapaxes(0, 1)
    return breaks, progression.reshape(model.shape), diagnosis.reshape(-1, *model.shape)


def solve_steps(model: DiseaseModel, starts: Floats, lengths: Floats) -> Steps:
    """Solve the chain over the steps that begin at the ages `starts` (N,) and last `lengths`."""
    breaks, progression, diagnosis = tabulate_rates(model)
    age_group = breaks.searchsorted(starts + lengths / 2, side="right")
    distinct, which = np.unique(age_group + 1j * lengths, return_inverse=True)
    age_group, length = distinct.real.astype(np.intp), distinct.imag[:, None, None]
    # Equal chains, as when sites share their times, are solved once.
    strata, columns, count = model.shape
    numbers: dict[bytes, int] = {}
    onset_stages = np.tile(model.onset_stages, strata)
    onward, surfacing = (
        progression.reshape(-1, count),
        diagnosis.reshape(-1, strata * columns, count),
    )
    rates = np.column_stack([onset_stages, onward, *surfacing])
    chain = np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in rates])
    first = np.unique(chain, return_index=True)[1]
    onward, surfacing = onward[first], surfacing[:, first][age_group]

    # The first states of the augmented matrix integrate one another, and so feed the powers of
    # time into the stage of onset.
    size = _ORDER + count
    stages, powers = np.arange(_ORDER, size), np.arange(1, _ORDER)
    matrix = np.zeros((len(distinct), len(first), size, size))
    matrix[..., powers, powers - 1] = 1.0
    matrix[:, np.arange(len(first)), 0, _ORDER + onset_stages[first]] = 1.0
    matrix[..., stages, stages] = -(onward + surfacing) * length
    matrix[..., stages[:-1], stages[1:]] = onward[:, :-1] * length
    solved, chain = exponentiate(matrix)[..., _ORDER:], chain.reshape(strata, columns)
    stay, response = (
        solved[..., _ORDER:, :],
        _LAGRANGE @ solved[..., :_ORDER, :] * length[..., None],
    )
    return Steps(which, stay[:, chain], response[:, chain], progression, diagnosis[age_group])


def sample_onset(model: DiseaseModel, starts: Floats, lengths: Floats) -> tuple[Floats, Floats]:
    """Return each step's onset density (N, M, C, nodes), and cumulative hazard at its end."""
    curves = evaluate_onset(model, starts[:, None] + lengths[:, None] * np.append(NODES, 1.0))
    return np.moveaxis(curves.density[:, :-1], 1, -1), curves.cumulative_hazard[:, -1]


def carry(states: Floats, matrices: Floats) -> Floats:
    """Multiply row vectors (..., i) by matrices (..., i, j)."""
    carried: Floats = (states[..., None, :] @ matrices)[..., 0, :]
    return carried


@dataclass(frozen=True, eq=False)
class Course:
    """Probabilities for a newborn, by [stratum, site, age] or [stratum, site, age, stage].

    Under `first_cancer_only`, `healthy` and `undiagnosed` mean free of every site and are the same
    for all. `diagnosis_hazard` is the yearly rate among the undiagnosed, as a registry reports it.
    """

    healthy: Floats
    preclinical: Floats
    undiagnosed: Floats
    diagnosis_hazard: Floats
    cumulative_onset: Floats
    cumulative_diagnosis: Floats


def natural_course(model: DiseaseModel, ages: Floats) -> Course:
    """Follow every history from birth to each of `ages` (A,)."""
    ages = np.asarray(ages, dtype=float)
    birthday = np.floor(ages).astype(np.intp)
    years = int(birthday.max(initial=0))
    # Whole years from birth, then one step from the last birthday to each age.
    starts = np.concatenate([np.arange(years, dtype=float), birthday])
    lengths = np.concatenate([np.ones(years), np.round(ages - birthday, 13)])
    steps = solve_steps(model, starts, lengths)
    density, cumulative_hazard = sample_onset(model, starts, lengths)
    inflow = steps.admit(density)

    yearly = np.zeros((years + 1, *model.shape))
    for year, kind in enumerate(steps.kind[:years]):
        yearly[year + 1] = carry(yearly[year], steps.stay[kind]) + inflow[year]
    preclinical = carry(yearly[birthday], steps.stay[steps.kind[years:]]) + inflow[years:]

    waiting = preclinical.sum(axis=-1)
    healthy = np.exp(-cumulative_hazard[years:])
    if model.first_cancer_only:
        started = density @ WEIGHTS * lengths[:, None, None]
        onset = (np.cumsum(started, axis=0) - started)[birthday] + started[years:]
        undiagnosed = healthy + waiting.sum(axis=-1, keepdims=True)
    else:
        onset = -np.expm1(-cumulative_hazard[years:])
        undiagnosed = healthy + waiting
    at_risk = np.maximum(undiagnosed, np.finfo(float).tiny)[..., None]
    hazard = preclinical * steps.diagnosis[steps.kind[years:]] / at_risk
    by_age = healthy, preclinical, undiagnosed, hazard, onset, np.maximum(onset - waiting, 0.0)
    return Course(*(np.moveaxis(values, 0, 2) for values in by_age))
