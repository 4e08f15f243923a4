"""The defaults that depend on the rest of a scenario, and on which file wrote what."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path

from pydantic import ValidationError

from mced_cli.notes import assumption, caveat
from mced_cli.scenarios.base import TableRef
from mced_cli.scenarios.examples import find_bundle
from mced_cli.scenarios.overrides import descend
from mced_cli.scenarios.screening import (
    Cohort,
    Screening,
    ScreeningTest,
    StudyScenario,
    StudyScenarioT,
)
from mced_cli.scenarios.validation import revise
from mced_cli.study.assays import fill_assays
from mced_cli.study.memo import Memo, blame
from mced_cli.study.model import resolve_labels, resolve_model
from mced_cli.study.prognosis import SEER, find_curves
from mced_cli.study.schedules import find_last_screen
from mced_cli.study.volunteers import fill_volunteers
from mced_cli.tables.kinds.site_values import SENSITIVITY, values_layout
from mced_cli.text import list_names

UNMATCHED_DEATHS = "unmatched_deaths"
_US_LIFE_TABLE = "data/published/us_life_table_2019.csv"
_HAZARD_RATIO = "mortality.detectable_hazard_ratio"
_LAST_SCREEN_KEYS = ("screening.rounds", "screening.ages", "screening.stop_age")


def fill_defaults(scenario: StudyScenarioT, memo: Memo) -> StudyScenarioT:
    """Return the scenario with its life table, volunteers, tests' detection and delay, and end."""
    if scenario.has_life_table and scenario.cohort.life_table is None:
        table = {"file": str(find_bundle() / _US_LIFE_TABLE), "where": {"race": "all"}}
        text = (
            "No life table was given, so deaths from other causes follow that of the US in 2019. "
            "cohort.life_table takes your own, or none."
        )
        scenario = revise(scenario, {"cohort.life_table": table}, assumption("us_life_table", text))
    scenario = fill_volunteers(scenario, memo)
    scenario = fill_assays(_keep_death_factors(_drop_other_deaths(scenario), memo), memo)
    scenario = _match_comparator(_fill_detection(scenario, memo))
    return _extend_end(_drop_earlier_limit(scenario))


def _drop_other_deaths(scenario: StudyScenarioT) -> StudyScenarioT:
    """Leave out the register behind a base's factors on deaths, once its incidence is replaced."""
    history = scenario.history
    layer = history.find_layer("mortality", "observed_deaths")
    if layer < 0 or not (scenario.mortality and scenario.mortality.observed_deaths):
        return scenario
    replaced = max(history.find_layer("model", key) for key in ("incidence", "file", "rates"))
    if replaced <= layer or not descend(history.layers[layer].data, "mortality", "death_factor"):
        return scenario
    return revise(scenario, {"mortality.observed_deaths": None})


def _keep_death_factors(scenario: StudyScenarioT, memo: Memo) -> StudyScenarioT:
    """Under the user's own survival, keep a base's factors on deaths at the sites that still have
    its curves, and say which sites have lost theirs."""
    history, block = scenario.history, scenario.mortality
    layer = history.find_layer("mortality", "death_factor")
    replaced = 0 <= layer < history.find_layer("mortality", "survival")
    if not (replaced and block and block.death_factor == 1):
        return scenario
    base = partial(descend, history.layers[layer].data, "mortality")
    if base("death_factor") == 1:
        return scenario
    own = sites = resolve_labels(resolve_model(scenario.model, memo), memo).sites
    if scenario.model.match_sites and str(base("survival")).endswith(Path(SEER).name):
        with blame("mortality.survival"):
            curves = find_curves(memo, block.survival.source(match_sites=True), sites)
        own = tuple(site for site, source in zip(sites, curves, strict=True) if source.match_sites)
    which, factors = "", {}
    if own != sites:
        which = f" from {list_names(own)}"
        kept = {"default": base("death_factor")} | dict.fromkeys(own, 1)
        factors = {"mortality.death_factor": kept}
    text = (
        f"Deaths{which} follow your own survival, so are not matched to a register. To match "
        "them, give mortality.observed_deaths."
    )
    return revise(scenario, factors, caveat(UNMATCHED_DEATHS, text))


def _fill_detection(scenario: StudyScenarioT, memo: Memo) -> StudyScenarioT:
    """Make detection persistent in every arm, unless it is given, if the inputs treat the cancers
    that a test finds as a fixed share: those counted in a study, or those with a worse outlook."""
    if "detection" in scenario.test.model_fields_set:
        return scenario
    reasons = [
        f"{key}.sensitivity has the counts of a case-control study"
        for key, test in scenario.list_tests().items()
        if "detection" not in test.model_fields_set and _is_counted(test, key, memo)
    ]
    if _has_hazard_ratio(scenario):
        reasons.append(f"{_HAZARD_RATIO} is given")
    if not reasons:
        return scenario
    text = (
        f"Detection is taken to be persistent, since {reasons[0]}. That is for a fixed share of "
        "tumours, which a test can find. test.detection changes it."
    )
    return revise(scenario, {"test.detection": "persistent"}, assumption("fixed_share", text))


