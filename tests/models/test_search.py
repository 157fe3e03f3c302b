from dataclasses import replace

import numpy as np
import pytest
from support import truth
from support.rival_optimiser import margin
from support.truth import known_stock, noisy_stock

from lbar.errors import CannotFitError, InputError
from lbar.models import (
    Index,
    Search,
    Stock,
    fit_complex,
    fit_ml,
    fit_mlcr,
    profile_intervals,
    profiles,
    select,
)
from lbar.models.mean_length.search import search_cells

approx = pytest.approx


def outcomes(fit):
    return {check.name: check.outcome for check in fit.checks}


def refusal(kind, function, *arguments):
    """The one problem for which a call is refused."""
    with pytest.raises(kind) as error:
        function(*arguments)
    (problem,) = error.value.problems
    return problem


@pytest.mark.parametrize("seed", range(15))
def test_an_independent_optimiser_does_no_better(seed):
    assert margin(seed, starts=30) <= 0.002


def test_no_change_is_beverton_holt():
    stock = known_stock([0.5], n=np.arange(20, 50))
    mean = np.average(stock.mean_length, weights=stock.n)
    assert fit_ml(stock).z == approx([0.2 * (100 - mean) / (mean - 40)], rel=1e-7)


@pytest.mark.parametrize("fit", [fit_ml, fit_mlcr])
def test_recovers_an_exact_history(fit):
    z, changes = [0.3, 0.9, 0.45, 1.2], [1996.4, 2003.7, 2012.2]
    result = fit(known_stock(z, changes, sigma=0, index_sd=0), 3)
    assert (*result.z, *result.change_points) == approx((*z, *changes), abs=1e-4)
    assert result.histories[0].z_by_year[6] == approx(0.4 * 0.3 + 0.6 * 0.9, abs=1e-4)
    assert not result.failures
    assert outcomes(result)["sigma_plausible"] == "warn"


@pytest.mark.parametrize("seed", range(12))
def test_a_larger_model_never_fits_worse(seed):
    stocks = [noisy_stock(100 + 3 * seed + i) for i in range(3)]
    for fit in (fit_ml, fit_mlcr):
        assert (np.diff([fit(stocks[0], count).nll for count in range(4)]) < 1e-4).all()
    nested = [fit_complex(stocks, model, 2).nll for model in ("msm3", "msm2", "msm1")]
    assert (np.diff(nested) < 1e-4).all()
    shared = fit_complex(stocks, "msm1", 1).nll
    assert nested[-1] < shared + 1e-4
    assert fit_complex(stocks, "mixed", 1, own_changes={stocks[0].name: 1}).nll < shared + 1e-4


@pytest.mark.parametrize("seed", range(8))
def test_unit_and_calendar_change_no_z(seed):
    stock = noisy_stock(200 + seed)
    index = Index(stock.index.years - 1937, stock.index.values * 1e4)
    moved = replace(
        stock,
        years=stock.years - 1937,
        mean_length=stock.mean_length * 25.4,
        linf=2540,
        lc=stock.lc * 25.4,
        index=index,
    )
    for fit in (fit_ml, fit_mlcr):
        before, after = fit(stock, 2), fit(moved, 2)
        assert after.z == approx(before.z, rel=1e-4)
        assert after.change_points == approx(before.change_points - 1937, abs=1e-3)


def test_known_changes_are_fixed_or_bounded():
    stock = known_stock([0.3, 0.8, 0.4], [1998, 2009.5], sigma=0)
    fixed = fit_ml(stock, 2, Search(known=(2009.5,)))
    assert (*fixed.z, *fixed.change_points) == approx((0.3, 0.8, 0.4, 1998, 2009.5), abs=1e-4)
    assert fixed.n_parameters == 5
    bounded = fit_ml(stock, 2, Search(known=((2000, 2003),)))
    assert bounded.change_points[0] == approx(2000)
    assert outcomes(bounded)["changes_inside_cells"] == "warn"
    assert np.isnan(bounded.histories[0].change_point_se[0])
    outside = refusal(InputError, fit_ml, stock, 1, Search(known=(2030,)))
    assert outside.code == "known_change_outside"
    assert (outside.fields["first"], outside.fields["last"]) == (1990, 2018)


def test_mixed_model_finds_shared_and_own_changes():
    a = known_stock([0.3, 0.8], [2005.5], sigma=0.05, name="a")
    b = known_stock([0.9, 0.4, 0.7], [1997.2, 2005.5], sigma=0.05, years=25, name="b")
    fit = fit_complex([a, b], "mixed", 1, own_changes={"b": 1})
    assert fit.histories[0].change_points == approx([2005.5], abs=0.02)
    assert (*fit.histories[1].z, *fit.histories[1].change_points) == approx(
        (0.9, 0.4, 0.7, 1997.2, 2005.5), abs=0.02
    )
    assert fit.n_parameters == 9


