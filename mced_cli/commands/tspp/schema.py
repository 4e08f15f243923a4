"""The scenario of `mced tspp`: a confusion matrix to analyse, or a study to simulate."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from mced_cli.errors import InputError, KeyedError, PredicateError
from mced_cli.scenarios.base import (
    Confidence,
    Label,
    Probability,
    Scenario,
    Section,
    Shown,
    TableRef,
)
from mced_cli.tables.kinds.confusion import MAX_CATEGORIES, MAX_STRATA, Treatment
from mced_cli.tables.kinds.shares import SUM_TOLERANCE
from mced_cli.text import name_key, quote

MAX_PARTICIPANTS = 10_000_000
MAX_REPLICATES = 10_000_000
MAX_DRAWS = 1_000_000

_MATRIX_KEYS = ("control", "negative", "readouts", "indeterminate", "stage_shares", "strata")


def _tell_form(value: object) -> str:
    if isinstance(value, str) and value.isalpha():
        return "word"
    return "mapping" if isinstance(value, dict) and "file" not in value else "table"


def _allow_words(*words: str) -> BeforeValidator:
    """Refuse any other bare word, saying that shares may also be given."""

    def check(value: object) -> object:
        if _tell_form(value) == "word" and value not in words:
            raise PredicateError(
                f"must be {', '.join(words)}, the path of a table of registry shares, or a "
                f"mapping by disease, not {quote(str(value))}."
            )
        return value

    return BeforeValidator(check)


def _read_adjust(value: object) -> object:
    words = {"on": True, "yes": True, "off": False, "no": False, "auto": "auto"}
    if isinstance(value, bool):
        return value
    if isinstance(value, str) and value.lower() in words:
        return words[value.lower()]
    raise PredicateError("must be true, false or auto.")


CaseShares = Annotated[
    Annotated[Literal["sample", "known"], Tag("word")]
    | Annotated[dict[Label, Probability], Tag("mapping")]
    | Annotated[TableRef, Tag("table")],
    Discriminator(_tell_form),
    _allow_words("sample", "known"),
]
StageShares = Annotated[
    Annotated[Literal["sample"], Tag("word")]
    | Annotated[dict[Label, dict[Label, Probability]], Tag("mapping")]
    | Annotated[TableRef, Tag("table")],
    Discriminator(_tell_form),
    _allow_words("sample"),
]


def _require_inside(value: float | None, key: str) -> None:
    if value in (0, 1):
        raise PredicateError(f"is {value:g}, but must be above 0 and below 1.", key=key)


def _require_sum_of_one(values: Iterable[float], key: str, what: str) -> None:
    total = sum(values)
    if abs(total - 1) > SUM_TOLERANCE:
        raise PredicateError(
            f"has {what} that sum to {total:.6g}, but they must sum to 1.", key=key
        )


def _refuse_repeats(labels: Iterable[str], key: str) -> None:
    seen = set()
    for label in labels:
        if name_key(label) in seen:
            raise PredicateError(f"has {quote(label)} twice. Remove or rename one.", key=key)
        seen.add(name_key(label))


class StudyDisease(Section):
    """One disease of a simulated study."""

    share: Probability = Field(
        title="share of cases", description="Its proportion of the cases enrolled."
    )
    readouts: tuple[Probability, ...] = Field(
        description="The probability of each readout, in the order of study.readouts."
    )


class StudyDesign(Section):
    """A case-control study to simulate, and the test's true behaviour in it."""

    controls: int = Field(ge=1, le=MAX_PARTICIPANTS, description="Number of controls.")
    cases: int = Field(ge=1, le=MAX_PARTICIPANTS, description="Number of cases, of all diseases.")
    replicates: int = Field(
        10_000,
        ge=1,
        le=MAX_REPLICATES,
        title="studies simulated",
        description="Number of studies to simulate.",
    )
    readouts: tuple[Label, ...] = Field(
        min_length=2,
        max_length=MAX_CATEGORIES,
        description="Names of the test's readouts, the negative one first.",
    )
    control: tuple[Probability, ...] = Field(
        title="controls' readouts",
        description="The probability of each readout for a control; the first is the specificity.",
    )
    diseases: dict[Label, StudyDisease] = Field(
        min_length=1, max_length=MAX_CATEGORIES, description="The diseases, by name."
    )
    target_width: Probability | None = Field(
        None,
        description="The mean width wanted of an interval, upper minus lower, as a proportion. "
        "With it, sample_size.csv gives the smallest design of the sweep that reaches it.",
    )

    @model_validator(mode="after")
    def _check_probabilities(self) -> Self:
        _refuse_repeats(self.readouts, "readouts")
        _refuse_repeats(self.diseases, "diseases")
        _require_inside(self.target_width, "target_width")
        rows = {
            f"diseases.{name}.readouts": given.readouts for name, given in self.diseases.items()
        }
        for key, row in {"control": self.control, **rows}.items():
            if len(row) != len(self.readouts):
                raise PredicateError(
                    f"has {len(row)} probabilities, but needs one for each of the "
                    f"{len(self.readouts)} readouts.",
                    key=key,
                )
            _require_sum_of_one(row, key, "probabilities")
        for name, disease in self.diseases.items():
            if disease.share == 0:
                raise PredicateError(
                    "is 0. Remove the disease instead.", key=f"diseases.{name}.share"
                )
        shares = {name: disease.share for name, disease in self.diseases.items()}
        listed = ", ".join(f"{name} {share:g}" for name, share in shares.items())
        _require_sum_of_one(shares.values(), "diseases", f"shares ({listed})")
        return self


