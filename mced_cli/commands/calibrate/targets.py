"""A study's targets, the cells that each one sums, and the likelihood of those that are fitted.

A target is one reported figure, or one row of a table of counts.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from mced_cli.commands import find_sites
from mced_cli.commands.calibrate.schema import (
    COUNTS,
    FILTERS,
    RATIOS,
    ArmSizes,
    Observed,
    TargetEntry,
)
from mced_cli.core.arrays import Bools, Floats, Ints
from mced_cli.core.inference.contrasts import (
    Contrasts,
    Likelihood,
    Observation,
    explain_variance,
    find_repeats,
)
from mced_cli.core.trial.study_cells import ROUTES, StudyGrid
from mced_cli.errors import InputError, PredicateError
from mced_cli.notes import Note, assumption, warning
from mced_cli.scenarios.validation import lead_with_key
from mced_cli.study.memo import Memo, blame
from mced_cli.study.model import CancerModel
from mced_cli.study.study import ARMS
from mced_cli.tables.kinds.study_counts import counts_layout, read_study_counts
from mced_cli.tables.labels import FOUR_STAGES, TWO_STAGES, UNKNOWN, split_stage
from mced_cli.text import count_of, list_names, quote

_ROUTES = {None: ROUTES, "clinical": ROUTES[1:]} | {route: (route,) for route in ROUTES}
_NO_CELLS = np.empty(0, dtype=np.intp)
MOST_EXPLAINED = 0.98
"""A fitted target is refused if those before it account for more than this of its variance."""

INDEPENDENT_BELOW = 0.1
"""A held-out target is a check only if the fitted ones explain less than this of its variance."""

EMPTY = 1e-9
"""Fewer expected events than this are none."""

_FEW_EVENTS = 10


@dataclass(frozen=True)
class Target:
    """A named figure. `allocation` is the screened arm's size over the control arm's.

    A row of a table of counts has the name of that `table` among the targets, and its `place` in
    the file. A count of unknown stage `sets_share` if the share of such cancers was estimated
    from it.
    """

    name: str
    entry: TargetEntry
    allocation: float
    table: str = ""
    place: str = ""
    sets_share: bool = False

    @property
    def is_of_unknown_stage(self) -> bool:
        """Whether it counts the cancers whose stage the study did not record."""
        return self.entry.stages == (UNKNOWN,)

    def blame(self, problem: str, key: str | None = None) -> InputError:
        """Return the error of a `problem` with this target, or with one `key` of it."""
        if self.table:
            problem = str(lead_with_key(PredicateError(problem, key or "this row")))
            return InputError(f"{self.place}: {problem}", f"targets.{self.table}.table")
        return PredicateError(problem, ".".join(filter(None, ["targets", self.name, key])))

    @contextmanager
    def blame_errors(self) -> Iterator[None]:
        """Move an error in one of the entry's keys to this target."""
        try:
            yield
        except InputError as error:
            raise self.blame(str(error), error.key) from None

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
        index, sites = self.grid.index, self.mark_sites(entry.sites)
        periods = _mark_times(self.grid.rounds, entry.rounds, "round")
        periods &= _mark_times(self.grid.years, entry.years, "year")
        chosen = sites[:, None] & self._mark_stages(entry.stages)
        arm, youngest = ARMS.index(entry.arm or "screened"), np.array([0, *self.grid.age_cuts])
        first, last = entry.ages or (0, math.inf)
        bands = (first <= youngest) & (youngest <= last)

        def pick(arm: int, route: str | None, cells: Bools = chosen) -> Ints:
            routes = [ROUTES.index(name) for name in _ROUTES[route]]
            return np.asarray(
                index.cancers[arm, routes][:, bands][:, :, cells][..., periods].ravel()
            )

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
            case "detection_rate":
                return pick(arm, "screen"), index.other_tests[arm, bands][:, periods].ravel()
            case "deaths":
                return pick_deaths(arm), _NO_CELLS
            case "death_ratio":
                return pick_deaths(1), pick_deaths(0)
            case "detectable_years":
                years, cancers = index.detectable[:, chosen[:, :-1]]
                return years, cancers

    @cached_property
    def _stage_groups(self) -> dict[str, Bools]:
        """The cells (C, S + 1) of each name. An unstaged site has no stage to be unknown."""
        model, stages = self.model, np.array([*self.model.stages, UNKNOWN])
        halves = np.pad([model.early, model.advanced], ((0, 0), (0, 0), (0, 1)))
        groups = dict(zip(TWO_STAGES, halves, strict=True))
        groups |= {stage: stages == stage for stage in model.stages}
        return groups | {UNKNOWN: np.outer(~model.unstaged, stages == UNKNOWN)}

    def mark_sites(self, sites: Sequence[str] | None) -> Bools:
        """Mark the `sites` (C,) that a target names, or all of them."""
        chosen = np.full(len(self.model.sites), sites is None)
        chosen[find_sites(sites or (), self.model.sites, "sites")] = True
        return chosen

    def _mark_stages(self, stages: Sequence[str] | None) -> Bools:
        groups = self._stage_groups
        chosen = np.full(groups[UNKNOWN].shape, stages is None)
        for given in stages or ():
            # "III/IV" is not read as advanced, since the model may draw that line elsewhere.
            stage, part = (given, "") if given in groups else split_stage(given)
            if part or stage not in groups or stage not in (given, *FOUR_STAGES):
                raise PredicateError(
                    f"has {quote(given)}, which is not a stage of the model. "
                    f"Its stages are {list_names(groups)}. List several as in [III, IV].",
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


@dataclass(frozen=True, eq=False)
class Evidence:
    """The `targets` and their `contrasts`, and the rows that are `fitted`.

    `cells` are the expected events, scaled to match the fitted figures. They give the
    correlations. `notes` say what was made of the tables.
    """

    targets: tuple[Target, ...]
    contrasts: Contrasts
    fitted: Ints
    cells: Floats
    notes: tuple[Note, ...]

    @cached_property
    def likelihood(self) -> Likelihood:
        """The joint likelihood of the fitted targets."""
        return self._build_likelihood(self.fitted)

    @cached_property
    def shared_variance(self) -> Floats:
        """How much (T,) of each target's sampling variance the fitted ones account for: 0 for an
        independent check, and 1 for one that they fix."""
        return np.round(explain_variance(self.contrasts, self.fitted, self.cells), 9)

    @cached_property
    def roles(self) -> list[str]:
        """Whether each target is fitted, held_out or overlaps_fitted."""
        roles = np.where(self.shared_variance < INDEPENDENT_BELOW, "held_out", "overlaps_fitted")
        return [
            "fitted" if t.entry.use == "fit" else str(r)
            for t, r in zip(self.targets, roles, strict=True)
        ]

    def list_sparse(self) -> list[str]:
        """Name the fitted figures whose normal approximation rests on few events."""
        normal = (self.targets[row] for row in self.fitted[self.likelihood.normal])
        return [t.name for t in normal if min(t.observation.counts, default=math.inf) < _FEW_EVENTS]

    def list_likelihoods(self, role: str) -> Iterator[tuple[Ints, Likelihood]]:
        """Yield the rows of one role with their likelihood, each table apart from the rest.

        A figure with no precision, or one that those before it fix, is left out.
        """
        groups: dict[str, list[int]] = {}
        for row, (target, its_role) in enumerate(zip(self.targets, self.roles, strict=True)):
            if its_role == role and not math.isnan(target.observation.error):
                groups.setdefault(target.table, []).append(row)
        for table, listed in groups.items():
            rows = np.array(listed)
            if not table:
                correlation = self.contrasts.select(rows).correlate(self.cells).toarray()
                rows = np.delete(rows, list(find_repeats(correlation, MOST_EXPLAINED)))
            yield rows, self._build_likelihood(rows)

    def _build_likelihood(self, rows: Ints) -> Likelihood:
        observations = [self.targets[row].observation for row in rows]
        return Likelihood.build(observations, self.contrasts.select(rows), self.cells)


def gather_evidence(
    targets: Sequence[Target], sizes: ArmSizes | None, labels: CellLabels, cells: Floats
) -> Evidence:
    """Check the targets against the model's expected `cells`, and against one another."""
    contrasts = mark_targets(targets, labels)
    notes = list(_review_tables(targets, contrasts, labels, cells))
    kept = _keep_possible(targets, contrasts, cells)
    if empty := len(targets) - len(kept):
        text = f"Left out: {count_of(empty, 'row')} of 0 in which no events are expected."
        notes.append(assumption("empty_rows", text))
    targets, contrasts = tuple(targets[row] for row in kept), contrasts.select(kept)
    most = (sizes.screened + (sizes.control or 0)) * max(labels.grid.rounds) if sizes else math.inf
    for target in targets:
        if sum(target.observation.counts) > most:
            raise target.blame("has more events than these arm_sizes could have. Check both.")

    fitted = np.flatnonzero([target.entry.use == "fit" for target in targets])
    for row in fitted[contrasts.select(fitted).find_overlapping()]:
        if targets[row].table or 0 in targets[row].observation.counts:
            fault = "is fitted" if targets[row].table else "has a count of 0"
            raise targets[row].blame(
                f"{fault}, and shares cancers with another fitted target. Give targets that do "
                "not overlap, such as each stage apart, or hold one of them out."
            )
    named = np.array([row for row in fitted if not targets[row].table], dtype=np.intp)
    named_contrasts, figures = contrasts.select(named), [targets[row] for row in named]
    # With equal cells, a ratio over all rounds is exactly the mean of the rounds' ratios.
    _refuse_repeats(
        figures, named_contrasts, ((cells > 0) & (labels.grid.signs > 0)).astype(float), 1 - 1e-9
    )
    # The cells are moved to match the observed figures, so that the priors hardly matter here.
    cells = named_contrasts.rake(cells, np.array([figure.observation.value for figure in figures]))
    _refuse_repeats(figures, named_contrasts, cells, MOST_EXPLAINED)
    return Evidence(targets, contrasts, fitted, cells, tuple(notes))


def mark_targets(targets: Sequence[Target], labels: CellLabels) -> Contrasts:
    """Return the cells that each target sums."""
    sides = []
    for target in targets:
        with target.blame_errors():
            sides.append(labels.mark(target.entry))
    return Contrasts.gather(sides, labels.grid.signs)


def _review_tables(
    targets: Sequence[Target], contrasts: Contrasts, labels: CellLabels, cells: Floats
) -> Iterator[Note]:
    """Refuse rows that overlap, and warn of combinations of labels that have no row."""
    for name in dict.fromkeys(target.table for target in targets if target.table):
        rows = np.flatnonzero([target.table == name for target in targets])
        in_table, entries = contrasts.select(rows), [targets[row].entry for row in rows.tolist()]
        if overlapping := rows[in_table.find_overlapping()].tolist():
            raise targets[overlapping[-1]].blame(
                "has cancers that another row has too, as a total and its parts do. Keep one or "
                "the other, with `where`. To add up two rows, give them one name with `labels`."
            )
        widest = {
            key: tuple({label for entry in entries for label in getattr(entry, key)})
            if all(getattr(entry, key) for entry in entries)
            else None
            for key in ("rounds", "years", "sites", "stages")
        }
        crossed = [
            labels.mark(entries[0].model_copy(update={**widest, "arm": arm, "route": route}))[0]
            for arm, route in {(entry.arm, entry.route) for entry in entries}
        ]
        absent = cells[np.unique(np.concatenate(crossed))].sum() - in_table.add_up(cells)[0].sum()
        if absent > 1:
            yield warning(
                "absent_rows",
                f"The table {quote(name)} has no row for some combinations of its labels, in "
                f"which the model expects {absent:,.0f} events. They are not taken as 0. If they "
                "had none, add their rows, or the model will seem to have too few.",
            )


def _keep_possible(targets: Sequence[Target], contrasts: Contrasts, cells: Floats) -> Ints:
    """Return the rows that can have events. Others must be 0, in a table or of unknown stage."""
    above, below = contrasts.add_up(cells)
    one_sided = np.diff(contrasts.below.indptr) == 0
    possible = (above > EMPTY) & (below > EMPTY)
    possible &= ~one_sided | [target.entry.measure in COUNTS for target in targets]
    for row in np.flatnonzero(~possible).tolist():
        target = targets[row]
        if target.entry.measure == "ppv" and above[row] > EMPTY:
            raise target.blame(
                "is a PPV, but the test has no false positives. Give it a specificity."
            )
        if (
            target.observed
            or not (target.table or target.is_of_unknown_stage)
            or not possible.any()
        ):
            raise target.blame(
                "has no events in the model, on one side or both. Check its arm, route and "
                "stages: only an arm with a test has screen-detected or interval cancers, and "
                "only a site of model.unstaged has the stage unstaged."
            )
    return np.flatnonzero(possible)


def _refuse_repeats(
    targets: Sequence[Target], contrasts: Contrasts, cells: Floats, limit: float
) -> None:
    if repeats := find_repeats(contrasts.correlate(cells).toarray(), limit):
        row = min(repeats)
        names = list_names(quote(targets[part].name) for part in repeats[row])
        raise targets[row].blame(
            f"is all but fixed by {names}, so fitting it too would count the same cancers twice. "
            "Write `use: hold_out` for one of them, or give parts that do not overlap. If it is a "
            "part of a total, check that it is not the larger."
        )
