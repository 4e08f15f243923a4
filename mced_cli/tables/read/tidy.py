"""From a file's grids to one tidy table: its sheets, blocks of rows and panels, stacked."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mced_cli.core.arrays import Ints
from mced_cli.errors import InputError
from mced_cli.tables.labels import ALL, is_sex_word, split_sex
from mced_cli.tables.layout import TableLayout, column_letter
from mced_cli.tables.notation import Notation, Texts, find_decimal_mark, is_number
from mced_cli.tables.read.columns import Columns, Heading, Panel
from mced_cli.tables.read.files import CellGrid
from mced_cli.tables.read.rows import Block, find_header, find_rows, split_blocks
from mced_cli.tables.source import Reading, TableSource
from mced_cli.tables.table import PLACE, Table, Written
from mced_cli.tables.totals import ends_in_total
from mced_cli.tables.units import PERCENT
from mced_cli.text import list_names, name_key, quote, suggest

IN_HEADER = "the header"
"""What stands for the header of a column whose labels are the file's headers."""

_UNNAMED_SHEET = re.compile(r"(sheet|table|tabelle|feuil|hoja|foglio|blad|data)\d*")


@dataclass(frozen=True, eq=False)
class _Piece:
    """One panel of one block of rows, with the `labels` that all of its rows share."""

    columns: Columns
    panel: Panel
    block: Block
    labels: Mapping[str, str]

    @property
    def grid(self) -> CellGrid:
        return self.columns.header.grid


def tidy_table(
    grids: Sequence[CellGrid], layout: TableLayout, reading: Reading, headers: Sequence[str]
) -> tuple[Table, tuple[str, ...]]:
    """Return the table as text, and the columns that the file has across its headers.

    `headers` are a dictionary's, for a file without a row of them.
    """
    source, pieces, footnotes = reading.source, [], ""
    for columns, panels in _choose_sheets(grids, layout, reading, headers).items():
        blocks, below = _find_blocks(columns, panels, reading)
        footnotes = footnotes or below
        for block in blocks:
            sex = {"sex" if "sex" in layout else "stratum": block.sex} if block.sex else {}
            pieces += [_Piece(columns, panel, block, sex | dict(panel.labels)) for panel in panels]
    _check_pieces(pieces, layout, source)
    first, header = pieces[0], pieces[0].columns.header
    rows = np.concatenate([piece.block.rows for piece in pieces])
    written = {
        name: _gather(pieces, [piece.panel.ours[name] for piece in pieces])
        for name in first.panel.ours
    }
    for name, value in source.constants:
        if name in written:
            raise InputError(
                f"{source.path.name} has its own column for {name}, {quote(written[name].header)}. "
                f"Remove {name} from `constants`; to pick rows, use `where`."
            )
        written[name] = Written("constants", np.full(len(rows), value.strip(), object))
    sheets, reading.facts["Format"] = None, first.grid.form
    if first.grid.sheet is not None:
        names = [(piece.grid.sheet or "").strip() for piece in pieces]
        sheets = _repeat(pieces, names)
        reading.facts["Format"] += f", {list_names(dict.fromkeys(names))}"
        by = layout.sheet_column
        is_needed = by and (layout.column(by).required or len(set(names)) > 1)
        if by and is_needed and by not in (*written, *first.labels):
            written[by] = Written("sheet name", _repeat(pieces, _name_sites(names)))
    if header.last < header.first:
        reading.facts["Format"] += ", with no header row"
    reading.facts["Columns"] = _describe_columns(pieces, written)
    across = tuple(first.panel.labels)
    written |= _gather_labels(pieces, written, reading)
    others, unused = _gather_rest(pieces, layout, written, reading)
    unused = {name: written[name] for name in across if name not in layout} | unused
    written |= others | unused
    texts = {name: column.texts for name, column in written.items() if column.texts is not None}
    seen = find_decimal_mark(text for own in texts.values() for text in pd.unique(own[:5000])[:300])
    if (source.decimal or seen) == ",":
        reading.facts["Format"] += ", decimal commas"
    frame = pd.DataFrame(texts, pd.Index(rows + 1, name="row"), dtype=object, copy=False)
    frame[PLACE] = np.arange(len(rows))
    if set(across) - {"sex"}:  # melted rows stay together, as in the file
        sheet = np.zeros(len(rows)) if sheets is None else pd.factorize(sheets)[0]
        frame = frame.take(np.lexsort([rows, sheet]))
    notation = Notation(source.decimal, seen, first.grid.separator)
    title = " ".join([*header.title, *re.findall(r"\(.*\)", first.grid.sheet or "")])
    table = Table(frame, written, layout, reading, notation, tuple(others), tuple(unused), sheets)
    return replace(table, title=title, footnotes=footnotes), across


