"""Speed and likelihood of the hypoexponential fit, on 17 sites x 128 sojourn hypotheses.

The baseline is the recipe of Lange et al. (S-1.3 to S-1.5) in plain SciPy: one `expm` for each
age, and L-BFGS-B with finite differences from one start. It is stopped after 20 iterations, or when
one gains under 0.01%, which favours it: at SciPy's default tolerance it crawls on for far longer.
The product's time is that of `mced_cli.run` on one core, from the table to the result tables.

PhaseLikelihood is compared with a cold multi-start: Newton's method on all thirteen parameters from
random starts, with none of the product's shapes, anchors or neighbours. It takes a seeded sample
of the grid; `--sample 2176` takes all of it, in about a quarter of an hour.
"""

import argparse
import time

import numpy as np
from harness import best_time, reference, report
from scipy.linalg import expm
from scipy.optimize import minimize
from scipy.special import expit, logit
from threadpoolctl import threadpool_limits

import mced_cli
from mced_cli.core.history.hypoexponential import fit_hypoexponential
from mced_cli.core.history.hypoexponential.likelihood import (
    PhaseLikelihood,
    find_bounds,
    to_coordinate,
)
from mced_cli.core.history.hypoexponential.search import minimise
from mced_cli.core.history.incidence import Incidence, poisson_deviance

PHASES = 12
BASELINE_FITS = 4
STOP = {"maxiter": 20, "ftol": 1e-4}
STARTS = 2 * PHASES


def observed_logit(incidence):
    """Return the logit of the observed advanced share."""
    return logit(incidence.cases[:, 1].sum() / incidence.cases.sum())


def fit_baseline(incidence, omst, lmst):
    """Return the deviance that the paper's recipe reaches."""

    def deviance(point):
        share = expit(point[-1])
        generator = np.zeros((PHASES + 4, PHASES + 4))
        generator[np.arange(PHASES), np.arange(1, PHASES + 1)] = np.exp(point[:-1])
        generator[PHASES, -3:-1] = np.array([share, 1 - share]) / (omst - share * lmst)
        generator[PHASES + 1, -1] = 1 / lmst
        generator -= np.diag(generator.sum(axis=1))
        states = np.array([expm(generator * age)[0, :-2] for age in incidence.midpoints])
        hazards = states @ generator[:-2, -2:] / states.sum(axis=1, keepdims=True)
        return poisson_deviance(incidence.cases, incidence.person_years[:, None] * hazards)

    start = np.append(np.log(np.linspace(0.05, 0.15, PHASES)), observed_logit(incidence))
    bounds = [(np.log(1e-6), np.log(1e3))] * PHASES + [(None, None)]
    with np.errstate(all="ignore"):
        return minimize(deviance, start, method="L-BFGS-B", bounds=bounds, options=STOP).fun


def fit_multistart(incidence, omst, lmst, generator):
    """Return the least deviance from random starts, with every number of phases in use."""
    used = np.arange(STARTS)[:, None] % PHASES + 1
    spread = generator.choice([0.2, 1.0], (STARTS, 1))
    means = generator.uniform(30, 150, (STARTS, 1)) / used
    means = means * generator.lognormal(0, spread, (STARTS, PHASES))
    means = np.where(np.arange(PHASES) < used, means, 1e-4)
    means[:, 0] = 1e3
    starts = np.column_stack([to_coordinate(means), np.full(STARTS, observed_logit(incidence))])

    likelihood = PhaseLikelihood.of(incidence, PHASES)
    counts, sojourns = np.ones((STARTS, PHASES), int), np.tile([omst, lmst], (STARTS, 1))
    level = likelihood.predict(starts, counts, sojourns).sum(axis=(1, 2)) / incidence.cases.sum()
    starts[:, 0] = np.maximum(starts[:, 0] + np.log(level), 0.1)
    return minimise(
        lambda points, rows: likelihood.evaluate(points, counts[rows], sojourns[rows]),
        starts,
        find_bounds(PHASES),
        max_iterations=150,
    ).values.min()


def read_incidences(result):
    """Return each site's counts, as the product fitted them."""
    table = result.tables["incidence"].drop_duplicates(["site", "age_start", "stage"])
    incidences = {}
    for site, rows in table.groupby("site", observed=True):
        ages = rows.drop_duplicates("age_start")
        edges = np.append(ages.age_start, ages.age_end.iloc[-1] + 1).astype(float)
        cases = rows.observed.to_numpy(float).reshape(-1, 2)
        incidences[site] = Incidence(edges, ages.person_years.to_numpy(float), cases)
    return incidences


def measure_speed(scenario, models, incidences, sample):
    """Time the baseline on `sample`, and the product on the whole grid."""
    start = time.process_time()
    reached = [fit_baseline(incidences[f.site], f.omst, f.lmst) for f in sample.itertuples()]
    baseline = (time.process_time() - start) / len(sample)
    product = best_time(lambda: mced_cli.run(scenario, jobs=1), repeats=1) / len(models)
    grid = models[["omst", "lmst"]].drop_duplicates().to_numpy().tolist()

    def fit_sites(hypotheses):
        return [fit_hypoexponential(each, hypotheses, PHASES) for each in incidences.values()]

    fitter = best_time(lambda: fit_sites(grid), repeats=1) / len(models)
    alone = best_time(lambda: fit_sites(grid[:1]), repeats=1) / len(incidences)

    report(f"baseline: expm per age, L-BFGS-B, mean of {len(sample)} fits", baseline, "s")
    report("  its median deviance above the product's", np.median(reached - sample.deviance))
    report(f"mced fit, per fit of {len(models):,}, with its tables", 1e3 * product, "ms")
    report("  speed-up", baseline / product, "times", at_least=200)
    report("the fitter only, per fit of the grid", 1e3 * fitter, "ms")
    report("  speed-up", baseline / fitter, "times")
    report("the fitter only, one hypothesis alone", 1e3 * alone, "ms")


def measure_likelihood(models, incidences, sample, generator):
    """Compare the deviances of `sample` with those of the cold multi-start."""
    cold = np.array(
        [fit_multistart(incidences[f.site], f.omst, f.lmst, generator) for f in sample.itertuples()]
    )
    loss = sample.deviance.to_numpy() - cold
    report("fits of the grid that converged", 100 * models.converged.mean(), "%")
    label = f"of {len(sample):,} fits, within 1 in deviance of a cold multi-start"
    report(label, 100 * np.mean(loss <= 1), "%", at_least=98)
    report("  better than the multi-start by over 1", 100 * np.mean(loss < -1), "%")
    report("  worst loss in deviance", loss.max())
    report("  worst relative loss", 100 * (loss / cold).max(), "%", at_most=1)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sample", type=int, default=40, help="fits to compare with a multi-start")
    size = parser.parse_args().sample
    print("Hypoexponential fit: 17 sites x 128 hypotheses, 12 phases, single ages 0-79, one core")
    scenario = reference() / "scenarios/fit_grid.yaml"
    generator = np.random.default_rng(1)
    with threadpool_limits(1):
        result = mced_cli.run(scenario, jobs=1)
        models, incidences = result.tables["models"], read_incidences(result)
        shuffled = models.iloc[generator.permutation(len(models))]
        measure_speed(scenario, models, incidences, shuffled.head(BASELINE_FITS))
        measure_likelihood(models, incidences, shuffled.head(max(size, 1)), generator)


if __name__ == "__main__":
    main()
