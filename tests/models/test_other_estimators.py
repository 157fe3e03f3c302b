from dataclasses import replace

import numpy as np
import pytest
from support import truth
from support.truth import known_stock

from lbar import models
from lbar.models import Priors, Search, Stock, fit_bayes, fit_ml, fit_random_walk

approx = pytest.approx
EXACT_GROWTH = Priors(linf_cv=0, k_cv=0)


def test_a_stiff_random_walk_is_beverton_holt():
    stock = known_stock([0.3, 0.7], [2004])
    expected = 0.2 * (100 - stock.mean_length.mean()) / (stock.mean_length.mean() - 40)
    assert fit_random_walk(stock, sigma_z=1e-5).histories[0].z_by_year == approx(expected, rel=1e-3)


@pytest.mark.parametrize("block", [1, 3])
def test_a_random_walk_follows_a_trend(block):
    z, covered = np.geomspace(0.25, 0.9, 30), []
    by_block = np.repeat(z.reshape(-1, block).mean(axis=1), block)
    for seed in range(10):
        stock = known_stock(z, 1991.0 + np.arange(29), sigma=4, seed=seed)
        history = fit_random_walk(stock, block=block).histories[0]
        assert history.z_by_year[:-3] == approx(by_block[:-3], rel=0.15)
        covered.append((history.lower < by_block) & (by_block < history.upper))
    assert np.mean(covered) >= 0.85


def test_sigma_z_is_recovered_from_a_true_walk():
    chosen = []
    for seed in range(6):
        z = 0.5 * np.exp(np.cumsum(np.random.default_rng(seed).normal(0, 0.1, 50)))
        stock = known_stock(z, 1991.0 + np.arange(49), sigma=2, years=50, seed=seed + 50)
        chosen.append(fit_random_walk(stock).estimate("sigma_z").value)
    assert np.mean(chosen) == approx(0.1, rel=0.25)


@pytest.mark.slow
def test_posterior_matches_integration_and_visits_both_modes():
    """A pulse of mortality gives a one-change model two modes: at its start and at its end."""
    stock = known_stock([0.455, 0.62, 0.44], [1999, 2008], sigma=9, seed=5)
    fit = fit_bayes(stock, 1, priors=EXACT_GROWTH, steps=6000)
    log_z, years = np.linspace(np.log(0.06), np.log(2.5), 70), np.arange(1990.125, 2018, 0.25)
    pairs = np.stack(np.meshgrid(log_z, log_z, indexing="ij"), axis=-1).reshape(-1, 2)
    log_prior = -((pairs - np.log(0.6) + np.log(2) / 2) ** 2).sum(axis=1) / (2 * np.log(2))
    density = []
    for year in years:
        means = truth.mean_length(
            stock.years, np.exp(pairs), np.full((len(pairs), 1), year), 100, 0.2, 40
        )
        density.append(log_prior - 15 * np.log(((stock.mean_length - means) ** 2).sum(axis=1)))
    mass = np.exp(np.array(density) - np.max(density))
    mass /= mass.sum()
    early = mass[years < 2004].sum()
    assert 0.1 < early < 0.9
    assert mass[(years > 2002) & (years < 2006)].sum() < 0.05
    assert (fit.posterior["change_points"] < 2004).mean() == approx(early, abs=0.03)
    mean_z = mass.sum(axis=0) @ np.exp(pairs)
    assert fit.z == approx(mean_z, rel=0.01)
    assert fit.z_se == approx(np.sqrt(mass.sum(axis=0) @ np.exp(2 * pairs) - mean_z**2), rel=0.1)
    assert not fit.failures


def test_a_short_run_fails_the_convergence_check():
    fit = fit_bayes(known_stock([0.5], sigma=20), 2, steps=100)
    assert [check.name for check in fit.failures] == ["chains_converged"]


@pytest.mark.slow
def test_pooling_areas_lowers_the_error_of_a_poorly_sampled_one():
    errors = {"none": [], "areas": []}
    for seed in range(6):
        z = 0.6 * np.random.default_rng(seed).lognormal(0, 0.1, 5)
        areas = [
            known_stock(
                [z[i]],
                sigma=12,
                n=60 if i else 1,
                years=12 if i else 3,
                seed=10 * seed + i,
                name=str(i),
            )
            for i in range(5)
        ]
        for pool, pool_errors in errors.items():
            fit = fit_bayes(areas, priors=EXACT_GROWTH, pool=pool, steps=400)
            pool_errors.append(fit.z[0] - z[0])
    assert np.linalg.norm(errors["areas"]) < 0.6 * np.linalg.norm(errors["none"])


def test_pooling_periods_draws_their_z_together():
    stock = known_stock([0.4, 0.7], [2005], sigma=9, n=4)
    gaps = [
        np.ptp(
            fit_bayes(
                stock,
                1,
                Search(known=(2005,)),
                priors=replace(EXACT_GROWTH, spread=0.05),
                pool=pool,
                steps=600,
            ).z
        )
        for pool in ("none", "periods")
    ]
    assert gaps[0] == approx(np.ptp(fit_ml(stock, 1, Search(known=(2005,))).z), rel=0.15)
    assert gaps[1] < 0.85 * gaps[0]


@pytest.fixture
def steady():
    return Stock([2020], [55.0], linf=100, k=0.2, lc=40, b=3.1)


def test_bootstrap_interval_matches_the_normal_one_for_a_large_sample(steady):
    fish = 100 - 60 * np.exp(-0.2 * np.random.default_rng(0).exponential(1 / 0.6, 1500))
    history = models.fit_beverton_holt(steady, fish).histories[0]
    ends = fish.mean() + np.array([1.96, -1.96]) * fish.std() / np.sqrt(len(fish))
    assert [history.lower[0], history.upper[0]] == approx(
        0.2 * (100 - ends) / (ends - 40), rel=0.01
    )


def test_z_from_mean_weight(steady):
    weight = 8 * truth.integrated(0, [0.7], [], 0.2, 0.4, 3.1) * 0.7
    assert models.fit_mean_weight(steady, weight, w_inf=8).z == approx([0.7], rel=1e-7)


def test_catch_curve_of_an_equilibrium_distribution(steady):
    edges = np.arange(40.0, 100)
    counts = -np.diff(((100 - edges) / 60) ** (0.7 / 0.2)) * 1e4
    assert models.fit_catch_curve(steady, edges[:-1] + 0.5, counts).z == approx([0.7], rel=1e-3)
