"""Say how a stored table or file differs from the one that was rebuilt.

Each `*_difference` function describes the first difference, or returns "" if there is none.
"""

import base64
import html
import io
import itertools
import re
import zipfile
from collections import Counter
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image

from lbar import resources
from lbar.core.arrays import Bools

# The tolerances for numbers in tables. Processors round differently, and the optimiser can magnify
# that into a difference in the fifth digit.
RELATIVE, ABSOLUTE = 1e-3, 1e-4
# The most that a pixel's channel may differ, out of 255. Machines smooth edges differently.
SHADES = 32
# A number that was probably rounded for display: a decimal or a percentage.
_ROUNDED = re.compile(r"(\d+\.\d+|\d+(?=%))")
# Markup that is left out when words are compared: comments, the title, styles, scripts, the
# contents list, formulas and footnote marks.
_UNSEEN = re.compile(
    r"<!--(?:-?>|.*?--!?>)|<(title|style|script|nav|math|m:oMath)\b.*?</\1>"
    r'|<a\s[^>]*"footnote-(ref|back)".*?</a>',
    re.DOTALL,
)
# The renderers number figures and tables in their own ways.
_NUMBERING = re.compile(r"(Figure|Table)\s\d+:?")
# HTML and Word tags that can occur inside a word, and so are removed without leaving a space.
_INLINE = re.compile(r"</?(a|span|em|strong|code|su[bp]|w:(?!p\b)\w+)\b[^>]*>")


def _is_same_text(stored: str, rebuilt: str) -> bool:
    """Return whether two texts agree. A rounded number may be out by one in its last digit."""
    # The even parts are words, and the odd ones numbers.
    stored_parts, rebuilt_parts = _ROUNDED.split(stored), _ROUNDED.split(rebuilt)
    return stored_parts[::2] == rebuilt_parts[::2] and all(
        abs(float(old) - float(new)) < 1.5 * 10.0 ** -len(new.partition(".")[2])
        for old, new in zip(stored_parts[1::2], rebuilt_parts[1::2], strict=True)
    )


def _equal_cells(stored: pd.Series, rebuilt: pd.Series, *, may_hold_years: bool) -> Bools:
    """Return which cells of two columns agree: numbers within tolerance, and text by its words."""
    old, new = (pd.to_numeric(cells, errors="coerce").astype(float) for cells in (stored, rebuilt))
    # The usual tolerance would let a year such as 2000 differ by 2, so years get about 0.05.
    is_year = new.between(1800, 2200) & may_hold_years
    is_equal = np.isclose(old, new, np.where(is_year, RELATIVE / 40, RELATIVE), ABSOLUTE)
    old_texts, new_texts = (
        cells.astype("string").fillna("").tolist() for cells in (stored, rebuilt)
    )
    for row in np.flatnonzero(old.isna() & new.isna()):
        is_equal[row] = _is_same_text(old_texts[row], new_texts[row])
    return is_equal


def table_difference(stored: pd.DataFrame, rebuilt: pd.DataFrame) -> str:
    """Describe the first difference between two tables. Row numbers count the header as 1."""
    if len(stored) != len(rebuilt):
        return f"{len(stored)} rows stored, {len(rebuilt)} rebuilt"
    for column in rebuilt.columns.intersection(stored.columns):
        old, new = (table[column].reset_index(drop=True) for table in (stored, rebuilt))
        # A table of parameters holds years of change among its values.
        may_hold_years = "year" in column or column in ("first", "second") or "parameter" in rebuilt
        is_equal = _equal_cells(old, new, may_hold_years=may_hold_years)
        if not is_equal.all():
            row = is_equal.argmin()
            return f"row {stored.index[row] + 2}, {column}: stored {old[row]}, rebuilt {new[row]}"
    unshared = {*stored.columns} ^ {*rebuilt.columns}
    return f"only one of them has the column {min(unshared)}" if unshared else ""


def _unzipped(path: Path) -> list[tuple[str, bytes]]:
    """List the name and content of each part of a Word or Excel file."""
    with zipfile.ZipFile(path) as archive:
        return [(member.filename, archive.read(member)) for member in archive.infolist()]


def _words(path: Path) -> list[str]:
    """Return the words that a reader sees of a report in HTML or Word, or of any other text."""
    if path.suffix == ".docx":
        parts = dict(_unzipped(path))
        text = (parts["word/document.xml"] + parts["word/footnotes.xml"]).decode()
    else:
        text = path.read_text(encoding="utf-8", errors="replace")
    if path.suffix in (".html", ".docx"):
        text = html.unescape(re.sub("<[^>]*>", " ", _INLINE.sub("", _UNSEEN.sub("", text))))
        text = _NUMBERING.sub("", text)
    return text.split()


def word_difference(stored: Path, rebuilt: Path) -> str:
    """Quote the first place where the visible words of two files differ."""
    versions = _words(stored), _words(rebuilt)
    for at, (old, new) in enumerate(itertools.zip_longest(*versions)):
        if old != new:
            says, should_say = (
                " ".join(words[max(at - 3, 0) : at + 6])[:120] for words in versions
            )
            return f'it says "{says}", not "{should_say}"'
    return ""


