"""Tables of cancer deaths, life-years and the numbers needed to screen."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from mced_cli.columns import (
    Column,
    ResultTable,
    dimension,
    per_100k,
)
from mced_cli.commands.screening.layout import ALL_SITES, SPAN, Axes, Block
from mced_cli.core.arrays import Bools, Floats
from mced_cli.core.screening.arm_results import Arm, ArmResults, sums_of
from mced_cli.core.screening.estimates import ratio, subtract, with_total
from mced_cli.core.screening.outcomes import (
    count_diagnoses,
    deaths_and_years_lost,
    estimate_owens_multiplier,
    gain_from_screening,
)
from mced_cli.core.screening.setup import EntryCohort, Programme, Setup
from mced_cli.core.screening.survival import SurvivalCurves
from mced_cli.core.screening.valuation import Outcome
from mced_cli.study.prognosis import Prognosis

_DEATHS = (
    per_100k("control_deaths"),
    per_100k("screened_deaths"),
    per_100k("control_years_lost"),
    per_100k("screened_years_lost"),
    per_100k("deaths_averted"),
    per_100k("life_years_gained"),
    per_100k("lifetime_deaths_averted"),
    per_100k("lifetime_life_years_gained", "lifetime years gained"),
)

TABLES = {
    "mortality": ResultTable(
        "Cancer deaths and life-years lost to them within follow-up, and what screening saves.",
        ["site"],
        [
            *_DEATHS,
            Column("mortality_reduction", "fall in cancer deaths", "proportion"),
            "owens_multiplier",
            Column("owens_mortality_reduction", "fall by Owens multiplier", "proportion"),
        ],
        headlines=["mortality_reduction"],
        main_row=(ALL_SITES,),
        other_rows=False,
    ),
    "mortality_by_round": ResultTable(
        "Deaths and years lost among the cancers diagnosed in each round, and what is saved by the "
        "cancers that its screen finds.",
        ["site", "round"],
        [*SPAN, *_DEATHS],
    ),
    "needed_to_screen": ResultTable(
        "People who take up screening, and their tests, for each event gained or averted within "
        "follow-up. Infinite where there is no gain.",
        ["site", Column("outcome", "for one")],
        ["people", "tests"],
    ),
}


def tabulate_mortality(
    results: ArmResults,
    setup: Setup,
    real: Floats,
    survival: SurvivalCurves,
    advanced: Bools,
    axes: Axes,
) -> Iterator[Block]:
    """Yield the tables of deaths and life-years, given sums per entrant."""
    control, screened = (
        with_total(deaths_and_years_lost(sums_of(arm), real)) for arm in _arms(results)
    )
    sums = [control, screened, _gain(results, real)]
    overall = [by_round.sum(axis=2) for by_round in sums]
    deaths = overall[0][..., Outcome.DEATHS]

    multiplier = estimate_owens_multiplier(
        results.control, advanced, setup.cohort, survival, setup.schedule.end
    )
    before, after = (count_diagnoses(arm, advanced).sum(axis=-1) for arm in _arms(results))
    predicted = multiplier * ratio(before - after, before, 0.0)
    relative = {
        "mortality_reduction": ratio(overall[2][..., Outcome.DEATHS], deaths),
        "owens_multiplier": _average(multiplier, deaths),
        "owens_mortality_reduction": _average(predicted, deaths),
    }
    yield "mortality", (axes.sites,), _name_sums(*overall) | relative
    yield "mortality_by_round", (axes.sites, axes.rounds), _name_sums(*sums)


def tabulate_needed(
    results: ArmResults,
    cohort: EntryCohort,
    programmes: Sequence[Programme],
    prognosis: Prognosis | None,
    advanced: Bools,
    axes: Axes,
) -> Block:
    """Return the numbers needed to screen, given sums per entrant under a batch's `programmes`."""
    before, after = (count_diagnoses(arm, advanced).sum(axis=-1) for arm in _arms(results))
    gains = {
        "cancer_detected": with_total(results.screened.detected.sum(axis=(2, 3))),
        "advanced_diagnosis_averted": subtract(with_total(before), with_total(after)),
    }
    if prognosis is not None:
        gains["cancer_death_averted"] = _gain(results, prognosis.real_share)[
            ..., Outcome.DEATHS
        ].sum(2)
    gain = np.stack(list(gains.values()), axis=-1)
    tests = results.screened.tests.done.sum(axis=-1)[:, None, None]
    uptake = np.array([programme.take_up(cohort.stratum) for programme in programmes])
    mean = np.where(np.ptp(uptake, axis=1), np.average(uptake, 1, cohort.share), uptake[:, 0])
    people = mean[:, None, None]
    needed = {"people": ratio(people, gain, np.inf), "tests": ratio(tests, gain, np.inf)}
    return "needed_to_screen", (axes.sites, dimension("outcome", tuple(gains))), needed


def _arms(results: ArmResults) -> tuple[Arm, Arm]:
    return results.control, results.screened


def _gain(results: ArmResults, real_share: Floats) -> Floats:
    control, screened = (gain_from_screening(sums_of(arm), real_share) for arm in _arms(results))
    return subtract(with_total(screened), with_total(control))


def _average(by_site: Floats, deaths: Floats) -> Floats:
    """Append the mean over sites, weighted by the control arm's `deaths`."""
    total = (by_site * deaths[:, :-1]).sum(axis=1)
    return np.column_stack([by_site, ratio(total, deaths[:, -1], 0.0)])


def _name_sums(control: Floats, screened: Floats, gain: Floats) -> dict[str, Floats]:
    values = {
        "control_deaths_per_100k": control[..., Outcome.DEATHS],
        "screened_deaths_per_100k": screened[..., Outcome.DEATHS],
        "control_years_lost_per_100k": control[..., Outcome.YEARS_LOST],
        "screened_years_lost_per_100k": screened[..., Outcome.YEARS_LOST],
        "deaths_averted_per_100k": gain[..., Outcome.DEATHS],
        "life_years_gained_per_100k": gain[..., Outcome.YEARS_LOST],
    }
    if gain.shape[-1] > Outcome.LIFETIME_DEATHS:  # which needs a life table
        values["lifetime_deaths_averted_per_100k"] = gain[..., Outcome.LIFETIME_DEATHS]
        values["lifetime_life_years_gained_per_100k"] = gain[..., Outcome.LIFETIME_YEARS_LOST]
    return values
