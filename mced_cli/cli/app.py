"""The subcommands and their flags. Each imports what it needs only when it runs."""

import atexit
import gc
import io
import json
import os
import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from mced_cli._version import __version__
from mced_cli.cli.console import exit_on_error, open_closed_streams, say, tell

ANALYSES = {
    "fit": "Fit natural-history models to registry incidence.",
    "project": "Project a screening programme's stage shift and outcomes.",
    "simulate": "Simulate a screening programme person by person.",
    "tspp": "Estimate a test's tissue-specific predictive performance.",
    "sojourn": "Estimate sojourn time and sensitivity from screening data.",
    "design": "Find the power and size of a screening trial.",
    "calibrate": "Learn a model's inputs from a trial's results.",
}

app = typer.Typer(
    name="mced",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

Assignments = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a key of the scenario, as in --set cohort.age=60. May be repeated.",
    ),
]
Figures = Annotated[
    str | None,
    typer.Option(metavar="png|svg|pdf", help="Format of the figures' files.  [default: png]"),
]
Workbook = Annotated[
    bool, typer.Option("--workbook", help="Also write every table to results.xlsx.")
]


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"mced {__version__}")
        raise typer.Exit


@app.callback()
def describe(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Model what a multi-cancer early detection blood test will do.

    Start with `mced examples`. This is a research tool, not clinical advice.
    """


def _add_analysis(command: str, summary: str) -> None:
    @app.command(command, help=summary)
    def analyse(
        scenario: Annotated[str, typer.Argument(metavar="SCENARIO", help="A YAML file.")],
        out: Annotated[
            Path | None,
            typer.Option(
                metavar="DIR", help="Folder for the results.  [default: results/<scenario name>]"
            ),
        ] = None,
        assignments: Assignments = None,
        jobs: Annotated[
            int, typer.Option(metavar="N", help="Processes to use, or 0 for one a core.")
        ] = 1,
        scheduler: Annotated[
            str | None,
            typer.Option(metavar="ADDRESS", help="Run on this dask cluster, in place of --jobs."),
        ] = None,
        seed: Annotated[
            int | None, typer.Option(metavar="N", help="Random seed, in place of the scenario's.")
        ] = None,
        as_json: Annotated[
            bool, typer.Option("--json", help="Print result.json in place of the headline table.")
        ] = False,
        no_report: Annotated[
            bool, typer.Option("--no-report", help="Skip the report, its figures and any brief.")
        ] = False,
        figures: Figures = None,
        workbook: Workbook = False,
        quiet: Annotated[
            bool, typer.Option("--quiet", help="Show only warnings and errors.")
        ] = False,
    ) -> None:
        with exit_on_error():
            from mced_cli.cli.actions import RunOptions, run_scenario
            from mced_cli.output.writer import Extras

            extras = Extras(not no_report, figures, workbook)
            options = RunOptions(
                out, assignments or (), jobs, scheduler, seed, as_json, extras, quiet
            )
            run_scenario(command, scenario, options)


for _command, _summary in ANALYSES.items():
    _add_analysis(_command, _summary)


@app.command()
def check(
    scenarios: Annotated[list[str], typer.Argument(metavar="SCENARIO...", help="YAML files.")],
    assignments: Assignments = None,
    command: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The subcommand, if the scenario does not name it."),
    ] = None,
) -> None:
    """Validate scenarios, and show how their tables are read."""
    with exit_on_error():
        from mced_cli.cli.actions import check_scenarios

        if not check_scenarios(scenarios, command, assignments or ()):
            raise typer.Exit(2)


@app.command()
def examples(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="The scenario to copy.")
    ] = None,
) -> None:
    """List the bundled scenarios, or copy one here with its data."""
    with exit_on_error():
        from textwrap import fill

        from mced_cli.scenarios.countries import PREFIX, list_countries
        from mced_cli.scenarios.examples import (
            copy_example,
            find_bundle,
            find_example,
            list_examples,
        )

        if name is None:
            listed = list_examples()
            width = max((len(example.name) for example in listed), default=0)
            for example in listed:
                say(f"{example.name:<{width}}  {example.command:<9}  {example.title}")
            if countries := list_countries(find_bundle()):
                say(f"\nMore countries, each as {PREFIX}NAME, with a borrowed stage mix:")
                names = ", ".join(country.removeprefix(PREFIX) for country in countries)
                say(fill(names, 100, initial_indent="  ", subsequent_indent="  "))
            tell("\nCopy one here with: mced examples NAME")
        else:
            example = find_example(name)
            paths = copy_example(example, Path())
            say("\n".join(map(str, paths)))
            if example.is_whole:
                tell(f"\nRun it with: mced {example.command} {paths[0]}")
            else:
                tell(f"\nIt does not run alone. Write a scenario with `extends: {paths[0]}`,")
                tell("and the keys that it lists under `needs`.")


@app.command()
def schema(
    command: Annotated[str, typer.Argument(metavar="COMMAND", help=f"{', '.join(ANALYSES)}.")],
) -> None:
    """Print the JSON Schema of a subcommand's scenarios."""
    with exit_on_error():
        from mced_cli import registry
        from mced_cli.scenarios.json_schema import make_file_schema

        say(json.dumps(make_file_schema(registry.find_subcommand(command).schema), indent=2))


@app.command()
def reproduce(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NAME]...", help="Tables, figures or whole papers.  [default: all]"
        ),
    ] = None,
    only_list: Annotated[bool, typer.Option("--list", help="List the names and stop.")] = False,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the results.")] = Path(
        "results"
    ),
    jobs: Annotated[
        int, typer.Option(metavar="N", help="Processes to use, or 0 for one a core.")
    ] = 1,
    no_report: Annotated[
        bool, typer.Option("--no-report", help="Skip the reports and their figures.")
    ] = False,
    figures: Figures = None,
    workbook: Workbook = False,
    quiet: Annotated[bool, typer.Option("--quiet", help="Show only warnings and errors.")] = False,
) -> None:
    """Regenerate published tables and compare them with print.

    Exits with status 1 on an unexplained difference. If MCED_REFERENCE names a folder of registry
    tables, their counts replace the model-generated ones.
    """
    with exit_on_error():
        from mced_cli.cli.reproduce import list_exhibits, reproduce_exhibits
        from mced_cli.output.writer import Extras

        if only_list:
            list_exhibits(names or ())
        else:
            reproduce_exhibits(
                names or (), out, jobs, Extras(not no_report, figures, workbook), quiet
            )


def main() -> None:
    """Run the command line as a program."""
    # Set before NumPy loads, which otherwise starts a thread for every core.
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"
    # Nearly all that a run makes lives until it ends, so looking for cycles among it is wasted
    # time. Look seldom, and not at all at exit.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    open_closed_streams()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # A batch system's request to end is handled as Ctrl-C is: workers stop and work is kept.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    app(prog_name="mced")
