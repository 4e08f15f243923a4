"""A folder for each subcommand, with its schema, run, tables and report."""

from collections.abc import Iterable, Sequence

from mced_cli.errors import PredicateError
from mced_cli.text import name_key, quote, suggest


def find_sites(names: Iterable[str], sites: Sequence[str], key: str) -> list[int]:
    """Return the places among the model's `sites` of those that a scenario names under `key`."""
    keys, places = list(map(name_key, sites)), set()
    for name in names:
        if name_key(name) not in keys:
            raise PredicateError(
                f"has {quote(name)}, which is not modelled. {suggest(name, sites)}", key=key
            )
        places.add(keys.index(name_key(name)))
    return sorted(places)
