"""Estimate the fishery's selectivity from the rising limb of its recent length compositions.

L50 and L95 are the lengths at 50% and 95% selection, and `rise` is L95 - L50. The limb is compared
with the equilibrium catch from "growth groups" of fish that differ in Linf. Only L50 and L95 are
kept. F, M, Linf and the CV of Linf are nuisance parameters that shape the numbers at length.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lbar.core.arrays import Floats
from lbar.core.curves import logistic, mean_logistic
from lbar.errors import CannotFitError, InputError
from lbar.lengths import classes

RECENT_YEARS = 5
# If the recent years have fewer fish than this, up to twice as many years are pooled.
ENOUGH_FISH = 300
FEWEST_FISH = 30
# Fish are caught in groups, so a larger sample is no more informative than this many.
LARGEST_EFFECTIVE_SAMPLE = 1000
# Only the classes that hold the shortest 80% of the fish are fitted. The longest fish reflect
# dome-shaped selectivity and past fishing more than they do the rising limb.
FITTED_SHARE = 0.8
# Empty classes on either side of the fish are evidence too, so up to this many are added.
EMPTY_CLASSES = 6
# For accuracy, the predicted catch in each length class is summed over this many narrow slices.
SLICES_A_CLASS = 6
GROWTH_GROUPS = 21
# The SDs of normal priors on the parameters, which are the logs of L50, L95 - L50, F, the CV of
# Linf among fish, M and Linf.
PRIOR_SDS = np.array([1, 2, 1, 0.5, 0.2, 0.03])
# The prior medians of (L95 - L50) / L50 and of the CV of Linf. The prior median of F is M.
USUAL_RISE = 0.15
USUAL_GROWTH_CV = 0.08


@dataclass(frozen=True)
class Selectivity:
    """A logistic curve in length, or a knife edge where `l95` equals `l50`.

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
        """Return the share of the fish of each length that the gear selects."""
        return logistic(lengths, self.l50, self.rise)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return `count` draws of L50 and of L95. Without a `covariance`, they do not vary."""
        noise = np.zeros((2, count))
        if self.covariance is not None:
            noise = np.linalg.cholesky(self.covariance) @ rng.standard_normal(noise.shape)
        l50, rise = np.exp(noise) * [[self.l50], [self.rise]]
        return l50, l50 + rise


class AscendingLimb(NamedTuple):
    """An estimate of selectivity, with the length composition that it was fitted to.

    `observed` and `fitted` are shares of the catch in the classes between `edges`, pooled over
    `years`. `fitted` is NaN for the longer classes, which are left out of the fit.
    """

    selectivity: Selectivity
    years: Floats
    edges: Floats
    observed: Floats
    fitted: Floats


def _catch_shares(parameters: Floats, k: float, slices: Floats, deviates: Floats) -> Floats:
    """Return each class's share of the catch at equilibrium.

    `slices` are the edges of fine slices of the classes. `deviates` is a column of standard
    normal quantiles, which sets each growth group's Linf.
    """
    l50, rise, f, cv, m, linf = np.exp(parameters)
    selected = mean_logistic(slices, l50, rise)
    ages = -np.log(np.maximum(1 - slices / (linf * np.exp(cv * deviates)), 1e-30)) / k
    z = m + f * selected
    alive = np.exp(-np.cumsum(z * np.diff(ages), axis=1) - m * ages[:, :1])
    dying = -np.diff(alive, prepend=np.exp(-m * ages[:, :1]))
    caught = (dying.sum(axis=0) * selected / z).reshape(-1, SLICES_A_CLASS).sum(axis=1) + 1e-30
    return caught / caught.sum()


def _recent_sample_sizes(lengths: pd.DataFrame, years: int) -> pd.Series:
    """Return the number of fish measured in each year that the fit will use.

    Those are the last `years` sampled years, or up to twice as many if they have too few fish.
    """
    fish = lengths.groupby("year")["count"].sum(min_count=1)
    fish = fish.fillna(LARGEST_EFFECTIVE_SAMPLE / years)
    years_needed = sum(fish.iloc[::-1].cumsum() < ENOUGH_FISH) + 1
    return fish.tail(np.clip(years_needed, years, 2 * years))


def _covariance_between_years(by_year: Floats, weights: Floats, influence: Floats) -> Floats:
    """Return the covariance of the estimates that is due to differences among the years.

    `by_year` has shares by (year, class), and `weights` has each year's weight in the pooled
    shares. `influence` is the derivative of each estimate by the square root of each pooled share.
    """
    shares = weights / weights.sum()
    pooled = shares @ by_year
    pulls = shares[:, None] * (by_year - pooled) / (2 * np.sqrt(pooled.clip(1e-12)))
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
    """Fit a logistic selectivity to the ascending limb of the latest years' pooled lengths.

    The fit is by least squares on the square roots of the classes' shares, so a few outlying fish
    hardly affect it. Too few fish raise CannotFitError.
    """
    from scipy.optimize import least_squares
    from scipy.special import ndtri

    lengths = classes.complete(lengths)
    lengths = lengths[lengths["abundance"] > 0]
    fish = _recent_sample_sizes(lengths, years)
    if fish.sum() < FEWEST_FISH:
        raise CannotFitError.of("too_few_for_limb", fewest=FEWEST_FISH)
    recent = lengths[lengths["year"].isin(fish.index)]
    width = bin_width or classes.default_bin_width(recent)
    table = classes.histogram(recent, width)

    n_empty = int(min(table.columns[0] / width + classes.TOLERANCE, EMPTY_CLASSES))
    by_year = np.pad(table, ((0, 0), (n_empty, EMPTY_CLASSES)))
    by_year /= by_year.sum(axis=1, keepdims=True)
    weights = fish.to_numpy(float).clip(max=LARGEST_EFFECTIVE_SAMPLE)
    observed = weights @ by_year / weights.sum()
    edges = table.columns[0] + width * (np.arange(len(observed) + 1) - n_empty)
    cumulative = observed.cumsum()
    n_fitted = max(cumulative.searchsorted(FITTED_SHARE) + 1, n_empty + 3)
    fitted_share = cumulative[n_fitted - 1]
    target = np.sqrt(observed[:n_fitted] / fitted_share)
    # In a sample of n fish, the square root of a share has an SD of about 1 / (2 sqrt(n)).
    scale = 2 * math.sqrt(min(weights.sum(), LARGEST_EFFECTIVE_SAMPLE) * fitted_share)

    slices = np.linspace(edges[0], edges[n_fitted], n_fitted * SLICES_A_CLASS + 1)
    deviates = ndtri((np.arange(GROWTH_GROUPS) + 0.5) / GROWTH_GROUPS)[:, None]
    rough_l50 = edges[np.argmax(observed >= observed[:n_fitted].max() / 2)] + width / 2
    prior = np.log([rough_l50, USUAL_RISE * rough_l50, m, USUAL_GROWTH_CV, m, linf])

    def residuals(parameters: Floats) -> Floats:
        misses = np.sqrt(_catch_shares(parameters, k, slices, deviates)) - target
        return np.append(scale * misses, (parameters - prior) / PRIOR_SDS)

    lower = prior - 5 * PRIOR_SDS
    upper = prior + 5 * PRIOR_SDS
    # The rise may be as sharp as a knife edge, and L50 must lie among the fitted classes.
    lower[1] = min(math.log(width / 20), prior[1] - 1)
    upper[0] = max(math.log(edges[n_fitted]), prior[0] + 0.01)
    best = least_squares(residuals, prior, bounds=(lower, upper), x_scale=PRIOR_SDS)

    inverse = np.linalg.inv(best.jac.T @ best.jac)[:2]
    overdispersion = (best.fun[:n_fitted] ** 2).sum() / max((target > 0).sum() - 3, 1)
    influence = scale * inverse @ best.jac[:n_fitted].T / math.sqrt(fitted_share)
    covariance = max(overdispersion, 1) * inverse[:, :2]
    covariance += _covariance_between_years(by_year[:, :n_fitted], weights, influence)
    l50, rise = np.exp(best.x[:2]).tolist()
    fitted = np.full_like(observed, np.nan)
    fitted[:n_fitted] = _catch_shares(best.x, k, slices, deviates) * fitted_share
    selectivity = Selectivity(l50, l50 + rise, covariance=covariance)
    return AscendingLimb(selectivity, fish.index.to_numpy(float), edges, observed, fitted)


def estimate_selectivity(lengths: pd.DataFrame, *, linf: float, k: float, m: float) -> Selectivity:
    """Estimate the latest years' selectivity, with its uncertainty.

    `lengths` must include the small fish that are not yet fully selected.
    """
    return fit_limb(lengths, linf=linf, k=k, m=m).selectivity
