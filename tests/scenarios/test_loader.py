"""Scenario files as people write them, and as nobody should."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import mced_cli
from mced_cli import InputError
from mced_cli.registry import plan_run
from mced_cli.scenarios.loader import MAX_BYTES, load_document
from mced_cli.scenarios.parser import parse_yaml

pytestmark = pytest.mark.usefixtures("sandbox")

HERE = Path(__file__).parent
VALID = sorted(HERE.glob("valid/*.yaml"))
INVALID = sorted(HERE.glob("invalid/*.yaml"))
fuzz = settings(max_examples=100, suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.mark.parametrize("path", VALID, ids=lambda path: path.stem)
def test_valid_files_run(path):
    assert set(mced_cli.run(path).tables["sites"]["site"]) == {"lung", "liver"}


@pytest.mark.parametrize("path", INVALID, ids=lambda path: path.stem)
def test_invalid_files_give_the_line_and_message_in_their_first_line(path, mced):
    line, message = re.match(r"# line (\d+): (.*)", path.read_text()).groups()
    outcome = mced("design", path)
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    assert outcome.stderr.startswith(f"error: {path}:{line}: ")
    assert message in outcome.stderr
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-3", 0.001),
        ("1e5", 100000),
        ("050", 50),
        ("no", "no"),
        ("1:1", "1:1"),
        ("50:59", "50:59"),
        ("2020-01-01", "2020-01-01"),
        ("'1'", "1"),
        ("!!str 1", "1"),
        ("TRUE", True),
        ("~", None),
        ("-.inf", -math.inf),
        ("0x1f", 31),
        ("9" * 5000, math.inf),
    ],
    ids=lambda value: str(value)[:12],
)
def test_scalars_follow_yaml_1_2(text, value):
    assert parse_yaml(f"key: {text}", "").value == {"key": value}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_encodings_give_the_same_scenario(encoding, newline):
    Path("s.yaml").write_bytes(f"title: Côte d\u2019Or{newline}size: 2{newline}".encode(encoding))
    assert load_document("s.yaml").data == {"title": "Côte d\u2019Or", "size": 2}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "the file is empty"),
        (b"site,count\nlung,3\n", "this is not a scenario"),
        (b"\x81\x8d", "is not .*text"),
        (b"a: \x01", "control character"),
        (b'a: "\\ud800"', "invalid Unicode"),
        (b'a: "\\U99999999"', "not valid YAML"),
        (b"#" * (MAX_BYTES + 1), "at most 1 MB"),
        (b"a: &a " + b"x" * 100_000 + b"\nb: [" + b"*a, " * 100 + b"]", "more than 250,000"),
        (b"a: &a " + b"[" * 20 + b"]" * 20 + b"\nb: " + b"[" * 20 + b"*a" + b"]" * 20, "nested"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_that_are_not_scenarios(content, message):
    Path("s.yaml").write_bytes(content)
    with pytest.raises(InputError, match=f"^s.yaml.*{message}"):
        load_document("s.yaml")


def test_absent_file_and_folder():
    with pytest.raises(InputError, match="no such scenario file"):
        mced_cli.run("absent.yaml")
    with pytest.raises(InputError, match="cannot be read"):
        mced_cli.run(".")


def test_a_percentage_is_the_same_number_as_its_proportion():
    result = mced_cli.run({"test": {"sensitivity": "33.3%"}}, "design")
    assert result.tables["sites"]["sensitivity"][0] == 0.333


def test_paths_are_relative_to_the_scenario_unless_overridden(scenario):
    path = scenario("model: {weights: w.csv}", "inner/toy.yaml")
    Path("inner/w.csv").write_text("weight\n2\n")
    Path("w.csv").write_text("weight\n6\n")
    own, overridden, amended = (
        mced_cli.run(path, overrides=overrides).tables["sites"]["draw"][0]
        for overrides in ({}, {"model.weights": "w.csv"}, {"model.weights.decimal": "."})
    )
    assert overridden == pytest.approx(3 * own)
    assert amended == own


def test_a_mapping_may_hold_numpy_values_but_not_objects():
    result = mced_cli.run({"sweep": {"size": np.arange(1, 3)}}, "design")
    assert result.tables["sites"]["size"].tolist() == [1, 1, 2, 2]
    with pytest.raises(InputError, match=r"model\.sites is a set"):
        mced_cli.run({"model": {"sites": {"lung"}}}, "design")
    loop = {}
    loop["model"] = loop
    with pytest.raises(InputError, match="nested at most"):
        mced_cli.run(loop, "design")


def test_the_command_must_be_named_and_must_match(scenario):
    with pytest.raises(InputError, match="does not say which subcommand"):
        mced_cli.run({})
    with pytest.raises(InputError, match="Did you mean 'project'"):
        mced_cli.run({"command": "projet"})
    with pytest.raises(InputError, match=r"toy.yaml:1: .* for `mced design`, not `mced fit`"):
        mced_cli.run(scenario(), "fit")


WORDS = ["model", "omst", "sites", "weights", "file", "where", "sweep", "size", "test", "seed", ""]
keys = st.lists(st.sampled_from(WORDS), min_size=1, max_size=3).map(".".join)
scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | keys
values = st.recursive(
    scalars, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys, inner, max_size=3)
)


def plans_or_explains(*arguments):
    try:
        return len(plan_run(*arguments).tasks) > 0
    except InputError as error:
        return bool(str(error)) and "pydantic" not in str(error)


@fuzz
@given(
    st.binary(max_size=60) | st.text("ab1:,-[]{}&*!|>'\"#%?<\\ \n\t", max_size=30).map(str.encode)
)
def test_any_bytes_give_a_plan_or_a_clear_error(content):
    Path("s.yaml").write_bytes(content)
    assert plans_or_explains("s.yaml", "design")


@fuzz
@given(st.sampled_from(VALID + INVALID[1:]), st.integers(0, 200), st.binary(max_size=2))
def test_a_damaged_scenario_gives_a_plan_or_a_clear_error(path, place, patch):
    content = path.read_bytes()
    place %= len(content)
    Path("s.yaml").write_bytes(content[:place] + patch + content[place + 1 :])
    assert plans_or_explains("s.yaml", "design")


@fuzz
@given(st.dictionaries(keys, values, max_size=2), st.dictionaries(keys, values, max_size=2))
def test_any_overrides_and_axes_give_a_plan_or_a_clear_error(overrides, axes):
    assert plans_or_explains({"model": {"sites": ["lung"]}, "sweep": axes}, "design", overrides)


@given(
    st.recursive(
        st.integers(-99, 99) | st.booleans() | st.none() | st.text("abc :#\n", max_size=6),
        lambda inner: st.lists(inner) | st.dictionaries(st.text("abc", min_size=1), inner),
    ),
    st.booleans(),
)
def test_what_pyyaml_writes_is_read_back(value, flow):
    assert parse_yaml(yaml.safe_dump(value, default_flow_style=flow), "").value == value
