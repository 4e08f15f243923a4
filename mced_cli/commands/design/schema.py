"""The scenario of `design`: a study, and the trial that would test it."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from mced_cli.errors import InputError, PredicateError
from mced_cli.scenarios.base import DottedKeys, KeyUnit, Label, Names, Probability, Section, Shown
from mced_cli.scenarios.history import list_leaves
from mced_cli.scenarios.screening import (
    MAX_SIZE,
    MAX_YEARS,
    SCAN,
    Duration,
    ScreeningTest,
    StudyScenario,
)
from mced_cli.scenarios.uncertainty import DESCRIPTION, Uncertainty
from mced_cli.scenarios.validation import revise
from mced_cli.text import list_names, quote

MAX_CURVE_POINTS = 50
MAX_ARMS = 10
MAX_LOOKS = 19
CLOSEST_LOOKS = 0.01

CONTROL, ONLY_ARM, TARGET = "control", "screened", "target_"

OWN_BLOCKS = {"test": {"detection", "diagnostic_delay"}, "screening": {"uptake", "adherence"}}
"""The blocks that an arm may change, and the keys that it keeps even if it gives a whole block."""

Endpoint = Literal[
    "advanced",
    "stage_iv",
    "cancer_death",
    "target_advanced",
    "target_stage_iv",
    "target_cancer_death",
]
TrialDesign = Literal["standard", "intended_effect", "single_arm"]

_OF_ONE_ARM = (
    *("size", "alpha", "power", "solve_for", "designs", "goals", "widths"),
    *("accrual_years", "loss_to_follow_up", "follow_up_curve"),
)
"""The keys of `trial` that a single-arm study may have."""
_INSTEAD = {"arms": "and compare tests with a sweep", "duration": "and give follow_up"}

_Share = Annotated[Probability, Field(gt=0, lt=1)] | None


def measure_of(endpoint: str) -> str:
    """Return the kind of event that an endpoint counts, at whichever sites."""
    return endpoint.removeprefix(TARGET)


class TargetedTest(ScreeningTest):
    """What a test finds, and the cancers on which a trial judges it."""

    target_sites: Names | None = Field(
        None,
        description="The sites that the target_ endpoints count. The test still finds the others, "
        "as its sensitivity says.",
    )


class EventsSoFar(Section):
    """The events so far in a trial under way, among everyone randomised."""

    year: Duration = Field(
        title="date of the counts so far",
        description="The date of the counts, in years since the first entry.",
    )
    events: dict[Label, Annotated[int, Field(ge=0)]] = Field(
        title="events so far",
        description="The number of events in each arm: control, and either screened or each label "
        "of trial.arms.",
    )
    endpoint: Endpoint | None = Field(
        None,
        title="endpoint counted so far",
        description="What was counted. By default, the first of trial.endpoints.",
    )
    in_posterior: bool = Field(
        False,
        title="posterior fitted to the counts so far",
        description="Whether uncertainty.posterior was fitted to these events, so that the draws "
        "must not be weighted by them again.",
    )
    event_rate: Literal["observed", "model"] = Field(
        "observed",
        description="The rate of further events: the model's, multiplied by all arms' events so "
        "far over those that it expects, or the model's as it is.",
    )


class Aims(Section):
    """A proportion for any of the measures of a single-arm study."""

    ppv: _Share = Field(
        None, title="PPV", description="True positives, as a proportion of positive tests."
    )
    specificity: _Share = Field(
        None, description="Negative tests, as a proportion of those in people with no cancer found."
    )
    episode_sensitivity: _Share = Field(
        None, description="Cancers that a test found, as a proportion of those and interval ones."
    )
    target_episode_sensitivity: _Share = Field(
        None, description="The same proportion, at test.target_sites."
    )
    detection_rate: _Share = Field(None, description="Cancers found, as a proportion of tests.")

    @property
    def given(self) -> dict[str, float]:
        """The measures that have a value."""
        return self.model_dump(exclude_none=True)


class Trial(Section):
    """The size, arms, dates and analyses of a trial, and what dilutes its comparisons."""

    size: int | None = Field(
        None,
        ge=2,
        le=MAX_SIZE,
        title="trial size",
        description="The people randomised, all arms together. Required unless it is solved for.",
    )
    arms: Annotated[dict[Label, dict[str, Any] | None] | None, DottedKeys(depth=1)] = Field(
        None,
        min_length=1,
        max_length=MAX_ARMS,
        description="The screened arms, which share one control arm. Each is a label, with the "
        "dotted keys of test and screening in which it differs from the scenario.",
    )
    allocation: Annotated[float, Field(ge=0.01, le=100)] = Field(
        1.0,
        title="people in a screened arm for each control",
        description="The people in each screened arm for each one in the control arm.",
    )
    alpha: Annotated[Probability, Field(ge=1e-12, le=0.5), Shown(always=True)] = Field(
        0.05,
        title="significance level",
        description="The two-sided significance level of each endpoint's test, a proportion.",
    )
    multiplicity: Literal["dunnett", "bonferroni", "none"] = Field(
        "dunnett", description="How alpha is shared among several screened arms."
    )
    power: Annotated[Probability, Field(ge=0.5, lt=1), Shown(always=True)] = Field(
        0.9,
        title="power sought",
        description="The power that required_size and solve_for aim at, a proportion.",
    )
    solve_for: Literal["size", "duration", "rounds"] | None = Field(
        None,
        title="solved for",
        description="Replaces the size, the end or screening.rounds with the least that gives "
        "every arm trial.power, on the first endpoint and design. For single_arm, size meets every "
        "goal and width.",
    )
    endpoints: tuple[Endpoint, ...] = Field(
        ("advanced",),
        description="What is counted: advanced diagnoses, stage IV diagnoses (four-stage models) "
        "or cancer deaths (with mortality.survival), at every site or at test.target_sites.",
    )
    designs: tuple[TrialDesign, ...] = Field(
        ("standard",),
        description="Who is compared: everyone randomised, or those ever positive in each arm, "
        "with the control arm's blood stored and tested for the analysis. Or single_arm, by "
        "itself: everyone is tested, to measure the test's performance.",
    )
    goals: Annotated[Aims, Shown(owner="goal for")] = Field(
        Aims(),
        description="For single_arm, the value that each measure's lower confidence limit must be "
        "above.",
    )
    widths: Annotated[Aims, Shown(owner="width sought for")] = Field(
        Aims(),
        description="For single_arm, the full width sought for each measure's confidence interval.",
    )
    accrual_years: Annotated[float, Field(ge=0, le=MAX_YEARS), KeyUnit("years")] = Field(
        0.0, title="accrual", description="The years over which people enter, at an even rate."
    )
    duration: Duration | None = Field(
        None,
        description="In place of follow_up, the years from the first entry to a closing date that "
        "is the same for everyone.",
    )
    events: int | None = Field(
        None,
        ge=1,
        le=MAX_SIZE,
        title="control events at the close",
        description="In place of follow_up or duration, the trial closes when the control arm has "
        "this number of events, of the first endpoint and design, in every arm's comparison.",
    )
    looks: tuple[Probability, ...] = Field(
        (),
        max_length=MAX_LOOKS,
        title="interim looks",
        description="The interim analyses, as rising proportions of the control arm's final "
        "events. The final analysis need not be listed.",
    )
    spending: Literal["obrien_fleming", "pocock"] = Field(
        "obrien_fleming",
        title="spending function",
        description="The Lan-DeMets function that spends alpha over the looks.",
    )
    futility: Annotated[Probability, Field(gt=0, lt=1)] | None = Field(
        None,
        title="conditional power for futility",
        description="A non-binding rule: stop an arm at a look if its conditional power, given "
        "the further effect that the model expects, is below this proportion.",
    )
    so_far: EventsSoFar | None = Field(
        None, description="The events of a trial under way, for conditional and predictive power."
    )
    contamination: Probability = Field(
        0.0,
        description="The proportion of controls who follow a screened arm's programme, with its "
        "uptake and adherence, in place of their own.",
    )
    loss_to_follow_up: Annotated[Probability, Field(lt=1)] = Field(
        0.0,
        title="loss to follow-up",
        description="The proportion of those still followed who are lost each year, per arm.",
    )
    follow_up_curve: tuple[Duration, ...] = Field(
        (0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 7.0, 10.0),
        max_length=MAX_CURVE_POINTS,
        title="follow-ups compared",
        description="The years after the last screen at which power is also found, for its curve. "
        "An empty list saves that time.",
    )

    @property
    def labels(self) -> tuple[str, ...]:
        """The names of the screened arms."""
        return tuple(self.arms or [ONLY_ARM])

    @property
    def interim(self) -> tuple[float, ...]:
        """The looks before the final analysis."""
        return tuple(look for look in self.looks if look < 1)

    @property
    def measures(self) -> tuple[str, ...]:
        """The kinds of event that the endpoints count."""
        return tuple(dict.fromkeys(map(measure_of, self.endpoints)))

    @property
    def endpoint_so_far(self) -> Endpoint:
        """The endpoint whose events `so_far` gives."""
        return (self.so_far and self.so_far.endpoint) or self.endpoints[0]

    @property
    def single_arm(self) -> bool:
        """Whether everyone is tested, and there is no control arm."""
        return "single_arm" in self.designs

    @property
    def open_ended(self) -> bool:
        """Whether the closing date is yet to be found."""
        return self.events is not None or self.solve_for == "duration"

    @model_validator(mode="after")
    def _check_single_arm(self) -> Self:
        aims = [key for key in ("goals", "widths") if getattr(self, key).given]
        if not self.single_arm:
            if aims:
                raise PredicateError("is only for trial.designs: [single_arm].", key=aims[0])
            return self
        if len(self.designs) > 1:
            raise PredicateError(
                "has single_arm, which has no control arm, so must be the only one listed.",
                key="designs",
            )
        for key, field in type(self).model_fields.items():
            if key not in _OF_ONE_ARM and getattr(self, key) != field.default:
                remedy = _INSTEAD.get(key, "or use another design")
                raise PredicateError(
                    f"is for a randomised trial, but this study is single_arm. Remove it, "
                    f"{remedy}.",
                    key=key,
                )
        if self.solve_for and (self.solve_for != "size" or not aims):
            raise PredicateError(
                "must be size in a single-arm study, and needs trial.goals or trial.widths.",
                key="solve_for",
            )
        return self

    @model_validator(mode="after")
    def _check_lists(self) -> Self:
        for key, names in (("endpoints", self.endpoints), ("designs", self.designs)):
            if not names:
                raise PredicateError("is empty. List at least one.", key=key)
            if repeated := [name for name in names if names.count(name) > 1]:
                raise PredicateError(f"has {repeated[0]} twice. List it once.", key=key)
        if any(later <= years for years, later in pairwise(self.follow_up_curve)):
            raise PredicateError("must rise from each year to the next.", key="follow_up_curve")
        if CONTROL in self.labels:
            raise PredicateError(
                "is not needed: every trial has one control arm. List the screened arms only.",
                key=f"arms.{CONTROL}",
            )
        return self

    @model_validator(mode="after")
    def _check_looks(self) -> Self:
        for look, later in pairwise(self.looks):
            if later <= look:
                raise PredicateError(
                    f"is out of order: {later:g} comes after {look:g}. Each look must have a "
                    "larger share of the final events than the one before.",
                    key="looks",
                )
        for look, later in pairwise((0, *self.interim, 1)):
            if later - look < CLOSEST_LOOKS - 1e-9:
                raise PredicateError(
                    f"must be at least {CLOSEST_LOOKS:g} from each other, from 0 and from 1, but "
                    f"goes from {look:g} to {later:g}. Remove a look.",
                    key="looks",
                )
        if self.futility and not self.interim:
            raise PredicateError("has no look at which to act. Add trial.looks.", key="futility")
        return self

    @model_validator(mode="after")
    def _check_unknowns(self) -> Self:
        if self.size is None and self.solve_for != "size":
            raise PredicateError("is required. Give it, or set trial.solve_for: size.", key="size")
        if self.events and self.solve_for:
            raise InputError(
                "lets the events set the closing date, so it cannot go with trial.solve_for. "
                "Keep one of them.",
                key="events",
            )
        if self.duration and not self.open_ended and self.accrual_years > self.duration:
            raise PredicateError(
                f"is {self.accrual_years:g} years, longer than the trial (trial.duration is "
                f"{self.duration:g} years). Recruit faster, or close later.",
                key="accrual_years",
            )
        return self

    @model_validator(mode="after")
    def _check_so_far(self) -> Self:
        if self.so_far is None:
            return self
        seen, arms = self.so_far.events, (CONTROL, *self.labels)
        if set(seen) != set(arms):
            raise PredicateError(
                f"must give the events of {list_names(arms)}, but has "
                f"{list_names(seen) or 'none'}.",
                key="so_far.events",
            )
        if self.endpoint_so_far not in self.endpoints:
            raise PredicateError(
                f"is {quote(self.endpoint_so_far)}. Add that to trial.endpoints.", "so_far.endpoint"
            )
        if self.designs[0] != "standard":
            raise InputError(
                "counts everyone randomised, so put standard first in trial.designs.", "so_far"
            )
        if self.solve_for:
            raise PredicateError("is for a trial yet to start. Remove it, or so_far.", "solve_for")
        closed = self.events and seen[CONTROL] >= self.events
        if closed and self.endpoint_so_far == self.endpoints[0]:
            raise PredicateError(
                f"has {seen[CONTROL]:,} in the control arm, so the trial has already closed, at "
                f"trial.events ({self.events:,}). Give the counts of an earlier date.",
                key="so_far.events",
            )
        return self


class DesignScenario(StudyScenario):
    """The expected events, power and required size of a screening trial or single-arm study."""

    ends = (*StudyScenario.ends, ("trial", "duration"), ("trial", "events"))
    enrols_volunteers = True

    test: TargetedTest = Field(description="The test of the screened arms.")
    trial: Trial = Field(description="The trial's size, arms, dates, endpoints and analyses.")
    entry_ages: int | None = Field(
        None,
        ge=2,
        le=10,
        title="ages that stand for all entrants",
        description="For speed, the number of ages at entry that stand for a population's, in "
        "each sex and race. A trial with a start_age, stop_age or usual_care keeps them all. "
        "Default: all.",
    )
    uncertainty: Uncertainty | None = Field(None, description=DESCRIPTION)

    @property
    def fixed_end(self) -> tuple[str, float, float] | None:
        if self.trial.duration and not self.trial.open_ended:
            return "trial.duration", self.trial.duration, self.trial.accrual_years
        return super().fixed_end

    def spare_in_draws(self) -> dict[str, Any]:
        return {"trial.follow_up_curve": [], **super().spare_in_draws()}

    def as_arm(self, settings: Mapping[str, Any]) -> Self:
        """Return the scenario with an arm's own settings."""
        complete = dict(settings)
        for block, keys in OWN_BLOCKS.items():
            if isinstance(given := settings.get(block), Mapping):
                kept = getattr(self, block).model_dump(
                    mode="json", include=keys, exclude_unset=True
                )
                complete[block] = {**kept, **given}
        arm = revise(self, complete)
        written = [
            path[1:]
            for key, value in settings.items()
            for path in list_leaves(value, tuple(key.split(".")))
            if path[0] == "test" and path[1:]
        ]
        if not any(path[0] == "assay" for path in written):
            return arm
        test = TargetedTest.settle((arm.origin.data or {})["test"], written)
        if self.test.assay == SCAN and ("diagnostic_delay",) not in written:
            test.pop("diagnostic_delay", None)
        return revise(arm, {"test": test})

    @property
    def has_other_tests(self) -> bool:
        return bool(self.trial.arms) or super().has_other_tests

    def list_arms(self) -> Mapping[str, Self]:
        arms = {}
        for label, settings in (self.trial.arms or {}).items():
            with suppress(InputError):  # `resolve_arms` reports it, at the arm's own key
                arms[f"trial.arms.{label}."] = self.as_arm(settings or {})
        return arms

    @model_validator(mode="after")
    def _check_end(self) -> Self:
        ends = {
            "follow_up": self.follow_up,
            "horizon": self.horizon,
            "trial.duration": self.trial.duration,
            "trial.events": self.trial.events,
        }
        given = [key for key, end in ends.items() if end is not None]
        if not given and not self.trial.open_ended:
            raise InputError(
                "the scenario has no end. Add follow_up (years after the last screen), horizon "
                "(years after entry), trial.duration (years after the first entry) or trial.events."
            )
        if len(given) > 1:
            raise PredicateError(f"is given as well as {given[0]}. Keep one of them.", key=given[1])
        return self

    @model_validator(mode="after")
    def _check_single_arm(self) -> Self:
        if not self.trial.single_arm:
            return self
        if self.control_test:
            raise PredicateError(
                "is a comparator, but a single_arm study has no control arm. Remove it, or use "
                "the standard design.",
                key="control_test",
            )
        for key in ("goals", "widths"):
            if getattr(self.trial, key).target_episode_sensitivity and not self.test.target_sites:
                raise PredicateError(
                    "needs target cancers. Add test.target_sites.",
                    key=f"trial.{key}.target_episode_sensitivity",
                )
        return self

    @model_validator(mode="after")
    def _check_needs(self) -> Self:
        trial = self.trial
        if "cancer_death" in trial.measures and self.mortality is None:
            raise PredicateError(
                "has cancer_death, which needs survival after diagnosis. Add mortality.survival, "
                "a table by site and stage, or remove that endpoint.",
                key="trial.endpoints",
            )
        if "intended_effect" in trial.designs and self.control_test is not None:
            raise PredicateError(
                "has intended_effect, which needs an unscreened control arm: control_test would "
                "find cancers before their stored blood turns positive, so the ever-positive "
                "would differ between arms. Remove one of the two.",
                key="trial.designs",
            )
        if "intended_effect" in trial.designs and trial.contamination and len(trial.labels) > 1:
            raise InputError(
                "cannot go with the intended_effect design in a trial of several arms: one arm's "
                "test would find controls' cancers before another's stored blood turns positive. "
                "Remove one of the two.",
                key="trial.contamination",
            )
        if trial.solve_for == "rounds" and self.screening.interval is None:
            raise PredicateError(
                "is rounds, which needs screening.interval.", key="trial.solve_for"
            )
        return self
