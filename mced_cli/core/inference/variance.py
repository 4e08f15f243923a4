"""Which inputs a result's spread comes from, estimated from the draws themselves.

Inputs and results become normal scores of their ranks, and each result is regressed on all the
inputs at once. There may be nearly as many inputs as draws, so the coefficients of each group
share a normal prior, whose variance is estimated by maximum likelihood (MacKay 1992).
"""

from collections.abc import Sequence

import numpy as np
import scipy

from mced_cli.core.arrays import Floats, Ints

_MOST_CURVED = 12  # inputs in a group, up to which each gets a squared term too
_ITERATIONS = 30
_SMALLEST = 1e-8


def share_variance(groups: Sequence[Floats], results: Floats) -> Floats:
    """Return the share (M, groups + 1) of the variance of each of `results` (draws, M) that comes
    from each group of inputs (draws, keys), and last the share that none explains alone.

    A result that is constant, or undefined in some draw, has no shares.
    """
    terms = [_list_terms(inputs) for inputs in groups]
    design, member = np.hstack(terms), np.repeat(np.arange(len(terms)), [t.shape[1] for t in terms])
    shares = np.full((results.shape[1], len(groups) + 1), np.nan)
    for row, result in zip(shares, results.T, strict=True):
        if not np.isnan(result).any() and not np.allclose(result, result[0], rtol=1e-9, atol=0):
            row[:] = _regress(design, member, len(groups), _score(result))
    return shares


def _score(values: Floats) -> Floats:
    ranks = [np.sort(values).searchsorted(values, side) for side in ("left", "right")]
    scores: Floats = scipy.special.ndtri((ranks[0] + ranks[1]) / (2 * len(values)))
    return np.asarray(scores - scores.mean())


def _list_terms(inputs: Floats) -> Floats:
    terms = np.unique([_score(column) for column in inputs.T], axis=0).T
    if terms.shape[1] <= _MOST_CURVED:
        terms = np.hstack([terms, (terms**2 - (terms**2).mean(axis=0)) / 3])
    return np.asarray(terms)


def _regress(design: Floats, member: Ints, groups: int, result: Floats) -> Floats:
    products, along = design.T @ design, design.T @ result
    variances, noise = 1 / np.bincount(member, minlength=groups), 0.1
    for _ in range(_ITERATIONS):
        covariance = np.linalg.inv(products / noise + np.diag(1 / variances[member]))
        weights = covariance @ along / noise
        learnt = np.bincount(member, 1 - np.diag(covariance) / variances[member])
        variances = np.bincount(member, weights**2) / np.maximum(learnt, _SMALLEST) + _SMALLEST
        misses = result - design @ weights
        noise = float(misses @ misses / max(len(result) - 1 - learnt.sum(), 1.0)) + _SMALLEST
    # A group's expected variance counts what the draws leave unknown of its coefficients.
    expected = (np.outer(weights, weights) + covariance) * products * (member[:, None] == member)
    parts = np.append(np.bincount(member, expected.sum(axis=1)) / len(result), noise)
    return np.asarray(parts / parts.sum())
