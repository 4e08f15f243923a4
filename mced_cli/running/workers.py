"""The one path by which sweeps, draws and simulation chunks are spread over processors.

Work starts in this process and moves to the pool once its pace shows that this will pay, so a
small job never waits for workers to start. Where an item runs never changes its result.
"""

from __future__ import annotations

import math
import sys
import time
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from weakref import WeakSet

from mced_cli.core.sharing import release_large
from mced_cli.errors import InputError
from mced_cli.running.checkpoints import Checkpoints
from mced_cli.running.pools import ItemT, OutT, Pool, connect, keep_freed_memory, one_blas_thread
from mced_cli.running.progress import Meter, show_progress

MAX_JOBS = 1024
LONG_RUN_SECONDS = 8.0
"""A run expected to last longer than this keeps checkpoints."""

_BATCH_SECONDS = 0.25
_SETTLING_SECONDS = 1.0


@dataclass
class _Run:
    """What all the maps of one run share."""

    pool: Pool | None = None
    checkpoints: Checkpoints | None = None
    meters: list[Meter] = field(default_factory=list)
    started: float = field(default_factory=time.monotonic)
    dispatches: int = 0
    maps: WeakSet[Generator[Any, None, None]] = field(default_factory=WeakSet)

    def is_long(self, meter: Meter) -> bool:
        """Say whether the work that `meter` follows is worth the cost of saving."""
        elapsed, remaining = time.monotonic() - self.started, meter.remaining
        settled = min(elapsed, meter.elapsed + remaining) > min(_SETTLING_SECONDS, LONG_RUN_SECONDS)
        return settled and elapsed + remaining > LONG_RUN_SECONDS


class Workers:
    """Applies a function to items, with results that do not depend on where it ran."""

    def __init__(self, run: _Run | None = None, scope: str = "") -> None:
        self._run = run
        self._scope = scope
        self._calls: Counter[str] = Counter()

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
        """Yield `function(item)` for each item, in order.

        The function, items and outputs are picklable, and each output depends on its item alone.
        `label` names the progress bar. Without a rough `seconds_each`, the first item is timed
        here before any worker starts, which matters when items are few and slow.

        Checkpoints know an item by its label and place. So a scenario must always lead to the same
        calls with the same items, whatever the number of workers or the state of any cache.
        """
        nested = partial(_drop_workers, function)
        return self.map_nested(nested, items, label, seconds_each=seconds_each)

    def map_nested(
        self,
        function: Callable[[ItemT, Workers], OutT],
        items: Iterable[ItemT],
        label: str,
        *,
        seconds_each: float | None = None,
    ) -> Iterator[OutT]:
        """As `map`, for a function that may spread its own work over the workers it is given.

        Those are serial when the items themselves run in parallel.
        """
        if (run := self._run) is None:
            return (function(item, self) for item in items)
        listed = list(items)
        name = f"{self._scope}/{label}:{len(listed)}"
        self._calls[name] += 1
        keyed = {f"{name}:{self._calls[name]}:{index}": item for index, item in enumerate(listed)}
        outputs = _resume_or_compute(run, function, keyed, label, seconds_each)
        run.maps.add(outputs)
        return outputs


def _drop_workers(function: Callable[[ItemT], OutT], item: ItemT, _: Workers) -> OutT:
    return function(item)


def _call_serially(function: Callable[[ItemT, Workers], OutT], item: ItemT) -> OutT:
    return function(item, Workers.serial())


def _resume_or_compute(
    run: _Run,
    function: Callable[[ItemT, Workers], OutT],
    items: dict[str, ItemT],
    label: str,
    seconds_each: float | None,
) -> Generator[OutT, None, None]:
    """Yield each item's output from a checkpoint or afresh, keeping the meter and checkpoints."""
    saved = run.checkpoints
    todo = [(key, item) for key, item in items.items() if saved is None or key not in saved]
    meter = Meter(label, len(items))
    run.meters.append(meter)
    try:
        with closing(_compute(run, function, todo, seconds_each)) as fresh:
            for key in items:
                if saved is not None and key in saved:
                    meter.done += 1
                    meter.resumed += 1
                    yield saved.load(key)
                    continue
                output = next(fresh)
                meter.done += 1
                # Saved before it is handed over, because the caller may change it.
                if saved is not None and len(items) > 1 and run.is_long(meter):
                    saved.save(key, output)
                if key == todo[-1][0]:
                    # The caller may not ask again, and joblib kills a pool that is left midway.
                    next(fresh, None)
                yield output
    finally:
        run.meters.remove(meter)


def _compute(
    run: _Run,
    function: Callable[[ItemT, Workers], OutT],
    todo: Sequence[tuple[str, ItemT]],
    pace: float | None,
) -> Generator[OutT, None, None]:
    """Compute items here until the rest are worth sending to the pool."""
    pool, dispatches = run.pool, run.dispatches
    eager = pool is not None and pool.worthwhile_seconds == 0
    if pool and eager and pace is None and pool.size <= len(todo) <= 16 * pool.size:
        pace = _BATCH_SECONDS
    spent = 0.0
    for done, (key, item) in enumerate(todo):
        left = len(todo) - done
        # Items that use the pool themselves fill it better, unless there are many of them.
        fewest = 4 * pool.size if pool and run.dispatches > dispatches else 2
        if pool and pace and left >= fewest and pace * left > pool.worthwhile_seconds:
            run.dispatches += 1
            release_large()
            batches = _cut_batches([item for _, item in todo[done:]], pace, pool.size)
            yield from pool.run(partial(_call_serially, function), batches)
            return
        start = time.perf_counter()
        output = function(item, Workers(run, key))
        # The first item also pays for imports and caches, so it sets the pace only if it is slow.
        spent = time.perf_counter() - start + (spent if done > 1 else 0)
        if (eager and done) or spent > (0.05 if done else _SETTLING_SECONDS):
            pace = spent / max(1, done)
        yield output


def _cut_batches(items: list[ItemT], pace: float, workers: int) -> list[list[ItemT]]:
    size = max(1, min(int(_BATCH_SECONDS / pace), math.ceil(len(items) / (4 * workers))))
    return [items[start : start + size] for start in range(0, len(items), size)]


@contextmanager
def open_workers(
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
    checkpoints: Checkpoints | None = None,
) -> Iterator[Workers]:
    """Yield the workers of one run. `jobs` is a number of processes, or 0 for one a core."""
    if isinstance(jobs, bool) or not isinstance(jobs, int) or not 0 <= jobs <= MAX_JOBS:
        raise InputError(
            f"jobs is {jobs!r}, but must be from 1 to {MAX_JOBS}, or 0 for every core."
        )
    run = _Run(checkpoints=checkpoints)
    with ExitStack() as stack:
        if scheduler is not None:
            run.pool = stack.enter_context(connect(scheduler))
        elif jobs != 1:
            from joblib import cpu_count

            size = jobs or cpu_count()
            run.pool = Pool(size) if size > 1 else None
        if progress:
            if checkpoints:
                print("Resuming from the work saved by an interrupted run.", file=sys.stderr)
            stack.enter_context(show_progress(run.meters))
        stack.enter_context(one_blas_thread())
        keep_freed_memory()
        try:
            yield Workers(run)
        finally:
            for unfinished in list(run.maps):
                unfinished.close()
            release_large()
