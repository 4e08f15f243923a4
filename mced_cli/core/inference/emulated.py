"""The posterior of a costly model, by importance sampling from the posterior of its emulator.

The model is run at points from the prior, and an emulator is fitted to its outputs. Markov chains
on the emulator propose the next points, the model is run there, and the emulator is fitted again,
until it predicts the model's likelihood. The last proposals are weighted by the model's own
likelihood, so a poor emulator costs efficiency, which the weights show, and adds no bias.

Inputs are normal scores, with a standard normal prior. Proposals come from a likelihood raised to
a power below 1, so that they are wider than the posterior.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import RBFInterpolator

from mced_cli.core.arrays import Floats, Ints
from mced_cli.core.inference.diagnostics import (
    MAX_R_HAT,
    MIN_EFFECTIVE_SIZE,
    Diagnostics,
    Weights,
    diagnose,
    smooth_weights,
)
from mced_cli.core.inference.sampler import sample
from mced_cli.errors import ComputationError

Model = Callable[[Floats], Floats]
"""Maps scores (N, P) to outputs (N, T). A row of NaN marks inputs that cannot go together."""

LogLikelihood = Callable[[Floats], Floats]
"""Maps outputs (N, T) to (N,)."""

Residuals = Callable[[Floats], Floats]
"""Maps outputs (N, T) to residuals (N, R), whose squares add up to -2 times the log likelihood."""

_CHAINS = 16
_MOST_OUTPUTS = 100  # that are emulated one by one; beyond it, as many leading components
_LEARNING_POWER, _FINAL_POWER = 0.6, 0.8
_GOOD_ENOUGH = 0.75  # the efficiency of a round's weights at which learning stops
_SMOOTHING = 1e-7  # keeps the emulator solvable when two points nearly coincide
_MOST_ROUNDS = 8
_MOST_ATTEMPTS = 3


@dataclass(frozen=True, eq=False)
class Posterior:
    """Equally weighted `scores` (N, P) with the model's `outputs` (N, T), and how they were found.

    `chains` diagnoses the proposals. `impossible` is the share of them that the model refused.
    """

    scores: Floats
    outputs: Floats
    weights: Weights
    chains: Diagnostics
    impossible: float
    evaluations: int

    @property
    def effective_size(self) -> float:
        """That of the weights, less any loss to the autocorrelation of the proposals."""
        independent = float(np.minimum(self.chains.ess_bulk, self.chains.ess_tail).min())
        return self.weights.effective_size * min(independent / len(self.scores), 1.0)

    @property
    def sound(self) -> bool:
        """Whether the chains agree and the weights are reliable, however few the draws."""
        return bool(self.chains.r_hat.max() < MAX_R_HAT) and self.weights.reliable

    @property
    def converged(self) -> bool:
        """Whether the draws can be trusted."""
        return self.sound and self.effective_size >= MIN_EFFECTIVE_SIZE


def sample_posterior(
    model: Model,
    log_likelihood: LogLikelihood,
    inputs: int,
    draws: int,
    rng: np.random.Generator,
    residuals: Residuals | None = None,
) -> Posterior:
    """Return `draws` from the posterior of `inputs` scores. The model gets large batches.

    Given the `residuals`, thousands of outputs cost the chains no more than a hundred do: the
    emulator is then fitted to their principal components.
    """
    learner = _Learner(model, log_likelihood, inputs, rng, residuals)
    for _ in range(_MOST_ROUNDS):
        points = _thin(learner.run_chains(_LEARNING_POWER, 150, 50), learner.batch)
        outputs = learner.run_model(points)
        possible = _find_possible(outputs)
        errors = log_likelihood(outputs[possible]) - learner.emulate(points[possible])
        learner.learn(points, outputs)
        if smooth_weights(errors).effective_size > _GOOD_ENOUGH * len(errors):
            break
    for attempt in range(_MOST_ATTEMPTS):
        posterior = _weigh_proposals(learner, draws, effort=2**attempt)
        enough = min(MIN_EFFECTIVE_SIZE, draws / 2)
        if posterior.sound and posterior.effective_size >= enough:
            break
    return posterior


class _Learner:
    """The model's runs so far, and their emulator: a quadratic plus cubic radial functions."""

    def __init__(
        self,
        model: Model,
        log_likelihood: LogLikelihood,
        inputs: int,
        rng: np.random.Generator,
        residuals: Residuals | None,
    ) -> None:
        self.model, self.log_likelihood, self.rng = model, log_likelihood, rng
        quadratic_terms = (inputs + 1) * (inputs + 2) // 2  # the fewest points that can be fitted
        self.batch = 2 * quadratic_terms + 24
        self.evaluations = 0
        points = rng.standard_normal((self.batch, inputs))
        outputs = self.run_model(points)
        self.residuals = residuals if outputs.shape[1] > _MOST_OUTPUTS else None
        self.points, self.outputs = points[:0], outputs[:0]
        self.learn(points, outputs)

    def run_model(self, points: Floats) -> Floats:
        """Return the outputs at `points`, most of which must be possible."""
        outputs = self.model(points)
        self.evaluations += len(points)
        if len(_find_possible(outputs)) < len(points) / 2:
            raise ComputationError(
                "Most of the values tried for the free inputs cannot go together: they make no "
                "valid scenario, or no model that fits the incidence. Narrow the priors."
            )
        return outputs

    def learn(self, points: Floats, outputs: Floats) -> None:
        """Fit the emulator to these runs too, and start the next chains among them."""
        possible = _find_possible(outputs)
        self.starts = points[self.rng.choice(possible, _CHAINS)]
        self.points = np.vstack([self.points, points[possible]])
        self.outputs = np.vstack([self.outputs, outputs[possible]])
        values = self.outputs
        if self.residuals:
            values = self.residuals(values)
            squares, directions = np.linalg.eigh(values @ values.T)
            values = (directions * np.sqrt(np.abs(squares)))[:, -_MOST_OUTPUTS:]
        self.emulator = RBFInterpolator(
            self.points, values, smoothing=_SMOOTHING, kernel="cubic", degree=2
        )

    def emulate(self, points: Floats) -> Floats:
        """Return the emulator's log likelihood (N,)."""
        values = self.emulator(points)
        return -np.square(values).sum(axis=1) / 2 if self.residuals else self.log_likelihood(values)

    def run_chains(self, power: float, warmup: int, draws: int) -> Floats:
        """Return draws (chains, draws, P) from the emulator, with its likelihood to a `power`."""

        def log_density(points: Floats) -> Floats:
            squares: Floats = np.einsum("np,np->n", points, points)
            return power * self.emulate(points) - squares / 2

        draws = max(draws, self.batch // _CHAINS + 1)
        return sample(log_density, self.starts, self.rng, draws=draws, warmup=warmup)


def _weigh_proposals(learner: _Learner, draws: int, effort: int) -> Posterior:
    """Propose and weigh `draws` points. The emulator learns its worst misses, for a retry."""
    length = effort * max(3 * draws // _CHAINS, 40 * learner.points.shape[1], 150)
    for longer in (1, 3):
        chains = learner.run_chains(_FINAL_POWER, 200 * effort * longer, length * longer)
        diagnostics = diagnose(chains)
        if diagnostics.converged.all():
            break
    points = _thin(chains, draws)
    outputs = learner.run_model(points)
    possible = _find_possible(outputs)
    log_weights = np.full(draws, -np.inf)
    log_weights[possible] = learner.log_likelihood(outputs[possible])
    weights = smooth_weights(log_weights - _FINAL_POWER * learner.emulate(points))
    chosen = weights.resample(learner.rng)
    errors = np.abs(log_weights - learner.emulate(points))[possible]
    worst = possible[np.argsort(errors)[-learner.batch :]]
    learner.learn(points[worst], outputs[worst])
    impossible = 1 - len(possible) / draws
    return Posterior(
        points[chosen], outputs[chosen], weights, diagnostics, impossible, learner.evaluations
    )


def _thin(chains: Floats, count: int) -> Floats:
    """Return `count` points, evenly spaced along all the chains."""
    points = chains.reshape(-1, chains.shape[2])
    return points[np.arange(count) * len(points) // count]


def _find_possible(outputs: Floats) -> Ints:
    return np.flatnonzero(np.isfinite(outputs).all(axis=1))
