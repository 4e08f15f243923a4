"""Tables of one quantity by site, and perhaps by stage: dwell times, sensitivities and the like."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Literal

import numpy as np

from mced_cli.core.arrays import Floats, Ints
from mced_cli.errors import InputError
from mced_cli.tables import labels
from mced_cli.tables.labels import FOUR_STAGES, SEXES, TWO_STAGES, UNKNOWN, UNSTAGED
from mced_cli.tables.layout import InputColumn, TableLayout
from mced_cli.tables.notation import is_blank
from mced_cli.tables.sites import find_alike, list_sites
from mced_cli.tables.table import Table
from mced_cli.tables.totals import drop_bare_totals
from mced_cli.tables.units import Use
from mced_cli.text import list_names, name_key, quote, suggest

Cell = tuple[str, tuple[str, ...]]
"""A site, and the names that one of its stages may go by, best first."""
_Rows = Mapping[tuple[str | None, str | None], list[int]]

_STAGES = (*FOUR_STAGES, *TWO_STAGES, UNSTAGED)
_MEDIAN = "median_years"
_USES: dict[str, Use] = {"years": "years", "money": "money", "proportion": "proportion"}
_ERROR = InputColumn("se", ("standard error", "std err*"), required=False)
_UNLIKE = {"sensitivity": r"^specificity|\b[pn]pv\b", "utility": "disutil|decrement"}


@dataclass(frozen=True)
class SiteQuantity:
    """What a table of values holds: the `name` of its column, other headers, and what is valid.

    A "number" or "money" is 0 or more, "years" a time above 0, and "whole" a count from 1.
    """

    name: str
    kind: Literal["proportion", "years", "positive", "number", "money", "whole", "text"]
    aliases: tuple[str, ...] = ()


SENSITIVITY = SiteQuantity("sensitivity", "proportion", ("sens", "sensitivity at*"))
DWELL_TIME = SiteQuantity(
    "mean_years",
    "years",
    (
        *("dwell_time", "dwell_times", "dwell_years", "dwell_time_years", "mean dwell time"),
        *("years", "mean", "dwell", "months"),
    ),
)


@cache
def values_layout(quantity: SiteQuantity, by_stage: bool) -> TableLayout:
    """Return the layout of a table of a quantity by site, or by site and stage."""
    value = InputColumn(
        quantity.name,
        (*quantity.aliases, f"{quantity.name} percent", "value"),
        holds="mean",
        weight="total",
        unlike=_UNLIKE.get(quantity.name, ""),
        measured_as=_USES.get(quantity.kind, "number"),
    )
    kind = "dwell times" if quantity == DWELL_TIME else quantity.name
    if not by_stage:
        return TableLayout(
            kind, (labels.SITE, labels.SEX, value), value=value.name, prepare=_prepare
        )
    further = [labels.DETECTED, labels.TESTED] if quantity.kind == "proportion" else []
    if quantity == DWELL_TIME:
        aliases = ("median", "median dwell*")
        further = [InputColumn(_MEDIAN, aliases, False, holds="mean", measured_as="years")]
    optional = [replace(column, required=False) for column in (labels.SITE, labels.STAGE, value)]
    return TableLayout(
        kind,
        (*optional, labels.SEX, *further),
        sheet_column="site",
        across=("stage",),
        value=value.name,
        prepare=_prepare,
    )


@cache
def errors_layout(quantity: SiteQuantity, by_stage: bool) -> TableLayout:
    """Return the layout of such a table that also has each value's standard error."""
    layout = values_layout(quantity, by_stage)
    return replace(layout, columns=(*layout.columns, _ERROR))


