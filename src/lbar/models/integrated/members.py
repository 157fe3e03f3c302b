"""The ensemble's members, fixed in advance: two shapes of selectivity, gears apart or pooled."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from lbar.core.environment import cores
from lbar.data import MINOR_SHARE
from lbar.errors import CannotFitError
from lbar.models.integrated import constants as c
from lbar.models.integrated.data import Fishery, Fleet, Shape

# With fewer years of lengths, over all gears, threads would only wait for each other.
SAMPLES_FOR_THREADS = 60
Key = TypeVar("Key")
Given = TypeVar("Given")
Found = TypeVar("Found")
_SHAPES = {"either": "may be domed", "flat": "flat", "dome": "domed"}


class Member(NamedTuple):
    """`gears` is "apart" or "pooled", and empty where there is only one."""

    gears: str
    shape: Shape

    @property
    def name(self) -> str:
        shape = _SHAPES[self.shape]
        return f"Gears {self.gears}, {shape}" if self.gears else shape.capitalize()


def whole_catch(fleets: Sequence[Fleet]) -> dict[int, float]:
    """A year is unknown if, by the years beside it, a gear with no value took much."""
    years = sorted({year for one in fleets for year in one.catch})
    filled = np.array([np.interp(years, [*one.catch], [*one.catch.values()]) for one in fleets])
    missing = np.sum(filled * [[year not in one.catch for year in years] for one in fleets], axis=0)
    totals = filled.sum(axis=0)
    return {y: totals[at] for at, y in enumerate(years) if missing[at] <= MINOR_SHARE * totals[at]}


def cvs_of_whole_catch(fishery: Fishery) -> dict[int, float]:
    """In the years for which any gear states one, with the gears' errors independent."""
    usual, found = fishery.assumptions.catch_cv, {}
    for year in sorted({year for one in fishery.fleets for year in one.catch_cv}):
        parts = [(one.catch.get(year, 0), one.catch_cv.get(year, usual)) for one in fishery.fleets]
        found[year] = math.hypot(*(catch * cv for catch, cv in parts)) / sum(
            one for one, _ in parts
        )
    return found


def _pooled(fishery: Fishery) -> Fishery | None:
    """The main gear's lengths stand for all the catch."""
    fleets = fishery.fleets
    if len(fleets) < 2 or not any((catch := whole_catch(fleets)).values()):
        return None

    def importance(fleet: Fleet) -> float:
        shares = [fleet.catch.get(year, 0) / (catch.get(year) or math.inf) for year in fleet.years]
        return float(np.exp((fleet.years - fishery.years[-1]) / c.MAIN_GEAR_MEMORY) @ shares)

    whole = replace(
        max(fleets, key=importance),
        catch=catch,
        catch_cv=cvs_of_whole_catch(fishery),
        discards={year: sum(one.discards.get(year, 0) for one in fleets) for year in catch},
    )
    return replace(fishery, fleets=[whole])


def members_of(fishery: Fishery) -> dict[Member, Fishery]:
    """The first assumes least and has all the data. What the analyst knows leaves fewer."""
    pooled, members = _pooled(fishery), {}
    for gears, data in ({"apart": fishery, "pooled": pooled} if pooled else {"": fishery}).items():
        known = {data.shape_of(one) for one in data.fleets}
        if "either" not in known:
            members[Member(gears, "dome" if "dome" in known else "flat")] = data
            continue
        flat = [
            replace(one, selectivity="flat") if data.shape_of(one) == "either" else one
            for one in data.fleets
        ]
        members[Member(gears, "either")] = data
        members[Member(gears, "flat")] = replace(data, fleets=flat)
    return members


def for_each(
    work: Callable[[Given], Found], items: Mapping[Key, Given], fishery: Fishery
) -> dict[Key, Found]:
    """Those that can be fitted. Large fits are mostly matrix products, which threads can share."""
    failures = []

    @np.errstate(over="ignore")
    def attempt(item: Given) -> Found | None:
        try:
            return work(item)
        except CannotFitError as error:
            failures.append(error)
            return None

    is_large = sum(len(one.years) for one in fishery.sampled) >= SAMPLES_FOR_THREADS
    with ThreadPoolExecutor(cores()) as pool:
        done = (pool.map if is_large else map)(attempt, items.values())
        found = {key: one for key, one in zip(items, done, strict=True) if one is not None}
    if not found:
        raise failures[0]
    return found
