"""Hold what the user has asked of `lbar init`, by flags and by answers to questions.

In a terminal, a question is put to the user. Anywhere else it is listed as a problem, if the
project cannot do without the answer. An offer is a flag that a file's reader suggests when it
refuses the file, such as --date-order.
"""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import typer

from lbar.config.life_history import LifeHistoryValues
from lbar.config.source import VALUE_ROLES, Reading
from lbar.core.messages import Message
from lbar.drafting import flags as flagged
from lbar.drafting import without_blanks
from lbar.drafting.files import Source
from lbar.drafting.flags import Flags, pick, validated
from lbar.errors import InputError, Problems, suggest
from lbar.ingest.containers.opening import require_file
from lbar.ingest.dataset import file_of
from lbar.ingest.filters import fold
from lbar.ingest.roles import squash
from lbar.results.outcome import aligned, printable, tell

MOST_SHOWN = 25
# Only a table of aged fish has columns with these roles.
AGED_ROLES = {"age", "age_unit", "maturity"}
_ANSWERABLE = {*Reading.model_fields, "column", "where"} - {"unit", "length_type"}
_LISTS_OF_CODES = ("immature", "female")
_ALL_SHEETS, _NO_OFFER = "all of them", "none of these"


def _prompt(question: str, parse: Callable[[str], Any], default: str | None = None) -> Any:
    """Ask until `parse` accepts the answer, and return what it makes of it."""
    while True:
        text = typer.prompt(printable(question), default, show_default=bool(default), err=True)
        try:
            return parse(text.strip())
        except InputError as error:
            tell(str(error))


def _menu(question: str, options: Mapping[str, str], default: str | None = None) -> str:
    """Show each option with its description, and return the one chosen by name or by number."""
    by_answer = {fold(name): name for name in options}
    by_number = {str(number): name for number, name in enumerate(options, 1)}
    # Where fleet 1 could be listed second, an answer of 1 must mean one thing.
    is_numbered = by_answer.keys().isdisjoint(by_number)
    if is_numbered:
        by_answer |= by_number
    rows = [
        [f"  {number}." if is_numbered else " ", name, options[name]]
        for number, name in by_number.items()
    ]
    tell(f"\n{question}\n{aligned(rows[:MOST_SHOWN])}")
    if rows[MOST_SHOWN:]:
        tell(f"  ... and {len(rows) - MOST_SHOWN} more")

    def parse(text: str) -> str:
        if name := by_answer.get(fold(text)):
            return name
        raise InputError(suggest(text, options))

    return _prompt("Number or name" if is_numbered else "Name", parse, default)


def offers_in(problem: Message) -> list[tuple[str, str]]:
    """Return each offer's flag and value. A value that the user must finish ends in "..."."""
    return [
        (flag, re.sub(r"(?<==)(NAME|VALUE|FLEET)$|^(KG)?$", "...", value))
        for flag, value in dict.fromkeys(problem.flags)
        if flag in _ANSWERABLE
    ]


