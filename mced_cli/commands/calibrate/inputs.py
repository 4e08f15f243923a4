"""The inputs that vary, and the study that any values of them describe."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mced_cli.commands.calibrate.schema import STUDY_KEYS, ArmSizes
from mced_cli.core.arrays import Floats
from mced_cli.core.inference.priors import Prior
from mced_cli.core.trial.study_cells import StudyGrid, coarsen_ages, expect_cells
from mced_cli.errors import InputError, KeyedError, PredicateError
from mced_cli.notes import assumption
from mced_cli.scenarios.screening import StudyScenario
from mced_cli.scenarios.uncertainty import VariedInput
from mced_cli.scenarios.validation import lead_with_key
from mced_cli.study.defaults import fill_defaults
from mced_cli.study.memo import Memo
from mced_cli.study.parameters import Parameter, find_parameter, set_parameters
from mced_cli.study.study import Study, resolve_study
from mced_cli.text import quote, suggest

_TAIL = 0.001  # of an unbounded prior, which may lie outside its key's range
_EDGE = 1e-9
_STORED_SAMPLES = 100_000  # any number serves, since their figures are means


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

    Time is cut `by_year` and `deaths` are worked out only if a target needs it.
    """

    scenario: StudyScenario
    keys: tuple[Parameter, ...]
    sizes: ArmSizes | None
    by_year: bool
    deaths: bool
    entry_ages: int | None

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
        study, screening = resolve_study(scenario, memo), scenario.screening
        age_limits = screening.start_age or screening.stop_age or scenario.usual_care
        if self.entry_ages is None or age_limits or scenario.cohort.population is None:
            return study
        coarse = coarsen_ages(study.entrants.cohort, self.entry_ages)
        note = assumption(
            "few_ages", f"{self.entry_ages} ages at entry stand for the population's."
        )
        entrants = replace(study.entrants, cohort=coarse)
        return replace(study, entrants=entrants, notes=(*study.notes, note))

    def plan_grid(self, study: Study[StudyScenario]) -> StudyGrid:
        """Return the cells that a point's events fall in."""
        sites, stages = len(study.model.sites), len(study.model.stages)
        return StudyGrid.plan(sites, stages, study.schedule, self.by_year)

    def expect(self, study: Study[StudyScenario]) -> Floats:
        """Return the expected events in each cell."""
        sizes = self.sizes or ArmSizes.model_construct(screened=_STORED_SAMPLES)
        people = np.array([sizes.control or 0, sizes.screened], dtype=float)
        if study.prognosis is None:
            return expect_cells(study.setup, people, self.by_year)
        return expect_cells(study.setup, people, self.by_year, study.survival)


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
        tail = _TAIL if parameter.prior.family in ("log_normal", "gamma") else _EDGE
        for value in parameter.prior.quantile(np.array([tail, 1 - tail])).tolist():
            yield parameter, value


def _blame_prior(free: FreeParameter, value: float, problem: str) -> InputError:
    return PredicateError(
        f"has the prior {free.prior}, which reaches {value:.3g}. There, {problem}\n"
        "Choose a prior within the key's range.",
        free.place,
    )
