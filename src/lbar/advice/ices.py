"""Apply the rfb, chr and rb rules of ICES, for stocks with a biomass index and no assessment.

The advised catch is a product of terms:

    rfb: A r f b m        chr: I H b m        rb: A r b m

A is the previous advice, r the trend of the index, and f the mean length over LF=M, the mean length
at an F equal to M. I is the latest index, and H a target harvest rate. The safeguard b is under 1
when the index is under its trigger, and m is a precautionary multiplier. The stability clause then
limits the change from A.

Lc is the length at first capture, and K is the von Bertalanffy growth coefficient. The dead catch
is the catch less the discards that survive.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import median
from typing import Literal

import pandas as pd

from lbar.advice.result import Advice, NoAdviceError, Step, between, last_years, mean_of
from lbar.config.advice import AdviceSettings
from lbar.core.arrays import ByYear, Floats
from lbar.core.messages import Message, say
from lbar.core.wording import year_ranges
from lbar.lengths.classes import TOLERANCE
from lbar.lengths.lc import half_mode

IcesRule = Literal["rfb", "chr", "rb"]
VALID_YEARS = {"rfb": 2, "chr": 1, "rb": 2}
# The data end in the year before the assessment, and the advice is for the year after it.
LAG = 2
# ICES's thresholds of K. rfb is for a K under RFB_K, with a higher multiplier under SLOW_K. chr is
# for a K from RFB_K up to CHR_K.
SLOW_K = 0.2
RFB_K = 0.32
CHR_K = 0.45
# The default trigger, as a multiple of the lowest index.
TRIGGER_OVER_LOWEST = 1.4
# The stability clause keeps the advice between these multiples of the previous advice.
LOWEST_CHANGE = 0.7
HIGHEST_CHANGE = 1.2
# How many of the latest years give the recent catch, and how many give the lengths for Lc.
RECENT_CATCHES = 3
POOLED_YEARS = 5
# If the last advice differs from the recent catch by the first factor, warn. If by the second,
# refuse, since the two must be in different units.
FAR_FROM_CATCH = 2.0
OTHER_UNIT = 100.0
# Lengths or catch that end over STALE years before the index get a warning; over TOO_OLD, a
# refusal.
STALE = 1
TOO_OLD = 5


@dataclass(frozen=True, kw_only=True)
class Indicators:
    """A rule's data. `catch` includes discards, and `mean_length` is of the fish from `lc` up."""

    catch: ByYear
    index: ByYear
    mean_length: ByYear
    lc: float
    linf: float
    k: float


def rule_for(k: float) -> IcesRule | None:
    """Return the rule that ICES would use for this K, given usable lengths, or else None."""
    if k < RFB_K:
        return "rfb"
    return "chr" if k < CHR_K else None


def first_capture(edges: Floats, counts: Mapping[int, Floats]) -> float:
    """Return ICES's Lc, at half the modal count of the latest years' pooled lengths.

    `counts` has each year's numbers in the length classes whose lower edges are `edges`.
    """
    return half_mode(pd.Series(sum([*counts.values()][-POOLED_YEARS:]), edges))


def mean_labels(edges: Floats, counts: Mapping[int, Floats], lc: float) -> dict[int, float]:
    """Return each year's mean length from Lc up. ICES puts a class's fish at its lower edge."""
    is_kept = edges >= lc - TOLERANCE
    kept = {year: row[is_kept] for year, row in counts.items()}
    return {
        year: float(row @ edges[is_kept] / row.sum()) for year, row in kept.items() if row.any()
    }


def length_at_f(lc: float, linf: float, m_over_k: float = 1.5, f_over_m: float = 1.0) -> float:
    """Return Beverton and Holt's mean length from Lc up, at equilibrium."""
    z_over_k = m_over_k * (1 + f_over_m)
    return (linf + z_over_k * lc) / (1 + z_over_k)


