"""Define the settings of one stock, and of a complex of stocks that are caught together.

Lc is the length from which fish are included in mean lengths, and SPR is the spawning potential
ratio. The models are `ml` (mean lengths alone), `mlcr` (mean lengths with catch rates), `effort`
(mean lengths with effort) and `integrated` (age-structured).
"""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from lbar.config.advice import AdviceSettings
from lbar.config.base import (
    Count,
    Identifier,
    InnerShare,
    Item,
    LogSd,
    NotNegative,
    Number,
    OneOrMore,
    Positive,
    PositiveShare,
    Section,
    Several,
    Share,
    Shorthand,
    Words,
)
from lbar.config.life_history import LifeHistoryValues
from lbar.config.migration import migrate_stock
from lbar.config.models import ChangeCount, ChangeCounts, Models, SearchSettings
from lbar.config.source import (
    Conversion,
    Filters,
    LcSettings,
    MeanSettings,
    Screening,
    SourceName,
    SourceUse,
)
from lbar.core.units import LengthUnit

# The values on one of the report's what-if sliders. They are few, because every combination of the
# sliders' values is assessed and stored in the page.
SliderValues = Annotated[list[Item], Field(max_length=7), OneOrMore]


class WhatIf(Shorthand):
    bare_keys = ["enabled"]

    enabled: bool = True
    """`what_if: false` stands for this."""
    m: SliderValues[Positive] | None = None
    """Up to 7 values of M beside the stock's own. By default up to 40% either side."""
    linf: SliderValues[Positive] | None = None
    """Likewise for Linf, in the stock's unit. By default up to 10% either side."""
    lc: SliderValues[Positive] | None = None
    """Likewise for Lc, which needs raw lengths or frequencies. By default two steps either side."""
    target_spr: SliderValues[InnerShare] = [0.2, 0.3, 0.4, 0.5]
    """Likewise for the target SPR."""


ReportSection = Literal["summary", "data", "assessment", "diagnostics", "discussion", "appendix"]


class SelectivitySettings(Shorthand):
    bare_keys = ["rule"]

    rule: Literal["estimate", "knife_edge"] | None = None
    """By default `estimate` from raw lengths, and the papers' `knife_edge` at Lc for means."""
    l50: Positive | None = None
    """A known length at 50% selection, in the stock's unit, in place of a rule."""
    l95: Positive | None = None
    """Likewise at 95%. Without it, selection is a knife edge at `l50`."""
    years: Count = 5
    """How many of the latest sampled years to estimate it from. Up to twice that if few fish."""

    @model_validator(mode="after")
    def _is_one_curve(self) -> Self:
        if self.rule and (self.l50 or self.l95):
            raise ValueError("give either a `rule`, or `l50` and `l95`")
        if self.l95 and not self.l95 >= (self.l50 or math.inf):
            raise ValueError("`l95` needs `l50`, and cannot be below it")
        return self


class StatusSettings(Section):
    models: Annotated[
        list[Literal["integrated", "complex", "mlcr", "ml", "effort"]],
        Field(min_length=1),
        OneOrMore,
    ] = ["mlcr", "ml", "effort"]
    """The first whose fit fails no check gives the status. `integrated` leads the default list."""
    target_spr: InnerShare = 0.3
    """Overfishing is F above the F that gives this spawning potential ratio."""
    verdict_probability: Annotated[Number, Field(ge=0.5, lt=1)] = 0.8
    """The probability that a verdict needs; short of it, `uncertain`. 0.5 makes it two-way."""
    overfished_below: InnerShare = 0.2
    """The stock is overfished when its spawning biomass is under this share of unfished."""
    # Years in which the analyst confirms that an abrupt change in catch or index is real. This does
    # the job of `models.integrated.real_jumps` when that model is off.
    real_jumps: Several[int] = []
    """Without the integrated model, this stands for its key of the same name."""
    selectivity: SelectivitySettings = SelectivitySettings()
    """Which lengths the fishery catches, for F and SPR. A bare rule stands for this section."""
    lorenzen: bool = False
    """Let M fall with weight, in F and the per-recruit sums. The stock's M is the adult mean."""
    age_rounding: Literal["nearest", "up", "down"] = "nearest"
    """How the ages at Lc and Lmat are rounded for F30% by annual ages."""
    draws: Annotated[int, Field(ge=50, le=100_000)] = 1000
    """Monte Carlo draws for the intervals and the probability of overfishing."""
    growth_correlation: Annotated[Number, Field(ge=-1, le=1)] = -0.9
    """The correlation of log Linf with log K, in the draws and the Bayesian prior."""
    model_error: Share = 0.1
    """The least log SD that broken assumptions add to Z, or to the integrated model's F."""
    # Lengths respond slowly to a change in F, so this adds uncertainty to the latest years' F.
    unseen_change: Share = 0.15
    """The log SD of a yearly step in F, in the latest years that lengths cannot yet show."""


