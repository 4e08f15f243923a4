"""A small analysis that exercises the machinery. `install` puts it in the place of `design`.

Run as a program, this module is the `mced` command with the toy installed.
"""

import os
import sys
import time
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field, model_validator
from threadpoolctl import threadpool_info

from mced_cli import registry
from mced_cli.columns import ResultTable
from mced_cli.errors import ComputationError, InputError, PredicateError
from mced_cli.notes import assumption, warning
from mced_cli.output.charts import Plot, new_panels, safe, split
from mced_cli.result import Display, Summary
from mced_cli.running import provenance
from mced_cli.running.command import Analysis, Conclusion, Findings
from mced_cli.scenarios.base import Probability, Scenario, Section, TableRef, Years
from mced_cli.study.memo import blame
from mced_cli.tables.layout import InputColumn, TableLayout

WEIGHTS = TableLayout("weights", (InputColumn("weight"),))


class Model(Section):
    sites: tuple[str, ...] = ("lung", "liver")
    omst: Years | dict[str, Years] = 2.0
    lmst: Years = 1.0
    phases: int | Literal["auto"] = "auto"
    weights: TableRef | None = None

    @model_validator(mode="after")
    def check_order(self):
        if isinstance(self.omst, float) and self.lmst >= self.omst:
            raise PredicateError(f"is {self.lmst:g} years, but must be below model.omst.", "lmst")
        return self


class Test(Section):
    sensitivity: Probability | dict[str, Probability] = 0.5


class Toy(Scenario):
    model: Model = Field(default_factory=Model)
    test: Test = Field(default_factory=Test)
    size: int = Field(3, ge=1, le=1_000_000)
    chunks: int = 1
    pause: float = 0
    diary: str | None = None
    people: bool = False
    trouble: Literal["error", "failure", "figure", "death"] | None = None


def pick(value, site):
    return value.get(site, value.get("default")) if isinstance(value, dict) else value


def draw_chunk(scenario, index):
    """Note in the diary which process computed which chunk."""
    if scenario.trouble == "death" and index == scenario.chunks - 1:
        os._exit(1)
    time.sleep(scenario.pause)
    if scenario.diary:
        with Path(scenario.diary).open("a") as diary:
            diary.write(f"{os.getpid()} {scenario.size} {index}\n")
    return np.random.default_rng([scenario.seed, index]).random(scenario.size)


def describe_worker(item):
    return item, os.getpid(), {library["num_threads"] for library in threadpool_info()}


def refuse_odd(item):
    if item % 2:
        time.sleep(0.2 if item == 1 else 0)
        raise InputError(f"{item} is odd", key="item")


class ToyAnalysis(Analysis):
    schema = Toy
    tables = {  # noqa: RUF012
        "sites": ResultTable("A row for each site.", ("site",), ("omst", "sensitivity", "draw")),
        "people": ResultTable("A row for each person.", ("person",), ("name", "draw"), True),
    }

    def resolve(self, scenario, memo):
        weight = 1.0
        if scenario.model.weights:
            with blame("model.weights"):
                table = memo.table(scenario.model.weights.source(), WEIGHTS)
            weight = table.numbers("weight").sum()
        for site in scenario.model.sites:
            if pick(scenario.model.omst, site) is None:
                raise PredicateError(f"has no value for {site}.", "model.omst")
        return scenario, weight

    def compute(self, task, workers):
        scenario, weight = task
        if scenario.trouble == "error":
            raise ComputationError("Nothing converged.")
        chunks = workers.map(partial(draw_chunk, scenario), range(scenario.chunks), "Chunks")
        total = next(chunks)
        for chunk in chunks:
            total += chunk
        sites = scenario.model.sites
        tables = {
            "sites": {
                "site": sites,
                "omst": [float(pick(scenario.model.omst, site)) for site in sites],
                "sensitivity": [pick(scenario.test.sensitivity, site) for site in sites],
                "draw": np.full(len(sites), weight * total.sum()),
            }
        }
        if scenario.people:
            names = [sites[0]] * scenario.size
            tables["people"] = {"person": np.arange(scenario.size), "name": names, "draw": total}
        return Findings(
            tables,
            [assumption("immortal", "Nobody dies.")]
            + [warning("short", "The sojourn is short.")] * (scenario.model.lmst < 1),
            failure="The chain did not mix." if scenario.trouble == "failure" else None,
        )

    def conclude(self, computed):
        return Conclusion(documents={"models": {"points": len(computed.points), "third": 1 / 3}})


ANALYSIS = ToyAnalysis()


def summarise(result):
    sites = result.tables["sites"]
    display = Display("Sites", sites, percent=("sensitivity",))
    finding = f"The first site is {sites['site'].iloc[0]}."
    return Summary(finding, [display], "What does the toy do?", ["The toy's own tests."])


def draw(result):
    figure, (panel,) = new_panels(1, size=(3, 1.4))
    points, note = split(result, result.tables["sites"], result.axes, 6)
    for label, rows in points:
        panel.plot([safe(site) for site in rows["site"]], rows["omst"], label=label)
    yield Plot(figure, note=note).finish("sojourn", "Sojourn by site.")
    if result.scenario["trouble"] == "figure":
        raise ZeroDivisionError("no room")


class ToySubcommand(registry.Subcommand):
    analysis = ANALYSIS
    report = property(lambda _: sys.modules[__name__])


def find_subcommand(name):
    return (ToySubcommand if name == "design" else registry.Subcommand)(name)


def install(set_item=dict.__setitem__):
    # Editing the source while the tests run must not make two processes differ.
    set_item(vars(provenance), "hash_code", lambda: "toy")
    set_item(vars(registry), "find_subcommand", find_subcommand)


if __name__ == "__main__":
    from support import toy

    from mced_cli.cli import main
    from mced_cli.running import workers

    workers.LONG_RUN_SECONDS = float(os.environ.get("TOY_LONG_RUN", workers.LONG_RUN_SECONDS))
    toy.install()
    main()
