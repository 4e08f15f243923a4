"""The trial in words: a sample-size statement, and its assumptions, to go into a protocol."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from mced_cli.commands.design.arms import TrialArms
from mced_cli.commands.design.schema import TARGET, DesignScenario, Trial, measure_of
from mced_cli.commands.design.solving import Choices
from mced_cli.commands.design.tables import EVENTS, MEASURES
from mced_cli.core.arrays import Floats
from mced_cli.core.screening.setup import Programme
from mced_cli.output.names import label_schema_key, name_label
from mced_cli.output.summary import write_span
from mced_cli.scenarios.screening import SCAN, ScreeningTest
from mced_cli.study.description import tabulate_sojourn_times
from mced_cli.study.model import CancerModel
from mced_cli.study.study import Study
from mced_cli.text import count_of, join_words, write_years

_SPENDING = {"obrien_fleming": "O'Brien-Fleming", "pocock": "Pocock"}
_MULTIPLICITY = {
    "dunnett": "Dunnett's adjustment",
    "bonferroni": "Bonferroni's adjustment",
    "none": "no adjustment",
}
_DESIGNS = {
    "standard": "everyone randomised",
    "intended_effect": "those ever positive in each arm, by testing the control arm's stored blood "
    "(the intended-effect design of Katki et al.)",
}
_DRAWN = {
    **dict.fromkeys(
        ("model.time_to_diagnosis", "model.time_to_progression", "model.site_speed"),
        "the times for which cancers are detectable",
    ),
    "cohort.relative_risk": "the participants' risk of cancer",
    "test.sensitivity": "the test's sensitivities",
    "test.specificity": "the test's specificity",
    "test.window": "how early the test can see a cancer",
}
"""Words for the keys, or an arm's own, whose labels would not be plain in a protocol."""


def write_protocol(
    arms: TrialArms, choices: Choices, tables: Mapping[str, pd.DataFrame], drawn: Sequence[str]
) -> pd.DataFrame:
    """Return the statement, and then a row for each assumption, at the point result's values.

    The text is for pasting, so names no file or key. `drawn` has the keys that the draws vary.
    """
    arms = arms.with_rounds(choices.rounds) if choices.rounds else arms
    arms = arms.screen_until(choices.closing.followed)
    state = _state_one_arm if arms.trial.single_arm else _state_size
    rows = [("Sample size", " ".join(state(arms.trial, choices, tables)))]
    rows += _list_items(arms, choices)
    if inputs := _name_drawn(arms.scenario, drawn):
        text = f"Mean power is over draws of {join_words(inputs)}. All else is fixed."
        rows.append(("Uncertain inputs", text))
    return pd.DataFrame(rows, columns=["protocol_item", "statement"])


def show_chance(chance: float) -> str:
    """Write a power, without rounding it up to certainty."""
    return "over 99.9%" if chance > 0.999 else f"{chance:.1%}"


def show_measure(share: float) -> str:
    """Write a proportion, with a second decimal if it is near none or all."""
    return _percent(round(share, 3 if 0.02 < share < 0.98 else 4))


def round_up(size: float) -> int:
    """Return the next round number, which is at most 2.5% larger."""
    step = 10 ** max(math.floor(math.log10(size / 40)), 0)
    return int(step * math.ceil(size / step - 1e-9))


def _state_power(row: Mapping[Any, Any]) -> str:
    said = f"the power is {show_chance(row['power'])}"
    if "assurance" in row:
        said += f", and its mean over the uncertain inputs is {show_chance(row['assurance'])}"
    return said


def _state_one_arm(
    trial: Trial, choices: Choices, tables: Mapping[str, pd.DataFrame]
) -> Iterator[str]:
    size = round_up(choices.size) if trial.solve_for else choices.size
    over = f" over {write_years(trial.accrual_years)}" if trial.accrual_years else ""
    yield f"The study will enrol {size:,} people{over}, and offer all of them the test."
    if trial.solve_for:
        aims = [f"{_percent(trial.power)} power for every goal"] if trial.goals.given else []
        aims += ["every width sought"] if trial.widths.given else []
        yield _state_least(size, choices.size, join_words(aims))
    yield _state_closing(trial, choices)
    yield f"Each measure will have an exact (Clopper-Pearson) {_percent(1 - trial.alpha)} interval."
    for row in tables["single_arm"].dropna(subset="expected").to_dict("records"):
        yield (
            f"We expect {MEASURES[row['measure']]} to be {show_measure(row['expected'])}, with a "
            f"denominator of about {row['denominator']:,.0f} and an interval "
            f"{100 * row['width']:.3g} percentage points wide."
        )
        if not math.isnan(row["goal"]):
            yield (
                f"The goal is a lower limit above {_percent(row['goal'])}, for which "
                f"{_state_power(row)}."
            )
    if trial.goals.given:
        yield "Power is exact binomial, and allows for chance in each denominator."


