"""The batched optimiser, on functions whose minima are known."""

import numpy as np
from scipy.optimize import rosen, rosen_der, rosen_hess

from mced_cli.core.history.hypoexponential.search import minimise

WIDE = np.full(2, -5.0), np.full(2, 5.0)
STARTS = np.array([[-1.2, 1.0], [3.0, -4.0], [0.0, 0.0]])


def valley(points, _):
    return tuple(1e4 * np.array([f(x) for x in points]) for f in (rosen, rosen_der, rosen_hess))


def saddle(points, _):
    """x^2 + (y^2 - 1)^2, whose gradient has no part along y while y is 0."""
    x, y = points.T
    hessian = np.array([np.diag([2, 12 * value**2 - 4]) for value in y])
    return x**2 + (y**2 - 1) ** 2, np.column_stack([2 * x, 4 * y * (y**2 - 1)]), hessian


def test_every_start_follows_a_curved_valley_to_its_end():
    found = minimise(valley, STARTS, WIDE, 100)
    assert found.converged.all()
    np.testing.assert_allclose(found.points, 1, atol=1e-3)


def test_a_minimum_on_a_bound_counts_as_converged():
    found = minimise(valley, STARTS, (WIDE[0], np.array([0.5, 5.0])), 100)
    assert found.converged.all()
    np.testing.assert_allclose(found.points, [[0.5, 0.25]] * 3, atol=1e-4)


def test_a_saddle_is_left_and_never_called_converged():
    assert not minimise(saddle, np.zeros((1, 2)), WIDE, 0).converged[0]
    found = minimise(saddle, np.zeros((1, 2)), WIDE, 50)
    np.testing.assert_allclose(np.abs(found.points), [[0, 1]], atol=0.01)


def test_running_out_of_iterations_is_not_convergence():
    found = minimise(valley, STARTS, WIDE, 3)
    assert not found.converged.any()
    assert (found.iterations == 3).all()


def test_a_stalled_search_is_not_convergence():
    def misleading(points, rows):
        value, gradient, hessian = valley(points, rows)
        return value, -gradient, hessian

    found = minimise(misleading, STARTS[:1], WIDE, 500)
    assert not found.converged[0]
    assert found.iterations[0] < 100


def test_only_a_hopeless_search_is_given_up():
    found = minimise(valley, STARTS[[0, 0]], WIDE, 100, lambda _: np.array([-1e12, 1e12]))
    assert found.iterations[0] == 0
    assert found.converged.tolist() == [False, True]