def _choose_sheets(
    grids: Sequence[CellGrid], layout: TableLayout, reading: Reading, headers: Sequence[str]
) -> dict[Columns, list[Panel]]:
    """Return the columns of each sheet that has the table."""
    source, file = reading.source, reading.source.path.name
    grids, named = _pick_sheet(grids, source), dict(source.columns)
    sheets, faults, found = {}, {}, dict.fromkeys(grids, 0)
    for grid in grids:
        place = file if grid.sheet is None else f"{file}, sheet {quote(grid.sheet)}"
        try:
            columns = Columns(find_header(grid, layout, named, place, headers), layout, source)
            panels = columns.list_panels()
            by_position = (c for c in layout.columns if c.position is not None)
            guessed = [c for c in by_position if not columns.find(c, columns.headings)]
            found[grid] = len(panels[0].ours.keys() - {column.name for column in guessed})
            _require_columns(columns, panels)
            sheets[columns] = panels
        except InputError as error:
            faults[grid] = error
    if not sheets:
        nearest = max(grids, key=found.__getitem__)
        rest = list_names(grid.sheet for grid in grids if grid is not nearest)
        others = f" No other sheet fits either: {rest}." if rest else ""
        raise InputError(f"{faults[nearest]}{others}")
    # A sheet of notes passes a layout that requires little, but names no column.
    sheets = {c: panels for c, panels in sheets.items() if found[c.header.grid]} or sheets
    if skipped := [grid for grid in grids if all(grid is not c.header.grid for c in sheets)]:
        sentence = f"Sheets without this table's columns: {list_names(g.sheet for g in skipped)}."
        reading.leave_out(sentence)
        if all(_is_by_sheet(layout, panels[0]) for panels in sheets.values()):
            reading.warn(f"left out. {sentence}")
    return sheets


def _is_by_sheet(layout: TableLayout, panel: Panel) -> bool:
    """Tell whether only the sheet's name can say which site a panel is of."""
    return bool(layout.sheet_column) and layout.sheet_column not in (*panel.ours, *panel.labels)


def _pick_sheet(grids: Sequence[CellGrid], source: TableSource) -> Sequence[CellGrid]:
    file = source.path.name
    if not grids:
        raise InputError(f"{file} has no sheet of cells.")
    if source.sheet is None:
        return [grid for grid in grids if grid.sizes.any()] or grids[:1]
    if grids[0].sheet is None:
        raise InputError(f"{file} is not a workbook, so it has no sheets. Remove `sheet`.")
    alike = [grid for grid in grids if name_key(grid.sheet or "") == name_key(source.sheet)]
    if not alike:
        choices = suggest(source.sheet, [grid.sheet or "" for grid in grids])
        raise InputError(f"{file} has no sheet {quote(source.sheet)}. {choices}")
    return [grid for grid in alike if grid.sheet == source.sheet] or alike[:1]


def _require_columns(columns: Columns, panels: Sequence[Panel]) -> None:
    layout, sheet = columns.layout, columns.header.grid.sheet
    named_by_sheet = sheet and not (_UNNAMED_SHEET.fullmatch(name_key(sheet)) or is_sex_word(sheet))
    for panel in panels:
        present = {*panel.ours, *panel.labels, *dict(columns.source.constants)}
        present |= {c.stands_for for c in layout.columns if c.stands_for and c.name in panel.ours}
        missing = [c.name for c in layout.columns if c.required and c.name not in present]
        if missing and not (named_by_sheet and missing == [layout.sheet_column]):
            raise columns.refuse_missing(missing)
    for name in set(columns.source.across) - panels[0].labels.keys():
        raise InputError(
            f"{columns.header.place}: `across` says that headers hold the {name}, but none over "
            f"numbers does, or the table has a column for it. Row {columns.header.first + 1} has "
            f"{list_names((heading.shown for heading in columns.headings), 20)}."
        )


def _find_blocks(
    columns: Columns, panels: Sequence[Panel], reading: Reading
) -> tuple[list[Block], str]:
    """Return the blocks of data under a header, and the notes below them.

    In a kind of table that has no sex, blocks of several sexes are strata.
    """
    header, panel = columns.header, panels[0]
    absent = {c.name for c in columns.layout.columns} - {*panel.ours, *panel.labels}
    placed = {heading.index for heading in panel.ours.values()}
    width = len(placed.union(np.flatnonzero(header.grid.filled[header.first]).tolist()))
    rows, skipped = find_rows(header, width, bool(absent & {"sex", "stratum"}), reading)
    sites = header.grid.cells[rows[:5000], panel.ours["site"].index] if "site" in panel.ours else ()
    blocks = split_blocks(header, rows, skipped, several_sites=len(set(sites)) > 1)
    if not ("sex" in absent or ("stratum" in absent and len({b.sex for b in blocks}) > 1)):
        blocks = [Block(rows)]
    return blocks, " ".join(map(header.grid.line, skipped[:10]))


