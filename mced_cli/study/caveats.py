"""Caveats on a run's inputs: those not calibrated to trials, and those of another country."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from mced_cli.notes import UNCALIBRATED, Note, caveat
from mced_cli.scenarios.base import Section, TableRef
from mced_cli.scenarios.examples import find_bundle, name_base
from mced_cli.scenarios.extending import extend, load_bases
from mced_cli.scenarios.loader import load_document
from mced_cli.scenarios.model import Model, ModelScenario
from mced_cli.scenarios.screening import ScreeningTest, StudyScenario
from mced_cli.scenarios.uncertainty import Uncertainty
from mced_cli.study.assays import list_changes
from mced_cli.study.defaults import UNMATCHED_DEATHS
from mced_cli.study.memo import Memo
from mced_cli.study.prognosis import LENT_SURVIVAL
from mced_cli.study.study import Modelled, Study
from mced_cli.tables.kinds.incidence_parts import USED_FOR
from mced_cli.tables.origin import CALIBRATION
from mced_cli.text import join_words, touches

_TIMES = (
    *("omst", "lmst", "dwell_times", "time_to_diagnosis", "time_to_progression", "rates"),
    *("dwell_multiplier", "fast_dwell_multiplier", "site_speed"),
)
_OF_MODEL = (*_TIMES, "file", "fast_share", "indolent_share")
_OF_TEST = ("sensitivity", "sensitivity_multiplier", "non_shedding", "detection", "window")

_NATIONAL_TABLES = {
    "the population": ("cohort", "population"),
    "the life table": ("cohort", "life_table"),
    "survival": ("mortality", "survival"),
    "the factors on deaths": ("mortality", "death_factor"),
    "the utilities": ("economics", "utilities", "healthy"),
}
"""The tables that belong to a country."""

_WHOSE = {
    "seer_survival_model_fitted.csv": "the US's",
    "england_death_factors.csv": "England's",
}
"""Whose tables a base of no country lends."""

_DEFAULTS = {
    "us_life_table": ("the life table", "the US's of 2019"),
    "default_utilities": ("the utilities", "England's norms"),
}
"""The defaults that belong to a country, by the code of the note that states each."""


class _Calibrated(NamedTuple):
    """A bundled calibration's values, with each table replaced by the digest of its content."""

    model: Mapping[str, Any]
    test: Mapping[str, Any]
    posterior: str


def review_calibration(
    scenarios: Sequence[ModelScenario],
    drawn: Mapping[str, Path | None],
    bases: Iterable[str],
    memo: Memo,
) -> list[Note]:
    """Return a caveat unless the model and every arm's test are calibrated, at every point.

    They are if they equal a bundled calibrated scenario's, and no distribution draws them. A saved
    model has the times that its file is marked with. A posterior of the user's own that covers
    the times vouches for the model and the main test. `drawn` has each key that is drawn from a
    posterior, with its file, or from a distribution. `bases` are the files that the run extends.
    """

    def identify(file: Path) -> str:
        return memo.hashes.get(file, str(file))

    bundled = _load_calibrated()
    varied = [key for key, file in drawn.items() if file is None]
    shipped = {base.posterior for base in bundled.values()}
    learnt = [key for key, file in drawn.items() if file and identify(file) not in shipped]
    tests = dict.fromkeys(
        (key, test, each.test)
        for each in scenarios
        if isinstance(each, StudyScenario)
        for key, test in each.list_tests().items()
    )

    def compare(block: str, own: Mapping[str, Any], base: Mapping[str, Any]) -> list[str]:
        return [
            f"{block}.{name}"
            for name, value in base.items()
            if not _agree(own.get(name, value), value)
            or (varied and touches(varied, f"{block}.{name}"))
        ]

    if touches(learnt, *(f"model.{name}" for name in _TIMES)):
        differ = [
            key
            for name, test, main in tests
            if name != "test"
            for key in compare(name, *(_describe(t, _OF_TEST, identify) for t in (test, main)))
        ]
        return [_state_changes("its posterior", differ)] if differ else []

    marks = {reading.facts.get(CALIBRATION) for reading in memo.readings}
    models = dict.fromkeys(each.model for each in scenarios)
    times = [_describe(model, _OF_MODEL, identify) for model in models]
    # An assay has its own account of itself, so only what is written over it counts here.
    finds = [
        (name, _describe(test, list_changes(test, memo) if test.assay else _OF_TEST, identify))
        for name, test, _ in tests
    ]
    changed = {}
    for name, base in bundled.items():
        own = [base.model] if _digest(base.model) in marks else times
        changed[name] = [key for model in own for key in compare("model", model, base.model)]
        changed[name] += [key for arm, test in finds for key in compare(arm, test, base.test)]
    if not all(changed.values()):
        return []
    used = {identify(file) for file in drawn.values() if file}
    built_on = [name for name in map(name_base, bases) if name in bundled]
    if built_on := built_on or [name for name, base in bundled.items() if base.posterior in used]:
        return [_state_changes(built_on[0], changed[built_on[0]])]
    roots = dict.fromkeys(key.partition(".")[0] for key in min(changed.values(), key=len))
    parts = {"model": "cancers' times", "test": "test's sensitivities"}
    what = dict.fromkeys(parts.get(root, "other arms' sensitivities") for root in roots)
    text = (
        f"Uncalibrated inputs: the {' and the '.join(what)} come from no calibration to trials "
        "that mced knows of. To check them, compare with a scenario that has `extends: "
        "calibrated/us`, or fit them to a trial with `mced calibrate`."
    )
    return [caveat(UNCALIBRATED, text)]


