"""The events, power and size of a comparison of two arms, and what counts and draws say of it.

The test compares two proportions, with their variance pooled under both hypotheses.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, softmax, xlogy

from mced_cli.core.arrays import Bools, Floats
from mced_cli.core.screening.arm_results import ArmResults, OutcomeSums
from mced_cli.core.screening.estimates import ratio, subtract
from mced_cli.core.screening.outcomes import count_diagnoses, deaths_and_years_lost
from mced_cli.core.screening.setup import EntryCohort
from mced_cli.core.screening.survival import SurvivalCurves
from mced_cli.core.screening.valuation import Outcome

FEWEST_FOR_RATE = 20
"""The events that set a rate by themselves, to within about 22%."""

_CONSTANT = 1e-18  # the variance of a log ratio that is only rounding error


@dataclass(frozen=True, eq=False)
class Events:
    """An endpoint's events per entrant (C, ...), by site and by round of diagnosis or period.

    `never_positive` are those of the screened arm that no positive test came before.
    """

    control: Floats
    screened: Floats
    never_positive: Floats

    def rebase(self, control: Floats) -> "Events":
        """Return the events with another `control`, keeping the differences between the arms."""
        screened, never_positive = (
            np.maximum(control + (arm - self.control), 0.0)
            for arm in (self.screened, self.never_positive)
        )
        return Events(control, screened, never_positive)

    def keep_ever_positive(self) -> "Events":
        """Return the events that the intended-effect design compares.

        Until someone's first positive sample it makes no difference whether samples are tested or
        stored, so an unscreened control arm has the screened arm's never-positive events.
        """
        control, screened = (
            np.maximum(arm - self.never_positive, 0.0) for arm in (self.control, self.screened)
        )
        return Events(control, screened, np.zeros(control.shape))

    def contaminate(self, share: float, tested: Floats) -> "Events":
        """Return the events when a `share` of controls have those of people who are `tested`."""
        return replace(self, control=self.control + share * (tested - self.control))


def count_stage_events(results: ArmResults, stages: Bools) -> Events:
    """Return the diagnoses in the chosen `stages` (C, S), given sums per entrant."""
    control, screened = (
        count_diagnoses(arm, stages)[0] for arm in (results.control, results.screened)
    )
    unheralded = np.einsum("csr,cs->cr", results.screened.never_positive[0], stages)
    return Events(control, screened, unheralded)


def count_death_events(
    control: OutcomeSums, screened: OutcomeSums, survival: SurvivalCurves
) -> Events:
    """Return the cancer deaths within follow-up, given each arm's sums per entrant."""
    losses = (
        deaths_and_years_lost(control, survival),
        deaths_and_years_lost(screened, survival),
        screened.never_positive,
    )
    return Events(*(arm[0, ..., Outcome.DEATHS] for arm in losses))


def add_loss(cohort: EntryCohort, yearly_share: float) -> EntryCohort:
    """Return the cohort when a share of those still followed is lost each year, at random."""
    if yearly_share == 0:
        return cohort
    return replace(cohort, mortality=cohort.mortality - np.log1p(-yearly_share))


