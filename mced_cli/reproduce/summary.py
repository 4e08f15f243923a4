"""The comparison with print: as a headline for the terminal, and as files.

Both tables lead with the exhibit's `name`: `cells` has a row for each comparison, with its `status`
and `basis`, and `inputs` a row for each input, with its `origin`.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pandas as pd

from mced_cli.output.csv_files import encode_csv
from mced_cli.output.folder import replace_files
from mced_cli.output.formatting import Grid, format_grid
from mced_cli.text import count_of

TABLES = ("cells", "inputs")
SUMMARY_FILE = "summary.md"
FILES = (*(f"{table}.csv" for table in TABLES), SUMMARY_FILE)

_STATUSES = {
    "matching": "within the stated tolerance of print",
    "approximate": "within the tolerance stated for model-generated inputs",
    "differing": "away from print for a documented reason, and at its documented value",
    "not reproducible": "the inputs, or the printed result, are not available",
    "unexplained": "none of those: a fault",
}
_BASES = {
    "independent": "match print independently",
    "inferred settings": "match on settings that were inferred from print",
    "back-solved": "rest on inputs that were back-solved from print",
    "own output": "differ from print, and are held only to our own earlier output",
    "not compared": "are not compared, for want of the inputs",
    "unexplained": "are unexplained",
    "not recorded": "are from a run that did not record their basis",
}
_ORIGINS = {
    "published": "real: printed in a paper or a government table",
    "registry": "real: SEER counts of 2006-2015, which are not the papers' own extracts",
    "model-generated": "made by a model that is fitted to those counts",
    "substitute": "published figures that stand in for inputs which are not available",
    "back-solved": "fitted to the printed results, so agreement with those validates nothing",
}
_MOST_CELLS_LISTED = 20


@dataclass(frozen=True, eq=False)
class Comparison:
    """The `cells` and `inputs` of the exhibits in `names`."""

    names: list[str]
    cells: pd.DataFrame
    inputs: pd.DataFrame

    @classmethod
    def gather(cls, tables: Mapping[str, Mapping[str, pd.DataFrame]]) -> Comparison:
        """Join the two tables of each exhibit, by its name."""

        def join(table: str) -> pd.DataFrame:
            columns = dict.fromkeys(column for each in tables.values() for column in each[table])
            rows = [
                {"name": name, **row}
                for name, each in tables.items()
                for row in each[table].to_dict("records")
            ]
            return pd.DataFrame(rows, columns=["name", *columns])

        return cls(list(tables), *map(join, TABLES))

    def count_bases(self, name: str | None = None) -> dict[str, int]:
        """Count each printed cell once, by its basis: those of one exhibit, or of all."""
        cells = self.cells.reindex(columns=["name", "status", "basis", "counted"])
        cells = cells[
            cells["counted"].ne(False) & cells["name"].isin([name] if name else self.names)
        ]
        bases = cells["basis"].astype(object).fillna("not recorded")
        found = bases.mask(cells["status"] == "unexplained", "unexplained").value_counts()
        return {basis: int(found[basis]) for basis in _BASES if basis in found}

    def pick(self, status: str) -> pd.DataFrame:
        """Return the cells that have a status."""
        return self.cells[self.cells["status"] == status]


def format_headline(comparison: Comparison) -> str:
    """Return the printed cells by exhibit and basis, and in all."""
    return "\n\n".join([format_grid(_count_cells(comparison)), *_state_totals(comparison)])


def describe_faults(comparison: Comparison) -> list[str]:
    """Return a sentence for each unexplained cell."""
    sentences = []
    for row in comparison.pick("unexplained").to_dict("records"):
        sentence = f"{row['name']}, {row['cell']}"
        if not math.isnan(row["printed"]):
            sentence += f": computed {row['computed']:.6g}, but printed {row['printed']:g}"
            if math.isnan(row["documented"]):
                sentence += f" (tolerance {row['tolerance']:.2g})."
            else:
                room = row["documented_tolerance"]
                sentence += f" and documented as {row['documented']:.6g} (tolerance {room:.2g})."
        sentences.append(sentence)
    return sentences


def write_summary(folder: Path, exhibits: Mapping[str, Path]) -> None:
    """Write the comparison of all the `exhibits` that have been stored, by this run or another.

    They are read once the folder is locked, so the last of several runs at once sees them all.
    """

    @cache
    def load() -> Comparison:
        stored = {}
        for name, place in exhibits.items():
            with suppress(FileNotFoundError):
                stored[name] = {table: pd.read_csv(place / f"{table}.csv") for table in TABLES}
        return Comparison.gather(stored)

    def encode(file: str) -> Iterator[bytes]:
        if file == SUMMARY_FILE:
            absent = [name for name in exhibits if name not in load().names]
            yield ("\n\n".join(_write_sections(load(), absent)) + "\n").encode()
        else:
            yield from encode_csv(getattr(load(), Path(file).stem))

    replace_files(folder, {file: encode(file) for file in FILES}, ())


def _count_cells(comparison: Comparison) -> Grid:
    inputs = comparison.inputs
    rows: list[tuple[str, ...]] = []
    for name in comparison.names:
        origins = set(inputs["origin"][inputs["name"] == name])
        named = [origin for origin in _ORIGINS if origin in origins]
        counts = ", ".join(f"{n} {basis}" for basis, n in comparison.count_bases(name).items())
        # Published inputs go without saying, beside others.
        notable = [origin for origin in named if origin != "published"] or named
        rows.append((name, counts or "none of its own", ", ".join(notable) or "not available"))
    return Grid("", ["name", "printed cells", "inputs"], [False] * 3, rows, "")


def _state_totals(comparison: Comparison) -> Iterator[str]:
    if bases := comparison.count_bases():
        yield f"Of {count_of(sum(bases.values()), 'printed cell')}, each counted once:"
        yield _write_list(f"{count:,} {_BASES[basis]}" for basis, count in bases.items())
    counts = ", ".join(f"{len(comparison.pick(status)):,} {status}" for status in _STATUSES)
    yield f"Verdicts, with repeats and figures from elsewhere:\n{counts}."


def _write_sections(comparison: Comparison, absent: Sequence[str]) -> Iterator[str]:
    yield "# Comparison with the published tables"
    yield from _state_totals(comparison)
    yield "Each name has a folder beside this one, and its latest run is shown here."
    if absent:
        yield f"Not yet run: {', '.join(absent)}."
    grid = _count_cells(comparison)
    yield _write_table(grid.headers, grid.rows)
    yield "A verdict says only how near two numbers are:"
    yield _write_list(f"**{status}**: {meaning}." for status, meaning in _STATUSES.items())
    if faults := describe_faults(comparison):
        yield from ("## Unexplained", _write_list(faults))
    if len(differing := comparison.pick("differing")):
        yield "## Documented differences"
        for (name, reason), rows in differing.groupby(["name", "reason"], sort=False):
            yield from (f"**{name}.** {reason}", _list_cells(rows))
    if len(gaps := comparison.pick("not reproducible")):
        yield "## Not reproducible"
        yield _write_list(
            f"**{name}** ({'; '.join(rows['cell'])}). {reason}"
            for (name, reason), rows in gaps.groupby(["name", "reason"], sort=False)
        )
    inputs = comparison.inputs[["input", "origin"]].drop_duplicates().sort_values("origin")
    yield from ("## Inputs", _write_table(list(inputs.columns), inputs.to_numpy().tolist()))
    yield _write_list(f"**{origin}**: {meaning}." for origin, meaning in _ORIGINS.items())


def _list_cells(rows: pd.DataFrame) -> str:
    """Tabulate cells; of many, only the totals, or failing those the first."""
    shown, note = rows, ""
    if len(rows) > _MOST_CELLS_LISTED:
        totals = rows[rows["cell"].str.contains(", Total, ")]
        shown = (totals if len(totals) else rows).head(_MOST_CELLS_LISTED)
        note = f"\n\nThese are {len(shown)} of {len(rows)} such cells; cells.csv has them all."
    numbers = shown[["cell", "printed", "computed"]].to_numpy()
    lines = [(cell, f"{printed:g}", f"{computed:.5g}") for cell, printed, computed in numbers]
    return _write_table(["cell", "printed", "computed"], lines) + note


def _write_list(items: Iterable[str]) -> str:
    return "\n".join(f"- {item}" for item in items)


def _write_table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [headers, ["---"] * len(headers), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
