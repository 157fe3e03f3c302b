"""Turn pydantic's errors into sentences that name the key, the value and the fix."""

from __future__ import annotations

import typing
from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import BaseModel, ValidationError

from lbar.errors import suggest

Location = tuple[str | int, ...]


def sections_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """The config sections that a field's type holds."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from sections_in(argument)


def _keys_beside(section: type[BaseModel], location: Sequence[str | int]) -> list[str]:
    is_name = False
    for part in location[:-1]:
        field = section.model_fields.get(str(part))
        if field is not None and not is_name:
            section = next(sections_in(field.annotation), section)
            is_name = typing.get_origin(field.annotation) is dict
        else:
            is_name = False
    return [field.alias or name for name, field in section.model_fields.items()]


def describe(error: ValidationError, section: type[BaseModel]) -> Iterator[tuple[Location, str]]:
    for detail in error.errors():
        # pydantic adds the names of union members and "[key]" to a location.
        location = tuple(part for part in detail["loc"] if "[" not in str(part))
        kind, found = detail["type"], repr(detail["input"])[:80]
        if kind == "extra_forbidden":
            choices = _keys_beside(section, detail["loc"])
            yield detail["loc"], f"unknown key. {suggest(str(detail['loc'][-1]), choices)}"
        elif kind == "missing":
            yield location, "this key is needed. Add it; config/README.md describes it."
        elif kind == "value_error":
            yield location, f"{detail['ctx']['error']}."
        elif kind in ("model_type", "dict_type"):
            yield location, f"found {found}, but this takes indented `key: value` lines."
        else:
            yield location, f"found {found}. {detail['msg'].replace('Input should', 'It should')}."
