"""What the integrated model is given: compositions, catch, an index, and priors on the fish."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from lbar import limits
from lbar.arrays import Floats
from lbar.errors import InputError, Problems
from lbar.models.data import Index
from lbar.wording import list_years

RECENT_YEARS = 10
CatchKind = Literal["weight", "numbers"]
DEFAULT_CVS = {"linf": 0.1, "k": 0.1, "cv_length": 0.15, "m": 0.3, "l_mat": 0.1}


@dataclass(frozen=True, kw_only=True)
class Growth:
    """One sex's growth and M, or those of both. `cv_length` is the CV of length at age."""

    linf: float
    k: float
    m: float
    t0: float = 0.0
    cv_length: float = 0.1

    def __post_init__(self) -> None:
        for name in ("linf", "k", "m", "cv_length"):
            if not 0 < (value := getattr(self, name)) < math.inf:
                raise InputError(f"{name} is {value:g}. It must be a number above 0.")


@dataclass(frozen=True, kw_only=True)
class Assumptions:
    """As the keys of `models.integrated`. `size_limits` gives each limit by its first year."""

    selectivity: Literal["either", "flat", "dome"] = "either"
    drift: float = 0.03
    size_limits: Mapping[int, float] = field(default_factory=dict)
    start: Literal["either", "unfished"] = "either"
    steepness: float = 0.75
    recruitment_sd: float = 0.6
    catch_cv: float = 0.05
    real_jumps: Sequence[int] = ()

    def __post_init__(self) -> None:
        if self.selectivity not in ("either", "flat", "dome"):
            raise InputError("selectivity is 'either', 'flat' or 'dome'.")
        if self.start not in ("either", "unfished"):
            raise InputError("start is 'either' or 'unfished'.")
        if not (0.2 < self.steepness < 1 and self.catch_cv > 0):
            raise InputError("steepness must be between 0.2 and 1, and catch_cv above 0.")
        if not (self.drift >= 0 and self.recruitment_sd >= 0):
            raise InputError("drift and recruitment_sd must be 0 or above.")


@dataclass(frozen=True, eq=False, kw_only=True)
class Fleet:
    """`compositions` has a row for each of `years` and a column for each length class.

    Only a row's proportions matter. A row counts as no more independent fish than its entry in
    `sample_sizes`, if given, nor than `largest_sample`. `catch` is by year, with gaps.
    """

    years: Floats
    compositions: Floats
    sample_sizes: Floats = field(default=None)  # type: ignore[arg-type]
    largest_sample: float = 50.0
    catch: Mapping[int, float] = field(default_factory=dict)
    name: str = ""

    def __post_init__(self) -> None:
        years, rows = np.array(self.years, float), np.array(self.compositions, float, ndmin=2)
        sizes = years * np.nan if self.sample_sizes is None else np.array(self.sample_sizes, float)
        if not len(years) == len(rows) == len(sizes):
            raise InputError("years, compositions and sample_sizes need a row for each year.")
        if (years % 1 != 0).any() or len(np.unique(years)) < len(years):
            raise InputError("Compositions must be for whole years, one row for each.")
        if not (np.isfinite(rows) & (rows >= 0)).all() or (sizes < 0).any():
            raise InputError("Compositions and sample sizes must be numbers, 0 or above.")
        catch = {year: float(one) for year, one in self.catch.items() if not math.isnan(one)}
        if bad := [year for year, one in catch.items() if year % 1 or not 0 <= one < math.inf]:
            raise InputError(
                f"Catch must be 0 or above, and for whole years. Correct {list_years(bad)}."
            )
        kept = np.flatnonzero((rows.sum(axis=1) > 0) & (sizes != 0))
        kept = kept[np.argsort(years[kept])]
        for name, values in (("years", years), ("compositions", rows), ("sample_sizes", sizes)):
            object.__setattr__(self, name, values[kept])
        object.__setattr__(
            self, "catch", {int(y): catch[y] for y in sorted(catch) if any(catch.values())}
        )

    def without_years(self, first: float, last: float) -> Self:
        """Catch goes only from the end, since the fish were caught whatever is left out."""
        is_kept = (self.years < first) | (self.years > last)
        catch = {year: one for year, one in self.catch.items() if year < first or last < math.inf}
        return replace(self, compositions=self.compositions * is_kept[:, None], catch=catch)


