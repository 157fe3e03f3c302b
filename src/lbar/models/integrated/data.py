"""What the integrated model is given: compositions, catch, indices, and priors on the fish."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self, get_args

import numpy as np

from lbar.core import limits
from lbar.core.arrays import Floats
from lbar.core.wording import list_years
from lbar.errors import InputError, Problems
from lbar.models.data import Index

RECENT_YEARS = 10
CatchKind = Literal["weight", "numbers"]
Shape = Literal["either", "flat", "dome"]
DEFAULT_CVS = {"linf": 0.1, "k": 0.1, "cv_length": 0.15, "m": 0.3, "l_mat": 0.1}


def numbered(names: list[str]) -> list[str]:
    """Names that are shared get a number."""
    return [
        name if names.count(name) == 1 else f"{name} {names[: at + 1].count(name)}".strip()
        for at, name in enumerate(names)
    ]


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

    selectivity: Shape = "either"
    drift: float = 0.03
    size_limits: Mapping[int, float] = field(default_factory=dict)
    start: Literal["either", "unfished"] = "either"
    steepness: float = 0.75
    recruitment_sd: float = 0.6
    catch_cv: float = 0.05
    real_jumps: Sequence[int] = ()

    def __post_init__(self) -> None:
        if self.selectivity not in get_args(Shape):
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
    `catch_cv` has any years' own CVs, and `discards` the part of their catch that was thrown back
    dead and is not in the lengths. `selectivity` replaces the fishery's assumption for this gear.
    Years that share one pooled sample each have its row and an equal part of its size, and
    `pooled_from` maps each of them to the first.
    """

    years: Floats
    compositions: Floats
    sample_sizes: Floats = field(default=None)  # type: ignore[arg-type]
    largest_sample: float = 50.0
    catch: Mapping[int, float] = field(default_factory=dict)
    name: str = ""
    catch_cv: Mapping[int, float] = field(default_factory=dict)
    discards: Mapping[int, float] = field(default_factory=dict)
    selectivity: Shape | None = None
    pooled_from: Mapping[int, int] = field(default_factory=dict)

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
        cvs, discards = (
            {int(year): float(one) for year, one in given.items() if catch.get(year) and one == one}
            for given in (self.catch_cv, self.discards)
        )
        if bad := [year for year, one in cvs.items() if not 0 <= one < math.inf]:
            raise InputError(f"A catch's CV must be 0 or above. Correct {list_years(bad)}.")
        if bad := [year for year, one in discards.items() if not 0 <= one <= catch[year]]:
            raise InputError(
                f"Discards are a part of the catch, from 0 to all of it. Correct {list_years(bad)}."
            )
        if self.selectivity not in (None, *get_args(Shape)):
            raise InputError("selectivity is 'either', 'flat' or 'dome'.")
        object.__setattr__(self, "catch_cv", cvs)
        object.__setattr__(self, "discards", discards)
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
    lognormal priors; `cvs` replaces their default CVs by name, and 0 fixes a value. `surveys`
    have lengths and no catch. `indices` are any beside `index`.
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
    surveys: Sequence[Fleet] = ()
    indices: Sequence[Index] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "edges", np.array(self.edges, float))
        object.__setattr__(self, "cvs", DEFAULT_CVS | dict(self.cvs))
        object.__setattr__(self, "surveys", [one for one in self.surveys if len(one.years)])
        problems = Problems()
        if not (len(self.edges) and self.edges[0] >= 0 and (np.diff(self.edges) > 0).all()):
            problems.add("The edges of the length classes must rise, from 0 or above.")
        if not self.fleets or any(not len(fleet.years) for fleet in self.fleets):
            problems.add("The integrated model needs lengths from every fleet.")
        elif any(one.compositions.shape[1] != len(self.edges) for one in self.sampled):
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
        if any(one.catch for one in self.surveys):
            problems.add("A survey has no catch. List a gear that has one among the fleets.")
        if any(one.error != "lognormal" for one in self.all_indices):
            problems.add("The integrated model takes an index with lognormal error.")
        problems.raise_any()

    @property
    def sexes(self) -> tuple[Growth, ...]:
        return (self.growth, self.males) if self.males else (self.growth,)

    @property
    def sampled(self) -> list[Fleet]:
        return [*self.fleets, *self.surveys]

    @property
    def all_indices(self) -> list[Index]:
        return [one for one in (self.index, *self.indices) if one and len(one.years)]

    @property
    def named_indices(self) -> dict[str, Index]:
        names = numbered([one.name or one.gear or "" for one in self.all_indices])
        return dict(zip(names, self.all_indices, strict=True))

    @property
    def first_sampled_year(self) -> float:
        return min(one.years[0] for one in self.sampled)

    @property
    def years(self) -> Floats:
        """Those with lengths from the fleets."""
        return np.unique(np.concatenate([fleet.years for fleet in self.fleets]))

    @property
    def years_with_data(self) -> Floats:
        catches = [year for fleet in self.fleets for year in fleet.catch]
        others = [np.floor(one.years) for one in self.sampled] + [
            np.floor(one.years) for one in self.all_indices
        ]
        return np.unique(np.concatenate([catches, *others]))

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
        """A copy with no lengths or indices from year `first` to year `last`."""
        left = (
            one.subset((one.years < first) | (one.years >= last + 1)) for one in self.all_indices
        )
        return replace(
            self.with_indices([one for one in left if len(one.years)]),
            fleets=[one.without_years(first, last) for one in self.fleets],
            surveys=[one.without_years(first, last) for one in self.surveys],
        )

    def shape_of(self, fleet: Fleet) -> Shape:
        return fleet.selectivity or self.assumptions.selectivity

    def with_indices(self, indices: Sequence[Index]) -> Self:
        return replace(self, index=indices[0] if indices else None, indices=indices[1:])

    def without_catch(self) -> Self:
        """Only the first fleet remains, as nothing then shares the fishing among several."""
        return replace(self, fleets=[replace(self.fleets[0], catch={})])
