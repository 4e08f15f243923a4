"""Equal-tailed posterior limits under Jeffreys priors, from the unadjusted counts.

The prior puts half a count on a metric's hits, its misses and the rest, not on every cell: half a
count in each wrong-tissue cell would swamp a matrix of many diseases.

A count of zero may have a true chance of zero, which the posterior never reaches. So where the
controls or the cases have no hits, the lower limit gives them none, and where they have no misses,
the upper limit does.
"""

from __future__ import annotations

import numpy as np

from mced_cli.core.arrays import Bools, Floats
from mced_cli.core.tspp.contrasts import MetricFormula, mark_correct, tally
from mced_cli.core.tspp.method import Method, Population, divide

_BLOCK = 2**20  # Posterior draws held at once.


def jeffreys_limits(
    counts: Floats, contrast: MetricFormula, method: Method, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return lower and upper limits by [replicate]."""
    observed, prior = _summarise(counts, contrast, method)
    distinct, position = np.unique(observed, axis=-1, return_inverse=True)
    prior = np.broadcast_to(prior, distinct.shape)
    limits = _draw_limits(distinct, prior, method, rng)
    for side in range(2):
        unseen = (distinct[side] == 0) & (prior[side] > 0) & distinct.any(axis=0)
        unseen[1:] &= ~distinct[side, 1:].any(axis=(0, 1))
        again = unseen.any(axis=(0, 1))
        without = prior.copy()
        without[side, unseen] = 0.0
        found = _draw_limits(distinct[..., again], without[..., again], method, rng)
        limits[side, again] = found[side]
    return limits[0, position.ravel()], limits[1, position.ravel()]


def _draw_limits(
    observed: Floats, prior: Floats, method: Method, rng: np.random.Generator
) -> Floats:
    """Return the posterior's equal-tailed limits, [(lower, upper), replicate]."""
    tail = (1 - method.confidence) / 2
    step = max(1, _BLOCK // (method.draws * observed.shape[1]))
    limits = np.empty((2, observed.shape[-1]))
    for start in range(0, observed.shape[-1], step):
        block = slice(start, start + step)
        draws = _draw_metric(
            observed[..., block], prior[..., block], method.population, method.draws, rng
        )
        draws.sort(axis=1)  # Several times quicker than the partition inside np.quantile.
        limits[:, block] = _read_quantile(draws, tail), _read_quantile(draws, 1 - tail)
    return limits


def _read_quantile(ordered: Floats, level: float) -> Floats:
    """Interpolate sorted [replicate, draw] so that the expected tail area is `level`."""
    draws = ordered.shape[1]
    rank = min(max(level * (draws + 1) - 1, 0.0), draws - 1.0)
    below = min(int(rank), draws - 2)
    return ordered[:, below] + (rank - below) * (ordered[:, below + 1] - ordered[:, below])


def _pools_cases(population: Population) -> bool:
    return population.case_shares is None and population.stage_shares is None


def _summarise(counts: Floats, contrast: MetricFormula, method: Method) -> tuple[Floats, Floats]:
    """Return counts and Dirichlet priors, [(hits, misses, rest), row, group, replicate or 1].

    With all shares from the sample the cases form one row. Otherwise each group has half a count
    on a part that holds its negative or its correct readout, and the groups whose part is only
    wrong readouts share one half count.
    """
    by_stage = method.population.stage_shares is not None
    usual = mark_correct(method.correct, counts.shape[2])
    usual[:, :, 0] = usual[0] = True
    tallies, priors = [], []
    for cells in (contrast.hits, contrast.misses, ~(contrast.hits | contrast.misses)):
        observed = tally(counts, cells, by_stage)
        possible = _touches(cells, by_stage)
        if _pools_cases(method.population):
            observed = np.stack([observed[0], observed[1:].sum(axis=0)])
            prior = 0.5 * np.stack([possible[0], possible[1:].any(axis=0)])
        else:
            full = _touches(cells & usual, by_stage)
            wrong = possible & ~full
            prior = 0.5 * full + 0.5 * wrong / max(1, int(wrong.sum()))
        tallies.append(observed)
        priors.append(prior[:, :, None])
    return np.stack(tallies), np.stack(priors)


def _touches(cells: Bools, by_stage: bool) -> Bools:
    """Return which groups [row, group] hold any of `cells`."""
    groups = cells if by_stage else cells.reshape(len(cells), 1, -1)
    return np.asarray(groups.any(axis=2))


def _draw_metric(
    observed: Floats, prior: Floats, population: Population, draws: int, rng: np.random.Generator
) -> Floats:
    """Draw hits / (hits + misses) in the population, [replicate, draw]."""
    shapes = observed + prior
    hits, misses = np.zeros((2, shapes.shape[-1], draws))

    def add_group(shape: Floats, weight: Floats | float) -> None:
        hit, miss, rest = (_draw_gamma(part, draws, rng) for part in shape)
        scale = weight / (hit + miss + rest)
        hits[:] += scale * hit
        misses[:] += scale * miss

    add_group(shapes[:, 0, 0], 1 - population.incidence)
    if _pools_cases(population):
        add_group(shapes[:, 1, 0], population.incidence)
        return divide(hits, hits + misses)
    diseases = shapes.shape[1] - 1
    within = np.ones((diseases, 1)) if population.stage_shares is None else population.stage_shares
    shares = population.case_shares
    if shares is None:
        shares = _draw_shares(observed[:, 1:].sum(axis=(0, 2)), draws, rng)
    for j, group in zip(*np.nonzero(within), strict=True):
        add_group(shapes[:, j + 1, group], population.incidence * within[j, group] * shares[j])
    return divide(hits, hits + misses)


def _draw_shares(sizes: Floats, draws: int, rng: np.random.Generator) -> Floats:
    """Draw case shares [disease, replicate, draw] from row sizes [disease, replicate]."""
    gammas = np.stack([_draw_gamma(size + 0.5 / len(sizes), draws, rng) for size in sizes])
    shares: Floats = gammas / gammas.sum(axis=0)
    return shares


def _draw_gamma(shape: Floats, draws: int, rng: np.random.Generator) -> Floats:
    """Draw [replicate, draw]. Replicates with equal counts share draws, which saves most work."""
    distinct, position = np.unique(shape, return_inverse=True)
    return rng.standard_gamma(distinct[:, None], (len(distinct), draws))[position]
