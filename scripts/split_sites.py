"""Split the sites of NHS-Galleri into slow and fast kinds, for the configs in configs/trials/.

    python scripts/split_sites.py [INCIDENCE] [--out FOLDER]

The fast kind takes a set share of each stage's cases, so the two kinds add up to the site. The
shares are illustrative. Both kinds get the site's dwell times, which a scenario then multiplies.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from mced_cli.tables.incidence import select_incidence
from mced_cli.tables.source import TableSource
from mced_cli.tables.store import TableStore

DATA = Path(__file__).resolve().parents[1] / "data"
SITES = (
    *("anus", "bladder", "colon_rectum", "esophagus", "head_and_neck", "liver_bile_duct"),
    *("lung", "lymphoma", "ovary", "pancreas", "stomach"),
)
FAST_SHARE = np.array([0.1, 0.1, 0.9, 0.9])  # of the cases diagnosed in stages I to IV


def split_incidence(path: Path, fast_share: np.ndarray = FAST_SHARE) -> pd.DataFrame:
    """Return the cases of each kind, with the sexes pooled and unknown stages redistributed."""
    counts = select_incidence(TableStore(), TableSource.of(path), SITES, (), None, "redistribute")
    source = "model-generated" if counts.model_generated else "split"
    rows = [
        (f"{site}_{kind}", int(start), int(end) - 1, stage, round(cases, 1), years, source)
        for site, table in zip(SITES, counts.incidences[0], strict=True)
        for kind, share in (("slow", 1 - fast_share), ("fast", fast_share))
        for start, end, years, by_stage in zip(
            table.edges[:-1], table.edges[1:], table.person_years, table.cases * share, strict=True
        )
        for stage, cases in zip(counts.stages, by_stage, strict=True)
    ]
    columns = ["site", "age_start", "age_end", "stage", "cases", "person_years", "source"]
    return pd.DataFrame(rows, columns=columns)


def list_dwell_times() -> pd.DataFrame:
    """Return each site's dwell times, with the median over all sites for one that has none."""
    table = pd.read_csv(DATA / "dwell_times_substitute.csv")
    wide = table.pivot_table(index="site", columns="stage", values="mean_years")
    return wide.reindex(SITES).fillna(wide.median())


def split_dwell_times() -> pd.DataFrame:
    """Return the same dwell times under the name of each kind."""
    times = list_dwell_times()
    kinds = [times.rename(index=f"{{}}_{kind}".format) for kind in ("slow", "fast")]
    return pd.concat(kinds).sort_index().reset_index().assign(source="substitute")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "incidence", nargs="?", type=Path, default=DATA / "us_incidence_model_generated.csv"
    )
    parser.add_argument("--out", type=Path, help="default: data/, for the bundled incidence only")
    arguments = parser.parse_args()
    if arguments.out is None and arguments.incidence != parser.get_default("incidence"):
        parser.error("give --out, so that the bundled tables are not replaced")
    folder = arguments.out or DATA
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in (
        ("two_speed_incidence", split_incidence(arguments.incidence.resolve())),
        ("two_speed_dwell_times", split_dwell_times()),
    ):
        table.to_csv(folder / f"{name}.csv", index=False, float_format="%.12g")


if __name__ == "__main__":
    main()
