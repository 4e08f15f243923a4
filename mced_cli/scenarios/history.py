"""Which file wrote each key of a scenario, so that what was written later can win."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from mced_cli.notes import Note

KeyPath = tuple[str, ...]
"""The keys that lead to a value. A place in a list is its index, as text."""


@dataclass(frozen=True)
class Layer:
    """The keys that one `file`, or --set, has `written`, and the scenario's `data` once it had."""

    written: tuple[KeyPath, ...]
    data: Mapping[str, Any]
    file: str | None = None


@dataclass(frozen=True)
class History:
    """The `layers` of a scenario: its bases, the furthest first, then its own file, then --set.

    `swept` has each key that one point of a sweep sets, and the layer that wrote its axis.
    """

    layers: tuple[Layer, ...] = ()
    swept: tuple[tuple[KeyPath, int], ...] = ()

    def list_written(self) -> Iterator[tuple[KeyPath, int]]:
        """Yield each innermost key that was written, as a value or as null, with its layer."""
        for number, layer in enumerate(self.layers):
            yield from ((path, number) for path in layer.written)
        yield from self.swept

    def find_layer(self, *path: str) -> int:
        """Return the last layer that wrote a key or any part of it, or -1 if none did."""
        layers = (n for at, n in self.list_written() if at[: len(path)] == path[: len(at)])
        return max(layers, default=-1)

    def is_inherited(self, *path: str) -> bool:
        """Say whether a key comes from a scenario that this one extends."""
        return 0 <= self.find_layer(*path) < len(self.layers) - 2


@dataclass(frozen=True)
class Origin:
    """A scenario's `data` as it was written, its `history`, and a note of each default that has
    since been `filled` in."""

    data: dict[str, Any] | None = None
    history: History = History()
    filled: tuple[Note, ...] = ()


def list_leaves(value: object, path: KeyPath = ()) -> Iterator[KeyPath]:
    """Yield the innermost keys of a value that lies at `path`."""
    if not isinstance(value, Mapping):
        yield path
        return
    for key, item in value.items():
        yield from list_leaves(item, (*path, key))
