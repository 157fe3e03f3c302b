"""The values that a report's sliders offer."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from lbar.config.base import Number, OneOrMore, Positive, Switchable

# Every combination is assessed, and goes into the page.
_FEW = Field(max_length=7)
_Share = Annotated[Number, Field(gt=0, lt=1)]


class WhatIf(Switchable):
    enabled: bool = True
    """`what_if: false` stands for this."""
    m: Annotated[list[Positive], _FEW, OneOrMore] | None = None
    """Up to 7 values of M beside the stock's own. By default up to 40% either side."""
    linf: Annotated[list[Positive], _FEW, OneOrMore] | None = None
    """Likewise for Linf, in the stock's unit. By default up to 10% either side."""
    lc: Annotated[list[Positive], _FEW, OneOrMore] | None = None
    """Likewise for Lc, which needs raw lengths or frequencies. By default two steps either side."""
    target_spr: Annotated[list[_Share], _FEW, OneOrMore] = [0.2, 0.3, 0.4, 0.5]
    """Likewise for the target SPR."""
