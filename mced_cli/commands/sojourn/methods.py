"""Each method as a job that runs the core and enters its result in a sheet."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mced_cli.commands.sojourn import statements
from mced_cli.commands.sojourn.schema import Method, SojournScenario
from mced_cli.commands.sojourn.tables import Sheet
from mced_cli.core.arrays import Floats
from mced_cli.core.inference.diagnostics import MAX_R_HAT, MIN_EFFECTIVE_SIZE
from mced_cli.core.sojourn.bayes import SojournPosterior, sample_posterior
from mced_cli.core.sojourn.counts import IntervalCancers, Prevalence, Rounds, estimate_ratio
from mced_cli.core.sojourn.design import Design
from mced_cli.core.sojourn.em import estimate_distribution
from mced_cli.core.sojourn.fitting import Fit, maximise_likelihood, minimise_squares
from mced_cli.core.sojourn.histories import ScreenedCohort, tabulate
from mced_cli.core.sojourn.lattice import Lattice
from mced_cli.core.sojourn.model import Cells, Estimate, Profile, pearson
from mced_cli.notes import Note, assumption, warning
from mced_cli.tables.labels import ALL
from mced_cli.text import count_of

_POOR_FIT = 0.01  # the p-value below which a fit is remarked on
_CROWDED_TAIL = 0.05  # probability at the longest sojourn that suggests longer ones
_RECIPROCALS = {"mean_sojourn": "progression_rate", "mean_sojourn_ratio": "progression_rate_ratio"}


@dataclass(frozen=True, eq=False)
class JobSetting:
    """What every job knows. `stratum` is None for a joint fit of several.

    `fixed` lists the parameters that the scenario gives, and `warnings` and `assumptions` hold
    what can be said before fitting.
    """

    method: Method
    stratum: str | None
    scenario: SojournScenario
    fixed: Sequence[Estimate] = ()
    warnings: Sequence[str] = ()
    assumptions: Sequence[str] = ()

    @property
    def label(self) -> str:
        """The stratum in the result tables of whatever the fit shares."""
        return ALL if self.stratum is None else self.stratum

    def say(self, sentence: str) -> str:
        """Put the name of the fit in front of a sentence."""
        named = None if self.stratum == ALL else self.stratum
        return f"{statements.name_fit(self.method, named)} {sentence}"

    def warn(self, code: str, sentence: str) -> Note:
        """Return a warning about this fit."""
        return warning(code, self.say(sentence))

    def generator(self) -> np.random.Generator:
        """Return random numbers that do not depend on which other fits are run."""
        return np.random.default_rng([self.scenario.seed, *(self.method + self.label).encode()])

    def open(self, estimates: Sequence[Estimate], interval: str) -> Sheet:
        """Start a sheet with the estimates, and any doubts about them."""
        sheet = Sheet(notes=[assumption("model", text) for text in self.assumptions])
        sheet.notes += [self.warn("data", text) for text in self.warnings]
        doubts = ((each.status, statements.describe_doubt(each)) for each in estimates)
        sheet.notes += [self.warn(status, doubt) for status, doubt in doubts if doubt]
        derived = [_invert(each) for each in estimates if each.parameter in _RECIPROCALS]
        for each in (*estimates, *self.fixed, *derived):
            sheet.add(
                "estimates",
                method=self.method,
                stratum=each.stratum or self.label,
                parameter=each.parameter,
                term=each.covariate or "",
                estimate=each.value,
                lower=each.lower,
                upper=each.upper,
                estimate_se=each.se,
                interval_method=_name_interval(each, interval),
                status=each.status,
            )
        return sheet

    def add_statistics(self, sheet: Sheet, values: Mapping[str, float]) -> None:
        """Enter measures of the whole fit."""
        for name, value in values.items():
            sheet.add(
                "statistics",
                method=self.method,
                stratum=self.label,
                statistic=name,
                value=float(value),
            )

    def compare(self, sheet: Sheet, cells: Cells, expected: Floats, parameters: int) -> None:
        """Enter observed against expected counts, and test them if `parameters` leave room."""
        ranks = {stratum: rank for rank, stratum in enumerate(dict.fromkeys(cells.stratum))}
        later = np.logical_not(cells.at_screen)
        order = np.lexsort(np.array([later, cells.round, [ranks[name] for name in cells.stratum]]))
        residual = (cells.observed - expected) / np.sqrt(np.maximum(expected, 1e-12))
        sheet.add(
            "goodness_of_fit",
            method=self.method,
            stratum=np.array(cells.stratum)[order],
            round=np.array(cells.round)[order],
            route=np.where(later, "clinical", "screen")[order],
            observed=cells.observed[order],
            expected=expected[order],
            residual=residual[order],
        )
        statistic, freedom, p_value = pearson(cells.observed, expected, parameters)
        self.add_statistics(sheet, {"chi_square": statistic})
        if freedom > 0:
            self.add_statistics(sheet, {"degrees_of_freedom": freedom, "p_value": p_value})
        if p_value < _POOR_FIT:
            chance = "< 0.0001" if p_value < 1e-4 else f"= {p_value:.1g}"
            sheet.notes.append(
                self.warn(
                    "poor_fit",
                    f"the model fits poorly (chi-square {statistic:,.1f} on "
                    f"{count_of(freedom, 'degree')} of freedom, p {chance}). "
                    "Compare the observed and expected counts.",
                )
            )

    def add_profiles(self, sheet: Sheet, profiles: Sequence[Profile]) -> None:
        """Enter profile likelihoods."""
        for profile in profiles:
            sheet.add(
                "profiles",
                method=self.method,
                stratum=profile.stratum or self.label,
                parameter=profile.parameter,
                term=profile.covariate or "",
                value=profile.values,
                log_likelihood_change=profile.change,
                cutoff=profile.cutoff,
            )


def _name_interval(estimate: Estimate, usual: str) -> str:
    if np.isnan(estimate.lower):
        return "none"
    return "profile" if np.isnan(estimate.se) else usual


def _invert(estimate: Estimate) -> Estimate:
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        value, lower, upper = 1 / np.array([estimate.value, estimate.upper, estimate.lower])
        se = estimate.se * value**2
    name = _RECIPROCALS[estimate.parameter]
    return replace(estimate, parameter=name, value=value, lower=lower, upper=upper, se=se)


@dataclass(frozen=True, eq=False)
class RatioJob:
    """Prevalence over incidence."""

    setting: JobSetting
    data: Prevalence
    sensitivity: float

    def run(self) -> Sheet:
        estimates = estimate_ratio(self.data, self.sensitivity, self.setting.scenario.confidence)
        return self.setting.open(estimates, "wald")


@dataclass(frozen=True, eq=False)
class FitJob:
    """Maximum likelihood or least squares."""

    setting: JobSetting
    data: Rounds | ScreenedCohort | IntervalCancers
    design: Design

    def run(self) -> Sheet:
        setting, scenario = self.setting, self.setting.scenario
        if setting.method == "regression" or isinstance(self.data, IntervalCancers):
            usual = "equal" if isinstance(self.data, IntervalCancers) else "inverse_count"
            weighted = (scenario.weights or usual) == "inverse_count"
            fit = minimise_squares(self.data, self.design, scenario.confidence, weighted)
            criterion = "residual_sum_of_squares"
            sheet = setting.open(fit.estimates, "wald")
        else:
            fit = maximise_likelihood(self.data, self.design, scenario.confidence)
            criterion, sheet = "log_likelihood", setting.open(fit.estimates, "profile")
        setting.add_statistics(sheet, {criterion: fit.criterion})
        setting.compare(sheet, self.data.cells, fit.expected, len(self.design.coefficients))
        setting.add_profiles(sheet, fit.profiles)
        if not fit.profiles:
            sheet.notes.append(
                setting.warn(
                    "no_limits",
                    "no residual is left to estimate the variance from, so there are no limits. "
                    "Add counts, or fix a parameter.",
                )
            )
        if not fit.converged:
            sheet.failures.append(
                setting.say("the search did not converge. Fix a parameter or simplify the model.")
            )
        if scenario.covariates is not None and isinstance(self.data, Rounds):
            self._add_parameters(sheet, fit, self.data)
        return sheet

    def _add_parameters(self, sheet: Sheet, fit: Fit, rounds: Rounds) -> None:
        rates = fit.rates
        sheet.add(
            "fitted_parameters",
            method=self.setting.method,
            stratum=np.array(rounds.strata)[:, None],
            round=rounds.number[:, None],
            parameter=["mean_sojourn", "onset_rate", "sensitivity"],
            value=np.vstack([1 / rates.progression, rates.onset, rates.sensitivity]).T,
        )


@dataclass(frozen=True, eq=False)
class EmJob:
    """The nonparametric EM."""

    setting: JobSetting
    lattice: Lattice
    sensitivity: float | None

    def run(self) -> Sheet:
        setting, scenario, lattice = self.setting, self.setting.scenario, self.lattice
        found = estimate_distribution(
            lattice,
            self.sensitivity,
            np.unique(scenario.em.sensitivities),
            scenario.em.replicates,
            scenario.confidence,
            setting.generator(),
        )
        sheet = setting.open(found.estimates, "bootstrap")
        setting.add_statistics(sheet, {"log_likelihood": found.log_likelihood})
        cells = tabulate({setting.label: lattice.histories})
        setting.compare(sheet, cells, found.expected, parameters=len(cells.observed))
        setting.add_profiles(sheet, [found.profile])
        sheet.add(
            "em_profile",
            stratum=setting.label,
            assumed_sensitivity=found.profile.values,
            mean_sojourn=found.profile_sojourn,
            log_likelihood_change=found.profile.change,
        )
        estimate, lower, upper = found.probability
        years = lattice.step * np.arange(lattice.longest + 1)
        sheet.add(
            "distribution",
            stratum=setting.label,
            years=years,
            estimate=estimate,
            lower=lower,
            upper=upper,
        )
        if estimate[-1] > _CROWDED_TAIL:
            sheet.notes.append(
                setting.warn(
                    "crowded_tail",
                    f"{estimate[-1]:.0%} of sojourns are on the boundary, at the longest allowed "
                    f"({years[-1]:g} years). The data do not say how long those last, so the "
                    "mean rests partly on em.max_sojourn.",
                )
            )
        if not found.converged:
            sheet.failures.append(
                setting.say("the EM did not converge. Raise em.step, or fix the sensitivity.")
            )
        return sheet


@dataclass(frozen=True, eq=False)
class BayesJob:
    """The posterior, by MCMC."""

    setting: JobSetting
    data: Rounds | ScreenedCohort
    design: Design

    def run(self) -> Sheet:
        setting, scenario = self.setting, self.setting.scenario
        priors = {name: getattr(scenario.priors, name).prior() for name in self.design.blocks}
        for draws, warmup in scenario.mcmc.list_lengths(len(self.design.coefficients)):
            posterior = sample_posterior(
                self.data,
                self.design,
                priors,
                scenario.confidence,
                setting.generator(),
                chains=scenario.mcmc.chains,
                draws=draws,
                warmup=warmup,
            )
            if posterior.diagnostics.converged.all():
                break
        sheet = setting.open(posterior.estimates, "credible")
        stated = "; ".join(f"{name.replace('_', ' ')} {prior}" for name, prior in priors.items())
        sheet.notes.append(
            assumption("priors", f"bayes: estimates are posterior medians. Priors: {stated}.")
        )
        setting.compare(sheet, self.data.cells, posterior.expected, len(self.design.coefficients))
        for each in posterior.against_prior:
            sheet.notes.append(
                setting.warn(
                    "prior_edge",
                    f"{statements.name_estimate(each)} reaches the edge of its prior, which "
                    f"shapes the result. Try another priors.{each.parameter}.",
                )
            )
        self._add_chains(sheet, posterior)
        return sheet

    def _add_chains(self, sheet: Sheet, posterior: SojournPosterior) -> None:
        checks = posterior.diagnostics
        strata = np.array([e.stratum or self.setting.label for e in posterior.estimates], object)
        names = np.array([each.parameter for each in posterior.estimates], object)
        sheet.add(
            "diagnostics",
            stratum=strata,
            parameter=names,
            r_hat=checks.r_hat,
            ess_bulk=checks.ess_bulk,
            ess_tail=checks.ess_tail,
            converged=checks.converged,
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
            sheet.failures.append(
                self.setting.say(
                    f"the chains have not converged: R-hat reaches {checks.r_hat.max():.3f} (it "
                    f"must be below {MAX_R_HAT}) and the effective sample size is {size:,.0f} "
                    f"(it must be {MIN_EFFECTIVE_SIZE} or more). Raise mcmc.warmup and mcmc.draws."
                )
            )
