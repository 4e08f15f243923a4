"""Read and check a `model` block, once for each distinct block."""

from collections.abc import Hashable, Mapping
from dataclasses import fields, replace

import numpy as np

from mced_cli.core.history.model import Chain, DiseaseModel, HypoexponentialOnset, NaturalHistory
from mced_cli.errors import InputError
from mced_cli.notes import assumption
from mced_cli.scenarios.model import GivenRates, Model
from mced_cli.study.memo import Memo
from mced_cli.study.model.cancer_model import CancerModel
from mced_cli.study.model.fitting import Fits
from mced_cli.study.model.from_incidence import model_from_incidence
from mced_cli.study.model.race import add_race_risks
from mced_cli.study.model.saving import model_from_file
from mced_cli.study.model.stages import (
    ModelLabels,
    SiteLookup,
    Stratum,
    check_site_names,
    choose_sites,
    describe_competition,
    find_first_advanced,
    mark_advanced,
    name_stages,
)
from mced_cli.study.model.times import read_indolent_shares
from mced_cli.text import quote


def resolve_model(block: Model, memo: Memo) -> CancerModel:
    """Return the model, with every input read and checked, but not yet fitted.

    Within a memo, equal blocks give the same model, and models that need the same fit share it.
    """
    return memo.cached(_resolve, block)


def resolve_labels(model: CancerModel, memo: Memo) -> ModelLabels:
    """Return a model's labels, which are one object for models that differ only in their rates."""
    layout = model.sites, model.stages, model.advanced_from, model.registry_split
    return memo.cached(_make_labels, *layout, model.by, model.strata, model.only_sex)


def _make_labels(
    memo: Memo,
    sites: tuple[str, ...],
    stages: tuple[str, ...],
    advanced_from: tuple[str, ...],
    registry_split: tuple[str, ...],
    by: tuple[str, ...],
    strata: tuple[Stratum, ...],
    only_sex: str | None,
) -> ModelLabels:
    return ModelLabels(
        sites=sites,
        stages=stages,
        by=by,
        strata=strata,
        advanced=mark_advanced(stages, advanced_from),
        registry_split=registry_split,
        only_sex=only_sex,
    )


def _resolve(memo: Memo, block: Model) -> CancerModel:
    if block.incidence is not None:
        model = model_from_incidence(block, memo)
        model = replace(model, known_fits=memo.cached(_start_fits, model.fit_key))
    elif block.file is not None:
        model = model_from_file(block, block.file, memo)
    else:
        model = _model_from_rates(block, block.rates or {}, memo)
    if block.race_risks is not None:
        model = add_race_risks(model, block, memo)
    labels = resolve_labels(model, memo)
    # Models that differ only in their rates hold one copy of their labels.
    return replace(model, **{field.name: getattr(labels, field.name) for field in fields(labels)})


def _start_fits(memo: Memo, fit_key: Hashable) -> dict[Hashable, Fits]:
    """Return an empty store for one fit, so that the fits made in a fork of the memo stay there."""
    return {}


def _model_from_rates(block: Model, rates: Mapping[str, GivenRates], memo: Memo) -> CancerModel:
    check_site_names(list(rates), "model.rates")
    sites = choose_sites(block.sites, list(rates), "model.rates")
    stages = name_stages(len(rates[sites[0]].diagnosis))
    for site in sites:
        if len(rates[site].diagnosis) != len(stages):
            raise InputError(
                f"{quote(site)} has {len(rates[site].diagnosis)} stages, but {quote(sites[0])} has "
                f"{len(stages)}. Every site of a model has the same stages.",
                key=f"model.rates.{site}.diagnosis",
            )
    first = find_first_advanced(block, sites, stages, memo)
    competing = bool(block.first_cancer_only)
    indolent, notes = read_indolent_shares(block, SiteLookup(sites, tuple(rates), memo))
    origin = assumption("given_rates", "model.rates are as given, and are fitted to no data.")
    return CancerModel(
        sites=sites,
        stages=stages,
        by=(),
        strata=((),),
        advanced=mark_advanced(stages, first),
        registry_split=first if len(stages) > 2 else ("III",) * len(sites),
        input_notes=(origin, *describe_competition(sites, competing), *notes),
        given=DiseaseModel((tuple(_build_history(rates[site]) for site in sites),), competing),
        first_cancer_only=competing,
        indolent_shares=indolent,
    )


def _build_history(rates: GivenRates) -> NaturalHistory:
    chain = Chain(np.array(rates.progression), np.array([rates.diagnosis]))
    return NaturalHistory(HypoexponentialOnset(np.array(rates.onset)), chain)
