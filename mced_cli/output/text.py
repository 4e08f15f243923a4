"""Makes any text safe to show."""

import re

_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object) -> str:
    """Return text without the control characters that could move or recolour what follows."""
    return _CONTROL.sub(" ", str(text))