def _check_pieces(pieces: Sequence[_Piece], layout: TableLayout, source: TableSource) -> None:
    """Refuse sheets that nothing tells apart, and pieces that differ in their columns."""
    file, sheets = source.path.name, dict.fromkeys(piece.grid.sheet for piece in pieces)
    listed = list_names(sheets)
    if len(sheets) > 1 and not all(_is_by_sheet(layout, piece.panel) for piece in pieces):
        sexes = [sex for sex, _ in {(piece.labels.get("sex"), piece.grid) for piece in pieces}]
        if None in sexes or len(set(sexes)) < len(sexes):
            raise InputError(
                f"{file} has such a table on several sheets. Set `sheet` to: {listed}."
            )
    first = pieces[0].panel
    for panel in (piece.panel for piece in pieces):
        if (panel.ours.keys(), panel.labels.keys()) == (first.ours.keys(), first.labels.keys()):
            continue
        if len(sheets) > 1:
            raise InputError(
                f"{file}: the sheets {listed} differ in their columns. "
                "Give them the same headers, or choose one with `sheet`."
            )
        pair = " and ".join(quote(", ".join(own.labels.values())) for own in (first, panel))
        raise InputError(f"{file}: {pair} differ in their columns. Give them the same headers.")


def _repeat(pieces: Sequence[_Piece], texts: Sequence[str]) -> Texts:
    """Return a column that has one of `texts` in every row of each piece."""
    return np.repeat(np.array(texts, object), [len(piece.block.rows) for piece in pieces])


def _gather(pieces: Sequence[_Piece], headings: Sequence[Heading], used: bool = True) -> Written:
    """Stack one column from each piece. One that is `used` needs one unit, and saved values."""
    pairs = list(zip(pieces, headings, strict=True))
    shown = [heading.shown or column_letter(heading.index) for heading in headings]
    units = [piece.columns.read_unit(heading) for piece, heading in pairs]
    cells = [piece.grid.cells[piece.block.rows, heading.index] for piece, heading in pairs]
    if set(units) == {None, PERCENT}:  # only some headers say percent, so their cells must
        cells = [
            _mark_percent(own) if unit else own for own, unit in zip(cells, units, strict=True)
        ]
        units = [None]
    if used and len({unit.per if unit else 1 for unit in units}) > 1:
        raise InputError(
            f"{pieces[0].columns.source.path.name}: the columns {list_names(dict.fromkeys(shown))} "
            "differ in their units. Give them one."
        )
    for piece, heading in pairs if used else ():
        _refuse_formulas(piece, heading)
    texts = np.concatenate(cells)
    letter, bare = column_letter(headings[0].index), headings[0].is_bare
    if len(set(shown)) == 1:
        return Written(shown[0], texts, None, units[0], letter, bare=bare)
    header = shown[0] if bare else headings[0].title
    return Written(header, texts, _repeat(pieces, shown), units[0], letter, bare=bare)


def _mark_percent(cells: Texts) -> Texts:
    return np.array([f"{text.rstrip('%')}%" if is_number(text) else text for text in cells], object)


def _refuse_formulas(piece: _Piece, heading: Heading) -> None:
    for (row, column), formula in piece.grid.unsaved.items():
        if column == heading.index and row in piece.block.rows:
            raise InputError(
                f"{piece.columns.header.place}, row {row + 1}, column {quote(heading.shown)}: "
                f"cell {column_letter(column)}{row + 1} has the formula {quote(formula)}, with no "
                "saved value. Open the workbook in a spreadsheet program and save it again."
            )


def _name_sites(sheets: Sequence[str]) -> list[str]:
    """Return the sites that sheets are named after. "Lung, men" and "Lung, women" are one."""
    bare = {name: split_sex(name)[0] for name in sheets}
    pairs = Counter(bare.values())
    return [bare[name] if pairs[bare[name]] > 1 else name for name in sheets]


def _describe_columns(pieces: Sequence[_Piece], written: Mapping[str, Written]) -> str:
    parts = []
    for name, column in written.items():
        headings = [piece.panel.ours[name] for piece in pieces if name in piece.panel.ours]
        shown = list(dict.fromkeys(h.shown or column_letter(h.index) for h in headings))
        shown = shown or [column.header]
        if by := sorted({own for heading in headings for own in heading.labels} - {"sex"}):
            parts.append(f"{name} by {' and '.join(by)} from {list_names(shown)}")
        elif shown == [name]:
            parts.append(name)
        else:
            parts.append(f"{name} from {' and '.join(map(quote, shown[:4]))}")
    return ", ".join(parts)


