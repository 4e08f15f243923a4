"""The one path by which sweeps, draws and simulation chunks are spread over processors."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

ItemT = TypeVar("ItemT")
OutT = TypeVar("OutT")


class Workers:
    """Applies a function to items, with results that do not depend on where it ran."""

    @classmethod
    def serial(cls) -> Workers:
        """Return workers that compute in this process, in silence."""
        return cls()

    def map(
        self,
        function: Callable[[ItemT], OutT],
        items: Iterable[ItemT],
        label: str,
        *,
        seconds_each: float | None = None,
    ) -> Iterator[OutT]:
        """Yield `function(item)` for each item, in order."""
        return (function(item) for item in items)
