from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support.calibration import EXACT, NO_MODEL_ERROR, change_test_rejects, interval_covers
from support.truth import known_stock, mean_length

from lbar.lengths import Selectivity
from lbar.models import fit_ml
from lbar.models.mean_length.prediction import unseen_years
from lbar.status import LifeHistory, Uncertainty, draw_status, f_at_spr

approx = pytest.approx
LIFE = LifeHistory(linf=100, k=0.2, m=0.25, l_mat=50)


def draws_of(stock, cv, count=1500, life=LIFE):
    return draw_status([fit_ml(stock)], [life], [cv], draws=count, seed=3)[0]


def test_with_an_exact_life_history_the_interval_is_students():
    stock = known_stock([0.6], years=10)
    ends = stats.t.interval(0.9, 9, stock.mean_length.mean(), stats.sem(stock.mean_length))
    draws = draws_of(stock, EXACT, 3000)
    assert draws.interval("z") == approx(
        [0.2 * (100 - end) / (end - 40) for end in ends[::-1]], rel=0.006
    )
    assert list(draws.drivers()) == ["Sampling error and choice of model"]


def test_growth_draws_are_correlated_and_refitted():
    stock = known_stock([0.6], sigma=0.01)
    draws = draws_of(stock, replace(EXACT, linf=0.1, k=0.2))
    linf, k = draws.values["linf"], draws.values["k"]
    assert np.corrcoef(np.log(linf), np.log(k))[0, 1] == approx(-0.9, abs=0.02)
    assert k.std() / k.mean() == approx(0.2, abs=0.015)
    assert draws.values["z"] == approx(k * (linf - 55) / 15, rel=1e-3)


def test_m_drives_the_uncertainty_when_it_is_the_vague_input():
    cv = replace(NO_MODEL_ERROR, linf=0.005, k=0.005, l_mat=0.005)
    drivers = draws_of(known_stock([0.6]), cv, 400).drivers()
    assert drivers["Natural mortality"] > 0.9


def test_m_has_its_lognormal_spread_by_default():
    draws = draws_of(known_stock([0.9], sigma=0.01), Uncertainty(linf=0, k=0), 800)
    assert np.log(draws.values["m"]).std() == approx(np.sqrt(np.log(1.09)), rel=0.08)


@pytest.mark.parametrize("times_f30", [0.7, 1.5])
def test_the_probability_of_overfishing_is_the_lognormal_tail(times_f30):
    """With model error alone, overfishing is Z times a lognormal being above M + F30%."""
    f30 = f_at_spr(LIFE, 40)
    z = LIFE.m + times_f30 * f30
    # Beverton-Holt's mean length lies 0.6 Z / (Z + K) of Linf below Linf.
    log_sd = 0.2 * 0.5 / (0.6 * z / (z + 0.2))
    draws = draws_of(known_stock([z], sigma=0.01), replace(EXACT, model_error=0.2))
    assert draws.p_overfishing == approx(
        stats.norm.cdf(np.log(z / (LIFE.m + f30)) / log_sd), abs=0.03
    )
    assert draws.interval("z") == approx(z * np.exp(stats.norm.interval(0.9, 0, log_sd)), rel=0.03)
    assert draws.drivers()["Model error"] > 0.95


def test_a_doubtful_change_is_averaged_over():
    stock = known_stock([0.6, 0.645], [2012], seed=5)
    fits = [fit_ml(stock, count) for count in (0, 1)]
    assert abs(fits[0].aicc - fits[1].aicc) < 4
    (draws,) = draw_status(fits, [LIFE], [EXACT], draws=600, seed=1)
    changed = np.array(draws.models) == fits[1].label
    assert 0.2 < changed.mean() < 0.9
    alone = draw_status(fits[:1], [LIFE], [EXACT], draws=600, seed=1)[0]
    assert np.ptp(draws.interval("z")) > 2 * np.ptp(alone.interval("z"))
    assert np.median(draws.values["z"][~changed]) == approx(fits[0].z[0], rel=0.01)


@pytest.mark.parametrize(("z", "n"), [(0.3, 20), (0.3, 2000), (1.0, 200)])
def test_unseen_years_are_those_in_which_a_fall_gains_too_little(z, n):
    stock = known_stock([z], n=n)
    fit = fit_ml(stock)

    def gain(years):
        means = mean_length(stock.years, fit.z * [1, 0.7], [2019 - years], 100, 0.2, 40)[0]
        return 30 * means.var() / stock.mean_length.var()

    assert unseen_years(fit) == next(years for years in range(1, 16) if gain(years) >= 6)


def test_intervals_widen_in_the_unseen_years_only():
    stock = known_stock([0.6], n=30)
    years = unseen_years(fit_ml(stock))
    plain, wider = (
        np.log(draws_of(stock, replace(EXACT, unseen_change=sd), 800).relative_f_by_year).var(
            axis=0
        )
        for sd in (0, 0.2)
    )
    assert years > 2
    assert wider[:-years] == approx(plain[:-years])
    assert (wider - plain)[-years:] == approx(0.04 * np.arange(1, years + 1), rel=0.15)


def test_selectivity_carries_its_uncertainty():
    curve = Selectivity(32, 38, covariance=np.diag([0.1, 0.01]) ** 2)
    fit = fit_ml(known_stock([0.6], sigma=0.01))
    (draws,) = draw_status([fit], [LIFE], [EXACT], draws=500, selectivities=[curve])
    assert np.log(draws.values["l50"]).std() == approx(0.1, rel=0.1)
    assert draws.values["f30"].std() > 0.003
    assert draws.drivers()["Selectivity"] > 0.5


def test_impossible_draws_are_counted():
    draws = draws_of(known_stock([0.6]), replace(EXACT, l_mat=0.2), life=replace(LIFE, l_mat=90))
    expected = stats.norm.sf(np.log(100 / 90) / np.sqrt(np.log(1.04)))
    assert draws.impossible / 1500 == approx(expected, abs=0.035)
    assert len(draws.values["z"]) == 1500 - draws.impossible


@pytest.mark.slow
def test_intervals_cover_in_a_small_sample_of_stocks():
    """`make calibration` runs 1,000 and more. These bounds are the binomial's 99.8% range."""
    assert 46 <= sum(interval_covers(seed, NO_MODEL_ERROR, draws=120) for seed in range(60)) <= 59


@pytest.mark.slow
def test_change_test_keeps_its_size_in_a_small_sample_of_stocks():
    assert 1 <= sum(change_test_rejects(seed, replicates=39) for seed in range(160)) <= 18
