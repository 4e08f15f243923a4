"""Standard output, standard error and exit statuses."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

import typer

from mced_cli.errors import MCEDError, release_frames
from mced_cli.text import printable

INTERRUPTED = 130


def open_closed_streams() -> None:
    """Lead a stream that the shell closed, as `>&-` does, to nowhere.

    Otherwise the next file to be opened would take its number, and receive what is printed.
    """
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            number = os.open(os.devnull, os.O_RDWR)
            os.set_inheritable(number, True)
            setattr(sys, name, os.fdopen(number, mode, encoding="utf-8"))


def say(text: str) -> None:
    """Write a line to standard output."""
    stream([printable(text), "\n"])


def stream(pieces: Iterable[str]) -> None:
    """Write to standard output. A reader that stops early, as `head` does, is not an error."""
    try:
        for piece in pieces:
            sys.stdout.write(piece)
        sys.stdout.flush()
    except OSError as error:
        _silence(sys.stdout)
        if not isinstance(error, BrokenPipeError):
            raise MCEDError(f"Standard output could not be written: {error.strerror}.") from None


def tell(text: str) -> None:
    """Write a line to standard error."""
    try:
        print(printable(shorten_paths(text)), file=sys.stderr, flush=True)
    except OSError:
        _silence(sys.stderr)


def shorten_paths(text: str) -> str:
    """Write the paths of files below the working directory relative to it."""
    with suppress(OSError):
        here = Path.cwd()
        if here.parent != here:
            return re.sub(rf"(?<![^\s(]){re.escape(f'{here}{os.sep}')}", "", text)
    return text


@contextmanager
def exit_on_error() -> Iterator[None]:
    """Turn the errors that are not bugs into a message and an exit status."""
    try:
        yield
    except MCEDError as error:
        tell(f"error: {error}")
        raise typer.Exit(error.exit_status) from None
    except MemoryError as error:
        release_frames(error)
        tell(
            "error: There is not enough memory for this run. Make it smaller, or use fewer --jobs."
        )
        raise typer.Exit(1) from None
    except KeyboardInterrupt:
        tell("Interrupted.")
        raise typer.Exit(INTERRUPTED) from None


def _silence(closed: TextIO) -> None:
    """Send the rest to nowhere, or Python complains once more as it exits."""
    with suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), closed.fileno())
