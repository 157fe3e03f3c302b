"""Word's default styles are too large for tables of numbers."""

from __future__ import annotations

import re
import zipfile
from pathlib import Path

STYLES = "word/styles.xml"
# In half-points. Table cells have the style Compact.
_SIZES = {"BodyText": 20, "Compact": 16, "Caption": 17, "Bibliography": 19}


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


def restyle(path: Path) -> None:
    with zipfile.ZipFile(path) as document:
        parts = {member: document.read(member) for member in document.infolist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as document:
        for member, content in parts.items():
            if member.filename == STYLES:
                styles = content.decode()
                for name, size in _SIZES.items():
                    styles = _resized(styles, name, size)
                # A caption needs room above it, or it clings to the table before.
                content = styles.replace(
                    'w:after="120" w:before="0"', 'w:after="120" w:before="160"'
                ).encode()
            document.writestr(member, content)
