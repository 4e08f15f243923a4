"""Writes a result's files."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, get_args

from mced_cli.errors import InputError
from mced_cli.output.csv_files import encode_csv
from mced_cli.output.folder import check_folder, expand_home, replace_files
from mced_cli.output.presentation import Presentation, present
from mced_cli.output.result_json import RESULT_FILE, encode_document, encode_result
from mced_cli.result import Result, View
from mced_cli.text import quote

REPORT_FILE = "report.html"
BRIEF_FILE = "brief.html"
WORKBOOK_FILE = "results.xlsx"

FigureFormat = Literal["png", "svg", "pdf"]


@dataclass(frozen=True)
class Extras:
    """What is written beside the tables. A report has its figures as png, unless told otherwise."""

    report: bool = True
    figures: str | None = None
    workbook: bool = False

    def __post_init__(self) -> None:
        if self.figures not in (None, *get_args(FigureFormat)):
            raise InputError(f"Figures can be png, svg or pdf, not {quote(str(self.figures))}.")


def write_result(
    result: Result,
    folder: str | os.PathLike[str],
    report: bool = True,
    *,
    figures: FigureFormat | None = None,
    workbook: bool = False,
) -> Path:
    """Write a result into a folder, as the command line does, in place of any earlier result.

    Args:
        report: Whether to write report.html, and the brief.html of project and simulate.
        figures: The format of the figures' files. By default png, and none without a report.
        workbook: Whether to write results.xlsx, which has every table.

    Returns:
        The path of report.html, or of result.json if there is no report.

    Example:
        >>> report = write_result(result, "paper", figures="pdf", workbook=True)
    """
    place, extras = expand_home(folder), Extras(report, figures, workbook)
    check_destination(place, result.tables, result.provenance.inputs, extras, result.view)
    store_result(result, place, extras)
    return place / (REPORT_FILE if report else RESULT_FILE)


def check_destination(
    folder: Path,
    tables: Iterable[str],
    inputs: Iterable[str],
    extras: Extras,
    view: View | None = None,
) -> None:
    """Refuse a folder that cannot take these tables, before the time is spent to compute them."""
    names = [*(f"{name}.csv" for name in tables), RESULT_FILE]
    if extras.report:
        names += [REPORT_FILE, BRIEF_FILE] if view and view.brief else [REPORT_FILE]
    if extras.workbook:
        names.append(WORKBOOK_FILE)
    check_folder(folder, names, list(inputs))


def store_result(result: Result, folder: Path, extras: Extras) -> tuple[Result, Presentation]:
    """Write the files. Returns the result with any warnings about its figures, and its summary."""
    form = extras.figures or "png"
    presentation = present(result, extras.report or bool(extras.figures), form)
    warnings = tuple(dict.fromkeys([*result.warnings, *presentation.problems]))
    result = replace(result, warnings=warnings)
    files: dict[str, Iterable[bytes]] = {
        **{
            f"{name}.csv": encode_csv(table, result.streams.get(name))
            for name, table in result.tables.items()
        },
        **{f"{name}.json": encode_document(data) for name, data in result.documents.items()},
        **{f"{picture.name}.{form}": [picture.file] for picture in presentation.pictures},
    }
    if extras.workbook:
        from mced_cli.output.workbook import encode_workbook

        files[WORKBOOK_FILE] = encode_workbook(result)
    if extras.report:
        from mced_cli.output.report import render_brief, render_report

        files[REPORT_FILE] = [render_report(result, presentation).encode(errors="replace")]
        if presentation.brief:
            files[BRIEF_FILE] = [render_brief(result, presentation.brief).encode(errors="replace")]
    files[RESULT_FILE] = encode_result(result)
    replace_files(folder, files, list(result.provenance.inputs))
    return result, presentation
