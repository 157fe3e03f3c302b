"""Simulate random fisheries that depart from the estimators' assumptions, singly or all together.

Each fishery has 30 years of lengths sampled by trip, with catch, effort and an index. Its F is set
as a multiple of F30%, the F that leaves an SPR of 0.3.
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from lbar.core.arrays import Floats
from lbar.simulation import operating_model as om

YEARS = np.arange(1991, 2021)
LINF = 100.0
# The exponent of length in weight.
B = 3.0
CLASS_WIDTH = 2.0
FISH_A_TRIP = 12
# This scales the catch to a million recruits a year, of 10 kg at Linf.
TONNES = 1e4 / LINF**B
YEARS_BEFORE_SIZE_LIMIT = 15
RELATIVE_F_RANGE = (0.3, 2.5)
RECRUITMENT_AUTOCORRELATION = 0.4
# Beyond this, 2.5 times F30% would be a mortality that no fishery reaches.
LARGEST_F30 = 1.2
# Log SDs of the errors of observation.
INDEX_SD = 0.2
EFFORT_SD = 0.1
CATCH_SD = 0.05
# A year's catch is taken from the stock in the middle of each third of it.
CATCH_MONTHS = (2, 6, 10)


@dataclass(frozen=True, kw_only=True)
class Departures:
    """How a fishery breaks the assumptions. The defaults meet them: a step in F, and a knife edge.

    With `ramp`, F changes along a line. `dome` is the selectivity at Linf. A survey's `index`
    counts the fish under a size limit too.
    """

    growth_cv: float = 0.0
    logistic: bool = False
    recruitment_sd: float = 0.0
    steepness: float = 1.0
    ramp: bool = False
    trip_correlation: float = 0.0
    size_limit: bool = False
    dome: float = 1.0
    index: Literal["fishery", "survey", "none"] = "fishery"


_ALL_TOGETHER = Departures(
    growth_cv=0.1,
    logistic=True,
    recruitment_sd=0.6,
    steepness=0.7,
    ramp=True,
    trip_correlation=0.3,
    size_limit=True,
    dome=0.5,
)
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
    "All together": _ALL_TOGETHER,
}
OTHER_INDICES = {
    "An index that the size limit does not touch": replace(_ALL_TOGETHER, index="survey"),
    "No index, and no size limit": replace(_ALL_TOGETHER, index="none", size_limit=False),
}


class StockAtEnd(NamedTuple):
    """What a closed loop needs to go on from the last year. `numbers` are by group and age."""

    fishery: om.TrueFishery
    numbers: Floats
    last_strength: float
    f30: float
    trips: int


@dataclass(frozen=True, eq=False)
class SampledFishery:
    """The data and the last year's truth. `lengths` has a row per trip and class, by lower edge.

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
    """Draw F/F30% by year between two levels: a step, or with `ramp` a line to the last year."""
    low, high = RELATIVE_F_RANGE
    shares = rng.random(2)
    levels = low * (high / low) ** shares if in_logs else low + (high - low) * shares
    change = YEARS[rng.integers(8, 21)]
    return np.interp(YEARS, [change - 1, YEARS[-1] if ramp else change], levels)


def sample_trips(
    lengths: Floats, vulnerable: Floats, trips: int, correlation: float, rng: np.random.Generator
) -> pd.DataFrame:
    """Return counts by year, trip and length class. `vulnerable` has each year's fish at `lengths`.

    A normal copula makes the fish of one trip alike.
    """
    from scipy.special import ndtr

    order = lengths.argsort()
    samples = []
    for number, fish in enumerate(vulnerable[:, order]):
        trip = np.arange(trips).repeat(rng.poisson(FISH_A_TRIP, trips))
        deviates = np.sqrt(correlation) * rng.standard_normal(trips)[trip]
        deviates += np.sqrt(1 - correlation) * rng.standard_normal(len(trip))
        caught = np.interp(ndtr(deviates), (fish.cumsum() - fish / 2) / fish.sum(), lengths[order])
        lower_edges = caught // CLASS_WIDTH * CLASS_WIDTH
        sample = {"year": YEARS[number], "trip": number * trips + trip, "length": lower_edges}
        samples.append(pd.DataFrame(sample))
    return pd.concat(samples).value_counts(sort=False).reset_index()


