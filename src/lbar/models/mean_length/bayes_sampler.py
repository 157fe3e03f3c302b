"""A Bayesian change-point model of mean lengths, with priors on growth and total mortality Z.

A change point is a time at which Z steps to a new value. The sampler is differential-evolution
MCMC, which runs many chains, called walkers, in groups called ensembles. Each walker steps by a
multiple of the difference between two other walkers of its ensemble.

The posterior of the change points has separate peaks, so some steps are instead jumps between
cells. A cell confines each change point to one interval between observation times. The `Landscape`
from the maximum-likelihood search lists the cells, best first, with the best parameters in each.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from numpy.random import Generator

from lbar.core.arrays import Floats, Ints
from lbar.core.wording import describe_changes
from lbar.errors import CannotFitError, InputError
from lbar.models.data import Search, Stock
from lbar.models.mean_length import kernel, prediction
from lbar.models.mean_length.search import Landscape, search_cells
from lbar.models.mean_length.structure import length_series, shared_structure
from lbar.models.result import Estimate, Fit, History, check

Pooling = Literal["none", "periods", "areas"]
# With pooling, the SD of log Z within a group is integrated out by the midpoint rule at these
# values, which are multiples of `Priors.spread`.
SPREAD_NODES = (np.arange(24) + 0.5) * 0.15
# The share of steps that are jumps, and the number of best cells that they can reach.
JUMP_SHARE = 0.3
MAX_CELLS = 3000
# The normal approximation to a cell's posterior may be poor. So jumps use a Student's t, which has
# heavier tails, and a share of the jumps choose among the cells with equal probability.
DEGREES_OF_FREEDOM = 6
EVEN_SHARE = 0.1
# Two independent ensembles of walkers allow a test of convergence.
ENSEMBLES = 2
WALKERS_PER_PARAMETER = 6
# Successive steps are highly correlated, so one step in THINNING is stored. The estimates use
# KEPT_DRAWS of the stored points.
THINNING = 4
KEPT_DRAWS = 4000
# The usual limits on R-hat and on the effective sample size.
LARGEST_RHAT = 1.01
SMALLEST_ESS = 400


@dataclass(frozen=True, kw_only=True)
class Priors:
    """Lognormal priors by mean and CV. The means of K and Linf are the stock's values.

    A CV of 0 fixes K or Linf. When Z is pooled over periods or areas, the prior on Z applies to the
    group's central value, and the SD of log Z around that value is half-normal with scale `spread`.
    `variance` is the (mean, SD) of a normal prior on the observation variance, sigma squared.
    Without it, the prior is flat in log sigma. `growth_correlation` is of log Linf with log K. It
    is 0 by default, but a project passes the correlation from its stock's life history.
    """

    z_mean: float = 0.6
    z_cv: float = 1.0
    linf_cv: float = 0.1
    k_cv: float = 0.1
    spread: float = 0.5
    variance: tuple[float, float] | None = None
    growth_correlation: float = 0.0

    def __post_init__(self) -> None:
        if not (min(self.z_mean, self.z_cv, self.spread) > 0 and min(self.linf_cv, self.k_cv) >= 0):
            raise InputError("z_mean, z_cv and spread must be above 0, and no CV below 0.")
        if not -1 <= self.growth_correlation <= 1:
            raise InputError("growth_correlation must be from -1 to 1.")


def _log_moments(mean: float, cv: float) -> tuple[float, float]:
    """Return the mean and SD of the log of a lognormal value."""
    variance = math.log1p(cv**2)
    return math.log(mean) - variance / 2, math.sqrt(variance)


class _BayesParameters(NamedTuple):
    """The model's parameters at many points. `z` has shape (points, stocks, periods)."""

    k: Floats
    linf: Floats
    variance: Floats
    z: Floats
    changes: Floats

    def mean_lengths(self, stock: int, lc: float, times: Floats) -> Floats:
        changes = np.sort(self.changes)
        return kernel.mean_lengths(times, self.z[:, stock], changes, self.k, self.linf, lc)


