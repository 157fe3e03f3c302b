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
    """A line of the arithmetic in the report. `how` says in words where the value came from.

    `kind` is "catch" or "length" if the value is in the unit of the catch or of the lengths.
    """

    quantity: str
    value: float
    how: str
    kind: str = ""


class Advice(NamedTuple):
    """One rule's advice for a year. Catches are in the unit of the catch that the rule was given.

    `settings_to_keep` has reference values that the next advice should reuse, by their keys under
    `advice` in the config. `lower` and `upper` are the ends of the overfishing limit's 90%
    interval. A number that the rule does not give is NaN. A `min_length` of 0 means that no size
    limit is needed.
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
    """Return the values in the series' last `years` calendar years. A gap counts as a year."""
    last = max(series, default=0)
    return between(series, last - years + 1, last)


def mean_of(series: ByYear) -> float:
    return sum(series.values()) / len(series)
