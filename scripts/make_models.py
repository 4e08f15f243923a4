"""Fit the bundled US models to registry counts, and generate the example incidence from them.

    python scripts/make_models.py REFERENCE [--out FOLDER]

The project may not ship the registry's counts, so everything written here comes from a model:

- `models/us_models.json`: two stages, by site and sex, for the sites that are mostly staged.
- `models/us_unstaged_models.json`: one stage, for the others.
- `models/us_stage_shares.csv`: the shares of stages I-IV and unknown, quadratic in age on the
  multinomial logit scale.
- `seer_incidence_model_generated.csv`: the models' rates, times the shares, times three years of
  the US population, rounded. That is about as many person-years as the registry has.

Total incidence hardly depends on the sojourn times, which are one illustrative pair for all sites.
"""

import argparse
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from mced_cli.core.arrays import Floats
from mced_cli.core.history.course import natural_course
from mced_cli.core.history.fitting import SojournTimes, fit_incidence
from mced_cli.core.history.incidence import Incidence
from mced_cli.core.history.model import Chain, DiseaseModel
from mced_cli.notes import assumption
from mced_cli.scenarios.model import Model
from mced_cli.study.memo import Memo
from mced_cli.study.model import CancerModel, resolve_model
from mced_cli.study.model.saving import save_models
from mced_cli.study.model.stages import mark_advanced, name_stages
from mced_cli.tables.kinds.by_age import POPULATION, select_population
from mced_cli.tables.kinds.incidence import INCIDENCE, SiteCounts, StageCounts, stage_counts
from mced_cli.tables.sites import list_sites
from mced_cli.tables.source import TableSource

DATA = Path(__file__).resolve().parents[1] / "data"
REGISTRY = "data/seer_incidence_2006_2015.csv"
OMST, LMST = 2.0, 0.5
YEARS_OF_POPULATION = 3
LEAST_STAGED_SHARE = 0.5
SHARE_DEGREE = 2

ORIGIN = assumption(
    "origin",
    "The model is fitted to SEER 17 incidence, 2006-2015 (AJCC 6th edition, ages 40-84), with an "
    f"illustrative overall mean sojourn time of {OMST:g} years at every site.",
)


def fit_staged(registry: Path, sites: list[str], memo: Memo) -> CancerModel:
    """Fit two stages, as `mced fit` does."""
    block = {"incidence": registry, "sites": sites, "by": ["sex"], "omst": OMST, "lmst": LMST}
    model = resolve_model(Model.model_validate(block), memo)
    late = assumption(
        "late_stage", f"Stages III and IV are advanced, and last {LMST:g} years on average."
    )
    return replace(model, input_notes=(ORIGIN, late, *model.input_notes))


def fit_unstaged(counts: StageCounts) -> CancerModel:
    """Fit one stage to all cases: two stages of which the second is never reached."""
    incidences = [
        [
            Incidence(
                site.edges, site.person_years[sex], site.cases[sex].sum(axis=1)[:, None] * [1, 0]
            )
            for site in counts.sites
        ]
        for sex in range(len(counts.strata))
    ]
    fits = fit_incidence(incidences, [SojournTimes(OMST, LMST)] * len(counts.sites))
    chain = Chain(np.empty(0), np.array([[1 / OMST]]))
    histories = tuple(tuple(replace(fit.history, chain=chain) for fit in row) for row in fits)
    stages = name_stages(1)
    return CancerModel(
        sites=tuple(site.site for site in counts.sites),
        stages=stages,
        by=("sex",),
        strata=counts.strata,
        advanced=mark_advanced(stages, stages * len(counts.sites)),
        registry_split=("III",) * len(counts.sites),
        input_notes=(
            ORIGIN,
            assumption("unstaged", "These sites are mostly unstaged, so have one stage."),
        ),
        given=DiseaseModel(histories),
    )