class _BayesPosterior:
    """The posterior density. Its methods take `points`, which has a row for each walker.

    A row holds standard normal deviates for K and for Linf, the log variance, the levels, and then
    the change points that are not fixed. There is a level for each stock and period. It is log(Z /
    shift), where `shift` is the factor by which the row's K and Linf change the Beverton-Holt
    estimate of Z. Sampling levels removes the strong posterior correlation between growth and Z.
    The transformation's Jacobian is 1, so the density needs no correction.
    """

    def __init__(self, landscape: Landscape, priors: Priors, pool: Pooling) -> None:
        self.structure, self.stocks = landscape.structure, landscape.stocks
        self.priors, self.pool = priors, pool
        self.earliest, self.latest = landscape.grid.spans.T
        self.is_free = self.earliest < self.latest
        self.levels = slice(3, 3 + self.structure.rate_start[-1])
        self.size = self.levels.stop + self.is_free.sum()
        self.n_means = len(landscape.problem.times)
        total_length = sum(stock.n @ stock.mean_length for stock in self.stocks)
        self.overall_mean = total_length / sum(stock.n.sum() for stock in self.stocks)
        self.z_prior = _log_moments(priors.z_mean, priors.z_cv)

    def parameters(self, points: Floats) -> _BayesParameters:
        base, correlation = self.stocks[0], self.priors.growth_correlation
        k_mean, k_sd = _log_moments(base.k, self.priors.k_cv)
        linf_mean, linf_sd = _log_moments(base.linf, self.priors.linf_cv)
        k_deviate = correlation * points[:, 1] + math.sqrt(1 - correlation**2) * points[:, 0]
        k = np.exp(k_mean + k_sd * k_deviate)
        linf = np.exp(linf_mean + linf_sd * points[:, 1])
        shift = k * (linf - self.overall_mean) / (base.k * (base.linf - self.overall_mean))
        z = np.exp(points[:, self.levels]) * shift[:, None]
        changes = np.tile(self.earliest, (len(z), 1))
        changes[:, self.is_free] = points[:, self.levels.stop :]
        z = z.reshape(len(z), len(self.stocks), -1)
        return _BayesParameters(k, linf, np.exp(points[:, 2]), z, changes)

    def _log_z_prior(self, log_z: Floats) -> Floats:
        """Return the log prior, up to a constant, of log Z with shape (points, stocks, periods)."""
        mean, sd = self.z_prior
        if self.pool == "none":
            return -(((log_z - mean) / sd) ** 2).sum(axis=(1, 2)) / 2
        # Each group's central value, and the SD around it, are integrated out. Sampling them would
        # give the funnel-shaped posterior that makes hierarchical models mix slowly.
        groups = log_z if self.pool == "periods" else log_z.mT
        _, n_groups, size = groups.shape
        centres = groups.mean(axis=2, keepdims=True)
        within = ((groups - centres) ** 2).sum(axis=(1, 2))[:, None]
        between = ((centres - mean) ** 2).sum(axis=1)
        variance = (SPREAD_NODES * self.priors.spread) ** 2
        centre_variance = sd**2 + variance / size
        norm = n_groups * ((size - 1) * np.log(variance) + np.log(centre_variance))
        by_spread = -(SPREAD_NODES**2 + within / variance + between / centre_variance + norm) / 2
        return np.logaddexp.reduce(by_spread, axis=1)

    @np.errstate(all="ignore")
    def log_density(self, points: Floats) -> Floats:
        """Return the log posterior at each point, up to a constant. It is -inf where impossible."""
        values, log_variance = self.parameters(points), points[:, 2]
        squares = sum(
            (stock.mean_length - values.mean_lengths(i, stock.lc, stock.years)) ** 2 @ stock.n
            for i, stock in enumerate(self.stocks)
        )
        density = self._log_z_prior(np.log(values.z)) - (points[:, :2] ** 2).sum(axis=1) / 2
        density -= (self.n_means * log_variance + squares / values.variance) / 2
        if self.priors.variance:
            mean, sd = self.priors.variance
            density += log_variance - ((values.variance - mean) / sd) ** 2 / 2
        years, structure = values.changes, self.structure
        allowed = ((years >= self.earliest) & (years <= self.latest)).all(axis=1)
        for i, j in structure.pairs:
            gap = years[:, j] - years[:, i]
            is_ordered = structure.changes[i] == structure.changes[j]
            allowed &= (gap if is_ordered else abs(gap)) >= structure.search.min_gap
        return np.where(allowed & np.isfinite(density), density, -np.inf)


