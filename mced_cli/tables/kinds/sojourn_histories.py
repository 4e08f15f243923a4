"""Individual screening histories: a row for each event of each person."""

import numpy as np

from mced_cli.core.arrays import Bools, Floats, Ints
from mced_cli.core.sojourn.histories import NO_SCREEN, Ending, Histories, ScreenedCohort
from mced_cli.errors import InputError
from mced_cli.tables.kinds.sojourn import MAX_YEARS, drop_sums, read_choices, read_strata
from mced_cli.tables.labels import is_total
from mced_cli.tables.notation import is_blank
from mced_cli.tables.table import Table, group_rows
from mced_cli.text import count_of, list_names

MAX_SCREENS = 100
MAX_CELLS = 50_000_000  # histories times the screens of the longest
MAX_PEOPLE = 1e10

_NEGATIVE = len(Ending)
_EVENTS = (*([ending.name.lower()] for ending in Ending), ["negative"])
_LIKE_AN_AGE = 15


def read_histories(table: Table) -> ScreenedCohort:
    """Return the grouped histories of each stratum. A person's rows need not be adjacent."""
    table = drop_sums(table, "stratum")
    totals = table.test("event", is_blank)  # few rows, whereas there may be millions of ids
    totals[totals] = table.take(totals).test("id", is_total)
    table = table.drop(totals, "totals") if not totals.all() else table
    table.text("id")
    codes, strata = read_strata(table)
    person = group_rows([codes, table["id"]], len(table))[0]
    if (np.diff(person) < 0).any():
        order = np.argsort(person, kind="stable")
        table, person, codes = table.take(order), person[order], codes[order]
    time = table.numbers("time", 0, MAX_YEARS, use="years")
    event = read_choices(table, "event", _EVENTS)
    is_last = np.diff(person, append=-1) != 0
    _check_order(table, time, event, is_last)

    ends = np.flatnonzero(is_last)
    position = np.arange(len(table)) - np.append(0, ends[:-1] + 1)[person]
    most = min(MAX_SCREENS, MAX_CELLS // len(ends))
    table.refuse(position > most, "id", f"has more than {most} screens, the most that can be read.")
    negatives = np.full((len(ends), position.max()), NO_SCREEN)
    negatives[person[~is_last], position[~is_last]] = time[~is_last]
    count, weight = (_read_multiplier(table, name, ends, person) for name in ("count", "weight"))
    if count @ weight > MAX_PEOPLE:
        raise InputError(
            f"{table.name} stands for over {MAX_PEOPLE:,.0f} people. Check its counts."
        )

    groups = {}
    for code, stratum in enumerate(strata):
        own = np.flatnonzero(codes[ends] == code)
        last = ends[own]
        histories = Histories(negatives[own], time[last], event[last], count[own], weight[own])
        groups[stratum] = histories.group()
    distinct = sum(len(histories.end) for histories in groups.values())
    table.reading.facts["People"] = f"{count.sum():,.0f}, with {distinct:,} distinct histories"
    _remark(table, time)
    return ScreenedCohort(groups)


def _check_order(table: Table, time: Floats, event: Ints, is_last: Bools) -> None:
    continues = ~np.roll(is_last, 1)
    gap = np.diff(time, prepend=0)
    table.refuse(
        continues & (np.roll(event, 1) != _NEGATIVE),
        "event",
        "is out of order: this person's history has already ended. A history is any number of "
        "`negative` rows, then one of screen_detected, clinical or censored.",
    )
    table.refuse(
        continues & (gap < 0),
        "time",
        "is out of order: it is earlier than this person's previous row. "
        "Mend the time, or sort the rows by id and time.",
    )
    table.refuse(
        continues & (gap == 0) & (event != Ending.CENSORED),
        "time",
        "repeats the time of this person's previous screen. Remove a repeated row, or give the "
        "time more precisely.",
    )
    table.refuse(
        is_last & (event == _NEGATIVE),
        "event",
        "is this person's last row. End the history with screen_detected, clinical or censored; "
        "`censored` may have the time of the last screen.",
    )
    table.refuse(
        (event == Ending.CLINICAL) & (time == 0),
        "time",
        "is a clinical diagnosis at entry, but people enter undiagnosed. Remove this person.",
    )


def _read_multiplier(table: Table, name: str, ends: Ints, person: Ints) -> Floats:
    """Return each person's `count` or `weight`, which is 1 without that column."""
    if name not in table:
        return np.ones(len(ends))
    values = table.amounts(name)
    table.refuse(values == 0, name, "must be above 0. Remove this person, or mend it.")
    if name == "count":
        table.refuse(values % 1 != 0, name, "is not a whole number. Use a column `weight`.")
    problem = "differs from this person's last row. Give all their rows the same."
    table.refuse(values != values[ends][person], name, problem)
    return values[ends]


def _remark(table: Table, time: Floats) -> None:
    if time.min() > _LIKE_AN_AGE:
        table.reading.warn(
            f"the earliest time is {time.min():g}. Times are years since entry, not ages: "
            f"everyone is taken to have been followed from time 0."
        )
    if table.others:
        columns = count_of(len(table.others), "further column")
        table.reading.leave_out(f"{columns}: only `stratum` tells people apart.")
        if "count" not in table and "weight" not in table:
            table.reading.warn(
                f"each id is taken as one person, and {list_names(table.others)} is not used. If "
                "a column counts people, name it with `columns: {count: HEADER}`."
            )
