"""LBSPR against the R package's answers, closed forms, and an age-based population."""

import json
import math
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.special import betainc, expit

from lbar.errors import CannotFitError, InputError
from lbar.models import Stock, fit_lbspr, lbspr
from lbar.models.lbspr import LbsprLife, f_over_m_at, fit_as_package, package_spr, spr_at

SIMULATED = json.loads(Path(__file__).with_name("lbspr_simulated.json").read_text())
LIFE = LbsprLife(linf=100, m_over_k=1.5, l_mat=60, l_mat95=66)
EDGES = np.arange(0, 131, 5.0)


def life_of(inputs):
    return LbsprLife(*(inputs[key] for key in ("Linf", "MK", "L50", "L95", "CVLinf", "FecB")))


def edges_of(case):
    mids = np.array(case["mids"])
    half = (mids[1] - mids[0]) / 2
    return np.append(mids - half, mids[-1] + half)


def fit_life(edges, counts, life):
    """Fit a stock whose K is 1, so that its M is the life history's M/K."""
    linf = life.linf
    stock = Stock([2020], [0.6 * linf], linf=linf, k=1, lc=0.4 * linf, m=life.m_over_k, b=life.b)
    return fit_lbspr(
        stock, edges, counts, l_mat=life.l_mat, l_mat95=life.l_mat95, cv_length=life.cv_length
    )


def value(fit, name):
    return fit.estimate(name).value


def fine_f_over_m(fit):
    return fit.z[0] / fit.life.m_over_k - 1


def flagged(fit):
    assert all(check.remedy for check in fit.checks if check.outcome != "pass")
    return {check.name: check.outcome for check in fit.checks if check.outcome != "pass"}


@cache
def population(sl50=50, sl95=65, f_over_m=1.0):
    """The lengths and weights of the catch of LIFE, and its SPR, stepping through age."""
    deviates, step = (np.arange(101)[:, None] + 0.5) / 101 * 4 - 2, 0.004
    ages = np.arange(step / 2, 9, step)
    grown = 1 - np.exp(-ages)
    lengths = (100 + 10 * deviates) * grown
    selected = expit(math.log(19) * (lengths - sl50) / (sl95 - sl50))
    unfished = np.exp(-(deviates**2) / 2 - 1.5 * ages)
    fished = unfished * np.exp(-1.5 * f_over_m * step * (selected.cumsum(axis=1) - selected / 2))
    eggs = expit(math.log(19) * (100 * grown - 60) / 6) * lengths**3
    return lengths, fished * selected, (fished * eggs).sum() / (unfished * eggs).sum()


def exact_counts(edges, *fishery):
    lengths, caught, _ = population(*fishery)
    return 1000 * np.histogram(lengths, edges, weights=caught)[0] / caught.sum()


def assert_matches_package(case):
    life, theirs = life_of(case["life_history"]), case["fit"]
    fit = fit_life(edges_of(case), case["counts"], life)
    ours = [value(fit, name) for name in ("sl50", "sl95", "f_over_m", "package_spr")]
    assert ours == approx([theirs[key] for key in ("SL50", "SL95", "FM", "SPR")], rel=2e-3)
    package = fit_as_package(edges_of(case), np.array(case["counts"], float), life)
    scale = np.exp(package.theta) * [life.linf, life.linf, 1]
    v = package.covariance * np.outer(scale, scale)
    # The package's variance of SL95 counts the covariance once, where a sum's has it twice.
    variances = [v[0, 0], v[0, 0] + v[0, 1] + v[1, 1], v[2, 2]]
    assert variances == approx([theirs["var"][key] for key in ("SL50", "SL95", "FM")], rel=0.01)
    assert ("f_over_m_plausible" in flagged(fit)) == (theirs["fitLog"] == 3)
    assert "fail" not in flagged(fit).values()


@pytest.mark.parametrize("case", SIMULATED["fits"], ids=lambda case: case["name"])
def test_simulated_fits_match_the_package(case):
    assert_matches_package(case)


def test_real_fits_match_the_package(reference):
    cases = json.loads((reference.parent / "reference" / "lbspr.json").read_text())["fits"]
    real = [case for case in cases if "truth" not in case]
    assert len(real) == 10
    for case in real:
        assert_matches_package(case)


