"""Generate the two descriptions of the config: its JSON Schema and its table of keys.

The JSON Schema gives editors completion and checking. Its shorthands are found by trying each
validator on a bare value, so a new key needs nothing here. `python -m lbar.config.schema` prints
the table of keys, which is config/README.md.
"""

from __future__ import annotations

import json
import types
import typing
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo
from pydantic.json_schema import GenerateJsonSchema

from lbar.config.base import sections_in
from lbar.config.life_history import Value
from lbar.config.project import Config
from lbar.config.stock import StockSettings

Schema = dict[str, Any]
_NULL = {"type": "null"}
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
_YES_OR_NO = {"type": ["boolean", "string"], "pattern": "^([Yy](es|ES)|[Nn][Oo]|[Oo](n|N|ff|FF))$"}


def _either(*forms: Schema) -> Schema:
    return {"anyOf": list(forms)}


def _expanded(validator: Any, bare: Any) -> Any:
    """Return what a validator makes of a bare value, or the value if it is refused."""
    try:
        return validator(bare)
    except (ValueError, TypeError):
        return bare


def _accepts(section: type[BaseModel], bare: Any) -> bool:
    try:
        section.model_validate(bare)
    except ValidationError:
        return False
    return True


def _merged_sections(section: type[BaseModel]) -> Iterator[type[BaseModel]]:
    """Yield the sections whose keys may be split between a stock and `defaults`."""
    yield section
    for field in section.model_fields.values():
        if typing.get_origin(field.annotation) is not list:
            for inner in sections_in(field.annotation):
                yield from _merged_sections(inner)


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def generate_inner(self, schema: Any) -> Schema:
        # pydantic leaves a bound on a validated number under its own name for it.
        generated = super().generate_inner(schema)
        for name in _BOUNDS.keys() & generated.keys():
            generated[_BOUNDS[name]] = generated.pop(name)
        return generated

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
        return dict(_YES_OR_NO)

    def tuple_schema(self, schema: Any) -> Schema:
        """Write a tuple as draft 7 does, which is the draft that every editor knows."""
        generated = super().tuple_schema(schema)
        return {"items" if key == "prefixItems" else key: value for key, value in generated.items()}

    def function_before_schema(self, schema: Any) -> Schema:
        """Allow one value in place of a list, and true or false in place of a section."""
        full, validator = super().function_before_schema(schema), schema["function"]["function"]
        if _expanded(validator, "word") == ["word"]:
            return _either(full, full["items"])
        return _either(full, _YES_OR_NO, _NULL) if _expanded(validator, True) == {} else full

    def model_schema(self, schema: Any) -> Schema:
        """Allow the bare values that stand for a whole section."""
        full, section = super().model_schema(schema), schema["cls"]
        if section in _merged_sections(StockSettings):
            full.pop("required", None)
        keys: dict[str, Any] = {}
        for name, validator in section.__pydantic_decorators__.model_validators.items():
            for bare in ("word", 1.5) if validator.info.mode == "before" else ():
                expanded = _expanded(getattr(section, name), bare)
                if isinstance(expanded, dict):
                    keys |= expanded
        forms = [full["properties"][key] for key in keys]
        forms += [{"const": off} for off in (None, False) if keys and _accepts(section, off)]
        return _either(full, *forms) if forms else full


def json_schema() -> Schema:
    schema = Config.model_json_schema(schema_generator=_Generator)
    keys = schema["properties"]
    stock = _either(keys["stocks"]["additionalProperties"], _NULL)
    keys["stocks"]["additionalProperties"] = stock
    keys["defaults"] = stock | {"description": keys["defaults"]["description"]}
    return {"$schema": "http://json-schema.org/draft-07/schema#", **schema, "title": "lbar config"}


_HEADER = """\
# Config keys

Generated from the schema by `python -m lbar.config.schema > config/README.md`.
Unknown keys are refused. Paths are relative to the project folder. Most lists also accept a
single value.
"""
_WORDS = {str: "text", float: "number", int: "whole number", bool: "true or false", Any: "any"}


def _type_in_words(annotation: Any) -> str:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Annotated:
        return _type_in_words(arguments[0])
    if origin is typing.Literal:
        return ", ".join(f"`{choice}`" for choice in arguments)
    if origin in (typing.Union, types.UnionType):
        return " or ".join(
            _type_in_words(member) for member in arguments if member is not type(None)
        )
    if origin is dict:
        keys = (
            "name"
            if _type_in_words(arguments[0]) == "text"
            else f"({_type_in_words(arguments[0])})"
        )
        return f"{keys} to {_type_in_words(arguments[1])}"
    if origin in (list, tuple):
        return f"{'list' if origin is list else 'pair'} of {_type_in_words(arguments[0])}"
    return "value" if annotation is Value else _WORDS.get(annotation, "section")


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "needed"
    is_shown = field.default not in (None, "", [], {}) and not isinstance(field.default, BaseModel)
    return f"`{json.dumps(field.default).replace(chr(34), '')}`" if is_shown else ""


def _tables(section: type[BaseModel], path: str, seen: set[type[BaseModel]]) -> list[str]:
    """Return the Markdown lines of a section's table, and of the sections inside it."""
    title = f"`{path}`" if path else "Top level"
    if section is Value:
        title = "A life-history value"
    lines = ["", f"## {title}", "", "| Key | Takes | Default | Meaning |", "|---|---|---|---|"]
    nested = []
    for name, field in section.model_fields.items():
        cells = (
            f"`{field.alias or name}`",
            _type_in_words(field.annotation),
            _default(field),
            field.description,
        )
        lines.append(f"| {' | '.join(map(str, cells))} |")
        named = ".<name>" if typing.get_origin(field.annotation) is dict else ""
        for inner in sections_in(field.annotation):
            if inner not in seen:
                seen.add(inner)
                nested += _tables(inner, f"{path}.{name}{named}".lstrip("."), seen)
    return lines + nested


def markdown() -> str:
    return _HEADER + "\n".join(_tables(Config, "", set())) + "\n"


if __name__ == "__main__":
    print(markdown(), end="")
