"""The countries that have a bundled scenario, and why each of the others has none."""

from __future__ import annotations

import csv
import re
import unicodedata
from pathlib import Path

from mced_cli.text import join_words

FOLDER, NOT_SHIPPED = "countries", "not_shipped.csv"
PREFIX = "calibrated/"


def key_country(name: str) -> str:
    """Return a country's name as a scenario has it, such as new_zealand."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    return "_".join(re.findall("[a-z0-9]+", plain)).removeprefix("the_")


def list_countries(bundle: Path) -> list[str]:
    """Return the names of the scenarios that are made by the recipe for countries."""
    return sorted(PREFIX + folder.name for folder in (bundle / "data" / FOLDER).glob("*/"))


def explain_absence(bundle: Path, name: str) -> str | None:
    """Say why there is no scenario such as calibrated/mexico, if the name is a country's."""
    table = bundle / "data" / FOLDER / NOT_SHIPPED
    if not (name.startswith(PREFIX) and table.is_file()):
        return None
    with table.open(encoding="utf-8", newline="") as file:
        rows = {row["name"]: row for row in csv.DictReader(file)}
    if (row := rows.get(key_country(name.removeprefix(PREFIX)))) is None:
        return None
    if row["use"]:
        return f"That country is bundled as {join_words(PREFIX + n for n in row['use'].split())}."
    return (
        f"That country is not bundled: {row['reason']}. To bring your own tables, extend "
        f"{PREFIX}any_country and give its incidence, population and life table."
    )
