"""What a figure must say about inputs that were not observed, since figures travel alone."""

from mced_cli.result import Result
from mced_cli.tables.origin import ORIGIN


def describe_origins(result: Result) -> str:
    """Return a sentence that names each kind of labelled table, or nothing if there is none."""
    kinds: dict[str, dict[str, None]] = {}
    for reading in result.provenance.readings:
        if origin := reading["facts"].get(ORIGIN):
            kinds.setdefault(origin.split(", ")[0], {})[reading["kind"]] = None
    parts = [f"{origin} {', '.join(names)}" for origin, names in kinds.items()]
    return f"Inputs that are not observed data: {'; '.join(parts)}." if parts else ""
