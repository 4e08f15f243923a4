"""One key has one meaning, whether it is set, swept, drawn or freed."""

from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.small_trial import calibrate
from support.uncertain import draw, project, shift

import mced_cli
from mced_cli.commands.screening.schema import ScreeningScenario
from mced_cli.errors import InputError
from mced_cli.scenarios.screening import StudyScenario
from mced_cli.scenarios.validation import revise, validate
from mced_cli.study.memo import Memo
from mced_cli.study.parameters import find_parameter, set_parameters
from mced_cli.study.study import resolve_study

STAGES = ("I", "II", "III", "IV")
SITES = tuple(project()["model"]["rates"])
BASE = np.array([[0.1, 0.3, 0.6, 0.8], [0.2, 0.4, 0.7, 0.9]])
BY_SITE = {
    site: dict(zip(STAGES, row, strict=True))
    for site, row in zip(SITES, BASE.tolist(), strict=True)
}


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "sensitivity.csv"
    rows = [f"{site},{stage},{p}" for site, row in BY_SITE.items() for stage, p in row.items()]
    path.write_text("\n".join(["site,stage,sensitivity", *rows]))
    return str(path)


@pytest.mark.parametrize("ending", ["I", "early", SITES[0], f"{SITES[1]}.II"])
def test_a_cell_of_a_table_is_set_swept_and_drawn_alike(table, ending, tmp_path):
    scenario, key = project(test={"sensitivity": table}), f"test.sensitivity.{ending}"
    expected = shift(scenario, {key: 0.55})
    assert expected != pytest.approx(shift(scenario, {}))
    assert shift(scenario | {"sweep": {key: [0.5, 0.55]}}, {}) == pytest.approx(expected)
    (tmp_path / "draws.csv").write_text(f"{key}\n0.55\n")
    keys = {key: 0.5, "uncertainty.posterior": str(tmp_path / "draws.csv")}
    draws = draw(scenario, overrides=keys, draws=2).tables["draws"]
    assert draws["stage_shift"].tolist() == pytest.approx([expected] * 2)


def test_a_cell_of_a_table_can_be_free(tmp_path):
    path = tmp_path / "sensitivity.csv"
    path.write_text("stage,sensitivity\nearly,0.4\nadvanced,0.8\n")
    tabled = calibrate(test={"sensitivity": str(path), "specificity": 0.99}, draws=100)
    typed = calibrate(draws=100)
    assert tabled.tables["posterior_draws"].equals(typed.tables["posterior_draws"])


@pytest.mark.parametrize("key", ["economics.costs.care_by_year.3", "model.race_risks.default.b"])
def test_a_named_entry_that_is_not_written_yet_is_a_parameter(key):
    scenario = project(economics={"costs": {"test": 1}}, mortality={"survival": "survival.csv"})
    scenario["cohort"] = {"age": 60, "life_table": "life.csv"}
    scenario = validate(ScreeningScenario, scenario)
    revised = set_parameters(scenario, [(find_parameter(scenario, key), 2.0)])
    block, *names = key.split(".")
    assert reduce(lambda part, name: dict(part)[name], names, getattr(revised, block)) == 2


def test_the_stored_scenario_runs_again(table):
    result = mced_cli.run(project(test={"sensitivity": table}), overrides={"test.sensitivity.I": 0})
    again = mced_cli.run(project(test=result.scenario["test"]))
    assert again.tables["stages"].equals(result.tables["stages"])


def test_a_misspelt_stage_is_named():
    with pytest.raises(InputError, match="Did you mean 'advanced'"):
        mced_cli.run(project(test={"sensitivity": {"early": 0.3, "advnced": 0.9}}))


COLUMNS = {None: slice(4), "early": slice(2), "advanced": slice(2, 4)}
COLUMNS |= {stage: place for place, stage in enumerate(STAGES)}
cells = st.tuples(st.sampled_from([None, *SITES]), st.sampled_from(list(COLUMNS)), st.floats(0, 1))


@given(st.booleans(), st.lists(cells, max_size=5))
def test_keys_set_in_turn_change_their_own_cells_alone(table, tabled, changes):
    data = project(test={"sensitivity": table if tabled else BY_SITE})
    scenario, expected = validate(StudyScenario, data), BASE.copy()
    for site, stage, number in changes:
        scenario = revise(
            scenario, {".".join(filter(None, ["test.sensitivity", site, stage])): number}
        )
        expected[SITES.index(site) if site else slice(2), COLUMNS[stage]] = number
    assert resolve_study(scenario, Memo()).screened.sensitivity.tolist() == expected.tolist()