def fit_shares(ages: Floats, cases: Floats) -> Floats:
    """Return smooth shares (A, S) of `cases` (A, S). A stage without cases has none."""
    seen, shares = cases.any(axis=0), np.zeros(cases.shape)
    if not seen.any():
        return shares
    counts = cases[:, seen]
    basis = np.polynomial.legendre.legvander(np.interp(ages, ages[[0, -1]], [-1, 1]), SHARE_DEGREE)
    # Standard normal priors on the trends keep sparse stages level; the levels are almost free.
    precision = np.array([1e-3] + [1.0] * SHARE_DEGREE)[:, None]

    def assess(flat: Floats) -> tuple[float, Floats]:
        weights = flat.reshape(len(precision), -1)
        logs = log_softmax(basis @ weights, axis=1)
        excess = counts.sum(axis=1, keepdims=True) * np.exp(logs) - counts
        loss = (precision * weights**2).sum() / 2 - (counts * logs).sum()
        return loss, (basis.T @ excess + precision * weights).ravel()

    start = np.zeros(len(precision) * seen.sum())
    best = minimize(assess, start, jac=True, method="BFGS", options={"gtol": 1e-6}).x
    shares[:, seen] = softmax(basis @ best.reshape(len(precision), -1), axis=1)
    return shares


def generate_site(
    site: SiteCounts, model: CancerModel, population: dict[str, Floats]
) -> pd.DataFrame:
    """Return one site's shares and generated cases, by sex, age group and stage."""
    edges = site.edges.astype(int)
    ages = (site.edges[:-1] + site.edges[1:]) / 2
    hazards = natural_course(model.disease, ages).diagnosis_hazard.sum(axis=-1)
    width, parts = len(site.stages), []
    for index, (sex,) in enumerate(model.strata):
        people = np.add.reduceat(population[sex], edges[:-1] - edges[0])
        person_years = YEARS_OF_POPULATION * people
        shares = fit_shares(ages, site.cases[index])
        cases = (hazards[index, model.sites.index(site.site)] * person_years)[:, None] * shares
        columns = {
            "site": site.site,
            "sex": sex,
            "age_start": np.repeat(edges[:-1], width),
            "age_end": np.repeat(edges[1:] - 1, width),
            "stage": np.tile(site.stages, len(ages)),
            "share": shares.ravel().round(5),
            "cases": cases.ravel().round().astype(int),
            "person_years": np.repeat(person_years, width).astype(int),
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts)


def read_population(memo: Memo, edges: Floats) -> dict[str, Floats]:
    """Return the US population of each sex, by single ages within `edges`."""
    source = TableSource.of(DATA / "published" / "us_population_2015_projected.csv")
    people = select_population(memo.table(source, POPULATION), int(edges[0]), int(edges[-1]) - 1)
    return {sex: row for (sex,), row in zip(people.strata, people.counts, strict=True)}


def make_models(reference: Path, out: Path) -> None:
    """Write the four files to `out`."""
    memo, source = Memo(), TableSource.of(reference / REGISTRY)
    registry = memo.table(source, INCIDENCE)
    counts = stage_counts(registry, tuple(list_sites(registry).values()), ("sex",))
    staged = [
        site.site
        for site in counts.sites
        if site.cases[..., :-1].sum() >= LEAST_STAGED_SHARE * site.cases.sum()
    ]
    others = tuple(site for site in counts.sites if site.site not in staged)
    models = {
        "us_models": fit_staged(source.path, staged, memo),
        "us_unstaged_models": fit_unstaged(replace(counts, sites=others)),
    }
    model_of = {site: model for model in models.values() for site in model.sites}
    population = read_population(memo, counts.sites[0].edges)
    table = pd.concat(generate_site(site, model_of[site.site], population) for site in counts.sites)

    (out / "models").mkdir(parents=True, exist_ok=True)
    for name, model in models.items():
        document = json.dumps(save_models([({}, model)]), indent=1)
        (out / "models" / f"{name}.json").write_text(document + "\n", encoding="utf-8")
    at_risk = table.groupby(["site", "sex"])["share"].transform("sum").to_numpy() > 0
    shares = table[at_risk].drop(columns=["cases", "person_years"]).assign(source="fitted")
    shares.to_csv(out / "models" / "us_stage_shares.csv", index=False, lineterminator="\n")
    incidence = table.drop(columns="share").assign(source="model-generated")
    incidence.to_csv(out / "seer_incidence_model_generated.csv", index=False, lineterminator="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description="Fit the bundled US models to registry counts.")
    parser.add_argument("reference", type=Path, help=f"the folder that holds {REGISTRY}")
    parser.add_argument("--out", type=Path, default=DATA, help="where to write (default: data/)")
    arguments = parser.parse_args()
    if not (arguments.reference / REGISTRY).is_file():
        parser.error(f"{arguments.reference} has no {REGISTRY}; set MCED_REFERENCE to its folder")
    make_models(arguments.reference, arguments.out)
    print(f"Wrote the US models and their incidence table to {arguments.out}")


if __name__ == "__main__":
    main()
