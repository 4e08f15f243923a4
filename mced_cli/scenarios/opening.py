"""Opens a scenario: chooses its subcommand, and lays it over what it extends."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, get_args

from mced_cli.errors import InputError, PredicateError
from mced_cli.scenarios.base import Command, Scenario
from mced_cli.scenarios.extending import extend, load_bases
from mced_cli.scenarios.loader import Document, ScenarioSource, load_document
from mced_cli.text import quote, suggest

COMMANDS: tuple[str, ...] = get_args(Command)

_INTERCHANGEABLE = {"project", "simulate"}


def open_scenario(
    source: ScenarioSource,
    command: str | None,
    settings: Mapping[str, Any],
    find_schema: Callable[[str], type[Scenario]],
) -> tuple[str, Document]:
    """Return the subcommand to run, and the scenario over what it extends, with `settings` set."""
    first = {key: value for key, value in settings.items() if key in ("command", "extends")}
    document = load_document(source).override(first)
    bases = load_bases(document)
    chain = [document] if command else [document, *bases]
    naming = next((each for each in chain if each.data.get("command") is not None), document)
    command = _choose_command(naming, command)
    schema = find_schema(command)

    def is_foreign(key: str) -> bool:
        others = map(find_schema, COMMANDS)
        return key not in schema.model_fields and any(key in each.model_fields for each in others)

    rest = {key: value for key, value in settings.items() if key not in first}
    return command, extend(document, bases, schema, is_foreign).override(rest, schema)


def _choose_command(document: Document, command: str | None) -> str:
    """Return the subcommand to run, given the one asked for and the one the scenario names."""
    named = document.data.get("command")
    if named is not None and named not in COMMANDS:
        raise document.locate(InputError(describe_unknown(named), "command"))
    if command is None and named is None:
        message = (
            "the scenario does not say which subcommand it is for. Add a line such as "
            f"`command: project`. Choose from: {', '.join(COMMANDS)}."
        )
        raise document.locate(InputError(message))
    if command is not None and command not in COMMANDS:
        raise InputError(describe_unknown(command))
    if command and named and command != named and {command, named} != _INTERCHANGEABLE:
        message = f"is {named}, so this scenario is for `mced {named}`, not `mced {command}`."
        raise document.locate(PredicateError(message, "command"))
    return str(command or named)


def describe_unknown(command: object) -> str:
    return f"There is no command {quote(str(command))}. {suggest(str(command), COMMANDS)}"
