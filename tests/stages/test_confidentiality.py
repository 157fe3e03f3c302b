"""Nothing that is shared depends on the fish of a withheld year."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.projects import assessed, edit_config, fish, one_stock, prepared, run_here, series

from lbar.audit.keying import project_key
from lbar.core import files
from lbar.errors import InputError

ON = {"enabled": True}


def thin(table, year, lengths, vessels=1):
    """The table with one year's fish replaced by these, from a few vessels."""
    rows = table[table["year"] == year].sample(len(lengths), replace=True, random_state=0)
    names = [f"SECRET{n % vessels}" for n in range(len(lengths))]
    rows = rows.assign(length_cm=lengths, vessel_name=names)
    return pd.concat([table[table["year"] < year], rows, table[table["year"] > year]])


def withheld(here, table, stock=None, **top):
    one_stock(here, table, stock, confidentiality=ON, **top)
    return prepared().withheld.tolist()


def everything_in(folder, inputs):
    """Each result's bytes, less the inputs' hashes and what follows from those or the clock."""
    contents = {}
    for path in (path for path in folder.rglob("*") if path.is_file()):
        content = path.read_bytes()
        for sha256 in map(project_key().hide, map(files.sha256, inputs)):
            content = content.replace(sha256.encode(), b"").replace(sha256[:12].encode(), b"")
        if path.suffix == ".json":
            record = json.loads(content) | {"finished": "", "basis": ""}
            record["writes"] = {n: h for n, h in record["writes"].items() if "report" not in n}
            content = json.dumps(record)
        contents[path.relative_to(folder).as_posix()] = content
    return contents


@pytest.mark.slow
def test_changing_withheld_fish_changes_no_table_figure_log_or_report(here):
    table = fish(7, 120).assign(weight_kg=lambda t: 1e-5 * t["length_cm"] ** 3)
    table["weight_kg"] *= np.random.default_rng(1).lognormal(0, 0.1, len(table))
    table.loc[[5, 800], "length_cm"] = np.nan
    few, many = [71.3, 88.0], [*np.linspace(55, 57, 900).round(), np.nan, 400]
    stock = {
        "sources": ["a", "other"],
        "lc": "mode",
        "filters": {"species": "cod"},
        "screening": {"condition_factor": True},
        "models": {"ml": {"change_points": 0}, "effort": True},
    }
    results = []
    for lengths, level, strangers in ((few, 1, 3), (many, 7, 50)):
        rows = thin(table, 2004, lengths)
        # Another stock may withhold these, and the ledger would count them.
        rows = pd.concat([table.head(strangers).assign(species="ling"), rows])
        other = pd.DataFrame({"year": range(2000, 2007), "effort": range(20, 27), "catch": 9.5})
        other.loc[4, ["effort", "catch"]] *= level
        other.to_csv("other.csv", index=False)
        sources = {"other": {"path": "other.csv"}}
        one_stock(here, rows, stock, confidentiality=ON, sources=sources, renderer="pandoc")
        shutil.rmtree("results", ignore_errors=True)
        run_here(("report_stock", "a"))
        results.append(everything_in(here / "results", [Path("a.csv"), Path("other.csv")]))
    assert {"reports/a.html", "logs/select_lc-a.log", "stocks/a/figures/status.png"} <= {
        *results[0]
    }
    assert [
        name for name in {*results[0], *results[1]} if results[0][name] != results[1][name]
    ] == []
    assert b"The data of 2004 are confidential" in results[0]["stocks/a/report.qmd"]
    assert b"\n2004,,,True\n" in results[0]["stocks/a/mean_lengths.csv"]
    assert b"2004" not in results[0]["stocks/a/series.csv"]
    assert b"effort_interpolated" in results[0]["stocks/a/notes.csv"]
    stored = (path for path in here.rglob("*.*") if path.is_file() and path.name != "a.csv")
    assert not any(b"SECRET" in path.read_bytes() for path in stored)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_lc_and_the_choice_of_years_owe_nothing_to_withheld_fish(here, seed):
    """Every year is near the edge of the rule, so that Lc and the years chosen hang together."""
    rng, table = np.random.default_rng(seed), fish(7, 64, seed)
    table["length_cm"] = rng.normal(50 + rng.normal(0, 2, 7).repeat(64), 6).round()
    years = withheld(here, table, {"lc": "mode"})
    before = prepared()
    assert 0 < len(years) < 7
    above = table[~table["year"].isin(years) & (table["length_cm"] >= before.sample.lc.value)]
    assert above.groupby("year").size().min() >= 30
    # A pile of long fish from two vessels would move the mode, and with it the other years.
    assert withheld(here, thin(table, years[0], [66] * 200, 2), {"lc": "mode"}) == years
    assert prepared().table.equals(before.table)


def test_with_nothing_to_withhold_the_rule_changes_no_number(here):
    one_stock(here, table := fish(4, 100), {"lc": "mode"})
    without = prepared().table
    assert withheld(here, table, {"lc": "mode"}) == []
    assert prepared().table.equals(without)


