"""The four tables of a detailed model by stage and histology (Lange et al., Tables S1 to S4)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.errors import InputError
from mced_cli.tables.kinds.sojourn import MAX_ROWS, MAX_YEARS, drop_sums
from mced_cli.tables.labels import ALL, TWO_STAGES, parse_stage, stage_key
from mced_cli.tables.layout import InputColumn, TableLayout
from mced_cli.tables.table import Table, group_rows
from mced_cli.text import list_names, name_key, quote

_HISTOLOGY = InputColumn("histology", ("histologic type", "subtype"), required=False)
_STAGE = InputColumn("stage", ("ajcc*",))
_GROUP = InputColumn("stage_group", ("aggregate stage",))

DWELL_TIMES = TableLayout(
    "dwell times by histology",
    (_HISTOLOGY, _GROUP, _STAGE, InputColumn("mean_sojourn_years", ("mean sojourn", "mean years"))),
)
TRANSITIONS = TableLayout(
    "stage transitions",
    (
        _HISTOLOGY,
        InputColumn("from_stage", ("from",)),
        InputColumn("to_stage", ("to",)),
        InputColumn("probability"),
    ),
)
PROPORTIONS = TableLayout(
    "stage proportions",
    (
        _HISTOLOGY,
        InputColumn("histology_weight", required=False),
        _STAGE,
        InputColumn("proportion"),
    ),
)
SENSITIVITIES = TableLayout(
    "sensitivities by histology",
    (
        InputColumn("test", required=False),
        _HISTOLOGY,
        _STAGE,
        InputColumn("sensitivity", ("sensitivity percent",)),
    ),
)

_ROUNDING = 0.03  # how far from 1 printed shares may sum without remark


@dataclass(frozen=True)
class Frame:
    """The histologies and the stages in order, of which the first `early` are early."""

    histologies: tuple[str, ...]
    stages: tuple[str, ...]
    early: int


def read_frame(dwell_times: Table, transitions: Table) -> Frame:
    """Take histologies and stage groups from the dwell times, and order from the transitions."""
    for table in (dwell_times, transitions):
        if len(table) > MAX_ROWS:
            raise InputError(f"{table.name} has over {MAX_ROWS:,} rows. Pick some with `where`.")
    table = drop_sums(dwell_times, "histology", "stage")
    group = table.map("stage_group", parse_stage)
    table.refuse(~np.isin(group, TWO_STAGES), "stage_group", "must be early or advanced.")
    texts = table.text("stage")
    codes, firsts = group_rows([table.map("stage", stage_key)], len(table))
    problem = "differs from the group of this stage in an earlier row. Make them agree."
    table.refuse(group != group[firsts][codes], "stage_group", problem)

    transitions = drop_sums(transitions, "histology", "from_stage")
    order = firsts[_order_stages(list(texts[firsts]), transitions, table.name)]
    early = int((group[order] == "early").sum())
    if not 0 < early < len(order) or (group[order[:early]] != "early").any():
        raise InputError(
            f"{table.name}: the stages run {list_names(texts[order])}, and stage_group must be "
            "early for the first of them and advanced for all after some point."
        )
    return Frame(tuple(table.code("histology")[1] or [ALL]), tuple(texts[order]), early)


def read_dwell_times(table: Table, frame: Frame) -> Floats:
    """Return the mean years (H, S) in each stage."""
    rows = _arrange(table, frame, frame.stages)
    years = rows.numbers("mean_sojourn_years", 0, MAX_YEARS, use="years")
    rows.refuse(years == 0, "mean_sojourn_years", "must be above 0 years.")
    return years.reshape(len(frame.histologies), -1)


def read_onward(table: Table, frame: Frame) -> Floats:
    """Return the chance (H, S - 1) of passing from each stage to the next."""
    rows = _arrange(table, frame, frame.stages[:-1], "from_stage")
    return rows.proportions("probability").reshape(len(frame.histologies), -1)


def read_proportions(table: Table, frame: Frame) -> tuple[Floats, Floats]:
    """Return the weight (H,) of each histology, and the shares (H, S) of its stages."""
    rows, count = _arrange(table, frame, frame.stages), len(frame.histologies)
    shares = rows.proportions("proportion").reshape(count, -1)
    sums = np.add.reduceat(shares, [0, frame.early], axis=1)
    empty = np.repeat(sums == 0, [frame.early, len(frame.stages) - frame.early], axis=1)
    rows.refuse(empty.ravel(), "proportion", "is in a stage group without any diagnoses.")
    if "histology_weight" not in rows:
        if count > 1:
            raise InputError(
                f"{table.name} has no column histology_weight, which says how common each of the "
                f"{count} histologies is. Add it, or name it with `columns`."
            )
        return np.ones(1), shares
    weights = rows.proportions("histology_weight").reshape(count, -1)
    problem = "differs from another row of this histology. Give all its rows the same."
    rows.refuse((weights != weights[:, :1]).ravel(), "histology_weight", problem)
    total = weights[:, 0].sum()
    rows.refuse(np.array([total == 0]), "histology_weight", "must be above 0 for some histology.")
    if abs(total - 1) > _ROUNDING:
        table.reading.warn(f"the histology weights sum to {total:g}, and are rescaled to 1.")
    return weights[:, 0], shares


def read_sensitivities(table: Table, frame: Frame) -> dict[str, Floats]:
    """Return the sensitivities (H, S) of each test."""
    table = drop_sums(table, "test")
    codes, tests = table.code("test")
    return {
        test: _arrange(table.take(codes == code), frame, frame.stages)
        .proportions("sensitivity")
        .reshape(len(frame.histologies), -1)
        for code, test in enumerate(tests or ["test"])
    }


def _order_stages(stages: Sequence[str], transitions: Table, source: str) -> list[int]:
    """Return the indices of `stages` along the one path that the transitions describe."""
    known = {stage_key(stage): index for index, stage in enumerate(stages)}
    ends = []
    for name in ("from_stage", "to_stage"):
        found = transitions.map(name, lambda text: known.get(stage_key(text), -1)).astype(np.intp)
        transitions.refuse(found < 0, name, f"is not a stage of {source}: {list_names(stages)}.")
        ends.append(found.tolist())
    steps = set(zip(*ends, strict=True))
    onward: Mapping[int, int] = dict(steps)
    path = [index for index in range(len(stages)) if index not in ends[1]][:1]
    while path and path[-1] in onward and len(path) < len(stages):
        path.append(onward[path[-1]])
    if len(set(path)) < len(stages) or steps != set(pairwise(path)):
        raise InputError(
            f"{transitions.name} must lead through the stages {list_names(stages)} along one "
            "path, with a row from each stage to the next and no other rows."
        )
    return path


def _arrange(table: Table, frame: Frame, stages: Sequence[str], column: str = "stage") -> Table:
    """Return one row for each histology and stage, in that order."""
    table = drop_sums(table, "histology", column)
    keys = table.map(column, stage_key)
    has_histology = "histology" in table
    kinds = table.keys("histology") if has_histology else np.full(len(table), "")
    table.refuse_repeats([kinds, keys], "histology and stage")
    places = {pair: index for index, pair in enumerate(zip(kinds, keys, strict=True))}
    wanted = []
    for histology in frame.histologies:
        for stage in stages:
            place = places.get((name_key(histology) if has_histology else "", stage_key(stage)))
            if place is None:
                test = f" of test {quote(table.cell(0, 'test'))}" if "test" in table else ""
                raise InputError(
                    f"{table.name} has no row{test} for histology {quote(histology)} in stage "
                    f"{quote(stage)}. Add it, or spell both as the table of dwell times does."
                )
            wanted.append(place)
    if spare := np.setdiff1d(np.arange(len(table)), wanted).tolist():
        rows = list_names(table.rows[spare], 5)
        table.reading.warn(f"left out rows {rows}, whose histology or stage has no dwell time.")
    return table.take(np.array(wanted))
