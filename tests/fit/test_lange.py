"""The configs of Lange et al. against print, with the registry's counts swapped in."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from mced_cli.cli import app

NAMES = ["table1", "table2", "nlst", "figure2", "figure3"]


@pytest.fixture(scope="module")
def regenerate(root, reference, tmp_path_factory):
    def run(command, name, *settings):
        out = tmp_path_factory.mktemp(name)
        registry = reference / "data" / "seer_incidence_2006_2015.csv"
        arguments = [command, str(root / "configs" / "lange" / f"{name}.yaml"), "--out", str(out)]
        for setting in (f"model.incidence={registry}", *settings):
            arguments += ["--set", setting]
        outcome = CliRunner().invoke(app, [*arguments, "--no-report"])
        assert outcome.exit_code == 0, outcome.output
        assert "model-generated" not in outcome.stdout
        return {path.stem: pd.read_csv(path) for path in out.glob("*.csv")}

    return run


@pytest.fixture(scope="module")
def printed(reference):
    return lambda name: pd.read_csv(reference / "published" / f"lange_{name}.csv")


@pytest.mark.parametrize("name", NAMES)
def test_the_config_is_valid_on_the_bundled_incidence(root, name):
    outcome = CliRunner().invoke(app, ["check", str(root / "configs" / "lange" / f"{name}.yaml")])
    assert outcome.exit_code == 0, outcome.output


def test_table_1(regenerate, printed):
    tables = regenerate("fit", "table1")
    ours = tables["cumulative"].merge(tables["models"])
    both = printed("table1").merge(ours, on=["omst", "lmst", "age"], suffixes=("_printed", ""))
    assert len(both) == 16
    for column in ("onset_per_100k", "diagnosis_per_100k"):
        np.testing.assert_allclose(both[column], both[f"{column}_printed"], rtol=0.07)
    np.testing.assert_allclose(both["emst"], both["emst_printed"], atol=0.1)


def test_figure_2_shows_that_the_hypotheses_fit_alike(regenerate):
    expected = regenerate("fit", "figure2")["incidence"].groupby(["age_start", "stage"])["expected"]
    assert (expected.count() == 4).all()
    assert (expected.max() / expected.min()).max() < 1.05


def test_table_2(regenerate, printed):
    shifts = regenerate("project", "table2")["stage_shift"]
    ours = shifts.assign(
        early_sensitivity=shifts["test.sensitivity.early"],
        frequency=shifts["schedule"].str.removesuffix("_captioned"),
        site=shifts["site"].str.removesuffix("_bile_duct"),
        omst=shifts["progression"].map({"slow": 5, "fast": 2}),
    )
    both = printed("table2").merge(ours)
    close = (100 * both["stage_shift"] - both["stage_shift_percent"]).abs() <= 1
    captioned = both["schedule"].str.endswith("_captioned")
    assert (captioned.sum(), len(both)) == (24, 48)
    assert close[~captioned].sum() == 21
    assert set(both[~captioned & ~close]["site"]) == {"liver"}
    assert close[captioned].sum() == 3


def test_nlst(regenerate, printed):
    tables, text = regenerate("project", "nlst"), printed("text").set_index("quantity")["value"]
    shifts = (
        100 * tables["stage_shift"].query("site == 'lung'").set_index("comparator")["stage_shift"]
    )
    assert shifts["radiography"] == pytest.approx(text["stage_shift_percent_ldct_vs_xray"], abs=1)
    assert shifts["no_screening"] == pytest.approx(text["stage_shift_percent_ldct_vs_none"], abs=1)
    np.testing.assert_allclose(tables["sojourn_times"]["emst"], text["emst_years"], atol=0.2)


def test_figure_3(regenerate, printed):
    text = printed("text").set_index("quantity")["value"]
    lung = regenerate("project", "figure3")["stage_shift"].query("site == 'lung'")
    shifts = (
        100 * lung.set_index(["test.sensitivity.early", "model.omst", "follow_up"])["stage_shift"]
    )
    for omst in (1, 7):
        for follow_up in (1, 4.5):
            value = text[f"stage_shift_percent_omst{omst}_follow_up{follow_up}"]
            assert shifts[1, omst, follow_up] == pytest.approx(value, abs=2)
