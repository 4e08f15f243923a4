"""Any result's inputs in words, with their sources. The schema says how to list each key."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any, get_args

import pandas as pd

from mced_cli.core.inference.priors import Family
from mced_cli.output.names import KeyLabel, label_key, name_label, name_stage
from mced_cli.result import Display, Result
from mced_cli.scenarios.examples import name_base
from mced_cli.tables.origin import ORIGIN, find_origin
from mced_cli.text import capitalise, count_of, join_words, touches

_EMPTY: tuple[object, ...] = (None, {}, [])
_CONTENTS = ("Ages", "Totals", "People", "Controls", "Cases")
_LONGEST = 420
_COUNTS = {"sensitivity": "the sensitivities' counts", "incidence": "the incidence counts"}
_MOST_NAMED = 4


@dataclass(frozen=True)
class _Input:
    """A value in the scenario. For a sweep, prior or draw, `varies` says how it varies its keys."""

    path: tuple[str, ...]
    value: Any
    label: KeyLabel
    varies: str

    @property
    def key(self) -> str:
        return ".".join(self.path)


def describe_origins(result: Result) -> str:
    """Return a sentence that names each labelled table or key, or nothing if there is none.

    Every figure carries it, since figures travel alone.
    """
    kinds: dict[str, dict[str, None]] = {}
    for reading in result.provenance.readings:
        if origin := reading["facts"].get(ORIGIN):
            kinds.setdefault(origin.split(", ")[0], {})[name_label(reading["kind"])] = None
    for origin, keys in list_labelled(result).items():
        kinds.setdefault(origin, {}).update(dict.fromkeys(label_key(result, k).label for k in keys))
    parts = [f"{origin} {', '.join(names)}" for origin, names in kinds.items()]
    return f"Inputs that are not observed data: {'; '.join(parts)}." if parts else ""


def list_labelled(result: Result) -> dict[str, list[str]]:
    """Return the keys in use that `sources` gives each label, such as illustrative."""
    labelled: dict[str, list[str]] = {}
    for key, text in filter(None, (_cite(result, leaf) for leaf in result.provenance.given)):
        if origin := find_origin([text]):
            labelled.setdefault(origin.split(", ")[0], []).append(key)
    return labelled


def display_inputs(result: Result) -> Display:
    """Return a row for each input that was given, each default that matters, and what varies."""
    inputs = [
        entry for name, value in result.scenario.items() for entry in _walk(result, (name,), value)
    ]
    varied = [(entry.varies, _list_varied(result, entry)) for entry in inputs if entry.varies]
    topics: dict[str, list[tuple[str, str, str]]] = {}
    for entry in sorted(inputs, key=lambda entry: (len(entry.path) > 1, bool(entry.varies))):
        file = _find_file(result, entry.value)
        sources = [_name_file(result, file) if file else _find_source(result, entry.key)]
        leaves = (leaf for leaf in result.provenance.given if touches([leaf], entry.key))
        sources[:0] = [cited[1] for leaf in leaves if (cited := _cite(result, leaf))]
        sources += [words for words, keys in varied if touches(keys, entry.key)]
        value = textwrap.shorten(_describe(result, entry), _LONGEST, placeholder=" …")
        topic = label_key(result, entry.path[:1]).label if len(entry.path) > 1 else "general"
        row = entry.label.name, value, "; ".join(dict.fromkeys(sources))
        topics.setdefault(capitalise(topic), []).append(row)
    rows = [
        ("" if place else topic, *row)
        for topic, of_topic in topics.items()
        for place, row in enumerate(of_topic)
    ]
    frame = pd.DataFrame(rows, columns=["topic", "input", "value", "source"])
    note = "Every other key has its default, as the scenario under Provenance shows."
    return Display("Inputs and their sources", frame, headers={"topic": ""}, note=note)


def _walk(result: Result, path: tuple[str, ...], value: Any, varies: str = "") -> Iterator[_Input]:
    """Yield the inputs to list at `path`, or within it."""
    label, given = label_key(result, path), result.provenance.given
    if value in _EMPTY or not label.shown.listed:
        return
    is_open = label.holds_keys and not (varies or label.shown.counts or _find_family(value))
    if is_open and isinstance(value, Mapping):
        for name, item in value.items():
            yield from _walk(result, (*path, name), item, label.shown.varies)
    elif label.shown.always or not given or touches(given, ".".join(path)):
        yield _Input(path, value, label, varies or label.shown.varies)


def _find_family(value: object) -> str:
    """Return the family of a value that is a distribution."""
    if not isinstance(value, Mapping):
        return ""
    return next((name for name in get_args(Family) if isinstance(value.get(name), list | dict)), "")


def _list_varied(result: Result, entry: _Input) -> list[str]:
    """Return the dotted keys that a posterior, a distribution or a sweep varies."""
    if entry.label.shown.varies:
        return _list_posterior_keys(result)
    if _find_family(entry.value):
        return entry.value.get("keys") or [entry.path[-1]]
    return result.swept


def _describe(result: Result, entry: _Input) -> str:
    """Write an input's value. One that the sweep replaces at every point is never given."""
    shown = entry.label.shown
    if result.is_always_swept(entry.key):
        return "as swept"
    if shown.counts:
        return f"{count_of(len(entry.value), shown.counts)}, listed with the results"
    if shown.varies:
        labels = (label_key(result, key).label for key in _list_varied(result, entry))
        return f"{', '.join(dict.fromkeys(labels)) or 'its columns'}: together, a row for each draw"
    if file := _find_file(result, entry.value):
        text = _describe_contents(result, file)
    else:
        text = _write_value(result, entry.value, entry.label, bool(entry.varies))
    return f"{text}; {shown.remark}" if shown.remark else text


