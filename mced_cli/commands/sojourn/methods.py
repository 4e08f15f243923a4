"""Each method of `sojourn`: it runs the core, and enters what it finds on a sheet."""

from collections.abc import Mapping

import numpy as np

from mced_cli.commands.sojourn.schema import SojournScenario
from mced_cli.commands.sojourn.tables import Sheet, name_estimate
from mced_cli.core.arrays import Floats
from mced_cli.core.inference.diagnostics import MAX_R_HAT, MIN_EFFECTIVE_SIZE
from mced_cli.core.sojourn.bayes import SojournPosterior, sample_posterior
from mced_cli.core.sojourn.counts import IntervalCancers, Prevalence, Rounds, estimate_ratio
from mced_cli.core.sojourn.design import Design
from mced_cli.core.sojourn.em import estimate_distribution
from mced_cli.core.sojourn.fitting import maximise_likelihood, minimise_squares
from mced_cli.core.sojourn.histories import ScreenedCohort, tabulate
from mced_cli.core.sojourn.lattice import Lattice, Snapping
from mced_cli.core.sojourn.stages import StageModel
from mced_cli.notes import assumption
from mced_cli.tables.kinds.sojourn_stages import Frame
from mced_cli.tables.labels import ALL, TWO_STAGES
from mced_cli.text import count_of

Data = Rounds | ScreenedCohort | IntervalCancers

_FEW_CANCERS = 100
_CROWDED_TAIL = 0.05  # probability at the longest sojourn that suggests longer ones


def fit_ratio(
    scenario: SojournScenario, data: Prevalence, sensitivity: float, sheet: Sheet
) -> None:
    """Divide prevalence by incidence."""
    sheet.add_estimates(estimate_ratio(data, sensitivity, scenario.confidence), "wald")


def fit_model(scenario: SojournScenario, data: Data, design: Design, sheet: Sheet) -> None:
    """Fit the three-state model by maximum likelihood or least squares."""
    if sheet.method == "regression" or isinstance(data, IntervalCancers):
        usual = "equal" if isinstance(data, IntervalCancers) else "inverse_count"
        weighted = (scenario.weights or usual) == "inverse_count"
        fit = minimise_squares(data, design, scenario.confidence, weighted)
        sheet.add_estimates(fit.estimates, "wald")
        sheet.add_statistics(residual_sum_of_squares=fit.criterion)
    else:
        fit = maximise_likelihood(data, design, scenario.confidence)
        sheet.add_estimates(fit.estimates, "profile")
        sheet.add_statistics(log_likelihood=fit.criterion)
    sheet.add_counts(data.cells, fit.expected, len(design.coefficients))
    sheet.add_profiles(fit.profiles)
    if not fit.profiles:
        sheet.warn(
            "no_limits",
            "no residual is left to estimate the variance from, so there are no limits. "
            "Add counts, or fix a parameter.",
        )
    if not fit.converged:
        sheet.fail("the search did not converge. Fix a parameter or simplify the model.")
    if scenario.covariates is not None and isinstance(data, Rounds):
        sheet.add(
            "fitted_parameters",
            stratum=np.array(data.strata)[:, None],
            round=data.number[:, None],
            parameter=["mean_sojourn", "onset_rate", "sensitivity"],
            value=np.vstack([1 / fit.rates.progression, fit.rates.onset, fit.rates.sensitivity]).T,
        )


def fit_em(
    scenario: SojournScenario,
    lattice: Lattice,
    snapping: Snapping,
    sensitivity: float | None,
    sheet: Sheet,
) -> None:
    """Estimate the whole distribution of sojourn, by the nonparametric EM."""
    _warn_of_snapping(snapping, sheet)
    grid, rng = np.unique(scenario.em.sensitivities), _start_stream(scenario, sheet)
    found = estimate_distribution(
        lattice, sensitivity, grid, scenario.em.replicates, scenario.confidence, rng
    )
    sheet.add_estimates(found.estimates, "bootstrap")
    sheet.add_statistics(log_likelihood=found.log_likelihood)
    cells = tabulate({sheet.stratum: lattice.histories})
    if (cancers := cells.observed.sum()) < _FEW_CANCERS:
        text = f"with only {count_of(cancers, 'cancer')}, bootstrap limits are unreliable."
        sheet.warn("few_cancers", text)
    sheet.add_counts(cells, found.expected, parameters=len(cells.observed))
    sheet.add_profiles([found.profile])
    sheet.add(
        "em_profile",
        assumed_sensitivity=found.profile.values,
        mean_sojourn=found.profile_sojourn,
        log_likelihood_change=found.profile.change,
    )
    estimate, lower, upper = found.probability
    years = lattice.step * np.arange(lattice.longest + 1)
    sheet.add("distribution", years=years, estimate=estimate, lower=lower, upper=upper)
    if estimate[-1] > _CROWDED_TAIL:
        sheet.warn(
            "crowded_tail",
            f"{estimate[-1]:.0%} of sojourns are on the boundary, at the longest allowed "
            f"({years[-1]:g} years). The data do not say how long those last, so the "
            "mean rests partly on em.max_sojourn.",
        )
    if not found.converged:
        sheet.fail("the EM did not converge. Raise em.step, or fix the sensitivity.")


