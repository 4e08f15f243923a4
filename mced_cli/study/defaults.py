"""The defaults that depend on the rest of a scenario, and on which file wrote what."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, TypeVar

from pydantic import ValidationError

from mced_cli.notes import Note, assumption
from mced_cli.scenarios.base import TableRef
from mced_cli.scenarios.examples import find_bundle
from mced_cli.scenarios.programme import Cohort, Screening, ScreeningTest
from mced_cli.scenarios.screening import StudyScenario
from mced_cli.scenarios.validation import revise
from mced_cli.study.schedules import find_last_screen
from mced_cli.tables.site_values import SENSITIVITY, read_site_values
from mced_cli.tables.store import TableStore, blame

StudyScenarioT = TypeVar("StudyScenarioT", bound=StudyScenario)

_US_LIFE_TABLE = "data/published/us_life_table_2019.csv"
_HAZARD_RATIO = "mortality.detectable_hazard_ratio"
_LAST_SCREEN_KEYS = ("screening.rounds", "screening.ages", "screening.stop_age")


def fill_defaults(scenario: StudyScenarioT, store: TableStore) -> StudyScenarioT:
    """Return the scenario with its life table, each test's detection and delay, and its end."""
    if scenario.has_life_table and scenario.cohort.life_table is None:
        table = {"file": str(find_bundle() / _US_LIFE_TABLE), "where": {"race": "all"}}
        text = (
            "No life table was given, so deaths from other causes follow that of the US in 2019. "
            "cohort.life_table takes your own, or none."
        )
        scenario = _fill(scenario, {"cohort.life_table": table}, assumption("us_life_table", text))
    scenario = _match_comparator(fill_detection(scenario, store), store)
    return _extend_end(_drop_rounds(scenario))


def fill_detection(scenario: StudyScenarioT, store: TableStore) -> StudyScenarioT:
    """Make detection persistent, unless it is given, if the inputs treat the cancers that a test
    finds as a fixed share: those counted in a case-control study, or those with a worse outlook."""
    if _is_given(scenario, "test", "detection"):
        return scenario
    if _is_counted(scenario.test, "test", store):
        return _fill(scenario, {"test.detection": "persistent"}, _explain_persistence("test"))
    if not _has_hazard_ratio(scenario):
        return scenario
    text = (
        f"{_HAZARD_RATIO} is for a fixed share of tumours, so detection is taken to be persistent."
    )
    return _fill(scenario, {"test.detection": "persistent"}, assumption("fixed_share", text))


def _has_hazard_ratio(scenario: StudyScenario) -> bool:
    """A ratio that is swept or drawn counts even where it is 1, so that only it varies."""
    if scenario.mortality is None:
        return False
    history = scenario._history
    drawn = history.find_layer("uncertainty", "inputs", _HAZARD_RATIO) >= 0
    drawn = drawn and getattr(scenario, "uncertainty", None) is not None
    swept = tuple(_HAZARD_RATIO.split(".")) in dict(history.swept)
    return drawn or swept or scenario.mortality.detectable_hazard_ratio != 1


def has_counts(store: TableStore, table: TableRef) -> bool:
    """Say whether a table of sensitivities has the cancers detected and tested."""
    read = read_site_values(store, table.source(), SENSITIVITY, by_stage=True).table
    return "detected" in read and "total" in read


def _fill(scenario: StudyScenarioT, settings: Mapping[str, Any], *notes: Note) -> StudyScenarioT:
    filled = revise(scenario, settings)
    filled._filled = (*scenario._filled, *notes)
    return filled


def _is_given(scenario: StudyScenario, block: str, key: str) -> bool:
    return key in getattr(scenario, block).model_fields_set


def _is_counted(test: ScreeningTest, key: str, store: TableStore) -> bool:
    with blame(f"{key}.sensitivity"):
        return any(store.cached(has_counts, table) for table in _list_tables(test.sensitivity))


def _list_tables(value: object) -> Iterator[TableRef]:
    if isinstance(value, TableRef):
        yield value
    for entry in value.values() if isinstance(value, Mapping) else ():
        yield from _list_tables(entry)


def _explain_persistence(key: str) -> Note:
    return assumption(
        "counted_sensitivity",
        f"{key}.sensitivity has the counts of a case-control study, which show the share of "
        f"tumours that a test can find, so {key}.detection is taken to be persistent.",
    )


def _match_comparator(scenario: StudyScenarioT, store: TableStore) -> StudyScenarioT:
    """Give a comparator the test's detection and delay, unless it has its own."""
    if (comparator := scenario.control_test) is None:
        return scenario
    settings = {
        f"control_test.{key}": getattr(scenario.test, key)
        for key in ("detection", "diagnostic_delay")
        if not _is_given(scenario, "control_test", key)
    }
    unsaid = not any(_is_given(scenario, block, "detection") for block in ("test", "control_test"))
    if unsaid and _is_counted(comparator, "control_test", store):
        settings["control_test.detection"] = "persistent"
        return _fill(scenario, settings, _explain_persistence("control_test"))
    return _fill(scenario, settings) if settings else scenario


def _drop_rounds(scenario: StudyScenarioT) -> StudyScenarioT:
    """Let a stop_age replace inherited rounds, unless it limits who is tested in those rounds."""
    screening, cohort, history = scenario.screening, scenario.cohort, scenario._history
    if not (screening.rounds and screening.stop_age and screening.interval):
        return scenario
    rounds, stop_age = ("screening", "rounds"), ("screening", "stop_age")
    if not history.is_inherited(*rounds) or history.find_layer(*stop_age) <= history.find_layer(
        *rounds
    ):
        return scenario
    if cohort.age_range:  # all points of a sweep must mean the same by their stop_age
        oldest = cohort.age_range[1] + (find_last_screen(screening, cohort) or 0.0)
        if oldest >= screening.stop_age or stop_age in dict(history.swept):
            return scenario
    text = (
        f"Screening goes on to screening.stop_age, in place of the inherited {screening.rounds} "
        "rounds."
    )
    return _fill(scenario, {"screening.rounds": None}, assumption("rounds_dropped", text))


def _extend_end(scenario: StudyScenarioT) -> StudyScenarioT:
    """Move an inherited end to one interval after the last screen, if it would come before it."""
    if scenario.fixed_end is None:
        return scenario
    key, end, accrual = scenario.fixed_end
    if not scenario._history.is_inherited(*key.split(".")):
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
    return _fill(scenario, {key: years}, assumption("end_extended", text))


def _find_last_interval(screening: Screening) -> float:
    gaps = [later - age for age, later in pairwise(screening.ages or ())]
    return gaps[-1] if gaps else screening.interval or 1.0


def _is_cut_by_base(scenario: StudyScenario, key: str, years: float) -> bool:
    """Say whether the base that set the end meant it to cut its own programme short, and nothing
    written since says when screening stops."""
    history = scenario._history
    layer = history.find_layer(*key.split("."))
    later = (".".join(path) for path, number in history.list_written() if number > layer)
    if any(written.endswith(_LAST_SCREEN_KEYS) for written in later):
        return False
    data = history.layers[layer].data
    try:
        screening = Screening.model_validate(data.get("screening"))
        last = find_last_screen(screening, Cohort.model_validate(data.get("cohort")))
    except ValidationError:  # a base need not be whole
        return False
    return last is not None and last >= years - 1e-9