@dataclass(frozen=True, eq=False)
class Contrast:
    """`control` and `screened` events, and the people `analysed`, each per entrant of an arm.

    The three broadcast together. The trial has `arms` screened arms, each with `allocation`
    entrants for each control, and a size counts them all.
    """

    control: Floats
    screened: Floats
    analysed: Floats
    allocation: float
    arms: int = 1

    @property
    def shares(self) -> tuple[float, float]:
        """The shares of all entrants in the control arm and in one screened arm."""
        everyone = 1 + self.arms * self.allocation
        return 1 / everyone, self.allocation / everyone

    @property
    def risks(self) -> tuple[Floats, Floats]:
        """The chance of an event among those analysed, in the control and screened arms."""
        control, screened = (
            np.minimum(ratio(events, self.analysed, 0.0), 1.0)
            for events in (self.control, self.screened)
        )
        return control, screened

    @property
    def variance(self) -> Floats:
        """The variance of one analysed person's outcome, at the two arms' pooled risk."""
        control, screened = self.risks
        pooled = control + self.allocation / (1 + self.allocation) * (screened - control)
        return pooled * (1 - pooled)

    def standardise(self) -> Floats:
        """Return the expected z statistic for one entrant; it grows as the root of the size."""
        (control, screened), (in_control, in_screened) = self.risks, self.shares
        gap = subtract(control, screened)
        scaled = gap * np.sqrt(self.analysed * in_control * in_screened / sum(self.shares))
        return ratio(scaled, np.sqrt(self.variance), 0.0)

    def find_power(self, size: Floats | float, alpha: float) -> Floats:
        """Return the chance that a two-sided test at level `alpha` shows a benefit."""
        power = ndtr(self.standardise() * np.sqrt(size) + ndtri(alpha / 2))
        return np.where(self.variance > 0, power, 0.0)

    def find_unpooled_power(self, size: float, alpha: float) -> Floats:
        """Return the power of the same test, with each arm's own variance where they differ."""
        (control, screened), (in_control, in_screened) = self.risks, self.shares
        unpooled = in_screened * control * (1 - control) + in_control * screened * (1 - screened)
        narrowing = np.sqrt(ratio(self.variance * sum(self.shares), unpooled, 1.0))
        power = ndtr((self.standardise() * np.sqrt(size) + ndtri(alpha / 2)) * narrowing)
        return np.where(self.variance > 0, power, 0.0)

    def find_size(self, power: float, alpha: float) -> Floats:
        """Return the fewest entrants, in all arms together, that give `power`.

        It is infinite unless screening lowers the risk.
        """
        needed = np.asarray(ndtri(power) - ndtri(alpha / 2))
        size: Floats = np.ceil(ratio(needed, self.standardise(), np.inf) ** 2)
        return size


def share_repeat_events(risks: Floats) -> float:
    """Return the share of events that are not a person's first, given independent `risks` (C,)."""
    chances = np.minimum(risks, 1.0)
    first = chances * np.append(1.0, 1 - chances[:-1]).cumprod()  # none at the sites before it
    return max(0.0, float((risks - first).sum() / risks.sum())) if risks.any() else 0.0


def estimate_rate(seen: float, expected: float) -> float:
    """Return the rate of events, relative to a model that `expected` this many of those `seen`.

    Any that are lacking from `FEWEST_FOR_RATE` are taken to come at the model's rate, so that
    the first few, or none, cannot decide a whole trial.
    """
    lacking = max(FEWEST_FOR_RATE - seen, 0)
    return (seen + lacking) / (expected + lacking) if expected else 1.0


def weigh_draws(seen: Floats, expected: Floats, given_total: bool = False) -> Floats:
    """Return each draw's weight (D,), by the Poisson likelihood of the events `seen` in each arm
    (A,), given those that it `expected` (D, A). The weights sum to 1.

    With `given_total`, only the division of the events among the arms counts.
    """
    expected = np.maximum(expected, 1e-300)
    if given_total:
        expected = expected / expected.sum(axis=1, keepdims=True)
    return np.asarray(softmax((xlogy(seen, expected) - expected).sum(axis=1)))


class Surrogacy(NamedTuple):
    """The regression, over draws, of a final log ratio on each of N earlier ones.

    `r_squared` is for the true earlier ratio, and `r_squared_observed` for the one that a trial
    would measure, with its sampling error. `residual_sd` is what the true one leaves unexplained.
    """

    correlation: Floats
    slope: Floats
    residual_sd: Floats
    r_squared: Floats
    r_squared_observed: Floats


def measure_surrogacy(earlier: Floats, final: Floats, events: Floats) -> Surrogacy:
    """Relate the `final` ratio (D,) to the `earlier` ones (D, N), which rest on the two arms'
    `events` (2, D, N). A result is NaN where a ratio is undefined or does not vary."""
    with np.errstate(divide="ignore", invalid="ignore"):
        x, y = (np.log(ratios) - np.log(ratios).mean(axis=0) for ratios in (earlier, final))
        sampling = (1 / events).sum(axis=0).mean(axis=0)
        of_x, of_y = (np.where(v > _CONSTANT, v, np.nan) for v in (x.var(axis=0), y.var()))
        covariance = y @ x / len(y)
    correlation = np.clip(covariance / np.sqrt(of_x * of_y), -1.0, 1.0)
    explained = correlation**2
    return Surrogacy(
        correlation,
        covariance / of_x,
        np.sqrt(of_y * (1 - explained)),
        explained,
        explained * ratio(of_x, of_x + sampling),
    )
