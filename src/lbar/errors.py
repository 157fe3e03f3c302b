"""Define the errors that lbar reports to the user, and collect input problems."""

import difflib
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Self

from lbar.core.messages import Message, as_message, say

BEYOND_LINF = "beyond_linf"
# The message topic for a life history, or an Lc (the length at full selection), that contradicts
# the stock's other values or its data.
IMPLAUSIBLE = "implausible"
DISK_IS_FULL = (
    "The disk is full, or a quota is used up. Free some space for the project, its results and "
    "the temporary folder, and run the same command again."
)
_WORDS_OF_FULL_DISK = (
    "no space left on|not enough space on|quota exceeded|file too large|disk is full"
)


class RefusalError(ValueError):
    """An error that the user should see as plain sentences, one for each of its `problems`."""

    def __init__(self, *problems: str) -> None:
        self.problems = tuple(map(as_message, problems))
        super().__init__(*self.problems)

    @classmethod
    def of(cls, code: str, /, **fields: Any) -> Self:
        """Make the error from the message template named `code` in lbar.core.messages."""
        return cls(say(code, **fields))

    def __str__(self) -> str:
        return "\n".join(self.problems)


class InputError(RefusalError):
    """Bad data or settings. Each problem names its cause and the fix."""


class BeyondLinfError(InputError):
    """The fish are too long for the stock's Linf. In a project, other stocks are still assessed.

    `blames_units` is true if the excess is so large that the lengths and Linf are probably in
    different units.
    """

    def __init__(self, problem: str, blames_units: bool = False) -> None:
        super().__init__(Message(problem, codes=(BEYOND_LINF,), topic=IMPLAUSIBLE))
        self.blames_units = blames_units


class CannotFitError(RefusalError):
    """Valid data that are too thin for the model asked for."""


class RenderError(RuntimeError):
    """The program that renders reports failed, or did not return."""


def lacking(error: BaseException | None) -> str:
    """Return a message if a lack of disk or memory caused the error, or else an empty string."""
    if error is None:
        return ""
    if isinstance(error, MemoryError):
        return "There is not enough memory. Use fewer cores, or a smaller extract."
    if says_disk_is_full(str(error)):
        return DISK_IS_FULL
    return lacking(error.__cause__ or error.__context__)


def says_disk_is_full(text: str) -> bool:
    """Return whether an error's text says that the disk is full.

    The text is searched because Arrow, SQLite and other libraries pass on no error number.
    """
    return bool(re.search(_WORDS_OF_FULL_DISK, text, re.IGNORECASE))


class Problems:
    """Gathers input problems, so that one run reports them all."""

    def __init__(self) -> None:
        self.messages: list[str] = []

    def add(self, problem: str) -> None:
        if problem not in self.messages:
            self.messages.append(problem)

    def say(self, code: str, /, **fields: Any) -> None:
        """Add the message named `code` in lbar.core.messages, filled in with `fields`."""
        self.add(say(code, **fields))

    @contextmanager
    def gather(self, *places: str) -> Iterator[None]:
        """Catch an InputError from the block, and add its problems instead of raising it.

        `places` are file names or config keys to put before each problem, as in "data.csv: ...".
        """
        try:
            yield
        except InputError as error:
            for problem in error.problems:
                self.add(problem.at(*places) if any(places) else problem)

    def raise_any(self) -> None:
        if self.messages:
            raise InputError(*self.messages)


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the choices nearest to a mistyped word, or the first few."""
    by_folded = {choice.casefold(): choice for choice in choices if choice}
    folded = word.casefold()
    near = difflib.get_close_matches(folded, by_folded, n=3, cutoff=0.6)
    near = near or [key for key in by_folded if folded in key][:3]
    if near:
        return f"Did you mean {' or '.join(repr(by_folded[key]) for key in near)}?"
    if not by_folded:
        return "There is nothing to choose from."
    shown = ", ".join(repr(choice) for choice in list(by_folded.values())[:12])
    return f"Choose from {shown}{', ...' if len(by_folded) > 12 else '.'}"
