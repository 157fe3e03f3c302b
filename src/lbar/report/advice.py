"""The report's catch advice."""

from __future__ import annotations

from collections.abc import Callable

from lbar.report.figures.style import Picture
from lbar.report.loaded import StockResults

FIGURES: tuple[Callable[[StockResults], Picture | None], ...] = ()


def headline(r: StockResults) -> str:
    """The advice for the first page, in a sentence or two. Blank when none was asked for."""
    return ""


def in_brief(r: StockResults) -> str:
    """The same for a cell of the comparison. Blank when none was asked for."""
    return ""
