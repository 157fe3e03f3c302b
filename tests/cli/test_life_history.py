"""From a file of aged fish, a species' name or a table, to a project's life history."""

import json
import shutil
import zipfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.pages import JARGON, first_page, text_of
from support.projects import assessed, edit_config, fish, one_stock, problems_in, run_here

from benchmarks.scorecard.aged import sampled
from lbar.config.loading import load_config
from lbar.drafting.planning import plan_project

approx = pytest.approx
pytestmark = pytest.mark.xdist_group("fishlife")
FISH = sampled(1, False, "random")[0].filter(["length", "age", "mature", "weight"])
FISH = FISH.rename(columns={"length": "length_cm"})
# R's fits of those fish.
RIGHT = {
    "linf": 99.786,
    "k": 0.2919,
    "t0": -0.4977,
    "cv_length": 0.1015,
    "l_mat": 54.42,
    "l_mat95": 66.56,
    "b": 3.0985,
    "m": 5.4 / FISH["age"].max(),
}
QUICK = {"what_if": False, "diagnostics": False, "status": {"draws": 400}}


def coded(*codes):
    """Immature and mature fish take the first and last codes, and every tenth the one beside."""
    at = np.where(FISH["mature"] == 1, -1, 0)
    at += np.where(FISH.index % 10 == 0, 1 + 2 * at, 0) * (len(codes) > 2)
    return FISH.drop(columns="mature").assign(Maturity=np.array(codes)[at])


@pytest.mark.parametrize(
    ("table", "flags"),
    [
        (FISH, []),
        (coded("Immature", "juvenile", "SPENT", "Mature"), []),
        (coded("I", "M"), []),
        (coded("I", "II", "IIIa", "V"), ["--mature-from", "3"]),
        (coded(1, 2), ["--mature-from", 2]),
        (
            coded("virgin", "developing", "resting", "ripe"),
            ["--immature", "virgin", "--immature", "Developing"],
        ),
        (
            FISH.rename(columns={"age": "rings"}).assign(year=2020, vessel="SECRET"),
            ["--column", "age=rings"],
        ),
        (
            pd.concat([FISH.assign(species="cod"), (2 * FISH).assign(species="eel", mature=1)]),
            ["--where", "species=cod"],
        ),
    ],
)
def test_the_command_gives_rs_values_however_the_file_puts_it(here, lbar, table, flags):
    table.to_csv("a.csv", index=False, sep=";", decimal=",")
    status, out, said = lbar("life-history", "a.csv", "--json", *flags)
    found = json.loads(out)
    assert {name: found[name]["value"] for name in RIGHT} == approx(RIGHT, rel=1e-3)
    assert all(found[name]["cv"] > 0 for name in RIGHT)
    assert (status, found["unit"], "SECRET" in said) == (0, "cm", False)


def test_an_age_that_alone_would_set_m_is_asked_about(here, lbar):
    """On the plateau, 90 typed for 9 is no distance from the curve."""
    table = FISH.copy()
    table.loc[table["age"].idxmax(), "age"] = 90
    table.to_csv("a.csv", index=False)
    status, _, said = lbar("life-history", "a.csv")
    assert (status, "--oldest-age 8" in said) == (2, True)
    for oldest in (8, 90):
        fitted = json.loads(lbar("life-history", "a.csv", "--json", "--oldest-age", oldest)[1])
        assert fitted["max_age"]["value"] == oldest


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (coded(1, 2), "--mature-from"),
        (coded("I", "II", "III", "IV"), "--mature-from"),
        (coded("immature", "developing"), "whether developing"),
        (FISH.assign(age=365 * FISH["age"]), "--age-unit"),
        (FISH.assign(age=FISH["age"].astype(str) + "?"), "'age'"),
        (FISH.assign(fl=FISH["length_cm"]), "could each be the length"),
        (FISH.assign(species=np.where(FISH.index % 2, "cod", "eel")), "2 species"),
        (FISH.assign(count=FISH.index % 3 + 1), "serial number"),
        (FISH.assign(unit=np.where(FISH.index % 2, "cm", "mm")), "Correct the units"),
        (FISH[["length_cm"]], "No row names"),
        (FISH[["length_cm", "age"]][:9], "at least 20"),
    ],
)
def test_a_file_in_doubt_is_refused(here, lbar, table, words):
    table.to_csv("a.csv", index=False)
    status, _, said = lbar("life-history", "a.csv")
    assert (status, words in " ".join(said.split())) == (2, True), said


