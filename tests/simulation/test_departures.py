import numpy as np
import pandas as pd
import pytest
from support.truth import logistic, perfect_catch

from benchmarks import departures
from lbar.simulation import operating_model as om

approx = pytest.approx


def test_logistic_selectivity_has_the_known_f30():
    truth = perfect_catch(lambda x: logistic(x, 33, 42), lambda x: 0.2, times_f30=1)[1]
    fishery = om.make_fishery(100, 0.2, 0.2, 33, 42)
    assert om.true_f_at_spr(fishery, 50, 3, 0.3) == approx(truth["f30"], rel=3e-3)


def test_a_size_limit_takes_over_in_its_month():
    fishery = om.make_fishery(100, 0.2, 0.2, 30)
    later = {12: fishery.with_size_limit(50)}
    cohorts = om.project(fishery, 0.4, np.full(600, 0.4), np.array([0, 600]), later)
    means = cohorts.mean_length(np.ones((1, cohorts.year_classes)))[0]
    assert means == approx([30 + 70 * 0.2 / 0.8, 50 + 50 * 0.2 / 0.8], rel=2e-3)


def test_recruitment_settles_where_beverton_holt_says():
    fishery, months = om.make_fishery(100, 0.2, 0.3, 40), np.arange(80) * 12
    f30 = om.true_f_at_spr(fishery, 50, 3, 0.3)
    cohorts, spawning = om.project(fishery, 0, np.full(960, f30), months), fishery.spawning(50, 3)
    by_class = cohorts.by_year_class(cohorts.alive * spawning)
    recruits = om.beverton_holt_recruits(
        by_class / by_class[0].sum(), 0.7, np.ones(cohorts.year_classes)
    )
    assert recruits[[0, -1]] == approx([1, (4 * 0.7 * 0.3 - 0.3) / (2.5 * 0.3)], rel=2e-3)


def test_recruits_have_their_spread_and_autocorrelation():
    logs = np.log(om.lognormal_factors(0.6, (4000, 5), np.random.default_rng(0), 0.4))
    assert (logs[:, 4].std(), np.corrcoef(logs[:, 3:].T)[0, 1]) == approx((0.6, 0.4), abs=0.03)


@pytest.mark.parametrize("correlation", [0, 0.3])
def test_fish_of_a_trip_are_alike(correlation):
    lengths = np.linspace(10, 90, 400)
    vulnerable = np.tile(np.exp(-(((lengths - 50) / 10) ** 2) / 2), (30, 1))
    table = departures.sample_trips(lengths, vulnerable, 60, correlation, np.random.default_rng(0))
    fish = table.loc[table.index.repeat(table["count"])]
    within = fish.groupby("trip")["length"].var().mean()
    assert 1 - within / pd.Series.var(fish["length"]) == approx(correlation, abs=0.03)
