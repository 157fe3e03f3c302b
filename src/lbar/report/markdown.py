"""Markdown in which users' text stays text."""

from __future__ import annotations

import itertools
import math
import numbers
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lbar.core.wording import percent

BLANK = "\u2013"
# Punctuation that Markdown never reads as markup in these places is left as it is.
_PUNCTUATION = re.compile(
    r"(?P<plain>[,;%/]|(?<=\d)\.(?=\d)|(?<=\w)-(?=\w)|(?<=.{5})(?:[()]|(?<!\.)\.(?!\.)))|[!-/:-@\[-`{-~]"
)
_NUMBER = re.compile(r"[\d\u2212\u2013<+].{0,22}|(over|under) \d+%|at most [\d.]+|unbounded")
# Cells up to the first length are kept on one line, and those over the second are given room.
SHORT_CELL, LONG_CELL = 17, 60
# About as many letters as fit across a printed table.
PAGE_LETTERS = 115
_PARAMETERS = {
    "linf": "Linf",
    "k": "K",
    "m": "M",
    "l_mat": "Lmat",
    "l_mat95": "L95 maturity",
    "cv_length": "CV of length at age",
    "spr": "SPR",
    "package_spr": "SPR as the package reports it",
    "f_over_m": "F/M",
    "sl50": "L50",
    "sl95": "L95",
    "max_age": "Maximum age",
    "w_inf": "Winf",
    "sigma": "\u03c3 of length",
    "sigma_index": "\u03c3 of index",
    "sigma_z": "\u03c3Z",
    "rhat": "R-hat",
    "ess": "Effective sample size",
    "variance": "Variance of length",
    "z": "Z",
    "f": "F",
    "q": "q",
    "b": "b",
    "t0": "t0",
    "marginal_nll": "Marginal NLL",
}
# A key or a (lower, upper) pair of keys, a heading, and optionally a format.
ColumnSpec = Sequence[Any]


class Markup(str):
    """Markdown that is already safe."""

    __slots__ = ()


def escape(value: Any) -> str:
    if isinstance(value, Markup):
        return value
    text = " ".join(re.sub(r"[\x00-\x1f\x7f]", " ", str(value)).split())
    return _PUNCTUATION.sub(lambda match: match[0] if match["plain"] else f"\\{match[0]}", text)


def metadata(text: str) -> Markup:
    """A YAML string. Quarto expands shortcodes there even when escaped, so braces must go."""
    plain = escape(text.replace("{", "(").replace("}", ")"))
    return Markup("'" + plain.replace("'", "''") + "'")


def is_missing(value: Any) -> bool:
    return value is None or value == "" or (isinstance(value, float) and math.isnan(value))


def significant(value: float, digits: int = 3) -> str:
    if abs(value) >= 10**digits:
        return f"{value:,.0f}"
    return f"{value:#.{digits}g}".rstrip(".")


def parameter_name(name: str) -> str:
    if whose := re.fullmatch(r"(\w+), (\w+)|(l\d\d)\[(.*)\]", name, re.DOTALL):
        return f"{parameter_name(whose[1] or whose[3])}, {whose[2] or whose[4]}"
    numbered = re.sub(r"\[(\d+)\]", r" \1", name).replace("change_point", "change")
    return _PARAMETERS.get(name, numbered.replace("_", " ").capitalize().replace("Z ", "Z"))


def number(value: Any, style: str = ".2f") -> str:
    """`style` is a format spec, or "sig", "p", "percent" or "name"."""
    if is_missing(value):
        return BLANK
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, numbers.Real):
        return parameter_name(value) if style == "name" else value
    figure = float(value)
    if math.isinf(figure):
        return "unbounded"
    if style in ("sig", "percent"):
        return significant(figure) if style == "sig" else percent(figure)
    if style == "p":
        return "<0.001" if figure < 0.001 else f"{figure:.3f}"
    text = format(figure, style)
    return (
        text.lstrip("+-")
        if not text.strip("+-0.%")
        else text.replace("-", "\u2212", text.startswith("-"))
    )


def interval(lower: Any, upper: Any, style: str = ".2f") -> str:
    return BLANK if is_missing(lower) else f"{number(lower, style)} to {number(upper, style)}"


def _cells(frame: pd.DataFrame, spec: ColumnSpec) -> list[str]:
    key, style = spec[0], spec[2] if len(spec) > 2 else ".2f"
    if isinstance(key, tuple):
        return [
            escape(interval(*pair, style))
            for pair in zip(frame[key[0]], frame[key[1]], strict=True)
        ]
    return [escape(number(value, style)) for value in frame[key]]


class _TableColumn(NamedTuple):
    """`cells` start with the heading. It needs `width` letters, and could use `wish` more."""

    cells: list[str]
    is_numbers: bool
    width: int
    wish: int


def _column(heading: str, cells: list[str], *, is_first: bool) -> _TableColumn:
    visible = [re.sub(r"\]\(.*?\)|[\\\[]", "", cell) for cell in cells]
    longest = max(map(len, visible))
    longest_word = max(len(word) for text in (heading, *visible) for word in text.split() or [""])
    width = max(min(max(longest, len(heading) * 3 // 5), 18), min(longest_word, 32))
    is_numbers = not is_first and all(map(_NUMBER.fullmatch, visible))
    if longest <= SHORT_CELL and not is_numbers:
        cells = [f"[{cell}]{{.short}}" if " " in cell else cell for cell in cells]
    elif not is_first:
        cells = [f"[{cell}]{{.long}}" if len(cell) > LONG_CELL else cell for cell in cells]
    return _TableColumn([escape(heading), *cells], is_numbers, width + 3, max(longest - width, 0))


def _rules(columns: Sequence[_TableColumn]) -> list[str]:
    """Pandoc takes relative widths from the dashes. Spare room goes to the columns that wrap."""
    spare = max(PAGE_LETTERS - sum(column.width for column in columns), 0)
    granted = min(spare / max(sum(column.wish for column in columns), 1), 1)
    dashes = ("-" * (column.width + round(granted * column.wish)) for column in columns)
    return [
        f"{rule}:" if column.is_numbers else f":{rule}"
        for column, rule in zip(columns, dashes, strict=True)
    ]


def table(
    name: str, caption: str, frame: pd.DataFrame, specs: Sequence[ColumnSpec], grouped: bool = False
) -> Markup:
    """A captioned pipe table. Empty columns are left out; `grouped` blanks repeats in the first."""
    if frame.empty:
        return Markup("")
    columns = []
    for spec in specs:
        cells, is_first = _cells(frame, spec), spec is specs[0]
        if grouped and is_first:
            cells = [
                "" if cell == above else cell for above, cell in itertools.pairwise(["", *cells])
            ]
        if any(cell != BLANK for cell in cells):
            columns.append(_column(spec[1], cells, is_first=is_first))
    by_row = zip(*(column.cells for column in columns), strict=True)
    head, *rows = (f"| {' | '.join(row)} |" for row in by_row)
    lines = [
        head,
        f"|{'|'.join(_rules(columns))}|",
        *rows,
        "",
        f": {escape(caption)} {{#tbl-{name}}}",
    ]
    return Markup('\n::: {.scroll tabindex="0"}\n' + "\n".join(lines) + "\n:::\n")
