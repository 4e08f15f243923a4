"""The tutorials run as printed, and give the results that they quote."""

import os
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from support.shell import run_shell

import mced_cli

DOCS = Path(__file__).resolve().parents[2] / "docs"
_, BRIEF, PROTOCOL, _ = re.split("^## ", (DOCS / "tutorial.md").read_text("utf-8"), flags=re.M)


OWN_TABLES = """
extends: appraisal
model:
  incidence:
    file: cases.csv
    columns: {site: icd10}
    labels:
      site: {C15: esophagus, C18-C20: colon_rectum, C25: pancreas, C33-C34: lung}
  person_years: person_years.csv
  stage_shares:
    file: stages.csv
    labels:
      site: {Oesophageal: esophagus, Bowel: colon_rectum, Pancreatic: pancreas}
  age_range: [40, 79]
  sites: [esophagus, colon_rectum, pancreas, lung]
cohort: {life_table: life_table.csv}
budget_impact: {population: population.csv}
"""


@pytest.mark.parametrize("section", [BRIEF, PROTOCOL], ids=["brief", "protocol"])
def test_commands_print_what_is_quoted(section, tmp_path):
    """The intervals take too long to repeat, so only the point results are compared."""
    script = "".join(re.findall(r"^```sh\n(.*?)^```", section, re.M | re.S))
    printed = run_shell(script.replace("--jobs 0", "--set uncertainty=null"), tmp_path)
    quoted = " ".join(re.findall(r"^> (.*)", section, re.M))
    assert quoted
    assert re.sub(r" \(95% interval.*?\)", "", quoted) in " ".join(printed.split())


def test_englands_own_tables_give_about_what_the_bundled_ones_do(tmp_path, reference):
    years = {"cases": "2013_2018", "person_years": "2013_2018", "stages": "2019"}
    for name, year in (years | {"life_table": "2017_2019", "population": "2020"}).items():
        (tmp_path / f"{name}.csv").symlink_to(reference / f"data/england_{name}_{year}.csv")
    (tmp_path / "england.yaml").write_text(OWN_TABLES)
    own = mced_cli.run(tmp_path / "england.yaml", overrides={"uncertainty": None})
    sites = {"sites": list(own.tables["stage_shift"]["site"][:-1])}
    bundled = mced_cli.project(
        extends="appraisal", model=sites, uncertainty=None, budget_impact=None
    )
    found, expected = (each.tables["economics"]["icer"].iloc[0] for each in (own, bundled))
    assert found == pytest.approx(expected, rel=0.1)  # their stages are of different years
    assert own.tables["budget_impact"]["tests"].min() > 1e6


def test_the_notebook_runs_and_shows_its_results(tmp_path):
    notebook = nbformat.read(DOCS / "example.ipynb", as_version=4)
    nbformat.validate(notebook)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in cells)
    program = f"""
from IPython.core.interactiveshell import InteractiveShell
shell = InteractiveShell.instance()
for source in {[cell.source for cell in cells]!r}:
    done = shell.run_cell(source)
    done.raise_error()
    print(type(done.result).__name__, *sorted(shell.display_formatter.format(done.result)[0]))
"""
    options = {"cwd": tmp_path, "env": os.environ | {"IPYTHONDIR": str(tmp_path / "ipython")}}
    done = subprocess.run(
        [sys.executable, "-c", program], text=True, capture_output=True, check=False, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "The tables are not affected" not in done.stderr  # a figure or summary failed
    shown = done.stdout
    assert shown.count("Result text/html") == 3
    assert "Figure image/png" in shown
    assert (tmp_path / "results/projected/results.xlsx").exists()
    draws = pd.read_csv(tmp_path / "results/projected/draws.csv")
    assert "model.dwell_multiplier" in draws
    assert draws.filter(like="cohort.").empty