def with_ages(here, life, table=FISH, source=None, **stock):
    table.to_csv("ages.csv", index=False)
    more = {
        "sources": ["a", "ages"],
        "life_history": dict.fromkeys(("linf", "k", "m", "l_mat")) | life,
    }
    one_stock(
        here, fish(), QUICK | more | stock, sources={"ages": {"path": "ages.csv"} | (source or {})}
    )


def life_of(tables):
    return tables("life_history").set_index("parameter")


def test_the_fit_and_its_covariance_reach_the_draws(here):
    with_ages(
        here,
        {},
        FISH.assign(length_cm=10 * FISH["length_cm"]).rename(columns={"length_cm": "length_mm"}),
    )
    row, tables = assessed()
    fitted = tables("fitted_life").set_index("parameter")["value"]
    assert fitted[[*RIGHT]].to_dict() == approx(RIGHT, rel=1e-3)
    used = life_of(tables)["value"][[*RIGHT]]
    assert used.drop("m").tolist() == approx(fitted[used.index].drop("m").tolist())
    assert (used["m"] < RIGHT["m"], "m_under_ceiling" in {*tables("notes")["code"]}) == (True, True)
    logs = np.log(tables("draws")[["linf", "k"]])
    assert logs.std().tolist() == approx([0.0406, 0.0931], rel=0.12)
    assert logs.corr().iloc[0, 1] < -0.95
    assert row["assumed_values"] == ""


def test_a_given_value_wins_and_takes_no_part_of_another_fit(here):
    with_ages(here, {"linf": 95, "l_mat": 70, "max_age": 30})
    life = life_of(tables := assessed()[1])
    assert life["value"][["linf", "k", "l_mat"]].tolist() == approx([95, RIGHT["k"], 70], rel=1e-3)
    assert ({"t0", "l_mat95"} & {*life.index}, life["source"]["m"][:9]) == (set(), "Estimated")
    assert "growth_half_given" in {*tables("notes")["code"]}


def test_ages_of_another_length_type_are_converted_or_refused(here):
    with_ages(here, {}, source={"length_type": "total"}, length_type="fork")
    assert "conversion from total" in " ".join(problems_in()[0])
    edit_config(
        here, {"stocks": {"a": {"conversions": [{"from": "total", "to": "fork", "b": 0.9}]}}}
    )
    assert life_of(assessed()[1])["value"]["linf"] == approx(0.9 * RIGHT["linf"], rel=1e-3)


def test_of_two_types_of_length_a_project_takes_only_the_stocks_own(here):
    both = FISH.assign(fl_cm=0.9 * FISH["length_cm"]).rename(columns={"length_cm": "tl_cm"})
    with_ages(here, {}, both)
    assert "--column length=" in " ".join(problems_in()[0])
    with_ages(here, {}, both, length_type="total")
    assert life_of(assessed()[1])["value"]["linf"] == approx(RIGHT["linf"], rel=1e-3)


def test_ages_of_another_type_than_the_lengths_state_are_refused(here):
    with_ages(here, {}, FISH.rename(columns={"length_cm": "sl_cm"}))
    fish().rename(columns={"length_cm": "tl_cm"}).to_csv("a.csv", index=False)
    assert "conversion from standard" in " ".join(problems_in()[0])


def test_a_longevity_that_the_aged_fish_outlive_gives_no_m(here):
    with_ages(here, {"max_age": 5})
    assert "Raise max_age" in " ".join(problems_in()[0])


def test_a_given_m_shows_the_unit_of_the_ages(here):
    slow = FISH.assign(age=6 * FISH["age"])
    with_ages(here, {"m": 0.1}, slow, {"layout": "ages"})
    assert life_of(assessed()[1])["value"]["k"] == approx(RIGHT["k"] / 6, rel=0.02)
    run_here(("fit_life_history", "a"))
    with_ages(here, {"m": 1.2}, slow)
    assert "--age-unit" in " ".join(problems_in()[0])


