"""What a stage has to tell the reader."""

from __future__ import annotations

from typing import Any, NamedTuple

from lbar.messages import Message, say


class Note(NamedTuple):
    """A row of notes.csv. `plain` is what the first page says of a warning, if anything."""

    level: str
    topic: str
    message: str
    code: str
    plain: str = ""


class Notes(list[Note]):
    def add(self, said: Message, *, is_warning: bool = False, topic: str = "") -> None:
        topic, plain = topic or said.topic, ""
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
