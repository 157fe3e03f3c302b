"""Which fish make up a stock, and how they become mean lengths."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from lbar.config.base import NotNegative, Number, Positive, Section, Words
from lbar.config.source import SourceName
from lbar.units import LengthUnit


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"{pair[0]:g} is above {pair[1]:g}. Put the lower value first")
    return pair


class Filters(Section):
    species: Words = []
    """Names or codes to keep. Letter case, spacing and leading zeros do not matter."""
    gear: Words = []
    """Gears to keep."""
    area: Words = []
    """Areas to keep. For TIP, states or counties."""
    sector: Words = []
    """Sectors to keep."""
    sex: Words = []
    """Sexes to keep."""
    years: Annotated[tuple[int, int], AfterValidator(_ascending)] | None = None
    """[first, last] years to keep."""
    where: dict[str, Words] = {}
    """Values to keep in any other column, by the column's name."""


class SourceUse(Section):
    source: SourceName
    """A key of `sources`. A bare name stands for this whole section."""
    filters: Filters = Filters()
    """Filters for this source only. Each replaces the stock's filter of the same name."""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: Any) -> Any:
        return given if isinstance(given, dict | SourceUse) else {"source": given}


class Conversion(Section):
    source_type: str = Field(alias="from")
    """The length type in the data."""
    to: str
    """The stock's length type. The conversion is `to = a + b * from`."""
    a: Number = 0.0
    """The intercept."""
    b: Positive
    """The slope."""
    unit: LengthUnit | None = None
    """The unit of `a`. By default the stock's."""


class Screening(Section):
    length_range: Annotated[tuple[NotNegative, Positive], AfterValidator(_ascending)] | None = None
    """[shortest, longest] credible lengths, in the stock's unit."""
    condition_factor: bool = False
    """Drop fish whose weight-to-length ratio is beyond 1.5 interquartile ranges."""


class LcSettings(Section):
    rule: Literal["fixed", "mode", "recent_mode", "half_mode"] | None = None
    """By default `fixed` if there is a value, here or in an MLZ source, and otherwise `mode`."""
    value: Positive | None = None
    """A fixed Lc, in the stock's unit. A series of means needs the Lc that it was made with."""
    bin_width: Positive | None = None
    """The histogram's class width. By default the data's, or about a thirtieth of the median."""
    recent_years: Annotated[int, Field(ge=1)] = 5
    """How many of the latest years `recent_mode` pools."""
    size_limit: Positive | None = None
    """A legal minimum length. Lc is never below it."""
    inclusive: bool = True
    """Count fish of exactly Lc, as MLZ does. The papers leave them out."""

    @model_validator(mode="before")
    @classmethod
    def _from_shorthand(cls, given: Any) -> Any:
        if isinstance(given, dict | LcSettings):
            return given
        return (
            {"rule": given} if isinstance(given, str) and given[:1].isalpha() else {"value": given}
        )

    @model_validator(mode="after")
    def _value_suits_rule(self) -> Self:
        if self.rule is not None and (self.rule == "fixed") != (self.value is not None):
            raise ValueError("a `value` goes with the rule `fixed`, and only with it")
        return self


class MeanSettings(Section):
    by: Literal["year", "month", "day"] = "year"
    """The period of each mean. `day` is the interview day."""
    sample_size: Literal["fish", "trips", "equal"] | None = None
    """What weights each mean. By default fish, or the data's own n, and otherwise equal."""
    expansion: bool = True
    """Use the data's expansion weights, when it has them."""
    gear: Words = []
    """The gear for Lc and the means. By default all that pass the filters, pooled."""
