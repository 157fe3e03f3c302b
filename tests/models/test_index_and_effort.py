import re
from dataclasses import replace

import numpy as np
import pytest
from support import truth
from support.truth import known_stock

from lbar.errors import InputError
from lbar.models import Effort, Index, Seasons, Stock, fit_effort, fit_ml, fit_mlcr

approx = pytest.approx
YEARS = 1990.0 + np.arange(30)


def driven_by(effort, q=0.01, m=0.25, noise=0.0):
    z = m + q * np.append(effort[0], effort)
    means = truth.mean_length(YEARS, z, YEARS, 100, 0.2, 40)[0] + np.random.default_rng(1).normal(
        0, noise, 30
    )
    return Stock(YEARS, means, linf=100, k=0.2, lc=40, m=m, effort=Effort(YEARS, effort))


def test_an_index_may_cover_other_years_than_the_lengths():
    stock, later = known_stock([0.4, 0.9], [2012], sigma=0.1, years=15), np.arange(2000.0, 2025)
    values = truth.numbers(later, [0.4, 0.9], [2012])[0] * np.random.default_rng(0).lognormal(
        0, 0.002, 25
    )
    fit = fit_mlcr(replace(stock, index=Index(later, values)), 1)
    assert (*fit.z, *fit.change_points) == approx((0.4, 0.9, 2012), abs=0.02)
    assert fit.histories[0].years[-1] == 2024
    assert list(fit.nll_parts) == [("stock", "mean_length"), ("stock", "index")]


@pytest.mark.parametrize("error", ["lognormal", "normal"])
def test_a_large_cv_discounts_a_wild_year(error):
    stock = known_stock([0.4, 0.9], [2005], index_sd=0.01)
    values, cv = stock.index.values.copy(), np.full(30, 0.01)
    values[20], cv[20] = 5 * values[20], 1e3 if error == "normal" else 1e60
    fit = fit_mlcr(replace(stock, index=Index(YEARS, values, cv, error=error)), 1)
    assert fit.z[1] / fit.z[0] == approx(0.9 / 0.4, rel=0.015)


def test_an_index_with_almost_no_weight_gives_the_ml_fit():
    stock = known_stock([0.4, 0.9], [2005], index_sd=0.3)
    faint = replace(stock, index=replace(stock.index, weight=1e-7))
    assert fit_mlcr(faint, 1).z == approx(fit_ml(stock, 1).z, rel=1e-4)


def test_an_index_that_rises_as_lengths_fall_fails_a_check():
    rising = known_stock([0.9, 0.3], [2003], index_sd=0.05).index
    (failure,) = fit_mlcr(known_stock([0.3, 0.9], [2003], index=rising), 1).failures
    assert failure.name == "lengths_and_index_agree"
    assert failure.remedy


@pytest.mark.parametrize("estimate_m", [False, True])
def test_effort_recovers_q_and_m(estimate_m):
    effort = 40 + 30 * np.sin(np.arange(30) / 4)
    fit = fit_effort(driven_by(effort), estimate_m=estimate_m)
    assert fit.estimate("q").value == approx(0.01, rel=1e-5)
    assert fit.histories[0].z_by_year == approx(0.25 + 0.01 * effort, rel=1e-5)
    assert not fit.failures


def test_many_seasons_approach_continuous_time():
    stock = driven_by(np.linspace(10, 70, 30))
    fit = fit_effort(stock, initial_effort=10, seasons=Seasons(n_age=60, n_season=200))
    assert fit.estimate("q").value == approx(0.01, rel=0.01)


@pytest.mark.parametrize("estimate_m", [False, True])
def test_effort_and_length_both_falling_fails_a_check(estimate_m):
    stock = replace(
        driven_by(np.linspace(10, 70, 30), noise=0.5), effort=Effort(YEARS, np.linspace(70, 10, 30))
    )
    failure = fit_effort(stock, estimate_m=estimate_m).failures[0]
    assert failure.name == "effort_explains_lengths"
    assert failure.remedy.code == "effort_explains_lengths-remedy"


def test_effort_must_reach_the_last_mean_length():
    stock = replace(driven_by(np.full(30, 20.0)), effort=Effort(YEARS[:-4], np.ones(26)))
    with pytest.raises(InputError) as error:
        fit_effort(stock)
    (problem,) = error.value.problems
    assert problem.code == "effort_ends_early"
    assert re.findall(r"\d+", problem) == ["2016", "2017", "2018"]
