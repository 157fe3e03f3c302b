"""A stock's status, from a config and a file, against a truth worked out apart from lbar."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support.projects import (
    LIFE,
    assessed,
    edit_config,
    fish,
    one_stock,
    problems_in,
    series,
    warning_codes,
)
from support.truth import logistic, perfect_catch

from lbar.results import Layout, write_table
from lbar.results.outcome import print_status

approx = pytest.approx
NO_CHANGE = {"models": {"ml": {"change_points": 0}}, "diagnostics": False}
EXACT_LIFE = {name: {"value": value, "cv": 0} for name, value in LIFE.items()}
RISING, TRUTH = perfect_catch(lambda x: logistic(x, 33, 42), lambda x: 0.2, times_f30=1.3)


@pytest.mark.parametrize("lc", [34, 40, 52, "mode"])
def test_where_the_data_are_cut_does_not_change_the_status(here, lc):
    one_stock(here, RISING, NO_CHANGE | {"lc": lc}, {"labels": "lower"})
    row, _ = assessed()
    assert (row["f_over_f30"], row["spr"]) == approx((1.3, TRUTH["spr"]), rel=0.03)
    assert (row["l50"], row["l95"]) == approx((33, 42), rel=0.02)
    assert row["spr_lower"] < TRUTH["spr"] < row["spr_upper"]


def test_selectivity_may_be_given_or_be_the_papers_knife_edge(here):
    given = {"lc": 52, "status": {"selectivity": {"l50": 33, "l95": 42}}}
    one_stock(here, RISING, NO_CHANGE | given, {"labels": "lower"})
    assert assessed()[0]["f30"] == approx(TRUTH["f30"], rel=2e-3)
    edit_config(here, {"stocks": {"a": {"status": {"selectivity": "knife_edge"}}}})
    row, _ = assessed()
    at_52 = perfect_catch(lambda x: x > 52, lambda x: 0.2, times_f30=1)[1]["f30"]
    assert (row["f30"], row["f"]) == approx((at_52, row["z"] - 0.2), rel=2e-3)


def test_a_bare_series_has_a_knife_edge_at_lc(here):
    one_stock(here, series([0.6]), NO_CHANGE)
    at_40 = perfect_catch(lambda x: x > 40, lambda x: 0.2, times_f30=1)[1]["f30"]
    assert assessed()[0]["f30"] == approx(at_40, rel=2e-3)


def test_too_few_fish_for_selectivity_get_a_warning(here):
    one_stock(here, fish(a_year=2), NO_CHANGE)
    row, table = assessed()
    assert row["l50"] == row["l95"] == 40
    assert "selectivity_not_estimated" in warning_codes(table)


def test_lorenzen_takes_the_young_fishs_m_from_z(here):
    def mortality(length):
        shape, scale = length**-0.864, 1.0
        for _ in range(20):
            adults = np.exp(-0.002 * np.cumsum(scale * shape)) * (length > 55)
            scale = 0.2 / np.average(shape, weights=adults)
        return scale * shape

    table, _ = perfect_catch(lambda x: x > 30, mortality, times_f30=1, l_mat=55)
    stock = {"lc": 30, "life_history": {"l_mat": 55}, "status": {"lorenzen": True}}
    one_stock(here, table, NO_CHANGE | stock, {"labels": "lower"})
    assert assessed()[0]["f_over_f30"] == approx(1, rel=0.02)


@pytest.mark.parametrize("search", [{}, {"at_least_m": True}])
def test_z_below_m_is_inconclusive_and_gives_no_f(here, capsys, search):
    one_stock(here, series([0.15]), NO_CHANGE | {"search": search})
    row, table = assessed()
    assert row["status"] == "inconclusive"
    assert row[["f", "f_over_f30", "spr", "spr_upper", "p_overfishing"]].isna().all()
    assert table("status_by_model")["status"].tolist() == ["inconclusive"]
    write_table(Path("results/summary.csv"), table("status"))
    assert print_status(Layout(Path("results"))) == 0
    out, error = capsys.readouterr()
    assert "inconclusive" in out
    assert "M is too high" in " ".join(error.split())


def test_an_earlier_period_below_m_gets_a_warning(here):
    one_stock(here, series([0.12, 0.7], [2003.5], sigma=1))
    row, table = assessed()
    assert row["status"] == "overfishing"
    assert "z_below_m_earlier" in warning_codes(table)
    assert table("status_by_year").query("f.isna()")["year"].tolist() == [*range(1990, 2003)]


@pytest.mark.parametrize(
    ("linf", "cause"),
    [(54, "spread in growth"), (45, "the wrong growth curve"), (5.6, "in mm and Linf in cm")],
)
def test_a_mean_beyond_linf_stops_only_its_stock(here, linf, cause):
    life = {"linf": linf, "l_mat": linf / 2}
    one_stock(here, fish(), {"lc": "mode", "life_history": life})
    row, _ = assessed()
    assert row["status"] == "not fitted"
    assert cause in row["reason"]
    assert ("unit" in row["reason"]) == (linf < 10) == bool(problems_in()[0])


def test_the_rest_of_a_complex_is_still_fitted(here):
    one_stock(here, series([0.3, 0.7], [2003], sigma=1))
    stock = {"sources": "a", "unit": "cm", "lc": 40, "life_history": LIFE}
    small = stock | {"life_history": LIFE | {"linf": 55, "l_mat": 30}}
    stocks = {"a": {"status": {"models": "complex"}}, "b": stock, "c": small}
    group = {"stocks": ["c", "b", "a"], "change_points": 1, "own_changes": {"c": 1}}
    edit_config(here, {"stocks": stocks, "complexes": {"all": group}})
    row, table = assessed()
    assert row["z"] == approx(0.7, rel=0.02)
    assert "left_out_of_complex" in warning_codes(table)


def test_tight_cvs_leave_model_error_and_its_key_removes_it(here):
    stock = NO_CHANGE | {"life_history": EXACT_LIFE, "status": {"draws": 400, "unseen_change": 0}}
    one_stock(here, series([1.2], sigma=1), stock)
    row, table = assessed()
    ends = 1.2 * np.exp(stats.norm.interval(0.9, 0, 0.1))
    assert (row["z_lower"], row["z_upper"]) == approx(ends, rel=0.025)
    assert table("drivers")["input"][0] == "Model error"
    edit_config(here, {"stocks": {"a": {"status": {"model_error": 0}}}})
    assert assessed()[0]["z_upper"] == approx(1.2, rel=0.01)


def test_the_spread_of_m_reaches_the_probability(here):
    """With all else exact, overfishing is M being below the value at which F equals F30%."""
    life = EXACT_LIFE | {"m": {"value": 0.2, "cv": 0.3}}
    status = {"draws": 500, "unseen_change": 0, "model_error": 0}
    f30 = perfect_catch(lambda x: x > 40, lambda x: 0.25, times_f30=1)[1]["f30"]
    table = series([0.25 + f30], sigma=1)
    one_stock(here, table, NO_CHANGE | {"life_history": life, "status": status})
    expected = stats.norm.cdf(np.log(0.25 / 0.2) / np.sqrt(np.log(1.09)))
    assert assessed()[0]["p_overfishing"] == approx(expected, abs=0.05)


def test_the_draws_come_from_every_model_in_doubt(here):
    one_stock(here, series([0.6, 0.645], [2012], seed=5), {"status": {"draws": 200}})
    assert {"ML, no change", "ML, 1 change"} <= {*assessed()[1]("draws")["label"]}


@pytest.mark.parametrize(
    ("more", "log_sd"), [({"t0": -0.5}, 0.85), ({"age_at_maturity": 3}, 0.85 / np.sqrt(2))]
)
def test_only_new_evidence_narrows_an_estimated_m(here, more, log_sd):
    one_stock(here, series([1.2]), NO_CHANGE | {"life_history": {"m": None} | more})
    cv = assessed()[1]("life_history").set_index("parameter")["cv"]["m"]
    assert np.sqrt(np.log1p(cv**2)) == approx(log_sd)


def test_bayes_correlates_growth_as_the_draws_do(here):
    """Means say little of growth, so the posterior of Z is Beverton-Holt under the prior."""
    life = LIFE | {"linf": {"value": 100, "cv": 0.05}}
    bayes = {"models": {"bayes": {"change_points": 0, "z_cv": 5, "steps": 800}}}
    one_stock(here, series([0.6], sigma=1), NO_CHANGE | {"life_history": life} | bayes)
    z = assessed()[1]("estimates").query("label.str.startswith('Bayes') and parameter == 'z[1]'")
    by_linf = 0.05 * 100 / 45
    assert z["se"].iloc[0] / 0.6 == approx(np.sqrt(by_linf**2 + 0.01 - 0.18 * by_linf), rel=0.2)