class _Calculation:
    """One application of a rule. Each method returns a term, and appends its arithmetic to `steps`.

    The methods also add to `warnings`, and to `settings_to_keep`: the reference values that the
    next advice should reuse.
    """

    def __init__(self, data: Indicators, options: AdviceSettings) -> None:
        self.data = data
        self.options = options
        self.last_year = max(data.index)
        self.dead_share = 1 - options.discard_rate * options.discard_survival
        self.steps: list[Step] = []
        self.warnings: list[Message] = []
        self.settings_to_keep: dict[str, float] = {}

    def step(self, quantity: str, value: float, how: str, kind: str = "") -> float:
        """Record a line of the arithmetic for the report, and return its value."""
        self.steps.append(Step(quantity, value, how, kind))
        return value

    def _check_is_recent(self, series: ByYear, what: str) -> None:
        """Refuse or warn if a series ends well before the index."""
        last = max(series, default=0)
        if last < self.last_year - TOO_OLD:
            raise NoAdviceError.of(
                "series_too_old", what=what, too_old=TOO_OLD, last=self.last_year
            )
        if last < self.last_year - STALE:
            warning = say("series_ends_early", what=what, last=last, index_end=self.last_year)
            self.warnings.append(warning)

    def previous_advice(self) -> float:
        """Return the dead part of the last advice, or of recent catch if none is stated."""
        advice = self.options.last_advice
        how = "advice.last_advice"
        catches = [*self.data.catch.values()][-RECENT_CATCHES:]
        if advice is None:
            self._check_is_recent(self.data.catch, "catches")
            recent = last_years(self.data.catch, RECENT_CATCHES)
            advice = mean_of(recent)
            if not advice:
                raise NoAdviceError.of("no_recent_catch")
            how = f"The mean catch of {year_ranges(recent)}, as no last_advice is given"
        elif any(catches):
            ratio = advice * len(catches) / sum(catches)
            comparison = say("last_advice_ratio", ratio=ratio)
            if not 1 / OTHER_UNIT < ratio < OTHER_UNIT:
                raise NoAdviceError.of("last_advice_in_other_unit", found=comparison)
            if not 1 / FAR_FROM_CATCH < ratio < FAR_FROM_CATCH:
                self.warnings.append(say("last_advice_far_from_catch", found=comparison))
        self.step("Previous advice (A)", advice, how, "catch")
        if self.dead_share == 1:
            return advice
        survival = self.options.discard_survival
        how = f"A × {self.dead_share:.4g}, as {survival:.0%} of the discards survive"
        return self.step("Its dead catch", advice * self.dead_share, how, "catch")

    def mean_index(self, quantity: str, years: int, years_back: int = 0) -> float:
        """Return the mean index over `years` years that end `years_back` years before the last."""
        last = self.last_year - years_back
        first = last - years + 1
        values = between(self.data.index, first, last)
        if not values:
            raise NoAdviceError.of("index_years_missing", years=range(first, last + 1))
        how = f"The index of {year_ranges(values)}{', averaged' if len(values) > 1 else ''}"
        return self.step(quantity, mean_of(values), how)

    def trend(self) -> float:
        recent = self.mean_index("Recent index", 2)
        earlier = self.mean_index("Earlier index", 3, years_back=2)
        if not earlier:
            raise NoAdviceError.of("earlier_index_zero")
        return self.step("Trend (r)", recent / earlier, "Recent index / earlier index")

    def safeguard(self, latest_index: float) -> float:
        trigger = self.options.i_trigger
        how = "advice.i_trigger"
        if trigger is None:
            lowest, year = min((value, year) for year, value in self.data.index.items())
            if not lowest:
                raise NoAdviceError.of("no_trigger", year=year)
            trigger = TRIGGER_OVER_LOWEST * lowest
            how = f"{TRIGGER_OVER_LOWEST} × the lowest index, that of {year}"
        self.settings_to_keep["i_trigger"] = self.step("Itrigger", trigger, how)
        return self.step("Safeguard (b)", min(latest_index / trigger, 1), "I / Itrigger, at most 1")

    def _reference_length(self) -> float:
        lc = self.step("Lc", self.data.lc, "The length at first capture", "length")
        linf = self.data.linf
        length = self.options.reference_length
        how = "advice.reference_length"
        if length is None:
            ratios = self.options.m_over_k, self.options.f_over_m
            length = length_at_f(lc, linf, *ratios)
            share = length_at_f(0, 1, *ratios)
            how = f"{1 - share:.3g} Lc + {share:.3g} Linf, with Linf {linf:g}"
        if not lc < length < linf:
            raise NoAdviceError.of("reference_length_impossible", length=length, lc=lc, linf=linf)
        recent_means = [*self.data.mean_length.values()][-POOLED_YEARS:]
        if recent_means and median(recent_means) >= linf:
            raise NoAdviceError.of("means_above_linf")
        self.settings_to_keep.update(lc=lc, reference_length=length)
        return self.step("Reference length (LF=M)", length, how, "length")

    def fishing_pressure(self) -> float:
        reference = self._reference_length()
        self._check_is_recent(self.data.mean_length, "lengths")
        year, mean = max(self.data.mean_length.items())
        self.step("Mean length", mean, f"Of the fish from Lc up in {year}", "length")
        return self.step("Fishing pressure (f)", mean / reference, "Mean length / LF=M")

    def harvest_rate(self) -> float:
        """Return the stated harvest rate, or else the mean of dead catch over index.

        That mean is over the years whose mean length is at least LF=M.
        """
        data = self.data
        rate = self.options.harvest_rate
        how = "advice.harvest_rate"
        if rate is None:
            reference = self._reference_length()
            safe_rates = {
                year: data.catch[year] / data.index[year]
                for year, mean in data.mean_length.items()
                if mean >= reference and year in data.catch and data.index.get(year)
            }
            if not safe_rates:
                raise NoAdviceError.of("no_safe_year", reference=reference)
            rate = self.dead_share * mean_of(safe_rates)
            how = f"Dead catch / index, averaged over {year_ranges(safe_rates)}, which reach LF=M"
        self.settings_to_keep["harvest_rate"] = rate
        return self.step("Target harvest rate (H)", rate, how)

    def multiplier(self, rule: IcesRule) -> float:
        if rule in self.options.multiplier:
            return self.step("Multiplier (m)", self.options.multiplier[rule], "advice.multiplier")
        k = self.data.k
        if rule == "rfb":
            if k >= RFB_K:
                raise NoAdviceError.of("k_too_high", rfb_k=RFB_K, k=k)
            return self.step("Multiplier (m)", 0.95 if k < SLOW_K else 0.9, f"For a K of {k:.3g}")
        if rule == "chr" and rule_for(k) != "chr":
            self.warnings.append(say("k_outside_rule", rfb_k=RFB_K, chr_k=CHR_K, k=k))
        return self.step("Multiplier (m)", 0.5, "ICES's default")


