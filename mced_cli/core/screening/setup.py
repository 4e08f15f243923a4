"""What both engines are given: a model, a cohort, a schedule and a programme for each arm."""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from mced_cli.core.arrays import Bools, Floats, Ints
from mced_cli.core.history.course import evaluate_onset, natural_course
from mced_cli.core.history.model import DiseaseModel
from mced_cli.core.screening.estimates import ratio
from mced_cli.errors import InputError

OLDEST_AGE = 100
# Finite, so that it can be multiplied by zero: a mean remaining life of 30 microseconds.
_CERTAIN_DEATH = 1e12
_STEEPEST_HAZARD = 1e3  # keeps cumulative hazards precise after a year of certain death


@dataclass(frozen=True, eq=False)
class RiskGroups:
    """What sets apart the D strata of a cohort that has K risk groups, such as smokers.

    The engines know the groups only as further strata. Sites are independent within a group, so in
    the whole cohort they are correlated: someone with one cancer is likelier to have another.

    `index` (D,) is each stratum's risk group, in rising order. `relative_risk` (D, C) multiplies
    the onset hazard of each site. `mortality_multiplier` (D,) is already in the cohort's mortality.
    """

    index: Ints
    relative_risk: Floats
    mortality_multiplier: Floats


@dataclass(frozen=True, eq=False)
class EntryCohort:
    """Entrants, in G groups of one age and one of D demographic strata.

    `age`, `share` (which sums to 1) and `stratum` are (G,). `history` (D,) is the model's stratum
    for each demographic one. `mortality` (D, Y) is the hazard of leaving, by year of age; its last
    column holds at all later ages. `relative_risk` multiplies the onset hazard of each site (C,),
    or of each subtype by its site and last stage (C, S). `prevalence_ratio` (C, S) multiplies the
    odds of entering with a preclinical cancer. Any `risk_groups` divide the strata further.
    """

    age: Floats
    share: Floats
    stratum: Ints
    history: Ints
    mortality: Floats
    relative_risk: Floats
    prevalence_ratio: Floats
    risk_groups: RiskGroups | None = None

    @property
    def risk_group(self) -> Ints:
        """The risk group of each of the G, which is 0 in a cohort that has none."""
        return self.risk_groups.index[self.stratum] if self.risk_groups else 0 * self.stratum

    @property
    def adapted_history(self) -> Ints:
        """`history`, for the model that `adapt` returns."""
        return np.arange(len(self.history)) if self.risk_groups else self.history

    @property
    def mortal(self) -> bool:
        """Whether a life table ends every life."""
        return bool(self.mortality[:, -1].min() >= _CERTAIN_DEATH)

    def hazard_at(self, stratum: Ints, ages: Floats) -> Floats:
        """Return the hazard of death at `ages`, which broadcast against `stratum`."""
        years: Ints = np.minimum(ages, self.mortality.shape[1] - 1).astype(np.intp)
        return self.mortality[stratum, years]

    def accumulate_hazard(self, stratum: int, ages: Floats, spared: Floats | None = None) -> Floats:
        """Return the cumulative hazard of death (C, ...) from birth to `ages`, less the hazards
        that each site's patients are `spared` (D, C, Y - 1). Without those, C is 1."""
        hazard = np.minimum(self.mortality[stratum], _STEEPEST_HAZARD)[None]
        if spared is not None:
            hazard = np.maximum(hazard - np.pad(spared[stratum], ((0, 0), (0, 1))), 0.0)
        at_birthdays = np.zeros(hazard.shape)
        np.cumsum(hazard[:, :-1], axis=1, out=at_birthdays[:, 1:])
        years: Ints = np.minimum(ages, hazard.shape[1] - 1).astype(np.intp)
        total: Floats = hazard.take(years, axis=1)
        total *= ages - years
        total += at_birthdays.take(years, axis=1)
        return total

    def risk_by_column(self, model: DiseaseModel) -> Floats:
        """Return the relative risk of each subtype of `model`."""
        risks = model.spread(self.relative_risk)
        return risks if risks.ndim == 1 else risks[np.arange(len(risks)), model.last_stages]

    def adapt(self, model: DiseaseModel) -> DiseaseModel:
        """Return `model` with this cohort's relative risks, in the strata of `adapted_history`."""
        risks = np.tile(self.risk_by_column(model), (len(model.histories), 1))
        rows = model.histories
        if self.risk_groups:
            risks = risks[0] * model.spread(self.risk_groups.relative_risk, 1)
            rows = tuple(rows[stratum] for stratum in self.history)
        elif (risks == 1).all():
            return model
        histories = tuple(
            tuple(
                replace(history, relative_risk=history.relative_risk * risk)
                for history, risk in zip(row, by_column, strict=True)
            )
            for row, by_column in zip(rows, risks.tolist(), strict=True)
        )
        return replace(model, histories=histories)


