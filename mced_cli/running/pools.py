"""A pool of processes on this machine, which runs batches of work."""

from __future__ import annotations

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cache, partial
from typing import TypeVar

from mced_cli.errors import ComputationError, MCEDError

ItemT = TypeVar("ItemT")
OutT = TypeVar("OutT")

Outcome = tuple[list[OutT], MCEDError | None]
"""What a batch computed, and the error that stopped it, if any."""

Work = Callable[[], Outcome[OutT]]

_WATCH_SECONDS = 0.5
_LARGEST_REUSED_BYTES = 30_000_000  # just under the limit of glibc


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread: its sums depend on the number, and our matrices are small."""
    from threadpoolctl import threadpool_limits

    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        import scipy.linalg  # noqa: F401  SciPy has its own BLAS, which must be loaded to be held.

    with threadpool_limits(limits=1):
        yield


@cache
def keep_freed_memory() -> None:
    """Have this process reuse the memory of short-lived arrays, which saves a fifth of the time.

    glibc hands freed memory back to the system, only to fault it in again, unless the block is
    smaller than the largest that it has yet seen freed. Elsewhere this does nothing.
    """
    import numpy as np

    np.empty(_LARGEST_REUSED_BYTES, dtype=np.uint8)


def _run_batch(function: Callable[[ItemT], OutT], items: Sequence[ItemT]) -> Outcome[OutT]:
    """Return an error rather than raise it, so that the first in order is the one reported."""
    keep_freed_memory()
    outputs: list[OutT] = []
    try:
        for item in items:
            outputs.append(function(item))
    except MCEDError as error:
        return outputs, error
    return outputs, None


def _end_with(parent: int) -> None:
    """Have this worker end once its `parent` has, since a killed parent cannot tell it to."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    if os.name == "posix":  # on Windows a process keeps its dead parent's id
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _deaf_children() -> Iterator[None]:
    """Processes started in here ignore Ctrl-C, and leave it to their parent to end them."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


@dataclass
class Pool:
    """`size` local processes.

    Work of less than `worthwhile_seconds` is done sooner without them.
    """

    size: int
    worthwhile_seconds: float = 2.5
    _started: int = 2

    def run(
        self, function: Callable[[ItemT], OutT], batches: Sequence[Sequence[ItemT]]
    ) -> Generator[OutT, None, None]:
        """Yield the outputs in order. What a batch's items share is pickled once."""
        works = [partial(_run_batch, function, batch) for batch in batches]
        with closing(self.run_batches(works)) as outcomes:
            for outputs, error in outcomes:
                yield from outputs
                if error is not None:
                    raise error

    def run_batches(self, works: Sequence[Work[OutT]]) -> Generator[Outcome[OutT], None, None]:
        """Yield the outcome of each batch in order."""
        from joblib import Parallel, delayed
        from joblib.parallel import LokyBackend

        self.worthwhile_seconds = min(self.worthwhile_seconds, 0.2)
        # Never more processes than batches, and never 1, which joblib takes to mean this process.
        self._started = max(self._started, min(self.size, len(works)))
        local = {"initializer": _end_with, "initargs": (os.getpid(),)}
        parallel = Parallel(
            n_jobs=self._started,
            backend=LokyBackend(inner_max_num_threads=1, nesting_level=0, **local),
            return_as="generator",
            batch_size=1,
            max_nbytes=None,
        )
        with _deaf_children():
            outcomes = parallel(delayed(work)() for work in works)
        try:
            for outcome in outcomes:  # noqa: UP028  `yield from` would close it before `finally`
                yield outcome
        except BrokenExecutor:
            raise ComputationError(
                "A worker process was ended, most likely for want of memory. Use fewer --jobs."
            ) from None
        finally:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # joblib warns of the tasks that this cancels.
                outcomes.close()
