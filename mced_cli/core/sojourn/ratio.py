"""Mean sojourn as prevalence over incidence (Geurts et al. 2022, Supplement 4, section 1)."""

import math
from dataclasses import dataclass

from mced_cli.core.sojourn.estimates import Estimate, judge, normal_quantile


@dataclass(frozen=True)
class Prevalence:
    """Cancers at a first screen, and in a comparable unscreened group. All are above zero."""

    detected: float
    screened: float
    control_cases: float
    control_person_years: float


def estimate_ratio(data: Prevalence, sensitivity: float, confidence: float) -> list[Estimate]:
    """Estimate the mean sojourn and its two parts, with limits that are normal on the log scale."""
    prevalence = data.detected / data.screened
    incidence = data.control_cases / data.control_person_years
    screen_variance = 1 / data.detected - 1 / data.screened
    control_variance = 1 / data.control_cases

    def describe(parameter: str, value: float, variance: float) -> Estimate:
        factor = math.exp(normal_quantile(confidence) * math.sqrt(variance))
        lower, upper = value / factor, value * factor
        se = value * math.sqrt(variance)
        return Estimate(parameter, value, lower, upper, se, judge(parameter, lower, upper))

    sojourn = prevalence / (sensitivity * incidence)
    return [
        describe("mean_sojourn", sojourn, screen_variance + control_variance),
        describe("detection_rate", prevalence, screen_variance),
        describe("incidence_rate", incidence, control_variance),
    ]
