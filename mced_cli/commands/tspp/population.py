"""The population to which a sample is weighted: registry shares matched to it by name."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from mced_cli.commands.tspp.schema import Stratum, TsppScenario
from mced_cli.core.arrays import Floats
from mced_cli.core.tspp.method import Population
from mced_cli.errors import InputError
from mced_cli.scenarios.base import TableRef
from mced_cli.study.memo import Memo, blame
from mced_cli.tables.kinds.confusion_rows import name_stage
from mced_cli.tables.kinds.shares import (
    CASE_SHARES,
    STAGE_SHARES,
    Shares,
    read_case_shares,
    read_stage_shares,
    type_shares,
)
from mced_cli.text import name_key, quote, suggest


def resolve_population(
    given: TsppScenario | Stratum,
    diseases: Sequence[str],
    stages: Sequence[str],
    sizes: Floats,
    memo: Memo,
    prefix: str = "",
) -> Population:
    """Match the shares that `given` names to a sample with `sizes` [disease, stage] cases."""
    case_shares = stage_shares = None
    totals = sizes.sum(axis=1)
    with blame(f"{prefix}case_shares"):
        if given.case_shares == "known":
            raise InputError(
                "`known` is for a simulated study, whose true shares are known. "
                "With `counts`, give `sample` or a table of registry shares."
            )
        if not isinstance(given.case_shares, str):
            shares = load_case_shares(given.case_shares, memo)
            case_shares = match_shares(shares, diseases, totals, "disease")
    with blame(f"{prefix}stage_shares"):
        if not isinstance(given.stage_shares, str):
            if len(stages) < 2:
                raise InputError(
                    "`stage_shares` needs a stage column in `counts`, with two stages or more. "
                    "Name it with `columns: {stage: HEADER}`, or remove `stage_shares`."
                )
            needed = totals > 0 if case_shares is None else case_shares > 0
            by_disease = _load_stage_shares(given.stage_shares, diseases, memo)
            stage_shares = np.zeros(sizes.shape)
            for j in np.flatnonzero(needed).tolist():
                by_stage = _find_disease(by_disease, diseases[j])
                stage_shares[j] = match_shares(
                    by_stage, stages, sizes[j], f"stage of {diseases[j]}"
                )
    return Population(given.incidence or np.nan, case_shares, stage_shares)


def load_case_shares(given: TableRef | Mapping[str, float], memo: Memo) -> Shares:
    """Read shares by disease from a table, or check those typed in the scenario."""
    if isinstance(given, TableRef):
        return memo.read(read_case_shares, memo.table(given.source(), CASE_SHARES))
    return type_shares(given.items(), "case_shares")


def _load_stage_shares(
    given: TableRef | Mapping[str, Mapping[str, float]], diseases: Sequence[str], memo: Memo
) -> Mapping[str, Shares]:
    keys = tuple(map(name_key, diseases))
    if isinstance(given, TableRef):
        return memo.read(read_stage_shares, memo.table(given.source(), STAGE_SHARES), keys)
    for disease in given:
        if name_key(disease) not in keys:
            raise InputError(f"There is no disease {quote(disease)}. {suggest(disease, diseases)}")
    return {
        name_key(disease): type_shares(
            [(name_stage(stage), share) for stage, share in shares.items()],
            f"stage_shares.{disease}",
            pool=True,
        )
        for disease, shares in given.items()
    }


def _find_disease(by_disease: Mapping[str, Shares], disease: str) -> Shares:
    if name_key(disease) not in by_disease:
        raise InputError(f"`stage_shares` has no stages for {quote(disease)}. Add them.")
    return by_disease[name_key(disease)]


def match_shares(shares: Shares, labels: Sequence[str], sizes: Floats, what: str) -> Floats:
    """Order `shares` as `labels`, whose numbers of cases are `sizes`.

    A share needs cases, or nothing says how the test reads that part of the population. Cases
    need a share, which may be 0.
    """
    keys = [name_key(label) for label in labels]
    present = [label for label, size in zip(labels, sizes, strict=True) if size > 0]
    matched = np.full(len(labels), np.nan)
    for label, value, place in zip(shares.labels, shares.values, shares.places, strict=True):
        index = keys.index(name_key(label)) if name_key(label) in keys else None
        if value > 0 and (index is None or sizes[index] == 0):
            raise InputError(
                f"{place}: the {what} {quote(label)} has a share of {value:.4g}, but the study has "
                "no such case, so its readouts cannot be estimated. Merge it with another in both "
                f"places, or match its name. {suggest(label, present)}"
            )
        if index is not None:
            matched[index] = value
    for label, size, value in zip(labels, sizes, matched, strict=True):
        if size > 0 and np.isnan(value):
            raise InputError(
                f"{shares.source} has no share for the {what} {quote(label)}. "
                "Add it; a share of 0 leaves those cases out of the predictive values."
            )
    return np.where(np.isnan(matched), 0.0, matched)


def fits_registry(population: Population, sizes: Floats) -> bool:
    """Tell whether `sizes` [disease, stage] are within a factor of two of the population's mix."""
    totals = sizes.sum(axis=1, keepdims=True)
    expected = totals
    if population.case_shares is not None:
        expected = population.case_shares[:, None] * totals.sum()
    observed = totals
    if population.stage_shares is not None:
        observed, expected = sizes, expected * population.stage_shares
    return bool(np.all((observed <= 2 * expected) & (expected <= 2 * observed)))
