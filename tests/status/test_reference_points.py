import json
from dataclasses import replace

import numpy as np
import pytest
from support.truth import logistic

from lbar.biology.life_history import chen_watanabe, senescence_age
from lbar.errors import InputError
from lbar.lengths import Selectivity
from lbar.status import (
    LifeHistory,
    annual_f_at_spr,
    combine_m,
    estimate_m,
    f_at_spr,
    reference_points,
    spr,
)

approx = pytest.approx
LIFE = LifeHistory(linf=100, k=0.2, m=0.25, l_mat=55, b=3.1)
# Inputs from Table 5.3 of Huynh's dissertation; F30% was computed apart from lbar.
SIX_STOCKS = [
    (143.6, 0.18, -0.95, 77.5, 90, 2.63, 15, 0.28, 0.2734, 0.2497, 0.3409),
    (56.0, 0.61, -0.50, 39, 31, 2.86, 11, 0.38, 0.8449, 0.6724, None),
    (128.1, 0.42, -0.53, 88, 70, 3.03, 11, 0.38, 0.9715, 1.1648, None),
    (132.4, 0.27, -0.47, 95, 70, 3.28, 16, 0.26, 0.9402, 1.1126, None),
    (128.9, 0.12, -4.08, 80, 58, 3.01, 24, 0.17, 0.5520, 0.6426, 0.6426),
    (121.1, 0.15, -3.73, 80, 58, 3.01, 26, 0.16, 0.4690, 0.3917, 0.6891),
]


@pytest.mark.parametrize("row", SIX_STOCKS)
def test_f30_table(row):
    linf, k, t0, lc, l_mat, b, max_age, m, *expected = row
    life = LifeHistory(linf=linf, k=k, t0=t0, l_mat=l_mat, b=b, max_age=max_age, m=m)
    found = [
        f_at_spr(life, lc),
        annual_f_at_spr(life, lc),
        annual_f_at_spr(life, lc, rounding="up"),
    ]
    assert found == approx(expected, abs=6e-5)


def summed(life, lc, f):
    """Spawning biomass and yield per recruit, in steps of a thousandth of a year."""
    ages = np.arange(0.1005, 120, 0.001)
    length = life.linf * (1 - np.exp(-life.k * ages))
    mature = logistic(length, life.l_mat, life.l_mat95) if life.l_mat95 else length > life.l_mat
    m = np.full(len(ages), life.m)
    for _ in range(20 * life.lorenzen):
        m = m[0] * (length / length[0]) ** (-0.288 * life.b)
        m *= life.m / np.average(m, weights=np.exp(-0.001 * np.cumsum(m)) * mature)
    selected = logistic(length, lc.l50, lc.l95) if isinstance(lc, Selectivity) else length > lc
    biomass = np.exp(-0.001 * np.cumsum(m + f * selected)) * length**life.b
    return biomass @ mature, f * biomass @ selected


@pytest.mark.parametrize(
    "options", [{}, {"l_mat95": 70}, {"lorenzen": True}, {"l_mat95": 60, "lorenzen": True}]
)
@pytest.mark.parametrize("lc", [42, Selectivity(42, 55), Selectivity(42, 42.3)])
def test_spr_matches_a_plain_sum(options, lc):
    life = replace(LIFE, **options)
    assert spr(life, lc, 0.4) == approx(summed(life, lc, 0.4)[0] / summed(life, lc, 0)[0], rel=2e-3)


def test_spr_command_takes_a_logistic(lbar):
    life = ("--linf", 100, "--k", 0.2, "--m", 0.25, "--l-mat", 55, "--b", 3.1, "--json")
    f30 = json.loads(lbar("spr", *life, "--l50", 42, "--l95", 55)[1])["f_target"]
    curve = Selectivity(42, 55)
    assert summed(LIFE, curve, f30)[0] / summed(LIFE, curve, 0)[0] == approx(0.3, abs=1e-3)


def test_reference_points_meet_their_definitions():
    points = reference_points(LIFE, 35, f=0.5, target=0.45)

    def slope(f):
        return (summed(LIFE, 35, f + 1e-4)[1] - summed(LIFE, 35, f - 1e-4)[1]) / 2e-4

    def ratio(lc, f):
        return summed(LIFE, lc, f)[0] / summed(LIFE, lc, 0)[0]

    assert [slope(points.f01) / slope(0), slope(points.fmax) / slope(0)] == approx(
        [0.1, 0], abs=1e-3
    )
    found = [
        ratio(35, points.f_target),
        ratio(35, points.f40),
        ratio(points.lc_for_target, 0.5),
        ratio(35, 0.5),
    ]
    assert found == approx([0.45, 0.4, 0.45, points.current_spr], abs=1e-3)


def test_no_f_reaches_the_target_when_lc_is_far_above_maturity():
    assert summed(LIFE, 85, 1e3)[0] / summed(LIFE, 85, 0)[0] > 0.3
    assert f_at_spr(LIFE, 85) is None


def test_a_target_is_a_fraction():
    with pytest.raises(InputError) as refusal:
        f_at_spr(LIFE, 40, 30)
    assert refusal.value.problems[0].code == "spr_target_no_fraction"


def test_natural_mortality_check_values():
    estimates = estimate_m(
        linf_cm=60,
        k=0.2,
        t0=-0.5,
        max_age=20,
        temperature=25,
        age_at_maturity=5,
        wet_weight_g=1000,
        dry_weight_g=200,
    )
    expected = {
        "Hoenig 1983": 0.2089,
        "Then 2015, longevity": 0.3150,
        "Then 2015, growth": 0.3293,
        "Hamel and Cope 2022, longevity": 0.27,
        "Hamel and Cope 2022, growth": 0.31,
        "Jensen 1996, growth": 0.30,
        "Jensen 1996, maturity": 0.33,
        "Pauly 1980": 0.4873,
        "Alverson and Carney 1975": 0.1680,
        "Peterson and Wroblewski 1984": 0.5106,
        "Lorenzen 1996": 0.4103,
    }
    assert {e.estimator: e.value for e in estimates if e.estimator in expected} == approx(
        expected, abs=6e-5
    )
    assert (senescence_age(0.2, -0.5), chen_watanabe(5, 0.2, -0.5)) == approx(
        (11.2608, 0.2998), abs=6e-5
    )


def test_kinds_weigh_the_same_however_many_estimators_they_have():
    growth = np.sqrt(1.5 * 1.55) * 0.2
    assert combine_m(estimate_m(k=0.2, age_at_maturity=2))[0] == approx(np.sqrt(growth * 0.825))


def test_an_estimator_that_breaks_down_is_not_combined():
    estimates = estimate_m(k=0.19, max_age=57)
    (left_out,) = (one for one in estimates if not one.used)
    assert (left_out.estimator, left_out.value) == (
        "Alverson and Carney 1975",
        approx(0.0095, abs=1e-4),
    )
    longevity = (np.exp(1.46) * 57**-1.01 * 4.899 * 57**-0.916 * 5.4 / 57) ** (1 / 3)
    assert combine_m(estimates)[0] == approx(np.sqrt(longevity * np.sqrt(1.5 * 1.55) * 0.19))
    polar = estimate_m(linf_cm=60, k=0.2, temperature=0.1)
    assert [one.estimator for one in polar if not one.used] == ["Pauly 1980"]
