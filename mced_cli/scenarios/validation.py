"""From data to a validated scenario, and from one scenario to its variants."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any, TypeVar

from pydantic import ValidationError

from mced_cli.scenarios.base import Scenario, Section
from mced_cli.scenarios.messages import explain
from mced_cli.scenarios.overrides import assign, rank_key, split_key

ScenarioT = TypeVar("ScenarioT", bound=Scenario)


def validate(
    schema: type[ScenarioT], data: dict[str, Any], sections: Mapping[str, Section] | None = None
) -> ScenarioT:
    """Return the scenario that `data` describes, or raise an InputError that has its key.

    `sections` are already validated from the same data. They are used as they are, which saves
    time and lets later steps recognise them.
    """
    try:
        scenario = schema.model_validate({**data, **sections} if sections else data)
    except ValidationError as error:
        raise explain(error, data) from None
    scenario._given = data
    return scenario


def revise(scenario: ScenarioT, settings: Mapping[str, Any]) -> ScenarioT:
    """Return the scenario with dotted keys set to plain values, validated afresh.

    Sections that no key touches keep their identity. This needs no disk, so it works on a worker.
    """
    data = scenario._given
    if data is None:
        raise TypeError("Only a scenario made by validate() can be revised.")
    sections = {k: v for k, v in vars(scenario).items() if k in data and isinstance(v, Section)}
    schema = type(scenario)
    by_path = {split_key(data, key, schema): v for key, v in settings.items()}
    for path in sorted(by_path, key=partial(rank_key, schema)):
        data = assign(schema, data, path, by_path[path])
        sections.pop(path[0], None)
    revised = validate(schema, data, sections)
    revised._history, revised._filled = scenario._history, scenario._filled
    return revised
