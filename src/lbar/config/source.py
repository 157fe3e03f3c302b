"""Define the config's sections on data: a source's files, and which fish make up a stock.

A source is one or more files listed under one key. Lc is the length from which fish are included in
mean lengths. TIP and MRIP are NOAA's Trip Interview Program and Marine Recreational Information
Program. MLZ and DLMtool are R packages whose data objects lbar reads.
"""

import re
import urllib.parse
from collections.abc import Callable
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from lbar.config.base import (
    Count,
    NotNegative,
    Number,
    Positive,
    Section,
    Share,
    Shorthand,
    Words,
)
from lbar.core.units import LengthUnit, WeightUnit

Layout = Literal["records", "tip", "mrip", "frequencies", "series", "mlz", "dlmtool", "ages"]
# A role is what a column holds. The `columns` setting maps a role to a column's name.
Role = Literal[
    "year", "date", "month", "day", "length", "length_unit", "length_type", "count", "expansion",
    "weight", "species", "species_code", "gear", "area", "subarea", "sector", "sex", "trip",
    "vessel", "sample", "record", "mean_length", "n", "index", "index_cv", "effort", "catch",
    "f", "relative_f", "landings", "discards", "catch_cv", "catch_se", "index_se",
    "age", "age_unit", "maturity",
]  # fmt: skip
# Each of these roles may have several columns, such as one for each gear.
VALUE_ROLES: tuple[Role, ...] = ("catch", "landings", "discards", "index")
ERROR_ROLES: tuple[Role, ...] = ("catch_cv", "catch_se", "index_cv", "index_se")
SERIES_ROLES = (*VALUE_ROLES, *ERROR_ROLES)


def _source_name(name: str) -> str:
    """Check a source's key. Unlike a stock's key it is not a file name, so no word is reserved."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", name):
        raise ValueError(f"{name!r} cannot name a source. Use up to 64 letters, digits, _ and -")
    return name


SourceName = Annotated[str, AfterValidator(_source_name)]


Columns = dict[Role, str | list[str] | None]


def _one_each(columns: Columns) -> Columns:
    for role, names in columns.items():
        if isinstance(names, list) and role not in SERIES_ROLES:
            raise ValueError(f"{role} takes one column, not a list")
    return columns


# How to read a file. A description that starts with "ages:" is for `layout: ages` only.
class Reading(Section):
    layout: Layout | None = None
    """Detected when not given."""
    unit: LengthUnit | None = None
    """The unit of the lengths. Needed unless the file or a column's name states it."""
    length_type: str | None = None
    """The type of every length in the file, such as fork or total."""
    weight_unit: WeightUnit | None = None
    """The unit of fish weights. Needed to use them, unless the column's name states it."""
    encoding: str | None = None
    """A Python codec name, such as cp1250. Detected when not given."""
    separator: Annotated[str, Field(pattern=r"^([^\w\"\r\n]|tab)$")] | None = None
    """One character, or `tab`. Detected when not given."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Detected when not given."""
    header_row: Annotated[Count, Field(le=400)] | None = None
    """The row with the column names, from 1. Detected when not given."""
    sheet: str | list[str] | None = None
    """The Excel sheet, or those to pool. Needed when several hold data, unless named by year."""
    object: str | None = None
    """Which of several R objects or list elements: a name, a stock name or a position from 1."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """Needed when the dates do not show whether day or month comes first."""
    columns: Annotated[Columns, AfterValidator(_one_each)] = {}
    """The file's column for a role, or null for none. Catch and indices may list several."""
    missing: Words = []
    """More codes that mean a missing value. Write COLUMN=CODE for a code in one column only."""
    labels: Literal["lower", "midpoint", "exact"] | None = None
    """What class labels are. By default whole numbers are lower edges and others midpoints."""
    bin_width: Positive | None = None
    """The width of the length classes. By default the steps between labels."""
    values: Literal["counts", "raised", "proportions"] | None = None
    """What frequencies are. Only counts are used as sample sizes. Detected when not given."""
    gear: str | None = None
    """The gear of the whole file, when no column names one."""
    catch_unit: Annotated[str, Field(max_length=30)] | None = None
    """The unit of any catch that states none, such as t, kg, lb, fish or 1000 fish."""
    fish_weight: Positive | dict[str, Positive] | None = None
    """The mean weight of a fish caught, in kg, or one for each gear. It turns numbers to weight."""
    discard_mortality: Share | None = None
    """The share of discards that die. By default all."""
    sampling: Literal["random", "by_length"] | None = None
    """ages: how the aged fish were chosen. Detected when not given."""
    size_limit: NotNegative | None = None
    """ages: the least length that could be sampled, or 0 for none. Detected when not given."""
    mature_from: str | None = None
    """ages: the first stage that is mature, such as 3 or III."""
    immature: Words = []
    """ages: the codes of immature fish, where all other codes are mature."""
    female: Words = []
    """ages: the codes of females, where the sexes are numbers or are not understood."""
    age_unit: Literal["years", "months", "weeks", "days"] | None = None
    """ages: the unit of the ages. By default what the file states, or else years."""
    # Greater ages are taken to be missing-value codes, such as 99, or typing errors.
    oldest_age: Positive | None = None
    """ages: the oldest real age, as the file writes it. Greater ones are codes or slips."""
    plus_group: Positive | None = None
    """ages: the age, as the file writes it, that stands for all older fish too."""

    def named(self, role: Role) -> list[str]:
        """Return the columns that are mapped to a role."""
        names = self.columns.get(role) or []
        return [names] if isinstance(names, str) else list(dict.fromkeys(names))

    def only_columns(self, keeps: Callable[[Role, str | None], bool]) -> Self:
        """Return a copy whose `columns` has only the entries for which `keeps(role, name)` is true.

        A role that is mapped to null is tested with the name None.
        """
        columns: Columns = {}
        for role in self.columns:
            if names := [name for name in self.named(role) if keeps(role, name)]:
                columns[role] = names if len(names) > 1 else names[0]
            elif not self.named(role) and keeps(role, None):
                columns[role] = None
        return self.model_copy(update={"columns": columns})

    @property
    def sheets(self) -> list[str]:
        named = [self.sheet] if isinstance(self.sheet, str) else self.sheet or []
        return [name for name in dict.fromkeys(named) if name]


