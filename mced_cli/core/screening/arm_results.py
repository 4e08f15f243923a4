"""What both engines return: diagnoses, crossed with what would have happened without screening.

Every array is a sum over people and leads with an axis of B rows. In the microsimulation they are
independent subsamples, which give its standard errors. In the exact engine each is one
person, in one of the setups that are solved together.
The other axes are D demographic strata, C sites, S stages, R rounds and O kinds of value.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, TypeVar, cast

import numpy as np

from mced_cli.core.arrays import Floats, Ints
from mced_cli.core.history.model import DiseaseModel

_Sums = TypeVar("_Sums")


@dataclass(frozen=True, eq=False)
class Values:
    """What a diagnosis is worth: any O quantities that depend on its time, site and stage.

    `by_period` (T, G, C, S, O) is for a diagnosis in a period of the timeline, and `at_detection`
    (Q, G, C, S, O) for one at each of its `detections`. Summing such tables is how
    deaths, life-years and costs pass through without the engines knowing of them.

    If the cancers that a test can find have an outlook of their own, `detectable` is their
    `by_period`, and `at_detection` is theirs too. `by_period` may then have just the first kinds.

    Usual care gives some subtypes values of their own. C then counts those too, and `places`
    (columns,) says where each subtype's are. It also makes `kept_stage` (Q, G, columns, S, O) the
    value of a cancer found, at the later time at which symptoms would have come.

    The exact engine is quickest if, in memory, the sites of a stage lie together.
    """

    by_period: Floats
    at_detection: Floats
    detectable: Floats | None = None
    places: Ints | None = None
    kept_stage: Floats | None = None

    def select(self, rows: slice) -> "Values":
        """Return the values of some of the G groups."""
        tables = {name: each for name, each in vars(self).items() if np.ndim(each) == 5}
        return replace(self, **{name: table[:, rows] for name, table in tables.items()})

    def locate(self, model: DiseaseModel) -> Ints:
        """Return the place along the axis C of each of the model's columns."""
        return model.site_of if self.places is None else self.places

    @property
    def kinds_summed(self) -> tuple[int, ...]:
        """The number of kinds O in each field of `OutcomeSums`."""
        return (self.by_period.shape[-1],) * 2 + (self.at_detection.shape[-1],) * 3

    @property
    def of_detected(self) -> Floats:
        """`by_period` for the cancers that screening finds."""
        return self.by_period if self.detectable is None else self.detectable


@dataclass(frozen=True, eq=False)
class Tests:
    """Tests done and their results, each (B, R). The last two count a person once."""

    done: Floats
    true_positives: Floats
    false_positives: Floats
    first_positives: Floats
    first_false_positives: Floats


@dataclass(frozen=True, eq=False)
class Counterfactuals:
    """What would have become of the screen-detected cancers without screening.

    The fates are: diagnosed within follow-up, diagnosed after it, and never diagnosed in life.
    `by_round` (B, C, R, 3) counts them by round of detection. `by_stage` (B, C, S, 2 S + 1) counts
    them by stage at detection, with the first two fates split by the stage at that diagnosis.
    `lead_time` (B, C, R) is the years by which the first two were brought forward.
    """

    by_round: Floats
    by_stage: Floats
    lead_time: Floats


@dataclass(frozen=True, eq=False)
class OutcomeSums:
    """Sums of `Values`, each (B, C, R, O), by round of diagnosis.

    `clinical` and `never_positive` value the diagnoses of those names, in the kinds that
    `by_period` has. The rest value the screen-detected: `at_detection` as they are, `forgone` as
    they would have been without screening, and `shifted` at that same later time but in the stage
    at which they were found.
    Where screening takes away cancers of a worse outlook than the average, the first two are
    lowered to match, so that `clinical` and `forgone` still add up to the unscreened course.
    """

    clinical: Floats
    never_positive: Floats
    at_detection: Floats
    forgone: Floats
    shifted: Floats


@dataclass(frozen=True, eq=False)
class Arm:
    """One arm within follow-up.

    `clinical` and `detected` (B, C, S, R) are the two routes of diagnosis, and `by_stratum`
    (B, D, C, S) is their total. Among the clinical, `never_positive` (B, C, S, R) came with no
    positive test before, and `interval` (B, C, R) followed that round's test, which missed them.
    That test showed those `in_work_up` (B, C, R), but symptoms came before the diagnosis.
    """

    clinical: Floats
    detected: Floats
    by_stratum: Floats
    never_positive: Floats
    interval: Floats
    in_work_up: Floats
    tests: Tests
    counterfactuals: Counterfactuals | None
    outcomes: OutcomeSums | None


def sums_of(arm: Arm) -> OutcomeSums:
    """Return the outcome sums of an arm that was solved with values."""
    if arm.outcomes is None:
        raise ValueError("Deaths and costs need results with values.")
    return arm.outcomes


@dataclass(frozen=True, eq=False)
class ArmResults:
    """Both arms, for the same `people` (B,)."""

    people: Floats
    control: Arm
    screened: Arm


def combine(function: Callable[..., Floats], first: _Sums, *others: _Sums) -> _Sums:
    """Apply `function` to each array of a result, or to the matching arrays of several."""
    if first is None:
        return first
    if not is_dataclass(first):
        return cast(_Sums, function(first, *others))
    parts = {
        field.name: combine(function, *(getattr(sums, field.name) for sums in (first, *others)))
        for field in fields(first)
    }
    return cast(_Sums, replace(cast(Any, first), **parts))