def _write_value(result: Result, value: Any, label: KeyLabel, swept: bool = False) -> str:
    """Write a value. A `swept` mapping has labelled sets of dotted keys."""
    if file := _find_file(result, value):
        return _name_file(result, file)
    if family := _find_family(value):
        keys = value.get("keys")
        return _write_distribution(family, value, label_key(result, keys[0]) if keys else label)
    if isinstance(value, list):
        texts = [_write_value(result, item, label) for item in value]
        if any(isinstance(item, list | Mapping) for item in value):
            return "; ".join(texts)
        return (" to " if label.unit == "range" else ", ").join(texts)
    if not isinstance(value, Mapping):
        return "none" if value is None else label.write(value)
    parts = []
    for name, item in value.items():
        if swept:
            labels = {key: label_key(result, key) for key in item or ()}
            settings = ", ".join(
                f"{key_label.name} {_write_value(result, item[key], key_label)}"
                for key, key_label in labels.items()
            )
            parts.append(f"{name_label(name)} ({settings})" if settings else name_label(name))
        elif item not in _EMPTY:
            text = _write_value(result, item, label)
            nested = isinstance(item, Mapping) or ", " in text
            form = "{} ({})" if nested else "{}: {}" if isinstance(item, str) else "{} {}"
            parts.append(form.format(name_stage(name), text))
    return ", ".join(parts)


def _write_distribution(family: str, given: Mapping[str, Any], label: KeyLabel) -> str:
    if isinstance(given[family], dict):
        text = _write_moments(given[family], label)
    else:
        first, second = given[family]
        text = {
            "normal": f"mean {label.write(first)}, SD {label.write(second)}",
            "log_normal": f"median {label.write(first)}, SD of the logarithm {second:g}",
            "beta": f"shapes {first:g} and {second:g}",
            "gamma": f"shape {first:g}, rate {second:g}",
        }.get(family, f"from {label.write(first)} to {label.write(second)}")
    apart = "; each site apart" if given.get("per_site") else ""
    return f"{family.replace('_', '-')}, {text}{apart}"


def _write_moments(given: Mapping[str, Any], label: KeyLabel) -> str:
    mean, se, cv = map(given.get, ("mean", "se", "cv"))
    error = (
        f"{100 * cv:g}% of it" if cv else "from its table" if se == "column" else label.write(se)
    )
    centre = "about its own value" if mean is None else f"mean {label.write(mean)}"
    return f"{centre}, standard error {error}"


def _find_file(result: Result, value: object) -> str:
    """Return the input file that a value names, if any. In a sweep or a study, it is as typed."""
    path = value.get("file") if isinstance(value, Mapping) else value
    if not isinstance(path, str):
        return ""
    tail = tuple(part for part in PurePath(path).parts if part != "..")
    named = (
        file for file in result.provenance.inputs if PurePath(file).parts[-len(tail) :] == tail
    )
    return next(named, "")


