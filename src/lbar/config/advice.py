"""Define the settings for catch advice, and for the closed-loop simulation that tests it.

The OFL is the overfishing limit, the ABC is the acceptable biological catch, and the ACL is the
annual catch limit. `indexed` makes the catch follow an index. `rfb`, `chr` and `rb` are the ICES
rules for data-limited stocks. A field's description that starts with a rule's name, or with "ICES",
applies only to those rules.
"""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, WithJsonSchema, field_validator, model_validator

from lbar.config.base import (
    Count,
    Identifier,
    InnerShare,
    LogSd,
    NotNegative,
    Number,
    Positive,
    PositiveShare,
    Section,
    Several,
    Share,
    Shorthand,
)

Rule = Literal["ofl", "abc", "acl", "indexed", "rfb", "chr", "rb", "size_limit"]
# The rules that give a catch limit, from the lowest limit to the highest.
LIMIT_RULES: tuple[Rule, ...] = ("acl", "abc", "ofl")
MOST_YEARS = 10
# This validator drops repeated items from a list.
Once = AfterValidator(lambda values: list(dict.fromkeys(values)))
# The JSON Schema for `years`, which is a number of years or [first, last].
_COUNT_OR_SPAN = {"type": ["integer", "array"], "minimum": 1, "maximum": MOST_YEARS}


class AdviceSettings(Shorthand):
    bare_keys = ["rules"]

    rules: Annotated[Several[Rule], Once] = []
    """The rules to apply. A bare list stands for this section. See docs/advice.md."""
    catch_unit: Annotated[str, Field(max_length=30)] = ""
    """What the catch is in, such as t, if its file does not say. It only labels the advice."""
    year: Annotated[int, Field(ge=0, le=9999)] | None = None
    """The first year of the OFL, ABC, ACL and a size limit. By default the one after the data."""
    years: Annotated[Count, Field(le=MOST_YEARS), WithJsonSchema(_COUNT_OR_SPAN)] = 1
    """How many years to give the OFL, ABC and ACL for. [2026, 2028] sets `year` too."""
    recent_years: Annotated[Count, Field(le=20)] = 3
    """How many years make the recent catch."""
    interim_catch: NotNegative | None = None
    """The integrated model's catch in each year before `year`. By default the recent catch."""
    p_star: Annotated[Number, Field(ge=0.01, le=0.5)] = 0.4
    """The chance of overfishing that the ABC accepts."""
    least_sigma: Annotated[NotNegative, Field(le=3)] = 0.0
    """The least log SD of the OFL."""
    # The ACL is 0 below the first share of unfished biomass, and the whole ABC above the second.
    ramp: tuple[Share, Share] = (0.05, 0.3)
    """acl: the shares of unfished spawning biomass at which it is 0, and the whole ABC."""
    largest_rise: Annotated[NotNegative, Field(le=2)] | None = 0.25
    """acl: the share by which it may rise in a year. With null, by any."""
    # The previous ACL, keyed by its year. `largest_rise` limits the increase from this value.
    last_acl: dict[int, NotNegative] = {}
    """acl: as {2025: 120}, the year for which one was last set. By default the recent catch."""
    catch_per_index: Positive | None = None
    """indexed: the rate to hold, from the report of its first advice. By default from the ACL."""
    catches: Annotated[Several[NotNegative], Once, Field(max_length=6)] = []
    """Yearly catches to project, beside the rules', today's and none."""
    projection_years: Annotated[int, Field(ge=2, le=100)] | None = None
    """How many years to project. By default 3/M, from 15 to 50."""
    target_biomass: InnerShare | None = None
    """The share of unfished spawning biomass to rebuild to. By default `status.target_spr`."""
    last_advice: Positive | None = None
    """ICES: the previous advice, discards included. By default the mean of the last 3 catches."""
    stability_clause: bool = True
    """ICES: keep within -30% and +20% of it, unless the index is below its trigger."""
    discard_rate: Annotated[NotNegative, Field(lt=1)] = 0.0
    """ICES: the fraction of the catch that is discarded. The catch data must include discards."""
    discard_survival: Share = 0.0
    """ICES: the fraction of the discards that survive."""
    i_trigger: Positive | None = None
    """ICES: the index below which advice is cut. By default 1.4 times the lowest."""
    lc: Positive | None = None
    """ICES: its own Lc. By default at half the modal count of the last 5 sampled years."""
    # LF=M is the mean length expected in the catch when F equals M.
    reference_length: Positive | None = None
    """ICES: LF=M. By default from that Lc, Linf and the next two keys."""
    m_over_k: Positive = 1.5
    """ICES: the M/K behind the reference length."""
    f_over_m: Positive = 1.0
    """ICES: the F/M behind it."""
    harvest_rate: Positive | None = None
    """chr: dead catch over index. By default the mean of the years that reach LF=M."""
    index_years: Annotated[Count, Field(le=10)] = 1
    """chr: how many years' index to average."""
    # This m is the ICES rules' precautionary multiplier, not natural mortality.
    multiplier: dict[Literal["rfb", "chr", "rb"], Positive] = {}
    """ICES: a tuned m, by rule."""
    min_lengths: Annotated[Several[Positive], Field(max_length=100)] = []
    """size_limit: the lengths to tabulate, in the stock's unit. By default round ones."""
    release_mortality: Share = 0.0
    """size_limit: the fraction of released fish that die."""

    @model_validator(mode="before")
    @classmethod
    def _from_span(cls, written: Any) -> Any:
        """Turn `years: [2026, 2028]` into `year: 2026` and `years: 3`.

        `advice: false` becomes None, which gives the default section, with no rules.
        """
        match written:
            case {"years": [_, *_] as years} if {*map(type, years)} == {int}:
                first = min(years)
                if written.get("year") not in (None, first):
                    raise ValueError("`year` is not the first of `years`. Remove `year`")
                return written | {"year": first, "years": max(years) - first + 1}
        return written or None

    @property
    def has_stepped_acl(self) -> bool:
        """Whether the rules include an ACL whose yearly rise is capped.

        If so, the warning of low biomass is dropped, and the warning of an OFL far above the recent
        catch has a higher threshold.
        """
        return "acl" in self.rules and self.largest_rise is not None

    @field_validator("ramp")
    @classmethod
    def _rises(cls, ramp: tuple[float, float]) -> tuple[float, float]:
        if ramp[0] >= ramp[1]:
            raise ValueError("give the lower share first, as in [0.1, 0.4] for the 40-10 rule")
        return ramp


