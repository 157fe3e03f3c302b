"""The integrated model, against a stock whose truth is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.fisheries import EXACT, Truth, ogive, refused, rise_and_fall

from lbar.errors import CannotFitError, InputError
from lbar.models import Assumptions, Fit, Fleet, Growth, Index, fit_integrated
from lbar.models.integrated import checks
from lbar.models.integrated.search import search
from lbar.status import integrated_status

approx = pytest.approx
HEAVY, LIGHT = rise_and_fall(0.45, 0.35), rise_and_fall(0.4, 0.08)
SEXES = ({"linf": 110, "k": 0.17, "m": 0.2}, {"linf": 75, "k": 0.28, "m": 0.3})
LIMIT = np.array([ogive(35, 45)] * 18 + [ogive(52, 55)] * 12)
TWO_FLEETS = Truth([HEAVY / 2, LIGHT / 2], [ogive(55, 65), ogive(25, 32, 3.0)])
CASES = {
    "heavy fishing": (Truth([HEAVY]), {}),
    "a cut that the lengths cannot show yet": (Truth([np.append(HEAVY[:-2], [0.08, 0.08])]), {}),
    "light fishing": (Truth([LIGHT]), {}),
    "catch in numbers": (Truth([HEAVY], [ogive(25, 35)]), {"kind": "numbers"}),
    "no index": (Truth([HEAVY]), {"index": None}),
    "no catch": (Truth([HEAVY]), {"catch": lambda c: c[:0]}),
    "catch from partway, with gaps": (
        Truth([HEAVY + 0.1], f_before=0.15),
        {"catch": lambda c: c.iloc[10:].drop([2005, 2006, 2015])},
    ),
    "a dome": (Truth([HEAVY], [ogive(35, 45, 1.0)]), {}),
    "a size limit that nobody mentioned": (Truth([HEAVY], [LIMIT]), {}),
    "a known size limit": (
        Truth([HEAVY], [LIMIT]),
        {"assumptions": Assumptions(drift=0, size_limits={2009: 52})},
    ),
    "larger females": (Truth([LIGHT], [ogive(60, 75)], SEXES, l_mat=45), {}),
    "a fast grower": (Truth([5 * HEAVY[::2]], sexes=({"linf": 100, "k": 1.2, "m": 1.5},)), {}),
    "two fleets": (TWO_FLEETS, {}),
}


def outcomes(fit):
    return {check.name: check.outcome for check in fit.checks if check.outcome != "pass"}


@pytest.mark.parametrize("name", CASES)
def test_it_recovers_the_truth_from_perfect_data(name):
    truth, options = CASES[name]
    fit = fit_integrated(truth.fishery(**options))
    status = integrated_status(fit)
    assert isinstance(fit, Fit)
    assert not outcomes(fit)
    # With no index, the priors keep some say.
    slack = 0.025 if name == "no index" else 0.012
    assert (status.spr, fit.estimate("spr").value) == approx((truth.spr(),) * 2, abs=slack)
    assert status.relative_f[-1] == approx(truth.relative_f, rel=0.12)
    # A trend in year classes can stand in for steepness, so the unfished level is less sure.
    assert fit.estimate("depletion").value == approx(truth.depletion, abs=0.08)
    draws = status.draw()
    assert draws.interval("spr")[0] < truth.spr() < draws.interval("spr")[1]
    assert (draws.p_overfishing > 0.5) == (truth.spr() < 0.3)
    assert draws.p_overfishing == approx((draws.values["spr"] < 0.3).mean(), abs=0.005)


def test_a_short_lived_stock_has_a_limit_however_high():
    truth = Truth([np.full(6, 45.0)], [ogive(45, 55)], ({"linf": 100, "k": 2, "m": 5},), 10.0)
    fishery = truth.fishery(index=Index(truth.years, truth.index(), kind="weight", gear="gear 0"))
    status = integrated_status(fit_integrated(fishery), target=truth.spr(0.7))
    assert 20 < status.limit < status.f[-1]


def test_each_fleet_has_its_own_selectivity_and_f_is_by_year():
    fit = fit_integrated(TWO_FLEETS.fishery())
    found = [fit.estimate(f"l50[gear {n}]").value for n in (0, 1)]
    assert found == approx([55, 25], rel=0.04)
    fullest = TWO_FLEETS.f_at_length.sum(axis=0)[:, :100].max(axis=1)
    assert integrated_status(fit).f == approx(fullest, rel=0.15)


def sampled(truth, fish=150, seed=0, **options):
    rng, fishery = np.random.default_rng(seed), truth.fishery(**options)
    counts = rng.multinomial(fish, truth.compositions())
    fleet = replace(fishery.fleets[0], compositions=counts, sample_sizes=np.full(len(counts), 1e4))
    noisy = replace(fishery.index, values=fishery.index.values * rng.lognormal(0, 0.2, len(counts)))
    return replace(fishery, fleets=[fleet], index=noisy)


def test_jittered_starts_find_the_same_optimum():
    fishery, rng = sampled(Truth([HEAVY], [LIMIT]), cvs={}), np.random.default_rng(1)
    best = search(fishery)[0]
    for _ in range(3):
        start = np.append(0, rng.normal(0, 0.3, len(best.theta) - 1))
        found = search(fishery, start)[0]
        assert found.design.selectivity_steps == (2009,)
        assert found.latest_loglog_spr == approx(best.latest_loglog_spr, abs=0.03)


@pytest.mark.parametrize(("fish", "least", "most"), [(20, 3, 20), (400, 50, 50)])
def test_the_effective_sample_size_is_estimated_and_capped(fish, least, most):
    """Each sample claims 10,000 fish. The scatter beyond that counts five times over."""
    sizes = fit_integrated(sampled(Truth([HEAVY]), fish)).fitted[0].weight
    assert least <= np.median(sizes) <= most


def test_the_data_update_a_wrong_linf_unless_it_is_fixed():
    truth, wrong = Truth([LIGHT]), Growth(linf=90, k=0.222, m=0.25)
    free = fit_integrated(truth.fishery(growth=wrong, cvs=EXACT | {"linf": 0.15, "k": 0.15}))
    linf = free.estimate("linf")
    assert linf.interval[0] < 100 < linf.interval[1]
    assert (linf.value, linf.se) == (approx(100, abs=4), approx(4, abs=3.9))
    assert fit_integrated(truth.fishery(growth=wrong)).estimate("linf").value == approx(90)


def test_a_prior_that_the_data_cannot_update_keeps_its_whole_spread():
    """Three years of a few fish say nearly nothing of M."""
    fishery = Truth([HEAVY[:3]]).fishery(lambda c: c[:0], index=None, cvs={})
    few = replace(fishery.fleets[0], sample_sizes=np.full(3, 2.0))
    m = fit_integrated(replace(fishery, fleets=[few])).estimate("m")
    assert m.se / m.value == approx(np.log1p(0.3**2) ** 0.5, rel=0.05)


def test_the_answer_depends_on_no_unit():
    truth = Truth([HEAVY])
    plain, growth = truth.fishery(), Growth(linf=1000, k=0.2, m=0.25)
    other = truth.fishery(
        lambda c: 2204.6 * c, growth=growth, l_mat=550, l_mat95=605, edges=10 * plain.edges
    )
    assert fit_integrated(other).z == approx(fit_integrated(plain).z, rel=1e-3)


def times(factor, first, last=9999):
    return lambda values: (
        values * np.where((values.index >= first) & (values.index <= last), factor, 1)
    )


@pytest.mark.parametrize(
    ("change", "failed"),
    [
        (times(1000, 2008), "catch_units_steady"),
        (times(0.001, 2008), "catch_units_steady"),
        (times(0.001, 2020), "catch_units_steady"),
        (times(1000, 0, 1992), "catch_units_steady"),
        (times(25, 2005, 2005), "catch_attainable"),
        (times(25, 2020), "catch_attainable"),
        (times(10, 2008), "catch_agrees"),
    ],
)
def test_a_catch_that_conflicts_fails_a_named_check(change, failed):
    failures = {one.name: one for one in fit_integrated(Truth([HEAVY]).fishery(change)).failures}
    assert failures[failed].message.code == failed
    assert failures[failed].remedy


def test_a_step_is_found_though_one_gear_was_not_sampled_that_year():
    truth = Truth([HEAVY / 2, LIGHT / 2], [LIMIT, ogive(25, 32, 3.0)])
    first, second = (fishery := truth.fishery()).fleets
    fit = fit_integrated(replace(fishery, fleets=[first, second.without_years(2007, 2011)]))
    assert 2009 in fit.selectivity_steps
    assert fit.estimate("spr").value == approx(truth.spr(), abs=0.03)


def test_a_trifling_first_year_of_catch_is_no_change_of_unit():
    truth = Truth([HEAVY])
    fit = fit_integrated(truth.fishery(times(1 / 1300, 0, 1991)))
    assert not fit.failures
    assert fit.estimate("spr").value == approx(truth.spr(), abs=0.03)


@pytest.mark.parametrize(
    ("changes", "sampled", "outcome"),
    [
        # Too long before the lengths to show in them.
        ([times(0.001, 0, 1995)] * 2, [(2012, 2020)] * 2, "warn"),
        ([times(0.001, 0, 2010)] * 2, [(2012, 2020)] * 2, "fail"),
        # A gear that closes is no longer sampled. One whose unit changes still is.
        ([times(1, 0), times(0.001, 2008)], [(1991, 2020), (1991, 2007)], "warn"),
        ([times(1, 0), times(0.001, 2008)], [(1991, 2020)] * 2, "fail"),
        ([times(1, 0), times(0.02, 2008)], [(1991, 2020)] * 2, "warn"),
        ([times(1, 0), times(1000, 2008)], [(1991, 2020), (1991, 2007)], "fail"),
    ],
)
def test_a_jump_in_catch_fails_only_if_it_could_change_the_answer(changes, sampled, outcome):
    fishery, fleets = Truth([HEAVY / 2] * 2, [ogive(40, 50)] * 2).fishery(index=None), []
    for fleet, change, (first, last) in zip(fishery.fleets, changes, sampled, strict=True):
        own = fleet.without_years(0, first - 1).without_years(last + 1, 9999)
        fleets.append(replace(own, catch=change(pd.Series(fleet.catch)).to_dict()))
    assert checks.catch_units_steady(replace(fishery, fleets=fleets)).outcome == outcome


@pytest.mark.parametrize(("gear", "small_fish", "outcome"), [(0, 0.7, "pass"), (1, 1.0, "warn")])
def test_a_pulse_of_recruits_is_no_unit_and_a_minor_gears_odd_year_only_warns(
    gear, small_fish, outcome
):
    truth = Truth([HEAVY, HEAVY / 100], [ogive(40, 50)] * 2)
    fleets = list((fishery := truth.fishery()).fleets)
    shares = fleets[gear].compositions.copy()
    shares[4] = (1 - small_fish) * shares[4] + small_fish * np.eye(shares.shape[1])[3]
    fleets[gear] = replace(fleets[gear], compositions=shares)
    fit = fit_integrated(replace(fishery, fleets=fleets))
    assert outcomes(fit).get("length_units_steady", "pass") == outcome
    assert fit.estimate("spr").value == approx(truth.spr(), abs=0.06)


def test_samples_that_are_pooled_over_years_still_give_the_truth():
    truth = Truth([np.append(np.full(12, 0.05), np.full(6, 0.45))], f_before=0.05)
    (fleet,) = (fishery := truth.fishery()).fleets
    shares = fleet.compositions.copy()
    shares[-6:] = shares[-6:].mean(axis=0)
    pooled_from = dict.fromkeys(truth.years[-6:], truth.years[-6])
    pooled = replace(fleet, compositions=shares, pooled_from=pooled_from)
    fit = fit_integrated(replace(fishery, fleets=[pooled]))
    assert fit.estimate("spr").value == approx(truth.spr(), abs=0.02)
    assert (
        np.ptp(
            next(iter(fit.modes[0].population.residuals().values())).predicted[-6:], axis=0
        ).max()
        < 1e-12
    )


def test_a_minor_gear_that_stops_in_the_last_year_does_not_cost_the_status():
    fishery = Truth([HEAVY[:12], HEAVY[:12] / 50], [ogive(40, 50)] * 2).fishery()
    main, minor = fishery.fleets
    stopped = replace(minor, catch=minor.catch | {2002: 0})
    fit = fit_integrated(replace(fishery, fleets=[main, stopped]))
    assert outcomes(fit)["catch_complete"] == "warn"


def test_a_real_collapse_can_be_declared():
    closed = Truth([np.append(HEAVY[:-4], [0.002] * 4)])
    assert outcomes(fit_integrated(closed.fishery())) == {"catch_units_steady": "fail"}
    fit = fit_integrated(closed.fishery(assumptions=Assumptions(real_jumps=[2017])))
    assert (outcomes(fit), fit.estimate("spr").value) == ({}, approx(closed.spr(), abs=0.01))


def test_a_minor_fleet_and_a_handful_of_fish_raise_no_alarm():
    minor = np.repeat([0.002, 0.00002], 6)
    fishery = replace(TWO_FLEETS, f=[HEAVY[:12], minor]).fishery()
    main, shares = fishery.fleets[0], fishery.fleets[0].compositions.copy()
    shares[4] = np.eye(shares.shape[1])[4]
    main = replace(main, compositions=shares, sample_sizes=np.where(main.years == 1995, 2, 200))
    assert not fit_integrated(replace(fishery, fleets=[main, fishery.fleets[1]])).failures


def test_missing_catch_warns_and_widens_the_interval():
    truth = Truth([HEAVY])
    fits = [fit_integrated(sampled(truth, catch=lambda c, n=n: c[: 30 - n])) for n in (0, 8)]
    assert [outcomes(fit).get("catch_complete") for fit in fits] == [None, "warn"]
    whole, cut = (np.ptp(integrated_status(fit).draw().interval("spr")) for fit in fits)
    assert cut > 2 * whole
    closed = fit_integrated(sampled(truth, catch=times(0, 2020)))
    status = integrated_status(closed)
    assert (outcomes(closed)["catch_complete"], status.spr) == ("fail", approx(1))
    assert status.draw().interval("f30") == approx([HEAVY[-1] / truth.relative_f] * 2, rel=0.15)


def test_breaks_in_the_index_and_the_lengths_fail_too():
    fishery = Truth([HEAVY]).fishery()
    index = replace(fishery.index, values=fishery.index.values * np.repeat([1, 1000], 15))
    assert outcomes(fit_integrated(replace(fishery, index=index)))["index_units_steady"] == "fail"
    shares = fishery.fleets[0].compositions.copy()
    shares[-3:] = np.eye(shares.shape[1])[1]
    fleets = [replace(fishery.fleets[0], compositions=shares)]
    assert (
        outcomes(fit_integrated(replace(fishery, fleets=fleets)))["length_units_steady"] == "fail"
    )


def test_data_that_are_too_thin_or_impossible_are_refused():
    truth = Truth([HEAVY])
    coarse = [Fleet(years=[1, 2, 3], compositions=np.ones((3, 3)))]
    with refused(CannotFitError, "integrated_needs_years"):
        fit_integrated(truth.fishery().without_years(1993))
    with refused(CannotFitError, "too_few_classes"):
        fit_integrated(truth.fishery(edges=[30, 60, 90], fleets=coarse, index=None))
    with refused(InputError, "catch_impossible") as refusal:
        truth.fishery(times(-1, 0, 1991))
    assert "1991" in str(refusal.value)
    with refused(InputError, "fleet_without_catch"):
        TWO_FLEETS.fishery(lambda c: c[:0])


@pytest.mark.parametrize("exemption", ["real_jumps", "short_years"])
def test_a_real_jump_or_a_short_year_is_exempt_from_the_checks_of_the_catch(exemption):
    fishery = Truth([HEAVY[:12]]).fishery(times(40, 2002))
    failed = {check.name for check in fit_integrated(fishery).failures}
    exempt = replace(fishery, assumptions=Assumptions(**{exemption: [2002]}))
    failed -= {check.name for check in fit_integrated(exempt).failures}
    assert failed == {"catch_units_steady", "catch_attainable"}
