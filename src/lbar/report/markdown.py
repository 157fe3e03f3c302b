"""Write numbers and tables as Markdown, escaping users' text so that it is shown literally."""

import itertools
import math
import re
import tomllib
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from lbar.core import wording
from lbar.resources import REPORT_SOURCES

BLANK = "\u2013"
# Matches ASCII punctuation. The group `plain` matches the marks that need no escape, because
# Markdown never reads them as markup in that position, such as the point in 0.5.
_PUNCTUATION = re.compile(
    r"(?P<plain>[,;%/]|(?<=\d)\.(?=\d)|(?<=\w)-(?=\w)|(?<=.{5})(?:[()]|(?<!\.)\.(?!\.)))|[!-/:-@\[-`{-~]"
)
# Matches a cell that counts as a number. A column of such cells is aligned to the right.
_NUMBER = re.compile(r"[\d\u2212\u2013<+].{0,22}|(over|under) \d+%|at most [\d.]+|unbounded")
# Lengths in characters. A short cell is kept on one line, and a long one is given extra width.
SHORT_CELL = 17
LONG_CELL = 60
# About as many characters as fit across a printed table.
PAGE_LETTERS = 115
WORDS = tomllib.loads((REPORT_SOURCES / "words.toml").read_text("utf-8"))


class Markup(str):
    """Markdown that is already safe, and must not be escaped again."""


def escape(value: Any) -> str:
    """Return a value as one line of Markdown that shows it literally."""
    if isinstance(value, Markup):
        return value
    text = re.sub(r"[\s\x00-\x1f\x7f]+", " ", str(value)).strip()
    return _PUNCTUATION.sub(lambda mark: mark["plain"] or f"\\{mark[0]}", text)


def metadata(text: str) -> Markup:
    """Return a text as a quoted YAML string, for a page's front matter.

    Braces become parentheses, since Quarto expands its shortcodes there even when they are escaped.
    """
    plain = escape(text.replace("{", "(").replace("}", ")")).replace("'", "''")
    return Markup(f"'{plain}'")


def is_missing(value: Any) -> bool:
    """Return whether a value is None, empty text or NaN. Only NaN is unequal to itself."""
    return value in (None, "") or value != value


def significant(value: float, digits: int = 3) -> str:
    """Return a number to `digits` significant digits, but never round its whole part.

    For example, 0.12345 gives "0.123" and 12345.6 gives "12,346".
    """
    return f"{value:,.0f}" if abs(value) >= 10**digits else f"{value:#.{digits}g}".rstrip(".")


def parameter_name(name: str) -> str:
    """Return a parameter's name for a reader: "z[2]" as "Z2", and "l50[trap]" as "L50, trap"."""
    if parts := re.fullmatch(r"(\w+), (\w+)|(l\d\d)\[(.*)\]", name, re.DOTALL):
        parameter, sex_or_fleet = parts[1] or parts[3], parts[2] or parts[4]
        return f"{parameter_name(parameter)}, {sex_or_fleet}"
    numbered = re.sub(r"\[(\d+)\]", r" \1", name).replace("change_point", "change")
    return WORDS["parameters"].get(name, numbered.replace("_", " ").capitalize().replace("Z ", "Z"))


_NAMED_STYLES: dict[str, Callable[[Any], str]] = {
    "sig": significant,
    "percent": wording.percent,
    "amount": wording.amount,
    "p": lambda p_value: "<0.001" if p_value < 0.001 else f"{p_value:.3f}",
    "name": parameter_name,
    "scenario": wording.scenario_name,
    "basis": wording.basis_name,
}


def number(value: Any, style: str = ".2f") -> str:
    """Return a value as text, or a dash if it is missing.

    `style` is a format spec such as ".2f", or a key of `_NAMED_STYLES`.
    """
    if is_missing(value):
        return BLANK
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if value in (math.inf, -math.inf):
        return "unbounded"
    if style in _NAMED_STYLES:
        return _NAMED_STYLES[style](value)
    if isinstance(value, str):
        return value
    # Drop the sign of a number that rounds to zero, and write any other minus as U+2212.
    text = re.sub(r"^[+-](?=[0.%]+$)", "", format(value, style))
    return re.sub(r"^-", "\u2212", text)


def interval(lower: Any, upper: Any, style: str = ".2f") -> str:
    return BLANK if is_missing(lower) else f"{number(lower, style)} to {number(upper, style)}"


class _ShownColumn:
    """A table's column, whose `cells` start with its heading.

    `width` is the number of characters that it needs. `overflow` is how many more would keep its
    longest cell from wrapping.
    """

    def __init__(self, heading: str, cells: list[str], *, is_first: bool) -> None:
        # Link targets and backslashes take no room on the page.
        visible = [re.sub(r"\]\(.*?\)|[\\\[]", "", cell) for cell in cells]
        longest = max(map(len, visible))
        longest_word = max(map(len, " ".join([heading, *visible]).split()))
        width = max(min(max(longest, len(heading) * 3 // 5), 18), min(longest_word, 32))
        self.width = width + 3
        self.overflow = max(longest - width, 0)
        self.is_numeric = not is_first and all(map(_NUMBER.fullmatch, visible))
        if longest <= SHORT_CELL and not self.is_numeric:
            cells = [f"[{cell}]{{.short}}" if " " in cell else cell for cell in cells]
        elif not is_first:
            cells = [f"[{cell}]{{.long}}" if len(cell) > LONG_CELL else cell for cell in cells]
        self.cells = [escape(heading), *cells]


def _heading_rule(columns: Sequence[_ShownColumn]) -> str:
    """Return the line of dashes under the headings, which sets the columns' relative widths.

    Any width that the page has to spare is shared among the columns that would otherwise wrap.
    """
    free_letters = max(PAGE_LETTERS - sum(column.width for column in columns), 0)
    share_of_overflow = min(free_letters / max(sum(column.overflow for column in columns), 1), 1)
    rule = "|"
    for column in columns:
        dashes = "-" * (column.width + round(share_of_overflow * column.overflow))
        rule += f"{dashes}:|" if column.is_numeric else f":{dashes}|"
    return rule


def table(
    name: str, caption: str, rows: pd.DataFrame, specs: Sequence[Any], grouped: bool = False
) -> Markup:
    """Return a captioned table without its empty columns, or "" if there are no rows.

    Each spec is (column, heading) or (column, heading, style for `number`), such as ("spr", "SPR",
    ".0%"). A pair of columns, such as ("lower", "upper"), is shown as an interval. `grouped` blanks
    the repeats in the first column. Text can refer to the table as @tbl-{name}.
    """
    if rows.empty:
        return Markup()
    columns = []
    for place, (key, heading, *style) in enumerate(specs):
        if isinstance(key, tuple):
            cells = [escape(interval(*ends, *style)) for ends in rows[list(key)].to_numpy()]
        else:
            cells = [escape(number(value, *style)) for value in rows[key]]
        if grouped and place == 0:
            cells[1:] = ["" if cell == above else cell for above, cell in itertools.pairwise(cells)]
        if set(cells) != {BLANK}:
            columns.append(_ShownColumn(heading, cells, is_first=place == 0))
    cells_by_row = zip(*(column.cells for column in columns), strict=True)
    lines = [f"| {' | '.join(cells)} |" for cells in cells_by_row]
    lines.insert(1, _heading_rule(columns))
    body = "\n".join(lines)
    return Markup(
        f'\n::: {{.scroll tabindex="0"}}\n{body}\n\n: {escape(caption)} {{#tbl-{name}}}\n:::\n'
    )
