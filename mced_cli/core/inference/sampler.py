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

from mced_cli.core.arrays import Floats, Ints
from mced_cli.errors import ComputationError

_FREEDOM = 5  # of each Student t component
_MOST_CLUSTERS = 10
_POINTS_PER_DIMENSION = 20  # distinct points that a cluster needs for its covariance
_DEFENSIVE_SHARE = 0.1
_DEFENSIVE_SPREAD = 1.5
_GUESS_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Guess:
    """A rough posterior: its `centre` (P,), and the Cholesky `factor` (P, P) of its covariance."""

    centre: Floats
    factor: Floats


@dataclass(frozen=True, eq=False)
class Mixture:
    """K Student t components: `shares` (K,), `centres` (K, P), Cholesky `factors` (K, P, P)."""

    shares: Floats
    centres: Floats
    factors: Floats
    inverses: Floats
    log_heights: Floats

    @classmethod
    def fit(cls, points: Floats, factor: Floats, guess: Guess | None = None) -> "Mixture":
        """Cover `points` (N, P), whose covariance has the Cholesky `factor`.

        Clusters follow a curved ridge or separate modes, and one wide component over all of
        them reaches what the points missed. A `guess` stays as a further component.
        """
        centre = points.mean(axis=0)
        shares, centres, factors = [_DEFENSIVE_SHARE], [centre], [_DEFENSIVE_SPREAD * factor]
        distinct = len(np.unique(points[:, 0]))
        count = min(distinct // (_POINTS_PER_DIMENSION * len(centre)), _MOST_CLUSTERS)
        labels = _cluster(points - centre, max(count, 1))
        for label in np.unique(labels):
            members = points[labels == label]
            shares.append((1 - _DEFENSIVE_SHARE) * len(members) / len(points))
            centres.append(members.mean(axis=0))
            factors.append(covariance_factor(members, factor))
        if guess is not None:
            shares = [*((1 - _GUESS_SHARE) * share for share in shares), _GUESS_SHARE]
            centres.append(guess.centre)
            factors.append(guess.factor)
        stacked = np.array(factors)
        log_heights = np.log(shares) - np.linalg.slogdet(stacked).logabsdet
        inverses = np.asarray(np.linalg.inv(stacked), dtype=float)
        return cls(np.array(shares), np.array(centres), stacked, inverses, log_heights)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Return `count` points (count, P)."""
        chosen = rng.choice(len(self.shares), count, p=self.shares)
        noise = rng.standard_normal((count, self.centres.shape[1]))
        noise *= np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (count, 1)))
        points = self.centres[chosen]
        for index, factor in enumerate(self.factors):
            points[chosen == index] += noise[chosen == index] @ factor.T
        return points

    def log_density(self, points: Floats) -> Floats:
        """Return the log density (N,) of `points` (N, P), up to a constant."""
        white = (points - self.centres[:, None]) @ self.inverses.transpose(0, 2, 1)
        power = (_FREEDOM + points.shape[1]) / 2
        parts = self.log_heights[:, None] - power * np.log1p((white**2).sum(axis=2) / _FREEDOM)
        total: Floats = np.logaddexp.reduce(parts, axis=0)
        return total


def covariance_factor(points: Floats, guess: Floats) -> Floats:
    """Return the Cholesky factor of the covariance of `points`, shrunk towards that of `guess`."""
    centred = points - points.mean(axis=0)
    weight = points.shape[1] + 1
    covariance = (centred.T @ centred + weight * guess @ guess.T) / (len(points) + weight)
    return np.asarray(np.linalg.cholesky(covariance), dtype=float)


def _cluster(centred: Floats, count: int) -> Ints:
    """Label points by k-means, started from slices along their longest axis."""
    scaled = centred / np.maximum(centred.std(axis=0), np.finfo(float).tiny)
    along = scaled @ np.linalg.eigh(scaled.T @ scaled).eigenvectors[:, -1]
    labels: Ints = np.argsort(np.argsort(along)) * count // len(along)
    for _ in range(10):
        means = np.array([scaled[labels == label].mean(axis=0) for label in np.unique(labels)])
        labels = np.argmin((means**2).sum(axis=1) - 2 * scaled @ means.T, axis=1)
    return labels


LogDensity = Callable[[Floats], Floats]
"""Maps points (N, P) anywhere in real space to log densities (N,); -inf is impossible."""

_TARGET_ACCEPTANCE = 0.25
_FLATTENING = 2.0  # flattening then lowers the typical log density by about 1
_BATCH = 2048  # points given to the density at once
_WINDOWS = (0.04, 0.08, 0.12, 0.18, 0.26, 0.38, 0.6, 1.0)  # ends, as shares of the warm-up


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
) -> Floats:
    """Return the draws (chains, draws, P) after warm-up, from widely spread `starts` (chains, P).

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
        window = walker.run(int(length), tune=True)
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

    def run(self, length: int, tune: bool) -> Floats:
        """Advance every chain by `length` iterations, and return the draws (chains, length, P)."""
        chains, size = self.points.shape
        draws = np.empty((chains, length, size))
        block = max(_BATCH // (chains * max(self.jumps, 1)), 1)
        for index in range(length):
            if index % block == 0:
                offers = self._offer_jumps(min(block, length - index))
            accepted = self._walk()
            if tune:
                self.step *= np.exp((accepted - _TARGET_ACCEPTANCE) * 2 / np.sqrt(index + 4))
            self._jump(*(part[index % block] for part in offers))
            draws[:, index] = self.points
        return draws

    def _evaluate(self, points: Floats) -> Floats:
        heights = np.array(self.log_density(points), dtype=float)
        if not (heights < np.inf).all():
            raise ComputationError("The log density is undefined at a point that was proposed.")
        return heights

    def _walk(self) -> float:
        """Make one random-walk move, and return the share of chains that accepted it."""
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

    def _jump(self, points: Floats, heights: Floats, weights: Floats, bars: Floats) -> None:
        current = self.heights - self.mixture.log_density(self.points)
        for index in range(self.jumps):
            accept = bars[index] > current
            np.copyto(current, weights[index], where=accept)
            np.copyto(self.heights, heights[index], where=accept)
            np.copyto(self.points, points[index], where=accept[:, None])
