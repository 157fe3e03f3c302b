"""Lengths at a known Z, saved in ways that can be read twice, give that Z or a question."""

import zipfile

import numpy as np
import pandas as pd
import pytest
from support.projects import assessed, edit_config, fish, one_stock, run_here

from lbar.errors import InputError

approx = pytest.approx
FISH = fish(a_year=500)[["year", "length_cm"]]
LENGTH, ROW = FISH["length_cm"], np.arange(len(FISH))
QUICK = {"diagnostics": False, "models": {"ml": {"change_points": 0}}}


def status_of(folder, table, stock=None, source=None):
    one_stock(folder, table, QUICK | (stock or {}), source)
    return assessed()[0]


def tally(labels):
    counts = pd.crosstab(FISH["year"], labels).rename_axis(columns=None)
    return counts.reset_index()


def with_plus_group(lower):
    edges = (LENGTH // 2 * 2).astype(int)
    return tally(edges.astype(str).where(edges < lower, f"{lower}+"))


def from_25_cm():
    """The same mortality acts from 25 cm up."""
    return FISH.assign(length_cm=(100 - (100 - LENGTH) * 75 / 60).round(1))


def with_selectivity_step():
    """From 2007, no fish under 55 cm are caught, as under a new size limit."""
    table = fish(a_year=1500)[["year", "length_cm"]]
    return table[(table["year"] < 2007) | (table["length_cm"] >= 55)]


STRAY = pd.concat([FISH, FISH[:300].assign(year=2027)])
CM = {"unit": "cm"}
QUESTIONS = {
    "counts_blank": (FISH.assign(count=np.where(LENGTH > 60, np.nan, 1 + (ROW % 9 == 0))), {}, {}),
    "plus_group_wide": (with_plus_group(64), {"lc": 46}, CM),
    "short_fish_dropped": (from_25_cm(), {"screening": {"length_range": [40, 120]}}, {}),
    "selectivity_moved": (with_selectivity_step(), {"lc": "mode"}, {}),
    "sample_stray": (STRAY, {}, {}),
}


@pytest.mark.parametrize("code", QUESTIONS)
def test_a_reading_that_moves_the_status_leaves_none(here, code):
    row = status_of(here, *QUESTIONS[code])
    assert row["status"] == "undetermined"
    assert code in row["reason_codes"].split()


@pytest.mark.parametrize(
    ("table", "source"),
    [
        (FISH.assign(count=np.where(ROW % 20 == 0, np.nan, 1 + (ROW % 9 == 0))), {}),
        (with_plus_group(86), CM),
        (pd.concat([FISH, FISH[:300].assign(year=1970)]), {}),
    ],
)
def test_a_reading_that_moves_nothing_is_noted_beside_the_true_z(here, table, source):
    assert status_of(here, table, source=source)["z"] == approx(0.6, rel=0.04)
    assert "doubt_harmless" in {*assessed()[1]("notes")["code"]}


def test_an_lc_above_the_size_limit_settles_a_step_in_selectivity(here):
    assert status_of(here, with_selectivity_step(), {"lc": 55})["z"] == approx(0.6, rel=0.04)


def test_lengths_rounded_to_five_give_the_true_z_at_a_fixed_lc(here):
    table = FISH.assign(length_cm=(LENGTH / 5).round() * 5)
    row = status_of(here, table, {"lc": 45}, {"labels": "exact"})
    assert (row["lc"], row["z"]) == (42.5, approx(0.6, rel=0.04))


@pytest.mark.slow
def test_a_bundle_without_the_rows_is_rebuilt_with_the_same_doubt(here, lbar, monkeypatch):
    status_of(here, *QUESTIONS["counts_blank"])
    edit_config(here, {"renderer": "pandoc", "stocks": {"a": {"what_if": False}}})
    run_here("all")
    assert lbar("bundle", "--output", "b.zip")[0] == 0
    zipfile.ZipFile("b.zip").extractall("review")
    monkeypatch.chdir("review")
    status, out, _ = lbar("verify", "results", "--rebuild")
    assert (status, "from the aggregates" in out) == (0, True), out


def test_classes_that_may_be_wide_or_left_out_are_a_doubt(here):
    edges = np.array([40, 41, 42, 43, 44, 58, 72, 86, 100])
    table = tally(pd.Series(edges[np.digitize(LENGTH, edges) - 1])).reindex(
        columns=["year", *edges], fill_value=0
    )
    assert "classes_skipped" in status_of(here, table, source=CM)["reason_codes"].split()


def test_a_selectivity_that_too_few_fish_show_is_a_doubt(here):
    table = from_25_cm()
    is_long = table["length_cm"] >= 50
    table = table[
        (table["year"] < 2002) | (is_long & (is_long.groupby(table["year"]).cumsum() < 3))
    ]
    assert "selectivity_unknown" in status_of(here, table, {"lc": 50})["reason_codes"].split()


def test_a_span_of_years_may_end_in_two_digits_and_an_unknown_label_is_a_question(here):
    later = FISH.assign(year=(FISH["year"] + 10).astype(str))
    is_pooled = FISH["year"] > 2007
    row = status_of(here, later.assign(year=later["year"].mask(is_pooled, "2018-21")))
    assert (row["year"], row["z"]) == (2021, approx(0.6, rel=0.04))
    with pytest.raises(InputError, match="2018 onward"):
        status_of(here, later.assign(year=later["year"].mask(is_pooled, "2018 onward")))


def test_a_year_or_a_source_in_inches_is_a_doubt(here, lbar):
    inches = FISH.assign(length_cm=(LENGTH / 2.54).round(1))
    is_late = FISH["year"] == 2010
    row = status_of(here, pd.concat([FISH[~is_late], inches[is_late]]))
    assert "length_unit_doubt" in row["reason_codes"].split()
    assert lbar("fit", "a.csv", "--linf", 100, "--k", 0.2, "--lc", 40)[0] == 2
    inches[(FISH["year"] > 2006) & (ROW % 2 == 0)].to_csv("b.csv", index=False)
    one_stock(here, FISH, QUICK | {"sources": ["a", "b"]}, sources={"b": {"path": "b.csv"}})
    run_here(("summarise_stock", "a"))
    assert (
        "source_unit_odd" in pd.read_csv("results/stocks/a/status.csv")["reason_codes"][0].split()
    )


def test_two_stray_fish_do_not_set_the_advice_of_rfb(here):
    years = np.arange(2000, 2012)
    pd.DataFrame({"year": years, "catch": 100, "index": 9 + years % 2}).to_csv("b.csv", index=False)
    stock = QUICK | {"sources": ["a", "b"], "advice": {"rules": "rfb", "stability_clause": False}}
    advice = []
    for table in (FISH, pd.concat([FISH, FISH[:2].assign(year=2012, length_cm=85)])):
        one_stock(here, table, stock, sources={"b": {"path": "b.csv"}})
        advice.append(assessed()[1]("advice")["catch"].iloc[0])
    assert advice[1] == approx(advice[0], rel=0.01)
