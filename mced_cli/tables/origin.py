"""Whether a table's `source` column says that its numbers were not observed."""

from mced_cli.tables.table import Table
from mced_cli.text import name_key

ORIGIN = "Origin"
"""The heading of this fact in a table's reading."""

CALIBRATION = "Calibrated times"
"""The heading of the digest that marks a file of models as fitted from calibrated times."""

ORIGIN_HEADERS = ("source", "provenance")

_LABELS = (
    "back-solved",
    "model-generated",
    "model-fitted",
    "substitute",
    "simulated",
    "illustrative",
)
"""In order of precedence: where there is room for only one of a table's labels, it is the first."""


def record_origin(table: Table) -> None:
    """Add to a table's reading the labels that its rows carry, if there are any."""
    keys = {
        name_key(text)
        for cells in (*table.columns.values(), *table.unused)
        if name_key(cells.header) in ORIGIN_HEADERS
        for text in cells.labels[list(set(cells.codes.tolist()))]
    }
    if found := [label for label in _LABELS if any(name_key(label) in key for key in keys)]:
        table.reading.facts[ORIGIN] = ", ".join(found)
