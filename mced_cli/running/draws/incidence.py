"""Registry counts drawn afresh, as if the same people had been observed again."""

from __future__ import annotations

from dataclasses import dataclass

from mced_cli.core.arrays import Floats
from mced_cli.core.history.incidence import resample_cases
from mced_cli.errors import PredicateError
from mced_cli.running.draws.streams import open_stream
from mced_cli.scenarios.model import Model
from mced_cli.study.memo import Memo
from mced_cli.study.model import CancerModel
from mced_cli.study.model.from_incidence import load_incidence
from mced_cli.tables.kinds.incidence import stage_counts
from mced_cli.text import name_key


@dataclass(frozen=True, eq=False)
class Registry:
    """By site, the `staged` and `unknown` cases (strata, ages) that the fit's counts come from."""

    staged: tuple[Floats, ...]
    unknown: tuple[Floats, ...]

    def resample(self, plan: CancerModel, seed: int, draw: int) -> CancerModel:
        """Return the plan to fit one draw's counts."""
        by_site = []
        for index, site in enumerate(plan.sites):
            rng = open_stream(seed, "incidence", name_key(site), draw)
            cells = zip(plan.incidences, self.staged[index], self.unknown[index], strict=True)
            by_site.append([resample_cases(row[index], k, u, rng) for row, k, u in cells])
        return plan.with_incidences(list(zip(*by_site, strict=True)))


def read_registry(model: Model, plan: CancerModel, memo: Memo) -> Registry:
    """Return the counts as the table has them, before any sharing out or multiplier."""
    if model.incidence is None:
        raise PredicateError(
            "has incidence, but this model is not fitted to any. Give model.incidence, "
            "or remove it.",
            key="uncertainty.resample",
        )
    table = load_incidence(memo, model.incidence_source())
    counts = memo.read(stage_counts, table, plan.sites, plan.fitted_by)
    kept = plan.unstaged | (model.unknown_stage != "drop")
    return Registry(
        tuple(site.cases[..., :-1].sum(axis=-1) for site in counts.sites),
        tuple(site.cases[..., -1] * k for site, k in zip(counts.sites, kept, strict=True)),
    )