def test_a_shared_change_after_one_stock_ends_leaves_its_z_blank():
    short = known_stock([0.5], years=12, name="short")
    fit = fit_complex([known_stock([0.3, 0.9], [2010], name="long"), short], "msm1", 1)
    assert np.isnan(fit.histories[1].z[1])
    assert fit.histories[1].z_by_year[-1] == approx(fit_ml(short).z[0], rel=1e-5)


def test_hundreds_of_interview_days():
    rng = np.random.default_rng(4)
    times = np.sort(rng.uniform(1985, 2005, 320))
    means = truth.mean_length(times, [0.4, 0.8], [1992.3], 100, 0.2, 40)[0] + rng.normal(
        0, 0.02, 320
    )
    fit = fit_ml(Stock(times, means, linf=100, k=0.2, lc=40), 1)
    assert (*fit.z, *fit.change_points) == approx((0.4, 0.8, 1992.3), abs=0.02)


def test_a_century_with_eight_changes_says_it_was_not_exhaustive():
    z, changes = [0.3, 0.6, 0.25, 0.8, 0.4, 1.0, 0.5, 0.9, 0.35], 1999.5 + 11 * np.arange(8)
    fit = fit_ml(known_stock(z, changes, sigma=1, years=100), 8)
    assert fit.z == approx(z, rel=0.06)
    assert fit.change_points == approx(changes, abs=0.5)
    assert not fit.exhaustive
    assert outcomes(fit)["search_exhaustive"] == "warn"


@pytest.mark.parametrize("seed", range(3))
def test_the_beam_finds_the_exhaustive_answer_when_changes_are_clear(seed):
    fit = fit_ml(known_stock([0.3, 0.9, 0.4, 0.8], [1996, 2004, 2012], seed=seed), 3)
    beam = search_cells(fit._landscapes[0].structure, fit.stocks, most=50)
    assert not beam.exhaustive
    assert beam.nll[0] == approx(fit.nll, abs=0.002)


def test_profile_interval_of_a_constant_z_has_a_closed_form():
    stock = known_stock([0.6], seed=2)
    mean, n = stock.mean_length.mean(), len(stock.years)
    reach = stock.mean_length.std() * np.sqrt(np.expm1(3.841459 / n))
    (interval,) = profile_intervals(fit_ml(stock))
    expected = [0.2 * (100 - length) / (length - 40) for length in (mean + reach, mean - reach)]
    assert [interval.lower, interval.upper] == approx(expected, rel=5e-4)


def test_profile_equals_fits_with_the_change_fixed_and_its_shares_add_up():
    stocks = [known_stock([0.3, 0.6], [2003], seed=i, name=str(i)) for i in range(2)]
    fit = fit_complex(stocks, "msm1", 1)
    (profile,) = profiles(fit)
    for at in (40, 125, 200):
        fixed = fit_complex(stocks, "msm1", 1, Search(known=(profile.years[at],)))
        assert profile.delta_nll[at] == approx(fixed.nll - fit.nll, abs=1e-3)
    assert sum(profile.by_stock.values()) == approx(profile.delta_nll, abs=1e-6)


def test_band_of_a_constant_z_is_the_standard_error_of_the_mean():
    stock = known_stock([0.6])
    expected = stock.mean_length.std() / np.sqrt(len(stock.years))
    assert fit_ml(stock).fitted[0].predicted_se == approx(expected, rel=1e-4)


def test_selection_needs_a_gain_over_the_threshold():
    fits = [fit_ml(known_stock([0.3, 0.6], [2003]), count) for count in (0, 1)]
    gain = fits[0].aicc - fits[1].aicc
    assert select(fits, threshold=gain - 0.01) is fits[1]
    assert select(fits, threshold=gain + 0.01) is fits[0]
    assert fits[1].aicc == approx(2 * fits[1].nll + 8 + 40 / 25)


def test_fits_to_different_data_are_not_compared():
    stock = known_stock([0.5], index_sd=0.1)
    for unlike in (fit_mlcr(stock), fit_ml(replace(stock, lc=39))):
        assert refusal(InputError, select, [fit_ml(stock), unlike]).code == "fits_not_comparable"


def test_too_few_years_and_too_many_changes():
    short = refusal(CannotFitError, fit_ml, known_stock([0.5], years=7), 2)
    assert (short.code, short.fields["needed"]) == ("too_few_years_for_changes", 8)
    many = refusal(InputError, fit_ml, known_stock([0.5]), 13)
    assert (many.code, many.fields["most"]) == ("too_many_changes", 12)


def test_means_at_lc_fail_a_check():
    stock = Stock(np.arange(10), 40.1 + np.arange(10) % 2 * 0.1, linf=100, k=0.2, lc=40)
    assert [check.name for check in fit_ml(stock).failures] == ["current_z_plausible"]


def test_one_stocks_flat_means_fail_its_complexs_separate_fits():
    stocks = [known_stock([0.5], name="a"), known_stock([0.5], sigma=0, name="b")]
    (failure,) = fit_complex(stocks, "ssm", 0).failures
    assert (failure.name, failure.message[:2]) == ("sigma_plausible", "b:")
