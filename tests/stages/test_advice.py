"""From a project's files to its advice, or to the reason that there is none."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.fisheries import Truth, rise_and_fall
from support.pages import JARGON, first_page, text_of
from support.projects import (
    LIFE,
    assessed,
    edit_config,
    fish,
    one_stock,
    problem_codes,
    problems_in,
    refusals,
    run_here,
    series,
    warning_codes,
)
from support.truth import numbers

from lbar.status import LifeHistory, f_at_spr

approx = pytest.approx
RULES = ["ofl", "abc", "rfb", "chr", "rb", "size_limit"]
SURE = {name: {"value": value, "cv": 0.02} for name, value in LIFE.items()}
YEARS = np.arange(1990.0, 2020)


def fishery(z=0.6, **columns):
    index = numbers(YEARS, [z], [])[0] * np.where(YEARS == 1995, 0.5, 1)
    return series([z], n=2000).assign(**{"catch": 100.0, "index": index} | columns)


def project(here, table, advice=RULES, **stock):
    usual = {"advice": advice, "status": {"draws": 400}, "diagnostics": False}
    one_stock(here, table, usual | stock)


def advised(here, table, advice=RULES, **stock):
    project(here, table, advice, **stock)
    tables = assessed()[1]
    return tables("advice").set_index("rule"), tables


def test_the_ofl_of_a_stock_whose_f_is_known(here):
    advice, table = advised(here, fishery())
    limit = f_at_spr(LifeHistory(linf=100, k=0.2, m=0.2, l_mat=50), 40)
    share = [f / (f + 0.2) * (1 - np.exp(-f - 0.2)) for f in (0.4, limit)]
    assert advice["catch"]["ofl"] == approx(100 * share[1] / share[0], rel=0.1)
    assert advice["lower"]["ofl"] < advice["catch"]["abc"] < advice["catch"]["ofl"]
    assert advice["year"].tolist() == [2020, 2020, 2021, 2021, 2021, 2020]
    risks = table("advice_risk")
    assert risks["p_overfishing"].is_monotonic_increasing
    named = risks.set_index("basis")["p_overfishing"]
    assert named[["abc", "ofl"]].tolist() == approx([0.4, 0.5], abs=0.005)
    # Next year's biomass is not known, which brings this chance toward a half.
    assert 0 < table("status")["p_overfishing"][0] - named["recent catch"] < 0.1


@pytest.mark.parametrize("is_integrated", [False, True])
def test_the_advice_is_in_the_unit_of_the_catch(here, is_integrated):
    truth, found = Truth([rise_and_fall(0.3, 0.35)]), []
    for factor in (1, 1e6):
        truth.write(here)
        given = pd.read_csv("series.csv").assign(catch=lambda rows, by=factor: by * rows["catch"])
        given.assign(index=given["index"] / factor).to_csv("series.csv", index=False)
        stock = {
            "sources": ["a", "b"],
            "life_history": {"m": 0.25, "l_mat": 55},
            "models": {"integrated": is_integrated and {"index": "weight"}},
            "advice": {"rules": RULES, "catch_unit": "kg", "projection_years": 2},
            "diagnostics": False,
        }
        one_stock(here, pd.read_csv("a.csv"), stock, sources={"b": {"path": "series.csv"}})
        found.append(assessed()[1]("advice"))
    assert found[0]["catch"][:5].notna().all()
    assert found[1]["catch"][:5].tolist() == approx(
        (1e6 * found[0]["catch"][:5]).tolist(), rel=0.01
    )
    assert {*found[1]["unit"]} == {"kg"}


def jump(year, by, start=100.0):
    return np.where(year <= YEARS, by * start, start)


LATE_CATCH = fishery()[-12:].assign(year=range(2020, 2032)).filter(["year", "catch"])
OF_STATUS, OF_CATCH = "ofl abc size_limit", "ofl abc rfb rb"
UNREACHABLE = {"life_history": {"l_mat": 13}, "status": {"target_spr": 0.02}}


@pytest.mark.parametrize(
    ("table", "stock", "refused", "code", "instead"),
    [
        (fishery(0.12), {}, OF_STATUS, "status_inconclusive", "rfb"),
        (pd.concat([fishery(), LATE_CATCH]), {}, OF_STATUS, "status_too_old", "rfb"),
        (fishery(0.215), {}, "ofl abc", "limit_diverges", "rfb"),
        (fishery(0.12).drop(columns="index"), {}, " ".join(RULES), "status_inconclusive", "rb"),
        (fishery(), {"life_history": {"l_mat": None}}, OF_STATUS, "status_lacks_maturity", "rfb"),
        (fishery(), {"search": {"z_max": 0.4}}, OF_STATUS, "no_status", "rfb"),
        (fishery(), UNREACHABLE, "ofl abc", "no_limit_f", "rfb"),
        (fishery().drop(columns="catch"), {}, OF_CATCH, "no_catch", "size"),
        (fishery(catch=jump(2018, 1000)), {}, OF_CATCH, "unit_may_change", "size"),
        (fishery(catch=np.where(YEARS == 2018, 1e4, 100)), {}, OF_CATCH, "year_odd", "size"),
        (fishery(index=jump(2000, 100, 1)), {}, "rfb rb", "unit_may_change", "size"),
    ],
)
def test_no_advice_rests_on_what_is_not_known(here, table, stock, refused, code, instead):
    project(here, table, [rule for rule in RULES if rule != "chr"], **stock)
    tables, reasons = refusals()
    without = tables["advice"].query("reason != ''").set_index("rule")
    assert list(without.index) == [rule for rule in refused.split() if rule != "chr"]
    assert without[["catch", "min_length"]].isna().all(axis=None)
    first = without.iloc[0]
    assert (first["reason"], code in reasons[first.name].codes) == (reasons[first.name], True)
    assert instead in first["instead"].split()
    assert "advice.rules" not in first["instead"]


def test_a_refusal_names_a_rule_to_add(here):
    instead = advised(here, fishery(0.12), "abc")[0]["instead"]["abc"]
    assert ("rfb" in instead, "advice.rules" in instead) == (True, True)


def test_the_references_that_are_offered_can_be_held(here):
    advice, table = advised(here, fishery(), ["rfb", "chr"])
    (offered,) = table("notes").query("code == 'ices_references'")["message"]
    held = {key: float(value) for key, value in re.findall(r"(\w+) (\d+(?:\.\d+)?)", offered)}
    assert {*held} == {"lc", "reference_length", "i_trigger", "harvest_rate"}
    again = advised(here, fishery(), {"rules": ["rfb", "chr"]} | held)[0]
    assert again["catch"].tolist() == approx(advice["catch"].tolist(), rel=1e-5)


def test_a_catch_that_failed_the_integrated_model_gives_no_status_and_no_advice(here):
    Truth([rise_and_fall(0.3, 0.35)]).write(here)
    given = pd.read_csv("series.csv")
    given.loc[given["year"] < 2005, "catch"] *= 1000
    given.to_csv("series.csv", index=False)
    stock = {"sources": ["a", "b"], "models": {"integrated": True}, "advice": ["abc", "size_limit"]}
    one_stock(here, pd.read_csv("a.csv"), stock, sources={"b": {"path": "series.csv"}})
    row, table = assessed()
    assert row["status"] == "undetermined"
    assert "catch_units_steady" in row["reason_codes"].split()
    assert {*table("status_by_model")["status"]} == {"undetermined"}
    assert table("advice")[["catch", "min_length"]].isna().all(axis=None)


@pytest.mark.parametrize(
    ("table", "advice", "code"),
    [
        (fishery(), {"rules": "rb", "last_advice": 300}, "last_advice_far_from_catch"),
        (fishery(), {"rules": "abc", "year": 2024}, "status_stale"),
        (fishery(0.27), ["abc"], "ofl_far_above_catch"),
    ],
)
def test_advice_that_is_right_but_unsure_has_a_warning(here, table, advice, code):
    advice, tables = advised(here, table, advice, life_history=SURE)
    assert advice["catch"].notna().all()
    assert code in warning_codes(tables)


@pytest.mark.parametrize(("key", "value"), [("rules", "acb"), ("p_star", 40), ("discard_rate", 27)])
def test_an_impossible_setting_is_named(here, key, value):
    one_stock(here, fish(), {"advice": {"rules": "abc", key: value}})
    assert f"advice.{key}" in " ".join(problems_in()[0])


@pytest.mark.parametrize(
    ("advice", "code"),
    [
        ({"rules": "abc", "year": 2011}, "advice_year_past"),
        ({"rules": "size_limit", "min_lengths": [450]}, "advice_length_impossible"),
        ({"rules": "rfb", "lc": 4}, "advice_length_impossible"),
        ({"p_star": 0.3}, "advice_without_rules"),
    ],
)
def test_mistaken_settings_stop_the_run(here, advice, code):
    one_stock(here, fish(), {"advice": advice})
    assert problem_codes() == [code]


@pytest.mark.slow
def test_the_reports_give_the_advice_and_its_steps(here):
    unit = "<b>t</b> @x"
    one_stock(here, fishery(), {"advice": {"rules": RULES, "catch_unit": unit}, "what_if": False})
    edit_config(here, {"renderer": "pandoc"})
    run_here(("report_stock", "a"), ("compare_stocks", ""))
    advice = pd.read_csv("results/stocks/a/advice.csv").set_index("rule")
    abc, report = f"{advice['catch']['abc']:.1f} {unit}", Path("results/reports/a.html")
    assert f"(ABC) for 2020 is {abc} (chance of overfishing 40%)" in first_page(report)
    assert re.search(
        r"for 2021 and 2022 \(chance of \w+ \d+%, if taken in 2020", first_page(report)
    )
    assert not JARGON.findall(first_page(report))
    text = text_of(report.read_text(encoding="utf-8"))
    assert not re.search(r"\bnan\b|\binf\b|@fig|@tbl|:::", text)
    for words in ("Share caught, u(F)", "Trend (r)", "Target harvest rate", "ICES would use rfb"):
        assert words in text
    assert f"ABC {abc} in 2020" in text_of(Path("results/reports/index.html").read_text("utf-8"))
