"""`mced sojourn`: plans the fits of each method, refusing what cannot be fitted, and runs them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod

import numpy as np

from mced_cli.commands.sojourn.methods import (
    Data,
    collapse_stages,
    fit_bayes,
    fit_em,
    fit_model,
    fit_ratio,
)
from mced_cli.commands.sojourn.schema import (
    MAX_POSTERIOR,
    Covariates,
    Method,
    SojournScenario,
    StageTables,
)
from mced_cli.commands.sojourn.tables import TABLES, Job, gather_findings
from mced_cli.core.sojourn.counts import IntervalCancers, Prevalence, Rounds
from mced_cli.core.sojourn.design import Design, Quantity, Term
from mced_cli.core.sojourn.histories import Histories, ScreenedCohort, tabulate
from mced_cli.core.sojourn.lattice import Lattice, snap
from mced_cli.core.sojourn.model import Estimate
from mced_cli.core.sojourn.stages import StageModel
from mced_cli.errors import PredicateError
from mced_cli.notes import Note, assumption, warning
from mced_cli.running.command import Analysis, Findings
from mced_cli.running.workers import Workers
from mced_cli.study.memo import Memo, blame
from mced_cli.tables.kinds import sojourn as layouts
from mced_cli.tables.kinds import sojourn_stages
from mced_cli.tables.kinds.sojourn import RoundTable, read_rounds
from mced_cli.tables.kinds.sojourn_histories import read_histories
from mced_cli.tables.labels import ALL
from mced_cli.tables.table import Table
from mced_cli.text import count_of, join_words, name_key, quote, suggest

MAX_PARAMETERS = 60
MAX_LATTICE = 5_000_000  # histories x misses x onset groups x durations


_KINDS: Mapping[Method, tuple[layouts.ScreeningData, ...]] = {
    "ratio": (layouts.PREVALENCE, layouts.ROUNDS, layouts.HISTORIES),
    "likelihood": (layouts.ROUNDS, layouts.HISTORIES),
    "em": (layouts.HISTORIES,),
    "regression": (layouts.INTERVALS, layouts.ROUNDS, layouts.HISTORIES),
    "bayes": (layouts.ROUNDS, layouts.HISTORIES),
}
_COVARIATE_KEYS: Mapping[Quantity, str] = {
    "mean_sojourn": "progression",
    "onset_rate": "onset",
    "sensitivity": "sensitivity",
}

_MODELS = ("likelihood", "regression", "bayes")
_USERS = {
    "covariates": ("likelihood", "regression"),
    "onset_rate": _MODELS,
    "indolent_fraction": _MODELS,
    "years_at_risk": _MODELS,
    "control": ("ratio",),
    "weights": ("regression",),
    "priors": ("bayes",),
}
"""The methods that use each key."""

Loaded = RoundTable | ScreenedCohort | IntervalCancers | dict[str, Prevalence]
Fixed = Mapping[Quantity, Mapping[str, float]]


@dataclass(frozen=True, eq=False)
class Task:
    """The independent fits of one scenario, and its notes."""

    jobs: tuple[Job, ...]
    notes: tuple[Note, ...]


class SojournAnalysis(Analysis[SojournScenario, Task]):
    """Runs each method, and gathers what they find in the same tables."""

    schema = SojournScenario
    tables = TABLES

    def resolve(self, scenario: SojournScenario, memo: Memo) -> Task:
        jobs: list[Job] = []
        for method in scenario.methods:
            if method != "stages":
                jobs += _plan_jobs(method, scenario, memo)
            elif scenario.stages is not None:
                jobs.append(_plan_stages(scenario.stages, memo))
        return Task(tuple(jobs), tuple(_list_idle_keys(scenario)))

    def compute(self, task: Task, workers: Workers) -> Findings:
        return gather_findings(list(workers.map(Job.run, task.jobs, "Estimating")), task.notes)


def _plan_jobs(method: Method, scenario: SojournScenario, memo: Memo) -> list[Job]:
    """Read the scenario's data, and return the fits that `method` makes of them."""
    assert scenario.data is not None
    source = scenario.data.source()
    with blame("data"):
        read = memo.table(source, layouts.SCREENING_DATA)
        kind = memo.read(layouts.identify, read, tuple(_KINDS[method]), method)
        loaded = memo.read(_load, read, kind)
    if isinstance(loaded, dict):
        idle = warning("idle_key", "`control` has no effect: the table has its own.")
        return list(_plan_ratios(loaded, scenario, [idle] if scenario.control else []))
    data = _configure(loaded, method, scenario)
    if method == "ratio":
        return list(_plan_ratios(_count_first_screens(data, scenario), scenario))
    fixed = _fix_parameters(scenario, data.strata)
    if isinstance(data, ScreenedCohort) and method == "em":
        return [_plan_em(data.select(name), scenario, fixed) for name in data.strata]
    parts = [data]
    if method != "bayes" and scenario.covariates is None:
        parts = [data.select(name) for name in dict.fromkeys(data.strata)]
    table = loaded if isinstance(loaded, RoundTable) else None
    notes = list(_review_model(data, scenario))
    return [_plan_model(method, part, scenario, fixed, table, notes) for part in parts]


