"""Look into a user's files, and work out from each file's name what its yearly table holds.

Users of the JABBA model, for example, keep catch.csv, cpue.csv and se.csv, whose columns are headed
only by fleet. What a file's name implies is turned into explicit settings, which `lbar init` writes
in the config. The code that reads the data never uses the name.

A column's role is what it holds, such as "year", "catch" or "index_cv". To map a column is to give
it a role in the `columns` setting. A series is a table of yearly values, such as catch, effort or
an index.
"""

import contextlib
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import nan
from pathlib import Path
from typing import Any, Self

import pandas as pd

from lbar.config.source import SERIES_ROLES, Reading
from lbar.core.wording import join_words
from lbar.drafting.config_text import Settings, shortened, without_blanks
from lbar.errors import InputError
from lbar.ingest import roles
from lbar.ingest.containers.opening import open_file
from lbar.ingest.containers.sheet import Sheet
from lbar.ingest.containers.text import TextSheet
from lbar.ingest.dataset import Dataset
from lbar.ingest.layouts import detection, synthesis_blocks
from lbar.ingest.layouts.header import SEARCHED_ROWS, SERIES, Header
from lbar.ingest.numbers import rough_numbers
from lbar.ingest.reading import read_source
from lbar.ingest.series import columns, names, uncertainty

# What `series_in_name` returns for a file of standard errors or CVs.
ERRORS = "errors"
R_SUFFIXES = (".rda", ".rds", ".rdata")
# If the median of SE / estimate is below this, the SEs are more likely to be on the log scale.
LEAST_NATURAL_CV = 0.05


