"""The fishery's selectivity: the rising limb, estimated from recent length compositions."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lbar.core.arrays import Floats
from lbar.core.curves import logistic, mean_logistic
from lbar.errors import CannotFitError, InputError
from lbar.lengths import classes

RECENT_YEARS, MOST_YEARS = 5, 10
ENOUGH_FISH, FEWEST_FISH = 300, 30
# Fish are caught in groups, so a larger sample is no more informative than this many.
LARGEST_EFFECTIVE_SAMPLE = 1000
# The longest fish speak of domes and of past fishing, not of the rising limb.
FITTED_SHARE = 0.8
FEWEST_CLASSES = 6
SLICES_A_CLASS = 6
GROWTH_GROUPS = 21
# Medians and log SDs for L95 - L50 as a share of L50, F/M, and the CV of Linf among fish.
RISE_PRIOR, F_OVER_M_PRIOR, GROWTH_CV_PRIOR = (0.15, 2.0), (1.0, 1.0), (0.08, 0.5)
M_LOG_SD, LINF_LOG_SD = 0.2, 0.03


@dataclass(frozen=True)
class Selectivity:
    """Logistic in length, or a knife edge where `l95` equals `l50`.

    `covariance` is of log L50 and log (L95 - L50). Without it the curve is taken as exact.
    """

    l50: float
    l95: float
    covariance: Floats | None = field(default=None, kw_only=True, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not 0 < self.l50 <= self.l95 < math.inf:
            raise InputError(
                f"Selectivity has L50 {self.l50:g} and L95 {self.l95:g}. L50 must be above 0, and"
                " L95 at least as long."
            )

    @property
    def rise(self) -> float:
        return self.l95 - self.l50

    def at(self, lengths: ArrayLike) -> Floats:
        return logistic(lengths, self.l50, self.rise)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Values of L50 and of L95."""
        noise = np.zeros((2, count))
        if self.covariance is not None:
            noise = np.linalg.cholesky(self.covariance) @ rng.standard_normal(noise.shape)
        l50, rise = np.array([[self.l50], [self.rise]]) * np.exp(noise)
        return l50, l50 + rise


@dataclass(frozen=True, eq=False)
class AscendingLimb:
    """An estimate with its evidence. `fitted` is NaN in the classes that were not fitted."""

    selectivity: Selectivity
    years: Floats
    edges: Floats
    observed: Floats
    fitted: Floats


class _Catch:
    """The catch by length class at equilibrium, from fish that differ in Linf.

    Parameters are the logs of L50, L95 - L50, F, the growth CV, M and Linf. All but the first
    two only let the numbers at length take a shape that suits the data.
    """

    def __init__(self, edges: Floats, k: float) -> None:
        from scipy.special import ndtri

        self.k, self.classes = k, len(edges) - 1
        self.slices = np.linspace(edges[0], edges[-1], self.classes * SLICES_A_CLASS + 1)
        self.deviates = ndtri((np.arange(GROWTH_GROUPS) + 0.5) / GROWTH_GROUPS)[:, None]

    def shares(self, x: Floats) -> Floats:
        l50, rise, f, cv, m, linf = np.exp(x)
        selected = mean_logistic(self.slices, l50, rise)
        left = np.maximum(1 - self.slices / (linf * np.exp(cv * self.deviates)), 1e-30)
        ages, z = -np.log(left) / self.k, m + f * selected
        alive = np.exp(-np.cumsum(z * np.diff(ages), axis=1) - m * ages[:, :1])
        dying = -np.diff(alive, axis=1, prepend=np.exp(-m * ages[:, :1]))
        caught = (dying.sum(axis=0) * selected / z).reshape(self.classes, -1).sum(axis=1) + 1e-30
        return caught / caught.sum()


