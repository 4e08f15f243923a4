"""The result tables of `sojourn`, and the sheet on which each fit enters its rows and notes."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mced_cli.columns import Column, ResultTable, join
from mced_cli.commands.sojourn.schema import Method
from mced_cli.core.arrays import Floats
from mced_cli.core.sojourn.model import WEAK_RATIO, Cells, Estimate, Profile, pearson
from mced_cli.notes import Note, warning
from mced_cli.running.command import Findings
from mced_cli.tables.labels import ALL
from mced_cli.text import count_of, quote

_POOR_FIT = 0.01  # the p-value below which a fit gets a warning
_RECIPROCALS = {"mean_sojourn": "progression_rate", "mean_sojourn_ratio": "progression_rate_ratio"}
_PARAMETER = ("stratum", "parameter", "term")

TABLES: Mapping[str, ResultTable] = {
    "estimates": ResultTable(
        "Every method's estimates. `term` names a covariate or a test, `interval_method` says how "
        "the limits were found, and `status` how far the data determine the estimate.",
        ("method", *_PARAMETER),
        ("estimate", "lower", "upper", "estimate_se", "interval_method", "status"),
    ),
    "goodness_of_fit": ResultTable(
        "Cancers observed and expected at each screen and in the interval after it, with Pearson "
        "residuals. For interval cancers by year, `round` is the year.",
        ("method", "stratum", "round", "route"),
        ("observed", "expected", "residual"),
    ),
    "statistics": ResultTable(
        "Measures of each fit, such as its log likelihood and Pearson's chi-square.",
        ("method", "stratum", "statistic"),
        ("value",),
    ),
    "profiles": ResultTable(
        "The best log likelihood at each value of a parameter, relative to the maximum. The "
        "profile's limits lie where it has fallen by `cutoff`.",
        ("method", *_PARAMETER, "value"),
        ("log_likelihood_change", "cutoff"),
    ),
    "fitted_parameters": ResultTable(
        "The parameters of each stratum and round under a model with covariates.",
        ("method", "stratum", "round", "parameter"),
        ("value",),
    ),
    "em_profile": ResultTable(
        "The EM's mean sojourn, in years, at each sensitivity of its profile.",
        ("stratum", "assumed_sensitivity"),
        ("mean_sojourn", "log_likelihood_change"),
    ),
    "distribution": ResultTable(
        "The EM's probability of each length of sojourn, with bootstrap limits.",
        ("stratum", "years"),
        ("estimate", "lower", "upper"),
    ),
    "diagnostics": ResultTable(
        "Rank-normalised split R-hat, and bulk and tail effective sample sizes.",
        ("stratum", "parameter"),
        (
            Column("r_hat", "R-hat", decimals=3),
            Column("ess_bulk", "effective draws, bulk", decimals=0),
            Column("ess_tail", "effective draws, tails", decimals=0),
            "converged",
        ),
    ),
    "posterior_draws": ResultTable(
        "The draws of every chain, after warm-up.",
        ("stratum", "parameter", "chain", "draw"),
        ("value",),
        csv_only=True,
    ),
    "stage_sensitivities": ResultTable(
        "Sensitivity by stage and histology. `all` marks a weighted mean.",
        ("test", "stage_group", "stage", "histology"),
        (Column("estimate", unit="proportion"),),
    ),
    "scenario_lines": ResultTable(
        "The collapsed model as YAML, to paste under `section` of a fit or project scenario.",
        ("section", "test", "yaml"),
        (),
    ),
}


@dataclass(frozen=True, eq=False)
class Job:
    """One method applied to one `stratum`, or to `all` together. `fit` enters what it finds.

    `fixed` lists the parameters that the scenario gives, and `notes` are known before fitting.
    """

    method: Method
    stratum: str
    fit: Callable[["Sheet"], None]
    fixed: Sequence[Estimate] = ()
    notes: Sequence[Note] = ()

    def run(self) -> "Sheet":
        """Fit, and return what was found."""
        sheet = Sheet(self.method, self.stratum, self.fixed, list(self.notes))
        self.fit(sheet)
        return sheet


@dataclass
class Sheet:
    """What one job found: its notes, any failures, and blocks of rows by table."""

    method: Method
    stratum: str
    fixed: Sequence[Estimate]
    notes: list[Note]
    failures: list[str] = field(default_factory=list)
    blocks: list[tuple[str, Mapping[str, Any]]] = field(default_factory=list)

    def warn(self, code: str, sentence: str) -> None:
        """Add a warning, with the name of the fit in front."""
        self.notes.append(warning(code, f"{self._name}: {sentence}"))

    def fail(self, sentence: str) -> None:
        """Say why the fit cannot be trusted."""
        self.failures.append(f"{self._name}: {sentence}")

    @property
    def _name(self) -> str:
        return self.method if self.stratum == ALL else f"{self.method}, {quote(self.stratum)}"

    def add(self, table: str, **columns: ArrayLike) -> None:
        """Add rows to a table. The columns are broadcast against each other, and the method and
        stratum are by default the sheet's."""
        labels = {"method": self.method, "stratum": self.stratum}
        columns = {k: label for k, label in labels.items() if k in TABLES[table].columns} | columns
        arrays = np.broadcast_arrays(*map(np.asarray, columns.values()))
        self.blocks.append((table, dict(zip(columns, map(np.ravel, arrays), strict=True))))

    def add_estimates(self, estimates: Sequence[Estimate], interval: str) -> None:
        """Enter the estimates, the fixed parameters and the rates of progression, and warn of any
        doubt. `interval` names the method's usual limits."""
        for estimate in estimates:
            if doubt := _describe_doubt(estimate):
                self.warn(estimate.status, doubt)
        rates = [_invert(estimate) for estimate in estimates if estimate.parameter in _RECIPROCALS]
        for estimate in (*estimates, *self.fixed, *rates):
            self.add(
                "estimates",
                stratum=estimate.stratum or self.stratum,
                parameter=estimate.parameter,
                term=estimate.covariate or "",
                estimate=estimate.value,
                lower=estimate.lower,
                upper=estimate.upper,
                estimate_se=estimate.se,
                interval_method=_name_interval(estimate, interval),
                status=estimate.status,
            )

    def add_statistics(self, **values: float) -> None:
        """Enter measures of the whole fit."""
        self.add("statistics", statistic=list(values), value=np.array([*values.values()], float))

    def add_counts(self, cells: Cells, expected: Floats, parameters: int) -> None:
        """Enter observed against expected counts, and test them if `parameters` leave room."""
        ranks = {stratum: rank for rank, stratum in enumerate(dict.fromkeys(cells.stratum))}
        later = np.logical_not(cells.at_screen)
        order = np.lexsort(np.array([later, cells.round, [ranks[name] for name in cells.stratum]]))
        residual = (cells.observed - expected) / np.sqrt(np.maximum(expected, 1e-12))
        self.add(
            "goodness_of_fit",
            stratum=np.array(cells.stratum)[order],
            round=np.array(cells.round)[order],
            route=np.where(later, "clinical", "screen")[order],
            observed=cells.observed[order],
            expected=expected[order],
            residual=residual[order],
        )
        statistic, freedom, p_value = pearson(cells.observed, expected, parameters)
        self.add_statistics(chi_square=statistic)
        if freedom > 0:
            self.add_statistics(degrees_of_freedom=freedom, p_value=p_value)
        if p_value < _POOR_FIT:
            chance = "< 0.0001" if p_value < 1e-4 else f"= {p_value:.1g}"
            self.warn(
                "poor_fit",
                f"the model fits poorly (chi-square {statistic:,.1f} on "
                f"{count_of(freedom, 'degree')} of freedom, p {chance}). "
                "Compare the observed and expected counts.",
            )

    def add_profiles(self, profiles: Sequence[Profile]) -> None:
        """Enter profile likelihoods."""
        for profile in profiles:
            self.add(
                "profiles",
                stratum=profile.stratum or self.stratum,
                parameter=profile.parameter,
                term=profile.covariate or "",
                value=profile.values,
                log_likelihood_change=profile.change,
                cutoff=profile.cutoff,
            )


