"""Projections against closed forms, and against a known stock carried on by other code."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from support.fisheries import LENGTHS, Truth, ogive, rise_and_fall

from lbar.advice.futures import Forecast, final_state, limit_catch
from lbar.advice.limits import constant_catch, from_projection, schedule, steady
from lbar.advice.projections import Course, under_catches, under_f
from lbar.config.advice import AdviceSettings
from lbar.config.stock import StockSettings
from lbar.models import fit_integrated
from lbar.results import Tables
from lbar.stages.advise_catch import _add_course
from lbar.status import integrated_status

approx = pytest.approx
pytestmark = pytest.mark.xdist_group("projections")
TRUTHS = {
    "weight": Truth([rise_and_fall(0.5, 0.5)]),
    "numbers": Truth(
        [rise_and_fall(0.2, 0.1), rise_and_fall(0.1, 0.3)],
        [ogive(30, 38), ogive(55, 65)],
        ({"linf": 100, "k": 0.4, "m": 0.4}, {"linf": 85, "k": 0.45, "m": 0.5}),
    ),
}


@pytest.fixture(scope="module", params=TRUTHS)
def known(request):
    """A truth, the power of length in its catch, its mode, and that with no error at all."""
    truth = TRUTHS[request.param]
    mode = fit_integrated(truth.fishery(kind=request.param)).modes[0]
    logs = {name: part.values[None] for name, part in final_state(mode).items()}
    exact = Forecast.start(mode, logs, lambda _: np.zeros(1)).with_f_limit(0.3)
    return truth, 3 * (request.param == "weight"), mode, exact


def test_with_no_error_the_first_year_is_the_ofl_and_the_last_the_equilibrium(known):
    *_, mode, exact = known
    assert exact.limit == approx(limit_catch(mode, 2021, 0, 0.3)[0], rel=1e-3)
    interim = 0.7 * exact.limit[0]
    later = limit_catch(mode, 2023, interim, 0.3)[0]
    assert exact.until(2023, interim).limit == approx(later, rel=1e-3)
    course, h = under_f(exact, exact.f_limit, 300), exact.steepness[0]
    assert course.catch[0] == approx(exact.limit[0])
    assert course.depletion[-1] == approx((4 * h * 0.3 - 1 + h) / (5 * h - 1), rel=1e-3)
    assert under_f(exact, 0 * exact.f_limit, 300).depletion[-1] == approx(1, rel=1e-3)


def test_the_true_catches_lead_to_the_true_biomass(known):
    truth, power, _, stock = known
    today, factors = stock.depletion, np.array([0.1, 0, 0.2, 0.5, 0.1, 0.2])
    longer = replace(truth, f=[np.append(one, one[-1] * factors) for one in truth.f])
    for catch in sum(longer.catch(n, power) for n in range(len(truth.f)))[-len(factors) :]:
        stock = stock.after(catch)
        assert stock.catch == approx(catch, rel=1e-3, abs=1e-12)
    assert stock.depletion / today == approx(longer.depletion / truth.depletion, rel=0.1)


@pytest.fixture(scope="module")
def status():
    truth, rng = TRUTHS["weight"], np.random.default_rng(1)
    fishery = truth.fishery(cvs={})
    fleet = replace(fishery.fleets[0], compositions=rng.multinomial(200, truth.compositions()))
    return integrated_status(fit_integrated(replace(fishery, fleets=[fleet])))


def limit_of(status, year=2021, error=0.1, interim=0):
    rng = np.random.default_rng(0)
    return from_projection(status, interim, year=year, model_error=error, count=400, rng=rng)


def test_the_draws_start_from_the_status_and_its_ofl(status):
    first = limit_of(status, error=0.3)
    assert np.sort(first.future.forecast.limit) == approx(np.sort(first.future.limit))
    drawn = status.draw(400, 5, 0.3).values["depletion"]
    assert np.sort(first.future.today.depletion) == approx(np.sort(drawn), rel=1e-6)
    # A draw that is more depleted has less to catch.
    assert (
        np.corrcoef(np.log([first.future.today.depletion, first.future.forecast.limit]))[0, 1] > 0.5
    )


def test_the_ramp_sees_the_biomass_that_the_years_between_would_leave(status):
    catch = TRUTHS["weight"].catch()[-1]
    today, closed, fished = (
        np.median(limit_of(status, *one).future.depletion)
        for one in ((2021, 0.1, 0), (2025, 0.1, 0), (2025, 0.1, catch))
    )
    assert closed > 2 * max(today, fished)


def test_year_classes_to_come_spread_the_draws_as_the_delta_method_has_it(status):
    plan = schedule(limit_of(status, error=0), steady(0), 7)
    right = np.log(limit_of(status, 2027, 0).future.limit).std()
    assert np.log(plan[-1].future.limit).std() == approx(right, rel=0.2)


def test_the_abc_keeps_its_chance_and_a_constant_catch_has_the_same(status):
    def abc(limit):
        return limit.catch_at(0.25)

    course = under_catches(first := limit_of(status), abc, 5)
    assert course.is_overfishing.mean(axis=1) == approx(5 * [0.25], abs=0.005)
    constant = constant_catch(schedule(first, abc, 5), [*course.catch])
    assert course.catch.min() < constant < course.catch.max()
    assert under_catches(first, steady(constant), 5).is_overfishing.mean() == approx(
        0.25, abs=0.005
    )


def test_a_catch_that_cannot_be_had_ruins_the_stock(status):
    course = under_catches(first := limit_of(status), steady(30 * first.ofl().catch), 12)
    assert (course.p_overfishing.min(), course.p_catch_not_taken[-1]) == (1, 1)
    assert np.median(course.depletion[-1]) < 0.01


def test_a_size_limit_is_a_later_selectivity(status):
    future, truth = limit_of(status, error=0).future, TRUTHS["weight"]
    f = future.forecast.f_limit * truth.relative_f
    spared, in_vain, plain = (
        np.median(under_f(future.with_size_limit(*one), f, 40).depletion[-1])
        for one in ((65, 0), (65, 1), (0, 0))
    )
    spr = truth.spr(f_at_length=0.5 * ogive(40, 50) * (LENGTHS > 65))
    # Year classes vary about their median, so on average they are a fifth stronger.
    assert spared == approx((12 * 1.15 * spr - 1) / 11, rel=0.2)
    assert in_vain == approx(plain)


@pytest.mark.parametrize(
    ("today", "target", "right"), [(0.1, 0.3, 2023), (0.35, 0.3, 2020), (0.35, 0.5, np.nan)]
)
def test_the_year_of_rebuilding_and_the_states_by_hand(today, target, right):
    spread, by_year = np.array([1.5, 0.5, 1, 1]), np.array([0.2, 0.29, 0.31, 0.4])
    depletion = np.outer(by_year, spread)
    course = Course(*np.zeros((4, 4)), depletion < 0.2, depletion)
    stock = SimpleNamespace(depletion=today * spread)
    future = SimpleNamespace(year=2021, last_year=2020, today=stock)
    settings = StockSettings.model_construct(advice=AdviceSettings(target_biomass=target))
    tables = Tables("advise_catch")
    _add_course("", course, future, settings, "t", tables)
    assert tables.frame("rebuilding")["year_rebuilt"].item() == approx(right, nan_ok=True)
    states = tables.frame("decision_table").pivot_table("depletion", "year", "state")
    assert states[["low", "middle", "high"]].to_numpy() == approx(np.outer(by_year, [0.5, 1, 1.5]))