def test_a_value_marked_as_borrowed_is_less_sure_and_a_default_b_marks_nothing(here):
    life = {
        "linf": {"value": 100, "borrowed": True},
        "m": {"value": 0.2, "borrowed": True, "cv": 0.1},
    }
    one_stock(here, fish(), QUICK | {"life_history": life})
    row, tables = assessed()
    assert life_of(tables)["cv"][["linf", "k", "m"]].tolist() == approx([0.307, 0.1, 0.1], abs=1e-3)
    assert row["assumed_values"] == row["borrowed_values"] == "linf, m"


def started(lbar, monkeypatch, *arguments):
    status, out, said = lbar("init", "new", "--from", *arguments)
    assert status == 0, said
    monkeypatch.chdir("new")
    return load_config([Path("config/config.yaml")]), " ".join((out + said).split())


@pytest.mark.parametrize("dated", [{}, {"year": 2020}])
def test_init_recognises_aged_fish_and_keeps_them_from_the_lengths(here, lbar, monkeypatch, dated):
    fish().to_csv("a.csv", index=False)
    FISH.assign(**dated).to_csv("otoliths.csv", index=False)
    config, said = started(lbar, monkeypatch, "otoliths.csv", "a.csv")
    assert (config.sources["ages"].layout, "linf 99.79 cm" in said) == ("ages", True)
    edit_config(Path(), {"stocks": {"cod": QUICK}})
    row, tables = assessed("cod")
    assert (row["year"], life_of(tables)["value"]["l_mat"]) == (2011, approx(RIGHT["l_mat"], 1e-3))


def test_init_gives_the_aged_file_its_own_flags(here, lbar, monkeypatch):
    fish().to_csv("a.csv", index=False)
    table = FISH.assign(age=12 * FISH["age"], lab="A").rename(columns={"length_cm": "measure"})
    pd.concat([table, table.assign(lab="B", age=1)]).to_csv("otoliths.csv", index=False)
    flags = "--column", "length=measure", "--unit", "cm", "--where", "lab=A"
    status, _, said = lbar("init", "new", "--from", "a.csv", "otoliths.csv", *flags)
    assert (status, "--age-unit" in said) == (2, True)
    config, said = started(
        lbar, monkeypatch, "a.csv", "otoliths.csv", *flags, "--age-unit", "months"
    )
    assert (config.sources["ages"].age_unit, "linf 99.79 cm" in said) == ("months", True)


def test_a_terminal_is_asked_about_the_aged_file(here, lbar, monkeypatch):
    fish().to_csv("a.csv", index=False)
    coded(1, 2, 3, 4).assign(age=12 * FISH["age"]).to_csv("otoliths.csv", index=False)
    answers = iter(["1", "3", "--age-unit months"])
    monkeypatch.setattr("typer.prompt", lambda *_, **__: next(answers))
    flags = defaultdict(lambda: None)
    paths = [Path("a.csv"), Path("otoliths.csv")]
    source = plan_project(Path("new"), paths, flags, can_ask=True).config["sources"]["ages"]
    assert (source["mature_from"], source["age_unit"]) == ("3", "months")


def test_the_json_counts_the_fish_used_and_left_out(here, lbar):
    table = FISH.copy()
    table.loc[:2, "length_cm"] = np.nan
    table.loc[3:4, "length_cm"] *= 10
    table.loc[5:8, "age"] = 99
    table.to_csv("a.csv", index=False)
    counted = json.loads(lbar("life-history", "a.csv", "--json")[1])["fish"]
    assert (counted["read"], counted["used"], counted["left_out"]) == (420, 415, 5)
    reasons = {"no length": 3, "length far off": 2, "no age": 4}
    assert counted["growth"] == {"used": 411, "left_out": 9, "reasons": reasons}


def test_a_project_takes_no_growth_from_fish_that_have_not_slowed(here):
    young = FISH.assign(length_cm=10 * FISH["age"] * (1 + FISH.index % 7 / 30), weight=np.nan)
    with_ages(here, {}, young.drop(columns="mature"), {"sampling": "random"})
    assert "Growth is missing" in " ".join(problems_in()[0])