def picture_difference(report: Path, figures: Path) -> str:
    """Check that a report shows only the figures that are stored beside its source."""
    if report.suffix == ".docx":
        shown = [content for name, content in _unzipped(report) if name.startswith("word/media/")]
    else:
        embedded = re.findall(rb'src="data:image/[\w+]+;base64,([^"]*)', report.read_bytes())
        shown = list(map(base64.b64decode, embedded))
    known = {path.read_bytes() for path in figures.iterdir()}
    return "" if {*shown} <= known else "it shows a picture that is not among its figures"


def _pixels(content: bytes) -> np.ndarray:
    return np.asarray(Image.open(io.BytesIO(content)).convert("RGBA"), dtype=np.int16)


def file_difference(stored: Path, rebuilt: Path) -> str:
    """Describe how two files differ, ignoring compression, line ends and slight pixel changes."""
    old, new = stored.read_bytes(), rebuilt.read_bytes()
    if old == new:
        return ""
    if stored.suffix == ".png":
        before, after = _pixels(old), _pixels(new)
        is_same = before.shape == after.shape and np.abs(before - after).max() <= SHADES
        return "" if is_same else "another picture"
    # Compression differs among machines, and so does the end of a line.
    if stored.suffix in (".xlsx", ".docx"):
        if _unzipped(stored) == _unzipped(rebuilt):
            return ""
    elif old.replace(b"\r\n", b"\n") == new.replace(b"\r\n", b"\n"):
        return ""
    has_words = stored.suffix not in (".xlsx", ".pdf")
    return (has_words and word_difference(stored, rebuilt)) or "other content"


# HTML tags that can load other content or hide their own.
_LOADING_TAGS = {"iframe", "frame", "object", "embed", "base", "link", "template", "noscript"}
# CSS that can add or hide words. Styles are searched for this and not compared exactly, because a
# renderer's own styles differ among its versions.
_ALTERING_STYLE = re.compile(
    r"(?<![-\w])content:(?!counter)|display:none|visibility|opacity|url\(|@import|\\", re.IGNORECASE
)


def _without_spacing(style: str) -> str:
    """Remove the comments and white space from CSS."""
    return re.sub(r"/\*.*?\*/|\s", "", style, flags=re.DOTALL)


class _HtmlReport(HTMLParser):
    """The parts of an HTML report that can change what a browser shows.

    `scripts` has each script's attributes and text, `styles` has each style sheet, and `ids` counts
    each element id. `oddities` describes any markup that lbar's reports never contain.
    """

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.scripts: list[tuple[dict[str, str | None], str]] = []
        self.styles: list[str] = []
        self.ids = Counter[str | None]()
        self.oddities: list[str] = []
        self._attributes: dict[str, str | None] = {}
        self._text = ""
        text = path.read_text(encoding="utf-8", errors="replace")
        self.feed(text)
        # A browser may see a script where this parser sees a comment.
        if len(re.findall(r"<script\b", text, re.IGNORECASE)) != len(self.scripts):
            self.oddities.append("a concealed script")

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._attributes, self._text = dict(attrs), ""
        self.ids.update(value for name, value in attrs if name == "id")
        if tag in _LOADING_TAGS:
            self.oddities.append(f"<{tag}>")
        self.oddities += [
            f"the attribute {name}"
            for name, value in attrs
            if name.startswith("on")
            or name in ("hidden", "http-equiv")
            or (name == "style" and _ALTERING_STYLE.search(_without_spacing(value or "")))
        ]

    def handle_data(self, data: str) -> None:
        self._text += data

    def handle_endtag(self, tag: str) -> None:
        if tag == "script":
            self.scripts.append((self._attributes, self._text.strip()))
        elif tag == "style":
            self.styles.append(_without_spacing(self._text))


def _lbars_own_files(pattern: str) -> list[str]:
    return [path.read_text(encoding="utf-8") for path in resources.REPORT_SOURCES.glob(pattern)]


def script_or_style_difference(stored: Path, rebuilt: Path) -> str:
    """Describe any script, style or markup that could change what a stored HTML report shows.

    Matching the rebuilt report is not enough, because the analyst's added text is in both and could
    itself hold a script. So every script must also be one of lbar's own, or the sliders' data.
    """
    page, twin = _HtmlReport(stored), _HtmlReport(rebuilt)
    # The data for the report's what-if sliders are JSON scripts, which the page finds by id. A
    # repeated id could make the page read other data.
    data, twin_data = (
        [script for script in report.scripts if script[0].get("type") == "application/json"]
        for report in (page, twin)
    )
    if data != twin_data or any(page.ids[attributes.get("id")] > 1 for attributes, _ in data):
        return "its sliders' data are not those of its tables"
    allowed = [*data, *(({}, code.strip()) for code in _lbars_own_files("*.js"))]
    if page.scripts != twin.scripts or any(script not in allowed for script in page.scripts):
        return "its scripts are not lbar's"
    other_styles = {*page.styles} - {*map(_without_spacing, _lbars_own_files("*.css"))}
    if any(map(_ALTERING_STYLE.search, other_styles)):
        return "it has a style that can add or hide words"
    return f"it has {page.oddities[0]}, which can change what it shows" if page.oddities else ""