def _warn_of_snapping(snapping: Snapping, sheet: Sheet) -> None:
    if snapping.moved:
        sheet.warn(
            "moved_screens",
            f"screens in {snapping.moved:,.0f} of the histories were moved to a multiple of "
            f"em.step, by up to {snapping.furthest:.2g} years. A step that divides the interval "
            "between screens is more accurate.",
        )
    if snapping.curtailed:
        sheet.warn(
            "uncounted_cancers",
            f"{count_of(snapping.curtailed, 'cancer')} surfaced after the last whole step of "
            "follow-up, and went uncounted: those histories are censored at that step.",
        )


def fit_bayes(
    scenario: SojournScenario, data: Rounds | ScreenedCohort, design: Design, sheet: Sheet
) -> None:
    """Sample the posterior, with longer chains until they converge."""
    priors = {name: getattr(scenario.priors, name).prior() for name in design.blocks}
    for draws, warmup in scenario.mcmc.list_lengths(len(design.coefficients)):
        posterior = sample_posterior(
            data,
            design,
            priors,
            scenario.confidence,
            _start_stream(scenario, sheet),
            chains=scenario.mcmc.chains,
            draws=draws,
            warmup=warmup,
        )
        if posterior.diagnostics.converged.all():
            break
    sheet.add_estimates(posterior.estimates, "credible")
    stated = "; ".join(f"{name.replace('_', ' ')} {prior}" for name, prior in priors.items())
    sheet.notes.append(
        assumption("priors", f"bayes: estimates are posterior medians. Priors: {stated}.")
    )
    sheet.add_counts(data.cells, posterior.expected, len(design.coefficients))
    for estimate in posterior.against_prior:
        sheet.warn(
            "prior_edge",
            f"{name_estimate(estimate)} reaches the edge of its prior, which shapes the result. "
            f"Try another priors.{estimate.parameter}.",
        )
    _add_chains(posterior, sheet)


def _add_chains(posterior: SojournPosterior, sheet: Sheet) -> None:
    checks, estimates = posterior.diagnostics, posterior.estimates
    strata = np.array([estimate.stratum or sheet.stratum for estimate in estimates], object)
    names = np.array([estimate.parameter for estimate in estimates], object)
    sheet.add(
        "diagnostics", stratum=strata, parameter=names, **vars(checks), converged=checks.converged
    )
    chains, draws, _ = posterior.draws.shape
    sheet.add(
        "posterior_draws",
        stratum=strata[:, None, None],
        parameter=names[:, None, None],
        chain=np.arange(1, chains + 1)[:, None],
        draw=np.arange(1, draws + 1),
        value=posterior.draws.transpose(2, 0, 1),
    )
    if not checks.converged.all():
        size = min(checks.ess_bulk.min(), checks.ess_tail.min())
        sheet.fail(
            f"the chains have not converged: R-hat reaches {checks.r_hat.max():.3f} (it must be "
            f"below {MAX_R_HAT}) and the effective sample size is {size:,.0f} (it must be "
            f"{MIN_EFFECTIVE_SIZE} or more). Raise mcmc.warmup and mcmc.draws."
        )


def _start_stream(scenario: SojournScenario, sheet: Sheet) -> np.random.Generator:
    """Return random numbers that do not depend on which other fits are run."""
    return np.random.default_rng([scenario.seed, *(sheet.method + sheet.stratum).encode()])


def collapse_stages(
    frame: Frame, model: StageModel, tests: Mapping[str, Floats], sheet: Sheet
) -> None:
    """Collapse a detailed model to the inputs of `fit` and `project` (Lange et al., S-3).

    `tests` has each test's sensitivity by histology and stage.
    """
    histologies = list(dict.fromkeys([*frame.histologies, ALL]))  # a lone `all` is its own average
    times = model.append_average(model.collapse_sojourn())
    _add_computed(sheet, histologies, ["omst", "emst", "lmst"], "", times)
    omst, _, lmst = times[-1]
    lines = [f"omst: {omst:.4g}", f"lmst: {lmst:.4g}"]
    sheet.add("scenario_lines", section="model", test="", yaml=lines)
    if lmst >= omst:
        sheet.warn(
            "lmst_above_omst",
            f"LMST ({lmst:.3g} years) is not below OMST ({omst:.3g}), so `fit` and `project` will "
            "refuse this pair.",
        )
    groups = dict(zip(TWO_STAGES, (slice(frame.early), slice(frame.early, None)), strict=True))
    for test, sensitivity in tests.items():
        by_stage = model.append_average(sensitivity)
        collapsed = model.append_average(model.collapse_sensitivity(sensitivity))
        names = [f"{group}_sensitivity" for group in groups]
        _add_computed(sheet, histologies, names, test, collapsed)
        for (group, stages), mean in zip(groups.items(), collapsed.T, strict=True):
            sheet.add(
                "stage_sensitivities",
                test=test,
                stage_group=group,
                stage=np.array([*frame.stages[stages], ALL])[:, None],
                histology=histologies,
                estimate=np.column_stack([by_stage[:, stages], mean])[: len(histologies)].T,
            )
        early, advanced = collapsed[-1]
        line = f"sensitivity: {{early: {early:.4f}, advanced: {advanced:.4f}}}"
        sheet.add("scenario_lines", section="test", test=test, yaml=line)


def _add_computed(
    sheet: Sheet, histologies: list[str], names: list[str], test: str, values: Floats
) -> None:
    sheet.add(
        "estimates",
        stratum=np.array(histologies)[:, None],
        parameter=names,
        term=test,
        estimate=values[: len(histologies)],
        lower=np.nan,
        upper=np.nan,
        estimate_se=np.nan,
        interval_method="none",
        status="computed",
    )
