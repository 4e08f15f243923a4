"""The runs of one point of a sweep: its draws, then those of the tornado. None is computed here."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.errors import InputError, KeyedError, PredicateError
from mced_cli.notes import Note, assumption, warning
from mced_cli.running.command import Analysis
from mced_cli.running.draws.keys import Source
from mced_cli.running.draws.resampling import RESAMPLE, Registry, read_registry
from mced_cli.running.draws.sources import list_sources
from mced_cli.running.sweep import Setting, Sweep
from mced_cli.scenarios.model import ModelScenario
from mced_cli.scenarios.overrides import descend
from mced_cli.scenarios.uncertainty import MAX_RUNS, Uncertainty
from mced_cli.scenarios.validation import lead_with_key, revise
from mced_cli.study.memo import Memo
from mced_cli.study.model import CancerModel
from mced_cli.study.parameters import Parameter, find_parameter, set_parameters
from mced_cli.study.study import Modelled
from mced_cli.text import list_names, touches

GROUP_DRAWS = 200
"""The draws that a group of inputs gets for its bar of the tornado."""

INCIDENCE = "incidence counts"

# Draws that are tried in advance, over all points. A run needs few, since it resolves them all.
_TRIED_BEFORE_RUN, _TRIED_BY_CHECK = 40, 1000
_FEWEST_IN_TAIL = 5


@dataclass(frozen=True, eq=False)
class Run:
    """One variant of a scenario. `numbers` has NaN for each key that keeps its own value.

    `recount` is the number of the draw whose incidence is fitted, if that is resampled.
    """

    label: str
    numbers: Floats
    recount: int | None = None


@dataclass(frozen=True)
class Bar:
    """The `runs` in which one source varies alone: two at its `limits`, or else many draws.

    The limits are NaN if its keys have different ones.
    """

    name: str
    runs: range
    limits: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class Variants:
    """Makes the task of any run. It is all that a worker needs, with the memo."""

    analysis: Analysis[Any, Any]
    scenario: ModelScenario
    keys: tuple[Parameter, ...]
    registry: Registry | None
    point_model: CancerModel
    entry_ages: int | None

    def resolve(self, run: Run, memo: Memo, held: object = None) -> Modelled[Any]:
        """Return a run's study, whose model is yet to be fitted, with what its point has `held`."""
        pairs = zip(self.keys, run.numbers.tolist(), strict=True)
        numbers = [(key, number) for key, number in pairs if not math.isnan(number)]
        try:
            task: Modelled[Any] = self.analysis.resolve(
                set_parameters(self.scenario, numbers), memo
            )
        except InputError as error:
            raise self.blame(run, error) from None
        task = task.as_draw(self.point_model, held).coarsen(self.entry_ages)
        if self.registry is None or run.recount is None:
            return task
        return replace(
            task, model=self.registry.resample(task.model, self.scenario.seed, run.recount)
        )

    def describe(self, run: Run, section: str = "") -> str:
        """Name a run and its numbers, keeping to those of a `section` if it has any."""
        pairs = [
            (k, n)
            for k, n in zip(self.keys, run.numbers.tolist(), strict=True)
            if not math.isnan(n)
        ]
        near = [(key, number) for key, number in pairs if key.path[0] == section] or pairs
        shown = list_names((f"{key} = {number:.4g}" for key, number in near), 6)
        return f"{run.label} ({shown})" if shown else run.label

    def blame(self, run: Run, error: InputError) -> InputError:
        """Return the error of a run whose numbers cannot go together."""
        section = (error.key or "").split(".")[0]
        return KeyedError(
            f"uncertainty: in {self.describe(run, section)}, {lead_with_key(error)}\n"
            "No draw is left out, as that would change the distributions. Narrow them, draw a "
            "multiplier that keeps the values in order, or give whole rows as a posterior.",
            "uncertainty",
        )


@dataclass(frozen=True, eq=False)
class DrawPlan:
    """The checked `runs` of one point, of which the first `block.draws` are its draws.

    `task` gives the point result. If the draws have fewer ages at entry than it has, the last run
    is the point result's on those ages.
    """

    block: Uncertainty
    variants: Variants
    task: Modelled[Any]
    runs: Sequence[Run]
    bars: Sequence[Bar]
    notes: Sequence[Note]
    sources: Sequence[Source]

    @property
    def varies(self) -> bool:
        """Whether anything is left to draw."""
        return bool(self.sources or self.variants.registry)

    @property
    def inputs(self) -> dict[str, list[str]]:
        """The columns of the draws that tell each source's values."""
        return {s.name: [str(s.keys[place]) for place in s.telling] for s in self.sources}

    @property
    def doubts(self) -> dict[str, list[int]]:
        """The places among the keys of each source, with a posterior's values by site apart."""
        groups: dict[str, list[int]] = {}
        start = 0
        for source in self.sources:
            for place in source.telling:
                key = source.keys[place]
                name = ".".join(key.path) if source.file and key.site else source.name
                groups.setdefault(name, []).append(start + place)
            start += len(source.keys)
        return groups

    @property
    def files(self) -> dict[str, Path | None]:
        """Each key that is drawn from a posterior, with its file, or from a distribution."""
        chosen = (s for s in self.sources if s.file or s.is_input)
        return {str(key): source.file for source in chosen for key in source.keys}


