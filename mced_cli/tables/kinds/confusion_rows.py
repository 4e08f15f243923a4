"""The four layouts of a confusion matrix, each brought to one long table."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mced_cli.core.arrays import Bools, Floats, Ints
from mced_cli.errors import InputError
from mced_cli.tables import labels as vocabulary
from mced_cli.tables.labels import is_stage_total, is_total, parse_stage, stage_key
from mced_cli.tables.layout import InputColumn, TableLayout
from mced_cli.tables.notation import Texts, is_blank, is_suppressed
from mced_cli.tables.origin import ORIGIN_HEADERS
from mced_cli.tables.table import Table, among, group_rows
from mced_cli.tables.totals import drop_bare_totals, drop_subtotals, drop_totals
from mced_cli.text import list_names, name_key, quote

MAX_PEOPLE = 1e9
NO_DISEASE = r"(non?|without)(cancers?|diseased?|cases?)|(cancer|disease)free|none|healthy|normal"
_CONTROL = re.compile(rf"({NO_DISEASE})(controls?)?|controls?|d0")

DISEASE = InputColumn(
    "disease",
    (
        *("true disease", "true class", "true label", "true site", "truth", "actual", "diagnosis"),
        *("cancer type", "cancer site", "site", "site recode*", "disease state"),
    ),
    position=0,
)
_READOUT = (
    *("test readout", "test result", "result", "predicted", "prediction", "predicted class"),
    *("predicted label", "predicted site", "predicted origin", "call", "tissue of origin"),
    *("cancer signal origin", "signal origin", "too", "cso"),
)
_PARTICIPANT = ("id", "participant*id", "subject", "subject id", "usubjid", "patient", "patient id")
_TALLIES = (vocabulary.DETECTED, vocabulary.TESTED)
CONFUSION = TableLayout(
    "confusion matrix",
    (
        InputColumn("participant", _PARTICIPANT, required=False),
        replace(DISEASE, required=False),
        InputColumn("readout", _READOUT, required=False),
        InputColumn(
            "count", ("n", "counts", "freq", "frequency", "number"), required=False, holds="count"
        ),
        replace(vocabulary.STAGE, required=False),
        InputColumn("stratum", ("strata",), required=False),
        # Only `columns` names these: under such a header, a matrix may have one of its readouts.
        *(replace(column, is_label=bool) for column in _TALLIES),
    ),
    keep_others=True,
    counts_for="readout",
    advice="Give a column of diseases and one of counts for each readout; or the columns disease, "
    "readout and count; or disease and readout, with one row for each participant; or site, "
    "detected and total.",
)

_STAGE_ORDER = (*vocabulary.FOUR_STAGES, *vocabulary.TWO_STAGES, *vocabulary.SUMMARY_STAGES)
_DERIVED = re.compile(
    r"sensitiv|^sens$|^year$|%|percent|proportion|lower|upper|\bci\b|[lu]cl", re.IGNORECASE
)
_PREDICTED = re.compile(
    r"\W*((y.)?pred|read.?out|test.?res|call|(cancer )?signal|cso\b|too\b|tissue of)", re.IGNORECASE
)
"""A corner cell that says that the rows are readouts, and so the columns true diseases."""
_TRUE = re.compile(r"(actual|true|truth|reference)( \w+)?", re.IGNORECASE)
_ROW_NUMBER = re.compile(r"Unnamed: \d+|index|X|\.\.\.\d+")
"""What pandas and R call a column that only numbers the rows."""
_ROW_TOTAL = re.compile(r"rowtotal|rowsum|totaln|ntotal")


def make_long(table: Table, declared: Sequence[str]) -> tuple[Table, bool]:
    """Return a row for each `disease` and `readout`, with its `count`, and no totals or repeats.

    A list of participants keeps its rows. `declared` readouts may look like missing ones. Also
    returns whether readouts may name tissues, as in any table but one of cancers detected.
    """
    table = drop_bare_totals(table, ("participant", "disease", "readout"))
    side = "disease" if "disease" in table else "readout"
    if side in table and "count" not in table and _is_transposed(table, side):
        table = _transpose(table, side)
    if "disease" not in table:
        raise InputError(
            f"{table.name} has no column for disease. {CONFUSION.advice} Name a column as in "
            "`columns: {disease: HEADER}`. For a table of one disease, write "
            "`constants: {disease: NAME}`."
        )
    table.text("disease")  # Refuses blanks, before they are taken for repeats.
    tallies = None if "readout" in table else _find_tallies(table)
    if "readout" not in table:
        table = _melt_detected(table, *tallies) if tallies else _melt_readouts(table)
    else:
        table.text("readout")
        if table.others:
            table.reading.leave_out(f"Columns not used: {list_names(table.others)}.")
        table = replace(table, others=(), unused=(*table.unused, *table.others))
        table = _check_long(table) if "count" in table else _check_participants(table)
        allowed = {name_key(label) for label in declared}
        table.refuse(
            table.test("readout", lambda text: is_blank(text) and name_key(text) not in allowed),
            "readout",
            "says that the result is missing. To keep such rows, list the label under `readouts`, "
            "and say how to treat it under `indeterminate`.",
        )
    if "count" in table and table.peek("count").sum() > MAX_PEOPLE:
        raise InputError(f"{table.name} counts over {MAX_PEOPLE:,.0f} people. Check its numbers.")
    return table, tallies is None


def _melt(table: Table, name: str, counts: Mapping[str, Floats]) -> Table:
    """Give each of some columns of `counts` rows of its own, with its header as their `name`."""
    labels = np.tile(np.array(list(counts), object), len(table))
    table = table.take(np.repeat(np.arange(len(table)), len(counts)))
    return table.assign(name, labels).assign("count", np.column_stack([*counts.values()]).ravel())


def _read_columns(table: Table, headers: Sequence[str]) -> dict[str, Floats]:
    """Return the counts under each of `headers`, of which no two may be spelt alike."""
    seen: dict[str, str] = {}
    for header in headers:
        if seen.setdefault(name_key(header), header) != header:
            raise InputError(
                f"{table.name}: the headers {quote(seen[name_key(header)])} and {quote(header)} "
                "repeat one readout. Add the columns together, or rename one."
            )
    return {header: _count(table, header) for header in headers}


def _is_transposed(table: Table, side: str) -> bool:
    """Tell whether the corner cell, or the line above, says that the rows are the readouts."""
    is_alone = "disease" not in table or "readout" not in table
    is_named = side == "readout" or "disease" not in dict(table.source.columns)
    counts = [name for name in table.others if _holds_counts(table, name)]
    above = DISEASE.rank(table.header(side)) is None and _TRUE.fullmatch(table.title)
    said = side == "readout" or _PREDICTED.match(table.header(side)) or above
    return bool(said) and is_alone and is_named and len(counts) > 1


def _transpose(table: Table, side: str) -> Table:
    """Return a matrix with a column for each true disease as a long table."""
    table.reading.facts["Rows and columns"] = "readouts down the side and true diseases across"
    diseases = [name for name in table.others if _holds_counts(table, name)]
    diseases = [name for name in diseases if not _ROW_TOTAL.fullmatch(name_key(name))]
    counts, table = _read_columns(table, diseases), table.without(*diseases)
    return _melt(table.rename(side, "readout") if side == "disease" else table, "disease", counts)


def _has_repeats(table: Table) -> bool:
    """Tell whether two rows fall in one cell of the matrix, as participants do."""
    names = ("disease", "readout", "stage", "stratum")
    _, firsts = group_rows([table.keys(name) for name in names if name in table], len(table))
    return len(firsts) < len(table)


def _check_participants(table: Table) -> Table:
    table.reading.facts["Layout"] = "one row for each participant"
    if "participant" in table:
        table.refuse_repeats([table.text("participant")], "participant")
    elif not _has_repeats(table):
        raise InputError(
            f"{table.name} has no column of counts, yet no two rows agree, as participants' would. "
            "Name the counts with `columns: {count: HEADER}`, or add a column `participant`."
        )
    elif table.unused:
        table.reading.warn(
            "each row is taken as one participant. If a column holds counts, name it with "
            "`columns: {count: HEADER}`; if one identifies participants, as `participant`."
        )
    return table


def _check_long(table: Table) -> Table:
    table.reading.facts["Layout"] = "long, with a count in each row"
    table = drop_subtotals(
        _drop_totals(table, ("disease", "readout"), "count"), ["count"], ["stage"]
    )
    if "participant" in table and _has_repeats(table):
        raise InputError(
            f"{table.name} seems to have one row for each participant, but its column "
            f"{quote(table.header('count'))} reads as counts. Rename or remove that column."
        )
    _refuse_repeats(table, ("disease", "readout"))
    return table.assign("count", _count(table, "count"))


def _find_tallies(table: Table) -> tuple[str, str] | None:
    """Return the columns of cancers detected and tested, unless there are counts of readouts."""
    named = dict(table.source.columns)
    found = {
        c.name: [c.name] if c.name in named else [h for h in table.others if _is_tally(c, h)]
        for c in _TALLIES
    }
    detected, total = found["detected"], found["total"]
    if not total and "count" in table:
        total = ["count"]
    if len(detected) != 1 or len(total) != 1:
        return None
    counts = [h for h in table.others if h not in (*detected, *total) and _holds_counts(table, h)]
    return None if counts and "detected" not in named else (detected[0], total[0])


def _is_tally(column: InputColumn, header: str) -> bool:
    return column.rank(header) is not None and not _DERIVED.search(header)


def _holds_counts(table: Table, name: str) -> bool:
    """Tell whether a further column may be a readout's, and not a proportion, limit or label."""
    picked = {name_key(header) for header, _ in table.source.where}
    derived = name_key(name) in picked or _DERIVED.search(name)
    return not (derived or _holds_words(table, name))