# The settings of `lbar evaluate`. An operating model is a simulated stock on which a rule is
# tested. "An integrated status gives its own" means that the key is ignored if the stock's status
# comes from the integrated (age-structured) model, whose fit is used instead.
class Evaluation(Section):
    stocks: Annotated[Several[Identifier], Once] = []
    """The stocks to evaluate. By default all that have advice."""
    replicates: Annotated[int, Field(ge=4, le=10_000)] = 100
    """Operating models for each stock."""
    replicates_per_job: Count = 10
    """An interrupted evaluation resumes from the last finished job. It changes no result."""
    years: Annotated[int, Field(ge=2, le=100)] = 30
    """Years of management."""
    interval: Annotated[Count, Field(le=20)] = 3
    """Years between assessments for `ofl`, `abc` and `acl`. ICES's rules keep their own."""
    # The integrated model is an ensemble of several versions, each called a member.
    members: Literal["first", "all"] = "first"
    """Which of the integrated model's members are refitted. `all` is about four times slower."""
    implementation_cv: Share = 0.1
    """The CV of the catch that is taken about the catch that is advised."""
    # 0.1 means that the catch taken averages 10% more than the catch advised.
    overage: Annotated[Number, Field(gt=-1, le=2)] = 0.0
    """The fraction by which it is above the advice, on average."""
    growth_cv: Annotated[NotNegative, Field(le=0.3)] = 0.1
    """The CV of Linf among fish. An integrated status gives its own."""
    dome: PositiveShare = 0.5
    """Selectivity at Linf is drawn between this and 1. An integrated status gives its own."""
    # L50 here is the length at 50% selection, not at 50% maturity.
    past_size_limit: bool = True
    """L50 steps up by 10% to 25% midway through the data. An integrated status gives its own."""
    steepness: Annotated[Number, Field(gt=0.2, le=1)] = 0.7
    """Beverton-Holt steepness. An integrated status gives its own."""
    recruitment_sd: LogSd = 0.6
    """The log SD of year classes, whose autocorrelation is 0.4."""
    trip_correlation: Annotated[NotNegative, Field(lt=1)] = 0.3
    """How alike the fish of one trip are."""
