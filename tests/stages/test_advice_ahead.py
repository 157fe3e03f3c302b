"""From a project's files to limits for several years, and to projections."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.fisheries import Truth, rise_and_fall
from support.pages import JARGON, first_page, text_of
from support.projects import (
    assessed,
    edit_config,
    one_stock,
    problem_codes,
    problems_in,
    run_here,
    series,
    warning_codes,
)

approx = pytest.approx


def integrated(here, truth, advice):
    truth.write(here)
    stock = {
        "sources": ["a", "b"],
        "life_history": {"m": 0.25, "l_mat": 55},
        "models": {"ml": False, "integrated": {"index": "weight"}},
        "status": {"draws": 300},
        "advice": advice,
    } | dict.fromkeys(("what_if", "diagnostics"), False)
    one_stock(here, pd.read_csv("a.csv"), stock, sources={"b": {"path": "series.csv"}})


@pytest.mark.slow
def test_a_depleted_stock_is_cut_and_rebuilt_and_its_report_leads_with_that(here):
    truth, unit = Truth([rise_and_fall(0.5, 0.5)]), "<b>t</b> @x"
    rules = ["acl", "indexed", "size_limit"]
    integrated(
        here, truth, {"rules": rules, "years": [2021, 2023], "catches": 0.5, "catch_unit": unit}
    )
    edit_config(here, {"renderer": "pandoc"})
    run_here(("report_stock", "a"))
    advice, ahead, rebuilt, states = (
        pd.read_csv(f"results/stocks/a/{name}.csv")
        for name in ("advice", "projections", "rebuilding", "decision_table")
    )
    limits = advice.pivot(index="year", columns="rule", values="catch")
    assert list(limits.index) == [2021, 2022, 2023]
    assert ((limits["acl"] < limits["abc"]) & (limits["abc"] < limits["ofl"])).all()
    share = 0.3 / truth.depletion * (truth.depletion - 0.05) / 0.25
    assert limits["acl"][2021] / limits["abc"][2021] == approx(share, abs=0.15)

    ahead, rebuilt = ahead.set_index(["scenario", "year"]), rebuilt.set_index("scenario")
    assert {*rebuilt.index} == {
        *rules,
        "abc",
        "ofl",
        "constant acl",
        "catch 0.5",
        "today's catch",
        "no fishing",
    }
    own = ahead.loc["acl"][:3]
    assert [*own["catch"], *own["ofl"]] == approx([*limits["acl"], *limits["ofl"]], rel=1e-4)
    assert ahead.loc["constant acl"]["p_overfishing"][:3].mean() == approx(
        own["p_overfishing"].mean(), abs=0.01
    )
    assert ahead["over_target"].tolist() == approx((ahead["depletion"] / 0.3).tolist(), rel=1e-4)
    closed = Truth([np.append(truth.f[0], np.zeros(6))]).depletion
    assert ahead["over_today"]["no fishing", 2026] == approx(closed / truth.depletion, rel=0.25)
    years = rebuilt["years_to_rebuild"].fillna(np.inf)
    assert years["no fishing"] < years["acl"] < years["ofl"]
    assert rebuilt["year_rebuilt"]["acl"] == 2020 + years["acl"]
    by_state = states.query("scenario == 'abc' and year == 2025").set_index("state")
    assert by_state["depletion"][["low", "middle", "high"]].is_monotonic_increasing
    assert by_state["p_overfishing"][["low", "middle", "high"]] @ [0.25, 0.5, 0.25] == approx(
        0.4, abs=0.01
    )

    page = first_page(report := Path("results/reports/a.html"))
    assert page.index("Overfishing") < page.index("overfished") < page.index("limit (ACL) is")
    assert f" {unit} for 2021, " in page
    assert f"in {rebuilt['year_rebuilt']['acl']:.0f} under this rule" in page
    assert not JARGON.findall(page)
    text = text_of(report.read_text(encoding="utf-8"))
    assert not re.search(r"\bnan\b|\binf\b|@fig|@tbl|:::", text)
    for words in ("Share on the ramp", "Decision table", "0.5 a year", "catch_per_index"):
        assert words in text


@pytest.mark.parametrize(("last", "steps"), [({}, 1), ({2018: 0.05}, 3)])
def test_a_lightly_fished_stock_rises_in_steps(here, last, steps):
    truth = Truth([rise_and_fall(0.45, 0.02)])
    integrated(
        here,
        truth,
        {"rules": "acl", "years": 2, "last_acl": last, "projection_years": 2, "ramp": [0, 0.01]},
    )
    edit_config(here, {"stocks": {"a": {"models": {"integrated": {"real_jumps": 2020}}}}})
    table = assessed()[1]
    start = last.get(2018, truth.catch()[-3:].mean())
    found = table("advice").query("rule == 'acl'")["catch"]
    assert found.tolist() == approx(start * 1.25 ** (steps + np.arange(2)))
    # The true F is under a tenth of the limit, so the OFL is far beyond any recent catch.
    assert "ofl_untested" in warning_codes(table)


@pytest.mark.parametrize(
    ("index", "code"), [({"index": 3.0}, "limit_not_standing_indexed"), ({}, "limit_not_standing")]
)
def test_mean_lengths_give_no_ramp_and_no_projection_and_name_a_standing_rule(here, index, code):
    advice = {"rules": "acl", "years": 4, "p_star": 0.2}
    one_stock(
        here,
        series([0.6], n=2000).assign(catch=100.0, **index),
        {"advice": advice, "diagnostics": False},
    )
    table = assessed()[1]
    limits = table("advice").pivot(index="year", columns="rule", values="catch")
    assert limits["acl"].tolist() == limits["abc"].tolist()
    assert limits["ofl"][2023] == approx(limits["ofl"][2020], rel=0.01)
    assert limits["abc"][2023] < limits["abc"][2020]
    assert table("projections").empty
    assert code in warning_codes(table)


@pytest.mark.parametrize(
    ("advice", "key"),
    [
        ({"ramp": [0.4, 0.1]}, "ramp"),
        ({"ramp": [10, 40]}, "ramp"),
        ({"years": 2025}, "years"),
        ({"years": [2021, 2023], "year": 2022}, "years"),
        ({"largest_rise": 25}, "largest_rise"),
        ({"last_acl": 120}, "last_acl"),
    ],
)
def test_an_impossible_setting_is_named(here, advice, key):
    one_stock(here, series([0.6]).assign(catch=100.0), {"advice": {"rules": "acl"} | advice})
    assert key in " ".join(problems_in()[0])


@pytest.mark.parametrize(
    ("advice", "code"),
    [
        ({"last_acl": {2020: 120}}, "last_acl_year"),
        ({"last_acl": {2019: 120_000}}, "advice_catch_impossible"),
        ({"catches": [50, 50_000]}, "advice_catch_impossible"),
    ],
)
def test_mistaken_settings_stop_the_run(here, advice, code):
    one_stock(here, series([0.6]).assign(catch=100.0), {"advice": {"rules": "acl"} | advice})
    assert problem_codes() == [code]
