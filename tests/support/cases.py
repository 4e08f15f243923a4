"""Small made-up scenarios, each of which once gave a wrong number without a warning."""

from pathlib import Path

import pytest

import mced_cli
from mced_cli.errors import InputError
from mced_cli.registry import plan_run

CASES = Path(__file__).parents[1] / "cases" / "scenarios"


def run_case(name, overrides=None):
    return mced_cli.run(CASES / f"{name}.yaml", overrides=overrides)


def refuse_case(name, overrides=None):
    """Return the error with which `mced check` exits with status 2."""
    with pytest.raises(InputError) as caught:
        plan_run(str(CASES / f"{name}.yaml"), None, overrides or {})
    return caught.value
