"""The base class and value types of the config's sections, and the wording of their errors."""

import re
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, TypeVar, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from lbar.errors import suggest

# A stock's key names its files, so it must not be one of lbar's own report pages or a device name
# that Windows reserves.
RESERVED = re.compile(r"index|reproduction|con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


# The base of every section of the config. A section is immutable and refuses unknown keys.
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


class Shorthand(Section):
    """A section in whose place a bare value may be written, as in `lc: mode` or `lc: 30`."""

    # A bare value that starts with a letter is given to the first of these keys, and any other to
    # the last. With ["rule", "value"], `lc: mode` sets `rule` and `lc: 30` sets `value`.
    bare_keys: ClassVar[list[str]]

    @model_validator(mode="before")
    @classmethod
    def _from_bare_value(cls, written: Any) -> Any:
        if written is None:
            return {}
        if isinstance(written, dict | cls):
            return written
        return {cls.bare_keys[0 if str(written)[:1].isalpha() else -1]: written}


Item = TypeVar("Item")
Identifier = Annotated[str, AfterValidator(_identifier)]
Number = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0)]
NotNegative = Annotated[Number, Field(ge=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
# A PositiveShare is in (0, 1], and an InnerShare is in (0, 1).
PositiveShare = Annotated[Positive, Field(le=1)]
InnerShare = Annotated[Positive, Field(lt=1)]
# The standard deviation of a quantity's natural logarithm.
LogSd = Annotated[NotNegative, Field(le=2)]
Count = Annotated[int, Field(ge=1)]
OneOrMore = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])
# A list that also accepts a single item, so that `gear: trap` means `gear: [trap]`.
Several = Annotated[list[Item], OneOrMore]
Words = Several[str]
# The path to a key in the config, such as ("stocks", "cod", "lc").
Location = tuple[str | int, ...]


def sections_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """Yield the config sections that a field's type holds."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from sections_in(argument)


def _keys_beside(section: type[BaseModel], location: Location) -> list[str]:
    """Return the valid keys of the section that holds the last key of `location`."""
    # True when the next part is a name that the user chose, such as a stock's, and not a field.
    is_name = False
    for part in location[:-1]:
        field = section.model_fields.get(str(part))
        if field and not is_name:
            section = next(sections_in(field.annotation), section)
            is_name = get_origin(field.annotation) is dict
        else:
            is_name = False
    return [field.alias or name for name, field in section.model_fields.items()]


def describe(error: ValidationError, section: type[BaseModel]) -> Iterator[tuple[Location, str]]:
    """Yield each error's place in the config, and a sentence with the value and the fix."""
    for detail in error.errors():
        # pydantic adds the names of union members and "[key]" to a location.
        location = tuple(part for part in detail["loc"] if "[" not in str(part))
        kind = detail["type"]
        shown = repr(detail["input"])[:80]
        if kind == "extra_forbidden":
            choices = _keys_beside(section, detail["loc"])
            yield detail["loc"], f"unknown key. {suggest(str(detail['loc'][-1]), choices)}"
        elif kind == "missing":
            yield location, "this key is needed. Add it; config/README.md describes it."
        elif kind == "value_error":
            yield location, f"{detail['ctx']['error']}."
        elif kind in ("model_type", "dict_type"):
            yield location, f"found {shown}, but this takes indented `key: value` lines."
        else:
            yield location, f"found {shown}. {detail['msg'].replace('Input should', 'It should')}."
