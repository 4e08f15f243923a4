"""Dotted keys and site codes in words, for figures, tables and sentences."""

from __future__ import annotations

import re

from mced_cli.tables.labels import FOUR_STAGES

_YEARS, _SHARE = "years", "proportion"

# A key that is not here goes by its own last word.
_INPUTS = {
    "model.incidence": ("incidence", ""),
    "model.file": ("fitted models", ""),
    "model.rates": ("transition rates", ""),
    "model.by": ("fitted by", ""),
    "model.age_range": ("ages fitted", ""),
    "model.unstaged": ("sites without stages", ""),
    "model.omst": ("overall sojourn", _YEARS),
    "model.lmst": ("advanced-stage sojourn", _YEARS),
    "model.dwell_times": ("dwell time", _YEARS),
    "model.dwell_multiplier": ("factor on times in stage", ""),
    "model.time_to_diagnosis": ("time to diagnosis", _YEARS),
    "model.time_to_progression": ("time to progression", _YEARS),
    "model.fast_share": ("share of fast cancers", _SHARE),
    "model.fast_dwell_multiplier": ("factor on fast cancers' times", ""),
    "model.indolent_share": ("share of indolent cancers", _SHARE),
    "model.risk_multiplier": ("factor on incidence", ""),
    "cohort.age": ("age at entry", ""),
    "cohort.age_range": ("ages at entry", ""),
    "cohort.female_share": ("share of women", _SHARE),
    "cohort.healthy_volunteer": ("healthy volunteer effect", ""),
    "cohort.mortality_multiplier": ("factor on other deaths", ""),
    "cohort.groups": ("risk group", ""),
    "cohort.size": ("people simulated", ""),
    "test.sensitivity": ("sensitivity", _SHARE),
    "test.sensitivity_multiplier": ("factor on sensitivity", ""),
    "test.specificity": ("specificity", _SHARE),
    "test.non_shedding": ("share never detectable", _SHARE),
    "test.diagnostic_delay": ("delay to diagnosis", _YEARS),
    "screening.interval": ("interval", _YEARS),
    "screening.ages": ("ages at screens", ""),
    "screening.uptake": ("uptake", _SHARE),
    "screening.adherence": ("adherence", _SHARE),
    "usual_care.sensitivity": ("sensitivity", _SHARE),
    "usual_care.interval": ("interval", _YEARS),
    "usual_care.uptake": ("uptake", _SHARE),
    "follow_up": ("follow-up", _YEARS),
    "horizon": ("horizon", _YEARS),
    "mortality.real_share": ("real share of survival gain", _SHARE),
    "mortality.detectable_hazard_ratio": ("hazard ratio of detectable cancers", ""),
    "economics.costs.test": ("price of a test", ""),
    "economics.costs.false_positive": ("cost of a false positive", ""),
    "economics.costs.treatment": ("cost of treatment", ""),
    "economics.costs.cancer_death": ("cost of a cancer death", ""),
    "economics.utilities.healthy": ("utility without cancer", ""),
    "economics.utilities.cancer": ("utility with cancer", ""),
    "economics.utilities.cancer_years": ("time to recovery", _YEARS),
    "economics.utilities.false_positive_loss": ("QALYs lost to a false positive", ""),
    "economics.discount_rate": ("discount rate", _SHARE),
    "economics.costs.control_test": ("price of a comparator test", ""),
    "economics.costs.care_by_year": ("cost of care, by year since diagnosis", ""),
    "economics.costs.unrelated": ("yearly cost of unrelated care", ""),
    "economics.utilities.cancer_multiplier": ("multiplier of utility with cancer", ""),
    "economics.threshold": ("worth of a QALY", ""),
    "budget_impact.roll_out": ("share invited by each year", _SHARE),
    "trial.size": ("trial size", ""),
    "trial.alpha": ("significance level", _SHARE),
    "trial.accrual_years": ("accrual", _YEARS),
    "trial.duration": ("duration", _YEARS),
    "trial.looks": ("interim looks", _SHARE),
    "trial.futility": ("conditional power for futility", _SHARE),
    "trial.events": ("control events at the close", ""),
    "trial.power": ("power sought", _SHARE),
    "trial.contamination": ("contamination", _SHARE),
    "trial.loss_to_follow_up": ("loss to follow-up", _SHARE),
    "study.control": ("controls' readouts", _SHARE),
    "sensitivity": ("sensitivity", _SHARE),
    "incidence": ("incidence", _SHARE),
    "case_shares": ("shares of cases", _SHARE),
    "confidence": ("level of intervals", _SHARE),
}
_OWNERS = {"control_test": "comparator's ", "usual_care": "usual care's "}
_LABELS = {
    "colon_rectum": "colon and rectum",
    "liver_bile_duct": "liver and bile duct",
    "after_follow_up": "after follow-up",
    "accuracy_and_pvp": "accuracy and PVP",
    "any_disease_ppv": "PPV for any disease",
    "overall_pvp": "overall PVP",
    "pvp": "PVP",
    "pvn": "PVN",
    "n_cases": "cases",
    "n_controls": "controls",
}


