"""Simulated fisheries that break the estimators' assumptions, one at a time or all together."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from lbar.core.arrays import Floats
from lbar.simulation import operating_model as om

YEARS = np.arange(1991, 2021)
LINF, B, CLASS_WIDTH = 100.0, 3.0, 2.0
FISH_A_TRIP = 12
# A million recruits, of 10 kg at Linf.
TONNES = 1e4 / LINF**B
LIMIT_YEAR = 15
F_RANGE = (0.3, 2.5)
RECRUITMENT_AUTOCORRELATION = 0.4
# Beyond this, 2.5 times F30% would be a mortality that no fishery reaches.
LARGEST_F30 = 1.2
INDEX_SD, EFFORT_SD, CATCH_SD = 0.2, 0.1, 0.05
# A year's catch is taken from the stock in the middle of each third of it.
CATCH_MONTHS = (2, 6, 10)


@dataclass(frozen=True, kw_only=True)
class Departures:
    """The defaults meet the assumptions: one step in F, and a knife edge."""

    growth_cv: float = 0.0
    logistic: bool = False
    recruitment_sd: float = 0.0
    steepness: float = 1.0
    ramp: bool = False
    trip_correlation: float = 0.0
    size_limit: bool = False
    dome: float = 1.0
    # A survey's index counts the fish under a size limit too.
    index: Literal["fishery", "survey", "none"] = "fishery"


DEPARTURES = {
    "None": Departures(),
    "Growth-type groups, CV 0.1": Departures(growth_cv=0.1),
    "Logistic selectivity": Departures(logistic=True),
    "Variable recruitment, log SD 0.6": Departures(recruitment_sd=0.6),
    "Beverton-Holt, steepness 0.7": Departures(steepness=0.7),
    "F on a ramp": Departures(ramp=True),
    "Fish of a trip alike, 0.3": Departures(trip_correlation=0.3),
    "A size limit from year 15": Departures(size_limit=True),
    "A dome, 0.5 at Linf": Departures(dome=0.5),
    "All together": Departures(
        growth_cv=0.1,
        logistic=True,
        recruitment_sd=0.6,
        steepness=0.7,
        ramp=True,
        trip_correlation=0.3,
        size_limit=True,
        dome=0.5,
    ),
}
OTHER_INDICES = {
    "An index that the size limit does not touch": replace(
        DEPARTURES["All together"], index="survey"
    ),
    "No index, and no size limit": replace(
        DEPARTURES["All together"], index="none", size_limit=False
    ),
}


class StockAtEnd(NamedTuple):
    """What a closed loop needs to go on from here. `numbers` are by group and age."""

    fishery: om.TrueFishery
    numbers: Floats
    last_strength: float
    f30: float
    trips: int


@dataclass(frozen=True, eq=False)
class SampledFishery:
    """`lengths` has a row per trip and class, by lower edge. The truth is the last year's.

    `next_limit` is the catch that F30% would take in the year after.
    """

    life: dict[str, float]
    lengths: pd.DataFrame
    series: pd.DataFrame
    relative_f: float
    spr: float
    depletion: float
    next_limit: float
    ending: StockAtEnd


def relative_f_history(rng: np.random.Generator, *, ramp: bool, in_logs: bool = False) -> Floats:
    """F/F30% by year, between two levels in F_RANGE: a step, or a line to the last year."""
    low, high = np.log(F_RANGE) if in_logs else F_RANGE
    before, after = (np.exp if in_logs else np.asarray)(rng.uniform(low, high, 2))
    years, start = np.arange(len(YEARS)), rng.integers(8, 21)
    return np.interp(years, [start - 1, years[-1] if ramp else start], [before, after])


def sample_trips(
    lengths: Floats, vulnerable: Floats, trips: int, correlation: float, rng: np.random.Generator
) -> pd.DataFrame:
    """`vulnerable` has a row per year. A normal copula makes the fish of one trip alike."""
    from scipy.special import ndtr

    order, years = np.argsort(lengths), []
    for number, (year, alive) in enumerate(zip(YEARS, vulnerable, strict=False)):
        trip = np.repeat(np.arange(trips), rng.poisson(FISH_A_TRIP, trips))
        deviates = np.sqrt(correlation) * rng.standard_normal(trips)[trip]
        deviates += np.sqrt(1 - correlation) * rng.standard_normal(len(trip))
        shares = np.cumsum(alive[order]) / alive.sum() - alive[order] / alive.sum() / 2
        caught = np.interp(ndtr(deviates), shares, lengths[order])
        lower = CLASS_WIDTH * np.floor(caught / CLASS_WIDTH)
        years.append(pd.DataFrame({"year": year, "trip": number * trips + trip, "length": lower}))
    return pd.concat(years).value_counts(sort=False).reset_index()


def _fisheries(
    departures: Departures, rng: np.random.Generator
) -> tuple[dict[str, float], om.TrueFishery, om.TrueFishery, float]:
    """A life history, its fishery before and after any size limit, and the latter's F30%."""
    while True:
        k, l50 = rng.uniform(0.1, 0.35), LINF * rng.uniform(0.3, 0.55)
        m, l_mat = k * rng.uniform(0.8, 2.5), LINF * rng.uniform(0.45, 0.6)
        l95, limit = l50 * rng.uniform(1.15, 1.35), l50 * rng.uniform(1.1, 1.25)
        first = om.make_fishery(
            LINF, k, m, l50, l95 if departures.logistic else None,
            growth_cv=departures.growth_cv, dome=departures.dome, dome_power=2,
        )  # fmt: skip
        last = first.with_size_limit(limit) if departures.size_limit else first
        if (f30 := om.true_f_at_spr(last, l_mat, B, 0.3)) < LARGEST_F30:
            return {"linf": LINF, "k": k, "m": m, "l_mat": l_mat, "b": B}, first, last, f30


