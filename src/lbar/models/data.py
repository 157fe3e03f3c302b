"""What the estimators are given: one stock's series and growth, and the limits of the search.

Each class checks its values as it is made. Linf and K are the von Bertalanffy growth parameters,
Lc is the length from which fish are fully caught, and Z and M are total and natural mortality.
"""

import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from lbar.core.arrays import Bools, Floats
from lbar.core.limits import MAX_YEARS
from lbar.core.wording import list_years
from lbar.errors import BeyondLinfError, InputError, Problems


def log_sd(cv: Any) -> Any:
    """Return the SD of the log of a lognormal value with this CV."""
    return np.sqrt(np.log1p(cv**2))


def _tidy_columns(series: object, what: str, *names: str) -> None:
    """Replace a frozen dataclass's columns, in place, with float arrays sorted by year.

    `names` are the columns' attributes: the years first, then the values, then any others. A column
    that is None is skipped. Rows with a NaN value or a sample size `n` of 0 are dropped. `what`
    names the series in error messages.
    """
    columns = {
        name: np.array(getattr(series, name), dtype=float)
        for name in names
        if getattr(series, name) is not None
    }
    if len({column.shape for column in columns.values()}) > 1:
        raise InputError(f"{', '.join(columns)} must all have the same length.")
    years, values, *_ = columns.values()
    rows = np.flatnonzero(~np.isnan(values) & (columns.get("n", 1) != 0))
    rows = rows[years[rows].argsort()]
    years = years[rows]
    if not np.isfinite(years).all():
        raise InputError(f"A value of {what} has no year. Give it one or remove it.")
    repeated = years[1:][np.diff(years) == 0]
    if len(repeated):
        raise InputError(f"Year {repeated[0]:g} has two values of {what}. Keep one per year.")
    if len(years) and np.ptp(years) > MAX_YEARS:
        raise InputError(
            f"The {what} runs from {years.min():g} to {years.max():g}, over the limit of "
            f"{MAX_YEARS} years. Look for a mistyped year."
        )
    vars(series).update({name: column[rows] for name, column in columns.items()})


@dataclass(frozen=True, eq=False)
class Index:
    """A catch rate or survey index. Years with NaN are dropped.

    `cv` sets the years' relative precision; the overall variance is still estimated. `weight`
    multiplies the index's log-likelihood, whereas `kind` says whether the index measures numbers or
    biomass. For the integrated model, `gear` names the fleet or survey that the index comes from,
    and is None when that is not known.
    """

    years: Floats
    values: Floats
    cv: Floats | None = None
    _: KW_ONLY
    kind: Literal["numbers", "weight"] = "numbers"
    error: Literal["lognormal", "normal"] = "lognormal"
    weight: float = 1.0
    name: str = ""
    gear: str | None = None

    def __post_init__(self) -> None:
        _tidy_columns(self, "index", "years", "values", "cv")
        problems = Problems()
        if self.kind not in ("numbers", "weight") or self.error not in ("lognormal", "normal"):
            problems.add(
                "An index is by 'numbers' or 'weight', with 'lognormal' or 'normal' error."
            )
        if not 0 < self.weight < math.inf:
            problems.add(f"The index's weight is {self.weight:g}. It must be above 0.")
        if invalid := list_years(self.years[(self.values < 0) | np.isinf(self.values)]):
            problems.add(f"The index is negative or infinite in {invalid}.")
        zero = list_years(self.years[self.values == 0])
        if zero and (self.error == "lognormal" or self.cv is not None):
            problems.add(
                f"The index is zero in {zero}, which a lognormal error "
                "or a CV cannot describe. Blank those years if they were not sampled, or use "
                "normal error without CVs (models.mlcr.error, --index-error)."
            )
        if self.cv is not None and not (self.cv > 0).all():
            lacking = list_years(self.years[~(self.cv > 0)])
            problems.add(
                f"The index has no positive CV in {lacking}. Give a CV for every year, or for none."
            )
        problems.raise_any()

    @property
    def precision(self) -> Floats:
        """Each year's inverse variance, up to a common factor."""
        if self.cv is None:
            return np.ones(len(self.years))
        if self.error == "lognormal":
            return 1 / log_sd(self.cv) ** 2
        return 1 / (self.cv * self.values) ** 2

    def subset(self, keep: Bools) -> Self:
        """Return a copy with only the years for which `keep` is true."""
        return replace(self, values=np.where(keep, self.values, np.nan))


@dataclass(frozen=True, eq=False)
class Effort:
    """Fishing effort for consecutive whole years, in any unit."""

    years: Floats
    values: Floats

    def __post_init__(self) -> None:
        _tidy_columns(self, "effort", "years", "values")
        if not 0 < self.values.sum() < math.inf or self.values.min() < 0:
            raise InputError("Effort must be zero or above in every year, and above zero in some.")
        if (self.years % 1).any():
            raise InputError("Effort must be given for whole years.")
        missing = np.setdiff1d(np.arange(self.years[0], self.years[-1]), self.years)
        if len(missing):
            raise InputError(
                f"Effort has a gap in {list_years(missing)}. The effort model needs every year: "
                "fill the gap (0 for a closure), or start the series after it."
            )