def ices_advice(rule: IcesRule, data: Indicators, options: AdviceSettings) -> Advice:
    """Apply a rule to the dead catch, and add back any discards that survive."""
    if not data.index:
        raise NoAdviceError.of("no_index")
    work = _Calculation(data, options)
    previous = work.previous_advice()
    if rule == "chr":
        latest_index = work.mean_index("Latest index (I)", options.index_years)
        terms = {"I": latest_index, "H": work.harvest_rate()}
    else:
        terms = {"A": previous, "r": work.trend()}
        if rule == "rfb":
            terms["f"] = work.fishing_pressure()
        latest_index = work.mean_index("Latest index (I)", 1)
    terms["b"] = work.safeguard(latest_index)
    terms["m"] = work.multiplier(rule)
    catch = work.step("By the rule", math.prod(terms.values()), " × ".join(terms), "catch")

    if not options.stability_clause:
        how = "Switched off"
    elif terms["b"] < 1:
        how = "Not applied, as b is under 1"
    else:
        catch = min(max(catch, LOWEST_CHANGE * previous), HIGHEST_CHANGE * previous)
        how = f"Held from {LOWEST_CHANGE} to {HIGHEST_CHANGE} times A"
    work.step("After the stability clause", catch, how, "catch")

    if work.dead_share < 1:
        catch /= work.dead_share
        work.step("With discards that survive", catch, f"That / {work.dead_share:.4g}", "catch")
    landings = math.nan
    if rate := options.discard_rate:
        landings = work.step("Landings", catch * (1 - rate), f"Less {rate:.1%} discarded", "catch")
    return Advice(
        year=work.last_year + LAG,
        catch=catch,
        landings=landings,
        valid_years=VALID_YEARS[rule],
        steps=tuple(work.steps),
        warnings=tuple(work.warnings),
        settings_to_keep=work.settings_to_keep,
    )