def simulate_fishery(
    departures: Departures, rng: np.random.Generator, relative_f: Floats | None = None
) -> SampledFishery:
    """M/K from 0.8 to 2.5, and 10 to 60 trips a year. Stocks of a complex share `relative_f`."""
    life, first, last, f30 = _fisheries(departures, rng)
    l_mat, trips = life["l_mat"], int(rng.integers(10, 61))
    if relative_f is None:
        relative_f = relative_f_history(rng, ramp=departures.ramp)
    f = relative_f * f30
    months = np.add.outer([0, *CATCH_MONTHS], np.arange(len(YEARS)) * om.STEPS).ravel()
    months = np.append(months, len(YEARS) * om.STEPS + np.array([0, *CATCH_MONTHS]))
    f_by_month = np.append(f, f30).repeat(om.STEPS)
    seen = om.project(first, f[0], f_by_month, months, {LIMIT_YEAR * om.STEPS: last})
    cohorts = seen.at(slice(len(YEARS)))
    strengths = om.lognormal_recruits(
        departures.recruitment_sd, (1, cohorts.year_classes), rng, RECRUITMENT_AUTOCORRELATION
    )[0]
    spawning = first.spawning(l_mat, B)
    by_class = cohorts.by_year_class(cohorts.alive * spawning)
    by_class /= (om.equilibrium(first, 0) * spawning).sum()
    recruits = om.beverton_holt_recruits(by_class, departures.steepness, strengths)
    vulnerable = cohorts.vulnerable * recruits[cohorts.birth_year][:, None]
    vulnerable = vulnerable.reshape(len(YEARS), -1)
    lengths = sample_trips(
        cohorts.lengths.ravel(), vulnerable, trips, departures.trip_correlation, rng
    )
    counted = vulnerable
    if departures.index == "survey":
        counted = cohorts.alive * first.selectivity * recruits[cohorts.birth_year][:, None]
        counted = counted.reshape(len(YEARS), -1)
    series = {
        "year": YEARS,
        "index": counted.sum(axis=1) * rng.lognormal(0, INDEX_SD, len(YEARS)),
        "effort": 100 * f * rng.lognormal(0, EFFORT_SD, len(YEARS)),
    }
    totals = seen.total(recruits := np.append(recruits, recruits[-1] / strengths[-1]), B)
    end = -1 - len(CATCH_MONTHS)
    biomass = totals[:end].reshape(-1, len(YEARS))[1:].mean(axis=0)
    series["catch"] = TONNES * f * biomass * rng.lognormal(0, CATCH_SD, len(YEARS))
    return SampledFishery(
        life,
        lengths,
        pd.DataFrame(series).drop(columns=["index"] * (departures.index == "none")),
        float(relative_f[-1]),
        om.true_spr(last, l_mat, B, f[-1]),
        float(by_class[-1] @ recruits[:-1]),
        float(TONNES * f30 * totals[-len(CATCH_MONTHS) :].mean()),
        StockAtEnd(
            last, seen.alive[end] * recruits[seen.birth_year[end]], strengths[-1], f30, trips
        ),
    )
