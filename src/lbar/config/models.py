"""Define the settings that say which estimators to run, and how.

A change, or change point, is a time at which total mortality Z steps to a new level. ML is the
mean-length model (not maximum likelihood), and MLCR is its version with catch rates. MLZ is the R
package for those models. The integrated model is age-structured, and fits length compositions with
any catch and indices.
"""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_serializer, model_validator

from lbar.config.base import (
    Count,
    Item,
    LogSd,
    NotNegative,
    Number,
    OneOrMore,
    Positive,
    Section,
    Several,
    Share,
)
from lbar.core import limits

Shape = Literal["either", "flat", "dome"]
ChangeCount = Annotated[int, Field(ge=0, le=limits.MAX_CHANGES)]
ChangeCounts = Annotated[
    list[ChangeCount],
    Field(min_length=1),
    OneOrMore,
    AfterValidator(lambda counts: sorted({*counts})),
]


class SearchSettings(Section):
    z_min: Positive = 0.01
    """The lowest Z allowed."""
    z_max: Positive = 5.0
    """The highest Z allowed."""
    at_least_m: bool = False
    """Raise the floor on Z to M, as MLZ does."""
    min_gap: Annotated[Number, Field(ge=1)] = 3.0
    """The fewest years between changes."""
    known_changes: list[Number | tuple[Number, Number]] = []
    """A year for each change that is fixed, or [earliest, latest] for one that is bounded."""
    criterion: Literal["aicc", "aic"] = "aicc"
    """The information criterion that picks the number of changes."""
    # The gain is the fall in the information criterion.
    threshold: NotNegative = 2.0
    """A larger model is taken only when it gains more than this."""

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.z_min >= self.z_max:
            raise ValueError(f"z_min ({self.z_min:g}) must be below z_max ({self.z_max:g})")
        return self


class Ml(Section):
    change_points: ChangeCounts = [0, 1, 2]
    """The numbers of changes to try."""


class Mlcr(Ml):
    index: Literal["numbers", "weight"]
    """What the index counts."""
    error: Literal["lognormal", "normal"] = "lognormal"
    """The index's error distribution."""
    use_cv: bool = True
    """Weight years by the index's CVs, when the data have them."""
    index_weight: Positive = 1.0
    """Multiplies the index's log-likelihood."""
    length_weight: Positive = 1.0
    """Multiplies the mean lengths' log-likelihood."""


class SeasonSettings(Section):
    n_age: Annotated[int, Field(ge=2, le=200)]
    """Age classes from Lc up, with no plus group."""
    n_season: Annotated[Count, Field(le=365)] = 1
    """Steps a year."""
    obs_season: Annotated[Count, Field(le=365)] = 1
    """The step in which lengths are observed."""
    timing: Share = 0.0
    """The fraction of that step gone by. As in MLZ, it does not alter mean length."""


class EffortSettings(Section):
    estimate_m: bool = False
    """Estimate M with q. This model's F and F30% then use that M."""
    derive: bool = False
    """Take effort as catch over index. That is also done when there is no effort column."""
    initial_effort: NotNegative | None = None
    """Effort before the series. By default the first year's, or 0 with `seasonal`."""
    seasonal: SeasonSettings | None = None
    """Use MLZ's discrete form instead of continuous time."""


class RandomWalk(Section):
    sigma_z: Positive | None = None
    """The SD of a step in log Z. Chosen from the data when not given."""
    block: Count = 1
    """Years between steps."""
    compare: list[Positive] = [0.01, 0.1, 0.5]
    """Fixed values of sigma_z to show beside it."""


class Bayes(Section):
    change_points: ChangeCount | None = None
    """By default, as many as the selected ML model has. Known changes apply."""
    pool: Annotated[list[Literal["none", "periods", "areas"]], Field(min_length=1), OneOrMore] = [
        "none"
    ]
    """A fit for each: independent priors, or a hyperprior across periods or the data's areas."""
    z_mean: Positive = 0.6
    """The mean of the lognormal prior on Z. Those on growth and M come from life_history."""
    z_cv: Positive = 1.0
    """Its CV."""
    spread: Positive = 0.5
    """The scale of the half-normal prior on the SD of log Z among periods or areas."""
    steps: Annotated[int, Field(ge=100, le=200_000)] = 2400
    """Steps for each walker. The first quarter is discarded."""