def test_one_file_may_give_both_the_lengths_and_the_ages(here, lbar, monkeypatch):
    FISH.assign(year=2000 + FISH.index % 6).to_csv("cod.csv", index=False)
    config = started(lbar, monkeypatch, "cod.csv")[0]
    assert [one.path for one in config.sources.values()] == 2 * [["data/cod.csv"]]


def by_name(here, reference, life=(), **stock):
    given = dict.fromkeys(("linf", "k", "m", "l_mat")) | dict(life)
    own = QUICK | {"scientific_name": "Lutjanus analis", "life_history": given} | stock
    one_stock(here, fish(), own, {"access": "public"}, mirror=str(reference))
    return life_of(assessed()[1])


@pytest.mark.slow
def test_what_is_borrowed_follows_what_is_given_and_the_type_of_length(here, reference):
    """FishLife has a Linf of 91.7 cm, a K of 0.16, an M of 0.22 and an Lmat of 44.7 cm."""
    same = by_name(here, reference, {"linf": 91.72})
    assert same["value"][["k", "m", "l_mat"]].tolist() == approx([0.16, 0.22, 44.69], rel=0.03)
    assert same["borrowed"][["linf", "k", "m", "l_mat"]].tolist() == [False, True, True, True]
    larger = by_name(here, reference, {"linf": 130})["value"] / same["value"]
    assert larger["k"] < 0.85 < 1.1 < larger["l_mat"]
    fork = by_name(here, reference, {"linf": 0.93 * 91.72}, length_type="fork")
    assert (fork["value"] / same["value"])[["k", "l_mat"]].tolist() == approx([1, 0.93], rel=1e-3)
    # The longest of these fish are about 85 cm, and FishLife's Linf for this one is 38 cm.
    small = by_name(here, reference, scientific_name="Sebastes paucispinis")
    assert 70 < small["value"]["linf"] < 85


@pytest.mark.slow
def test_a_name_and_some_ages_reach_a_report_whose_bundle_needs_no_fishlife(
    here, lbar, reference, monkeypatch
):
    fish().drop(columns="vessel_name").to_csv("a.csv", index=False)
    FISH[["length_cm", "mature"]].to_csv("b.csv", index=False)
    shutil.copytree(reference / "fishlife", "mirror")
    flags = "--scientific-name", "Lutjanus analis", "--mirror", "mirror"
    said = started(lbar, monkeypatch, "a.csv", "b.csv", *flags)[1]
    assert ("GPL-3" in said, "Thorson" in said) == (True, True)
    sources = {name: {"access": "public"} for name in ("lengths", "ages")}
    edit_config(Path(), {"renderer": "pandoc", "sources": sources, "stocks": {"cod": QUICK}})
    run_here("all")
    page = first_page(report := Path("results/reports/cod.html"))
    assert "Borrowed from other stocks or species: the size that old fish reach, the rate" in page
    assert ("Most worth measuring here: the" in page, JARGON.findall(page)) == (True, [])
    assert "staged fish" in text_of(report.read_text(encoding="utf-8"))
    assert lbar("bundle", "--output", here / "b.zip")[0] == 0
    shutil.rmtree(here / "mirror")
    monkeypatch.setattr("lbar.ingest.fishlife.locate", None)
    zipfile.ZipFile(here / "b.zip").extractall(here / "review")
    monkeypatch.chdir(here / "review")
    status, out, _ = lbar("verify", "results", "--rebuild")
    assert (status, "FishLife's own prediction" in out) == (0, True), out


@pytest.mark.slow
def test_a_bundle_without_its_aged_fish_is_rebuilt_from_their_fits(here, lbar, monkeypatch):
    with_ages(here, {})
    edit_config(here, {"renderer": "pandoc"})
    run_here("all")
    assert lbar("bundle", "--output", "b.zip")[0] == 0
    zipfile.ZipFile("b.zip").extractall("review")
    monkeypatch.chdir("review")
    status, out, _ = lbar("verify", "results", "--rebuild")
    assert (status, "from the aggregates" in out) == (0, True), out


