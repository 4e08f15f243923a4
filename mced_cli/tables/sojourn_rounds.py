"""Counts by screening round, and their covariates."""

from dataclasses import dataclass

import numpy as np

from mced_cli.core.arrays import Bools, Floats, Ints
from mced_cli.core.sojourn.counts import Rounds
from mced_cli.errors import InputError
from mced_cli.tables.sojourn import (
    MAX_YEARS,
    drop_totals,
    read_choices,
    read_ordinals,
    read_screens,
    read_strata,
)
from mced_cli.tables.table import Table
from mced_cli.text import name_key, quote, suggest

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
                return self.table.numbers(header, -1e12, 1e12)
        choices = suggest(name, ["stratum", *self.table.others])
        raise InputError(f"{self.table.name} has no further column {quote(name)}. {choices}")


def read_rounds(table: Table) -> RoundTable:
    """Return the rounds in order of stratum and round."""
    table = drop_totals(table, "stratum", "round")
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