def list_runs(
    block: Uncertainty, sources: Sequence[Source], resampled: bool
) -> tuple[list[Run], list[Bar]]:
    """Return the draws followed by the tornado's own runs, and the bars that those make."""
    values = np.hstack([np.empty((block.draws, 0)), *(source.values for source in sources)])
    runs = [
        Run(f"draw {draw:,}", row, draw if resampled else None)
        for draw, row in enumerate(values, 1)
    ]
    bars = []
    for name, limits, alone in _vary_alone(sources, resampled, values) if block.tornado else ():
        if limits is None and len(sources) + resampled == 1:
            bars.append(Bar(name, range(block.draws)))
        else:
            bars.append(Bar(name, range(len(runs), len(runs) + len(alone)), limits))
            runs += alone
    return runs, bars


def _join_centres(sources: Sequence[Source]) -> Floats:
    return np.concatenate([np.empty(0), *(source.centre for source in sources)])


def _vary_alone(
    sources: Sequence[Source], resampled: bool, values: Floats
) -> Iterator[tuple[str, tuple[float, float] | None, list[Run]]]:
    """Yield the name, any limits and the runs of each bar, with the others at their centres."""
    start, count = 0, min(len(values), GROUP_DRAWS)
    centre = _join_centres(sources)
    for source in sources:
        columns = slice(start, start + len(source.keys))
        start = columns.stop
        own, limits = values[:count, columns], None
        if source.limits is not None:
            own = source.limits
            lower, upper = np.where((own == own[:, :1]).all(), own[:, 0], np.nan).tolist()
            limits = lower, upper
        numbers = np.tile(centre, (len(own), 1))
        numbers[:, columns] = own
        label = f"the tornado's run of {source.name} alone"
        yield source.name, limits, [Run(label, row) for row in numbers]
    if resampled:
        label = f"the tornado's run of {INCIDENCE} alone"
        yield INCIDENCE, None, [Run(label, centre, draw + 1) for draw in range(count)]


def _check_sweep(sweep: Sweep[Any], block: Uncertainty) -> None:
    """Refuse a sweep that is too large to draw, or whose axes clash with the block."""
    if block.draws * len(sweep) > MAX_RUNS:
        raise PredicateError(
            f"is {block.draws:,}, which makes {block.draws * len(sweep):,} runs over the sweep's "
            f"{len(sweep):,} points, but the limit is {MAX_RUNS:,}. Use fewer of either.",
            "uncertainty.draws",
        )
    for axis in sweep.axes:
        if any(path[0] == "uncertainty" for path in axis.list_paths()):
            raise PredicateError(
                "is an axis that sets uncertainty, but all points share one set of draws. "
                "Run each choice apart.",
                f"sweep.{axis.name}",
            )