@pytest.mark.parametrize("case", [sim for sim in SIMULATED["sims"] if not sim["inputs"]["Mpow"]])
def test_package_spr_matches_its_simulations(case):
    inputs = case["inputs"]
    fishery = (inputs[key] for key in ("SL50", "SL95", "FM"))
    assert package_spr(edges_of(case), life_of(inputs), *fishery) == approx(case["SPR"], rel=1e-9)


@pytest.mark.parametrize("width", [1, 2, 5, 10])
def test_spr_is_the_truth_at_any_class_width(width):
    edges = np.arange(0, 131, width)
    counts = exact_counts(edges)
    fit = fit_life(edges, counts, LIFE)
    assert fit.spr == approx(population()[2], rel=1e-3)
    assert [fit.selectivity.l50, fit.selectivity.l95, fine_f_over_m(fit)] == approx(
        [50, 65, 1], rel=2e-3
    )
    assert fit.predicted == approx(counts / 1000, abs=5e-4)
    assert not flagged(fit)


def test_spr_is_the_limit_of_the_packages():
    wide, narrow = (package_spr(np.linspace(0, 120, n + 1), LIFE, 50, 65, 1) for n in (240, 480))
    # Its error is proportional to the width.
    assert spr_at(LIFE, 50, 65, 1) == approx(2 * narrow - wide, rel=1e-3)


@pytest.mark.parametrize("b", [3, 3.4])
def test_knife_edges_match_the_incomplete_beta_function(b):
    def eggs(z):
        whole = math.exp(math.lgamma(z) - math.lgamma(z + b + 1))
        return whole * betainc(z, b + 1, 1 - 0.605) / (1 - 0.4) ** z

    life = LbsprLife(80, 1.5, 0.605 * 80, cv_length=0, b=b)
    expected = eggs(1.5 * 1.8) / eggs(1.5)
    assert spr_at(life, 32, 32, 0.8) == approx(expected, rel=1e-3)
    assert f_over_m_at(life, 32, 32, expected) == approx(0.8, rel=1e-3)


def test_no_f_reaches_the_target_when_fish_spawn_long_before_capture():
    assert f_over_m_at(replace(LIFE, l_mat=30, l_mat95=None), 90, 91, 0.3) == math.inf


def test_the_interval_is_that_of_refitting_perturbed_counts():
    """The multinomial's variance, carried through the whole estimator by differences."""
    edges = np.arange(0, 121, 10.0)
    counts = exact_counts(edges)
    fit, variance = fit_life(edges, counts, LIFE), 0
    for nudge in 0.2 * np.diag(np.sqrt(counts))[counts > 1]:
        variance += (math.log(fit_life(edges, counts + nudge, LIFE).spr / fit.spr) / 0.2) ** 2
    reach = 1.96 * math.sqrt(variance)
    assert np.log(np.array(fit.estimate("spr").interval[:2]) / fit.spr) == approx(
        [-reach, reach], rel=0.04
    )


def test_an_unfished_stock_keeps_an_interval():
    counts = exact_counts(EDGES, 50, 65, 0) * np.linspace(0.9, 1.1, 26)
    fit = fit_life(EDGES, counts, LIFE)
    assert fit.spr == approx(1, abs=1e-3)
    lower, upper, _ = fit.estimate("spr").interval
    assert 0.6 < lower < 0.95 and upper == 1


def test_a_knife_edge_in_wide_classes_keeps_its_spr_and_interval():
    edges = np.arange(0, 131, 10.0)
    fit = fit_life(edges, exact_counts(edges, 47, 47.1, 1), LIFE)
    assert fit.spr == approx(population(47, 47.1, 1)[2], rel=5e-3)
    assert 0.8 * fit.spr < fit.estimate("spr").interval[0] < fit.spr
    assert "fail" not in flagged(fit).values()


def test_classes_may_start_anywhere_and_be_in_any_unit():
    edges = np.arange(13.5, 125, 5)
    fit = fit_life(10 * edges, exact_counts(edges, 50, 58, 1), LbsprLife(1000, 1.5, 600, 660))
    assert [fit.spr, fit.selectivity.l50] == approx([population(50, 58, 1)[2], 500], rel=1e-3)
    assert len(fit.predicted) == len(edges) - 1


