"""The closed loop against Beverton and Holt's closed forms, and against what it was told."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from support.fisheries import EDGES, Truth, rise_and_fall
from support.projects import LIFE, fish, one_stock, series

import lbar
from lbar.advice import ices
from lbar.config.advice import Evaluation
from lbar.config.loading import load_config
from lbar.errors import CannotFitError
from lbar.models import fit_integrated
from lbar.simulation.loop.real_stock import RealStock, past_of_posterior
from lbar.simulation.loop.sampling import SamplingDesign
from lbar.simulation.loop.scores import performance
from lbar.simulation.loop.stock import AgeStructure, Gear, TrueBiology
from lbar.simulation.loop.world import (
    COLUMNS,
    Conditioning,
    OperatingModel,
    Procedure,
    Regulation,
)
from lbar.stages.evaluate_batch import manage_replicates
from lbar.stages.running import call_by_name

approx = pytest.approx
KNIFE_EDGE = Gear(np.array([0, 40, 200.0]), np.array([0, 1.0]))
MILD = {"recruitment_sd": 0.1, "growth_cv": 0, "dome": 1, "past_size_limit": False}
YEARS = range(2000, 2020)
NO_DATA = SamplingDesign(
    samples={},
    lc=40,
    edges=np.arange(0, 150, 2.0),
    sigma=None,
    weight_by="fish",
    trip_correlation=0.0,
    catch={},
    first_index={},
    index_sds={},
    index_in_numbers=False,
)


def biomass(k, m, f, since, lc=40):
    """Per recruit of length 0, of the fish from a length up, with a knife edge at Lc."""
    first, start = (-np.log(1 - length / 100) / k for length in (lc, since))
    terms = [u * np.exp(-n * k * start) / (m + f + n * k) for n, u in enumerate((1, -3, 3, -1))]
    return np.exp(-m * start - f * (start - first)) * sum(terms)


def closed_form(k, m, spr, h=0.7):
    """The F, depletion and yield at an SPR, with maturity at 50."""
    f = brentq(lambda f: biomass(k, m, f, 50) / biomass(k, m, 0, 50) - spr, 0, 9)
    recruits = (4 * h * spr - 1 + h) / ((5 * h - 1) * spr)
    return f, recruits * spr, recruits * f * biomass(k, m, f, 40)


def world(k=0.2, m=0.25, spr=0.2, design=None, seed=0, **future):
    """At equilibrium with an SPR of 0.2, and a catch of 1."""
    past = Conditioning(
        traits=TrueBiology(
            ((100, k, m),),
            l_mat=50,
            l_mat95=None,
            b=3.0,
            growth_cv=0.0,
            lorenzen=False,
            steepness=0.7,
        ),
        first_year=YEARS[0],
        f=np.ones(len(YEARS)),
        gears=[KNIFE_EDGE] * len(YEARS),
        recruit_deviations=np.zeros(len(YEARS)),
        anchor=len(YEARS) - 1,
        spr=spr,
    )
    design = NO_DATA._replace(**(design or {}))
    steady = {"years": 100, "recruitment_sd": 0, "implementation_cv": 0}
    # The config would refuse so many years.
    return OperatingModel(past, design, Evaluation.model_construct(**steady | future), 0.3, seed)


def managed(one, *procedure):
    return pd.DataFrame(one.manage(Procedure(*procedure)), columns=COLUMNS)


@pytest.mark.parametrize(("k", "m"), [(0.2, 0.25), (0.12, 0.14), (0.9, 1.4)])
def test_with_perfect_knowledge_it_settles_at_the_target_and_its_yield(k, m):
    one, (f, depletion, catch) = world(k, m, years=250), closed_form(k, m, 0.3)
    end = managed(one, Regulation(f=one.limit, is_exact=True)).iloc[-1]
    assert (one.limit, end["depletion"]) == approx((f, depletion), rel=0.01)
    assert end["catch"] == approx(catch / closed_form(k, m, 0.2)[2], rel=0.01)
    assert (end["f_over_limit"], end["over_low_biomass"]) == approx((1, 2), rel=1e-3)
    fish = AgeStructure(one.fish.traits)
    assert fish.equilibrium(fish.select(KNIFE_EDGE), one.limit).catch == approx(catch, rel=0.015)
    assert managed(one, Regulation(f=0))["depletion"].iloc[-1] == approx(1, rel=1e-3)


def test_a_catch_is_taken_if_it_can_be():
    one = world(years=60)
    assert managed(one, Regulation(1.0))["f_over_limit"].tolist() == approx(
        60 * [closed_form(0.2, 0.25, 0.2)[0] / one.limit], rel=0.02
    )
    assert managed(one, Regulation(0.8))["catch"].tolist() == approx(60 * [0.8], rel=2e-3)
    ruin = managed(one, Regulation(3.0)).iloc[-1]
    assert (ruin["f_over_limit"], ruin["catch"]) == approx((4 / one.limit, 0), abs=1e-3)


def test_a_stock_that_has_long_been_fished_hard_must_have_been_able_to_bear_it():
    one = world(spr=0.06)
    assert managed(one, Regulation(f=one.todays_f))["depletion"].iloc[-1] == approx(
        0.06 / 4, rel=0.01
    )
    assert world(spr=0.15).fish.steepness == 0.7


def test_a_size_limit_is_a_later_knife_edge():
    one = world()
    end = managed(one, Regulation(f=0.3, min_length=50)).iloc[-1]
    spr = biomass(0.2, 0.25, 0.3, 50, lc=50) / biomass(0.2, 0.25, 0, 50)
    assert end["depletion"] == approx((2.8 * spr - 0.3) / 2.5, rel=0.01)
    in_vain = managed(one, Regulation(f=0.3, min_length=50, release_mortality=1)).iloc[-1]
    assert in_vain["depletion"] == approx(managed(one, Regulation(f=0.3))["depletion"].iloc[-1])


def test_implementation_error_and_year_classes_are_as_asked():
    catch = managed(world(years=2000, implementation_cv=0.2, overage=0.1), Regulation(0.3))["catch"]
    assert (catch.mean(), catch.std() / catch.mean()) == approx((0.33, 0.2), rel=0.05)
    depletion = managed(world(years=3000, recruitment_sd=0.6), Regulation(f=0))["depletion"][100:]
    assert depletion.mean() == approx(1, abs=0.06)
    assert depletion.std() > 0.15


def test_the_samples_are_of_the_catch_and_follow_the_real_pattern():
    design = {
        "samples": dict.fromkeys(YEARS[1::2], (3000, 100)),
        "lc": 48,
        "catch": dict.fromkeys(YEARS, 500.0),
        "first_index": {2019: 7.0},
        "index_sds": {2019: 0.01},
    }
    one, seen = world(design=design, years=6), []
    z = 0.25 + closed_form(0.2, 0.25, 0.2)[0]
    means = np.array(list(one.record.means.values()))
    assert means[:, 0].mean() == approx((0.2 * 100 + z * 48) / (0.2 + z), rel=0.005)
    assert means[:, 1].mean() == approx(3000 * (52 / 60) ** (z / 0.2), rel=0.03)
    assert np.mean(list(one.record.catch.values())) == approx(500, rel=0.03)
    managed(one, Regulation(500.0), lambda record, year: seen.append((year, record.until(9999))), 5)
    assert [year for year, _ in seen] == [2020, 2025]
    assert (list(seen[1][1].means)[-3:], max(seen[1][1].catch)) == ([2019, 2021, 2023], 2024)
    assert seen[1][1].index[2024] == approx(7, rel=0.05)


def test_fish_of_a_trip_that_are_alike_make_the_means_vary():
    def spread(alike):
        design = {"samples": dict.fromkeys(YEARS, (400, 10)), "trip_correlation": alike}
        records = [world(design=design, seed=seed, years=2).record for seed in range(10)]
        return np.var([mean for one in records for mean, _ in one.means.values()])

    assert spread(0.3) / spread(0) == approx(1 + 39 * 0.3, rel=0.35)


def test_scores_by_hand():
    rows = [
        (1, "abc", 1, 0.5, 2.0, 10, 1),
        (1, "abc", 2, 1.5, 0.5, 20, 0),
        (2, "abc", 1, 0.5, 2.0, 10, 1),
        (2, "abc", 2, 1.0, 2.0, 10, 1),
        *((n, "true limit", year, 1, 2, 20, np.nan) for n in (1, 2) for year in (1, 2)),
    ]
    names = [
        "replicate",
        "procedure",
        "year",
        "f_over_limit",
        "over_low_biomass",
        "catch",
        "advised",
    ]
    found = performance(pd.DataFrame(rows, columns=names)).query("procedure == 'abc'")
    assert found["value"].tolist() == approx([0.75, 1, 0.25, 0.5, 0.625, 0.5, 0.25])
    assert found["se"].tolist() == approx([0.25, 0, 0.25, 0.5, 0.125, 0.5, 0.25])


def looped(replicates, stages=None, **asked):
    settings = load_config([Path("config/config.yaml")]).stocks["a"]
    stages = stages or lbar.assess().stocks["a"].stages
    values = vars(stages) | {"settings": settings, "evaluation": Evaluation(**asked)}
    return stages, manage_replicates(call_by_name(RealStock, values), 1, replicates)


def test_the_operating_models_have_the_status_of_the_draws(here):
    table = series([0.3, 0.5], [2003]).assign(catch=100.0)
    one_stock(here, table, {"advice": "rb", "status": {"draws": 1000}})
    stages, rows = looped(range(150), years=2, implementation_cv=0, recruitment_sd=0)
    first = rows.query('procedure == "today\'s catch" and year == 2020')
    assert (first["f_over_limit"] > 1).mean() == approx(stages.status.draws.p_overfishing, abs=0.1)
    assert first["catch"].tolist() == approx(150 * [100], rel=2e-3)
    # With no index it gives no advice, so today's catch stands.
    assert rows.query("procedure == 'rb'")["advised"].max() == 0


@pytest.mark.parametrize(
    "models",
    [
        {},
        pytest.param({"integrated": {"index": "weight"}}, marks=pytest.mark.slow),
        {"mlcr": {"index": "weight"}},
    ],
)
def test_the_real_estimators_bring_an_overfished_stock_toward_its_limit(here, models):
    Truth([np.full(20, 0.55)], f_before=0.55).write(here)
    life = {
        n: {"value": v, "cv": 0.02}
        for n, v in {"linf": 100, "k": 0.2, "m": 0.25, "l_mat": 55}.items()
    }
    stock = {"sources": ["a", "b"], "lc": 48, "life_history": life, "models": models}
    stock["advice"] = ["abc", "rfb", "size_limit"]
    one_stock(here, pd.read_csv("a.csv"), stock, sources={"b": {"path": "series.csv"}})
    rows = looped(range(3), years=5, interval=4, **MILD)[1]
    start = rows.query("year == 2011").groupby("procedure")["f_over_limit"].median()
    assert start["today's catch"] > 1.4
    assert start[["abc", "size_limit"]].tolist() == approx([0.9, 1], abs=0.35)
    assert start["rfb"] < start["today's catch"]
    assert rows["advised"].dropna().mean() > 0.8


def test_later_catches_follow_in_turn_and_the_last_stands():
    catch = managed(world(years=5), Regulation(0.5, later=(0.6, 0.7)))["catch"]
    assert catch.tolist() == approx([0.5, 0.6, 0.7, 0.7, 0.7], rel=2e-3)


def test_an_acl_rises_from_the_last_and_the_indexed_rate_is_held(here):
    table = series([0.3], n=3000).assign(catch=100.0, index=5.0)
    life = {n: {"value": v, "cv": 0.01} for n, v in LIFE.items()}
    advice = {"rules": ["acl", "indexed"], "largest_rise": 0.02, "last_acl": {2019: 10}}
    one_stock(here, table, {"advice": advice, "life_history": life})
    rows = looped([0], years=7, implementation_cv=0, **MILD | {"recruitment_sd": 0})[1]
    catch = rows.pivot(index="year", columns="procedure", values="catch")
    assert catch["acl"][[2020, 2023]].tolist() == approx([10.2, 10 * 1.02**4], rel=2e-3)
    # The stock grows under so small a catch, and the indexed catch with it.
    assert catch["indexed"][2020] == approx(10.2, rel=0.1)
    assert catch["indexed"][2026] > 1.1 * catch["indexed"][2020]
    assert rows.query("procedure == 'indexed'")["advised"].min() == 1


@pytest.mark.slow
def test_refitting_the_first_member_gives_nearly_the_catches_of_all(here):
    Truth([np.full(20, 0.55)], f_before=0.55).write(here)
    stock = {"sources": ["a", "b"], "life_history": {"m": 0.25, "l_mat": 55}, "advice": "abc"}
    stock["models"] = {"ml": False, "integrated": {"index": "weight", "selectivity": "flat"}}
    one_stock(here, pd.read_csv("a.csv"), stock, sources={"b": {"path": "series.csv"}})
    status, first = looped([0], years=7, members="first")
    every = looped([0], status, years=7, members="all")[1].query("procedure == 'abc'")
    first = first.query("procedure == 'abc'")
    assert first["advised"].sum() == 3
    assert first["catch"].tolist() == approx(every["catch"].tolist(), rel=0.25)


def test_ices_advice_builds_on_the_last_from_data_two_years_old(here, monkeypatch):
    table = series([0.5]).assign(catch=100.0, index=np.linspace(3, 2, 30))
    one_stock(here, table, {"advice": "rfb"})
    calls, real = [], ices.ices_advice

    def spy(rule, data, asked):
        calls.append((max(data.index), asked, found := real(rule, data, asked)))
        return found

    monkeypatch.setattr(ices, "ices_advice", spy)
    rows = looped([1], years=6, implementation_cv=0)[1].query("procedure == 'rfb'")
    last_years, asked, found = zip(*calls[-3:], strict=True)
    assert last_years == (2018, 2020, 2022)
    assert [one.last_advice for one in asked] == [None, found[0].catch, found[1].catch]
    assert asked[1].i_trigger == asked[2].i_trigger == found[0].settings_to_keep["i_trigger"]
    assert rows["catch"][:2].tolist() == approx(2 * [found[0].catch], rel=2e-3)


def test_an_integrated_past_keeps_to_the_real_catch_whatever_the_model_error():
    truth, rng = Truth([rise_and_fall(0.6, 0.4)]), np.random.default_rng(0)
    fit, real = fit_integrated(truth.fishery()), truth.catch()
    design = NO_DATA._replace(edges=EDGES, catch=dict(zip(truth.years, real, strict=True)))
    worlds = [
        OperatingModel(
            past_of_posterior(fit, 0.3, 0, rng), design, Evaluation(recruitment_sd=0), 0.3, 0
        )
        for _ in range(8)
    ]
    assert np.std([np.log(one.todays_f / one.limit) for one in worlds]) > 0.15
    misses = [np.log(list(one.record.catch.values()) / real).std() for one in worlds]
    assert (np.median(misses) < 0.12, max(misses) < 0.25) == (True, True)


def test_a_stock_with_no_status_is_tested_over_a_wide_range_and_one_with_no_maturity_is_not(here):
    one_stock(
        here,
        fish(),
        {
            "advice": "size_limit",
            "life_history": {"m": 0.9, "k": 0.2},
            "status": {"selectivity": "knife_edge"},
        },
    )
    stages, rows = looped(range(4), years=2)
    assert (stages.status.verdict, {*rows["basis"]}) == ("inconclusive", {"any status"})
    one_stock(here, fish(), {"advice": "size_limit", "life_history": {"l_mat": None}})
    with pytest.raises(CannotFitError) as refusal:
        looped(range(4))
    assert refusal.value.problems[0].code == "loop_lacks_maturity"
