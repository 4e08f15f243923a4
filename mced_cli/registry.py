"""The subcommands by name. Each one's code is imported only when it is first needed."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mced_cli.errors import InputError
from mced_cli.running import runner
from mced_cli.scenarios.extending import describe_unknown, open_scenario
from mced_cli.scenarios.loader import Document, ScenarioSource

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mced_cli.columns import ResultTable
    from mced_cli.result import Brief, Report, Result
    from mced_cli.running.command import Analysis
    from mced_cli.scenarios.base import Scenario
    from mced_cli.study.memo import Memo


@dataclass(frozen=True)
class Subcommand:
    """How a subcommand is computed and shown. A result carries its own, as its `view`."""

    name: str

    @property
    def analysis(self) -> Analysis[Any, Any]:
        """What the runner computes."""
        match self.name:
            case "fit":
                from mced_cli.commands.fit.run import ANALYSIS as FIT

                return FIT
            case "project":
                from mced_cli.commands.screening.run import ANALYSIS as PROJECT

                return PROJECT
            case "simulate":
                from mced_cli.commands.screening.simulate import ANALYSIS as SIMULATE

                return SIMULATE
            case "tspp":
                from mced_cli.commands.tspp.run import ANALYSIS as TSPP

                return TSPP
            case "sojourn":
                from mced_cli.commands.sojourn.run import ANALYSIS as SOJOURN

                return SOJOURN
            case "design":
                from mced_cli.commands.design.run import ANALYSIS as DESIGN

                return DESIGN
            case "calibrate":
                from mced_cli.commands.calibrate.run import ANALYSIS as CALIBRATE

                return CALIBRATE
        raise InputError(describe_unknown(self.name))

    @property
    def schema(self) -> type[Scenario]:
        """The keys of its scenarios."""
        return self.analysis.schema

    @property
    def tables(self) -> Mapping[str, ResultTable]:
        """The tables that it may write."""
        return self.analysis.tables

    @property
    def report(self) -> Report:
        """The module that says and draws what a result found."""
        match self.name:
            case "fit":
                from mced_cli.commands.fit import report as fit

                return fit
            case "project" | "simulate":
                from mced_cli.commands.screening import report as screening

                return screening
            case "tspp":
                from mced_cli.commands.tspp import report as tspp

                return tspp
            case "sojourn":
                from mced_cli.commands.sojourn import report as sojourn

                return sojourn
            case "design":
                from mced_cli.commands.design import report as design

                return design
            case "calibrate":
                from mced_cli.commands.calibrate import report as calibrate

                return calibrate
        raise InputError(describe_unknown(self.name))

    @property
    def brief(self) -> Callable[[Result], Brief] | None:
        """What puts a result in words for a committee, if the subcommand has a brief."""
        if self.name not in ("project", "simulate"):
            return None
        from mced_cli.commands.screening.brief import write_brief

        return write_brief

    def draw_figures(self, result: Result) -> dict[str, Figure]:
        """Return a result's figures by name."""
        from mced_cli.output.presentation import draw_figures

        return draw_figures(result)

    def render_headline(self, result: Result) -> str:
        """Return what a notebook shows of a result."""
        from mced_cli.output.report import render_headline

        return render_headline(result)


find_subcommand: Callable[[str], Subcommand] = Subcommand


def open_document(
    source: ScenarioSource, command: str | None, settings: Mapping[str, Any]
) -> tuple[str, Document]:
    """Return the subcommand to run, and the scenario over what it extends, with `settings` set."""
    return open_scenario(
        source, command, settings, lambda name: find_subcommand(name).analysis.schema
    )


def plan_run(
    source: ScenarioSource,
    command: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    seed: int | None = None,
    memo: Memo | None = None,
    thorough: bool = False,
) -> runner.Plan:
    """Validate every point of a scenario and read its tables, computing nothing slow.

    A `thorough` plan, for a check with no run after it, tries far more of any draws.
    """
    settings = dict(overrides or {})
    if seed is not None and settings.setdefault("seed", seed) != seed:
        raise InputError("The seed is given twice, with different values. Give it once.")
    command, document = open_document(source, command, settings)
    subcommand = find_subcommand(command)
    return runner.plan_document(document, subcommand.analysis, subcommand, memo, thorough)
