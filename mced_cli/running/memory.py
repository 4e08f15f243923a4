"""How much memory a run may take, and the refusal of one that needs more."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mced_cli.columns import Columns, count_rows
from mced_cli.core.screening.timeline import cut_time
from mced_cli.core.screening.valuation import count_kinds
from mced_cli.errors import InputError, PredicateError
from mced_cli.text import count_of

if TYPE_CHECKING:
    from mced_cli.study.study import Study

LIMIT_VARIABLE = "MCED_MEMORY_GB"
MAX_CELLS = 100_000_000
"""Runs times the numbers in one run's tables, all of which are held to find the limits."""

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_IF_UNKNOWN = 64e9
_BYTES_A_RESULT = 10  # a cell of a table: as each point has it, and again once they are stacked
_BYTES_A_NUMBER = 8
_ARRAYS_FOR_LIFE, _ARRAYS_BY_DATE = 2, 12  # about how many of the largest are held at once


def find_memory() -> float:
    """Return the bytes that `LIMIT_VARIABLE` allows, or else those of the machine, container or
    process."""
    if text := os.environ.get(LIMIT_VARIABLE):
        with suppress(ValueError):
            if float(text) > 0:
                return float(text) * 1e9
        raise InputError(f"{LIMIT_VARIABLE} is {text!r}, but must be gigabytes, such as 16.")
    return _find_system_memory()


@cache
def _find_system_memory() -> float:
    limits = []
    for file in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(file).read_text("ascii")))
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ImportError):  # nor has it limits
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min((float(limit) for limit in limits if limit > 0), default=_IF_UNKNOWN)


def check_study(
    study: Study[Any],
    *,
    by_date: bool = False,
    subsamples: int = 1,
    subject: str = "A study of",
    remedy: str = "Use fewer of any of these, or run the sites or groups a few at a time.",
) -> None:
    """Refuse a study whose largest arrays would not fit. Its model need not be fitted yet.

    They are by period, entrant and stage. An engine that follows people for life has, at each site,
    a number for each later stage or kind of outcome. One that counts events `by_date` ends with
    follow-up, and has a number for each subtype. A simulation's sums have a row for each risk group
    of its `subsamples` of people, which may outnumber the entrants.
    """
    model, cohort = study.model, study.entrants.cohort
    sites, stages, entrants = len(model.sites), len(model.stages), len(cohort.age)
    delays = study.screened.delay, study.control.delay if study.control else 0.0
    settled_age, fine = float(cohort.mortality.shape[1] - 1), by_date or bool(study.prognosis)
    timeline = cut_time(study.schedule, cohort, settled_age, delays, fine)
    kinds = count_kinds(cohort, study.tariff is not None) if study.prognosis else 0
    if by_date:
        care_years = len(study.tariff.prices.care) if study.tariff else 0
        periods, width = timeline.followed, (_ARRAYS_BY_DATE + 4 * care_years) * model.columns
    else:
        periods, width = len(timeline.lengths), _ARRAYS_FOR_LIFE * sites * max(stages, kinds)
    rows = max(entrants, subsamples * (int(cohort.risk_group[-1]) + 1))
    what = (
        f"{subject} {count_of(sites, 'site')} x {count_of(stages, 'stage')} x "
        f"{count_of(len(timeline.screens), 'round')} x {count_of(entrants, 'kind')} of entrant "
        "(by age, sex, race and group)"
    )
    check_memory(_BYTES_A_NUMBER * periods * rows * stages * width, what, remedy)


def check_results(tables: Mapping[str, Columns], points: int) -> None:
    """Refuse a sweep that could not hold tables like these for all its `points`."""
    cells = sum(len(table) * count_rows(table) for table in tables.values())
    check_memory(
        _BYTES_A_RESULT * cells * points,
        f"Tables of {cells:,} cells, at {count_of(points, 'point')},",
        "Use fewer sites or rounds, or run the sweep in parts.",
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
