"""What an `assay` supplies: a bundled one's figures, or those of a case-control study."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy

from mced_cli.core.arrays import Floats
from mced_cli.core.inference.priors import Prior
from mced_cli.core.inference.sensitivities import SmoothSensitivities, smooth_sensitivities
from mced_cli.errors import PredicateError
from mced_cli.notes import Note, assumption, caveat
from mced_cli.scenarios.base import TableRef
from mced_cli.scenarios.examples import find_bundle
from mced_cli.scenarios.parser import parse_yaml
from mced_cli.scenarios.screening import SCAN, ScreeningTest, StudyScenarioT
from mced_cli.scenarios.validation import revise
from mced_cli.study.memo import Memo, blame
from mced_cli.study.model import ModelLabels, resolve_labels, resolve_model
from mced_cli.tables.kinds.case_control import CaseControlStudy, name_site, read_case_control
from mced_cli.tables.kinds.confusion_rows import CONFUSION
from mced_cli.tables.kinds.site_values import SENSITIVITY, values_layout
from mced_cli.tables.labels import FOUR_STAGES, SUMMARY_STAGES, TWO_STAGES, UNSTAGED
from mced_cli.tables.our_sites import list_fits
from mced_cli.tables.source import TableSource
from mced_cli.text import list_names

_BUNDLED = "data/assays/assays.yaml"
COLUMNS = (*FOUR_STAGES, UNSTAGED)
_JEFFREYS = 0.5
_ANOTHER_BLOOD_TEST = Prior("log_normal", 1.0, 0.3)  # a judgement: from 0.56 to 1.8 times as long
_BLOOD_TEST = {"detection": "persistent", "diagnostic_delay": 0.125}  # a judgement: six weeks
_IN_SITE = 0.35  # the correlation of two stages' errors, as is typical after smoothing
OUTLOOK = ("real_share", "detectable_hazard_ratio")


@dataclass(frozen=True, eq=False)
class Assay:
    """A test's `sensitivity` (sites, 5) in stages I to IV, and for a model without stages.

    Its error is that of the `smooth` fit to a `study`, or else each cell's own, with the weight of
    `totals` (sites, 5) cancers. A weight of 0 means none. `specificity` and `window` are those
    keys' distributions, and `supplies` has the value of each key of the test that it sets.
    """

    name: str
    sites: tuple[str, ...]
    sensitivity: Floats
    specificity: Prior | None
    window: Prior | None
    supplies: Mapping[str, Any]
    remark: str
    totals: Floats = field(default_factory=lambda: np.zeros(1))
    study: CaseControlStudy | None = None
    smooth: SmoothSensitivities | None = None

    def draw(self, count: int, rng: np.random.Generator) -> Floats | None:
        """Return draws (count, sites, 5) of the sensitivities, if they have any error."""
        if self.study and self.smooth:
            return _add_unstaged(self.smooth.draw(count, rng), self.study)
        if not self.totals.any():
            return None
        weight, mean = self.totals + 1, self.sensitivity.clip(1e-6, 1 - 1e-6)
        normals = rng.standard_normal((count, len(mean), 1 + len(COLUMNS)))
        errors = _IN_SITE**0.5 * normals[..., :1] + (1 - _IN_SITE) ** 0.5 * normals[..., 1:]
        levels = scipy.special.ndtr(errors)
        return np.asarray(scipy.special.betaincinv(weight * mean, weight * (1 - mean), levels))

    def find_rows(self, model: ModelLabels) -> list[int | None]:
        """Return the assay's row for each of a model's sites, or None if it has none."""
        fits = (list_fits(site) for site in model.sites)
        names = (f[0] if len(f) == 1 else site for f, site in zip(fits, model.sites, strict=True))
        return [self.sites.index(name) if name in self.sites else None for name in names]

    def lay_out(self, model: ModelLabels, sensitivity: Floats) -> Floats:
        """Turn the assay's `sensitivity` (..., sites, 5) into the model's (..., sites, stages)."""
        cells = np.zeros((*sensitivity.shape[:-2], *model.advanced.shape))
        for site, row in enumerate(self.find_rows(model)):
            if row is not None:
                cells[..., site, :] = sensitivity[..., row, :] @ _weigh_stages(model, site)
        return cells

    def list_notes(self, key: str, model: ModelLabels) -> Iterator[Note]:
        """Say where the figures of the test at `key` come from, and what it cannot find."""
        text = f"{key}.assay is {self.name}: {self.remark}"
        rows = self.find_rows(model)
        if unseen := [site for site, row in zip(model.sites, rows, strict=True) if row is None]:
            text += f" It has no figures for {list_names(unseen, 30)}, and so finds none of those."
        yield assumption(f"assay_{key}", text)


def _weigh_stages(model: ModelLabels, site: int) -> Floats:
    """Return the weights (5, stages) of an assay's columns in each of a model's stages."""
    if model.unstaged[site] or len(model.stages) == 1:
        return np.tile(np.eye(len(COLUMNS))[:, -1:], len(model.stages))
    split = model.registry_split[site]
    first = SUMMARY_STAGES.index(split) + 1 if split in SUMMARY_STAGES else None
    first = first or (FOUR_STAGES.index(split) if split in FOUR_STAGES else 2)
    spans = dict(zip(TWO_STAGES, (FOUR_STAGES[:first], FOUR_STAGES[first:]), strict=True))
    spans |= {stage: (stage,) for stage in FOUR_STAGES}
    members = np.array([np.isin(COLUMNS, spans.get(stage, ("IV",))) for stage in model.stages])
    return np.asarray(members.T / members.sum(axis=1))


def _add_unstaged(sensitivity: Floats, study: CaseControlStudy) -> Floats:
    """Append to (..., sites, 4) the mean over each site's own mix of stages in the study."""
    mix = study.cases.sum(axis=-1) @ study.stage_mix + 1e-9
    pooled = (sensitivity * mix).sum(axis=-1) / mix.sum(axis=-1)
    return np.concatenate([sensitivity, pooled[..., None]], axis=-1)


