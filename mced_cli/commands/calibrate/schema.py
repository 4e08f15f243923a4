"""The scenario of `calibrate`: studies, what is unknown about them, and what they observed."""

from __future__ import annotations

from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from mced_cli.errors import PredicateError
from mced_cli.scenarios.base import (
    Confidence,
    KeyUnit,
    Label,
    Names,
    Probability,
    Scenario,
    Section,
    Shown,
    TableRef,
    UnknownKeyError,
    read_list,
)
from mced_cli.scenarios.model import Model
from mced_cli.scenarios.screening import (
    MAX_ROUNDS,
    MAX_SIZE,
    Cohort,
    Screening,
    ScreeningTest,
    StudyScenario,
    WholeAge,
)
from mced_cli.scenarios.uncertainty import Uncertainty, VariedInput

MAX_FREE = 20
MAX_TARGETS = 100
MAX_DRAWS = 20_000

MAX_STUDIES = 20

Measure = Literal[
    "count",
    "ratio",
    "screen_detected_share",
    "episode_sensitivity",
    "ppv",
    "true_positives",
    "detection_rate",
    "stage_share",
    "deaths",
    "death_ratio",
    "detectable_years",
]
COUNTS = ("count", "true_positives", "deaths")
RATIOS = ("ratio", "death_ratio")
PROPORTIONS = (
    "screen_detected_share",
    "episode_sensitivity",
    "ppv",
    "detection_rate",
    "stage_share",
)
OF_DEATHS = ("deaths", "death_ratio")

STUDY_KEYS = tuple(key for key in StudyScenario.model_fields if key not in Scenario.model_fields)
"""The keys that a target can depend on."""

_TIMES = ("rounds", "years")
_OF_CANCERS = ("stages", "sites", "ages", *_TIMES)
FILTERS = {
    "count": ("arm", "route", *_OF_CANCERS),
    "ratio": ("route", *_OF_CANCERS),
    "screen_detected_share": ("arm", *_OF_CANCERS),
    "episode_sensitivity": ("arm", *_OF_CANCERS),
    "ppv": ("arm", "rounds"),
    "true_positives": ("arm", "rounds"),
    "detection_rate": ("arm", "rounds", "ages"),
    "stage_share": ("arm", "route", *_OF_CANCERS),
    "deaths": ("arm", "sites", *_TIMES),
    "death_ratio": ("sites", *_TIMES),
    "detectable_years": ("stages", "sites"),
}
"""The keys that may narrow each measure."""


def _read_percentage(value: object) -> object:
    if isinstance(value, str) and value.strip().endswith("%"):
        return _Percentage.model_validate({"value": value}).value
    return value


class _Percentage(Section):
    value: Probability


_Rounds = Annotated[
    tuple[Annotated[int, Field(ge=1, le=MAX_ROUNDS, strict=True)], ...],
    Field(min_length=1),
    BeforeValidator(read_list, json_schema_input_type=int | list[int]),
]
_Observed = Annotated[
    float,
    Field(ge=0, le=MAX_SIZE),
    BeforeValidator(_read_percentage, json_schema_input_type=float | str),
]


class ArmSizes(Section):
    """The people in a trial, or in a cohort that has only a screened arm."""

    screened: int = Field(
        ge=1,
        le=MAX_SIZE,
        title="size of the screened arm",
        description="People in the screened arm.",
    )
    control: int | None = Field(
        None,
        ge=1,
        le=MAX_SIZE,
        title="size of the control arm",
        description="People in the control arm, if there is one.",
    )


