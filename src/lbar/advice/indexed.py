"""A standing rule for stocks with no population model: one ACL, then moved with the index."""

from __future__ import annotations

from collections.abc import Callable

from lbar.advice.result import Advice, ByYear, NoAdviceError, Step, between, mean_of
from lbar.wording import year_ranges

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