def _has_hazard_ratio(scenario: StudyScenario) -> bool:
    """A ratio that is swept or drawn counts even where it is 1, so that only it varies."""
    if scenario.mortality is None:
        return False
    block = getattr(scenario, "uncertainty", None)
    drawn = block is not None and _HAZARD_RATIO in block.inputs
    swept = tuple(_HAZARD_RATIO.split(".")) in dict(scenario.history.swept)
    return drawn or swept or scenario.mortality.detectable_hazard_ratio != 1


def has_counts(memo: Memo, table: TableRef) -> bool:
    """Say whether a table of sensitivities has the cancers detected and tested."""
    read = memo.table(table.source(), values_layout(SENSITIVITY, by_stage=True))
    return "detected" in read and "total" in read


def _is_counted(test: ScreeningTest, key: str, memo: Memo) -> bool:
    for table in _list_tables(test.sensitivity):
        with blame(f"{key}.sensitivity"):
            if memo.cached(has_counts, table):
                return True
    return False


def _list_tables(value: object) -> Iterator[TableRef]:
    if isinstance(value, TableRef):
        yield value
    elif isinstance(value, dict):
        for entry in value.values():
            yield from _list_tables(entry)


def _match_comparator(scenario: StudyScenarioT) -> StudyScenarioT:
    """Give a comparator the test's detection and delay, unless it has its own."""
    if (comparator := scenario.control_test) is None:
        return scenario
    unsaid = {"detection", "diagnostic_delay"} - comparator.model_fields_set
    settings = {f"control_test.{key}": getattr(scenario.test, key) for key in sorted(unsaid)}
    return revise(scenario, settings) if settings else scenario


def _drop_earlier_limit(scenario: StudyScenarioT) -> StudyScenarioT:
    """Of a number of screens and a stop_age, drop the inherited one if the other was written later.

    In a population the two can go together: the stop_age then limits who is tested in each round.
    """
    screening, cohort, history = scenario.screening, scenario.cohort, scenario.history
    counted = "rounds" if screening.rounds else "ages" if screening.ages else None
    if counted is None or screening.stop_age is None:
        return scenario
    layers = {key: history.find_layer("screening", key) for key in (counted, "stop_age")}
    earlier, later = sorted(layers, key=layers.__getitem__)
    if layers[earlier] == layers[later] or not history.is_inherited("screening", earlier):
        return scenario
    if earlier == "stop_age":
        last = cohort.youngest + (find_last_screen(screening, cohort) or 0.0)
        gives_way = last >= screening.stop_age
    else:
        gives_way = bool(cohort.age is not None and screening.interval)
    if not gives_way:
        return scenario
    text = f"screening.{later} says when screening stops, in place of the inherited {earlier}."
    return revise(scenario, {f"screening.{earlier}": None}, assumption("limit_dropped", text))


def _extend_end(scenario: StudyScenarioT) -> StudyScenarioT:
    """Move an inherited end to one interval after the last screen, if it would come before it."""
    if scenario.fixed_end is None:
        return scenario
    key, end, accrual = scenario.fixed_end
    if not scenario.history.is_inherited(*key.split(".")):
        return scenario
    ends = [
        accrual + last + _find_last_interval(arm.screening)
        for arm in scenario.list_arms().values() or [scenario]
        if (last := find_last_screen(arm.screening, arm.cohort)) is not None
        and accrual + last >= end - 1e-9
    ]
    if not ends or _is_cut_by_base(scenario, key, end - accrual):
        return scenario
    years = round(max(ends), 9)
    text = (
        f"The inherited {key} of {end:g} years would cut screening short, so it is {years:g} "
        "years, one interval after the last screen."
    )
    # In a sweep the points then differ in their ends, which the reader must know to compare them.
    note = caveat if scenario.history.swept else assumption
    return revise(scenario, {key: years}, note("end_extended", text))


def _find_last_interval(screening: Screening) -> float:
    gaps = [later - age for age, later in pairwise(screening.ages or ())]
    return gaps[-1] if gaps else screening.interval or 1.0


def _is_cut_by_base(scenario: StudyScenario, key: str, years: float) -> bool:
    """Say whether the base that set the end meant it to cut its own programme short, and nothing
    written since says when screening stops."""
    history = scenario.history
    layer = history.find_layer(*key.split("."))
    later = (path for path, number in history.list_written() if number > layer)
    # Another point of the sweep, or a distribution, says nothing of this programme.
    keys = (".".join(path) for path in later if path[0] not in ("sweep", "uncertainty"))
    if any(written.endswith(_LAST_SCREEN_KEYS) for written in keys):
        return False
    data = history.layers[layer].data
    try:
        screening = Screening.model_validate(data.get("screening"))
        last = find_last_screen(screening, Cohort.model_validate(data.get("cohort")))
    except ValidationError:  # a base need not be whole
        return False
    return last is not None and last >= years - 1e-9
