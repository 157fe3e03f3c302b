"""Generate the two descriptions of the config: its JSON Schema and its table of keys.

The JSON Schema gives editors completion and checking. Both are made from the config's classes, so a
new key needs nothing here. `python -m lbar.config.schema` prints the table of keys, which is
config/README.md.
"""

import json
from types import NoneType
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic.json_schema import GenerateJsonSchema

from lbar.config.base import OneOrMore, Shorthand, sections_in
from lbar.config.life_history import Value
from lbar.config.models import Switch
from lbar.config.project import Config
from lbar.config.source import Conversion
from lbar.config.stock import ComplexSettings

Schema = dict[str, Any]
# The schema is in JSON Schema draft 7, which editors widely support. This maps some of pydantic's
# keywords to their names in that draft.
_DRAFT_7 = {
    "ge": "minimum",
    "gt": "exclusiveMinimum",
    "le": "maximum",
    "lt": "exclusiveMaximum",
    "prefixItems": "items",
}
_YES_OR_NO = {"type": ["boolean", "string"], "pattern": "^([Yy](es|ES)|[Nn][Oo]|[Oo](n|N|ff|FF))$"}
_BLANK = {"enum": [None, False]}


def _either(*forms: Schema) -> Schema:
    return {"anyOf": [*forms]}


# Pydantic's generator, adjusted to accept the shorthand forms that the config allows.
class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def generate_inner(self, schema: Any) -> Schema:
        generated = super().generate_inner(schema)
        return {_DRAFT_7.get(keyword, keyword): generated[keyword] for keyword in generated}

    def default_schema(self, schema: Any) -> Schema:
        """Leave out a whole section's default, which an editor would type out in full."""
        generated = super().default_schema(schema)
        if not isinstance(generated.get("default"), str | int | float | list):
            generated.pop("default", None)
        return generated

    def str_schema(self, schema: Any) -> Schema:
        """Accept a number as text, so that a code or a year needs no quotes."""
        return super().str_schema(schema) | {"type": ["string", "number"]}

    def bool_schema(self, schema: Any) -> Schema:
        return _YES_OR_NO

    def function_before_schema(self, schema: Any) -> Schema:
        """Allow one value in place of a list, and true or false in place of a model's section."""
        full = super().function_before_schema(schema)
        validator = schema["function"]["function"]
        if validator is OneOrMore.func:
            return _either(full, full["items"])
        return _either(full, _YES_OR_NO) if validator is Switch.func else full

    def model_schema(self, schema: Any) -> Schema:
        """Allow the bare values that stand for a whole section."""
        full = super().model_schema(schema)
        section = schema["cls"]
        # Most keys cannot be marked as required, since a stock may inherit them from `defaults`.
        if section not in (ComplexSettings, Conversion):
            full.pop("required", None)
        if issubclass(section, Shorthand):
            return _either(full, *map(full["properties"].get, section.bare_keys), _BLANK)
        return full


def json_schema() -> Schema:
    schema = Config.model_json_schema(schema_generator=_Generator)
    keys = schema["properties"]
    stock = _either(keys["stocks"]["additionalProperties"], _BLANK)
    keys["stocks"]["additionalProperties"] = stock
    keys["defaults"] = stock | {"description": keys["defaults"]["description"]}
    return {"$schema": "http://json-schema.org/draft-07/schema#", **schema, "title": "lbar config"}


_HEADER = """\
# Config keys

Generated from the schema by `python -m lbar.config.schema > config/README.md`.
Unknown keys are refused. Paths are relative to the project folder. Most lists also accept a
single value.
"""
_WORDS = {
    str: "text",
    float: "number",
    int: "whole number",
    bool: "true or false",
    Any: "any",
    Value: "value",
    NoneType: "",
}


def _type_in_words(annotation: Any) -> str:
    origin = get_origin(annotation)
    arguments = get_args(annotation)
    if origin is Literal:
        return ", ".join(f"`{choice}`" for choice in arguments)
    if not origin:
        return _WORDS.get(annotation, "section")
    words = [*map(_type_in_words, arguments)]
    first = words[0]
    if origin is dict:
        return f"name to {words[1]}" if first == "text" else f"({first}) to {words[1]}"
    if origin in (list, tuple):
        return f"{'list' if origin is list else 'pair'} of {first}"
    return first if origin is Annotated else " or ".join(filter(None, words))


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "needed"
    if field.default in (None, "", [], {}) or isinstance(field.default, BaseModel):
        return ""
    return f"`{json.dumps(field.default)}`".replace('"', "")


def _tables(section: type[BaseModel], path: str, seen: set[object]) -> str:
    """Return a section's table in Markdown, and those of the sections inside it.

    `path` is the section's dotted key. Each inner section is added to `seen`, and is tabulated only
    the first time that it occurs.
    """
    title = "A life-history value" if section is Value else f"`{path}`" if path else "Top level"
    table = f"\n## {title}\n\n| Key | Takes | Default | Meaning |\n|---|---|---|---|\n"
    nested = ""
    for name, field in section.model_fields.items():
        takes = _type_in_words(field.annotation)
        table += (
            f"| `{field.alias or name}` | {takes} | {_default(field)} | {field.description} |\n"
        )
        named = ".<name>" if get_origin(field.annotation) is dict else ""
        for inner in sections_in(field.annotation):
            if inner not in seen:
                seen.add(inner)
                nested += _tables(inner, f"{path}.{name}{named}".lstrip("."), seen)
    return table + nested


def markdown() -> str:
    return _HEADER + _tables(Config, "", set())


if __name__ == "__main__":
    print(markdown(), end="")
