"""Doubts about a stock's input, and the one rule that weighs them all.

A doubt is a feature of the input that could be a mistake in the data (a slip), such as a tenfold
step in the catch. Its alternative is the input as it would be without that mistake. `lengths` and
`series` find the doubts. `weighing` refits the status model (the model that stock status is taken
from) to each alternative, and allows a status only if no plausible alternative would change it.

A code is the key of a message in core/messages. A catch rule turns the data into catch advice.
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

# The input that a doubt is about. A catch rule is blocked only by doubts about inputs that it uses.
Subject = Literal["catch", "index", "length", "model"]
# The difference in log-likelihood at which the data speak for or against an alternative.
EVIDENCE = 2.0
# The codes of the notes that are made while the data are prepared, and that give rise to a doubt.
READERS_DOUBTS = ("labels_assumed", "discards_missing", "few_for_longevity")


@dataclass(frozen=True)
class Alternative:
    """The inputs as they would be if the suspected mistake were corrected. None means unchanged."""

    # The data of the status model.
    data: Stock | Fishery | None = None
    # The series that the catch rules read.
    catch: ByYear | None = None
    index: ByYear | None = None
    # Other rows or settings, from which Lc, the means and the fit must all be made again.
    rerun: tuple[Observations, StockSettings] | None = None


class Doubt(NamedTuple):
    """A suspected mistake: what was seen (`finding`) and what the user can do (`remedy`).

    `alternative` is None if there is none that can be fitted, and the doubt then stays open, which
    blocks the status. The doubt is dismissed if the alternative's log-likelihood minus the base
    fit's is under `least_gain`. So +EVIDENCE dismisses it unless the data favour the alternative,
    -EVIDENCE dismisses it only if the data are against the alternative, and -inf never does.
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
    """A stock's input as it was read, in which doubts are looked for.

    `data` is what the status model was fitted to: a Fishery for the integrated model, a Stock for a
    mean-length model, or None if there is no model. `codes` are the codes of the notes made so far,
    which show what had to be assumed.
    """

    sample: Sample
    settings: StockSettings
    data: Any
    codes: Collection[str] = ()
    # The data without the lower limit of `screening.length_range`. This is set only if that limit
    # cut off part of the rising limb of selectivity.
    with_short_fish: Observations | None = None

    @property
    def observed(self) -> Observations:
        return self.sample.observed

    @cached_property
    def catch(self) -> ByYear:
        """The total catch by year, without years in which a large gear's catch is missing."""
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
        """The years whose jumps or odd values the config declares to be real."""
        return {*self.settings.real_jumps}

    def doubt(
        self,
        code: str,
        subject: Subject,
        alternative: Alternative | None,
        least_gain: float = -math.inf,
        **fields: Any,
    ) -> Doubt:
        """Make a doubt from the messages `code` and `code`-remedy, filled in with `fields`."""
        fields["setting"] = self.settings.real_jumps_key
        remedy = say(f"{code}-remedy", **fields)
        return Doubt(subject, say(code, **fields), remedy, alternative, least_gain)