def name_label(label: object) -> str:
    """Return a site, stage or other code in words: "colon and rectum" for `colon_rectum`."""
    return _LABELS.get(str(label)) or re.sub(r"(?<=[^\W_])_(?=[^\W_])", " ", str(label))


def name_stage(stage: object) -> str:
    """Return "stage IV" for `IV`, and any other label in words."""
    return f"stage {stage}" if stage in FOUR_STAGES else name_label(stage)


def name_input(key: str, with_unit: bool = False) -> str:
    """Return a dotted key in words: "sensitivity (lung, stage I)" for `test.sensitivity.lung.I`."""
    name, unit, cells = _look_up(key)
    details = [name_stage(cell) for cell in cells if cell != "default"]
    details += [unit] * (with_unit and unit == _YEARS)
    owner = _OWNERS.get(key.partition(".")[0], "") if "." in key else ""
    return f"{owner}{name} ({', '.join(details)})" if details else owner + name


def is_proportion(key: str) -> bool:
    """Say whether a key's values read best as percentages."""
    return _look_up(key)[1] == _SHARE


def write_number(key: str, value: float) -> str:
    """Write a value of a key with its unit, as "30%" or "2 years"."""
    unit = _look_up(key)[1]
    if unit == _SHARE:
        return f"{100 * value:.4g}%"
    if unit == _YEARS:
        return write_years(value)
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:,.6g}"


def write_years(years: float) -> str:
    """Return, for example, "1 year" or "4.5 years"."""
    return f"{years:.4g} year{'' if years == 1 else 's'}"


def name_setting(key: str, value: object) -> str:
    """Return a sweep's value on one axis in words. A label stands for itself."""
    if isinstance(value, str):
        return name_label(value)
    if isinstance(value, int | float) and not isinstance(value, bool):
        return f"{name_input(key)} {write_number(key, value)}"
    return f"{name_input(key)}: {'yes' if value else 'no'}"


def capitalise(text: str) -> str:
    """Return text with a capital first letter, and the rest as it is."""
    return text[:1].upper() + text[1:]


def _look_up(key: str) -> tuple[str, str, list[str]]:
    """Return a key's name, its unit, and the sites or stages that end it."""
    parts = key.replace("control_test.", "test.").split(".")
    for length in range(len(parts), 0, -1):
        if known := _INPUTS.get(".".join(parts[:length])):
            return *known, parts[length:]
    depth = min(len(parts), 3 if parts[1:2] in (["costs"], ["utilities"]) else 2)
    cost = "cost of " * (depth == 3 and parts[1] == "costs")
    return cost + name_label(parts[depth - 1]), "", parts[depth:]
