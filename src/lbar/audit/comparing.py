"""How a stored table or file differs from the one that was rebuilt. "" means that it does not.

The parts of a report in HTML that can change what it shows: scripts, their data and styles.
"""

from __future__ import annotations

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

# Another processor rounds differently, which the optimiser can carry into the fifth digit.
RELATIVE, ABSOLUTE = 1e-3, 1e-4
# Of 255. Another machine may smooth an edge a little differently.
SHADES = 32
_ROUNDED = re.compile(r"(\d+\.\d+|\d+(?=%))")
_UNSEEN = re.compile(
    r"<!--(?:-?>|.*?--!?>)|<(title|style|script|nav|math|m:oMath)\b.*?</\1>"
    r'|<a\s[^>]*"footnote-(ref|back)".*?</a>',
    re.DOTALL,
)
# The renderers number figures and tables in their own ways.
_NUMBERING = re.compile(r"(Figure|Table)\s\d+:?")
_INLINE = re.compile(r"</?(a|span|em|strong|code|su[bp]|w:(?!p\b)\w+)\b[^>]*>")


def _is_same_text(stored: str, rebuilt: str) -> bool:
    """A rounded number in it may be out by one in its last digit."""
    a, b = _ROUNDED.split(stored), _ROUNDED.split(rebuilt)
    return a[::2] == b[::2] and all(
        abs(float(x) - float(y)) < 1.5 * 10.0 ** -len(y.partition(".")[2])
        for x, y in zip(a[1::2], b[1::2], strict=True)
    )


def _may_be_time(column: str, table: pd.DataFrame) -> bool:
    """A table of parameters holds years of change among its values."""
    return "year" in column or column in ("first", "second") or "parameter" in table


def of_tables(stored: pd.DataFrame, rebuilt: pd.DataFrame) -> str:
    if len(stored) != len(rebuilt):
        return f"{len(stored)} rows stored, {len(rebuilt)} rebuilt"
    for column in (column for column in rebuilt if column in stored):
        a, b = stored[column].reset_index(drop=True), rebuilt[column].reset_index(drop=True)
        x, y = (pd.to_numeric(one, errors="coerce").astype(float) for one in (a, b))
        # A thousandth of a year's number would be two years.
        is_time = y.between(1800, 2200) & _may_be_time(column, rebuilt)
        same = np.isclose(x, y, np.where(is_time, RELATIVE / 40, RELATIVE), ABSOLUTE)
        for row in np.flatnonzero(x.isna() & y.isna()):
            same[row] = _is_same_text(
                *("" if pd.isna(one[row]) else str(one[row]) for one in (a, b))
            )
        if not same.all():
            row = same.argmin()
            return f"row {stored.index[row] + 2}, {column}: stored {a[row]}, rebuilt {b[row]}"
    odd = {*stored.columns} ^ {*rebuilt.columns}
    return f"only one of them has the column {min(odd)}" if odd else ""


def _words(path: Path) -> list[str]:
    """What a reader sees of a report in HTML or Word, or all of any other text."""
    if path.suffix == ".docx":
        with zipfile.ZipFile(path) as document:
            parts = (document.read(f"word/{part}.xml") for part in ("document", "footnotes"))
            text = b"".join(parts).decode()
    else:
        text = path.read_text(encoding="utf-8", errors="replace")
    if path.suffix in (".html", ".docx"):
        text = html.unescape(re.sub("<[^>]*>", " ", _INLINE.sub("", _UNSEEN.sub("", text))))
        text = _NUMBERING.sub("", text)
    return text.split()


def of_words(stored: Path, rebuilt: Path) -> str:
    a, b = _words(stored), _words(rebuilt)
    pairs = enumerate(itertools.zip_longest(a, b))
    if (at := next((at for at, (x, y) in pairs if x != y), None)) is None:
        return ""
    said, should = (" ".join(words[max(at - 3, 0) : at + 6])[:120] for words in (a, b))
    return f'it says "{said}", not "{should}"'


def of_pictures(report: Path, figures: Path) -> str:
    """A report may show only the figures that are stored beside its source."""
    if report.suffix == ".docx":
        with zipfile.ZipFile(report) as document:
            shown = [document.read(n) for n in document.namelist() if n.startswith("word/media/")]
    else:
        embedded = re.findall(rb'src="data:image/[\w+]+;base64,([^"]*)', report.read_bytes())
        shown = list(map(base64.b64decode, embedded))
    known = {path.read_bytes() for path in figures.iterdir()}
    return "" if {*shown} <= known else "it shows a picture that is not among its figures"


