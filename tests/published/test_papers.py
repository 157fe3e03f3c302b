import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import ROOT
from support.real import DEEPWATER, real_stock

from lbar.diagnostics import paired_correlation
from lbar.diagnostics.stability import m_deviations
from lbar.lengths import choose_lc, mean_lengths
from lbar.models import (
    Priors,
    Search,
    fit_bayes,
    fit_complex,
    fit_effort,
    fit_ml,
    fit_mlcr,
    lag_years,
    rivals,
)

approx = pytest.approx


@pytest.fixture
def deepwater(reference):
    return [real_stock(reference / "csv", name) for name in DEEPWATER]


@pytest.fixture
def mutton(reference):
    return real_stock(reference / "csv", "mutton_snapper", kind="weight", error="normal")


@pytest.mark.parametrize(
    ("model", "z", "z_se", "years", "year_se"),
    [
        (
            "ssm",
            [0.63, 0.49, 0.77, 0.43, 1.89, 0.60],
            [0.08, 0.02, 0.28, 0.03, 0.27, 0.06],
            [1996.8, 1985.9, 1997.7],
            [2.93, 1.66, 0.74],
        ),
        (
            "msm1",
            [0.62, 0.49, 0.50, 0.43, 1.90, 0.61],
            [0.07, 0.02, 0.05, 0.03, 0.27, 0.06],
            [1997.5] * 3,
            [0.81] * 3,
        ),
        (
            "msm3",
            [0.76, 0.49, 0.60, 0.41, 1.39, 0.85],
            [0.09, 0.02, 0.06, 0.03, 0.16, 0.09],
            [1994.8] * 3,
            [2.26] * 3,
        ),
    ],
)
def test_multispecies_table_4(deepwater, model, z, z_se, years, year_se):
    histories = fit_complex(deepwater, model, 1).histories
    for name, expected, tolerance in (
        ("z", z, 0.0051),
        ("z_se", z_se, 0.0051),
        ("change_points", years, 0.051),
        ("change_point_se", year_se, 0.0051),
    ):
        assert np.concatenate([getattr(h, name) for h in histories]) == approx(
            expected, abs=tolerance
        )


def test_multispecies_table_5(deepwater):
    fits = [fit_complex(deepwater, model, 1) for model in ("msm1", "ssm", "msm3")]
    assert [fit.aicc - fits[0].aicc for fit in fits] == approx([0, 2.2, 11.9], abs=0.05)
    assert [(fit.n_parameters, fit.n_observations) for fit in fits] == [(10, 90), (12, 90), (8, 90)]
    delta = fits[2].estimate("delta[1]")
    assert (delta.value, delta.se) == approx((0.52, 0.08), abs=0.005)


def test_multispecies_table_6(deepwater):
    base = fit_complex(deepwater, "msm3", 1)
    refits = m_deviations(base, seed=0)
    deviation = np.reshape([refit.percent for refit in refits], (125, 6))
    assert deviation.min(axis=0) == approx([-10.9, -1.9, -6.9, -2.2, -6.3, -13.3], abs=0.1)
    assert deviation.max(axis=0) == approx([13.8, 1.6, 7.3, 2.7, 10.7, 10.9], abs=0.1)


def test_catch_rate_paper_residual_correlation(mutton):
    correlation = paired_correlation(fit_mlcr(mutton, 2))
    assert (correlation.raw, correlation.standardised) == approx((-0.07, -0.16), abs=0.005)


def test_catch_rate_paper_one_change_is_a_local_optimum(mutton):
    bounded, best = fit_mlcr(mutton, 1, Search(known=((1983, 1992),))), fit_mlcr(mutton, 1)
    assert bounded.z == approx([0.51, 0.81], abs=0.005)
    assert bounded.change_points == approx([1987.0], abs=0.05)
    assert (bounded.nll, best.nll) == approx((79.226, 74.411), abs=0.002)
    assert any(
        r.change_points["mutton_snapper"] == approx([1987.0], abs=0.05)
        for r in rivals(best, within=12)
    )


@pytest.mark.slow
def test_catch_rate_paper_growth_sensitivity(mutton):
    """The paper's 100 normal draws gave a CV of 0.27, which has a sampling error of about 0.02."""
    rng, base, last_z = np.random.default_rng(1), fit_mlcr(mutton, 2), []
    sd = np.array([0.15, 0.04, 0.0098]) * [86.9, 0.16, 3.05]
    correlation = np.array([[1, -0.9, 0], [-0.9, 1, 0], [0, 0, 1]])
    for linf, k, b in rng.multivariate_normal(
        [86.9, 0.16, 3.05], correlation * np.outer(sd, sd), 400
    ):
        last_z.append(base.refit(replace(mutton, linf=linf, k=k, b=b)).z[-1])
    assert np.std(last_z) / np.mean(last_z) == approx(0.27, abs=0.04)


