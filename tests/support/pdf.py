"""Measure the pages of a real PDF, with Poppler's tools."""

import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

# The points of a Letter page between which text stands, above the page's number.
TOP, BOTTOM = 64, 730
HEADING_COLOUR = "#12344d"


def _poppler(tool, *arguments):
    if not shutil.which(tool):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{tool} is not on PATH")
    return subprocess.check_output([tool, *map(str, arguments)], encoding="utf-8")


def page_texts(path):
    pages = _poppler("pdftotext", "-layout", path, "-").split("\f")[:-1]
    return [re.sub(r"[^\S\n]+", " ", page) for page in pages]


def blank_shares(path):
    """Return each page's tallest blank stretch, as a share of the room for text."""
    _poppler("pdftoppm", "-gray", "-r", 36, path, path.with_suffix(""))
    shares = []
    for picture in sorted(path.parent.glob(f"{path.stem}-*.pgm")):
        is_ink = (np.asarray(Image.open(picture))[TOP // 2 : BOTTOM // 2] < 250).any(axis=1)
        shares.append(np.diff(np.flatnonzero(np.r_[True, is_ink, True])).max() / len(is_ink))
    return shares


def stranded(path):
    """Return the headings and tables' captions that end a page."""
    last_lines = []
    xml = _poppler("pdftohtml", "-xml", "-i", "-stdout", "-zoom", 1, path)
    tree = ElementTree.fromstring(xml)
    fonts = {font.get("id"): font.get("color") for font in tree.iter("fontspec")}
    for page in tree.iter("page"):
        lines = [line for line in page.iter("text") if int(line.get("top")) < BOTTOM]
        last = max(lines, key=lambda line: int(line.get("top")))
        words = "".join(last.itertext())
        if fonts[last.get("font")] == HEADING_COLOUR or re.match(r"Table\s\d+:", words):
            last_lines.append(words)
    return last_lines
