"""Cancers whose stage a study did not record, taken as missing at random.

Among the cancers that a count of unknown stage covers, such as one arm's in one year, each has
its stage recorded with one chance p. Its estimate is the share that were staged, whatever the
model expects. Poisson counts with their means split by that share therefore have an exact
likelihood: Poisson for the total, times multinomial for the stages of those that have one. So
the cancers of unknown stage inform the level of risk, and add nothing to the mix of stages.

The model's unstaged sites have no stage to record, and take no part.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mced_cli.commands.calibrate.targets import EMPTY, CellLabels, Target, mark_targets
from mced_cli.core.arrays import Floats, Ints
from mced_cli.notes import Note, assumption
from mced_cli.tables.labels import UNKNOWN, UNSTAGED, parse_stage
from mced_cli.text import count_of, list_names, name_key


def allow_for_unknown_stage(
    written: Sequence[Target], labels: CellLabels, cells: Floats
) -> tuple[list[Target], Floats, list[Note]]:
    """Return the targets, the share (K,) of each cell whose stage is unknown, and any assumption.

    `cells` are the expected events, with every stage known.
    """
    targets, shares = _settle_labels(written, labels), np.zeros(len(cells))
    unknown = [row for row, target in enumerate(targets) if target.is_of_unknown_stage]
    if not any(targets[row].observed for row in unknown):
        return targets, shares, []
    # Each count of unknown stage is widened to all the cancers that it was drawn from.
    wide = [_restage(t, labels.model.stages) if t.is_of_unknown_stage else t for t in targets]
    marks = mark_targets(wide, labels).above
    covered = np.split(marks.indices.astype(np.intp), marks.indptr[1:-1])
    # Where such counts overlap, the fitted ones set the shares, and otherwise the narrowest.
    unknown.sort(key=lambda row: (targets[row].entry.use != "fit", len(covered[row])))
    shared = marks[unknown] @ marks.T  # the number of cells that each has in common with a target
    settled, missing = np.zeros(len(cells), dtype=bool), 0.0
    for at, row in enumerate(unknown):
        target, span = targets[row], slice(*shared.indptr[at : at + 2])
        if settled[covered[row]].all():
            continue
        if settled[covered[row]].any():
            raise target.blame(
                "shares some of its cancers with another count of unknown stage. Keep one of them."
            )
        settled[covered[row]] = True
        if target.observed:
            pairs = zip(shared.indices[span], shared.data[span], strict=True)
            inside = [other for other, common in pairs if common == len(covered[other])]
            staged = _find_staged(row, inside, targets, covered, cells, labels)
            known = sum(targets[other].observed for other in staged)
            for other in staged:
                shares[covered[other]] = target.observed / (target.observed + known)
            targets[row] = replace(target, sets_share=known > 0)
            missing += target.observed
    text = (
        f"The stage of {count_of(round(missing), 'cancer')} is unknown, and is taken as missing at "
        "random within the arm, period and sites of each such count. They inform the number of "
        "cancers, and not the mix of stages. Predictions by stage are of the cancers with a "
        "recorded stage. The share that is unknown is taken from the counts, not predicted."
    )
    return targets, shares, [assumption("missing_stage", text)]


def _restage(target: Target, stages: Sequence[str]) -> Target:
    return replace(target, entry=target.entry.model_copy(update={"stages": tuple(stages)}))


def _settle_labels(targets: Sequence[Target], labels: CellLabels) -> list[Target]:
    """Read each label such as Missing or NA as `UNKNOWN`, or as the model's own `UNSTAGED`.

    The word unstaged is the model's, if it has such sites. Where no target uses that word, the
    unknown stage of those sites serves for it, as it does in other tables.
    """
    model, settled = labels.model, list(targets)
    has_word = any(UNSTAGED in map(name_key, target.entry.stages or ()) for target in targets)
    for row, target in enumerate(targets):
        stages = target.entry.stages or ()
        given = [s for s in stages if s not in model.stages and parse_stage(s) == UNKNOWN]
        if not given:
            continue
        if len(stages) > 1 or target.entry.measure != "count":
            raise target.blame(
                f"has {given[0]}, which needs a count of its own: `measure: count` with "
                "`stages: unknown`.",
                "stages",
            )
        with target.blame_errors():
            never_staged = model.unstaged[labels.mark_sites(target.entry.sites)].all()
        is_word = UNSTAGED in model.stages and name_key(given[0]) == UNSTAGED
        own = is_word or (never_staged and not has_word)
        settled[row] = _restage(target, [UNSTAGED if own else UNKNOWN])
    return settled


def _find_staged(
    row: int,
    inside: Sequence[int],
    targets: Sequence[Target],
    covered: Sequence[Ints],
    cells: Floats,
    labels: CellLabels,
) -> list[int]:
    """Return the counts, from those `inside` a count of unknown stage, that have each of its
    staged cancers once. Those of its own table come first, and then the widest.

    Any unstaged sites must be counted too, or their cancers might be among the unknown.
    """
    target, staged = targets[row], []
    left = set(covered[row].tolist())
    for other in sorted(inside, key=lambda o: (targets[o].table != target.table, -len(covered[o]))):
        entry = targets[other].entry
        stages = set(entry.stages or [UNKNOWN])
        by_stage = stages == {UNSTAGED} or stages.isdisjoint((UNKNOWN, UNSTAGED))
        alike = (entry.measure, entry.use) == ("count", target.entry.use)
        if by_stage and alike and left.issuperset(covered[other].tolist()):
            left.difference_update(covered[other].tolist())
            if UNSTAGED not in stages:
                staged.append(other)
    lacking = [cell for cell in left if cells[cell] > EMPTY]
    if lacking:
        positions = np.isin(labels.grid.index.cancers, lacking).nonzero()[-2]
        names = [labels.model.stages[position] for position in np.unique(positions)]
        remedy = "Add what is missing, even if it is 0."
        if UNSTAGED in names:
            remedy += " Count the sites of model.unstaged apart, or leave them out with `sites`."
        raise target.blame(
            "is of unknown stage, so it needs counts of every other stage, for the same cancers "
            f"and with the same `use`. These stages lack one: {list_names(names)}. {remedy}"
        )
    return staged
