"""A model picked from a `models.json`."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mced_cli.errors import InputError, KeyedError
from mced_cli.notes import assumption
from mced_cli.scenarios.model import Model
from mced_cli.study.memo import Memo
from mced_cli.study.model.cancer_model import CancerModel
from mced_cli.study.model.saving import list_models, load_model
from mced_cli.study.model.stages import choose_sites, find_first_advanced, mark_advanced
from mced_cli.tables.labels import UNSTAGED
from mced_cli.text import list_names, quote, suggest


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
