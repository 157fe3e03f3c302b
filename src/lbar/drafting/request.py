"""Hold what the user has asked of `lbar init`: its flags, its files and the answers to questions.

In a terminal, each question is put to the user. Without a terminal, a question that must be
answered is reported as an error.

An offer is a flag, such as --date-order, that an error message suggests as its remedy. A column's
role is what it holds, such as "age". Aged fish are samples with an age or a maturity stage, to
which the life history is fitted.
"""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from statistics import mean
from typing import Any

import typer

from lbar.config.source import VALUE_ROLES, Reading, Role
from lbar.core.messages import Message
from lbar.drafting import flags as flagged
from lbar.drafting.files import InputFile
from lbar.drafting.flags import FOR_AGED_FISH, Flags, pick, reading_of, shared_part, values_by_name
from lbar.errors import InputError, Problems, suggest
from lbar.ingest import aged
from lbar.ingest.dataset import file_of
from lbar.ingest.filters import fold
from lbar.ingest.layouts.header import Header
from lbar.ingest.numbers import MISSING
from lbar.ingest.roles import squash
from lbar.results.outcome import aligned, printable, tell

MOST_SHOWN = 25
# Only a table of aged fish has columns with these roles.
_AGED_ROLES: set[Role] = {"age", "age_unit", "maturity"}
# All the roles that a column in a table of aged fish can be given.
_ROLES_OF_AGED_FISH = _AGED_ROLES | {
    "length", "length_unit", "length_type", "count", "weight", "record", "species", "species_code",
    "sex",
}  # fmt: skip
# The flags that can be set by answering a question.
_ANSWERABLE = {"column", "where", "gear", *flagged.FOR_READING, *FOR_AGED_FISH} - {"unit"}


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
    # Do not number the menu if an option is named like one of the numbers: "1" could then mean
    # either fleet 1 or the first option.
    is_numbered = by_answer.keys().isdisjoint(by_number)
    if is_numbered:
        by_answer |= by_number
    rows = [
        [f"  {number}." if is_numbered else " ", name, options[name]]
        for number, name in by_number.items()
    ]
    more = f"\n  ... and {len(rows) - MOST_SHOWN} more" if rows[MOST_SHOWN:] else ""
    tell(f"\n{question}\n{aligned(rows[:MOST_SHOWN])}{more}")

    def parse(text: str) -> str:
        if name := by_answer.get(fold(text)):
            return name
        raise InputError(suggest(text, options))

    return _prompt("Number or name" if is_numbered else "Name", parse, default)


def offers_in(problem: Message) -> list[tuple[str, str]]:
    """Return the (flag, value) of each remedy that an error message suggests.

    A value that the user must complete ends in "...", as in ("column", "length=...").
    """
    return [
        (flag, re.sub(r"(?<==)(NAME|VALUE|FLEET)$|^(KG)?$", "...", value))
        for flag, value in dict.fromkeys(problem.flags)
        if flag in _ANSWERABLE
    ]


def _is_mostly_aged(header: Header) -> bool:
    """Return whether most of a table's fish have an age, or most have a maturity."""
    columns = [
        header.peek(header.roles[role]) for role in header.roles.keys() & {"age", "maturity"}
    ]
    return any(
        mean(cell.casefold() in MISSING for cell in cells or [""]) < 0.5 for cells in columns
    )


def _may_hold_lengths(file: InputFile) -> bool:
    return not file.is_series() or any(file.worth(sheet) > 1 for sheet in file.sheets())