def mark_calibrated(models: Iterable[Model]) -> str:
    """Return the digest of a bundled calibration's times, if all these `model` blocks have them."""
    times = [_describe(model, _OF_MODEL, str) for model in dict.fromkeys(models)]
    for base in _load_calibrated().values():
        if all(_agree(own, base.model) for own in times):
            return _digest(base.model)
    return ""


def has_calibrated_times(models: Iterable[Model], memo: Memo) -> bool:
    """Say whether all these blocks, or the saved models that they read, have the bundled times."""
    marks = {reading.facts.get(CALIBRATION) for reading in memo.readings}
    is_marked = any(_digest(base.model) in marks for base in _load_calibrated().values())
    return is_marked or bool(mark_calibrated(models))


def _state_changes(base: str, keys: Iterable[str]) -> Note:
    return caveat(
        UNCALIBRATED,
        f"Not as calibrated: this scenario builds on {base}, but differs in "
        f"{join_words(dict.fromkeys(keys))}, so that calibration does not vouch for it. To check "
        "it against the trials, run `mced calibrate`.",
    )


def _agree(own: object, base: object) -> bool:
    """Compare to the four digits to which a calibrated scenario rounds its posterior's medians."""
    if isinstance(own, dict) and isinstance(base, dict):
        return own.keys() == base.keys() and all(_agree(own[key], base[key]) for key in base)
    if isinstance(own, float) and isinstance(base, float):
        return math.isclose(own, base, rel_tol=5e-4)
    return own == base


def _digest(model: Mapping[str, Any]) -> str:
    given = {f"model.{key}": value for key, value in model.items() if value is not None}
    return hashlib.sha256(json.dumps(given, sort_keys=True).encode()).hexdigest()[:12]


def _describe(
    block: Section, keys: Sequence[str], identify: Callable[[Path], str]
) -> dict[str, Any]:
    """Return a block's values of `keys`, with each table's path replaced by what identifies it."""

    def by_content(value: object) -> object:
        if isinstance(value, Path):
            return identify(value)
        return {k: by_content(v) for k, v in value.items()} if isinstance(value, dict) else value

    values = block.model_dump(include=set(keys), warnings=False)
    if isinstance(speeds := values.get("site_speed"), dict) and "default" not in speeds:
        values["site_speed"] = {site: speed for site, speed in speeds.items() if speed != 1}
    return {key: by_content(values[key]) for key in keys}


@cache
def _load_calibrated() -> dict[str, _Calibrated]:
    def hash_file(file: Path) -> str:
        return hashlib.sha256(file.read_bytes()).hexdigest()

    bundled = {}
    for name in ("us", "nhs_galleri", "england"):
        path = find_bundle() / f"configs/calibrated/{name}.yaml"
        document = load_document(path)
        data = extend(document, load_bases(document), StudyScenario, lambda _: False).data
        posterior = Uncertainty.model_validate(data["uncertainty"]).posterior
        bundled[name_base(str(path))] = _Calibrated(
            _describe(Model.model_validate(data["model"]), _OF_MODEL, hash_file),
            _describe(ScreeningTest.model_validate(data["test"]), _OF_TEST, hash_file),
            hash_file(posterior.file) if posterior else "",
        )
    return bundled


