"""Doubts about the input: how each is seen, and the one rule that weighs them all.

What a doubt is: something seen in the input, and another way to read it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from lbar.config.stock import StockSettings
from lbar.core.arrays import ByYear
from lbar.core.messages import Message, say
from lbar.data.observations import Observations
from lbar.models import Fishery, Stock

Subject = Literal["catch", "index", "length", "model"]
# The difference in log-likelihood at which the data speak for one reading.
EVIDENCE = 2.0


@dataclass(frozen=True, eq=False)
class Inputs:
    """The status model's data, if there is one, and the series that the catch rules read.

    A reading that changes `observed` or `settings` is run again from those.
    """

    observed: Observations
    settings: StockSettings
    data: Stock | Fishery | None
    catch: ByYear
    index: ByYear


class Doubt(NamedTuple):
    """`reread` gives the other reading. It is None if that reading leaves nothing to fit.

    Where the data can tell the readings apart, the other one is dismissed unless it gains at least
    `least_gain` in log-likelihood.
    """

    subject: Subject
    finding: Message
    remedy: Message
    reread: Callable[[Inputs], Inputs] | None
    least_gain: float = -math.inf

    @property
    def question(self) -> Message:
        return say("doubt_open", finding=self.finding, remedy=self.remedy)


def doubt(
    code: str, subject: Subject, reread: Callable[[Inputs], Inputs] | None, /, **fields: Any
) -> Doubt:
    """Make a doubt with the finding and the remedy that the messages have under this code."""
    return Doubt(subject, say(code, **fields), say(f"{code}-remedy", **fields), reread)
