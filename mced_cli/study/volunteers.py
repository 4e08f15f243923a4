"""The people who join a trial, who are healthier than the population of a calibrated base."""

from __future__ import annotations

from mced_cli.core.arrays import Floats
from mced_cli.notes import assumption
from mced_cli.scenarios.examples import find_bundle, name_base
from mced_cli.scenarios.screening import StudyScenario, StudyScenarioT
from mced_cli.scenarios.validation import revise
from mced_cli.study.memo import Memo
from mced_cli.tables.layout import InputColumn, TableLayout
from mced_cli.tables.source import TableSource

RISK = "cohort.relative_risk"
RISK_KEYS = (RISK, "cohort.healthy_volunteer")
"""Either one is the user's own account of the volunteers' cancers."""

_MORTALITY = 0.5  # a judgement: PLCO's was 0.31 in its first year, and 0.48 in its seventh
_POSTERIOR = "data/calibrated/nhs_galleri_draws.csv"
_LAYOUT = TableLayout("posterior draws", (InputColumn("draw"),), keep_others=True)


def read_risks(memo: Memo) -> Floats:
    """Return NHS-Galleri's incidence in stages III and IV, over England's, in each row of the
    posterior. The first is the central draw."""
    table = memo.table(TableSource.of(find_bundle() / _POSTERIOR), _LAYOUT)
    return (table.numbers(f"{RISK}.default.III") + table.numbers(f"{RISK}.default.IV")) / 2


def takes_default_risk(scenario: StudyScenario) -> bool:
    """Say whether the entrants are volunteers, of whose cancers the scenario says nothing."""
    given = {f"cohort.{name}" for name in scenario.cohort.model_fields_set}
    return given.isdisjoint(RISK_KEYS) and _has_volunteers(scenario)


def fill_volunteers(scenario: StudyScenarioT, memo: Memo) -> StudyScenarioT:
    """Give volunteers fewer cancers and fewer other deaths, unless the scenario has its own."""
    if takes_default_risk(scenario):
        risk = round(float(memo.cached(read_risks)[0]), 3)
        text = (
            f"Entrants are taken to be healthy volunteers, with {risk:.0%} of the population's "
            "risk of every cancer, for the whole trial. That is fitted to NHS-Galleri's cancers of "
            f"stages III and IV. {RISK} replaces it: give 1 for the population's risk."
        )
        scenario = revise(scenario, {RISK: risk}, assumption("volunteers_risk", text))
    unsaid = "mortality_multiplier" not in scenario.cohort.model_fields_set
    if unsaid and scenario.has_life_table and _has_volunteers(scenario):
        text = (
            f"Volunteers are taken to die of other causes at {_MORTALITY:.0%} of the life table's "
            "rates, a judgement from the PLCO trial. cohort.mortality_multiplier replaces it."
        )
        note = assumption("volunteers_deaths", text)
        scenario = revise(scenario, {"cohort.mortality_multiplier": _MORTALITY}, note)
    return scenario


def _has_volunteers(scenario: StudyScenario) -> bool:
    """A calibrated base has a whole population's rates. Any other model is the user's own."""
    bases = (name_base(layer.file) for layer in scenario.history.layers if layer.file)
    return scenario.enrols_volunteers and any(name.startswith("calibrated/") for name in bases)
