"""Distributions, and the `uncertainty` block of `fit`, `project`, `simulate` and `design`."""

from __future__ import annotations

from collections.abc import Collection
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import Field, model_validator

from mced_cli.core.inference.priors import Family, Prior
from mced_cli.errors import PredicateError
from mced_cli.scenarios.base import Confidence, DottedKeys, Label, Names, Section, Shown, TableRef
from mced_cli.scenarios.outcomes import Money

Pair = tuple[float, float]

MAX_KEYS = 1000

_LARGEST = 1e9

MAX_DRAWS = 20_000
MAX_RUNS = 200_000
MAX_INPUTS = 100
MAX_THRESHOLDS = 200

DESCRIPTION = "Inputs to draw at random, which gives every result an interval."


def _is_constant(prior: Prior) -> bool:
    if prior.family != "uniform" and prior.first <= 0:
        return False
    if prior.family == "log_normal":
        return prior.second == 0
    return prior.family.endswith("uniform") and prior.first == prior.second


class Distribution(Section):
    """One family and its two parameters, in the unit of the quantity that it describes."""

    may_be_constant: ClassVar[bool] = False

    uniform: Pair | None = Field(None, description="Lower and upper limits.")
    log_uniform: Pair | None = Field(
        None, description="Lower and upper limits of a value whose logarithm is uniform."
    )
    log_normal: Pair | None = Field(
        None, description="The median, and the standard deviation of the logarithm."
    )
    beta: Pair | None = Field(None, description="The two shapes, for a proportion.")
    gamma: Pair | None = Field(None, description="Shape and rate; the mean is shape / rate.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self._list_given()) != 1:
            raise PredicateError(
                f"must name exactly one of {', '.join(get_args(Family))}, "
                "as in {uniform: [0.5, 1]}."
            )
        prior = self.prior()
        if self.may_be_constant and _is_constant(prior):
            return self
        sizes = abs(prior.first), abs(prior.second)
        if prior.family != "uniform" and min(prior.first, prior.second) <= 0:
            raise PredicateError("must have two numbers above 0.", key=prior.family)
        if any(size and not 1 / _LARGEST <= size <= _LARGEST for size in sizes):
            raise PredicateError("must have numbers from 1e-9 to 1e9 in size.", key=prior.family)
        if prior.family.endswith("uniform") and prior.first >= prior.second:
            raise PredicateError(
                "must have its lower limit first, then a higher.", key=prior.family
            )
        if prior.family == "log_normal" and prior.second > 10:
            raise PredicateError("must have a standard deviation of at most 10.", key=prior.family)
        return self

    @classmethod
    def inherit(cls, base: dict[str, Any], given: Collection[str]) -> dict[str, Any]:
        """A new family replaces the base's."""
        replaced = () if set(given).isdisjoint(get_args(Family)) else get_args(Family)
        return {key: value for key, value in base.items() if key not in replaced}

    def prior(self) -> Prior:
        """Return the distribution as the core uses it."""
        return self._list_given()[0]

    def _list_given(self) -> list[Prior]:
        pairs = {family: getattr(self, family) for family in get_args(Family)}
        return [Prior(family, *pair) for family, pair in pairs.items() if pair is not None]


class VariedInput(Distribution):
    """An input and its distribution: a prior in `calibrate`, or what `uncertainty` draws from."""

    keys: Annotated[Names, Field(max_length=MAX_KEYS)] | None = Field(
        None,
        description=f"The dotted keys, at most {MAX_KEYS:,}, that share this one value. "
        "Default: the input's own name.",
    )


class UncertainInput(VariedInput):
    """An input and its distribution. Equal limits, or a log-normal with no spread, fix it."""

    may_be_constant: ClassVar[bool] = True

    per_site: bool = Field(
        False, description="Whether each site has a draw of its own. By default they share one."
    )


class Uncertainty(Section):
    """What is drawn at random, and how often. Whatever is not named here is held fixed."""

    draws: int = Field(
        1000,
        ge=2,
        le=MAX_DRAWS,
        description=f"The number of draws: at most {MAX_DRAWS:,}, and at most {MAX_RUNS:,} over "
        "all the points of a sweep.",
    )
    confidence: Confidence = Field(
        0.95,
        title="level of intervals",
        description="The proportion of the draws that each central interval holds.",
    )
    inputs: Annotated[
        dict[Label, UncertainInput], DottedKeys(), Shown(varies="drawn for the intervals")
    ] = Field(
        default_factory=dict,
        max_length=MAX_INPUTS,
        description=f"A distribution for each of at most {MAX_INPUTS} dotted keys, which may end "
        "with a site, a stage or both. The point result has its mean, unless the same file gives "
        "the key a value. A value written later, as by --set, replaces the distribution.",
    )
    resample: tuple[Literal["sensitivity", "incidence"], ...] = Field(
        (),
        title="counts whose sampling error is drawn",
        description="Counts whose sampling error is drawn: the cancers detected and tested in a "
        "table of any arm's sensitivities, and the cases of model.incidence, which is refitted.",
    )
    posterior: Annotated[
        TableRef | None, Shown(varies="set by the posterior, where it has a column")
    ] = Field(
        None,
        description="A table with a column for each dotted key, such as posterior_draws.csv from "
        "`mced calibrate`. Each draw takes one whole row, and the point result the row "
        "nearest the middle. An inherited posterior still gives the columns that this one lacks.",
    )
    posterior_except: tuple[Label, ...] = Field(
        (),
        max_length=MAX_KEYS,
        title="posterior's columns left out",
        description="Columns of the posterior, or the sections that hold them, that do not carry "
        "over to this scenario.",
    )
    posterior_include: tuple[Label, ...] = Field(
        (),
        max_length=MAX_KEYS,
        title="posterior's columns carried over",
        description="Columns of the posterior that describe a trial's own people, and so carry "
        "over only if they are listed here: cohort, or studies.NAME for one study's own keys.",
    )
    entry_ages: Annotated[int | None, Shown(listed=False)] = Field(
        None,
        ge=2,
        le=10,
        title="ages that stand for all entrants in a draw",
        description="For speed in project and design, the number of ages at entry that stand for a "
        "population's in each draw. The draws are then corrected by what that does to the point "
        "result, which keeps every age. Default: all.",
    )
    tornado: Annotated[bool, Shown(listed=False)] = Field(
        True, description="Whether each input is also varied alone."
    )
    willingness_to_pay: tuple[Money, ...] = Field(
        tuple(10_000.0 * step for step in range(21)),
        min_length=1,
        max_length=MAX_THRESHOLDS,
        description="With economics: the amounts for one QALY, in the currency of the costs, at "
        f"which to find each strategy's chance of being best; at most {MAX_THRESHOLDS}.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.posterior_except and self.posterior is None:
            raise PredicateError("is only for a posterior. Remove it.", key="posterior_except")
        return self
