"""The bundled configs against the printed tables of DiRienzo et al."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mced_cli
from mced_cli.core.tspp.intervals import mid_p_limits
from mced_cli.reproduce.comparison import compare
from mced_cli.reproduce.exhibits import EXHIBITS


def list_cells(name, result):
    return compare(EXHIBITS[f"dirienzo/{name}"], result.tables)


@pytest.fixture(scope="module")
def regenerate(root):
    return cache(lambda name: mced_cli.run(root / f"configs/dirienzo/{name}.yaml"))


@pytest.fixture(scope="module")
def printed(root):
    return lambda name: pd.read_csv(root / f"data/published/tspp_{name}.csv")


@pytest.mark.parametrize(
    ("name", "count", "exceptions"),
    [
        ("table6", 108, 4),
        ("table7", 108, 3),
        ("table8", 120, 0),
        ("table9", 40, 0),
        ("table10", 66, 0),
    ],
)
def test_every_printed_cell(name, count, exceptions, regenerate):
    cells = list_cells(name, regenerate(name))
    assert len({cell.label for cell in cells}) == count
    assert len([cell for cell in cells if cell.difference]) == exceptions
    assert [cell for cell in cells if cell.status == "unexplained"] == []


def test_a_grid_explains_the_printed_specificity_cells(printed):
    rows = pd.concat([printed("table6"), printed("table7")]).query("metric == 'sp_0'")
    for row in rows.itertuples():
        n, truth = row.n_controls, row.value_pct / 100
        x = np.arange(n + 1.0)
        lower, upper = mid_p_limits(x, np.full(n + 1, float(n)), 0.95)
        lower = 0.0001 + 0.0005 * np.ceil((lower - 0.0001) / 0.0005)
        upper = 0.0001 + 0.0005 * np.floor((upper - 0.0001) / 0.0005)
        chance = 100 * stats.binom.pmf(x, n, truth)
        assert chance @ (upper - lower) == pytest.approx(row.width_pct, abs=0.01)
        covered = chance @ ((lower <= truth) & (truth <= upper))
        assert covered == pytest.approx(row.coverage_pct, abs=0.75)


def test_figure_1_has_lung_alone_in_the_target(regenerate):
    result = regenerate("figure1")
    assert [cell.status for cell in list_cells("figure1", result)] == ["matching"] * 20
    assert list(result.tables["cost_benefit"].query("in_target")["disease"]) == ["Lung"]


def test_back_solved_inputs_are_labelled(regenerate):
    for name in "table9", "table10", "figure1":
        assert "back-solved" in regenerate(name).scenario["notes"]


def test_a_rarer_disease_narrows_its_interval_from_30_to_12(regenerate):
    cells = list_cells("section6_rare_disease", regenerate("section6_rare_disease"))
    assert [(cell.printed, cell.status) for cell in cells] == [(30, "matching"), (12, "matching")]


def test_fixed_shares_shorten_small_predictive_values_as_printed(regenerate):
    """The paper says "roughly" 0.5, 0.4 and 0.3 points, for a PVP below 15%."""
    result = regenerate("section6_fixed_shares")
    pvp = result.tables["coverage"].query("metric == 'pvp'")
    keys = ["setting", "d2_share", "category", "n_cases", "value"]
    widths = pvp.pivot_table(index=keys, columns="case_shares", values="width")
    assert (widths["sample"] > widths["known"]).all()
    assert [c.status for c in list_cells("section6_fixed_shares", result)] == ["matching"] * 3


def test_reference_scenarios_run_unchanged(reference):
    for file, name in {"tspp_liu": "table9", "tspp_coverage": "table6"}.items():
        cells = list_cells(name, mced_cli.run(reference / f"scenarios/{file}.yaml"))
        assert [cell for cell in cells if cell.status == "unexplained"] == []