class Stratum(Section):
    """The population of one stratum."""

    incidence: Probability = Field(description="The proportion of the stratum with any disease.")
    case_shares: CaseShares = Field(
        "sample",
        title="shares of cases",
        description="As the scenario's case_shares, for this stratum.",
    )
    stage_shares: StageShares = Field(
        "sample", description="As the scenario's stage_shares, for this stratum."
    )

    @model_validator(mode="after")
    def _check_incidence(self) -> Self:
        _require_inside(self.incidence, "incidence")
        return self


class TargetRegion(Section):
    """The corner of the cost-benefit plot in which a readout is worth acting on."""

    min_accuracy: Probability = Field(
        0.5,
        title="least accuracy",
        description="The least benefit: intrinsic accuracy, as a proportion.",
    )
    max_cost: Probability = Field(
        0.5, title="most wrong readouts", description="The most cost: 1 - PVP, as a proportion."
    )


class TsppScenario(Scenario):
    """Tissue-specific predictive performance of a test with several readouts."""

    counts: TableRef | None = Field(
        None,
        description="People by true disease and readout: a matrix, a long table of counts, or one "
        "row per participant, with optional stage and stratum columns; or cancers detected and "
        "tested, by site and stage. Give this or study.",
    )
    study: StudyDesign | None = Field(None, description="A study to simulate. Give this or counts.")
    control: Label | None = Field(
        None,
        title="label of controls",
        description="The label of the controls. Usual ones, such as Control, are found.",
    )
    negative: Label | None = Field(
        None,
        title="label of a negative test",
        description="The negative readout. Usual labels, such as Negative, are found.",
    )
    readouts: tuple[Label, ...] = Field(
        (),
        max_length=MAX_CATEGORIES,
        description="Readouts that the test can give, to add with counts of 0 if the table lacks "
        "them. A table of participants cannot show a readout that was never issued.",
    )
    correct_readout: dict[Label, Label] = Field(
        default_factory=dict,
        description="The readout that is correct for a disease, where their names differ. "
        "Several diseases may share one.",
    )
    indeterminate: dict[Label, Treatment] = Field(
        default_factory=dict,
        description="How to treat each readout that names no disease: as a positive without a "
        "tissue, as negative, or by excluding those people.",
    )
    incidence: Probability | None = Field(
        None,
        description="P(D): the proportion of the intended population with any of the diseases, "
        "such as one year's incidence. It is taken as known, and needed if there are controls.",
    )
    case_shares: Annotated[CaseShares, Shown(always=True)] = Field(
        "sample",
        title="shares of cases",
        description="Each disease's proportion of the population's cases. sample estimates them "
        "from the study. A table (disease, and share or incidence) or a mapping holds them fixed, "
        "as does known, which gives a simulated study its own true shares.",
    )
    stage_shares: StageShares = Field(
        "sample",
        description="Each stage's proportion of a disease's cases: sample, or fixed by a table "
        "(disease, stage, and share or incidence) or by a mapping of disease, then stage.",
    )
    row_sizes: Literal["auto", "observed", "registry"] = Field(
        "auto",
        description="With fixed shares, which numbers of cases Wald's variance assumes: those "
        "observed, or those that the registry's shares imply. auto takes the registry's only if "
        "every row is within a factor of two of them.",
    )
    strata: dict[Label, Stratum] = Field(
        default_factory=dict,
        max_length=MAX_STRATA,
        description="The population of each stratum of counts. A stratum not listed has the "
        "overall incidence and its own sample's shares.",
    )
    adjust: Annotated[bool | Literal["auto"], BeforeValidator(_read_adjust), Shown(always=True)] = (
        Field(
            "auto",
            title="half counts added",
            description="Add half a count to each readout of the controls. true does so for every "
            "predictive value and the marginal distribution, as the paper does. auto does so only "
            "for the PVP and PVN of each of several positive readouts, and only if any has "
            "fewer than five false positives.",
        )
    )
    adjust_diseases: tuple[Label, ...] = Field(
        (), description="Diseases whose rows also get half counts, whatever adjust says."
    )
    interval: Annotated[Literal["wald", "jeffreys"] | None, Shown(always=True)] = Field(
        None,
        title="method of intervals",
        description="Limits of predictive values and the marginal distribution: the paper's "
        "logit Wald limits, or posterior limits that keep their coverage with sparse counts. "
        "Default: jeffreys, or wald with `adjust: true`.",
    )
    confidence: Confidence = Field(
        0.95, title="level of intervals", description="Level of the intervals, as a proportion."
    )
    draws: int | None = Field(
        None,
        ge=1000,
        le=MAX_DRAWS,
        description="Number of posterior draws behind Jeffreys limits. "
        "The default is 20,000 for counts and 2,000 for each replicate of a study.",
    )
    target_region: TargetRegion = Field(
        default_factory=TargetRegion, description="The target of the cost-benefit plot."
    )

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if self.counts is None and self.study is None:
            raise InputError(
                "Give `counts`, a confusion matrix to analyse, or `study`, a design to simulate."
            )
        if self.counts is not None and self.study is not None:
            raise PredicateError(
                "must not be given together with `counts`. Remove one.", key="study"
            )
        for key in _MATRIX_KEYS:
            if self.study and getattr(self, key) not in (None, (), {}, "sample"):
                raise PredicateError(
                    "must be left out with `study`: it describes `counts`.", key=key
                )
        _require_inside(self.incidence, "incidence")
        for key in ("readouts", "correct_readout", "indeterminate", "strata", "adjust_diseases"):
            _refuse_repeats(getattr(self, key), key)
        return self

    def require_incidence(self) -> float:
        """Return `incidence`, for a study that has controls."""
        if self.incidence is None:
            raise KeyedError(
                "incidence is missing. Predictive values need the proportion of the population "
                "with any of the diseases, as in `incidence: 0.013`.",
                key="incidence",
            )
        return self.incidence
