"""Markov chain Monte Carlo for a log density that takes many points at once.

Each iteration makes one random-walk Metropolis move and then a few independence
Metropolis-Hastings moves ("jumps") from a mixture that imitates the posterior. The walk is safe
anywhere; the jumps cross a ridge in one step, and are evaluated in large batches since they do
not depend on the state. Both are tuned during warm-up only, so the draws that are kept come from
a fixed kernel that leaves the posterior invariant. No gradient is needed.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.core.inference.proposal import Guess, Mixture, covariance_factor
from mced_cli.errors import ComputationError

LogDensity = Callable[[Floats], Floats]
"""Maps points (N, P) anywhere in real space to log densities (N,); -inf is impossible."""

_TARGET_ACCEPTANCE = 0.25
_FLATTENING = 2.0  # flattening then lowers the typical log density by about 1
_BATCH = 2048  # points given to the density at once
_WINDOWS = (0.04, 0.08, 0.12, 0.18, 0.26, 0.38, 0.6, 1.0)  # ends, as shares of the warm-up


@dataclass(frozen=True, eq=False)
class Chains:
    """`draws` (chains, draws, P) after warm-up, and the shares of proposals that were accepted."""

    draws: Floats
    log_density: Floats
    walk_acceptance: float
    jump_acceptance: float


def sample(
    log_density: LogDensity,
    starts: Floats,
    rng: np.random.Generator,
    *,
    draws: int,
    warmup: int,
    jumps: int = 4,
    guess: Guess | None = None,
    flatten: bool = False,
) -> Chains:
    """Run a chain from each of `starts` (chains, P), which should be spread widely.

    Parameters should be of order 1, as normal scores are. The density is evaluated at
    chains x (warmup + draws) x (1 + jumps) points. Beyond a dozen parameters, warm-up needs a
    `guess` to start from. With `flatten`, the proposals are learnt from a power of the density
    below 1, so that they reach along thin tails; that power must still have a finite integral.
    """
    size, settling = starts.shape[1], warmup // 10 if flatten else 0
    power = size / (size + _FLATTENING) if flatten else 1.0
    walker = _Walker(lambda points: power * log_density(points), starts, rng, jumps, guess)
    ends = np.unique(np.ceil(np.array(_WINDOWS) * (warmup - settling))).astype(int)
    for length in np.diff(ends[ends > 0], prepend=0):
        window = walker.run(int(length), tune=True).draws
        walker.learn(window[:, length // 4 :].reshape(-1, size))
    walker.log_density, walker.heights = log_density, walker.heights / power
    if settling:
        walker.run(settling, tune=True)
    return walker.run(draws, tune=False)


class _Walker:
    """The state of every chain, and the proposals that they share."""

    def __init__(
        self,
        log_density: LogDensity,
        starts: Floats,
        rng: np.random.Generator,
        jumps: int,
        guess: Guess | None,
    ) -> None:
        self.log_density, self.rng, self.jumps, self.guess = log_density, rng, jumps, guess
        self.points = np.array(starts, dtype=float)
        self.heights = self._evaluate(self.points)
        if not np.isfinite(self.heights).all():
            raise ComputationError("A chain starts at values under which the data are impossible.")
        self.factor = np.eye(starts.shape[1]) if guess is None else guess.factor
        self.step = 0.1 if guess is None else 2.38 / np.sqrt(starts.shape[1])
        self.mixture = Mixture.fit(self.points, self.factor, guess)

    def learn(self, points: Floats) -> None:
        """Shape both proposals after recent draws (N, P)."""
        ideal = 2.38 / np.sqrt(points.shape[1])
        self.factor = covariance_factor(points, self.factor * min(self.step / ideal, 1.0))
        self.step = ideal
        self.mixture = Mixture.fit(points, self.factor, self.guess)

    def run(self, length: int, tune: bool) -> Chains:
        """Advance every chain by `length` iterations."""
        chains, size = self.points.shape
        draws, heights = np.empty((chains, length, size)), np.empty((chains, length))
        walked = jumped = 0.0
        block = max(_BATCH // (chains * max(self.jumps, 1)), 1)
        for index in range(length):
            if index % block == 0:
                offers = self._offer_jumps(min(block, length - index))
            accepted = self._walk()
            if tune:
                self.step *= np.exp((accepted - _TARGET_ACCEPTANCE) * 2 / np.sqrt(index + 4))
            walked += accepted
            jumped += self._jump(*(part[index % block] for part in offers))
            draws[:, index], heights[:, index] = self.points, self.heights
        return Chains(draws, heights, walked / length, jumped / length)

    def _evaluate(self, points: Floats) -> Floats:
        heights = np.array(self.log_density(points), dtype=float)
        if not (heights < np.inf).all():
            raise ComputationError("The log density is undefined at a point that was proposed.")
        return heights

    def _walk(self) -> float:
        noise = self.rng.standard_normal(self.points.shape)
        points = self.points + self.step * noise @ self.factor.T
        heights = self._evaluate(points)
        accept = heights + self.rng.standard_exponential(len(points)) > self.heights
        self.points[accept], self.heights[accept] = points[accept], heights[accept]
        return int(np.count_nonzero(accept)) / len(accept)

    def _offer_jumps(self, length: int) -> tuple[Floats, Floats, Floats, Floats]:
        """Return points, log densities, log importance weights and the weight each must beat.

        Each has the leading axes (length, jumps, chains).
        """
        shape = (length, self.jumps, len(self.points))
        points = self.mixture.draw(int(np.prod(shape)), self.rng)
        heights = self._evaluate(points) if self.jumps else np.empty(0)
        weights = (heights - self.mixture.log_density(points)).reshape(shape)
        bars = weights + self.rng.standard_exponential(shape)
        return points.reshape(*shape, points.shape[1]), heights.reshape(shape), weights, bars

    def _jump(self, points: Floats, heights: Floats, weights: Floats, bars: Floats) -> float:
        if not self.jumps:
            return 0.0
        current = self.heights - self.mixture.log_density(self.points)
        accepted = 0
        for index in range(self.jumps):
            accept = bars[index] > current
            np.copyto(current, weights[index], where=accept)
            np.copyto(self.heights, heights[index], where=accept)
            np.copyto(self.points, points[index], where=accept[:, None])
            accepted += int(np.count_nonzero(accept))
        return accepted / bars.size
