"""Set the annual catch limit (ACL) from the acceptable biological catch (ABC).

The ABC is first cut on a ramp, which falls with the stock's biomass as in the 40-10 rule. The ACL
may then rise above the last one only in steps. For a stock with no population model there is also
the indexed rule, which sets one ACL and then moves the catch in proportion to an index.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lbar.advice.limits import Limit
from lbar.advice.result import Advice, NoAdviceError, Step, between, mean_of
from lbar.core.arrays import ByYear, Floats
from lbar.core.wording import plural, year_ranges

# After a deep cut, a share of the last ACL would take decades to reopen the fishery. So while the
# stock is still on the ramp, the ACL may go straight back to this share of the ABC on the ramp.
REOPENING = 0.4
# A fishery is closed while its catch stays under this share of each of this many years before.
CLOSED_SHARE = 0.25
OPEN_YEARS = 3
# How many years' index is averaged, and how many years before the advice it may end.
INDEX_YEARS = 2
OLDEST_INDEX = 3


def ramp(depletion: Floats, lowest: float, top: float) -> Floats:
    """Return the share of the ABC. The catch then falls in a line from `top` to 0 at `lowest`."""
    return np.clip(top / (top - lowest) * (1 - lowest / np.maximum(depletion, 1e-12)), 0, 1)


class Before(NamedTuple):
    """The catch that a rise is measured from, and how many `years` of rise are allowed since.

    `may_be_cut` says that an ACL may have held that catch down. `name` and `how` describe it in the
    report. `before_closure` is the yearly catch before a closure that is still in force.
    """

    catch: float
    may_be_cut: bool
    years: int = 1
    name: str = "Last ACL"
    how: str = ""
    before_closure: float = 0.0


def catch_before_closure(catch: ByYear) -> float:
    """Return the mean catch of the last open years, or 0 if the fishery is open.

    A closure seldom stops all bycatch, so it is known by a fall that has lasted to the last year.
    """
    catches = [catch[year] for year in sorted(catch)]
    for start in range(1, len(catches)):
        before = catches[:start][-OPEN_YEARS:]
        if max(catches[start:]) < CLOSED_SHARE * min(before):
            return float(np.mean(before))
    return 0.0


class ControlRule(NamedTuple):
    """The ABC's risk of overfishing, the ramp's two depletions, and the largest yearly rise."""

    p_star: float
    ramp: tuple[float, float]
    largest_rise: float | None

    def acl(self, limit: Limit, before: Before) -> Advice:
        """Return the ABC, cut on the ramp and then capped at the largest rise."""
        abc = limit.abc(self.p_star)
        catch = abc.catch
        steps = [*abc.steps]
        how = "The ABC, as there is no biomass for a ramp"
        may_reopen = not before.catch or before.before_closure > 0
        depletion = limit.future.depletion if limit.future else None
        if depletion is not None:
            lowest, top = self.ramp
            share = float(ramp(depletion, lowest, top).mean())
            catch *= share
            how = "The ABC on the ramp"
            median = float(np.median(depletion))
            may_reopen |= before.may_be_cut and median < top
            biomass = f"The median of the draws, in {limit.year - 1}"
            shape = f"The mean over the draws: 1 from {top:.0%} of unfished, and 0 at {lowest:.0%}"
            steps += [
                Step("Spawning biomass over unfished", median, biomass),
                Step("Share on the ramp", share, shape),
                Step("ABC on the ramp", catch, "ABC × that share", "catch"),
            ]
        rise = self.largest_rise
        if rise is not None:
            most = before.catch * (1 + rise) ** before.years
            allowed = f"That, raised by {rise:.0%} for {plural(before.years, 'year')}"
            steps += [
                Step(before.name, before.catch, before.how, "catch"),
                Step("Most after a rise", most, allowed, "catch"),
            ]
            reopened = REOPENING * catch
            how_reopened = f"{REOPENING:.0%} of the limit before any rise, to reopen"
            if 0 < before.before_closure * (1 + rise) < reopened:
                reopened = before.before_closure * (1 + rise)
                how_reopened = f"The catch before the closure, raised by {rise:.0%}"
            if may_reopen and most < reopened:
                catch = reopened
                how = how_reopened
            elif most < catch:
                catch = most
                how = "The most after a rise"
        return replace(abc, catch=catch, steps=(*steps, Step("ACL", catch, how, "catch")))


def _mean_index(index: ByYear, years: range, name: str) -> Step:
    values = between(index, years[0], years[-1])
    if not any(values.values()):
        raise NoAdviceError.of("index_years_missing", years=years)
    return Step(name, mean_of(values), f"The mean of {year_ranges(values)}")


def indexed_catch(
    index: ByYear, year: int, rate: float | None, anchor: Callable[[], tuple[Advice, range]]
) -> Advice:
    """Advise a catch of `rate` times the latest index.

    With no `rate` yet, `anchor` gives an ACL and the years of the stock behind it, which set one.
    """
    if not index:
        raise NoAdviceError.of("no_index")
    end = max(*index, year - OLDEST_INDEX) + 1
    latest = _mean_index(index, range(end - INDEX_YEARS, end), "Latest index (I)")
    acl = Advice(year=year)
    steps = []
    how = "Held"
    if not rate:
        acl, years = anchor()
        behind_acl = _mean_index(index, years, "Index behind the ACL")
        steps = [acl.steps[-1], behind_acl]
        rate = acl.catch / behind_acl.value
        how = "ACL over that index"
    catch = rate * latest.value
    steps += [
        Step("Catch per index (H)", rate, how),
        latest,
        Step("Catch", catch, "H × I", "catch"),
    ]
    to_keep = {"catch_per_index": rate}
    return Advice(year=year, catch=catch, steps=tuple(steps), warnings=acl.warnings, held=to_keep)
