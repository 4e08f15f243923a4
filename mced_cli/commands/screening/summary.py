"""What the terminal and the report say about a screening programme."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from mced_cli.commands.screening.economics import summary as economics
from mced_cli.commands.screening.economics.cheers import display_checklist
from mced_cli.commands.screening.headline import of_all_sites, state_findings
from mced_cli.commands.screening.layout import ALL_SITES
from mced_cli.commands.screening.tables import TABLES
from mced_cli.output.citations import LANGE, SIMCED
from mced_cli.output.inputs import name_control_arm
from mced_cli.output.names import name_label, name_stage
from mced_cli.output.summary import Display, Summary, display_table
from mced_cli.result import Result
from mced_cli.study.study import ARMS
from mced_cli.text import list_names

QUESTION = (
    "How many fewer cancers would be diagnosed at an advanced stage under this screening "
    "programme, and with what other benefits and harms?"
)
CITATIONS = (
    LANGE,
    SIMCED,
    "Owens L, Gulati R, Etzioni R. Stage shift as an endpoint in cancer screening trials: "
    "implications for evaluating multicancer early detection tests. Cancer Epidemiol Biomarkers "
    "Prev 2022;31:1298-1304.",
)

_CHANGE = "control_per_100k", "screened_per_100k", "change_per_100k", "relative_change"
_SPREAD = "stage_shift", "relative_change", "mortality_reduction"
_MOST_ROWS = 24
_NEGLIGIBLE = 5e-5

# Each display: its table, its title, and its columns if not all.
_DISPLAYS: tuple[tuple[str, str, Sequence[str]], ...] = (
    ("stage_shift", "Advanced diagnoses per 100,000, and their fall", ()),
    ("stages", "Diagnoses per 100,000 by stage, all sites", ("stage", *_CHANGE)),
    (
        "groups",
        "By risk group, per 100,000 of the group",
        (
            *("group", "cohort_share", "control_advanced_per_100k", "stage_shift"),
            *("tests_per_100k", "ppv", "deaths_averted_per_100k"),
            *("incremental_cost_per_100k", "incremental_qalys_per_100k", "icer"),
        ),
    ),
    ("group_stages", "Diagnoses by stage, per 100,000 of each risk group", ()),
    ("site_groups", "Diagnoses per 100,000 by group", ()),
    (
        "mortality",
        "Cancer deaths and life-years per 100,000",
        (
            *("site", "control_deaths_per_100k", "screened_deaths_per_100k"),
            *("mortality_reduction", "owens_mortality_reduction"),
            *("lifetime_deaths_averted_per_100k", "lifetime_life_years_gained_per_100k"),
        ),
    ),
    ("observed_deaths", "Deaths without screening, against a register", ()),
    ("tests", "Tests per 100,000", ()),
    ("detection", "Cancers found and missed per 100,000", ()),
    ("needed_to_screen", "Numbers needed to screen, all sites", ("outcome", "people", "tests")),
    ("readouts", "Positive tests per 100,000 by readout", ()),
)


def summarise(result: Result) -> Summary:
    """Return the finding and the main tables. With economics, the stage shift comes second."""
    sentences, displays = list(state_findings(result)), list(_list_displays(result))
    if "economics_by_arm" in result.tables:
        return Summary(
            " ".join(economics.state_economics(result)),
            [*economics.display_economics(result, TABLES), *displays, display_checklist(result)],
            opening=[" ".join(sentences)],
            question=economics.QUESTION,
        )
    if "frontier" in result.tables:  # a result stored by the first release
        displays.append(display_table(result, TABLES, "frontier", "Costs and QALYs per 100,000"))
    return Summary(" ".join(sentences), displays)


def _list_displays(result: Result) -> Iterator[Display]:
    if not result.axes:
        yield _display_overview(result)
    for name, title, columns in _DISPLAYS:
        frame = result.tables.get(name)
        if frame is None or (name == "stages" and not result.axes):
            continue
        frame = frame.drop(columns=[axis for axis in result.axes if frame[axis].isna().any()])
        if name == "stage_shift":  # an unstaged site has none
            frame = frame[(frame["control_per_100k"] > 0) | (frame["site"] == ALL_SITES)]
        if "site" in frame:
            if (columns and "site" not in columns) or (result.axes and len(frame) > _MOST_ROWS):
                frame = of_all_sites(frame)
            elif frame["site"].nunique() == 2:  # one site, and a total that repeats it
                frame = frame[frame["site"] != ALL_SITES]
        note = _explain_owens(frame) if name == "mortality" else economics.explain_ratios(frame)
        yield _display(result, name, title, columns, frame, note)


def _display(
    result: Result, name: str, title: str, columns: Sequence[str], rows: pd.DataFrame, note: str
) -> Display:
    """Show a table with the control arm named for what it gets."""
    shown = display_table(
        result, TABLES, name, title, columns, rows=rows, spread=_SPREAD, note=note
    )
    arm = name_control_arm(result)
    names = {"control_per_100k": arm, "control_deaths_per_100k": f"deaths, {arm}"}
    names["screened_deaths_per_100k"] = "deaths, screened"
    return replace(shown, headers={**shown.headers, **names})


def _display_overview(result: Result) -> Display:
    """Show diagnoses by stage, advanced diagnoses and deaths, for all sites, as changes."""
    stages = of_all_sites(result.tables["stages"])
    parts = [stages.assign(stage=stages["stage"].map(name_stage))]
    for name, stem, fall, label in (
        ("stage_shift", "", "stage_shift", "all advanced"),
        ("mortality", "deaths_", "mortality_reduction", "cancer deaths"),
    ):
        if name not in result.tables or (not stem and "advanced" in set(stages["stage"])):
            continue
        row = of_all_sites(result.tables[name]).iloc[0]
        before, after = (row[f"{arm}_{stem}per_100k"] for arm in ARMS)
        cells = dict(zip(_CHANGE, (before, after, after - before, -row[fall]), strict=True))
        for ours, theirs, sign in (("lower", "upper", -1), ("upper", "lower", -1), ("se", "se", 1)):
            if f"{fall}_{theirs}" in row:
                cells[f"relative_change_{ours}"] = sign * row[f"{fall}_{theirs}"]
        parts.append(pd.DataFrame([{"stage": label, **cells}]))
    title = f"Diagnoses{' and deaths' * ('mortality' in result.tables)} per 100,000, all sites"
    note = "The relative fall in advanced diagnoses is the stage shift."
    shown = _display(result, "stages", title, ("stage", *_CHANGE), pd.concat(parts), note)
    decimals = {name: 1 for name in shown.percent if not name.endswith("_se")}
    return replace(shown, headers={**shown.headers, "stage": ""}, decimals=decimals)


def _explain_owens(rows: pd.DataFrame) -> str:
    """Say what the Owens figure is, and why its sign may differ from that of the model's."""
    text = "The Owens figure is the stage shift times a multiplier: a shortcut, for comparison."
    ours, owens = rows["mortality_reduction"], rows["owens_mortality_reduction"]
    differs = (ours * owens < 0) & (owens.abs() > _NEGLIGIBLE)
    if not differs.any():
        return text
    sites = list(dict.fromkeys(rows.loc[differs, "site"]))
    where = "all sites together" if ALL_SITES in sites else list_names(map(name_label, sites), 6)
    return (
        f"{text} Its sign differs from the model's for {where}. It counts an advanced cancer that "
        "is only found sooner as an added one, and gives no credit for a move between advanced "
        "stages, such as from IV to III. The model follows each cancer, so lead time alone neither "
        "costs nor saves a life."
    )