def _beyond_linf(mean: float, lc: float, linf: float) -> BeyondLinfError:
    """Return the error for a mean length at or above Linf, with the likely cause.

    A real mean length is 0.3 to 1 times Linf, so the size of the ratio points to the cause.
    """
    ratio = mean / linf
    if ratio > 2.6:
        units = "mm and Linf in cm" if ratio < 12 else "a smaller unit than Linf"
        cause = f"It is {ratio:.1f} times Linf, so perhaps the lengths are in {units}. Check units."
    elif ratio > 1.5:
        cause = (
            f"It is {ratio:.1f} times Linf, which suggests the wrong growth curve, or lengths in cm"
            " and Linf in inches. Check the curve's species, and the units."
        )
    elif ratio > 1.15:
        cause = (
            "The likely cause is the wrong growth curve, from another stock or length type, or"
            " larger females under a curve for males or both sexes. Use this stock's own curve, or"
            " assess one sex with its curve."
        )
    else:
        cause = (
            "The likely cause is spread in growth, since many fish outgrow the average Linf, or"
            " larger females under a curve for both sexes; or else the wrong growth curve. Assess"
            " one sex with its own curve, check Linf, or lower Lc if smaller fish are fully caught."
        )
    what = f"Lc ({lc:g}) is at or above Linf ({linf:g}), and so is mean length ({mean:.4g})"
    if lc < linf:
        what = f"Mean length ({mean:.4g}) is at or above Linf ({linf:g})"
    return BeyondLinfError(f"{what}, which no mortality rate can produce. {cause}", ratio > 2.6)


@dataclass(frozen=True, eq=False)
class Stock:
    """Mean lengths of fish above Lc, with growth. All lengths share one unit.

    The mean for year y is observed at time y. `n` is each mean's sample size; without it, all years
    weigh the same. Years with a NaN mean or a sample size of 0 are dropped. `k` and `m` are per
    year, and `b` is the exponent in weight = a * length^b. `length_weight` multiplies the mean
    lengths' log-likelihood in MLCR, the mean-length model with a catch rate.
    """

    years: Floats
    mean_length: Floats
    n: Floats = None  # type: ignore[assignment]
    _: KW_ONLY
    linf: float
    k: float
    lc: float
    m: float | None = None
    b: float | None = None
    index: Index | None = None
    effort: Effort | None = None
    length_weight: float = 1.0
    name: str = "stock"

    def __post_init__(self) -> None:
        _tidy_columns(self, "mean length", "years", "mean_length", "n")
        if self.n is None:
            vars(self)["n"] = np.ones(len(self.years))
        problems = Problems()
        for name in ("linf", "k", "lc", "m", "b", "length_weight"):
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                problems.add(f"{name} is {value:g}. It must be a number above 0.")
        if unsized := list_years(self.years[(self.n < 0) | ~np.isfinite(self.n)]):
            problems.add(
                f"The sample size is missing or negative in {unsized}. "
                "Give n for every mean length, or weight all years equally."
            )
        problems.raise_any()

        overall = np.average(self.mean_length, weights=self.n) if len(self.n) else 0.0
        if overall >= max(self.linf, self.lc):
            raise _beyond_linf(float(overall), self.lc, self.linf)
        if self.lc >= self.linf:
            raise InputError.of("lc_beyond_linf", lc=self.lc, linf=self.linf)
        if self.lc < 0.01 * self.linf:
            raise InputError.of("lc_tiny", lc=self.lc, linf=self.linf)
        if not len(self.years):
            raise InputError(f"No year has a mean length of fish at or above Lc ({self.lc:g}).")
        below_lc = self.years[self.mean_length < self.lc * (1 - 1e-9)]
        if len(below_lc):
            raise InputError.of("means_below_lc", lc=self.lc, years=below_lc)

    def without_years(self, first: float, last: float = math.inf) -> Self:
        """Return a copy with no mean length or index from year `first` to year `last`."""

        def outside(years: Floats) -> Bools:
            return (years < first) | (years >= last + 1)

        return replace(
            self,
            mean_length=np.where(outside(self.years), self.mean_length, np.nan),
            index=self.index and self.index.subset(outside(self.index.years)),
        )


@dataclass(frozen=True, kw_only=True)
class Search:
    """Limits on the search for change points, the times at which Z steps to a new level.

    `z_min` and `z_max` bound Z, and `min_gap` is the fewest years between two changes. Each entry
    of `known` is one change that the analyst knows of: a year that fixes it, or an (earliest,
    latest) pair that bounds it. Any further changes are free. `at_least_m` raises each stock's
    lower bound on Z to its M, as the R package MLZ does.
    """

    z_min: float = 0.01
    z_max: float = 5.0
    at_least_m: bool = False
    min_gap: float = 3.0
    known: tuple[float | tuple[float, float], ...] = ()

    def __post_init__(self) -> None:
        if not 0 < self.z_min < self.z_max < math.inf:
            raise InputError(
                f"z_min ({self.z_min:g}) must be above 0 and below z_max ({self.z_max:g})."
            )
        if not 1 <= self.min_gap < math.inf:
            raise InputError(f"min_gap is {self.min_gap:g}. It must be at least 1 year.")
        for earliest, latest in self.windows:
            if not earliest <= latest:
                raise InputError(f"A known change runs backwards: {earliest:g} to {latest:g}.")

    def floor(self, stock: Stock) -> float:
        """Return the lowest Z that a stock may have."""
        floor = max(self.z_min, stock.m or 0) if self.at_least_m else self.z_min
        if floor >= self.z_max:
            raise InputError(f"M ({floor:g}) must be below z_max ({self.z_max:g}).")
        return floor

    @property
    def windows(self) -> list[tuple[float, float]]:
        """The earliest and latest year of each known change."""
        return [
            (change[0], change[1]) if isinstance(change, tuple | list) else (change, change)
            for change in self.known
        ]
