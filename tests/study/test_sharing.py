"""Studies of one memo share every part that their changes leave alone, and never a stale one."""

import pickle
from dataclasses import fields, is_dataclass
from operator import attrgetter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.two_sites import list_numbers, write_every_block

from mced_cli.commands.screening.run import ANALYSIS
from mced_cli.errors import InputError
from mced_cli.registry import plan_run
from mced_cli.scenarios.base import Section
from mced_cli.scenarios.model import Model
from mced_cli.scenarios.validation import revise, validate
from mced_cli.study.memo import Memo

PARTS = {
    "entrants",
    "entrants.cohort",
    "schedule",
    "screened",
    "control",
    "prognosis",
    "tariff",
    "tariff.prices",
    "readouts",
    "usual_care",
    "groups",
    "notes",
    "model.sites",
    "model.stages",
    "model.advanced",
}


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return validate(ANALYSIS.schema, write_every_block(tmp_path_factory.mktemp("sharing")))


@pytest.fixture(scope="module")
def warm():
    return Memo()


def list_changed(one, other):
    return {part for part in PARTS if attrgetter(part)(one) is not attrgetter(part)(other)}


def unfold(value):
    """Return all that a study holds, as plain data."""
    if is_dataclass(value):
        return {
            f.name: unfold(getattr(value, f.name)) for f in fields(value) if f.name != "known_fits"
        }
    if isinstance(value, Section):
        return unfold(dict(value))
    if isinstance(value, dict):
        return [(key, unfold(inner)) for key, inner in value.items()]
    if isinstance(value, tuple | list):
        return [unfold(inner) for inner in value]
    return value.tolist() if isinstance(value, np.ndarray) else value


def assert_fresh(scenario, changes, memo):
    def resolve(memo):
        try:
            return unfold(ANALYSIS.resolve(revise(scenario, changes), memo))
        except InputError as error:
            return error.key, str(error)

    assert resolve(memo) == resolve(Memo()), changes


@pytest.mark.parametrize(
    ("changes", "changed"),
    [
        ({"seed": 2}, set()),
        ({"cohort.size": 50}, set()),
        ({"model.indolent_share": 0.2}, set()),
        ({"model.rates.lung.diagnosis.0": 0.3, "test.sensitivity_multiplier": 0.5}, {"screened"}),
        ({"screening.interval": 2, "follow_up": 5}, {"schedule"}),
        ({"screening.uptake": 0.5}, {"screened", "control"}),
        ({"mortality.real_share": 0.5}, {"prognosis"}),
        ({"economics.costs.treatment": 9}, {"tariff", "tariff.prices"}),
        ({"readouts.work_up.cost": 9}, {"readouts", "screened", "control", "tariff"}),
        ({"usual_care.uptake": 0.5}, {"usual_care"}),
    ],
)
def test_only_the_parts_that_depend_on_a_key_are_made_again(scenario, changes, changed):
    memo = Memo()
    first = ANALYSIS.resolve(scenario, memo)
    assert list_changed(first, ANALYSIS.resolve(revise(scenario, changes), memo)) == changed
    first, scenario, memo = pickle.loads(pickle.dumps((first, scenario, memo)))
    assert list_changed(first, ANALYSIS.resolve(revise(scenario, changes), memo)) == changed


def test_draws_and_strategies_share_all_but_what_they_vary(root):
    inputs = {
        "model.dwell_multiplier": {"log_normal": [1, 0.3]},
        "test.sensitivity_multiplier": {"uniform": [0.5, 1]},
    }
    block = {"draws": 20, "inputs": inputs}
    plan = plan_run(root / "configs/examples/strategies.yaml", overrides={"uncertainty": block})
    memo = plan.memo.fork()
    first, second = plan.draws[:2]
    study = first.variants.resolve(first.runs[10], memo)
    assert list_changed(study, first.variants.resolve(first.runs[11], memo)) == {"screened"}
    other = second.variants.resolve(second.runs[10], memo)
    assert list_changed(study, other) == {"schedule"}
    assert other.model is study.model


def test_no_part_is_stale_after_any_one_number_changes(scenario, warm):
    ANALYSIS.resolve(scenario, warm)
    numbers = dict(list_numbers(scenario))
    assert len(numbers) > 60
    for key, number in numbers.items():
        assert_fresh(
            scenario, {key: number + 1 if type(number) is int else 0.9 * number or 0.1}, warm
        )


@settings(max_examples=60)
@given(st.data())
def test_no_part_is_stale_after_several_change(scenario, warm, data):
    numbers = dict(list_numbers(scenario))
    keys = data.draw(st.lists(st.sampled_from(list(numbers)), max_size=4, unique=True))
    factors = st.sampled_from([0, 0.5, 1, 2])  # few, so that blocks meet again in other company
    assert_fresh(scenario, {key: data.draw(factors) * (numbers[key] or 0.25) for key in keys}, warm)


def test_the_order_of_a_mapping_counts(scenario, warm):
    ANALYSIS.resolve(scenario, warm)
    groups = dict(reversed(scenario.origin.data["cohort"]["groups"].items()))
    study = ANALYSIS.resolve(revise(scenario, {"cohort.groups": groups}), warm)
    assert study.entrants.risk_groups == ("others", "smokers")


def test_a_changed_copy_of_a_block_is_another_key(scenario):
    known = {scenario.cohort}
    assert scenario.cohort.model_copy() in known
    assert scenario.cohort.model_copy(update={"age": 61.0}) not in known


def test_a_short_life_table_is_refused_for_the_longer_study_alone(scenario, tmp_path):
    path = tmp_path / "short.csv"
    path.write_text("age,qx\n" + "".join(f"{age},0.01\n" for age in range(50, 70)))
    short, memo = revise(scenario, {"cohort.life_table": str(path)}), Memo()
    ANALYSIS.resolve(short, memo)
    with pytest.raises(InputError) as caught:
        ANALYSIS.resolve(revise(short, {"follow_up": 20}), memo)
    assert caught.value.key == "cohort.life_table"


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (1, 1.0),
        (1, True),
        (1, "1"),
        (0.1, 0.1 + 2e-17),
        ([*range(5000)], [*range(2500), -1, *range(2501, 5000)]),
        (["a", "b"], {"a": "b"}),
        ({"a": 1, "b": 2}, {"b": 2, "a": 1}),
    ],
)
def test_blocks_are_equal_only_if_every_value_is(one, other):
    first, same, second = (Model(file="m.json", where={"k": v}) for v in (one, one, other))
    assert len({first, same, second}) == 2
    assert first == same != second


@pytest.mark.parametrize("wrap", [np.array, pd.DataFrame])
def test_a_block_that_holds_an_array_cannot_pass_for_another(wrap):
    first, second = (Model(file="m.json", where={"k": wrap([n] * 5000)}) for n in (1, 2))
    with pytest.raises(TypeError, match="unhashable"):
        first == second  # noqa: B015
