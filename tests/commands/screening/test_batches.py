"""Points and draws that are solved together give what each gives alone."""

import pickle
from itertools import chain

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.two_sites import RATES, list_numbers, write_every_block

import mced_cli as mced
from mced_cli.commands.screening.run import ANALYSIS, batch_studies
from mced_cli.errors import InputError
from mced_cli.scenarios.validation import revise, validate
from mced_cli.study.memo import Memo

LIGHT = {
    "usual_care": None,
    "economics.costs.care_by_year": {},
    "mortality.detectable_hazard_ratio": 1,
}
BARE = dict.fromkeys(["usual_care", "mortality", "economics", "readouts", "site_groups"]) | {
    "cohort.groups": {},
    "model.indolent_share": 0,
}
VARIANTS = {
    "every block": {},
    "values that no model or test changes": LIGHT,
    "one cancer, one risk group, persistent tests": LIGHT
    | {
        "model.first_cancer_only": True,
        "model.indolent_share": 0,
        "cohort.groups": {},
        "test.detection": "persistent",
    },
    "cancer deaths taken out": LIGHT | {"cohort.groups": {}, "cohort.remove_cancer_deaths": True},
    "care by year": {"usual_care": None, "cohort.groups": {}},
    "usual care": LIGHT | {"usual_care": {"sensitivity": 0.4}, "cohort.groups": {}},
    "risks as given": LIGHT | {"cohort.rescale_group_risks": False},
    "no deaths": BARE,
    "no deaths, but usual care": BARE | {"usual_care": {"sensitivity": 0.4}},
    "no deaths, but risk groups": {key: BARE[key] for key in BARE if key != "cohort.groups"},
    "deaths, but no costs": {"usual_care": None, "economics": None, "cohort.groups": {}},
}
MODEL = "model.rates.lung.diagnosis.0"
THREE_STAGES = {"onset": [0.01], "progression": [0.5, 1], "diagnosis": [0.2, 0.5, 2]}
IN_THREE = {"model.rates": dict.fromkeys(RATES, THREE_STAGES), "model.advanced_from": "III"}
OTHER_CHANGES = [
    {"model.rates": dict(reversed(RATES.items())), "site_groups": {}},
    {"model.rates.lung": {"onset": [0.01], "progression": [0], "diagnosis": [1, 1]}},
    IN_THREE,
    IN_THREE | {"model.advanced_from": "II"},
    {"model.indolent_share": {"lung": 0.1, "colon": 0}},
    {"model.indolent_share": {"lung": 0, "colon": 0.1}},
    {"model.first_cancer_only": True},
    {"cohort.female_share": 0},
    {"cohort.female_share": 1},
    {"cohort.remove_cancer_deaths": True},
    {"test.detection": "persistent"},
    {"control_test.detection": "persistent"},
    {"control_test": None},
    {"screening.start_age": 86},
    {"screening.adherence": [1, 0.5, 0.2]},
    {"mortality.tail": "cure"},
    {"site_groups": {"one": ["lung"]}},
    {"readouts.diseases": {"colon": "Lung", "lung": "CRC"}},
]


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    data = write_every_block(tmp_path_factory.mktemp("batches"))
    return revise(validate(ANALYSIS.schema, data), {"cohort.age": 85})


def resolve(scenario, changes):
    """Return the study of each set of changes that is allowed."""
    memo, studies = Memo(), []
    for own in changes:
        try:
            studies.append(ANALYSIS.resolve(revise(scenario, own), memo))
        except InputError:
            continue
    return studies


def assert_as_alone(studies):
    formed = [[studies[place] for place in batch] for batch in ANALYSIS.form_batches(studies)]
    together = pickle.loads(pickle.dumps([ANALYSIS.compute_batch(batch) for batch in formed]))
    for study, found in zip(chain(*formed), chain(*together), strict=True):
        alone = ANALYSIS.compute(study, None)
        assert found.notes == alone.notes
        assert list(found.tables) == list(alone.tables)
        for name, table in alone.tables.items():
            own = found.tables[name]
            assert list(own) == list(table)
            for column, cells in table.items():
                if np.asarray(cells).dtype.kind == "f":
                    np.testing.assert_allclose(own[column], cells, 1e-8, 1e-7, err_msg=column)
                else:
                    assert list(own[column]) == list(cells)


@pytest.mark.parametrize("variant", VARIANTS)
def test_any_one_change_gives_the_same_in_company(scenario, variant):
    scenario = revise(scenario, VARIANTS[variant])
    numbers = list_numbers(scenario)
    changes = [{key: n + 1 if type(n) is int else 0.9 * n or 0.1} for key, n in numbers]
    studies = resolve(scenario, [{}, *changes, *OTHER_CHANGES])
    groups = [group for group in ANALYSIS.form_batches(studies) if len(group) > 1]
    assert sum(map(len, groups)) > 5
    assert_as_alone([studies[place] for group in groups for place in group])