def close_life_table(hazard: Floats) -> Floats:
    """Turn hazards (D, 100) for ages 0-99 into a cohort's `mortality`, ending life at 100."""
    closed = np.column_stack([hazard, np.full(len(hazard), np.inf)])
    mortality: Floats = np.minimum(closed, _CERTAIN_DEATH)
    return mortality


@dataclass(frozen=True)
class Schedule:
    """The R rounds open at `screens`, in years since entry: from 0, and before `end`.

    A round's test is offered to those aged from `start_age` to under `stop_age`. With `lead_in`,
    the first screen comes after entry, and the time before it is a round 0 that has no test.
    """

    screens: tuple[float, ...]
    end: float
    stop_age: float = np.inf
    start_age: float = 0.0
    lead_in: bool = False

    @property
    def round_numbers(self) -> range:
        """The number of each round, which is 1 for that of the first screen."""
        return range(1 - self.lead_in, len(self.screens) + 1 - self.lead_in)

    def offer(self, ages: Floats) -> Bools:
        """Return whether each round's test (R, G) is offered to the entrants of `ages` (G,)."""
        reached = np.add.outer(self.screens, ages) + 1e-9
        offered: Bools = (self.start_age <= reached) & (reached < self.stop_age)
        offered[0] &= not self.lead_in
        return offered


@dataclass(frozen=True, eq=False)
class Programme:
    """A test, and who takes it.

    `sensitivity` (C, S) applies to the tumours that shed, a share 1 - `non_shedding` (C,). Tests
    are independent draws, unless `persistent`: each tumour then has one uniform threshold, and is
    found in the stages whose sensitivity exceeds it (Hubbell et al. 2021). `specificity` applies
    to people with no preclinical cancer. A cancer is staged and diagnosed `delay` years after its
    positive test, which is less than any round. `uptake` is drawn once, `adherence` every round:
    one chance, or one for each screen, of which the last serves any later screens too.
    Where risk groups differ in them, they are arrays by stratum, (D,) and (D, screens).
    The work-up of a cancer that the test shows finds it with the chance `confirmation` (C,), drawn
    afresh each time; otherwise the test counts as negative.

    The engines do not read the last three fields. The test sees a cancer for `window` (C,) times
    as long as a model's times, and may have its own `hazard_ratio` and `real_share` (C,).
    """

    sensitivity: Floats
    non_shedding: Floats
    specificity: float | None = 1.0
    persistent: bool = False
    delay: float = 0.0
    uptake: float | Floats = 1.0
    adherence: float | tuple[float, ...] | Floats = 1.0
    confirmation: Floats | None = None
    window: tuple[float, ...] | None = None
    hazard_ratio: float | None = None
    real_share: Floats | None = None

    @property
    def false_rate(self) -> float:
        """The chance of a false positive. The engines count none if the specificity is unknown."""
        return 0.0 if self.specificity is None else 1 - self.specificity

    @property
    def detectable_share(self) -> Floats:
        """The share (C, S) of all cancers in a stage that one test finds."""
        return self.sensitivity * (1 - self.non_shedding[:, None])

    def take_up(self, strata: Ints) -> Floats:
        """Return the share (N,) who take the programme up, in each of `strata` (N,)."""
        return np.array(self.uptake, dtype=float, ndmin=1).take(strata, mode="clip")

    def adhere(self, schedule: Schedule, strata: Ints) -> Floats:
        """Return the chance (R, N) that one of those comes to each round."""
        by_screen = np.array(self.adherence, dtype=float, ndmin=2).take(strata, 0, mode="clip")
        by_round: Floats = by_screen.T.take(np.array(schedule.round_numbers) - 1, 0, mode="clip")
        return by_round