def test_nephrops_on_the_kernel(reference):
    assert fit_effort(real_stock(reference / "csv", "nephrops")).estimate("q").value == approx(
        0.0907, abs=5e-5
    )


def test_blue_shark():
    fit = fit_ml(real_stock(ROOT / "data", "blue_shark"), 1)
    assert (*fit.z, *fit.change_points) == approx((0.5537, 0.2643, 1999.26), abs=1e-4)


def test_raw_silk_snapper_means(reference):
    lengths = pd.read_csv(reference / "csv/silk_snapper_lengths.csv")
    published = pd.read_csv(reference / "csv/silk_snapper.csv").set_index("year")
    above = mean_lengths(lengths, 310, inclusive=False).set_index("year")
    assert (len(lengths), mean_lengths(lengths, 310)["n"].sum(), above["n"].sum()) == (
        18_345,
        7_572,
        7_298,
    )
    assert above.drop([2009, 2010]).to_numpy() == approx(published.drop([2009, 2010]).to_numpy())
    assert published["n"].sum() - above["n"].sum() == 199
    assert choose_lc(lengths, "mode", bin_width=10).value == 270
    assert choose_lc(lengths, "recent_mode", bin_width=10, recent_years=7).value == 320
    drift = choose_lc(lengths).warnings[0]
    assert (drift.code, drift.fields["direction"]) == ("mode_drifts", "rises")


@pytest.mark.parametrize(
    ("flags", "z", "year", "nll"),
    [
        ([], [0.6743, 0.4987], 1997.56, 138.3754),
        (["--exclusive"], [0.6263, 0.4822], 1997.17, 138.8428),
    ],
)
def test_raw_silk_snapper_fit(lbar, reference, flags, z, year, nll):
    _, out, _ = lbar(
        "fit",
        reference / "mlz/SilkSnapper.rda",
        "--linf",
        794,
        "--k",
        0.1,
        "--lc",
        310,
        "--change-points",
        1,
        "--json",
        *flags,
    )
    fit = json.loads(out)
    assert (*fit["z"], fit["nll"]) == approx((*z, nll), abs=1e-4)
    assert fit["change_points"] == approx([year], abs=0.005)


@pytest.mark.parametrize(
    ("flags", "z", "years", "nll"),
    [
        (["--change-points", 0], [0.3489], [], 154.2964),
        (["--change-points", 1, "--model", "mlcr"], [0.6038, 0.3299], [1985.0], 160.3886),
    ],
)
def test_atlantic_cobia(lbar, reference, flags, z, years, nll):
    fit = json.loads(
        lbar("fit", reference / "atlantic_cobia/Cobia.csv", "--lc", 950, "--json", *flags)[1]
    )
    assert (*fit["z"], fit["nll"]) == approx((*z, nll), abs=2e-4)
    assert fit["change_points"] == approx(years, abs=0.05)
    assert fit["usable"]


@pytest.mark.parametrize(
    ("delay", "means", "sds", "variance"),
    [(15, [0.50, 0.56], [0.08, 0.09], 522), (0, [0.55, 0.64], None, None)],
)
def test_workshop_table_a1(delay, means, sds, variance):
    """The memo counts time since the change from the first year: the same as 15 more years."""
    stock = real_stock(ROOT / "data", "blacktip_grouper")
    stock = replace(stock, years=stock.years + delay * (stock.years > 1996))
    fit = fit_bayes(
        stock,
        1,
        Search(known=(1996,)),
        priors=Priors(z_mean=0.5, z_cv=0.3, variance=(100, 1000**0.5)),
    )
    assert fit.z == approx(means, abs=0.012)
    if sds:
        assert fit.z_se == approx(sds, abs=0.007)
        assert fit.estimate("variance").value == approx(variance, abs=2)


def test_lag_table():
    """Gedamke 2007, Table 1. From 0.9 to 1.0 the old estimate is already within 10%."""
    published = """
        0 16 14 12 11 10 9 8 7 7   23 0 9 9 8 8 7 7 6 6     26 11 0 6 6 6 6 6 6 5
        27 13 7 0 4 5 5 5 5 5      28 14 8 4 0 3 4 4 4 4    28 15 9 6 3 0 2 3 4 4
        29 15 10 7 5 2 0 2 3 3     29 15 10 7 5 4 2 0 2 2   29 16 10 8 6 4 3 2 0 2
        29 16 10 8 6 5 4 3 2 0"""
    expected, levels = np.array(published.split(), dtype=int).reshape(10, 10), np.arange(1, 11) / 10
    expected[8, 9] = 0
    assert np.abs([[lag_years(a, b, 0.1198) for b in levels] for a in levels] - expected).max() <= 1
