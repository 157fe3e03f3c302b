"""What every section of the config shares."""

from __future__ import annotations

import re
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

RESERVED = re.compile(r"index|reproduction|con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
        serialize_by_alias=True,
        defer_build=True,
    )


def _identifier(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", name) or RESERVED.fullmatch(name):
        raise ValueError(
            f"{name!r} cannot name a file. Use up to 64 letters, digits, _ and -, other than "
            "'index' and 'reproduction'. Any text may go in its `name`"
        )
    return name


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("a number is needed here, not true or false")
    return value


def _switch(value: Any) -> Any:
    """A bare key or `true` switches a section on with its defaults; `false` switches it off."""
    word = value.casefold() if isinstance(value, str) else value
    if word is None or word is True or word in ("yes", "on"):
        return {}
    return None if word is False or word in ("no", "off") else value


class Switchable(Section):
    """A section with a key `enabled`, for which a bare `false` stands."""

    @model_validator(mode="before")
    @classmethod
    def _from_switch(cls, given: Any) -> Any:
        return {"enabled": False} if (section := _switch(given)) is None else section


Identifier = Annotated[str, AfterValidator(_identifier)]
Number = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_number)]
NotNegative = Annotated[float, Field(ge=0), BeforeValidator(_number)]
OneOrMore = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])
Switch = BeforeValidator(_switch)
Words = Annotated[list[str], OneOrMore]
