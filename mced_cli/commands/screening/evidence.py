"""What a run rests on, what no trial has shown, and where its model misses, in plain words.

All of it follows the inputs really used, at any point of a sweep. Tables are known by content.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np

from mced_cli.commands.screening.tables import ScreeningStudy
from mced_cli.core.arrays import Floats
from mced_cli.notes import ENDS_EARLY, UNCALIBRATED
from mced_cli.output.summary import write_span
from mced_cli.result import EvidenceBase
from mced_cli.running.command import Computed
from mced_cli.scenarios.base import TableRef
from mced_cli.scenarios.examples import find_bundle
from mced_cli.scenarios.parser import parse_yaml
from mced_cli.scenarios.screening import ScreeningTest
from mced_cli.study.assays import list_changes
from mced_cli.study.caveats import has_calibrated_times, list_borrowed, name_bundled
from mced_cli.study.defaults import UNMATCHED_DEATHS
from mced_cli.study.memo import Memo
from mced_cli.study.prognosis import LENT_SURVIVAL

_PLAIN_CAVEATS = {
    UNCALIBRATED: "Some inputs on how early or how well the test finds cancer were not fitted to "
    "any trial, so these figures show only what follows from them.",
    UNMATCHED_DEATHS: "Deaths from some or all cancers are not matched to a register of deaths.",
    ENDS_EARLY: "The period counted ends before everyone reaches the age at which testing stops.",
    "end_extended": "The options are not all counted over the same number of years.",
    "absent_sites": "Some kinds of cancer are missing from the data, and so from these figures.",
    "borrowed": "",  # these two are said in full below
    "untried_intervals": "",
}
_PLAIN_UTILITIES = {
    "default_utilities": "Quality of life at each age is that of people in England.",
    "no_illness": "Living with a cancer is taken to cost no quality of life.",
}
_SAME_SPECIFICITY = 5e-4


@cache
def _load(name: str) -> dict[str, Any]:
    path = find_bundle() / "data" / name
    return dict(parse_yaml(path.read_text("utf-8"), str(path.parent)).value)


def _look_up(topic: str) -> Any:
    return _load("calibrated/evidence.yaml")[topic]


def weigh_evidence(computed: Computed[ScreeningStudy]) -> EvidenceBase:
    """Return the evidence behind every point of a run."""
    studies, memo = computed.tasks, computed.memo
    notes = [*computed.remarks, *(n for point in computed.points for n in point.findings.notes)]
    caveats = [note for note in notes if note.kind == "caveat"]
    tests = _describe_tests((study.scenario.test for study in studies), memo)
    comparators = _describe_tests((study.scenario.control_test for study in studies), memo)
    times, misses = _describe_times(studies, memo, {note.code for note in caveats})
    rests_on = [
        *_describe_real_share(studies),
        times,
        *(test["rests_on"].format(test="the test") for test in tests),
        *(test["rests_on"].format(test="the other test") for test in comparators),
        *_describe_unseen(studies),
        " ".join(dict.fromkeys(_describe_tables(studies, memo))),
        " ".join(dict.fromkeys(_describe_utilities(studies))),
        _describe_attendance(studies),
    ]
    untested = [test["trials"] for test in tests + comparators if "trials" in test]
    if all(len(study.model.sites) == 1 for study in studies) and not any(t["name"] for t in tests):
        untested.append("There is no record here of any trial in which this test saved lives.")
    elif not all("trials" in test for test in tests):
        untested += _describe_untried(studies)
    cautions = [_PLAIN_CAVEATS.get(note.code, note.text) for note in caveats]
    if borrowed := [part for parts in list_borrowed(studies, memo) for part in parts]:
        parts = dict.fromkeys(part.partition(" (from ")[0] for part in borrowed)
        cautions.append(f"Some inputs are not this population's own: {'; '.join(parts)}.")
    lists = (tuple(dict.fromkeys(filter(None, s))) for s in (cautions, rests_on, untested, misses))
    return EvidenceBase(_name_tests(tests), _name_tests(comparators), *lists)


def _name_tests(tests: Sequence[dict[str, str]]) -> str:
    names = {test["name"] for test in tests}
    return names.pop() if len(names) == 1 else ""


def _describe_tests(tests: Iterable[ScreeningTest | None], memo: Memo) -> list[dict[str, str]]:
    return [_describe_test(test, memo) for test in dict.fromkeys(tests) if test]


def _describe_test(test: ScreeningTest, memo: Memo) -> dict[str, str]:
    """Return a test's entry in evidence.yaml, or one like it. A test that has a bundled assay's
    sensitivities is that assay, and is called modified if any other figure of it differs."""
    if isinstance(test.assay, TableRef):
        text = "The accuracy of {test} comes from the analyst's study of people already diagnosed."
        return {
            "name": "",
            "rests_on": text + (" It was then changed." if list_changes(test, memo) else ""),
        }
    assays = _load("assays/assays.yaml")
    by_file = {entry["sensitivity"].rpartition("/")[2]: key for key, entry in assays.items()}
    key = test.assay or by_file.get(_name_table(test.sensitivity, memo))
    if key is None:
        return {"name": "", "rests_on": "The accuracy of {test} is as the analyst entered it."}
    entry, (true, false) = dict(_look_up("assays")[key]), assays[key]["specificity"]
    specificity = true / (true + false)
    if (
        (test.assay and test.sensitivity is not None)
        or (test.sensitivity_multiplier, test.non_shedding) != (1, 0)
        or (test.window or 1) not in (1, assays[key].get("window", [1])[0])
        or not math.isclose(test.specificity or specificity, specificity, abs_tol=_SAME_SPECIFICITY)
    ):
        name = entry["name"]
        entry["name"] = f"a test like {name}"
        entry["rests_on"] = f"The accuracy of {{test}} starts from that of {name}, but was changed."
    return entry


def _name_table(table: object, memo: Memo) -> str:
    return name_bundled(table.file, memo) if isinstance(table, TableRef) else ""


def _describe_times(
    studies: Sequence[ScreeningStudy], memo: Memo, caveats: Collection[str]
) -> tuple[str, list[str]]:
    """Say where the model's times come from, and what is known of its misses."""
    if has_calibrated_times((study.scenario.model for study in studies), memo):
        calibration = _look_up("calibration")
        return calibration["rests_on"], calibration["misses"]
    source = "as the analyst entered it"
    if UNCALIBRATED not in caveats:  # so it is from the user's own posterior
        source = "from the analyst's own fit to studies"
    return f"How long cancers can be detected before symptoms is {source}.", [
        "This is unknown: there is no record here of how this model compares with trials."
    ]