def _approximate_cell(
    posterior: _BayesPosterior, landscape: Landscape, x: Floats
) -> tuple[Floats, Floats, float, float]:
    """Approximate the levels' posterior in one cell by a normal, from the cell's best fit x.

    Return the normal's mean, the upper Cholesky factor of its precision, an estimate of sigma
    squared, and the log of the cell's posterior mass per unit volume of change years (up to a
    constant).
    """
    size = landscape.structure.rate_start[-1]
    information = np.zeros((size, size))
    squares = 1e-12
    for i, stock in enumerate(landscape.stocks):
        z, changes = landscape.steps(i, x)
        means, jacobian = length_series(stock).predict(stock.years, z, changes)
        by_level = jacobian[:, : len(z)] * z
        block = slice(i * len(z), (i + 1) * len(z))
        information[block, block] = by_level.T * stock.n @ by_level
        squares += float(stock.n @ (stock.mean_length - means) ** 2)
    variance = squares / max(posterior.n_means - size, 1)
    information /= variance
    levels = x[:size]
    prior_mean, prior_sd = posterior.z_prior
    precision = information + np.eye(size) / prior_sd**2
    centre = np.linalg.solve(precision, information @ levels + prior_mean / prior_sd**2)
    # This equals the centre's squared distance from the fit plus that from the prior mean, each
    # weighted by its precision.
    misfit = (levels - prior_mean) @ (centre - prior_mean) / prior_sd**2
    log_mass = -(posterior.n_means * np.log(squares) + misfit + np.linalg.slogdet(precision)[1]) / 2
    return centre, np.linalg.cholesky(precision).T, variance, log_mass


class _Jumps:
    """A proposal that draws a cell, change years within that cell, and levels from a Student's t.

    Cells are drawn mostly by their approximate posterior mass. The new levels and years do not
    depend on the current ones, so a walker can reach any peak of the posterior in one step.
    """

    def __init__(self, posterior: _BayesPosterior, landscape: Landscape) -> None:
        self.posterior, self.grid = posterior, landscape.grid
        self.earliest, self.latest = np.moveaxis(landscape.cells[:MAX_CELLS], 2, 0)
        self.position = {starts.tobytes(): i for i, starts in enumerate(self.earliest)}
        normals = [_approximate_cell(posterior, landscape, x) for x in landscape.x[:MAX_CELLS]]
        self.centre, self.root, self.variance, log_mass = map(np.array, zip(*normals, strict=True))
        log_volume = np.log((self.latest - self.earliest)[:, posterior.is_free]).sum(axis=1)
        log_mass += log_volume
        mass = np.exp(log_mass - log_mass.max())
        self.share = (1 - EVEN_SHARE) * mass / mass.sum() + EVEN_SHARE / len(mass)
        self.log_height = np.log(self.share) - log_volume + np.linalg.slogdet(self.root)[1]
        self.spread = np.linalg.inv(self.root)

    def propose(self, points: Floats, rng: Generator) -> tuple[Floats, Ints]:
        """Return copies of the points with new levels and changes, and the cells they fell in."""
        levels = self.posterior.levels
        cells = rng.choice(len(self.share), len(points), p=self.share)
        noise = rng.standard_normal(points[:, levels].shape)
        noise /= np.sqrt(rng.chisquare(DEGREES_OF_FREEDOM, (len(points), 1)) / DEGREES_OF_FREEDOM)
        new_levels = self.centre[cells] + np.einsum("nij,nj->ni", self.spread[cells], noise)
        years = rng.uniform(self.earliest[cells], self.latest[cells])[:, self.posterior.is_free]
        return np.hstack([points[:, : levels.start], new_levels, years]), cells

    def log_density(self, points: Floats, cells: Ints) -> Floats:
        """Return the log density of proposing each point, given its cell."""
        offsets = points[:, self.posterior.levels] - self.centre[cells]
        distance = (np.matvec(self.root[cells], offsets) ** 2).sum(axis=1)
        power = (DEGREES_OF_FREEDOM + offsets.shape[1]) / 2
        density = self.log_height[cells] - power * np.log1p(distance / DEGREES_OF_FREEDOM)
        return np.where(cells >= 0, density, -np.inf)

    def cells_of(self, points: Floats) -> Ints:
        """Return the position of each point's cell, or -1 if no jump can reach it."""
        years = self.posterior.parameters(points).changes
        for change, intervals in enumerate(self.grid.intervals):
            starts = intervals[:, 0]
            years[:, change] = starts[starts.searchsorted(years[:, change], "right") - 1]
        return np.array([self.position.get(row.tobytes(), -1) for row in years])


