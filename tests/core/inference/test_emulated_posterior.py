"""The importance weights, and the sampler that joins them to an emulator."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mced_cli.core.inference.diagnostics import Weights, smooth_weights
from mced_cli.core.inference.emulated import sample_posterior
from mced_cli.errors import ComputationError


def normal(observed, error):
    return lambda outputs: -(((outputs - observed) / error) ** 2).sum(axis=1) / 2


@pytest.mark.parametrize("shape", [0.2, 0.5, 0.9])
def test_a_pareto_tail_gives_its_shape_and_only_the_tail_is_smoothed(shape):
    raw = ((np.arange(10_000) + 0.5) / 10_000) ** -shape
    weights, tail = smooth_weights(np.log(raw)), 300
    # The estimate is shrunk as if ten more weights had a shape of a half.
    assert weights.pareto_k == pytest.approx((tail * shape + 5) / (tail + 10), abs=0.02)
    scaled = weights.shares / weights.shares[-1] * raw[-1]
    assert scaled[tail:] == pytest.approx(raw[tail:], rel=1e-9)
    assert scaled[:tail] == pytest.approx(raw[:tail], rel=0.15)


def test_a_heavy_tail_is_unreliable_unless_every_weight_is_small():
    heavy = np.random.default_rng(3).pareto(0.8, 1000)
    assert not smooth_weights(np.log(heavy)).reliable
    slight = smooth_weights(np.log1p(heavy / heavy.max()))
    assert slight.pareto_k > 0.7
    assert slight.reliable
    assert not smooth_weights(np.array([0.0, *[-50.0] * 99])).reliable


@given(st.lists(st.floats(-30, 30) | st.just(-np.inf), min_size=20, max_size=80))
def test_resampling_follows_the_weights(log_weights):
    log_weights = np.array([0.0, *log_weights])
    weights = smooth_weights(log_weights)
    counts = np.bincount(weights.resample(np.random.default_rng(0)), minlength=len(log_weights))
    assert np.abs(counts - len(counts) * weights.shares).max() < 1 + 1e-9
    assert not counts[np.isinf(log_weights)].any()


def test_a_linear_model_has_its_conjugate_posterior():
    rng = np.random.default_rng(4)
    slopes, observed = rng.standard_normal((4, 6)), np.array([1.0, -2.0, 0.5, 0.0])
    posterior = sample_posterior(lambda z: z @ slopes.T, normal(observed, 0.2), 6, 2000, rng)
    covariance = np.linalg.inv(np.eye(6) + slopes.T @ slopes / 0.04)
    white = (posterior.scores - covariance @ slopes.T @ observed / 0.04) @ np.linalg.cholesky(
        np.linalg.inv(covariance)
    )
    assert posterior.converged
    assert white.mean(axis=0) == pytest.approx(0, abs=0.1)
    assert np.cov(white.T) == pytest.approx(np.eye(6), abs=0.14)


MODELS = {
    "a curved ridge": (lambda z: np.exp(z[:, :1] / 2) + z[:, 1:] ** 3 / 4, 1.5, 0.1),
    "two modes": (lambda z: np.column_stack([np.abs(z[:, 0]), z.sum(axis=1) / 9]), [1, 0.1], 0.15),
    "a jump": (lambda z: z + 0.3 * (z[:, :1] > 0.5), [0.7, 0.0], 0.3),
    "far from the prior": (lambda z: np.sinh(z / 2), [4.0, -2.0], 0.1),
    "an impossible corner": (lambda z: np.where(z[:, :1] > z[:, 1:] + 1, np.nan, z), 0.0, 1.0),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_posterior_is_that_of_quadrature(name):
    model, observed, error = MODELS[name]
    likelihood = normal(np.array(observed), error)
    posterior = sample_posterior(model, likelihood, 2, 1500, np.random.default_rng(5))
    axis = np.linspace(-6, 6, 601)
    grid = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2)
    density = np.nan_to_num(np.exp(likelihood(model(grid)) - (grid**2).sum(axis=1) / 2))
    assert posterior.converged
    for column in range(2):
        exact = density.reshape(601, 601).sum(axis=1 - column).cumsum() / density.sum()
        drawn = (posterior.scores[:, column, None] <= axis + 0.01).mean(axis=0)
        assert np.abs(drawn - exact).max() < 0.05
    assert posterior.outputs == pytest.approx(model(posterior.scores))


def test_a_model_too_rough_to_emulate_does_not_converge():
    likelihood, rng = normal(0.0, 0.01), np.random.default_rng(6)
    posterior = sample_posterior(lambda z: np.sin(1e4 * z), likelihood, 1, 500, rng)
    assert not posterior.converged


def test_mostly_impossible_priors_are_refused():
    with pytest.raises(ComputationError, match="cannot go together"):
        sample_posterior(
            lambda z: np.where(z > -1, np.nan, z), normal(0, 1), 1, 100, np.random.default_rng(7)
        )


@pytest.mark.parametrize(("draws", "limit"), [(100, 0.5), (1000, 2 / 3), (4000, 0.7)])
def test_the_pareto_limit_follows_the_number_of_draws(draws, limit):
    shares = np.full(draws, 1 / draws)
    assert Weights(shares, limit - 0.01, 10.0).reliable
    assert not Weights(shares, limit + 0.01, 10.0).reliable
