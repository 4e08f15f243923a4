"""Small studies for the screening engines, built without any scenario or table."""

from dataclasses import fields, is_dataclass

import numpy as np

from mced_cli.core.economics.appraisal import add_care
from mced_cli.core.history.model import (
    Chain,
    DiseaseModel,
    HypoexponentialOnset,
    NaturalHistory,
    NoOnset,
    PiecewiseOnset,
    SummedOnset,
)
from mced_cli.core.screening.exact import solve_arms
from mced_cli.core.screening.microsimulation import (
    cut_chunks,
    gather_chunks,
    plan_simulation,
    simulate_chunk,
)
from mced_cli.core.screening.setup import EntryCohort, Programme, Schedule, Setup, close_life_table
from mced_cli.core.screening.survival import SurvivalCurves
from mced_cli.core.screening.timeline import plan_timeline
from mced_cli.core.screening.usual_care import UsualCare, add_usual_care, defer_survival
from mced_cli.core.screening.valuation import Prices, tabulate_values

GOMPERTZ = 1e-4 * np.exp(0.085 * np.arange(100))


def history(onset, progression, diagnosis, age_breaks=()):
    if isinstance(onset, list):
        onset = HypoexponentialOnset(np.array(onset, float))
    chain = Chain(np.array(progression, float), np.atleast_2d(diagnosis), np.array(age_breaks))
    return NaturalHistory(onset, chain)


def rising(at_60):
    return PiecewiseOnset(np.array([0.0, 40, 60, 80]), np.log(at_60) + np.array([-7, -2, 0, 0.6]))


def four_stage_model(first_cancer_only=True):
    """Three sites in two sexes: both onsets, age-varying diagnosis and a stratum without risk."""
    varying = [[0.05, 0.2, 0.5, 1.5], [0.3, 0.1, 0.9, 1.5], [0.1, 0.6, 0.3, 2.5]]
    lung = history(rising(0.004), [0.5, 1, 1.3], varying, [62.0, 75.0])
    slow = history([0.02, 0.06, 0.06, 0.06], [0.15, 0.2, 0.4], [0.1, 0.2, 0.2, 1.0])
    ovary = history(rising(0.002), [0.4, 0.6, 2], [0.1, 0.1, 1.2, 3.0])
    rows = (lung, slow, ovary), (lung, slow, NaturalHistory(NoOnset(), ovary.chain))
    return DiseaseModel(rows, first_cancer_only)


def two_kind_model(first_cancer_only=True):
    """The same three sites, each with a fast kind as well."""
    fast = [history(rising(0.001 * n), [20 * n, 9, 2], [0.5, 0.5, 1, 2]) for n in (1, 2, 3)]
    rows = tuple(
        tuple(kind for pair in zip(row, fast, strict=True) for kind in pair)
        for row in four_stage_model().histories
    )
    return DiseaseModel(rows, first_cancer_only, (("slow", "fast"),) * 3)


def subtype_model(first_cancer_only=False):
    """Three sites in five stages: subtypes by stage at diagnosis, one chain with an indolent
    subtype beside it, and an unstaged site, which starts in the fifth."""

    def placed(onset, chain, first=0):
        return NaturalHistory(onset, chain.place(first, 5))

    times = [(0.5,), (0.3, 1.2), (0.3, 0.2, 0.8), (0.3, 0.2, 0.4, 1.0)]
    by_stage = [placed(rising(0.001), Chain.from_subtype_times(each)) for each in times]
    lung = four_stage_model().histories[0][0]
    indolent = NaturalHistory(SummedOnset((lung.onset,)), Chain(np.zeros(4), np.zeros((1, 5))), 0.2)
    unstaged = placed(rising(0.002), Chain.from_subtype_times([1.5]), first=4)
    row = (*by_stage, placed(lung.onset, lung.chain), indolent, unstaged)
    names = ("I", "II", "III", "IV"), ("progressive", "indolent"), ("unstaged",)
    return DiseaseModel((row, row), first_cancer_only, names)