@dataclass(frozen=True, eq=False)
class Setup:
    """Two arms on one schedule. The `control` arm is unscreened unless it has a programme.

    If usual care finds cancers in both arms, `model` includes that, and `natural` is without it.
    """

    model: DiseaseModel
    cohort: EntryCohort
    schedule: Schedule
    screened: Programme
    control: Programme | None = None
    natural: DiseaseModel | None = None

    @property
    def one_cancer(self) -> bool:
        """Whether nobody can have a second cancer, so that a diagnosis ends their tests. Otherwise
        tests go on for life, since they may find another."""
        at_risk = self.model.spread(self.cohort.relative_risk) > 0
        return self.model.first_cancer_only or int(at_risk.sum()) <= 1


@dataclass(frozen=True, eq=False)
class Entry:
    """The shares of each group that enter `preclinical` (G, C, S) and `healthy` (G, C).

    `scale` (G, C) turns a newborn's chance of an onset after entry into an entrant's.
    """

    preclinical: Floats
    healthy: Floats
    scale: Floats


@lru_cache(maxsize=32)
def enrol(model: DiseaseModel, cohort: EntryCohort) -> Entry:
    """Return the state of entrants: undiagnosed, but perhaps preclinical (Lange et al., S-2.3.2).

    The `model` is one that `cohort.adapt` returned.
    """
    ages, age = np.unique(cohort.age, return_inverse=True)
    course, stratum = natural_course(model, ages), cohort.adapted_history[cohort.stratum]
    preclinical = course.preclinical[stratum, :, age] * model.spread(cohort.prevalence_ratio)
    healthy = course.healthy[stratum, :, age]
    waiting = preclinical.sum(axis=-1)
    if model.first_cancer_only:  # the sites exclude one another, and so act as one process
        waiting = waiting.sum(axis=-1, keepdims=True)
    eligible = healthy + waiting
    if eligible.min() < 1e-200:
        raise InputError(
            "In this model everyone is diagnosed before the age of entry. "
            "Check the onset rates, which are per year.",
            key="cohort",
        )
    return Entry(preclinical / eligible[..., None], healthy / eligible, 1 / eligible)


@lru_cache(maxsize=256)
def rescale_risks(model: DiseaseModel, cohort: EntryCohort) -> EntryCohort:
    """Divide the groups' relative risks by their mean, for each site and stratum of the model.

    The mean is weighted by the onsets expected at each age of entry, so that the entrants together
    start with the model's own rate of onset, even if the groups' shares change with age.
    """
    if cohort.risk_groups is None:
        return cohort
    curves, history = evaluate_onset(model, cohort.age + 0.5), cohort.history[cohort.stratum]
    in_stratum = np.arange(len(history)), history
    hazard = ratio(curves.density[in_stratum], np.exp(-curves.cumulative_hazard[in_stratum]), 0.0)
    onsets = model.sum_by_site(hazard, 1) * cohort.share[:, None]
    risks, alike = cohort.risk_groups.relative_risk, cohort.history[:, None] == history
    mean = ratio(alike @ (onsets * risks[cohort.stratum]), alike @ onsets, 1.0)
    rescaled = replace(cohort.risk_groups, relative_risk=ratio(risks, mean, 0.0))
    return replace(cohort, risk_groups=rescaled)


def locate_risk_groups(cohort: EntryCohort) -> list[slice]:
    """Return the part of the cohort's axis G that each risk group takes up."""
    edges = cohort.risk_group.searchsorted(np.arange(cohort.risk_group[-1] + 2))
    return [slice(*pair) for pair in pairwise(edges.tolist())]


def select_entrants(cohort: EntryCohort, rows: slice) -> EntryCohort:
    """Return some `rows` of the axis G as a cohort of their own, in the same strata."""
    share = cohort.share[rows] / cohort.share[rows].sum()
    return replace(cohort, age=cohort.age[rows], share=share, stratum=cohort.stratum[rows])
