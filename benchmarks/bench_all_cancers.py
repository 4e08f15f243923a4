"""The calibrated US model: 27 sites with their subtypes, by sex, entering at 28 ages.

Name any of engine, person, demo, draws and lifelong_draws to run only those.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from harness import ROOT, best_time, report, run_chosen, run_scenario

from mced_cli.core.screening.exact import solve_arms
from mced_cli.registry import plan_run
from mced_cli.running.pools import keep_freed_memory, one_blas_thread
from mced_cli.running.runner import execute
from mced_cli.running.workers import Workers

BASE = {"extends": "calibrated/us", "screening": {"rounds": 3, "interval": 1}, "follow_up": 1}
APPRAISAL = {
    "extends": "calibrated/us",
    "economics": {
        "costs": {"test": 500, "false_positive": 3000, "treatment": 90000, "cancer_death": 50000},
        "utilities": {"healthy": 0.85, "cancer": 0.7, "cancer_years": 5},
        "discount_rate": 0.03,
    },
    "uncertainty": {"draws": 1000},
}
LIFELONG = APPRAISAL | {"screening": {"interval": 1, "stop_age": 80}, "horizon": 50}


def bench_engine():
    task = plan_run(BASE, "project", {"mortality": None, "uncertainty": None}).tasks[0]
    setup, timeline, _ = task.set_up()

    def solve():  # a copy of the model shares no cached course, as in a calibration
        solve_arms(replace(setup, model=replace(setup.model)), timeline, counterfactuals=False)

    report("the exact engine: three rounds of diagnoses", best_time(solve, 5), "s", at_most=0.1)


def bench_person():
    draw = best_time(partial(np.random.default_rng(1).standard_exponential, 10_000_000), 5) / 1e7
    changes = {"screening.rounds": 10, "uncertainty": None}
    plans = (plan_run(BASE, "simulate", changes | {"cohort.size": n * 10**6}) for n in (5, 25))
    few, many = (best_time(partial(execute, plan, Workers.serial()), 2) for plan in plans)
    person = (many - few) / 20_000_000
    report("one more simulated person: ten rounds, with deaths", person * 1e9, "ns")
    report("the same, in exponential draws", person / draw, at_most=30)


def bench_demo():
    usage = run_scenario("project", ROOT / "configs/demo.yaml")
    report(
        "the demo's 200 draws with its report, in processor time", usage.processor, "s", at_most=30
    )


def report_draws(what, scenario):
    usage = run_scenario("project", scenario, "--jobs", 2)
    print(f"  1,000 draws with lifetime economics, on two jobs: {what}")
    report("by the clock", usage.wall, "s", at_most=120)
    report("processor time of all its processes", usage.processor, "s", at_most=240)
    report("peak memory of its largest process", usage.megabytes, "MB", at_most=1000)


def bench_draws():
    report_draws("ten yearly tests, as bundled", APPRAISAL)


def bench_lifelong_draws():
    report_draws("yearly tests to 80, and 50 years of follow-up", LIFELONG)


if __name__ == "__main__":
    print("All cancers: calibrated/us")
    keep_freed_memory()
    with one_blas_thread():
        run_chosen(bench_engine, bench_person, bench_demo, bench_draws, bench_lifelong_draws)
