"""What a stage has to tell the reader."""

from __future__ import annotations

from typing import NamedTuple


class Note(NamedTuple):
    level: str
    topic: str
    message: str


class Notes(list[Note]):
    def note(self, topic: str, message: str, *, is_warning: bool = False) -> None:
        if (note := Note("warning" if is_warning else "note", topic, message)) not in self:
            self.append(note)

    def warn(self, topic: str, message: str) -> None:
        self.note(topic, message, is_warning=True)

    @property
    def warnings(self) -> list[str]:
        return [note.message for note in self if note.level == "warning"]
