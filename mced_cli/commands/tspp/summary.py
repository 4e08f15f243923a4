"""What `mced tspp` shows of a result."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import pandas as pd

from mced_cli.core.tspp.weighting import SPARSE_COUNT
from mced_cli.output.names import name_label
from mced_cli.output.summary import Display, Summary, write_span
from mced_cli.result import Result

QUESTION = (
    "How often is the test right about each disease, and how far can each readout be trusted?"
)

CITATIONS = (
    "DiRienzo AG, Massaad E, Ashrafian H. Tissue-specific predictive performance: a unified "
    "estimation and inference framework for multi-category screening tests.",
)

_LIMITS = ("estimate", "lower", "upper")
_HEADERS = {"n_controls": "controls", "n_cases": "cases"}
_OVERALL = ("overall_accuracy", "overall_crude_sensitivity", "overall_pvp", "any_disease_ppv")
_GROUPS = {
    "Overall": ("specificity", *_OVERALL),
    "By disease": ("accuracy", "false_negative", "crude_sensitivity"),
    "By readout": ("false_positive", "pvp", "pvn", "marginal"),
}


def summarise(result: Result) -> Summary:
    """Describe the estimates from counts, the simulated studies, or both."""
    parts = []
    if "metrics" in result.tables:
        parts.append(_summarise_matrix(result))
    if "coverage" in result.tables:
        parts.append(_summarise_study(result))
    return Summary(
        " ".join(part.sentence for part in parts), [each for part in parts for each in part.tables]
    )


def _summarise_matrix(result: Result) -> Summary:
    metrics = result.tables["metrics"]
    if not (metrics["metric"] == "accuracy").any():
        return _summarise_detection(result)
    sentences = []
    for metric, opening in (
        ("accuracy", "The share of a disease's cases that get its readout (intrinsic accuracy)"),
        ("pvp", "The chance that a readout is right (PVP)"),
        ("specificity", "Specificity"),
        ("any_disease_ppv", "The chance of any disease after a positive (PPV)"),
    ):
        if len(rows := _select(metrics, (metric,)).dropna(subset="estimate")):
            sentences.append(f"{opening} {_state_range(result, rows)}.")
    cells = result.tables["matrix"]
    controls = cells[
        (cells["disease"] == cells["disease"].iloc[0]) & ~cells["correct"].astype(bool)
    ]
    if (controls["count"] < SPARSE_COUNT).any():
        sentences.append(
            "Some readouts have few false positives, so go by the limits of their PVP."
        )
    return Summary(" ".join(sentences), [_headline(result), *_list_details(result)])


def _state_range(result: Result, rows: pd.DataFrame) -> str:
    """Return "is 99% (95% interval ...)", or "runs from 12% (Prostate) to 75% (Lung)"."""
    low, high = (
        rows.iloc[place] for place in (rows["estimate"].argmin(), rows["estimate"].argmax())
    )
    if len(rows) == 1 and not result.axes and rows[["lower", "upper"]].notna().all(axis=None):
        level = f"{100 * result.scenario['confidence']:g}%"
        return (
            f"is {low['estimate']:.1%} ({level} interval {low['lower']:.1%} to {low['upper']:.1%})"
        )
    if low["category"] == high["category"]:
        return f"is {write_span(rows['estimate'], '.1%')}"
    ends = (f"{row['estimate']:.1%} ({name_label(row['category'])})" for row in (low, high))
    return f"runs from {' to '.join(ends)}"


def _summarise_detection(result: Result) -> Summary:
    """Describe a table of cancers detected and tested, which has no accuracy or PVP."""
    metrics = result.tables["metrics"]
    names = {
        "overall_crude_sensitivity": "Sensitivity in the study's mix of cancers",
        "specificity": "Specificity",
        "any_disease_ppv": "PPV",
    }
    found = {
        text: _select(metrics, (name,)).dropna(subset="estimate") for name, text in names.items()
    }
    sentence = " ".join(
        f"{text} {_state_range(result, rows)}." for text, rows in found.items() if len(rows)
    )
    rows = _select(metrics, (*names, "crude_sensitivity"))
    tables = [Display("Detection", rows, percent=_LIMITS, decimals=dict.fromkeys(_LIMITS, 1))]
    if "sensitivity" in result.tables:
        shares = ("sensitivity", "lower", "upper")
        rows, decimals = result.tables["sensitivity"], dict.fromkeys(shares, 1)
        tables.append(Display("By site and stage", rows, percent=shares, decimals=decimals))
    return Summary(sentence, tables)


def _headline(result: Result) -> Display:
    """Put each disease's accuracy beside the PVP of its readout."""
    axes, metrics, cells = list(result.axes), result.tables["metrics"], result.tables["matrix"]
    frame = cells.loc[cells["correct"].astype(bool), [*axes, "disease", "readout"]]
    for metric, key in (("accuracy", "disease"), ("pvp", "readout")):
        names = {"category": key, "estimate": metric}
        names |= {limit: f"{metric}_{limit}" for limit in ("lower", "upper")}
        rows = metrics.loc[metrics["metric"] == metric, [*axes, *names]].rename(columns=names)
        frame = frame.merge(rows, on=[*axes, key])
    if (frame["disease"] == frame["readout"]).all():
        frame = frame.drop(columns="readout")
    values = list(frame.columns[-6:])
    return Display(
        "Intrinsic accuracy and predictive value positive",
        frame,
        percent=values,
        headers={"pvp": "PVP", **{n: n.split("_")[1] for n in values if "_" in n}},
        decimals=dict.fromkeys(values, 1),
        note="Accuracy: of people with the disease, those given its readout. "
        "PVP: of the population given the readout, those with its disease.",
    )


