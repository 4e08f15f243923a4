"""Small scenarios for the tests of the `uncertainty` block."""

from support.model_blocks import FOUR, TWO
from support.trials import small_trial

import mced_cli


def project(**blocks):
    """Two four-stage sites with given rates, which need no fit."""
    study = {key: value for key, value in small_trial().items() if key != "trial"}
    return {**study, "command": "project", **blocks}


def fitted_project(stages=4, **blocks):
    test = {"sensitivity": {"early": 0.3, "advanced": 0.8}}
    return project(**{"model": FOUR if stages == 4 else TWO, "test": test, **blocks})


def draw(scenario, inputs=None, overrides=None, jobs=1, **block):
    block = {"draws": 20, "tornado": False, "inputs": inputs or {}, **block}
    return mced_cli.run({**scenario, "uncertainty": block}, overrides=overrides, jobs=jobs)


def shift(scenario, overrides):
    """The stage shift of all sites, from a run without any draws."""
    return mced_cli.run(scenario, overrides=overrides).tables["stage_shift"]["stage_shift"].iloc[-1]
