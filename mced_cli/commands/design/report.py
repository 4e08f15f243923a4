"""The report of `design`: the power in a sentence, its tables, and curves of power and events."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from mced_cli.commands.design import board
from mced_cli.commands.design import single_arm_report as one_arm
from mced_cli.commands.design.protocol import show_chance
from mced_cli.commands.design.schema import measure_of
from mced_cli.commands.design.tables import DESIGNS, ENDPOINTS, TABLES
from mced_cli.output.charts import Plot, Scale, lines, stack_columns
from mced_cli.output.names import name_label
from mced_cli.output.summary import (
    LANGE,
    count_points,
    count_span,
    describe_limits,
    display_table,
    estimate,
    look_up,
    name_level,
    name_limits,
    put_in_words,
    write_span,
)
from mced_cli.result import Chart, Display, Result, Summary
from mced_cli.study.description import name_comparator
from mced_cli.text import capitalise, join_words, touches

QUESTION = "How large must a randomised trial be, and how long, to show that this screening works?"
CITATIONS = (
    LANGE,
    "Katki HA, Prorok PC, Castle PE, Minasian LM, Pinsky PF. Increasing power in screening trials "
    "by testing control-arm specimens: application to multicancer detection screening. J Natl "
    "Cancer Inst, 2024. PMID 39267581.",
)

_EVENTS = ("control_events", "screened_events", "rate_ratio")
_POWER = (*_EVENTS, "power", "required_size")
_LOOKS = (
    *("look", "year", "information", *_EVENTS[:2], "boundary", "boundary_p", "cumulative_power"),
    *("futility_boundary", "cumulative_futility"),
)
_YEARS = ("year", *_EVENTS, "rate_ratio_in_year", "chance_of_fewer", "power_if_closed")
_FUTILITY = ("futility_stop", "futility_stop_if_useless", "constant_effect_stop")
_NO_SIZE = "An infinite required size means no benefit to show: no size gives power."
_YEAR = Scale("date", "Years since the first entry")


def summarise(result: Result) -> Summary:
    """Return the answer in a few sentences, the part for a protocol, and the main tables."""
    tables = result.tables
    if "conditional_power" in tables:
        sentence = " ".join([*board.state_evidence(result), *_state_plan(result)])
        planned = (replace(t, title=f"{t.title} (as planned)") for t in _list_tables(result))
        shown = [*board.list_tables(result), *planned]
        return Summary(sentence, shown, board.QUESTION, CITATIONS)
    opening, assumed = [], None
    if "protocol" in tables:  # a sweep has no one trial to describe
        opening = [tables["protocol"]["statement"].iloc[0]]
        headers = {"protocol_item": "subject", "statement": "what is assumed"}
        assumed = Display(
            "What the calculation assumes", tables["protocol"].iloc[1:], headers=headers
        )
    if "single_arm" in tables:
        sentence = " ".join([*one_arm.state_study(result), *_state_risk(result)])
        shown = [one_arm.show_measures(result)]
        return Summary(sentence, shown, one_arm.QUESTION, [LANGE], opening, assumed)
    sentence = " ".join([*_state_trial(result), *_state_findings(result), *_state_risk(result)])
    return Summary(sentence, list(_list_tables(result)), QUESTION, CITATIONS, opening, assumed)


def _state_plan(result: Result) -> Iterator[str]:
    """Yield the planned power, if some points of a sweep have no counts so far."""
    so_far, planned = (result.tables[name] for name in ("conditional_power", "power"))
    if count_points(result, so_far) < count_points(result, planned):
        yield "What follows is of the trial as it was planned."
        yield from _state_findings(result)


def _state_risk(result: Result) -> Iterator[str]:
    """Yield the entrants' risk if it is not the population's, since every size depends on it."""
    risk = look_up(result, "cohort.relative_risk")
    if isinstance(risk, float) and risk != 1 and not touches(result.swept, "cohort"):
        yield f"Entrants are taken to have {risk:.0%} of the population's risk of cancer."


def _state_trial(result: Result) -> Iterator[str]:
    """Yield the comparator, size, screens and horizon, as ranges if arms or a sweep vary them."""
    tables, power = result.tables, result.tables["power"]
    yield f"The trial tests screening against {name_comparator(result)}."
    sizes = tables["power_by_size"].query("size_multiplier == 1")["trial_size"]
    said = f"It randomises {write_span(sizes, ',.0f')} people"
    if "closing_year" in power:  # a result stored by an earlier release may lack these
        years = count_span(power["closing_year"].round(2), "year")
        said += f", and closes {years} after the first entry"
    yield f"{said}."
    if "rounds_offered" in power and not power["rounds_offered"].any():
        yield "Nobody is tested by then."
    elif "rounds_offered" in power:
        rounds, age = count_span(power["rounds_offered"], "round"), power["last_age_tested"]
        yield f"Screening runs for {rounds}, and the last age tested is {write_span(age, 'g')}."


def _state_findings(result: Result) -> Iterator[str]:
    """Yield the planned power for each endpoint."""
    power = result.tables["power"]
    for place, (endpoint, rows) in enumerate(power.groupby("endpoint", sort=False)):
        futile = int((rows["required_size"] == math.inf).sum())
        if futile == len(rows) and not result.axes:
            yield _explain_no_benefit(result, str(endpoint))
        else:
            said = f"power for {ENDPOINTS[str(endpoint)]} is {_list_chances(result, rows, 'power')}"
            if futile and result.axes:
                said += f"; in {futile:,} of its {len(rows):,} rows no size gives power"
            yield capitalise(f"{board.name_points(result, rows)}{said}.")
        if "assurance" in rows and rows["assurance"].notna().any():
            gloss = "" if place else " (mean power)"
            yield f"Its assurance{gloss} is {_list_chances(result, rows, 'assurance')}."


def _list_chances(result: Result, rows: pd.DataFrame, column: str) -> str:
    """Give the chance of each arm, and of each design unless the arms tell the rows apart."""
    names = [rows["trial_arm"].map(name_label)] if "trial_arm" in rows else []
    if "design" in rows and (not names or rows["design"].nunique() > 1):
        names.append(rows["design"].map(DESIGNS))
    labels = [", ".join(words) for words in zip(*names, strict=True)] or [""] * len(rows)
    return join_words(
        estimate(labelled, column, name_level(result), show_chance, label=str(label))
        for label, labelled in rows.groupby(pd.Series(labels, rows.index), sort=False)
    )


def _explain_no_benefit(result: Result, endpoint: str) -> str:
    """Give the cause for each arm, with its own ratio under each design."""
    rounds = result.tables["events_by_round"]
    rounds = rounds[(rounds["endpoint"] == endpoint) & (rounds["round"] == 1)]
    causes: dict[str, list[str]] = {}
    for arm, rows in rounds.groupby(rounds.get("trial_arm", rounds["endpoint"]), sort=False):
        excess = rows[rows["rate_ratio"] > 1 + 1e-9]
        cause = "screening does not lower the risk"
        if measure_of(endpoint) != "cancer_death" and len(excess):
            ratios = write_span(excess["rate_ratio"], ".2f")
            by = ", by design" if " to " in ratios else ""
            cause = f"the first round's excess (rate ratio {ratios}{by}) cancels the benefit"
        causes.setdefault(cause, []).append(str(arm))
    named = [f"in {join_words(arms)}, {cause}" for cause, arms in causes.items()]
    said = "; ".join(named if len(causes) > 1 else causes)
    return f"For {ENDPOINTS[endpoint]}, no size gives power: {said}."


def _show(
    result: Result,
    name: str,
    title: str,
    columns: Sequence[str],
    note: str = "",
    rows: pd.DataFrame | None = None,
    fold: bool = True,
) -> Display:
    """Show a table. With `fold`, an endpoint or design that every row shares goes in the title."""
    rows = result.tables[name] if rows is None else rows
    if "required_size" in columns and (rows["required_size"] == math.inf).any():
        note = f"{note} {_NO_SIZE}".strip()
    keys, shared = ["trial_arm"] if "trial_arm" in result.tables["power"] else [], []
    for key, words, form in (("endpoint", ENDPOINTS, "{}"), ("design", DESIGNS, "{} design")):
        if fold and key in rows and rows[key].nunique() == 1:
            shared.append(form.format(words[rows[key].iloc[0]]))
        elif key in rows:
            keys.append(key)
    title = f"{title}: {', '.join(shared)}" if shared else title
    spread = "power", "power_if_closed"
    return display_table(
        result, name, title, [*keys, *columns], rows=rows, spread=spread, note=note
    )


def _of_primary(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of the first endpoint and design."""
    analyses = table[["endpoint", "design"]]
    return table[(analyses == analyses.iloc[0]).all(axis="columns")]