def _describe_real_share(studies: Sequence[ScreeningStudy]) -> Iterator[str]:
    pairs = dict.fromkeys(
        (test, study.prognosis)
        for study in studies
        for test in (study.screened, study.control)
        if test
    )
    shares = [
        prognosis.real_share if test.real_share is None else test.real_share
        for test, prognosis in pairs
        if prognosis
    ]
    if shares:
        yield (
            f"A cancer found at an earlier stage is assumed to gain {_write_shares(shares)} of the "
            "better survival of that stage. This is a judgement, and every death prevented here "
            "depends on it."
        )


def _describe_unseen(studies: Sequence[ScreeningStudy]) -> Iterator[str]:
    tests = dict.fromkeys(study.screened for study in studies)
    seen = np.array([test.sensitivity.any(axis=-1).sum() for test in tests])
    if seen.min() < (sites := len(studies[0].model.sites)):
        kinds = f"{write_span(seen, 'g')} of the {sites} kinds of cancer counted"
        yield f"The test is taken to find only {kinds}."


def _describe_utilities(studies: Sequence[ScreeningStudy]) -> Iterator[str]:
    for tariff in dict.fromkeys(study.tariff for study in studies):
        notes = tariff.notes if tariff else ()
        yield from (_PLAIN_UTILITIES[note.code] for note in notes if note.code in _PLAIN_UTILITIES)


def _describe_tables(studies: Sequence[ScreeningStudy], memo: Memo) -> Iterator[str]:
    for model in dict.fromkeys(study.scenario.model for study in studies):
        source = "the analyst's own"
        if name := _name_table(model.incidence, memo):
            source = "a model's estimates, not a registry's counts"
        yield _look_up("incidence").get(name, f"Cancer rates are {source}.")
    for block in dict.fromkeys(study.scenario.mortality for study in studies):
        if block:
            name = _name_table(block.survival, memo)
            yield _look_up("survival").get(name, "Survival is as the analyst entered it.")
    if any(note.code == LENT_SURVIVAL for study in studies for note in study.notes):
        yield "Where none was entered, it is that of US patients diagnosed in 2006-2015."


def _describe_attendance(studies: Sequence[ScreeningStudy]) -> str:
    tests = dict.fromkeys(study.screened for study in studies)
    uptake = _write_shares([np.array(test.uptake) for test in tests])
    adherence = _write_shares([np.array(test.adherence) for test in tests])
    if uptake == adherence == "100%":
        return "Everyone invited is assumed to come to every test."
    return (
        f"Of those invited, {uptake} are assumed to take part, and to come to {adherence} of "
        "their tests."
    )


def _write_shares(shares: Sequence[Floats]) -> str:
    return write_span(np.concatenate(shares, axis=None), ".0%")


def _describe_untried(studies: Sequence[ScreeningStudy]) -> Iterator[str]:
    """Say what no trial of a multi-cancer test has reported, or tried, of these programmes."""
    trials = _look_up("multi_cancer_trials")
    yield trials["deaths"]
    rounds, gaps = 0, set()
    for schedule, entrants in dict.fromkeys((study.schedule, study.entrants) for study in studies):
        rounds = max(rounds, schedule.offer(entrants.cohort.age).sum(axis=0).max())
        gaps |= {*np.diff(schedule.screens[schedule.lead_in :]).round(6)}
    if rounds > trials["rounds"]:
        yield (
            f"No such trial has tried more than {trials['rounds']} rounds of testing. Here there "
            f"are up to {rounds}, so the later ones rest on the model alone."
        )
    if gaps - {trials["interval"]}:
        yield "No such trial has tried testing more or less often than yearly, as is done here."
