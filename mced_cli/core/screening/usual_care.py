"""Screening beyond the registry's, such as lung CT, which finds cancers in every arm.

Its visits are not in step with a trial's, so it is taken as a steady extra rate of diagnosis, and
the engines treat what it finds as they treat clinical cases. Only survival differs: it runs from
when symptoms would have come, so that lead time neither saves nor kills.
"""

from dataclasses import dataclass, replace

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.core.history.course import tabulate_rates
from mced_cli.core.history.exponential import exponentiate
from mced_cli.core.history.model import Chain, DiseaseModel
from mced_cli.core.screening.arm_results import Values
from mced_cli.core.screening.estimates import ratio
from mced_cli.core.screening.exact.prospects import value_in_stage, value_kept_stage
from mced_cli.core.screening.exact.unscreened import follow
from mced_cli.core.screening.setup import Setup
from mced_cli.core.screening.timeline import Timeline
from mced_cli.core.screening.valuation import FROM_SURVIVAL

_LEAST_EXIT_RATE = 0.05  # gives a cancer that never surfaces a steady state, as death would
_OLDEST = 125.0


@dataclass(frozen=True, eq=False)
class UsualCare:
    """A share `uptake` of people are tested every `interval` years, from the whole year of age
    `start_age` until `stop_age` (perhaps infinite), all (C,). Each test is an independent draw
    at `sensitivity` (C, S), unless `persistent`. It sees a cancer for `window` (C,) times as long
    as the model's times."""

    sensitivity: Floats
    interval: Floats
    start_age: Floats
    stop_age: Floats
    uptake: Floats
    window: Floats
    persistent: bool = False


def add_usual_care(setup: Setup, care: UsualCare) -> Setup:
    """Return the setup with usual care in both arms, before entry too."""
    model = setup.model
    histories = tuple(
        tuple(
            replace(history, chain=_add_to_chain(history.chain, care, site))
            for history, site in zip(row, model.site_of.tolist(), strict=True)
        )
        for row in model.histories
    )
    return replace(setup, model=replace(model, histories=histories), natural=model)


def _add_to_chain(chain: Chain, care: UsualCare, site: int) -> Chain:
    """Add the rates of detection that do what the fixed schedule does.

    In a steady state, each is the cancers that the visits find in a stage over the time that
    cancers spend there. Both the diagnoses and the prevalence by stage are then the schedule's.
    The visits are made on the care's own window, and what they find is taken from the model's.
    """
    if not (care.sensitivity[site] * care.uptake[site]).any():
        return chain
    ages = np.union1d(chain.age_breaks, np.arange(_OLDEST))
    group = chain.age_breaks.searchsorted(ages, side="right")
    onset = np.eye(chain.stages)[chain.onset_stage]  # one new cancer a year
    leaving = chain.diagnosis + np.append(chain.progression, 0.0)
    generator = np.diag(chain.progression, 1) - (
        np.where(leaving > 0, leaving, _LEAST_EXIT_RATE)[..., None] * np.eye(chain.stages)
    )
    window = np.where(leaving > 0, care.window[site], 1.0)
    found = _count_found(generator / window[..., None], onset, care, site)[group]
    time_in = np.linalg.inv(-generator)[group]

    # Care with a longer window finds a cancer before the model has it, so it acts later, by the
    # extra lead time. It starts a little sooner than that, as its first visits find a fuller pool.
    extra = (window[group] - 1)[:, None] * time_in
    stop_lag = extra.sum(axis=-1)
    left = np.einsum("as,ast->at", onset - found, time_in) * leaving[group]
    start_lag = stop_lag - ratio(found, found + left, 0.0) * extra.diagonal(axis1=1, axis2=2)
    covered = _phase_in(ages - care.start_age[site], start_lag)
    covered -= _phase_in(ages - min(care.stop_age[site], _OLDEST), stop_lag)

    found = care.uptake[site] * covered.clip(0).round(4) * found
    prevalence = np.einsum("as,ast->at", onset - found, time_in)
    rates = ratio(found, np.where(prevalence > 1e-12, prevalence, 0.0), 0.0)
    diagnosis = chain.diagnosis[group] + rates
    changes = np.append(True, np.diff(diagnosis, axis=0).any(axis=1))
    return replace(chain, diagnosis=diagnosis[changes], age_breaks=ages[changes][1:])


