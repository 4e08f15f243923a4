"""Whole rows drawn from the scenario's posterior, and from those that it inherits."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.core.inference.limits import find_middle
from mced_cli.errors import InputError, PredicateError
from mced_cli.running.draws.keys import Source, find_key, find_reach, was_removed
from mced_cli.running.draws.streams import open_stream
from mced_cli.scenarios.base import Scenario, TableRef
from mced_cli.scenarios.overrides import descend
from mced_cli.scenarios.uncertainty import Uncertainty
from mced_cli.study.memo import Memo, blame
from mced_cli.study.model import ModelLabels
from mced_cli.tables.layout import InputColumn, TableLayout
from mced_cli.tables.our_sites import OUR_SITES
from mced_cli.tables.source import TableSource
from mced_cli.tables.table import Table
from mced_cli.text import list_names, name_key, quote, suggest

MAX_POSTERIOR_COLUMNS = 2000
PLACE = "uncertainty.posterior"

_LAYOUT = TableLayout("posterior draws", (InputColumn("draw", required=False),), keep_others=True)
_OPTIONS = ("posterior_except", "posterior_include")
_OF_A_TRIAL = ("cohort", "studies")


def draw_posteriors(
    scenario: Scenario, block: Uncertainty, model: ModelLabels, memo: Memo
) -> Iterator[Source]:
    """Yield the inherited posteriors, and last the scenario's own."""
    if block.posterior is None:
        return
    files, history = _list_files(scenario, block.posterior), scenario.history
    with blame(PLACE):
        tables = [memo.table(source, _LAYOUT) for source, _ in files]
    known = [name for table in tables for name in table.others]
    for option in _OPTIONS:
        if history.is_inherited("uncertainty", option):
            continue
        for name in getattr(block, option):
            if not any(_lies_in(column, [name]) for column in known):
                raise PredicateError(
                    f"has {quote(name)}, which is not in {tables[-1].name}. {suggest(name, known)}",
                    f"uncertainty.{option}",
                )
    for number, (source, layer) in enumerate(files):
        # A base's choice of columns is for its own file, and not for one that replaces it.
        options = [
            getattr(block, option) if history.find_layer("uncertainty", option) >= layer else ()
            for option in _OPTIONS
        ]
        with blame(PLACE):
            headers, rows, left_out = memo.read(_read_columns, tables[number], *options)
        is_last = number == len(files) - 1
        if is_last and not headers and not block.posterior_except:
            raise PredicateError(
                f"has no column to use: {list_names(left_out) or 'it has none with a dotted key'}. "
                "Those of cohort and studies carry over only if uncertainty.posterior_include "
                "lists them, as in [cohort].",
                PLACE,
            )
        keys, file = {}, source.path.name
        for column, header in enumerate(headers):
            key = header.split(".", 2)[-1] if _lies_in(header, ["studies"]) else header
            if was_removed(scenario, key, layer, model) or _is_of_absent_site(key, model):
                continue
            try:
                at = f"{file}, column {quote(header)}"
                keys[column] = find_key(scenario, key, model.sites, PLACE, at)
            except InputError as error:
                advice = "\nTo leave a column out, list it in uncertainty.posterior_except."
                raise error.move(PLACE, advice) from None
        centre, rows = find_middle(rows)[list(keys)], rows[:, list(keys)]
        stream = ("posterior", number) if number else ("posterior",)
        order = open_stream(scenario.seed, *stream).permutation(len(rows))
        reuse = ", so rows are used more than once" if block.draws > len(rows) else ""
        statement = (
            f"Each draw takes one whole row of the {len(rows):,} in {file}{reuse}. The point "
            "result has the row nearest the middle, in place of the scenario's own value."
        )
        if left_out:
            statement += (
                f" Not carried over: {list_names(left_out)}. uncertainty.posterior_include takes "
                "those of a trial's own people."
            )
        name = "posterior" if is_last else f"inherited posterior {number + 1}".removesuffix(" 1")
        values = rows[np.resize(order, block.draws)]
        drawn = tuple(keys.values()), values, find_reach(rows), centre
        yield Source(name, PLACE, layer, *drawn, statement, file=source.path)


def _list_files(scenario: Scenario, own: TableRef) -> list[tuple[TableSource, int]]:
    """Return each posterior that no later layer has removed, with the layer that named its file."""
    path = tuple(PLACE.split("."))
    named: dict[int, object] = {}
    for number, layer in enumerate(scenario.history.layers):
        given = descend(layer.data, *path)
        if given is None:
            named = {}
        else:
            new = not named or {path, (*path, "file")} & set(layer.written)
            named[number if new else max(named)] = given
    last = max(named, default=-1)
    earlier = [(TableRef.model_validate(given), n) for n, given in named.items() if n != last]
    return [(table.source(), layer) for table, layer in (*earlier, (own, last))]


def _is_of_absent_site(key: str, model: ModelLabels) -> bool:
    """A bundled posterior has all our sites, of which a model may have only some."""
    site = key.rpartition(".")[2]
    return site in OUR_SITES and name_key(site) not in map(name_key, model.sites)


def _lies_in(column: str, sections: Sequence[str]) -> bool:
    return any(f"{column}.".startswith(f"{section}.") for section in sections)


def _read_columns(
    table: Table, excepted: tuple[str, ...], included: tuple[str, ...]
) -> tuple[list[str], Floats, list[str]]:
    """Return the headers that carry over, their values (rows, headers), and the other headers."""
    if len(table.others) > MAX_POSTERIOR_COLUMNS or not len(table):
        raise InputError(
            f"{table.name} has {len(table):,} rows and {len(table.others):,} columns. It needs a "
            f"row for each draw, and from 1 to {MAX_POSTERIOR_COLUMNS:,} columns of dotted keys."
        )
    left_out = [
        name
        for name in table.others
        if _lies_in(name, excepted)
        or (_lies_in(name, _OF_A_TRIAL) and not _lies_in(name, included))
    ]
    headers = [name for name in table.others if name not in left_out]
    table.reading.facts.update({"Draws": f"{len(table):,}", "Keys": list_names(headers, 30)})
    if left_out:
        table.reading.leave_out(f"Columns: {list_names(left_out)}.")
    columns = [np.empty((len(table), 0)), *(table.numbers(name) for name in headers)]
    return headers, np.column_stack(columns), left_out
