"""The answers of cat3advice 0.1.1."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.projects import assessed, one_stock

from lbar.advice import ices
from lbar.advice.ices import Indicators, ices_advice
from lbar.advice.result import NoAdviceError, between
from lbar.config.advice import AdviceSettings

approx = pytest.approx
STEADY = Indicators(
    catch=dict.fromkeys(range(2010, 2020), 1000.0),
    index=dict.fromkeys(range(2010, 2020), 2.0) | {2010: 1.0},
    mean_length=dict.fromkeys(range(2010, 2020), 55.0),
    lc=40,
    linf=100,
    k=0.1,
)


def steps_of(advice):
    return {step.quantity: step.value for step in advice.steps}


def by_year(table, name):
    return {y: v for y, v in zip(table["year"], table[name], strict=True) if v is not None}


@pytest.fixture(scope="module")
def known(reference):
    return json.loads((reference.parent / "reference" / "ices_rules.json").read_text())


@pytest.fixture(scope="module")
def classes(known):
    table = pd.DataFrame(known["inputs"]["lengths"]).pivot_table(
        "numbers", "year", "length", "sum", 0
    )
    return table.columns.to_numpy(float), dict(zip(table.index, table.to_numpy(), strict=True))


@pytest.fixture(scope="module")
def plaice(known, classes):
    given = known["inputs"]
    return Indicators(
        catch=by_year(given["catch"], "catch"),
        index=by_year(given["index"], "index"),
        mean_length=ices.mean_labels(*classes, 260),
        lc=260,
        linf=585,
        k=0.1,
    )


def test_the_lengths_of_plaice(known, classes, plaice):
    parts, (labels, counts) = known["components"], classes
    assert ices.first_capture(labels, counts) == parts["Lc_pooled_2017_2021"]
    each = {str(year): ices.first_capture(labels, {year: row}) for year, row in counts.items()}
    assert each == parts["Lc_by_year"]
    assert {str(year): mean for year, mean in plaice.mean_length.items()} == approx(parts["Lmean"])
    assert ices.length_at_f(264, 585) == approx(parts["Lref"])
    assert ices.length_at_f(264, 585, 1, 0.8) == approx(parts["Lref_Mk_1_gamma_0.8"])


@pytest.mark.parametrize(("rule", "length"), [("rfb", 344.25), ("rb", None), ("chr", 330)])
def test_the_advice_for_plaice(known, plaice, rule, length):
    asked = AdviceSettings(last_advice=1742, discard_rate=0.27, reference_length=length)
    found, right, parts = ices_advice(rule, plaice, asked), known[rule], known["components"]
    steps = steps_of(found)
    assert (found.catch, found.landings) == approx((right["advice"], right["landings"]))
    assert (steps["By the rule"], steps["Multiplier (m)"]) == approx(
        (right["uncapped"], right["m"])
    )
    assert (found.year, steps["Itrigger"]) == (2023, approx(parts["Itrigger"]))
    own = {"Trend (r)": "r", "Fishing pressure (f)": "f", "Target harvest rate (H)": "HR_proxy"}
    assert all(steps[name] == approx(parts[key]) for name, key in own.items() if name in steps)
    recent = steps_of(ices_advice(rule, plaice, asked.model_copy(update={"last_advice": None})))
    assert recent["Previous advice (A)"] == approx(parts["A_mean_of_3_catches"])


def test_plaice_in_earlier_years(known, plaice):
    for case in known["rfb_by_last_year"]:
        cut = {
            name: between(getattr(plaice, name), 0, case["last_year"])
            for name in ("catch", "index", "mean_length")
        }
        asked = AdviceSettings(last_advice=case["A_is_that_years_catch"], reference_length=344.25)
        found = ices_advice("rfb", replace(plaice, **cut), asked)
        assert (found.catch, steps_of(found)["By the rule"]) == approx(
            (case["advice"], case["uncapped"])
        )


def test_the_tuned_chr_rule_with_discards_that_survive(known, plaice):
    given, right = known["inputs"]["wkbplaice"], known["chr_tuned"]
    index, landings = by_year(given, "index"), by_year(given, "landings")
    dead = {year: landings[year] + one / 2 for year, one in by_year(given, "discards").items()}
    asked = AdviceSettings(
        last_advice=1219,
        index_years=2,
        harvest_rate=0.66 * np.mean([dead[year] / index[year] for year in range(2003, 2024)]),
        i_trigger=3.7 * index[2007],
        multiplier={"chr": 1},
        discard_rate=right["discard_rate"] / 100,
        discard_survival=0.5,
    )
    found = ices_advice("chr", replace(plaice, index=index), asked)
    names = ("Latest index (I)", "Target harvest rate (H)", "Safeguard (b)", "By the rule")
    assert [*map(steps_of(found).get, names), found.catch, found.landings] == approx(
        [right[name] for name in ("I", "HR", "b", "uncapped", "advice", "landings")]
    )


def test_plaice_from_its_files(known, here):
    given = known["inputs"]
    series = pd.DataFrame({name: by_year(given[name], name) for name in ("catch", "index")})
    series.rename_axis("year").to_csv("series.csv")
    advice = {"rules": ["rfb", "rb"], "last_advice": 1742, "discard_rate": 0.27}
    life = {"linf": 585, "k": 0.1, "m": 0.12, "l_mat": 260}
    one_stock(
        here,
        pd.DataFrame(given["lengths"]),
        {"sources": ["a", "b"], "unit": "mm", "lc": "mode", "life_history": life, "advice": advice},
        {"unit": "mm", "labels": "lower"},
        sources={"b": {"path": "series.csv"}},
    )
    table = assessed()[1]
    assert table("advice")[["year", "catch", "landings"]].to_numpy() == approx(
        np.array(2 * [[2023, 1219.4, 890.162]])
    )
    steps = table("advice_steps").query("rule == 'rfb'").set_index("step")["value"]
    assert steps[["Lc", "Mean length"]].tolist() == approx(
        [260, known["components"]["Lmean"]["2021"]]
    )


@pytest.mark.parametrize(
    ("r", "f", "b", "k", "right"),
    [
        (1.05, 1.02, 1, 0.1, 1017.45),
        (1.05, 1.02, 1, 0.2, 963.9),
        (1.6, 1.1, 1, 0.25, 1200),
        (0.6, 0.9, 1, 0.1, 700),
        (0.6, 0.9, 0.8, 0.1, 410.4),
        (1.8, 1.1, 0.99, 0.1, 1862.19),
    ],
)
def test_each_branch_of_rfb(r, f, b, k, right):
    index = STEADY.index | {2018: 2 * r, 2019: 2 * r}
    data = replace(STEADY, index=index, mean_length={2019: 55 * f}, k=k)
    assert ices_advice("rfb", data, AdviceSettings(i_trigger=2 * r / b)).catch == approx(right)


def test_the_trend_goes_by_calendar_year_and_skips_gaps():
    index = {2010: 1.0, 2014: 9.0, 2015: 2.0, 2017: 4.0, 2019: 6.0}
    found = ices_advice("rb", replace(STEADY, index=index), AdviceSettings(stability_clause=False))
    assert found.catch == approx(1000 * 6 / 3 * 0.5)


def test_which_rule_suits_which_k():
    assert [*map(ices.rule_for, (0.31, 0.32, 0.44, 0.45))] == ["rfb", "chr", "chr", None]
    (warning,) = ices_advice("chr", STEADY, AdviceSettings()).warnings
    assert (warning.code, warning.fields["k"]) == ("k_outside_rule", 0.1)


@pytest.mark.parametrize(
    ("rule", "data", "asked", "code"),
    [
        ("rfb", {"k": 0.32}, {}, "k_too_high"),
        ("rb", {"index": {}}, {}, "no_index"),
        ("rb", {"index": {2018: 1, 2019: 1}}, {}, "index_years_missing"),
        ("rb", {"index": STEADY.index | {2011: 0}}, {}, "no_trigger"),
        ("rb", {"catch": {2005: 10}}, {}, "series_too_old"),
        ("rb", {"catch": {2019: 0}}, {}, "no_recent_catch"),
        ("rb", {}, {"last_advice": 1}, "last_advice_in_other_unit"),
        ("rfb", {"mean_length": {2010: 55}}, {}, "series_too_old"),
        ("rfb", {"mean_length": {2019: 101}}, {}, "means_above_linf"),
        ("chr", {"mean_length": {2019: 101}}, {}, "means_above_linf"),
        ("rfb", {"lc": 400}, {}, "reference_length_impossible"),
        ("chr", {"mean_length": {2019: 54.9}}, {}, "no_safe_year"),
    ],
)
def test_what_cannot_be_worked_out_is_refused(rule, data, asked, code):
    with pytest.raises(NoAdviceError) as refusal:
        ices_advice(rule, replace(STEADY, **data), AdviceSettings(**asked))
    assert refusal.value.problems[0].code == code
