"""A dask.distributed cluster as a pool of workers."""

from __future__ import annotations

import logging
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any

from mced_cli.errors import ComputationError, InputError
from mced_cli.running import provenance
from mced_cli.running.pools import Outcome, OutT, Pool, Work

CONNECT_SECONDS = 3
WORKER_SECONDS = 10

_REMEDY = "Install the same version on every machine."
_IN_HAND = 100  # batches sent beyond what the workers can start, for any that join later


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
                for work in islice(waiting, 2 * self.size + _IN_HAND - len(sent)):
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
