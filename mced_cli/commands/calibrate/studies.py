"""Each study made ready to run: its whole scenario, the inputs that vary, and its evidence."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from mced_cli.commands.calibrate.schema import (
    OF_DEATHS,
    STUDY_KEYS,
    ArmSizes,
    CalibrateScenario,
    Observed,
)
from mced_cli.commands.calibrate.targets import CellLabels, Evidence, gather_evidence, list_targets
from mced_cli.commands.calibrate.unknown_stage import allow_for_unknown_stage
from mced_cli.core.arrays import Floats
from mced_cli.core.inference.contrasts import Contrasts
from mced_cli.core.inference.priors import Prior
from mced_cli.core.trial.study_cells import StudyGrid, expect_cells
from mced_cli.errors import InputError, KeyedError, PredicateError
from mced_cli.notes import Note, assumption, warning
from mced_cli.running.draws.sources import list_sources
from mced_cli.running.memory import check_study
from mced_cli.scenarios.extending import extend, load_bases, merge
from mced_cli.scenarios.history import History, Layer, list_leaves
from mced_cli.scenarios.loader import start_document
from mced_cli.scenarios.screening import StudyScenario
from mced_cli.scenarios.uncertainty import VariedInput
from mced_cli.scenarios.validation import explain, lead_with_key, validate
from mced_cli.study.defaults import fill_defaults
from mced_cli.study.memo import Memo
from mced_cli.study.parameters import Parameter, find_parameter, set_parameters
from mced_cli.study.study import Study, fit_models, resolve_study
from mced_cli.text import list_names, quote, suggest

_TAIL = 0.001  # of an unbounded prior, which may lie outside its key's range
_EDGE = 1e-9
_STORED_SAMPLES = 100_000  # any number serves, since their figures are means
ONLY_STUDY = "trial"
"""The name of the study in a scenario that has no `studies`."""

_KEYS = (*STUDY_KEYS, *Observed.model_fields)
_ONE_SAMPLE = {"screening": {"rounds": 1}, "follow_up": 1}


@dataclass(frozen=True)
class FreeParameter:
    """A free input: one value for all its dotted `keys`.

    It belongs to one `study`, which is written under `prefix`, or else to all of them.
    """

    name: str
    keys: tuple[str, ...]
    prior: Prior
    study: str = ""
    prefix: str = ""

    @property
    def place(self) -> str:
        """Its key in the scenario."""
        return f"{self.prefix}free.{self.name}"

    @property
    def columns(self) -> tuple[str, ...]:
        """Its columns in the table of draws."""
        return tuple(self.prefix + key for key in self.keys)


def list_free(
    block: Mapping[str, VariedInput], study: str = "", prefix: str = ""
) -> list[FreeParameter]:
    """Return the inputs of one `free` block."""
    return [FreeParameter(n, f.keys or (n,), f.prior(), study, prefix) for n, f in block.items()]


def find_values(free: Sequence[FreeParameter], scores: Floats) -> Floats:
    """Turn normal `scores` (N, P) into the values of the `free` inputs."""
    values = np.empty(scores.shape)
    for column, parameter in enumerate(free):
        values[:, column] = parameter.prior.from_scores(scores[:, column])
    return values


def find_keys(
    scenario: StudyScenario, free: Sequence[FreeParameter]
) -> dict[Parameter, FreeParameter]:
    """Return the numbers of a study that are free, each with the input that sets it."""
    owners: dict[Parameter, FreeParameter] = {}
    for parameter in free:
        for key in parameter.keys:
            found = _find_key(scenario, key, parameter.place)
            if other := next(filter(found.overlaps, owners), None):
                raise PredicateError(
                    f"has the key {key}, but {other} is already free. Free each value once.",
                    parameter.place,
                )
            owners[found] = parameter
    return owners


def refuse_survival(free: Iterable[FreeParameter]) -> None:
    """Refuse any of these inputs that sets a key of `mortality`, where no target counts deaths."""
    for parameter in free:
        if any(key.startswith("mortality.") for key in parameter.keys):
            raise PredicateError(
                "has no effect, as no target counts deaths. Remove it.", parameter.place
            )


def _find_key(scenario: StudyScenario, key: str, place: str) -> Parameter:
    if (root := key.split(".")[0]) not in STUDY_KEYS:
        raise KeyedError(
            f"{place}: {quote(key)} is not a key of the trial. Name an input by its dotted key, "
            f"such as test.non_shedding, or give it `keys`. {suggest(root, STUDY_KEYS)}",
            place,
        )
    try:
        found = find_parameter(scenario, key)
    except InputError as error:
        raise KeyedError(f"{place}: {error}", place) from None
    if found.whole:
        raise KeyedError(
            f"{place}: {key} is a whole number, so it cannot be free. Sweep it instead.", place
        )
    return found


@dataclass(frozen=True, eq=False)
class VariedStudy:
    """A study's scenario, with the K `keys` in it that are free or drawn.

    Time is cut `by_year`, entrants are divided at `age_cuts` and `deaths` are worked out, only if
    a target needs it. `unknown_shares` are the shares of each cell whose stage goes unrecorded.
    """

    scenario: StudyScenario
    keys: tuple[Parameter, ...]
    sizes: ArmSizes | None
    by_year: bool
    deaths: bool
    entry_ages: int | None
    age_cuts: tuple[int, ...] = ()
    unknown_shares: Floats | None = None

    @property
    def refits(self) -> bool:
        """Whether a key touches the model, which is then fitted to incidence at each point."""
        return any(key.path[0] == "model" for key in self.keys)

    def resolve(self, numbers: Sequence[float], memo: Memo) -> Study[StudyScenario]:
        """Return the study at one number for each key. NaN keeps the scenario's own."""
        pairs = [(key, n) for key, n in zip(self.keys, numbers, strict=True) if not math.isnan(n)]
        scenario = fill_defaults(set_parameters(self.scenario, pairs), memo)
        if not self.deaths:
            scenario = scenario.model_copy(update={"mortality": None})
        study = resolve_study(scenario, memo)
        coarse = study.coarsen(self.entry_ages, self.age_cuts)
        if coarse is study:
            return study
        text = f"For speed, as few as {self.entry_ages} ages at entry stand for all."
        return replace(coarse, notes=(*study.notes, assumption("few_ages", text)))

    def plan_grid(self, study: Study[StudyScenario]) -> StudyGrid:
        """Return the cells that a point's events fall in."""
        sites, stages = len(study.model.sites), len(study.model.stages)
        return StudyGrid.plan(sites, stages, study.schedule, self.by_year, self.age_cuts)

    def expect(self, study: Study[StudyScenario]) -> Floats:
        """Return the expected events in each cell."""
        sizes = self.sizes or ArmSizes.model_construct(screened=_STORED_SAMPLES)
        people = np.array([sizes.control or 0, sizes.screened], dtype=float)

        def count(study: Study[StudyScenario]) -> Floats:
            survival = study.survival if study.prognosis else None
            return expect_cells(study.setup, people, self.by_year, survival, self.age_cuts)

        cells = count(study)
        if study.comparator:
            control = np.concatenate([block[0] for block in self.plan_grid(study).index[:-1]], None)
            cells[control] = count(study.comparator)[control]
        if self.unknown_shares is not None:
            cells = self.plan_grid(study).hide_stages(cells, self.unknown_shares)
        return cells


