"""The population, schedule and inputs of any subcommand's result in words, with their sources."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

import pandas as pd

from mced_cli.notes import ENDS_EARLY
from mced_cli.output.names import name_input, name_label, name_stage, write_number, write_years
from mced_cli.output.origin import list_keys, list_posterior_keys, list_swept
from mced_cli.output.summary import Display
from mced_cli.result import Result
from mced_cli.scenarios.examples import name_base
from mced_cli.tables.origin import ORIGIN
from mced_cli.text import count_of, join_words, touches

Row = tuple[str, str, str, str]
"""A topic, an input, its value and its source."""

# Blocks that get a row for each key, in the order of the table. Other keys get a row each.
_TOPICS = {
    "cohort": "Population",
    "screening": "Schedule",
    "follow_up": "Schedule",
    "horizon": "Schedule",
    "control_test": "Control arm",
    "usual_care": "Control arm",
    "model": "Cancers",
    "test": "Test",
    "mortality": "Deaths",
    "economics": "Economics",
    "budget_impact": "Budget",
    "trial": "Trial",
    "study": "Study",
    "stages": "Detailed model",
    "priors": "Priors",
}
_NESTED = ("cohort.groups", "economics.costs", "economics.utilities")
_NOT_INPUTS = ("command", "title", "notes", "seed", "export", "sweep", "uncertainty", "free")
_DEFAULTS_THAT_MATTER = (
    *("screening.uptake", "screening.adherence", "test.specificity", "test.detection"),
    *("cohort.life_table", "control_test.detection", "control_test.diagnostic_delay"),
    *("mortality.real_share", "economics.discount_rate", "trial.alpha", "trial.power"),
    *("interval", "adjust", "case_shares", "sensitivity", "indolent_fraction"),
)
_CONTENTS = ("Ages", "Totals", "People", "Controls", "Cases")
_WITHIN_REACH = "model.time_to_diagnosis", "model.time_to_progression"
_RESAMPLED = {"sensitivity": "the cancers detected and tested", "incidence": "the cases"}
_LONGEST = 420


def name_comparator(result: Result) -> str:
    """Return what the control arm gets, in words that follow "against"."""
    if _is_optional(result, "control_test") or _is_optional(result, "usual_care"):
        return "each point's control arm"
    if result.scenario.get("control_test"):
        return "the comparator test"
    added = ", plus the scenario's other screening" if result.scenario.get("usual_care") else ""
    return f"usual care, as in the registry{added}"


def name_control_arm(result: Result) -> str:
    """Return a short label for the control arm, for a legend or a column."""
    if _is_optional(result, "control_test"):
        return "control arm"
    return "comparator test" if result.scenario.get("control_test") else "usual care"


def _is_optional(result: Result, block: str) -> bool:
    """Say whether the sweep adds a block, or may remove it."""
    swept = list_swept(result)
    return block in swept or (touches(swept, block) and not result.scenario.get(block))


def describe_schedule(result: Result) -> str:
    """Return the schedule as a singular subject: "annual screening for 3 rounds"."""
    block = result.scenario["screening"]
    keys = ("rounds", "interval", "ages", "start_age", "stop_age")
    fixed = {
        key: block.get(key) for key in keys if not touches(list_swept(result), f"screening.{key}")
    }
    rounds, interval, ages, start, stop = map(fixed.get, keys)
    stop = None if ENDS_EARLY in result.caveats else stop
    text = "screening"
    if ages:
        listed = join_words(f"{age:g}" for age in ages)
        span = listed if len(ages) < 5 else f"{ages[0]:g} to {ages[-1]:g} ({len(ages)} rounds)"
        text += f" at age {span}"
    elif rounds == 1:
        text = "a single screen"
    else:
        if interval:
            text = "annual screening" if interval == 1 else f"{text} every {write_years(interval)}"
        text += f" for {rounds} rounds" if rounds else ""
    return (
        text + (f" from age {start:g}" if start else "") + (f" until age {stop:g}" if stop else "")
    )


def display_inputs(result: Result) -> Display:
    """Return a row for each input that was given, each default that matters, and what varies."""
    scenario, places = result.scenario, list(_TOPICS)
    rows = [row for block in places for row in _list_block(result, block)]
    rows += [
        row
        for key in scenario
        if key not in (*places, *_NOT_INPUTS)
        for row in _list_block(result, key)
    ]
    rows += _list_varied(result)
    frame = pd.DataFrame(rows, columns=["topic", "input", "value", "source"])
    frame["topic"] = frame["topic"].mask(frame["topic"] == frame["topic"].shift(), "")
    frame["value"] = [textwrap.shorten(text, _LONGEST, placeholder=" …") for text in frame["value"]]
    note = "Every other key has its default, as the scenario under Provenance shows."
    return Display("Inputs and their sources", frame, headers={"topic": ""}, note=note)


def _list_block(result: Result, block: str) -> Iterator[Row]:
    value, topic = result.scenario.get(block), _TOPICS.get(block, "Analysis")
    if block == "control_test" and result.scenario.get("screening"):
        yield topic, "care", name_comparator(result), ""
    if block == "screening" and value:
        yield topic, "programme", describe_schedule(result), _find_source(result, block)
    if block == "studies" and value:
        for name, study in value.items():
            for key, item in (each for part in study.items() for each in _list_items(*part)):
                if item and key != "free":
                    yield name, *_describe(result, f"studies.{name}.{key}", item, key)
        return
    for key, item in _list_items(block, value):
        said = key in {f"screening.{k}" for k in ("rounds", "interval", "start_age", "stop_age")}
        given = not result.provenance.given or touches(result.provenance.given, key)
        if item not in (None, {}, []) and not said and (given or key in _DEFAULTS_THAT_MATTER):
            yield topic, *_describe(result, key, item, key)


def _list_items(key: str, value: object) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping) and key in (*_TOPICS, *_NESTED):
        for name, item in value.items():
            yield from _list_items(f"{key}.{name}", item)
    else:
        yield key, value


def _describe(result: Result, key: str, value: Any, name: str) -> tuple[str, str, str]:
    """Return the input's name, value and source. It lies at `key`, and means what `name` does."""
    text, file = _write_value(result, key, value, name), _find_file(result, value)
    if name == "targets":
        text = f"{count_of(len(value), 'figure')}, listed with the results"
    elif key in list_swept(result):
        text = "as swept"
    elif file:
        text = _describe_contents(result, file)
    elif name == "follow_up":
        text += " after the last screen"
    if name in _WITHIN_REACH:
        text += ": times within reach of one kind of assay"
    source = _name_file(result, file) if file else _find_source(result, key)
    block = result.scenario.get("uncertainty") or {}
    for keys, remark in (
        (list_swept(result), "swept"),
        (list_keys(block.get("inputs")), "drawn for the intervals"),
        (list_posterior_keys(result), "set by the posterior, where it has a column"),
        (list_keys(result.scenario.get("free")), "estimated instead, where it has a prior"),
    ):
        source += f"; {remark}" * touches(keys, key)
    return name_input(name), text, source


