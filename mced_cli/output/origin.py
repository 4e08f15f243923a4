"""Where a result's inputs come from: what was not observed, what varies, and what is calibrated."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from mced_cli.output.names import join_words
from mced_cli.result import Result
from mced_cli.scenarios.examples import find_bundle
from mced_cli.scenarios.extending import extend, load_bases
from mced_cli.scenarios.loader import load_document
from mced_cli.tables.origin import CALIBRATION, ORIGIN

TIMES = tuple(
    f"model.{key}"
    for key in (
        *("omst", "lmst", "dwell_times", "time_to_diagnosis", "time_to_progression", "rates"),
        *("dwell_multiplier", "fast_dwell_multiplier"),
    )
)
"""The keys that say how long cancers take."""

_CALIBRATED = (
    *TIMES,
    *("model.file", "model.fast_share", "model.indolent_share"),
    *("test.sensitivity", "test.sensitivity_multiplier", "test.non_shedding", "test.detection"),
)


def describe_origins(result: Result) -> str:
    """Return a sentence that names each kind of labelled table, or nothing if there is none.

    Every figure carries it, since figures travel alone.
    """
    kinds: dict[str, dict[str, None]] = {}
    for reading in result.provenance.readings:
        if origin := reading["facts"].get(ORIGIN):
            kinds.setdefault(origin.split(", ")[0], {})[reading["kind"]] = None
    parts = [f"{origin} {', '.join(names)}" for origin, names in kinds.items()]
    return f"Inputs that are not observed data: {'; '.join(parts)}." if parts else ""


def touches(keys: Iterable[str], *others: str) -> bool:
    """Say whether one of the dotted `keys` is one of the `others`, lies in it or holds it."""
    pairs = ((f"{key}.", f"{other}.") for key in keys for other in others)
    return any(a.startswith(b) or b.startswith(a) for a, b in pairs)


def list_swept(result: Result) -> list[str]:
    """Return the dotted keys that the sweep sets."""
    keys = []
    for axis, values in (result.scenario.get("sweep") or {}).items():
        sets = values.values() if isinstance(values, Mapping) else [[axis]]
        keys += [key for each in sets for key in each or ()]
    return list(dict.fromkeys(keys))


def list_keys(inputs: Mapping[str, Any] | None) -> list[str]:
    """Return the dotted keys of a block of distributions, such as `uncertainty.inputs`."""
    return [key for name, given in (inputs or {}).items() for key in given.get("keys") or [name]]


def list_posterior_keys(result: Result) -> list[str]:
    """Return the dotted keys that are drawn from `uncertainty.posterior`."""
    block = result.scenario.get("uncertainty") or {}
    if not block.get("posterior") or "draws" not in result.tables:
        return []
    others = [*result.axes, *list_keys(block["inputs"])]
    others += ["test.sensitivity", "control_test.sensitivity"] * (
        "sensitivity" in block["resample"]
    )
    return [
        key
        for key in result.tables["draws"].columns
        if key.split(".")[0] in result.scenario and not touches([key], *others)
    ]


def state_calibration(result: Result) -> str:
    """Return a caution if the model's times and the test's sensitivities are not calibrated.

    They are calibrated if they equal a bundled calibrated scenario's at every point of the sweep,
    tables being compared by content, or if a posterior of the user's own covers the times. A
    saved model has the times that its file is marked with.
    """
    scenario, drawn = result.scenario, list_posterior_keys(result)
    if result.command == "calibrate" or not isinstance(scenario.get("model"), Mapping):
        return ""
    bundled = dict(_load_calibrated())
    ours = _list_values(scenario, lambda file: result.provenance.inputs.get(file, file))
    marks = {reading["facts"].get(CALIBRATION) for reading in result.provenance.readings}
    for base in bundled.values():
        if _digest_times(base) in marks:
            ours |= _select_times(base)
    posterior = "uncertainty.posterior"
    inherited = [name for name, base in bundled.items() if base[posterior] == ours[posterior]]
    if touches(drawn, *TIMES) and not inherited:
        return ""
    varied = [*list_swept(result), *list_keys((scenario.get("uncertainty") or {}).get("inputs"))]
    compared = [key for key in _CALIBRATED if key.split(".")[0] in scenario]
    changed = {
        name: [key for key in compared if ours[key] != base[key] or touches(varied, key)]
        for name, base in bundled.items()
    }
    if not all(changed.values()):
        return ""
    extended = [name for name in map(name_base, result.provenance.extends) if name in bundled]
    if bases := extended or inherited * bool(drawn):
        return _state_changes(bases[0], changed[bases[0]], drawn)
    keys = min(changed.values(), key=len)
    parts = {"model": "cancers' times", "test": "test's sensitivities"}
    what = " and the ".join(text for block, text in parts.items() if touches(keys, block))
    return (
        f"Uncalibrated inputs: the {what} come from no calibration to trials that mced knows of. "
        "To check them, compare with a scenario that has `extends: calibrated/us`, or fit them to "
        "a trial with `mced calibrate`."
    )


def mark_calibrated(models: Iterable[Mapping[str, Any]]) -> str:
    """Return the digest of a bundled calibration's times, if all these `model` blocks have them."""
    times = [_select_times(_list_values({"model": model}, str)) for model in models]
    for _, base in _load_calibrated():
        if all(_agree(own, _select_times(base)) for own in times):
            return _digest_times(base)
    return ""


