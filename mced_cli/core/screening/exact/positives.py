"""Tests done and their results, which belong to a person and so join the sites.

A person is tested while any modelled cancer can still be found. Under `first_cancer_only`, or with
one site, these sums are exact. Independent sites are multiplied together, which leaves out their
slight correlation through shared attendance and false positives: an error of the order of the
squared prevalence.
"""

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.core.screening.entry import pool_sites
from mced_cli.core.screening.exact.march import March
from mced_cli.core.screening.exact.unscreened import Unscreened
from mced_cli.core.screening.joint import Tests
from mced_cli.core.screening.study import Programme


def count_tests(
    course: Unscreened, marched: March, programme: Programme, attendance: Floats, pooled: bool
) -> tuple[Tests, Floats]:
    """Return the tests, and the factor (R, G, C) that turns a site's never-positive flows into
    shares of people with no positive result of any kind. `pooled` is `first_cancer_only`."""
    screens, false_rate = course.timeline.first[:-1], 1 - programme.specificity
    healthy = course.healthy[screens][..., :1] if pooled else course.healthy[screens]
    waiting, findable, unflagged, unflagged_findable = pool_sites(
        np.array(
            [
                marched.waiting,
                marched.findable,
                marched.unflagged.waiting,
                marched.unflagged.findable,
            ]
        ),
        pooled,
    )
    attend = attendance[..., None]
    escape = 1 - attend * false_rate
    # The never-positive share after and before each screen, relative to that of the healthy.
    change = attend * (false_rate * unflagged - unflagged_findable) / escape
    after = 1 + change.cumsum(axis=0)
    before = after - change
    all_diagnosed, none_waiting, none_found, negative, still_negative, clear, gone = np.array(
        [
            1 - healthy - waiting,
            1 - waiting,
            1 - findable,
            before,
            before - unflagged_findable,
            before - unflagged,
            before - unflagged - healthy,
        ]
    ).prod(axis=-1)

    escaped = escape.cumprod(axis=0)
    first_positive = (escaped / escape)[..., 0] * (
        negative - still_negative + false_rate * (clear - gone)
    )
    per_attender = [
        1 - all_diagnosed,
        1 - none_found,
        false_rate * (none_waiting - all_diagnosed),
        first_positive,
    ]
    attenders = programme.uptake * attendance * course.weight[screens]
    tests = Tests(*(np.array(per_attender) * attenders).sum(axis=-1)[:, None])
    after = np.maximum(after, np.finfo(float).tiny)
    return tests, escaped * (after.prod(axis=-1, keepdims=True) / after)
