"""What the benchmarks share: timing, peak memory and a line of report."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def reference() -> Path:
    """Return the folder of reference tables, or end this benchmark if it is absent."""
    folder = Path(os.environ.get("MCED_REFERENCE") or ROOT.parent / "shared")
    if not (folder / "data").is_dir():
        print(f"  skipped: no reference tables in {folder}; set MCED_REFERENCE")
        sys.exit(0)
    return folder


def best_time(
    work: Callable[[], object], repeats: int = 3, clock: Callable[[], float] = time.process_time
) -> float:
    """Return the shortest of several timings in seconds, of processor time by default."""
    timings = []
    for _ in range(repeats):
        start = clock()
        work()
        timings.append(clock() - start)
    return min(timings)


def measure_process(arguments: Sequence[object]) -> tuple[float, float]:
    """Run Python with `arguments`; return its wall seconds and its largest process in MB."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    unit = 1e6 if sys.platform == "darwin" else 1e3
    return time.perf_counter() - start, usage.ru_maxrss / unit


def report(
    label: str,
    value: float,
    unit: str = "",
    at_least: float | None = None,
    at_most: float | None = None,
) -> None:
    """Print one measurement, and whether it meets its target."""
    verdict = ""
    if at_least is not None:
        verdict = f"target >= {at_least:g}: {'met' if value >= at_least else 'MISSED'}"
    if at_most is not None:
        verdict = f"target <= {at_most:g}: {'met' if value <= at_most else 'MISSED'}"
    print(f"  {label:<66}{value:>10.4g} {unit:<8}{verdict}".rstrip(), flush=True)