def _list_idle_keys(scenario: SojournScenario) -> Iterator[Note]:
    """Warn once of each key that is set, but does not reach an estimate that it seems to shape."""
    for key, users in _USERS.items():
        others = [method for method in scenario.methods if method not in users]
        # A key that only one method has, such as `priors`, is not expected to affect the others.
        is_expected = len(users) == 1 and users[0] in scenario.methods
        if others and scenario.changes(key) and not is_expected:
            yield warning(
                "idle_key",
                f"`{key}` has no effect on {join_words(others)}: it is for {join_words(users)}.",
            )
    if "bayes" in scenario.methods:
        for key in sorted(scenario.priors.model_fields_set - {"mean_sojourn"}):
            if getattr(scenario, key) != "estimate":
                yield warning(
                    "idle_prior",
                    f"bayes: priors.{key} has no effect while {key} is fixed. "
                    f"Set `{key}: estimate` to use it.",
                )


def _review_model(data: Data, scenario: SojournScenario) -> Iterator[Note]:
    """Yield the notes of the three-state model. They name no method or stratum, so come once."""
    if isinstance(data, IntervalCancers):
        return
    if scenario.changes("timing"):
        text = "`timing` has no effect: it is for a table of interval cancers by year."
        yield warning("idle_key", text)
    groups = data.groups.values() if isinstance(data, ScreenedCohort) else ()
    if any((histories.weight != 1).any() for histories in groups):
        yield warning(
            "sampling_weights",
            "The limits treat sampling weights as counts, so they are approximate. Only those of "
            "method em allow for weights.",
        )
    if scenario.years_at_risk is None:
        text = "Preclinical prevalence at entry is in its steady state. See years_at_risk."
        yield assumption("model", text)
    if scenario.indolent_fraction == 0:
        yield assumption("model", "Every cancer would surface in time. See indolent_fraction.")


def _load(table: Table, kind: layouts.ScreeningData) -> Loaded:
    if kind == layouts.ROUNDS:
        return read_rounds(table)
    if kind == layouts.HISTORIES:
        return read_histories(table)
    if kind == layouts.INTERVALS:
        return layouts.read_intervals(table)
    return layouts.read_prevalence(table)


def _configure(
    loaded: RoundTable | ScreenedCohort | IntervalCancers, method: Method, scenario: SojournScenario
) -> Data:
    if isinstance(loaded, IntervalCancers):
        for key in ("onset_rate", "indolent_fraction", "years_at_risk"):
            if scenario.changes(key):
                raise PredicateError("has no part in a model of interval cancers by year.", key)
        return replace(loaded, timing=scenario.timing)
    if isinstance(loaded, ScreenedCohort):
        return replace(loaded, years_at_risk=scenario.years_at_risk)
    return replace(loaded.rounds, years_at_risk=scenario.years_at_risk, poisson=method == "bayes")