def _has_interim_looks(result: Result) -> bool:
    return "looks" in result.tables and bool(result.tables["looks"]["look"].max() > 1)


def _list_tables(result: Result) -> Iterator[Display]:
    """Yield the planned trial's tables. A result stored by an earlier release has none by date."""
    tables = result.tables
    targets = tables["power"]["target_power"].unique()
    target = f"{100 * targets[0]:g}%" if len(targets) == 1 else "the target"
    note = f"The required size is of all arms together, for {target} power in that row."
    if look_up(result, "trial.events") or touches(result.swept, "trial.events"):
        note += " It holds the closing date, not the number of events."
    yield _show(result, "power", "Expected events and power", _POWER, note, fold=False)
    if _has_interim_looks(result):
        note = "Years are since the first entry. Power takes no account of any futility rule."
        title = "Interim and final analyses"
        yield _show(result, "looks", title, _LOOKS, note, _of_primary(tables["looks"]))
    if "expected_stopping_year" in tables["power"]:
        columns = "closing_year", "expected_stopping_year", "power_with_futility", *_FUTILITY
        note = "The expected stopping year allows for stopping at a look."
        if "futility_stop" in tables["power"]:
            note += (
                " The chances are of stopping for futility. A constant-effect rule has the same "
                "threshold, but takes the effect seen so far to go on unchanged."
            )
        yield _show(result, "power", "Stopping early", columns, note)
    if "events_by_year" in tables:
        note = (
            "Events are cumulative, to the end of each year or the closing date, and a death "
            "counts in the year of death. The chance of fewer events is at the point result, "
            "significant or not. Power if closed is that of one analysis on that date."
        )
        rows = _of_primary(tables["events_by_year"])
        yield _show(result, "events_by_year", "Expected events by year", _YEARS, note, rows)
    rows = _of_primary(tables["events_by_site"])
    yield _show(result, "events_by_site", "Expected events by site", ("site", *_EVENTS), rows=rows)


