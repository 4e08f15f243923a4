"""Smooth Cancerguard's counts, and fit the window of lung CT.

    python scripts/make_assays.py REFERENCE [--out FOLDER]

Cancerguard's staged cancers are smoothed as any user's case-control table is. `sensitivity` is the
posterior's mean, and `total` the number of cancers that gives a cell's draws its variance.

The window is the posterior of trials/lung_ct_window, as a log-normal. It is written into
data/assays/assays.yaml. Run this after make_calibrated.py, since it is relative to those times.
"""

import re
from pathlib import Path

import numpy as np
import pandas as pd
from registry_rates import DATA, run_script

import mced_cli
from mced_cli.scenarios.base import TableRef
from mced_cli.study.assays import COLUMNS, fit_study
from mced_cli.study.memo import Memo

WINDOW = DATA.parent / "configs/trials/lung_ct_window.yaml"
MARK = "# scripts/make_assays.py writes this"


def smooth_cancerguard(reference: Path) -> dict[str, pd.DataFrame]:
    """Return the table, by file name."""
    file = reference.resolve() / "data/cancerguard_sensitivity.csv"
    staged = TableRef.model_validate({"file": file, "where": {"stage": list(COLUMNS[:-1])}})
    assay = fit_study(Memo(), staged.source(), ())
    mean = assay.sensitivity.ravel()
    variance = assay.draw(2**15, np.random.default_rng(0)).var(axis=0).ravel()
    cells = pd.MultiIndex.from_product([assay.sites, COLUMNS], names=["site", "stage"])
    figures = {"sensitivity": mean.round(3), "total": (mean * (1 - mean) / variance - 2).round()}
    table = pd.DataFrame(figures | {"source": "model-fitted"}, cells)
    return {"assays/cancerguard_model_fitted.csv": table.reset_index()}


def write_window() -> None:
    """Put the median of CT's window, and the SD of its logarithm, beside its assay."""
    result = mced_cli.run(WINDOW, jobs=0)
    if result.failure:
        raise SystemExit(result.failure)
    print(result.tables["validation"].round(3).to_string(index=False))
    logs = np.log(result.tables["posterior_draws"]["test.window"])
    window = f"window: [{np.exp(logs.mean()):.2f}, {logs.std():.2f}]  {MARK}"
    path = DATA / "assays/assays.yaml"
    path.write_text(re.sub(f"window: .*{MARK}", window, path.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    run_script(__doc__, smooth_cancerguard)
    write_window()
