"""report.html and brief.html: each one file, with no scripts and nothing fetched."""

from __future__ import annotations

import base64
from collections import Counter
from collections.abc import Mapping
from pathlib import PurePath

import jinja2

from mced_cli.output.formatting import HEADLINE_ROWS, HEADLINE_WARNINGS, abridge, format_display
from mced_cli.output.inputs import describe_origins
from mced_cli.output.names import label_axes
from mced_cli.output.presentation import Presentation, present
from mced_cli.result import Brief, Result
from mced_cli.scenarios.parser import format_yaml
from mced_cli.text import capitalise, printable

MAX_ROWS = 150
MAX_SENTENCES = 40
MAX_BRIEF_WARNINGS = 4
MAX_SCENARIO_CHARACTERS = 20_000


def render_report(result: Result, presentation: Presentation) -> str:
    """Return the report's HTML."""
    names = _shorten_paths(result.provenance.inputs)
    scenario = format_yaml(_tidy(result.scenario, names))
    if len(scenario) > MAX_SCENARIO_CHARACTERS:
        scenario = scenario[:MAX_SCENARIO_CHARACTERS] + "\n# The rest is in result.json."
    notes = printable(result.scenario.get("notes") or "")
    summary, axes = presentation.summary, label_axes(result)
    page = _load_template("report.html").render(
        result=result,
        presentation=presentation,
        notes=[paragraph for paragraph in notes.split("\n\n") if paragraph.strip()],
        summary=summary,
        grids=[format_display(display, axes, MAX_ROWS) for display in summary.tables],
        assumed=summary.assumed and format_display(summary.assumed, {}, MAX_ROWS),
        inputs=presentation.inputs and format_display(presentation.inputs, {}, MAX_ROWS),
        warnings=abridge(result.warnings, MAX_SENTENCES),
        assumptions=abridge(result.assumptions, MAX_SENTENCES),
        names=names,
        overrides=list(result.provenance.overrides),
        readings=result.provenance.readings[:MAX_SENTENCES],
        scenario=scenario,
    )
    return printable(page)


def render_brief(result: Result, brief: Brief) -> str:
    """Return the brief's HTML."""
    page = _load_template("brief.html").render(
        result=result,
        brief=brief,
        budget=brief.budget and format_display(brief.budget, {}, MAX_ROWS),
        warnings=abridge(result.warnings, MAX_BRIEF_WARNINGS),
    )
    return printable(page)


def render_headline(result: Result) -> str:
    """Return what a notebook shows of a result: its finding, main table and warnings."""
    presentation = present(result)
    summary, axes = presentation.summary, label_axes(result)
    page = _load_template("headline.html").render(
        result=result,
        sentence=summary.sentence,
        caution=presentation.caution,
        grids=[format_display(d, axes, HEADLINE_ROWS) for d in summary.tables[:1]],
        warnings=abridge([*presentation.problems, *result.warnings], HEADLINE_WARNINGS),
        origins=describe_origins(result),
    )
    return printable(page)


def _load_template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mced_cli.output"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    environment.filters["capitalise"] = capitalise
    environment.filters["thousands"] = "{:,}".format
    return environment.get_template(name)


def _shorten_paths(paths: Mapping[str, str]) -> dict[str, str]:
    """Name each input without the folders of its author's machine, unless two would be alike."""
    counts = Counter(PurePath(path).name for path in paths)
    return {path: name if counts[name := PurePath(path).name] == 1 else path for path in paths}


def _tidy(value: object, names: Mapping[str, str], prune: bool = True) -> object:
    """Leave out the keys that say nothing, and shorten the paths."""
    if isinstance(value, Mapping):
        return {
            key: _tidy(item, names, prune and key != "sweep")
            for key, item in value.items()
            if not prune or (item not in (None, {}) and key != "notes")
        }
    if isinstance(value, list | tuple):
        return [_tidy(item, names, prune) for item in value]
    return names.get(value, value) if isinstance(value, str) else value
