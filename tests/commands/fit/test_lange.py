"""The configs of Lange et al. against print, with the registry's counts swapped in."""

from collections import Counter
from functools import cache

import pytest
from typer.testing import CliRunner

import mced_cli
from mced_cli.cli import app
from mced_cli.reproduce.comparison import compare
from mced_cli.reproduce.exhibits import EXHIBITS

NAMES = ["table1", "table2", "nlst", "figure2", "figure3"]


@pytest.fixture(scope="module")
def regenerate(root, reference):
    @cache
    def run(name):
        overrides = {"model.incidence": str(reference / "data" / "seer_incidence_2006_2015.csv")}
        result = mced_cli.run(root / "configs" / "lange" / f"{name}.yaml", overrides=overrides)
        assert not any("model-generated" in sentence for sentence in result.assumptions)
        return result.tables

    return run


@pytest.mark.parametrize("name", NAMES)
def test_the_config_is_valid_on_the_bundled_incidence(root, name):
    outcome = CliRunner().invoke(app, ["check", str(root / "configs" / "lange" / f"{name}.yaml")])
    assert outcome.exit_code == 0, outcome.output


@pytest.mark.parametrize(
    ("name", "statuses"),
    [
        ("table1", {"matching": 36}),
        ("table2", {"matching": 21, "differing": 3}),
        ("nlst", {"matching": 3}),
        ("figure3", {"matching": 4}),
    ],
)
def test_every_printed_cell(regenerate, name, statuses):
    cells = compare(EXHIBITS[f"lange/{name}"], regenerate(name))
    assert [cell for cell in cells if cell.status == "unexplained"] == []
    assert Counter(cell.status for cell in cells) == statuses


def test_figure_2_shows_that_the_hypotheses_fit_alike(regenerate):
    expected = regenerate("figure2")["incidence"].groupby(["age_start", "stage"])["expected"]
    assert (expected.count() == 4).all()
    assert (expected.max() / expected.min()).max() < 1.05


def test_the_follow_up_in_the_caption_of_table_2_gives_three_of_its_cells(regenerate):
    captioned = regenerate("table2")["stage_shift"].query("schedule.str.endswith('_captioned')")
    captioned = captioned.assign(schedule=captioned["schedule"].str.removesuffix("_captioned"))
    cells = compare(EXHIBITS["lange/table2"], {"stage_shift": captioned})
    assert sum(abs(cell.computed - cell.printed) <= cell.tolerance for cell in cells) == 3
