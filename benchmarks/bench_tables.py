"""The table reader: time and memory grow with the file, and files past the limits fail fast."""

import sys
import tempfile
import zipfile
from contextlib import suppress
from itertools import product
from pathlib import Path

import numpy as np
from harness import best_time, measure_process, report

from mced_cli.errors import InputError
from mced_cli.study.memo import Memo
from mced_cli.tables.kinds.incidence import INCIDENCE, select_incidence
from mced_cli.tables.layout import InputColumn, TableLayout
from mced_cli.tables.read.files import MAX_FILE_BYTES, MAX_UNPACKED_BYTES
from mced_cli.tables.source import TableSource

HISTORIES = TableLayout("histories", (InputColumn("id"), InputColumn("time"), InputColumn("event")))


def write_histories(path: Path, rows: int) -> Path:
    times = np.random.default_rng(1).uniform(0, 10, rows)
    with path.open("w") as file:
        file.write("id,time,event\n")
        file.writelines(f"{row // 5},{time:.4f},negative\n" for row, time in enumerate(times))
    return path


def read_histories(path: Path) -> None:
    table = Memo().table(TableSource.of(path), HISTORIES)
    table.factorise("id"), table.numbers("time"), table.factorise("event")


def write_incidence(path: Path, sites: int) -> Path:
    cells = product(range(sites), ("female", "male"), range(85), ("I", "II", "III", "IV", "NA"))
    lines = (f"site {s},{sex},{age},{stage},{age + s},2500000\n" for s, sex, age, stage in cells)
    path.write_text("site,sex,age,stage,cases,person_years\n" + "".join(lines))
    return path


def read_incidence(path: Path) -> None:
    select_incidence(Memo().table(TableSource.of(path), INCIDENCE), None, ("sex",))


def add_incidence(path: Path) -> None:
    labels = {"site": {f"site {site}": f"pair {site // 2}" for site in range(250)}}
    select_incidence(Memo().table(TableSource.of(path, labels=labels), INCIDENCE), None, ("sex",))


def refuse(path: Path) -> None:
    with suppress(InputError):
        read_histories(path)
        raise AssertionError(f"{path.name} was read")


def main(folder: Path) -> None:
    small = write_histories(folder / "small.csv", 250_000)
    large = write_histories(folder / "large.csv", 2_500_000)
    report("2.5 million rows, peak memory", measure_process([__file__, large])[1], "MB")
    short, long = (best_time(lambda p=path: read_histories(p), 1) for path in (small, large))
    report("2.5 million rows of id, time, event", long, "s")
    report("  against a tenth of the rows", long / short, "times", at_most=15)

    paths = [write_incidence(folder / f"{sites}.csv", sites) for sites in (25, 250)]
    short, long = (best_time(lambda p=path: read_incidence(p), 1) for path in paths)
    report("incidence of 25 sites by sex, single age and stage", short, "s")
    report("  ten times the sites", long / short, "times", at_most=15)
    added = best_time(lambda: add_incidence(paths[1]), 1)
    report("  with their rows added in pairs by `labels`", added / long, "times that", at_most=2)

    with (folder / "huge.csv").open("wb") as file:
        file.truncate(10 * MAX_FILE_BYTES)
    with (
        zipfile.ZipFile(folder / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive,
        archive.open("xl/worksheets/sheet1.xml", "w") as sheet,
    ):
        for _ in range(200):
            sheet.write(bytes(MAX_UNPACKED_BYTES // 100))
    for name, label in (
        ("huge.csv", "a 2 GB file"),
        ("bomb.xlsx", "a workbook of 200 MB unpacked"),
    ):
        report(f"refusing {label}", 1e3 * best_time(lambda n=name: refuse(folder / n)), "ms")


if __name__ == "__main__":
    if sys.argv[1:]:
        read_histories(Path(sys.argv[1]))
    else:
        with tempfile.TemporaryDirectory() as temporary:
            main(Path(temporary))