def _sample(posterior: _BayesPosterior, jumps: _Jumps, steps: int, rng: Generator) -> Floats:
    """Return the draws after burn-in, by (parameter, walker, step), with walkers in ensemble order.

    The ensembles are independent. They are stepped together only because the density of many points
    costs little more to compute than that of one.
    """
    per_ensemble = max(32, WALKERS_PER_PARAMETER * posterior.size)
    walkers = np.arange(ENSEMBLES * per_ensemble)
    points, cells = jumps.propose(rng.standard_normal((50 * len(walkers), posterior.size)), rng)
    points[:, 2] = np.log(jumps.variance[cells]) + 0.2 * points[:, 2]
    density = posterior.log_density(points)
    possible = density[np.isfinite(density)]
    if len(possible) < 2 * len(walkers):
        raise CannotFitError.of("priors_impossible")
    # Start only at points above the median density, since a walker that starts far out can get
    # stuck.
    starts = np.flatnonzero(density >= np.median(possible))[walkers]
    points, density = points[starts], density[starts]

    def accept_or_reject(moving: Ints, proposed: Floats, log_hastings: Floats | float) -> None:
        new_density = posterior.log_density(proposed)
        log_odds = new_density - density[moving] + log_hastings
        taken = log_odds > -rng.standard_exponential(len(moving))
        points[moving[taken]], density[moving[taken]] = proposed[taken], new_density[taken]

    scale = 2.38 / math.sqrt(2 * posterior.size)  # This is the best for a normal posterior.
    chain = []
    for step in range(steps):
        if rng.random() < JUMP_SHARE:
            proposed, cells = jumps.propose(points, rng)
            backwards = jumps.log_density(points, jumps.cells_of(points))
            accept_or_reject(walkers, proposed, backwards - jumps.log_density(proposed, cells))
        else:
            # Each half of an ensemble moves by the differences among the walkers of the other half.
            halves = np.hsplit(rng.permuted(walkers.reshape(ENSEMBLES, -1), axis=1), 2)
            for half, still in (halves, halves[::-1]):
                moving = half.ravel()
                difference = points[still.ravel()] - points[np.roll(still, 1, axis=1).ravel()]
                # Each walker's multiplier is 0.9 to 1.1 with a random sign, so the proposal is
                # symmetric.
                jitter = rng.uniform(-0.2, 0.2, (len(moving), 1))
                stride = scale * (jitter + np.copysign(0.9, jitter)) * difference
                accept_or_reject(moving, points[moving] + stride, 0.0)
        if step >= steps // 4 and step % THINNING == 0:
            chain.append(points.copy())
    return np.array(chain).T


def _convergence(chains: Floats) -> tuple[float, float]:
    """Return the worst rank-normalised split R-hat and bulk effective sample size of any parameter.

    Walkers of one ensemble are not independent chains, so R-hat compares whole ensembles.
    The sample size is taken walker by walker, so a stuck walker lowers it.
    """
    from arviz_stats.base import array_stats

    by_ensemble = np.stack(np.hsplit(chains, ENSEMBLES), axis=1).mT
    rhat = array_stats.rhat(by_ensemble.reshape(len(chains), ENSEMBLES, -1))
    return rhat.max(), array_stats.ess(chains).min()


