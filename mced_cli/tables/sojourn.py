"""The screening data that `sojourn` reads: which of four layouts a table has, and its counts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mced_cli.core.arrays import Floats, Ints
from mced_cli.core.sojourn.counts import IntervalCancers, Prevalence
from mced_cli.errors import InputError
from mced_cli.tables.labels import ALL, is_total
from mced_cli.tables.layout import InputColumn, TableLayout
from mced_cli.tables.table import Table, group_rows
from mced_cli.tables.units import Use
from mced_cli.text import list_names, name_key, quote

MAX_STRATA = 200
MAX_ROWS = 2000  # of a table of counts
MAX_YEARS = 120


@dataclass(frozen=True)
class ScreeningData:
    """A layout of screening data, the columns that it needs, and why."""

    name: str
    columns: tuple[str, ...]
    advice: str


ROUNDS = ScreeningData(
    "counts by round",
    ("round", "round_type", "n_screened", "screen_detected"),
    "Totals are not enough: give a row for each round, with the number screened at first and at "
    "repeat screens, years_since_previous, and the follow_up_years of any interval_cancers.",
)
HISTORIES = ScreeningData(
    "individual histories",
    ("id", "time", "event"),
    "Totals are not enough: give a row for each screen of each person, and one for how their "
    "follow-up ended.",
)
INTERVALS = ScreeningData(
    "interval cancers by year",
    ("year_since_screen", "interval_cancers", "expected_cancers"),
    "expected_cancers is the number that the same person-years would have had without screening.",
)
PREVALENCE = ScreeningData(
    "prevalence and incidence",
    ("screen_detected", "n_screened", "control_cases", "control_person_years"),
    "The control columns give the incidence without screening.",
)

_ALIASES = {
    "stratum": ("centre", "center"),
    "round": ("screening round", "round number"),
    "round_type": ("screen type",),
    "years_since_previous": (
        "years since previous screen",
        "months since previous*",
        "screening interval",
    ),
    "n_screened": ("screened", "number screened", "persons screened", "women screened"),
    "screen_detected": ("screen detected cancers",),
    "follow_up_years": ("follow up",),
    "interval_cancers": (),
    "id": ("person", "person id", "subject", "subject id", "participant id"),
    "time": ("years since entry", "months since entry", "days since entry"),
    "event": (),
    "count": ("counts", "freq", "frequency"),
    "weight": ("sampling weight",),
    "year_since_screen": ("years since screen", "months since screen"),
    "expected_cancers": ("expected", "expected number of cancers*"),
    "control_cases": (),
    "control_person_years": (),
}
_COUNTS = {"n_screened", "screen_detected", "interval_cancers", "expected_cancers"}
_COUNTS |= {"control_cases", "control_person_years"}
SCREENING_DATA = TableLayout(
    "screening data",
    tuple(
        InputColumn(name, aliases, False, holds="count" if name in _COUNTS else "label")
        for name, aliases in _ALIASES.items()
    ),
    keep_others=True,
)


def identify(table: Table, wanted: Sequence[ScreeningData], method: str) -> ScreeningData:
    """Return the first of the `wanted` layouts that the table has, or say what `method` lacks."""

    def lacking(kind: ScreeningData) -> list[str]:
        return [name for name in kind.columns if name not in table]

    nearest = min(wanted, key=lambda kind: len(lacking(kind)) / len(kind.columns))
    if not lacking(nearest):
        table.reading.facts["Layout"] = nearest.name
        if nearest is not HISTORIES and len(table) > MAX_ROWS:
            raise InputError(
                f"{table.name} has {len(table):,} rows of counts, over the limit of {MAX_ROWS:,}. "
                "Pick some with `where`."
            )
        return nearest
    needs = f"method {method} needs {' or '.join(kind.name for kind in wanted)}"
    for kind in (ROUNDS, HISTORIES, INTERVALS, PREVALENCE):
        if not lacking(kind):
            raise InputError(
                f"{table.name} holds {kind.name}, but {needs} (columns "
                f"{list_names(wanted[0].columns)}). Choose another method or another table."
            )
    headers = list_names((cells.header for cells in table.columns.values()), 20)
    raise InputError(
        f"{table.name} has no column for {list_names(lacking(nearest))}. It has {headers}, but "
        f"{needs}. {nearest.advice} If a column goes by another header, name it, as in "
        f"`columns: {{{lacking(nearest)[0]}: HEADER}}`."
    )


def drop_totals(table: Table, *columns: str) -> Table:
    """Leave out rows that sum the other rows of any of `columns`."""
    for name in columns:
        if name in table:
            totals = table.map(name, is_total).astype(bool)
            if not totals.all():
                table = table.drop(totals, f"totals over {name}, which are not added to the parts")
    return table


def read_strata(table: Table) -> tuple[Ints, list[str]]:
    """Return each row's stratum as an index, and the strata as they are first spelt."""
    if "stratum" not in table:
        return np.zeros(len(table), np.intp), [ALL]
    texts = table.text("stratum")
    codes, firsts = group_rows([table.keys("stratum")], len(table))
    if len(firsts) > MAX_STRATA:
        raise InputError(
            f"{table.name} has {len(firsts):,} strata, over the limit of {MAX_STRATA}. "
            "Merge some, or pick some with `where`."
        )
    return codes, list(texts[firsts])


