"""Mend Word's defaults, which are too large for tables of numbers, and split them anywhere."""

from __future__ import annotations

import re
import zipfile
from pathlib import Path

# In half-points. Table cells have the style Compact.
_SIZES = {
    "Title": 40, "Date": 20, "Heading1": 30, "Heading2": 24, "Heading3": 22, "Headline": 22,
    "BodyText": 20, "Compact": 16, "VerbatimChar": 16, "Caption": 17, "Bibliography": 19,
}  # fmt: skip
# The fill of each style that panels.lua gives.
_FILLS = {"Headline": "EDF0F2", "Warnings": "FDF7E8"}
# A table of up to this many rows is kept on one page.
SHORT_TABLE = 18
_TABLE = re.compile(r"<w:tbl>.*?</w:tbl>", re.DOTALL)
# Quarto sets each figure or table, with its caption, in the one cell of another table.
_WRAPPED = re.compile(
    r"<w:tbl>(?:(?!<w:tr>).)*<w:tr><w:tc><w:tcPr />"
    r'(?P<float><w:bookmarkStart (?P<id>w:id="\d+") w:name="(?P<kind>fig|tbl)-.*?'
    r"<w:bookmarkEnd (?P=id) />)(?:<w:p />)?</w:tc></w:tr></w:tbl>",
    re.DOTALL,
)
_CENTRED = '<w:jc w:val="center" />'


def _resized(styles: str, name: str, size: int) -> str:
    def resize(style: re.Match[str]) -> str:
        text = (
            style[0]
            if "</w:rPr>" in style[0]
            else style[0].replace("</w:style>", "<w:rPr></w:rPr></w:style>")
        )
        return re.sub(r"<w:sz [^>]*>", "", text).replace(
            "</w:rPr>", f'<w:sz w:val="{size}"/></w:rPr>'
        )

    return re.sub(
        rf'<w:style [^>]*w:styleId="{name}".*?</w:style>', resize, styles, flags=re.DOTALL
    )


def _styles(styles: str) -> str:
    for name, fill in _FILLS.items():
        styles = re.sub(
            rf'(w:styleId="{name}".*?)(?=</w:style>)',
            rf'\1<w:pPr><w:shd w:val="clear" w:color="auto" w:fill="{fill}"/>'
            '<w:spacing w:before="60" w:after="60"/></w:pPr>',
            styles,
            flags=re.DOTALL,
        )
    for name, size in _SIZES.items():
        styles = _resized(styles, name, size)
    styles = re.sub(r'(<w:(?:left|right) w:type="dxa" w:w=)"108"', r'\1"60"', styles)
    # A caption needs room above it, or it clings to the table before.
    return styles.replace('w:after="120" w:before="0"', 'w:after="120" w:before="160"')


def _unwrapped(wrapped: re.Match[str]) -> str:
    """Inside the cell, every column is centred, and Word would not repeat a table's heading."""
    is_table = wrapped["kind"] == "tbl"
    caption = f'<w:pPr><w:pStyle w:val="{"Table" if is_table else "Image"}Caption" /></w:pPr>'
    text = re.sub(
        rf"<w:pPr>{_CENTRED}</w:pPr><w:pPr>.*?</w:pPr>", caption, wrapped["float"], flags=re.DOTALL
    )
    text = text.replace(_CENTRED, "")
    return text if is_table else text.replace('"Compact"', '"CaptionedFigure"')


def _kept_whole(table: re.Match[str]) -> str:
    if table[0].count("<w:tr>") > SHORT_TABLE:
        return table[0]
    rows, start, last = table[0].rpartition("<w:tr>")
    return re.sub(r'<w:pStyle w:val="Compact" ?/>', r"\g<0><w:keepNext/>", rows) + start + last


def restyle(path: Path) -> None:
    with zipfile.ZipFile(path) as document:
        parts = {member: document.read(member) for member in document.infolist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as document:
        for member, content in parts.items():
            if member.filename == "word/styles.xml":
                content = _styles(content.decode()).encode()
            elif member.filename == "word/document.xml":
                text = _WRAPPED.sub(_unwrapped, content.decode())
                content = _TABLE.sub(_kept_whole, text).encode()
            document.writestr(member, content)