@settings(max_examples=15)
@given(st.data())
def test_strategies_that_share_their_draws_give_the_same(scenario, data):
    scenario = revise(scenario, VARIANTS[data.draw(st.sampled_from(list(VARIANTS)))])
    share = st.sampled_from([0.0, 0.3, 1.0])
    draw = st.fixed_dictionaries(
        {MODEL: st.sampled_from([0.2, 0.5])},
        optional={"test.sensitivity.early": share, "screening.adherence": share},
    )
    strategy = st.fixed_dictionaries(
        {"screening.rounds": st.integers(1, 3), "screening.interval": st.sampled_from([0.5, 1, 2])},
        optional={"test.diagnostic_delay": st.just(0.25), "test.non_shedding": st.just(0.2)},
    )
    draws, strategies = (
        data.draw(st.lists(each, min_size=2, max_size=3)) for each in (draw, strategy)
    )
    horizon = {"follow_up": None, "horizon": 6}
    studies = resolve(scenario, [horizon | one | other for one in strategies for other in draws])
    assert len(studies) == len(draws) * len(strategies)
    assert_as_alone(studies)


def test_each_model_is_matched_to_observed_deaths_by_itself(scenario, tmp_path):
    rows = "".join(f"{site},50,99,900,1000000\n" for site in RATES)
    (tmp_path / "deaths.csv").write_text("site,age_start,age_end,deaths,person_years\n" + rows)
    deaths = {"mortality.observed_deaths": str(tmp_path / "deaths.csv"), "cohort.groups": {}}
    changes = [
        LIGHT | deaths | {"mortality.match_observed_deaths": match, MODEL: rate}
        for match in (False, True)
        for rate in (0.2, 0.5)
    ]
    studies = resolve(scenario, changes)
    assert len(studies) == 4
    assert_as_alone(studies)


def test_each_point_has_its_own_budget(scenario, tmp_path):
    rows = "".join(f"{age},1000\n" for age in range(80, 90))
    (tmp_path / "people.csv").write_text("age,population\n" + rows)
    budget = LIGHT | {
        "cohort.groups": {},
        "screening": {"interval": 1, "stop_age": 88},
        "budget_impact": {"population": str(tmp_path / "people.csv"), "years": 2},
    }
    studies = resolve(scenario, [budget | {"test.specificity": each} for each in (0.9, 1)])
    assert len(studies) == 2
    assert_as_alone(studies)


def test_each_of_the_other_changes_is_allowed_in_some_variant(scenario):
    variants = [revise(scenario, settings) for settings in VARIANTS.values()]
    assert not [own for own in OTHER_CHANGES if not any(resolve(v, [own]) for v in variants)]


def test_draws_make_a_batch_but_no_key_that_is_not_listed_may_differ(scenario):
    scenario = revise(scenario, LIGHT | {"cohort.groups": {}, "follow_up": None, "horizon": 6})
    changes = [{"screening.interval": gap, MODEL: rate} for gap in (1, 2) for rate in (0.2, 0.3)]
    studies = resolve(scenario, [*changes, {"economics.costs.treatment": 9}, {"seed": 5}, {}])
    assert batch_studies(studies) == [[0, 1, 6], [2, 3], [4], [5]]


def test_the_strategies_of_one_model_follow_one_another(scenario):
    scenario = revise(scenario, {"follow_up": None, "horizon": 6})
    changes = [{"screening.interval": gap, MODEL: rate} for gap in (1, 2) for rate in (0.2, 0.3)]
    assert batch_studies(resolve(scenario, changes)) == [[0], [2], [1], [3]]


def sweep(uncertainty=None, **axes):
    return mced.project(
        model={"rates": RATES},
        cohort={"age": 60},
        test={"sensitivity": 0.5},
        screening={"rounds": 2, "interval": 1},
        follow_up=1,
        uncertainty=uncertainty,
        sweep=axes or None,
    )


def test_the_rows_of_interleaved_batches_come_in_the_order_of_the_sweep(monkeypatch):
    axes = {"test.sensitivity": [0, 0.2, 0.9], "screening.rounds": [1, 3], MODEL: [0.1, 0.4]}
    together = sweep(**axes)
    monkeypatch.setattr("mced_cli.commands.screening.run._MOST_MEMBERS", 1)
    alone = sweep(**axes)
    assert together.warnings == alone.warnings
    for name, table in alone.tables.items():
        pd.testing.assert_frame_equal(together.tables[name], table, rtol=1e-9)


def test_a_fault_in_a_batch_is_placed_at_its_own_point():
    quick = {"onset": [99], "progression": [99], "diagnosis": [99, 99]}
    with pytest.raises(
        InputError, match=r"everyone is diagnosed(.|\n)*point model\.rates\.lung = .*99"
    ):
        sweep(**{"model.rates.lung": [RATES["lung"], quick]})


def test_a_draw_gives_what_its_inputs_give_as_a_sweep():
    inputs = {MODEL: {"uniform": [0.1, 0.4]}, "test.sensitivity": {"beta": [2, 2]}}
    draws = sweep(uncertainty={"draws": 25, "inputs": inputs}).tables["draws"].iloc[[0, 19, 24]]
    for _, row in draws.iterrows():
        alone = sweep(**{key: [row[key]] for key in inputs}).tables["stage_shift"]
        assert row["stage_shift"] == pytest.approx(alone["stage_shift"].iloc[-1], rel=1e-10)
