"""ICES's rfb, chr and rb rules, for stocks with a biomass index and no assessment."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from statistics import median
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from lbar.advice.result import Advice, NoAdviceError, Step, between, mean_of
from lbar.core.arrays import ByYear, Floats
from lbar.core.messages import Message, say
from lbar.core.wording import year_ranges
from lbar.lengths.classes import TOLERANCE
from lbar.lengths.lc import half_mode

IcesRule = Literal["rfb", "chr", "rb"]
VALID_YEARS = {"rfb": 2, "chr": 1, "rb": 2}
# The data end in the year before the assessment, and the advice is for the year after it.
LAG = 2
SLOW_K, RFB_K, CHR_K = 0.2, 0.32, 0.45
TRIGGER_OVER_LOWEST = 1.4
LOWEST_CHANGE, HIGHEST_CHANGE = 0.7, 1.2
RECENT_CATCHES, POOLED_YEARS = 3, 5
# Ratios of the last advice to recent catch: one to point out, and one that only units explain.
FAR_FROM_CATCH, OTHER_UNIT = 2.0, 100.0
# Years by which lengths or catch may end before the index: with a warning, and at all.
STALE, TOO_OLD = 1, 5


@dataclass(frozen=True, kw_only=True)
class Choices:
    """As the keys of `advice`, with the one `multiplier` of this rule."""

    last_advice: float | None = None
    stability_clause: bool = True
    discard_rate: float = 0.0
    discard_survival: float = 0.0
    multiplier: float | None = None
    i_trigger: float | None = None
    index_years: int = 1
    reference_length: float | None = None
    m_over_k: float = 1.5
    f_over_m: float = 1.0
    harvest_rate: float | None = None

    def keeping(self, held: Mapping[str, Any]) -> Self:
        """For the next advice. Lc is held with the mean lengths."""
        return replace(self, **{key: value for key, value in held.items() if key != "lc"})

    @property
    def dead_share(self) -> float:
        return 1 - self.discard_rate * self.discard_survival


@dataclass(frozen=True, kw_only=True)
class Indicators:
    """`catch` includes discards. `mean_length` is of the fish from `lc` up."""

    catch: ByYear
    index: ByYear
    mean_length: ByYear
    lc: float
    linf: float
    k: float


def rule_for(k: float) -> IcesRule | None:
    """The rule that ICES would use, given usable lengths."""
    return "rfb" if k < RFB_K else "chr" if k < CHR_K else None


def first_capture(labels: Floats, counts: Mapping[int, Floats]) -> float:
    """ICES's Lc, from the latest sampled years pooled. `counts` has a value for each label."""
    return half_mode(pd.Series(np.sum(list(counts.values())[-POOLED_YEARS:], axis=0), labels))


def mean_labels(labels: Floats, counts: Mapping[int, Floats], lc: float) -> dict[int, float]:
    """ICES takes a class's lower edge for the length of its fish."""
    first = int(np.searchsorted(labels, lc - TOLERANCE))
    totals = {year: float(row[first:].sum()) for year, row in counts.items()}
    return {y: float(counts[y][first:] @ labels[first:]) / n for y, n in totals.items() if n}


def length_at_f(lc: float, linf: float, m_over_k: float = 1.5, f_over_m: float = 1.0) -> float:
    """Beverton and Holt's mean length from Lc up, at equilibrium."""
    z_over_k = m_over_k * (1 + f_over_m)
    return (linf + z_over_k * lc) / (1 + z_over_k)


def harvest_rate(catch: ByYear, index: ByYear, years: list[int]) -> float:
    return mean_of({year: catch[year] / index[year] for year in years})