def simulate_fishery(
    departures: Departures, rng: np.random.Generator, relative_f: Floats | None = None
) -> SampledFishery:
    """Draw a fishery with M/K from 0.8 to 2.5 and 10 to 60 trips a year, and sample it.

    The stocks of a complex share one history of `relative_f`. By default it is drawn too.
    """
    f30 = np.inf
    while f30 >= LARGEST_F30:
        k = rng.uniform(0.1, 0.35)
        l50 = LINF * rng.uniform(0.3, 0.55)
        m = k * rng.uniform(0.8, 2.5)
        l_mat = LINF * rng.uniform(0.45, 0.6)
        l95 = l50 * rng.uniform(1.15, 1.35)
        size_limit = l50 * rng.uniform(1.1, 1.25)
        if not departures.logistic:
            l95 = l50
        early = om.make_fishery(
            LINF, k, m, l50, l95, growth_cv=departures.growth_cv, dome=departures.dome, dome_power=2
        )
        late = early.with_size_limit(size_limit) if departures.size_limit else early
        f30 = om.true_f_at_spr(late, l_mat, B, 0.3)
    trips = int(rng.integers(10, 61))
    if relative_f is None:
        relative_f = relative_f_history(rng, ramp=departures.ramp)
    f = relative_f * f30

    # The stock runs on for one more year, at F30%. It is seen at the start of each year, and then
    # in the catch months.
    n_years = len(YEARS)
    months = np.add.outer([0, *CATCH_MONTHS], np.arange(n_years + 1) * om.STEPS)
    later = {YEARS_BEFORE_SIZE_LIMIT * om.STEPS: late}
    seen = om.project(early, f[0], np.append(f, f30).repeat(om.STEPS), months.ravel(), later)
    starts = om.Cohorts(
        seen.lengths, seen.alive[:n_years], seen.vulnerable[:n_years], seen.birth_year[:n_years]
    )
    strengths = om.lognormal_recruits(
        departures.recruitment_sd, (1, starts.year_classes), rng, RECRUITMENT_AUTOCORRELATION
    )[0]
    fecundity = early.spawning(l_mat, B)
    spawning = starts.by_year_class(starts.alive * fecundity)
    spawning /= np.vdot(om.equilibrium(early, 0), fecundity)
    recruits = om.beverton_holt_recruits(spawning, departures.steepness, strengths)
    depletion = spawning[-1] @ recruits
    # The further year's class is of average strength.
    recruits = np.append(recruits, recruits[-1] / strengths[-1])
    biomass = seen.total(recruits, B).reshape(months.shape)[1:].mean(axis=0)

    cohort_sizes = recruits[starts.birth_year][:, None]
    vulnerable = starts.vulnerable * cohort_sizes
    by_length = vulnerable.reshape(n_years, -1)
    lengths = sample_trips(seen.lengths.ravel(), by_length, trips, departures.trip_correlation, rng)
    if departures.index == "survey":
        vulnerable = starts.alive * early.selectivity * cohort_sizes
    series = {
        "year": YEARS,
        "index": vulnerable.sum(axis=(1, 2)) * rng.lognormal(0, INDEX_SD, n_years),
        "effort": 100 * f * rng.lognormal(0, EFFORT_SD, n_years),
        "catch": TONNES * f * biomass[:-1] * rng.lognormal(0, CATCH_SD, n_years),
    }
    if departures.index == "none":
        del series["index"]
    last_numbers = seen.alive[n_years] * recruits[seen.birth_year[n_years]]
    return SampledFishery(
        {"linf": LINF, "k": k, "m": m, "l_mat": l_mat, "b": B},
        lengths,
        pd.DataFrame(series),
        relative_f[-1],
        om.true_spr(late, l_mat, B, f[-1]),
        depletion,
        TONNES * f30 * biomass[-1],
        StockAtEnd(late, last_numbers, strengths[-1], f30, trips),
    )