def _count_found(generator: Floats, onset: Floats, care: UsualCare, site: int) -> Floats:
    """Return the share (age groups, S) of an attender's cancers that are found in each stage."""
    sensitivity, interval = care.sensitivity[site], care.interval[site]
    time_in, stay = np.linalg.inv(-generator), exponentiate(generator * interval)
    fresh = onset @ (time_in - time_in @ stay)  # those since the last visit that are still there
    classes = [(1.0, sensitivity)]
    if care.persistent:  # a tumour is found in the stages whose sensitivity exceeds its threshold
        levels = np.unique(sensitivity)
        classes = list(
            zip(np.diff(levels, prepend=0), 1.0 * (sensitivity >= levels[:, None]), strict=True)
        )
    found = np.zeros(fresh.shape)
    for share, chances in classes:
        missed_again = np.eye(len(onset)) - (1 - chances)[:, None] * stay
        present = np.linalg.solve(missed_again.swapaxes(1, 2), fresh[..., None])[..., 0]
        found += np.maximum(share * present * chances / interval, 0.0)
    return found


def _phase_in(years: Floats, lag: Floats) -> Floats:
    """Return how much (ages, S) of a change acts in the year that begins so many `years` after it.
    The change is delayed by an exponential time with a mean of `lag`, or else brought forward."""
    since = (years[:, None] + np.array([0, 1])[:, None, None] - np.minimum(lag, 0)).clip(0)
    delay = lag.clip(1e-12)
    before, after = since + delay * np.expm1(-since / delay)
    return np.asarray(after - before)


def share_found(setup: Setup, natural: DiseaseModel, timeline: Timeline) -> Floats:
    """Return the share (T, G, columns, S) of the diagnoses outside the trial that usual care makes,
    given the `natural` model without it."""
    cohort = setup.cohort
    ages = cohort.age + timeline.edges[:-1, None] + np.maximum(timeline.lengths[:, None] / 2, 1e-10)
    breaks, _, both = tabulate_rates(setup.model)
    natural_breaks, _, clinical = tabulate_rates(natural)
    clinical = clinical[natural_breaks.searchsorted(np.append(-1.0, breaks), side="right")]
    shares = ratio(both - clinical, both, 0.0)
    return shares[breaks.searchsorted(ages, side="right"), cohort.history[cohort.stratum]]


def defer_survival(setup: Setup, timeline: Timeline, values: Values) -> Values:
    """Return the values when the survival of a cancer found by usual care or by the trial runs
    from the time at which symptoms would have come. Without usual care, they stay as they are."""
    if setup.natural is None:
        return values
    shares, site_of = share_found(setup, setup.natural, timeline), setup.model.site_of
    covered = np.flatnonzero(shares.any(axis=(0, 1, 3)))
    if not len(covered):
        return values
    natural = follow(setup.natural, setup.cohort, timeline, True)
    cells = natural.cells
    stay, flow, wait = (each[:, covered] for each in (cells.stay, cells.flow, cells.wait))
    cells, sites = replace(cells, stay=stay, flow=flow, wait=wait), site_of[covered]
    course = replace(natural, cells=cells, part=replace(natural.part, columns=covered))

    def extend(table: Floats) -> Floats:
        """Append the values of the covered columns."""
        opening = value_in_stage(course, table[..., FROM_SURVIVAL], site_of, np.arange(len(table)))
        deferred = (opening + np.concatenate([opening[1:], opening[-1:]])) / 2
        mixed = table[:, :, sites]
        mixed[..., FROM_SURVIVAL] += shares[:, :, covered, :, None] * (
            deferred - mixed[..., FROM_SURVIVAL]
        )
        return np.concatenate([table, mixed], axis=2)

    places = site_of.copy()
    places[covered] = setup.model.sites + np.arange(len(covered))
    return Values(
        by_period=extend(values.by_period),
        at_detection=np.concatenate([values.at_detection, values.at_detection[:, :, sites]], 2),
        detectable=None if values.detectable is None else extend(values.detectable),
        places=places,
        kept_stage=value_kept_stage(
            setup.natural, setup.cohort, timeline, values.of_detected, site_of
        ),
    )
