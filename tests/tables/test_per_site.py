"""Values by site and stage, typed in a scenario or read from a table."""

import math

import jsonschema
import numpy as np
import pytest
from pydantic import ValidationError
from support.tables import save

from mced_cli.errors import InputError
from mced_cli.scenarios.base import Probability, Section, Years
from mced_cli.scenarios.per_site import (
    PerSite,
    PerSiteStage,
)
from mced_cli.study.memo import Memo
from mced_cli.study.per_site import resolve_by_site, resolve_by_stage
from mced_cli.tables.labels import FOUR_STAGES, TWO_STAGES

SITES = ("lung", "Head and neck")
ADVANCED = {
    FOUR_STAGES: np.array([[False, False, True, True], [False, True, True, True]]),
    TWO_STAGES: np.array([[False, True]] * 2),
}


class Values(Section):
    omst: PerSite[Years] = 1.0
    sensitivity: PerSiteStage[Probability] = 1.0


@pytest.fixture
def given(tmp_path):
    """Save a text with lines as a table; pass anything else on."""
    return lambda value: str(save(tmp_path, value).path) if "\n" in str(value)[:99] else value


def by_site(value, **options):
    return resolve_by_site(Values(omst=value).omst, SITES, Memo(), "model.omst", **options)


def by_stage(value, stages=FOUR_STAGES, key="test.sensitivity"):
    value = Values(sensitivity=value).sensitivity
    arguments = SITES, stages, ADVANCED[stages], Memo(), key
    return resolve_by_stage(value, *arguments).tolist()


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (2, (2, 2)),
        ({"head_and_neck": 3, "LUNG": 2}, (2, 3)),
        ({"default": 3, "lung": 2}, (2, 3)),
        ("site,omst\nanus,oops\nHead & Neck,3\nlung,2", (2, 3)),
        ("site,omst\ndefault,3\nlung,2", (2, 3)),
    ],
)
def test_forms_by_site(given, value, expected):
    assert by_site(given(value)) == expected


def test_a_callers_default_and_further_sites():
    assert by_site({"lung": 2, "anus": 9}, default=3, known=["anus"]) == (2, 3)


@pytest.mark.parametrize(
    ("value", "message", "key"),
    [
        ({"lung": 2}, "no value for Head and neck", "model.omst"),
        ({"default": 2, "lungs": 3}, "Did you mean 'lung'", "model.omst.lungs"),
        ("site,omst\nlung,2\nhead neck,3", "Did you mean 'head neck'", "model.omst"),
        ("site,omst\nlung,0\ndefault,3", "row 2, column 'omst': '0' must be above 0", "model.omst"),
    ],
)
def test_gaps_by_site(given, value, message, key):
    with pytest.raises(InputError, match=message) as refusal:
        by_site(given(value))
    assert refusal.value.key == key


@pytest.mark.parametrize(
    ("value", "lung", "head"),
    [
        ("35%", [0.35] * 4, [0.35] * 4),
        ({"early": 0.3, "late": 0.9}, [0.3, 0.3, 0.9, 0.9], [0.3, 0.9, 0.9, 0.9]),
        ({1: 0.1, "ii": 0.2, "advanced": 0.9}, [0.1, 0.2, 0.9, 0.9], [0.1, 0.2, 0.9, 0.9]),
        ({"default": 0.5, "lung": {"I": 0.1}}, [0.1, 0.5, 0.5, 0.5], [0.5] * 4),
        ("stage,sensitivity\nearly,30%\nlate,90%", [0.3, 0.3, 0.9, 0.9], [0.3, 0.9, 0.9, 0.9]),
        ("site,sensitivity\nlung,0.1\nhead and neck,0.2", [0.1] * 4, [0.2] * 4),
        ("site,I,II,III,IV\nlung,.1,.2,.3,.4\ndefault,1,1,1,1", [0.1, 0.2, 0.3, 0.4], [1] * 4),
        ("site,detected,total\nlung,1,4\nhead and neck,2,4", [0.25] * 4, [0.5] * 4),
    ],
)
def test_forms_by_stage(given, value, lung, head):
    assert by_stage(given(value)) == [lung, head]


@pytest.mark.parametrize(
    ("value", "stages", "message"),
    [
        ({"early": 0.3}, TWO_STAGES, "no value for stage advanced"),
        ({"lung": 0.3}, TWO_STAGES, "no value for Head and neck"),
        ({"lung": {"I": 0.3}, "head and neck": 1}, FOUR_STAGES, "stage II of 'lung'"),
        (dict.fromkeys(FOUR_STAGES, 1), TWO_STAGES, "model's stages are early, advanced"),
        ("site,stage,sensitivity\nlung,I,0.1", TWO_STAGES, "the two stages early and advanced"),
        ("site,stage,sensitivity\nlung,I,0.1", FOUR_STAGES, "for 'lung' in stage II"),
        ("site,sensitivity\ndefault,35", FOUR_STAGES, "For 35%, write 0.35"),
        ("site,sensitivity\nlung,\ndefault,1", FOUR_STAGES, "row 2, .* blank"),
        ("site,detected,total\ndefault,5,4", FOUR_STAGES, "more than the total"),
        ("organ,stage,sensitivity\nlung,early,1\nanus,early,1", TWO_STAGES, "site: 'organ'"),
    ],
)
def test_gaps_by_stage(given, value, stages, message):
    with pytest.raises(InputError, match=message):
        by_stage(given(value), stages)


def test_median_dwell_times_become_exponential_means(given):
    (mean, _), _ = by_stage(given("site,median_years\ndefault,2"), TWO_STAGES, "model.dwell_times")
    assert math.exp(-2 / mean) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("value", "place", "message"),
    [
        (35, (), "write 0.35"),
        ({"lung": {"early": -1}}, ("lung", "early"), "greater than or equal to 0"),
        ({"lung": {"early": 0.3, "advnced": 0.9}}, ("lung",), "Did you mean 'advanced'"),
        ({"late": 0.3, "advanced": 0.9}, (), "two values for stage advanced"),
        ({"Lung": 0.3, "lung": 0.9}, (), "both 'Lung' and 'lung'"),
        ([0.3, 0.9], (), "by name, not position"),
        ({}, (), "is empty"),
        (True, (), "not true"),
    ],
)
def test_a_wrong_value_gives_one_error_at_its_key(value, place, message):
    with pytest.raises(ValidationError) as refusal:
        Values(sensitivity=value)
    (error,) = refusal.value.errors()
    assert error["loc"] == ("sensitivity", *place)
    assert message in error["msg"]


@pytest.mark.parametrize(
    "value", [0.3, "s.csv", {"file": "s.csv"}, {"early": "30%"}, {"default": 0.1, "x": {"I": 0.2}}]
)
def test_every_form_fits_the_json_schema_and_survives_a_dump(value):
    jsonschema.validate({"sensitivity": value}, Values.model_json_schema())
    values = Values(sensitivity=value)
    assert Values.model_validate(values.model_dump(mode="json")) == values
