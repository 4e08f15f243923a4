"""The format of `models.json`. Every release reads the files of all earlier ones.

Format 2 adds a model's `subtypes`, a history's `onset_stage`, and an onset that is a sum.
Either format may have a `calibration` beside its `models`, where older releases do not look.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from mced_cli.core.history.model import INDOLENT
from mced_cli.errors import PredicateError
from mced_cli.scenarios.base import Section
from mced_cli.tables.labels import UNSTAGED

FORMAT_VERSION = 2
KINDS = ("slow", "fast")
MAX_STAGES = 10
MAX_PHASES = 100
MAX_AGE = 150

_Rate = Annotated[float, Field(ge=0, le=1e12)]
_Ages = Annotated[
    tuple[Annotated[float, Field(ge=0, le=MAX_AGE, multiple_of=1)], ...], Field(max_length=MAX_AGE)
]


def _check_increasing(ages: tuple[float, ...], key: str) -> None:
    if any(later <= earlier for earlier, later in pairwise(ages)):
        raise PredicateError("must be increasing ages.", key=key)


def check_exits(
    progression: tuple[float, ...], diagnosis: tuple[float, ...], reached: range | None = None
) -> None:
    """Refuse a chain whose two lists do not match, or that has a stage with no way out.

    With `reached`, only the stages of those indices need one.
    """
    if len(progression) != len(diagnosis) - 1:
        raise PredicateError(
            f"has {len(progression)} rates, but must have one fewer than diagnosis, which has "
            f"{len(diagnosis)}: every stage but the last leads to another.",
            key="progression",
        )
    for stage, rates in enumerate(zip((*progression, 0.0), diagnosis, strict=True), start=1):
        if not any(rates) and (reached is None or stage - 1 in reached):
            raise PredicateError(
                f"is 0 in stage {stage}, which does not progress either, so a cancer would never "
                "leave it. Give the stage a positive rate.",
                key="diagnosis",
            )


class SavedHypoexponential(Section):
    """Onset after successive phases, with these yearly rates."""

    kind: Literal["hypoexponential"]
    rates: tuple[Annotated[_Rate, Field(gt=0)], ...] = Field(min_length=1, max_length=MAX_PHASES)


class SavedPiecewise(Section):
    """An onset hazard whose logarithm is linear between the knots, and constant above them."""

    kind: Literal["piecewise"]
    knots: _Ages
    log_hazard: tuple[Annotated[float, Field(le=20)], ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.knots[:1] != (0,):
            raise PredicateError("must start at age 0.", key="knots")
        _check_increasing(self.knots, "knots")
        if len(self.log_hazard) != len(self.knots):
            raise PredicateError("must have one value for each knot.", key="log_hazard")
        return self


class SavedNoOnset(Section):
    """No risk."""

    kind: Literal["none"]


SavedOnset = SavedHypoexponential | SavedPiecewise | SavedNoOnset


class SavedSum(Section):
    """An onset whose hazard is the sum of its `parts`."""

    kind: Literal["sum"]
    parts: tuple[Annotated[SavedOnset, Field(discriminator="kind")], ...] = Field(
        min_length=1, max_length=MAX_STAGES
    )


class SavedHistory(Section):
    """One subtype, named by `kind`, of one site in one stratum.

    `diagnosis` has a row for each age group, split at `age_breaks`. `onset_stage` counts from 0.
    """

    site: str
    kind: str | None = None
    stratum: tuple[str, ...]
    onset: SavedOnset | SavedSum = Field(discriminator="kind")
    relative_risk: float = Field(ge=0, le=1e6)
    progression: tuple[_Rate, ...]
    diagnosis: tuple[tuple[_Rate, ...], ...]
    age_breaks: _Ages
    onset_stage: int = Field(0, ge=0, lt=MAX_STAGES)

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_increasing(self.age_breaks, "age_breaks")
        if len(self.diagnosis) != len(self.age_breaks) + 1:
            raise PredicateError(
                "must have one more row than there are age_breaks.", key="diagnosis"
            )
        onward = (*self.progression[self.onset_stage :], 0.0)
        reached = range(self.onset_stage, self.onset_stage + onward.index(0.0) + 1)
        if self.kind == INDOLENT and not any(map(any, (self.progression, *self.diagnosis))):
            reached = range(0)
        for row in self.diagnosis:
            check_exits(self.progression, row, reached)
        return self


class SavedNote(Section):
    """A warning or an assumption, about one site or, without one, the whole model."""

    kind: Literal["warning", "assumption", "caveat"]
    site: str | None
    text: str


class SavedModel(Section):
    """One point of a sweep. `histories` run by stratum, then by site, then by subtype.

    `subtypes` names those of each site. Without it, every site has the two `kinds`, or is whole.
    """

    labels: dict[str, Any]
    sites: tuple[str, ...] = Field(min_length=1)
    kinds: tuple[Literal["slow"], Literal["fast"]] | None = None
    subtypes: tuple[Annotated[tuple[str, ...], Field(min_length=1)], ...] | None = None
    stages: tuple[str, ...] = Field(min_length=1, max_length=MAX_STAGES)
    advanced_from: tuple[str, ...]
    registry_split: tuple[str, ...]
    by: tuple[Literal["sex", "race"], ...]
    strata: tuple[tuple[str, ...], ...] = Field(min_length=1)
    first_cancer_only: bool
    model_generated: bool
    only_sex: Literal["female", "male"] | None = None
    notes: tuple[SavedNote, ...]
    histories: tuple[SavedHistory, ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key in ("sites", "stages", "by", "strata"):
            if len(set(getattr(self, key))) < len(getattr(self, key)):
                raise PredicateError("has a repeated entry.", key=key)
        if any(len(stratum) != len(self.by) for stratum in self.strata):
            raise PredicateError("must have one label for each name in `by`.", key="strata")
        if len(self.advanced_from) != len(self.sites) or set(self.advanced_from) - {*self.stages}:
            raise PredicateError("must name one of the stages for each site.", key="advanced_from")
        if len(self.registry_split) != len(self.sites):
            raise PredicateError("must name a stage for each site.", key="registry_split")
        if UNSTAGED in self.stages[:-1]:
            raise PredicateError(f"must have any stage named {UNSTAGED} last.", key="stages")
        subtypes = self.subtypes or [self.kinds or (None,)] * len(self.sites)
        if len(subtypes) != len(self.sites):
            raise PredicateError("must have a list for each site.", key="subtypes")
        sites = list(zip(self.sites, subtypes, strict=True))
        places = [(at, site, kind) for at in self.strata for site, own in sites for kind in own]
        if len(self.histories) != len(places):
            parts = "stratum, site and kind" if self.kinds or self.subtypes else "stratum and site"
            raise PredicateError(f"must have one entry for each {parts}.", key="histories")
        unstaged = dict(zip(self.sites, map(UNSTAGED.__eq__, self.advanced_from), strict=True))
        for history, place in zip(self.histories, places, strict=True):
            if (history.stratum, history.site, history.kind) != place:
                raise PredicateError(
                    "must follow the order of strata, then sites, then any kinds.", key="histories"
                )
            if len(history.progression) + 1 != len(self.stages):
                raise PredicateError("must have rates for each of the stages.", key="histories")
            if history.onset_stage != (len(self.stages) - 1) * unstaged[history.site]:
                raise PredicateError("must start in their site's first stage.", key="histories")
        return self
