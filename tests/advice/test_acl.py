"""The ACL against the 40-10 rule's closed form, and the indexed rule by hand."""

from types import SimpleNamespace

import numpy as np
import pytest

from lbar.advice.acl import Before, ControlRule, indexed_catch, ramp
from lbar.advice.futures import Wandering
from lbar.advice.limits import Limit
from lbar.advice.result import Advice, NoAdviceError, Step

approx = pytest.approx
DRAWS = np.full(100, 200.0)


def acl(depletion, before, rise=0.25):
    """The ABC is 200."""
    future = Wandering(DRAWS, (0,))
    if depletion is not None:
        future = SimpleNamespace(depletion=np.atleast_1d(depletion))
    return ControlRule(0.4, (0.1, 0.4), rise).acl(Limit(2021, DRAWS, (), future=future), before)


def test_the_40_10_rule():
    shares = ramp(np.array([0, 0.05, 0.1, 0.2, 0.25, 0.4, 1.3]), 0.1, 0.4)
    assert shares == approx([0, 0, 0, 2 / 3, 0.8, 1, 1])


@pytest.mark.parametrize(
    ("depletion", "before", "rise", "right"),
    [
        (0.25, Before(1000, False), 0.25, 160),
        # The mean of 0, 0.8 and 1, where the median draw would give 0.8.
        ([0.05, 0.25, 0.9], Before(1000, False), 0.25, 120),
        (0.5, Before(100, False), 0.25, 125),
        (0.5, Before(100, False), None, 200),
        (0.5, Before(100, False), 0, 100),
        (0.5, Before(100, True, 2), 0.25, 156.25),
        (None, Before(100, False), 0.25, 125),
        (None, Before(1000, False), 0.25, 200),
        # Only a catch that an ACL may have cut goes back at once, and only while on the ramp.
        (0.25, Before(4, False), 0.25, 5),
        (0.25, Before(4, True), 0.25, 64),
        (0.5, Before(4, True), 0.25, 5),
        (None, Before(4, True), 0.25, 5),
        (0.5, Before(0, False), 0.25, 80),
        (0.05, Before(0, True), 0.25, 0),
    ],
)
def test_the_acl_is_the_abc_on_the_ramp_and_rises_in_steps(depletion, before, rise, right):
    found = acl(depletion, before, rise)
    assert (found.catch, found.steps[-1].value) == approx((right, right))


INDEX = {2017: 1, 2018: 2, 2019: 3, 2020: 7}


def anchor():
    return Advice(year=2021, catch=60, steps=(Step("ACL", 60, ""),)), range(2018, 2021)


def test_the_indexed_catch_is_in_proportion_to_the_index():
    first = indexed_catch(INDEX, 2021, None, anchor)
    assert (first.catch, first.held) == (60 / 4 * 5, {"catch_per_index": 15})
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
