"""What the user assumes about a site: registry incidence cannot tell how long a cancer takes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SojournTimes:
    """Two stages: the overall and late-stage mean sojourn times in years, 0 < `lmst` < `omst`."""

    omst: float
    lmst: float


@dataclass(frozen=True)
class DwellTimes:
    """Two or more stages, each with its positive mean time in years.

    A dwell time is the mean time to progression in the absence of diagnosis. In the last stage it
    is the mean time to diagnosis.
    """

    mean_years: tuple[float, ...]


Assumption = SojournTimes | DwellTimes
