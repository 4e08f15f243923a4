"""Cash and workload by year, for a whole population whose programme is rolled out.

Until people are invited, the arms are the same. Those first invited in any one year are therefore
a cohort that enters then, and the population's differences are the sum of those cohorts'.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.core.economics.appraisal import ProgrammePrices, count_invited, follow_detected
from mced_cli.core.screening.setup import EntryCohort, Schedule, Setup
from mced_cli.core.screening.survival import SurvivalCurves
from mced_cli.core.screening.timeline import plan_timeline
from mced_cli.core.screening.valuation import Prices, reach_year
from mced_cli.core.trial.by_time import TimedEvents, solve_by_time


def invite(
    population: EntryCohort, start_age: float, stop_age: float, roll_out: Floats, windows: Floats
) -> Iterator[tuple[int, float, float, EntryCohort]]:
    """Yield each cohort that is first invited, after its year, window and share of the population.

    `roll_out` (years,) is the share of those of age who have been invited by each year, and
    `windows` (years,) the time over which that year's rounds are spread. Those who come of age
    always take the longest.

    The population's ages are whole years. If `start_age` is 61.5, those aged 61 are taken to be
    61.5, and so on, so that newcomers have every screen that the programme offers.
    """
    first, part = divmod(start_age, 1)
    for year, (covered, added) in enumerate(
        zip(roll_out, np.diff(roll_out, prepend=0), strict=True)
    ):
        ages, alive = population.age + year, np.ones(len(population.age))
        for earlier in range(year):
            alive *= np.exp(-population.hazard_at(population.stratum, population.age + earlier))
        of_age = (first <= ages) & (ages + part + 1e-9 < stop_age)
        shares = population.share * alive * np.where(ages == first, covered, added) * of_age
        spans = np.where(ages == first, windows.max(), windows[year])
        for window in np.unique(spans[shares > 0]).tolist():
            kept = (shares > 0) & (spans == window)
            total, stratum = float(shares[kept].sum()), population.stratum[kept]
            entrants = {"age": ages[kept] + part, "share": shares[kept] / total, "stratum": stratum}
            yield year, window, total, replace(population, **entrants)


def schedule_years(interval: float, stop_age: float, years: int) -> Schedule:
    """Return screens from entry onward, in whole rounds that cover `years`."""
    screens = np.arange(np.ceil(years / interval - 1e-9) + 1) * interval
    return Schedule(tuple(screens[:-1].round(11).tolist()), round(screens[-1], 11), stop_age)


def count_by_year(
    setup: Setup,
    survival: SurvivalCurves,
    prices: Prices,
    programme: ProgrammePrices,
    times: Floats,
    window: float = 0.0,
) -> dict[str, Floats]:
    """Return the events and undiscounted costs that screening adds to none, per entrant, from each
    of `times` (N + 1,) to the next.

    The entrants are first invited evenly over `window` years, and all that follows is as late.

    All are (N,), but `diagnoses` are (N, S), and the cancers `found` by the test (N, C).
    """
    unscreened, arm = solve_by_time(setup, survival)
    if arm.deaths is None or unscreened.deaths is None:
        raise ValueError("Costs need survival.")

    def count(events: TimedEvents, since: int = 0) -> Floats:
        return np.diff(events.accrue(times - since, window), axis=0)

    tests, false = count(arm.tests), count(arm.false_positives)
    found = count(replace(arm.diagnoses, within=0 * arm.diagnoses.within)).sum(axis=-1)
    diagnoses = count(arm.diagnoses) - count(unscreened.diagnoses)
    deaths = count(arm.deaths) - count(unscreened.deaths)
    invited = count_invited(setup)
    rounds = np.array([*setup.schedule.screens, setup.schedule.end])
    invitations = count(TimedEvents(rounds, invited, np.zeros(len(invited))))
    care = np.zeros(len(tests))
    if len(prices.care):
        alive = _follow_patients(setup, survival, len(prices.care))
        costs = setup.model.spread(prices.care, axis=1)
        bills = (_bill_care(each.by_group, costs, alive) for each in (arm, unscreened))
        for year, (screened, without) in enumerate(zip(*bills, strict=True)):
            care += count(screened, year) - count(without, year)
    return {
        "tests": tests,
        "true_positives": count(arm.true_positives),
        "false_positives": false,
        "found": found,
        "diagnoses": diagnoses.sum(axis=1),
        "testing_cost": programme.test * tests,
        "false_positive_cost": programme.false_positive * false,
        "true_positive_cost": found @ programme.true_positive,
        "treatment_cost": np.tensordot(diagnoses, prices.treatment),
        "care_cost": care,
        "end_of_life_cost": prices.cancer_death * deaths.sum(axis=1),
        "invitation_cost": programme.invitation * invitations,
    }


def _follow_patients(setup: Setup, survival: SurvivalCurves, years: int) -> tuple[Floats, Floats]:
    """Return the shares (F, G, columns, S, years) alive as each year since diagnosis opens, of the
    cancers found at the start of each period and of those diagnosed clinically within it."""
    timeline, cohort = plan_timeline(setup, fine=True), setup.cohort
    middles = (timeline.edges[:-1] + timeline.lengths / 2)[: timeline.followed]
    # The arms differ only in cancers that a test can find, so those curves give the difference.
    alive = np.stack(
        [reach_year(cohort, survival, middles, k, True) for k in range(years)], axis=-1
    )
    clinical = setup.model.spread(alive, axis=2)
    found = np.zeros(clinical.shape)
    found[timeline.detections] = follow_detected(setup, timeline, survival, years)
    return found, clinical


def _bill_care(
    diagnoses: TimedEvents, care: Floats, alive: tuple[Floats, Floats]
) -> list[TimedEvents]:
    """Return the cost of each year of `care` (years, columns, S), dated by the diagnoses."""
    opening, within = (
        np.einsum("fgcs,fgcsk,kcs->kf", cases, share, care)
        for cases, share in zip((diagnoses.opening, diagnoses.within), alive, strict=True)
    )
    return [TimedEvents(diagnoses.edges, *parts) for parts in zip(opening, within, strict=True)]
