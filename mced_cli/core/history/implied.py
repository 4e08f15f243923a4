"""The mean sojourn times that a chain implies (Lange et al., section 2.1 and S-3.2)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mced_cli.core.arrays import Bools, Floats, Ints
from mced_cli.core.history.course import tabulate_rates
from mced_cli.core.history.model import Chain, DiseaseModel, NaturalHistory, NoOnset


class MeanSojourn(NamedTuple):
    """Mean years spent undiagnosed: overall, in advanced stages by those who reach them, early."""

    omst: float
    lmst: float
    emst: float


def imply_site_times(
    chains: Sequence[Chain], advanced: Bools, ages: Floats, weights: Floats
) -> MeanSojourn:
    """Return the sojourn times of one site's K subtypes, for cancers at `ages` (A,) that are mixed
    by `weights` (K, A). `advanced` (S,) marks its advanced stages. An indolent subtype comes last
    among the `chains`, and has no weights."""
    histories = tuple(NaturalHistory(NoOnset(), chain) for chain in chains[: len(weights)])
    site = DiseaseModel((histories,), subtypes=(("",) * len(histories),))
    times = imply_model_times(site, advanced[None], ages, np.zeros(len(ages), np.intp), weights.T)
    return MeanSojourn(*times[0].tolist())


def imply_model_times(
    model: DiseaseModel, advanced: Bools, ages: Floats, strata: Ints, weights: Floats
) -> Floats:
    """Return the `MeanSojourn` (sites, 3) of every site, averaged over the strata.

    The cancers are those of N groups, of these `ages` and `strata`, mixed by `weights`
    (N, columns). `advanced` is (sites, S). Each keeps the rates of its age for the whole sojourn.
    OMST = EMST + p LMST, with p the chance of advancing. A subtype that never surfaces is left out.
    A site with no advanced stage has only an OMST, and one with no weight has no times.
    """
    breaks, progression, diagnosis = tabulate_rates(model)
    rates = progression[strata], diagnosis[breaks.searchsorted(ages, side="right"), strata]
    emst, reached, lmst = _cross_stages(
        *rates, model.onset_stages[:, None], advanced[model.site_of]
    )
    weights, members = weights * ~model.indolent, strata == np.unique(strata)[:, None]

    def add(values: Floats) -> Floats:
        return model.sum_by_site(members @ values, 1)

    # A stratum in which none advance has the LMST of the subtypes that could.
    late, could = np.zeros((len(members), model.sites)), (lmst > 0).astype(np.float64)
    for mix in (could, weights * could, weights * could * reached):
        np.divide(add(mix * lmst), add(mix), out=late, where=add(mix) > 0)
    sums = [add(weights * (emst + reached * lmst)), add(weights) * late, add(weights * emst)]
    total = add(weights).sum(axis=0)
    times: Floats = (np.sum(sums, axis=1) / np.where(total > 0, total, np.nan)).T
    times[~advanced.any(axis=1), 1:] = np.nan
    return times


def detectable_years(
    time_to_diagnosis: Floats, time_to_progression: Floats, sensitivity: Floats
) -> Floats:
    """Return the mean years (..., S) for which a cancer was detectable, by its stage at diagnosis.

    The times are (..., S) and (..., S - 1), and `sensitivity` is (..., S). Detection is persistent,
    and the mean is among the cancers that are detectable at diagnosis, as stored-sample studies
    estimate it: such a cancer was already detectable in an earlier stage j with the chance
    min(s_j / s_k, 1). A stage with no sensitivity has only its own time.
    """
    earlier, at_diagnosis = sensitivity[..., None, :-1], sensitivity[..., :, None]
    chance = np.minimum(earlier, at_diagnosis) / np.where(at_diagnosis > 0, at_diagnosis, np.inf)
    years: Floats = np.tril(chance * time_to_progression[..., None, :], -1).sum(axis=-1)
    return time_to_diagnosis + years


def _cross_stages(
    progression: Floats, diagnosis: Floats, onset_stage: Ints, advanced: Bools
) -> tuple[Floats, Floats, Floats]:
    """Return the mean time in the early stages, the chance of passing them all, and the mean time
    from then on. The rates and `advanced` are (..., S)."""
    leaving, late = diagnosis + progression, advanced.cumsum(axis=-1) > 0
    stay = np.divide(1.0, leaving, out=np.zeros(leaving.shape), where=leaving > 0)
    crossed = []
    for run in (~late & (np.arange(late.shape[-1]) >= onset_stage), late):
        passed, time = np.where(run, progression * stay, 1.0).cumprod(axis=-1), stay * run
        crossed.append((time[..., 0] + (passed[..., :-1] * time[..., 1:]).sum(-1), passed[..., -1]))
    return *crossed[0], crossed[1][0]
