"""The annual catch limit (ACL): the ABC, cut as biomass falls, and raised only in steps.

A standing rule for stocks with no population model: one ACL, then moved with the index.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lbar.advice.limits import Limit
from lbar.advice.result import Advice, NoAdviceError, Step, between, mean_of
from lbar.core.arrays import ByYear, Floats
from lbar.core.wording import plural, year_ranges

# After a deep cut, a share of the last ACL would take decades to reopen the fishery. So while the
# stock is still on the ramp, the ACL may go straight back to this share of the ABC on the ramp.
REOPENING = 0.4
# A fishery is closed while its catch stays under this share of each of its last open years.
CLOSED, OPEN_YEARS = 0.25, 3


def ramp(depletion: Floats, lowest: float, top: float) -> Floats:
    """The share of the ABC. The catch that it gives falls in a line, to 0 at the lowest."""
    return np.clip(top / (top - lowest) * (1 - lowest / np.maximum(depletion, 1e-12)), 0, 1)


class Before(NamedTuple):
    """What a rise is measured from, and how many years' rise is allowed since."""

    catch: float
    may_be_cut: bool
    years: int = 1
    name: str = "Last ACL"
    how: str = ""
    # The yearly catch before a closure that is still in force.
    before_closure: float = 0.0


def catch_before_closure(catch: ByYear) -> float:
    """Return the mean catch of the last open years, or 0 if the fishery is open.

    A closure seldom stops all bycatch, so it is known by a fall that has lasted to the last year.
    """
    sizes = [catch[year] for year in sorted(catch)]
    for start in range(1, len(sizes)):
        before = sizes[max(start - OPEN_YEARS, 0) : start]
        if max(sizes[start:]) < CLOSED * min(before):
            return float(np.mean(before))
    return 0.0


@dataclass(frozen=True)
class ControlRule:
    p_star: float
    ramp: tuple[float, float]
    largest_rise: float | None

    def acl(self, limit: Limit, before: Before) -> Advice:
        abc = limit.abc(self.p_star)
        catch, steps, how = abc.catch, [*abc.steps], "The ABC, as there is no biomass for a ramp"
        may_reopen = not before.catch
        if limit.future and (depletion := limit.future.depletion) is not None:
            (lowest, top), share = self.ramp, float(ramp(depletion, *self.ramp).mean())
            catch, how = share * catch, "The ABC on the ramp"
            median = float(np.median(depletion))
            may_reopen |= before.may_be_cut and median < top
            biomass = f"The median of the draws, in {limit.year - 1}"
            shape = f"The mean over the draws: 1 from {top:.0%} of unfished, and 0 at {lowest:.0%}"
            steps += [
                Step("Spawning biomass over unfished", median, biomass),
                Step("Share on the ramp", share, shape),
                Step("ABC on the ramp", catch, "ABC \u00d7 that share", "catch"),
            ]
        if (rise := self.largest_rise) is not None:
            most = before.catch * (1 + rise) ** before.years
            allowed = f"That, raised by {rise:.0%} for {plural(before.years, 'year')}"
            steps += [
                Step(before.name, before.catch, before.how, "catch"),
                Step("Most after a rise", most, allowed, "catch"),
            ]
            reopened = REOPENING * catch if may_reopen or before.before_closure else 0.0
            how_reopened = f"{REOPENING:.0%} of the limit before any rise, to reopen"
            if 0 < before.before_closure * (1 + rise) < reopened:
                reopened = before.before_closure * (1 + rise)
                how_reopened = f"The catch before the closure, raised by {rise:.0%}"
            if most < reopened:
                catch, how = reopened, how_reopened
            elif most < catch:
                catch, how = most, "The most after a rise"
        steps.append(Step("ACL", catch, how, "catch"))
        return replace(abc, catch=catch, steps=tuple(steps))


# How many years' index is averaged, and how long before the advice it may end.
YEARS, OLDEST = 2, 3


def _mean_index(index: ByYear, years: range, name: str) -> Step:
    if not any((known := between(index, years[0], years[-1])).values()):
        raise NoAdviceError.of("index_years_missing", years=years)
    return Step(name, mean_of(known), f"The mean of {year_ranges(known)}")


def indexed_catch(
    index: ByYear, year: int, held: float | None, anchor: Callable[[], tuple[Advice, range]]
) -> Advice:
    """`anchor` gives an ACL and the years of the stock behind it, unless a rate is `held`."""
    if not index:
        raise NoAdviceError.of("no_index")
    last = max(max(index), year - OLDEST)
    now = _mean_index(index, range(last - YEARS + 1, last + 1), "Latest index (I)")
    acl, steps = Advice(year=year), [Step("Catch per index (H)", held or 0, "Held")]
    if not held:
        acl, years = anchor()
        then = _mean_index(index, years, "Index behind the ACL")
        rate = Step("Catch per index (H)", acl.catch / then.value, "ACL over that index")
        steps = [acl.steps[-1], then, rate]
    catch = steps[-1].value * now.value
    return Advice(
        year=year,
        catch=catch,
        steps=(*steps, now, Step("Catch", catch, "H \u00d7 I", "catch")),
        warnings=acl.warnings,
        held={"catch_per_index": steps[-1].value},
    )
