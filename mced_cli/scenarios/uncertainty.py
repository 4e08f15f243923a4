"""Distributions, and the `uncertainty` block of `fit`, `project`, `simulate` and `design`."""

from __future__ import annotations

from collections.abc import Collection
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import Field, model_validator

from mced_cli.core.inference.priors import Family, Prior, match_moments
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


class Moments(Section):
    """A distribution by its mean and spread. In `uncertainty`, the mean may be left out: each of
    the scenario's own values at the key is then the mean of its own draws."""

    mean: float | None = Field(None, ge=-1e12, le=1e12, description="The mean, in the key's unit.")
    se: Annotated[float, Field(ge=1e-9, le=1e12)] | Literal["column"] | None = Field(
        None,
        description="The standard error, in the key's unit; or `column`, for the `se` column of "
        "the key's table.",
    )
    cv: float | None = Field(
        None,
        ge=1e-6,
        le=10,
        description="In place of se, the standard error as a proportion of the mean.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.se is None) == (self.cv is None):
            raise PredicateError("must have one of se and cv, as in {mean: 8000, se: 1600}.")
        if self.se == "column" and self.mean is not None:
            raise PredicateError("is the table's own if se is `column`. Remove it.", key="mean")
        return self

    def match(self, family: Family, mean: float, of_table: float | None = None) -> Prior:
        """Return the distribution about `mean`, whose table may give its error."""
        error = self.cv * abs(mean) if self.cv else self.se
        error = error if isinstance(error, float) else of_table or 0.0
        try:
            return match_moments(family, mean, error)
        except ValueError as need:
            raise PredicateError(
                f"cannot have a mean of {mean:g} and a standard error of {error:g}: a "
                f"{family.replace('_', '-')} distribution needs {need}. Change those, or the "
                "family.",
                key=family,
            ) from None


class Distribution(Section):
    """One family, with its two parameters or with its mean and standard error, in the unit of the
    quantity that it describes."""

    is_drawn: ClassVar[bool] = False
    """Whether it is for `uncertainty`, and so may be constant, or have no mean of its own."""

    uniform: Pair | Moments | None = Field(None, description="Lower and upper limits.")
    log_uniform: Pair | Moments | None = Field(
        None, description="Lower and upper limits of a value whose logarithm is uniform."
    )
    normal: Pair | Moments | None = Field(None, description="The mean and standard deviation.")
    log_normal: Pair | Moments | None = Field(
        None, description="The median, and the standard deviation of the logarithm."
    )
    beta: Pair | Moments | None = Field(None, description="The two shapes, for a proportion.")
    gamma: Pair | Moments | None = Field(
        None, description="Shape and rate; the mean is shape / rate."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self._list_families()) != 1:
            raise PredicateError(
                f"must name exactly one of {', '.join(get_args(Family))}, "
                "as in {uniform: [0.5, 1]}."
            )
        if self.spread is None:
            self._check_parameters(self.prior())
        elif not self.is_drawn:
            raise PredicateError("needs a mean, as in {mean: 2, se: 0.5}.", key=self.family)
        return self

    def _check_parameters(self, prior: Prior) -> None:
        if isinstance(getattr(self, self.family), Moments):
            return
        if self.is_drawn and _is_constant(prior):
            return
        sizes = abs(prior.first), abs(prior.second)
        if prior.family == "normal" and prior.second <= 0:
            raise PredicateError("must have a standard deviation above 0.", key=prior.family)
        if prior.family not in ("uniform", "normal") and min(prior.first, prior.second) <= 0:
            raise PredicateError("must have two numbers above 0.", key=prior.family)
        if any(size and not 1 / _LARGEST <= size <= _LARGEST for size in sizes):
            raise PredicateError("must have numbers from 1e-9 to 1e9 in size.", key=prior.family)
        if prior.family.endswith("uniform") and prior.first >= prior.second:
            raise PredicateError(
                "must have its lower limit first, then a higher.", key=prior.family
            )
        if prior.family == "log_normal" and prior.second > 10:
            raise PredicateError("must have a standard deviation of at most 10.", key=prior.family)

    @classmethod
    def inherit(cls, base: dict[str, Any], given: Collection[str]) -> dict[str, Any]:
        """A new family replaces the base's."""
        replaced = () if set(given).isdisjoint(get_args(Family)) else get_args(Family)
        return {key: value for key, value in base.items() if key not in replaced}

    @property
    def family(self) -> Family:
        """The family that is named."""
        return self._list_families()[0]

    @property
    def spread(self) -> Moments | None:
        """The spread about the scenario's own values, if there is no mean."""
        given = getattr(self, self.family)
        return given if isinstance(given, Moments) and given.mean is None else None

    def prior(self) -> Prior:
        """Return the distribution as the core uses it, unless it is only a `spread`."""
        given = getattr(self, self.family)
        if isinstance(given, Moments) and given.mean is not None:
            return given.match(self.family, given.mean)
        return Prior(self.family, *given)

    def _list_families(self) -> list[Family]:
        return [family for family in get_args(Family) if getattr(self, family) is not None]


class VariedInput(Distribution):
    """An input and its distribution: a prior in `calibrate`, or what `uncertainty` draws from."""

    keys: Annotated[Names, Field(max_length=MAX_KEYS)] | None = Field(
        None,
        description=f"The dotted keys, at most {MAX_KEYS:,}, that share this one value. "
        "Default: the input's own name.",
    )


class UncertainInput(VariedInput):
    """An input and its distribution. Equal limits, or a log-normal with no spread, fix it."""

    is_drawn: ClassVar[bool] = True

    per_site: bool = Field(
        False, description="Whether each site has a draw of its own. By default they share one."
    )
    together: bool | None = Field(
        None,
        description="For a distribution with no mean: whether the scenario's values rise and fall "
        "together. By default they do, but for the rows of a table's `se` column.",
    )

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.together is not None and self.spread is None:
            raise PredicateError(
                "is only for a distribution with no mean, such as {cv: 0.2}. Remove it.",
                key="together",
            )
        return self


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
        tuple(1000.0 * step for step in (*range(0, 50, 5), *range(50, 201, 10))),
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
