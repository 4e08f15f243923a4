"""A heavy-tailed mixture that imitates a posterior, for independence proposals."""

from dataclasses import dataclass

import numpy as np

from mced_cli.core.arrays import Floats, Ints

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