class Request:
    """The flags of `lbar init`, its files, and the answers so far.

    Answers are remembered, since one that changes how a file is read starts the work again.
    """

    def __init__(self, folder: Path, paths: list[Path], flags: Flags, can_ask: bool) -> None:
        """Check the flags, and raise all that is wrong with them at once."""
        self.folder = folder
        self.flags = flags
        self.can_ask = can_ask
        self.answers: dict[str, Any] = {}
        # With nobody to ask: what is wrong or missing, and the flags that would merely help.
        self.problems = problems = Problems()
        self.helpful: list[str] = []
        # The files of lengths and series, and those of aged fish. `sort_files` fills them in.
        self.files: list[Source] = []
        self.aged_files: list[Source] = []

        # This is the unit of the flags' lengths, and of any file that states none.
        self.unit = flags.get("unit")
        self.life = pick(flags, "linf", "k", "l_mat", "m")
        self.taxon = pick(flags, "scientific_name", "family")
        mirror = flags.get("mirror")
        self.mirror = mirror and mirror.resolve().as_posix()
        table = flags.get("life_history")
        for path in filter(None, (*paths, table)):
            with problems.gather(str(path)):
                require_file(path)
        if table and self.life:
            problems.say("life_table_and_flags")
        if [*self.taxon] == ["family"]:
            problems.add("--family goes with --scientific-name.")
        with problems.gather():
            validated(LifeHistoryValues, **self.life)
        with problems.gather():
            self.where = flagged.where_of(flags)
            self.stock = flagged.stock_settings(flags)
        with problems.gather():
            self.reading = flagged.reading_of(flags).model_copy(update={"unit": None})
        problems.raise_any()
        self.life_table = Source(table, flagged.shared_part(self.reading)) if table else None

    def is_of_aged(self, column: str) -> bool:
        """Return whether only the files of aged fish have this column of --where."""

        def is_in(files: list[Source]) -> bool:
            return any(squash(column) in file.column_names() for file in files)

        return squash(column) != "species" and is_in(self.aged_files) and not is_in(self.files)

    def _answer(self, question: str, ask: Callable[[], Any], needed: str, helpful: str) -> Any:
        if not self.can_ask:
            if needed:
                self.problems.add(needed)
            elif helpful:
                self.helpful.append(helpful)
        elif question not in self.answers:
            self.answers[question] = ask()
        return self.answers.get(question)

    def choose(
        self,
        question: str,
        options: Mapping[str, str],
        default: str | None = None,
        needed: str = "",
        helpful: str = "",
    ) -> Any:
        """Return the option that the user chooses, or None if nobody can be asked.

        In that case `needed` becomes a problem, or else `helpful` is said beside any problems.
        """
        if self.answers.get(question) not in options:
            self.answers.pop(question, None)
        return self._answer(question, lambda: _menu(question, options, default), needed, helpful)

    def ask_number(
        self, question: str, section: type[Any], key: str, needed: str, helpful: str = ""
    ) -> Any:
        """Ask for the value of a section's key, as `choose` does. Unless `needed`, it may be blank."""

        def parse(text: str) -> float | None:
            if not (text or needed):
                return None
            try:
                number = float(text)
            except ValueError:
                raise InputError("Give a number, such as 0.25.") from None
            validated(section, **{key: number})
            return number

        default = None if needed else ""
        return self._answer(question, lambda: _prompt(question, parse, default), needed, helpful)

    def _apply(self, file: Source, flag: str, *texts: str) -> None:
        """Change how a file is read, as a flag would: for its lengths, for its ages or for both."""
        if flag == "where":
            self.where |= flagged.where_of({flag: texts})
            return
        path = file.path
        value: Any = texts[0]
        if flag == "gear":
            name, value = next(flagged.pairs({flag: texts}, flag))
            path = Path(name)
        elif flag in _LISTS_OF_CODES:
            value = [code.strip() for code in value.split(",")]
        columns = flagged.reading_of({"column": texts}).columns if flag == "column" else {}

        plain = [
            file
            for file in filter(None, (self.life_table, *self.files))
            if file.path == path or flag in flagged.FOR_CATCH
        ]
        aged = [file for file in self.aged_files if file.path == path]
        if flag in flagged.FOR_AGED_FISH or columns.keys() & AGED_ROLES:
            targets = aged
        else:
            targets = plain + aged if columns or flag == "missing" else plain or aged
        for target in targets:
            settings = target.reading.model_dump()
            if columns:
                settings["columns"] |= columns
            elif flag == "missing":
                settings[flag].append(value)
            else:
                settings[flag] = value
            target.reading = validated(Reading, **settings)

    def settle(self, problem: Message) -> bool:
        """Let the user choose among a problem's offers, and return whether they took one."""
        places = {*map(file_of, problem.places)}
        files = filter(None, (self.life_table, *self.files, *self.aged_files))
        file = next((file for file in files if str(file.path) in places), self.files[0])
        offers = offers_in(problem)
        if offers[0][0] == "sheet":
            file.change(sheet=None)
            kinds = ("", "yearly series", "lengths")
            sheets = without_blanks(
                **{sheet.name: kinds[file.worth(sheet)] for sheet in file.sheets()}
            )
            choice = _menu(f"Which sheet of {file.path} is to be read?", sheets | {_ALL_SHEETS: ""})
            file.change(sheet=[*sheets] if choice == _ALL_SHEETS else choice)
            return True

        # The column at fault may have another role than the one that the reader thought of.
        if "column" in dict(offers):
            offers.append(("column", "..."))
        answers = {f"--{flag.replace('_', '-')} {value}": [flag, value] for flag, value in offers}
        # The columns of a series' gears make one answer, which is listed first.
        for role in reversed(VALUE_ROLES):
            labels = [
                label
                for label in answers
                if label.startswith(f"--column {role}=") and not label.endswith("...")
            ]
            if labels[1:]:
                values = [answers.pop(label)[1] for label in labels]
                answers = {" ".join(labels): ["column", *values]} | answers
        choice = _menu(problem, dict.fromkeys([*answers, _NO_OFFER], ""))
        if choice == _NO_OFFER:
            return False
        flag, *values = answers[choice]
        if choice.endswith("..."):
            question = choice.removesuffix("...").strip()
            if flag in _LISTS_OF_CODES:
                question += " (every code, with commas between)"
            _prompt(question, lambda text: self._apply(file, flag, values[0][:-3] + text))
        else:
            self._apply(file, flag, *values)
        return True
