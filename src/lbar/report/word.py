"""Restyle a Word report, whose default text is too large for tables and splits them anywhere.

A .docx file is a zip of XML files, two of which are edited here as text.
"""

import re
import zipfile
from pathlib import Path

# Each style's font size in half-points. Table cells have the style Compact.
_SIZES = {
    "Title": 40, "Date": 20, "Heading1": 30, "Heading2": 24, "Heading3": 22, "Headline": 22,
    "BodyText": 20, "Compact": 16, "VerbatimChar": 16, "Caption": 17, "Bibliography": 19,
}  # fmt: skip
# The background colour of each paragraph style that the Pandoc filter panels.lua assigns.
_FILLS = {"Headline": "EDF0F2", "Warnings": "FDF7E8"}
# A table of up to this many rows is kept on one page.
SHORT_TABLE = 18
# Matches a style's XML up to, but not including, its closing tag.
_STYLE = re.compile(r'(?s)<w:style [^>]*w:styleId="(?P<name>\w+)".*?(?=</w:style>)')
_TABLE = re.compile(r"(?s)<w:tbl>.*?</w:tbl>")
# Quarto sets each figure or table, with its caption, in the one cell of another table.
_WRAPPED = re.compile(
    r"(?s)<w:tbl>(?:(?!<w:tr>).)*<w:tr><w:tc><w:tcPr />"
    r'(?P<content><w:bookmarkStart (?P<id>w:id="\d+") w:name="(?P<kind>fig|tbl)-.*?'
    r"<w:bookmarkEnd (?P=id) />)(?:<w:p />)?</w:tc></w:tr></w:tbl>"
)
_CENTRED = '<w:jc w:val="center" />'


def _fill_and_resize(style: re.Match[str]) -> str:
    """Return a style's XML with its background from `_FILLS` and its font size from `_SIZES`."""
    xml = style[0]
    if fill := _FILLS.get(style["name"]):
        xml += (
            f'<w:pPr><w:shd w:val="clear" w:color="auto" w:fill="{fill}"/>'
            '<w:spacing w:before="60" w:after="60"/></w:pPr>'
        )
    if size := _SIZES.get(style["name"]):
        if "</w:rPr>" not in xml:
            xml += "<w:rPr></w:rPr>"
        xml = re.sub(r"<w:sz [^>]*>", "", xml)
        xml = xml.replace("</w:rPr>", f'<w:sz w:val="{size}"/></w:rPr>')
    return xml


def _mend_styles(xml: str) -> str:
    xml = _STYLE.sub(_fill_and_resize, xml)
    # Narrow the margins of a table's cells.
    xml = re.sub(r'(<w:(?:left|right) w:type="dxa" w:w=)"108"', r'\1"60"', xml)
    # Add space above captions, which would otherwise touch the table before them.
    return xml.replace('w:after="120" w:before="0"', 'w:after="120" w:before="160"')


def _unwrap(wrapped: re.Match[str]) -> str:
    """Take a figure or table out of the one-cell table that Quarto wraps it in.

    Inside that cell, everything is centred, and a table's heading row does not repeat on later
    pages.
    """
    is_table = wrapped["kind"] == "tbl"
    caption = f'<w:pPr><w:pStyle w:val="{"Table" if is_table else "Image"}Caption" /></w:pPr>'
    xml = re.sub(rf"(?s)<w:pPr>{_CENTRED}</w:pPr><w:pPr>.*?</w:pPr>", caption, wrapped["content"])
    xml = xml.replace(_CENTRED, "")
    return xml if is_table else xml.replace('"Compact"', '"CaptionedFigure"')


def _keep_on_one_page(table: re.Match[str]) -> str:
    """Return a short table's XML with each row kept with the next. A long one is unchanged."""
    if table[0].count("<w:tr>") > SHORT_TABLE:
        return table[0]
    rows, tag, last_row = table[0].rpartition("<w:tr>")
    return re.sub(r'<w:pStyle w:val="Compact" ?/>', r"\g<0><w:keepNext/>", rows) + tag + last_row


def restyle(path: Path) -> None:
    """Rewrite a .docx file in place. Each file in the zip keeps its date and its compression."""
    with zipfile.ZipFile(path) as document:
        parts = {member: document.read(member) for member in document.infolist()}
    with zipfile.ZipFile(path, "w") as document:
        for member, content in parts.items():
            if member.filename == "word/styles.xml":
                document.writestr(member, _mend_styles(content.decode()))
            elif member.filename == "word/document.xml":
                xml = _WRAPPED.sub(_unwrap, content.decode())
                document.writestr(member, _TABLE.sub(_keep_on_one_page, xml))
            else:
                document.writestr(member, content)