class TargetEntry(Section):
    """One figure that a study reported, or a table of its counts."""

    measure: Measure = Field(
        description="A count of diagnoses; the ratio of their risks, screened to control; the "
        "share of them found by a test; screen-detected over those plus interval cancers; the "
        "share of positive tests that are true; the people with a true positive; the cancers "
        "found per test; the share of "
        "diagnoses that are in `stages`; cancer deaths; the ratio of their risks; or the mean "
        "years for which a cancer was detectable before diagnosis."
    )
    use: Literal["fit", "hold_out"] = Field(
        description="Whether the figure enters the likelihood, or is only compared."
    )
    arm: Literal["screened", "control"] | None = Field(
        None,
        description="The arm. A trial's count or deaths need it. Default: screened.",
    )
    route: Literal["screen", "clinical", "interval", "other"] | None = Field(
        None,
        description="The route to diagnosis. Clinical cancers are the interval ones, which "
        "follow a test that missed them, and the other ones. Default: all.",
    )
    stages: Names | None = Field(
        None,
        description="Stages of the model, or early or advanced; or unknown, for a count of the "
        "cancers whose stage the study did not record. Default: all.",
    )
    rounds: _Rounds | None = Field(
        None,
        description="Rounds from 1, each from its screen to the next or the end. Default: all.",
    )
    years: _Rounds | None = Field(
        None, description="Years since entry, of which the first is 1. Default: all."
    )
    sites: Names | None = Field(None, description="Sites of the model. Default: all.")
    ages: Annotated[tuple[WholeAge, WholeAge] | None, KeyUnit("range")] = Field(
        None, description="The youngest and oldest ages at entry, in years. Default: all."
    )
    observed: _Observed | None = Field(None, description="The count, ratio, proportion or years.")
    table: TableRef | None = Field(
        None,
        description="In place of observed, for a count or deaths: a table of `cases` by any of "
        "arm, round, year, site, stage and route. Each row is a target.",
    )
    numerator: Annotated[float, Field(ge=0, le=MAX_SIZE)] | None = Field(
        None,
        description="In place of observed: the screened arm's events for a ratio, or the events "
        "counted in a proportion.",
    )
    denominator: Annotated[float, Field(gt=0, le=MAX_SIZE)] | None = Field(
        None,
        description="The control arm's events for a ratio, or the events that a proportion is "
        "out of. It sets the precision, and may be approximate.",
    )
    lower: _Observed | None = Field(
        None, description="In place of denominator: the lower confidence limit of observed."
    )
    upper: _Observed | None = Field(None, description="The upper confidence limit of observed.")
    confidence: Confidence = Field(0.95, description="The level of this figure's limits.")
    checked: str = Field(
        "", description="How well the figure was checked, such as quoted or second-hand."
    )
    note: str = Field("", description="Text to keep beside the figure, such as its source.")

    @property
    def is_proportion(self) -> bool:
        """Whether the figure lies between 0 and 1."""
        return self.measure in PROPORTIONS

    @model_validator(mode="after")
    def _check_filters(self) -> Self:
        for key in FILTERS["count"]:
            if getattr(self, key) is not None and key not in FILTERS[self.measure]:
                raise PredicateError(f"is not for the measure {self.measure}. Remove it.", key=key)
        if self.ages and self.ages[0] > self.ages[1]:
            raise PredicateError("must give the youngest age first.", key="ages")
        if self.measure == "stage_share" and self.stages is None:
            raise PredicateError("is a stage_share, so it needs `stages`, such as [I, II].")
        return self

    @model_validator(mode="after")
    def _check_figure(self) -> Self:
        if self.table is not None:
            if self.measure not in ("count", "deaths"):
                raise PredicateError("is only for the measures count and deaths.", key="table")
            for key in ("observed", "numerator", "denominator", "lower", "upper"):
                if getattr(self, key) is not None:
                    raise PredicateError("is given as well as a table. Remove one.", key=key)
            return self
        quotient = self.measure in (*RATIOS, *PROPORTIONS)
        if not quotient and (self.numerator, self.denominator) != (None, None):
            kind = "count" if self.measure in COUNTS else "time"
            raise PredicateError(
                f"is a {kind}, so give it as observed, with no numerator or denominator."
            )
        if (self.observed is None) == (self.numerator is None):
            raise PredicateError("must have either observed, or numerator with denominator.")
        if self.numerator is not None and self.denominator is None:
            raise PredicateError("has no denominator to go with it. Add one.", key="numerator")
        if self.is_proportion:
            if self.numerator and self.denominator and self.numerator > self.denominator:
                raise PredicateError("must not be above the denominator.", key="numerator")
            for key in ("observed", "lower", "upper"):
                if (value := getattr(self, key) or 0) > 1:
                    raise PredicateError(
                        f"is {value:g}, but must be a proportion, such as 0.52 or 52%.", key=key
                    )
        return self

    @model_validator(mode="after")
    def _check_precision(self) -> Self:
        if self.lower is None and self.upper is None:
            if self.use == "fit" and self.measure not in COUNTS and self.denominator is None:
                raise PredicateError(
                    "is fitted, so it needs a precision: add lower and upper, or a denominator."
                )
        elif self.denominator is not None:
            raise PredicateError("has limits as well as a denominator. Keep one of them.")
        elif self.lower is None or self.upper is None or self.observed is None:
            raise PredicateError("must have both lower and upper, or neither.")
        elif not 0 < self.lower < self.observed < self.upper:
            raise PredicateError(
                "must have 0 < lower < observed < upper. For a figure at the end of its range, "
                "give its counts in place of limits."
            )
        elif self.is_proportion and self.upper == 1:
            raise PredicateError(
                "must be below 1. Give the counts in place of limits.", key="upper"
            )
        return self