def test_classes_that_stop_short_of_linf_are_padded():
    counts = exact_counts(EDGES, 30, 36, 3).round()
    assert not counts[18:].any()
    whole, short = (fit_life(EDGES[: n + 1], counts[:n], LIFE) for n in (26, 18))
    for name in ("f_over_m", "package_spr", "spr"):
        assert value(short, name) == approx(value(whole, name), rel=1e-4)
    assert short.predicted.sum() == approx(1) and len(short.predicted) == 18


def test_spr_counts_the_absence_of_fish_above_the_last_edge():
    counts = exact_counts(EDGES, 50, 65, 0) * np.linspace(0.8, 1.2, 26) * (EDGES[1:] <= 100)
    whole, short = (fit_life(EDGES[: n + 1], counts[:n], LIFE) for n in (26, 20))
    assert value(short, "package_spr") == approx(1, abs=1e-3)
    assert short.spr == approx(whole.spr, rel=1e-3)
    assert short.spr < 0.95


def test_fish_beyond_every_growth_group_warn_and_change_nothing():
    counts = exact_counts(EDGES)
    counts[-1] = 30
    fit = fit_life(EDGES, counts, LIFE)
    assert fit.spr == approx(population()[2], rel=2e-3)
    assert flagged(fit) == {"lengths_within_reach": "warn"}


def test_without_maturity_there_is_f_but_no_spr():
    life = LbsprLife(100, 1.5)
    fit = fit_life(EDGES, exact_counts(EDGES), life)
    assert fine_f_over_m(fit) == approx(1, rel=2e-3)
    assert math.isnan(fit.spr)
    assert not (fit.estimate("spr") or fit.estimate("package_spr"))
    assert math.isnan(f_over_m_at(life, 50, 65, 0.3))


@pytest.mark.parametrize(
    ("fishery", "name"),
    [((90, 100, 1), "selectivity_plausible"), ((40, 50, 7), "f_over_m_plausible")],
)
def test_the_packages_flags(fishery, name):
    assert flagged(fit_life(EDGES, exact_counts(EDGES, *fishery), LIFE)) == {name: "warn"}


def test_one_occupied_class_fails():
    fit = fit_life([50, 55], [20], LIFE)
    assert flagged(fit)["enough_classes"] == "fail"
    assert flagged(fit)["hessian_definite"] == "warn"


def test_an_unfinished_search_fails(monkeypatch):
    monkeypatch.setattr(lbspr, "MOST_EVALUATIONS", 1)
    assert flagged(fit_life(EDGES, exact_counts(EDGES), LIFE))["converged"] == "fail"


@pytest.mark.parametrize(
    ("edges", "counts", "error", "code"),
    [
        ([0, 5, 10], [1], InputError, "lbspr_edges_miscounted"),
        ([0, 5, 12], [1, 1], InputError, "lbspr_classes_unequal"),
        ([0, 5, 10], [1, math.nan], InputError, "lbspr_counts_invalid"),
        ([0, 5, 10], [0, 0], CannotFitError, "none_within_reach"),
        ([500, 550, 600], [4, 2], CannotFitError, "none_within_reach"),
    ],
)
def test_unusable_classes_are_refused(edges, counts, error, code):
    with pytest.raises(error) as refusal:
        fit_life(edges, counts, LIFE)
    assert refusal.value.problems[0].code == code


@pytest.mark.parametrize(
    "change", [{"m_over_k": 0}, {"cv_length": 10}, {"l_mat": 600, "l_mat95": 660}, {"l_mat95": 50}]
)
def test_an_impossible_life_history_is_refused(change):
    with pytest.raises(InputError):
        fit_life(EDGES, exact_counts(EDGES), replace(LIFE, **change))


def test_the_errors_of_a_near_knife_edge_are_exact_and_stable_to_rounding():
    """The right values are from the package's likelihood, written anew in 50-digit arithmetic."""
    simulated = """78 142 176 165 133 165 146 125 114 108 90 97 99 85 90 79 56 70 67 53 41 38 29 27
        21 21 14 14 10 12 8 4 6 2 5 6 3 1 2 0 1"""
    counts, rng = np.array(simulated.split(), dtype=float), np.random.default_rng(0)
    for _ in range(3):
        shaken = counts * (1 + 1e-13 * rng.normal(size=len(counts)))
        fit = fit_life(np.arange(36, 119, 2), shaken, LbsprLife(100, 0.314 / 0.297))
        errors = [fit.estimate(name).se for name in ("sl50", "sl95")]
        assert errors == approx([0.1284846266, 2.268424857], rel=4e-6)
