"""The machinery under the real subcommands and the bundled scenarios."""

from functools import cache
from pathlib import Path

import jsonschema
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support.trials import small_trial

import mced_cli
from mced_cli import InputError
from mced_cli.registry import find_subcommand, plan_run
from mced_cli.running import workers
from mced_cli.running.pools import Pool
from mced_cli.scenarios.examples import copy_example, list_examples
from mced_cli.scenarios.json_schema import make_file_schema
from mced_cli.scenarios.loader import load_document

EXAMPLES = [example for example in list_examples() if example.is_whole]
SCREENING = {
    "command": "project",
    "model": {"rates": {"lung": {"onset": [0.01], "progression": [0.4], "diagnosis": [0.2, 2]}}},
    "cohort": {"age": 60, "size": 2000},
    "test": {"sensitivity": {"early": 0.4, "advanced": 0.8}},
    "screening": {"rounds": 3, "interval": 2},
    "follow_up": 1,
    "sweep": {"test.sensitivity.early": [0.2, 0.3, 0.4, 0.5]},
}


@pytest.fixture(autouse=True)
def _sandbox(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MCED_CACHE_DIR", str(tmp_path / "cache"))


make_schema_once = cache(make_file_schema)


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_a_copied_example_needs_nothing_else_and_fits_its_schema(example, root):
    path, *tables = copy_example(example, Path())
    plan = plan_run(path)
    # mced reads its assays and its default volunteers from wherever it is installed.
    built_in = [*root.glob("data/assays/*"), root / "data/calibrated/nhs_galleri_draws.csv"]
    files = path, *tables, *built_in
    assert set(plan.provenance.inputs) <= {str(file.resolve()) for file in files}
    schema = make_schema_once(plan.analysis.schema)
    errors = jsonschema.Draft202012Validator(schema).iter_errors(load_document(path).data)
    # A sweep may supply a required key.
    assert [error.message for error in errors if error.validator != "required"] == []


@pytest.mark.parametrize("command", ["project", "simulate"])
def test_workers_and_storage_change_nothing(command, monkeypatch):
    monkeypatch.setattr(workers, "Pool", lambda size: Pool(size, worthwhile_seconds=0))
    for jobs in (1, 2):
        result = mced_cli.run(SCREENING, command, jobs=jobs)
        mced_cli.write_result(result, f"jobs{jobs}", report=False)
    stored = mced_cli.load_result("jobs1")
    assert (stored.command, stored.warnings) == (command, result.warnings)
    for name, table in result.tables.items():
        assert Path(f"jobs1/{name}.csv").read_bytes() == Path(f"jobs2/{name}.csv").read_bytes()
        pd.testing.assert_frame_equal(stored.tables[name], table, check_exact=True)


def list_keys(schema, definitions, depth=0):
    """Yield the dotted keys of a JSON Schema."""
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    for branch in schema.get("anyOf", []):
        yield from list_keys(branch, definitions, depth)
    for name, child in schema.get("properties", {}).items() if depth < 3 else ():
        yield name
        yield from (f"{name}.{key}" for key in list_keys(child, definitions, depth + 1))


SCHEMA = find_subcommand("project").analysis.schema.model_json_schema()
KEYS = sorted(set(list_keys(SCHEMA, SCHEMA["$defs"])))
ODD = [None, True, 0, -1, 2, 0.5, 1e-300, 1e300, 10**40, float("nan"), "", "x", "a.csv", "lung"]
odd_values = st.recursive(
    st.sampled_from(ODD),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(
            st.sampled_from(["default", "lung", "early", "file", ""]), inner, max_size=2
        )
    ),
    max_leaves=3,
)


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(KEYS), odd_values)
def test_any_value_of_any_key_gives_a_plan_or_a_clear_error(key, value):
    try:
        outcome = str(len(plan_run(SCREENING, overrides={key: value}).tasks))
    except InputError as error:
        outcome = str(error)
    assert outcome
    assert not any(jargon in outcome for jargon in ("pydantic", "function-", "Input should"))


def test_an_axis_named_as_a_column_of_some_tables_keeps_its_name_in_the_others(tmp_path):
    years = {"year": {"then": {}, "now": {"cohort.age": 65}}}
    result = mced_cli.run(small_trial() | {"sweep": years})
    assert result.axes == ("year",)
    assert set(result.tables["power"]["year"]) == {"then", "now"}
    assert set(result.tables["looks"]["sweep_year"]) == {"then", "now"}
    assert result.tables["looks"]["year"].dtype.kind == "f"
    mced_cli.write_result(result, tmp_path / "out")
    assert mced_cli.load_result(tmp_path / "out").warnings == result.warnings
