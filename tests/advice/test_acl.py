"""The ACL against the 40-10 rule's closed form, and the indexed rule by hand."""

from types import SimpleNamespace

import numpy as np
import pytest

from lbar.advice.limits import Limit
from lbar.advice.result import Advice, NoAdviceError, Step
from lbar.advice.rules import annual_catch_limit, indexed_catch, ramp
from lbar.config.advice import AdviceSettings

approx = pytest.approx
DRAWS = np.full(100, 200.0)


def acl(depletion, catch, last_acl, rise):
    """The ABC for 2021 is 200."""
    future = SimpleNamespace(limit=DRAWS, depletion=depletion and np.atleast_1d(depletion))
    options = AdviceSettings(ramp=(0.1, 0.4), largest_rise=rise, last_acl=last_acl)
    return annual_catch_limit(Limit(2021, future), {2020: catch}, options)


def test_the_40_10_rule():
    shares = ramp(np.array([0, 0.05, 0.1, 0.2, 0.25, 0.4, 1.3]), 0.1, 0.4)
    assert shares == approx([0, 0, 0, 2 / 3, 0.8, 1, 1])


@pytest.mark.parametrize(
    ("depletion", "catch", "last_acl", "rise", "right"),
    [
        (0.25, 1000, {}, 0.25, 160),
        # The mean of 0, 0.8 and 1, where the median draw would give 0.8.
        ([0.05, 0.25, 0.9], 1000, {}, 0.25, 120),
        (0.5, 100, {}, 0.25, 125),
        (0.5, 100, {}, None, 200),
        (0.5, 100, {}, 0, 100),
        (0.5, 50, {2019: 100}, 0.25, 156.25),
        (None, 100, {}, 0.25, 125),
        (None, 1000, {}, 0.25, 200),
        # Only a catch that an ACL may have cut goes back at once, and only while on the ramp.
        (0.25, 4, {}, 0.25, 5),
        (0.25, 50, {2020: 4}, 0.25, 64),
        (0.5, 50, {2020: 4}, 0.25, 5),
        (None, 50, {2020: 4}, 0.25, 5),
        (0.5, 0, {}, 0.25, 80),
        (0.05, 50, {2020: 0}, 0.25, 0),
    ],
)
def test_the_acl_is_the_abc_on_the_ramp_and_rises_in_steps(depletion, catch, last_acl, rise, right):
    advice = acl(depletion, catch, last_acl, rise)
    assert (advice.catch, advice.steps[-1].value) == approx((right, right))


INDEX = {2017: 1, 2018: 2, 2019: 3, 2020: 7}


def anchor():
    return Advice(year=2021, catch=60, steps=(Step("ACL", 60, ""),)), range(2018, 2021)


def test_the_indexed_catch_is_in_proportion_to_the_index():
    first = indexed_catch(INDEX, 2021, None, anchor)
    assert (first.catch, first.settings_to_keep) == (60 / 4 * 5, {"catch_per_index": 15})
    assert indexed_catch(INDEX | {2022: 1, 2023: 3}, 2024, 15, None).catch == 30


@pytest.mark.parametrize(
    ("index", "year", "code"),
    [
        ({}, 2021, "no_index"),
        (INDEX, 2025, "index_years_missing"),
        ({2020: 0}, 2021, "index_years_missing"),
    ],
)
def test_the_indexed_catch_needs_a_recent_index(index, year, code):
    with pytest.raises(NoAdviceError) as refusal:
        indexed_catch(index, year, 15, anchor)
    assert refusal.value.problems[0].code == code