def _recent(lengths: pd.DataFrame, years: int) -> tuple[pd.DataFrame, pd.Series]:
    """The latest sampled years, and more if they hold few fish; with each year's fish."""
    fish = lengths.groupby("year")["count"].sum(min_count=1).iloc[::-1]
    fish = fish.fillna(LARGEST_EFFECTIVE_SAMPLE / years)
    enough = int((fish.cumsum() < ENOUGH_FISH).sum()) + 1
    fish = fish.iloc[: max(years, min(enough, MOST_YEARS * years // RECENT_YEARS))].iloc[::-1]
    return lengths[lengths["year"].isin(fish.index)], fish


def _between_years(by_year: Floats, weights: Floats, influence: Floats) -> Floats:
    """The covariance of the estimate that the scatter of the years implies."""
    shares = weights / weights.sum()
    pooled = shares @ by_year
    # Each year's pull on the square roots of the pooled shares, which are what was fitted.
    pulls = shares[:, None] * (by_year - pooled) / (2 * np.sqrt(np.maximum(pooled, 1e-12)))
    moves = pulls @ influence.T
    return moves.T @ moves / max(1 - shares @ shares, 1e-9)


def fit_limb(
    lengths: pd.DataFrame,
    *,
    linf: float,
    k: float,
    m: float,
    bin_width: float | None = None,
    years: int = RECENT_YEARS,
) -> AscendingLimb:
    """Least squares on the square roots of the shares, which stray small fish hardly move."""
    from scipy.optimize import least_squares

    lengths = classes.complete(lengths)
    recent, fish = _recent(lengths[lengths["abundance"] > 0], years)
    if fish.sum() < FEWEST_FISH:
        raise CannotFitError(f"The latest years have under {FEWEST_FISH} fish to show it.")
    width = bin_width or classes.default_bin_width(recent)
    table = classes.histogram(recent, width)
    # Empty classes below the smallest fish are evidence too.
    empty = int(min(table.columns[0] / width + classes.TOLERANCE, FEWEST_CLASSES))
    by_year = np.pad(table.to_numpy(), ((0, 0), (empty, FEWEST_CLASSES)))
    by_year /= by_year.sum(axis=1, keepdims=True)
    edges = table.columns[0] + width * (np.arange(by_year.shape[1] + 1) - empty)
    weights = np.minimum(fish.loc[table.index].to_numpy(dtype=float), LARGEST_EFFECTIVE_SAMPLE)
    observed = weights @ by_year / weights.sum()
    cumulative = np.cumsum(observed)
    used = max(int(np.searchsorted(cumulative, FITTED_SHARE)) + 1, empty + 3)
    target, model = np.sqrt(observed[:used] / cumulative[used - 1]), _Catch(edges[: used + 1], k)
    scale = 2 * math.sqrt(min(weights.sum(), LARGEST_EFFECTIVE_SAMPLE) * cumulative[used - 1])
    start = edges[(observed >= observed[:used].max() / 2).argmax()] + width / 2
    centre = np.log(
        [start, RISE_PRIOR[0] * start, F_OVER_M_PRIOR[0] * m, GROWTH_CV_PRIOR[0], m, linf]
    )
    spread = np.array(
        [1, RISE_PRIOR[1], F_OVER_M_PRIOR[1], GROWTH_CV_PRIOR[1], M_LOG_SD, LINF_LOG_SD]
    )

    def residuals(x: Floats) -> Floats:
        return np.append(scale * (np.sqrt(model.shares(x)) - target), (x - centre) / spread)

    lower, upper = centre - 5 * spread, centre + 5 * spread
    lower[1] = min(math.log(width / 20), centre[1] - 1)
    upper[0] = max(math.log(edges[used]), centre[0] + 0.01)
    best = least_squares(residuals, centre, bounds=(lower, upper), x_scale=spread)
    inverse = np.linalg.inv(best.jac.T @ best.jac)
    misfit = best.fun[:used] @ best.fun[:used] / max((target > 0).sum() - 3, 1)
    influence = scale * (inverse @ best.jac[:used].T)[:2] / math.sqrt(cumulative[used - 1])
    covariance = max(misfit, 1) * inverse[:2, :2]
    covariance += _between_years(by_year[:, :used], weights, influence)
    l50, rise = np.exp(best.x[:2])
    fitted = np.full(len(observed), np.nan)
    fitted[:used] = model.shares(best.x) * cumulative[used - 1]
    selectivity = Selectivity(float(l50), float(l50 + rise), covariance=covariance)
    return AscendingLimb(selectivity, table.index.to_numpy(dtype=float), edges, observed, fitted)


def estimate_selectivity(lengths: pd.DataFrame, *, linf: float, k: float, m: float) -> Selectivity:
    """The rising limb in the latest years, with its uncertainty. Needs the fish below Lc too."""
    return fit_limb(lengths, linf=linf, k=k, m=m).selectivity
