"""What the integrated model is given: length compositions, catch, indices and the life history.

A `Fishery` holds all of one stock's data. Each class checks its values as it is made.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self, get_args

import numpy as np

from lbar.core import limits
from lbar.core.arrays import ByYear, Floats
from lbar.errors import InputError, Problems
from lbar.models.data import Index

# The number of final years that count as recent. Their catch has most influence on the latest F.
RECENT_YEARS = 10
CatchKind = Literal["weight", "numbers"]
# The shape of selectivity: flat-topped, dome-shaped, or "either" to let the data decide.
Shape = Literal["either", "flat", "dome"]
# The priors' CVs for a life history that states none. M is always the least well known.
DEFAULT_CVS = {"linf": 0.1, "k": 0.1, "cv_length": 0.15, "m": 0.3, "l_mat": 0.1}


def numbered(names: list[str]) -> list[str]:
    """Add numbers to repeated names, so that ["a", "b", "a"] becomes ["a 1", "b", "a 2"]."""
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
        for name, value in vars(self).items():
            if name != "t0" and not 0 < value < math.inf:
                raise InputError(f"{name} is {value:g}. It must be a number above 0.")


@dataclass(frozen=True, kw_only=True)
class Assumptions:
    """The model's settings. All but `short_years` are keys of `models.integrated` in the config.

    `drift` is the log SD of the yearly change in selectivity, and `recruitment_sd` is the log SD of
    year-class strength. `size_limits` maps the first year of each minimum length to that length.
    `start` is "unfished", or "either" (fished or not), which estimates the F before the data.

    `real_jumps` are years in which the analyst confirms that the catch or index really jumped.
    `short_years` are years whose catch may be too low, because the catch table has no entry for a
    large gear, season or area. Some checks skip both kinds of year.
    """

    selectivity: Shape = "either"
    drift: float = 0.03
    size_limits: ByYear = field(default_factory=dict)
    start: Literal["either", "unfished"] = "either"
    steepness: float = 0.75
    recruitment_sd: float = 0.6
    catch_cv: float = 0.05
    real_jumps: Sequence[int] = ()
    short_years: Sequence[int] = ()

    def __post_init__(self) -> None:
        if self.selectivity not in get_args(Shape):
            raise InputError.of("fishery.shape_unknown")
        if self.start not in ("either", "unfished"):
            raise InputError("start is 'either' or 'unfished'.")
        if not (0.2 < self.steepness < 1 and self.catch_cv > 0):
            raise InputError("steepness must be between 0.2 and 1, and catch_cv above 0.")
        if not (self.drift >= 0 and self.recruitment_sd >= 0):
            raise InputError("drift and recruitment_sd must be 0 or above.")


def _known_values(values: ByYear, years: Iterable[int], code: str) -> dict[int, float]:
    """Return the values for those of `years` that have one that is not NaN, in order of year.

    A negative or infinite value, or a fractional year, raises the error whose message is `code`.
    """
    known = {year: values[year] for year in years if not math.isnan(values.get(year, math.nan))}
    if wrong := [year for year in known if year % 1 or not 0 <= known[year] < math.inf]:
        raise InputError.of(code, years=wrong)
    return {int(year): float(known[year]) for year in sorted(known)}


@dataclass(frozen=True, eq=False, kw_only=True)
class Fleet:
    """One gear's data. A survey is a Fleet with no catch.

    `compositions` has a row for each of `years` and a column for each length class. Only a row's
    proportions matter, and rows with no fish are dropped. A row's effective sample size is capped
    by its entry in `sample_sizes` (NaN if unknown) and by `largest_sample`.

    `catch`, `catch_cv` and `discards` map years to values, and may have gaps. `discards` is the
    part of the catch that was thrown back dead and is not in the lengths. `selectivity` overrides
    the fishery's assumed shape for this gear.

    A sample that spans several years is repeated in each year's row, with its size divided equally
    among them. `pooled_from` maps each such year to the first: {2015: 2015, 2016: 2015}.
    """

    years: Floats
    compositions: Floats
    sample_sizes: Floats = field(default=None)  # type: ignore[arg-type]
    largest_sample: float = 50.0
    catch: ByYear = field(default_factory=dict)
    name: str = ""
    catch_cv: ByYear = field(default_factory=dict)
    discards: ByYear = field(default_factory=dict)
    selectivity: Shape | None = None
    pooled_from: Mapping[int, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        years = np.array(self.years, float)
        rows = np.array(self.compositions, float, ndmin=2)
        sizes = years * np.nan if self.sample_sizes is None else np.array(self.sample_sizes, float)
        if not len(years) == len(rows) == len(sizes):
            raise InputError("years, compositions and sample_sizes need a row for each year.")
        if (years % 1).any() or len({*years}) < len(years):
            raise InputError("Compositions must be for whole years, one row for each.")
        if not (np.isfinite(rows) & (rows >= 0)).all() or (sizes < 0).any():
            raise InputError("Compositions and sample sizes must be numbers, 0 or above.")
        if self.selectivity not in (None, *get_args(Shape)):
            raise InputError.of("fishery.shape_unknown")
        catch = _known_values(self.catch, self.catch.keys(), "fishery.catch_impossible")
        fished = [year for year in catch if catch[year]]
        catch_cv = _known_values(self.catch_cv, fished, "fishery.catch_cv_impossible")
        discards = _known_values(self.discards, fished, "fishery.discards_impossible")
        if excessive := [year for year in discards if discards[year] > catch[year]]:
            raise InputError.of("fishery.discards_impossible", years=excessive)
        with_fish = np.flatnonzero(rows.any(axis=1) & (sizes != 0))
        in_order = with_fish[years[with_fish].argsort()]
        vars(self).update(
            years=years[in_order],
            compositions=rows[in_order],
            sample_sizes=sizes[in_order],
            catch=catch if fished else {},
            catch_cv=catch_cv,
            discards=discards,
        )

    def without_years(self, first: float, last: float) -> Self:
        """Return a copy with no lengths from year `first` to year `last`.

        If `last` is infinite, the catch from `first` on is dropped too. Otherwise all the catch is
        kept, because those removals still affected the later years.
        """
        is_kept = (self.years < first) | (self.years > last)
        catch = {year: size for year, size in self.catch.items() if year < first or last < math.inf}
        # A fleet drops the years whose sample size is 0 as it is made.
        return replace(self, sample_sizes=np.where(is_kept, self.sample_sizes, 0), catch=catch)


def catch_in(fleets: Sequence[Fleet], years: Iterable[int]) -> Floats:
    """Return some fleets' total catch in each of some years. A gap counts as 0."""
    return np.array([sum(fleet.catch.get(year, 0) for fleet in fleets) for year in years])


