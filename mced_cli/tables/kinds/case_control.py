"""A case-control study of a test, as counts by our sites, their stages and the readouts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mced_cli.core.arrays import Floats
from mced_cli.errors import InputError
from mced_cli.tables.kinds.confusion import read_confusion
from mced_cli.tables.labels import FOUR_STAGES, UNKNOWN, list_spanned
from mced_cli.tables.our_sites import OUR_SITES, list_fits, match_site
from mced_cli.tables.table import Table
from mced_cli.text import list_names, name_key, quote, suggest

_SPANS = {
    **{stage: (stage,) for stage in FOUR_STAGES},
    **dict.fromkeys(("early", "localized", "I or II"), FOUR_STAGES[:2]),
    **dict.fromkeys(("advanced", "III or IV"), FOUR_STAGES[2:]),
    "regional": ("III",),
    "distant": ("IV",),
    "localized or regional": FOUR_STAGES[:3],
    UNKNOWN: FOUR_STAGES,
}


@dataclass(frozen=True, eq=False)
class CaseControlStudy:
    """The `cases` (sites, G, readouts) in G groups of stages, and the `controls` (readouts,).

    Readout 0 is the negative one. `stage_mix` (G, 4) shares each group evenly among the stages
    that it covers. `readouts` are the positive ones, if they name tissues, and `named` the sites
    that each is right for.
    """

    sites: tuple[str, ...]
    cases: Floats
    controls: Floats
    stage_mix: Floats
    readouts: tuple[str, ...]
    named: tuple[tuple[str, ...], ...]


def name_site(name: str, modelled: Sequence[str]) -> str | None:
    """Return our site for a name, or else the `modelled` site that has that very name."""
    same = next((site for site in modelled if name_key(site) == name_key(name)), None)
    return same if same and len(list_fits(name)) != 1 else match_site(name)


def read_case_control(table: Table, modelled: tuple[str, ...]) -> CaseControlStudy:
    """Read any layout of a confusion matrix, and add up its strata and the diseases of one site."""
    matrix = read_confusion(table, needs_controls=False)
    try:
        found = [name_site(disease, modelled) for disease in matrix.diseases]
    except InputError as error:
        raise InputError(f"{table.name}: {str(error).replace('{site:', '{disease:')}") from None
    for disease, site in zip(matrix.diseases, found, strict=True):
        if site is None:
            raise InputError(
                f"{table.name} has the disease {quote(disease)}, which is no cancer that mced "
                f"knows. {suggest(disease, OUR_SITES)} Name its site, as in `labels: {{disease: "
                f"{{{quote(disease)}: other}}}}`. If it is the controls, label it Control."
            )
    site_of = dict(zip(matrix.diseases, filter(None, found), strict=True))
    sites = tuple(dict.fromkeys(site_of.values()))
    table.reading.facts["Sites"] = ", ".join(f"{name} as {site}" for name, site in site_of.items())
    counts = matrix.counts.sum(axis=0)
    cases = np.zeros((len(sites), *counts.shape[1:]))
    np.add.at(cases, [sites.index(site) for site in site_of.values()], counts[1:])

    spans = [_SPANS.get(stage) or list_spanned(stage) for stage in matrix.stages or [UNKNOWN]]
    if not all(spans):
        raise InputError(
            f"{table.name} has the stage {quote(matrix.stages[spans.index(())])}. Give it as one "
            f"of {list_names(_SPANS, 20)}, with `labels`."
        )
    mix = np.array([np.isin(FOUR_STAGES, span) / len(span) for span in spans])
    readouts = matrix.readouts[1:] if matrix.tissues and len(matrix.readouts) > 2 else ()
    named = tuple(_find_named(readout, site_of, table.name) for readout in readouts)
    return CaseControlStudy(sites, cases, counts[0].sum(axis=0), mix, readouts, named)


def _find_named(readout: str, site_of: dict[str, str], file: str) -> tuple[str, ...]:
    """Return the sites that a readout names. One such as "Assay failed" is no positive test."""
    same = [site for disease, site in site_of.items() if name_key(disease) == name_key(readout)]
    if not (sites := same or list_fits(readout)):
        raise InputError(
            f"{file} has the readout {quote(readout)}, which names no cancer. If it is a positive "
            f"test, write `labels: {{readout: {{{quote(readout)}: other}}}}`. If not, label it "
            "Negative, or pick the other readouts with `where`."
        )
    return tuple(sites)