@dataclass(eq=False)
class InputFile:
    """A file with the settings for reading it, and its data once it has been read."""

    path: Path
    reading: Reading
    data: Dataset = field(default_factory=Dataset)
    # Other files that are read with the same settings and pooled with this one.
    more_paths: Iterable[Path] = ()
    # The filters of --where that apply to this file, as the values to keep by column name.
    where: dict[str, list[str]] = field(default_factory=dict)

    def __str__(self) -> str:
        files = join_words(path.name for path in self.paths)
        return f"{files} ({join_words(self.reading.sheets)})" if self.reading.sheets else files

    @property
    def paths(self) -> list[Path]:
        return [self.path, *self.more_paths]

    @property
    def stem(self) -> str:
        return self.path.name.partition(".")[0]

    def change(self, **settings: Any) -> None:
        """Replace these settings in `self.reading`, without validating them."""
        self.reading = self.reading.model_copy(update=settings)

    def worth(self, sheet: Sheet) -> int:
        """Return 2 for a table of lengths, 1 for a yearly table, and 0 for anything else."""
        return detection.worth(sheet, self.reading)

    def sheets(self) -> list[Sheet]:
        """Return the file's sheets (tables), leaving out empty ones.

        If the file cannot be opened as sheets, the list is empty. `read` reports any error.
        """
        with contextlib.suppress(InputError):
            sheets = open_file(self.path, self.reading, self.worth)
            if isinstance(sheets, list):
                return [sheet for sheet in sheets if sheet.head]
        return []

    def header(self) -> Header | None:
        """Detect the table's header, ignoring the `columns` setting.

        Return None if no table is found, or if this is a Stock Synthesis data file.
        """
        sheets = self.sheets()
        with contextlib.suppress(InputError):
            if sheets and not (
                isinstance(sheets[0], TextSheet) and synthesis_blocks.is_data_file(sheets[0])
            ):
                return detection.find_table(sheets, self.reading.only_columns(lambda *_: False))
        return None

    def is_series(self) -> bool:
        """Return whether the file is a plain table of yearly series."""
        header = self.header()
        return header is not None and header.shape == SERIES

    def column_names(self) -> set[str]:
        """Return every cell in the top rows that could be a column's name.

        The names are squashed, which removes case, accents, spaces and punctuation. A cell of
        digits counts only if its row also has a recognised name, such as "year".
        """
        rows = [row for sheet in self.sheets() for row in sheet.head[:SEARCHED_ROWS]]
        if header := self.header():
            rows.append(header.names)
        return {
            roles.squash(cell or roles.unnamed(position))
            for row in rows
            for position, cell in enumerate(row)
            if not cell.isdigit() or roles.candidates(row)
        }

    def read(self, filtered_columns: Iterable[str] = ()) -> Self:
        """Read the file, and return a copy of this object with `data` filled in.

        `filtered_columns` names further columns to keep, because --where filters on them.
        """
        paths = {str(path): path for path in self.paths}
        data = read_source(paths, self.reading, [*filtered_columns])
        if data.fish is not None and self.reading.layout != "ages":
            raise InputError.of("file_is_of_ages", file=self.path)
        return replace(self, data=data)

    @property
    def has_lengths(self) -> bool:
        """Whether the data have lengths or mean lengths."""
        return self.data.lengths is not None or self.data.holds("mean_length")

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The table of lengths, or else of aged fish, or else of yearly series.

        A table of mean lengths loses its rows with no mean, and gains the columns `count` and
        `trip` (-1, for unknown), which `overview.tally` needs.
        """
        data = self.data
        rows = next(rows for rows in (data.lengths, data.fish, data.series) if rows is not None)
        if "mean_length" in rows:
            return rows.assign(count=rows.get("n", nan), trip=-1).dropna(subset="mean_length")
        return rows


# The sources of a project, by their keys in the config.
InputFiles = dict[str, InputFile]


def series_in_name(stem: str) -> str:
    """Return what a file's name implies that it holds, or "" if the name does not tell.

    The result is the role of a series, such as "catch", "discards" or "index", or else ERRORS.
    """
    if re.search(roles.LENGTH, roles.squash(stem)):
        return ""
    words = names.classes_in(stem)
    meaning = names.meaning(stem)
    # "SE" may mean south-east. It is read as a standard error only if it is the first word, or the
    # whole name is like cpue_se or index_se.
    is_error = meaning.error not in ("se", *names.BOUNDS) or "err" in stem.casefold()
    is_se = words[:1] == ["se"] or words in (["cpue", "se"], ["index", "se"])
    if (meaning.error and is_error) or is_se:
        return ERRORS
    if {"catch", "landings"} & {*words} and not meaning.is_catch_rate:
        return "" if meaning.role == "index" else "catch"
    return "" if {"catch", "cpue"} <= {*words} else meaning.role


def _holds_errors(stem: str, files: list[InputFile]) -> bool:
    """Return whether a file's name implies that it holds standard errors or CVs.

    An ambiguous name such as trawl_cpue_se counts if one of `files` is called trawl_cpue.
    """
    meaning = names.meaning(stem)
    has_values = any(
        (sibling.role, sibling.rest, sibling.error) == (meaning.role, meaning.rest, "")
        for sibling in (names.meaning(file.stem) for file in files)
    )
    return series_in_name(stem) == ERRORS or bool(meaning.error and has_values)


def _map_values(role: str, unknown: list[str], known_roles: set[str]) -> Settings:
    """Return a `columns` setting that gives a role to unrecognised columns, or {} if unsure.

    `role` is what the file's name implies. `unknown` has the names of the unrecognised columns, and
    `known_roles` has the roles of the recognised columns of values.
    """
    if role == "index" and not known_roles:
        # If one column is called something like "estimate", only that column is the index.
        estimates = [name for name in unknown if re.fullmatch(names.ESTIMATE, roles.squash(name))]
        return {role: estimates[:1] or unknown}
    # Columns of catch are summed. So if there are several, apart from totals, each must be named
    # for a gear or a season.
    added = [name for name in unknown if not names.is_total(name)]
    can_add = len(added) == 1 or all(
        names.meaning(name).names_gear or names.is_period(name) for name in added
    )
    if role in ("catch", "discards") and known_roles <= {"discards"} and can_add:
        return {"landings" if known_roles else role: unknown}
    return {}


def _by_year(header: Header, heading: str) -> pd.Series:
    """Return the numbers in a column's first rows, roughly parsed and indexed by year."""
    numbers = rough_numbers(header.peek(header.names.index(heading)))
    return pd.Series(numbers).groupby(header.peek(header.roles.get("year", 0))).first()


