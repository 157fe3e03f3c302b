"""The table of config keys, generated from the schema: python -m lbar.config.reference."""

from __future__ import annotations

import json
import types
import typing
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from lbar.config.life_history import Value
from lbar.config.messages import sections_in
from lbar.config.project import Config

_HEADER = """\
# Config keys

Generated from the schema by `python -m lbar.config.reference > config/README.md`.
Unknown keys are refused. Paths are relative to the project folder. Most lists also accept a
single value.
"""
_WORDS = {str: "text", float: "number", int: "whole number", bool: "true or false", Any: "any"}


def _kind(annotation: Any) -> str:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Annotated:
        return _kind(arguments[0])
    if origin is typing.Literal:
        return ", ".join(f"`{choice}`" for choice in arguments)
    if origin in (typing.Union, types.UnionType):
        return " or ".join(_kind(one) for one in arguments if one is not type(None))
    if origin is dict:
        keys = "name" if _kind(arguments[0]) == "text" else f"({_kind(arguments[0])})"
        return f"{keys} to {_kind(arguments[1])}"
    if origin in (list, tuple):
        return f"{'list' if origin is list else 'pair'} of {_kind(arguments[0])}"
    return "value" if annotation is Value else _WORDS.get(annotation, "section")


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "needed"
    is_shown = field.default not in (None, "", [], {}) and not isinstance(field.default, BaseModel)
    return f"`{json.dumps(field.default).replace(chr(34), '')}`" if is_shown else ""


def _tables(section: type[BaseModel], path: str, seen: set[type[BaseModel]]) -> list[str]:
    title = "A life-history value" if section is Value else f"`{path}`" if path else "Top level"
    lines = ["", f"## {title}", "", "| Key | Takes | Default | Meaning |", "|---|---|---|---|"]
    nested = []
    for name, field in section.model_fields.items():
        cells = (
            f"`{field.alias or name}`",
            _kind(field.annotation),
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