def state_untried(scenarios: Iterable[ModelScenario]) -> list[Note]:
    """Return a caveat if the points of a sweep, or a trial's arms, differ in their intervals."""
    studies = [each for each in scenarios if isinstance(each, StudyScenario)]
    blocks = {arm.screening for each in studies for arm in each.list_arms().values() or [each]}
    gaps = {
        tuple(sorted({round(later - age, 6) for age, later in pairwise(block.ages)}))
        if block.ages
        else (block.interval,)
        for block in blocks
        if block.rounds != 1
    }
    text = (
        "No trial of a multi-cancer test has tried testing more or less often than yearly, so any "
        "ranking of these intervals rests on the model alone."
    )
    return [caveat("untried_intervals", text)] if len(gaps - {()}) > 1 else []


def state_borrowed(tasks: Iterable[Modelled[Any]], memo: Memo) -> list[Note]:
    """Name the inputs that were not given with the user's own incidence, at any point."""
    texts = (" or ".join(parts) for parts in list_borrowed(tasks, memo) if parts)
    return [caveat("borrowed", f"The incidence is your own, but not {text}.") for text in texts]


def list_borrowed(tasks: Iterable[Modelled[Any]], memo: Memo) -> list[list[str]]:
    """Return, for each source of incidence, the inputs borrowed for it and whose they are."""
    by_source = {(task.scenario.model.incidence, task.scenario.model.file): task for task in tasks}
    studies = (task for task in by_source.values() if isinstance(task.scenario, StudyScenario))
    return [_find_borrowed(task, memo) for task in studies]


def _find_borrowed(task: Modelled[Any], memo: Memo) -> list[str]:
    scenario, tariff = task.scenario, task.tariff if isinstance(task, Study) else None
    notes = (*scenario.origin.filled, *(tariff.notes if tariff else ()))
    defaults = dict(_DEFAULTS[note.code] for note in notes if note.code in _DEFAULTS)
    model, history = scenario.model, scenario.history
    file = model.incidence.file if model.incidence else model.file
    if file and memo.hashes.get(file) in _hash_bundled():
        return []
    layer = max(history.find_layer("model", key) for key in ("incidence", "file", "rates"))
    by_origin: dict[str, list[str]] = {}
    lent = []
    for reading in memo.readings if model.match_sites and model.stage_shares else ():
        if USED_FOR in reading.facts and memo.hashes.get(reading.source.path) in _hash_bundled():
            lent = [f"the stage mix of {reading.facts[USED_FOR]} (England's)"]
    if isinstance(task, Study) and any(note.code == LENT_SURVIVAL for note in task.notes):
        lent.append("some sites' survival (the US's)")
        if any(note.code == UNMATCHED_DEATHS for note in notes):
            lent.append("their factors on deaths")
    for name, path in _NATIONAL_TABLES.items():
        table: object = scenario
        for key in path:
            table = getattr(table, key, None)
        written = history.find_layer(*path)
        if isinstance(table, TableRef) and written < layer and name not in defaults:
            if history.is_inherited(*path):
                origin = f"from {name_base(history.layers[written].file or '')}"
                if model.match_sites:
                    origin = _WHOSE.get(table.file.name, origin)
                by_origin.setdefault(origin, []).append(name)
            elif memo.hashes.get(table.file) in _hash_bundled():
                by_origin.setdefault("bundled with mced", []).append(name)
    parts = lent + [f"{join_words(names)} ({origin})" for origin, names in by_origin.items()]
    parts += [f"{name} ({origin}, by default)" for name, origin in defaults.items()]
    return parts


def name_bundled(file: Path, memo: Memo) -> str:
    """Return the name of the bundled file that has the same content, or nothing."""
    return _hash_bundled().get(memo.hashes.get(file, ""), "")


@cache
def _hash_bundled() -> dict[str, str]:
    files = (path for path in (find_bundle() / "data").rglob("*") if path.is_file())
    return {hashlib.sha256(path.read_bytes()).hexdigest(): path.name for path in files}
