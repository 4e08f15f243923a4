"""What `mced reproduce` does, once its arguments are parsed."""

from __future__ import annotations

import gc
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from mced_cli.cli.console import say, tell
from mced_cli.errors import ComputationError
from mced_cli.output.csv_files import encode_csv
from mced_cli.output.folder import check_folder, expand_home, replace_files
from mced_cli.output.writer import Extras, check_destination, store_result
from mced_cli.reproduce import summary as reproduction
from mced_cli.reproduce.comparison import find_registry, regenerate
from mced_cli.reproduce.exhibits import EXHIBITS, Exhibit, select_exhibits
from mced_cli.running.workers import open_workers
from mced_cli.text import count_of

SUMMARY_FOLDER = "reproduction"

_MOST_FAULTS_SHOWN = 20
_SECONDS_EACH = 3.0


def list_exhibits(names: Sequence[str]) -> None:
    """Show the name and title of each table and figure."""
    exhibits = select_exhibits(names)
    width = max(len(exhibit.name) for exhibit in exhibits)
    say("\n".join(f"{exhibit.name:<{width}}  {exhibit.title}" for exhibit in exhibits))


def reproduce_exhibits(
    names: Sequence[str], out: Path, jobs: int, extras: Extras, quiet: bool
) -> None:
    """Regenerate, store and compare the named exhibits. An unexplained difference is an error."""
    exhibits, out = select_exhibits(names), expand_home(out)
    registry = find_registry(os.environ.get("MCED_REFERENCE"))
    check_folder(out / SUMMARY_FOLDER, reproduction.FILES, ())
    for exhibit in exhibits:
        check_destination(out / exhibit.name, reproduction.TABLES, (), extras)
    store = partial(_store_exhibit, out.absolute(), registry, extras)
    with open_workers(jobs, progress=not quiet) as workers:
        stored = list(workers.map(store, exhibits, "Reproducing", seconds_each=_SECONDS_EACH))
    comparison = reproduction.Comparison.gather({name: tables for name, tables, _ in stored})
    folders = {name: out / name for name in EXHIBITS}
    reproduction.write_summary(out / SUMMARY_FOLDER, folders)
    if not quiet:
        say(reproduction.format_headline(comparison) + "\n")
        tell(f"Summary: {out / SUMMARY_FOLDER / reproduction.SUMMARY_FILE}")
    for name, _, problems in stored:
        for problem in problems:
            tell(f"warning: {name}: {problem}")
    if faults := reproduction.describe_faults(comparison):
        shown = "".join(f"\n  {fault}" for fault in faults[:_MOST_FAULTS_SHOWN])
        more = "\n  The summary has the rest." if faults[_MOST_FAULTS_SHOWN:] else ""
        raise ComputationError(f"{count_of(len(faults), 'unexplained difference')}:{shown}{more}")


def _store_exhibit(
    out: Path, registry: Path | None, extras: Extras, exhibit: Exhibit
) -> tuple[str, dict[str, pd.DataFrame], list[str]]:
    """Write one exhibit's folder. Returns its name, its comparison, and any fault in drawing it."""
    made, folder, problems = regenerate(exhibit, registry), out / exhibit.name, []
    if made.result is None:
        replace_files(folder, {f"{n}.csv": encode_csv(t) for n, t in made.tables.items()}, ())
    else:
        result = replace(made.result, tables=made.result.tables | made.tables)
        problems = store_result(result, folder, extras)[1].problems
        gc.collect(0)  # Free the figures' pixels now, since `main` collects seldom.
    return exhibit.name, made.tables, problems