def _melt_detected(table: Table, detected: str, total: str) -> Table:
    table.reading.facts["Layout"] = "cancers detected and tested, with no readout of tissue"
    if idle := [name for name in table.others if name not in (detected, total)]:
        table.reading.leave_out(f"Columns not used: {list_names(idle)}.")
    table = drop_subtotals(_drop_totals(table, ("disease",), total), [detected, total], ["stage"])
    _refuse_repeats(table, ("disease",))
    found, tested = _count(table, detected), _count(table, total)
    table.refuse(found > tested, detected, "is more than the number tested. Mend one of them.")
    return _melt(table, "readout", {"Not detected": tested - found, "Detected": found})


def _melt_readouts(table: Table) -> Table:
    table.reading.facts["Layout"] = "wide, with a column for each readout"
    picked = {name_key(name) for name, _ in table.source.where} | set(ORIGIN_HEADERS)
    headers = [name for name in table.others if name_key(name) not in picked]
    totals = [name for name in headers if is_total(name) or _ROW_TOTAL.fullmatch(name_key(name))]
    notes = [name for name in headers if _holds_words(table, name)]
    readouts = [name for name in headers if name not in totals and name not in notes]
    if len(readouts) < 2 or "participant" in table:
        raise InputError(
            f"{table.name} has no column `readout`, nor a column of counts for each readout. "
            f"{CONFUSION.advice} Name a column as in `columns: {{readout: HEADER}}`."
        )
    if notes:
        table.reading.warn(f"left out columns that hold no counts: {list_names(notes)}.")
    for name in table.unused:
        table.reading.warn(f"left out column {table.header(name)}, which has no header.")
    table = drop_subtotals(_drop_totals(table, ("disease",), readouts[0]), readouts, ["stage"])
    _refuse_repeats(table, ("disease",))
    counts = _read_columns(table, readouts)
    for name in [name for name in (*totals, "count") if name in table]:
        _check_row_totals(table, name, np.sum([*counts.values()], axis=0))
    return _melt(table, "readout", counts)