def _agree(ours: object, base: object) -> bool:
    """Compare to the four digits to which a calibrated scenario rounds its posterior's medians."""
    if isinstance(ours, Mapping) and isinstance(base, Mapping):
        return ours.keys() == base.keys() and all(_agree(ours[key], base[key]) for key in base)
    if isinstance(ours, float) and isinstance(base, float):
        return math.isclose(ours, base, rel_tol=5e-4)
    return ours == base


def _select_times(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key.startswith("model.")}


def _digest_times(values: Mapping[str, Any]) -> str:
    given = {key: value for key, value in _select_times(values).items() if value is not None}
    return hashlib.sha256(json.dumps(given, sort_keys=True).encode()).hexdigest()[:12]


def name_base(file: str) -> str:
    """Return the name of a scenario that is extended: "calibrated/us", also for a copy of it."""
    path = Path(file)
    return f"calibrated/{path.stem}" if path.parent.name == "calibrated" else path.name


def _state_changes(base: str, keys: list[str], drawn: list[str]) -> str:
    text = (
        f"Not as calibrated: this scenario builds on {base}, but differs in {join_words(keys)}, so "
        "that calibration does not vouch for it. To check it against the trials, run "
        "`mced calibrate`."
    )
    if covered := [key for key in keys if touches(drawn, key)]:
        text += (
            f" The posterior still sets {join_words(covered)} wherever it has a column; "
            "uncertainty.posterior_except lets your own values stand."
        )
    return text


def _load_calibrated() -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the name of each bundled calibrated scenario, and the values that make it so."""
    from mced_cli.scenarios.screening import StudyScenario
    from mced_cli.scenarios.uncertainty import Uncertainty

    for path in sorted((find_bundle() / "configs/calibrated").glob("*.yaml"), reverse=True):
        document = load_document(path)
        data = extend(document, load_bases(document), StudyScenario, lambda _: False).data
        fields = StudyScenario.model_fields
        schemas: dict[str, Any] = {name: fields[name].annotation for name in ("model", "test")}
        blocks = {
            name: schema.model_validate(data[name]).model_dump(mode="json", warnings=False)
            for name, schema in (schemas | {"uncertainty": Uncertainty}).items()
            if data.get(name)
        }
        yield name_base(str(path)), _list_values(blocks, _hash_file)


def _list_values(scenario: Mapping[str, Any], identify: Callable[[str], str]) -> dict[str, Any]:
    """Return the values to compare, with each table's path replaced by its content's digest."""

    def by_content(value: object) -> object:
        if not isinstance(value, Mapping):
            return value
        return {k: identify(v) if k == "file" else by_content(v) for k, v in value.items()}

    paths = (key.split(".") for key in (*_CALIBRATED, "uncertainty.posterior"))
    return {f"{a}.{b}": by_content((scenario.get(a) or {}).get(b)) for a, b in paths}


def _hash_file(file: str) -> str:
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()
