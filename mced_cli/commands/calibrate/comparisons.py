"""Each study of a scenario made ready to run: its whole scenario, what varies, and its evidence."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from mced_cli.commands.calibrate.evidence import Evidence, gather_evidence
from mced_cli.commands.calibrate.inputs import (
    FreeParameter,
    VariedStudy,
    check_priors,
    find_keys,
    find_values,
    refuse_survival,
)
from mced_cli.commands.calibrate.schema import OF_DEATHS, STUDY_KEYS, CalibrateScenario, Observed
from mced_cli.commands.calibrate.targets import CellLabels, list_targets
from mced_cli.core.arrays import Floats
from mced_cli.core.inference.contrasts import Contrasts
from mced_cli.core.trial.study_cells import StudyGrid
from mced_cli.errors import InputError, PredicateError
from mced_cli.notes import Note, assumption, warning
from mced_cli.running.draws.sources import list_sources
from mced_cli.running.memory import check_study
from mced_cli.scenarios.extending import extend, load_bases, merge
from mced_cli.scenarios.history import History, Layer, list_leaves
from mced_cli.scenarios.loader import start_document
from mced_cli.scenarios.screening import StudyScenario
from mced_cli.scenarios.uncertainty import VariedInput
from mced_cli.scenarios.validation import explain, validate
from mced_cli.study.memo import Memo
from mced_cli.study.parameters import Parameter
from mced_cli.study.study import fit_models
from mced_cli.text import list_names, quote

ONLY_STUDY = "trial"
"""The name of the study in a scenario that has no `studies`."""

_KEYS = (*STUDY_KEYS, *Observed.model_fields)
_ONE_SAMPLE = {"screening": {"rounds": 1}, "follow_up": 1}


@dataclass(frozen=True)
class StudyPlace:
    """Where a study is written: under `prefix`, which is empty for a scenario's only study.

    `shared` lists the blocks that it takes unchanged from the top of the scenario.
    """

    name: str = ONLY_STUDY
    prefix: str = ""
    shared: tuple[str, ...] = ()

    @contextmanager
    def blame(self) -> Iterator[None]:
        """Give an error the key at which the user can mend it, and the study's name."""
        try:
            yield
        except InputError as error:
            root = (error.key or "").split(".")[0]
            if not self.prefix or root == "studies":
                raise
            if root in ("free", *self.shared):
                raise error.move(error.key, f"\nThis is in {quote(self.name)}.") from None
            key = f"{self.prefix}{error.key or ''}".rstrip(".")
            raise error.move(key) from None


@dataclass(frozen=True, eq=False)
class WrittenStudy:
    """A study's whole `scenario`, what it `observed`, and the inputs `free` in it alone."""

    place: StudyPlace
    scenario: StudyScenario
    observed: Observed
    free: Mapping[str, VariedInput]


def list_studies(scenario: CalibrateScenario, memo: Memo) -> Iterator[WrittenStudy]:
    """Yield each study, with its changes laid over the shared blocks or over what it extends."""
    given = scenario.origin.data or {}
    shared = {key: given[key] for key in _KEYS if key in given}
    if not scenario.studies:
        yield WrittenStudy(StudyPlace(), *_validate(shared, scenario.history, scenario.seed), {})
        return
    for (name, entry), written in zip(
        scenario.studies.items(), given["studies"].values(), strict=True
    ):
        changes = {key: value for key, value in written.items() if key != "free"}
        untouched = () if entry.extends else tuple(key for key in shared if key not in written)
        place = StudyPlace(name, f"studies.{name}.", untouched)
        with place.blame():
            if entry.extends:
                data, history = _extend(changes, memo)
            else:
                data = merge(CalibrateScenario, shared, changes)
                *files, settings = scenario.history.layers or [Layer((), data)]
                own_layer = Layer(tuple(list_leaves(changes)), data)
                layers = (*files, replace(settings, data=shared), own_layer)
                history = replace(scenario.history, layers=layers)
            study = WrittenStudy(place, *_validate(data, history, scenario.seed), entry.free)
        yield study


def _extend(changes: dict[str, Any], memo: Memo) -> tuple[dict[str, Any], History]:
    document = start_document(changes)
    whole = extend(document, load_bases(document), CalibrateScenario, lambda key: key not in _KEYS)
    memo.hashes.update({Path(file): digest for file, digest in whole.bases.items()})
    return whole.data, whole.history


