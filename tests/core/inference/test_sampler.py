import numpy as np
import pytest
from scipy import special, stats

from mced_cli.core.inference.diagnostics import diagnose
from mced_cli.core.inference.priors import Prior
from mced_cli.core.inference.sampler import sample
from mced_cli.errors import ComputationError


def run(log_density, size, seed=1, spread=1.0, **settings):
    rng = np.random.default_rng(seed)
    starts = spread * rng.standard_normal((8, size))
    return sample(log_density, starts, rng, **{"draws": 1000, "warmup": 600, **settings})


def assert_normal(scores, chains):
    """Means and variances are those of standard normals, within their Monte Carlo error."""
    checks = diagnose(chains)
    assert checks.converged.all()
    error = 4 / np.sqrt(min(checks.ess_bulk.min(), checks.ess_tail.min()))
    assert scores.mean(axis=(0, 1)) == pytest.approx(0, abs=error)
    assert scores.var(axis=(0, 1)) == pytest.approx(1, abs=np.sqrt(2) * error)


def test_a_narrow_correlated_normal_far_from_the_starts():
    factor = np.tril(np.ones((6, 6))) * np.geomspace(0.3, 0.003, 6)

    def whiten(points):
        return (points - 2) @ np.linalg.inv(factor).T

    chains = run(lambda points: -0.5 * (whiten(points) ** 2).sum(axis=1), 6, warmup=1000)
    assert_normal(whiten(chains), chains)


@pytest.mark.parametrize(("jumps", "flatten"), [(0, False), (4, False), (4, True)])
def test_a_curved_ridge(jumps, flatten):
    def straighten(points):
        x, y = points[..., 0], points[..., 1]
        return np.stack([x, (y - 0.3 * x**2) / 0.5], axis=-1)

    settings = {"jumps": jumps, "flatten": flatten, "draws": 1000 if jumps else 3000}
    chains = run(lambda p: -0.5 * (straighten(p) ** 2).sum(axis=1), 2, **settings)
    assert_normal(straighten(chains), chains)


def test_separate_modes_get_their_shares():
    def log_density(points):
        left, right = (-8 * (points[:, 0] - centre) ** 2 for centre in (-2, 2))
        return np.logaddexp(np.log(0.3) + left, np.log(0.7) + right)

    assert (run(log_density, 1, spread=2) > 0).mean() == pytest.approx(0.7, abs=0.025)


def test_a_conjugate_posterior_through_normal_scores():
    prior = Prior("beta", 2, 5)

    def log_density(scores):
        chance = prior.from_scores(scores[:, 0])
        return 7 * np.log(chance) + 3 * np.log1p(-chance) - scores[:, 0] ** 2 / 2

    draws, levels = prior.from_scores(run(log_density, 1)), [0.025, 0.5, 0.975]
    assert np.quantile(draws, levels) == pytest.approx(stats.beta(9, 8).ppf(levels), abs=0.012)


def test_impossible_points_are_never_visited():
    chains = run(lambda p: np.where(np.abs(p[:, 0]) < 1, 0, -np.inf), 1, spread=0.1, draws=500)
    assert np.abs(chains).max() < 1
    assert chains.var() == pytest.approx(1 / 3, abs=0.02)


def test_a_seed_repeats():
    def log_density(points):
        return -np.abs(points).sum(axis=1)

    first, second = (run(log_density, 2, draws=20, warmup=10) for _ in range(2))
    assert np.array_equal(first, second)


@pytest.mark.parametrize("height", [np.nan, -np.inf])
def test_an_unusable_density_is_an_error(height):
    with pytest.raises(ComputationError):
        run(lambda points: np.full(len(points), height), 1)


@pytest.mark.parametrize(
    ("prior", "same"),
    [
        (Prior("uniform", 1, 3), stats.uniform(1, 2)),
        (Prior("log_uniform", 0.2, 20), stats.loguniform(0.2, 20)),
        (Prior("log_normal", 2, 0.5), stats.lognorm(0.5, scale=2)),
        (Prior("beta", 8, 2), stats.beta(8, 2)),
        (Prior("gamma", 3, 2), stats.gamma(3, scale=0.5)),
    ],
)
def test_priors_equal_those_of_scipy(prior, same):
    scores = np.linspace(-4, 4, 9)
    assert prior.from_scores(scores) == pytest.approx(same.ppf(special.ndtr(scores)))
    assert np.isfinite(prior.from_scores(np.array([-50.0, 50.0]))).all()