def _list_facts(result: Result, file: str) -> dict[str, str]:
    """Return the facts that are the same in every reading of a file."""
    readings = [reading for reading in result.provenance.readings if reading["file"] == file]
    facts = [{"Kind": reading["kind"], **reading["facts"]} for reading in readings] or [{}]
    return {
        name: text for name, text in facts[0].items() if all(f.get(name) == text for f in facts)
    }


def _describe_contents(result: Result, file: str) -> str:
    """Say what was taken from a table. In a sweep, whose points may differ, give only its size."""
    facts = _list_facts(result, file)
    parts = [f"a table of {facts['Rows']} rows" if "Rows" in facts else "a table"]
    if result.axes:
        return parts[0]
    if "Cohort" in facts:
        return f"in proportion to {facts['Cohort']}"
    shown = ("Sites", *_CONTENTS) if facts.get("Kind") == "incidence" else _CONTENTS
    parts += [f"{name.lower()}: {name_label(facts[name])}" for name in shown if name in facts]
    return "; ".join(parts)


def _name_file(result: Result, file: str) -> str:
    origin = _list_facts(result, file).get(ORIGIN)
    return PurePath(file).name + (f" ({origin})" if origin else "")


def _cite(result: Result, leaf: str) -> tuple[str, str] | None:
    """Return the narrowest key of `sources` that holds a value, and its text, unless the value was
    written later."""
    sources, made = result.scenario.get("sources") or {}, result.provenance
    keys = [key for key in sources if f"{leaf}.".startswith(f"{key}.")]
    if not keys or result.is_always_swept(leaf):
        return None

    def age(key: str) -> int:
        return -1 if touches(made.overrides, key) else ["", *made.extends].index(made.given[key])

    key = max(keys, key=len)
    return (key, sources[key]) if age(f"sources.{key}") <= age(leaf) else None


def _find_source(result: Result, key: str) -> str:
    if not result.provenance.given:  # a result stored before sources were
        return "the scenario, or a default"
    sources = []
    for leaf, base in result.provenance.given.items():
        if not touches([leaf], key):
            continue
        if touches(result.provenance.overrides, leaf):
            sources.append("set for this run")
        else:
            sources.append(f"from {name_base(base)}" if base else "typed in the scenario")
    return "; ".join(dict.fromkeys(sources)) or "default"


def describe_draws(result: Result) -> str:
    """Return a sentence that names the inputs behind a result's intervals."""
    block = result.scenario["uncertainty"]
    varied = ["the posterior"] if block["posterior"] else []
    names = [label_key(result, name).name for name in block["inputs"]]
    varied += names if len(names) <= _MOST_NAMED else [f"{len(names)} chosen inputs"]
    varied += [_COUNTS[name] for name in dict.fromkeys(block["resample"])]
    if _has_assay(result.scenario):
        varied.append("each assay's figures")
    return (
        f"Intervals are from {block['draws']:,} draws of {join_words(varied)}, and leave out any "
        "doubt about other inputs and the model's structure."
    )


def _has_assay(value: object) -> bool:
    if not isinstance(value, Mapping):
        return False
    return any(item if key.endswith("assay") else _has_assay(item) for key, item in value.items())


def _list_posterior_keys(result: Result) -> list[str]:
    """Return the dotted keys that are drawn from `uncertainty.posterior`."""
    block = result.scenario.get("uncertainty") or {}
    if not block.get("posterior") or "draws" not in result.tables:
        return []
    drawn = [key for name, given in block["inputs"].items() for key in given.get("keys") or [name]]
    counted = "sensitivity" in block["resample"]
    for name, test in result.scenario.items():
        if isinstance(test, Mapping) and test.get("assay"):
            drawn += [f"{name}.sensitivity", f"{name}.specificity", f"{name}.window", "readouts"]
    return [
        key
        for key in result.tables["draws"].columns
        if key.split(".")[0] in result.scenario
        and not touches([key], *result.axes, *drawn)
        and not (counted and "test.sensitivity." in key)
    ]
