"""A scenario built on others."""

import hashlib
from pathlib import Path

import jsonschema
import pytest

import mced_cli
from mced_cli import InputError
from mced_cli.commands.screening.schema import ScreeningScenario
from mced_cli.registry import plan_run
from mced_cli.running.provenance import identify_run
from mced_cli.scenarios.extending import merge
from mced_cli.scenarios.json_schema import make_file_schema
from mced_cli.scenarios.overrides import assign

BASE = """\
command: project
title: The base
notes: Made up.
model:
  rates: {lung: {onset: 0.002, progression: 0.5, diagnosis: [0.2, 2]}}
cohort: {age: 60}
test:
  sensitivity: sensitivity.csv
screening: {rounds: 3, interval: 1}
follow_up: 2
site_groups: {all_sites: [lung]}
"""


@pytest.fixture(autouse=True)
def base(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("shared").mkdir()
    Path("shared/base.yaml").write_text(BASE)
    Path("shared/sensitivity.csv").write_text(
        "site,stage,sensitivity\nlung,early,0.3\nlung,advanced,0.8\n"
    )


def plan(text, command=None, **overrides):
    Path("s.yaml").write_text("extends: shared/base.yaml\n" + text)
    return plan_run("s.yaml", command, overrides)


def test_extending_gives_what_setting_gives(tmp_path):
    changes = {"test": {"sensitivity": {"early": 0.1}}, "horizon": 5}
    extended = mced_cli.run({"extends": "shared/base.yaml", **changes})
    settings = {"test.sensitivity.early": 0.1, "follow_up": None, "horizon": 5}
    wanted = mced_cli.run("shared/base.yaml", overrides=settings)
    assert all(table.equals(wanted.tables[name]) for name, table in extended.tables.items())
    file = str(tmp_path.resolve() / "shared" / "base.yaml")
    assert extended.provenance.inputs[file] == hashlib.sha256(Path(file).read_bytes()).hexdigest()
    mced_cli.write_result(extended, "out", report=False)
    assert mced_cli.load_result("out").provenance.extends == (file,)


def test_title_stays_behind_and_notes_say_whose_they_are():
    scenario = plan("").scenario
    assert (scenario.title, scenario.notes) == (None, "From shared/base.yaml: Made up.")


def test_a_bundled_name_and_an_override_of_it():
    assert plan("", extends="demo").provenance.extends[0].endswith("demo.yaml")


def test_another_subcommand_leaves_out_foreign_blocks_and_says_so():
    made = plan("trial: {size: 1000, endpoints: [advanced]}", "design")
    assert "does not use site_groups" in made.notes[0].text


def test_a_change_to_the_base_changes_the_checkpoints():
    def identify():
        made = plan("")
        return identify_run(made.command, made.sweep.document, made.provenance)

    before = identify()
    Path("shared/base.yaml").write_text(BASE.replace("age: 60", "age: 61"))
    assert identify() != before


def test_one_value_stops_an_inherited_sweep():
    Path("shared/base.yaml").write_text(BASE + "sweep: {cohort.age: [50, 70], follow_up: [1, 2]}")
    assert [axis.name for axis in plan("cohort: {age: 55}").sweep.axes] == ["follow_up"]


@pytest.mark.parametrize(
    ("in_base", "own", "message"),
    [
        ("", "cohort: {population: p.csv}", r"s.yaml:2: cohort.population .*`age: null`"),
        ("", "cohort:\n  age: -1", r"s.yaml:3: cohort.age is -1"),
        ("", "folow_up: null", r"s.yaml:2: folow_up is not a known key"),
        ("", "test: {sensitivity: {lung: null}}", r"s.yaml:2: .*lung is null.*model.sites"),
        ("", "cohort: {relative_risk: {lung: {I: null}}}", r"s.yaml:2: .*lung.I is null"),
        ("", "cohort: {groups: {smokers: null}}", r"s.yaml:2: cohort.groups.smokers is null"),
        ("", "sweep: {horizon: null}", r"s.yaml:2: sweep.horizon is null, but sweep has no"),
        ("sweep: {follow_up: [1]}", "sweep: {folow_up: null}", "Did you mean 'follow_up'"),
        ("seed: -1", "", r"base.yaml:12: seed is -1"),
        ("sed: 1", "", r"base.yaml:12: sed is not a known key"),
        ("extends: ../s.yaml", "", r"base.yaml:12: extends is circular"),
        ("extends: demoo", "", r"base.yaml:12: .* Did you mean the bundled demo\?"),
        ("extends: [a, b]", "", r"base.yaml:12: extends must be the path of one"),
        ("sweep: {a: {b: {follow_up: 1}}}", "follow_up: 3", r"s.yaml:2: .*`sweep: \{a: null\}`"),
    ],
)
def test_errors_name_the_file_at_fault(in_base, own, message):
    Path("shared/base.yaml").write_text(BASE + in_base)
    with pytest.raises(InputError, match=message):
        plan(own)


def test_setting_a_null_that_removes_nothing_says_so():
    with pytest.raises(InputError, match=r"^--set sweep.horizon is null"):
        plan("", **{"sweep.horizon": None})


def test_a_null_option_of_a_table_takes_its_default():
    assert plan("", **{"test.sensitivity.sheet": None}).scenario.test.sensitivity.sheet is None


@pytest.mark.parametrize("way", ["extends", "set", "sweep"])
@pytest.mark.parametrize("sites", [["lung", "pancreas"], ["lung", "brain"]])
def test_new_sites_are_the_only_ones_of_a_calibrated_model(way, sites):
    base = {"extends": "calibrated/us", "horizon": 1, "uncertainty": {"draws": 2}}
    base["cohort"] = {"age_range": [60, 61]}
    own = {"extends": {"model": {"sites": sites}}, "sweep": {"sweep": {"model.sites": [sites]}}}
    settings = {"model.sites": sites} if way == "set" else {}
    stages = mced_cli.run(base | own.get(way, {}), overrides=settings).tables["stages"]
    assert list(stages["site"].unique()) == [*sites, "all"]
    assert ("unstaged" in set(stages["stage"])) == ("brain" in sites)


def test_unstaged_sites_that_are_given_with_the_sites_are_added():
    model = {"sites": ["lung"], "unstaged": ["brain"]}
    base = {"model": {"unstaged": ["other"]}}
    assert merge(ScreeningScenario, base, {"model": model}) == {"model": model}


@pytest.mark.parametrize(
    ("model", "remedy"),
    [({}, "or set it to null"), ({"unstaged": None, "advanced_from": "distant"}, "Summary stages")],
)
def test_a_table_that_a_calibrated_model_cannot_take_gets_a_remedy(model, remedy):
    rows = (f"lung,{sex},60-64,Distant,9,1000\n" for sex in "FM")
    Path("own.csv").write_text("site,sex,age,stage,cases,person_years\n" + "".join(rows))
    with pytest.raises(InputError, match=remedy):
        plan_run({"extends": "calibrated/us", "model": {"incidence": "own.csv", **model}})


def test_a_value_replaces_an_inherited_posteriors_column():
    def is_drawn(text, **overrides):
        return bool(plan(text, **overrides).draws)

    Path("shared/draws.csv").write_text("test.sensitivity.early\n0.2\n0.4\n")
    Path("shared/base.yaml").write_text(BASE + "uncertainty: {draws: 4, posterior: draws.csv}")
    assert not is_drawn("test: {sensitivity: {early: 0.1}}")
    assert not is_drawn("", **{"test.sensitivity": 0.5})
    assert is_drawn("test: {sensitivity: {advanced: 0.9}, specificity: 0.99}")
    assert is_drawn("test: {sensitivity: 0.1}\nuncertainty: {posterior: shared/draws.csv}")


def test_an_editor_accepts_missing_and_null_keys_only_with_extends():
    validator = jsonschema.Draft202012Validator(make_file_schema(ScreeningScenario))
    part = {"test": {"specificity": None}, "sweep": {"follow_up": None}}
    assert validator.is_valid({"extends": "demo", **part})
    assert not validator.is_valid(part)
    assert not validator.is_valid({"extends": "demo", "test": {"specifity": 1}})


def nest(key, value):
    for name in reversed(key.split(".")):
        value = {name: value}
    return value


TABLE = {"file": "a.csv", "where": {"year": 2020}}


@pytest.mark.parametrize(
    ("key", "old", "new", "merged"),
    [
        ("cohort.life_table", TABLE, "b.csv", "b.csv"),
        ("cohort.life_table", TABLE, {"file": "b.csv"}, {"file": "b.csv"}),
        ("test.sensitivity", TABLE, {"file": "b.csv"}, {"file": "b.csv"}),
        ("test.sensitivity", "a.csv", {"where": {"year": 2020}}, TABLE),
        ("cohort.life_table", TABLE, {"where": None}, {"file": "a.csv"}),
        ("test.sensitivity", {"default": 0.1, "lung": 0.2}, {"lung": None}, {"default": 0.1}),
        ("model", {"incidence": "a.csv", "omst": 2}, {"file": "m.json"}, {"file": "m.json"}),
        ("model", {"file": "a.json", "where": {"omst": 2}}, {"file": "b"}, {"file": "b"}),
        ("cohort", {"age": 60}, {"size": None}, {"age": 60}),
        (
            "uncertainty.inputs.x",
            {"uniform": [0, 1], "keys": ["a"]},
            {"beta": [1, 2]},
            {"keys": ["a"], "beta": [1, 2]},
        ),
        ("sweep.axis", {"a": {"horizon": 1}}, {"b": {"horizon": None}}, {"b": {"horizon": None}}),
    ],
)
def test_what_is_replaced_whole(key, old, new, merged):
    assert merge(ScreeningScenario, nest(key, old), nest(key, new)) == nest(key, merged)


@pytest.mark.parametrize("old", [0.5, "a.csv", TABLE, {"early": 0.3}, {"lung": {"I": 0.2}}])
@pytest.mark.parametrize("cell", ["I", "early", "lung", "lung.II", "default"])
def test_a_site_or_stage_means_what_it_does_to_set(old, cell):
    base, key = nest("test.sensitivity", old), f"test.sensitivity.{cell}"
    wanted = assign(ScreeningScenario, base, tuple(key.split(".")), 0.1)
    assert merge(ScreeningScenario, base, nest(key, 0.1)) == wanted
