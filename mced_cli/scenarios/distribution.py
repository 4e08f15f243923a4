"""A probability distribution, written as `{family: [two numbers]}`."""

from __future__ import annotations

from collections.abc import Collection
from typing import Annotated, Any, ClassVar, Self, get_args

from pydantic import Field, model_validator

from mced_cli.core.inference.priors import Family, Prior
from mced_cli.errors import PredicateError
from mced_cli.scenarios.base import Names, Section

Pair = tuple[float, float]

MAX_KEYS = 1000

_LARGEST = 1e9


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
