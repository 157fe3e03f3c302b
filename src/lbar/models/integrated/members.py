"""The ensemble's members: the versions of the integrated model that are fitted to one fishery.

The members follow from the settings and the fleets, and not from how well they fit. Selectivity is
either flat-topped or allowed a dome, and the fleets are either fitted apart or pooled into one.
That gives up to four members.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from lbar.core.environment import cores
from lbar.data import MINOR_SHARE
from lbar.errors import CannotFitError
from lbar.models.integrated import constants
from lbar.models.integrated.data import Fishery, Fleet, Shape, catch_in

# Fewer years of lengths cannot tell a year class from a change in fishing.
FEWEST_YEARS = 3
# Members are fitted in parallel threads only if the gears have this many sampled years in all. In
# smaller fits, the threads would only wait for each other.
SAMPLES_FOR_THREADS = 60
Result = TypeVar("Result")
# A member is named for the first of these shapes that any of its fleets has.
_SHAPES = {"either": "may be domed", "dome": "domed", "flat": "flat"}


class Member(NamedTuple):
    """One version of the model. `gears` is "apart" or "pooled", or "" if there is no choice."""

    gears: str
    shape: Shape

    @property
    def name(self) -> str:
        shape = _SHAPES[self.shape]
        return f"Gears {self.gears}, {shape}" if self.gears else shape.capitalize()


def whole_catch(fleets: Sequence[Fleet]) -> dict[int, float]:
    """Return the fleets' total catch by year, with each fleet's gaps filled by interpolation.

    A year is left out if the filled values would be more than MINOR_SHARE of its total.
    """
    years = sorted({year for fleet in fleets for year in fleet.catch})
    filled = [np.interp(years, [*fleet.catch], [*fleet.catch.values()]) for fleet in fleets]
    totals = zip(years, np.sum(filled, axis=0), catch_in(fleets, years), strict=True)
    return {year: total for year, total, known in totals if total - known <= MINOR_SHARE * total}


def cvs_of_whole_catch(fishery: Fishery) -> dict[int, float]:
    """Return the total catch's CV in the years for which any gear states one.

    The gears' errors are taken to be independent.
    """
    fleets = fishery.fleets
    cvs = {}
    for year in sorted({year for fleet in fleets for year in fleet.catch_cv}):
        sds = (
            fleet.catch.get(year, 0) * fleet.catch_cv.get(year, fishery.assumptions.catch_cv)
            for fleet in fleets
        )
        cvs[year] = math.hypot(*sds) / catch_in(fleets, [year])[0]
    return cvs


def _pooled(fishery: Fishery) -> Fishery | None:
    """Return the fishery as one fleet, with the main gear's lengths and all the catch.

    The main gear has the largest share of the catch over its sampled years, with recent years
    counting most. The result is None if there is only one fleet, or no usable total catch.
    """
    fleets = fishery.fleets
    catch = whole_catch(fleets) if len(fleets) > 1 else {}
    if not any(catch.values()):
        return None

    def importance(fleet: Fleet) -> float:
        shares = [fleet.catch.get(year, 0) / (catch.get(year) or math.inf) for year in fleet.years]
        return np.exp((fleet.years - fishery.years[-1]) / constants.MAIN_GEAR_MEMORY) @ shares

    pooled = replace(
        max(fleets, key=importance),
        catch=catch,
        catch_cv=cvs_of_whole_catch(fishery),
        discards={year: sum(fleet.discards.get(year, 0) for fleet in fleets) for year in catch},
    )
    return replace(fishery, fleets=[pooled])


def members_of(fishery: Fishery) -> dict[Member, Fishery]:
    """Return the data for each member. The first member is the one that assumes least.

    A member with flat-topped selectivity is added only if some fleet's shape is "either".
    """
    if len(fishery.years) < FEWEST_YEARS:
        raise CannotFitError.of("integrated_needs_years", fewest_years=FEWEST_YEARS)
    pooled = _pooled(fishery)
    by_gears = {"apart": fishery, "pooled": pooled} if pooled else {"": fishery}
    members = {}
    for gears, data in by_gears.items():
        shape = min(map(data.shape_of, data.fleets), key=list(_SHAPES).index)
        members[Member(gears, shape)] = data
        if shape == "either":
            flat = [
                replace(fleet, selectivity="flat") if data.shape_of(fleet) == "either" else fleet
                for fleet in data.fleets
            ]
            members[Member(gears, "flat")] = replace(data, fleets=flat)
    return members


def for_each_member(
    work: Callable[[Member], Result], members: Iterable[Member], fishery: Fishery
) -> dict[Member, Result]:
    """Return `work(member)` for each member, leaving out those that raise CannotFitError.

    If every member raises it, so does this function. A large fishery's fits are mostly matrix
    products, so they run in threads.
    """
    is_large = sum(len(gear.years) for gear in fishery.sampled) >= SAMPLES_FOR_THREADS
    with ThreadPoolExecutor(cores() if is_large else 1) as pool:
        jobs = {member: pool.submit(np.errstate(over="ignore")(work), member) for member in members}
    fitted = [member for member in jobs if not isinstance(jobs[member].exception(), CannotFitError)]
    # If none was fitted, asking for the first one's result raises its error.
    return {member: jobs[member].result() for member in fitted or jobs}