class Request:
    """The flags of `lbar init`, its files, and the answers so far.

    An answer that changes how a file is read makes the planning start again. Answers are kept in
    `answers`, by the text of the question, so that nothing is asked twice.
    """

    def __init__(self, folder: Path, paths: list[Path], flags: Flags, can_ask: bool) -> None:
        self.folder = folder.resolve()
        self.flags = flags
        self.can_ask = can_ask
        self.answers: dict[str, Any] = {}
        # `problems` and `notes` are reset at each attempt to plan the project.
        self.problems = Problems()
        self.notes: list[str] = []
        # This is the unit of the flags' lengths, and of any file that states none.
        self.unit = flags["unit"]
        self.life = pick(flags, "linf", "k", "l_mat", "m")
        self.taxon = pick(flags, "scientific_name", "family")
        self.mirror = flags["mirror"] and flags["mirror"].resolve().as_posix()
        self.where = values_by_name(flags, "where")
        # These are the stock's settings that the flags give, as a config would have them.
        stock = flagged.stock_settings(flags, life_history=self.life, unit=self.unit)
        self.settings = stock.model_dump(mode="json", exclude_defaults=True)
        table = flags["life_history"]
        if table and self.life:
            raise InputError.of("life_table_and_flags")
        if [*self.taxon] == ["family"]:
            raise InputError("--family goes with --scientific-name.")
        reading = reading_of(flags | {"unit": None}, *FOR_AGED_FISH)
        self.life_table = table and InputFile(table, shared_part(reading))
        self.aged_files: list[InputFile] = []
        self.files = self._sort_files(paths, reading)

    def _aged_header(self, file: InputFile, reading: Reading) -> Header | None:
        """Return the header of a file's table of aged fish, or None if it has no such table.

        A table that is found is also appended to `self.aged_files`. If growth is already given, a
        table with years or dates is taken as lengths only, unless a flag for aged fish was given.
        """
        has_growth = self.life_table or self.life.keys() >= {"linf", "k"}
        is_asked_for = pick(self.flags, *FOR_AGED_FISH) or any(map(reading.named, _AGED_ROLES))
        names = file.column_names() if reading.columns else ()
        of_ages = shared_part(reading, "columns", *FOR_AGED_FISH).only_columns(
            lambda role, name: role in _ROLES_OF_AGED_FISH and (not name or squash(name) in names)
        )
        aged_file = InputFile(file.path, of_ages)
        aged_file.change(layout="ages")
        for sheet in file.sheets():
            header = aged.locate(sheet, aged_file.reading)
            if (
                header
                and aged.has_ages_or_maturity(header)
                and (is_asked_for or not (has_growth and aged.is_dated(header)))
            ):
                aged_file.change(sheet=sheet.name or None)
                self.aged_files.append(aged_file)
                return header
        return None

    def _sort_files(self, paths: list[Path], reading: Reading) -> list[InputFile]:
        """Return the files of lengths and yearly series, and fill `self.aged_files`.

        A file can be in both lists: for example, if it has dated lengths of which only a few are
        aged.
        """
        flagged.refuse_repeats(paths)
        files = []
        dated_paths = []
        for path in paths:
            file = InputFile(path, shared_part(reading))
            header = self._aged_header(file, reading)
            if not header or any(
                sheet.name != header.sheet.name and file.worth(sheet) for sheet in file.sheets()
            ):
                files.append(file)
            elif aged.is_dated(header):
                dated_paths.append(path)
                if not _is_mostly_aged(header):
                    files.append(file)
        plain = reading.only_columns(lambda role, _: role not in _AGED_ROLES)
        mapped = plain.only_columns(lambda _, name: not self._is_only_aged(name, files))
        kept = [file.path for file in files]
        # If no other file seems to hold lengths, the dated aged fish serve as the lengths too.
        if dated_paths and not (any(mapped.columns.values()) or any(map(_may_hold_lengths, files))):
            kept += dated_paths
            mapped = plain
        if not kept:
            raise InputError.of("no_file_of_lengths")
        return flagged.files_of([path for path in paths if path in kept], mapped, self.flags)

    def _is_only_aged(self, column: str | None, files: list[InputFile]) -> bool:
        """Return whether a file of aged fish has this column, and none of `files` has it."""

        def is_in(files: list[InputFile]) -> bool:
            return any(column and squash(column) in file.column_names() for file in files)

        return is_in(self.aged_files) and not is_in(files)

    def is_of_aged(self, column: str) -> bool:
        """Return whether a --where filter on this column is for the aged fish alone.

        A filter on "species" never is.
        """
        return squash(column) != "species" and self._is_only_aged(column, self.files)

    def choose(
        self,
        question: str,
        options: Mapping[str, str],
        default: str | None = None,
        needed: str = "",
    ) -> Any:
        """Return the user's choice among `options`, which maps each name to its description.

        Without a terminal, return None and not `default`. `needed` is then added to
        `self.problems`: it is the error message for a missing answer, or "" if the answer is
        optional.
        """
        if self.can_ask:
            if self.answers.get(question) not in options:
                self.answers[question] = _menu(question, options, default)
        elif needed:
            self.problems.add(needed)
        return self.answers.get(question)

    def ask_number(self, question: str, key: str, needed: str) -> Any:
        """Ask for Lc or a life-history value, and return it, or None if there is no answer.

        `key` is "lc" or the value's key in the config. `needed` is as in `choose`; if it is "", the
        user may leave the answer blank.
        """

        def parse(text: str) -> float | None:
            if not (text or needed):
                return None
            settings = {"lc": {"value": text}} if key == "lc" else {"life_history": {key: text}}
            # This raises InputError if a config would not accept the value.
            flagged.stock_settings({}, **settings)
            return float(text)

        if self.can_ask:
            if question not in self.answers:
                self.answers[question] = _prompt(question, parse, None if needed else "")
        elif needed:
            self.problems.add(needed)
        return self.answers.get(question)

    def _apply(self, path: Path, flag: str, *texts: str) -> None:
        """Apply an answer to the settings of the file at `path`, as if it had been given as a flag.

        Depending on the flag, that changes how the file's lengths, its aged fish or both are read.
        A flag about catch applies to every file of lengths or series.
        """
        flags = {flag: re.split(", *", texts[0]) if flag in ("immature", "female") else [*texts]}
        self.where |= values_by_name(flags, "where")
        flagged.name_gears(self.files, flags)
        answer = reading_of(flags, *FOR_AGED_FISH)
        plain = [
            file
            for file in filter(None, (self.life_table, *self.files))
            if file.path == path or flag in flagged.FOR_CATCH
        ]
        of_ages = [file for file in self.aged_files if file.path == path]
        if flag in FOR_AGED_FISH or answer.columns.keys() & _AGED_ROLES:
            plain = []
        for file in plain + of_ages if flag in ("column", "missing") else plain or of_ages:
            settings = answer.model_dump(exclude_defaults=True)
            settings["columns"] = file.reading.columns | answer.columns
            settings["missing"] = file.reading.missing + answer.missing
            file.change(**settings)

    def settle(self, problem: Message) -> bool:
        """Ask the user to choose among the remedies that an error suggests, and apply the choice.

        Return False if the user chose none of them.
        """
        paths = filter(Path.is_file, map(Path, map(file_of, problem.places)))
        path = next(paths, self.files[0].path)
        answers: dict[str, list[str]] = {}
        offers = offers_in(problem)
        if "sheet" in dict(offers):
            file = InputFile(path, Reading())
            sheets = [sheet.name for sheet in file.sheets() if file.worth(sheet)]
            answers = {name: ["sheet", name] for name in sheets}
            answers["all of them"] = ["sheet", *sheets]
        else:
            # The suggested role may be the wrong one, so also let the user type any ROLE=NAME.
            if "column" in dict(offers):
                offers.append(("column", "..."))
            # Offers for the same series, such as catch=trawl and catch=line, form one menu item.
            groups: dict[object, list[str]] = {}
            for flag, value in offers:
                role = value.partition("=")[0]
                is_of_series = role in VALUE_ROLES and "..." not in value
                groups.setdefault(role if is_of_series else (flag, value), [flag]).append(value)
            for flag, *values in groups.values():
                label = " ".join(f"--{flag.replace('_', '-')} {value}" for value in values)
                answers[label] = [flag, *values]
        choice = _menu(problem, dict.fromkeys([*answers, "none of these"], ""))
        if choice not in answers:
            return False
        flag, *values = answers[choice]
        if choice.endswith("..."):
            question = choice[:-3].strip()
            if flag in ("immature", "female"):
                question += " (every code, with commas between)"
            _prompt(question, lambda text: self._apply(path, flag, values[0][:-3] + text))
        else:
            self._apply(path, flag, *values)
        return True
