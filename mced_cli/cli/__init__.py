"""The `mced` command: parse, call, write, exit. Help imports no numerical library."""

from mced_cli.cli.app import app, main

__all__ = ["app", "main"]