def _fix_parameters(scenario: SojournScenario, strata: Sequence[str]) -> Fixed:
    """Return the value in each stratum of every parameter that the scenario gives."""
    fixed = {}
    keys: tuple[Quantity, ...] = ("onset_rate", "sensitivity", "indolent_fraction")
    for key in keys:
        given = getattr(scenario, key)
        if isinstance(given, dict):
            fixed[key] = _match_strata(given, strata, key)
        elif given not in ("estimate", 0):
            fixed[key] = dict.fromkeys(strata, float(given))
    return fixed


def _match_strata(given: Mapping[str, float], strata: Sequence[str], key: str) -> dict[str, float]:
    known = {name_key(name) for name in (*strata, "default")}
    values: dict[str, float] = {}
    for name, value in given.items():
        if name_key(name) not in known:
            raise PredicateError(f"is not a stratum. {suggest(name, strata)}", f"{key}.{name}")
        if name_key(name) in values:
            raise PredicateError(f"has two values for {quote(name)}. Remove one.", key)
        values[name_key(name)] = value
    for name in strata:
        if name_key(name) not in values and "default" not in values:
            raise PredicateError(f"has no value for {quote(name)}. Add one, or a `default`.", key)
    return {name: values.get(name_key(name)) or values["default"] for name in strata}


def _list_fixed(fixed: Fixed, strata: Sequence[str]) -> list[Estimate]:
    return [
        Estimate(quantity, values[name], np.nan, np.nan, status="fixed", stratum=name)
        for quantity, values in fixed.items()
        for name in dict.fromkeys(strata)
    ]


def _count_first_screens(data: Data, scenario: SojournScenario) -> dict[str, Prevalence]:
    if scenario.control is None:
        raise PredicateError(
            "is missing: method ratio needs the incidence without screening. Give "
            "`control: {cases: ..., person_years: ...}`, or a table with the columns "
            "control_cases and control_person_years.",
            "control",
        )
    counts = dict.fromkeys(data.strata, (0.0, 0.0))
    if isinstance(data, Rounds):
        for row in np.flatnonzero(data.first):
            counts[data.strata[row]] = data.detected[row], data.screened[row]
    elif isinstance(data, ScreenedCohort):
        for name, histories in data.groups.items():
            attended, cancers = histories.tally()
            counts[name] = cancers[1, 0], attended[1, 0]
    for name, (detected, _) in counts.items():
        if not detected:
            raise PredicateError(
                f"has no cancer at a first screen in stratum {quote(name)}, which method ratio "
                "needs. Merge strata, or leave it out with `where`.",
                "data",
            )
    control = scenario.control.cases, scenario.control.person_years
    return {name: Prevalence(*pair, *control) for name, pair in counts.items()}


def _plan_ratios(
    strata: Mapping[str, Prevalence], scenario: SojournScenario, notes: Sequence[Note] = ()
) -> Iterator[Job]:
    sensitivity = _fix_parameters(scenario, list(strata)).get("sensitivity")
    if sensitivity is None:
        sensitivity = dict.fromkeys(strata, 1.0)
        text = (
            "ratio: sensitivity cannot be estimated and is taken as 1. A lower one lengthens "
            "the sojourn in proportion."
        )
        notes = [*notes, assumption("model", text)]
    for name, data in strata.items():
        if data.detected >= data.screened:
            raise PredicateError(
                f"has a cancer in everyone screened in stratum {quote(name)}. Method ratio needs "
                "all who were screened, not the cases alone.",
                "data",
            )
        fixed = _list_fixed({"sensitivity": sensitivity}, [name])
        fit = partial(fit_ratio, scenario, data, sensitivity[name])
        yield Job("ratio", name, fit, fixed, notes)


