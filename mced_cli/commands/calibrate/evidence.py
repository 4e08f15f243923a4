"""One study's targets as contrasts of its cells, and the likelihood of those that are fitted."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mced_cli.commands.calibrate.schema import COUNTS, ArmSizes
from mced_cli.commands.calibrate.targets import CellLabels, Target
from mced_cli.core.arrays import Floats, Ints
from mced_cli.core.inference.contrasts import Contrasts, Likelihood, explain_variance, find_repeats
from mced_cli.errors import InputError
from mced_cli.notes import Note, assumption, warning
from mced_cli.text import count_of, list_names, quote

MOST_EXPLAINED = 0.98
"""A fitted target is refused if those before it account for more than this of its variance."""

INDEPENDENT_BELOW = 0.1
"""A target that is not fitted is a check only if the fitted ones fix less than this of it."""

_EMPTY = 1e-9  # expected events
_FEW_EVENTS = 10


@dataclass(frozen=True, eq=False)
class Evidence:
    """The `targets` and their `contrasts`, and the rows that are `fitted`.

    `cells` are the expected events, scaled to match the fitted figures. They give the
    correlations. `notes` say what was made of the tables.
    """

    targets: tuple[Target, ...]
    contrasts: Contrasts
    fitted: Ints
    cells: Floats
    notes: tuple[Note, ...]

    @cached_property
    def likelihood(self) -> Likelihood:
        """That of the fitted rows."""
        return self._join(self.fitted)

    @cached_property
    def shared_variance(self) -> Floats:
        """How much (T,) of each target's sampling variance the fitted ones account for: 0 for an
        independent check, and 1 for one that they fix."""
        return np.round(explain_variance(self.contrasts, self.fitted, self.cells), 9)

    @cached_property
    def roles(self) -> list[str]:
        """Whether each target is fitted, held_out or overlaps_fitted."""
        roles = np.where(self.shared_variance < INDEPENDENT_BELOW, "held_out", "overlaps_fitted")
        return [
            "fitted" if t.entry.use == "fit" else str(r)
            for t, r in zip(self.targets, roles, strict=True)
        ]

    def list_sparse(self) -> list[str]:
        """Name the fitted figures whose normal approximation rests on few events."""
        normal = (self.targets[row] for row in self.fitted[self.likelihood.normal])
        return [t.name for t in normal if min(t.observation.counts, default=math.inf) < _FEW_EVENTS]

    def list_likelihoods(self, role: str) -> Iterator[tuple[Ints, Likelihood]]:
        """Yield the rows of one role with their likelihood, each table apart from the rest.

        A figure with no precision, or one that those before it fix, is left out.
        """
        groups: dict[str, list[int]] = {}
        for row, (target, its_role) in enumerate(zip(self.targets, self.roles, strict=True)):
            if its_role == role and not math.isnan(target.observation.error):
                groups.setdefault(target.table, []).append(row)
        for table, listed in groups.items():
            rows = np.array(listed)
            if not table:
                correlation = self.contrasts.select(rows).correlate(self.cells).toarray()
                rows = np.delete(rows, list(find_repeats(correlation, MOST_EXPLAINED)))
            yield rows, self._join(rows)

    def _join(self, rows: Ints) -> Likelihood:
        observations = [self.targets[row].observation for row in rows]
        return Likelihood.build(observations, self.contrasts.select(rows), self.cells)


def gather_evidence(
    targets: Sequence[Target], sizes: ArmSizes | None, labels: CellLabels, cells: Floats
) -> Evidence:
    """Check the targets against the model's expected `cells`, and against one another."""
    contrasts = Contrasts.gather([_mark(target, labels) for target in targets], labels.grid.signs)
    notes = list(_review_tables(targets, contrasts, labels, cells))
    kept = _keep_possible(targets, contrasts, cells)
    if empty := len(targets) - len(kept):
        text = f"Left out: {count_of(empty, 'row')} of 0 that the model can have no events in."
        notes.append(assumption("empty_rows", text))
    targets, contrasts = tuple(targets[row] for row in kept), contrasts.select(kept)
    most = (sizes.screened + (sizes.control or 0)) * max(labels.grid.rounds) if sizes else math.inf
    for target in targets:
        if sum(target.observation.counts) > most:
            raise target.blame("has more events than these arm_sizes could have. Check both.")

    fitted = np.flatnonzero([target.entry.use == "fit" for target in targets])
    for row in fitted[contrasts.select(fitted).find_overlapping()]:
        if targets[row].table or 0 in targets[row].observation.counts:
            fault = "is fitted" if targets[row].table else "has a count of 0"
            raise targets[row].blame(
                f"{fault}, and shares cancers with another fitted target. Give targets that do "
                "not overlap, such as each stage apart, or hold one of them out."
            )
    named = np.array([row for row in fitted if not targets[row].table], dtype=np.intp)
    named_contrasts, figures = contrasts.select(named), [targets[row] for row in named]
    # With equal cells, a ratio over all rounds is exactly the mean of the rounds' ratios.
    _refuse_repeats(
        figures, named_contrasts, ((cells > 0) & (labels.grid.signs > 0)).astype(float), 1 - 1e-9
    )
    # The cells are moved to match the observed figures, so that the priors hardly matter here.
    cells = named_contrasts.rake(cells, np.array([figure.observation.value for figure in figures]))
    _refuse_repeats(figures, named_contrasts, cells, MOST_EXPLAINED)
    return Evidence(targets, contrasts, fitted, cells, tuple(notes))


