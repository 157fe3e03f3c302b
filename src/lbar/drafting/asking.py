"""Questions in a terminal. Anywhere else, those that need an answer are listed as problems."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import Any

import typer

from lbar.config.source import Reading
from lbar.core.messages import Message
from lbar.errors import InputError, Problems, suggest
from lbar.ingest.filters import fold
from lbar.results.outcome import aligned, printable, tell

MOST_SHOWN = 25
_PLACEHOLDER = re.compile(r"(?<==)(NAME|VALUE|FLEET)$|^KG$")
_ANSWERABLE = {*Reading.model_fields, "column", "where"} - {"unit", "length_type"}


def offers_in(problem: Message) -> list[tuple[str, str, bool]]:
    """The flags that a reader's question offers: each one's name, value, and if that is whole."""
    return [
        (name, start := _PLACEHOLDER.sub("", value), bool(value) and start == value)
        for name, value in dict.fromkeys(problem.flags)
        if name in _ANSWERABLE
    ]


def prompt(question: str, parse: Callable[[str], Any], default: str | None = None) -> Any:
    """Ask until `parse` takes the answer."""
    while True:
        text = typer.prompt(printable(question), default, show_default=bool(default), err=True)
        try:
            return parse(text.strip())
        except InputError as error:
            tell(str(error))


def pick(question: str, options: Mapping[str, str], default: str | None = None) -> str:
    """One of the options, each shown with what is known of it, by its name or its number."""
    names = {fold(name): name for name in options}
    numbers = {str(number): name for number, name in enumerate(options, 1)}
    # Where fleet 1 could be listed second, an answer of 1 must mean one thing.
    is_numbered = not names.keys() & numbers.keys()
    rows = [[f"  {n}." if is_numbered else " ", name, options[name]] for n, name in numbers.items()]
    more = f"\n  ... and {len(rows) - MOST_SHOWN} more" * (len(rows) > MOST_SHOWN)
    tell(f"\n{question}\n{aligned(rows[:MOST_SHOWN])}{more}")

    def parse(text: str) -> str:
        if name := (names | (numbers if is_numbered else {})).get(fold(text)):
            return name
        raise InputError(suggest(text, options))

    return prompt("Number or name" if is_numbered else "Name", parse, default)


class Asker:
    """It remembers its answers, since an answer to a reader starts the work again.

    Where nobody can be asked, a question's `needed` is a problem, and its `helpful` is kept to be
    said beside any problems.
    """

    def __init__(self, can_ask: bool) -> None:
        self.can_ask, self.problems = can_ask, Problems()
        self.answers: dict[str, Any] = {}
        self.helpful: list[str] = []

    def _answer(self, question: str, ask: Callable[[], Any], needed: str, helpful: str) -> Any:
        if self.can_ask:
            if question not in self.answers:
                self.answers[question] = ask()
        elif needed:
            self.problems.add(needed)
        elif helpful and helpful not in self.helpful:
            self.helpful.append(helpful)
        return self.answers.get(question)

    def choose(
        self,
        question: str,
        options: Mapping[str, str],
        default: str | None = None,
        *,
        needed: str = "",
        helpful: str = "",
    ) -> str | None:
        if self.answers.get(question) not in options:
            self.answers.pop(question, None)
        return self._answer(question, lambda: pick(question, options, default), needed, helpful)

    def number(
        self, question: str, check: Callable[[float], Any], *, needed: str = "", helpful: str = ""
    ) -> float | None:
        def parse(text: str) -> float | None:
            if not text and not needed:
                return None
            try:
                value = float(text)
            except ValueError:
                raise InputError("Give a number, such as 0.25.") from None
            check(value)
            return value

        return self._answer(
            question, lambda: prompt(question, parse, None if needed else ""), needed, helpful
        )
