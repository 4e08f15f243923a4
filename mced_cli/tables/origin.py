"""Whether a table's `source` column, or a key's `sources`, says that it was not observed."""

from collections.abc import Iterable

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
    "second-hand",
)
"""In order of precedence: where there is room for only one of a table's labels, it is the first."""


def find_origin(texts: Iterable[str]) -> str:
    """Return the labels that the `texts` of such a column carry, if there are any."""
    keys = set(map(name_key, texts))
    return ", ".join(label for label in _LABELS if any(name_key(label) in key for key in keys))
