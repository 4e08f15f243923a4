"""The measures behind the warnings of a poor fit, against sums done by hand."""

import numpy as np
from numpy.testing import assert_allclose

from mced_cli.core.history.incidence import Incidence
from mced_cli.study.model.fitting import SiteFit, measure_misfits


def compare(cases, expected):
    counts = Incidence(np.arange(len(cases) + 1.0), np.ones(len(cases)), np.array(cases, float))
    return SiteFit(counts, (), (), np.array(expected, float))


def test_sites_of_any_shape_are_measured_apart():
    fits = [
        compare([[1000, 1000], [500, 1500]], [[1400, 600], [510, 1490]]),  # stages swapped
        compare([[100], [1000], [2000]], [[130], [1500], [2000]]),  # the first is within chance
        compare([[0, 0, 0]], [[0, 0, 0]]),
    ]
    assert_allclose(measure_misfits(fits), [(0, 400 / 4000), (0.5, 250 / 3100), (0, 0)])