class _Calculation:
    """One application of a rule. Each method works out a term, and writes down how."""

    def __init__(self, data: Indicators, asked: Choices) -> None:
        self.data, self.asked, self.last = data, asked, max(data.index)
        self.steps: list[Step] = []
        self.warnings: list[Message] = []
        self.held: dict[str, float] = {}

    def step(self, quantity: str, value: float, how: str, kind: str = "") -> float:
        self.steps.append(Step(quantity, value, how, kind))
        return value

    def _latest(self, series: ByYear, what: str) -> int:
        if (last := max(series, default=0)) < self.last - TOO_OLD:
            raise NoAdviceError.of("series_too_old", what=what, too_old=TOO_OLD, last=self.last)
        if last < self.last - STALE:
            self.warnings.append(
                say("series_ends_early", what=what, last=last, index_end=self.last)
            )
        return last

    def previous(self) -> float:
        catch, given = self.data.catch, self.asked.last_advice
        if given is None:
            last = self._latest(catch, "catches")
            recent = between(catch, last - RECENT_CATCHES + 1, last)
            if not (given := mean_of(recent)):
                raise NoAdviceError.of("no_recent_catch")
            how = f"The mean catch of {year_ranges(recent)}, as no last_advice is given"
        else:
            how = "advice.last_advice"
            self._compare_with_catch(given)
        self.step("Previous advice (A)", given, how, "catch")
        if (dead := self.asked.dead_share) == 1:
            return given
        how = f"A \u00d7 {dead:.4g}, as {self.asked.discard_survival:.0%} of the discards survive"
        return self.step("Its dead catch", given * dead, how, "catch")

    def _compare_with_catch(self, advice: float) -> None:
        recent = list(self.data.catch.values())[-RECENT_CATCHES:]
        if not any(recent):
            return
        ratio = advice * len(recent) / sum(recent)
        found = say("last_advice_ratio", ratio=ratio)
        if not 1 / OTHER_UNIT < ratio < OTHER_UNIT:
            raise NoAdviceError.of("last_advice_in_other_unit", found=found)
        if not 1 / FAR_FROM_CATCH < ratio < FAR_FROM_CATCH:
            self.warnings.append(say("last_advice_far_from_catch", found=found))

    def _index_over(self, first: int, last: int, quantity: str) -> float:
        index = self.data.index
        if not (known := {year: index[year] for year in range(first, last + 1) if year in index}):
            raise NoAdviceError.of("index_years_missing", years=range(first, last + 1))
        how = f"The index of {year_ranges(known)}{', averaged' * (len(known) > 1)}"
        return self.step(quantity, mean_of(known), how)

    def trend(self) -> float:
        now = self._index_over(self.last - 1, self.last, "Recent index")
        if not (before := self._index_over(self.last - 4, self.last - 2, "Earlier index")):
            raise NoAdviceError.of("earlier_index_zero")
        return self.step("Trend (r)", now / before, "Recent index / earlier index")

    def level(self, years: int = 1) -> float:
        return self._index_over(self.last - years + 1, self.last, "Latest index (I)")

    def safeguard(self, level: float) -> float:
        trigger, how = self.asked.i_trigger, "advice.i_trigger"
        if trigger is None:
            lowest, year = min((value, year) for year, value in self.data.index.items())
            if not lowest:
                raise NoAdviceError.of("no_trigger", year=year)
            trigger = TRIGGER_OVER_LOWEST * lowest
            how = f"{TRIGGER_OVER_LOWEST} \u00d7 the lowest index, that of {year}"
        self.held["i_trigger"] = self.step("Itrigger", trigger, how)
        return self.step("Safeguard (b)", min(level / trigger, 1), "I / Itrigger, at most 1")

    def _reference_length(self) -> float:
        data, asked = self.data, self.asked
        self.held["lc"] = self.step("Lc", data.lc, "The length at first capture", "length")
        length, how = asked.reference_length, "advice.reference_length"
        if length is None:
            length = length_at_f(data.lc, data.linf, asked.m_over_k, asked.f_over_m)
            share = length_at_f(0, 1, asked.m_over_k, asked.f_over_m)
            how = f"{1 - share:.3g} Lc + {share:.3g} Linf, with Linf {data.linf:g}"
        if not data.lc < length < data.linf:
            raise NoAdviceError.of(
                "reference_length_impossible", length=length, lc=data.lc, linf=data.linf
            )
        if (recent := [*data.mean_length.values()][-POOLED_YEARS:]) and median(recent) >= data.linf:
            raise NoAdviceError.of("means_above_linf")
        self.held["reference_length"] = length
        return self.step("Reference length (LF=M)", length, how, "length")

    def pressure(self) -> float:
        reference, last = self._reference_length(), self._latest(self.data.mean_length, "lengths")
        mean = self.data.mean_length[last]
        self.step("Mean length", mean, f"Of the fish from Lc up in {last}", "length")
        return self.step("Fishing pressure (f)", mean / reference, "Mean length / LF=M")

    def target_rate(self) -> float:
        data, rate, how = self.data, self.asked.harvest_rate, "advice.harvest_rate"
        if rate is None:
            reference = self._reference_length()
            years = [
                year
                for year, mean in data.mean_length.items()
                if mean >= reference and year in data.catch and data.index.get(year)
            ]
            if not years:
                raise NoAdviceError.of("no_safe_year", reference=reference)
            rate = self.asked.dead_share * harvest_rate(data.catch, data.index, years)
            how = f"Dead catch / index, averaged over {year_ranges(years)}, which reach LF=M"
        self.held["harvest_rate"] = rate
        return self.step("Target harvest rate (H)", rate, how)

    def multiplier(self, rule: IcesRule) -> float:
        if (given := self.asked.multiplier) is not None:
            return self.step("Multiplier (m)", given, "advice.multiplier")
        k = self.data.k
        if rule == "rfb" and k >= RFB_K:
            raise NoAdviceError.of("k_too_high", rfb_k=RFB_K, k=k)
        if rule == "chr" and rule_for(k) != "chr":
            self.warnings.append(say("k_outside_rule", rfb_k=RFB_K, chr_k=CHR_K, k=k))
        if rule == "rfb":
            return self.step("Multiplier (m)", 0.95 if k < SLOW_K else 0.9, f"For a K of {k:.3g}")
        return self.step("Multiplier (m)", 0.5, "ICES's default")

    def stabilised(self, catch: float, previous: float, safeguard: float) -> float:
        if not self.asked.stability_clause or safeguard < 1:
            how = "Not applied, as b is under 1" if self.asked.stability_clause else "Switched off"
        else:
            catch = min(max(catch, LOWEST_CHANGE * previous), HIGHEST_CHANGE * previous)
            how = f"Held from {LOWEST_CHANGE} to {HIGHEST_CHANGE} times A"
        return self.step("After the stability clause", catch, how, "catch")


