"""Tests done and their results, which belong to a person and so join the sites.

Every cancer found must come from a test that is counted. Someone who can have only one cancer is
tested until it is diagnosed, and those sums are exact. Someone who can have several is tested for
life. Their sites are multiplied together, which leaves out a slight correlation through shared
attendance and false positives: an error of the order of the squared prevalence.
"""

from collections.abc import Sequence

import numpy as np

from mced_cli.core.arrays import Floats, Ints
from mced_cli.core.screening.arm_results import Tests
from mced_cli.core.screening.exact.batch import Offers
from mced_cli.core.screening.exact.parts import split_batch
from mced_cli.core.screening.exact.screens import ScreenEffects
from mced_cli.core.screening.exact.unscreened import Unscreened

_LEAST_SHARE = 1e-12  # keeps the divisions finite once everyone has been positive


def count_tests(
    course: Unscreened,
    screens: Ints,
    effects: Sequence[ScreenEffects],
    offers: Offers,
    one_cancer: bool,
) -> tuple[Tests, Floats]:
    """Return the tests at the start of the periods `screens` (R,), and the factor (R, G, C) that
    turns a site's never-positive flows into shares of people with no positive result of any kind.
    The `effects` are those of every part of the model, whose columns are taken in that order."""
    waiting = np.concatenate([each.waiting for each in effects], axis=-1)
    findable = np.concatenate([each.findable for each in effects], axis=-1)
    attendance, false_rate = offers.attendance, offers.false_rate
    if one_cancer:
        healthy = course.healthy[screens]  # the same for every site at risk
        sums = waiting.sum(axis=-1), findable.sum(axis=-1)
        per_attender, negative = _test_until_diagnosis(healthy, *sums, attendance, false_rate)
    else:
        per_attender, negative = _test_for_life(waiting, findable, attendance, false_rate)
    counts = np.array(per_attender) * (offers.uptake * attendance * course.weight[screens])
    tests = Tests(*split_batch(counts, offers.batch, 2).sum(axis=-1).swapaxes(1, 2))
    return tests, np.broadcast_to(negative, waiting.shape[1:])


def _test_until_diagnosis(
    healthy: Floats, waiting: Floats, findable: Floats, attendance: Floats, false_rate: Floats
) -> tuple[list[Floats], Floats]:
    """Return the fields of `Tests` (R, G) for those alive and willing, and the factor."""
    escape = 1 - attendance * false_rate
    escaped, false = escape.cumprod(axis=0), false_rate * healthy
    first = escaped / escape * (findable[1] + false)
    tested = healthy + waiting[0]
    return [tested, findable[0], false, first], escaped[..., None]


def _test_for_life(
    waiting: Floats, findable: Floats, attendance: Floats, false_rate: Floats
) -> tuple[list[Floats], Floats]:
    """Return the same, when the sites are independent."""
    attend, rate = attendance[..., None], false_rate[:, None]
    # Each site's never-positive share around each screen, relative to that of the healthy.
    change = attend * (rate * waiting[1] - findable[1])
    after = np.maximum(1 + (change / (1 - attend * rate)).cumsum(axis=0), _LEAST_SHARE)
    before = np.concatenate([np.ones_like(after[:1]), after[:-1]])

    true, false = _any_site(findable[0]), false_rate * (1 - _any_site(waiting[0]))
    turning = _any_site(findable[1] / before)
    turning += false_rate * (1 - _any_site(waiting[1] / before))
    negative = (1 - attendance * turning).cumprod(axis=0)
    first = turning * np.concatenate([np.ones_like(negative[:1]), negative[:-1]])
    # The correlation that is left out must not put a part above its whole.
    first = np.minimum(first, true + false)
    return [np.ones(true.shape), true, false, first], negative[..., None] / after


def _any_site(chances: Floats) -> Floats:
    """Return the chance of at least one of the independent events along the last axis."""
    either: Floats = 1 - (1 - np.clip(chances, 0.0, 1.0)).prod(axis=-1)
    return either
