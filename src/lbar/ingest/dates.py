"""Work out when samples were taken, from a column of dates or from labels such as "2018-19".

The dateutil library reads the dates that can be read only one way. It would guess at one such as
01/02/2003, so the order of day and month is taken from the whole column, or else asked for.
"""

import calendar
import datetime
import functools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from dateutil import parser

from lbar.core.arrays import Floats
from lbar.core.messages import NO_MESSAGE, Message, say
from lbar.errors import InputError
from lbar.ingest.containers.sheet import Column

FIRST_YEAR = 1800
LAST_YEAR = 2200
# Two-digit years from this one are in the 1900s.
CENTURY_PIVOT = 50
# Dates that fit only the other order of day and month are typing slips, up to this share.
_SHARE_OF_SLIPS = 0.05
NUMBERED_YEARS = say("years_numbered")

# A date's year, its month, and its midday as a decimal year. Each is NaN if it is not known.
Parts = tuple[float, float, float]
_UNKNOWN = math.nan, math.nan, math.nan
_TIME_OF_DAY = re.compile(r"(?i)[ t:_]+\d{1,2}(:\d\d|\.\d\d\.\d\d).*$")

_YEAR = "(?:19|20)[0-9]{2}"
_YEAR_WORD = r"(?:x|y|yr|year|ano|año|annee|année|tahun)?[ _.]?"
# R puts an X before a header that starts with a digit.
_SEASON = rf"(?i){_YEAR_WORD}({_YEAR}) ?[-/_.\u2013] ?((?:19|20)?[0-9]{{2}})"
_WITHIN_A_YEAR = (
    rf"(?i)x?({_YEAR})(?:[ _.-]?[qst][1-4]|\.\d+)|[qst][1-4][ _.-]?({_YEAR})"
    r"|(?:year|yr)[ _.]?([1-9][0-9]?)"
)
_MONTH_AND_YEAR = r"([^\W\d]{3,9})[ _./-]{0,2}(\d\d|\d{4})"
_DATE = (
    r"(?i)x?(\d{1,4}[-/._]\d\d?[-/._]\d{1,4}([ t].*)?|\d\d?[-/._ ]?[^\W\d]{3,9}[-/._ ]?\d{2,4}"
    rf"|{_YEAR}[-/._]\d\d?|\d\d?[-/._]{_YEAR}|{_YEAR}[01]\d[0-3]\d|[2-5]\d{{4}})"
)


class _Languages(parser.parserinfo):  # type: ignore[misc]
    """The months in English, Spanish, French, Portuguese, Indonesian, German, Italian and Dutch."""

    MONTHS = tuple(
        tuple(names.split())
        for names in (
            "jan january ene enero janv janvier janeiro januari januar gen gennaio",
            "feb febr february febrero fev fév fevr févr fevrier février fevereiro februari peb"
            " pebruari februar febbraio",
            "mar march marzo mars marco março maret mär märz mrz maart mrt",
            "apr april abr abril avr avril aprile",
            "may mayo mai maio mei mag maggio",
            "jun june junio juin junho juni giu giugno",
            "jul july julio juil juill juillet julho juli lug luglio",
            "aug august ago agos agosto aou aoû aout août agu agus agust agustus agt ags augustus",
            "sep sept september septiembre set setiembre septembre setembro sett settembre",
            "oct october octubre octobre out outubro okt oktober ott ottobre",
            "nov november noviembre novembre novembro nop nopember",
            "dec december dic diciembre déc decembre décembre dez dezembro des desember dezember"
            " dicembre",
        )
    )


_LANGUAGES = _Languages()


@dataclass(frozen=True, eq=False)
class Dates:
    """Each row's date. `time` is midday as a decimal year.

    `order` is that of day, month and year, such as "dmy". If it is unclear, `doubt` asks for it.
    """

    year: Floats
    month: Floats
    time: Floats
    order: str = ""
    doubt: Message = NO_MESSAGE


def day_parts(year: float, month: float, day: float) -> Parts:
    """Return a day's year, month and decimal year, which are NaN if there is no such day."""
    try:
        date = datetime.date(int(year), int(month), int(day))
    except (ValueError, OverflowError):
        return _UNKNOWN
    if not FIRST_YEAR <= year <= LAST_YEAR:
        return _UNKNOWN
    days_in_year = 366 if calendar.isleap(date.year) else 365
    return year, month, year + (date.timetuple().tm_yday - 0.5) / days_in_year