def ices_advice(rule: IcesRule, data: Indicators, asked: Choices) -> Advice:
    """With discard survival, the rule acts on the dead catch, and the survivors are added back."""
    if not data.index:
        raise NoAdviceError.of("no_index")
    work = _Calculation(data, asked)
    previous = work.previous()
    if rule == "chr":
        level = work.level(asked.index_years)
        product, formula = level * work.target_rate(), "I \u00d7 H \u00d7 b \u00d7 m"
    else:
        product, formula = previous * work.trend(), "A \u00d7 r \u00d7 b \u00d7 m"
        if rule == "rfb":
            product, formula = product * work.pressure(), "A \u00d7 r \u00d7 f \u00d7 b \u00d7 m"
        level = work.level()
    safeguard = work.safeguard(level)
    product = work.step(
        "By the rule", product * safeguard * work.multiplier(rule), formula, "catch"
    )
    catch, landings = work.stabilised(product, previous, safeguard), math.nan
    if (dead := asked.dead_share) < 1:
        catch = work.step("With discards that survive", catch / dead, f"That / {dead:.4g}", "catch")
    if rate := asked.discard_rate:
        landings = work.step("Landings", catch * (1 - rate), f"Less {rate:.1%} discarded", "catch")
    return Advice(
        year=work.last + LAG,
        catch=catch,
        landings=landings,
        valid_years=VALID_YEARS[rule],
        steps=tuple(work.steps),
        warnings=tuple(work.warnings),
        held=work.held | ({"last_advice": catch} if catch else {}),
    )
