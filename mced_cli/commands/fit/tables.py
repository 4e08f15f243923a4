"""The result tables of a fit. Rows run by site, then by stratum."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mced_cli.columns import Column, Columns, ResultTable, dimension, join, per_100k
from mced_cli.core.arrays import Bools, Floats
from mced_cli.core.history.course import Course, natural_course
from mced_cli.core.history.fitting.chains import SojournTimes
from mced_cli.core.history.hypoexponential import effective_phases
from mced_cli.core.history.implied import MeanSojourn, imply_site_times
from mced_cli.core.history.incidence import MISFIT_FLOOR, measure_misfit
from mced_cli.core.history.model import DiseaseModel, HypoexponentialOnset, NaturalHistory, NoOnset
from mced_cli.study.model.cancer_model import CancerModel, RaceRisks
from mced_cli.study.model.fitting import SiteFit

_CASES = Column("person_years", estimate=False), "observed", "expected"
_WHO = ("site", "sex", "race")

TABLES = {
    "models": ResultTable(
        "Each fit, with its mean sojourn times in years. Beyond two stages, or with subtypes, "
        "they are implied by the rates, at the mix of the fitted cases. Those from "
        "time_to_diagnosis are within reach of one kind of assay, not the tumour's whole life. "
        "Misfits are the largest error in an age group, "
        f"in total and in one stage, relative to its cases or to {MISFIT_FLOOR:g} if it has fewer. "
        "Phases are empty unless onset is hypoexponential, and implied times if there is no case.",
        _WHO,
        [
            Column("omst", "overall sojourn", decimals=2),
            Column("lmst", "advanced-stage sojourn", decimals=2),
            Column("emst", "early-stage sojourn", decimals=2),
            *("phases", Column("deviance", decimals=1), "converged", "onset"),
            Column("effective_phases", "phases used", decimals=0),
            *(Column("iterations", estimate=False), "boundary"),
            Column("worst_misfit", unit="proportion"),
            Column("worst_stage_misfit", unit="proportion"),
            *("cases", "target"),
        ],
        headlines=["emst", "omst"],
    ),
    "incidence": ResultTable(
        "Cases as fitted and as the model expects them. Ages are completed years, inclusive.",
        (*_WHO, "age_start", "age_end", "stage"),
        _CASES,
    ),
    "totals": ResultTable("Cases summed over all ages.", (*_WHO, "stage"), _CASES),
    "cumulative": ResultTable(
        "Onsets and diagnoses by each age, per 100,000 born, without screening or death.",
        (*_WHO, "age"),
        [
            Column(f"{event}_per_100k", unit="per_100k", decimals=0)
            for event in ("onset", "diagnosis")
        ],
    ),
    "prevalence": ResultTable(
        "Preclinical cancers per 100,000 undiagnosed people of each age.",
        (*_WHO, "age", "stage"),
        [per_100k("preclinical")],
    ),
    "rates": ResultTable(
        "Yearly rates out of each preclinical stage, from age_start to that of the next group.",
        (*_WHO, "kind", "age_start", "stage"),
        ("progression_rate", "diagnosis_rate"),
    ),
    "race_risks": ResultTable(
        "Multipliers of the fitted onset hazard in each race.", _WHO, ("relative_risk",)
    ),
}

_Block = Mapping[str, Any]
_Names = NDArray[np.object_]


@dataclass(frozen=True)
class _Entry:
    """One site in one stratum, at `place` (stratum, site) of the model's incidences.

    `columns` pick its stratum and subtypes from a course, and `has_stage` its own `stages`.
    """

    labels: dict[str, str]
    place: tuple[int, int]
    columns: tuple[int, slice]
    has_stage: Bools
    stages: _Names
    fit: SiteFit


def tabulate_fit(model: CancerModel, ages: Floats) -> dict[str, Columns]:
    """Return the tables of a model that is fitted to incidence, reporting its course at `ages`."""
    entries, course = list(_list_entries(model)), natural_course(model.all_races, ages)
    blocks = {
        "models": [_describe_fit(entry, model) for entry in entries],
        "incidence": [_list_incidence(entry) for entry in entries],
        "totals": [_sum_incidence(entry) for entry in entries],
        "cumulative": [_list_cumulative(entry, course, ages) for entry in entries],
        "prevalence": [_list_prevalence(entry, course, ages) for entry in entries],
        "rates": [_list_rates(entry, model.all_races) for entry in entries],
    }
    if model.race_risks:
        blocks["race_risks"] = [_list_race_risks(entry, model.race_risks) for entry in entries]
    labels = [entry.labels for entry in entries]
    return {name: join(parts, labels) for name, parts in blocks.items()}


def _list_entries(model: CancerModel) -> Iterator[_Entry]:
    for site, name in enumerate(model.sites):
        stages = model.has_stage[site], np.array(model.stages_of(site), dtype=object)
        for row, stratum in enumerate(model.fitted_strata):
            labels = {"site": name, **dict(zip(model.fitted_by, stratum, strict=True))}
            columns = row, model.all_races.columns(site)
            yield _Entry(labels, (row, site), columns, *stages, model.site_fits[row][site])


def _describe_fit(entry: _Entry, model: CancerModel) -> _Block:
    fit, cases = entry.fit, entry.fit.incidence.cases
    onsets = (part.history.onset for part in fit.fits)
    phased = [onset for onset in onsets if isinstance(onset, HypoexponentialOnset)]
    return {
        **_find_sojourn_times(entry, model)._asdict(),
        "phases": max((len(onset.rates) for onset in phased), default=np.nan),
        "deviance": fit.deviance,
        "converged": fit.converged,
        "onset": fit.subtypes[0].onset if cases.any() else "none",
        "effective_phases": max(map(effective_phases, phased), default=np.nan),
        "iterations": max(part.iterations for part in fit.fits),
        "boundary": bool(fit.empty_stages),
        "worst_misfit": measure_misfit(cases.sum(axis=1), fit.expected.sum(axis=1)).max(),
        "worst_stage_misfit": measure_misfit(cases, fit.expected).max(),
        "cases": cases.sum(),
        "target": "model-generated" if model.model_generated else "observed",
    }


def _find_sojourn_times(entry: _Entry, model: CancerModel) -> MeanSojourn:
    (row, columns), fit = entry.columns, entry.fit
    times = MeanSojourn(np.nan, np.nan, np.nan)
    if fit.incidence.cases.any():
        chains = [history.chain for history in model.all_races.histories[row][columns]]
        cases = np.array([part.expected.sum(axis=1) for part in fit.fits])
        advanced = model.advanced[entry.place[1]]
        times = imply_site_times(chains, advanced, fit.incidence.midpoints, cases)
    assumed = fit.subtypes[0].times
    if isinstance(assumed, SojournTimes) and len(fit.subtypes) == 1:
        return times._replace(omst=assumed.omst, lmst=assumed.lmst)
    return times


def _list_incidence(entry: _Entry) -> _Block:
    stages = entry.stages
    edges, width = entry.fit.incidence.edges.astype(np.intp), len(stages)
    return {
        "age_start": np.repeat(edges[:-1], width),
        "age_end": np.repeat(edges[1:] - 1, width),
        "stage": np.tile(stages, len(edges) - 1),
        "person_years": np.repeat(entry.fit.incidence.person_years, width),
        "observed": entry.fit.incidence.cases.ravel(),
        "expected": entry.fit.expected.ravel(),
    }


def _sum_incidence(entry: _Entry) -> _Block:
    stages = entry.stages
    return {
        "stage": stages,
        "person_years": np.full(len(stages), entry.fit.incidence.person_years.sum()),
        "observed": entry.fit.incidence.cases.sum(axis=0),
        "expected": entry.fit.expected.sum(axis=0),
    }


def _list_cumulative(entry: _Entry, course: Course, ages: Floats) -> _Block:
    values = {
        "onset_per_100k": course.cumulative_onset[entry.columns].sum(axis=0),
        "diagnosis_per_100k": course.cumulative_diagnosis[entry.columns].sum(axis=0),
    }
    return TABLES["cumulative"].build([dimension("age", ages.tolist())], values)


def _list_prevalence(entry: _Entry, course: Course, ages: Floats) -> _Block:
    stages = entry.stages
    undiagnosed = np.maximum(course.undiagnosed[entry.columns], np.finfo(float).tiny)
    prevalence = (course.preclinical[entry.columns] / undiagnosed[..., None]).sum(axis=0)
    by = dimension("age", ages.tolist()), dimension("stage", stages.tolist())
    return TABLES["prevalence"].build(by, {"preclinical_per_100k": prevalence[:, entry.has_stage]})


def _list_rates(entry: _Entry, disease: DiseaseModel) -> _Block:
    (row, columns), names = entry.columns, disease.subtypes[entry.place[1]]
    reached = zip(disease.histories[row][columns], disease.last_stages[columns], strict=True)
    blocks = [_list_chain(history, last, entry.stages) for history, last in reached]
    if not disease.has_subtypes:
        return blocks[0]
    return join(blocks, [{"kind": name} for name in names])


def _list_chain(history: NaturalHistory, last_stage: int, stages: _Names) -> _Block:
    chain = history.chain
    passed = slice(chain.onset_stage, last_stage + 1)
    stages = stages[: passed.stop - passed.start]
    # Without cases nobody enters the chain, whose rates are then placeholders.
    groups = 0 if isinstance(history.onset, NoOnset) else len(chain.diagnosis)
    starts = np.append(0, chain.age_breaks).astype(np.intp)[:groups]
    return {
        "age_start": np.repeat(starts, len(stages)),
        "stage": np.tile(stages, groups),
        "progression_rate": np.tile(np.append(chain.progression, 0.0)[passed], groups),
        "diagnosis_rate": chain.diagnosis[:groups, passed].ravel(),
    }


def _list_race_risks(entry: _Entry, race_risks: RaceRisks) -> _Block:
    stratum, site = entry.place
    races = np.array(race_risks.races, dtype=object)
    return {"race": races, "relative_risk": race_risks.risks[stratum, :, site]}