def test_the_rule_counts_from_lc_up_in_every_gear(here):
    table = thin(fish(), 2003, [71.3, *[30] * 59], vessels=4)
    table = thin(table, 2005, [50] * 29, vessels=4)
    table = thin(table, 2006, [50] * 30, vessels=3)
    table = thin(table, 2008, [50, 50, 30] * 20, vessels=3).reset_index(drop=True)
    table.loc[table.index[table["year"] == 2009][:5], "gear"] = "net"
    table.loc[table["year"] == 2010, "trip"] %= 2
    assert withheld(here, table) == [2003, 2005, 2008, 2009, 2010]
    assert prepared().sample.observed.lengths["year"].nunique() == 7


@pytest.mark.parametrize("route", ["two sources", "one source twice", "two spellings"])
def test_two_vessels_never_pass_for_more(here, route):
    table = thin(fish(a_year=120), 2004, [50] * 120, vessels=2).assign(area=["N", "N", "S"] * 480)
    north, stock, top = table["area"] == "N", {}, {}
    if route == "two sources":
        table[~north].to_csv("b.csv", index=False)
        table, stock, top = table[north], {"sources": ["a", "b"]}, {"b": {"path": "b.csv"}}
    elif route == "one source twice":
        stock = {"sources": [{"source": "a", "filters": {"area": area}} for area in "NS"]}
    else:
        table.loc[north, "vessel_name"] = "F/V " + table["vessel_name"][north].str.lower()
    assert withheld(here, table, stock, sources=top) == [2004]


def test_a_source_may_hold_only_withheld_years(here):
    table = thin(fish(), 2011, [50] * 60)
    table[table["year"] == 2011].assign(gear="net").to_csv("b.csv", index=False)
    stock, sources = {"sources": ["a", "b"]}, {"b": {"path": "b.csv"}}
    assert withheld(here, table[table["year"] < 2011], stock, sources=sources) == [2011]
    assert ("warning", "years_withheld") in {(note.level, note.code) for note in prepared().notes}


def test_each_monthly_mean_must_meet_the_rule(here):
    table = fish(a_year=120).assign(month=[3, 9] * 720)
    table.loc[500, "month"] = 12
    assert withheld(here, table, {"means": {"by": "month"}}) == [2004]
    table["date"] = table["year"].astype(str) + "-03-1" + table["trip"].mod(4).add(3).astype(str)
    with pytest.raises(InputError) as refusal:
        withheld(here, table.drop(columns="month"), {"means": {"by": "day"}})
    assert refusal.value.problems[0].code == "all_years_confidential"


def test_a_thin_year_of_a_series_goes_with_its_catch(here):
    table = series([0.6]).assign(n=100, catch=5.0)
    table.loc[3, "n"] = 29
    assert withheld(here, table) == [table["year"][3]]
    assert prepared().sample.observed.series.index.tolist() == table["year"].drop(3).tolist()


def test_a_warning_gives_no_figure_of_the_whole_file(here):
    table = fish().assign(record_id=range(720))
    table.loc[700, "record_id"] = 699
    withheld(here, table)
    (warning,) = (note.message for note in prepared().notes if note.code == "record_id_shared")
    assert not re.search(r"\d", warning)


def test_a_doubt_is_weighed_across_the_effort_of_a_withheld_year(here):
    """The effort model needs every year, so the doubt's rerun must bridge that year too."""
    table = thin(fish(a_year=300), 2004, [50] * 60)
    row = np.arange(len(table))
    table["count"] = np.where(row % 20 == 0, np.nan, 1 + (row % 9 == 0))
    pd.DataFrame({"year": range(2000, 2012), "effort": 20}).to_csv("b.csv", index=False)
    stock = {"sources": ["a", "b"], "models": {"ml": False, "effort": True}, "diagnostics": False}
    assert withheld(here, table, stock, sources={"b": {"path": "b.csv"}}) == [2004]
    status, tables = assessed()
    assert "doubt_harmless" in {*tables("notes")["code"]}
    assert status["z"] == pytest.approx(0.6, rel=0.05)


@pytest.mark.slow
def test_fitting_withheld_years_marks_the_results(here):
    table = thin(fish(), 2004, [71.3] * 60)
    withheld(here, table, {"models": {"ml": {"change_points": 0}}}, renderer="pandoc")
    edit_config(here, {"confidentiality": {"fit_withheld": True}})
    run_here(("compare_stocks", ""))
    mean = table["length_cm"].mean()
    assert pd.read_csv("results/summary.csv")["z"][0] == pytest.approx(
        0.2 * (100 - mean) / (mean - 40)
    )
    assert "NOT FOR SHARING" in Path("results/reports/index.html").read_text(encoding="utf-8")
    assert re.search("2004.*withheld_years_fitted", Path("results/stocks/a/notes.csv").read_text())
