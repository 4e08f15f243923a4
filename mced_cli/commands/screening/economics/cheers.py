"""Where a result meets each item of the CHEERS 2022 checklist, and what is left to its author."""

from __future__ import annotations

import pandas as pd

from mced_cli.commands.screening.economics.report import name_currency
from mced_cli.output.summary import look_up
from mced_cli.result import Display, Result
from mced_cli.study.description import name_comparator

_SOURCE = "The items are those of Husereau et al., BMJ 2022;376:e067975."


def display_checklist(result: Result) -> Display:
    """Return the 28 items in order, each with what this run gives and what it cannot."""
    tables, currency, drawn = result.tables, name_currency(result), "intervals" in result.tables
    rate = look_up(result, "economics.discount_rate")
    rates = rate if isinstance(rate, dict) else {"costs and effects": rate}
    discounting = ", ".join(
        f"{100 * r:g}% for {what}" for what, r in rates.items() if r is not None
    )
    if "discount_rate" in str(result.scenario.get("sweep")) or not discounting:
        discounting = "economics.discount_rate, as swept"
    subgroups = "strata.csv has diagnoses by stratum" if "strata" in tables else ""
    by_group = "groups.csv has costs and QALYs by risk group" if "groups" in tables else ""
    items = [
        ("Title", "", "Name it an economic evaluation, and the strategies"),
        ("Abstract", "The headline has the main result", "The rest"),
        ("Background and objectives", "", "All"),
        ("Health economic analysis plan", "", "Whether there was one, and where it is"),
        ("Study population", "The scenario's cohort", "Why it was chosen"),
        ("Setting and location", "", "All"),
        ("Comparators", f"{name_comparator(result).capitalize()}; frontier.csv", "Why these"),
        ("Perspective", "Only the costs in the scenario count", "Whose costs they are"),
        ("Time horizon", "A lifetime, to age 100", "Why"),
        ("Discount rate", discounting, "Why"),
        ("Selection of outcomes", "QALYs, life-years, false positives, overdiagnosis", ""),
        ("Measurement of outcomes", "Modelled; see the assumptions", "The evidence for the inputs"),
        ("Valuation of outcomes", "economics.utilities", "Whose values, and by what method"),
        ("Resources and costs", "economics.costs; tests.csv; economics.csv", "Their sources"),
        (
            "Currency, price date and conversion",
            currency,
            f"The {'' if currency else 'currency, '}price year and any conversion",
        ),
        (
            "Rationale and description of model",
            "The methods cited and the manual",
            "Why this model",
        ),
        ("Analytics and assumptions", "The assumptions and warnings", "Validation in this setting"),
        (
            "Heterogeneity",
            by_group or subgroups,
            "Why these groups" if by_group else "Add cohort.groups",
        ),
        ("Distributional effects", by_group, "Any weights for equity" if by_group else "All"),
        (
            "Characterising uncertainty",
            "The scenario's uncertainty block" if drawn else "",
            "Why these distributions" if drawn else "Add an uncertainty block",
        ),
        ("Engagement with patients and others", "", "All"),
        ("Study parameters", "The scenario, with its defaults and input files", "Their references"),
        ("Summary of main results", "economics.csv; economics_by_arm.csv", ""),
        (
            "Effect of uncertainty",
            "intervals.csv; acceptability.csv; value_of_information.csv" if drawn else "",
            "Sweep the structural assumptions and the discount rate",
        ),
        ("Effect of engagement", "", "All"),
        ("Findings, limitations and generalisability", "The assumptions", "The discussion"),
        ("Source of funding", "", "All"),
        ("Conflicts of interest", "", "All"),
    ]
    frame = pd.DataFrame(items, columns=["topic", "in this result", "left to the author"])
    frame.insert(0, "item", frame.index + 1)
    return Display("CHEERS 2022 checklist", frame.replace("", None), note=_SOURCE)