def test_a_regions_table_of_names_fills_what_its_rows_lack(here, lbar, reference, monkeypatch):
    pd.concat([fish(), fish().assign(species="eel"), fish().assign(species="crab")]).to_csv(
        "a.csv", index=False
    )
    Path("life.csv").write_text(
        "species,scientific name,M\ncod,Gadus morhua,0.25\n"
        "eel,Conger conger,\ncrab,Cancer pagurus,\n"
    )
    config, said = started(
        lbar, monkeypatch, "a.csv", "--life-history", "life.csv", "--mirror", reference
    )
    assert {key: one.scientific_name for key, one in config.stocks.items()} == {
        "gadus_morhua": "Gadus morhua",
        "conger_conger": "Conger conger",
    }
    assert (config.stocks["gadus_morhua"].life_history.m.value, "pagurus is left out" in said) == (
        0.25,
        True,
    )


SS_DL = """Parameter,Female,Male
M,0.2,0.3
Linf,110,90
k,0.18,0.22
CV,"0.15,0.08",0.1
L50%,50,
W-L a,2.6 e-05,3 e-05
W-L b,2.9,2.8
"""


@pytest.mark.parametrize(
    "text",
    [
        "species,parameter,value,unit,cv\ncod,Linf,1000,mm,0.05\ncod,K,0.2,1/yr,\nCOD,M,0.25,,\n"
        "cod,Lmat,500,mm,\neel,Linf,1,m,\neel,K,0.1,,\n",
        "Life history\n,eel,cod\nLinf (cm),70,100\nK,0.1,0.2\nM,0.1,0.25\nL50,30,50\n",
        "parameter;value\nlinf;100\nk;0,2\nM/K;1,25\nl50;50\n",
        "species,linf,M/K,M,l_mat\ncod,100,1.25,0.25,50\n",
        "species,sex,linf,k,m,l_mat\ncod,F,110,0.18,0.2,50\ncod,M,90,0.22,0.3,35\n",
        SS_DL,
    ],
)
def test_a_table_of_life_histories_may_have_any_usual_shape(here, lbar, monkeypatch, text):
    fish().to_csv("a.csv", index=False)
    Path("life.csv").write_text(text)
    started(lbar, monkeypatch, "a.csv", "--life-history", "life.csv")
    edit_config(Path(), {"stocks": {"cod": QUICK}})
    life = life_of(assessed("cod")[1])["value"]
    assert life[["linf", "k", "m", "l_mat"]].tolist() == approx([100, 0.2, 0.25, 50])
    if text == SS_DL:
        assert life[["linf, male", "cv_length, female", "b"]].tolist() == [90, 0.08, 2.9]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("species,linf,k,m,M/K\ncod,100,0.2,0.2,2\n", "M over K is 1"),
        ("species,linf,M/K,l_mat\ncod,100,1.5,50\n", "Add K or M"),
        ("parameter,value\nlinf,100\nk,0.2\nlinf,90\n", "second time"),
    ],
)
def test_a_table_at_odds_with_itself_is_refused(here, lbar, text, words):
    fish().to_csv("a.csv", index=False)
    Path("life.csv").write_text(text)
    status, _, said = lbar("init", "new", "--from", "a.csv", "--life-history", "life.csv")
    assert (status, words in " ".join(said.split())) == (2, True), said


def test_a_lone_sample_with_no_year_gets_lbspr_from_m_over_k(here, lbar, monkeypatch):
    """With F twice M, equal growth and a knife edge at 40 cm, SPR is 0.130 in closed form."""
    fish(1, 3000)[["length_cm"]].to_csv("cod.csv", index=False)
    Path("life.csv").write_text("Linf,M/K,L50,CVLinf\n100,1,50,0.01\n")
    said = started(lbar, monkeypatch, "cod.csv", "--life-history", "life.csv")[1]
    tables = assessed("cod")[1]
    assert tables("status_by_model").set_index("model")["spr"]["lbspr"] == approx(0.13, abs=0.02)
    assert ("one sample" in said, "K is arbitrary" in said) == (True, True)


def test_a_column_that_could_be_the_year_is_not_passed_over(here, lbar):
    fish()[["length_cm", "year"]].rename(columns={"year": "temporada"}).to_csv("a.csv", index=False)
    assert lbar("means", "a.csv", "--lc", 40)[0] == 2
