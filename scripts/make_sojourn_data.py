"""Regenerate the simulated screening data in data/simulated/.

Usage: python scripts/make_sojourn_data.py [FOLDER]

The sizes follow the HIP trial and the two centres of Myles et al., as Geurts et al. (2022,
Supplement 4) describe them. Schedules, attendance and the true parameters are made up.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from mced_cli.core.sojourn.histories import Ending, Histories, list_events, simulate_histories

SEED = 1
HIP_TRUTH = {"onset_rate": 0.002, "mean_sojourn": 2.0, "sensitivity": 0.7}
HIP_WOMEN, HIP_SCREENS, HIP_YEARS = 27_632, 4, 10.0
MYLES_SOJOURN = 1.8
MYLES_CENTRES = {  # women, screens, years between them, onset rate, sensitivity
    "centre_a": (3226, 3, 2.0, 0.0025, 0.85),
    "centre_b": (2998, 5, 1.0, 0.003, 0.95),
}


def make_hip(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """Keep every cancer and a tenth of the other women, and add an unscreened arm."""
    screens = np.tile(np.arange(HIP_SCREENS, dtype=float), (HIP_WOMEN, 1))
    women = simulate_histories(screens, HIP_YEARS, rng, reattendance=0.8, **HIP_TRUTH)
    is_case = women.ending != Ending.CENSORED
    kept = is_case | (np.cumsum(~is_case) % 10 == 0)
    # Diagnoses are dated to the middle of their quarter, so that histories group.
    end = np.where(women.ending == Ending.CLINICAL, np.floor(4 * women.end) / 4 + 0.125, women.end)
    sample = replace(women, end=end, weight=np.where(is_case, 1.0, 10.0))
    sample = Histories(*(values[kept] for values in vars(sample).values())).group()
    person, time, event = list_events(sample)
    histories = {"id": person + 1, "time": time, "event": event}
    histories |= {"count": sample.count[person], "weight": sample.weight[person]}

    control = simulate_histories(screens, HIP_YEARS, rng, **HIP_TRUTH | {"sensitivity": 0.0})
    ratio = {
        "screen_detected": women.tally()[1][1, 0],
        "n_screened": HIP_WOMEN,
        "control_cases": (control.ending == Ending.CLINICAL).sum(),
        "control_person_years": control.end.sum().round(),
    }
    return {"hip_histories": pd.DataFrame(histories), "hip_ratio": pd.DataFrame([ratio])}


def make_myles(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """Count the cancers of each round in two centres that share a mean sojourn."""
    rows = []
    for centre, (size, rounds, interval, onset_rate, sensitivity) in MYLES_CENTRES.items():
        women = simulate_histories(
            np.tile(interval * np.arange(rounds), (size, 1)),
            interval * rounds,
            rng,
            onset_rate=onset_rate,
            mean_sojourn=MYLES_SOJOURN,
            sensitivity=sensitivity,
        )
        at_risk, cancers = women.tally()
        rows += [
            {
                "stratum": centre,
                "round": number,
                "round_type": "first" if number == 1 else "subsequent",
                "years_since_previous": None if number == 1 else interval,
                "n_screened": at_risk[number, 0],
                "screen_detected": cancers[number, 0],
                "follow_up_years": interval,
                "interval_cancers": cancers[number, 1],
            }
            for number in range(1, rounds + 1)
        ]
    return {"myles_rounds": pd.DataFrame(rows)}


def main(folder: Path) -> None:
    """Write the three tables."""
    hip, myles = np.random.default_rng(SEED).spawn(2)
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in (make_hip(hip) | make_myles(myles)).items():
        path = folder / f"sojourn_simulated_{name}.csv"
        labelled = table.assign(source="simulated")
        labelled.to_csv(path, index=False, float_format="%.10g", lineterminator="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "data" / "simulated")