def _state_least(rounded: int, least: int, aim: str) -> str:
    if rounded == least:
        return f"This is the least size that gives {aim}."
    return (
        f"This is rounded up from {least:,}, the least size that gives {aim}, to which the figures "
        "that follow refer."
    )


def _state_size(
    trial: Trial, choices: Choices, tables: Mapping[str, pd.DataFrame]
) -> Iterator[str]:
    count, size = len(trial.labels), choices.size
    controls = size / (1 + count * trial.allocation)
    if trial.solve_for == "size":
        controls = round_up(controls)
        size = round(controls) + count * math.ceil(controls * trial.allocation - 1e-9)
    screened = "screening" if count == 1 else f"each of {count} screened arms"
    over = f" over {write_years(trial.accrual_years)}" if trial.accrual_years else ""
    yield (
        f"The trial will randomise {size:,} people{over}: about {controls:,.0f} to the "
        f"control arm and {controls * trial.allocation:,.0f} to {screened}."
    )
    aim = f"{'every arm ' if count > 1 else ''}{_percent(trial.power)} power"
    if trial.solve_for == "size":
        yield _state_least(size, choices.size, aim)
    yield _state_closing(trial, choices)
    yield (
        f"The primary endpoint is the number of {_name_events(trial.endpoints[0])}, among "
        f"{_DESIGNS[trial.designs[0]]}."
    )
    rows = tables["power"].iloc[:: len(trial.endpoints) * len(trial.designs)].to_dict("records")
    for label, row in zip(trial.labels, rows, strict=True):
        yield (
            f"We expect {row['screened_events']:,.0f} events in {_name_arm(label)} against "
            f"{row['control_events']:,.0f} in the control arm, a risk ratio of "
            f"{row['rate_ratio']:.3f}, for which {_state_power(row)}."
        )
    adjusted = ""
    if count > 1:
        adjusted = f", with {_MULTIPLICITY[trial.multiplicity]} for {count} comparisons"
    yield (
        f"Benefit is tested by comparing two proportions at a one-sided level of "
        f"{trial.alpha / 2:g} (two-sided {trial.alpha:g}){adjusted}."
    )
    every = tables["looks"]
    primary = (every["endpoint"] == trial.endpoints[0]) & (every["design"] == trial.designs[0])
    looks = every[primary].groupby("look")  # arms share boundaries, but may differ in their dates
    dates = [write_span(rows["year"], ".1f") for _, rows in looks]
    boundaries = [f"{z:.3f}" for z in looks["boundary"].first()]
    if trial.interim:
        analyses = "Interim analyses" if len(trial.interim) > 1 else "An interim analysis"
        yield (
            f"{analyses} will be made at {join_words(map(_percent, trial.interim))} of "
            "the control arm's final events, expected "
            f"{join_words(dates[:-1])} years after the first entry. Lan-DeMets spending of the "
            f"{_SPENDING[trial.spending]} type gives boundaries for z of {join_words(boundaries)}, "
            "the last being the final analysis."
        )
    elif count > 1:
        yield f"The boundary for z is {boundaries[0]}."
    if trial.futility:
        yield (
            f"An arm may be stopped for futility if its conditional power, given the further "
            f"effect expected here, is below {_percent(trial.futility)}. That rule is non-binding."
        )
    if trial.solve_for == "duration":
        yield f"This is the least duration, to a quarter of a year, that gives {aim}."
    if trial.solve_for == "rounds":
        yield f"This is the least number of rounds that gives {aim}."


def _state_closing(trial: Trial, choices: Choices) -> str:
    closing = choices.closing
    when = f"{write_years(round(closing.year, 2))} after the first entry"
    if trial.events:
        where = "the control arm"
        if len(trial.labels) > 1 and trial.endpoints[0].startswith(TARGET):
            where += " for every arm's target sites"
        return f"It will close at {trial.events:,} events in {where}, expected {when}."
    if closing.followed < closing.year:
        return (
            f"Each will be followed for {write_years(closing.followed)}, so it will close {when}."
        )
    if trial.accrual_years:
        return f"Everyone will be followed until it closes, {when}."
    return f"Everyone will be followed for {write_years(round(closing.year, 2))}."


