import numpy as np
import pytest

from mced_cli.core.inference.diagnostics import diagnose


def autoregress(correlation, chains=4, length=600, seed=1):
    draws = np.random.default_rng(seed).standard_normal((chains, length))
    for index in range(1, length):
        draws[:, index] += correlation * draws[:, index - 1]
    return draws


CHAINS = {
    "independent": autoregress(0),
    "sticky": autoregress(0.95),
    "one chain apart": autoregress(0.3) + np.array([[0], [0], [0], [1]]),
    "one chain wider": autoregress(0.3) * np.array([[1], [1], [1], [3]]),
    "drifting": autoregress(0.3) + np.linspace(0, 2, 600),
}


@pytest.mark.parametrize("correlation", [-0.3, 0, 0.8])
def test_an_autoregression_has_its_theoretical_effective_size(correlation):
    draws = autoregress(correlation, length=10_000)
    checks = diagnose(draws[:, :, None])
    size = draws.size * (1 - correlation) / (1 + correlation)
    assert checks.ess_bulk[0] == pytest.approx(size, rel=0.1)
    assert checks.r_hat[0] == pytest.approx(1, abs=0.002)


def test_only_chains_that_mix_have_converged():
    names = ["independent", "sticky", "one chain apart", "one chain wider", "drifting"]
    checks = diagnose(np.stack([CHAINS[name] for name in names], axis=-1))
    assert checks.converged.tolist() == [True, False, False, False, False]


@pytest.mark.parametrize("levels", [[1, 1], [1, 2]])
def test_chains_that_never_move_have_not_converged(levels):
    checks = diagnose(np.array(levels, float)[:, None, None].repeat(50, axis=1))
    assert (checks.r_hat[0], checks.ess_bulk[0], checks.converged[0]) == (np.inf, 0, False)
