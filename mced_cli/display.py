"""What a subcommand's report is made of: sentences, tables and figures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Display:
    """A table for people to read. Long ones are cut short, with a note that says so.

    Give numbers, not strings: they are rounded for display. The `percent` columns hold
    proportions and are shown as percentages. `headers` renames columns, and `decimals` fixes
    the decimal places of a column. A `note` goes below the table.
    """

    title: str
    frame: pd.DataFrame
    percent: Sequence[str] = ()
    headers: Mapping[str, str] = field(default_factory=dict)
    decimals: Mapping[str, int] = field(default_factory=dict)
    note: str = ""


@dataclass(frozen=True)
class Summary:
    """The answer to a `question` in a few sentences, and tables, of which the first goes with it.

    The rest is for the report alone: paragraphs of the `opening` follow the answer, and a table of
    what is `assumed` leads the assumptions.
    """

    sentence: str
    tables: Sequence[Display]
    question: str = ""
    citations: Sequence[str] = ()
    opening: Sequence[str] = ()
    assumed: Display | None = None


@dataclass(frozen=True)
class Chart:
    """A figure, its caption, and the stem of its file, which never comes from a user's text."""

    name: str
    caption: str
    figure: Figure
