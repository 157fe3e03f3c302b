"""Dates as people and databases write them.

When a sample was taken, from columns of years and dates or from a header's labels.

Samples of lengths that are pooled over several years.
"""

from __future__ import annotations

import calendar
import datetime
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lbar.core.arrays import Floats
from lbar.core.messages import NO_MESSAGE, Message, say
from lbar.errors import InputError
from lbar.ingest.containers.sheet import EXCEL_EPOCH, Column

FIRST_YEAR, LAST_YEAR = 1800, 2200
CENTURY_PIVOT = 50
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
# Where Spanish, French, Portuguese and Indonesian begin differently.
_OTHER_MONTHS = {
    "ene": 1, "fev": 2, "peb": 2, "abr": 4, "avr": 4, "mai": 5, "mei": 5, "juin": 6, "juil": 7,
    "ago": 8, "aou": 8, "agu": 8, "agt": 8, "ags": 8, "set": 9, "out": 10, "okt": 10, "nop": 11,
    "dic": 12, "dez": 12, "des": 12,
}  # fmt: skip
_MONTH_NUMBERS = {name: number for number, name in enumerate(_MONTHS, 1)} | _OTHER_MONTHS
_TIME = re.compile(r"[ t:_]+\d{1,2}(:\d\d|\.\d\d\.\d\d).*$")
_UNKNOWN = (math.nan, math.nan, math.nan)
Parts = tuple[float, float, float]


@dataclass(frozen=True, eq=False)
class Dates:
    """`time` is midday as a decimal year. `doubt` asks for the order of day and month."""

    year: Floats
    month: Floats
    time: Floats
    order: str = ""
    doubt: Message = NO_MESSAGE


def day_parts(year: float, month: float, day: float) -> Parts:
    try:
        date = datetime.date(int(year), int(month), int(day))
    except (ValueError, OverflowError):
        return _UNKNOWN
    if not FIRST_YEAR <= year <= LAST_YEAR:
        return _UNKNOWN
    return year, month, year + (date.timetuple().tm_yday - 0.5) / (365 + calendar.isleap(date.year))


def full_year(text: str) -> int:
    return (
        int(text) if len(text) > 2 else int(text) + (1900 if int(text) >= CENTURY_PIVOT else 2000)
    )


def _in_order(fields: list[str], order: str) -> Parts:
    named = dict(zip(order, fields, strict=True))
    return day_parts(full_year(named["y"]), int(named["m"]), int(named["d"]))


def named_months(text: str) -> list[int]:
    words = re.findall("[a-z]+", text.casefold().replace("é", "e").replace("û", "u"))
    found = (_MONTH_NUMBERS.get(word[:3]) or _MONTH_NUMBERS.get(word[:4]) for word in words)
    return [month for month in found if month]


def _without_doubt(text: str, epoch: datetime.date) -> Parts | list[str]:
    """A date that can be read only one way, or else its three numbers."""
    text = _TIME.sub("", text.casefold())
    if re.fullmatch(r"[0-9]{5}([.,][0-9]+)?", text):
        date = epoch + datetime.timedelta(int(text[:5]))
        return day_parts(date.year, date.month, date.day)
    if re.fullmatch(r"[0-9]{8}", text):
        return _in_order([text[:4], text[4:6], text[6:]], "ymd")
    fields = re.findall(r"[0-9]+", text)
    months = named_months(text)
    if not fields or max(map(len, fields)) > 4:
        return _UNKNOWN
    if months and len(fields) == 2:
        return _in_order([str(months[0]), *fields], "myd" if len(fields[0]) == 4 else "mdy")
    if len(fields) == 3 and not months:
        return _in_order(fields, "ymd") if len(fields[0]) == 4 else fields
    years = [int(field) for field in fields if FIRST_YEAR <= int(field) <= LAST_YEAR]
    months += [int(field) for field in fields if len(field) < 3]
    if (
        len(years) == 1
        and len(months) < 2
        and len(fields) < 3
        and all(1 <= m <= 12 for m in months)
    ):
        return years[0], months[0] if months else math.nan, math.nan
    return _UNKNOWN