class StudyEntry(Section):
    """One of several studies. Its other keys, such as `cohort`, change the shared blocks."""

    model_config = ConfigDict(extra="allow")

    extends: str | None = Field(
        None,
        title="built on",
        description="A scenario whose blocks, arm_sizes and targets this study starts from, in "
        "place of the shared ones: its path, or a bundled name such as calibrated/us.",
    )
    arm_sizes: ArmSizes | None = Field(None, description="The number of people in each arm.")
    free: Annotated[
        dict[Label, VariedInput], Shown(varies="estimated instead, where it has a prior")
    ] = Field(
        default_factory=dict,
        max_length=MAX_FREE,
        title="priors",
        description="The inputs that are free in this study alone, such as its level of incidence.",
    )
    targets: Annotated[dict[Label, dict[str, object] | None], Shown(counts="figure")] = Field(
        default_factory=dict, description="This study's figures, written as `targets` are."
    )

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        known = (*type(self).model_fields, *STUDY_KEYS, "uncertainty")
        for key in self.model_extra or ():
            if key not in known:
                raise UnknownKeyError(key, known)
        return self


class Observed(Section):
    """What one study observed, among how many people, and what is uncertain but not learnt."""

    arm_sizes: ArmSizes | None = Field(
        None, description="The number of people in each arm. Stored samples need none."
    )
    targets: Annotated[dict[Label, TargetEntry], Shown(counts="figure")] = Field(
        default_factory=dict,
        max_length=MAX_TARGETS,
        description=f"The study's figures, at most {MAX_TARGETS}, each under a name of your own.",
    )
    uncertainty: Uncertainty | None = Field(
        None,
        description="Inputs that are drawn and not learnt, such as an earlier posterior. They "
        "give intervals to the predictions of a study in which nothing is fitted.",
    )


class CalibrateScenario(Observed, StudyScenario):
    """Learn a model's inputs from studies, or check the model against them."""

    models_cancers: ClassVar[bool] = False  # whether they are calibrated is the run's own result

    # With `studies`, a block may be left to each of them.
    model: Model | None = Field(
        None, title="cancers", description="The natural history of the cancers."
    )  # type: ignore[assignment]
    cohort: Cohort | None = Field(None, title="population", description="Who enters.")  # type: ignore[assignment]
    test: ScreeningTest | None = Field(None, description="The test of the screened arm.")  # type: ignore[assignment]
    screening: Screening | None = Field(  # type: ignore[assignment]
        None, title="schedule", description="When the test is offered, and who takes it."
    )
    studies: dict[Label, StudyEntry] | None = Field(
        None,
        min_length=1,
        max_length=MAX_STUDIES,
        description=f"In place of `targets`, at most {MAX_STUDIES} studies by name. Each has its "
        "own targets, and any changes to the scenario's other blocks, which they share.",
    )
    free: Annotated[
        dict[Label, VariedInput], Shown(varies="estimated instead, where it has a prior")
    ] = Field(
        default_factory=dict,
        max_length=MAX_FREE,
        title="priors",
        description=f"The unknowns that all studies share, at most {MAX_FREE}: each a dotted key, "
        "or a name with `keys`, and its prior. They replace the scenario's values. With none, the "
        "run is a validation.",
    )
    draws: int = Field(
        1000,
        ge=50,
        le=MAX_DRAWS,
        description=f"The number of posterior draws, at most {MAX_DRAWS:,}. Each runs the engine "
        "once. They must be worth 400 independent ones to count as converged.",
    )
    entry_ages: int | None = Field(
        None,
        ge=2,
        le=10,
        title="ages that stand for all entrants",
        description="For speed, the number of ages at entry that stand for a population's, in "
        "each sex, race and band of age that a target names. A study with usual_care keeps them "
        "all, which is the default.",
    )
    confidence: Confidence = Field(
        0.95,
        title="level of intervals",
        description="The level of the posterior and predictive intervals.",
    )

    @model_validator(mode="after")
    def _check_end(self) -> Self:
        """Leave the end of follow-up to be checked in each study."""
        return self

    @model_validator(mode="after")
    def _check_life_table(self) -> Self:
        """Leave the life table to be checked in each study too."""
        return self

    @model_validator(mode="after")
    def _check_studies(self) -> Self:
        if self.studies and self.targets:
            raise PredicateError(
                "is given as well as studies. Put each under its study.", "targets"
            )
        return self