def _full_year(digits: str) -> int:
    if len(digits) > 2:
        return int(digits)
    return int(digits) + (1900 if int(digits) >= CENTURY_PIVOT else 2000)


def _in_order(numbers: list[str], order: str) -> Parts:
    """Read three numbers in an order such as "dmy"."""
    year, month, day = (numbers[order.index(letter)] for letter in "ymd")
    return day_parts(_full_year(year), int(month), int(day))


def named_months(text: str) -> list[int]:
    """Return the numbers of the months that a text names, in full or by their abbreviations."""
    return list(filter(None, map(_LANGUAGES.month, re.findall(r"[^\W\d_]+", text))))


def _read_date(text: str, epoch: datetime.date) -> Parts | list[str]:
    """Read a date that can be read only one way. For any other, return its three numbers."""
    if re.fullmatch(r"[0-9]{5}([.,][0-9]+)?", text):
        date = epoch + datetime.timedelta(int(text[:5]))
        return day_parts(date.year, date.month, date.day)
    text = re.sub("^([0-9]{4})([0-9]{2})([0-9]{2})$", r"\1 \2 \3", text)
    # Weekdays, and words such as "de", are dropped.
    words = re.findall(r"[0-9]+|[^\W\d_]+", text.lower())
    fields = [word for word in words if word.isdecimal() or _LANGUAGES.month(word)]
    if len(fields) == 4 and fields[0] == "mar":
        # Before a whole date, this is Tuesday in Spanish and French.
        del fields[0]
    digits = [len(field) for field in fields if field.isdecimal()]
    n_months = len(fields) - len(digits)
    if not digits or set(digits) - {1, 2, 4} or n_months > 1 or len(fields) > 3:
        return _UNKNOWN
    if len(digits) == 3:
        return _in_order(fields, "ymd") if digits[0] == 4 else fields
    if 4 not in digits:
        # Beside a month's name, as in 15-MAR-98, a year of two digits comes after the day.
        if len(fields) < 3:
            return _UNKNOWN
        last = -1 if fields[-1].isdecimal() else -2
        fields[last] = str(_full_year(fields[last]))
    try:
        date = parser.parse(" ".join(fields), _LANGUAGES, default=datetime.datetime.min)
    except ValueError:
        return _UNKNOWN
    year, month, time = day_parts(date.year, date.month, date.day)
    if len(fields) == 3:
        return year, month, time
    # dateutil takes the 13 of "2003-13" for a day.
    return (year, month if fields[1:] else math.nan, math.nan) if date.day == 1 else _UNKNOWN


def _possible_orders(triples: list[list[str]], name: str) -> list[str]:
    """Return the orders that make the most real dates, or refuse a column that mixes orders."""
    is_real = {
        order: np.isfinite([_in_order(numbers, order)[0] for numbers in triples])
        for order in ("mdy", "dmy", "ymd")
    }
    best = max(is_real.values(), key=np.sum)
    for rival in (is_real["mdy"], is_real["dmy"]):
        only_best = best & ~rival
        only_rival = rival & ~best
        if only_rival.sum() > _SHARE_OF_SLIPS * only_best.sum():
            a, b = ("/".join(triples[rows.argmax()]) for rows in (only_best, only_rival))
            raise InputError.of("date_orders_mixed", name=name, a=a, b=b)
    return [order for order in is_real if is_real[order].sum() == best.sum()]


def parse_dates(column: Column, name: str, order: str | None, epoch: datetime.date) -> Dates:
    """Read a column of dates, whose serial numbers count from `epoch`.

    When day and month could be either way round and no `order` is given, only the years are read.
    """
    # A million times of day are on only a few thousand days, and each day is read once.
    days = Column.of(map(functools.partial(_TIME_OF_DAY.sub, ""), column.values))
    dates = [_read_date(text, epoch) for text in days.values]
    triples = [date for date in dates if isinstance(date, list)]
    orders = _possible_orders(triples, name) if triples and not order else [order or ""]

    def read_in(order: str) -> Floats:
        rows = [_in_order(date, order) if isinstance(date, list) else date for date in dates]
        return np.array(rows, float).reshape(-1, 3)

    parts, *rivals = map(read_in, orders)
    doubt = NO_MESSAGE
    for rival in rivals:
        agrees = np.isclose(parts, rival, rtol=0, equal_nan=True)
        if not agrees.all():
            example = "/".join(triples[0])
            doubt = say("date_order_unknown", name=name, date=example, orders=" or ".join(orders))
            first_unknown = 1 if agrees[:, 0].all() else 0
            parts[:, first_unknown:] = np.nan
    year, month, time = parts.T[:, days.codes[column.codes]]
    return Dates(year, month, time, "" if doubt else orders[0], doubt)


