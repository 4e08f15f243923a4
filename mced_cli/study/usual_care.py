"""From a scenario's `usual_care` block to a programme for each of the model's sites."""

from __future__ import annotations

from itertools import compress

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.core.screening.usual_care import UsualCare
from mced_cli.errors import PredicateError
from mced_cli.notes import Note, assumption
from mced_cli.scenarios.programme import MAX_YEARS, UsualScreening
from mced_cli.study.memo import Memo
from mced_cli.study.model import ModelLabels
from mced_cli.study.per_site import resolve_by_site, resolve_by_stage
from mced_cli.text import list_names

_SCHEDULE = "interval", "start_age", "stop_age", "uptake"


def resolve_usual_care(
    memo: Memo, block: UsualScreening, model: ModelLabels
) -> tuple[UsualCare, Note]:
    """Return each site's usual care, and what it takes for granted."""
    cells = model.sites, model.stages, model.advanced, memo
    sensitivity = resolve_by_stage(block.sensitivity, *cells, "usual_care.sensitivity", default=0.0)

    def by_site(name: str) -> Floats:
        given, default = getattr(block, name), UsualScreening.model_fields[name].default
        key = f"usual_care.{name}"
        return np.array(resolve_by_site(given, model.sites, memo, key, default), float)

    interval, start, stop, uptake = map(by_site, _SCHEDULE)
    screened = sensitivity.any(axis=1) & (uptake > 0)
    if (faulty := screened & ((start >= stop) | (start % 1 + stop % 1 > 0))).any():
        raise PredicateError(
            "must have a start_age below its stop_age, both in whole years, but does not for "
            f"{list_names(compress(model.sites, faulty))}.",
            key="usual_care",
        )
    note = assumption(
        "usual_care",
        f"Usual care screens for {list_names(compress(model.sites, screened)) or 'no site'} in "
        "every arm, and did so before entry. It is a steady rate of detection, whose finds count "
        "as clinical diagnoses and take the whole survival gain of their earlier stage. Its own "
        "tests and false positives are not counted.",
    )
    stop = np.where(stop < MAX_YEARS, stop, np.inf)
    return UsualCare(sensitivity, interval, start, stop, uptake), note