def _is_on_natural_scale(errors: Header, values: Header, heading: str) -> bool:
    """Return whether a column of standard errors is in the units of its estimates.

    The alternative is the SE of the log, as JABBA takes. Errors are on the natural scale if they
    are too large to be CVs, or if they rise and fall with the estimates and are not tiny beside
    them. The column is called `heading` in both tables.
    """
    pairs = pd.DataFrame({"se": _by_year(errors, heading), "estimate": _by_year(values, heading)})
    se, estimates = pairs.dropna().to_numpy().T
    return uncertainty.usual(se) >= uncertainty.MOST_CV or (
        len(se) >= uncertainty.FEWEST_YEARS
        and uncertainty.usual(uncertainty.cv_of(nan, se, estimates)) > LEAST_NATURAL_CV
        and uncertainty.follows_its_values(se, estimates)
    )


def _map_errors(
    file: InputFile, header: Header, headings: list[str], value_tables: list[tuple[Header, str]]
) -> Settings:
    """Return the `columns` setting for a file of errors whose estimates are in another file.

    The two files are matched by their column names, `headings`. `value_tables` has the header and
    the series ("catch" or "index") of each file of estimates. SEs of logs are treated as CVs. Raise
    InputError if no file matches, or if the errors are variances or interval bounds.
    """
    error = names.meaning(file.stem).error
    is_convertible = not error.endswith(("var", *names.BOUNDS))
    for values, series in value_tables:
        if is_convertible and {*headings} <= {*values.names}:
            natural = sum(_is_on_natural_scale(header, values, heading) for heading in headings)
            is_cv = error.startswith(("cv", "log")) or natural < len(headings) / 2
            return {f"{series}_cv" if is_cv else f"{series}_se": headings}
    raise InputError.of(
        "errors_unnamed", file=file.path, name=headings[0], error=error.replace(" ", "_")
    )


def apply_file_names(files: list[InputFile]) -> None:
    """Set the gear and the columns' roles from each file's name, where nothing else gives them.

    Only yearly tables are affected. Each file's `reading` is changed in place.
    """
    error_files = [file for file in files if _holds_errors(file.stem, files)]
    value_tables = []
    # Files of errors go last, since they are matched to the files of estimates.
    for file in sorted(files, key=error_files.__contains__):
        role = series_in_name(file.stem)
        meaning = names.meaning(file.stem)
        names_gear = meaning.names_gear and "survey" not in names.classes_in(file.stem)
        header = file.header() if error_files or role or names_gear else None
        if not header or header.shape != SERIES or "mean_length" in roles.candidates(header.names):
            continue
        try:
            table = columns.survey(header, file.reading)
        except InputError:
            continue
        if names_gear and not (file.reading.gear or "gear" in roles.any_candidates(header.names)):
            file.change(gear=meaning.label)
        known_roles = {column.role for column in table.values}
        if file not in error_files:
            value_tables.append((header, "index" if "index" in (role, *known_roles) else "catch"))
        if file.reading.columns.keys() & SERIES_ROLES:
            continue

        unknown = [header.names[position] or roles.unnamed(position) for position in table.unknown]
        headings = [column.name for column in table.values] + unknown
        if file not in error_files:
            mapped = _map_values(role, unknown, known_roles)
        elif headings and not any(names.meaning(name).error for name in header.names):
            mapped = _map_errors(file, header, headings, value_tables)
        elif table.lone_errors and meaning.role in names.PARTS_OF_CATCH:
            column = table.lone_errors[0][0]
            mapped = {"catch_cv" if column.error == "cv" else "catch_se": column.name}
        else:
            mapped = _map_values(meaning.role, unknown, known_roles)
        file.change(columns=file.reading.columns | shortened(without_blanks(**mapped)))