def fit_bayes(
    stock: Stock | Sequence[Stock],
    change_points: int = 0,
    search: Search | None = None,
    *,
    priors: Priors | None = None,
    pool: Pooling = "none",
    steps: int = 2400,
    seed: int = 0,
) -> Fit:
    """Sample the posterior of a step history of Z, together with growth and the variance.

    Estimates are posterior means and SDs, and Z by year is the median with a 95% interval. Change
    points are sampled, unless `search.known` fixes them. `pool` gives a hierarchical prior to the
    Z's of the "periods" within each area, or of the "areas" within each period. For areas, pass one
    Stock for each: they share growth, change points and the observation variance.
    """
    areas = (stock,) if isinstance(stock, Stock) else tuple(stock)
    if len({(area.linf, area.k) for area in areas}) > 1:
        raise InputError("Areas fitted together must have the same Linf and K.")
    if (pool == "areas" and len(areas) < 2) or (pool == "periods" and not change_points):
        raise InputError(f"Pooling {pool} needs at least two of them.")
    if steps < 100:
        raise InputError(f"steps is {steps}. The sampler needs at least 100.")
    structure = shared_structure(len(areas), change_points, search)
    times = np.concatenate([area.years for area in areas])
    if len(times) < structure.n_parameters + 2:
        raise CannotFitError.of("too_few_years_for_bayes", changes=describe_changes(change_points))
    landscape = search_cells(structure, areas)
    posterior = _BayesPosterior(landscape, priors or Priors(), pool)
    chains = _sample(posterior, _Jumps(posterior, landscape), steps, np.random.default_rng(seed))
    rhat, ess = _convergence(chains)
    points = chains.reshape(len(chains), -1).T
    draws = posterior.parameters(points[np.linspace(0, len(points) - 1, KEPT_DRAWS, dtype=int)])

    change_years = np.sort(draws.changes)
    shares = prediction.period_shares(change_years, times.min(), times.max())
    z_by_year = draws.z @ shares.mT  # By (draw, area, year).
    named_draws, histories, fitted = [], [], []
    for i, area in enumerate(areas):
        z = draws.z[:, i]
        named_draws += [(f"z[{period}]", area.name, row) for period, row in enumerate(z.T, 1)]
        histories.append(
            History(
                z.mean(axis=0),
                z.std(axis=0),
                change_years.mean(axis=0),
                change_years.std(axis=0),
                prediction.calendar_years(times.min(), times.max()),
                *np.quantile(z_by_year[:, i], [0.5, 0.025, 0.975], axis=0),
            )
        )
        years = prediction.with_unsampled_years(area.years)
        means = draws.mean_lengths(i, area.lc, years)
        lengths = length_series(area)
        fitted.append(
            prediction.compare(area, lengths, years, means.mean(axis=0), means.std(axis=0))
        )
    owner = areas[0].name if len(areas) == 1 else ""
    named_draws += [(f"change_point[{i}]", owner, row) for i, row in enumerate(change_years.T, 1)]
    named_draws += [(name, owner, getattr(draws, name)) for name in ("linf", "k", "variance")]
    estimates = []
    for name, stock_name, row in named_draws:
        lower, upper = np.quantile(row, [0.025, 0.975])
        interval = lower, upper, "credible"
        estimates.append(Estimate(name, stock_name, row.mean(), row.std(), interval))
    converged = check(
        "bayes.chains_converged",
        rhat <= LARGEST_RHAT and ess >= SMALLEST_ESS,
        fatal=True,
        rhat=rhat,
        ess=ess,
        largest_rhat=LARGEST_RHAT,
        smallest_ess=SMALLEST_ESS,
    )
    pooled = "" if pool == "none" else f", {pool} pooled"
    return Fit(
        model="bayes",
        label=f"Bayes, {describe_changes(change_points)}{pooled}",
        stocks=areas,
        estimates=(*estimates, Estimate("rhat", "", rhat), Estimate("ess", "", ess)),
        covariance=np.cov([row for *_, row in named_draws]),
        histories=tuple(histories),
        fitted=tuple(fitted),
        checks=(converged, *prediction.data_checks(areas, fitted)),
        n_changes=change_points,
        posterior={
            "k": draws.k,
            "linf": draws.linf,
            "z": z_by_year[..., -1],
            "change_points": change_years,
        },
        _refit=partial(
            fit_bayes,
            change_points=change_points,
            search=search,
            priors=priors,
            pool=pool,
            steps=steps,
            seed=seed,
        ),
    )
