"""Draw docs/evidence.png: every observed figure against its prediction.

    python scripts/make_evidence.py REFERENCE [--jobs N] [--result FOLDER]

It runs trials/mced_studies, and trials/lung_trials with the NLST's counts by year and stage for
its totals. It also prints the rows that docs/validation/trials.md reports.
"""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import mced_cli
from mced_cli.commands.calibrate.report import PREDICTIONS, draw_counts, format_value
from mced_cli.output.charts import GREY, add_legend
from mced_cli.output.images import add_footer, house_style, to_png

ROOT = Path(__file__).resolve().parents[1]
LUNG = ROOT / "configs/trials/lung_trials.yaml"
FOOTER = (
    "Labels give the observed figure, then the prediction. Grey bars are the observed 95% limits, "
    "and coloured lines the prediction's. MCED figures are from abstracts or second-hand reports, "
    "and the model's structure was chosen with them all in view. The lung trials have a model of "
    "their own."
)


def use_counts_by_year(reference: Path) -> dict:
    """Return the overrides that fit the NLST's first six years, after which follow-up is partial.

    The public release has no arm, so those who had any CT stand for the screened.
    """
    table = {
        "file": reference / "data/nlst_cases_by_year.csv",
        "where": {"year": list(range(1, 7)), "stage": ["I", "II", "III", "IV"]},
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


def draw_rows(panel: Axes, table: pd.DataFrame) -> None:
    """Draw each prediction as a multiple of the observed figure, under its study's name."""
    labels: list[str] = []
    for study, rows in table.groupby("study", sort=False):
        labels.append(str(study))
        for row in rows.itertuples():
            at, (name, shade, marker) = len(labels), PREDICTIONS[row.role]
            limits = [row.lower / row.observed, row.upper / row.observed]
            panel.hlines(at, *limits, color="#D0D0D0", linewidth=8, label="Observed (95%)")
            ends = [row.predicted_lower / row.observed, row.predicted_upper / row.observed]
            panel.hlines(at, *ends, color=shade, linewidth=1.2)
            panel.plot(row.predicted / row.observed, at, marker, color=shade, ms=5, label=name)
            values = (format_value(value, row.measure) for value in (row.observed, row.predicted))
            miss = "" if row.inside_observed else "MISSED  "
            labels.append(f"{miss}{row.target}: {' / '.join(values)}")
    panel.set_yticks(range(len(labels)), labels, fontsize=8)
    for tick in panel.get_yticklabels():
        if tick.get_text() in set(table["study"]):
            tick.set(fontweight="bold", fontsize=9)
    panel.axvline(1, color=GREY, linewidth=0.8)
    panel.set(xscale="log", ylim=(len(labels) - 0.3, -0.7), xlabel="Predicted over observed")
    panel.set_xticks([0.5, 0.7, 1, 1.4, 2], ["0.5", "0.7", "1", "1.4", "2"])
    panel.tick_params(axis="y", length=0)
    panel.minorticks_off()
    panel.grid(axis="y", visible=False)


def draw(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(11.5, 7.2), layout="constrained")
    panels = figure.subplot_mosaic([["trial", "rest"], ["trial", "counts"]], height_ratios=[5, 2])
    tabled, trial = table["table"].fillna("") != "", table["study"] == "NHS-Galleri"
    draw_rows(panels["trial"], table[trial])
    draw_rows(panels["rest"], table[~trial & ~tabled])
    draw_counts(panels["counts"], table[tabled])
    inside = table.loc[tabled, "inside_observed"]
    title = f"NLST by year and stage:\n{inside.sum()} of {len(inside)} inside"
    panels["counts"].set_title(title, fontsize=9, fontweight="bold")
    add_legend(figure)
    add_footer(figure, FOOTER)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("reference", type=Path, help="the folder of reference tables")
    parser.add_argument("--jobs", type=int, default=0)
    parser.add_argument("--result", type=Path, help="the result folder of a run of mced_studies")
    arguments = parser.parse_args()
    options = {"jobs": arguments.jobs, "progress": True}
    results = [
        mced_cli.load_result(arguments.result)
        if arguments.result
        else mced_cli.run(ROOT / "configs/trials/mced_studies.yaml", **options),
        mced_cli.run(LUNG, overrides=use_counts_by_year(arguments.reference), **options),
    ]
    for result in results:
        if result.failure:
            raise SystemExit(result.failure)
        for name in ("goodness_of_fit", "posterior"):
            print(
                result.tables[name]
                .drop(columns="keys", errors="ignore")
                .round(3)
                .to_string(index=False),
                end="\n\n",
            )
    table = pd.concat(result.tables["validation"] for result in results).reset_index(drop=True)
    shown = ["study", "target", "observed", "lower", "upper", "predicted", "predicted_lower"]
    held_out = table.loc[table["role"] == "held_out", [*shown, "predicted_upper"]]
    print(held_out.round(3).to_string(index=False))
    with house_style():
        (ROOT / "docs/evidence.png").write_bytes(to_png(draw(table)))


if __name__ == "__main__":
    main()
