"""A study's targets: each figure that it reported, and each row of its tables of counts."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from mced_cli.commands.calibrate.schema import COUNTS, FILTERS, RATIOS, Observed, TargetEntry
from mced_cli.core.arrays import Floats
from mced_cli.core.inference.contrasts import Observation
from mced_cli.errors import InputError, PredicateError
from mced_cli.scenarios.messages import lead_with_key
from mced_cli.tables.kinds.study_counts import counts_layout, read_study_counts
from mced_cli.tables.store import TableStore, blame


@dataclass(frozen=True)
class Target:
    """A named figure. `allocation` is the screened arm's size over the control arm's.

    A row of a table of counts has the name of that `table` among the targets, and its `place` in
    the file.
    """

    name: str
    entry: TargetEntry
    allocation: float
    table: str = ""
    place: str = ""

    def blame(self, problem: str, key: str | None = None) -> InputError:
        """Return the error of a `problem` with this target, or with one `key` of it."""
        if self.table:
            problem = str(lead_with_key(PredicateError(problem, key or "this row")))
            return InputError(f"{self.place}: {problem}", f"targets.{self.table}.table")
        return PredicateError(problem, ".".join(filter(None, ["targets", self.name, key])))

    @property
    def observed(self) -> float:
        """The figure as it is reported."""
        entry = self.entry
        if entry.numerator is None or entry.denominator is None:
            return entry.observed or 0.0
        return entry.numerator / entry.denominator / self._scale

    @cached_property
    def observation(self) -> Observation:
        """The figure on the log scale, with its precision."""
        entry, observed = self.entry, self.observed
        if entry.lower is not None and entry.upper is not None:
            lower, value, upper = self.to_log(np.array([entry.lower, observed, entry.upper]))
            width = 2 * special.ndtri((1 + entry.confidence) / 2)
            return Observation(float(value), float((upper - lower) / width))
        if entry.measure in COUNTS:
            return Observation.from_counts(observed)
        if (total := entry.denominator) is None:
            return Observation(math.nan, math.nan)
        if entry.is_proportion:
            return Observation.from_counts(observed * total, (1 - observed) * total)
        return Observation.from_counts(observed * self.allocation * total, total)

    def find_limits(self) -> Floats:
        """Return the observed figure's limits: as given, from its counts, or NaN."""
        if self.observation.counts:
            return self.from_log(self.observation.find_limits(self.entry.confidence))
        return np.array([self.entry.lower, self.entry.upper], dtype=float)

    def to_log(self, values: Floats) -> Floats:
        """Turn reported values into the contrast of their counts."""
        if self.entry.is_proportion:
            return np.asarray(special.logit(values))
        return np.log(values * self._scale)

    def from_log(self, values: Floats) -> Floats:
        """Turn contrasts into values as they are reported."""
        if self.entry.is_proportion:
            return np.asarray(special.expit(values))
        return np.exp(values) / self._scale

    @property
    def _scale(self) -> float:
        return self.allocation if self.entry.measure in RATIOS else 1.0


def list_targets(observed: Observed, store: TableStore) -> list[Target]:
    """Return a study's targets, having checked that it has the arms that they speak of."""
    sizes = observed.arm_sizes
    allocation = sizes.screened / sizes.control if sizes and sizes.control else math.nan
    targets: list[Target] = []
    for name, entry in observed.targets.items():
        targets += _read_rows(Target(name, entry, allocation), store)
    for target in targets:
        measure, arm = target.entry.measure, target.entry.arm
        if math.isnan(allocation) and (measure in RATIOS or arm == "control"):
            raise target.blame("is of a control arm, but there is none. Add arm_sizes.control.")
        if not math.isnan(allocation) and measure in ("count", "deaths") and arm is None:
            raise target.blame("is a count, so it needs an arm: screened or control.")
    return targets


def _read_rows(whole: Target, store: TableStore) -> Iterator[Target]:
    """Yield a target for each row of its table, or else the target itself."""
    entry, place = whole.entry, f"targets.{whole.name}.table"
    if entry.table is None:
        yield whole
        return
    with blame(place):
        table = store.table(entry.table.source(), counts_layout(entry.measure == "deaths"))
        rows = store.read(read_study_counts, table)
    for row in rows:
        changes: dict[str, object] = {"observed": row.cases, "table": None}
        for column, label in row.labels.items():
            single = column in ("arm", "route")
            key = column if single else f"{column}s"
            if key not in FILTERS[entry.measure]:
                raise PredicateError(
                    f"has the column {column}, but {entry.measure} are not split by it. "
                    f"Write `add_over: [{column}]`.",
                    place,
                )
            if getattr(entry, key) is not None:
                raise whole.blame(
                    f"is given, but the table has the column {column}. To pick rows, use `where`.",
                    key,
                )
            changes[key] = label if single else (label,)
        words = (
            f"{c} {label}" if isinstance(label, int) else label for c, label in row.labels.items()
        )
        name = f"{whole.name}: {', '.join(words) or 'all'}"
        yield Target(
            name, entry.model_copy(update=changes), whole.allocation, whole.name, row.place
        )