def _validate(
    data: Mapping[str, Any], history: History, seed: int
) -> tuple[StudyScenario, Observed]:
    """Split a study's keys, leaving out what none of its targets needs."""
    reported = {key: data[key] for key in Observed.model_fields if key in data}
    try:
        observed = Observed.model_validate(reported)
    except ValidationError as error:
        raise explain(error, reported) from None
    if not observed.targets:
        raise PredicateError("is missing. List the figures that the study reported.", "targets")
    blocks = {key: data[key] for key in STUDY_KEYS if data.get(key) is not None}
    measures = {entry.measure: name for name, entry in reversed(observed.targets.items())}
    if measures.keys() == {"detectable_years"}:
        if not blocks.keys() & {"screening", "follow_up", "horizon"}:
            blocks |= _ONE_SAMPLE
    elif observed.arm_sizes is None:
        raise PredicateError(
            "is missing. Give the people in each arm, as in {screened: 5000, control: 5000}, or "
            "screened alone for a cohort.",
            "arm_sizes",
        )
    deaths = [measures[measure] for measure in OF_DEATHS if measure in measures]
    if deaths and "mortality" not in blocks:
        raise InputError(
            "counts deaths, so it needs survival. Add mortality.survival.", f"targets.{deaths[0]}"
        )
    return validate(StudyScenario, blocks | {"seed": seed}, history=history), observed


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
        of_free = values[:, [free.index(owner) for owner in self.owners]]
        return np.hstack([of_free, self.drawn[np.arange(len(values)) % len(self.drawn)]])


def compare_study(
    written: WrittenStudy, free: Sequence[FreeParameter], entry_ages: int | None, memo: Memo
) -> StudyComparison:
    """Read and check one study, in which the inputs `free` vary."""
    observed, keys = written.observed, find_keys(written.scenario, free)
    owners, targets = tuple(keys.values()), list_targets(observed, memo)
    fitted = [name for name, entry in observed.targets.items() if entry.use == "fit"]
    if fitted and not free:
        raise PredicateError(
            "is fit, but no input is free to be fitted. Add `free`, or write hold_out.",
            f"targets.{fitted[0]}.use",
        )
    deaths = any(target.entry.measure in OF_DEATHS for target in targets)
    if not deaths:
        refuse_survival(owner for owner in owners if owner.study)
    carried, rows, notes = _draw_uncertain(written, tuple(keys), bool(fitted), memo)
    by_year = any(target.entry.years for target in targets)
    sizes = observed.arm_sizes
    varied = VariedStudy(written.scenario, (*keys, *carried), sizes, by_year, deaths, entry_ages)

    medians = find_values(owners, np.zeros((1, len(owners))))[0]
    study = check_priors(varied, owners, np.append(medians, rows[0]), memo)
    check_study(study, by_date=True)
    # Which targets repeat others depends on the expected counts, so the engine runs once here.
    grid = varied.plan_grid(study)
    evidence = gather_evidence(targets, sizes, CellLabels(study.model, grid), varied.expect(study))
    predictor = Predictor(varied, grid, evidence.contrasts)
    drawn = rows[1:] if len(rows) > 1 else rows
    return StudyComparison(written.place.name, predictor, evidence, owners, drawn, tuple(notes))


def _draw_uncertain(
    written: WrittenStudy, free: Sequence[Parameter], fitted: bool, memo: Memo
) -> tuple[list[Parameter], Floats, list[Note]]:
    """Return the keys of `uncertainty` that are not free, rows of their values, and notes.

    The first row is their centres, with NaN for a key that keeps the scenario's value. Unless the
    study is `fitted`, a row follows for each draw.
    """
    block, scenario = written.observed.uncertainty, written.scenario
    if block is None:
        return [], np.empty((1, 0)), []
    if "incidence" in block.resample:
        raise PredicateError("has incidence, which calibrate cannot draw.", "uncertainty.resample")
    keys: list[Parameter] = []
    columns, notes = [np.empty((1 + block.draws, 0))], []
    for source in list_sources(scenario, block, memo)[0]:
        kept = [not any(map(key.overlaps, free)) for key in source.keys]
        drawn = [key for key, keep in zip(source.keys, kept, strict=True) if keep]
        if twice := [key for key in drawn if any(map(key.overlaps, keys))]:
            raise InputError(
                f"draws {twice[0]}, which is already drawn. Draw it once.", source.place
            )
        columns.append(np.vstack([source.centre, source.values])[:, kept])
        keys += drawn
        if drawn and not fitted:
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
    predictors: Sequence[Predictor], memo: Memo, numbers: Sequence[Floats]
) -> Floats:
    """Return the studies' targets side by side (N, T), given the `numbers` (N, K) of each.

    A study's row is NaN if its numbers make no valid scenario, or no model that fits the incidence.
    """
    memo, studies = memo.fork(), {}
    for index, (predictor, rows) in enumerate(zip(predictors, numbers, strict=True)):
        for row, point in enumerate(rows.tolist()):
            try:
                studies[index, row] = predictor.varied.resolve(point, memo)
            except InputError:
                continue
    fit_models(list(studies.values()))
    blocks = [np.full((len(numbers[0]), p.contrasts.above.shape[0]), np.nan) for p in predictors]
    for (index, row), study in studies.items():
        varied, grid = predictors[index].varied, predictors[index].grid
        if varied.plan_grid(study) == grid and (study.model.converged or not varied.refits):
            blocks[index][row] = predictors[index].contrasts.evaluate(varied.expect(study))
    return np.hstack(blocks)
