"""Run the calibration to the three studies, and put its results into the calibrated scenarios.

    python scripts/make_calibrated.py [--jobs N] [--result FOLDER]

It writes the draws and the factors on deaths under data/calibrated/, and the central draw over
each value that is marked "central draw" under configs/calibrated/. NHS-Galleri's own inputs go
only to its own scenario.

Two sites have a fitted speed. The studies say nothing of any other site alone, so in each draw
those take a speed from the same prior. The trial does fix how many cancers are found, among its
prespecified sites and among the rest. So each of those two sets is then moved together until it
finds as many as it does at one speed.

The central draw takes the first row. It is the posterior's mode, with a speed of 1 at those sites.
In so many dimensions, no random draw is near the middle in all of them.
"""

import argparse
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from posterior_mode import find_mode
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.stats import truncnorm

import mced_cli
from mced_cli.commands.calibrate.studies import find_values
from mced_cli.registry import plan_run
from mced_cli.tables.our_sites import OUR_SITES

ROOT = Path(__file__).resolve().parents[1]
CONFIG = ROOT / "configs/trials/mced_studies.yaml"
BASES = {
    name: ROOT / f"configs/calibrated/{name}.yaml"
    for name in ("us", "england", "nhs_galleri", "any_country")
}
DATA = ROOT / "data/calibrated"
TRIAL, SPEED, MARK = "studies.NHS-Galleri.", "model.site_speed.", "# central draw"
SPEED_SD, MOST_SDS = 0.5, 2.5  # of the logarithm; a judgement from CPS-3's two sites
SPEEDS = [0.125, 0.25, 0.5, 1, 2, 4, 8]


def write_value(centre: pd.Series, key: str) -> str:
    """Return the value of a dotted `key`, or the values directly under it, as YAML."""
    if key in centre:
        return f"{centre[key]:.4g}"
    own = centre[[name.rpartition(".")[0] == key for name in centre.index]]
    return "{" + ", ".join(f"{n.rpartition('.')[2]}: {v:.4g}" for n, v in own.items()) + "}"


def write_centre(centre: pd.Series) -> None:
    """Put the central draw into the calibrated scenarios."""
    risks = write_value(centre, "cohort.relative_risk").strip("{}").split(", ")
    risks.insert(0, f"default: {write_value(centre, 'cohort.relative_risk.default')}")

    def rewrite(line: re.Match) -> str:
        block = "cohort" if line[1] == "mean_age" else "model"
        return f"{line[1]}: {write_value(centre, f'{block}.{line[1]}')}  {MARK}"

    for path in BASES.values():
        text = re.sub(rf"(\w+): \S.*  {MARK}", rewrite, path.read_text("utf-8"))
        block = "".join(f"    {line}\n" for line in risks)
        path.write_text(
            re.sub(f"(relative_risk: {MARK}\n)(    .*\n)+", rf"\1{block}", text), "utf-8"
        )


def find_centre() -> pd.Series:
    """Return the value of each free key at the posterior's mode."""
    task = plan_run(CONFIG).tasks[0]
    values = find_values(task.learnt, find_mode(task, 1e-4).x[None])[0]
    pairs = zip(task.learnt, values, strict=True)
    return pd.Series({key: value for free, value in pairs for key in free.columns})


def draw_speeds(sites: list[str], count: int) -> pd.DataFrame:
    """Return `count` draws of the speeds of `sites`, which leave the trial's finds as they are."""
    overrides = {"uncertainty": None, "mortality": None, "sweep": {"model.site_speed": SPEEDS}}
    table = mced_cli.run(BASES["nhs_galleri"], overrides=overrides).tables["detection"]
    table["found"] = table["screen_detected_per_100k"] + table["surfaced_in_work_up_per_100k"]
    found = table.pivot_table("found", "model.site_speed", "site")
    targets = yaml.safe_load(CONFIG.read_text("utf-8"))["studies"]["NHS-Galleri"]["targets"]
    prespecified = np.isin(sites, targets["Stage I-II, screened"]["sites"])
    rng = np.random.default_rng(0)
    logs = SPEED_SD * truncnorm.rvs(-MOST_SDS, MOST_SDS, size=(count, len(sites)), random_state=rng)
    for together in (prespecified, ~prespecified):
        curves = CubicSpline(np.log(SPEEDS), found[np.array(sites)[together]])

        def miss(shift: float, row: np.ndarray, curves: CubicSpline = curves) -> float:
            return curves(row + shift).trace() - curves(0).sum()

        logs[:, together] += [[brentq(miss, -1, 1, args=(row,))] for row in logs[:, together]]
    return pd.DataFrame(np.exp(logs).round(3), columns=[SPEED + site for site in sites])


def write_death_factors(country: str) -> None:
    """Match a country's central model to its register of deaths, and keep the factors."""
    overrides = {"uncertainty": None, "mortality.death_factor": None}
    table = mced_cli.run(BASES[country], overrides=overrides).tables["observed_deaths"]
    factors = table[["site", "death_factor"]].dropna().round(4).assign(source="model-fitted")
    path = DATA / f"{country}_death_factors.csv"
    factors.sort_values("site").to_csv(path, index=False, lineterminator="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--jobs", type=int, default=0)
    parser.add_argument("--result", type=Path, help="the result folder of a run already made")
    arguments = parser.parse_args()
    if arguments.result:
        result = mced_cli.load_result(arguments.result)
        draws = pd.read_csv(arguments.result / "posterior_draws.csv", index_col="draw")
    else:
        result = mced_cli.run(CONFIG, jobs=arguments.jobs, progress=True)
        draws = result.tables["posterior_draws"].set_index("draw")
    if result.failure:
        sys.exit(result.failure)

    centre = draws.index[0]
    draws.loc[centre] = find_centre()
    draws = draws.map(lambda value: float(f"{value:.4g}"))
    draws = draws.rename(columns=lambda name: name.removeprefix(TRIAL)).filter(regex="^(?!studies)")
    write_centre(draws.loc[centre])
    speeds = draw_speeds([site for site in OUR_SITES if SPEED + site not in draws], len(draws))
    speeds.index = draws.index
    speeds.loc[centre] = 1.0
    trial = draws.join(speeds)
    tables = {"posterior_draws": trial.filter(like="model."), "nhs_galleri_draws": trial}
    for name, table in tables.items():
        table.to_csv(DATA / f"{name}.csv", lineterminator="\n")
    for country in ("us", "england"):
        write_death_factors(country)
    print(f"Wrote {DATA} and the calibrated scenarios")


if __name__ == "__main__":
    main()
