"""Sample the posterior and summarise it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from lbar.core.arrays import Floats
from lbar.core.wording import describe_changes
from lbar.errors import CannotFitError, InputError
from lbar.models.data import Search, Stock
from lbar.models.mean_length import fitting, prediction
from lbar.models.mean_length.bayes_sampler import (
    ENSEMBLES,
    BayesParameters,
    BayesPosterior,
    CellJumps,
    Pooling,
    Priors,
    sample_posterior,
)
from lbar.models.mean_length.fitting import padded, shared_changes
from lbar.models.mean_length.search import search as search_cells
from lbar.models.mean_length.structure import Structure
from lbar.models.result import Estimate, Fit, Fitted, History, check

KEPT_DRAWS = 4000
LARGEST_RHAT = 1.01
SMALLEST_ESS = 400


def _convergence(chains: Floats) -> tuple[float, float]:
    """The worst rank-normalised split R-hat and bulk effective sample size of any parameter.

    Walkers of one ensemble are not independent chains, so R-hat compares whole ensembles.
    The sample size is taken walker by walker, so a stuck walker lowers it.
    """
    from arviz_stats.base import array_stats

    by_ensemble = [
        part.swapaxes(1, 2).reshape(len(part), -1) for part in np.split(chains, ENSEMBLES, 1)
    ]
    rhat = array_stats.rhat(np.stack(by_ensemble, axis=1))
    return float(np.max(rhat)), float(np.min(array_stats.ess(chains)))


def _summarise_stock(
    posterior: BayesPosterior, at: BayesParameters, i: int
) -> tuple[History, Fitted, Floats]:
    stock, changes = posterior.stocks[i], np.sort(at.changes, axis=1)
    span = min(s.years[0] for s in posterior.stocks), max(s.years[-1] for s in posterior.stocks)
    by_year = np.matvec(prediction.period_shares(changes, *span), at.z[:, i])
    history = History(
        at.z[:, i].mean(axis=0),
        at.z[:, i].std(axis=0),
        changes.mean(axis=0),
        changes.std(axis=0),
        prediction.calendar(*span),
        *np.quantile(by_year, [0.5, 0.025, 0.975], axis=0),
    )
    grid = prediction.with_unsampled_years(stock.years)
    means = posterior.mean_lengths(at, i, grid)
    fitted = prediction.fitted_lengths(stock, grid, means.mean(axis=0), means.std(axis=0))
    return history, fitted, by_year[:, -1]


def _named_draws(stocks: Sequence[Stock], at: BayesParameters) -> dict[tuple[str, str], Floats]:
    owner = stocks[0].name if len(stocks) == 1 else ""
    draws = {
        (f"z[{period + 1}]", stock.name): at.z[:, i, period]
        for i, stock in enumerate(stocks)
        for period in range(at.z.shape[2])
    }
    for number, years in enumerate(np.sort(at.changes, axis=1).T, 1):
        draws[f"change_point[{number}]", owner] = years
    return draws | {("linf", owner): at.linf, ("k", owner): at.k, ("variance", owner): at.variance}


def _summarise(name: str, stock: str, draws: Floats) -> Estimate:
    lower, upper = np.quantile(draws, [0.025, 0.975])
    return Estimate(
        name, stock, float(draws.mean()), float(draws.std()), (lower, upper, "credible")
    )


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
    """Estimates are posterior means and SDs; Z by year is the median with a 95% interval.

    Change points are sampled, unless `search.known` fixes them. `pool` draws the Z's of the
    periods, or of the areas, from a shared hyperprior. For areas, pass one Stock for each:
    they share growth, change points and the observation variance.
    """
    stocks = [stock] if isinstance(stock, Stock) else list(stock)
    search, priors = search or Search(), priors or Priors()
    if len({(area.linf, area.k) for area in stocks}) > 1:
        raise InputError("Areas fitted together must have the same Linf and K.")
    if (pool == "areas" and len(stocks) < 2) or (pool == "periods" and not change_points):
        raise InputError(f"Pooling {pool} needs at least two of them.")
    if steps < 100:
        raise InputError(f"steps is {steps}. The sampler needs at least 100.")
    structure = Structure(len(stocks), shared_changes(len(stocks), change_points, search), search)
    if sum(len(area.years) for area in stocks) < structure.n_parameters + 2:
        raise CannotFitError.of("too_few_years_for_bayes", changes=describe_changes(change_points))
    landscape = search_cells(structure, stocks)
    posterior = BayesPosterior(stocks, landscape.grid, priors, pool)
    chains = sample_posterior(CellJumps(posterior, landscape), steps, np.random.default_rng(seed))
    rhat, ess = _convergence(chains)

    points = chains.reshape(len(chains), -1).T
    at = posterior.parameters(points[np.linspace(0, len(points) - 1, KEPT_DRAWS).astype(int)])
    summaries = [_summarise_stock(posterior, at, i) for i in range(len(stocks))]
    histories, fitted, latest = zip(*summaries, strict=True)
    draws = _named_draws(stocks, at)
    estimates = [_summarise(*key, values) for key, values in draws.items()]
    estimates += [Estimate("rhat", "", rhat), Estimate("ess", "", ess)]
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
        stocks=tuple(stocks),
        estimates=tuple(estimates),
        covariance=padded(np.cov(list(draws.values())), len(estimates)),
        histories=histories,
        fitted=fitted,
        n_parameters=math.nan,
        checks=(converged, fitting.data_check(stocks), *fitting.sigma_checks(stocks, fitted)),
        n_changes=change_points,
        posterior={"k": at.k, "linf": at.linf, "z": np.column_stack(latest)}
        | {"change_points": np.sort(at.changes, axis=1)},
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