@dataclass(frozen=True, eq=False, kw_only=True)
class Fishery:
    """A stock's data for the integrated model. All lengths share one unit.

    `edges` are the lower edges of the classes, and the last class is open. `growth` is that of
    all fish, or of the females when `males` is given. The life history is the median of
    lognormal priors; `cvs` replaces their default CVs by name, and 0 fixes a value. The index
    has the first fleet's selectivity.
    """

    edges: Floats
    fleets: Sequence[Fleet]
    growth: Growth
    males: Growth | None = None
    l_mat: float
    l_mat95: float | None = None
    b: float = 3.0
    cvs: Mapping[str, float] = field(default_factory=dict)
    growth_correlation: float = -0.9
    lorenzen: bool = False
    catch_kind: CatchKind = "weight"
    index: Index | None = None
    assumptions: Assumptions = field(default_factory=Assumptions)
    name: str = "stock"

    def __post_init__(self) -> None:
        object.__setattr__(self, "edges", np.array(self.edges, float))
        object.__setattr__(self, "cvs", DEFAULT_CVS | dict(self.cvs))
        problems = Problems()
        if not (len(self.edges) and self.edges[0] >= 0 and (np.diff(self.edges) > 0).all()):
            problems.add("The edges of the length classes must rise, from 0 or above.")
        if not self.fleets or any(not len(fleet.years) for fleet in self.fleets):
            problems.add("The integrated model needs lengths from every fleet.")
        elif any(fleet.compositions.shape[1] != len(self.edges) for fleet in self.fleets):
            problems.add("Compositions need a column for each lower edge.")
        elif np.ptp(years := self.years_with_data) > limits.MAX_YEARS:
            problems.add(
                f"The data run from {years[0]:g} to {years[-1]:g}, over the limit of"
                f" {limits.MAX_YEARS} years. Look for a mistyped year."
            )
        if len(self.fleets) > 1 and not all(one.catch for one in self.fleets):
            problems.add("Several fleets need each one's catch, to share the fishing among them.")
        if not 0 < self.l_mat < self.growth.linf:
            problems.add(f"l_mat ({self.l_mat:g}) must be above 0 and below Linf.")
        if self.catch_kind not in ("weight", "numbers"):
            problems.add("Catch is by 'weight' or in 'numbers'.")
        if {*self.cvs} - {*DEFAULT_CVS} or not all(0 <= cv < 10 for cv in self.cvs.values()):
            problems.add(f"cvs takes {', '.join(DEFAULT_CVS)}, each 0 or above.")
        if self.index and self.index.error != "lognormal":
            problems.add("The integrated model takes an index with lognormal error.")
        problems.raise_any()

    @property
    def sexes(self) -> tuple[Growth, ...]:
        return (self.growth, self.males) if self.males else (self.growth,)

    @property
    def years(self) -> Floats:
        """Those with lengths."""
        return np.unique(np.concatenate([fleet.years for fleet in self.fleets]))

    @property
    def years_with_data(self) -> Floats:
        catches = [year for fleet in self.fleets for year in fleet.catch]
        indexed = np.floor(self.index.years) if self.index else np.empty(0)
        return np.unique(np.concatenate([self.years, catches, indexed]))

    @property
    def has_catch(self) -> bool:
        return bool(self.fleets[0].catch)

    @property
    def share_without_catch(self) -> float:
        """Of the years that weigh most on the latest F, for the first fleet."""
        recent = np.arange(
            max(self.years[-1] - RECENT_YEARS + 1, self.years[0]), self.years[-1] + 1
        )
        return float(np.mean([year not in self.fleets[0].catch for year in recent]))

    def without_years(self, first: float, last: float = math.inf) -> Self:
        """A copy with no lengths or index from year `first` to year `last`."""
        fleets, index = [one.without_years(first, last) for one in self.fleets], self.index
        index = index and index.subset((index.years < first) | (index.years >= last + 1))
        return replace(self, fleets=fleets, index=index if index and len(index.years) else None)

    def without_catch(self) -> Self:
        """Only the first fleet remains, as nothing then shares the fishing among several."""
        return replace(self, fleets=[replace(self.fleets[0], catch={})])
