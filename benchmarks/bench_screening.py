"""The two screening engines: cost of a person, memory, scaling and repeated runs."""

import time
from functools import partial

import numpy as np
from harness import best_time, reference, report, run_scenario

import mced_cli
from mced_cli.registry import plan_run
from mced_cli.running.runner import execute
from mced_cli.running.workers import Workers, open_workers

SMALL, LARGE = 5_000_000, 50_000_000


def simulate(scenario, size, workers, seed=1):
    execute(plan_run(scenario, "simulate", {"cohort.size": size}, seed), workers)


def bench_simulation(scenario):
    print("Microsimulation: 14 sites, four stages, ten annual rounds, both arms")
    rng, serial = np.random.default_rng(1), Workers.serial()
    draw = best_time(partial(rng.standard_exponential, 10_000_000), 5) / 10_000_000
    small, large = (best_time(partial(simulate, scenario, n, serial), 2) for n in (SMALL, LARGE))
    person = (large - small) / (LARGE - SMALL)
    report("one NumPy exponential draw", draw * 1e9, "ns")
    report("one more person, on one core", person * 1e9, "ns")
    report("one more person, in exponential draws", person / draw, at_most=50)
    memory = run_scenario("simulate", scenario, "--set", f"cohort.size={LARGE}").megabytes
    report("peak memory for 50 million people", memory, "MB", at_most=1000)

    extra = {}
    for jobs in (1, 2):
        with open_workers(jobs) as workers:
            simulate(scenario, 2 * LARGE, workers)  # starts the workers
            few, many = (
                best_time(partial(simulate, scenario, size, workers), 2, time.perf_counter)
                for size in (2 * LARGE, 6 * LARGE)
            )
        extra[jobs] = many - few
    report("two workers against one, start-up aside", extra[1] / extra[2], "times", at_least=1.7)


def bench_exact(scenario):
    print("Exact engine: the same scenario")
    report(
        "the whole command from cold, tables only",
        run_scenario("project", scenario, "--no-report").wall,
        "s",
    )
    report("the same with figures and the report", run_scenario("project", scenario).wall, "s")
    for key in ("test.sensitivity_multiplier", "model.dwell_multiplier"):
        sweep = {"sweep": {key: np.linspace(0.6, 1, 30).tolist()}}
        seconds = best_time(partial(mced_cli.run, scenario, "project", sweep), 2)
        report(f"one more run, with another {key}", seconds / 30, "s", at_most=0.1)


if __name__ == "__main__":
    united_states = reference() / "scenarios/simulate_us.yaml"
    bench_exact(united_states)
    bench_simulation(united_states)
