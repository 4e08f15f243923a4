"""The base of every schema, and the kinds of value that they share.

A validator may raise `InputError(message, key=...)`, with a key relative to its own section. The
loader adds the rest of the key, the file and the line.
"""

from __future__ import annotations

import os
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cache, lru_cache
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetJsonSchemaHandler,
    ModelWrapValidatorHandler,
    PrivateAttr,
    WithJsonSchema,
    model_validator,
)
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema

from mced_cli.errors import InputError, PredicateError
from mced_cli.scenarios.history import History, KeyPath, Origin
from mced_cli.tables.source import TableSource
from mced_cli.text import suggest

Command = Literal["fit", "project", "simulate", "tspp", "sojourn", "design", "calibrate"]

DEFAULT_SEED = 1
MAX_SEED = 2**63 - 1
_MAY_HOLD_BOOLEANS = (bool, dict, list, tuple)


class Text(str):
    """A string that remembers the folder it is relative to, in case it is a path."""

    folder: str

    @classmethod
    def within(cls, folder: str, value: str) -> Text:
        text = cls(value)
        text.folder = folder
        return text


class UnknownKeyError(PredicateError):
    """A key that its section does not have."""

    def __init__(self, key: str, known: Collection[str] = ()) -> None:
        super().__init__(f"is not a known key. {suggest(key, known)}", key)


@dataclass(frozen=True)
class NamedEntries:
    """Marks a mapping by names that are not sites, such as races or years. A dotted key follows it
    as it is written, and may add an entry."""


@dataclass(frozen=True)
class DottedKeys:
    """Marks a mapping whose keys, `depth` levels in, are themselves dotted keys of the scenario."""

    depth: int = 0


@dataclass(frozen=True)
class KeyUnit:
    """Marks how a key's numbers are written for a reader: "30%", "2 years" or "50 to 77"."""

    name: Literal["", "proportion", "years", "range"]


@dataclass(frozen=True)
class Shown:
    """Marks how a report lists a key among its inputs. The key's label is its field's `title`.

    A key is listed if it was given, or else if its default matters enough to be listed `always`.
    A `remark` follows its value. A section's `owner` leads the labels of its keys. Entries that
    the results list anyway are only counted, with the noun `counts`. A key that `varies` others
    gives the words that go beside each of those.
    """

    listed: bool = True
    always: bool = False
    remark: str = ""
    owner: str = ""
    counts: str = ""
    varies: str = ""


class Section(BaseModel):
    """A mapping in a scenario: frozen, with no unknown keys and only finite numbers.

    Sections with the same values in the same order are equal, and can be keys of a `Memo`.
    Pydantic's own equality will not do: it ignores the order of a mapping, and cannot hash one.
    """

    __slots__ = ("_identity",)  # not in `__dict__`, so that a changed copy does not inherit it
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    alternatives: ClassVar[tuple[tuple[str, ...], ...]] = ()
    """Sets of keys that say one thing in different ways. A scenario may use only one."""

    multipliers: ClassVar[Mapping[str, str]] = {}
    """For a key that may hold many values, the key that scales them all."""

    implied: ClassVar[Mapping[str, float]] = {}
    """The number that a key stands for when it is left out, if its default is None."""

    @classmethod
    def inherit(cls, base: dict[str, Any], given: Collection[str]) -> dict[str, Any]:
        """Return what stays of a base's keys when a scenario that extends it has `given` these."""
        return base

    @classmethod
    def settle(cls, data: dict[str, Any], changed: Collection[KeyPath]) -> dict[str, Any]:
        """Return a block's keys once a later file, --set or a sweep has `changed` those at some
        paths within it."""
        return data

    def __hash__(self) -> int:
        return self._identify()[0]

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._identify() == other._identify()

    def _identify(self) -> tuple[int, Hashable]:
        """Return the hash and the frozen values, which are worked out once."""
        try:
            identity: tuple[int, Hashable] = object.__getattribute__(self, "_identity")
        except AttributeError:
            values = tuple(map(freeze, (*vars(self).values(), self.model_extra)))
            identity = hash(values), values
            object.__setattr__(self, "_identity", identity)
        return identity

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: object) -> object:
        if isinstance(data, dict) and cls.model_config.get("extra") == "forbid":
            known = _list_keys(cls)
            for key in data:
                if key not in known:
                    raise UnknownKeyError(str(key), known)
        return data

    @model_validator(mode="wrap")
    @classmethod
    def _refuse_booleans_as_numbers(
        cls, data: object, handler: ModelWrapValidatorHandler[Self]
    ) -> Self:
        if isinstance(data, cls):
            return data
        section = handler(data)
        if isinstance(data, dict):
            for key, given in data.items():
                if isinstance(given, _MAY_HOLD_BOOLEANS):
                    _compare_booleans(given, section.__dict__.get(key), key)
        return section