def gather_findings(sheets: Sequence[Sheet], notes: Iterable[Note]) -> Findings:
    """Join the blocks of each table. The `notes` are of the whole scenario."""
    blocks = [block for sheet in sheets for block in sheet.blocks]
    names = dict.fromkeys(name for name, _ in blocks)
    return Findings(
        {name: join([rows for table, rows in blocks if table == name]) for name in names},
        [*notes, *(note for sheet in sheets for note in sheet.notes)],
        failure=" ".join(text for sheet in sheets for text in sheet.failures) or None,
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


def name_estimate(estimate: Estimate) -> str:
    """Name a parameter, with its covariate or stratum."""
    words = f"the {estimate.parameter.replace('_', ' ')}"
    if estimate.covariate is not None:
        return f"{words} for {quote(estimate.covariate)}"
    return words if estimate.stratum is None else f"{words} of {quote(estimate.stratum)}"


def _describe_doubt(estimate: Estimate) -> str | None:
    """Say how the data fail to determine an estimate, if they do."""
    name, lower, upper = name_estimate(estimate), estimate.lower, estimate.upper
    limits = f"{lower:.3g} to {upper:.3g}"
    is_share = estimate.parameter in ("sensitivity", "indolent_fraction")
    if estimate.status == "boundary":
        if is_share and not 1e-4 < estimate.value < 0.999:
            return (
                f"{name} is on the boundary, at {estimate.value:.0f}. The other estimates are "
                "those for that value, so read the limits rather than the estimates."
            )
        return (
            f"{name} ran to the boundary of the search, {estimate.value:.3g}: it is not "
            "identified, and that value is no estimate. Fix the sensitivity or simplify the model."
        )
    if estimate.status == "not_identified":
        sides = {"lower": lower <= 0, "upper": upper == np.inf or is_share}
        missing = " or ".join(side for side, is_open in sides.items() if is_open)
        return f"{name} is not identified: the data set no {missing} limit on it."
    if estimate.status == "weakly_identified":
        spread = "and its profile is flatter than those limits suggest"
        if not is_share and upper > WEAK_RATIO * lower:
            fold = upper / lower
            spread = f"a {fold:.0f}-fold range" if fold < 100 else "over a hundredfold range"
        return (
            f"{name} is not identified to any useful precision: the data allow {limits}, {spread}."
        )
    return None
