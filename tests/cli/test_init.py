"""`lbar init --from` writes a config that lbar accepts, and that says what the user meant."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from jsonschema import Draft7Validator
from support import ROOT
from support.projects import edit_config, fish, prepared, problems_in, write_series
from support.terminal import converse

from lbar.config.loading import load_config
from lbar.core.messages import Notes
from lbar.drafting.config_text import key_of
from lbar.models.integrated.inputs import build_fishery

LIFE = "--linf", 100, "--k", 0.2, "--m", 0.2, "--l-mat", 50
YEARS = np.arange(2000, 2012)
# Fleet 1 is a survey, with the most lengths and an index by numbers. Fleet 2 has the catch.
SYNTHESIS = "\n".join(
    [
        "2000\n2003\n1\n12\n2\n1\n1\n20\n1\n2\n3 1 1 1 0 Survey\n1 -1 1 2 0 Trawl",
        *(f"{year} 1 2 10 0.01" for year in YEARS[:4]),
        "-9999 0 0 0 0\n1 0 0 0\n2 1 0 0",
        *(f"{year} 7 1 50 0.2" for year in YEARS[:4]),
        "-9999 1 1 1 1\n0\n0\n5\n40 50 60 70 80",
        *(f"{year} 7 1 0 0 500 9 7 5 3 1" for year in YEARS[:4]),
        *(f"{year} 7 2 0 2 50 9 7 5 3 1" for year in YEARS[:4]),
        *(f"{year} 7 2 0 1 50 9 0 0 0 0" for year in YEARS[:4]),
        "-9999 0 0 0 0 0 0 0 0 0 0\n0\n999\n",
    ]
)


@pytest.fixture
def start(here, lbar, monkeypatch):
    """Make the project, go there, and check it. Gives its config and all that was said."""

    def made(*arguments):
        status, out, notes = lbar("init", "new", "--from", *arguments)
        assert status == 0, notes
        monkeypatch.chdir(here / "new")
        assert problems_in()[0] == []
        text = Path("config/config.yaml").read_text(encoding="utf-8")
        link = text.splitlines()[0].removeprefix("# yaml-language-server: $schema=")
        schema = json.loads(Path("config", link).read_text(encoding="utf-8"))
        Draft7Validator(schema).validate(yaml.safe_load(text))
        return load_config([Path("config/config.yaml")]), " ".join((out + notes).split())

    return made


def switched_on(stock):
    return {name for name, options in stock.models if options}


def two_species():
    cod, hake = fish(), fish(a_year=40, seed=1).assign(species="hake")
    return pd.concat([cod, fish(3, seed=2).assign(gear="trap"), hake], ignore_index=True)


def test_only_the_users_data_are_in_the_project(start):
    fish().drop(columns="species").to_csv("Red_snapper_lengths_2012.csv", index=False)
    config, _ = start("Red_snapper_lengths_2012.csv", *LIFE)
    assert [path.name for path in Path("data").iterdir()] == ["Red_snapper_lengths_2012.csv"]
    assert [(key, one.name) for key, one in config.stocks.items()] == [
        ("red_snapper", "Red snapper")
    ]
    assert switched_on(config.stocks["red_snapper"]) == {"ml"}
    assert len(Path("config/config.yaml").read_text().splitlines()) < 35


def test_all_that_is_missing_is_named_at_once_and_nothing_is_left(here, lbar):
    two_species().rename(columns={"length_cm": "length"}).to_csv("a.csv", index=False)
    pd.DataFrame({"year": YEARS, "cpue": 1.0}).to_csv("b.csv", index=False)
    status, out, said = lbar("init", "deep/new", "--from", "a.csv", "b.csv")
    assert (status, out) == (2, "")
    for text in (
        "--unit",
        "cod and hake",
        "--where species=",
        "--linf",
        "--k",
        "--l-mat",
        "--index",
    ):
        assert text in said
    assert sorted(path.name for path in here.iterdir()) == ["a.csv", "b.csv"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--from", "a.csv", "absent.csv", *LIFE), "absent.csv: There is no such file"),
        (("--from", "a.csv", "./a.csv", *LIFE), "given twice"),
        (("--from", "catch.csv", *LIFE), "No file holds lengths"),
        (("--from", "a.csv", "catch.csv", *LIFE), "catch.csv has no rows of 'cod'"),
        (("--from", "a.csv", *LIFE, "--where", "species=cdo"), "Did you mean 'cod'"),
        (("--from", "a.csv", *LIFE, "--k", 200), "--k: 200 is outside"),
        (("--from", "a.csv", *LIFE, "--linf", 1000), "lengths are in cm and Linf in mm"),
        (("--from", "a.csv", *LIFE, "--life-history", "a.csv"), "either --life-history"),
        (("a.csv",), "after --from"),
        (LIFE, "after --from"),
    ],
)
def test_bad_input_makes_no_project(here, lbar, arguments, message):
    fish().to_csv("a.csv", index=False)
    pd.DataFrame({"year": YEARS, "species": "ling", "catch": 9}).to_csv("catch.csv", index=False)
    status, _, said = lbar("init", "new", *arguments)
    assert (status, message in said, (here / "new").exists()) == (2, True, False), said


def test_a_failed_copy_takes_away_only_what_was_made(here, lbar, monkeypatch):
    def fill_disk(source, target):
        Path(target).write_text("half")
        raise OSError("No space left on device")

    fish().to_csv("a.csv", index=False)
    monkeypatch.setattr(shutil, "copyfile", fill_disk)
    assert lbar("init", ".", "--from", "a.csv", *LIFE)[0] == 1
    assert [path.name for path in here.iterdir()] == ["a.csv"]


def line_and_net_catch(line, net):
    """Write lengths by line and trap, and catch by line and net. Return the flags for them."""
    two_species().to_csv("a.csv", index=False)
    by_gear = {"line": line, "net": net}
    rows = [(y, s, g, by_gear[g]) for y in YEARS for s in ("Cod", "hake") for g in by_gear]
    pd.DataFrame(rows, columns=["year", "species", "gear", "tons"]).to_csv("b.csv", index=False)
    return "--where", "species=cod", "--column", "catch=tons", "--catch", "weight"


@pytest.mark.parametrize("between", [(), ("--from",)])
def test_the_gear_filter_spares_the_catch(start, between):
    flags = line_and_net_catch(line=99, net=1)
    config, said = start("a.csv", *between, "b.csv", *LIFE, *flags)
    observed = prepared("cod").sample.observed
    assert (len(observed.lengths), set(observed.series["catch"])) == (12 * 60, {100})
    assert config.stocks["cod"].models.integrated.catch == "weight"
    assert "The lengths of trap are left out" in said


def test_lengths_without_catch_beside_a_large_catch_without_lengths_are_a_question(here, lbar):
    flags = line_and_net_catch(line=5, net=5)
    status, _, said = lbar("init", "p", "--from", "a.csv", "b.csv", *LIFE, *flags)
    assert (status, "'trap' has lengths but no catch" in said) == (2, True)
    assert (
        lbar("init", "p", "--from", "a.csv", "b.csv", *LIFE, *flags, "--where", "gear=line")[0] == 0
    )


@pytest.mark.parametrize(
    ("columns", "flags", "models", "index"),
    [
        (["catch", "index"], ("--index", "numbers"), {"integrated", "mlcr", "ml"}, "numbers"),
        (["catch", "index"], (), {"integrated", "ml"}, "none"),
        (["catch"], ("--catch", "none"), {"ml"}, None),
        (["index", "effort"], ("--index", "weight"), {"mlcr", "ml", "effort"}, None),
        (["catch"], ("--years", "2000-2001"), {"ml", "equilibrium"}, None),
    ],
)
def test_the_models_are_those_that_the_data_allow(start, columns, flags, models, index):
    fish().to_csv("a.csv", index=False)
    pd.DataFrame({"year": YEARS} | dict.fromkeys(columns, 3.0)).to_csv("b.csv", index=False)
    config, said = start("a.csv", "b.csv", *LIFE, *flags)
    assert switched_on(stock := config.stocks["cod"]) == models
    assert (stock.models.integrated and stock.models.integrated.index) == index
    assert ("The index is left out" in said) == (index == "none")


def test_each_hint_works_once_it_is_switched_on(start):
    fish().to_csv("a.csv", index=False)
    pd.DataFrame({"year": YEARS, "catch": 3}).to_csv("b.csv", index=False)
    start("a.csv", "b.csv", *LIFE)
    path = Path("config/config.yaml")
    path.write_text(re.sub(r"(?m)^( *)# (?=[a-z_]+: )", r"\1", path.read_text()))
    config = load_config([path])
    assert (config.stocks["cod"].advice.rules, config.sources["lengths"].access) == (
        ["acl"],
        "public",
    )
    assert problems_in()[0] == []


def test_a_model_that_the_data_break_is_left_off_with_its_reason(start):
    write_series("means.csv")
    pd.DataFrame({"year": [1990, 1991], "effort": 3}).to_csv("b.csv", index=False)
    config, said = start("b.csv", "means.csv", *LIFE, "--unit", "cm", "--lc", 40)
    assert switched_on(config.stocks["new"]) == {"ml"}
    assert "`effort` is switched off. Effort has a gap" in said


def test_stock_synthesis_gives_its_fishery_and_says_what_its_series_count(start):
    Path("data.ss").write_text(SYNTHESIS)
    stock = start("data.ss", *LIFE)[0].stocks["new"]
    assert (stock.filters.gear, stock.filters.where) == (
        ["Trawl", "Survey"],
        {"partition": ["retained"]},
    )
    assert (stock.models.integrated.catch, stock.models.integrated.index) == ("numbers", "numbers")
    assert not stock.models.mlcr


def test_a_surveys_lengths_get_a_caveat_and_no_integrated_model(start):
    Path("data.ss").write_text(SYNTHESIS)
    stock = start("data.ss", *LIFE, "--where", "fleet=1")[0].stocks["new"]
    assert switched_on(stock) == {"mlcr", "ml", "equilibrium"}
    assert "a fleet with no catch" in stock.caveats[0]


def test_a_files_own_values_and_name_are_used_unless_a_flag_gives_another(start):
    rows = [
        "Name,Red hind\nYear,2000,2001,2002\nCatch,5,6,7\nM,0.3\nLength at 50% maturity,45",
        "Von Bertalanffy K parameter,0.2\nVon Bertalanffy Linf parameter,95",
        "CAL_bins,40,50,60,70,80",
        *(f"CAL {year},90,70,50,30,10" for year in YEARS[:3]),
    ]
    Path("a.csv").write_text("\n".join(rows))
    config, said = start("a.csv", "--unit", "cm", "--m", 0.25)
    life = config.stocks["red_hind"].life_history
    assert (life.linf, life.m.value) == (None, 0.25)
    assert "in the file are used: linf 95, k 0.2, l_mat 45." in said
    assert "integrated" in switched_on(config.stocks["red_hind"])


def test_a_unit_other_than_the_files_converts_and_slips_are_dropped(start):
    table = fish()
    table.loc[0, "length_cm"] *= 10
    table.to_csv("a.csv", index=False)
    start("a.csv", "--unit", "mm", "--linf", 1000, "--k", 0.2)
    lengths = prepared("cod").sample.observed.lengths["length"]
    assert lengths.tolist() == pytest.approx(10 * table["length_cm"][1:])


def test_files_that_overlap_are_one_source_so_no_fish_counts_twice(start):
    table = fish().rename_axis("record_id")
    for folder, rows in (("early", table[:500]), ("late", table[480:])):
        Path(folder).mkdir()
        rows.to_csv(f"{folder}/a.csv")
    start("early/a.csv", "late/a.csv", *LIFE)
    assert len(prepared("cod").sample.observed.lengths) == len(table)


@pytest.mark.parametrize(
    "text",
    [
        'Mérou "d\'or": #1 {a} [b], *c &d \\n',
        "a\nstocks: {}\u2028b\x1b[2J",
        "no",
        "1e3",
        "鱈",
        "- ~",
    ],
)
def test_users_text_stays_text(start, text):
    table = two_species().replace({"cod": text, "line": text, "trap": f"{text} 2"})
    table.to_csv(name := "d'été: #{x} [1].csv", index=False)
    config, said = start(name, *LIFE, "--where", f"species={text}")
    ((key, stock),) = config.stocks.items()
    assert (stock.filters.species, config.sources["lengths"].path) == ([text], [f"data/{name}"])
    assert len(prepared(key).sample.observed.lengths) == 12 * 60
    assert "\x1b" not in said


def test_keys_are_safe_and_distinct(here, lbar):
    keys = []
    for name in ("Mérou", "merou", "Index", "168907", "鱈", "鮭"):
        keys.append(key_of(name, keys))
    assert keys == ["merou", "merou_2", "stock_index", "stock_168907", "stock", "stock_2"]
    fish().drop(columns="species").assign(gear=1).to_csv("cod.csv", index=False)
    assert "\n  cod_gear_1:\n" in lbar("inspect", "cod.csv")[1]


@pytest.mark.slow
def test_a_table_of_life_histories_sets_up_a_region(start):
    catch = [(year, "0990001", 4) for year in range(1994, 2024)]
    pd.DataFrame(catch, columns=["year", "species_code", "catch"]).to_csv("catch.csv", index=False)
    Path("life.csv").write_text(
        "Species;L∞ (cm);K (1/yr);Lmat;M;Linf CV;Source;Notes\n"
        "simulated snapper;70;0,15;38;0,2;0,05;A: b;\n990002;90;0,12;48;;;;\nLing;99;0,1;;;;;\n",
        encoding="utf-8",
    )
    tip = ROOT / "data/simulated_tip.csv"
    config, said = start(tip, "catch.csv", "--life-history", "life.csv", "--simulated")
    assert {key: switched_on(stock) for key, stock in config.stocks.items()} == {
        "simulated_snapper": {"integrated", "ml"},
        "simulated_grouper": {"ml"},
    }
    linf = config.stocks["simulated_snapper"].life_history.linf
    assert (linf.value, linf.unit, linf.cv, linf.source) == (70, "cm", 0.05, "A: b")
    assert config.stocks["simulated_grouper"].life_history.m is None
    assert all(source.simulated for source in config.sources.values())
    for note in ("no row in life.csv: SIMULATED PORGY.", "no lengths: Ling.", "not used: Notes."):
        assert note in said


def test_a_region_survives_one_bad_row_and_shares_no_nameless_catch(start):
    table = pd.concat([two_species(), fish().assign(species="ling")])
    table.to_csv("a.csv", index=False)
    pd.DataFrame({"year": YEARS, "catch": 3}).to_csv("b.csv", index=False)
    Path("life.csv").write_text(
        "species,linf,k,l_mat,gear\ncod,100,0.2,50,trap\nhake,1000,0.2,50,\nling,100,0.2,50,\n"
        "Total,1200,60,150,\n"
    )
    config, said = start("a.csv", "b.csv", "--life-history", "life.csv")
    assert (list(config.stocks), list(config.sources)) == (["cod", "ling"], ["lengths"])
    assert config.stocks["cod"].filters.gear == ["trap"]
    assert "Hake is left out. The median length" in said
    assert "b.csv names no species, so it is not used" in said


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("species,linf\ncod,100", "columns species, linf and k"),
        ("species,linf,k\ncod,100,0.2\nCOD,90,0.2", "Lines 2 and 3 are both of 'cod'"),
        ("species,linf,k\ncod,100,fast", "'fast' on line 2"),
        ("species,linf,k\ncod,100,200", "line 2: k: 200 is outside"),
        ("species,linf,k\n,100,0.2", "line 2: The row names no species"),
        ("species,linf,k\ncod,100,", "on line 2, has no k"),
        ("species,linf,k,lm,l50\ncod,100,0.2,50,40", "'lm' and 'l50' could each be l_mat"),
        ("species,linf_cm,k,unit\ncod,100,0.2,mm", "a column's name says cm"),
        ("species,linf,k\nling,100,0.2", "No species of life.csv is in the data"),
    ],
)
def test_a_bad_table_of_life_histories_is_refused(here, lbar, table, message):
    fish().to_csv("a.csv", index=False)
    Path("life.csv").write_text(table)
    status, _, said = lbar("init", "new", "--from", "a.csv", "--life-history", "life.csv")
    assert (status, message in said) == (2, True), said


@pytest.mark.slow
def test_a_terminal_is_asked_for_what_is_missing(here, monkeypatch):
    table = two_species().assign(length=lambda rows: rows["length_cm"] // 2 * 2)
    # The gears' codes are not in the order of their sizes, so a place in the list would mislead.
    table = table.replace({"line": "2", "trap": "1"})
    counts = table.groupby(["year", "species", "gear", "length"]).size().rename("value")
    with pd.ExcelWriter("book.xlsx") as book:
        counts.reset_index().to_excel(book, sheet_name="Measured", index=False)
        series = pd.DataFrame({"year": YEARS, "catch": 5, "cpue": 2})
        series.to_excel(book, sheet_name="Landed", index=False)
    status, screen = converse(
        here,
        ["init", "new", "--from", "book.xlsx"],
        [
            ("all of them", "all of them"),
            ("unit of length", "feet"),
            ("Choose from", "cm"),
            ("2.  hake", "1"),
            ("Which gear", "1"),
            ("Linf, in cm", "100"),
            ("K, per year", "200"),
            ("outside", "0.2"),
            ("maturity", "50"),
            ("M, per year", ""),
            ("--column count=value", "1"),
            ("catch count", ""),
            ("index count", "numbers"),
            ("miss the largest fish", "dome"),
        ],
    )
    assert (status, "SECRET" in screen) == (0, False), screen
    monkeypatch.chdir(here / "new")
    stock = load_config([Path("config/config.yaml")]).stocks["cod"]
    assert (stock.unit, stock.life_history.k.value, stock.life_history.m) == ("cm", 0.2, None)
    assert (stock.models.integrated.catch, stock.models.mlcr.index) == ("weight", "numbers")
    assert stock.models.integrated.selectivity == "dome"
    assert prepared("cod").sample.observed.lengths["count"].sum() == 3 * 60


def several_gears():
    """The minor gear is the best sampled, and the survey better still."""
    sizes = {"trawl": 40, "trap": 80, "survey_a": 120}
    gears = (fish(a_year=n, seed=n).assign(gear=gear) for gear, n in sizes.items())
    lengths = pd.concat(gears)
    lengths["length_cm"] -= np.where(lengths["gear"] == "trap", 10, 0)
    lengths.to_csv("lengths.csv", index=False)
    catch = [(y, g, n) for y in YEARS for g, n in (("Trawl", 90), ("trap", 5), ("spear", 2))]
    pd.DataFrame(catch, columns=["year", "gear", "catch_t"]).to_csv("catch.csv", index=False)
    kinds = {"survey_a": "numbers", "trawl": "weight"}
    index = [
        (year, gear, 2.0 + year % len(gear), kind) for year in YEARS for gear, kind in kinds.items()
    ]
    pd.DataFrame(index, columns=["year", "gear", "index", "kind"]).to_csv("i.csv", index=False)
    return "lengths.csv", "catch.csv", "i.csv", *LIFE


def fishery_of(config, key):
    return build_fishery(key, prepared(key).sample, config.stocks[key], Notes())


@pytest.mark.slow
def test_every_gear_with_lengths_and_catch_is_kept_and_the_means_take_the_largest(start):
    config, said = start(*several_gears())
    edit_config(Path(), {"sources": {"lengths": {"access": "public"}}})
    fishery, own = fishery_of(config, "cod"), fish(a_year=40, seed=40)
    assert {one.name: one.catch[2005] for one in fishery.fleets} == {"Trawl": 92, "trap": 5}
    assert prepared("cod").sample.observed.lengths["length"].tolist() == own["length_cm"].tolist()
    assert [(one.gear, one.kind) for one in fishery.all_indices] == [
        ("Trawl", "weight"),
        ("survey_a", "numbers"),
    ]
    assert [one.name for one in fishery.surveys] == ["survey_a"]
    for words in (
        "Catch: 2000-2011, by weight (t), of Trawl, trap and spear. Indices: survey_a",
        "The integrated model takes all 2 indices",
    ):
        assert words in said


def test_a_misspelt_gear_is_not_quietly_left_out(here, lbar):
    arguments = several_gears()
    pd.read_csv("lengths.csv").replace("trawl", "trawls").to_csv("lengths.csv", index=False)
    status, _, said = lbar("init", "new", "--from", *arguments)
    assert (status, "'trawls'" in said) == (2, True)


@pytest.mark.slow
def test_another_index_can_be_asked_for_and_keeps_its_own_kind(start):
    config, _ = start(*several_gears(), "--use-index", "survey_a", "--index", "weight")
    assert fishery_of(config, "cod").index.kind == "numbers"
    assert not config.stocks["cod"].models.mlcr


@pytest.mark.slow
@pytest.mark.parametrize("gear", ["trap", "trawl"])
def test_a_gear_that_is_asked_for_gets_all_the_catch(start, gear):
    config, _ = start(*several_gears(), "--where", f"gear={gear}")
    (fleet,) = fishery_of(config, "cod").fleets
    assert fleet.catch[2005] == 97
    assert prepared("cod").sample.observed.catch_and_indices.index_name == "Trawl"


def test_ss_dls_numbered_fleets_are_its_catchs_columns(start):
    counts = {1: (9, 8, 7, 5, 3, 2, 1), 2: (1, 2, 3, 5, 7, 8, 9)}
    rows = [(y, 7, fleet, 0, 50, *counts[fleet]) for y in YEARS for fleet in (1, 2)]
    names = ["Year", "Month", "Fleet", "Sex", "Nsamps", *range(30, 100, 10)]
    pd.DataFrame(rows, columns=names).to_csv("Lengths.csv", index=False)
    catch = pd.DataFrame({"Year": YEARS, "Commercial": 3, "Recreational": 8})
    catch.to_csv("Catches.csv", index=False)
    config, _ = start("Lengths.csv", "Catches.csv", *LIFE, "--unit", "cm")
    assert config.sources["catch"].columns == {"catch": ["Commercial", "Recreational"]}
    fleets = fishery_of(config, "new").fleets
    assert {one.name: one.catch[2005] for one in fleets} == {"1": 3, "2": 8}


def test_a_stocks_code_in_the_catch_file_can_be_chosen_apart_from_the_species(start, lbar):
    fish().to_csv("a.csv", index=False)
    rows = [(stock, year, n, "NA") for stock, n in (("cod-ns", 4), ("hke", 9)) for year in YEARS]
    pd.DataFrame(rows, columns=["Stock", "yr", "ct", "bt"]).to_csv("b.csv", index=False)
    assert "(--where stock=VALUE)" in lbar("init", "new", "--from", "a.csv", "b.csv", *LIFE)[2]
    start("a.csv", "b.csv", *LIFE, "--where", "stock=cod-ns")
    assert set(prepared("cod").sample.observed.series["catch"]) == {4}


def test_a_flag_that_says_what_the_index_counts_needs_an_index(here, lbar):
    fish().to_csv("a.csv", index=False)
    pd.DataFrame({"year": YEARS, "catch": 3, "zqv": 2}).to_csv("b.csv", index=False)
    status, _, said = lbar("init", "new", "--from", "a.csv", "b.csv", *LIFE, "--index", "weight")
    assert (status, "(--column index=zqv)" in said) == (2, True)


def test_a_sheet_is_looked_for_in_the_workbook_that_has_it(start):
    fish().to_csv("a.csv", index=False)
    with pd.ExcelWriter("b.xlsx") as book:
        for sheet, catch in (("old", 1), ("new", 2)):
            pd.DataFrame({"year": YEARS, "Catch (t)": catch}).to_excel(
                book, sheet_name=sheet, index=False
            )
    start("a.csv", "b.xlsx", *LIFE, "--sheet", "new")
    assert set(prepared("cod").sample.observed.series["catch"]) == {2}


@pytest.fixture
def answer(monkeypatch):
    """Type these answers to the questions, in order, as if in a terminal."""

    def typed(*answers):
        waiting = iter(answers)
        monkeypatch.setattr("typer.prompt", lambda *_, **__: next(waiting))
        monkeypatch.setattr("sys.stdin.isatty", lambda: True)
        monkeypatch.setattr("sys.stderr.isatty", lambda: True)

    return typed


def test_a_terminal_names_every_gears_column_in_one_answer(start, answer):
    fish().to_csv("a.csv", index=False)
    pd.DataFrame({"year": YEARS, "zqv": 3, "zqw": 4}).to_csv("b.csv", index=False)
    answer("--column catch=zqv --column catch=zqw", "weight", "either")
    start("a.csv", "b.csv", *LIFE)
    assert set(prepared("cod").sample.observed.series["catch"]) == {7}


def test_an_impossible_lc_is_asked_for_again(start, answer):
    write_series("means.csv")
    answer("forty", "-40", "40")
    config, _ = start("means.csv", *LIFE, "--unit", "cm")
    assert config.stocks["new"].lc.value == 40


def test_files_with_the_same_column_are_told_apart_by_name_or_refused(start, lbar):
    fish().to_csv("a.csv", index=False)
    for name, value in {"catch.csv": 3, "cpue.csv": 2, "x.csv": 3, "y.csv": 2}.items():
        pd.DataFrame({"year": YEARS, "value": value}).to_csv(name, index=False)
    flags = "--column", "catch=value", "--column", "index=value"
    assert lbar("init", "new", "--from", "a.csv", "x.csv", "y.csv", *LIFE, *flags)[0] == 2
    start("a.csv", "cpue.csv", "catch.csv", *LIFE, *flags)
    series = prepared("cod").sample.observed.series
    assert (set(series["catch"]), set(series["index"])) == ({3}, {2})