def freeze(value: object) -> Hashable:
    """Return a scenario's value in a hashable form. Order counts, and 1, 1.0 and true differ."""
    if value is None:  # as most keys are
        return None
    if isinstance(value, dict):
        return dict, *value, *map(freeze, value.values())
    if isinstance(value, (list, tuple)):
        return list, *map(freeze, value)
    return (type(value), value) if isinstance(value, (int, float)) else value


@cache
def _list_keys(section: type[Section]) -> dict[str, None]:
    return dict.fromkeys(field.alias or name for name, field in section.model_fields.items())


def _compare_booleans(given: object, read: object, key: str) -> None:
    if isinstance(given, bool):
        if isinstance(read, int | float) and not isinstance(read, bool):
            raise PredicateError(f"must be a number, not {str(given).lower()}.", key=key)
    elif isinstance(given, dict) and isinstance(read, dict):
        for name, value in given.items():
            _compare_booleans(value, read.get(name), f"{key}.{name}")
    elif isinstance(given, list | tuple) and isinstance(read, list | tuple):
        for value, item in zip(given, read, strict=False):
            _compare_booleans(value, item, key)


def _read_number(value: object) -> object:
    if isinstance(value, bool):
        raise PredicateError(f"must be a number, not {str(value).lower()}.")
    return value


def _read_probability(value: object) -> object:
    if isinstance(value, str) and value.strip().endswith("%"):
        try:
            return float(Decimal(value.strip()[:-1].strip()) / 100)
        except (ArithmeticError, ValueError):
            return value
    if isinstance(value, int | float) and 1 < value <= 100:
        raise PredicateError(
            f"is {value:g}, but must be a proportion between 0 and 1. "
            f"For {value:g}%, write {value / 100:g} or {value:g}%."
        )
    return _read_number(value)


def read_list(value: object) -> object:
    """Let a single value stand for a list of one."""
    return [value] if isinstance(value, str | int | float) else value