class GrowthPair(Section):
    linf: Positive
    """Linf, in the stock's unit."""
    k: Positive
    """K, per year."""
    source: str = ""
    """Where the pair came from."""


class Diagnostics(Shorthand):
    bare_keys = ["enabled"]

    enabled: bool = True
    """`diagnostics: false` stands for this."""
    change_test: Annotated[int, Field(ge=0, le=100_000)] = 199
    """Bootstrap replicates for the test of each change. 0 skips it."""
    # A retrospective peel is a refit with one more of the latest years left out.
    peels: Annotated[int, Field(ge=0, le=30)] = 5
    """Retrospective peels, and the years that the integrated model predicts in hindcasts."""
    leave_one_out: bool = True
    """Refit without each year in turn."""
    lc: list[Positive] | None = None
    """Other values of Lc to try. By default one and two classes either side."""
    growth: list[GrowthPair] | None = None
    """Other growth parameters to try. By default Linf and K each 10% lower and higher."""
    m_factors: list[Positive] = [0.6, 0.8, 1.2, 1.4]
    """Multiples of M to try."""


class Outside(Section):
    source: SourceName
    """A source with `year` and `f`, `relative_f` or both."""
    name: str = "Outside assessment"
    """What to call it."""
    f_reference: Positive | None = None
    """Its FMSY or proxy, when the source has only F."""
    split_year: int | None = None
    """Overfishing is tallied before this year and from it on. By default the middle year."""


class Simulation(Section):
    replicates: Annotated[int, Field(ge=20, le=100_000)] = 200
    """Simulated data sets for each scenario."""
    dome: PositiveShare = 0.5
    """Selectivity at Linf in the dome-shaped scenario, falling from the top of its rise."""
    recruitment_trend: Annotated[NotNegative, Field(le=0.5)] = 0.03
    """The yearly rise, and fall, of log recruitment in the trend scenarios."""
    recruitment_sd: LogSd = 0.6
    """The SD of log recruitment in the variable-recruitment scenario."""
    growth_cv: Annotated[NotNegative, Field(le=0.3)] = 0.1
    """The CV of Linf among fish in the variable-growth scenario."""


