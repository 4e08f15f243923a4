"""The mean sojourn times that a chain implies (Lange et al., section 2.1 and S-3.2)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.core.history.model import Chain


class MeanSojourn(NamedTuple):
    """Mean years spent undiagnosed: overall, in advanced stages by those who reach them, early."""

    omst: float
    lmst: float
    emst: float


def imply_sojourn_times(
    chain: Chain, first_advanced: int, weights: Floats | None = None
) -> MeanSojourn:
    """Return the sojourn times when stages from index `first_advanced` count as advanced.

    Each of the chain's G age groups keeps its rates for the whole sojourn, and the groups are mixed
    by `weights` (G,), equally by default. OMST = EMST + p LMST, with p the chance of advancing.
    """
    progression = np.append(chain.progression, 0.0)
    stay = 1 / (chain.diagnosis + progression)
    onward = progression * stay
    emst, reached = _cross(stay[:, :first_advanced], onward[:, :first_advanced])
    lmst, _ = _cross(stay[:, first_advanced:], onward[:, first_advanced:])
    mix = np.ones(len(stay)) if weights is None or not weights.any() else weights
    mix = mix / mix.sum()
    advancing = mix * reached if (mix @ reached) > 0 else mix
    return MeanSojourn(
        omst=float(mix @ (emst + reached * lmst)),
        lmst=float(advancing @ lmst / advancing.sum()),
        emst=float(mix @ emst),
    )


def imply_at_ages(chain: Chain, first_advanced: int, ages: Floats, weights: Floats) -> MeanSojourn:
    """Return the sojourn times of cancers at these `ages` (A,), mixed by `weights` (A,)."""
    age_group = chain.age_breaks.searchsorted(ages, side="right")
    mix = np.bincount(age_group, weights, len(chain.diagnosis)).astype(float)
    return imply_sojourn_times(chain, first_advanced, mix)


def mix_sojourn_times(times: Sequence[MeanSojourn], weights: Floats) -> MeanSojourn:
    """Return the times of a mixture of cancers. Only those that advance count towards its LMST."""
    if len(times) == 1:
        return times[0]
    omst, lmst, emst = np.array(times).T
    mix = weights if weights.any() else np.ones(len(times))
    advancing = mix * (omst - emst) / lmst
    return MeanSojourn(
        omst=float(np.average(omst, weights=mix)),
        lmst=float(np.average(lmst, weights=advancing if advancing.any() else mix)),
        emst=float(np.average(emst, weights=mix)),
    )


def _cross(stay: Floats, onward: Floats) -> tuple[Floats, Floats]:
    """Return the mean time in a run of stages (G, stages), and the chance of passing them all."""
    time, reached = np.zeros(len(stay)), np.ones(len(stay))
    for stage in range(stay.shape[1]):
        time, reached = time + reached * stay[:, stage], reached * onward[:, stage]
    return time, reached