def draw(result: Result) -> Iterator[Chart]:
    """Yield the figures of a single-arm study, a trial under way, or a planned trial."""
    if "single_arm" in result.tables:
        yield from one_arm.draw_sizes(result)
    elif "look_dates" in result.tables:
        yield board.draw_standing(result)
        yield from (replace(c, caption=f"As planned. {c.caption}") for c in _draw_plan(result))
    else:
        yield from _draw_plan(result)


def _draw_plan(result: Result) -> Iterator[Chart]:
    """Yield the planned trial's figures, each with a panel for each endpoint."""
    yield _draw_sizes(result)
    if _has_interim_looks(result):
        yield _draw_boundaries(result)
    if "events_by_year" in result.tables:
        yield _draw_years(result)
    if "power_by_follow_up" in result.tables:
        yield _draw_follow_up(result)
    if "surrogacy" in result.tables:
        yield _draw_surrogacy(result)


def _draw_power(result: Result, table: pd.DataFrame, x: Scale) -> Plot:
    """Draw power with a dot where it is `planned`, and any assurance beside it."""
    table = put_in_words(result, "power", table)
    table = table.assign(dot=table["power"].where(table["planned"]))
    targets = result.tables["power"]["target_power"].unique()[:6].tolist()
    y = Scale("value", "Chance of showing a benefit", True, rules=targets, limits=(-0.02, 1.02))
    colour, dash = [*result.axes, "trial_arm"], ["design"]
    frame = stack_columns(table, {"power": "power"})
    if "assurance" in table and table["assurance"].notna().all():
        frame = stack_columns(table, {"power": "power", "assurance": "assurance"})
        colour, dash = [*colour, "design"], ["series"]
    dots = Scale("dot", "as planned")
    return lines(result, frame, x, y, colour=colour, dash=dash, panel=["endpoint"], dots=dots)