def _list_details(result: Result) -> Iterator[Display]:
    metrics = result.tables["metrics"]
    for title, names in _GROUPS.items():
        rows = _select(metrics, names)
        yield Display(title, rows, percent=_LIMITS, decimals=dict.fromkeys(_LIMITS, 2))
    for name, title in (("by_stage", "By stage"), ("by_stratum", "By stratum")):
        if name in result.tables:
            rows = _select(result.tables[name], ("specificity", "accuracy", "pvp"))
            yield Display(title, rows, percent=_LIMITS, decimals=dict.fromkeys(_LIMITS, 1))
    negative = ("observed_negative", "adjusted_negative")
    yield Display(
        "Half-count adjustment",
        result.tables["adjustment"],
        percent=negative,
        decimals={"added_positives": 1, **dict.fromkeys(negative, 2)},
        note="Half counts enter each positive readout's predictive values. The controls' enter the "
        "totals and the marginal distribution only with `adjust: true`.",
    )


def _select(table: pd.DataFrame, metrics: Sequence[str]) -> pd.DataFrame:
    return table[table["metric"].isin(metrics)]


def _summarise_study(result: Result) -> Summary:
    coverage = result.tables["coverage"]
    values = ("value", "bias", "coverage", "width")
    columns = [*result.axes, "metric", "category", *values]

    def show(title: str, rows: pd.DataFrame) -> Display:
        return Display(title, rows[columns], percent=values, decimals=dict.fromkeys(values, 2))

    pvp = _select(coverage, ("pvp",)).dropna(subset="width")
    tables = [
        show("Simulated accuracy and PVP", _select(coverage, ("accuracy", "pvp"))),
        show("Every metric", coverage),
    ]
    sentence = "No simulated study gave an estimate of PVP."
    if len(pvp):
        sentence = (
            f"Intervals for PVP hold the true value in {write_span(pvp['coverage'], '.1%')} of "
            f"simulated studies, with a mean width of {write_span(pvp['width'], '.1%')}."
        )
    if "sample_size" in result.tables:
        sizes = _select(result.tables["sample_size"], ("accuracy_and_pvp", "accuracy", "pvp"))
        sentence = _describe_size(_select(sizes, ("accuracy_and_pvp",)))
        tables.insert(0, _show_sizes(sizes, result.axes))
    return Summary(sentence, tables)


def _describe_size(joint: pd.DataFrame) -> str:
    goal = "every interval for accuracy and PVP within the target width, on average"
    if len(joint) > 1:
        return f"In {joint['reached'].sum()} of {len(joint)} settings, a design tried has {goal}."
    best = joint.iloc[0]
    if not best["reached"]:
        return f"No design tried has {goal}. Sweep larger studies."
    return (
        f"The smallest design tried that has {goal}, is {best['n_controls']:,} controls and "
        f"{best['n_cases']:,} cases."
    )


def _show_sizes(sizes: pd.DataFrame, axes: Sequence[str]) -> Display:
    repeated = [axis for axis in axes if axis in ("study.controls", "study.cases")]
    percent = ("target_width", "width", "coverage")
    return Display(
        "Smallest design that reaches the target width",
        sizes.drop(columns=repeated),
        percent=percent,
        headers=_HEADERS,
        decimals=dict.fromkeys(percent, 1),
        note="Where no design reaches the target, the row is the most precise one tried.",
    )
