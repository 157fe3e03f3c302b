"""The integrated model's further data, its ensemble and its diagnostics, against known truths."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm
from support.fisheries import EDGES, LENGTHS, Truth, ogive, refused, rise_and_fall

from lbar.advice.limits import from_projection
from lbar.errors import CannotFitError, InputError
from lbar.models import Assumptions, Fleet, Index, fit_integrated
from lbar.models.integrated.design import design_of, first_years_of_blocks
from lbar.models.integrated.ensemble import Mixture
from lbar.models.integrated.members import members_of
from lbar.models.integrated.observations import catch_blocks
from lbar.models.integrated.search import search
from lbar.models.result import Hindcast
from lbar.status import integrated_status

approx = pytest.approx
F = rise_and_fall(0.45, 0.35, 20)
PLAIN = Truth([F])
TWO = Truth([F / 2, F[::-1] / 4], [ogive(55, 65), ogive(25, 32, 3.0)])


def surveyed(truth, curve, power=0):
    return truth.at_length @ (curve * (LENGTHS / 100) ** power)


def survey(truth, curve, name):
    counts = np.add.reduceat(truth.at_length * curve, EDGES.astype(int), axis=1)
    return Fleet(years=truth.years, compositions=counts, name=name)


def sampled(fishery, fish=100):
    rng = np.random.default_rng(0)
    fleets = [
        replace(f, compositions=rng.multinomial(fish, f.compositions)) for f in fishery.fleets
    ]
    return replace(fishery, fleets=fleets)


def spr(fit):
    return fit.estimate("spr").value


@pytest.mark.parametrize("is_felt", [False, True])
def test_an_index_of_unknown_origin_may_feel_a_size_limit_or_not(is_felt):
    truth = Truth([F], [np.array([ogive(35, 45)] * 10 + [ogive(52, 55)] * 10)])
    index = Index(truth.years, truth.index(0) if is_felt else surveyed(truth, ogive(35, 45)))
    assert spr(fit_integrated(truth.fishery(index=index))) == approx(truth.spr(), abs=0.02)
    if not is_felt:
        wrong = fit_integrated(truth.fishery(index=replace(index, gear="gear 0")))
        assert abs(spr(wrong) - truth.spr()) > 0.05


def test_each_index_has_its_own_gear_kind_and_catchability():
    young = ogive(15, 20, 2.0)
    indices = [
        Index(TWO.years, 1e4 * surveyed(TWO, ogive(55, 65), 3), kind="weight", gear="gear 0"),
        Index(TWO.years, surveyed(TWO, ogive(25, 32, 3.0)), gear="gear 1"),
        Index(TWO.years, 1e-3 * surveyed(TWO, young), gear="dive"),
    ]
    fit = fit_integrated(
        TWO.fishery(index=None, indices=indices, surveys=[survey(TWO, young, "dive")])
    )
    fitted = [one for one in fit.fitted if one.series == "index"]
    assert [one.fleet for one in fitted] == ["gear 0", "gear 1", "dive"]
    assert max(np.abs(one.residuals).max() for one in fitted) < 0.05
    assert spr(fit) == approx(TWO.spr(), abs=0.025)
    assert np.exp(fit.modes[0].rising_limb(2, 0)[0].values) == approx(15, rel=0.15)


def test_a_noisy_index_loses_weight_and_a_good_one_keeps_it():
    noise = np.random.default_rng(1).lognormal(0, 0.8, len(F))
    good = Index(PLAIN.years, PLAIN.index(0), np.full(len(F), 0.05), name="good")
    noisy = replace(good, values=good.values * noise, name="noisy")
    fit = fit_integrated(sampled(PLAIN.fishery(index=good, indices=[noisy])))
    sds = {one.fleet: one.weight.mean() ** -0.5 for one in fit.fitted if one.series == "index"}
    assert sds == approx({"good": 0.2, "noisy": np.log(noise).std()}, rel=0.15)


def test_a_catch_that_is_known_to_be_unsure_is_not_followed():
    fishery = sampled(PLAIN.fishery())
    fleet, year = fishery.fleets[0], 2008
    slip = replace(fleet, catch=fleet.catch | {year: 3 * fleet.catch[year]})
    f = [
        integrated_status(fit_integrated(replace(fishery, fleets=[one]))).f[-4:-1]
        for one in (slip, replace(slip, catch_cv={year: 1.5}))
    ]
    taken, doubted = (one[1] / one[[0, 2]].mean() for one in f)
    assert (taken > 2.2, doubted < 1.4) == (True, True)


@pytest.mark.parametrize(("has_index", "usual"), [(True, 0.1), (False, 0.2)])
@pytest.mark.parametrize("cv", [0, 1.2])
def test_f_may_step_as_far_as_the_catch_beyond_its_error(has_index, usual, cv):
    fishery = PLAIN.fishery() if has_index else PLAIN.fishery(index=None)
    catch = dict.fromkeys(fishery.fleets[0].catch, 1.0) | {2010: 3.0}
    fleet = replace(fishery.fleets[0], catch=catch, catch_cv={2010: cv} if cv else {})
    *_, steady, last = design_of(replace(fishery, fleets=[fleet])).fishing[0].step_sd
    assert (steady, last**2) == approx((usual, usual**2 + np.log(3) ** 2 - np.log(1 + cv**2)))


def test_dead_discards_are_taken_from_the_small_fish():
    truth = Truth([F / 2, F / 2], [ogive(50, 60), ogive(35, 42, 30.0)])
    landed, thrown = (fishery := truth.fishery()).fleets
    whole = replace(landed, catch={y: c + thrown.catch[y] for y, c in landed.catch.items()})
    errors = [
        spr(fit_integrated(replace(fishery, fleets=[one]))) - truth.spr()
        for one in (replace(whole, discards=thrown.catch), whole)
    ]
    assert abs(errors[0]) < 0.03 < errors[1]


@pytest.mark.parametrize(
    ("details", "code"),
    [
        ({"catch_cv": {1995: -1}}, "catch_cv_impossible"),
        ({"discards": {1995: 1e9}}, "discards_impossible"),
        ({"selectivity": "round"}, "shape_unknown"),
    ],
)
def test_impossible_details_of_a_fleet_are_refused(details, code):
    with refused(InputError, code):
        replace(PLAIN.fishery().fleets[0], **details)


def test_a_survey_with_catch_is_refused():
    with refused(InputError, "survey_with_catch"):
        PLAIN.fishery(surveys=PLAIN.fishery().fleets)


def test_what_the_analyst_knows_leaves_fewer_members():
    def names(fishery, **asked):
        return [one.name for one in members_of(replace(fishery, assumptions=Assumptions(**asked)))]

    one, two = PLAIN.fishery(), TWO.fishery()
    assert names(one) == ["May be domed", "Flat"]
    assert len(names(two)) == 4
    assert names(two, selectivity="dome") == ["Gears apart, domed", "Gears pooled, domed"]
    known = replace(two, fleets=[replace(two.fleets[0], selectivity="flat"), two.fleets[1]])
    assert names(known) == ["Gears apart, may be domed", "Gears apart, flat", "Gears pooled, flat"]


def test_the_pooled_member_has_all_the_catch_and_the_main_gears_lengths():
    small, main = TWO.fishery().fleets[::-1]
    small = replace(small, catch_cv={2000: 0.5})
    main = replace(main, catch={year: one for year, one in main.catch.items() if year != 2005})
    (pooled,) = list(members_of(TWO.fishery(fleets=[small, main])).values())[-1].fleets
    whole = dict(zip(TWO.years, TWO.catch(0) + TWO.catch(1), strict=True))
    assert pooled.name == "gear 0"
    assert pooled.catch == approx({year: one for year, one in whole.items() if year != 2005})
    sd = np.hypot(0.5 * small.catch[2000], 0.05 * main.catch[2000])
    assert pooled.catch_cv == approx({2000: sd / whole[2000]})


def test_blocks_hold_about_a_years_catch_and_end_at_a_step():
    fishery = Truth([F, F / 4], 2 * PLAIN.curves).fishery()
    years, catch = np.array([*fishery.fleets[1].catch.items()]).T
    # A fifth of the catch, but M is 0.25; and the last two years stand alone.
    assert np.bincount(catch_blocks(fishery, years, catch)).tolist() == [4, 4, 4, 4, 2, 1, 1]
    sizes = np.repeat([1.0, 1.4], [13, 7]) + np.random.default_rng(0).normal(0, 0.05, 20)
    assert first_years_of_blocks(years, sizes, 2).tolist() == [1991, 2004]


def test_a_mixtures_median_and_quantiles():
    pair = Mixture(np.array([[0.0, 3.0]]), np.array([[1.0, 2.0]]), np.array([0.5, 0.5]))
    assert pair.quantile(0.5) == approx([(0 * 2 + 3 * 1) / (1 + 2)])
    (end,) = pair.quantile(0.95)
    assert (norm.cdf(end) + norm.cdf(end, 3, 2)) / 2 == approx(0.95)


@pytest.fixture(scope="module")
def pooled_fit():
    return fit_integrated(sampled(TWO.fishery(cvs={})))


@pytest.mark.parametrize("model_error", [0, 0.1, 0.6])
def test_the_estimate_interval_probability_and_advice_agree(pooled_fit, model_error):
    estimate = spr(pooled_fit)
    members = [np.exp(-np.exp(one.loglog_spr[-1])) for one in pooled_fit.ensemble.members.values()]
    assert len(members) == 4
    assert min(members) + 0.01 < estimate < max(members) - 0.01
    for target in (estimate - 0.003, estimate + 0.003):
        status = integrated_status(pooled_fit, target)
        draws = status.draw(1000, 1, model_error)
        assert (status.spr, np.median(draws.values["spr"])) == approx((estimate,) * 2, abs=1e-4)
        assert np.median(draws.values["f_over_f_target"]) == approx(status.relative_f[-1], rel=1e-3)
        assert (draws.p_overfishing > 0.5) == (status.relative_f[-1] > 1) == (target > estimate)
    assert np.median(draws.values["depletion"]) == approx(
        pooled_fit.estimate("depletion").value, rel=1e-3
    )
    # At the limit that today's F just meets, next year's OFL is near today's catch.
    rng, today = np.random.default_rng(0), TWO.catch(0)[-1] + TWO.catch(1)[-1]
    limit = from_projection(status, 0, year=2011, model_error=model_error, count=500, rng=rng)
    assert limit.ofl().catch == approx(today, rel=0.15)


@pytest.mark.parametrize("breaks_down", [True, False])
def test_a_member_that_is_left_out_is_named(pooled_fit, monkeypatch, breaks_down):
    def only_flat(fishery):
        if fishery.fleets[0].selectivity == "flat":
            return search(fishery)
        if breaks_down:
            raise CannotFitError("No fish.")
        modes = search(fishery)
        modes[0].gain = 1.0
        return modes

    def check_of(fit):
        return next(one for one in fit.checks if one.name == "all_members_fitted")

    monkeypatch.setattr("lbar.models.integrated.fit.search", only_flat)
    fit = fit_integrated(sampled(PLAIN.fishery()))
    assert [one.name for one in fit.ensemble.members] == ["Flat"]
    assert (check_of(fit).outcome, check_of(pooled_fit).outcome) == ("warn", "pass")
    assert "'May be domed'" in check_of(fit).message


def test_the_lack_of_an_index_adds_model_error(monkeypatch):
    monkeypatch.setattr("lbar.models.integrated.constants.ERROR_PER_SCATTER", 0)
    fishery = PLAIN.fishery()
    known, unknown = (
        fit_integrated(one).model_error(0.1) for one in (fishery, fishery.with_indices([]))
    )
    assert (known, unknown) == approx((0.1, np.hypot(0.1, 0.3)))


@pytest.mark.parametrize(("f_over_m", "outcome"), [(5, "pass"), (16, "warn")])
def test_a_huge_f_on_the_few_longest_fish_is_named(f_over_m, outcome):
    truth = Truth([F / F[-1] * 0.25 * f_over_m], [ogive(75, 85)])
    checks = {one.name: one.outcome for one in fit_integrated(truth.fishery()).checks}
    assert checks["f_plausible"] == outcome


def test_threads_change_nothing(pooled_fit, monkeypatch):
    monkeypatch.setattr("lbar.models.integrated.members.SAMPLES_FOR_THREADS", 0)
    monkeypatch.setenv("LBAR_CORES", "2")
    assert spr(fit_integrated(pooled_fit.stocks[0])) == spr(pooled_fit)


def test_a_hindcast_sees_nothing_of_the_year_that_it_predicts():
    fishery = PLAIN.fishery()
    index = replace(fishery.index, values=fishery.index.values * np.append(np.ones(19), 2))
    fit = fit_integrated(replace(fishery, index=index))
    lengths, found = fit.hindcasts(3)["May be domed"]
    assert found.years.tolist() == [2008, 2009, 2010]
    # The doubled year lowers every source's weight, so the priors count for more.
    assert found.predicted == approx(PLAIN.index()[-3:], rel=0.06)
    exact = fit_integrated(fishery).hindcasts(3)["May be domed"][1]
    assert exact.predicted == approx(PLAIN.index()[-3:], rel=0.01)
    assert found.naive == approx(PLAIN.index()[-4:-1])
    assert lengths.predicted == approx(lengths.observed, rel=0.01)
    by_hand = Hindcast("", "", None, np.exp([1.0, 2.0]), np.exp([1.1, 1.7]), np.exp([0.0, 1.0]))
    assert by_hand.mase == approx(0.2)


def test_the_profile_finds_the_source_that_conflicts(pooled_fit):
    total = sum(pooled_fit.scale_profile.nll.values())
    assert pooled_fit.scale_profile.scale[total.argmin()] == 1
    assert (np.diff(pooled_fit.scale_profile.spr) > 0).all()
    assert [one.outcome for one in pooled_fit.further_checks()] == ["pass"]
    # The index of a stock that is hardly fished, beside that of this one.
    steady, falling = (
        Index(PLAIN.years, truth.index(0), gear="gear 0", name=name)
        for name, truth in (("steady", Truth([F / 10])), ("falling", PLAIN))
    )
    fishery = sampled(PLAIN.fishery(index=steady, indices=[falling]), 400)
    (check,) = fit_integrated(fishery).further_checks()
    assert (check.name, check.outcome) == ("sources_agree", "warn")
    assert [check.message.fields[end] for end in ("low", "high")] == [
        "falling index",
        "steady index",
    ]
