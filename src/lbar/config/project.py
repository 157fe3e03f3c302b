"""Define the top level of the config, with its `confidentiality` and `study` sections."""

import datetime
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field

from lbar.config.advice import Evaluation
from lbar.config.base import (
    Count,
    Identifier,
    Section,
    Several,
    Words,
)
from lbar.config.source import Source, SourceName
from lbar.config.stock import ComplexSettings, ReportSection, StockSettings

Format = Literal["html", "pdf", "docx"]
Renderer = Literal["auto", "quarto", "pandoc"]
# The design of the published study of the mean-length model with catch rates, which `lbar simulate`
# repeats. Each scenario is Z (per year) before and after a change, and is run with each SD of log
# recruitment.
STUDY_SCENARIOS = {"A": (0.4, 0.8), "B": (0.4, 0.6), "C": (0.8, 0.6), "D": (0.8, 0.4)}
STUDY_RECRUITMENT_SDS = (0.0, 0.25, 0.5, 1.0)


def _date_as_text(value: Any) -> Any:
    return str(value) if isinstance(value, datetime.date) else value


# The confidentiality rule withholds a year whose data come from too few trips, vessels or fish (a
# "thin" year), so that results cannot reveal one business's activity.
class Confidentiality(Section):
    enabled: bool | None = None
    """Whether to withhold thin years. By default, yes if a restricted source names businesses."""
    sources: Words = []
    """The sources that are held to the rule. With `enabled: true`, by default all."""
    min_trips: Count = 3
    """The fewest trips in a year and gear, counting fish from Lc up."""
    min_vessels: Count = 3
    """The fewest vessels, or else licences or dealers."""
    min_fish: Count = 30
    """The fewest fish."""
    fit_withheld: bool = False
    """Fit and show those years all the same. The results are then not for sharing."""

    @property
    def withholds(self) -> bool:
        """Whether data that fail the rule are left out of the fits and results."""
        return bool(self.enabled) and not self.fit_withheld

    @property
    def forbids_sharing(self) -> bool:
        """Whether the rule is on but overridden, so that the results may hold confidential data."""
        return bool(self.enabled) and self.fit_withheld

    def covers(self, source: str) -> bool:
        """Return whether the rule applies to this source."""
        return bool(self.enabled) and (not self.sources or source in self.sources)


class Study(Section):
    replicates: Annotated[int, Field(ge=10, le=1_000_000)] = 10_000
    """Replicates for each of the 16 combinations."""
    replicates_per_job: Annotated[int, Field(ge=10)] = 5_000
    """An interrupted study resumes from the last finished job."""
    index_scale: Literal["annual", "monthly"] = "annual"
    """Whether one recruit enters a year or a month, which sets how noisy the index is."""


class Config(Section):
    format_version: Literal[1] = 1
    """The version of this file's format."""
    title: str = "Length-based stock assessment"
    """The comparison page's title."""
    authors: Words = []
    """Who made the assessment, for the head of each report."""
    affiliation: str = ""
    """Their institution."""
    date: Annotated[str, BeforeValidator(_date_as_text)] = ""
    """The date shown on the reports, as you write it. By default none."""
    seed: Annotated[int, Field(ge=0)] = 1
    """With each stock's key, it sets every random stream."""
    results: Annotated[str, Field(pattern=r"^[^{}]*[^{}./\\][^{}]*$")] = "results"
    """The folder for everything generated."""
    renderer: Renderer = "auto"
    """`auto` uses Quarto when it is on PATH and Pandoc otherwise. `quarto` insists."""
    render_seconds: Annotated[Count, Field(le=86_400)] = 120
    """How long one report may take to render. A test page must take under a quarter of it."""
    formats: Several[Format] = ["html"]
    """Report formats. HTML is always made."""
    mirror: str | None = None
    """A folder to look in, by file name, before downloading a source's URL or FishLife."""
    confidentiality: Confidentiality = Confidentiality()
    """What to withhold from the results."""
    sources: dict[SourceName, Source] = {}
    """Input files, by a name of your choice."""
    defaults: dict[str, Any] = Field(default={}, exclude=True)
    """Any keys of a stock, for all stocks. A stock's own keys win."""
    stocks: dict[Identifier, StockSettings] = {}
    """Stocks, by a key that also names their files."""
    complexes: dict[Identifier, ComplexSettings] = {}
    """Groups of stocks caught together."""
    text: dict[ReportSection, str] = {}
    """A Markdown file to add to each named section of the comparison page."""
    published_values: str | None = None
    """A CSV of published values to set beside the results. See docs/validation.md."""
    study: Study = Study()
    """The simulation study that `lbar simulate` runs."""
    evaluation: Evaluation = Evaluation()
    """The closed loop that `lbar evaluate` runs."""

    @property
    def every_format(self) -> list[str]:
        """The formats of the reports, of which HTML is always one."""
        return list(dict.fromkeys(["html", *self.formats]))

    def sources_to_screen(self) -> list[str]:
        """Return the sources to search for columns that name vessels, licences or dealers.

        Such a column switches the confidentiality rule on. The list is empty if `enabled` is set.
        """
        if self.confidentiality.enabled is not None:
            return []
        used = {use.source for stock in self.stocks.values() for use in stock.sources}
        restricted = (name for name, source in self.sources.items() if source.access != "public")
        return [name for name in restricted if name in used]

    def with_confidential_sources(self, names: Iterable[str]) -> Self:
        """Return a copy in which the confidentiality rule also covers these sources.

        If that leaves no source covered, the rule is off. If `enabled` is already set, return self.
        """
        rule = self.confidentiality
        if rule.enabled is not None:
            return self
        sources = sorted({*rule.sources, *names})
        rule = rule.model_copy(update={"enabled": bool(sources), "sources": sources})
        return self.model_copy(update={"confidentiality": rule})

    def complex_of(self, stock: str) -> str | None:
        """Return the key of the stock's complex, if `status.models` lists "complex", or None."""
        groups = (key for key, group in self.complexes.items() if stock in group.stocks)
        return next(groups, None) if "complex" in self.stocks[stock].status.models else None

    def fitted_with(self, stock: str) -> list[str]:
        """Return the stocks whose data bear on this one's status: itself, or its whole complex."""
        group = self.complex_of(stock)
        return self.complexes[group].stocks if group else [stock]

    def where_columns(self, source: str) -> list[str]:
        """Return the columns that any stock's `where` filters need from a source."""
        return sorted(
            {
                name
                for stock in self.stocks.values()
                for use in stock.sources
                for name in (*stock.filters.where, *use.filters.where)
                if use.source == source
            }
        )

    def sources_of(self, stock: str) -> list[str]:
        """Return the keys of a stock's sources, including that of any outside assessment."""
        settings = self.stocks[stock]
        names = [use.source for use in settings.sources]
        return list(dict.fromkeys(names + ([settings.outside.source] if settings.outside else [])))