def resolve_assay(memo: Memo, given: str | TableRef, key: str, model: ModelLabels) -> Assay:
    """Return the assay of the test at `key`, which must know some site of the model."""
    with blame(f"{key}.assay"):
        if isinstance(given, TableRef):
            own = tuple(site for site in model.sites if name_site(site, model.sites) == site)
            assay = memo.cached(fit_study, given.source(), own)
        else:
            assay = memo.cached(_load_bundled, given)
    if all(row is None for row in assay.find_rows(model)):
        raise PredicateError(
            f"has figures for {list_names(assay.sites)}, but the model's sites are "
            f"{list_names(model.sites)}. Give them the same names, with `labels`.",
            f"{key}.assay",
        )
    return assay


def fit_study(memo: Memo, source: TableSource, modelled: tuple[str, ...]) -> Assay:
    """Return the assay of a case-control table, whose diseases are our sites or `modelled` ones."""
    study = memo.read(read_case_control, memo.table(source, CONFUSION), modelled)
    total, detected = study.cases.sum(axis=-1), study.cases[..., 1:].sum(axis=-1)
    site, group = np.indices(total.shape).reshape(2, -1)
    smooth = smooth_sensitivities(site, study.stage_mix[group], detected.ravel(), total.ravel())
    negative, false = study.controls[0], study.controls[1:].sum()
    specificity = None
    supplies: dict[str, object] = dict(_BLOOD_TEST)
    if negative + false:
        specificity = Prior("beta", negative + _JEFFREYS, false + _JEFFREYS)
        supplies |= {"specificity": negative / (negative + false) if false else specificity.mean}
    remark = (
        f"the sensitivities of its {total.sum():,.0f} cancers are smoothed, so that sites share "
        "strength and rise with stage. They are taken to hold before symptoms too."
    )
    if len(study.stage_mix) == 1:
        remark += " The study has no stages, so that rise is assumed: about one logit a stage."
    sensitivity = _add_unstaged(smooth.average(), study)
    figures = study.sites, sensitivity, specificity, _ANOTHER_BLOOD_TEST, supplies, remark
    return Assay(source.path.name, *figures, study=study, smooth=smooth)