def _plan_model(
    method: Method,
    data: Data,
    scenario: SojournScenario,
    fixed: Fixed,
    table: RoundTable | None,
    notes: Sequence[Note],
) -> Job:
    strata = list(dict.fromkeys(data.strata))
    design = Design.build(data.strata, _list_terms(method, data, scenario, fixed, table))
    _check_design(method, data, design, scenario)
    fit = partial(fit_model, scenario, data, design)
    if method == "bayes" and not isinstance(data, IntervalCancers):
        fit = partial(fit_bayes, scenario, data, design)
    stratum = strata[0] if len(strata) == 1 else ALL
    return Job(method, stratum, fit, _list_fixed(fixed, strata), notes)


def _list_terms(
    method: Method, data: Data, scenario: SojournScenario, fixed: Fixed, table: RoundTable | None
) -> dict[Quantity, Term]:
    several = len(set(data.strata)) > 1
    terms: dict[Quantity, Term] = {}
    for quantity, key in _COVARIATE_KEYS.items():
        if method == "bayes":
            terms[quantity] = Term(by_stratum=several and quantity != "mean_sojourn")
            continue
        names = dict.fromkeys(getattr(scenario.covariates or Covariates(), key))
        columns = [name for name in names if name_key(name) != "stratum"]
        with blame(f"covariates.{key}"):
            if columns and table is None:
                raise PredicateError(
                    "must be [stratum] or empty, unless the data are counts by round."
                )
            values = {name: table.covariate(name) for name in columns} if table else {}
        terms[quantity] = Term(by_stratum=several and len(columns) < len(names), covariates=values)
    if scenario.indolent_fraction == "estimate":
        terms["indolent_fraction"] = Term()
    if isinstance(data, IntervalCancers):
        terms["onset_rate"] = Term(np.zeros(len(data.strata)))
    for quantity, levels in fixed.items():
        terms[quantity] = Term(np.array([levels[name] for name in data.strata]))
    return terms


def _check_design(method: Method, data: Data, design: Design, scenario: SojournScenario) -> None:
    size = len(design.coefficients)
    if size > MAX_PARAMETERS:
        raise PredicateError(
            f"has {size} parameters to estimate by {method}, over the limit of {MAX_PARAMETERS}. "
            "Merge strata, or fix some parameters.",
            "data",
        )
    if redundant := design.find_redundant():
        raise PredicateError(
            "has a column that is constant, or that the others determine. Remove it.",
            f"covariates.{_COVARIATE_KEYS[redundant]}",
        )
    where = _require_cancers(data)
    counts = len(data.cells.observed)
    draws = scenario.mcmc.chains * scenario.mcmc.list_lengths(size)[0][0] * size
    if method == "bayes" and draws > MAX_POSTERIOR:
        raise PredicateError(
            f"is too large: chains x draws x {size} parameters is {draws:,}, over the limit of "
            f"{MAX_POSTERIOR:,}.",
            "mcmc.draws",
        )
    has_times = isinstance(data, ScreenedCohort) and method != "regression"
    has_priors = method == "bayes" and "priors" in scenario.model_fields_set
    if counts < size and not has_times and not has_priors:
        raise PredicateError(
            f"has {count_of(counts, 'count')} of cancers{where}, too few for method {method} to "
            f"estimate {size} parameters. Add interval cancers or later rounds, or fix a "
            "parameter, as in `sensitivity: 0.9`."
            + (" Or state `priors` that make up for them." if method == "bayes" else ""),
            "data",
        )