def _prepare(table: Table) -> Table:
    """Check that the table has values, and say what it has them for."""
    table, name = drop_bare_totals(table, ("site", "stage")), table.layout.value
    if not (name in table or _MEDIAN in table or has_counts(table)):
        raise InputError(
            f"{table.name} has no column for {name}; it has "
            f"{list_names(map(table.header, table.written))}. Name it, as in "
            f"`columns: {{{name}: HEADER}}`."
        )
    if _MEDIAN in table.layout and _MEDIAN not in table:
        said = table.title if table.written[name].bare else table.header(name)
        if "median" in said.casefold():
            table.reading.warn(
                f"{quote(said)} speaks of medians, but the times are taken as means. For medians, "
                f"give a row for each site and stage, and `columns: {{{_MEDIAN}: HEADER}}`."
            )
    facts = table.reading.facts
    facts["Sites"] = "all alike"
    if "site" in table:
        table.text("site")
        facts["Sites"] = list_names(list_sites(table).values())
    elif table.unused:
        table.reading.warn("there is no site column, so its values are used for every site.")
    if "stage" in table.layout:
        facts["Stages"] = list_names(list_stages(table)) or "all alike"
    written = list(table.factorise("stage")[1]) if "stage" in table else []
    if extra := [text for text in written if _name_stage(text) not in _STAGES]:
        table.reading.leave_out(f"Rows of other stages: {list_names(extra)}.")
    if strange := [text for text in extra if labels.parse_stage(text) is None]:
        table.reading.warn(
            f"rows of stage {quote(strange[0])} are left out, because that is no stage."
        )
    return table


def has_counts(table: Table) -> bool:
    """Tell whether a table of sensitivities has the cancers detected and tested."""
    return "detected" in table and "total" in table


def list_stages(table: Table) -> list[str]:
    """Return the stages that a table gives values for."""
    listed = set(map(_name_stage, table.factorise("stage")[1])) if "stage" in table else ()
    return [stage for stage in _STAGES if stage in listed]


def read_values(table: Table, quantity: SiteQuantity, cells: Sequence[Cell]) -> list[Any]:
    """Return the value of each of `cells`. No other row of the table is checked."""
    rows = table.take(_find_rows(table, cells))
    if quantity.name in rows:
        return _read_column(rows, quantity.name, quantity)
    if _MEDIAN in rows:
        table.reading.warn(
            "dwell times are medians. Each is divided by ln 2 to give the mean of the "
            "exponential time that the model assumes."
        )
        return [median / math.log(2) for median in _read_column(rows, _MEDIAN, quantity)]
    detected, total = _read_counts(rows)
    return list((detected / total).tolist())


def read_counts(table: Table, cell: Cell) -> tuple[float, float, int]:
    """Return the cancers detected and tested behind a sensitivity, and the position of its row."""
    rows = _find_rows(table, [cell])
    detected, total = _read_counts(table.take(rows))
    return float(detected[0]), float(total[0]), int(rows[0])


def read_errors(table: Table, cell: Cell) -> float:
    """Return a cell's standard error. Unless it has a unit, it is in that of the values."""
    name = table.layout.value
    if "se" not in table or name not in table:
        raise InputError(
            f"{table.name} needs the columns {name} and se, for `se: column`. Add them, or give "
            "the distribution a cv."
        )
    use = next(column.use for column in table.layout.columns if column.name == name)
    row = table.take(_find_rows(table, [cell]))
    error, unit = float(row.numbers("se", minimum=0, use=use)[0]), table.unit(name, use)
    if unit is None or table.unit("se", use) or "%" in row.cell(0, "se"):
        return error
    return error / (unit.divisor(use) or 1)