def _list_items(arms: TrialArms, choices: Choices) -> Iterator[tuple[str, str]]:
    trial, first = arms.trial, arms.studies[arms.trial.labels[0]]
    yield "Participants", " ".join(_describe_people(first))
    yield "Cancers", " ".join(_describe_cancers(first))
    control = "The care that the registry's incidence already holds."
    if first.control:
        control += (
            f" A comparator test on the same schedule. {_describe_test(arms.model, first.control)}"
        )
    if not trial.single_arm:
        yield "Control arm", control
    for note in first.notes:
        if note.code == "usual_care":
            yield "Further usual care", name_label(note.text)
    for label, study in arms.studies.items():
        name = f"Arm {name_label(label)}" if trial.arms else "Screened arm"
        parts = [
            _describe_screens(arms, label, choices.closing.followed),
            *_name_assay(study.scenario.test),
            _describe_test(arms.model, study.screened),
        ]
        if study.schedule.screens[-1] + trial.accrual_years > choices.closing.year + 1e-9:
            parts.insert(1, "Late entrants miss any screen that falls after the closing date.")
        if study.scenario.test.target_sites:
            parts.append(f"Its target cancers: {_name_sites(arms.model, arms.targets[label])}.")
        yield name, " ".join(parts)
    if "cancer_death" in trial.measures:
        yield "Survival", " ".join(_describe_survival(arms))
    if trial.single_arm:
        lost = f"{_percent(trial.loss_to_follow_up)} are lost each year."
        yield "Loss to follow-up", f"{lost} Only complete episodes are analysed."
        return
    yield (
        "Dilution",
        f"{_percent(trial.contamination)} of controls are screened as a screened arm is, and "
        f"{_percent(trial.loss_to_follow_up)} of each arm is lost each year. Everyone is analysed "
        "as randomised.",
    )
    if len(trial.endpoints) * len(trial.designs) > 1:
        yield (
            "Other analyses",
            f"Power is also given for {join_words(map(_name_events, trial.endpoints))}, among "
            f"{' and among '.join(_DESIGNS[name] for name in trial.designs)}. Each is taken as if "
            "it were the primary analysis.",
        )


def _name_drawn(scenario: DesignScenario, drawn: Sequence[str]) -> list[str]:
    """Name each kind of input that is drawn, unless it cannot move this trial's power."""
    names = []
    for key in drawn:
        if key.startswith("mortality.") and "cancer_death" not in scenario.trial.measures:
            continue
        plain = (words for part, words in _DRAWN.items() if part in key)
        names.append(next(plain, None) or f"the {label_schema_key(DesignScenario, key).label}")
    if scenario.uncertainty and "incidence" in scenario.uncertainty.resample:
        names.append("the registry's counts")
    return list(dict.fromkeys(names))


def _describe_survival(arms: TrialArms) -> Iterator[str]:
    if (block := arms.scenario.mortality) is None:
        return
    curves = [study.survival for study in arms.studies.values()]
    real = np.concatenate([np.ravel(each.real_share) for each in curves])
    yield (
        "Survival is by site and stage, counted from the date on which symptoms would have brought "
        f"the diagnosis. Of the gain from an earlier stage, {_span(real, 'site or test')} is taken "
        "to be real."
    )
    if (ratios := write_span(np.array([each.hazard_ratio for each in curves]), ".3g")) != "1":
        yield (
            f"Cancers that the test can find have {ratios} times the hazard of death of the others "
            "in their stage."
        )
    if block.death_factor or (block.observed_deaths and block.match_observed_deaths):
        yield "Each site's deaths are scaled to match a register of deaths."


def _describe_people(study: Study[DesignScenario]) -> Iterator[str]:
    block, cohort = study.scenario.cohort, study.entrants.cohort
    ages = f"{block.age_range[0]} to {block.age_range[1]}" if block.age_range else f"{block.age:g}"
    mean = f" (mean {cohort.age @ cohort.share:.1f})" if block.age_range else ""
    yield f"People aged {ages} at entry{mean}, with no diagnosis of these cancers."
    risk = "that" if (cohort.relative_risk == 1).all() else f"{_span(cohort.relative_risk)} of that"
    yield f"Their risk of cancer is {risk} of the model's population."
    if (cohort.prevalence_ratio != 1).any():
        odds = _span(cohort.prevalence_ratio)
        yield f"Their odds of entering with a cancer are {odds} of that population's."
    if cohort.risk_groups:
        groups = np.array(study.entrants.labels("group"))
        for name in block.groups:
            share = cohort.share[groups[cohort.stratum] == name].sum()
            risks = write_span(cohort.risk_groups.relative_risk[groups == name], ".2g")
            yield (
                f"{_percent(share)} are in the risk group {name_label(name)}, with {risks} times "
                "that risk."
            )
    if block.other_deaths:
        yield (
            f"They die of other causes at {_percent(block.mortality_multiplier)} of the life "
            "table's rates."
        )
    else:
        yield "Nobody dies of other causes."


