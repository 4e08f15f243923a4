"""A scenario's JSON Schema, for editors."""

from __future__ import annotations

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core.core_schema import TaggedUnionSchema

from mced_cli.scenarios.base import Scenario


class _Generator(GenerateJsonSchema):
    def tagged_union_schema(self, schema: TaggedUnionSchema) -> JsonSchemaValue:
        """Let forms overlap: a keyword such as `sample` could also be the path of a table."""
        described = super().tagged_union_schema(schema)
        described["anyOf"] = described.pop("oneOf")
        return described


def make_json_schema(scenario: type[Scenario]) -> JsonSchemaValue:
    """Return the JSON Schema of a subcommand's scenarios."""
    described = scenario.model_json_schema(schema_generator=_Generator)
    return {"$schema": _Generator.schema_dialect, **described}