def cohort(model, ages=(60,), hazard=None, relative_risk=1.0, prevalence=1.0):
    """Equal groups of each age in each of the model's strata; later strata die sooner."""
    (strata, _, stages), sites = model.shape, model.sites
    mortality = np.zeros((strata, 1))
    if hazard is not None:
        mortality = close_life_table(np.outer(1 + np.arange(strata) / 2, hazard * np.ones(100)))
    groups = strata * len(ages)
    return EntryCohort(
        age=np.tile(np.array(ages, float), strata),
        share=np.full(groups, 1 / groups),
        stratum=np.arange(strata).repeat(len(ages)),
        history=np.arange(strata),
        mortality=mortality,
        relative_risk=np.array(relative_risk, float)
        if np.ndim(relative_risk)
        else np.full(sites, relative_risk),
        prevalence_ratio=prevalence * np.ones((sites, stages)),
    )


def programme(model, sensitivity, non_shedding=0.0, **options):
    sites, stages = model.sites, model.shape[2]
    return Programme(
        sensitivity * np.ones((sites, stages)), non_shedding * np.ones(sites), **options
    )


def study(model, sensitivity, screens=(0, 1, 2), end=4, people=None, stop_age=np.inf, **options):
    starts = tuple(map(float, sorted({0, *screens})))
    schedule = Schedule(starts, float(end), stop_age, options.pop("start_age", 0), screens[0] > 0)
    screened = programme(model, np.array(sensitivity), **options)
    return Setup(model, people or cohort(model), schedule, screened)


def with_usual_care(study, sensitivity, interval=1.0, start_age=0, stop_age=np.inf, uptake=1.0):
    ones = np.ones(study.model.sites)
    by_site = (value * ones for value in (interval, start_age, stop_age, uptake, 1.0))
    care = UsualCare(programme(study.model, np.array(sensitivity)).sensitivity, *by_site)
    return add_usual_care(study, care)


def constant_survival(model, hazards):
    """Exponential survival, with the same hazard by stage at every site and age."""
    (strata, _, stages), sites = model.shape, model.sites
    by_year = np.broadcast_to(np.outer(hazards, [0.0, 1.0]), (strata, 1, sites, stages, 2))
    return SurvivalCurves(np.array([0.0, 1.0]), by_year, np.empty(0))


def prices(model, rates=(0.03, 0.015), care=(), cancer_death=40.0, illness_years=2.0, **given):
    """Prices that are the same at every site unless they say otherwise; `care` is by year."""
    cells, ages = np.ones((model.sites, model.shape[2])), np.ones((model.shape[0], 100))
    values = {"treatment": 0.0, "ill": 1.0, "unrelated": 0.0, "healthy": 1.0} | given
    return Prices(
        *rates,
        treatment=values["treatment"] * cells,
        care=np.reshape([year * cells for year in care], (len(care), *cells.shape)),
        cancer_death=cancer_death,
        unrelated=values["unrelated"] * ages,
        healthy=values["healthy"] * ages,
        ill=values["ill"] * cells,
        illness_years=illness_years,
    )


def prepare(study, survival=None, prices=None):
    timeline = plan_timeline(study, fine=survival is not None)
    values = survival and tabulate_values(study.cohort, timeline, survival, prices)
    values = values and defer_survival(study, timeline, values)
    return timeline, add_care(study, timeline, values, survival, prices) if prices else values


def solve(study, survival=None, prices=None):
    return solve_arms(study, *prepare(study, survival, prices))


def simulate(study, size, seed=1, survival=None, prices=None, everyone=False):
    plan = plan_simulation(study, *prepare(study, survival, prices))
    chunks = cut_chunks(size, min(size, 500))
    streams = np.random.default_rng(seed).spawn(len(chunks))
    parts = (
        (chunk.subsamples, simulate_chunk(plan, chunk.sizes, stream, everyone)[0])
        for chunk, stream in zip(chunks, streams, strict=True)
    )
    return gather_chunks(parts, min(size, 500))


def arrays(sums, name=""):
    """Yield every array of a result, with its dotted name."""
    if is_dataclass(sums):
        for field in fields(sums):
            yield from arrays(getattr(sums, field.name), f"{name}.{field.name}")
    elif sums is not None:
        yield name, sums