def _mark(target: Target, labels: CellLabels) -> tuple[Ints, Ints]:
    try:
        return labels.mark(target.entry)
    except InputError as error:
        raise target.blame(str(error), error.key) from None


def _review_tables(
    targets: Sequence[Target], contrasts: Contrasts, labels: CellLabels, cells: Floats
) -> Iterator[Note]:
    """Refuse rows that overlap, and warn of combinations of labels that have no row."""
    for name in dict.fromkeys(target.table for target in targets if target.table):
        rows = np.flatnonzero([target.table == name for target in targets])
        in_table, entries = contrasts.select(rows), [targets[row].entry for row in rows.tolist()]
        if overlapping := rows[in_table.find_overlapping()].tolist():
            raise targets[overlapping[-1]].blame(
                "has cancers that another row has too, as a total and its parts do. Keep one or "
                "the other, with `where`."
            )
        widest = {
            key: tuple({label for entry in entries for label in getattr(entry, key)})
            if all(getattr(entry, key) for entry in entries)
            else None
            for key in ("rounds", "years", "sites", "stages")
        }
        crossed = [
            labels.mark(entries[0].model_copy(update={**widest, "arm": arm, "route": route}))[0]
            for arm, route in {(entry.arm, entry.route) for entry in entries}
        ]
        absent = cells[np.unique(np.concatenate(crossed))].sum() - in_table.add_up(cells)[0].sum()
        if absent > 1:
            yield warning(
                "absent_rows",
                f"The table {quote(name)} has no row for some combinations of its labels, in "
                f"which the model expects {absent:,.0f} events. They are not taken as 0. If they "
                "had none, add their rows, or the model will seem to have too few.",
            )


def _keep_possible(targets: Sequence[Target], contrasts: Contrasts, cells: Floats) -> Ints:
    """Return the rows that can have events. Only a table's row of 0 may be among the rest."""
    above, below = contrasts.add_up(cells)
    one_sided = np.diff(contrasts.below.indptr) == 0
    possible = (above > _EMPTY) & (below > _EMPTY)
    possible &= ~one_sided | [target.entry.measure in COUNTS for target in targets]
    for row in np.flatnonzero(~possible).tolist():
        target = targets[row]
        if target.entry.measure == "ppv" and above[row] > _EMPTY:
            raise target.blame(
                "is a PPV, but the test has no false positives. Give it a specificity."
            )
        if target.observed or not target.table or not possible.any():
            raise target.blame(
                "has no events in the model, on one side or both. Check its arm, route and "
                "stages: only an arm with a test has screen-detected or interval cancers."
            )
    return np.flatnonzero(possible)


def _refuse_repeats(
    targets: Sequence[Target], contrasts: Contrasts, cells: Floats, limit: float
) -> None:
    if repeats := find_repeats(contrasts.correlate(cells).toarray(), limit):
        row = min(repeats)
        names = list_names(quote(targets[part].name) for part in repeats[row])
        raise targets[row].blame(
            f"is all but fixed by {names}, so fitting it too would count the same cancers twice. "
            "Write `use: hold_out` for one of them, or give parts that do not overlap. If it is a "
            "part of a total, check that it is not the larger."
        )
