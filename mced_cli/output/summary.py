"""What a subcommand's view says about a result, for the terminal and the report alike."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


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
    """The finding in a sentence, then tables. The terminal shows the first; the report, all."""

    sentence: str
    tables: Sequence[Display]
