"""Declare the flags that several commands share, in groups.

A command that is decorated with `with_flags` receives them all as `**flags`, by their Python names.
A flag that was not given is None.
"""
# ruff: noqa: RUF009

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import typer

Command = Callable[..., None]
Kind = Literal["numbers", "weight", "none"]


def option(help_text: str, default: Any = None, *names: str, **details: Any) -> Any:
    """Declare a flag, as a parameter's default. A `default` of ... makes it required."""
    return typer.Option(default, *names, help=help_text, **details)


def argument(help_text: str) -> Any:
    return typer.Argument(help=help_text)


JSON = option("Print JSON.", False, "--json")


def with_flags(*groups: type) -> Callable[[Command], Command]:
    """Show typer each field of these dataclasses as a flag, in place of a command's `**flags`."""

    def declare(command: Command) -> Command:
        *parameters, _ = inspect.signature(command).parameters.values()
        for group in groups:
            parameters += inspect.signature(group).parameters.values()
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        return command

    return declare


@dataclass
class ReadingFlags:
    """The flags that say how to read a file."""

    layout: str | None = option("records, tip, mrip, frequencies, series, mlz or dlmtool.")
    column: list[str] | None = option(
        "The column for a role; ROLE= for none. Repeat catch= for each gear.", metavar="ROLE=NAME"
    )
    unit: str | None = option("The file's unit of length: mm, cm, m or in.")
    encoding: str | None = option("A codec name, such as cp1250.")
    separator: str | None = option("One character, or tab.")
    decimal: str | None = option("The decimal mark: . or ,")
    header_row: int | None = option("The row with the column names, from 1.")
    sheet: list[str] | None = option("The Excel sheet. Repeat it to pool several.")
    object: str | None = option("The R object, by name or number.")
    date_order: str | None = option("dmy, mdy or ymd.")
    missing: list[str] | None = option("Another code for a missing value.")
    labels: str | None = option("What class labels are: lower, midpoint or exact.")
    bin_width: float | None = option("The width of the file's length classes.")
    values: str | None = option("What frequencies are: counts, raised or proportions.")
    gear: list[str] | None = option("A whole file's gear.", metavar="FILE=NAME")
    catch_unit: str | None = option("The unit of any catch that states none.")
    fish_weight: list[str] | None = option(
        "Kilograms a fish, for catch in numbers.", metavar="[GEAR=]KG"
    )
    discard_mortality: float | None = option("The share of discards that die.")


@dataclass
class StockFlags:
    """The flags that say which fish make up the stock, and how to take their means."""

    lc: str | None = option("Lc: a length, or mode, recent_mode or half_mode.", metavar="X")
    where: list[str] | None = option(
        "Keep matching rows. Repeat for more values or columns.", metavar="COLUMN=VALUE"
    )
    years: str | None = option("Keep these years.", metavar="FIRST-LAST")
    length_type: str | None = option("Keep lengths of this type, such as fork.")
    exclusive: bool = option("Leave out fish of exactly Lc.", False, "--exclusive")
    by: str | None = option("Take means by year (the default), month or day.")
    sample_size: str | None = option("Weight means by fish, trips or equal.")
    use_index: str | None = option("Which of several indices.", metavar="NAME")


@dataclass
class AgedFishFlags:
    """The flags for a file of aged or staged fish."""

    mature_from: str | None = option("The first stage of maturity that is mature.", metavar="STAGE")
    immature: list[str] | None = option(
        "A code of immature fish. Repeat it for each.", metavar="CODE"
    )
    female: list[str] | None = option("A code of females. Repeat it for each.", metavar="CODE")
    age_unit: str | None = option("years, months, weeks or days.")
    oldest_age: float | None = option("The oldest real age. Greater ones are codes or slips.")
    plus_group: float | None = option("The age that stands for older fish too.")
    sampling: str | None = option("How the aged fish were chosen: random or by_length.")
    size_limit: float | None = option("The least length that could be sampled for age; 0 for none.")
