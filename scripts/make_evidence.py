"""Draw docs/evidence.png: every observed figure against its prediction.

    python scripts/make_evidence.py REFERENCE [--jobs N] [--keep FOLDER]

It runs trials/mced_studies, and then again with each study's figures held out. It runs
trials/lung_trials with the NLST's counts by year and stage for its totals. It also prints the rows
that docs/validation/trials.md reports, and what other priors would do to the demo.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

import mced_cli
from mced_cli.commands.calibrate.report import PREDICTIONS, draw_counts, format_value
from mced_cli.output.charts import GREY, add_legend
from mced_cli.output.images import add_footer, house_style, to_png

ROOT = Path(__file__).resolve().parents[1]
STUDIES = ROOT / "configs/trials/mced_studies.yaml"
LUNG = ROOT / "configs/trials/lung_trials.yaml"
FOOTER = (
    "Labels give the observed figure, the prediction, and for MCED studies the prediction made "
    "without that study. Grey bars are the observed 95% limits, and coloured lines the "
    "prediction's. A figure is MISSED if the prediction is outside its limits. MCED figures are "
    "from abstracts or second-hand reports, and the model's structure was chosen with them all in "
    "view. The lung trials have a model of their own."
)
# The median and the SD of the logarithm, of the times to diagnosis and to progression.
OTHER_PRIORS = {"slower": ((1, 0.7), (0.5, 1)), "faster": ((0.5, 1), (0.1, 2))}


def use_counts_by_year(reference: Path) -> dict:
    """Return the overrides that fit the NLST's first six years, after which follow-up is partial.

    The public release has no arm, so those who had any CT stand for the screened.
    """
    table = {
        "file": reference / "data/nlst_cases_by_year.csv",
        "where": {"year": list(range(1, 7))},
        "labels": {
            "arm": {"had_ct": "screened", "no_ct": "control"},
            "year": {year: year + 1 for year in range(8)},
        },
    }
    arms, stages = ("CT", "radiography"), ("I-II", "III", "IV")
    totals = (f"Stage {stage}, {arm}" for stage in stages for arm in arms)
    return {
        **{f"studies.NLST.targets.{name}": None for name in totals},
        "studies.NLST.targets.Cancers": {"use": "fit", "measure": "count", "table": table},
        "studies.NLST.arm_sizes": {"screened": 26453, "control": 26999},
    }


def hold_out(study: str) -> dict:
    """Return the overrides that leave one study out of the fit."""
    targets = yaml.safe_load(STUDIES.read_text("utf-8"))["studies"][study]["targets"]
    return {f"studies.{study}.targets.{name}.use": "hold_out" for name in targets}


def compare_priors(draws: pd.DataFrame) -> pd.DataFrame:
    """Return the demo's results with its `draws` reweighted to other priors on the times."""
    free = yaml.safe_load(STUDIES.read_text("utf-8"))["free"]
    median, spread = free["Years to diagnosis, I"]["log_normal"]
    last, passed = (np.log(draws.filter(like=f"time_to_{t}")) for t in ("diagnosis", "progression"))
    # Ours for progression is flat in the logarithm.
    ours = stats.norm.logpdf(last, np.log(median), spread).sum(axis=1)
    weights = {"ours": np.ones(len(draws))}
    for name, priors in OTHER_PRIORS.items():
        theirs = (
            stats.norm.logpdf(logs, np.log(median), spread).sum(axis=1)
            for logs, (median, spread) in zip((last, passed), priors, strict=True)
        )
        weights[name] = np.exp(sum(theirs) - ours)
    results = draws.loc[:, "stage_shift":].drop(columns="converged")
    rows = {name: w @ results / w.sum() for name, w in weights.items()}
    sizes = [w.sum() ** 2 / (w @ w) for w in weights.values()]
    return pd.DataFrame(rows).T.assign(effective_draws=sizes)


