"""From an arm's test, and from `usual_care`, to what each finds at every site and stage."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.core.screening.setup import Programme
from mced_cli.core.screening.usual_care import UsualCare
from mced_cli.errors import PredicateError
from mced_cli.notes import Note, assumption, warning
from mced_cli.scenarios.screening import MAX_YEARS, RiskGroup, ScreeningTest, UsualScreening
from mced_cli.study.assays import resolve_assay
from mced_cli.study.memo import Memo
from mced_cli.study.model import ModelLabels
from mced_cli.text import list_names

_DETECTION = {
    "independent": "a tumour missed once may be found in the same stage next time. If some "
    "tumours are missed again and again, the benefit is smaller.",
    "persistent": "a tumour missed once is missed again until it progresses.",
}


def resolve_programme(
    memo: Memo,
    test: ScreeningTest,
    key: str,
    model: ModelLabels,
    uptake: float,
    adherence: float | tuple[float, ...],
    groups: tuple[RiskGroup, ...],
) -> tuple[Programme, list[Note]]:
    """Return the programme of the test at `key`, and its notes. `groups` are by stratum."""
    text = f"{key}.detection is {test.detection}: {_DETECTION[test.detection]}"
    notes = [assumption("detection", text)]
    sensitivity = _read_sensitivity(memo, test, key, model, notes)
    sensitivity = sensitivity * model.read_by_stage(
        test.sensitivity_multiplier, f"{key}.sensitivity_multiplier", memo, default=1.0
    )
    if test.specificity is None:
        text = f"{key}.specificity is not given, so false positives and the PPV are unknown."
        notes.append(assumption("no_specificity", text))
    if sensitivity.max() > 1:
        capped = [site for site, row in zip(model.sites, sensitivity, strict=True) if row.max() > 1]
        notes.append(
            warning(
                "capped_sensitivity",
                f"{key}.sensitivity_multiplier takes a sensitivity above 1 for "
                f"{list_names(capped)}, so it is held at 1.",
            )
        )
        sensitivity = np.minimum(sensitivity, 1.0)
    programme = Programme(
        sensitivity=sensitivity,
        non_shedding=model.read_by_site(
            test.non_shedding, f"{key}.non_shedding", memo, default=0.0
        ),
        specificity=test.specificity,
        persistent=test.detection == "persistent",
        delay=test.diagnostic_delay,
        uptake=uptake,
        adherence=adherence,
        window=_read_window(memo, test, key, model, sensitivity, notes),
        hazard_ratio=test.detectable_hazard_ratio,
        real_share=None
        if test.real_share is None
        else model.read_by_site(test.real_share, f"{key}.real_share", memo, 1.0),
    )
    return _attend_by_group(programme, groups), notes


def _read_sensitivity(
    memo: Memo,
    block: ScreeningTest | UsualScreening,
    key: str,
    model: ModelLabels,
    notes: list[Note],
) -> Floats:
    """Return the sensitivities (sites, stages) that are written, or else those of any assay."""
    place = f"{key}.sensitivity"
    if block.assay is None:
        default = 0.0 if isinstance(block, UsualScreening) else None
        return model.read_by_stage(block.sensitivity or 0.0, place, memo, default)
    assay = resolve_assay(memo, block.assay, key, model)
    notes += assay.list_notes(key, model)
    given = np.nan if block.sensitivity is None else block.sensitivity
    written = model.read_by_stage(given, place, memo, np.nan)
    return np.where(np.isnan(written), assay.lay_out(model, assay.sensitivity), written)


def _read_window(
    memo: Memo,
    block: ScreeningTest | UsualScreening,
    key: str,
    model: ModelLabels,
    sensitivity: Floats,
    notes: list[Note],
) -> tuple[float, ...] | None:
    """Return each site's window, unless all are 1. It is 1 at a site that the test cannot see."""
    window = model.read_by_site(block.window or 1.0, f"{key}.window", memo, 1.0)
    window = np.where(sensitivity.any(axis=1), window, 1.0)
    if not (longer := window != 1).any():
        return None
    times = list_names(dict.fromkeys(f"{each:.3g}" for each in window[longer]))
    sites = list_names(compress(model.sites, longer))
    text = f"By {key}.window, that test can see {sites} for {times} times the model's times."
    notes.append(assumption(f"window_{key}", text))
    return tuple(window.tolist())


def _attend_by_group(programme: Programme, groups: Sequence[RiskGroup]) -> Programme:
    """Give a programme the uptake and adherence of `groups`, one for each stratum."""
    if not groups:
        return programme
    uptake = [programme.uptake if g.uptake is None else g.uptake for g in groups]
    adherence = [programme.adherence if g.adherence is None else g.adherence for g in groups]
    by_screen = np.broadcast_arrays(*map(np.atleast_1d, adherence))
    return replace(programme, uptake=np.array(uptake), adherence=np.array(by_screen, dtype=float))


def resolve_usual_care(
    memo: Memo, block: UsualScreening, model: ModelLabels
) -> tuple[UsualCare, list[Note]]:
    """Return each site's usual care, and what it takes for granted."""
    notes: list[Note] = []
    sensitivity = _read_sensitivity(memo, block, "usual_care", model, notes)
    window = _read_window(memo, block, "usual_care", model, sensitivity, notes)

    def by_site(name: str) -> Floats:
        given, default = getattr(block, name), UsualScreening.model_fields[name].default
        return model.read_by_site(given, f"usual_care.{name}", memo, default)

    interval, start, stop, uptake = map(by_site, ("interval", "start_age", "stop_age", "uptake"))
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
    reach = np.array(window or [1.0] * len(model.sites)), block.detection == "persistent"
    return UsualCare(sensitivity, interval, start, stop, uptake, *reach), [*notes, note]
