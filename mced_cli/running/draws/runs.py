"""The runs of one point: its draws, then those of the tornado."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.errors import InputError, KeyedError
from mced_cli.notes import Note
from mced_cli.running.command import Analysis
from mced_cli.running.draws.incidence import Registry
from mced_cli.running.draws.source import Source
from mced_cli.scenarios.messages import lead_with_key
from mced_cli.scenarios.model import ModelScenario
from mced_cli.scenarios.uncertainty import Uncertainty
from mced_cli.study.memo import Memo
from mced_cli.study.parameters import Parameter, set_parameters
from mced_cli.study.study import Modelled
from mced_cli.text import list_names

GROUP_DRAWS = 200
"""The draws that a group of inputs gets for its bar of the tornado."""

INCIDENCE = "incidence counts"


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
    """The `runs` in which one source varies alone: two at its `limits`, or else many draws."""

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

    def resolve(self, run: Run, memo: Memo, held: object = None) -> Modelled[Any]:
        """Return a run's study, whose model is yet to be fitted, with what its point has `held`."""
        pairs = zip(self.keys, run.numbers.tolist(), strict=True)
        numbers = [(key, number) for key, number in pairs if number == number]
        try:
            task: Modelled[Any] = self.analysis.resolve(
                set_parameters(self.scenario, numbers), memo
            )
        except InputError as error:
            raise self.blame(run, error) from None
        task = task if held is None else replace(task, held=held)
        if self.registry is None or run.recount is None:
            return task
        return replace(
            task, model=self.registry.resample(task.model, self.scenario.seed, run.recount)
        )

    def describe(self, run: Run, section: str = "") -> str:
        """Name a run and its numbers, keeping to those of a `section` if it has any."""
        pairs = [(k, n) for k, n in zip(self.keys, run.numbers.tolist(), strict=True) if n == n]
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

    `task` gives the point result.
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
        """The columns of the draws that each source fills."""
        return {source.name: list(map(str, source.keys)) for source in self.sources}


def find_centre(sources: Sequence[Source]) -> Run:
    """Return the run of the point result, which has the centre of each source."""
    parts = (source.centre for source in sources)
    return Run("the point result", np.concatenate([np.empty(0), *parts]))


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


def _vary_alone(
    sources: Sequence[Source], resampled: bool, values: Floats
) -> Iterator[tuple[str, tuple[float, float] | None, list[Run]]]:
    start, count, centre = 0, min(len(values), GROUP_DRAWS), find_centre(sources).numbers
    for source in sources:
        own = slice(start, start + len(source.keys))
        start = own.stop
        numbers = np.tile(centre, (2 if source.limits else count, 1))
        numbers[:, own] = np.array(source.limits)[:, None] if source.limits else values[:count, own]
        label = f"the tornado's run of {source.name} alone"
        yield source.name, source.limits, [Run(label, row) for row in numbers]
    if resampled:
        label = f"the tornado's run of {INCIDENCE} alone"
        yield INCIDENCE, None, [Run(label, centre, draw + 1) for draw in range(count)]
