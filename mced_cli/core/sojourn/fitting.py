"""Maximum likelihood and least squares (Geurts et al. 2022, Supplement 4, sections 2 and 4).

Both search from several starts and trace profiles, which stay honest on a boundary or a ridge,
where a standard error does not.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from mced_cli.core.arrays import Floats
from mced_cli.core.sojourn.design import Coefficient, Design, Quantity
from mced_cli.core.sojourn.model import (
    CountedData,
    Counts,
    Estimate,
    Profile,
    Rates,
    judge,
    normal_quantile,
)
from mced_cli.core.sojourn.surface import Peak, Surface, Trace

_STARTS = ((0.5, 0.9), (2.0, 0.8), (5.0, 0.4), (15.0, 0.7))  # mean sojourn and sensitivity
_RESTARTS = 3


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model. `criterion` is its log likelihood or its residual sum of squares."""

    estimates: list[Estimate]
    profiles: list[Profile]
    rates: Rates
    expected: Floats
    criterion: float
    converged: bool


def maximise_likelihood(data: CountedData, design: Design, confidence: float) -> Fit:
    """Fit by maximum likelihood, with profile likelihood limits."""
    surface = _enclose(lambda points: data.log_likelihood(design.rates(points)), design)
    width = normal_quantile(confidence)
    top, traces = _trace_all(surface, surface.explore(_choose_starts(data, design)), width)
    errors = np.full(len(top.point), np.nan)
    if not surface.on_bounds(top.point).any():
        errors = _standard_errors(surface.measure_information(top.point))
    return _assemble(data, design, surface, top, traces, errors, width, top.height)


def minimise_squares(data: Counts, design: Design, confidence: float, weighted: bool) -> Fit:
    """Regress observed on expected counts, `weighted` by 1 / max(observed, 1) or equally.

    The residual variance is RSS / (counts - parameters). Limits are Student's t standard errors
    either side, on the scale of the search, or else come from the profile of the RSS where there
    is no sound standard error. Without a residual there are none.
    """
    observed = data.cells.observed
    weights = 1 / np.maximum(observed, 1) if weighted else np.ones_like(observed)

    def sum_squares(points: Floats) -> Floats:
        squares: Floats = (observed - data.expect(design.rates(points))) ** 2 @ weights
        return squares

    def enclose(variance: float) -> Surface:
        return _enclose(lambda points: -sum_squares(points) / (2 * variance), design)

    poisson = float((weights * np.maximum(observed, 1)).min())
    peaks = enclose(poisson).explore(_choose_starts(data, design))
    freedom = len(observed) - len(design.coefficients)
    errors = np.full(len(design.coefficients), np.nan)
    squares = -2 * poisson * peaks[0].height
    if freedom < 1 or squares < 1e-8 * poisson:
        return _assemble(data, design, enclose(poisson), peaks[0], None, errors, np.nan, squares)

    variance = squares / freedom
    surface, width = enclose(variance), float(special.stdtrit(freedom, (1 + confidence) / 2))
    peaks = [Peak(peak.point, peak.height * poisson / variance, peak.converged) for peak in peaks]
    top, traces = _trace_all(surface, peaks, width)
    if not surface.on_bounds(top.point).any():
        shifts = 5e-7 * np.eye(len(top.point))
        above, below = (data.expect(design.rates(top.point + s)) for s in (shifts, -shifts))
        slopes = (above - below) / 1e-6
        errors = _standard_errors((slopes * weights) @ slopes.T / variance)
    fit = _assemble(data, design, surface, top, traces, errors, width, -2 * variance * top.height)
    rows = zip(fit.estimates, design.coefficients, top.point, width * errors, strict=True)
    return replace(fit, estimates=[_limit_by_error(*row) for row in rows])


def _limit_by_error(
    profiled: Estimate, coefficient: Coefficient, centre: float, half: float
) -> Estimate:
    """Replace profile limits by symmetric ones, without forgetting that the profile was flat."""
    if np.isnan(profiled.se):
        return profiled
    lower, upper = coefficient.report(centre - half), coefficient.report(centre + half)
    status = judge(coefficient.name, lower, upper)
    if status == "estimated" and profiled.status != "estimated":
        status = "weakly_identified"
    return replace(profiled, lower=lower, upper=upper, status=status)