class Source(Reading):
    path: Words = []
    """One file or a list, relative to the project folder."""
    url: Annotated[str, Field(pattern=r"^https?://\S+$")] | None = None
    """A file to download instead. Needs `sha256`."""
    sha256: Annotated[str, Field(pattern=r"^[0-9a-fA-F]{64}$")] | None = None
    """The file's SHA-256. Any other content is refused."""
    originator: str = ""
    """Who made the data."""
    period: str = ""
    """The years that they cover."""
    source: str = ""
    """Where they came from: a citation, a database or a query."""
    access: Literal["public", "restricted"] = "restricted"
    """Only public files go into a bundle."""
    simulated: bool = False
    """Labels every result from this source as simulated."""

    @model_validator(mode="after")
    def _has_one_location(self) -> Self:
        if bool(self.path) == bool(self.url):
            raise ValueError("give either `path` or `url`")
        if self.url and not urllib.parse.urlsplit(self.url).hostname:
            raise ValueError("the `url` names no host")
        if self.url and not self.sha256:
            raise ValueError(
                "a `url` needs the file's `sha256`, so that the data cannot change unseen"
            )
        if self.sha256 and len(self.path) > 1:
            raise ValueError("`sha256` is for a single file")
        if len(set(self.path)) < len(self.path):
            raise ValueError("a file is listed twice in `path`, which would count its fish twice")
        return self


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


# One entry in a stock's list of `sources`.
class SourceUse(Shorthand):
    bare_keys = ["source"]

    source: SourceName
    """A key of `sources`. A bare name stands for this whole section."""
    filters: Filters = Filters()
    """Filters for this source only. Each replaces the stock's filter of the same name."""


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


class LcSettings(Shorthand):
    bare_keys = ["rule", "value"]

    rule: Literal["fixed", "mode", "recent_mode", "half_mode"] | None = None
    """By default `fixed` if there is a value, here or in an MLZ source, and otherwise `mode`."""
    value: Positive | None = None
    """A fixed Lc, in the stock's unit. A series of means needs the Lc that it was made with."""
    bin_width: Positive | None = None
    """The histogram's class width. By default the data's, or about a thirtieth of the median."""
    recent_years: Count = 5
    """How many of the latest years `recent_mode` pools."""
    size_limit: Positive | None = None
    """A legal minimum length. Lc is never below it."""
    inclusive: bool = True
    """Count fish of exactly Lc, as MLZ does. The papers leave them out."""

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