def _possible_orders(triples: list[list[str]], name: str) -> list[str]:
    """The orders that make the most real dates. A few typing slips do not rule one out."""
    valid = {
        order: np.array([not math.isnan(_in_order(fields, order)[0]) for fields in triples])
        for order in ("mdy", "dmy", "ymd")
    }
    best = max(valid, key=lambda order: valid[order].sum())
    for order, is_valid in valid.items():
        only_other, only_best = is_valid & ~valid[best], valid[best] & ~is_valid
        if only_other.sum() > 0.05 * only_best.sum() and order != "ymd":
            a, b = ("/".join(triples[mask.argmax()]) for mask in (only_best, only_other))
            raise InputError(say("date_orders_mixed", name=name, a=a, b=b))
    return [order for order, is_valid in valid.items() if is_valid.sum() == valid[best].sum()]


def parse_dates(
    column: Column, name: str, order: str | None, epoch: datetime.date = EXCEL_EPOCH
) -> Dates:
    """When day and month could be either way round, only the years are given."""
    read = [_without_doubt(text, epoch) for text in column.values]
    triples = [one for one in read if isinstance(one, list)]
    orders = [order] if order else _possible_orders(triples, name) if triples else [""]
    readings = [
        np.array(
            [_in_order(one, each) if isinstance(one, list) else one for one in read], dtype=float
        ).reshape(-1, 3)
        for each in orders
    ]
    parts, doubt = readings[0], NO_MESSAGE
    for other in readings[1:]:
        differs = ~np.asarray(np.isclose(parts, other, rtol=0, equal_nan=True).all(axis=0))
        if differs.any():
            doubt = say(
                "date_order_unknown",
                name=name,
                date="/".join(triples[0]),
                orders=" or ".join(orders),
            )
            parts[:, 0 if differs[0] else 1 :] = np.nan
    year, month, time = (parts[:, i][column.codes] for i in range(3))
    return Dates(year, month, time, "" if doubt else orders[0], doubt)


def spread_over_years(lengths: pd.DataFrame, years: Mapping[int, Sequence[float]]) -> pd.DataFrame:
    """Give each year of a pooled sample an equal part of it, and mark it with the first year.

    `years` has the years that a sample is from, by its line in the file.
    """
    if not years:
        return lengths
    spans = pd.DataFrame(
        [
            (line, year, min(spanned), len(spanned))
            for line, spanned in years.items()
            for year in spanned
        ],
        columns=["line", "part_year", "pooled_from", "parts"],
    )
    rows = lengths.merge(spans, on="line", how="left")
    parts = rows.pop("parts").fillna(1)
    return rows.assign(
        year=rows.pop("part_year").fillna(rows["year"]).astype(float),
        pooled_from=rows["pooled_from"].astype(float),
        abundance=rows["abundance"] / parts,
        count=rows["count"] / parts,
    )


_YEAR = "(?:19|20)[0-9]{2}"
_PREFIX = r"(?:x|y|yr|year|ano|año|annee|année|tahun)?[ _.]?"
_SEASON = re.compile(rf"{_PREFIX}({_YEAR}) ?[-/_.\u2013] ?((?:19|20)?[0-9]{{2}})", re.IGNORECASE)
_QUARTER = re.compile(rf"x?({_YEAR})[ _.-]?[qst][1-4]|[qst][1-4][ _.-]?({_YEAR})", re.IGNORECASE)
_MONTH = re.compile(r"([^\W\d]{3,9})[ _./-]{0,2}(\d\d|\d{4})")
_DATE = re.compile(
    rf"x?(\d{{1,4}}[-/._]\d\d?[-/._]\d{{1,4}}([ t].*)?|\d\d?[-/._ ]?[^\W\d]{{3,9}}[-/._ ]?\d{{2,4}}"
    rf"|{_YEAR}[-/._]\d\d?|\d\d?[-/._]{_YEAR}|{_YEAR}[01]\d[0-3]\d|[2-5]\d{{4}})",
    re.IGNORECASE,
)
_DECIMAL_YEAR = re.compile(rf"x?({_YEAR}\.\d+)", re.IGNORECASE)
_NUMBERED = re.compile(r"(?:year|yr)[ _.]?([1-9][0-9]?)", re.IGNORECASE)
NUMBERED_YEARS = say("years_numbered")


