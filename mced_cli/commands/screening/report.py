"""The report of `project` and `simulate`. With costs, `economics/report.py` gives the answer."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mced_cli.commands.screening.economics import report as economics
from mced_cli.commands.screening.economics.cheers import display_checklist
from mced_cli.commands.screening.outcome_tables import ALL_SITES
from mced_cli.commands.screening.published import display_published, state_published
from mced_cli.output.charts import (
    PALETTE,
    Scale,
    bars,
    fold,
    lines,
    new_panels,
    split,
    stack_columns,
)
from mced_cli.output.names import label_axes, name_label, name_stage
from mced_cli.output.summary import (
    LANGE,
    SIMCED,
    count_span,
    describe_limits,
    display_table,
    estimate,
    name_level,
    name_limits,
    write_percent,
    write_value,
)
from mced_cli.result import Chart, Display, Result, Summary
from mced_cli.study.description import describe_schedule, name_comparator, name_control_arm
from mced_cli.study.study import ARMS
from mced_cli.text import count_of, list_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
_DEATHS = (
    *("site", "control_deaths_per_100k", "screened_deaths_per_100k"),
    *("mortality_reduction", "owens_mortality_reduction"),
    *("lifetime_deaths_averted_per_100k", "lifetime_life_years_gained_per_100k"),
)
_TESTS = (
    *("arm", "tests_per_100k", "false_positives_per_100k", "ppv", "screen_detected_per_100k"),
    *("interval_cancers_per_100k", "episode_sensitivity", "overdiagnosed_per_100k"),
)
_GROUPS = (
    *("group", "cohort_share", "control_advanced_per_100k", "stage_shift"),
    *("tests_per_100k", "ppv", "deaths_averted_per_100k"),
    *("incremental_cost_per_100k", "incremental_qalys_per_100k", "icer"),
)
_OUTCOMES = {
    "advanced_averted": "Advanced diagnoses averted",
    "deaths_averted_per_100k": "Cancer deaths averted within follow-up",
    "lifetime_life_years_gained_per_100k": "Life-years gained over a lifetime",
    "overdiagnosed_per_100k": "Cancers overdiagnosed",
    "false_positives_per_100k": "False positives",
}
_AVERTED, _GAINED = "lifetime_deaths_averted_per_100k", "lifetime_life_years_gained_per_100k"
_OF_DEATHS = "averts {}", "adds {}", "changes cancer deaths by {}"
_OF_YEARS = "loses {}", "gains {}", "changes life-years by {}"
_OF_ADVANCED = tuple(f"{verb} advanced diagnoses by {{}}" for verb in ("cuts", "raises", "changes"))
_MOST_ROWS = 24
_NEGLIGIBLE = 5e-5
_OFF_THE_RAMP = {"unstaged": PALETTE[0], "after_follow_up": "#B5B5B5", "never": "#444444"}


def summarise(result: Result) -> Summary:
    """Return the finding and the main tables. Any comparison with published results leads."""
    summary = _summarise_run(result)
    if "published" not in result.tables:
        return summary
    return replace(
        summary,
        sentence=" ".join(state_published(result)),
        tables=[display_published(result), *summary.tables],
        opening=[summary.sentence, *summary.opening],
    )


def _summarise_run(result: Result) -> Summary:
    """With economics, the deaths and the stage shift come second."""
    finding, displays = " ".join(_state_findings(result)), list(_list_displays(result))
    displays = [*displays, *economics.display_capacity(result)]
    if "economics_by_arm" in result.tables:
        displays = [*economics.list_displays(result), *displays, display_checklist(result)]
        answer = " ".join(economics.state_findings(result))
        return Summary(answer, displays, economics.QUESTION, CITATIONS, opening=[finding])
    if "frontier" in result.tables:  # a result stored by the first release
        displays.append(display_table(result, "frontier", "Costs and QALYs per 100,000"))
    return Summary(finding, displays, QUESTION, CITATIONS)


def draw(result: Result) -> Iterator[Chart]:
    """Yield any economic figures, then the others. Economics with draws keeps only a few others."""
    yield from economics.draw(result)
    crowded = "acceptability" in result.tables
    if not crowded:
        yield from _draw_against_sweep(result)
    yield _draw_stages(result)
    if not (crowded and result.axes):
        yield _draw_flow(result)
    if "groups" in result.tables:
        yield _draw_groups(result)
    yield from _draw_outcomes(result)
    if not crowded:
        yield _draw_over_time(result)


def _of_all_sites(result: Result, name: str) -> pd.DataFrame:
    table = result.tables[name]
    return table[table["site"] == ALL_SITES]


def _state_fall(
    result: Result,
    rows: pd.DataFrame,
    column: str,
    wordings: Sequence[str],
    unit: str = "",
    is_change: bool = False,
) -> str:
    """Fill in one of three `wordings`: for a fall, for a rise, or for a change that may be either.

    The column holds a fall, unless it `is_change`. It is a proportion, unless it has a `unit`.
    """
    falls = rows.filter([column, *name_limits(column)]) * (-1 if is_change else 1)
    least, most = falls.min().min(), falls.max().max()
    kind = 2 if least <= 0 <= most and least < most else int(most < 0)
    show, negate = write_value if unit else write_percent, is_change == (kind == 0)
    size = estimate(
        rows, column, name_level(result), show, negate=negate, unit=unit if kind < 2 else ""
    )
    return wordings[kind].format(size)


def _state_findings(result: Result) -> Iterator[str]:
    """Yield what is gained over a lifetime, then the falls within follow-up, then the harms."""
    total = _of_all_sites(result, "stage_shift")
    deaths = _of_all_sites(result, "mortality") if "mortality" in result.tables else total[:0]
    schedule = describe_schedule(result, result.evidence.test if result.evidence else "")
    subject = f"Against {name_comparator(result)}, {schedule}"
    across = f", across the sweep's {len(total):,} points" if len(total) > 1 else ""

    def scope(rows: pd.DataFrame, kind: str) -> str:
        some = len(rows) < len(total)
        return f", at the {count_of(len(rows), 'point')} with {kind}" if some else ""

    if _AVERTED in deaths:
        rows = deaths.dropna(subset=_AVERTED)
        averts = _state_fall(result, rows, _AVERTED, _OF_DEATHS, "cancer deaths")
        gains = _state_fall(result, rows, _GAINED, _OF_YEARS, "life-years", is_change=True)
        yield (
            f"{subject} {averts} and {gains} per 100,000 people over a lifetime"
            f"{scope(rows, 'a life table') or across}."
        )
        subject, across = "It", ""
    if total["stage_shift"].isna().all():
        yield "The control arm has no advanced diagnoses, so there is no stage shift."
    else:
        cuts = _state_fall(result, total, "stage_shift", _OF_ADVANCED)
        across = scope(total.dropna(subset="stage_shift"), "any in the control arm") or across
        yield f"{subject} {cuts} {_name_horizon(result)}{across}."
        last = _of_all_sites(result, "stages").query("stage == 'IV'").dropna(subset=_CHANGE[-1])
        if len(last) and not math.isclose(last[_CHANGE[0]].sum(), total[_CHANGE[0]].sum()):
            wordings = "falls by {}", "rises by {}", "changes by {}"
            change = _state_fall(result, last, "relative_change", wordings, is_change=True)
            yield f"Stage IV alone {change}{scope(last, 'that stage')}."
    if len(deaths) and len(deaths := deaths.dropna(subset="mortality_reduction")):
        wordings = "fall by {}", "rise by {}", "change by {}"
        change = _state_fall(result, deaths, "mortality_reduction", wordings)
        change += scope(deaths, "deaths")
        yield f"Under the survival assumed, cancer deaths in that time {change}."
    if len(total) == 1:
        yield _state_tests(result)


def _name_horizon(result: Result) -> str:
    rounds = _of_all_sites(result, "stage_shift_by_round")
    ends = rounds.groupby([*result.axes, "site"], dropna=False)["end"].max()
    return f"within {count_span(ends, 'year', '.4g')} of entry"


def _join_tests(result: Result) -> pd.DataFrame:
    """Return each tested arm's tests beside the cancers that they find, with those that give
    symptoms during the work-up."""
    found = _of_all_sites(result, "detection").drop(columns="site")
    found["screen_detected_per_100k"] += found.get("surfaced_in_work_up_per_100k", 0)
    return result.tables["tests"].merge(found, on=[*result.axes, "arm"])


def _state_tests(result: Result) -> str:
    """Give the cancers found and the false positives of the test, and of any comparator."""
    parts = []
    for row in reversed(_join_tests(result).to_dict("records")):
        text = "the test" if row["arm"] == "screened" else "the comparator"
        text += f" finds {row['screen_detected_per_100k']:,.0f} cancers"
        if (count := row["overdiagnosed_per_100k"]) > 0:
            text += f" ({write_value(round(count, int(count < 10)))} overdiagnosed)"
        if not math.isnan(false := row["false_positives_per_100k"]):
            text += f" and gives {false:,.0f} false positives"
        parts.append(text)
    return f"Per 100,000 people, {'; '.join(parts)}."


def _list_displays(result: Result) -> Iterator[Display]:
    tables, appraised = result.tables, "economics_by_arm" in result.tables
    if not result.axes:
        yield _display_overview(result)
    if result.axes or not appraised:
        shifts = tables["stage_shift"]  # an unstaged site has none
        shifts = shifts[(shifts["control_per_100k"] > 0) | (shifts["site"] == ALL_SITES)]
        title = "Advanced diagnoses per 100,000, and their fall"
        yield _display(result, "stage_shift", title, (), _choose_sites(result, shifts))
    if "mortality" in tables and not appraised:
        rows, title = _choose_sites(result, tables["mortality"]), "Cancer deaths per 100,000"
        yield _display(result, "mortality", title, _DEATHS, rows, _explain_owens(rows))
    if not appraised:
        tests = _display(result, "tests", "Tests per 100,000", _TESTS, _join_tests(result))
        yield replace(tests, percent=["ppv", "episode_sensitivity"])
    if "groups" in tables:
        title, rows = "By risk group, per 100,000 of the group", tables["groups"]
        yield _display(result, "groups", title, _GROUPS, rows, economics.explain_ratios(rows))
    for name, title in (
        ("site_groups", "Diagnoses per 100,000 by group of sites"),
        ("readouts", "Positive tests per 100,000 by readout"),
    ):
        if name in tables:
            yield _display(result, name, title, (), tables[name])


def _choose_sites(result: Result, rows: pd.DataFrame) -> pd.DataFrame:
    """Keep only the totals of a long sweep, and no total that repeats its one site."""
    is_total = rows["site"] == ALL_SITES
    if result.axes and len(rows) > _MOST_ROWS:
        return rows[is_total]
    return rows[~is_total] if rows["site"].nunique() == 2 else rows


def _display(
    result: Result,
    name: str,
    title: str,
    columns: Sequence[str],
    rows: pd.DataFrame,
    note: str = "",
) -> Display:
    """Show a table with the control arm named for what it gets."""
    arm = name_control_arm(result)
    headers = {
        "control_per_100k": arm,
        "control_deaths_per_100k": arm,
        "screened_deaths_per_100k": "screened",
        "control_advanced_per_100k": f"advanced diagnoses, {arm}",
        "screen_detected_per_100k": "cancers found",
        "interval_cancers_per_100k": "interval cancers",
        "overdiagnosed_per_100k": "overdiagnosed",
    }
    return display_table(
        result, name, title, columns, rows=rows, spread=_SPREAD, headers=headers, note=note
    )


def _display_overview(result: Result) -> Display:
    """Show diagnoses by stage, advanced diagnoses and deaths, for all sites, as changes."""
    stages = _of_all_sites(result, "stages")
    parts = [stages.assign(stage=stages["stage"].map(name_stage))]
    for name, stem, fall, label in (
        ("stage_shift", "", "stage_shift", "all advanced"),
        ("mortality", "deaths_", "mortality_reduction", "cancer deaths"),
    ):
        if name not in result.tables or (not stem and "advanced" in set(stages["stage"])):
            continue
        row = _of_all_sites(result, name).iloc[0]
        before, after = (row[f"{arm}_{stem}per_100k"] for arm in ARMS)
        cells = dict(zip(_CHANGE, (before, after, after - before, -row[fall]), strict=True))
        for ours, theirs, sign in (("lower", "upper", -1), ("upper", "lower", -1), ("se", "se", 1)):
            if f"{fall}_{theirs}" in row:
                cells[f"relative_change_{ours}"] = sign * row[f"{fall}_{theirs}"]
        parts.append(pd.DataFrame([{"stage": label, **cells}]))
    counted = "Diagnoses and deaths" if "mortality" in result.tables else "Diagnoses"
    title = f"{counted} per 100,000, all sites"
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


def _draw_against_sweep(result: Result) -> Iterator[Chart]:
    """Draw the shift against the first numeric axis (Lange et al., Figure 3)."""
    total, times = _of_all_sites(result, "stage_shift"), result.tables["sojourn_times"]
    varied = [axis for axis in result.axes if total[axis].nunique() > 1]
    across = next((axis for axis in varied if total[axis].dtype.kind in "if"), None)
    if across is None:
        return
    key = label_axes(result)[across]
    x = Scale(
        across, f"{key.name}, years" if key.unit == "years" else key.name, key.unit == "proportion"
    )
    if across == "model.omst" and len(times) == len(total):
        total = total.assign(emst=times["emst"].to_numpy())
        x = Scale("emst", "Early-stage sojourn, years")
    others = sorted((a for a in varied if a != across), key=lambda a: -total[a].nunique())
    y = Scale("stage_shift", "Fall in advanced diagnoses", percent=True)
    plot = lines(result, total, x, y, colour=others[:1], panel=others[1:])
    caption = f"The stage shift of all sites together, by {key.name}.{_describe_limits(result)}"
    yield plot.finish("stage_shift_by_input", caption)


def _describe_limits(result: Result) -> str:
    simulated = "control_se" in result.tables["stages"]
    return describe_limits(result) or (" Limits are 95% Monte Carlo limits." if simulated else "")


def _draw_stages(result: Result) -> Chart:
    """Draw diagnoses by stage and arm for all sites together (SiMCED, Figures S1-S4)."""
    arms = {"control_per_100k": name_control_arm(result), "screened_per_100k": "screened"}
    frame = stack_columns(_of_all_sites(result, "stages"), arms)
    plot = bars(
        result,
        frame,
        ["stage"],
        Scale("value", "Diagnoses per 100,000"),
        colour=["series"],
        panel=result.axes,
        upright=True,
        shades=("#9A9A9A", PALETTE[0]),
    )
    for panel, rows in plot.panels:
        style = "+z.0%" if rows["relative_change"].abs().max() >= 0.1 else "+z.1%"
        for place, (_, stage) in enumerate(rows.groupby("stage", sort=False)):
            top = stage.filter(["value", "value_upper"]).max().max()
            if np.isfinite(change := stage["relative_change"].iloc[0]):
                text = format(change, style)
                panel.annotate(text, (place, top), (0, 4), textcoords="offset points", ha="center")
        panel.margins(y=0.12)
        panel.set_xlabel("Stage at diagnosis")
    caption = "Diagnoses within follow-up, all sites together, and the change with screening."
    return plot.finish("stages", caption + _describe_limits(result))


def _draw_over_time(result: Result) -> Chart:
    plot = lines(
        result,
        _of_all_sites(result, "stage_shift_by_round"),
        Scale("end", "Years since entry", limits=(0, None)),
        Scale("stage_shift", "Fall within the round", percent=True, rules=[0]),
        Scale("cumulative_stage_shift", "Fall since entry", percent=True, rules=[0]),
        colour=result.axes,
    )
    caption = (
        "The relative fall in advanced diagnoses, at the end of each round. It is low or negative "
        "after the first screen, which finds advanced cancers that were already there."
    )
    return plot.finish("stage_shift_over_time", caption + _describe_limits(result))


def _draw_outcomes(result: Result) -> Iterator[Chart]:
    """Draw benefit beside harm: by site, or by point of a sweep."""
    keys, shifts = [*result.axes, "site"], result.tables["stage_shift"]
    averted = shifts["control_per_100k"] - shifts["screened_per_100k"]
    table = shifts[keys].assign(advanced_averted=averted)
    table = table.merge(_subtract_control(result, "detection", "overdiagnosed_per_100k"), on=keys)
    if "mortality" in result.tables:
        table = table.merge(result.tables["mortality"].filter([*keys, *_OUTCOMES]), "left", keys)
    false = _subtract_control(result, "tests", "false_positives_per_100k")
    if result.axes:
        table = table[table["site"] == ALL_SITES].merge(false, on=list(result.axes))
    else:
        table = table[table["site"] != ALL_SITES].sort_values("advanced_averted", ascending=False)
    if len(table) > 1:
        if not result.axes:  # a false positive has no site
            table = pd.concat([false.dropna().assign(site="no cancer"), table], ignore_index=True)
        plot = bars(result, table, result.axes or ["site"], *_list_outcomes(table))
        caption = f"Benefits and harms per 100,000 against {name_comparator(result)}."
        yield plot.finish("benefits_and_harms", f"{caption} Each has its own scale.")


def _subtract_control(result: Result, name: str, column: str) -> pd.DataFrame:
    """Return the screened arm's rows of a column, less the control arm's where that is tested."""
    table = result.tables[name]
    signed = table[column].where(table["arm"] == "screened", -table[column])
    keys = [table[key] for key in (*result.axes, "site") if key in table]
    keys = keys or [pd.Series(ALL_SITES, table.index, name="site")]
    return signed.groupby(keys).sum().mask(signed.isna().groupby(keys).any()).reset_index()


def _list_outcomes(table: pd.DataFrame) -> list[Scale]:
    known = (name for name in _OUTCOMES if name in table and table[name].notna().any())
    return [Scale(name, _OUTCOMES[name]) for name in known]


def _draw_groups(result: Result) -> Chart:
    table = result.tables["groups"]
    averted = table["control_advanced_per_100k"] - table["screened_advanced_per_100k"]
    table = table.assign(advanced_averted=averted).filter([*result.axes, "group", *_OUTCOMES])
    plot = bars(result, table, ["group"], *_list_outcomes(table), colour=result.axes)
    return plot.finish("groups", "Results per 100,000 of each risk group, each on its own scale.")


def _draw_flow(result: Result) -> Chart:
    """Draw ribbons from the stage without screening to the stage with it."""
    parts, note = split(result, _of_all_sites(result, "stage_flow"), result.axes, 4)
    figure, panels = new_panels(len(parts), across=2, size=(4.8, 3.8))
    for panel, (title, rows) in zip(panels, parts, strict=True):
        _draw_ribbons(panel, rows)
        panel.set_title(fold(title, 48))
    caption = (
        "The screened arm's diagnoses per 100,000, from the stage that they would have had to the "
        "stage that they have. Some would have come after follow-up, and some never, which is "
        f"overdiagnosis.{note}"
    )
    return Chart("stage_flow", caption, figure)


def _draw_ribbons(panel: Axes, rows: pd.DataFrame) -> None:
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    stages = [stage for stage in rows["stage_with"].unique() if stage not in _OFF_THE_RAMP]
    ramp = colormaps["YlOrRd"](np.linspace(0.3, 0.9, len(stages)))
    shades = dict(zip(stages, map(to_hex, ramp), strict=True)) | _OFF_THE_RAMP
    gap = 0.07 * (rows["per_100k"].sum() or 1.0)
    tops: list[dict[str, float]] = []
    for side, column in enumerate(("stage_without", "stage_with")):
        totals = rows.groupby(column, sort=False)["per_100k"].sum()
        starts = (totals + gap).cumsum() - totals - gap
        tops.append({str(name): start for name, start in starts.items()})
        for name, total in totals.items():
            panel.bar(side, total, 0.04, tops[side][str(name)], color=shades[name], zorder=2)
            text = f"{name_label(name)}: {total:,.0f}"
            place = (-0.04, 1.04)[side], tops[side][str(name)] + total / 2
            panel.text(*place, text, ha=("right", "left")[side], va="center")
    along = np.linspace(0, 1, 50)
    for without, with_, amount in rows[["stage_without", "stage_with", "per_100k"]].to_numpy():
        top = tops[0][without] + (tops[1][with_] - tops[0][without]) * along**2 * (3 - 2 * along)
        alpha = 0.25 if without == with_ else 0.7
        panel.fill_between(along, top, top + amount, color=shades[without], alpha=alpha, lw=0)
        tops[0][without] += amount
        tops[1][with_] += amount
    panel.set_xticks([0, 1], ["Without the test", "With the test"])
    panel.set(xlim=(-0.6, 1.45), yticks=[])
    panel.invert_yaxis()
    panel.tick_params(length=0)
    panel.grid(visible=False)
    panel.spines[:].set_visible(False)
