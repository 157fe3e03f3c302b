"""Dates as people and databases write them."""

from __future__ import annotations

import calendar
import datetime
import math
import re
from dataclasses import dataclass

import numpy as np

from lbar.arrays import Floats
from lbar.errors import InputError
from lbar.ingest.containers.sheet import EXCEL_EPOCH, Column
from lbar.messages import NO_MESSAGE, Message, say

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
