"""The cells of a study's events that each target is worked out from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mced_cli.commands.calibrate.schema import TargetEntry
from mced_cli.core.arrays import Bools, Ints
from mced_cli.core.trial.study_cells import ROUTES, StudyGrid
from mced_cli.errors import PredicateError
from mced_cli.study.model import CancerModel
from mced_cli.study.study import ARMS
from mced_cli.tables.labels import FOUR_STAGES, TWO_STAGES, split_stage
from mced_cli.text import count_of, name_key, quote, suggest

_ROUTES = {None: ROUTES, "clinical": ROUTES[1:]} | {route: (route,) for route in ROUTES}
_NO_CELLS = np.empty(0, dtype=np.intp)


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
            by_route = [index.cancers[arm, ROUTES.index(each)][cells] for each in _ROUTES[route]]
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