class Equilibrium(Section):
    methods: Several[Literal["beverton_holt", "catch_curve", "mean_weight", "lbspr"]] | None = None
    """By default, all that the data allow."""
    years: Count = 5
    """How many of the latest years to pool."""
    replicates: Annotated[int, Field(ge=100, le=100_000)] = 2000
    """Bootstrap replicates for Beverton-Holt."""


class Integrated(Section):
    index: Literal["numbers", "weight", "none"] | None = None
    """What the index counts, or `none` to leave it out. By default as MLCR or its file says."""
    catch: Literal["numbers", "weight", "none"] | None = None
    """Likewise for the catch, which may be in any one unit. By default weight."""
    fleets: bool = True
    """Fit each gear its own selectivity, when both the lengths and the catch name gears."""
    selectivity: Shape = "either"
    """Whether the gears miss the largest fish: `dome` if they do, `flat` if not."""
    gear_selectivity: dict[str, Shape] = {}
    """The same for single gears or surveys, by name."""
    gear_roles: dict[str, Literal["fishery", "survey"]] = {}
    """What a gear is, where its catch does not show it or its name is close to another's."""
    index_origin: Literal["unknown", "fishery", "survey"] = "unknown"
    """What an index is of, when nothing else says. Only the fishery's feels a size limit."""
    discards: Literal["small", "measured"] = "small"
    """Whether dead discards are smaller than the fish that were measured, or like them."""
    # L50 here is the length at 50% selection, not at 50% maturity.
    drift: Annotated[NotNegative, Field(le=0.5)] = 0.03
    """The log SD of a yearly step in L50. 0 also stops the search for sudden steps."""
    size_limits: dict[int, Positive] = {}
    """Each minimum length, in the stock's unit, by its first year. Selectivity steps there."""
    start: Literal["either", "unfished"] = "either"
    """With `either`, the F before the data is estimated."""
    steepness: Annotated[Number, Field(gt=0.2, lt=1)] = 0.75
    """The median of the prior on Beverton-Holt steepness."""
    recruitment_sd: LogSd = 0.6
    """The log SD of year classes."""
    catch_cv: Annotated[Number, Field(ge=0.01, le=1)] = 0.05
    """The CV of any catch whose file gives none."""
    # lbar suspects a data error where a catch or index changes abruptly. By listing the year, the
    # analyst confirms that the value is real.
    real_jumps: Several[int] = []
    """Years in which catch or index truly leapt or collapsed, or that truly stand alone."""


def _switch(value: Any) -> Any:
    """Return {} (on) for `true` or a key with no value, and None (off) for `false`."""
    word = str(value).casefold()
    if value is None or word in ("true", "yes", "on"):
        return {}
    return None if word in ("false", "no", "off") else value


Switch = BeforeValidator(_switch)
# The settings of a model that is switched on, or None.
Switched = Annotated[Item | None, Switch]


class Models(Section):
    ml: Switched[Ml] = Ml()
    """Mean lengths alone. On unless set to false."""
    mlcr: Switched[Mlcr] = None
    """Mean lengths with an index."""
    effort: Switched[EffortSettings] = None
    """Mean lengths with effort."""
    random_walk: Switched[RandomWalk] = None
    """Z as a random walk."""
    bayes: Switched[Bayes] = None
    """Bayesian Beverton-Holt and ML."""
    equilibrium: Switched[Equilibrium] = None
    """Estimators that assume a constant Z, on the latest years."""
    integrated: Switched[Integrated] = None
    """An age-structured model of whole compositions, with any catch and index."""

    @model_serializer(mode="wrap")
    def _off_is_false(self, serialise: Any) -> dict[str, Any]:
        # Write a model that is off as false. A null would be read back as a key with no value,
        # which switches the model on.
        return {name: False if value is None else value for name, value in serialise(self).items()}