def read_choices(table: Table, name: str, spellings: Sequence[Sequence[str]]) -> Ints:
    """Return the index in `spellings` of each cell. Messages use the first spelling of each."""
    known = {name_key(word): index for index, words in enumerate(spellings) for word in words}
    choices = table.map(name, lambda text: known.get(name_key(text), -1)).astype(np.intp)
    listed = list_names(words[0] for words in spellings)
    table.refuse(choices < 0, name, f"is not known. Write one of: {listed}.")
    return choices


def read_ordinals(table: Table, name: str, most: int, use: Use = "number") -> Ints:
    """Return whole numbers from 1 to `most`."""
    values = table.numbers(name, 1, most, use=use)
    table.refuse(values % 1 != 0, name, "is not a whole number. Count from 1.")
    return values.astype(np.intp)


def read_screens(table: Table) -> tuple[Floats, Floats]:
    """Return the numbers screened and the cancers that the screens found."""
    screened, detected = table.amounts("n_screened"), table.counts("screen_detected")
    table.refuse(screened == 0, "n_screened", "means that nobody was screened. Remove the row.")
    if (excess := detected > screened).any():
        people = quote(table.cell(int(excess.argmax()), "n_screened"))
        problem = f"is more cancers than the {people} people screened. Mend one of the two."
        table.refuse(excess, "screen_detected", problem)
    return screened, detected


def read_prevalence(table: Table) -> dict[str, Prevalence]:
    """Return each stratum's cancers at screening and in its control group."""
    table = drop_totals(table, "stratum")
    codes, strata = read_strata(table)
    table.refuse_repeats([codes], "stratum")
    screened, detected = read_screens(table)
    cases, years = table.counts("control_cases"), table.amounts("control_person_years")
    for name, values in (("screen_detected", detected), ("control_cases", cases)):
        table.refuse(values == 0, name, "leaves no ratio to estimate. Merge or remove the row.")
    problem = "is more cancers than there are person-years. Mend one of the two."
    table.refuse(cases > years, "control_cases", problem)
    rows = np.column_stack([detected, screened, cases, years]).tolist()
    return {stratum: Prevalence(*row) for stratum, row in zip(strata, rows, strict=True)}


def read_intervals(table: Table) -> IntervalCancers:
    """Return interval cancers in order of stratum and year."""
    table = drop_totals(table, "stratum", "year_since_screen")
    codes, strata = read_strata(table)
    year = read_ordinals(table, "year_since_screen", MAX_YEARS, "years")
    table.refuse_repeats([codes, year], "stratum and year")
    observed, expected = table.counts("interval_cancers"), table.amounts("expected_cancers")
    table.refuse(expected == 0, "expected_cancers", "must be above 0. Mend or remove the row.")
    order = np.lexsort([year, codes])
    labels = tuple(strata[code] for code in codes[order])
    return IntervalCancers(labels, year[order], observed[order], expected[order])
