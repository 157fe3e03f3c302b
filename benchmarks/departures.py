"""Simulate a random fishery that departs from the estimators' assumptions.

It has 30 years of lengths sampled by trip, with catch, effort and an index. Its F is set as a
multiple of F30%, the F that leaves an SPR of 0.3. The example's hind is one such fishery.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from lbar.core.arrays import Floats
from lbar.simulation import operating_model as om

YEARS = np.arange(1991, 2021)
LINF = 100.0
# The exponent of length in weight.
B = 3.0
CLASS_WIDTH = 2.0
# This scales the catch to a million recruits a year, of 10 kg at Linf.
TONNES = 1e4 / LINF**B
YEARS_BEFORE_SIZE_LIMIT = 15
# Beyond this, 2.5 times F30% would be a mortality that no fishery reaches.
LARGEST_F30 = 1.2
# A year's catch is taken from the stock in the middle of each third of it.
CATCH_MONTHS = (2, 6, 10)


class Departures(NamedTuple):
    """How a fishery breaks the assumptions: by default, in every way.

    `dome` is the selectivity at Linf.
    """

    growth_cv: float = 0.1
    logistic: bool = True
    recruitment_sd: float = 0.6
    steepness: float = 0.7
    trip_correlation: float = 0.3
    size_limit: bool = True
    dome: float = 0.5


def sample_trips(
    lengths: Floats, vulnerable: Floats, trips: int, correlation: float, rng: np.random.Generator
) -> pd.DataFrame:
    """Count fish by year, trip and lower edge. `vulnerable` has each year's fish at `lengths`.

    A normal copula makes the fish of one trip alike.
    """
    from scipy.special import ndtr

    order = lengths.argsort()
    samples = []
    for number, fish in enumerate(vulnerable[:, order]):
        trip = np.arange(trips).repeat(rng.poisson(om.FISH_A_TRIP, trips))
        deviates = np.sqrt(correlation) * rng.standard_normal(trips)[trip]
        deviates += np.sqrt(1 - correlation) * rng.standard_normal(len(trip))
        caught = np.interp(ndtr(deviates), (fish.cumsum() - fish / 2) / fish.sum(), lengths[order])
        lower_edges = caught // CLASS_WIDTH * CLASS_WIDTH
        sample = {"year": YEARS[number], "trip": number * trips + trip, "length": lower_edges}
        samples.append(pd.DataFrame(sample))
    return pd.concat(samples).value_counts(sort=False).reset_index()


class RandomFishery:
    """A fishery with M/K from 0.8 to 2.5, and 10 to 60 trips a year.

    It is `early` before any size limit, and `late` from then on.
    """

    def __init__(self, departures: Departures, rng: np.random.Generator) -> None:
        self.departures = departures
        self.f30 = np.inf
        while self.f30 >= LARGEST_F30:
            self.k = k = rng.uniform(0.1, 0.35)
            l50 = LINF * rng.uniform(0.3, 0.55)
            m = k * rng.uniform(0.8, 2.5)
            self.l_mat = LINF * rng.uniform(0.45, 0.6)
            l95, size_limit = l50 * rng.uniform([1.15, 1.1], [1.35, 1.25])
            self.early = self.late = om.make_fishery(
                LINF,
                k,
                m,
                l50,
                l95 if departures.logistic else l50,
                growth_cv=departures.growth_cv,
                dome=departures.dome,
                dome_power=2,
            )
            if departures.size_limit:
                self.late = self.early.with_size_limit(size_limit)
            self.f30 = om.true_f_at_spr(self.late, self.l_mat, B, 0.3)
        self.trips = int(rng.integers(10, 61))

    def cohorts(self, f: Floats, month: int = 0) -> om.Cohorts:
        """Return the stock in one month of each year, under an F by year."""
        months = month + om.STEPS * np.arange(len(f))
        later = {YEARS_BEFORE_SIZE_LIMIT * om.STEPS: self.late}
        return om.project(self.early, f[0], f.repeat(om.STEPS), months, later)

    def catch(self, f: Floats, recruits: Floats) -> Floats:
        by_month = [self.cohorts(f, month) for month in CATCH_MONTHS]
        biomass = [stock.total(recruits[-stock.year_classes :], B) for stock in by_month]
        return TONNES * f * np.mean(biomass, axis=0)

    def simulate(
        self, relative_f: Floats, rng: np.random.Generator
    ) -> tuple[pd.DataFrame, pd.DataFrame, Floats, float]:
        """Return the lengths, the series, the true recruits, and the last year class's strength."""
        departures = self.departures
        f = relative_f * self.f30
        stock = self.cohorts(f)
        strengths = om.lognormal_factors(
            departures.recruitment_sd, stock.year_classes, rng, om.RECRUITMENT_AUTOCORRELATION
        )
        fecundity = self.early.spawning(self.l_mat, B)
        spawning = stock.by_year_class(stock.alive * fecundity)
        spawning /= np.vdot(om.equilibrium(self.early, 0), fecundity)
        recruits = om.beverton_holt_recruits(spawning, departures.steepness, strengths)
        vulnerable = (stock.vulnerable * recruits[stock.birth_year][:, None]).reshape(len(f), -1)
        lengths = sample_trips(
            stock.lengths.ravel(), vulnerable, self.trips, departures.trip_correlation, rng
        )
        series = {
            "year": YEARS,
            "index": stock.total(recruits) * rng.lognormal(0, om.INDEX_SD, len(f)),
            "effort": 100 * f * rng.lognormal(0, om.EFFORT_SD, len(f)),
            "catch": self.catch(f, recruits) * rng.lognormal(0, om.CATCH_SD, len(f)),
        }
        return lengths, pd.DataFrame(series), recruits, strengths[-1]