class StockSettings(Section):
    name: str | None = None
    """The name shown in reports. By default the key."""
    scientific_name: Annotated[str, Field(min_length=2, max_length=200)] | None = None
    """Any of Linf, K, M and Lmat that is not given or fitted is then borrowed from FishLife."""
    family: Annotated[str, Field(max_length=60)] | None = None
    """Its family, for a genus that FishLife does not have."""
    sources: Annotated[list[SourceUse], Field(min_length=1), OneOrMore]
    """Where its lengths, index, effort, catch and any aged fish come from."""
    unit: LengthUnit | None = None
    """The unit of its settings and results. Needed, unless an MLZ source states it."""
    filters: Filters = Filters()
    """Which rows belong to it."""
    use_index: str | Annotated[list[str], Field(min_length=1)] | None = None
    """Which indices to use, by gear or name. Models that take only one take the first."""
    length_type: str | None = None
    """The type of length that Linf is in. Needed when the data mix types."""
    conversions: list[Conversion] = []
    """How to turn other length types into it. Types with no conversion are screened out."""
    screening: Screening = Screening()
    """Optional screening rules."""
    lc: LcSettings = LcSettings()
    """How Lc is set. A bare number or rule stands for this whole section."""
    means: MeanSettings = MeanSettings()
    """How mean lengths are taken."""
    life_history: LifeHistoryValues = LifeHistoryValues()
    """Growth, maturity and mortality."""
    search: SearchSettings = SearchSettings()
    """The limits of the change-point search, and how a model is selected."""
    models: Models = Models()
    """Estimators. A bare key or `true` switches one on, and `false` off."""
    status: StatusSettings = StatusSettings()
    """Which model gives the status, and against what."""
    advice: AdviceSettings = AdviceSettings()
    """Catch advice. None is given unless it lists `rules`."""
    diagnostics: Diagnostics = Diagnostics()
    """Tests and sensitivities. `false` switches off these, the sliders and `simulation`."""
    what_if: WhatIf = WhatIf()
    """The values on the report's sliders. `false` switches them off."""
    outside: Outside | None = None
    """Another assessment to compare with."""
    simulation: Simulation | None = None
    """Simulate this stock with the assumptions broken, to show how far status would be biased."""
    caveats: Words = []
    """Your own warnings, shown on the report's first screen."""
    text: dict[ReportSection, str] = {}
    """A Markdown file to add to each named section of the report."""

    _migrated = model_validator(mode="before")(migrate_stock)

    @property
    def preferred(self) -> list[str]:
        """The models that may give the status, in order, of those that are switched on."""
        names: list[str] = [*self.status.models]
        # The integrated model goes first, unless the user has changed the default list.
        names = ["integrated", *names] if names == StatusSettings().models else names
        return [name for name in names if name == "complex" or getattr(self.models, name)]

    @property
    def real_jumps(self) -> list[int]:
        """The years whose abrupt change in catch or index the analyst confirms as real."""
        of_model = self.models.integrated.real_jumps if self.models.integrated else []
        return [*of_model, *self.status.real_jumps]

    @property
    def real_jumps_key(self) -> str:
        """The config key under which messages should tell the user to list such years."""
        return f"{'models.integrated' if self.models.integrated else 'status'}.real_jumps"

    @property
    def fits_every_index(self) -> bool:
        """Whether the integrated model is on and may use indices. Other models take only one."""
        integrated = self.models.integrated
        return bool(integrated and integrated.index != "none")

    @property
    def fits_use_m(self) -> bool:
        """Whether a mean-length fit needs M, either as the floor on Z or in the effort model."""
        return self.search.at_least_m or bool(self.models.effort)

    @property
    def fits_use_maturity(self) -> bool:
        """Whether the integrated model or LBSPR is on. Only those fits depend on maturity."""
        equilibrium = self.models.equilibrium
        return bool(
            self.models.integrated
            or (equilibrium and "lbspr" in (equilibrium.methods or ["lbspr"]))
        )

    @model_validator(mode="after")
    def _has_a_status_model(self) -> Self:
        if not self.preferred:
            raise ValueError(
                f"status.models is {self.status.models}, but none of them is switched on in"
                " `models`"
            )
        return self


class ComplexSettings(Section):
    name: str | None = None
    """The name shown in reports. By default the key."""
    # MSM2 (see `models`) estimates each stock's changes in F relative to the first stock's.
    stocks: Annotated[list[Identifier], Field(min_length=2)]
    """Its members. MSM2 measures the others against the first."""
    # `ssm` (single-species model) fits each stock alone. In `msm1` (multispecies model 1), the
    # stocks share the years in which Z changes. `msm2` also multiplies F at each change by one
    # factor for the change and another for the stock. `msm3` multiplies every stock's F by the same
    # factor.
    models: Several[Literal["ssm", "msm1", "msm2", "msm3"]] = [
        "ssm",
        "msm1",
        "msm2",
        "msm3",
    ]
    """The multispecies models to try."""
    change_points: ChangeCounts = [0, 1, 2]
    """The numbers of changes to try."""
    own_changes: dict[Identifier, ChangeCount] = {}
    """Adds the mixed model: this many more changes for each named stock alone."""
    search: SearchSettings = SearchSettings()
    """As for a stock. Neither the members' settings nor `defaults` apply here."""
    m_factorial: bool = True
    """Refit the best MSM2 and MSM3 with each M at 60% to 140% of its value."""
    text: dict[ReportSection, str] = {}
    """A Markdown file to add to each named section of the report."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if len(set(self.stocks)) < len(self.stocks):
            raise ValueError("a stock is listed twice in `stocks`")
        if unknown := [name for name in self.own_changes if name not in self.stocks]:
            raise ValueError(f"own_changes names {unknown[0]!r}, which is not in `stocks`")
        if not self.models and not self.own_changes:
            raise ValueError("`models` is empty")
        return self
