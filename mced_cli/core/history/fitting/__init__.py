"""Fit natural histories to registry incidence by age and stage.

The user assumes how long a cancer takes (`SojournTimes`, `DwellTimes` or `SubtypeTimes`). Onset and
any free rates of diagnosis are first estimated by the unobserved-incidence step, and then refined
by penalised Poisson likelihood (`likelihood`, `solver`), with hazards taken at the midpoints of the
age groups.

`onsets` and `chains` state the forms fitted and their penalties.

SiMCED is fitted to an open cohort that people join as they turn 50 and leave when they die
(Chhatwal et al. 2025, technical supplement). Death from other causes is independent of the
disease, so it cancels from a hazard among the living and undiagnosed: fitting hazards by age is
the same fit, for any life table and any age structure. Prevalence at entry needs no parameters
of its own, since it follows from running the chain from birth.
"""

from mced_cli.core.history.fitting.batches import fit_incidence
from mced_cli.core.history.fitting.chains import Assumption, DwellTimes, SojournTimes, SubtypeTimes

__all__ = ["Assumption", "DwellTimes", "SojournTimes", "SubtypeTimes", "fit_incidence"]