def _draw_sizes(result: Result) -> Chart:
    table = result.tables["power_by_size"]
    x = Scale("trial_size", "People randomised, all arms", log=True)
    plot = _draw_power(result, table.assign(planned=table["size_multiplier"] == 1), x)
    caption = f"Power against size. The thin line is the power sought.{describe_limits(result)}"
    if "assurance" in table:
        caption += (
            " Assurance is power averaged over the draws. No size helps in a draw without benefit, "
            "so it may level off."
        )
    return plot.finish("power_by_size", caption)


def _draw_follow_up(result: Result) -> Chart:
    planned, curve = result.tables["power"], result.tables["power_by_follow_up"]
    table = pd.concat([planned.assign(planned=True), curve.assign(planned=False)])
    x = Scale("years_after_screening", "Years after the last screen")
    columns = [*result.axes, *TABLES["power_by_follow_up"].keys, "power", "planned"]
    plot = _draw_power(result, table.filter(columns).dropna(subset="power"), x)
    caption = "Power against follow-up, with the same size and screens, at the point result."
    return plot.finish("power_by_follow_up", caption)


def _draw_by_date(result: Result, table: pd.DataFrame, series: Mapping[str, str], y: Scale) -> Plot:
    """Draw some columns by year, for each endpoint and design. The last year ends at the close."""
    power = result.tables["power"]
    colour = [*result.axes, "trial_arm"] if "trial_arm" in power else list(result.axes)
    keys = [*colour, "endpoint", "design"]
    table = table.merge(power[[*keys, "closing_year"]], on=keys)
    table = table.assign(date=table["year"].clip(upper=table["closing_year"]))
    frame = stack_columns(put_in_words(result, "power", table), series)
    panel = ["endpoint", "design"] if table["design"].nunique() > 1 else ["endpoint"]
    return lines(result, frame, _YEAR, y, colour=colour, dash=["series"], panel=panel, share=False)


def _draw_boundaries(result: Result) -> Chart:
    looks = result.tables["looks"]
    z = looks["expected_z"]
    looks = looks.assign(expected_z_lower=z - 1.96, expected_z_upper=z + 1.96)
    series = {"expected_z": "expected", "boundary": "boundary for benefit"}
    if "futility_boundary" in looks:
        series["futility_boundary"] = "boundary for futility"
    plot = _draw_by_date(
        result, looks, series, Scale("value", "Evidence of benefit (z)", rules=[0])
    )
    caption = (
        "The boundaries at each look, and the z that the model expects there. The shading holds "
        "the z of 95% of trials."
    )
    return plot.finish("boundaries", caption)


def _draw_years(result: Result) -> Chart:
    table = result.tables["events_by_year"].drop(
        columns=name_limits("rate_ratio_in_year"), errors="ignore"
    )
    series = {"rate_ratio": "so far", "rate_ratio_in_year": "within the year"}
    y = Scale("value", "Risk ratio, screened over control", rules=[1])
    caption = "The expected ratio of events by date. A death counts when it happens."
    return _draw_by_date(result, table, series, y).finish(
        "events_by_year", caption + describe_limits(result)
    )


def _draw_surrogacy(result: Result) -> Chart:
    series = {"r_squared": "true ratio", "r_squared_observed": "as measured"}
    y = Scale("value", "R² for the final ratio of deaths", limits=(-0.02, 1.02))
    caption = (
        "How much of the doubt about the final ratio of deaths a stage endpoint would settle at "
        "each date: if its true ratio were known, and as this trial would measure it."
    )
    return _draw_by_date(result, result.tables["surrogacy"], series, y).finish("surrogacy", caption)
