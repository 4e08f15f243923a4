"""Short ways to resolve and fit a `model` block, and two blocks on the bundled incidence."""

from pathlib import Path

import numpy as np

import mced_cli
from mced_cli.scenarios.model import Model
from mced_cli.scenarios.validation import validate
from mced_cli.study.memo import Memo
from mced_cli.study.model import resolve_model

BUNDLED = Path(__file__).resolve().parents[2] / "data" / "seer_incidence_model_generated.csv"
TWO = {"incidence": str(BUNDLED), "sites": ["lung", "pancreas"], "omst": 2, "lmst": 0.5}
FOUR = {
    "incidence": str(BUNDLED),
    "sites": ["lung", "pancreas"],
    "dwell_times": {"I": 2, "II": 1, "III": 0.5, "IV": 0.5},
}


def plan(block, memo=None, **changes):
    return resolve_model(validate(Model, block | changes), memo or Memo())


def fitted(block, **changes):
    return plan(block, **changes)


def run_fit(block, jobs=1, **scenario):
    return mced_cli.run({"model": block, **scenario}, "fit", jobs=jobs)


def write_counts(path, rows, header="site,sex,age,stage,cases,person_years"):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n")
    return str(path)


def to_bits(disease):
    """Return every number of a model, as bytes."""
    return disease.first_cancer_only, [
        [
            type(history.onset),
            history.relative_risk,
            *(
                (np.shape(value), np.asarray(value, float).tobytes())
                for part in (*getattr(history.onset, "parts", [history.onset]), history.chain)
                for value in vars(part).values()
            ),
        ]
        for row in disease.histories
        for history in row
    ]