def _require_cancers(data: Data) -> str:
    """Refuse data without a cancer or a screen. Return the words that name their stratum."""
    first, *others = dict.fromkeys(data.strata)
    where = "" if others or first == ALL else f" in stratum {quote(first)}"
    if isinstance(data, ScreenedCohort) and not any(
        h.tally()[0][1, 0] for h in data.groups.values()
    ):
        raise PredicateError(
            f"has no screen{where}, and sojourn cannot be seen without one. Put an unscreened "
            "group in the same stratum as the screened people that it is a control for.",
            "data",
        )
    if not data.cells.observed.any():
        raise PredicateError(
            f"has no cancers{where}, so there is nothing to estimate from. "
            "Merge strata, or leave one out with `where`.",
            "data",
        )
    return where


def _plan_em(data: ScreenedCohort, scenario: SojournScenario, fixed: Fixed) -> Job:
    (name,), settings = data.strata, scenario.em
    where = _require_cancers(data)
    step = _choose_step(data.groups[name], settings.steps)
    histories, snapping = snap(data.groups[name], step)
    if snapping.merged:
        raise PredicateError(
            f"is {step:g} years, which puts two screens of one person at the same time "
            f"in {count_of(snapping.merged, 'case')}. Make it smaller.",
            "em.step",
        )
    lattice = Lattice(
        histories, step, round(settings.max_sojourn / step), settings.onset == "constant"
    )
    if prod(lattice.shape) > MAX_LATTICE:
        raise PredicateError(
            f"is too fine for the {len(histories.end):,} distinct histories that it leaves. "
            "Raise it, lower em.max_sojourn, or keep em.onset constant.",
            "em.step",
        )
    known: Fixed = {key: values for key, values in fixed.items() if key == "sensitivity"}
    cells = tabulate({name: histories})
    if len(cells.observed) < 3 - len(known) or not cells.observed @ cells.at_screen:
        raise PredicateError(
            f"has too little{where} for method em, which needs screen-detected cancers, follow-up "
            "after a screen, and either a second round or a fixed sensitivity.",
            "data",
        )
    onset = "constant" if lattice.constant else "constant before entry and free after it"
    model = (
        f"em: time runs in steps of {step:.3g} years, sojourn has any distribution up to "
        f"{lattice.longest * step:.3g} years, and onset is {onset}."
    )
    sensitivity = known["sensitivity"][name] if known else None
    fit = partial(fit_em, scenario, lattice, snapping, sensitivity)
    return Job("em", name, fit, _list_fixed(known, [name]), [assumption("model", model)])


def _choose_step(histories: Histories, steps: Sequence[float]) -> float:
    """Return the longest step that moves no screen, or else the longest that merges none."""
    changes = {step: snap(histories, step)[1] for step in steps}
    return min(steps, key=lambda step: (changes[step].merged > 0, changes[step].moved > 0))


def _plan_stages(tables: StageTables, memo: Memo) -> Job:
    """Read the tables of a detailed model, matching histologies and stages by name."""
    with blame("stages.transitions"):
        transitions = memo.table(tables.transitions.source(), sojourn_stages.TRANSITIONS)
    with blame("stages.dwell_times"):
        dwell_times = memo.table(tables.dwell_times.source(), sojourn_stages.DWELL_TIMES)
    with blame("stages"):
        frame = memo.read(sojourn_stages.read_frame, dwell_times, transitions)
        years = memo.read(sojourn_stages.read_dwell_times, dwell_times, frame)
        onward = memo.read(sojourn_stages.read_onward, transitions, frame)
    with blame("stages.proportions"):
        table = memo.table(tables.proportions.source(), sojourn_stages.PROPORTIONS)
        weight, proportion = memo.read(sojourn_stages.read_proportions, table, frame)
    tests = {}
    if tables.sensitivities is not None:
        with blame("stages.sensitivities"):
            table = memo.table(tables.sensitivities.source(), sojourn_stages.SENSITIVITIES)
            tests = memo.read(sojourn_stages.read_sensitivities, table, frame)
    model = StageModel(weight, years, onward, proportion, frame.early)
    return Job("stages", ALL, partial(collapse_stages, frame, model, tests))


ANALYSIS = SojournAnalysis()
