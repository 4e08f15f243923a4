"""A key's source is shown beside its value, and never beside one that replaced it."""

import pytest
import yaml
from support.uncertain import project

import mced_cli
from mced_cli.errors import InputError
from mced_cli.output.inputs import describe_origins, display_inputs

SOURCES = {"test": "Smith 2020", "test.specificity": "illustrative"}


@pytest.fixture
def base(tmp_path):
    scenario = project(test={"sensitivity": 0.4, "specificity": 0.99}, sources=SOURCES)
    (tmp_path / "base.yaml").write_text(yaml.safe_dump(scenario))
    return {"extends": str(tmp_path / "base.yaml")}


@pytest.mark.parametrize(
    ("own", "overrides", "expected"),
    [
        ({}, {}, "illustrative; from base.yaml"),
        ({"test": {"specificity": 0.9}}, {}, "typed in the scenario"),
        ({}, {"test.specificity": 0.9}, "set for this run"),
        ({}, {"test.specificity": 0.9, "sources.test.specificity": "Ng"}, "Ng; set for this run"),
        ({"sources": {"test.specificity": "Ng"}}, {}, "Ng; from base.yaml"),
    ],
)
def test_a_source_lapses_with_its_value(base, own, overrides, expected):
    result = mced_cli.run(base | own, overrides=overrides)
    shown = display_inputs(result).frame.set_index("input")["source"]
    assert shown["specificity"] == expected
    assert shown["sensitivity"] == "Smith 2020; from base.yaml"
    assert ("illustrative specificity" in describe_origins(result)) == ("illustrative" in expected)


def test_the_source_of_a_misspelt_key_is_refused(base):
    with pytest.raises(InputError, match=r"sources\.test\.specifity is the source of a key that"):
        mced_cli.run(base | {"sources": {"test.specifity": "Ng"}})
