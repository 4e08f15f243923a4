"""Every table and data figure of the four papers: its name, its config and its comparison."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import partial

from mced_cli.errors import InputError
from mced_cli.reproduce import dirienzo, lange, simced, sojourn
from mced_cli.reproduce.cells import Basis, Cell, Gap, Tables
from mced_cli.text import quote

Comparison = Callable[[Tables, bool], Iterable[Cell | Gap]]
"""Takes a result's tables, and whether model-generated incidence stands in for registry counts."""


@dataclass(frozen=True)
class Exhibit:
    """A published table, figure or example, named `paper/item`.

    `config` is its scenario under configs/, if its inputs are known. `registry_key` is the key
    that registry counts are set on, where they apply. `back_solved` describes any back-solved
    number that is typed in the config, and so has no file to carry its label. `basis` is what
    its agreement with print rests on.
    """

    name: str
    title: str
    config: str | None
    compare: Comparison | None = None
    registry_key: str | None = None
    back_solved: str | None = None
    basis: Basis = "independent"


_COUNTS = "model.incidence"
_SUBSTITUTE_POINT = "sweep.inputs.substitute"
_LIU_INCIDENCE = "the overall incidence in the config"


def _exhibit(
    name: str,
    title: str,
    compare: Comparison | None = None,
    registry_key: str | None = None,
    back_solved: str | None = None,
    basis: Basis = "independent",
) -> Exhibit:
    """Return an exhibit that has the name of its config."""
    return Exhibit(name, title, f"{name}.yaml", compare, registry_key, back_solved, basis)


def _lange(name: str, title: str, compare: Comparison | None) -> Exhibit:
    return _exhibit(name, title, compare, _COUNTS, basis="inferred settings")


def _scenarios(name: str, title: str) -> Exhibit:
    return _exhibit(name, title, simced.list_unprinted, _SUBSTITUTE_POINT)


EXHIBITS = (
    _lange("lange/table1", "Cumulative onset and diagnosis", lange.compare_table1),
    _lange("lange/table2", "One test for three cancers", lange.compare_table2),
    _lange("lange/figure2", "Fitted lung cancer incidence", None),
    _lange("lange/figure3", "Stage shift by sojourn time", lange.compare_figure3),
    _lange("lange/nlst", "The National Lung Screening Trial", lange.compare_nlst),
    Exhibit(
        "lange/table_s2",
        "Sensitivities from MISCAN-Lung",
        "sojourn/lange_table_s2.yaml",
        sojourn.compare_lange_table_s2,
    ),
    Exhibit(
        "lange/table_s5",
        "Sojourn times from MISCAN-Lung",
        "sojourn/lange_table_s5.yaml",
        sojourn.compare_lange_table_s5,
    ),
    _exhibit(
        "simced/tables_s1_s3",
        "Diagnoses by cancer in stages I-III",
        simced.compare_tables_s1_s3,
        _SUBSTITUTE_POINT,
        basis="back-solved",
    ),
    _scenarios("simced/table_s4", "Fifteen scenarios"),
    _scenarios("simced/figure_s1", "Biennial and triennial testing"),
    _scenarios("simced/figure_s2", "Slower and faster dwell times"),
    _scenarios("simced/figure_s3", "Horizons of 20 and 50 years"),
    _scenarios("simced/figure_s4", "One-time testing"),
    _exhibit("simced/figure_s7", "Modelled against target incidence", None, _COUNTS),
    _exhibit("simced/figure_s7_back_solved", "The same, on back-solved inputs"),
    _exhibit("dirienzo/table6", "Simulation, screening setting", dirienzo.compare_table6),
    _exhibit("dirienzo/table7", "Simulation, diagnostic setting", dirienzo.compare_table7),
    _exhibit("dirienzo/table8", "Simulation, sparse false positives", dirienzo.compare_table8),
    _exhibit("dirienzo/table9", "Accuracy in the Liu data", dirienzo.compare_table9),
    _exhibit(
        "dirienzo/table10",
        "Predictive values in the Liu data",
        dirienzo.compare_table10,
        back_solved=_LIU_INCIDENCE,
        basis="back-solved",
    ),
    _exhibit(
        "dirienzo/figure1",
        "Cost and benefit",
        dirienzo.compare_figure1,
        back_solved=_LIU_INCIDENCE,
        basis="back-solved",
    ),
    _exhibit("dirienzo/section6_rare_disease", "A rarer disease", dirienzo.compare_rare_disease),
    _exhibit("dirienzo/section6_fixed_shares", "Fixed case shares", dirienzo.compare_fixed_shares),
    _exhibit("sojourn/nijmegen_ratio", "Example 1, by ratio", sojourn.compare_nijmegen_ratio),
    _exhibit(
        "sojourn/nijmegen_likelihood",
        "Example 2, by likelihood",
        sojourn.compare_nijmegen_likelihood,
    ),
    Exhibit("sojourn/hip", "Example 3, by EM", None, partial(sojourn.list_missing, "hip")),
    _exhibit("sojourn/calvados", "Example 4, by regression", sojourn.compare_calvados),
    Exhibit("sojourn/myles", "Example 5, by MCMC", None, partial(sojourn.list_missing, "myles")),
    _exhibit("sojourn/taiwan", "Two screens in Taiwan", sojourn.compare_taiwan),
)


def select_exhibits(names: Sequence[str]) -> list[Exhibit]:
    """Return, once each, the exhibits with those names or of those papers; all, without names."""
    known = {name for exhibit in EXHIBITS for name in _list_names(exhibit)}
    wanted = {name.casefold().removesuffix(".yaml").rstrip("/"): name for name in names}
    for name, given in wanted.items():
        if name not in known:
            within = [each.name for each in EXHIBITS if each.name.endswith(f"/{name}")]
            nearest = within or get_close_matches(name[:100], known, n=1)
            guess = f" Did you mean {' or '.join(nearest)}?" if nearest else ""
            raise InputError(
                f"There is no table, figure or paper {quote(given)}.{guess} "
                "`mced reproduce --list` lists them all."
            )
    return [each for each in EXHIBITS if not wanted or wanted.keys() & _list_names(each)]


def _list_names(exhibit: Exhibit) -> tuple[str, str]:
    return exhibit.name, exhibit.name.partition("/")[0]
