"""Notes, checks, questions and refusals. Each has a code and fields, which make its sentence.

The TOML files here hold the sentences by code, as templates for `str.format`. Beside the usual
formats there are those of `_LISTS`. `{--flag value}` offers that flag as an answer, and `!c` marks
a figure that is confidential when years are withheld. A key `CODE-plain` gives the words for a
report's first page; `CODE-remedy` is a check's remedy.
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
    """A sentence that still knows what it was made from.

    `codes` start with its own, and go on with those of any messages in its fields. `flags` are the
    answers that it offers, as keys and values. `places` are the files that it is about. `discreet`
    is the sentence without its confidential figures.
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
        return Message(start + self, **vars(self) | {"discreet": start + self.discreet})

    def at(self, *places: str) -> Message:
        placed = self.after(f"{', '.join(places)}: ")
        placed.places = (*places, *self.places)
        return placed

    def encoded(self) -> str:
        """Return it as JSON, for a table's cell or a cache that would keep only the sentence."""
        return json.dumps([self, vars(self)])

    @classmethod
    def decoded(cls, encoded: str) -> Message:
        text, about = json.loads(encoded)
        about["flags"] = tuple(map(tuple, about.get("flags", ())))
        return cls(text, **{k: tuple(v) if isinstance(v, list) else v for k, v in about.items()})


NO_MESSAGE = Message()


def as_message(said: object) -> Message:
    """Return a refusal's problems as one message, or anything else as its text."""
    if problems := getattr(said, "problems", None):
        return joined(problems, "\n")
    return said if isinstance(said, Message) else Message(str(said))


def joined(parts: Iterable[object], between: str = " ") -> Message:
    """Join messages into one, which has the first part's code and all their flags."""
    messages = [as_message(part) for part in parts if part] or [NO_MESSAGE]
    about = vars(messages[0]) | {"discreet": between.join(part.discreet for part in messages)}
    for name in ("codes", "flags", "places"):
        about[name] = sum((getattr(part, name) for part in messages), ())
    return Message(between.join(messages), **about)


def quoted(text: str) -> str:
    return text if re.fullmatch(r"[\w.=-]*", text) else json.dumps(text, ensure_ascii=False)


def flag(name: str, value: str = "") -> Message:
    return Message(f"--{name} {quoted(value)}".strip(), flags=((name.replace("-", "_"), value),))


@functools.cache
def catalogue() -> dict[str, tuple[str, str]]:
    """Return the topic and template of each code. A check's code starts with its model: ml.name."""
    templates: dict[str, tuple[str, str]] = {}
    for path in Path(__file__).parent.glob("*.toml"):
        for table, entries in tomllib.loads(path.read_text(encoding="utf-8")).items():
            start, topic = (f"{table}.", "fit") if path.stem == "checks" else ("", table)
            templates |= {
                start + key: (topic, " ".join(text.split())) for key, text in entries.items()
            }
    return templates


def _filled(template: str, fields: dict[str, Any]) -> Message:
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
    """Fill in the sentence with this code. A field named `file` is the file that it is about."""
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
    """A row of notes.csv. `plain` is what the first page says of a warning, if anything."""

    level: str
    topic: str
    message: str
    code: str
    plain: str = ""


class Notes(list[Note]):
    """The notes and warnings that a stage has for the reader, each kept once."""

    def add(self, said: Message, *, is_warning: bool = False, topic: str = "") -> None:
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
