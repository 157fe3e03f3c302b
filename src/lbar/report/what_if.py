"""The report's panel of other choices."""

from __future__ import annotations

from collections.abc import Callable

from lbar.report.figures.style import Picture
from lbar.report.loaded import StockResults

FIGURES: tuple[Callable[[StockResults], Picture | None], ...] = ()