def _load_bundled(memo: Memo, name: str) -> Assay:
    path = find_bundle() / _BUNDLED
    entry = parse_yaml(path.read_text("utf-8"), str(path.parent)).value[name]
    source = TableSource.of((path.parent / entry["sensitivity"]).resolve())
    table = memo.table(source, values_layout(SENSITIVITY, by_stage=True))
    sites = tuple(dict.fromkeys(table.text("site")))
    cells = (
        [sites.index(s) for s in table.text("site")],
        [*map(COLUMNS.index, table.text("stage"))],
    )
    figures = np.full((2, len(sites), len(COLUMNS)), np.nan)
    figures[0][cells] = table.peek("sensitivity")
    figures[1][cells] = table.peek("total") if "total" in table else 0.0
    # A site that is given only with stages, or only without, has its mean in the other cells.
    figures = np.where(np.isnan(figures), np.nanmean(figures, axis=2, keepdims=True), figures)
    sensitivity, totals = figures
    specificity = Prior("beta", *entry["specificity"])
    window = Prior("log_normal", *entry["window"]) if "window" in entry else None
    supplies = dict(entry.get("supplies", _BLOOD_TEST))
    supplies["specificity"] = round(specificity.mean, 4)
    supplies |= {"window": window.first} if window and window.first != 1 else {}
    return Assay(name, sites, sensitivity, specificity, window, supplies, entry["remark"], totals)


def list_changes(test: ScreeningTest, memo: Memo) -> list[str]:
    """Return the keys that alter what a test's assay can find."""
    own: Mapping[str, object] = _BLOOD_TEST
    if isinstance(test.assay, str):
        own = memo.cached(_load_bundled, test.assay).supplies
    unaltered: dict[str, list[object]] = {
        "sensitivity": [None],
        "sensitivity_multiplier": [1],
        "non_shedding": [0],
        "detection": [own["detection"]],
        "window": [None, own.get("window", 1)],
    }
    given = (key for key in unaltered if key in test.model_fields_set)
    return [key for key in given if getattr(test, key) not in unaltered[key]]


def has_windows(scenario: StudyScenarioT) -> bool:
    """Say whether the model's times are those within reach of an assay, to which another assay's
    window is relative. Any other times are the user's, for their own test."""
    return scenario.model.time_to_progression is not None


def fill_assays(scenario: StudyScenarioT, memo: Memo) -> StudyScenarioT:
    """Give each test the keys that its assay supplies, unless it has them."""
    for key in ("test", "control_test", "usual_care"):
        if (block := getattr(scenario, key)) is None or block.assay is None:
            continue
        labels = resolve_labels(resolve_model(scenario.model, memo), memo)
        assay = resolve_assay(memo, block.assay, key, labels)
        wanted = type(block).model_fields.keys() - block.model_fields_set
        wanted -= set() if has_windows(scenario) else {"window"}
        wanted -= {name for name in OUTLOOK if _is_meant_for_test(scenario, key, name)}
        if key == "control_test" and SCAN not in (block.assay, scenario.test.assay):
            wanted -= {"diagnostic_delay"}  # so that it takes the test's
        if "specificity" in wanted - assay.supplies.keys():
            raise PredicateError(
                f"has no controls, and there is no {key}.specificity, so its false positives are "
                "unknown. Add a row Control to the table, or give that key.",
                f"{key}.assay",
            )
        settings = {
            f"{key}.{name}": assay.supplies[name] for name in sorted(wanted & {*assay.supplies})
        }
        notes = []
        if "window" in wanted and assay.window and assay.window.first == 1:
            name = "the new assay" if assay.study else assay.name.title()
            text = (
                "No trial here shows how long before symptoms any blood test but Galleri can see a "
                f"cancer, so the window of {name} is assumed to be Galleri's."
            )
            notes.append(caveat("window_unknown", text))
        scenario = revise(scenario, settings, *notes) if settings or notes else scenario
    return scenario


def _is_meant_for_test(scenario: StudyScenarioT, key: str, name: str) -> bool:
    """Say whether a key of `mortality` was written or drawn with or after the assay of the only
    test, and so can be for no other."""
    history, drawn = scenario.history, ("uncertainty", "inputs", f"mortality.{name}")
    layers = (
        n for at, n in history.list_written() if at[:2] == ("mortality", name) or at[:3] == drawn
    )
    written = max(layers, default=-1) >= max(history.find_layer(key, "assay"), 0)
    return written and key == "test" and not scenario.has_other_tests
