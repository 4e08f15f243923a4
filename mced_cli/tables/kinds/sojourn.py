"""The screening data that `sojourn` reads: which of four layouts a table has, and its counts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mced_cli.core.arrays import Bools, Floats, Ints
from mced_cli.core.sojourn.counts import IntervalCancers, Prevalence, Rounds
from mced_cli.errors import InputError
from mced_cli.tables.labels import ALL, is_total
from mced_cli.tables.layout import InputColumn, TableLayout
from mced_cli.tables.table import Table
from mced_cli.tables.totals import drop_totals
from mced_cli.tables.units import Use
from mced_cli.text import list_names, name_key, quote, suggest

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
    headers = list_names(map(table.header, table.written), 20)
    raise InputError(
        f"{table.name} has no column for {list_names(lacking(nearest))}. It has {headers}, but "
        f"{needs}. {nearest.advice} If a column goes by another header, name it, as in "
        f"`columns: {{{lacking(nearest)[0]}: HEADER}}`."
    )


def drop_sums(table: Table, *names: str) -> Table:
    """Leave out the totals over any of the columns `names`, unless there are no other rows."""
    count = "screen_detected" if "screen_detected" in table else "interval_cancers"
    for name in names:
        if name in table and not table.test(name, is_total).all():
            table = drop_totals(table, name, count)
    return table


def read_strata(table: Table) -> tuple[Ints, list[str]]:
    """Return each row's stratum as an index, and the strata as they are first spelt."""
    codes, strata = table.code("stratum")
    if len(strata) > MAX_STRATA:
        raise InputError(
            f"{table.name} has {len(strata):,} strata, over the limit of {MAX_STRATA}. "
            "Merge some, or pick some with `where`."
        )
    return codes, strata or [ALL]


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
    table = drop_sums(table, "stratum")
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
    table = drop_sums(table, "stratum", "year_since_screen")
    codes, strata = read_strata(table)
    year = read_ordinals(table, "year_since_screen", MAX_YEARS, "years")
    table.refuse_repeats([codes, year], "stratum and year")
    observed, expected = table.counts("interval_cancers"), table.amounts("expected_cancers")
    table.refuse(expected == 0, "expected_cancers", "must be above 0. Mend or remove the row.")
    order = np.lexsort([year, codes])
    labels = tuple(strata[code] for code in codes[order])
    return IntervalCancers(labels, year[order], observed[order], expected[order])


MAX_ROUNDS = 100

_TYPES = (
    ("first", "initial", "prevalent", "prevalence"),
    ("subsequent", "repeat", "incident", "incidence"),
    ("pooled",),
)


@dataclass(frozen=True, eq=False)
class RoundTable:
    """The rounds, and the rows that they came from in the same order."""

    rounds: Rounds
    table: Table

    def covariate(self, name: str) -> Floats:
        """Return a further column of numbers."""
        for header in self.table.others:
            if name_key(header) == name_key(name):
                return self.table.afresh().numbers(header, -1e12, 1e12)
        choices = suggest(name, ["stratum", *self.table.others])
        raise InputError(f"{self.table.name} has no further column {quote(name)}. {choices}")


def read_rounds(table: Table) -> RoundTable:
    """Return the rounds in order of stratum and round."""
    table = drop_sums(table, "stratum", "round")
    codes, strata = read_strata(table)
    number = read_ordinals(table, "round", MAX_ROUNDS)
    table.refuse_repeats([codes, number], "stratum and round")
    order = np.lexsort([number, codes])
    table, codes, number = table.take(order), codes[order], number[order]

    kind = read_choices(table, "round_type", _TYPES)
    first, subsequent, pooled = (kind == index for index in range(3))
    _check_sequence(table, codes, number, first, pooled)
    screened, detected = read_screens(table)
    interval = _read_years(table, "years_since_previous", ~first, "a repeat screen")
    if "years_since_previous" in table:
        problem = "is given for a first screen. Leave it blank, or change the round_type."
        table.refuse(first & (interval > 0), "years_since_previous", problem)
    cancers = _read_interval_cancers(table, screened - detected)
    follow_up = _read_years(table, "follow_up_years", ~np.isnan(cancers), "interval cancers")

    until_next = np.where(pooled, interval, np.roll(np.where(subsequent, interval, np.inf), -1))
    if (overrun := ~np.isnan(cancers) & (follow_up > 1.05 * until_next)).any():
        table.reading.warn(
            f"in row {table.rows[overrun.argmax()]}, follow_up_years runs past the next screen. "
            "Its interval cancers are modelled as if nobody had been screened again."
        )
    labels = tuple(strata[code] for code in codes)
    rounds = Rounds(labels, number, first, pooled, interval, screened, detected, follow_up, cancers)
    return RoundTable(rounds, table)


def _check_sequence(table: Table, codes: Ints, number: Ints, first: Bools, pooled: Bools) -> None:
    continues = np.diff(codes, prepend=-1) == 0
    table.refuse(
        first & continues,
        "round_type",
        "is out of order: its stratum has an earlier round. Only the earliest is `first`; "
        "give people who joined later a stratum of their own.",
    )
    follows = continues & (np.diff(number, prepend=0) == 1) & ~np.roll(pooled, 1)
    table.refuse(
        ~first & ~pooled & ~follows,
        "round_type",
        "needs the round before it, as a `first` or `subsequent` row of the same stratum. "
        "Add that row, or write `pooled` for repeat screens taken together.",
    )


def _read_years(table: Table, name: str, needed: Bools, what: str) -> Floats:
    """Return a column of years, which is 0 where it is blank and not `needed`."""
    if name not in table:
        if needed.any():
            raise InputError(
                f"{table.locate(int(needed.argmax()))} has {what}, but the table has no column "
                f"{name}. Add it, or name it with `columns`."
            )
        return np.zeros(len(table))
    years = np.nan_to_num(table.numbers(name, 0, MAX_YEARS, blank_ok=True, use="years"))
    table.refuse(needed & (years == 0), name, f"must be above 0 years in a row with {what}.")
    return years


def _read_interval_cancers(table: Table, negative: Floats) -> Floats:
    if "interval_cancers" not in table:
        table.reading.warn("there is no column interval_cancers, so only the screens are fitted.")
        return np.full(len(table), np.nan)
    cancers = table.counts("interval_cancers", blank_ok=True)
    table.refuse(
        cancers > negative,
        "interval_cancers",
        "is more cancers than there were people with a negative screen. Mend the row.",
    )
    if unobserved := int(np.isnan(cancers).sum()):
        table.reading.facts["Interval cancers"] = f"not observed after {unobserved} of the rounds"
    return cancers
