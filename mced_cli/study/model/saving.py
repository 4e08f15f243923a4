"""Fitted models to and from `models.json`. JSON's shortest decimals give back every bit."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from mced_cli.core.history.model import (
    PROGRESSIVE,
    Chain,
    DiseaseModel,
    HypoexponentialOnset,
    NaturalHistory,
    NoOnset,
    Onset,
    PiecewiseOnset,
    SummedOnset,
)
from mced_cli.errors import InputError, KeyedError
from mced_cli.notes import Note, assumption
from mced_cli.scenarios.model import Model
from mced_cli.scenarios.model_file import (
    FORMAT_VERSION,
    KINDS,
    SavedHistory,
    SavedHypoexponential,
    SavedModel,
    SavedOnset,
    SavedPiecewise,
    SavedSum,
)
from mced_cli.scenarios.validation import explain
from mced_cli.study.memo import Memo
from mced_cli.study.model.cancer_model import CancerModel
from mced_cli.study.model.stages import choose_sites, find_first_advanced, mark_advanced
from mced_cli.tables.labels import UNSTAGED
from mced_cli.tables.origin import CALIBRATION
from mced_cli.tables.source import Reading, TableSource
from mced_cli.text import list_names, quote, suggest

_KEY = "model.file"


def save_models(
    models: Iterable[tuple[Mapping[str, Any], CancerModel]], calibration: str = ""
) -> dict[str, Any]:
    """Return the document that holds each model, under its labels on the axes of the sweep.

    It has format 1, which every release reads, unless some model needs more. `calibration` marks
    models that were all fitted from calibrated times.
    """
    entries = [_save_model(labels, model) for labels, model in models]
    version = FORMAT_VERSION if any("subtypes" in entry for entry in entries) else 1
    marked = {"calibration": calibration} if calibration else {}
    return {"format_version": version, **marked, "models": entries}


def _save_model(labels: Mapping[str, Any], model: CancerModel) -> dict[str, Any]:
    subtypes = model.disease.subtypes
    named: dict[str, Any] = {"subtypes": [list(names) for names in subtypes]}
    if set(subtypes) == {KINDS}:
        named = {"kinds": list(KINDS)}
    elif set(subtypes) == {(PROGRESSIVE,)}:
        named = {}
    columns = [
        {"site": site, **({"kind": name} if named else {})}
        for site, names in zip(model.sites, subtypes, strict=True)
        for name in names
    ]
    return {
        "labels": dict(labels),
        "sites": list(model.sites),
        **named,
        "stages": list(model.stages),
        "advanced_from": list(model.advanced_from),
        "registry_split": list(model.registry_split),
        "by": list(model.by),
        "strata": [list(stratum) for stratum in model.strata],
        "first_cancer_only": model.disease.first_cancer_only,
        "model_generated": model.model_generated,
        "only_sex": model.only_sex,
        "notes": [{"kind": n.kind, "text": n.text, "site": n.site} for n in model.notes],
        "histories": [
            {**column, "stratum": list(stratum), **_save_history(history)}
            for stratum, row in zip(model.strata, model.disease.histories, strict=True)
            for column, history in zip(columns, row, strict=True)
        ],
    }


def _save_onset(onset: Onset) -> dict[str, Any]:
    match onset:
        case HypoexponentialOnset(rates):
            return {"kind": "hypoexponential", "rates": rates.tolist()}
        case PiecewiseOnset(knots, values):
            return {"kind": "piecewise", "knots": knots.tolist(), "log_hazard": values.tolist()}
        case SummedOnset(parts):
            return {"kind": "sum", "parts": list(map(_save_onset, parts))}
        case NoOnset():
            return {"kind": "none"}


def _save_history(history: NaturalHistory) -> dict[str, Any]:
    return {
        "onset": _save_onset(history.onset),
        "relative_risk": history.relative_risk,
        "progression": history.chain.progression.tolist(),
        "diagnosis": history.chain.diagnosis.tolist(),
        "age_breaks": history.chain.age_breaks.tolist(),
        **({"onset_stage": history.chain.onset_stage} if history.chain.onset_stage else {}),
    }


def list_models(memo: Memo, path: Path) -> list[dict[str, Any]]:
    """Return the entries of a file, checked only as far as their labels."""
    content = memo.read_bytes(path, key=_KEY)
    remedy = "Give the models.json that `mced fit` wrote."
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). {remedy}", key=_KEY) from None
    models = document.get("models") if isinstance(document, dict) else None
    version = document.get("format_version") if models else None
    if type(version) is int and version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, but this mced reads up to version "
            f"{FORMAT_VERSION}. Upgrade mced.",
            key=_KEY,
        )
    if version not in range(1, FORMAT_VERSION + 1) or not isinstance(models, list):
        raise InputError(
            f"{path} is not a file of models: it needs a format_version and "
            f"a list of models. {remedy}",
            key=_KEY,
        )
    for index, entry in enumerate(models):
        if not isinstance(entry, dict) or not isinstance(entry.get("labels"), dict):
            raise InputError(f"{path} is damaged: models.{index} has no labels. {remedy}", key=_KEY)
    if isinstance(mark := document.get("calibration"), str):
        memo.readings.append(Reading(TableSource(path), "models", {CALIBRATION: mark}))
    return models


def load_model(memo: Memo, path: Path, index: int) -> CancerModel:
    """Return entry `index` of a file, as a model that needs no fitting."""
    entry = memo.cached(list_models, path)[index]
    try:
        saved = SavedModel.model_validate(entry)
    except ValidationError as error:
        fault = f"models.{index}.{explain(error, entry)}"
        raise InputError(
            f"{path} is damaged: {fault} Write it again with `mced fit`.", key=_KEY
        ) from None
    histories = [_load_history(history) for history in saved.histories]
    subtypes = saved.subtypes or (saved.kinds or (PROGRESSIVE,),) * len(saved.sites)
    width = sum(map(len, subtypes))
    rows = tuple(tuple(histories[i : i + width]) for i in range(0, len(histories), width))
    return CancerModel(
        sites=saved.sites,
        stages=saved.stages,
        by=saved.by,
        strata=saved.strata,
        advanced=mark_advanced(saved.stages, saved.advanced_from),
        registry_split=saved.registry_split,
        input_notes=tuple(
            Note(n.kind, f"saved_{i}", n.text, n.site) for i, n in enumerate(saved.notes)
        ),
        model_generated=saved.model_generated,
        only_sex=saved.only_sex,
        given=DiseaseModel(rows, saved.first_cancer_only, subtypes),
        first_cancer_only=saved.first_cancer_only,
    )


def _load_onset(saved: SavedOnset | SavedSum) -> Onset:
    if isinstance(saved, SavedHypoexponential):
        return HypoexponentialOnset(np.array(saved.rates))
    if isinstance(saved, SavedPiecewise):
        return PiecewiseOnset(np.array(saved.knots), np.array(saved.log_hazard))
    if isinstance(saved, SavedSum):
        return SummedOnset(tuple(map(_load_onset, saved.parts)))
    return NoOnset()


def _load_history(saved: SavedHistory) -> NaturalHistory:
    rates = np.array(saved.progression), np.array(saved.diagnosis)
    chain = Chain(*rates, np.array(saved.age_breaks), saved.onset_stage)
    return NaturalHistory(_load_onset(saved.onset), chain, saved.relative_risk)


def model_from_file(block: Model, path: Path, memo: Memo) -> CancerModel:
    """Return the one saved model that `model.where` leaves, cut to `model.sites`."""
    labels = [entry["labels"] for entry in memo.cached(list_models, path)]
    index = _pick_entry(labels, block.where or {}, path)
    saved = memo.cached(load_model, path, index)
    model = _keep_sites(saved, choose_sites(block.sites, saved.sites, path.name), path)
    if block.advanced_from is not None:
        stages = [stage for stage in model.stages if stage != UNSTAGED]
        first = find_first_advanced(block, model.sites, stages, memo, model.advanced_from)
        model = replace(model, advanced=mark_advanced(model.stages, first), registry_split=first)
    point = f" ({_show_labels(labels[index])})" if labels[index] else ""
    origin = f"The natural history is the one saved in {path.name}{point}."
    return replace(model, input_notes=(assumption("saved_model", origin), *model.input_notes))


def _pick_entry(labels: Sequence[Mapping[str, Any]], where: Mapping[str, Any], path: Path) -> int:
    axes = list(dict.fromkeys(axis for entry in labels for axis in entry))
    left = list(range(len(labels)))
    for name, wanted in where.items():
        axis = name if name in axes else f"model.{name}"
        if axis not in axes:
            remedy = suggest(name, axes) if axes else "It holds no sweep, so remove model.where."
            raise InputError(f"{path.name} has no axis {quote(name)}. {remedy}", key="model.where")
        values = dict.fromkeys(_show(labels[index].get(axis)) for index in left)
        left = [index for index in left if _matches(labels[index].get(axis), wanted)]
        if not left:
            raise InputError(
                f"{path.name} has no model with {axis} {quote(_show(wanted))}. "
                f"Choose from: {list_names(values, 30)}.",
                key="model.where",
            )
    if len(left) > 1:
        raise InputError(
            f"{path.name} holds {len(left):,} models{' that match model.where' if where else ''}. "
            f"Pick one, for example with model.where: {{{_show_labels(labels[left[0]])}}}.",
            key="model.where" if where else "model.file",
        )
    return left[0]


def _matches(label: object, wanted: object) -> bool:
    return label == wanted or _show(label) == _show(wanted)


def _show(value: object) -> str:
    """Write a label as a scenario would, with 2.0 as 2."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return value if isinstance(value, str) else json.dumps(value, default=str)


def _show_labels(labels: Mapping[str, Any]) -> str:
    return ", ".join(f"{axis}: {_show(value)}" for axis, value in labels.items())


def _keep_sites(model: CancerModel, sites: tuple[str, ...], path: Path) -> CancerModel:
    disease = model.all_races
    if disease.first_cancer_only and len(sites) < len(model.sites):
        left_out = [site for site in model.sites if site not in sites]
        raise KeyedError(
            f"model.sites leaves out {list_names(left_out)}, but the sites of {path.name} were "
            "fitted together under first_cancer_only: without those, the rest would exceed "
            "their registry incidence. Fit the sites you want from model.incidence, or keep all "
            "and give the others a sensitivity of 0.",
            key="model.sites",
        )
    kept = [model.sites.index(site) for site in sites]
    histories = tuple(
        tuple(history for site in kept for history in row[disease.columns(site)])
        for row in disease.histories
    )
    return replace(
        model,
        sites=sites,
        advanced=model.advanced[kept],
        registry_split=tuple(model.registry_split[site] for site in kept),
        input_notes=tuple(note for note in model.input_notes if note.site in (None, *sites)),
        given=replace(
            disease, histories=histories, subtypes=tuple(disease.subtypes[site] for site in kept)
        ),
    )
