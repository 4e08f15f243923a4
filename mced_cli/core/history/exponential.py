"""A matrix exponential that is safe for progressive chains.

`scipy.linalg.expm` (in 1.13, 1.17 and 1.18) is wrong on triangular matrices with almost equal
diagonals, which is where fitted onset rates end up. Summing a series of non-negative terms and
squaring it never subtracts, so it also keeps the relative accuracy of tiny probabilities.
"""

import math

import numpy as np

from mced_cli.core.arrays import Floats

_SPARE_TERMS = 12  # at norm 1/4, the first term left out is 2e-18 of an entry's leading term
_NORM = 0.25
_BLOCK = 5
_CACHED = 12_000  # numbers whose powers fit in the processor's cache together


def exponentiate(matrices: Floats) -> Floats:
    """Return exp(A) for each A of `matrices` (..., n, n), non-negative off the diagonal."""
    size = matrices.shape[-1]
    if matrices.size > _CACHED and len(flat := matrices.reshape(-1, size, size)) > 1:
        pieces = np.array_split(flat, min(matrices.size // _CACHED + 1, len(flat)))
        return np.concatenate([exponentiate(piece) for piece in pieces]).reshape(matrices.shape)
    identity = np.eye(size)
    shift = np.maximum(-np.diagonal(matrices, axis1=-2, axis2=-1).min(axis=-1), 0.0)
    shift = shift[..., None, None]
    positive = matrices + shift * identity
    norm = float(positive.sum(axis=-1).max(initial=0.0))
    squarings = math.ceil(math.log2(max(norm / _NORM, 1.0)))
    scale = 0.5**squarings
    positive *= scale

    # An entry k steps from the diagonal starts at the k-th term of the series.
    result: Floats = _sum_series(positive, size + _SPARE_TERMS) * np.exp(-shift * scale)
    for _ in range(squarings):
        result = result @ result
    return result


def _sum_series(matrices: Floats, terms: int) -> Floats:
    """Sum `terms` or more of the series, in blocks that share powers (Paterson-Stockmeyer)."""
    powers = np.empty((_BLOCK + 1, *matrices.shape))
    powers[0], powers[1] = np.eye(matrices.shape[-1]), matrices
    for power in range(2, _BLOCK + 1):
        np.matmul(powers[power - 1], matrices, out=powers[power])
    count = _BLOCK * math.ceil(terms / _BLOCK)
    weights = 1 / np.append(1.0, np.arange(1.0, count).cumprod()).reshape(-1, _BLOCK)
    blocks = (weights @ powers[:-1].reshape(_BLOCK, -1)).reshape(len(weights), *matrices.shape)
    total: Floats = blocks[-1]
    for block in blocks[-2::-1]:
        total = total @ powers[-1]
        total += block
    return total