@dataclass(frozen=True, eq=False, kw_only=True)
class Fishery:
    """A stock's data for the integrated model. All lengths share one unit.

    `edges` are the lower edges of the length classes, and the last class is open. The first of
    `fleets` is treated as the main one. `surveys` have lengths and no catch. `index` is the first
    index of abundance, and `indices` are any further ones.

    `growth` is that of all fish, or of the females when `males` is given. `l_mat` and `l_mat95` are
    the lengths at 50% and 95% maturity, and weight is proportional to length^b. The life-history
    values are the medians of lognormal priors; `cvs` replaces their default CVs by name, and a CV
    of 0 fixes a value. `growth_correlation` is between log Linf and log K. With `lorenzen`, M falls
    as fish grow. `index` is the main index, `indices` are any further ones, and `all_indices` has
    both.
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
    assumptions: Assumptions = Assumptions()
    name: str = "stock"
    surveys: Sequence[Fleet] = ()
    indices: Sequence[Index] = ()

    def __post_init__(self) -> None:
        edges = np.array(self.edges, float)
        cvs = DEFAULT_CVS | dict(self.cvs)
        surveys = [survey for survey in self.surveys if len(survey.years)]
        vars(self).update(edges=edges, cvs=cvs, surveys=surveys)
        problems = Problems()
        if not (len(edges) and edges[0] >= 0 and all(np.diff(edges) > 0)):
            problems.add("The edges of the length classes must rise, from 0 or above.")
        if not self.fleets or not all(len(fleet.years) for fleet in self.fleets):
            problems.add("The integrated model needs lengths from every fleet.")
        elif any(gear.compositions.shape[1] != len(edges) for gear in self.sampled):
            problems.add("Compositions need a column for each lower edge.")
        elif np.ptp(self.years_with_data) > limits.MAX_YEARS:
            problems.add(
                f"The data run from {self.years_with_data[0]:g} to {self.years_with_data[-1]:g},"
                f" over the limit of {limits.MAX_YEARS} years. Look for a mistyped year."
            )
        if len(self.fleets) > 1 and not all(fleet.catch for fleet in self.fleets):
            problems.say("fishery.fleet_without_catch")
        if not 0 < self.l_mat < self.growth.linf:
            problems.add(f"l_mat ({self.l_mat:g}) must be above 0 and below Linf.")
        if self.catch_kind not in get_args(CatchKind):
            problems.add("Catch is by 'weight' or in 'numbers'.")
        if not all(name in DEFAULT_CVS and 0 <= cv < 10 for name, cv in cvs.items()):
            problems.add(f"cvs takes {', '.join(DEFAULT_CVS)}, each 0 or above.")
        if any(survey.catch for survey in surveys):
            problems.say("fishery.survey_with_catch")
        if any(index.error != "lognormal" for index in self.all_indices):
            problems.add("The integrated model takes an index with lognormal error.")
        problems.raise_any()

    @property
    def sexes(self) -> tuple[Growth, ...]:
        return (self.growth, self.males) if self.males else (self.growth,)

    @property
    def sampled(self) -> list[Fleet]:
        """The fleets and then the surveys."""
        return [*self.fleets, *self.surveys]

    @property
    def all_indices(self) -> list[Index]:
        return [index for index in (self.index, *self.indices) if index and len(index.years)]

    @property
    def named_indices(self) -> dict[str, Index]:
        """Each index under a distinct name: its own, or else its gear's, numbered if repeated."""
        names = numbered([index.name or index.gear or "" for index in self.all_indices])
        return dict(zip(names, self.all_indices, strict=True))

    @property
    def first_sampled_year(self) -> float:
        return min(gear.years[0] for gear in self.sampled)

    @property
    def years(self) -> Floats:
        """The years with lengths from the fleets. The last is the year of the status."""
        return np.unique(np.hstack([fleet.years for fleet in self.fleets]))

    @property
    def years_with_data(self) -> Floats:
        years = [[*gear.years, *gear.catch] for gear in self.sampled]
        return np.unique(np.hstack(years + [index.years // 1 for index in self.all_indices]))

    @property
    def has_catch(self) -> bool:
        return bool(self.fleets[0].catch)

    @property
    def share_without_catch(self) -> float:
        """The share of the recent years in which the first fleet's catch is not known."""
        recent = np.arange(self.years[0], self.years[-1] + 1)[-RECENT_YEARS:]
        return sum(year not in self.fleets[0].catch for year in recent) / len(recent)

    def without_years(self, first: float, last: float = math.inf) -> Self:
        """Return a copy with no lengths or indices from year `first` to year `last`.

        If `last` is infinite, the catch from `first` on is dropped too.
        """
        indices = (
            index.subset((index.years < first) | (index.years >= last + 1))
            for index in self.all_indices
        )
        return replace(
            self.with_indices([index for index in indices if len(index.years)]),
            fleets=[fleet.without_years(first, last) for fleet in self.fleets],
            surveys=[survey.without_years(first, last) for survey in self.surveys],
        )

    def shape_of(self, fleet: Fleet) -> Shape:
        """Return the shape of a fleet's selectivity: its own, or else the fishery's."""
        return fleet.selectivity or self.assumptions.selectivity

    def with_indices(self, indices: Sequence[Index]) -> Self:
        return replace(self, index=indices[0] if indices else None, indices=indices[1:])

    def without_catch(self) -> Self:
        """Return a copy with no catch, and with the first fleet as the only fleet.

        Without catch, nothing would show how F is divided among several fleets.
        """
        return replace(self, fleets=[replace(self.fleets[0], catch={})])
