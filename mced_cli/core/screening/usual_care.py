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
    if not (care.sensitivity[site] * care.uptake[site]).any():
        return chain
    start, stop = care.start_age[site], care.stop_age[site]
    breaks = np.union1d(chain.age_breaks, [age for age in (start, stop) if age < np.inf])
    ages = np.append(-1.0, breaks)
    diagnosis = chain.diagnosis[chain.age_breaks.searchsorted(ages, side="right")]
    covered = (start <= ages) & (ages < stop)
    rates = _match_rates(replace(chain, diagnosis=diagnosis[covered]), care, site)
    diagnosis[covered] += rates
    return replace(chain, diagnosis=diagnosis, age_breaks=breaks)


def _match_rates(chain: Chain, care: UsualCare, site: int) -> Floats:
    """Return the rates of detection (age groups, S) that do what the fixed schedule does.

    In a steady state, each is the cancers that the visits find in a stage over the time that
    cancers spend there. Both the diagnoses and the prevalence by stage are then the schedule's.
    The visits are made on the care's own window, and what they find is taken from the model's.
    """
    stages, sensitivity, interval = chain.stages, care.sensitivity[site], care.interval[site]
    leaving = chain.diagnosis + np.append(chain.progression, 0.0)
    generator = np.diag(chain.progression, 1) - (
        np.where(leaving > 0, leaving, _LEAST_EXIT_RATE)[..., None] * np.eye(stages)
    )
    time_in, window = np.linalg.inv(-generator), np.where(leaving > 0, care.window[site], 1.0)
    own_time, stay = (
        time_in * window[..., None, :],
        exponentiate(generator / window[..., None] * interval),
    )
    onset = np.eye(stages)[chain.onset_stage]  # one new cancer a year
    fresh = onset @ (own_time - own_time @ stay)  # those since the last visit that are still there
    classes = [(1.0, sensitivity)]
    if care.persistent:  # a tumour is found in the stages whose sensitivity exceeds its threshold
        levels = np.unique(sensitivity)
        classes = list(
            zip(np.diff(levels, prepend=0), 1.0 * (sensitivity >= levels[:, None]), strict=True)
        )
    found = np.zeros(fresh.shape)
    for share, chances in classes:
        missed_again = np.eye(stages) - (1 - chances)[:, None] * stay
        present = np.linalg.solve(missed_again.swapaxes(1, 2), fresh[..., None])[..., 0]
        found += np.maximum(share * care.uptake[site] * present * chances / interval, 0.0)
    prevalence = np.einsum("as,ast->at", onset - found, time_in)
    return ratio(found, np.where(prevalence > 1e-12, prevalence, 0.0), 0.0)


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
