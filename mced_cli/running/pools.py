"""Pools that run batches of work: processes on this machine, or a dask.distributed cluster."""

from __future__ import annotations

import logging
import os
import signal
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cache, partial
from itertools import islice
from typing import Any, TypeVar

from mced_cli.errors import ComputationError, InputError, MCEDError
from mced_cli.running import provenance

ItemT = TypeVar("ItemT")
OutT = TypeVar("OutT")

Outcome = tuple[list[OutT], MCEDError | None]
"""What a batch computed, and the error that stopped it, if any."""

Work = Callable[[], Outcome[OutT]]

_WATCH_SECONDS = 0.5
_LARGEST_REUSED_BYTES = 30_000_000  # just under the limit of glibc

CONNECT_SECONDS = 3
WORKER_SECONDS = 10

_REMEDY = "Install the same version on every machine."
_SENT_AHEAD = 100  # batches sent beyond what the workers can start, for any that join later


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
def _ignore_interrupts() -> Iterator[None]:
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

        # A worker whose memory has grown is replaced between batches, and no work is lost.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs", module="joblib")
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
        with _ignore_interrupts():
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


@dataclass
class ClusterPool(Pool):
    """Submits batches straight to a `client`.

    joblib's own dask back end waits for ever once the scheduler gives up on a task, and scatters
    large arguments, which are then lost with the worker that holds them.
    """

    client: Any = None
    worthwhile_seconds: float = 0.0

    def run_batches(self, works: Sequence[Work[OutT]]) -> Generator[Outcome[OutT], None, None]:
        from cloudpickle import dumps
        from distributed import KilledWorker

        waiting, call = iter(works), _check_then_call()
        sent: deque[Any] = deque()
        try:
            for _ in works:
                for work in islice(waiting, 2 * self.size + _SENT_AHEAD - len(sent)):
                    sent.append(self.client.submit(call, dumps(work), pure=False))
                fault, outcome = sent.popleft().result()
                if fault:
                    raise ComputationError(f"A worker that joined the cluster {fault}. {_REMEDY}")
                yield outcome
        except KilledWorker:
            raise ComputationError(
                "Several of the cluster's workers died on the same piece of work, most likely "
                "for want of memory. Give each worker more."
            ) from None
        except (CancelledError, OSError):
            raise ComputationError("The connection to the scheduler was lost.") from None
        finally:
            for future in sent:
                future.release()


@contextmanager
def connect(address: str) -> Iterator[Pool]:
    """Yield the workers of the scheduler at `address`, once they are known to be usable."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs dask.distributed. Install mced with its cluster extra, as in "
            "pip install '.[cluster]' in a checkout."
        ) from None
    if not address.strip():
        raise InputError("--scheduler needs an address, such as tcp://127.0.0.1:8786.")
    logger = logging.getLogger("distributed.client")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        try:
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError):
            raise InputError(
                f"--scheduler {address}: no dask scheduler answers there. Check that it is running "
                "and that the address is the one it printed, such as tcp://127.0.0.1:8786."
            ) from None
        with client:
            size = _prepare_workers(client, address)
            yield ClusterPool(size, client=client)
    finally:
        logger.setLevel(level)


def _check_then_call() -> Callable[[bytes | None], tuple[str | None, object]]:
    """Return what a worker runs for each task, since it may have joined after the run began.

    The function gives the worker's fault, or else the output of the pickled call. Being nested, it
    is sent whole, so it runs on a worker that lacks mced.
    """
    code = provenance.hash_code()

    def check_then_call(call: bytes | None) -> tuple[str | None, object]:
        try:
            import pickle

            import scipy.linalg  # noqa: F401  Loads SciPy's BLAS, so that it too is held.
            from threadpoolctl import threadpool_limits

            from mced_cli.running.provenance import hash_code
        except ImportError as error:
            other = (error.name or "").startswith("mced_cli.")
            return "has a different version of mced" if other else "does not have mced", None
        if hash_code() != code:
            return "has a different version of mced", None
        threadpool_limits(limits=1)
        return None, call and pickle.loads(call)()

    return check_then_call


def _prepare_workers(client: Any, address: str) -> int:
    """Check that the workers run this same code, and return how many tasks they take at once."""
    try:
        client.wait_for_workers(1, timeout=WORKER_SECONDS)
    except TimeoutError:
        raise InputError(
            f"--scheduler {address}: the scheduler has no workers. "
            f"Start some with `dask worker {address}`."
        ) from None
    for worker, (fault, _) in client.run(_check_then_call(), None).items():
        if fault:
            raise InputError(f"--scheduler {address}: the worker at {worker} {fault}. {_REMEDY}")
    return max(1, int(sum(client.nthreads().values())))
