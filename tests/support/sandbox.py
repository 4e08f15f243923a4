"""Runs the toy analysis in a folder of its own, in this process or as a program."""

import os
import subprocess
import sys
from contextlib import suppress

import pytest
from support import toy
from typer.testing import CliRunner

from mced_cli.cli import app


@pytest.fixture
def sandbox(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MCED_CACHE_DIR", str(tmp_path / "cache"))
    toy.install(monkeypatch.setitem)


@pytest.fixture
def scenario(tmp_path):
    """Write a toy scenario whose first line is its command."""

    def write(text="", name="toy.yaml"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(f"command: design\n{text}", encoding="utf-8")
        return name

    return write


@pytest.fixture
def mced():
    return lambda *arguments: CliRunner().invoke(app, list(map(str, arguments)))


@pytest.fixture
def start(root):
    """Start Python in a process group of its own, which ends with the test."""
    started = []

    def start(*arguments, **environment):
        process = subprocess.Popen(
            [sys.executable, *map(str, arguments)],
            env={**os.environ, "PYTHONPATH": f"{root}{os.pathsep}{root}/tests", **environment},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        started.append(process)
        return process

    yield start
    for process in started:
        with process, suppress(ProcessLookupError):
            os.killpg(process.pid, 9)
