"""The functions for notebooks, and the manual's notebook and R recipe."""

import doctest
import os
import pickle
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from support import small_trial

import mced_cli as mced
from mced_cli import api
from mced_cli.registry import plan_run
from mced_cli.running import workers
from mced_cli.running.pools import Pool
from mced_cli.running.provenance import identify_run
from mced_cli.scenarios.extending import COMMANDS

STUDY = small_trial.STUDY
BY_STAGE = pd.DataFrame({"stage": ["early", "advanced"], "sensitivity": [0.1 + 0.2, 0.875]})


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


def with_test(sensitivity, **more):
    return STUDY | {"test": {"sensitivity": sensitivity}} | more


def assert_same(first, second):
    assert list(first.tables) == list(second.tables)
    for name, table in first.tables.items():
        pd.testing.assert_frame_equal(table, second.tables[name], check_exact=True)


def test_importing_the_package_loads_no_numerical_library():
    code = "import sys, mced_cli; print({'numpy', 'pandas', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize("command", COMMANDS)
def test_each_subcommand_has_a_function_whose_example_runs(command):
    (example,) = doctest.DocTestFinder().find(getattr(mced, command), globs=dict(vars(api)))
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried
    assert not failed


@pytest.mark.parametrize(
    "given",
    [
        BY_STAGE,
        BY_STAGE.set_index("stage"),
        BY_STAGE.set_index("stage", drop=False),
        BY_STAGE.set_index("stage")["sensitivity"],
        BY_STAGE.iloc[::-1].astype({"stage": "category", "sensitivity": "Float64"}),
        {"file": BY_STAGE.assign(kit="a; b"), "where": {"kit": "a; b"}},
    ],
)
def test_a_frame_gives_what_its_numbers_do(given):
    typed = mced.project(**with_test({"early": 0.1 + 0.2, "advanced": 0.875}))
    assert_same(mced.project(**with_test(given)), typed)


def test_a_frame_is_hashed_and_named():
    def identify(frame):
        plan = plan_run(with_test(frame), "project")
        assert list(plan.provenance.inputs) == ["<DataFrame at test.sensitivity>"]
        return identify_run(plan.command, plan.sweep.document, plan.provenance)

    assert identify(BY_STAGE) == identify(BY_STAGE.copy())
    assert identify(BY_STAGE) != identify(BY_STAGE.assign(sensitivity=0.5))
    with pytest.raises(mced.InputError, match=r"<DataFrame at test.sensitivity>.*row 3"):
        identify(BY_STAGE.assign(sensitivity=[0.5, -1]))


def test_a_posterior_frame_reaches_the_workers(monkeypatch):
    monkeypatch.setattr(workers, "Pool", lambda size: Pool(size, worthwhile_seconds=0))
    posterior = small_trial.calibrate(draws=200).tables["posterior_draws"]
    keys = with_test(BY_STAGE, uncertainty={"draws": 8, "posterior": posterior})
    assert_same(mced.project(**keys, jobs=2), mced.project(**keys))


def test_a_table_of_tspp_serves_as_the_sensitivity():
    counts = {"site": "lung", "stage": ["early", "advanced"], "detected": [30, 80], "total": 100}
    table = mced.tspp(counts=pd.DataFrame(counts)).tables["sensitivity"]
    assert table["sensitivity"].tolist() == pytest.approx([0.3, 0.8])
    keys = with_test(table.set_index("stage")["sensitivity"])
    typed = mced.project(**keys | {"test": keys["test"] | {"detection": "persistent"}})
    assert_same(mced.project(**with_test(table)), typed)


def test_a_fit_serves_as_its_saved_file_does(root):
    counts = pd.read_csv(root / "data/seer_incidence_model_generated.csv").query("site == 'lung'")
    fitted = mced.fit(model={"incidence": counts, "lmst": 0.5}, sweep={"model.omst": [2, 3]})
    mced.write_result(fitted, "fit", report=False)
    held, saved = (
        mced.project(**STUDY | {"model": {"file": file, "where": {"omst": 3}}})
        for file in (fitted, "fit/models.json")
    )
    assert_same(held, saved)
    with pytest.raises(mced.InputError, match="<fit at model> holds 2 models"):
        mced.project(**STUDY | {"model": fitted})
    with pytest.raises(mced.InputError, match="model is a result of project, but must be"):
        mced.project(**STUDY | {"model": held})
    with pytest.raises(mced.InputError, match="Give one of its tables"):
        mced.project(**with_test(held))


def test_figures_are_drawn_once_and_only_when_asked_for():
    result = mced.project(**with_test(BY_STAGE.assign(source="illustrative")))
    assert "figures" not in vars(result)
    figure = result.figures["stages"]
    assert figure is result.figures["stages"]
    assert "illustrative sensitivity" in figure.texts[-1].get_text()
    assert_same(pickle.loads(pickle.dumps(result)), result)


def test_the_display_escapes_what_users_wrote():
    result = mced.project(**STUDY, title="<i>title", sweep={"<i>axis": {"<i>label": {}}})
    html = replace(result, warnings=("<i>warning",), failure="<i>failure")._repr_html_()
    assert "<i>" not in html
    assert all(f"&lt;i&gt;{word}" in html for word in ("title", "label", "warning", "failure"))


def test_the_r_recipe_gives_what_python_does(root):
    probe = ["Rscript", "-e", "library(jsonlite)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("needs R and its jsonlite package")
    (recipe,) = re.findall(r"```r\n(.*?)```", (root / "docs/python.md").read_text("utf-8"), re.S)
    save = 'write.csv(result$tables$stage_shift, "from_r.csv", row.names = FALSE)'
    Path("recipe.R").write_text(recipe + save)
    subprocess.run(["Rscript", "recipe.R"], check=True)
    test = {"sensitivity": {"early": 0.3, "advanced": 0.8, "unstaged": 0.5}}
    result = mced.project(extends="demo", test=test, horizon=10, uncertainty=None)
    wanted = result.tables["stage_shift"]
    pd.testing.assert_frame_equal(pd.read_csv("from_r.csv"), wanted, check_dtype=False)
