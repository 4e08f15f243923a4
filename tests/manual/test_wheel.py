"""The wheel holds what the bundled scenarios need, and they run away from the checkout."""

import os
import subprocess
import sys
import zipfile

import pandas as pd
from hatchling.builders.wheel import WheelBuilder


def test_the_demo_runs_from_a_wheel_in_any_folder(root, tmp_path):
    (wheel,) = WheelBuilder(str(root)).build(directory=str(tmp_path), versions=["standard"])
    site, work = tmp_path / "site", tmp_path / "work"
    work.mkdir()
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(site)
        packed = set(archive.namelist())
    scenarios = {path.relative_to(root).as_posix() for path in root.glob("configs/**/*.yaml")}
    assert {f"mced_cli/bundled/{name}" for name in scenarios} <= packed

    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(site)}
        return subprocess.check_output(
            [sys.executable, *arguments], cwd=work, env=environment, text=True
        )

    assert python("-c", "import mced_cli; print(mced_cli.__file__)").startswith(str(site))
    python("-m", "mced_cli", "examples", "demo")
    python("-m", "mced_cli", "project", "demo.yaml", "--set=uncertainty.draws=2")
    python("-m", "mced_cli", "reproduce", "sojourn/calvados", "--no-report")
    assert list(pd.read_csv(work / "results/reproduction/cells.csv")["status"]) == ["matching"] * 2
    assert "<img" in (work / "results/demo/report.html").read_text("utf-8")
    assert 0 < pd.read_csv(work / "results/demo/stage_shift.csv")["stage_shift"].iloc[-1] < 1
