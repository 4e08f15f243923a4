"""The microsimulation has the same tables as the exact engine, and so the same figures."""

from mced_cli.output.figures.project import draw

__all__ = ["draw"]
