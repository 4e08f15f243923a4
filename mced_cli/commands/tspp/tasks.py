"""From a scenario to what the estimators need: counts, labels and the population's shares."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mced_cli.commands.tspp.schema import Stratum, StudyDesign, TargetRegion, TsppScenario
from mced_cli.core.arrays import Bools, Floats, Ints
from mced_cli.core.tspp.method import NO_READOUT, Method, Population, Quantity
from mced_cli.core.tspp.study import SimulatedStudy
from mced_cli.core.tspp.weighting import choose_adjusted_rows
from mced_cli.errors import InputError, KeyedError
from mced_cli.scenarios.base import TableRef
from mced_cli.study.memo import Memo, blame
from mced_cli.tables.kinds.confusion import (
    ConfusionMatrix,
    find_label,
    is_negative,
    match_readouts,
    read_confusion,
    treat_indeterminate,
)
from mced_cli.tables.kinds.confusion_rows import CONFUSION, name_stage
from mced_cli.tables.kinds.shares import (
    CASE_SHARES,
    STAGE_SHARES,
    Shares,
    read_case_shares,
    read_stage_shares,
    type_shares,
)
from mced_cli.text import name_key, quote, suggest

MATRIX_DRAWS = 20_000
STUDY_DRAWS = 2_000


@dataclass(frozen=True)
class Labels:
    """The user's names for the rows and columns. `readouts` starts with the negative one."""

    control: str
    diseases: tuple[str, ...]
    readouts: tuple[str, ...]
    stages: tuple[str, ...] = ()

    def name(self, quantity: Quantity) -> str:
        """Return the category of a quantity: its disease, its readout, or "all"."""
        if quantity.disease is not None:
            return self.diseases[quantity.disease]
        return "all" if quantity.readout is None else self.readouts[quantity.readout]


@dataclass(frozen=True)
class Sample:
    """Counts [row, stage, readout] and how to analyse them."""

    counts: Floats
    method: Method

    @property
    def adjusted(self) -> Bools:
        """Which rows get half counts."""
        return choose_adjusted_rows(self.counts[..., None], self.method)[:, 0]


@dataclass(frozen=True)
class MatrixTask:
    """A confusion matrix. `indeterminate` lists the positive readouts declared to name nothing."""

    labels: Labels
    pooled: Sample
    strata: dict[str, Sample]
    indeterminate: tuple[int, ...]
    target: TargetRegion
    seed: int
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class StudyTask:
    """A study to simulate. Points that differ only in their sample sizes share a `setting`."""

    labels: Labels
    study: SimulatedStudy
    method: Method
    replicates: int
    target_width: float | None
    seed: int
    setting: str


def resolve_matrix(scenario: TsppScenario, table: TableRef, memo: Memo) -> MatrixTask:
    """Read the counts, and the population of the whole and of each stratum."""
    with blame("counts"):
        named = scenario.control, scenario.negative, tuple(scenario.readouts)
        read = memo.read(read_confusion, memo.table(table.source(), CONFUSION), *named)
    matrix, warnings = treat_indeterminate(read, scenario.indeterminate)
    unnamed = [label for label, way in scenario.indeterminate.items() if way == "positive"]
    correct = np.full(len(matrix.diseases), NO_READOUT)
    if matrix.tissues or scenario.correct_readout:
        correct = match_readouts(
            matrix.diseases, matrix.readouts, scenario.correct_readout, unnamed
        )
    if matrix.counts[:, 0].any():
        scenario.require_incidence()
    matrix, correct = _sort_readouts(matrix, correct)
    labels = Labels(matrix.control, matrix.diseases, matrix.readouts, matrix.stages)

    def prepare(counts: Floats, given: TsppScenario | Stratum, prefix: str = "") -> Sample:
        sizes = counts[1:].sum(axis=2)
        population = _resolve_population(given, labels.diseases, labels.stages, sizes, memo, prefix)
        return Sample(counts, _choose_method(scenario, labels, correct, population, sizes))

    pooled = prepare(matrix.counts.sum(axis=0), scenario)
    if scenario.row_sizes != "auto" and pooled.method.interval != "wald":
        warnings.append("`row_sizes` has no effect: only Wald limits use it.")
    keys = _match_strata(scenario, matrix)
    strata = {}
    for index, stratum in enumerate(matrix.strata):
        counts = matrix.counts[index]
        if not counts[0].any() or not counts[1:].any():
            lacking = "cases" if counts[0].any() else "controls"
            warnings.append(
                f"Stratum {quote(stratum)} has no {lacking}: it counts in the pooled results only."
            )
        elif index in keys:
            strata[stratum] = prepare(
                counts, scenario.strata[keys[index]], f"strata.{keys[index]}."
            )
        else:
            strata[stratum] = prepare(counts, Stratum(incidence=scenario.require_incidence()))
            warnings.append(
                f"Stratum {quote(stratum)} is given the overall incidence and its own sample's "
                "shares. Its predictive values depend on both: set them under `strata`."
            )
    indeterminate = tuple(find_label(label, labels.readouts, "readout") for label in unnamed)
    return MatrixTask(
        labels, pooled, strata, indeterminate, scenario.target_region, scenario.seed, (*warnings,)
    )