def plan_draws(
    analysis: Analysis[Any, Any],
    scenario: ModelScenario,
    block: Uncertainty,
    sweep: Sweep[Any],
    memo: Memo,
    thorough: bool,
) -> DrawPlan:
    """Draw every input of a point, resolve its point result, and try some of the draws: many
    more if it is to be `thorough`."""
    _check_sweep(sweep, block)
    sources, notes = list_sources(scenario, block, memo)
    _refuse_swept(sources, scenario, sweep)
    resampled = "incidence" in block.resample and not _lost_incidence(scenario)
    task = _resolve_centre(analysis, scenario, block, sources, resampled, memo)
    model = task.model
    registry = read_registry(scenario.model, model, memo) if resampled else None
    keys = tuple(key for source in sources for key in source.keys)
    in_draws = revise(scenario, scenario.spare_in_draws())
    ages = block.entry_ages if analysis.is_exact else None
    ages = None if task.coarsen(ages) is task else ages
    variants = Variants(analysis, in_draws, keys, registry, model, ages)
    runs, bars = list_runs(block, sources, resampled)
    if ages:
        runs.append(Run("the point result", _join_centres(sources)))
    if sources or resampled:
        tried = _TRIED_BY_CHECK if thorough else _TRIED_BEFORE_RUN
        _validate_draws(variants, runs, max(4, tried // len(sweep)), memo)
        notes += [*_list_warnings(block), *_list_assumptions(block, sources, model, resampled)]
        if ages:
            text = (
                f"For speed, as few as {ages} ages at entry stand for all in each draw. The draws "
                "are corrected by what that does to the point result."
            )
            notes.append(assumption("few_ages_in_draws", text))
    return DrawPlan(block, variants, task, runs, bars, notes, sources)


def _lost_incidence(scenario: ModelScenario) -> bool:
    """Say whether a model without incidence was written after the request to resample it."""
    history = scenario.history
    later = history.find_layer("model") > history.find_layer("uncertainty", "resample")
    return later and scenario.model.incidence is None


def _resolve_centre(
    analysis: Analysis[Any, Any],
    scenario: ModelScenario,
    block: Uncertainty,
    sources: Sequence[Source],
    resampled: bool,
    memo: Memo,
) -> Modelled[Any]:
    """Return the task of the point result, whose scenario names only what is really drawn."""
    pairs = [pair for s in sources for pair in zip(s.keys, s.centre.tolist(), strict=True)]
    centred = [(key, number) for key, number in pairs if not math.isnan(number)]
    names, places = {s.name for s in sources if s.is_input}, {s.place for s in sources}
    counts = {"incidence": resampled, "sensitivity": RESAMPLE in places}
    drawn = block.model_copy(
        update={
            "inputs": {name: given for name, given in block.inputs.items() if name in names},
            "resample": tuple(name for name in block.resample if counts[name]),
            "posterior": block.posterior if "uncertainty.posterior" in places else None,
        }
    )
    point = set_parameters(scenario, centred).model_copy(update={"uncertainty": drawn})
    if not (sources or resampled):
        point = revise(point, {"uncertainty": None})
    try:
        task: Modelled[Any] = analysis.resolve(point, memo)
    except InputError as error:
        if error.key and touches([str(key) for key, _ in centred], error.key):
            raise error.move(error.key, "\nThe point result has the centre of its draws.") from None
        raise
    return task


def _refuse_swept(sources: Sequence[Source], scenario: ModelScenario, sweep: Sweep[Any]) -> None:
    """Refuse an axis whose values the draws would replace. One written after them wins instead."""
    for axis in sweep.axes:
        layer = scenario.history.find_layer("sweep", axis.name)
        drawn = [(key, s) for s in sources if s.layer >= layer and not s.follows for key in s.keys]
        # The last setting of each path stands for the others, unless they hold mappings.
        settings = [setting for settings in axis.settings for setting in settings]
        distinct = {(s.path, id(s.value) if isinstance(s.value, dict) else 0): s for s in settings}
        for setting in distinct.values():
            swept = Parameter(setting.path)
            with suppress(InputError):
                swept = find_parameter(scenario, ".".join(setting.path))
            for key, source in drawn:
                # A sweep may choose between tables of counts, which are then each resampled.
                if source.place != RESAMPLE and _sets(setting, swept, key):
                    raise KeyedError(
                        f"{source.place} draws {key}, which the sweep's axis {axis.name} also "
                        "sets, so the draws would replace the sweep's values. Keep one of the two, "
                        "or draw a multiplier.",
                        source.place,
                    )


def _sets(setting: Setting, swept: Parameter, key: Parameter) -> bool:
    """Say whether a `setting` of the `swept` key gives a value to a drawn `key`."""
    inside = key.path[len(swept.path) :]
    return swept.overlaps(key) and (not inside or descend(setting.value, *inside) is not None)


def _validate_draws(variants: Variants, runs: Sequence[Run], count: int, memo: Memo) -> None:
    """Resolve `count` runs, the most extreme first. Workers find any fault in the others."""
    numbers = np.nan_to_num(np.array([run.numbers for run in runs]), nan=-np.inf)
    least = np.where(np.isinf(numbers), np.inf, numbers).argmin(axis=0)
    extremes = np.column_stack([least, numbers.argmax(axis=0)]).ravel().tolist()
    order = list(dict.fromkeys([*extremes, *range(len(runs))]))
    memo = memo.fork()
    for index in sorted(order[: count if variants.keys else 1]):
        run = runs[index]
        variants.resolve(Run(run.label, run.numbers), memo)


def _list_warnings(block: Uncertainty) -> Iterator[Note]:
    tail = (1 - block.confidence) / 2
    if block.draws * tail < _FEWEST_IN_TAIL - 1e-9:
        yield warning(
            "few_draws",
            f"With {block.draws:,} draws, {100 * block.confidence:g}% limits are rough, and "
            f"tend to be too narrow. Use {round(_FEWEST_IN_TAIL / tail):,} or more.",
        )


def _list_assumptions(
    block: Uncertainty, sources: Sequence[Source], model: CancerModel, resampled: bool
) -> Iterator[Note]:
    yield assumption(
        "intervals",
        f"Intervals hold the central {100 * block.confidence:g}% of {block.draws:,} draws. They "
        "reflect only the inputs drawn, which are independent unless they come from one posterior. "
        "Every other input, and the structure of the model, is taken as known.",
    )
    for source in sources:
        keys = f" It sets {list_names(source.keys)}." if source.file else ""
        yield assumption(f"drawn_{source.name}", source.statement + keys)
    if resampled:
        text = (
            "The cases of model.incidence are drawn as Poisson counts, before unknown stage is "
            "shared out or any multiplier applied, and refitted. That is sampling error alone, not "
            "the difference between a registry and the people screened."
        )
        if model.model_generated:
            text += " These counts are model-generated, and stand for a registry of that size."
        yield assumption("resampled_incidence", text)