def _find_file(result: Result, value: object) -> str:
    """Return the input file that a value names, if any. In a sweep or a study, it is as typed."""
    path = value.get("file") if isinstance(value, Mapping) else value
    if not isinstance(path, str):
        return ""
    tail = tuple(part for part in PurePath(path).parts if part != "..")
    named = (
        each for each in result.provenance.inputs if PurePath(each).parts[-len(tail) :] == tail
    )
    return next(named, "")


def _write_value(result: Result, key: str, value: Any, name: str) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return write_number(name, value)
    if file := _find_file(result, value):
        return _name_file(result, file)
    if isinstance(value, list):
        texts = [_write_value(result, key, item, name) for item in value]
        return (" to " if name.endswith("age_range") else ", ").join(texts)
    if not isinstance(value, Mapping):
        return name_label(value)
    parts, is_section = [], None in value.values() and not key.startswith("sweep.")
    for label, item in value.items():
        inner = f"{key}.{label}"
        unsaid = is_section and not touches(result.provenance.given or [inner], inner)
        if item not in (None, {}, []) and not unsaid:
            dotted = "." in label and label.partition(".")[0] in result.scenario
            text = _write_value(result, inner, item, label if dotted else f"{name}.{label}")
            if isinstance(item, str) or _find_file(result, item):
                text = f": {text}"
            else:
                nested = isinstance(item, Mapping) or ", " in text
                text = f" ({text})" if nested else f" {text}"
            parts.append((name_input(label) if dotted else name_stage(label)) + text)
        elif key.startswith("sweep."):  # a label that sets nothing, or a key that is removed
            parts.append(name_label(label) if key.count(".") == 1 else f"no {name_input(label)}")
    return ", ".join(parts)


