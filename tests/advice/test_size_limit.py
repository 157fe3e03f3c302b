"""A minimum length against sums over fine ages, made without lbar."""

import numpy as np
import pytest
from support.fisheries import LENGTHS, Truth, rise_and_fall
from support.truth import logistic

from lbar.advice.result import NoAdviceError
from lbar.advice.size_limit import least_limit, options
from lbar.config.advice import AdviceSettings
from lbar.config.stock import StockSettings
from lbar.lengths import Selectivity
from lbar.models import fit_integrated
from lbar.status import LifeHistory, f_at_spr, integrated_status
from lbar.status.overfishing import Status
from lbar.status.uncertainty import StatusDraws

approx = pytest.approx
LIFE = LifeHistory(linf=100, k=0.2, m=0.2, l_mat=50)
CURVE = Selectivity(30, 38)


def status_at(f):
    return Status(LIFE, CURVE, 38, np.array([f + 0.2]), np.array([f]), 0.2, f_at_spr(LIFE, CURVE))


def settings_with(dying, **keys):
    """The target SPR is 0.3."""
    return StockSettings.model_construct(advice=AdviceSettings(release_mortality=dying, **keys))


def by_hand(f, limit, dying):
    """SPR and yield per recruit."""
    step = 0.0005
    length = 100 * -np.expm1(-0.2 * np.arange(step / 2, 80, step))
    caught, kept = f * logistic(length, 30, 38), length >= limit
    unfished = np.exp(-0.2 * step * np.arange(len(length)))
    alive = unfished * np.exp(-step * np.cumsum(caught * np.where(kept, 1, dying)))
    spawning = length**3 * (length >= 50)
    return alive @ spawning / (unfished @ spawning), alive @ (caught * kept * length**3)


@pytest.mark.parametrize("dying", [0, 0.3, 1])
def test_spr_and_yield_at_each_limit(dying):
    status, ratios = status_at(0.6), np.linspace(0.5, 4.5, 2001)
    draws = StatusDraws({"f_over_f_target": ratios}, ratios, [], 0, ratios)
    for option in options(status, draws, settings_with(dying, min_lengths=[10, 33, 50, 71.5])):
        spr, catch = by_hand(0.6, option.min_length, dying)
        assert option.spr == approx(spr, rel=2e-3)
        assert option.relative_yield == approx(catch / by_hand(0.6, 0, 0)[1], rel=2e-3)
        assert option.spr_lower == approx(
            by_hand(4.3 * status.limit, option.min_length, dying)[0], rel=5e-3
        )
        if 0 < option.p_overfishing < 1:
            edge = (4.5 - 4 * option.p_overfishing) * status.limit
            assert by_hand(edge, option.min_length, dying)[0] == approx(0.3, abs=2e-3)


def test_the_least_limit_that_meets_the_target():
    def least(f, dying):
        return least_limit(status_at(f), settings_with(dying), 2020).min_length

    length = least(0.6, 0.2)
    assert by_hand(0.6, length - 1, 0.2)[0] < 0.3 <= by_hand(0.6, length, 0.2)[0]
    assert least(0.1, 0.2) == 0
    with pytest.raises(NoAdviceError) as refusal:
        least(0.6, 0.9)
    assert refusal.value.problems[0].code == "no_limit_enough"


def test_the_integrated_model_from_perfect_data():
    truth = Truth([rise_and_fall(0.5, 0.5)])
    status = integrated_status(fit_integrated(truth.fishery()))
    kept, fishing = LENGTHS > 62, truth.f_at_length[0, -1]
    limited = status.with_size_limit(62, 0.25)
    right = truth.spr(f_at_length=fishing * np.where(kept, 1, 0.25))
    assert limited.spr(status.f[-1]) == approx(right, abs=0.02)
    assert right > truth.spr() + 0.1
    assert status.with_size_limit(62, 1).spr(status.f[-1]) == approx(status.spr)
