"""How much memory a run may take, and the refusal of one that needs more."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from mced_cli.errors import InputError, PredicateError

LIMIT_VARIABLE = "MCED_MEMORY_GB"
MAX_CELLS = 100_000_000
"""Runs times the numbers in one run's tables, all of which are held to find the limits."""

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_IF_UNKNOWN = 64e9
_BYTES_A_RESULT = 10  # a cell of a table: as each point has it, and again once they are stacked
_BYTES_A_DRAWN = 8


@dataclass(frozen=True)
class Footprint:
    """The size of one point: the bytes of its `work`, which are freed when it is done, and the
    `cells` of its tables, of which `numbers` are kept for every draw. `dimensions` says in words
    what multiplies."""

    work: float
    dimensions: str
    cells: int = 0
    numbers: int = 0


def find_memory() -> float:
    """Return the bytes that `LIMIT_VARIABLE` allows, or else those of the machine, container or
    process."""
    if text := os.environ.get(LIMIT_VARIABLE):
        with suppress(ValueError):
            if float(text) > 0:
                return float(text) * 1e9
        raise InputError(f"{LIMIT_VARIABLE} is {text!r}, but must be gigabytes, such as 16.")
    limits = []
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ImportError):  # nor has it limits
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for file in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(file).read_text("ascii")))
    return min((float(limit) for limit in limits if limit > 0), default=_IF_UNKNOWN)


def estimate_peak(points: Sequence[Footprint], runs: int = 0) -> float:
    """Return the bytes that one process needs for these points, each with `runs` draws."""
    drawn = max(point.work + _BYTES_A_DRAWN * runs * point.numbers for point in points)
    return drawn + _BYTES_A_RESULT * sum(point.cells for point in points)


def check_run(points: Sequence[Footprint], runs: int = 0) -> None:
    """Refuse a run that would not fit, naming what to reduce."""
    if not points:
        return
    largest = max(points, key=lambda point: point.work)
    check_draws(max(point.numbers for point in points), runs)
    remedy = "Use fewer of any of these, or run the sites or groups a few at a time."
    check_memory(estimate_peak([largest]), f"A study of {largest.dimensions}", remedy)
    times = [f"at {len(points):,} points"] * (len(points) > 1) + [f"in {runs:,} draws"] * (runs > 0)
    check_memory(
        estimate_peak(points, runs),
        f"The results of {largest.dimensions}, {' and '.join(times)},",
        "Use fewer of any of these, or run a sweep in parts.",
    )


def check_draws(numbers: int, runs: int) -> None:
    """Refuse more `runs` than can be held of tables that have at least this many `numbers`."""
    if numbers * runs > MAX_CELLS:
        raise PredicateError(
            f"is too many for tables of {numbers:,} numbers or more: at most "
            f"{MAX_CELLS // numbers:,} runs fit in memory, the tornado's included. "
            "Use fewer draws, sites or rounds.",
            "uncertainty.draws",
        )


def check_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse `what` if the bytes `needed` for it are more than there are."""
    if needed > (limit := find_memory()):
        raise InputError(
            f"{what} would take about {_in_gigabytes(needed)} of memory, but there is "
            f"{_in_gigabytes(limit)}. {remedy} If it will run where there is more, set the "
            f"environment variable {LIMIT_VARIABLE}."
        )


def _in_gigabytes(size: float) -> str:
    return f"{size / 1e9:,.{max(0, 10 - math.floor(math.log10(size)))}f} GB"
