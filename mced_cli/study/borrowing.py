"""What a scenario with an incidence of its own has taken from another country, or a default."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from functools import cache
from typing import Any

from mced_cli.notes import Note, caveat
from mced_cli.scenarios.base import TableRef
from mced_cli.scenarios.examples import find_bundle, name_base
from mced_cli.scenarios.screening import StudyScenario
from mced_cli.study.memo import Memo
from mced_cli.study.study import Modelled, Study
from mced_cli.text import join_words

_GIVEN = {
    "the population": ("cohort", "population"),
    "the life table": ("cohort", "life_table"),
    "survival": ("mortality", "survival"),
    "the utilities": ("economics", "utilities", "healthy"),
}
"""The tables that belong to a country."""

_DEFAULTS = {
    "us_life_table": ("the life table", "the US's of 2019"),
    "default_utilities": ("the utilities", "England's norms"),
}
"""By the code of the note that says so."""


def state_borrowed(tasks: Iterable[Modelled[Any]], memo: Memo) -> list[Note]:
    """Name the inputs that were not given with the user's own incidence, at any point."""
    by_source = {(task.scenario.model.incidence, task.scenario.model.file): task for task in tasks}
    studies = (task for task in by_source.values() if isinstance(task.scenario, StudyScenario))
    return [note for task in studies for note in _state_one(task, memo)]


def _state_one(task: Modelled[Any], memo: Memo) -> list[Note]:
    scenario, tariff = task.scenario, task.tariff if isinstance(task, Study) else None
    notes = (*scenario._filled, *(tariff.notes if tariff else ()))
    defaults = dict(_DEFAULTS[note.code] for note in notes if note.code in _DEFAULTS)
    model, history = scenario.model, scenario._history
    file = model.incidence.file if model.incidence else model.file
    if file and memo.hashes.get(file) in _hash_bundled():
        return []
    layer = max(history.find_layer("model", key) for key in ("incidence", "file", "rates"))
    by_origin: dict[str, list[str]] = {}
    for name, path in _GIVEN.items():
        table: object = scenario
        for key in path:
            table = getattr(table, key, None)
        written = history.find_layer(*path)
        if isinstance(table, TableRef) and written < layer and name not in defaults:
            if history.is_inherited(*path):
                origin = f"from {name_base(history.layers[written].file or '')}"
                by_origin.setdefault(origin, []).append(name)
            elif memo.hashes.get(table.file) in _hash_bundled():
                by_origin.setdefault("bundled with mced", []).append(name)
    parts = [f"{join_words(names)} ({origin})" for origin, names in by_origin.items()]
    parts += [f"{name} ({origin}, by default)" for name, origin in defaults.items()]
    text = f"The incidence is your own, but not {' or '.join(parts)}."
    return [caveat("borrowed", text)] if parts else []


@cache
def _hash_bundled() -> frozenset[str]:
    files = (path for path in (find_bundle() / "data").rglob("*") if path.is_file())
    return frozenset(hashlib.sha256(path.read_bytes()).hexdigest() for path in files)
