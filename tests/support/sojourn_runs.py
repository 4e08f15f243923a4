"""Shortcuts for the tests of `mced sojourn`."""

from pathlib import Path

import numpy as np
import pandas as pd

from mced_cli import run
from mced_cli.core.sojourn.design import Design, Term
from mced_cli.core.sojourn.histories import list_events, simulate_histories
from mced_cli.core.sojourn.model import Rates

ROOT = Path(__file__).resolve().parents[2]
CONFIGS = ROOT / "configs" / "sojourn"
PUBLISHED = ROOT / "data" / "published"
TRUTH = {"onset_rate": 0.003, "mean_sojourn": 2.5, "sensitivity": 0.85}
ROUNDS_HEADER = (
    "stratum,round,round_type,years_since_previous,n_screened,screen_detected,"
    "follow_up_years,interval_cancers\n"
)


def estimate(method, data, **keys):
    """Run a method on a path, a table's mapping, or the name of a published table."""
    if isinstance(data, str):
        data = PUBLISHED / f"sojourn_{data}.csv"
    data = data if isinstance(data, dict) else str(data)
    return run({"method": method, "data": data, **keys}, "sojourn")


def pick(result, parameter="mean_sojourn", **labels):
    """Return the one row of estimates for a parameter."""
    table = result.tables["estimates"]
    for column, value in {"parameter": parameter, **labels}.items():
        table = table[table[column] == value]
    assert len(table) == 1, table
    return table.iloc[0]


def limits(row):
    return row["estimate"], row["lower"], row["upper"]


def statistic(result, name):
    table = result.tables["statistics"]
    return table["value"][table["statistic"] == name].item()


def says(result, words):
    return any(words in warning for warning in result.warnings)


def rates(onset, progression, sensitivity, indolent=None, units=1):
    values = (onset, progression, sensitivity, indolent)
    return Rates(*(None if v is None else np.full((1, units), float(v)) for v in values))


def free_design(data):
    terms = dict.fromkeys(("mean_sojourn", "onset_rate", "sensitivity"), Term())
    return Design.build(data.strata, terms)


def draw_trial(rng, people=50_000, follow_up=8.0, **changes):
    """Screens at 0, 2, 4 and 6 years, with 90% reattendance."""
    screens = np.tile([0.0, 2, 4, 6], (people, 1))
    return simulate_histories(screens, follow_up, rng, **{"reattendance": 0.9, **TRUTH, **changes})


def write_histories(histories, path):
    """Write grouped histories, with their counts."""
    histories = histories.group()
    person, time, event = list_events(histories)
    columns = {"id": person, "time": time, "event": event, "count": histories.count[person]}
    pd.DataFrame(columns).to_csv(path, index=False)
    return path
