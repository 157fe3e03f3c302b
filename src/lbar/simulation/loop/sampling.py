"""Sample the closed loop's true stock in the way that the real fishery was sampled.

The past years keep their real sample sizes and size of errors. The future repeats the sampling of
the last years. Lc is the length from which fish count towards the mean length. The integrated model
is the one that fits length compositions, catch and indices together.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from lbar.core.arrays import ByYear, Floats
from lbar.models.compiling import on_demand
from lbar.simulation.loop.stock import AgeStructure, Gear, Year
from lbar.simulation.operating_model import CATCH_SD, EFFORT_SD

T = TypeVar("T")
# The future repeats the pattern of this many of the last years, gaps included.
PATTERN = 10
# The CV of the noise added to each sampled length, as a share of the CV of growth. The true stock
# has only a few values of Linf, and the noise fills the gaps between them.
LENGTH_JITTER = 0.15
# Simulated catch and index are scaled to match the real ones in this many of the last years.
MATCHED_YEARS = 3


class GearSeries(NamedTuple):
    """How one index, or one survey's lengths, is sampled.

    `by_year` has the index's log SD, or the survey's effective sample size. `gear` names the survey
    gear whose selectivity applies, or is None for the fishery's selectivity. `in_numbers` is False
    for an index of biomass.
    """

    gear: str | None
    by_year: ByYear
    in_numbers: bool = True


class SamplingDesign(NamedTuple):
    """What was observed in each real year, and how precisely.

    `samples` has each year's numbers of fish and of trips. `edges` are the length classes' lower
    edges, evenly spaced. `sigma` is None if fish were measured one by one or in classes. Otherwise
    the data are mean lengths alone, and a mean of n fish has an SD of sigma / sqrt(n). `weight_by`
    says what counts as a mean's sample size: "fish", "trips" or "equal". `trip_correlation` is the
    correlation among the fish of one trip. `index_sds` and `catch_sds` are on the log scale.
    """

    samples: Mapping[int, tuple[float, int]]
    lc: float
    edges: Floats
    sigma: float | None
    weight_by: str
    trip_correlation: float
    catch: ByYear
    # The one index that the mean-length models and the catch rules take.
    first_index: ByYear
    index_sds: ByYear
    index_in_numbers: bool
    # Only the integrated model takes these.
    indices: Mapping[str, GearSeries] = {}
    surveys: Mapping[str, GearSeries] = {}
    catch_sds: Mapping[int, float] = {}


class SimulatedData:
    """The simulated data. Each attribute is a dict keyed by year, in rising order.

    `means` has the mean length from Lc up, with its sample size. `counts` has the fishery's fish in
    each length class, and `effective_sizes` the effective size of that sample. `index` is the index
    for the mean-length models and catch rules. `indices` and `survey_counts` are for the integrated
    model, and are keyed by year and then by name.
    """

    def __init__(self) -> None:
        self.catch: dict[int, float] = {}
        self.index: dict[int, float] = {}
        self.effort: dict[int, float] = {}
        self.means: dict[int, tuple[float, float]] = {}
        self.counts: dict[int, Floats] = {}
        self.effective_sizes: dict[int, float] = {}
        self.catch_sds: dict[int, float] = {}
        self.indices: dict[int, dict[str, float]] = {}
        self.survey_counts: dict[int, dict[str, Floats]] = {}

    def until(self, last: int) -> SimulatedData:
        """Return a copy of the data up to and including the year `last`."""
        earlier = SimulatedData()
        for name, series in vars(self).items():
            series = vars(earlier)[name] = series.copy()
            while series and next(reversed(series)) > last:
                series.popitem()
        return earlier


@on_demand
def _draw_sample(
    lengths: Floats,
    caught: Floats,
    by_trip: Floats,
    by_fish: Floats,
    correlation: float,
    jitter: float,
    edges: Floats,
    lc: float,
) -> tuple[Floats, int, float]:
    """Draw a sample of lengths from the numbers `caught` at the ascending `lengths`.

    A normal copula makes the fish of one trip alike. `by_trip` has a standard normal deviate for
    each trip. `by_fish` has two for each fish: the first picks its length, and the second adds
    noise with a CV of `jitter`.

    Return the counts by length class, the number of fish from Lc up, and the sum of those fish's
    lengths. The first and last classes include all shorter and longer fish. The loop runs for every
    fish, so numba compiles it.
    """
    # The number of fish shorter than each length, counting half of those at that length.
    shorter = np.cumsum(caught) - caught / 2
    total = caught.sum()
    trip_weight = math.sqrt(correlation / 2)
    fish_weight = math.sqrt((1 - correlation) / 2)
    counts = np.zeros(len(edges))
    n_from_lc = 0
    summed_length = 0.0
    for fish in range(len(by_fish)):
        deviate = trip_weight * by_trip[fish % len(by_trip)] + fish_weight * by_fish[fish, 0]
        rank = min(max(total * math.erfc(-deviate) / 2, shorter[0]), shorter[-1])
        i = max(np.searchsorted(shorter, rank), 1)
        part = (shorter[i] - rank) / (shorter[i] - shorter[i - 1] + 1e-300)
        length = lengths[i] - part * (lengths[i] - lengths[i - 1])
        length *= 1 + jitter * by_fish[fish, 1]
        number = int((length - edges[0]) / (edges[1] - edges[0]))
        counts[min(max(number, 0), len(edges) - 1)] += 1
        if length >= lc:
            n_from_lc += 1
            summed_length += length
    return counts, n_from_lc, summed_length


def _scale(real: ByYear, simulated: ByYear) -> float:
    """Return the ratio of real to simulated totals in the last shared years, or 0 with none."""
    years = [year for year in real if real[year] and simulated.get(year)][-MATCHED_YEARS:]
    if not years:
        return 0
    return sum(real[year] for year in years) / sum(simulated[year] for year in years)


class Sampler:
    """Observes one true stock.

    `history` is the stock's state in each past year. It sets the factors, such as `catch_scale`,
    that convert the simulated catch and index into the real data's units.
    """

    def __init__(
        self,
        design: SamplingDesign,
        fish: AgeStructure,
        history: Mapping[int, Year],
        surveys: Mapping[str, Gear],
    ) -> None:
        self._design = design
        self._fish = fish
        self._last_real_year = max(history)
        self._surveys = {name: fish.select(gear) for name, gear in surveys.items()}
        self._order = fish.lengths.argsort(axis=None)
        self._lengths = fish.lengths.take(self._order)
        catches = {year: state.catch for year, state in history.items()}
        indices = {year: self._true_index(state) for year, state in history.items()}
        # With no real catch, the mean simulated catch of the last years is the unit.
        ones = dict.fromkeys(history, 1.0)
        self.catch_scale = _scale(design.catch, catches) or _scale(ones, catches) or 1.0
        self._index_scale = _scale(design.first_index, indices) or 1.0

    def _planned(self, series: Mapping[int, T], year: int) -> T | None:
        """Return a series' value for a year, or None if nothing is sampled in that year.

        A future year takes its value from the series' last PATTERN years, which repeat in a cycle.
        """
        if year > self._last_real_year and series:
            last = max(series)
            year = last - (last - year) % min(PATTERN, last - min(series) + 1)
        return series.get(year)

    def _counted(self, state: Year, gear: str | None, in_numbers: bool) -> Floats:
        """Return the numbers or biomass, by growth group and age, that a survey's gear selects.

        If `gear` is None, use the fishery's selectivity.
        """
        selection = state.selection if gear is None else self._surveys[gear]
        return state.average * selection.kept * (1 if in_numbers else self._fish.weight)

    def _true_index(self, state: Year) -> float:
        return self._counted(state, None, self._design.index_in_numbers).sum()

    def _measure(
        self, caught: Floats, by_trip: Floats, correlation: float, n: int, rng: np.random.Generator
    ) -> tuple[Floats, int, float]:
        """Sample n of the fish caught, as `_draw_sample` does."""
        return _draw_sample(
            self._lengths,
            caught.take(self._order),
            by_trip,
            rng.standard_normal((n, 2)),
            float(correlation),
            LENGTH_JITTER * self._fish.traits.growth_cv,
            self._design.edges,
            float(self._design.lc),
        )

    def _observe_lengths(
        self, record: SimulatedData, year: int, state: Year, rng: np.random.Generator
    ) -> None:
        """Add the fishery's lengths to `record`, if the year is one that is sampled."""
        design = self._design
        sample_size = self._planned(design.samples, year)
        # With no catch, there are no fish to measure.
        if not sample_size or state.catch <= 1e-12:
            return
        n, trips = sample_size
        caught = state.average * state.selection.kept
        if design.sigma is not None:
            mean = rng.normal(self._fish.mean_length(caught, design.lc), design.sigma / n**0.5)
            if mean > design.lc:
                record.means[year] = mean, n
            return
        correlation = design.trip_correlation
        by_trip = rng.standard_normal(trips)
        record.counts[year], above, total = self._measure(caught, by_trip, correlation, int(n), rng)
        record.effective_sizes[year] = n / (1 + (n / trips - 1) * correlation)
        if above:
            sizes = {"fish": above, "trips": min(trips, above), "equal": 1}
            record.means[year] = total / above, sizes[design.weight_by]

    def observe(
        self, record: SimulatedData, year: int, state: Year, rng: np.random.Generator
    ) -> None:
        """Add a year's data to the record, in the real data's units."""
        design = self._design
        catch_error, index_error, effort_error = rng.standard_normal(3).tolist()
        if year in design.catch or (design.catch and year > self._last_real_year):
            if sd := self._planned(design.catch_sds, year):
                record.catch_sds[year] = sd
            error = math.exp((sd or CATCH_SD) * catch_error)
            record.catch[year] = self.catch_scale * state.catch * error
        if sd := self._planned(design.index_sds, year):
            error = math.exp(sd * index_error)
            record.index[year] = self._index_scale * self._true_index(state) * error
        record.effort[year] = state.f * math.exp(EFFORT_SD * effort_error)
        self._observe_lengths(record, year, state, rng)
        for name, (gear, sds, in_numbers) in design.indices.items():
            if sd := self._planned(sds, year):
                index = self._counted(state, gear, in_numbers).sum() * rng.lognormal(0, sd)
                record.indices.setdefault(year, {})[name] = index
        for name, (gear, sizes, in_numbers) in design.surveys.items():
            if n := self._planned(sizes, year):
                caught = self._counted(state, gear, in_numbers)
                counts, _, _ = self._measure(caught, np.zeros(1), 0, math.ceil(n), rng)
                record.survey_counts.setdefault(year, {})[name] = counts
