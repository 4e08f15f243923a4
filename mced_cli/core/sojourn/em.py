"""The nonparametric EM for the distribution of sojourn (Geurts et al. 2022, section 3).

The missing data are each cancer's onset cell, its duration, and the people who surfaced before
they could enter. Many fits run at once, as the rows of one array, each accelerated by SQUAREM
(Varadhan and Roland 2008). An extrapolation is kept only if it is at least as likely as a plain
step, so the likelihood never falls.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mced_cli.core.arrays import Bools, Floats
from mced_cli.core.inference.limits import find_quantiles
from mced_cli.core.sojourn.histories import Ending
from mced_cli.core.sojourn.lattice import Lattice
from mced_cli.core.sojourn.model import TINY, Estimate, Profile, judge, normal_quantile

TOLERANCE = 1e-7  # gain in log likelihood over a cycle, which is worth many plain steps
MOST_CYCLES = 10_000
_QUIET_CYCLES = 3
_SETTLING_STEPS = 7  # after a leap, which upsets the fast directions and so shortens the next one
_FLOOR = 1e-30  # of a probability, which EM could never move from 0

_BATCH = 2_000_000  # numbers in a working array of the bootstrap
_REPLICATE_TOLERANCE = 1e-5  # a tighter one moves the limits far less than resampling does


@dataclass(frozen=True, eq=False)
class Mixtures:
    """B fits, each a row of three distributions side by side.

    They are `onset` (G + 1: each group of cells, then later), `duration` (K + 1), and the chances
    that a screen finds and misses a cancer.
    """

    lattice: Lattice
    values: Floats
    log_likelihood: Floats
    converged: Bools

    @property
    def onset(self) -> Floats:
        """The distribution of onset (B, G + 1)."""
        return self.values[:, : self.lattice.shape[2] + 1]

    @property
    def duration(self) -> Floats:
        """The distribution of sojourn (B, K + 1)."""
        return self.values[:, self.lattice.shape[2] + 1 : -2]

    @property
    def sensitivity(self) -> Floats:
        """The sensitivity (B,)."""
        return self.values[:, -2]

    @property
    def mean_sojourn(self) -> Floats:
        """The mean sojourn (B,) in years."""
        return self.lattice.step * self.duration @ np.arange(self.lattice.longest + 1.0)

    @property
    def onset_rate(self) -> Floats:
        """The yearly hazard of onset (B,) in the last cell before entry."""
        cell = self.onset[:, 0] / self.lattice.sizes[0]
        rate: Floats = cell / (1 - (self.lattice.longest - 1) * cell) / self.lattice.step
        return rate


def run_em(
    lattice: Lattice, people: Floats, sensitivity: Floats, free: bool, tolerance: float = TOLERANCE
) -> Mixtures:
    """Fit each row of `people` (B, I), with `sensitivity` (B,) as a start if `free`, or fixed."""
    *_, last = iterate_em(lattice, people, sensitivity, free, tolerance)
    return last


def iterate_em(
    lattice: Lattice, people: Floats, sensitivity: Floats, free: bool, tolerance: float = TOLERANCE
) -> Iterator[Mixtures]:
    """Yield the fits after each cycle until all have converged. Their arrays are reused."""
    stepper = _Stepper(lattice, free)
    values = stepper.start(people, sensitivity)
    heights = np.full(len(values), -np.inf)
    reach, quiet = np.ones(len(values)), np.zeros(len(values), dtype=int)
    converged = np.zeros(len(values), dtype=bool)
    fits = Mixtures(lattice, values, heights, converged)
    stepped = stepper.step(values, people)[0]
    for _ in range(MOST_CYCLES):
        rows = np.flatnonzero(~converged)
        if not len(rows):
            return
        values[rows], stepped[rows], height, reach[rows] = stepper.cycle(
            values[rows], stepped[rows], people[rows], reach[rows]
        )
        quiet[rows] = np.where(height - heights[rows] < tolerance, quiet[rows] + 1, 0)
        heights[rows], converged[rows] = height, quiet[rows] >= _QUIET_CYCLES
        yield fits


class _Stepper:
    """The E and M steps on one lattice."""

    def __init__(self, lattice: Lattice, free: bool) -> None:
        count, misses, groups, durations = lattice.shape
        self.lattice, self.free = lattice, free
        self.paths = lattice.paths.reshape(count, -1)
        self.misses = np.arange(misses)
        self.found = (lattice.histories.ending == Ending.SCREEN_DETECTED).astype(float)
        self.censored = (lattice.histories.ending == Ending.CENSORED).astype(float)
        self.starts = [0, groups + 1, groups + 1 + durations]
        self.lengths = [groups + 1, durations, 2]

    def start(self, people: Floats, sensitivity: Floats) -> Floats:
        """Start from flat distributions with about the right number of cancers."""
        sizes = self.lattice.sizes
        share = np.clip(1 - people @ self.censored / people.sum(axis=1), 1e-6, 0.5)[:, None]
        flat = np.full((len(people), self.lengths[1]), 1 / self.lengths[1])
        onset = share * sizes / sizes.sum()
        return np.column_stack([onset, 1 - share, flat, sensitivity, 1 - sensitivity])

    def step(self, values: Floats, people: Floats) -> tuple[Floats, Floats]:
        """Return the values after one EM step, and the log likelihood (B,) before it."""
        later = values[:, self.starts[1] - 1]
        cell = values[:, : self.starts[1] - 1] / self.lattice.sizes
        joint = cell[:, :, None] * values[:, None, self.starts[1] : -2]
        terms = (values[:, -1:] ** self.misses)[:, :, None, None] * joint[:, None]
        chance = terms.reshape(len(values), -1) @ self.paths.T + later[:, None] * self.censored
        chance = np.maximum(chance, TINY**0.5)
        unseen = joint * self.lattice.excluded
        entering = 1 - unseen.sum(axis=(1, 2))
        everyone, detected = people.sum(axis=1), people @ self.found
        height = (people * np.log(chance)).sum(axis=1) - everyone * np.log(entering)
        height += detected * np.log(values[:, -2])

        ratio = people / chance
        seen = terms * (ratio @ self.paths).reshape(terms.shape)
        cancers = seen.sum(axis=1) + unseen * (everyone / entering)[:, None, None]
        tests = values[:, -2:]
        if self.free:
            tests = np.column_stack([detected, seen.sum(axis=(2, 3)) @ self.misses])
        spared = later * (ratio @ self.censored)
        counts = np.column_stack([cancers.sum(axis=2), spared, cancers.sum(axis=1), tests])
        return self._normalise(counts, values), height

    def cycle(
        self, values: Floats, once: Floats, people: Floats, reach: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Extrapolate from `values` through their step `once`, by at most `reach` (B,) steps.

        Return the new values, their step, their log likelihood and the next reach. Working on
        square roots keeps every probability positive.
        """
        twice, plain = self.step(once, people)
        root = np.sqrt(values)
        slope = np.sqrt(once) - root
        bend = np.sqrt(twice) - root - 2 * slope
        length = np.sqrt((slope**2).sum(axis=1) / np.maximum((bend**2).sum(axis=1), TINY))
        length = np.clip(length, 1, reach)
        leap = (root + 2 * length[:, None] * slope + length[:, None] ** 2 * bend) ** 2
        settled = self._normalise(leap, values)
        for _ in range(_SETTLING_STEPS):
            settled = self.step(settled, people)[0]
        onward, height = self.step(settled, people)
        better = height >= plain
        reach = np.where(better, np.where(length == reach, 4 * reach, reach), length / 4)
        return (
            np.where(better[:, None], settled, once),
            np.where(better[:, None], onward, twice),
            np.where(better, height, plain),
            np.maximum(reach, 1),
        )

    def _normalise(self, counts: Floats, before: Floats) -> Floats:
        counts = np.maximum(counts, _FLOOR)
        totals = np.add.reduceat(counts, self.starts, axis=1)
        values: Floats = counts / totals.repeat(self.lengths, axis=1)
        if not self.free:
            values[:, -2:] = before[:, -2:]
        return values