def _find_rows(table: Table, cells: Sequence[Cell]) -> Ints:
    """Return the one row that serves each cell: its site's own, or else that of `default`."""
    absent = [None] * len(table)
    sites = table.keys("site") if "site" in table else absent
    stages = table.map("stage", _name_stage) if "stage" in table else absent
    sexes = table.map("sex", labels.parse_sex) if "sex" in table else absent
    index = defaultdict(list)
    for row, place in enumerate(zip(sites, stages, strict=True)):
        index[place].append(row)
    found = []
    for site, names in cells:
        keys = (name_key(site), "default", None)
        places = [(key, stage) for key in keys for stage in (*names, None) if (key, stage) in index]
        if not places:
            raise _no_value(table, site, names)
        if places[0][0] == "default":
            _report_default(table, index, site, names)
        rows = [row for row in index[places[0]] if sexes[row] not in SEXES] or index[places[0]]
        if sexes[rows[0]] in SEXES:
            _review_sex(table, {str(sexes[row]) for row in rows}, site)
        if len(rows) > 1:
            what = "site and stage" if "stage" in table else "site"
            table.take(np.array(rows)).refuse_repeats([], what)
        found.append(rows[0])
    return np.array(found, np.intp)


def _no_value(table: Table, site: str, names: Sequence[str]) -> InputError:
    what, stages = f"{table.name} has no {table.layout.value} for {quote(site)}", list_stages(table)
    sites = list_sites(table) if "site" in table else {}
    if sites and not sites.keys() & {name_key(site), "default"}:
        return InputError(f"{what}. Add a row for it. {suggest(site, sites.values())}")
    if names[0] in TWO_STAGES and stages and not set(stages) & set(TWO_STAGES):
        return InputError(
            f"{table.name} gives stages {list_names(stages)}, but the model has the two stages "
            "early and advanced. Give values for those two, or use a four-stage model."
        )
    return InputError(f"{what} in stage {names[0]}. Add a row for it, or leave the site out.")


def _report_default(table: Table, index: _Rows, site: str, names: Sequence[str]) -> None:
    """Warn if a site takes the default although a row of a like name might be meant for it."""
    keys = {key for key, stage in index if key and (stage is None or stage in names)}
    if alike := find_alike(site, sorted(keys - {"default"})):
        table.reading.warn(
            f"{quote(site)} takes the default, not the row of "
            f"{quote(list_sites(table)[alike[0]])}. If they are one site, spell them alike."
        )


def _name_stage(text: str) -> str:
    """Return a label's stage. Rows of unknown stage serve the sites that are modelled unstaged."""
    stage = labels.parse_stage(text) or text
    return UNSTAGED if stage == UNKNOWN else stage


def _review_sex(table: Table, sexes: set[str], site: str) -> None:
    """Refuse a value for each sex, since a model has one for both, and warn of one sex's."""
    if len(sexes) > 1:
        add = "Add them with `add_over: [sex]`, or pick" if table.addable else "Pick"
        raise InputError(
            f"{table.name} has values of {quote(site)} for each sex, but the model takes one for "
            f"everyone. {add} the cohort's sex, as in `where: {{sex: SEX}}`."
        )
    if not labels.SITE_OF_ONE_SEX.search(site) and not table.source.picked & {"sex", "gender"}:
        (sex,) = sexes
        table.reading.warn(
            f"values for {sex}s serve every sex. If that is meant, write `where: {{sex: {sex}}}`."
        )


def _read_column(rows: Table, name: str, quantity: SiteQuantity) -> list[Any]:
    if quantity.kind == "text":
        return list(rows.text(name))
    problem = "is no value, but the model needs this one. Fill it in."
    rows.refuse(rows.test(name, is_blank), name, problem)
    if quantity.kind == "proportion":
        return list(rows.proportions(name).tolist())
    values = rows.numbers(name, minimum=0, use=_USES.get(quantity.kind, "number"))
    if quantity.kind not in ("number", "money"):
        rows.refuse(values == 0, name, "must be above 0.")
    if quantity.kind == "whole":
        rows.refuse(values % 1 != 0, name, "is not a whole number.")
        return [int(value) for value in values]
    return list(values.tolist())


def _read_counts(rows: Table) -> tuple[Floats, Floats]:
    detected, total = rows.counts("detected"), rows.counts("total")
    rows.refuse(total == 0, "total", "leaves no cancer to estimate a sensitivity from.")
    if (excess := detected > total).any():
        rows.refuse(excess, "detected", f"is more than the total of {total[excess][0]:g}.")
    return detected, total
