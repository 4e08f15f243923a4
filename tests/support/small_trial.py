"""A one-site trial that the engine solves in a few milliseconds."""

import mced_cli

STUDY = {
    "model": {"rates": {"lung": {"onset": 0.004, "progression": 0.4, "diagnosis": [0.2, 0.9]}}},
    "cohort": {"age": 60},
    "test": {"sensitivity": {"early": 0.4, "advanced": 0.8}, "specificity": 0.99},
    "screening": {"rounds": 2, "interval": 1},
    "follow_up": 1,
}
SIZES = {"screened": 50_000, "control": 25_000}
FREE = {"test.sensitivity.early": {"beta": [2, 2]}}
FOUND = {"use": "fit", "measure": "screen_detected_share", "numerator": 300, "denominator": 500}


def describe(targets=None, free=FREE, **more):
    """Return the scenario with these targets and free inputs."""
    targets = {"found": FOUND} if targets is None else targets
    own = {"command": "calibrate", "arm_sizes": SIZES, "free": free, "targets": targets}
    return STUDY | own | more


def calibrate(*arguments, **more):
    """Run `describe`'s scenario."""
    return mced_cli.run(describe(*arguments, **more))
