"""The parts of a report in HTML that can change what it shows: scripts, their data and styles."""

from __future__ import annotations

import re
from collections import Counter
from html.parser import HTMLParser
from pathlib import Path

from lbar import resources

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
