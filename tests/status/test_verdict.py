"""Verdicts follow their probabilities, and M follows longevity only as far as that is known."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from support.projects import assessed, one_stock, series

from lbar.biology.stock import resolve_life
from lbar.config.life_history import LifeHistoryValues
from lbar.config.stock import StockSettings
from lbar.core.messages import Notes
from lbar.data.observations import Observations
from lbar.status.verdict import biomass_verdict, fishing_verdict

FISHED = SimpleNamespace(is_below_m=np.array([False]), limit=0.3)


@pytest.mark.parametrize(
    ("probability", "threshold", "of_fishing", "of_biomass"),
    [
        (0.801, 0.8, "overfishing", "overfished"),
        (0.8, 0.8, "uncertain", "uncertain"),
        (0.201, 0.8, "uncertain", "uncertain"),
        (0.2, 0.8, "not overfishing", "not overfished"),
        (math.nan, 0.8, "uncertain", "uncertain"),
        (0.501, 0.5, "overfishing", "overfished"),
        (0.5, 0.5, "not overfishing", "not overfished"),
    ],
)
def test_the_thresholds(probability, threshold, of_fishing, of_biomass):
    assert fishing_verdict(FISHED, probability, threshold) == of_fishing
    assert biomass_verdict(probability, threshold) == of_biomass


@pytest.mark.parametrize(("threshold", "verdict"), [(0.8, "uncertain"), (0.5, "overfishing")])
def test_a_stock_just_over_its_limit_keeps_its_estimate_and_advice(here, threshold, verdict):
    # F30% is about 0.21 for this life history, and the true F is 0.25.
    stock = {"status": {"draws": 400, "verdict_probability": threshold}, "advice": "abc"}
    one_stock(here, series([0.45], n=2000).assign(catch=100.0), stock)
    row, table = assessed()
    assert row["f"] == pytest.approx(0.25, abs=0.02)
    assert row["status"] == verdict
    assert table("status_by_model")["status"].tolist() == [verdict]
    assert table("sensitivities").query("kind == 'base'")["status"].tolist() == [verdict]
    assert table("advice")["catch"].notna().all()


def m_from(stated, fitted):
    settings = StockSettings(sources="a", life_history={"linf": 80, "k": 0.16} | stated)
    observed = Observations("cm", derived=LifeHistoryValues.model_validate(fitted))
    return resolve_life(settings, observed, Notes()).history.m


@pytest.mark.parametrize("fitted", [{}, {"m": {"value": 0.3, "borrowed": True}}, {"m": 0.5}])
def test_a_stated_longevity_alone_gives_m(fitted):
    assert m_from({"max_age": 45}, fitted) == pytest.approx(5.4 / 45)


def test_the_oldest_fish_aged_is_only_a_ceiling_on_m():
    assert m_from({}, {"max_age": 11, "m": 5.4 / 11}) == m_from({}, {}) < 0.3
    assert m_from({}, {"max_age": 60, "m": 0.09}) == 0.09
