"""The data that a simulated fishery gives, when it is sampled as the real one is."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self, TypeVar

import numpy as np

from lbar.arrays import Floats
from lbar.simulation.departures import CATCH_SD, EFFORT_SD
from lbar.simulation.loop.kernel import measure, tally
from lbar.simulation.loop.stock import AgeStructure, Vulnerability, Year

T = TypeVar("T")
# The future repeats the pattern of this many of the last years, gaps included.
PATTERN = 10
# As a share of the CV of growth. It fills the gaps between the growth groups.
LENGTH_JITTER = 0.15


@dataclass(frozen=True, kw_only=True)
class SamplingDesign:
    """What was observed in each real year.

    `samples` has the fish and trips. With `sigma`, the data are mean lengths alone, whose SD is
    that over the root of the fish. `index_sds` are log SDs. `edges` are lower edges, evenly spaced.
    """

    samples: Mapping[int, tuple[float, int]]
    lc: float
    edges: Floats
    sigma: float | None = None
    weight_by: str = "fish"
    trip_correlation: float = 0.0
    catch: Mapping[int, float] = field(default_factory=dict)
    index: Mapping[int, float] = field(default_factory=dict)
    index_sds: Mapping[int, float] = field(default_factory=dict)
    index_in_numbers: bool = False


@dataclass
class SimulatedData:
    """The simulated data by year. `means` has a mean length from Lc up and its sample size."""

    catch: dict[int, float] = field(default_factory=dict)
    index: dict[int, float] = field(default_factory=dict)
    effort: dict[int, float] = field(default_factory=dict)
    means: dict[int, tuple[float, float]] = field(default_factory=dict)
    counts: dict[int, Floats] = field(default_factory=dict)
    effective_sizes: dict[int, float] = field(default_factory=dict)

    def until(self, last: int) -> Self:
        parts = [dict(part) for part in vars(self).values()]
        for part in parts:
            while part and next(reversed(part)) > last:
                part.popitem()
        return type(self)(*parts)


def _as_in(series: Mapping[int, T], year: int, last_real_year: int) -> T | None:
    if year <= last_real_year or not series:
        return series.get(year)
    last = max(series)
    return series.get(last - (last - year) % min(PATTERN, last - min(series) + 1))


class Sampler:
    def __init__(self, design: SamplingDesign, fish: AgeStructure, last_real_year: int) -> None:
        self.design, self.fish, self.last_real_year = design, fish, last_real_year
        self._order = np.argsort(fish.lengths, axis=None)
        self._lengths = fish.lengths.ravel()[self._order]

    def indexed(self, selection: Vulnerability, found: Year) -> float:
        each = selection.kept * (1 if self.design.index_in_numbers else self.fish.weight)
        return float(np.vdot(found.average, each))

    def _measure(
        self,
        record: SimulatedData,
        year: int,
        caught: Floats,
        size: tuple[float, int],
        rng: np.random.Generator,
    ) -> None:
        design, (fish, trips) = self.design, size
        if design.sigma is not None:
            mean = self.fish.mean_length(caught, design.lc)
            mean += design.sigma / math.sqrt(fish) * rng.standard_normal()
            record.means |= {year: (mean, fish)} if mean > design.lc else {}
            return
        correlation, jitter = design.trip_correlation, LENGTH_JITTER * self.fish.traits.growth_cv
        normals = rng.standard_normal(trips), rng.standard_normal((int(fish), 2))
        lengths = measure(
            self._lengths, caught.ravel()[self._order], *normals, float(correlation), jitter
        )
        record.counts[year], above, total = tally(lengths, design.edges, float(design.lc))
        record.effective_sizes[year] = fish / (1 + (fish / trips - 1) * correlation)
        if above:
            sizes = {"fish": above, "trips": min(trips, above), "equal": 1}
            record.means[year] = total / above, sizes[design.weight_by]

    def observe(
        self,
        record: SimulatedData,
        year: int,
        selection: Vulnerability,
        found: Year,
        scales: tuple[float, float],
        rng: np.random.Generator,
    ) -> None:
        """`scales` turn catch and index into the real ones' units. No catch means no lengths."""
        design, errors = self.design, rng.standard_normal(3).tolist()
        if year in design.catch or (design.catch and year > self.last_real_year):
            record.catch[year] = scales[0] * found.catch * math.exp(CATCH_SD * errors[0])
        if sd := _as_in(design.index_sds, year, self.last_real_year):
            error = math.exp(sd * errors[1])
            record.index[year] = scales[1] * self.indexed(selection, found) * error
        record.effort[year] = found.f * math.exp(EFFORT_SD * errors[2])
        if (size := _as_in(design.samples, year, self.last_real_year)) and found.catch > 1e-12:
            self._measure(record, year, found.average * selection.kept, size, rng)
