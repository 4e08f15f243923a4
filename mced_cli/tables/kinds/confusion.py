"""A confusion matrix, and which of its readouts is correct for each disease.

`read_confusion` takes a matrix, a long table of counts, one row per participant, or the cancers
detected and tested.
`treat_indeterminate` and `match_readouts` then apply what a scenario says about the readouts.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Literal

import numpy as np

from mced_cli.core.arrays import Floats, Ints
from mced_cli.core.tspp.method import NO_READOUT
from mced_cli.errors import InputError
from mced_cli.tables.kinds.confusion_rows import NO_DISEASE, is_control, make_long, read_stages
from mced_cli.tables.labels import DETECTED
from mced_cli.tables.table import Table
from mced_cli.tables.totals import find_subtotals
from mced_cli.text import count_of, list_names, name_key, quote, suggest

MAX_CATEGORIES = 100
MAX_STAGES = 12
MAX_STRATA = 50

Treatment = Literal["positive", "negative", "exclude"]

_NEGATIVE = re.compile(
    rf"{NO_DISEASE}|(test)?neg(ative)?|-|t0|(cancer)?(signal)?notdetected"
    r"|no(cancer)?signal(detected)?"
)
_MISSED = re.compile(r"missed|undetected|fn|falsenegatives?")


@dataclass(frozen=True, eq=False)
class ConfusionMatrix:
    """People by [stratum, row, stage, readout], under the labels that the file gives.

    Row 0 holds the controls, all in stage 0, and the other rows follow `diseases`. Readout 0 is
    the negative one. Without strata or stages, the labels are empty and that axis has length 1.
    Without `tissues`, the one positive readout names no disease, and there may be no controls.
    """

    counts: Floats
    control: str
    diseases: tuple[str, ...]
    readouts: tuple[str, ...]
    stages: tuple[str, ...] = ()
    strata: tuple[str, ...] = ()
    tissues: bool = True


def is_negative(label: str) -> bool:
    """Tell whether a label is a usual one for the negative readout."""
    return _NEGATIVE.fullmatch(name_key(label)) is not None


def find_label(label: str, labels: Sequence[str], what: str, key: str | None = None) -> int:
    """Return the position of `label`, however it is spelt. `what` is "disease", say."""
    keys = [name_key(each) for each in labels]
    if name_key(label) not in keys:
        raise InputError(f"There is no {what} {quote(label)}. {suggest(label, labels)}", key)
    return keys.index(name_key(label))


def read_confusion(
    table: Table,
    control: str | None = None,
    negative: str | None = None,
    declared: Sequence[str] = (),
    needs_controls: bool = True,
) -> ConfusionMatrix:
    """Read a confusion matrix.

    `control` and `negative` default to the usual labels. Readouts that are `declared` but absent
    are added with counts of 0.
    """
    table, tissues = make_long(table, declared)
    (disease, diseases), (readout, readouts) = table.code("disease"), table.code("readout")
    readouts += [label for label in declared if name_key(label) not in map(name_key, readouts)]
    # Where the only readouts are detected and not, no controls are needed.
    positive = [label for label in readouts if not _is_missed(label)]
    is_yes_or_no = len(positive) == 1 and DETECTED.rank(positive[0]) is not None
    if not (control or any(map(is_control, diseases))):
        tissues = tissues and not is_yes_or_no
        diseases = diseases if tissues and needs_controls else [*diseases, "Control"]
    disease, diseases = _put_first(disease, diseases, control, is_control, "control", table.name)
    if len(diseases) < 2:
        raise InputError(f"{table.name} has controls but no cases. Add a row for each disease.")
    is_usual = is_negative if any(map(is_negative, readouts)) else _is_missed
    readout, readouts = _put_first(readout, readouts, negative, is_usual, "negative", table.name)
    (stage, stages), (stratum, strata) = read_stages(table, disease == 0), table.code("stratum")
    shape = (
        _count_labels(strata, MAX_STRATA, "strata", table.name),
        _count_labels(diseases, MAX_CATEGORIES + 1, "rows of disease", table.name),
        _count_labels(stages, MAX_STAGES, "stages", table.name),
        _count_labels(readouts, MAX_CATEGORIES, "readouts", table.name),
    )
    people, kept = table.peek("count") if "count" in table else np.ones(len(table)), stage >= 0
    counts = np.zeros(shape)
    np.add.at(counts, (stratum[kept], disease[kept], stage[kept], readout[kept]), people[kept])
    if not kept.all():
        lost = count_of(people[~kept].sum(), "case")
        table.reading.warn(f"left out {lost} in situ. To keep them, give that stage another name.")
    names = tuple(diseases[1:]), tuple(readouts), tuple(stages), tuple(strata)
    matrix = ConfusionMatrix(counts, diseases[0], *names, tissues)
    _require_people(matrix, table.name, needs_controls=needs_controls)
    matrix = _drop_subtotals(matrix, table)
    if not counts[:, 0].any() and (alike := _find_like_controls(matrix)):
        table.reading.warn(
            f"there is no control row, and hardly any of {quote(alike[0])} test positive. If they "
            f"have no cancer, write `control: {quote(alike[0])}`."
        )
    table.reading.facts.update(_describe(matrix))
    return matrix


def _drop_subtotals(matrix: ConfusionMatrix, table: Table) -> ConfusionMatrix:
    """Leave out the diseases that are proven sums of others. Warn of other likely sums."""
    by_disease = np.moveaxis(matrix.counts[:, 1:], 1, 0).reshape(len(matrix.diseases), -1)
    found = find_subtotals(matrix.diseases, by_disease)
    for subtotal in found[:5]:
        table.reading.warn(subtotal.describe(subtotal.proven))
    by_readout = matrix.counts.reshape(-1, len(matrix.readouts)).T
    for subtotal in find_subtotals(matrix.readouts, by_readout)[:5]:
        table.reading.warn(f"the readout {subtotal.describe(dropped=False)}")
    sums = {subtotal.name for subtotal in found if subtotal.proven}
    kept = [disease not in sums for disease in matrix.diseases]
    counts = matrix.counts[:, [True, *kept]]
    return replace(matrix, counts=counts, diseases=tuple(compress(matrix.diseases, kept)))


def _is_missed(label: str) -> bool:
    return is_negative(label) or _MISSED.fullmatch(name_key(label)) is not None


def _find_like_controls(matrix: ConfusionMatrix) -> list[str]:
    """Return the diseases with 50 people or more, of whom at most 5% test positive."""
    people = matrix.counts[:, 1:].sum(axis=(0, 2))
    alike = (people.sum(axis=1) >= 50) & (people[:, 0] >= 0.95 * people.sum(axis=1))
    return list(compress(matrix.diseases, alike))


def _put_first(
    codes: Ints,
    labels: list[str],
    given: str | None,
    is_usual: Callable[[str], bool],
    key: str,
    file: str,
) -> tuple[Ints, list[str]]:
    """Move the control row, or the negative readout, to the front."""
    found = [
        index
        for index, label in enumerate(labels)
        if (is_usual(label) if given is None else name_key(label) == name_key(given))
    ]
    what = "control row" if key == "control" else "negative readout"
    if len(found) > 1:
        choices = list_names(labels[index] for index in found)
        raise InputError(f"{file}: {choices} could each be the {what}. Choose with `{key}`.", key)
    if not found:
        named = "" if given is None else f" {quote(given)}"
        raise InputError(
            f"{file} has no {what}{named}. Add it, or give its label as `{key}`; a matrix has "
            f"true diseases down the side and readouts across. {suggest(given or key, labels)}",
            None if given is None else key,
        )
    order = [found[0], *(index for index in range(len(labels)) if index != found[0])]
    return np.argsort(order)[codes], [labels[index] for index in order]


def _count_labels(labels: Sequence[str], limit: int, what: str, file: str) -> int:
    if len(labels) > limit:
        raise InputError(
            f"{file} has {len(labels):,} {what} ({list_names(labels, 4)}), over the "
            f"limit of {limit}. Group them, or name the right column with `columns`."
        )
    return max(1, len(labels))


def _require_people(
    matrix: ConfusionMatrix, where: str, key: str | None = None, needs_controls: bool = True
) -> None:
    if needs_controls and matrix.tissues and not matrix.counts[:, 0].any():
        raise InputError(f"{where}: the control row {quote(matrix.control)} has nobody in it.", key)
    if not matrix.counts[:, 1:].any():
        raise InputError(f"{where}: the rows of disease have nobody in them.", key)


def _describe(matrix: ConfusionMatrix) -> dict[str, str]:
    controls = matrix.counts[:, 0].sum()
    facts = {
        "Controls": f"{controls:,.0f}, labelled {quote(matrix.control)}" if controls else "none",
        "Cases": f"{matrix.counts[:, 1:].sum():,.0f}, of {list_names(matrix.diseases)}",
        "Readouts": f"negative {quote(matrix.readouts[0])}; {list_names(matrix.readouts[1:])}",
        "Stages": list_names(matrix.stages),
        "Strata": list_names(matrix.strata),
    }
    return {heading: text for heading, text in facts.items() if text}


def treat_indeterminate(
    matrix: ConfusionMatrix, treatments: Mapping[str, Treatment]
) -> tuple[ConfusionMatrix, list[str]]:
    """Merge readouts into the negative one, or exclude them; say whom each treatment touched."""
    counts, removed, sentences = matrix.counts.copy(), [], []
    outcomes = {
        "positive": "count as positive without a tissue, which is never correct",
        "negative": "count as negative",
        "exclude": "are left out, so every metric is among people with a determinate result",
    }
    for label, treatment in treatments.items():
        key = f"indeterminate.{label}"
        k = 1 + find_label(label, matrix.readouts[1:], "positive readout", key)
        controls, cases = counts[:, 0, :, k].sum(), counts[:, 1:, :, k].sum()
        sentences.append(
            f"The {count_of(controls, 'control')} and {count_of(cases, 'case')} with the readout "
            f"{quote(matrix.readouts[k])} {outcomes[treatment]}."
        )
        if treatment == "negative":
            counts[..., 0] += counts[..., k]
        if treatment != "positive":
            removed.append(k)
    readouts = tuple(label for k, label in enumerate(matrix.readouts) if k not in removed)
    treated = replace(matrix, counts=np.delete(counts, removed, axis=-1), readouts=readouts)
    _require_people(treated, "After `indeterminate`", "indeterminate")
    return treated, sentences


def match_readouts(
    diseases: Sequence[str],
    readouts: Sequence[str],
    correct_readout: Mapping[str, str],
    indeterminate: Sequence[str] = (),
) -> Ints:
    """Return the correct readout of each disease, or `NO_READOUT`; readout 0 is the negative.

    Equal names match, unless `correct_readout` says otherwise. So does a lone disease with a lone
    positive readout. An `indeterminate` readout is correct for nothing.
    """
    barred = {name_key(label) for label in (readouts[0], *indeterminate)}
    naming = {
        name_key(label): k for k, label in enumerate(readouts) if name_key(label) not in barred
    }
    names = [readouts[k] for k in naming.values()]
    correct = np.array([naming.get(name_key(label), NO_READOUT) for label in diseases], np.intp)
    if len(diseases) == len(naming) == 1:
        correct[:] = list(naming.values())
    for disease, readout in correct_readout.items():
        key = f"correct_readout.{disease}"
        name = names[find_label(readout, names, "positive readout", key)]
        correct[find_label(disease, diseases, "disease", key)] = naming[name_key(name)]
    if (correct == NO_READOUT).all():
        raise InputError(
            f"No positive readout ({list_names(names) or 'there is none'}) has the name of a "
            f"disease ({list_names(diseases)}). Pair them with "
            "`correct_readout: {DISEASE: READOUT}`.",
            key="correct_readout",
        )
    return correct
