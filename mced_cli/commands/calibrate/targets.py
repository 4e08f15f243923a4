"""A study's targets, which are figures or rows of its tables, and the cells that each one sums."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from mced_cli.commands.calibrate.schema import COUNTS, FILTERS, RATIOS, Observed, TargetEntry
from mced_cli.core.arrays import Bools, Floats, Ints
from mced_cli.core.inference.contrasts import Observation
from mced_cli.core.trial.study_cells import ROUTES, StudyGrid
from mced_cli.errors import InputError, PredicateError
from mced_cli.scenarios.validation import lead_with_key
from mced_cli.study.memo import Memo, blame
from mced_cli.study.model import CancerModel
from mced_cli.study.study import ARMS
from mced_cli.tables.kinds.study_counts import counts_layout, read_study_counts
from mced_cli.tables.labels import FOUR_STAGES, TWO_STAGES, split_stage
from mced_cli.text import count_of, name_key, quote, suggest

_ROUTES = {None: ROUTES, "clinical": ROUTES[1:]} | {route: (route,) for route in ROUTES}
_NO_CELLS = np.empty(0, dtype=np.intp)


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


def list_targets(observed: Observed, memo: Memo) -> list[Target]:
    """Return a study's targets, having checked that it has the arms that they speak of."""
    sizes = observed.arm_sizes
    allocation = sizes.screened / sizes.control if sizes and sizes.control else math.nan
    targets: list[Target] = []
    for name, entry in observed.targets.items():
        targets += _read_rows(Target(name, entry, allocation), memo)
    for target in targets:
        measure, arm = target.entry.measure, target.entry.arm
        if math.isnan(allocation) and (measure in RATIOS or arm == "control"):
            raise target.blame("is of a control arm, but there is none. Add arm_sizes.control.")
        if not math.isnan(allocation) and measure in ("count", "deaths") and arm is None:
            raise target.blame("is a count, so it needs an arm: screened or control.")
    return targets


def _read_rows(whole: Target, memo: Memo) -> Iterator[Target]:
    """Yield a target for each row of its table, or else the target itself."""
    entry, place = whole.entry, f"targets.{whole.name}.table"
    if entry.table is None:
        yield whole
        return
    with blame(place):
        table = memo.table(entry.table.source(), counts_layout(entry.measure == "deaths"))
        rows = memo.read(read_study_counts, table)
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


@dataclass(frozen=True, eq=False)
class CellLabels:
    """The names of a `grid`'s sites and stages, which are those of the `model`."""

    model: CancerModel
    grid: StudyGrid

    def mark(self, entry: TargetEntry) -> tuple[Ints, Ints]:
        """Return the cells above and below the line of a target's count, ratio or odds."""
        index, sites = self.grid.index, self._mark_sites(entry.sites)
        periods = _mark_times(self.grid.rounds, entry.rounds, "round")
        periods &= _mark_times(self.grid.years, entry.years, "year")
        chosen = sites[:, None] & self._mark_stages(entry.stages)
        arm = ARMS.index(entry.arm or "screened")

        def pick(arm: int, route: str | None, cells: Bools = chosen) -> Ints:
            by_route = [index.cancers[arm, ROUTES.index(name)][cells] for name in _ROUTES[route]]
            return np.concatenate(by_route)[:, periods].ravel()

        def pick_deaths(arm: int) -> Ints:
            return index.deaths[arm, sites][:, periods].ravel()

        match entry.measure:
            case "count":
                return pick(arm, entry.route), _NO_CELLS
            case "ratio":
                return pick(1, entry.route), pick(0, entry.route)
            case "screen_detected_share":
                return pick(arm, "screen"), pick(arm, "clinical")
            case "episode_sensitivity":
                return pick(arm, "screen"), pick(arm, "interval")
            case "stage_share":
                return pick(arm, entry.route), pick(arm, entry.route, sites[:, None] & ~chosen)
            case "true_positives" | "ppv":
                true = np.append(pick(arm, "screen"), index.surplus[arm, periods])
                false = index.false_positives[arm, periods]
                return true, false if entry.measure == "ppv" else _NO_CELLS
            case "deaths":
                return pick_deaths(arm), _NO_CELLS
            case "death_ratio":
                return pick_deaths(1), pick_deaths(0)
            case "detectable_years":
                return index.detectable[0, chosen], index.detectable[1, chosen]

    @cached_property
    def _site_places(self) -> dict[str, int]:
        return {name_key(site): place for place, site in enumerate(self.model.sites)}

    @cached_property
    def _stage_groups(self) -> dict[str, Bools]:
        model = self.model
        groups = dict(zip(TWO_STAGES, (model.early, model.advanced), strict=True))
        return groups | {stage: np.array(model.stages) == stage for stage in model.stages}

    def _mark_sites(self, sites: Sequence[str] | None) -> Bools:
        chosen = np.full(len(self.model.sites), sites is None)
        for site in sites or ():
            if (place := self._site_places.get(name_key(site))) is None:
                raise PredicateError(
                    f"has {quote(site)}, which is not modelled. {suggest(site, self.model.sites)}",
                    key="sites",
                )
            chosen[place] = True
        return chosen

    def _mark_stages(self, stages: Sequence[str] | None) -> Bools:
        groups, chosen = self._stage_groups, np.full(self.model.advanced.shape, stages is None)
        for given in stages or ():
            # "III/IV" is not read as advanced, since the model may draw that line elsewhere.
            stage, part = (given, "") if given in groups else split_stage(given)
            if part or stage not in groups or stage not in (given, *FOUR_STAGES):
                raise PredicateError(
                    f"has {quote(given)}, which is not a stage of the model. "
                    f"{suggest(given, groups)} List several as in [III, IV].",
                    key="stages",
                )
            chosen |= groups[stage]
        return chosen


def _mark_times(numbers: Sequence[int], wanted: Sequence[int] | None, unit: str) -> Bools:
    """Mark the periods, which have these `numbers`, that lie in the `wanted` rounds or years."""
    if wanted and max(wanted) > numbers[-1]:
        raise PredicateError(
            f"has {unit} {max(wanted)}, but the trial has {count_of(numbers[-1], unit)}.",
            key=f"{unit}s",
        )
    return np.array([not wanted or number in wanted for number in numbers])