def _read_label(value: object) -> object:
    return str(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


def _read_path(value: object) -> Path:
    """Make a path absolute without touching the disk, so that a worker gets the same answer."""
    if not isinstance(value, str | Path) or not str(value).strip() or "\0" in str(value):
        raise PredicateError("must be the path of a file.")
    folder = value.folder if isinstance(value, Text) else str(Path.cwd())
    if str(value).startswith("~") and Path(value).parts[0] == "~":
        value = Path(value).expanduser()
    return _join_path(folder, str(value))


@lru_cache(maxsize=1024)
def _join_path(folder: str, name: str) -> Path:
    return Path(os.path.normpath(Path(folder, name)))


def _describe_proportion(low: float, high: float) -> WithJsonSchema:
    number = {"type": "number", "minimum": low, "maximum": high}
    percentage = {"type": "string", "pattern": r"^\s*[0-9.]+\s*%\s*$"}
    return WithJsonSchema({"anyOf": [number, percentage]}, mode="validation")


Probability = Annotated[
    float,
    Field(ge=0, le=1, allow_inf_nan=False),
    BeforeValidator(_read_probability),
    _describe_proportion(0, 1),
    KeyUnit("proportion"),
]
"""A proportion, written 0.35 or 35%."""

Confidence = Annotated[Probability, Field(ge=0.5, le=0.999), _describe_proportion(0.5, 0.999)]
"""The level of an interval."""

Years = Annotated[
    float, Field(gt=0, allow_inf_nan=False), BeforeValidator(_read_number), KeyUnit("years")
]
"""A positive length of time."""

Label = Annotated[str, BeforeValidator(_read_label, json_schema_input_type=str | float)]
"""A name, which YAML may have read as a number."""

Names = Annotated[
    tuple[Label, ...],
    Field(min_length=1),
    BeforeValidator(read_list, json_schema_input_type=Label | list[Label]),
]
"""One name, or a list of them."""

InputPath = Annotated[Path, BeforeValidator(_read_path)]
"""A file, relative to the scenario that names it, or to the working directory after --set."""

Cell = str | int | float | bool


class TableRef(Section):
    """A table: a path, or a mapping that also says which part of the file to read."""

    file: InputPath = Field(description="Path of a CSV file or workbook.")
    sheet: Label | None = Field(None, description="Name of the workbook's sheet to read.")
    columns: dict[str, Label] = Field(
        default_factory=dict,
        description="The file's header, or column letter, for each of our column names.",
    )
    where: dict[Label, Cell | tuple[Cell, ...]] = Field(
        default_factory=dict,
        description="Keep only the rows that have this value, or one of these, in each column.",
    )
    constants: dict[str, Label] = Field(
        default_factory=dict,
        description="The value of every row in a column that the file lacks, "
        "such as {site: lung} or {age: 50-79}.",
    )
    labels: dict[Label, dict[Label, Label]] = Field(
        default_factory=dict,
        description="For each column, the file's labels and ours, such as {site: {C25: pancreas}}. "
        "Rows that get one label are added.",
    )
    add_over: Annotated[
        tuple[Label, ...] | dict[Label, Literal["people", "cases"]], BeforeValidator(read_list)
    ] = Field(
        (),
        description="Columns to add the rows over, such as [year, histology]. Person-years add "
        "over columns that split the people, and not over those that split their cases. A "
        "mapping, such as {centre: people}, says which.",
    )
    units: dict[Label, Label] = Field(
        default_factory=dict,
        description="The unit of each column whose header does not state it: percent, proportion, "
        "per 1000 or the like, count, thousands, millions, years, months, weeks or days. Ages "
        "numbered from 1 for 0-4 to 18 for 85+ are in five-year groups.",
    )
    across: Label | dict[Label, dict[Label, Label]] | None = Field(
        None,
        description="What the headers of a wide table are, if mced does not recognise them: a "
        "column's name, such as site or age, or each header's label, as in "
        "{sex: {Frauen: female, Männer: male}}.",
    )
    hold_level: bool = Field(
        False,
        description="For net survival that is a little over 1, or rises a little: hold each curve "
        "at its lowest value so far.",
    )
    suppressed: float | None = Field(
        None,
        ge=0,
        description="The count that stands for each suppressed cell, such as <16. "
        "Without it, such a cell is refused.",
    )
    decimal: Literal[".", ","] | None = Field(
        None, description="The decimal mark, for a file in which 1,234 could be read either way."
    )

    @model_validator(mode="before")
    @classmethod
    def _accept_path(cls, data: object) -> object:
        return {"file": data} if isinstance(data, str | Path) else data

    @classmethod
    def __get_pydantic_json_schema__(
        cls, core_schema: CoreSchema, handler: GetJsonSchemaHandler, /
    ) -> JsonSchemaValue:
        schema = handler(core_schema)
        handler.resolve_ref_schema(schema)["type"] = ["string", "object"]
        return schema

    def source(self, match_sites: bool = False) -> TableSource:
        """Return what the table reader needs."""
        source = TableSource.of(
            self.file,
            self.sheet,
            self.columns,
            self.where,
            self.suppressed,
            self.decimal,
            self.constants,
            self.labels,
            self.add_over,
            self.units,
            self.hold_level,
            self.across,
        )
        return replace(source, match_sites=True) if match_sites else source


class Scenario(Section):
    """The keys that every scenario has."""

    echoed_keys: ClassVar[frozenset[str]] = frozenset()
    """Keys whose value a result column of the same name repeats, so that they can be swept."""

    ends: ClassVar[tuple[KeyPath, ...]] = ()
    """The keys that can end follow-up. One that is given replaces any that is inherited."""

    models_cancers: ClassVar[bool] = False
    """Whether it has a `model` block, which may or may not be calibrated."""

    _origin: Origin = PrivateAttr()

    command: Annotated[Command | None, Shown(listed=False)] = Field(
        None, description="The subcommand that this scenario is for."
    )
    extends: Annotated[str | None, Shown(listed=False)] = Field(
        None,
        description="A scenario to build on: its path, or a bundled name such as demo. Mappings "
        "merge key by key, and null removes a key.",
    )
    needs: Annotated[dict[str, str] | None, Shown(listed=False)] = Field(
        None,
        description="In a base for `extends`: each dotted key that a scenario must add, with what "
        "to give there. Keys joined by `or` are alternatives.",
    )
    title: Annotated[Label | None, Shown(listed=False)] = Field(
        None, description="A heading for the report."
    )
    notes: Annotated[str | None, Shown(listed=False)] = Field(
        None, description="Text for the report, such as where the inputs come from."
    )
    sources: Annotated[dict[str, Label] | None, DottedKeys(), Shown(listed=False)] = Field(
        None,
        description="For any dotted key or block, where its values come from. The report shows "
        "that beside them, until they are replaced. Those that it calls illustrative or "
        "second-hand are also named under every figure.",
    )
    caveat: Annotated[str | None, Shown(listed=False)] = Field(
        None,
        description="Text that goes beside the headline, such as which inputs are borrowed. An "
        "inherited one lapses if you replace the model's incidence.",
    )
    seed: Annotated[int, Shown(listed=False)] = Field(
        DEFAULT_SEED,
        ge=0,
        le=MAX_SEED,
        description="Seed of the random numbers, shared by the points of a sweep.",
    )
    sweep: Annotated[
        dict[str, list[Any] | dict[Label, dict[str, Any] | None]] | None, Shown(varies="swept")
    ] = Field(
        None,
        title="swept",
        description="Axes to cross. Each is a dotted key with a list of values, "
        "or a name with labelled sets of dotted keys.",
    )

    @model_validator(mode="before")
    @classmethod
    def _require_needs(cls, data: object) -> object:
        """Name all that a base needs and is not given, of the blocks that this subcommand has."""

        def is_met(key: str) -> bool:
            value, path = data, key.split(".")
            for name in path:
                value = value.get(name) if isinstance(value, dict) else getattr(value, name, None)
            return value is not None or path[0] not in cls.model_fields

        needs = data.get("needs") if isinstance(data, dict) else None
        lines = [
            f"\n  {keys}: {what}"
            for keys, what in (needs.items() if isinstance(needs, dict) else ())
            if not any(map(is_met, str(keys).split(" or ")))
        ]
        if lines:
            raise InputError(
                "the base leaves these keys to the scenario that `extends` it. Give them there:"
                + "".join(lines)
            )
        return data

    @model_validator(mode="after")
    def _check_sources(self) -> Self:
        """Refuse the source of a key that no layer has written, which would never be shown."""
        if self.sources and self.history.layers:
            written = [".".join(path) for path, _ in self.history.list_written()]
            for key in self.sources:
                if not any(f"{leaf}.".startswith(f"{key}.") for leaf in written):
                    raise PredicateError(
                        "is the source of a key that the scenario does not give. Correct or "
                        "remove it.",
                        key=f"sources.{key}",
                    )
        return self

    def model_post_init(self, context: Origin | None, /) -> None:
        """Keep the origin that `validation.validate` passes as pydantic's context."""
        self._origin = context or Origin()

    @property
    def origin(self) -> Origin:
        """What the scenario was made from."""
        return self._origin

    @property
    def history(self) -> History:
        """Which file wrote each key."""
        return self._origin.history

    @property
    def keeps_caveat(self) -> bool:
        """Whether it has a `caveat`, and no later file has given the model another source."""
        find_layer = self.history.find_layer
        sources = (find_layer("model", key) for key in ("incidence", "file", "rates"))
        return bool(self.caveat) and find_layer("caveat") >= max(sources)