@dataclass(frozen=True, eq=False)
class SojournDistribution:
    """The EM's result.

    `probability` (3, K + 1) holds the estimate and the limits for each duration. The `profile`
    over sensitivity has the mean sojourn at each of its values in `profile_sojourn`.
    """

    estimates: list[Estimate]
    probability: Floats
    profile: Profile
    profile_sojourn: Floats
    expected: Floats
    log_likelihood: float
    converged: bool


def estimate_distribution(
    lattice: Lattice,
    sensitivity: float | None,
    grid: Floats,
    replicates: int,
    confidence: float,
    rng: np.random.Generator,
) -> SojournDistribution:
    """Fit at every sensitivity of the rising `grid`, then at the given one or else at the best.

    An estimated sensitivity is refined between the points of the grid, and estimated afresh in
    every bootstrap replicate, so that the limits of the mean sojourn carry its uncertainty.
    """
    people, free = lattice.histories.people, sensitivity is None
    scan = run_em(lattice, np.tile(people, (len(grid), 1)), grid, free=False)
    if sensitivity is None:
        sensitivity = min(float(grid[np.argmax(scan.log_likelihood)]), 0.99)  # 1 would be a trap
    best = run_em(lattice, people[None], np.array([sensitivity]), free)
    start = min(float(best.sensitivity[0]), 0.9) if free else sensitivity
    again = _bootstrap(lattice, start, free, replicates, rng)
    levels = [(1 - confidence) / 2, (1 + confidence) / 2]

    height = float(best.log_likelihood[0])
    change = scan.log_likelihood - max(height, scan.log_likelihood.max())
    cutoff = normal_quantile(confidence) ** 2 / 2
    # On a flat profile the replicates stay near their start, and their spread is too small.
    is_flat = free and change[0] > -cutoff

    estimates = []
    for name in ("mean_sojourn", "onset_rate", *(["sensitivity"] if free else [])):
        value, spread = float(getattr(best, name)[0]), getattr(again, name)
        lower, upper = find_quantiles(spread, levels).tolist()
        status = judge(name, lower, upper, name == "sensitivity" and not 0.001 < value < 0.999)
        if is_flat and status == "estimated" and name != "onset_rate":
            status = "weakly_identified"
        estimates.append(Estimate(name, value, lower, upper, float(spread.std(ddof=1)), status))
    expected = lattice.expect(best.onset[0], best.duration[0], float(best.sensitivity[0]))
    return SojournDistribution(
        estimates=estimates,
        probability=np.vstack([best.duration, find_quantiles(again.duration, levels)]),
        profile=Profile("sensitivity", grid, change, cutoff),
        profile_sojourn=scan.mean_sojourn,
        expected=expected[lattice.histories.tally()[0] > 0],
        log_likelihood=height,
        converged=bool(best.converged.all() and scan.converged.all() and again.converged.all()),
    )


def _bootstrap(
    lattice: Lattice, sensitivity: float, free: bool, replicates: int, rng: np.random.Generator
) -> Mixtures:
    """Refit resamples of the people who were observed, who keep their sampling weights."""
    data = lattice.histories
    size = max(_BATCH // max(len(data.count), int(np.prod(lattice.shape[1:]))), 1)
    parts = []
    for done in range(0, replicates, size):
        batch = min(size, replicates - done)
        counts = rng.multinomial(round(data.count.sum()), data.count / data.count.sum(), batch)
        starts = np.full(batch, sensitivity)
        parts.append(run_em(lattice, counts * data.weight, starts, free, _REPLICATE_TOLERANCE))
    return Mixtures(
        lattice,
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.log_likelihood for part in parts]),
        np.concatenate([part.converged for part in parts]),
    )
