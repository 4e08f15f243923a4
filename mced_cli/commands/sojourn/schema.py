"""The scenario of `mced sojourn`."""

from __future__ import annotations

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mced_cli.core.sojourn.counts import Timing
from mced_cli.core.sojourn.design import SEARCH_RANGE
from mced_cli.errors import InputError, PredicateError
from mced_cli.scenarios.base import (
    Confidence,
    Label,
    Probability,
    Scenario,
    Section,
    Shown,
    TableRef,
    Years,
)
from mced_cli.scenarios.uncertainty import Distribution

Method = Literal["ratio", "likelihood", "em", "regression", "bayes", "stages"]
Free = Literal["estimate"]
Sensitivity = Annotated[Probability, Field(ge=SEARCH_RANGE["sensitivity"][0])]
OnsetRate = Annotated[float, Field(gt=0, le=1)]
Names = Annotated[tuple[Label, ...], Field(max_length=20)]

MAX_DURATIONS = 100
MAX_POSTERIOR = 5_000_000  # chains x draws x parameters

_STEPS = (1.0, 1 / 2, 1 / 3, 1 / 4)
_DRAWS, _WARMUP = 2000, 1000


class Control(Section):
    """Cancers in a comparable group that was not screened."""

    cases: float = Field(ge=1, le=1e12, description="Number of cancers diagnosed.")
    person_years: float = Field(
        gt=0, le=1e15, title="person-years", description="Person-years in which they arose."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cases > self.person_years:
            raise PredicateError("is more cancers than there are person-years.", key="cases")
        return self


class Covariates(Section):
    """Columns of numbers that act on each parameter. `stratum` gives each stratum its own level."""

    onset: Names = Field((), description="Columns that act on the logarithm of the onset rate.")
    progression: Names = Field(
        (), description="Columns that act on the logarithm of the progression rate."
    )
    sensitivity: Names = Field((), description="Columns that act on the log odds of detection.")


class Nonparametric(Section):
    """Settings of the EM."""

    step: Years | None = Field(
        None,
        ge=0.02,
        le=10,
        description="Width of a cell of time, in years; screens lie on edges. Default: the longest "
        "of a year, a half, a third and a quarter that fits the times of the screens.",
    )
    max_sojourn: Years = Field(
        12.0, le=120, title="longest sojourn", description="Longest possible sojourn, in years."
    )
    onset: Literal["constant", "by_cell"] = Field(
        "constant",
        description="Whether onset is equally likely in every cell, or free in each after entry.",
    )
    sensitivities: tuple[Sensitivity, ...] = Field(
        tuple(round(0.05 * step, 2) for step in range(6, 21)),
        min_length=2,
        max_length=100,
        description="The sensitivities, as proportions, at which the profile is computed.",
    )
    replicates: int = Field(
        200,
        ge=20,
        le=10_000,
        title="bootstrap resamples",
        description="Number of bootstrap resamples.",
    )

    @property
    def steps(self) -> list[float]:
        """The steps to choose from, longest first."""
        steps = (self.step,) if self.step else _STEPS
        return [step for step in steps if 2 <= round(self.max_sojourn / step) <= MAX_DURATIONS]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.steps:
            step = self.step or _STEPS[0]
            raise PredicateError(
                f"is {round(self.max_sojourn / step)} steps of {step:g} years, but must be from 2 "
                f"to {MAX_DURATIONS} steps. Change it or em.step.",
                key="max_sojourn",
            )
        return self


class Priors(Section):
    """Independent priors. Each stratum's onset rate and sensitivity has the same one."""

    mean_sojourn: Distribution = Field(
        default_factory=lambda: Distribution(log_uniform=(0.2, 20)),
        description="Prior of the mean sojourn, in years. Default: {log_uniform: [0.2, 20]}.",
    )
    onset_rate: Distribution = Field(
        default_factory=lambda: Distribution(log_uniform=(1e-6, 0.1)),
        description="Prior of the onset rate, per year. Default: {log_uniform: [1e-6, 0.1]}.",
    )
    sensitivity: Distribution = Field(
        default_factory=lambda: Distribution(uniform=(0, 1)),
        description="Prior of the sensitivity, a proportion. Default: {uniform: [0, 1]}.",
    )
    indolent_fraction: Distribution = Field(
        default_factory=lambda: Distribution(uniform=(0, 1)),
        description="Prior of the indolent fraction, a proportion. Default: {uniform: [0, 1]}.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, (low, high) in SEARCH_RANGE.items():
            prior = getattr(self, name).prior()
            least, lower, upper, most = prior.quantile(np.array([0, 0.05, 0.95, 1]))
            if high == 1 and (least < 0 or most > 1):
                raise PredicateError("must lie within 0 and 1: use beta or uniform.", key=name)
            if least < 0 or (high != 1 and (lower < low or upper > high)):
                raise PredicateError(
                    f"is {prior}, but must be positive, with its central 90% between {low:g} and "
                    f"{high:g}, the range that is modelled.",
                    key=name,
                )
        return self


class Sampling(Section):
    """The length of the Markov chains."""

    chains: int = Field(8, ge=2, le=64, description="Number of chains.")
    draws: int | None = Field(
        None,
        ge=10,
        le=100_000,
        description="Number of draws kept in each chain. Default: 2,000, doubled up to three times "
        "until the chains converge.",
    )
    warmup: int | None = Field(
        None,
        ge=10,
        le=100_000,
        title="warm-up draws",
        description="Number of tuning iterations, which are discarded. Default: 1,000, "
        "doubled whenever draws is.",
    )

    def list_lengths(self, parameters: int) -> list[tuple[int, int]]:
        """Return the draws and warm-up of each attempt, in order."""
        most = MAX_POSTERIOR // (self.chains * parameters)
        first = self.draws or _DRAWS, self.warmup or _WARMUP
        longer = [(min(_DRAWS * n, most), self.warmup or _WARMUP * n) for n in (2, 4, 8)]
        return [first] if self.draws else [first, *longer]


class StageTables(Section):
    """A detailed model, by stage and histology."""

    dwell_times: TableRef = Field(
        description="Table of histology, stage_group, stage and mean_sojourn_years."
    )
    transitions: TableRef = Field(
        description="Table of histology, from_stage, to_stage and probability."
    )
    proportions: TableRef = Field(
        description="Table of histology, histology_weight, stage and proportion of diagnoses."
    )
    sensitivities: TableRef | None = Field(
        None, description="Table of test, histology, stage and sensitivity."
    )


class SojournScenario(Scenario):
    """Estimate how long a cancer is detectable before it surfaces."""

    echoed_keys = frozenset({"method"})

    method: Method | Annotated[tuple[Method, ...], Field(min_length=1)] = Field(
        description="The estimator, or a list of them to run side by side."
    )
    data: TableRef | None = Field(
        None,
        description="Table of counts by round, individual histories, interval cancers by year, "
        "or prevalence and incidence. Every method but `stages` needs it.",
    )
    sensitivity: Annotated[Sensitivity | Free | dict[Label, Sensitivity], Shown(always=True)] = (
        Field(
            "estimate",
            description="Chance that a screen finds a preclinical cancer: a proportion, one for "
            "each stratum, or `estimate`, which `ratio` takes as 1.",
        )
    )
    onset_rate: OnsetRate | Free | dict[Label, OnsetRate] = Field(
        "estimate",
        description="Rate of preclinical onset per person-year: a number, one for each stratum, "
        "or `estimate`.",
    )
    indolent_fraction: Annotated[Annotated[Probability, Field(lt=1)] | Free, Shown(always=True)] = (
        Field(
            0.0,
            title="share of indolent cancers",
            description="Proportion of onsets that never surface, or `estimate`. "
            "Needs years_at_risk.",
        )
    )
    years_at_risk: Years | None = Field(
        None,
        le=120,
        description="Years from the earliest possible onset to entry, at most 120. Without it, "
        "prevalence at entry is in its steady state.",
    )
    confidence: Confidence = Field(
        0.95, title="level of intervals", description="Level of the intervals, as a proportion."
    )
    control: Control | None = Field(
        None,
        title="control group",
        description="Incidence without screening, for `ratio` on rounds or histories.",
    )
    covariates: Covariates | None = Field(
        None,
        description="Makes `likelihood` and `regression` fit all strata together, sharing "
        "whatever has no covariate. Without it, each stratum is fitted alone.",
    )
    timing: Timing = Field(
        "year_average",
        description="For `regression` on interval cancers by year: whether a year's count "
        "reflects its average rate, or the rate at its end, as in Paci and Duffy's formula.",
    )
    weights: Literal["equal", "inverse_count"] | None = Field(
        None,
        description="Weights of `regression`: equal, or 1 / max(observed count, 1). "
        "Default: inverse_count, or equal for interval cancers by year.",
    )
    em: Nonparametric = Field(
        default_factory=Nonparametric, title="EM algorithm", description="Settings of `em`."
    )
    priors: Priors = Field(default_factory=Priors, description="Priors of `bayes`.")
    mcmc: Sampling = Field(
        default_factory=Sampling, title="MCMC", description="Settings of `bayes`."
    )
    stages: StageTables | None = Field(None, description="The tables that `stages` collapses.")

    @property
    def methods(self) -> tuple[Method, ...]:
        """The methods to run, each once."""
        return (self.method,) if isinstance(self.method, str) else (*dict.fromkeys(self.method),)

    def changes(self, key: str) -> bool:
        """Tell whether a key has another value than its default."""
        default = type(self).model_fields[key].get_default(call_default_factory=True)
        return bool(getattr(self, key) != default)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if "stages" in self.methods and self.stages is None:
            raise PredicateError(
                "is missing: method stages needs the tables dwell_times, transitions and "
                "proportions.",
                key="stages",
            )
        if self.data is None and self.methods != ("stages",):
            raise PredicateError("is missing: give the path of the screening data.", key="data")
        if self.indolent_fraction != 0 and self.years_at_risk is None:
            raise InputError(
                "needs years_at_risk, the years from the earliest possible onset to entry: "
                "indolent cancers accumulate, so they have no steady state.",
                key="indolent_fraction",
            )
        for key, term in (("sensitivity", "sensitivity"), ("onset_rate", "onset")):
            if getattr(self, key) != "estimate" and getattr(self.covariates, term, ()):
                raise PredicateError(
                    f"has no effect while {key} is fixed. Remove it, or set `{key}: estimate`.",
                    key=f"covariates.{term}",
                )
        return self
