"""The data that a simulated fishery gives, when it is sampled as the real one is."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self, TypeVar

import numpy as np

from lbar.core.arrays import Floats
from lbar.simulation.departures import CATCH_SD, EFFORT_SD
from lbar.simulation.loop.stock import AgeStructure, Gear, Vulnerability, Year, measure, tally

T = TypeVar("T")
# The future repeats the pattern of this many of the last years, gaps included.
PATTERN = 10
# As a share of the CV of growth. It fills the gaps between the growth groups.
LENGTH_JITTER = 0.15


class GearSeries(NamedTuple):
    """An index's log SD by year, or a survey's independent fish. With no `gear`, the fishery's."""

    gear: str | None
    by_year: Mapping[int, float]
    in_numbers: bool = True


@dataclass(frozen=True, kw_only=True)
class FurtherData:
    """What the integrated model's ensemble takes, and the other models do not."""

    indices: Mapping[str, GearSeries] = field(default_factory=dict)
    surveys: Mapping[str, GearSeries] = field(default_factory=dict)
    catch_sds: Mapping[int, float] = field(default_factory=dict)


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
    further: FurtherData = field(default_factory=FurtherData)


@dataclass
class SimulatedData:
    """The simulated data by year. `means` has a mean length from Lc up and its sample size."""

    catch: dict[int, float] = field(default_factory=dict)
    index: dict[int, float] = field(default_factory=dict)
    effort: dict[int, float] = field(default_factory=dict)
    means: dict[int, tuple[float, float]] = field(default_factory=dict)
    counts: dict[int, Floats] = field(default_factory=dict)
    effective_sizes: dict[int, float] = field(default_factory=dict)
    catch_sds: dict[int, float] = field(default_factory=dict)
    indices: dict[int, dict[str, float]] = field(default_factory=dict)
    survey_counts: dict[int, dict[str, Floats]] = field(default_factory=dict)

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
    def __init__(
        self,
        design: SamplingDesign,
        fish: AgeStructure,
        last_real_year: int,
        surveys: Mapping[str, Gear],
    ) -> None:
        self._surveys = {name: fish.select(gear) for name, gear in surveys.items()}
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

    def _observe_further(
        self,
        record: SimulatedData,
        year: int,
        selection: Vulnerability,
        found: Year,
        rng: np.random.Generator,
    ) -> None:
        design, jitter = self.design, LENGTH_JITTER * self.fish.traits.growth_cv

        def due(every: Mapping[str, GearSeries]) -> Iterator[tuple[str, Floats, float]]:
            for name, one in every.items():
                if value := _as_in(one.by_year, year, self.last_real_year):
                    own = selection if one.gear is None else self._surveys[one.gear]
                    each = own.kept * (1 if one.in_numbers else self.fish.weight)
                    yield name, found.average * each, value

        for name, counted, sd in due(design.further.indices):
            record.indices.setdefault(year, {})[name] = counted.sum() * rng.lognormal(0, sd)
        for name, counted, fish in due(design.further.surveys):
            normals = np.zeros(1), rng.standard_normal((math.ceil(fish), 2))
            lengths = measure(self._lengths, counted.ravel()[self._order], *normals, 0.0, jitter)
            counts = tally(lengths, design.edges, float(design.lc))[0]
            record.survey_counts.setdefault(year, {})[name] = counts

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
            if stated := _as_in(design.further.catch_sds, year, self.last_real_year):
                record.catch_sds[year] = stated
            error = math.exp((stated or CATCH_SD) * errors[0])
            record.catch[year] = scales[0] * found.catch * error
        if sd := _as_in(design.index_sds, year, self.last_real_year):
            error = math.exp(sd * errors[1])
            record.index[year] = scales[1] * self.indexed(selection, found) * error
        record.effort[year] = found.f * math.exp(EFFORT_SD * errors[2])
        if (size := _as_in(design.samples, year, self.last_real_year)) and found.catch > 1e-12:
            self._measure(record, year, found.average * selection.kept, size, rng)
        self._observe_further(record, year, selection, found, rng)