def whole_years(years: Floats) -> Floats:
    is_year = (years >= FIRST_YEAR) & (years < LAST_YEAR + 1)
    return np.where(is_year, np.floor(years), np.nan)


def year_label(cell: str) -> int | None:
    """A year, or the first year of a season such as 2018-19."""
    if match := re.fullmatch(rf"{_PREFIX}({_YEAR})(?:\.0)?", cell, re.IGNORECASE):
        return int(match[1])
    match = _SEASON.fullmatch(cell)
    return int(match[1]) if match and str(int(match[1]) + 1).endswith(match[2]) else None


def years_spanned(cell: str) -> range:
    """Return the years of a label such as 2015-2017. A season of two years, or a date, has none."""
    # Two digits up to 12 could be a month.
    match = re.fullmatch(rf"({_YEAR}) ?(?:[-/_\u2013]|to) ?({_YEAR}|1[3-9]|[2-9]\d)", cell)
    if not match:
        return range(0)
    first, last = int(match[1]), int(match[1][: 4 - len(match[2])] + match[2])
    return range(first, last + 1) if last > first + 1 else range(0)


def year_in_name(name: str) -> int | None:
    """The year that a sheet's name holds, as in "2018" and "Lengths 2018"."""
    years = re.findall(rf"(?<!\d){_YEAR}(?!\d)", name)
    return year_label(name.strip()) or (int(years[0]) if len(years) == 1 else None)


def is_time_label(cell: str) -> bool:
    if (match := _MONTH.fullmatch(cell)) and named_months(match[1]):
        return True
    patterns = (_QUARTER, _DATE, _DECIMAL_YEAR, _NUMBERED)
    return year_label(cell) is not None or any(one.fullmatch(cell) for one in patterns)


def _coarse(cell: str, *, has_months: bool) -> tuple[float, float] | None:
    """The year and month of a label that names no day."""
    # 2011-12 is December beside 2011-11, and a season beside 2012-13.
    if (year := year_label(cell)) and not (has_months and _DATE.fullmatch(cell)):
        return year, math.nan
    if match := _QUARTER.fullmatch(cell) or _NUMBERED.fullmatch(cell):
        return int(next(filter(None, match.groups()))), math.nan
    if match := _DECIMAL_YEAR.fullmatch(cell):
        return math.floor(float(match[1])), math.nan
    match = _MONTH.fullmatch(cell)
    return (full_year(match[2]), named_months(match[1])[0]) if match else None


def header_times(
    names: Sequence[str], order: str | None, epoch: datetime.date
) -> tuple[pd.DataFrame, Message]:
    """The `year`, `month` and `time` of each column, and any doubt about the dates' order."""
    has_months = any(year_label(name) is None for name in names)
    coarse = [_coarse(name, has_months=has_months) for name in names]
    texts = ["" if one else name.lstrip("xX") for name, one in zip(names, coarse, strict=True)]
    when = parse_dates(Column.of(texts), "headers", order, epoch)
    table = pd.DataFrame({"year": when.year, "month": when.month, "time": when.time})
    for at, one in enumerate(coarse):
        if one:
            table.loc[at, ["year", "month"]] = one
    if table["year"].isna().any():
        name = names[int(table["year"].isna().argmax())]
        raise InputError(when.doubt or f"The header {name!r} is no possible date. Correct it.")
    return table, when.doubt