def _describe_cancers(study: Study[DesignScenario]) -> Iterator[str]:
    model, incidence = study.model, study.scenario.model.incidence
    yield f"{count_of(len(model.sites), 'site')}: {_name_sites(model, model.sites)}."
    if incidence:
        made = "model-generated " if model.model_generated else ""
        yield f"Onset is fitted to {made}incidence by age."
    sojourn = np.ravel(tabulate_sojourn_times([model], study.entrants.cohort)["omst"])
    if len(sojourn := sojourn[np.isfinite(sojourn)]):
        span = write_span(sojourn, ".2g")
        span += " years, by site" if " to " in span else " years"
        yield f"The mean time from becoming detectable to clinical diagnosis is {span}."
    splits = dict.fromkeys(compress(model.advanced_from, ~model.unstaged))
    if splits and "advanced" not in splits:
        yield f"Advanced means stage {' or, by site, '.join(splits)} or later."


def _describe_screens(arms: TrialArms, label: str, years: float) -> str:
    study, (times, tested) = arms.studies[label], arms.list_tests(label, years)
    schedule, programme = study.schedule, study.screened
    if not len(times):
        return "Nobody is of an age to be tested before the trial closes."
    shown = [f"{time:g}" for time in times]
    listed = join_words(shown if len(shown) < 7 else [*shown[:3], "so on to " + shown[-1]])
    when = "entry" if shown == ["0"] else f"{listed} years after entry"
    ages = write_span(tested, "g")
    strata = study.entrants.cohort.stratum
    attending = _span(programme.adhere(schedule, strata)[schedule.lead_in :], "")
    return (
        f"{count_of(len(times), 'screen')}, at {when}, of people aged {ages}. "
        f"{_span(programme.take_up(strata), 'group')} ever come, and of those {attending} to each "
        "screen."
    )


def _name_assay(test: ScreeningTest) -> Iterator[str]:
    if isinstance(test.assay, str):
        yield f"The test is {'lung CT' if test.assay == SCAN else test.assay.title()}."
    elif test.assay:
        yield "The test's accuracy is from its own case-control study."


def _describe_test(model: CancerModel, test: Programme) -> str:
    by_stage = [
        f"{_span(shares[has], '')} in {'' if stage == 'unstaged' else 'stage '}{stage}"
        for stage, shares, has in zip(
            model.stages, test.detectable_share.T, model.has_stage.T, strict=True
        )
        if has.any()
    ]
    again = "missed again until it progresses" if test.persistent else "tested afresh next time"
    by_site = ", by site," if np.ptp(test.detectable_share, axis=0).any() else ""
    delay = f" Diagnosis takes {write_years(test.delay)}." if test.delay else ""
    if test.window and set(test.window) != {1}:
        span = write_span(np.array(test.window), ".2g")
        delay += f" Cancers are within its reach for {span} times as long as stated above."
    specificity = "not assumed" if test.specificity is None else _percent(test.specificity)
    return (
        f"The chance that one test finds a preclinical cancer{by_site} is {join_words(by_stage)} "
        f"disease, and its specificity is {specificity}. A cancer missed once is "
        f"{again}.{delay}"
    )


def _name_arm(label: str) -> str:
    words = " ".join(word for word in name_label(label).split() if word.lower() != "arm") or label
    return f"arm {words.upper()}" if len(words) < 3 else f"the {words} arm"


def _name_events(endpoint: str) -> str:
    events = EVENTS[measure_of(endpoint)]
    return f"{events} at the test's target sites" if endpoint.startswith(TARGET) else events


def _name_sites(model: CancerModel, kept: Iterable[object]) -> str:
    return ", ".join(map(name_label, compress(model.sites, kept)))


def _span(shares: Floats, by: str = "site or stage") -> str:
    low, high = (_percent(round(float(share), 3)) for share in (shares.min(), shares.max()))
    return low if low == high else f"{low} to {high}{f' (by {by})' if by else ''}"


def _percent(share: float) -> str:
    return f"{100 * share:.4g}%"