def _gather_labels(
    pieces: Sequence[_Piece], written: Mapping[str, Written], reading: Reading
) -> dict[str, Written]:
    """Return the columns of the labels that headers, titles and sheets give."""
    columns = {}
    for name in dict.fromkeys(name for piece in pieces for name in piece.labels):
        labels = [piece.labels.get(name, ALL) for piece in pieces]
        if name not in ("sex", "stratum"):
            columns[name] = Written(name, _repeat(pieces, labels))
            continue
        if set(labels) == {ALL}:
            continue
        found = (IN_HEADER if name in p.panel.labels else p.block.origin for p in pieces)
        origins, listed = list_names(dict.fromkeys(filter(None, found))), dict.fromkeys(labels)
        if name not in written:
            overrule = "; `constants: {sex: both}` overrules it" if len(listed) == 1 else ""
            reading.facts["Sex"] = f"{list_names(listed)}, from {origins}{overrule}"
            columns[name] = Written(origins, _repeat(pieces, labels))
        elif len(listed) > 1:
            raise InputError(
                f"{reading.source.path.name} names its own sexes ({list_names(listed)}), in "
                f"{origins}. Remove {name} from `constants`; to pick one, use `where`."
            )
    return columns


def _gather_rest(
    pieces: Sequence[_Piece], layout: TableLayout, ours: Mapping[str, Written], reading: Reading
) -> tuple[dict[str, Written], dict[str, Written]]:
    """Return the further columns that the layout keeps, and those that it has no use for."""
    first, others, unused = pieces[0], dict[str, Written](), dict[str, Written]()
    titled = [{name_key(h.title): h for h in reversed(piece.panel.rest)} for piece in pieces]
    for heading in first.panel.rest:
        if not (heading.names or first.grid.filled[first.block.rows, heading.index].any()):
            continue
        key, kept = name_key(heading.title), layout.keep_others and bool(heading.shown)
        if not all(key in own for own in titled):
            continue
        alike = [
            heading if heading in p.panel.rest else own[key]
            for p, own in zip(pieces, titled, strict=True)
        ]
        column = _gather(pieces, alike, used=kept)
        if not kept:
            unused[f"column {column.letter}"] = column
        elif heading.shown in ours:
            raise InputError(
                f"{reading.source.path.name}: `columns` takes {heading.shown} from another column, "
                "but a column has that very header. Rename or remove it."
            )
        elif others.setdefault(heading.shown, column) is not column:
            raise InputError(
                f"{first.columns.header.place}, row {first.columns.header.first + 1}: column "
                f"{column.letter} repeats the header {quote(heading.shown)}. Rename or remove it."
            )
    if others:
        reading.facts["Further columns"] = list_names(others, 30)
    placed = {heading for piece in pieces for heading in piece.panel.ours.values()}
    labelled = (h.shown for h in first.columns.headings if h.labels and h not in placed)
    plain = (c.header for c in unused.values() if c.headers is None)
    idle = dict.fromkeys(h for h in (*plain, *labelled) if name_key(h) not in reading.source.picked)
    if idle:
        reading.leave_out(f"Columns not used: {list_names(idle)}.")
    return others, unused


def fill_down(table: Table) -> Table:
    """Give each row the labels that a file writes only in the first row of their group.

    Such columns stand on the left, and have a blank below most of their labels. No label is
    carried into a row where one further left changes.
    """
    names = [c.name for c in table.layout.labels if c.name in table and c.name != "age_end"]
    names = [name for name in (*names, *table.unused) if table.written[name].letter]
    lists_people = "readout" in table and "count" not in table  # a blank stage is then unknown
    if lists_people or all(all(table[name]) for name in names):
        return table
    names.sort(key=lambda name: (len(table.written[name].letter), table.written[name].letter))
    order: Ints = np.argsort(table[PLACE], kind="stable")  # each of the file's columns in turn
    opens = np.zeros(len(table), bool)
    for name in names:
        texts = table[name][order]
        blank = ~texts.astype(bool)
        if blank[0] or not blank.any():
            opens[1:] |= (texts[1:] != texts[:-1]) & (name not in table.unused)
            continue
        heads = ~blank & ~table.test(name, ends_in_total)[order]
        continued = np.count_nonzero(heads[:-1] & (blank & ~opens)[1:])
        if continued < max(1, 2 / 3 * np.count_nonzero(heads)):
            break
        above = np.maximum.accumulate(np.where(blank & ~opens, 0, np.arange(len(table))))
        table = table.assign(name, texts[above][np.argsort(order)])
        table.reading.facts[f"Blanks of {quote(table.header(name))}"] = "take the label above them"
        opens |= ~blank
    return table
