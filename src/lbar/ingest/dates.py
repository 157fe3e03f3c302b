"""Work out when samples were taken, from a column of dates or from labels such as "2018-19".

Each date is reduced to its numbers and its month's name, so that "Mon 3 March 2018" becomes "3 Mar
2018". pandas then reads it by one of a list of formats. For a date such as 01/02/2003, the order of
day and month is inferred from the whole column, or else the user is asked.
"""

import calendar
import datetime
import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from lbar.core.arrays import Floats
from lbar.core.messages import NO_MESSAGE, Message, say
from lbar.errors import InputError
from lbar.ingest.containers.sheet import Column

FIRST_YEAR = 1800
LAST_YEAR = 2200
# Two-digit years from this one are in the 1900s.
CENTURY_PIVOT = 50
# Some dates may be valid only in the other order of day and month. They are taken as typos up to
# this share of the dates that are valid only in the chosen order. More than that is refused.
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

# The months in English, Spanish, French, Portuguese, Indonesian, German, Italian and Dutch.
_MONTH_NAMES = (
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
    "dec december dic diciembre déc decembre décembre dez dezembro des desember dezember dicembre",
)
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
# The formats that can be read only one way, and those that depend on the order.
_CLEAR_FORMATS = (
    "%Y %m %d", "%Y %b %d", "%d %b %Y", "%b %d %Y", "%d %b %y", "%b %d %y",
    "%Y %m", "%m %Y", "%Y %b", "%b %Y", "%Y",
)  # fmt: skip
_FORMATS_BY_ORDER = {
    "mdy": ("%m %d %Y", "%m %d %y"),
    "dmy": ("%d %m %Y", "%d %m %y"),
    "ymd": ("%y %m %d",),
}


class Dates(NamedTuple):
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
    year = int(digits)
    if len(digits) > 2:
        return year
    return year + (1900 if year >= CENTURY_PIVOT else 2000)


def named_months(text: str) -> list[int]:
    """Return the numbers of the months that a text names, in full or by their abbreviations."""
    return [_MONTHS[word] for word in re.findall(r"[^\W\d_]+", text.lower()) if word in _MONTHS]


def _reduced(text: str, epoch: datetime.date) -> str:
    """Return a date's numbers and month with spaces between, without weekdays and other words.

    A five-digit number is a spreadsheet's serial date, in days from `epoch`.
    """
    if re.fullmatch(r"[0-9]{5}([.,][0-9]+)?", text):
        return f"{epoch + datetime.timedelta(int(text[:5])):%Y %m %d}"
    text = re.sub("^([0-9]{4})([0-9]{2})([0-9]{2})$", r"\1 \2 \3", text.lower())
    fields = [
        calendar.month_abbr[_MONTHS[word]] if word in _MONTHS else word
        for word in re.findall(r"[0-9]+|[^\W\d_]+", text)
        if word.isdecimal() or word in _MONTHS
    ]
    # Before a whole date, "mar" is Tuesday in Spanish and French.
    return " ".join(fields[1:] if len(fields) == 4 and text.startswith("mar") else fields)


def _read_dates(texts: list[str], formats: Sequence[str]) -> Floats:
    """Return a row of Parts for each reduced date, by whichever of the formats fits it."""
    parts = np.full((len(texts), 3), np.nan)
    for pattern in formats:
        n_known = pattern.count("%")
        dates = pd.Series(pd.to_datetime(texts, format=pattern, errors="coerce"))
        for row, date in dates.dropna().items():
            year = _full_year(f"{date:%y}") if "%y" in pattern else date.year
            parts[row, :n_known] = day_parts(year, date.month, date.day)[:n_known]
    return parts


def parse_dates(column: Column, name: str, order: str | None, epoch: datetime.date) -> Dates:
    """Read a column of dates, whose serial numbers count from `epoch`.

    The order that makes the most real dates is taken. When day and month could be either way round
    and no `order` is given, only the years are read.
    """
    # A million times of day are on only a few thousand days, and each day is read once.
    days = Column.of(_TIME_OF_DAY.sub("", text) for text in column.values)
    texts = [_reduced(text, epoch) for text in days.values]
    clear = _read_dates(texts, _CLEAR_FORMATS)
    readings = {
        key: np.fmax(clear, _read_dates(texts, formats))
        for key, formats in _FORMATS_BY_ORDER.items()
        if order in (None, key)
    }
    # For each order, a mask of the dates that are valid in that order and fit no clear format.
    is_real = {key: np.isfinite(readings[key][:, 0]) & np.isnan(clear[:, 0]) for key in readings}
    best = max(is_real.values(), key=np.sum)
    for key in is_real.keys() - {"ymd"}:
        only_best, only_rival = best & ~is_real[key], is_real[key] & ~best
        if only_rival.sum() > _SHARE_OF_SLIPS * only_best.sum():
            a, b = (texts[rows.argmax()].replace(" ", "/") for rows in (only_best, only_rival))
            raise InputError.of("date_orders_mixed", name=name, a=a, b=b)
    orders = [key for key in is_real if is_real[key].sum() == best.sum()]
    parts, *rivals = (readings[key] for key in orders)
    doubt = NO_MESSAGE
    for rival in rivals:
        agrees = np.isclose(parts, rival, rtol=0, equal_nan=True)
        if not agrees.all():
            example = texts[best.argmax()].replace(" ", "/")
            doubt = say("date_order_unknown", name=name, date=example, orders=" or ".join(orders))
            first_unknown = 1 if agrees[:, 0].all() else 0
            parts[:, first_unknown:] = np.nan
    year, month, time = parts.T[:, days.codes[column.codes]]
    return Dates(year, month, time, orders[0] if best.any() and not doubt else "", doubt)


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
    """Return the years of a label such as 2015-2017, or an empty range for 2018-19 or a date."""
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
    """Read a label such as "2018 Q1", "2018.25", "Year 3" or "Mar-18", or return None.

    The month is NaN unless the label names one.
    """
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
    """Return each header's `year`, `month` and decimal `time`, and any question on date order."""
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
    """Split each sample that pools several years into equal parts, one for each year.

    `years` has the years that each pooled sample is from, by its line in the file. The new column
    `pooled_from` holds the first of those years, and is NaN on other rows.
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
