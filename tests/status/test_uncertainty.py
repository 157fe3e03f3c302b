from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support.truth import known_stock

from lbar.models import fit_ml
from lbar.simulation.calibration import EXACT, change_test_rejects, interval_covers
from lbar.status import LifeHistory, Uncertainty, draw_status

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
    drivers = draws_of(
        known_stock([0.6]), Uncertainty(linf=0.005, k=0.005, l_mat=0.005), 400
    ).drivers()
    assert drivers["Natural mortality"] > 0.9


def test_impossible_draws_are_counted():
    draws = draws_of(known_stock([0.6]), replace(EXACT, l_mat=0.2), life=replace(LIFE, l_mat=90))
    expected = stats.norm.sf(np.log(100 / 90) / np.sqrt(np.log(1.04)))
    assert draws.impossible / 1500 == approx(expected, abs=0.035)
    assert len(draws.values["z"]) == 1500 - draws.impossible


def test_intervals_cover_in_a_small_sample_of_stocks():
    """`make calibration` runs 1,000 and more. These bounds are the binomial's 99.8% range."""
    assert 46 <= sum(interval_covers(seed, Uncertainty(), draws=120) for seed in range(60)) <= 59


def test_change_test_keeps_its_size_in_a_small_sample_of_stocks():
    assert 1 <= sum(change_test_rejects(seed, replicates=39) for seed in range(160)) <= 18
