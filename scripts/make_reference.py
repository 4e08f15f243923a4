"""Write docs/reference.md, the list of every scenario key, from the schemas."""

import json
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

from mced_cli.registry import find_subcommand
from mced_cli.scenarios.base import Scenario
from mced_cli.scenarios.extending import COMMANDS
from mced_cli.scenarios.json_schema import make_json_schema

PAGE = Path(__file__).resolve().parents[1] / "docs" / "reference.md"
INTRODUCTION = """\
# Scenario reference

Every key of a scenario. `make docs` generates this page from the schemas, which
`mced schema COMMAND` prints for editors. [Scenarios](scenarios.md) explains the syntax, and
[Tables](tables.md) the values that go by site, by stage or by table.
"""
NOUNS = {"integer": "whole number", "string": "text", "boolean": "true or false"}

SHARED_SECTIONS = {"TableRef": "table", "Distribution": "distribution", "Moments": "moments"}
FEWEST_SHARED_KEYS = 4  # for a section to point to an earlier one, in place of repeating it

Schema = dict[str, Any]


class Reference:
    """Collects sections, each under the first dotted key that leads to it."""

    def __init__(self) -> None:
        self.definitions: dict[str, Schema] = {}
        self.headings: dict[str, str] = {}
        self.waiting: list[tuple[str, Schema]] = []
        self.written: dict[str, set[str]] = {}  # each section's rows, by its title

    def write(self) -> str:
        common = make_json_schema(Scenario)
        parts = [INTRODUCTION, *self._write_sections("Every scenario", "", common)]
        for command in COMMANDS:
            if command == "simulate":
                continue
            schema = make_json_schema(find_subcommand(command).analysis.schema)
            self.definitions = schema.get("$defs", {})
            for key in common["properties"]:
                del schema["properties"][key]
            title = "project and simulate" if command == "project" else command
            parts += self._write_sections(title, "", schema)
        return "\n".join(parts)

    def _write_sections(self, title: str, prefix: str, schema: Schema) -> Iterator[str]:
        yield self._write_table(f"## {title}", prefix, schema)
        while self.waiting:
            key, section = self.waiting.pop(0)
            yield self._write_table(f"### {key}", f"{key}.", section)

    def _write_table(self, heading: str, prefix: str, section: Schema) -> str:
        lines = [heading, ""]
        if prefix and "description" in section:
            lines += [" ".join(section["description"].split("\n\n")[0].split()), ""]
        rows = {}
        for key, field in section["properties"].items():
            default = field.get("default")
            shown = "" if default in (None, "", [], {}) or "$ref" in field else f"`{show(default)}`"
            if key in section.get("required", ()):
                shown = "required"
            cells = f"`{key}`", self._describe(field, prefix + key), shown, field["description"]
            rows[key] = "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"
        lines += self._list_rows(heading.lstrip("# "), rows)
        return "\n".join(lines).rstrip() + "\n"

    def _list_rows(self, title: str, rows: dict[str, str]) -> Iterator[str]:
        """Yield a section's table, with a link in place of rows that an earlier section has."""
        shared = {
            earlier: [key for key, row in rows.items() if row in its_rows]
            for earlier, its_rows in self.written.items()
        }
        self.written[title] = set(rows.values())
        earlier = max(shared, key=lambda name: len(shared[name]), default="")
        if len(keys := shared.get(earlier, [])) >= FEWEST_SHARED_KEYS:
            yield from (f"As in {link(earlier)}: {', '.join(f'`{key}`' for key in keys)}.", "")
            rows = {key: row for key, row in rows.items() if key not in keys}
        if rows:
            yield from ("| Key | Value | Default | Meaning |", "|---|---|---|---|", *rows.values())

    def _describe(self, schema: Schema, key: str) -> str:
        if "$ref" in schema:
            return self._link(schema["$ref"].rsplit("/", 1)[1], key)
        if "anyOf" in schema:
            return self._describe_choice(schema["anyOf"], key)
        if "enum" in schema or "const" in schema:
            *others, last = (f"`{show(each)}`" for each in schema.get("enum") or [schema["const"]])
            return f"{', '.join(others)} or {last}" if others else last
        kind = schema.get("type", "any value")
        if kind == "array":
            items = schema.get("items") or schema.get("prefixItems", [{}])[0]
            return f"list of ({self._describe(items, key)})" if items else "list"
        if kind == "object":
            values = schema.get("additionalProperties")
            named = isinstance(values, dict) and self._describe(values, f"{key}.NAME")
            return f"mapping to ({named})" if named else "mapping"
        noun = "path" if schema.get("format") == "path" else NOUNS.get(kind, kind)
        limits = describe_range(schema)
        return limits if limits and kind == "number" else f"{noun} {limits}".strip()

    def _describe_choice(self, forms: list[Schema], key: str) -> str:
        forms = [form for form in forms if form.get("type") != "null" and "pattern" not in form]
        if forms[:2] == [{"type": "string"}, {"type": "number"}]:  # a label, which may be a number
            del forms[1]
        mappings = [form for form in forms if form.get("type") == "object"]
        plain = [form for form in forms if form not in mappings and "$ref" not in form]
        by = ""
        if plain and mappings and any(form.get("$ref", "").endswith("TableRef") for form in forms):
            forms, by = plain, ", by site and stage" if len(mappings) > 1 else ", by site"
        return " or ".join(dict.fromkeys(self._describe(form, key) for form in forms)) + by

    def _link(self, name: str, key: str) -> str:
        definition = self.definitions[name]
        if "properties" not in definition:
            return self._describe(definition, key)
        identity = json.dumps(definition, sort_keys=True)
        if identity not in self.headings:
            heading = SHARED_SECTIONS.get(name, key)
            while heading in self.headings.values():
                heading += f" ({name})"
            self.headings[identity] = heading
            self.waiting.append((heading, definition))
        return link(self.headings[identity])


def link(heading: str) -> str:
    anchor = "".join(c for c in heading.lower().replace(" ", "-") if c.isalnum() or c in "-_")
    return f"[{heading}](#{anchor})"


def describe_range(schema: Schema) -> str:
    """Return a number's bounds, such as "0 to 1", ">0 to 100" or "≥0"."""

    def bound(name: str, inclusive: str, exclusive: str) -> str:
        for key, sign in ((name.lower(), inclusive), (f"exclusive{name}", exclusive)):
            if key in schema:
                return f"{sign}{schema[key]:,.15g}"
        return ""

    lower, upper = bound("Minimum", "≥", ">"), bound("Maximum", "≤", "<")
    return f"{lower.lstrip('≥')} to {upper.lstrip('≤')}" if lower and upper else lower + upper


def show(value: object) -> str:
    """Return a value as it is written in YAML."""
    if isinstance(value, float):
        return f"{value:g}"
    if isinstance(value, list):
        if len(value) > 9 and len({round(b - a, 9) for a, b in pairwise(value)}) == 1:
            value = [*value[:2], "...", value[-1]]
        return f"[{', '.join(map(show, value))}]"
    return value if isinstance(value, str) else json.dumps(value)


if __name__ == "__main__":
    PAGE.write_text(Reference().write(), encoding="utf-8")