def _list_facts(result: Result, file: str) -> dict[str, str]:
    """Return what all readings of a file agree on. A sweep may read it in several ways."""
    readings = [each for each in result.provenance.readings if each["file"] == file]
    facts = [{"Kind": each["kind"], **each["facts"]} for each in readings] or [{}]
    return {
        name: text for name, text in facts[0].items() if all(f.get(name) == text for f in facts)
    }


def _describe_contents(result: Result, file: str) -> str:
    facts = _list_facts(result, file)
    if "Cohort" in facts:
        return f"in proportion to {facts['Cohort']}"
    parts = [f"a table of {facts['Rows']} rows" if "Rows" in facts else "a table"]
    shown = (*["Sites"] * (facts.get("Kind") == "incidence"), *_CONTENTS)
    parts += [f"{name.lower()}: {name_label(facts[name])}" for name in shown if name in facts]
    return "; ".join(parts)


def _name_file(result: Result, file: str) -> str:
    origin = _list_facts(result, file).get(ORIGIN)
    return PurePath(file).name + (f" ({origin})" if origin else "")


def _find_source(result: Result, key: str) -> str:
    if not result.provenance.given:  # a result stored before sources were
        return "the scenario, or a default"
    sources = [
        "set for this run"
        if touches(result.provenance.overrides, leaf)
        else f"from {name_base(base)}"
        if base
        else "typed in the scenario"
        for leaf, base in result.provenance.given.items()
        if touches([leaf], key)
    ]
    return "; ".join(dict.fromkeys(sources)) or "default"


def _list_varied(result: Result) -> Iterator[Row]:
    """Yield what is swept, estimated or drawn, and from what."""
    scenario = result.scenario
    for axis, values in (scenario.get("sweep") or {}).items():
        text = _write_value(result, f"sweep.{axis}", values, axis)
        yield "Swept", name_input(axis), text, _find_source(result, f"sweep.{axis}")
    block = scenario.get("uncertainty") or {}
    studies = scenario.get("studies") or {}
    for topic, place, inputs in (
        ("Priors", "free", scenario.get("free")),
        *((f"Priors, {n}", f"studies.{n}.free", study.get("free")) for n, study in studies.items()),
        ("Drawn", "uncertainty.inputs", block.get("inputs")),
    ):
        for name, given in (inputs or {}).items():
            source = _find_source(result, f"{place}.{name}")
            yield topic, name_input(name), _describe_distribution(name, given), source
    for name in dict.fromkeys(block.get("resample") or ()):
        yield "Drawn", name, f"from the sampling error of {_RESAMPLED[name]}", "its table"
    if block.get("posterior"):
        fields = (".".join(key.split(".")[:2]) for key in list_posterior_keys(result))
        names = ", ".join(map(name_input, dict.fromkeys(fields))) or "its columns"
        text = f"{names}: together, a row for each draw"
        yield "Drawn", "posterior", text, _name_file(result, block["posterior"]["file"])


def _describe_distribution(key: str, given: Mapping[str, Any]) -> str:
    def at(value: float) -> str:
        return write_number((given.get("keys") or [key])[0], value)

    families = "uniform", "log_uniform", "log_normal", "beta", "gamma"
    family = next(name for name in families if given.get(name))
    first, second = given[family]
    text = {
        "log_normal": f"median {at(first)}, SD of the logarithm {second:g}",
        "beta": f"shapes {first:g} and {second:g}",
        "gamma": f"shape {first:g}, rate {second:g}",
    }.get(family, f"from {at(first)} to {at(second)}")
    apart = "; each site apart" if given.get("per_site") else ""
    return f"{family.replace('_', '-')}, {text}{apart}"
