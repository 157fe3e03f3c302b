"""Doubts about a stock's input, and the one rule that weighs them all.

A doubt is something seen in the input that could be a slip, such as a tenfold step in the catch.
Its alternative is the input as it would be without that slip. `lengths` and `series` find the
doubts, and `weighing` gives a status only if each alternative would give the same one.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

from lbar.config.stock import StockSettings
from lbar.core.arrays import ByYear
from lbar.core.messages import Message, say
from lbar.data.observations import Observations
from lbar.data.sample import Sample
from lbar.data.series_entries import by_year
from lbar.models import Fishery, Stock
from lbar.models.integrated.members import whole_catch

# What a doubt bears on. A catch rule is stopped only by doubts about what it uses.
Subject = Literal["catch", "index", "length", "model"]
# The difference in log-likelihood at which the data speak for or against an alternative.
EVIDENCE = 2.0
# The codes of the notes by which a reader of files raises a doubt.
READERS_DOUBTS = ("labels_assumed", "discards_missing", "few_for_longevity")


@dataclass(frozen=True)
class Alternative:
    """What is different if a doubt is founded. None stands for no change."""

    # The data of the status model.
    data: Stock | Fishery | None = None
    # The series that the catch rules read.
    catch: ByYear | None = None
    index: ByYear | None = None
    # Other rows or settings, from which Lc, the means and the fit must all be made again.
    rerun: tuple[Observations, StockSettings] | None = None


class Doubt(NamedTuple):
    """`alternative` is None if it would leave nothing to fit, and the doubt then stays open.

    The doubt is dismissed if its alternative gains less than `least_gain` in log-likelihood.
    """

    subject: Subject
    finding: Message
    remedy: Message
    alternative: Alternative | None
    least_gain: float

    @property
    def question(self) -> Message:
        return say("doubt_open", finding=self.finding, remedy=self.remedy)


@dataclass
class StockInputs:
    """A stock's input as it was read. `data` are those of the status model, if there is one.

    `codes` are those of the notes so far, which tell what the readers of files had to assume.
    """

    sample: Sample
    settings: StockSettings
    data: Any
    codes: Collection[str] = ()
    # The data before a lower limit on length that cut into the selectivity.
    with_short_fish: Observations | None = None

    @property
    def observed(self) -> Observations:
        return self.sample.observed

    @cached_property
    def catch(self) -> ByYear:
        """The whole catch, without the years in which the model knows a large gear's to lack."""
        catch = by_year(self.observed.series, "catch")
        if isinstance(self.data, Fishery) and self.data.has_catch:
            complete = whole_catch(self.data.fleets)
            return {year: size for year, size in catch.items() if year in complete}
        return catch

    @cached_property
    def index(self) -> ByYear:
        return by_year(self.observed.series, "index")

    @property
    def real_jumps(self) -> set[int]:
        """The years that the analyst vouches for, which are never in doubt."""
        return {*self.settings.real_jumps}

    def doubt(
        self,
        code: str,
        subject: Subject,
        alternative: Alternative | None,
        least_gain: float = -math.inf,
        **fields: Any,
    ) -> Doubt:
        """Make a doubt with the finding and the remedy that the messages have under this code."""
        fields["setting"] = self.settings.real_jumps_key
        remedy = say(f"{code}-remedy", **fields)
        return Doubt(subject, say(code, **fields), remedy, alternative, least_gain)
