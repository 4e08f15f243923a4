"""A function for each subcommand that computes a result. Its keywords are the scenario's keys."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from mced_cli import registry
from mced_cli.output.result_json import read_result
from mced_cli.output.writer import write_result
from mced_cli.result import Result
from mced_cli.running.runner import execute, keep_checkpoints
from mced_cli.running.stacking import hold_streams
from mced_cli.running.workers import open_workers
from mced_cli.scenarios.loader import ScenarioSource

__all__ = [
    "Result",
    "calibrate",
    "design",
    "fit",
    "load_result",
    "project",
    "run",
    "simulate",
    "sojourn",
    "tspp",
    "write_result",
]

F = TypeVar("F", bound=Callable[..., Result])

_SHARED = """

In every such function:
    Any other key of the scenario is a keyword too, such as `title`, `seed` or `sweep`.
    A DataFrame serves wherever a table does. Paths are relative to the working directory.
    extends: A scenario file or bundled name to build on. None then removes a key.
    jobs: The number of processes, or 0 for one a core.
    scheduler: The address of a dask cluster to use in their place.
    progress: Whether to show progress on standard error.

Returns:
    A `Result`. If it cannot be trusted, its `failure` says why. No result file is written.

Raises:
    InputError: A key or table is wrong.
    ComputationError: No result could be computed.
"""


def run(
    scenario: ScenarioSource,
    command: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    jobs: int = 1,
    seed: int | None = None,
    *,
    scheduler: str | None = None,
    progress: bool = False,
) -> Result:
    """Run a scenario and return its result, without writing any result file.

    `scenario` is the path of a YAML file, or a mapping with the same keys. `command` is the
    subcommand, if the scenario does not name it. `overrides` sets dotted keys, as --set does.
    Paths in a mapping or an override are relative to the working directory. `jobs` is the number
    of processes (0 for one a core), and `scheduler` the address of a dask cluster to use instead.

    Raises InputError for bad input, and ComputationError if no result can be computed. A result
    that was computed but cannot be trusted has its reason in `failure`.
    """
    plan = registry.plan_run(scenario, command, overrides, seed)
    with keep_checkpoints(plan) as saved, open_workers(jobs, scheduler, progress, saved) as workers:
        return hold_streams(execute(plan, workers))


def load_result(path: str | os.PathLike[str]) -> Result:
    """Open a stored result, given its result.json or the folder that holds it."""
    result = read_result(path)
    return replace(result, view=registry.find_subcommand(result.command))


def _documented(function: F) -> F:
    function.__doc__ = inspect.cleandoc(function.__doc__ or "") + _SHARED
    return function


def _run(
    command: str, jobs: int = 1, scheduler: str | None = None, progress: bool = False, **keys: Any
) -> Result:
    return run(keys, command, jobs=jobs, scheduler=scheduler, progress=progress)


@_documented
def fit(**keys: Any) -> Result:
    """Fit natural-history models to registry incidence.

    Args:
        model: The `incidence` table, with `omst` and `lmst`, or with `dwell_times`.

    Example:
        >>> fitted = fit(extends="fit_piecewise", model={"sites": ["lung"], "lmst": 1})
        >>> table = fitted.tables["models"]
    """
    return _run("fit", **keys)


@_documented
def project(**keys: Any) -> Result:
    """Project a screening programme's stage shift and outcomes, exactly.

    Args:
        model: A mapping, or the result of `fit`.
        cohort: Who enters.
        test: The test's sensitivity and specificity.
        screening: When it is offered, and who comes.
        follow_up: Years from the last screen to the end; or give `horizon`, from entry.

    Example:
        >>> result = project(
        ...     model={"rates": {"lung": {"onset": 0.002, "progression": 1, "diagnosis": [1, 2]}}},
        ...     cohort={"age": 60},
        ...     test={"sensitivity": {"early": 0.3, "advanced": 0.8}},
        ...     screening={"rounds": 3, "interval": 1},
        ...     follow_up=2,
        ... )
        >>> table = result.tables["stage_shift"]
    """
    return _run("project", **keys)


@_documented
def simulate(**keys: Any) -> Result:
    """Simulate a screening programme person by person.

    Args:
        model, cohort, test, screening, follow_up: As in `project`. The cohort has a `size`.
        export: The individual records to keep.

    Example:
        >>> result = simulate(
        ...     extends="demo", cohort={"size": 1000}, export=["histories"], uncertainty=None
        ... )
        >>> people = result.tables["histories"]
    """
    return _run("simulate", **keys)


@_documented
def tspp(**keys: Any) -> Result:
    """Estimate a test's tissue-specific predictive performance.

    Args:
        counts: A confusion matrix of true states by readouts; or give a `study` to simulate.
        incidence: The proportion with cancer among those who will be tested.

    Example:
        >>> metrics = tspp(extends="tspp_matrix", incidence=0.02).tables["metrics"]
    """
    return _run("tspp", **keys)


@_documented
def sojourn(**keys: Any) -> Result:
    """Estimate sojourn time and sensitivity from screening data.

    Args:
        data: A table of counts by round, or of screening histories.
        method: An estimator, or a list of them.
        sensitivity: A known value, or "estimate".

    Example:
        >>> result = sojourn(extends="sojourn/nijmegen_likelihood", sensitivity=0.8)
        >>> table = result.tables["estimates"]
    """
    return _run("sojourn", **keys)


@_documented
def design(**keys: Any) -> Result:
    """Find the power and size of a screening trial.

    Args:
        model, cohort, test, screening, follow_up: As in `project`.
        trial: Its size, endpoints and designs.

    Example:
        >>> result = design(extends="demo", trial={"size": 100_000}, uncertainty=None)
        >>> power = result.tables["power"]
    """
    return _run("design", **keys)


@_documented
def calibrate(**keys: Any) -> Result:
    """Learn a model's inputs from a trial's results.

    Args:
        model, cohort, test, screening, follow_up: The trial, described as in `project`.
        arm_sizes: The people in each arm.
        free: A prior for each dotted key to learn.
        targets: The trial's figures.

    Example:
        >>> learnt = calibrate(
        ...     extends="trials/nlst",
        ...     free={"test.sensitivity.early": {"beta": [2, 2]}},
        ...     targets={"III/IV ratio": {"use": "fit"}},
        ...     draws=200,
        ... )
        >>> posterior = learnt.tables["posterior_draws"]  # for uncertainty={"posterior": ...}
    """
    return _run("calibrate", **keys)
