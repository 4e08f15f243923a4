"""How a screened cohort's positive tests divide among readouts (DiRienzo et al., section 4.2).

The confusion matrix says only which readout a positive test gives. How many tests are positive,
and for which cancers, comes from the screening model.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mced_cli.core.arrays import Bools, Floats
from mced_cli.core.economics.appraisal import WorkUp
from mced_cli.errors import InputError, PredicateError
from mced_cli.notes import Note, assumption
from mced_cli.scenarios.outcomes import FirstWorkUp, Readouts
from mced_cli.study.assays import Assay
from mced_cli.study.memo import Memo, blame
from mced_cli.study.model import ModelLabels
from mced_cli.study.per_site import resolve_by_site
from mced_cli.tables.kinds.case_control import CaseControlStudy
from mced_cli.tables.kinds.confusion import find_label, match_readouts, read_confusion
from mced_cli.tables.kinds.confusion_rows import CONFUSION
from mced_cli.text import list_names, name_key, quote, suggest

_FEW = 5  # the paper's rule for adding half a count, in its section 4.5
_ONE_READOUT = assumption(
    "one_readout",
    "The test names no tissue, so every positive has the same first work-up, which looks for any "
    "cancer. readouts.counts changes that.",
)


@dataclass(frozen=True, eq=False)
class ReadoutShares:
    """How the positive tests of each site (C, K), and the false ones (K,), divide among K readouts,
    and which readout is `correct` (C, K) for each site."""

    names: tuple[str, ...]
    of_site: Floats
    of_false_positive: Floats
    correct: Bools
    notes: tuple[Note, ...]
    work_up: WorkUp | None = None


def resolve_readouts(memo: Memo, block: Readouts, sites: tuple[str, ...]) -> ReadoutShares:
    """Read a confusion matrix, pooling any strata and stages, and match its rows to `sites`."""
    if block.counts is None and block.work_up:
        alike = np.ones((len(sites), 1))
        shares = ReadoutShares(("positive",), alike, alike[0], alike > 0, (_ONE_READOUT,))
        return _add_work_up(shares, block.work_up)
    if block.counts is None:
        raise PredicateError(
            "is required, unless there is a work_up, or test.assay is a table whose readouts name "
            "tissues.",
            key="readouts.counts",
        )
    with blame("readouts.counts"):
        table = memo.table(block.counts.source(), CONFUSION)
        matrix = memo.read(read_confusion, table, block.control, block.negative)
    key, known = "readouts.diseases", set(map(name_key, matrix.diseases))
    named = {site: label for site, label in block.diseases.items() if name_key(site) != "default"}
    default = next((label for site, label in block.diseases.items() if site not in named), "")
    labels = resolve_by_site(named, sites, memo, key, default="")
    matched = known | set(map(name_key, named))
    rest = [site for site in sites if default and name_key(site) not in matched]
    try:
        rows = [
            find_label(default if site in rest else label or site, matrix.diseases, "disease", key)
            for site, label in zip(sites, labels, strict=True)
        ]
    except InputError as error:
        raise InputError(f"{error} Name each site's row of the matrix under {key}.", key) from None
    positive = matrix.counts.sum(axis=(0, 2))[:, 1:]
    false, of_site = positive[0], positive[1:][rows]
    if not (has_positives := of_site.any(axis=1)).all():
        row = rows[has_positives.argmin()]
        raise PredicateError(
            f"has no positive test for {quote(matrix.diseases[row])}, so cannot say which readouts "
            f"it gives. Match that site to another row under {key}.",
            key="readouts.counts",
        )
    notes = []
    if rest:
        text = f"The matrix's row {quote(default)} gives the readouts of {list_names(rest, 30)}."
        notes.append(assumption("default_readouts", text))
    correct = match_readouts(matrix.diseases, matrix.readouts, {})[rows]
    is_correct = correct[:, None] == np.arange(1, len(matrix.readouts))
    return _share_out(block, matrix.readouts[1:], of_site, false, is_correct, notes)


def take_readouts(
    memo: Memo, block: Readouts, assay: Assay, study: CaseControlStudy, model: ModelLabels
) -> ReadoutShares:
    """Return the readouts of an assay's study. A site with no positive test has them all evenly."""
    positive, false = study.cases.sum(axis=1)[:, 1:], study.controls[1:]
    if block.sample:
        rng = np.random.default_rng(block.sample)
        positive, false = rng.gamma(positive), rng.gamma(false + 0.5 * (false.min() < _FEW))
    rows = assay.find_rows(model)
    of_site = np.array([0 * false if row is None else positive[row] for row in rows])
    of_site[~of_site.any(axis=1)] = 1.0
    names = ["" if row is None else assay.sites[row] for row in rows]
    correct = np.array([[name in named for named in study.named] for name in names])
    return _share_out(block, study.readouts, of_site, false, correct, [])


def _share_out(
    block: Readouts,
    names: tuple[str, ...],
    of_site: Floats,
    false: Floats,
    correct: Bools,
    notes: list[Note],
) -> ReadoutShares:
    """Turn the positive tests of each site (C, K), and the `false` ones (K,), into shares."""
    if false.min() < _FEW and not block.sample:
        text = (
            f"The matrix has only {false.sum():g} false positives, so half a count is added to "
            "each readout before the cohort's false positives are shared among them."
        )
        notes, false = [*notes, assumption("few_false_positives", text)], false + 0.5
    of_site, false = of_site / of_site.sum(axis=1, keepdims=True), false / false.sum()
    shares = ReadoutShares(names, of_site, false, correct, tuple(notes))
    return shares if block.work_up is None else _add_work_up(shares, block.work_up)


def _add_work_up(shares: ReadoutShares, block: FirstWorkUp) -> ReadoutShares:
    cost, loss, miss = (
        np.append(_by_readout(getattr(block, key), shares.names, key), getattr(block.second, key))
        for key in ("cost", "qaly_loss", "miss")
    )
    first, second = block.procedures, block.second.procedures
    procedures = {
        name: np.append(
            _by_readout(first.get(name, 0.0), shares.names, f"procedures.{name}"),
            second.get(name, 0.0),
        )
        for name in first | second
    }
    work_up = WorkUp(
        shares.of_site, shares.of_false_positive, shares.correct, cost, loss, miss, procedures
    )
    return replace(shares, work_up=work_up)


def _by_readout(value: float | dict[str, float], names: tuple[str, ...], key: str) -> list[float]:
    key = f"readouts.work_up.{key}"
    entries = value if isinstance(value, dict) else {"default": value}
    for name in entries:
        if name_key(name) not in map(name_key, (*names, "default")):
            raise PredicateError(f"is not a readout. {suggest(name, names)}", f"{key}.{name}")
    given = {name_key(name): amount for name, amount in entries.items()}
    if "default" not in given and (rest := [n for n in names if name_key(n) not in given]):
        raise PredicateError(f"has no value for {list_names(rest)}. Add one, or a `default`.", key)
    return [given[name_key(name) if name_key(name) in given else "default"] for name in names]
