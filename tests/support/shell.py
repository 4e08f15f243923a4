"""Runs the manual's shell blocks, without starting Python again for each command."""

import subprocess
from contextlib import chdir

from typer.testing import CliRunner

from mced_cli.cli.app import ANALYSES, app

# bash still reads the block. Its `mced` hands over the arguments, and waits until they have run.
HAND_OVER = r"""mced() { printf '%s\0' "$@"; echo; read -r; }"""


def run_shell(script, folder):
    """Run a script in a folder, and return what its `mced` commands print.

    They make no report: test_report_in_browser.py makes each subcommand's once.
    """
    command = ["bash", "-euo", "pipefail", "-c", f"{HAND_OVER}\n{script}"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    printed = []
    with chdir(folder), subprocess.Popen(command, **pipes) as shell:
        for line in shell.stdout:
            arguments = line.split("\0")[:-1]
            if arguments[0] in (*ANALYSES, "reproduce"):
                arguments.append("--no-report")
            outcome = CliRunner().invoke(app, arguments, catch_exceptions=False)
            assert outcome.exit_code == 0, (arguments, outcome.output)
            assert "The tables are not affected" not in outcome.stderr  # a figure or summary failed
            printed.append(outcome.stdout)
            print(file=shell.stdin, flush=True)
    assert shell.returncode == 0
    assert printed
    return "".join(printed)