def _enclose(heights: Callable[[Floats], Floats], design: Design) -> Surface:
    bounds = design.bounds
    is_proportion = np.array(
        [coefficient.link == "identity" for coefficient in design.coefficients]
    )
    return Surface(heights, bounds, is_proportion[:, None] & np.isin(bounds, (0.0, 1.0)))


def _choose_starts(data: Counts, design: Design) -> list[Floats]:
    """Spread starts over sojourn and sensitivity, each with about the right number of cancers."""
    starts = []
    for sojourn, sensitivity in _STARTS:
        levels: dict[Quantity, float] = {
            "mean_sojourn": sojourn,
            "sensitivity": sensitivity,
            "onset_rate": 1e-3,
            "indolent_fraction": 0.1,
        }
        expected = data.expect(design.rates(design.place(levels)[None])).sum()
        levels["onset_rate"] *= data.cells.observed.sum() / max(expected, 1e-12)
        levels["onset_rate"] = min(levels["onset_rate"], 0.5 / sojourn)
        starts.append(design.place(levels))
    return starts


def _trace_all(surface: Surface, peaks: list[Peak], width: float) -> tuple[Peak, list[Trace]]:
    """Profile every coordinate, starting again if a profile finds higher ground."""
    for _ in range(_RESTARTS):
        top = peaks[0]
        traces = [surface.trace(_distinct(peaks), index, width) for index in range(len(top.point))]
        best = max((peak for trace in traces for peak in trace.peaks), key=lambda p: p.height)
        if best.height < top.height + 1e-4:
            return top, traces
        peaks = [*surface.explore([best.point]), *peaks]
    return Peak(top.point, top.height, converged=False), traces


def _distinct(peaks: Sequence[Peak]) -> list[Peak]:
    kept: list[Peak] = []
    for peak in peaks:
        if all(np.abs(peak.point - other.point).max() > 0.01 for other in kept):
            kept.append(peak)
    return kept


def _standard_errors(information: Floats) -> Floats:
    """Invert an information matrix, unless it is nearly singular."""
    diagonal = np.diag(information)
    if (diagonal > 0).all():
        scaled = information / np.sqrt(np.outer(diagonal, diagonal))
        if np.linalg.eigvalsh(scaled)[0] > 1e-5:
            return np.sqrt(np.diag(np.linalg.inv(scaled)) / diagonal)
    return np.full(len(diagonal), np.nan)


def _assemble(
    data: Counts,
    design: Design,
    surface: Surface,
    top: Peak,
    traces: Sequence[Trace] | None,
    errors: Floats,
    width: float,
    criterion: float,
) -> Fit:
    estimates, profiles = [], []
    touching = [bool(sides.any()) for sides in surface.on_bounds(top.point)]
    for index, coefficient in enumerate(design.coefficients):
        trace = traces[index] if traces else None
        estimates.append(
            _describe(coefficient, top.point[index], errors[index], trace, touching[index])
        )
        if trace:
            values = np.array([coefficient.report(peak.point[index]) for peak in trace.peaks])
            change = np.array([peak.height - top.height for peak in trace.peaks])
            profiles.append(
                Profile(
                    coefficient.name,
                    values,
                    change,
                    width**2 / 2,
                    coefficient.stratum,
                    coefficient.covariate,
                )
            )
    rates = design.rates(top.point[None])
    return Fit(estimates, profiles, rates, data.expect(rates)[0], criterion, top.converged)


def _describe(
    coefficient: Coefficient, coordinate: float, error: float, trace: Trace | None, touching: bool
) -> Estimate:
    lower, upper = (
        (coefficient.report(trace.lower), coefficient.report(trace.upper))
        if trace
        else (np.nan,) * 2
    )
    # A logistic curve is flat long before the search ends.
    touching = touching or (coefficient.link == "logit" and abs(coordinate) > 8)
    return Estimate(
        coefficient.name,
        coefficient.report(float(coordinate)),
        lower,
        upper,
        np.nan if touching else float(error) * coefficient.slope(coordinate),
        judge(coefficient.name, lower, upper, touching),
        coefficient.stratum,
        coefficient.covariate,
    )