def _sort_readouts(matrix: ConfusionMatrix, correct: Ints) -> tuple[ConfusionMatrix, Ints]:
    """Put the readouts in the order of the diseases that they name."""
    named = correct != NO_READOUT
    order = list(dict.fromkeys([0, *correct[named], *range(len(matrix.readouts))]))
    readouts = tuple(matrix.readouts[k] for k in order)
    ordered = replace(matrix, counts=matrix.counts[..., order], readouts=readouts)
    return ordered, np.where(named, np.argsort(order)[correct], NO_READOUT)


def _match_strata(scenario: TsppScenario, matrix: ConfusionMatrix) -> dict[int, str]:
    """Return the scenario's key for each stratum of the counts that it describes."""
    if scenario.strata and not matrix.strata:
        raise InputError(
            "`strata` needs a stratum column in `counts`. "
            "Name it with `columns: {stratum: HEADER}`.",
            key="strata",
        )
    return {
        find_label(label, matrix.strata, "stratum", f"strata.{label}"): label
        for label in scenario.strata
    }


def resolve_study(scenario: TsppScenario, design: StudyDesign, memo: Memo) -> StudyTask:
    """Turn a `study` block into arrays whose probabilities sum to exactly 1."""
    labels = Labels("Control", tuple(design.diseases), design.readouts)
    if not is_negative(design.readouts[0]) and any(map(is_negative, design.readouts)):
        raise KeyedError("study.readouts must list the negative one first.", key="study.readouts")
    chances = np.array(
        [design.control, *(disease.readouts for disease in design.diseases.values())]
    )
    shares = np.array([disease.share for disease in design.diseases.values()])
    shares /= shares.sum()
    study = SimulatedStudy(
        design.controls, design.cases, shares, chances / chances.sum(1, keepdims=True)
    )

    fixed = shares if scenario.case_shares == "known" else None
    if not isinstance(scenario.case_shares, str):
        with blame("case_shares"):
            registry = _load_case_shares(scenario.case_shares, memo)
            fixed = _match_shares(registry, labels.diseases, shares, "disease")
    correct = match_readouts(labels.diseases, labels.readouts, scenario.correct_readout)
    population = Population(scenario.require_incidence(), fixed)
    method = _choose_method(scenario, labels, correct, population, design.cases * shares[:, None])
    setting = scenario.model_dump_json(exclude={"study": {"controls", "cases", "replicates"}})
    return StudyTask(
        labels, study, method, design.replicates, design.target_width, scenario.seed, setting
    )


def _choose_method(
    scenario: TsppScenario, labels: Labels, correct: Ints, population: Population, sizes: Floats
) -> Method:
    """Gather the scenario's choices, for a sample with `sizes` [disease, stage] cases."""
    adjusted = [
        find_label(label, labels.diseases, "disease", "adjust_diseases")
        for label in scenario.adjust_diseases
    ]
    registry_sizes = scenario.row_sizes == "registry" or (
        scenario.row_sizes == "auto" and _fits_registry(population, sizes)
    )
    return Method(
        correct=correct,
        population=population,
        adjust=scenario.adjust,
        adjusted_diseases=tuple(adjusted),
        interval=scenario.interval or ("wald" if scenario.adjust is True else "jeffreys"),
        confidence=scenario.confidence,
        draws=scenario.draws or (STUDY_DRAWS if scenario.study else MATRIX_DRAWS),
        registry_sizes=population.has_fixed_shares and registry_sizes,
    )


