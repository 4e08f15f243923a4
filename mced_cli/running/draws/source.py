"""A source of uncertainty, with all its draws."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.errors import InputError, KeyedError
from mced_cli.scenarios.base import Scenario
from mced_cli.study.parameters import Parameter, find_parameter
from mced_cli.text import name_key, quote, suggest


@dataclass(frozen=True, eq=False)
class Source:
    """One bar of the tornado: the `values` (draws, keys) that it gives to `keys`.

    `place` is where the scenario asks for it, in that `layer` of its history. `reach` (2, keys)
    holds the least and greatest values that each key must accept. `centre` (keys,) has the values
    of the point result, or NaN for the scenario's own. A single number has the `limits` of its
    interval, and a posterior its `file`.
    """

    name: str
    place: str
    layer: int
    keys: tuple[Parameter, ...]
    values: Floats
    reach: Floats
    centre: Floats
    statement: str
    limits: tuple[float, float] | None = None
    file: Path | None = None

    def narrow(self, parts: Sequence[Sequence[Parameter]]) -> Source:
        """Return the source with each key's draws given to its `parts`, if it has any."""
        columns = np.repeat(np.arange(len(parts)), list(map(len, parts)))
        return replace(
            self,
            keys=tuple(key for own in parts for key in own),
            values=self.values[:, columns],
            reach=self.reach[:, columns],
            centre=self.centre[columns],
        )


def find_reach(values: Floats) -> Floats:
    """Return the least and greatest (2, keys) of `values` (draws, keys)."""
    return np.array([values.min(axis=0), values.max(axis=0)])


def find_key(scenario: Scenario, key: str, sites: Sequence[str], place: str, at: str) -> Parameter:
    """Return the number that a source at `place` draws. An error says that it is `at` that spot."""
    kind = KeyedError if at == place else InputError
    try:
        found = find_parameter(scenario, key)
    except InputError as error:
        raise kind(f"{at}: {error}", place) from None
    if found.site and name_key(found.site) not in map(name_key, sites):
        raise kind(
            f"{at}: {quote(found.site)} is not a site of the model. {suggest(found.site, sites)}",
            place,
        )
    return found