def check_priors(
    varied: VariedStudy, owners: Sequence[FreeParameter], centre: Floats, memo: Memo
) -> Study[StudyScenario]:
    """Try each prior at both its ends, and return the study at the `centre` (K,).

    `owners` has the free input of each of the study's first keys.
    """
    try:
        study = varied.resolve(centre.tolist(), memo)
    except InputError as error:
        for key, parameter, value in zip(varied.keys, owners, centre, strict=False):
            if f"{key}.".startswith(f"{error.key}."):
                where = f"{parameter.place}, at its prior's median of {value:.3g}"
                raise KeyedError(f"{where}: {lead_with_key(error)}", parameter.place) from None
        raise
    memo, grid = memo.fork(), varied.plan_grid(study)
    for parameter, value in _list_ends(owners):
        numbers = centre.copy()
        numbers[: len(owners)][[owner is parameter for owner in owners]] = value
        try:
            moved = varied.resolve(numbers.tolist(), memo)
        except InputError as error:
            raise _blame_prior(parameter, value, str(lead_with_key(error))) from None
        if varied.plan_grid(moved) != grid:
            years = ", or the years in which they fall," if varied.by_year else ""
            raise _blame_prior(parameter, value, f"the number of rounds{years} changes.")
    return study


def _list_ends(owners: Sequence[FreeParameter]) -> Iterator[tuple[FreeParameter, float]]:
    for parameter in dict.fromkeys(owners):
        tail = _TAIL if parameter.prior.family in ("normal", "log_normal", "gamma") else _EDGE
        for value in parameter.prior.quantile(np.array([tail, 1 - tail])).tolist():
            yield parameter, value


def _blame_prior(free: FreeParameter, value: float, problem: str) -> InputError:
    return PredicateError(
        f"has the prior {free.prior}, which reaches {value:.3g}. There, {problem}\n"
        "Choose a prior within the key's range.",
        free.place,
    )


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
        """Move an error to this study's own key. If the key is shared, add the study's name."""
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
    scenario = validate(StudyScenario, blocks | {"seed": seed}, history=history)
    return scenario, observed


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
    spans = [target.entry.ages for target in targets if target.entry.ages]
    cuts = tuple(sorted({age for first, last in spans for age in (first, last + 1)}))
    varied = VariedStudy(
        written.scenario, (*keys, *carried), sizes, by_year, deaths, entry_ages, cuts
    )

    medians = find_values(owners, np.zeros((1, len(owners))))[0]
    study = check_priors(varied, owners, np.append(medians, rows[0]), memo)
    check_study(study, by_date=True)
    # Which targets repeat others depends on the expected counts, so the engine runs once here.
    grid = varied.plan_grid(study)
    labels, cells = CellLabels(study.model, grid), varied.expect(study)
    targets, shares, assumed = allow_for_unknown_stage(targets, labels, cells)
    if shares.any():
        varied, cells = replace(varied, unknown_shares=shares), grid.hide_stages(cells, shares)
    evidence = gather_evidence(targets, sizes, labels, cells)
    predictor = Predictor(varied, grid, evidence.contrasts)
    drawn = rows[1:] if len(rows) > 1 else rows
    return StudyComparison(
        written.place.name, predictor, evidence, owners, drawn, (*notes, *assumed)
    )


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