def _resolve_population(
    given: TsppScenario | Stratum,
    diseases: Sequence[str],
    stages: Sequence[str],
    sizes: Floats,
    memo: Memo,
    prefix: str = "",
) -> Population:
    """Match the shares that `given` names to a sample with `sizes` [disease, stage] cases."""
    case_shares = stage_shares = None
    totals = sizes.sum(axis=1)
    with blame(f"{prefix}case_shares"):
        if given.case_shares == "known":
            raise InputError(
                "`known` is for a simulated study, whose true shares are known. "
                "With `counts`, give `sample` or a table of registry shares."
            )
        if not isinstance(given.case_shares, str):
            shares = _load_case_shares(given.case_shares, memo)
            case_shares = _match_shares(shares, diseases, totals, "disease")
    with blame(f"{prefix}stage_shares"):
        if not isinstance(given.stage_shares, str):
            if len(stages) < 2:
                raise InputError(
                    "`stage_shares` needs a stage column in `counts`, with two stages or more. "
                    "Name it with `columns: {stage: HEADER}`, or remove `stage_shares`."
                )
            needed = totals > 0 if case_shares is None else case_shares > 0
            by_disease = _load_stage_shares(given.stage_shares, diseases, memo)
            stage_shares = np.zeros(sizes.shape)
            for j in np.flatnonzero(needed).tolist():
                by_stage = _find_disease(by_disease, diseases[j])
                stage_shares[j] = _match_shares(
                    by_stage, stages, sizes[j], f"stage of {diseases[j]}"
                )
    return Population(given.incidence or np.nan, case_shares, stage_shares)


def _load_case_shares(given: TableRef | Mapping[str, float], memo: Memo) -> Shares:
    """Read shares by disease from a table, or check those typed in the scenario."""
    if isinstance(given, TableRef):
        return memo.read(read_case_shares, memo.table(given.source(), CASE_SHARES))
    return type_shares(given.items(), "case_shares")


def _load_stage_shares(
    given: TableRef | Mapping[str, Mapping[str, float]], diseases: Sequence[str], memo: Memo
) -> Mapping[str, Shares]:
    keys = tuple(map(name_key, diseases))
    if isinstance(given, TableRef):
        return memo.read(read_stage_shares, memo.table(given.source(), STAGE_SHARES), keys)
    for disease in given:
        if name_key(disease) not in keys:
            raise InputError(f"There is no disease {quote(disease)}. {suggest(disease, diseases)}")
    return {
        name_key(disease): type_shares(
            [(name_stage(stage), share) for stage, share in shares.items()],
            f"stage_shares.{disease}",
            pool=True,
        )
        for disease, shares in given.items()
    }


def _find_disease(by_disease: Mapping[str, Shares], disease: str) -> Shares:
    if name_key(disease) not in by_disease:
        raise InputError(f"`stage_shares` has no stages for {quote(disease)}. Add them.")
    return by_disease[name_key(disease)]


def _match_shares(shares: Shares, labels: Sequence[str], sizes: Floats, what: str) -> Floats:
    """Order `shares` as `labels`, whose numbers of cases are `sizes`.

    A positive share without cases is refused, since its readouts cannot be estimated. So are cases
    without a share, though it may be 0.
    """
    keys = [name_key(label) for label in labels]
    present = [label for label, size in zip(labels, sizes, strict=True) if size > 0]
    matched = np.full(len(labels), np.nan)
    for label, value, place in zip(shares.labels, shares.values, shares.places, strict=True):
        index = keys.index(name_key(label)) if name_key(label) in keys else None
        if value > 0 and (index is None or sizes[index] == 0):
            raise InputError(
                f"{place}: the {what} {quote(label)} has a share of {value:.4g}, but the study has "
                "no such case, so its readouts cannot be estimated. Merge it with another in both "
                f"places, or match its name. {suggest(label, present)}"
            )
        if index is not None:
            matched[index] = value
    for label, size, value in zip(labels, sizes, matched, strict=True):
        if size > 0 and np.isnan(value):
            raise InputError(
                f"{shares.source} has no share for the {what} {quote(label)}. "
                "Add it; a share of 0 leaves those cases out of the predictive values."
            )
    return np.where(np.isnan(matched), 0.0, matched)


def _fits_registry(population: Population, sizes: Floats) -> bool:
    """Tell whether `sizes` [disease, stage] are within a factor of two of the population's mix."""
    totals = sizes.sum(axis=1, keepdims=True)
    expected = totals
    if population.case_shares is not None:
        expected = population.case_shares[:, None] * totals.sum()
    observed = totals
    if population.stage_shares is not None:
        observed, expected = sizes, expected * population.stage_shares
    return bool(np.all((observed <= 2 * expected) & (expected <= 2 * observed)))
