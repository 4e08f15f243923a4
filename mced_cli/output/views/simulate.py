"""The microsimulation answers the same question as the exact engine, with the same tables."""

from mced_cli.output.views.project import CITATIONS, QUESTION, summarise

__all__ = ["CITATIONS", "QUESTION", "summarise"]