def _parts(path: Path) -> list[tuple[str, int]]:
    with zipfile.ZipFile(path) as archive:
        return [(member.filename, hash(archive.read(member))) for member in archive.infolist()]


def _pixels(content: bytes) -> np.ndarray:
    return np.asarray(Image.open(io.BytesIO(content)).convert("RGBA"), dtype=np.int16)


def of_files(stored: Path, rebuilt: Path) -> str:
    if (a := stored.read_bytes()) == (b := rebuilt.read_bytes()):
        return ""
    if stored.suffix == ".png":
        x, y = _pixels(a), _pixels(b)
        return "" if x.shape == y.shape and np.abs(x - y).max() <= SHADES else "another picture"
    # Compression differs among machines, and so does the end of a line.
    if stored.suffix in (".xlsx", ".docx"):
        if _parts(stored) == _parts(rebuilt):
            return ""
    elif a.replace(b"\r\n", b"\n") == b.replace(b"\r\n", b"\n"):
        return ""
    is_text = stored.suffix not in (".xlsx", ".pdf")
    return (is_text and of_words(stored, rebuilt)) or "other content"


_DATA = "application/json"
_LOADING = {"iframe", "frame", "object", "embed", "base", "link", "template", "noscript"}
# A renderer's own styles differ among its versions, but none adds words or hides any.
_ALTERS = re.compile(
    r"(?<![-\w])content:(?!counter)|display:none|visibility|opacity|url\(|@import|\\", re.IGNORECASE
)


def _squeezed(style: str) -> str:
    return re.sub(r"/\*.*?\*/|\s", "", style, flags=re.DOTALL)


class _Page(HTMLParser):
    """`scripts` are each one's attributes and text. `oddities` are what no report of lbar's has."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.scripts: list[tuple[dict[str, str | None], str]] = []
        self.styles: list[str] = []
        self.ids, self.oddities = Counter[str | None](), list[str]()
        self._attributes: dict[str, str | None] = {}
        self._text = ""
        self.feed(text := path.read_text(encoding="utf-8", errors="replace"))
        # A browser may see a script where this parser sees a comment.
        if len(re.findall(r"<script\b", text, re.IGNORECASE)) != len(self.scripts):
            self.oddities.append("a concealed script")

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._attributes, self._text = dict(attrs), ""
        self.ids.update(value for name, value in attrs if name == "id")
        self.oddities += [f"<{tag}>"] * (tag in _LOADING)
        self.oddities += [
            f"the attribute {name}"
            for name, value in attrs
            if name.startswith("on")
            or name in ("hidden", "http-equiv")
            or (name == "style" and _ALTERS.search(_squeezed(value or "")))
        ]

    def handle_data(self, data: str) -> None:
        self._text += data

    def handle_endtag(self, tag: str) -> None:
        if tag == "script":
            self.scripts.append((self._attributes, self._text.strip()))
        elif tag == "style":
            self.styles.append(_squeezed(self._text))


def _own(pattern: str) -> list[str]:
    return [path.read_text(encoding="utf-8") for path in resources.REPORT_SOURCES.glob(pattern)]


def of_active_parts(stored: Path, rebuilt: Path) -> str:
    """How they differ, or "". Added text is in both, and may not alter the rest either."""
    page, twin = _Page(stored), _Page(rebuilt)
    data = [[one for one in side.scripts if one[0].get("type") == _DATA] for side in (page, twin)]
    if data[0] != data[1] or any(page.ids[about.get("id")] > 1 for about, _ in data[1]):
        return "its sliders' data are not those of its tables"
    code = {text.strip() for text in _own("*.js")}
    if page.scripts != twin.scripts or any(
        one not in data[1] and (one[0] or one[1] not in code) for one in page.scripts
    ):
        return "its scripts are not lbar's"
    if any(map(_ALTERS.search, {*page.styles} - {*map(_squeezed, _own("*.css"))})):
        return "it has a style that can add or hide words"
    return f"it has {page.oddities[0]}, which can change what it shows" if page.oddities else ""