def _holds_words(table: Table, name: str) -> bool:
    """Tell whether a column is text or numbers the rows. Missing counts are neither."""
    if _ROW_NUMBER.fullmatch(name) and table.written[name].letter == "A":
        return True
    texts = table.factorise(name)[1]
    return bool(np.isnan(table.peek(name)).all()) and not all(map(is_suppressed, texts))


def _count(table: Table, name: str) -> Floats:
    table.refuse(table.peek(name) < 0, name, "is negative. A count is a whole number from 0.")
    return table.counts(name, whole=True)


def _check_row_totals(table: Table, name: str, sums: Floats) -> None:
    header = quote(table.header(name))
    table.reading.leave_out(f"Column {header}: totals.")
    stated = table.peek(name)
    if (differs := np.abs(stated - sums) > 0).any():
        index = differs.argmax()
        table.reading.warn(
            f"row {table.rows[index]} has {stated[index]:,g} under {header}, but its readouts add "
            f"up to {sums[index]:,g}. The total is not used: check for a missing readout."
        )


def _refuse_repeats(table: Table, names: Sequence[str]) -> None:
    names = [*names, *(name for name in ("stage", "stratum") if name in table)]
    keys = [table.map(name, stage_key) if name == "stage" else table.keys(name) for name in names]
    groups, firsts = group_rows(keys, len(table))
    if len(firsts) < len(table):
        index = int((firsts[groups] != np.arange(len(table))).argmax())
        cells = " with ".join(f"{name} {quote(table.cell(index, name))}" for name in names)
        table.refuse_repeats(keys, cells)


