"""What the benchmarks share: timing, peak memory and a line of report."""

import compileall
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]


def reference() -> Path:
    """Return the folder of reference tables, or end this benchmark if it is absent."""
    folder = Path(os.environ.get("MCED_REFERENCE") or ROOT.parent / "shared").resolve()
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


class Usage(NamedTuple):
    """What a command took: seconds by the clock, processor seconds in all, and the MB of its
    largest process."""

    wall: float
    processor: float
    megabytes: float


def measure_usage(arguments: Sequence[object], tree: Path | None = None) -> Usage:
    """Run Python with `arguments`. With `tree`, it imports mced from that folder."""
    start = time.perf_counter()
    with tempfile.TemporaryFile() as messages:
        command = [sys.executable, *map(str, arguments)]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=messages, cwd=tree)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            messages.seek(0)
            sys.stderr.buffer.write(messages.read())
            raise subprocess.CalledProcessError(process.returncode, process.args)
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return Usage(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, megabytes)


def measure_process(arguments: Sequence[object]) -> tuple[float, float]:
    """Run Python with `arguments`; return its wall seconds and its largest process in MB."""
    usage = measure_usage(arguments)
    return usage.wall, usage.megabytes


def run_scenario(command: str, scenario: Path | dict, *options: object, tree: Path = ROOT) -> Usage:
    """Run a subcommand of the mced in `tree`, on a file or a mapping, and discard its results."""
    compileall.compile_dir(tree / "mced_cli", quiet=1)  # as pip does, on installing
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(scenario, dict):
            text, scenario = json.dumps(scenario), Path(folder, "scenario.yaml")
            scenario.write_text(text)
        arguments = [command, scenario, *options, "--out", Path(folder, "out"), "--quiet"]
        return measure_usage(["-m", "mced_cli", *arguments], tree)


def run_chosen(*benchmarks: Callable[[], None]) -> None:
    """Run the benchmarks named on the command line, without their `bench_`, or else all."""
    for benchmark in benchmarks:
        if not sys.argv[1:] or benchmark.__name__.removeprefix("bench_") in sys.argv[1:]:
            benchmark()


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
