"""From a scenario's shared blocks and `studies` to a whole scenario for each study."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from mced_cli.commands.calibrate.schema import OF_DEATHS, STUDY_KEYS, CalibrateScenario, Observed
from mced_cli.errors import InputError, PredicateError
from mced_cli.scenarios.distribution import VariedInput
from mced_cli.scenarios.extending import extend, load_bases
from mced_cli.scenarios.history import History, Layer, list_leaves
from mced_cli.scenarios.loader import start_document
from mced_cli.scenarios.merging import merge
from mced_cli.scenarios.messages import explain
from mced_cli.scenarios.screening import StudyScenario
from mced_cli.scenarios.validation import validate
from mced_cli.tables.store import TableStore
from mced_cli.text import quote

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


def list_studies(scenario: CalibrateScenario, store: TableStore) -> Iterator[WrittenStudy]:
    """Yield each study, with its changes laid over the shared blocks or over what it extends."""
    given = scenario._given or {}
    shared = {key: given[key] for key in _KEYS if key in given}
    if not scenario.studies:
        yield WrittenStudy(StudyPlace(), *_validate(shared, scenario._history, scenario.seed), {})
        return
    for (name, entry), own in zip(scenario.studies.items(), given["studies"].values(), strict=True):
        changes = {key: value for key, value in own.items() if key != "free"}
        untouched = () if entry.extends else tuple(key for key in shared if key not in own)
        place = StudyPlace(name, f"studies.{name}.", untouched)
        with place.blame():
            if entry.extends:
                data, history = _extend(changes, store)
            else:
                data = merge(CalibrateScenario, shared, changes)
                *files, settings = scenario._history.layers or [Layer((), data)]
                own_layer = Layer(tuple(list_leaves(changes)), data)
                layers = (*files, replace(settings, data=shared), own_layer)
                history = replace(scenario._history, layers=layers)
            study = WrittenStudy(place, *_validate(data, history, scenario.seed), entry.free)
        yield study


def _extend(changes: dict[str, Any], store: TableStore) -> tuple[dict[str, Any], History]:
    document = start_document(changes)
    whole = extend(document, load_bases(document), CalibrateScenario, lambda key: key not in _KEYS)
    store.hashes.update({Path(file): digest for file, digest in whole.bases.items()})
    return whole.data, whole.history


def _validate(
    data: Mapping[str, Any], history: History, seed: int
) -> tuple[StudyScenario, Observed]:
    """Split a study's keys, leaving out what none of its targets needs."""
    own = {key: data[key] for key in Observed.model_fields if key in data}
    try:
        observed = Observed.model_validate(own)
    except ValidationError as error:
        raise explain(error, own) from None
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
    scenario = validate(StudyScenario, blocks | {"seed": seed})
    scenario._history = history
    return scenario, observed
