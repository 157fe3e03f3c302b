"""Build lbar's notes, warnings, questions and errors from named templates.

A message code is the name of a template in the TOML files of this folder. `say` fills one in:
say("too_many_rows", max_rows=1000) gives "The file has over 1,000 rows, the limit. ...". The TOML
table that holds a template is its topic. Templates use the syntax of `str.format`, with these
additions:

- `{names:words}` writes a list as "a, b and c", and `{names:some}` shortens a long list.
- `{years:years}` writes ranges such as "2001 to 2003", and `{years:each_year}` lists the years.
- `{--column length=NAME}` writes that command-line flag, and records it in `Message.flags`.
- `{share!c:.1%}` marks a confidential value, which `Message.discreet` shows as "(withheld)".

A key `CODE-plain` holds simpler wording of the warning CODE for a report's first page. An empty one
keeps the warning off that page. A key `CODE-remedy` says what the analyst can do about CODE.
"""

from __future__ import annotations

import functools
import json
import re
import string
import tomllib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

from lbar.core.wording import join_words, list_years, listed, year_ranges

_LISTS: dict[str, Callable[[Any], str]] = {
    "words": join_words,
    "some": listed,
    "years": year_ranges,
    "each_year": list_years,
}


class Message(str):
    """A string that also carries the code and the values that it was made from.

    - `codes` has this message's code, and then those of any messages nested in its fields.
    - `fields` has the strings and numbers that filled the template.
    - `flags` has the command-line flags that the text suggests, as (name, value) pairs.
    - `places` has the files or config keys that the message is about.
    - `plain` is the wording for a report's first page, or None if there is no `CODE-plain`.
    - `discreet` is the text with each confidential value replaced by "(withheld)".
    """

    def __new__(cls, text: str = "", /, **about: Any) -> Message:
        message = super().__new__(cls, text)
        vars(message).update({"discreet": str(text)} | about)
        return message

    codes: tuple[str, ...] = ()
    fields: Mapping[str, Any] = MappingProxyType({})
    flags: tuple[tuple[str, str], ...] = ()
    places: tuple[str, ...] = ()
    topic: str = ""
    plain: str | None = None
    discreet: str

    @property
    def code(self) -> str:
        return self.codes[0] if self.codes else ""

    def after(self, start: str) -> Message:
        """Return a copy whose text begins with `start`."""
        return Message(start + self, **vars(self) | {"discreet": start + self.discreet})

    def at(self, *places: str) -> Message:
        """Return a copy headed by these files or config keys, as in "data.csv: ..."."""
        placed = self.after(f"{', '.join(places)}: ")
        placed.places = (*places, *self.places)
        return placed

    def encoded(self) -> str:
        """Return the text and attributes as JSON, for storage that keeps only plain strings."""
        return json.dumps([self, vars(self)])

    @classmethod
    def decoded(cls, encoded: str) -> Message:
        """Rebuild a message from the result of `encoded`."""
        text, about = json.loads(encoded)
        about["flags"] = tuple(map(tuple, about.get("flags", ())))
        return cls(text, **{k: tuple(v) if isinstance(v, list) else v for k, v in about.items()})


NO_MESSAGE = Message()


def as_message(said: object) -> Message:
    """Convert any value to a Message. An error's `problems` are joined, one to a line."""
    if problems := getattr(said, "problems", None):
        return joined(problems, "\n")
    return said if isinstance(said, Message) else Message(str(said))


def joined(parts: Iterable[object], between: str = " ") -> Message:
    """Join the non-empty parts into one message, with all their codes, flags and places.

    The topic, fields and plain wording are those of the first part.
    """
    messages = [as_message(part) for part in parts if part] or [NO_MESSAGE]
    about = vars(messages[0]) | {"discreet": between.join(part.discreet for part in messages)}
    for name in ("codes", "flags", "places"):
        about[name] = sum((getattr(part, name) for part in messages), ())
    return Message(between.join(messages), **about)


def quoted(text: str) -> str:
    """Put a flag's value in double quotes if it has spaces or other special characters."""
    return text if re.fullmatch(r"[\w.=-]*", text) else json.dumps(text, ensure_ascii=False)


def flag(name: str, value: str = "") -> Message:
    """Return "--name value" as a message that records the flag in its `flags`."""
    return Message(f"--{name} {quoted(value)}".strip(), flags=((name.replace("-", "_"), value),))


@functools.cache
def catalogue() -> dict[str, tuple[str, str]]:
    """Return the (topic, template) of every message code.

    The codes in checks.toml start with their model's table, as in "ml.converged", and all have the
    topic "fit".
    """
    templates: dict[str, tuple[str, str]] = {}
    for path in Path(__file__).parent.glob("*.toml"):
        for table, entries in tomllib.loads(path.read_text(encoding="utf-8")).items():
            start, topic = (f"{table}.", "fit") if path.stem == "checks" else ("", table)
            templates |= {
                start + key: (topic, " ".join(text.split())) for key, text in entries.items()
            }
    return templates


def _filled(template: str, fields: dict[str, Any]) -> Message:
    """Fill in a template, keeping the codes, flags and places of any messages in `fields`."""
    parts = []
    for text, name, style, conversion in string.Formatter().parse(template):
        parts.append(Message(text))
        if name is None:
            continue
        value = flag(*name[2:].split(" ", 1)) if name.startswith("--") else fields[name]
        if isinstance(value, Message | Exception) and not conversion:
            parts.append(as_message(value))
            continue
        value = repr(value) if conversion == "r" else value
        shown = _LISTS[style](value) if style in _LISTS else format(value, style or "")
        parts.append(Message(shown, discreet="(withheld)" if conversion == "c" else shown))
    return joined(parts, "")


def say(code: str, /, **fields: Any) -> Message:
    """Return the message named `code`, filled in with `fields`.

    A field named `file` is also recorded in the message's `places`.
    """
    topic, template = catalogue()[code]
    plain = catalogue().get(f"{code}-plain")
    said = _filled(template, fields)
    about = {
        "codes": (code.rpartition(".")[2], *said.codes),
        "places": (str(fields["file"]), *said.places) if "file" in fields else said.places,
        "fields": {
            name: value for name, value in fields.items() if isinstance(value, str | int | float)
        },
        "topic": topic,
        "plain": plain and str(_filled(plain[1], fields)),
    }
    return Message(said.strip(), **vars(said) | about | {"discreet": said.discreet.strip()})


class Note(NamedTuple):
    """A row of notes.csv.

    `level` is "note" or "warning". `plain` is a warning's wording on the report's first page, and
    is empty if that page does not show it.
    """

    level: str
    topic: str
    message: str
    code: str
    plain: str = ""


class Notes(list[Note]):
    """The notes and warnings that an assessment collects for its report, without duplicates."""

    def add(self, said: Message, *, is_warning: bool = False, topic: str = "") -> None:
        """Append a message, unless the same note is already in the list.

        A warning with no plain wording of its own gets its topic's, from the template `any_TOPIC`.
        """
        topic = topic or said.topic
        plain = ""
        if is_warning:
            plain = say(f"any_{topic.replace(' ', '_')}") if said.plain is None else said.plain
        note = Note("warning" if is_warning else "note", topic, str(said), said.code, str(plain))
        if note not in self:
            self.append(note)

    def note(self, code: str, /, *, is_warning: bool = False, **fields: Any) -> None:
        self.add(say(code, **fields), is_warning=is_warning)

    def warn(self, code: str, /, **fields: Any) -> None:
        self.add(say(code, **fields), is_warning=True)

    @property
    def warnings(self) -> list[str]:
        return [note.message for note in self if note.level == "warning"]
