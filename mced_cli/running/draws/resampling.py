"""The sampling error of counts: a registry's cases, and the cancers that a study detected."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.core.history.incidence import resample_cases
from mced_cli.core.inference.priors import Prior
from mced_cli.errors import PredicateError
from mced_cli.running.draws.keys import Source, find_reach
from mced_cli.running.draws.streams import draw_levels, open_stream
from mced_cli.scenarios.base import Scenario, TableRef
from mced_cli.scenarios.model import Model
from mced_cli.scenarios.screening import ScreeningTest, StudyScenario
from mced_cli.scenarios.validation import revise
from mced_cli.study.defaults import has_counts
from mced_cli.study.memo import Memo, blame
from mced_cli.study.model import CancerModel, ModelLabels
from mced_cli.study.model.from_incidence import load_incidence
from mced_cli.study.parameters import Parameter, find_parameter
from mced_cli.study.per_site import list_entries, read_cells
from mced_cli.tables.kinds.incidence import stage_counts
from mced_cli.tables.kinds.site_values import SENSITIVITY, read_counts, values_layout
from mced_cli.text import list_names, name_key

RESAMPLE = "uncertainty.resample"

_MARK = 0.123456789  # a sensitivity that no arm would give itself
_JEFFREYS = 0.5
_ROUNDING = 0.0051  # of a sensitivity that is printed to two places


@dataclass(frozen=True, eq=False)
class Registry:
    """By site, the `staged` and `unknown` cases (strata, ages) that the fit's counts come from."""

    staged: tuple[Floats, ...]
    unknown: tuple[Floats, ...]

    def resample(self, fitted: CancerModel, seed: int, draw: int) -> CancerModel:
        """Return the model with one draw's counts, as if the same people were observed again."""
        by_site = []
        for index, site in enumerate(fitted.sites):
            rng = open_stream(seed, "incidence", name_key(site), draw)
            cells = zip(fitted.incidences, self.staged[index], self.unknown[index], strict=True)
            by_site.append([resample_cases(row[index], k, u, rng) for row, k, u in cells])
        return fitted.with_incidences(list(zip(*by_site, strict=True)))


def read_registry(model: Model, fitted: CancerModel, memo: Memo) -> Registry:
    """Return the counts as the table has them, before any sharing out or multiplier."""
    if model.incidence is None:
        raise PredicateError(
            "has incidence, but this model is not fitted to any. Give model.incidence, "
            "or remove it.",
            key=RESAMPLE,
        )
    table = load_incidence(memo, model.incidence_source())
    counts = memo.read(stage_counts, table, fitted.sites, fitted.fitted_by)
    kept = fitted.unstaged | (model.unknown_stage != "drop")
    return Registry(
        tuple(site.cases[..., :-1].sum(axis=-1) for site in counts.sites),
        tuple(site.cases[..., -1] * k for site, k in zip(counts.sites, kept, strict=True)),
    )


class _CountedCell(NamedTuple):
    """A sensitivity in use, and the counts behind it. Cells with one `stream` share their draws."""

    key: Parameter
    sensitivity: float
    detected: float
    total: float
    stream: tuple[object, ...]


def draw_sensitivities(
    scenario: Scenario, draws: int, model: ModelLabels, memo: Memo
) -> Source | None:
    """Draw Beta(n p + 1/2, n (1 - p) + 1/2), for the sensitivity p in use and n cancers tested.

    This is the Jeffreys posterior if p is the share detected. If p is smoothed, the draws follow
    it, so that they surround the point result, and the counts give only their spread. There is
    nothing to draw if the counts were since replaced, or their test left out.
    """
    history = scenario.history
    layer, cells, drawn = history.find_layer(*RESAMPLE.split(".")), [], []
    for name, test in _list_own_tests(scenario) if isinstance(scenario, StudyScenario) else ():
        key = f"{name}.sensitivity"
        with blame(key):
            counted = list(_list_counted(scenario, key, test.sensitivity, model, memo))
        cells += counted
        drawn += [key] if counted else []
    if not cells:
        has_assay = isinstance(scenario, StudyScenario) and scenario.test.assay  # drawn anyway
        is_outdated = history.find_layer("test") > layer
        if has_assay or is_outdated or history.is_inherited(*RESAMPLE.split(".")):
            return None
        raise PredicateError(
            "has sensitivity, but no test has a table with the columns `detected` and `total`. "
            "Give test.sensitivity such a table, or remove it.",
            RESAMPLE,
        )
    columns = []
    for cell in cells:
        found, missed = cell.total * cell.sensitivity, cell.total * (1 - cell.sensitivity)
        prior = Prior("beta", found + _JEFFREYS, missed + _JEFFREYS)
        columns.append(prior.quantile(draw_levels(scenario.seed, draws, *cell.stream)))
    statement = (
        f"Each value of {list_names(drawn)} that has counts is drawn from a beta distribution with "
        "the weight of the cancers tested (Jeffreys prior), so a draw need not rise with stage."
    )
    if smoothed := sum(abs(c.sensitivity - c.detected / c.total) > _ROUNDING for c in cells):
        statement += (
            f" In {smoothed} of {len(cells)} cells the table's sensitivity is not detected / "
            "total; the draws are centred on the sensitivity, and the total gives their spread."
        )
    keys, values = tuple(cell.key for cell in cells), np.column_stack(columns)
    reach, centre = find_reach(values), np.full(len(keys), np.nan)
    return Source("sensitivity counts", RESAMPLE, layer, keys, values, reach, centre, statement)


def _list_own_tests(scenario: StudyScenario) -> list[tuple[str, ScreeningTest]]:
    """Return the tests that have sensitivities of their own. Other arms follow the main test."""
    marked = revise(scenario, {"test.sensitivity": _MARK}).list_arms()
    following = {f"{prefix}test" for prefix, arm in marked.items() if arm.test.sensitivity == _MARK}
    return [(name, test) for name, test in scenario.list_tests().items() if name not in following]


def _list_counted(
    scenario: Scenario, key: str, value: object, model: ModelLabels, memo: Memo
) -> Iterator[_CountedCell]:
    """Yield the cells that come from counts. A stream is named by its table's counts, and not its
    file, so that two arms with one study behind them get the same draws."""
    entries = list_entries(value, model.sites, model.stages, model.advanced, key)
    for ((site, names), entry), stage in zip(entries, model.stages * len(model.sites), strict=True):
        if isinstance(entry, TableRef) and memo.cached(has_counts, entry):
            table = memo.table(entry.source(), values_layout(SENSITIVITY, by_stage=True))
            detected, total, row = memo.read(read_counts, table, (site, names))
            (value,) = read_cells(memo, entry, key, ((site, names),), by_stage=True)
            counts = (table.peek(name).tolist() for name in ("detected", "total"))
            cell = find_parameter(scenario, f"{key}.{site}.{stage}")
            yield _CountedCell(cell, value, detected, total, (*counts, row))