def draw_rows(panel: Axes, table: pd.DataFrame) -> None:
    """Draw each prediction as a multiple of the observed figure, under its study's name."""
    labels: list[str] = []
    for study, rows in table.groupby("study", sort=False):
        labels.append(str(study))
        for target, predictions in rows.groupby("target", sort=False):
            at, first = len(labels), predictions.iloc[0]
            limits = first[["lower", "upper"]] / first["observed"]
            panel.hlines(at, *limits, color="#D0D0D0", linewidth=9, label="Observed (95%)")
            offsets = [0] if len(predictions) == 1 else [-0.17, 0.17]
            for row, offset in zip(predictions.itertuples(), offsets, strict=True):
                name, shade, marker = PREDICTIONS[row.role]
                ends = [row.predicted_lower / row.observed, row.predicted_upper / row.observed]
                panel.hlines(at + offset, *ends, color=shade, linewidth=1.1)
                place = row.predicted / row.observed, at + offset
                panel.plot(*place, marker, color=shade, ms=4, label=name)
            values = [format_value(first["observed"], first["measure"])] + [
                format_value(row.predicted, row.measure) + " MISSED" * (not row.inside_observed)
                for row in predictions.itertuples()
            ]
            labels.append(f"{target}: {' / '.join(values)}")
    panel.set_yticks(range(len(labels)), labels, fontsize=8)
    for tick in panel.get_yticklabels():
        if tick.get_text() in set(table["study"]):
            tick.set(fontweight="bold", fontsize=9)
    panel.axvline(1, color=GREY, linewidth=0.8)
    panel.set(xscale="log", ylim=(len(labels) - 0.3, -0.7), xlabel="Predicted over observed")
    panel.set_xticks([0.5, 1, 2], ["0.5", "1", "2"])
    panel.tick_params(axis="y", length=0)
    panel.minorticks_off()
    panel.grid(axis="y", visible=False)


def draw(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(13, 8.2), layout="constrained")
    panels = figure.subplot_mosaic([["trial", "rest"], ["trial", "counts"]], height_ratios=[5, 2])
    tabled, trial = table["table"].fillna("") != "", table["study"] == "NHS-Galleri"
    draw_rows(panels["trial"], table[trial])
    draw_rows(panels["rest"], table[~trial & ~tabled])
    draw_counts(panels["counts"], table[tabled])
    inside = table.loc[tabled, "inside_observed"].dropna()
    title = f"NLST by year and stage:\n{inside.sum()} of {len(inside)} inside"
    panels["counts"].set_title(title, fontsize=9, fontweight="bold")
    add_legend(figure)
    add_footer(figure, FOOTER)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("reference", type=Path, help="the folder of reference tables")
    parser.add_argument("--jobs", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a folder that keeps each run, and is used again")
    arguments = parser.parse_args()

    def run(name: str, config: Path, overrides: dict) -> mced_cli.Result:
        kept = arguments.keep and arguments.keep / name
        if kept and kept.is_dir():
            return mced_cli.load_result(kept)
        result = mced_cli.run(config, overrides=overrides, jobs=arguments.jobs, progress=True)
        if result.failure:
            raise SystemExit(f"{name}: {result.failure}")
        if kept:
            mced_cli.write_result(result, kept, report=False)
        return result

    fits = [
        run("all", STUDIES, {}),
        run("lung", LUNG, use_counts_by_year(arguments.reference)),
    ]
    tables = [result.tables["validation"] for result in fits]
    for study in tables[0]["study"].unique():
        unseen = run(f"without {study}", STUDIES, hold_out(study)).tables["validation"]
        tables.append(unseen[unseen["study"] == study])
    table = pd.concat(tables, ignore_index=True)
    for result in fits:
        for name in ("goodness_of_fit", "posterior"):
            shown = result.tables[name].drop(columns="keys", errors="ignore")
            print(shown.round(3).to_string(index=False), end="\n\n")
    shown = ["study", "target", "role", "observed", *table.filter(regex="lower|upper|^pred|inside")]
    print(table.loc[table["table"].fillna("") == "", shown].round(4).to_string(index=False))
    with house_style():
        (ROOT / "docs/evidence.png").write_bytes(to_png(draw(table)))
    demo = mced_cli.run(
        ROOT / "configs/demo.yaml", overrides={"uncertainty.draws": 1000}, jobs=arguments.jobs
    )
    print(compare_priors(demo.tables["draws"]).round(4).to_string())


if __name__ == "__main__":
    main()
