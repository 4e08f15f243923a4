"""A programme's effect on those who take it up, round by round.

A screen removes cancers from the unscreened course. Had they stayed, they would have gone on
through the same chain, so it is enough to carry what was removed, and subtract. With no
sensitivity nothing is removed, and the arms are identical to the last bit.
"""

from dataclasses import dataclass

import numpy as np

from mced_cli.core.arrays import Floats, Ints
from mced_cli.core.screening.exact.batch import Offers
from mced_cli.core.screening.exact.parts import Part, carry_rows
from mced_cli.core.screening.exact.unscreened import Unscreened
from mced_cli.core.screening.timeline import Timeline


@dataclass(frozen=True, eq=False)
class ScreenEffects:
    """Shares of each group, among those who take the programme up, as if nobody died.

    By period, `flows` (2 or 3, F, G, C, D) has the unscreened diagnoses that are averted; those not
    missed, had everyone attended the round; and, if asked, those that were positive before. By
    round, `detected` (R, G, C, S) has the cancers found.

    Just before each screen, a share is `waiting` preclinical, and a share `findable` by a test,
    both (2, R, G, C): of all, and of those never yet positive. The latter, like the last of the
    flows, are divided by the chance that a healthy person has escaped false positives so far.
    """

    flows: Floats
    detected: Floats
    waiting: Floats
    findable: Floats


def split_tumours(offers: Offers, part: Part) -> tuple[Floats, Floats]:
    """Return the shares (N, G, C) of N classes of tumour, within each of which tests are
    independent, and their sensitivities (N, G, C, S)."""
    sensitivity = offers.sensitivity[:, part.columns, part.stages]
    shedding = 1 - offers.non_shedding[None, :, part.columns]
    if offers.persistent:
        thresholds = np.sort(sensitivity).transpose(2, 0, 1)
        shares = shedding * np.diff(thresholds, axis=0, prepend=0.0)
        by_class = (sensitivity >= thresholds[..., None]).astype(float)
    else:
        shares, by_class = shedding, sensitivity[None]
    if offers.persistent or offers.non_shedding.any():
        shares = np.concatenate([shares, 1 - shares.sum(axis=0, keepdims=True)])
        by_class = np.concatenate([by_class, np.zeros_like(by_class[:1])])
    return shares, by_class * offers.confirmation[:, part.columns, None]


def apply_screens(
    course: Unscreened, timeline: Timeline, offers: Offers, diagnosed: Ints, never_positive: bool
) -> ScreenEffects:
    """Apply the screens of a `timeline` in turn. What each finds is `diagnosed` (R,) at the start
    of those periods."""
    first, spans, rounds = timeline.first.tolist(), course.spans, len(diagnosed)
    shares, sensitivity = split_tumours(offers, course.part)
    sensitivity = np.ascontiguousarray(sensitivity)  # or every product below is slow
    shares = shares[..., None].repeat(sensitivity.shape[-1], axis=-1)
    attend = offers.attendance[..., None, None]
    escape = 1 - attend * offers.false_rate[:, None, None]

    states, kinds = course.preclinical[first[:-1]], 2 + never_positive
    flows, detected = np.empty((kinds, *course.per_entrant.shape)), np.zeros(states.shape)
    waiting, findable = np.empty((2, 2, *states.shape))
    # The cancers of each class that have been removed, and those that have been positive.
    taken = np.zeros((2, len(shares), *states.shape[1:]))
    # A row for each kind of flow, and last one of the cancers found but not yet diagnosed.
    rows = np.empty((kinds + 1, *states.shape[1:]))
    for screen, diagnosed_at in enumerate(diagnosed.tolist()):
        left = states[screen] * shares - taken
        np.maximum(left[0], 0.0, out=left[0])
        shown = left * sensitivity
        left.sum(axis=1, out=waiting[:, screen])
        found = shown.sum(axis=1, out=findable[:, screen])[0]
        shown *= attend[screen]
        taken[0] += shown[0]
        taken[1] += left[1] - (left[1] - shown[1]) / escape[screen]

        # Within a round the classes move alike, so only their sums are followed period by period.
        taken[: kinds - 1].sum(axis=1, out=rows[:kinds:2])
        rows[-1] = attend[screen] * found
        rows[1] = rows[0] - rows[-1] + found
        moving, crossed = rows, None
        for span in range(spans.place[first[screen]], spans.place[first[screen + 1]]):
            start, stop = spans.edges[span : span + 2]
            if start == diagnosed_at:
                detected[screen], moving = moving[-1], moving[:-1]
            flowing = carry_rows(moving, spans.flow[start:stop])
            flows[:, start:stop] = flowing[:kinds]
            if start < diagnosed_at:  # a cancer that surfaces during its work-up is clinical
                flows[0, start:stop] -= flowing[-1]
            stay = spans.stay[span, None]
            crossed = stay if crossed is None else crossed @ stay
            if stop < first[screen + 1]:
                moving = carry_rows(moving, stay)[:, 0]
        if crossed is not None and screen + 1 < rounds:
            taken = carry_rows(taken.reshape(-1, *rows.shape[1:]), crossed).reshape(taken.shape)
    return ScreenEffects(
        flows, detected, *(np.einsum("argcs->argc", a) for a in (waiting, findable))
    )
