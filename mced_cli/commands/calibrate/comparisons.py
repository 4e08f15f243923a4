"""A study made ready to run: what varies in it, and the evidence to set its predictions against."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mced_cli.commands.calibrate.cells import CellLabels
from mced_cli.commands.calibrate.evidence import Evidence, gather_evidence
from mced_cli.commands.calibrate.inputs import (
    FreeParameter,
    VariedStudy,
    check_priors,
    find_keys,
    find_values,
)
from mced_cli.commands.calibrate.schema import OF_DEATHS
from mced_cli.commands.calibrate.studies import WrittenStudy
from mced_cli.commands.calibrate.targets import list_targets
from mced_cli.core.arrays import Floats
from mced_cli.core.inference.contrasts import Contrasts
from mced_cli.core.trial.study_cells import StudyGrid
from mced_cli.errors import InputError, PredicateError
from mced_cli.notes import Note, assumption, warning
from mced_cli.running.draws.sources import list_sources
from mced_cli.running.memory import check_study
from mced_cli.study.parameters import Parameter
from mced_cli.study.study import fit_models
from mced_cli.tables.store import TableStore
from mced_cli.text import list_names, quote


@dataclass(frozen=True, eq=False)
class Predictor:
    """All that a worker needs to predict one study's targets."""

    varied: VariedStudy
    grid: StudyGrid
    contrasts: Contrasts


@dataclass(frozen=True, eq=False)
class StudyComparison:
    """One study, with its `evidence`.

    Its first keys are set by the free inputs `owners`. The rest come from `uncertainty`, and take
    the rows of `drawn` (D, keys) in turn: a single row, if they are held at their centre.
    """

    name: str
    predictor: Predictor
    evidence: Evidence
    owners: tuple[FreeParameter, ...]
    drawn: Floats
    notes: tuple[Note, ...]

    def list_numbers(self, free: Sequence[FreeParameter], values: Floats) -> Floats:
        """Return the numbers (N, K) of the study's keys, given `values` (N, P) of `free`."""
        own = values[:, [free.index(owner) for owner in self.owners]]
        return np.hstack([own, self.drawn[np.arange(len(values)) % len(self.drawn)]])


def compare_study(
    written: WrittenStudy, free: Sequence[FreeParameter], entry_ages: int | None, store: TableStore
) -> StudyComparison:
    """Read and check one study, in which the inputs `free` vary."""
    observed, keys = written.observed, find_keys(written.scenario, free)
    owners, targets = tuple(keys.values()), list_targets(observed, store)
    fitted = [name for name, entry in observed.targets.items() if entry.use == "fit"]
    if fitted and not free:
        raise PredicateError(
            "is fit, but no input is free to be fitted. Add `free`, or write hold_out.",
            f"targets.{fitted[0]}.use",
        )
    deaths = any(target.entry.measure in OF_DEATHS for target in targets)
    for key, owner in keys.items():
        if key.path[0] == "mortality" and owner.study and not deaths:
            raise PredicateError(
                "has no effect, as no target counts deaths. Remove it.", owner.place
            )
    carried, rows, notes = _draw_uncertain(written, tuple(keys), bool(fitted), store)
    by_year = any(target.entry.years for target in targets)
    sizes = observed.arm_sizes
    varied = VariedStudy(written.scenario, (*keys, *carried), sizes, by_year, deaths, entry_ages)

    medians = find_values(owners, np.zeros((1, len(owners))))[0]
    study = check_priors(varied, owners, np.append(medians, rows[0]), store)
    check_study(study, by_date=True)
    # Which targets repeat others depends on the expected counts, so the engine runs once here.
    grid = varied.plan_grid(study)
    evidence = gather_evidence(targets, sizes, CellLabels(study.model, grid), varied.expect(study))
    predictor = Predictor(varied, grid, evidence.contrasts)
    drawn = rows[1:] if len(rows) > 1 else rows
    return StudyComparison(written.place.name, predictor, evidence, owners, drawn, tuple(notes))


def _draw_uncertain(
    written: WrittenStudy, free: Sequence[Parameter], fitted: bool, store: TableStore
) -> tuple[list[Parameter], Floats, list[Note]]:
    """Return the keys of `uncertainty` that are not free, and a row of their centres, which are
    NaN for the scenario's own values. Unless the study is `fitted`, a row follows for each draw."""
    block, scenario = written.observed.uncertainty, written.scenario
    if block is None:
        return [], np.empty((1, 0)), []
    if "incidence" in block.resample:
        raise PredicateError("has incidence, which calibrate cannot draw.", "uncertainty.resample")
    keys: list[Parameter] = []
    columns, notes = [np.empty((1 + block.draws, 0))], []
    for source in list_sources(scenario, block, store)[0]:
        kept = [not any(map(key.overlaps, free)) for key in source.keys]
        own = [key for key, keep in zip(source.keys, kept, strict=True) if keep]
        for key in (key for key in own if any(map(key.overlaps, keys))):
            raise InputError(f"draws {key}, which is already drawn. Draw it once.", source.place)
        columns.append(np.vstack([source.centre, source.values])[:, kept])
        keys += own
        if own and not fitted:
            notes.append(assumption(f"drawn_{source.name}", source.statement))
    rows = np.hstack(columns)
    if keys and fitted:
        text = (
            f"{quote(written.place.name)} has fitted targets, so these keys of `uncertainty` are "
            f"held at their centre, and the intervals leave them out: {list_names(keys, 4)}. "
            "Free those that the study may inform."
        )
        notes.append(warning("held_at_centre", text))
    return keys, rows if keys and not fitted else rows[:1], notes


def predict_points(
    predictors: Sequence[Predictor], store: TableStore, numbers: Sequence[Floats]
) -> Floats:
    """Return the studies' targets side by side (N, T), given the `numbers` (N, K) of each.

    A study's row is NaN if its numbers make no valid scenario, or no model that fits the incidence.
    """
    store, studies = store.fork(), {}
    for index, (predictor, rows) in enumerate(zip(predictors, numbers, strict=True)):
        for row, point in enumerate(rows.tolist()):
            try:
                studies[index, row] = predictor.varied.resolve(point, store)
            except InputError:
                continue
    fit_models(list(studies.values()))
    blocks = [np.full((len(numbers[0]), p.contrasts.above.shape[0]), np.nan) for p in predictors]
    for (index, row), study in studies.items():
        varied, grid = predictors[index].varied, predictors[index].grid
        if varied.plan_grid(study) == grid and (study.model.converged or not varied.refits):
            blocks[index][row] = predictors[index].contrasts.evaluate(varied.expect(study))
    return np.hstack(blocks)