def is_control(label: str) -> bool:
    """Tell whether a label is a usual one for people without disease."""
    return _CONTROL.fullmatch(name_key(label)) is not None


def _drop_totals(table: Table, names: Sequence[str], count: str) -> Table:
    """Leave out the rows that add up other rows."""
    for name in names:
        totals = table.test(name, is_total)
        if len(set(table.keys(name)[~totals])) < 2 and totals.any():
            # Beside a lone control row, "All cancers" is the cases and not a sum of rows.
            totals &= table.keys(name) != table.keys(name)[totals.argmax()]
        table = drop_totals(table, name, count, totals, table.test("disease", is_control))
    for name in ("stratum", "stage"):
        if name in table:
            totals = table.test(name, is_stage_total if name == "stage" else is_total)
            keys = [table.keys("disease")]
            keys += [table.keys("stratum")] if name == "stage" and "stratum" in table else []
            groups, _ = group_rows(keys, len(table))
            table = drop_totals(table, name, count, totals & np.isin(groups, groups[~totals]))
    return table


def name_stage(text: str) -> str:
    """Return the usual name of a stage, such as III for "Stage 3a", or else the text itself."""
    stage = parse_stage(text) if text else vocabulary.UNKNOWN
    return vocabulary.UNKNOWN if stage == vocabulary.ALL else stage or text


def read_stages(table: Table, controls: Bools) -> tuple[Ints, list[str]]:
    """Code each row's stage, early ones first: 0 for the `controls`, and -1 for in situ."""
    codes = np.zeros(len(table), np.intp)
    if "stage" not in table:
        return codes, []
    stages: Texts = table.map("stage", name_stage)
    codes[~controls & (stages == vocabulary.IN_SITU)] = -1
    staged = ~controls & (codes == 0)
    found: dict[str, str] = {}
    for stage in dict.fromkeys(stages[staged]):
        found.setdefault(name_key(stage), stage)
    names = sorted(found.values(), key=_rank_stage)
    if "count" in table:
        _refuse_subtotals(table, stages, staged)
    position = {name_key(name): index for index, name in enumerate(names)}
    codes[staged] = [position[name_key(stage)] for stage in stages[staged]]
    if vocabulary.UNKNOWN in names:
        table.reading.warn("cases of unknown stage are kept, as a stage of their own.")
    return codes, names


def _rank_stage(name: str) -> int:
    if name in _STAGE_ORDER:
        return _STAGE_ORDER.index(name)
    return len(_STAGE_ORDER) + (name == vocabulary.UNKNOWN)


def _refuse_subtotals(table: Table, stages: Texts, staged: Bools) -> None:
    diseases = table.keys("disease")
    numbered = set(diseases[staged & among(stages, vocabulary.FOUR_STAGES)])
    held = set(zip(diseases[staged], stages[staged], strict=True))
    spans = zip(diseases, map(vocabulary.list_spanned, stages), strict=True)
    overlaps = np.array([any((key, one) in held for one in span) for key, span in spans], bool)
    table.refuse(
        overlaps | among(stages, vocabulary.TWO_STAGES) & among(diseases, numbered),
        "stage",
        "overlaps this disease's stages I to IV. Pick one kind of stage, as in "
        "`where: {stage: [STAGES]}`, with '' among them if the controls have a blank.",
    )
