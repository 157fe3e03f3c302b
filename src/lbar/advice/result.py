"""Define the advice that every catch rule returns, and the error by which a rule declines.

The rules take their data as series: mappings from whole years to values, in order of time.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from lbar.core.arrays import ByYear
from lbar.core.messages import Message
from lbar.errors import RefusalError


class NoAdviceError(RefusalError):
    """The data cannot support this rule. The message says why."""


class Step(NamedTuple):
    """A line of the arithmetic in the report. `kind` is "catch" or "length" for those units."""

    quantity: str
    value: float
    how: str
    kind: str = ""


class Advice(NamedTuple):
    """One rule's advice for a year. Catches are in the unit of the catch that the rule was given.

    `settings_to_keep` are those that the next advice should keep, by their config keys. `lower`
    and `upper` are the ends of the OFL's interval.
    """

    year: int
    catch: float = math.nan
    steps: tuple[Step, ...] = ()
    warnings: tuple[Message, ...] = ()
    settings_to_keep: Mapping[str, float] = {}
    lower: float = math.nan
    upper: float = math.nan
    landings: float = math.nan
    min_length: float = math.nan
    valid_years: int = 1


def between(series: ByYear, first: float, last: float) -> dict[int, float]:
    """Return the part of a series from one year to another, both included."""
    return {year: value for year, value in series.items() if first <= year <= last}


def last_years(series: ByYear, years: int) -> dict[int, float]:
    """Return the last years of a series, counted back from its own end, gaps included."""
    last = max(series, default=0)
    return between(series, last - years + 1, last)


def mean_of(series: ByYear) -> float:
    return sum(series.values()) / len(series)