def whole_years(years: Floats) -> Floats:
    """Round decimal years down, with NaN for any number that is no year."""
    return np.where((years >= FIRST_YEAR) & (years < LAST_YEAR + 1), np.floor(years), np.nan)


def year_label(cell: str) -> int | None:
    """Return the year that a label names, or the first year of a season such as 2018-19."""
    if match := re.fullmatch(rf"(?i){_YEAR_WORD}({_YEAR})(?:\.0)?", cell):
        return int(match[1])
    match = re.fullmatch(_SEASON, cell)
    return int(match[1]) if match and str(int(match[1]) + 1).endswith(match[2]) else None


def years_spanned(cell: str) -> range:
    """Return the years of a label such as 2015-2017. A season of two years, or a date, has none."""
    # Two digits up to 12 could be a month.
    if match := re.fullmatch(rf"({_YEAR}) ?(?:[-/_\u2013]|to) ?({_YEAR}|1[3-9]|[2-9]\d)", cell):
        first, last = match.groups()
        years = range(int(first), int(first[: -len(last)] + last) + 1)
        if len(years) > 2:
            return years
    return range(0)


def year_in_name(name: str) -> int | None:
    """Return the year that a sheet's name holds, as in "2018" and "Lengths 2018"."""
    years = re.findall(rf"(?<!\d){_YEAR}(?!\d)", name)
    return year_label(name.strip()) or (int(years[0]) if len(years) == 1 else None)


def _year_and_month(label: str) -> tuple[float, float] | None:
    """Read a label such as "2018 Q1", "2018.25", "Year 3" or "Mar-18"."""
    if match := re.fullmatch(_WITHIN_A_YEAR, label):
        return int("".join(match.groups(""))), math.nan
    match = re.fullmatch(_MONTH_AND_YEAR, label)
    if match and named_months(match[1]):
        return _full_year(match[2]), named_months(match[1])[0]
    return None


def is_time_label(cell: str) -> bool:
    """Return whether a cell names a year, a season, a quarter, a month or a date."""
    return bool(year_label(cell) or _year_and_month(cell) or re.fullmatch(_DATE, cell))


def header_times(
    names: Sequence[str], order: str | None, epoch: datetime.date
) -> tuple[pd.DataFrame, Message]:
    """Return the `year`, `month` and `time` of each header, and any doubt about the order."""
    # 2011-12 is December beside 2011-11, and a season beside 2012-13.
    has_months = not all(map(year_label, names))
    dayless = {}
    for at, name in enumerate(names):
        year = year_label(name)
        if year and not (has_months and re.fullmatch(_DATE, name)):
            dayless[at] = float(year), math.nan
        elif year_and_month := _year_and_month(name):
            dayless[at] = year_and_month
    texts = ("" if at in dayless else name.lstrip("xX") for at, name in enumerate(names))
    dates = parse_dates(Column.of(texts), "headers", order, epoch)
    for at, year_and_month in dayless.items():
        dates.year[at], dates.month[at] = year_and_month
    is_unread = np.isnan(dates.year)
    if is_unread.any():
        raise InputError(
            dates.doubt or say("header_not_a_date", name=names[int(is_unread.argmax())])
        )
    return pd.DataFrame({"year": dates.year, "month": dates.month, "time": dates.time}), dates.doubt


def spread_over_years(lengths: pd.DataFrame, years: Mapping[int, Sequence[float]]) -> pd.DataFrame:
    """Give each year of a pooled sample an equal part of it, and mark it with the first year.

    `years` has the years that each pooled sample is from, by its line in the file.
    """
    if not years:
        return lengths
    spans = pd.DataFrame(
        [(line, year, min(span), len(span)) for line, span in years.items() for year in span],
        columns=["line", "part_year", "pooled_from", "n_parts"],
    )
    rows = lengths.merge(spans, on="line", how="left")
    n_parts = rows.pop("n_parts").fillna(1)
    rows["year"] = rows.pop("part_year").fillna(rows["year"])
    rows["abundance"] /= n_parts
    rows["count"] /= n_parts
    return rows.astype({"year": float, "pooled_from": float})
