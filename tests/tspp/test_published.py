"""The bundled configs against the printed tables of DiRienzo et al."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mced_cli
from mced_cli.analyses.reproduce.dirienzo import COMPARISONS
from mced_cli.core.tspp.proportions import mid_p_limits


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
def test_every_printed_cell(name, count, exceptions, regenerate, printed):
    cells = COMPARISONS[name](regenerate(name).tables, printed(name))
    assert len({cell.label for cell in cells}) == count
    known = [cell for cell in cells if cell.known_difference]
    assert len(known) == exceptions
    assert [
        c for c in cells if c not in known and not abs(c.computed - c.printed) <= c.tolerance
    ] == []
    for cell in known:
        if cell.label.endswith("width"):
            assert cell.computed - cell.printed == pytest.approx(0.05, abs=0.02)
        else:
            assert cell.computed == pytest.approx(95.89, abs=0.8)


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


def test_figure_1_has_lung_alone_in_the_target(regenerate, printed):
    points = regenerate("figure1").tables["cost_benefit"].set_index("disease")
    accuracy = printed("table9").set_index("disease")["intrinsic_accuracy_pct"]
    pvp = printed("table10").set_index("readout")["predictive_value_pct"]
    assert len(points) == 10
    assert (100 * points["benefit"] - accuracy).abs().max() <= 0.05
    assert (100 * (1 - points["cost"]) - pvp).abs().max() <= 0.05
    assert list(points.index[points["in_target"]]) == ["Lung"]


def test_back_solved_inputs_are_labelled(regenerate):
    for name in "table9", "table10", "figure1":
        assert "back-solved" in regenerate(name).scenario["notes"]


def test_a_rarer_disease_narrows_its_interval_from_30_to_12(regenerate):
    table = regenerate("section6_rare_disease").tables["coverage"]
    rows = table.query("metric == 'pvp' and category == 'D2' and n_cases == 500")
    widths = dict(zip(rows["d2_share"], 100 * rows["width"], strict=True))
    assert widths == pytest.approx({"40%": 30, "10%": 12}, abs=0.5)


def test_fixed_shares_shorten_small_predictive_values_as_printed(regenerate):
    """The paper says "roughly" 0.5, 0.4 and 0.3 points, for a PVP below 15%."""
    pvp = regenerate("section6_fixed_shares").tables["coverage"].query("metric == 'pvp'")
    keys = ["setting", "d2_share", "category", "n_cases", "value"]
    widths = pvp.pivot_table(index=keys, columns="case_shares", values="width")
    saved = (100 * (widths["sample"] - widths["known"])).rename("saved").reset_index()
    assert (saved["saved"] > 0).all()
    means = saved[saved["value"] < 0.15].groupby("n_cases")["saved"].mean()
    assert list(means) == pytest.approx([0.5, 0.4, 0.3], abs=0.15)


def test_reference_scenarios_run_unchanged(reference, printed):
    for file, name in ("tspp_liu", "table9"), ("tspp_coverage", "table6"):
        tables = mced_cli.run(reference / f"scenarios/{file}.yaml").tables
        cells = [c for c in COMPARISONS[name](tables, printed(name)) if not c.known_difference]
        assert all(abs(cell.computed - cell.printed) <= cell.tolerance for cell in cells)
