"""Catch and indices in particular files: the numbers that are read, and what is said of them."""

import io
import shlex
from pathlib import Path

import pandas as pd
import pytest
from support.projects import fish
from support.series import has_message, printed_series, record_messages
from support.tables import flags_in

approx = pytest.approx
ICES = (
    "Year,low_SSB,SSB,high_SSB,F,catches,landings,discards,IBC,fishstock,units,stockSizeUnits|"
    "2011,1,2,3,0.2,NA,100,NA,NA,cod.27,tonnes,thousands|"
    "2012,1,2,3,0.2,135,110,20,5,cod.27,tonnes,thousands|"
    "2013,1,2,3,NA,NA,NA,NA,NA,cod.27,tonnes,thousands"
)
SPICT = (
    "## SPiCT data file|time_start,time_end,fleet,obs,stdevfac|## 2010,2011,1,99,1|"
    "2011,2011.5,1,1,1|2011.5,2012,1,2,1|2012,2012.5,1,3,1|2012.5,2013,1,4,1|"
    "2011.25,2011.25,2,50,1|2011,2012,999,700,1"
)


@pytest.fixture
def messages(monkeypatch):
    return record_messages(monkeypatch)


@pytest.fixture
def read(here, lbar):
    """`lbar series` on files given as text, with | between lines."""

    def run(files, flags=""):
        files = files if isinstance(files, dict) else {"a.csv": files}
        for name, text in files.items():
            Path(name).write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
        return lbar("series", *files, *shlex.split(flags))

    return run


@pytest.mark.parametrize(
    ("files", "flags", "catch", "code"),
    [
        (ICES, "", {2011: 100, 2012: 135}, "discards_missing"),
        (SPICT, "", {2011: 3, 2012: 7}, ""),
        (
            "Stock,yr,ct,bt|x,2011,5,NA|x,2012,6,9|y,2011,70,NA",
            "--where Stock=x",
            {2011: 5, 2012: 6},
            "",
        ),
        ("year,catch,discards|2011,100,10", "", {2011: 100}, "discards_included"),
        (
            "year,catch,discards|2011,100,10",
            "--column landings=catch",
            {2011: 110},
            "discards_all_die",
        ),
        (
            "year,landings,discards|2011,100,20",
            "--discard-mortality 0.25",
            {2011: 105},
            "discards_partly_die",
        ),
        (
            "year,landings,dead discards|2011,100,20",
            "--discard-mortality 0.25",
            {2011: 120},
            "discards_partly_die",
        ),
        (
            "year,landings,discards,catch|2011,100,20,120",
            "--discard-mortality 0",
            {2011: 100},
            "discards_partly_die",
        ),
        (
            "year,landings,discards|2011,100,20",
            "--column discards=",
            {2011: 100},
            "columns_set_aside",
        ),
        ("year,landings,discards|2011,100,20|2012,,20", "", {2011: 120}, ""),
        (
            "year,Trawl landings,Line landings,discards|2011,9,5,2",
            "",
            {2011: 16},
            "discards_all_die",
        ),
        ("year,catch_trawl,catch_line,discards|2011,9,5,1", "", {2011: 14}, "discards_included"),
        ("year,catch_t,catch_n|2011,2,900", "", {2011: 2}, "columns_set_aside"),
        (
            "year,gear,catch,unit|2011,a,2,t|2011,a,900,numbers",
            "",
            {2011: 2},
            "catch_in_both_kinds",
        ),
        ("year,landings_kg,value_usd|2011,2,900", "", {2011: 2}, "columns_set_aside"),
        ("year,catch,zqv|2011,2,900", "", {2011: 2}, "columns_unknown"),
        (
            "Trawl Line|2011 9 1|2012 8 1",
            "--column catch=Trawl --column catch=Line",
            {2011: 10, 2012: 9},
            "",
        ),
        (
            "index,year,catch|0,2011,1|1,2012,2|2,2013,3",
            "",
            {2011: 1, 2012: 2, 2013: 3},
            "columns_set_aside",
        ),
        ("Año;Desembarque (t)|2011;1.234,5|2012*;9,5", "", {2011: 1234.5, 2012: 9.5}, ""),
        ("year,gear,catch|2011,a,9|2011,b,5|2011,Total,20", "", {2011: 20}, "total_unlike_parts"),
        ("year,gear,catch|2011,a,9|2011,All other gears,5", "", {2011: 14}, ""),
        ("year,gear,catch|2011,a,9|2011,Total rec,5", "", {2011: 14}, ""),
        (
            "year,gear,catch|2011,a,9|2011,b,9|2012,a,9|2013,a,9|2013,b,9",
            "",
            {2011: 18, 2013: 18},
            "large_gear_missing",
        ),
        ("year,gear,catch|2011,a,9|2011,b,9|2012,a,9", "", {2011: 18, 2012: 9}, "large_gear_stops"),
        (
            "year,q,catch|2011,1,5|2011,2,5|2012,1,5|2012,2,5|2013,1,5",
            "",
            {2011: 10, 2012: 10, 2013: 5},
            "catch_part_missing",
        ),
        ("year,gear,catch,effort|2011,a,1,5|2011,b,2,6", "", {2011: 3}, "effort_not_added"),
        (
            "year,variable,value|2011,catch,7|2011,cpue,2|2011,SSB,900",
            "",
            {2011: 7},
            "rows_not_series",
        ),
        (
            {
                "catches.csv": "Country,Unit,[2011],S,[2012],S,[2013]|"
                "A,t,1,,2,E,3|B,kg,4000,,5000,,6000"
            },
            "",
            {2011: 5, 2012: 7, 2013: 9},
            "catch_converted",
        ),
        (
            {"catch.csv": "year,tonnes|2011,9", "discards.csv": "year,tonnes|2011,2"},
            "--column landings=tonnes",
            {2011: 11},
            "",
        ),
        ({"a.csv": "year,catch|2011,9", "b.csv": "year,catch|2012,2"}, "", {2011: 9, 2012: 2}, ""),
    ],
)
def test_the_catch_and_what_is_said_of_it(read, messages, files, flags, catch, code):
    status, out, said = read(files, flags)
    assert status == 0, said
    assert printed_series(out)[0].to_dict() == approx(catch)
    assert not code or has_message(messages, code)


@pytest.mark.parametrize(
    ("files", "line"),
    [
        (SPICT, "Index: fleet 2 (2011-2011, by weight)"),
        ("yr,ct,bt|2011,5,NA|2012,6,9", "Catch: 2011-2012, by weight (t)"),
        ("Año;Desembarque (t)|2011;1,5", "Catch: 2011-2011, by weight (t)"),
        ("year,Trawl landings,Line landings,discards|2011,9,5,2", "Line and discards"),
        ("year,landings,discards|2011,100,20|2012,,20", "Catch: 2011-2011"),
    ],
)
def test_the_command_sums_up_the_years_units_and_gears(read, files, line):
    assert line in read(files)[2]


def test_a_gear_that_is_the_sum_of_fixed_shares_needs_a_total_to_settle_it(read):
    def table(*shares):
        rows = (f"{2010 + n},{gear},{n * share}" for n in (1, 2, 4) for gear, share in shares)
        return "|".join(["year,gear,catch", *rows])

    gears = ("a", 2), ("b", 1), ("c", 1)
    assert read(table(*gears))[0] == 2
    assert printed_series(read(table(*gears, ("Total", 4)))[1])[0].tolist() == [4, 8, 16]


@pytest.mark.parametrize(
    ("files", "answers", "catch"),
    [
        ("year,catch_t,catch_kg|2011,1,1000", {}, {2011: 1}),
        ("year,size|2011,41|2012,38|2013,47", {}, {2011: 41, 2012: 38, 2013: 47}),
        ("year,1,2,3|2011,1,2,3|2012,4,5,6", {}, {2011: 6, 2012: 15}),
        ({"landings.csv": "Year,Cod,Ling|2011,1,2"}, {}, {2011: 3}),
        ("Year,Trawl,Line,Discard|2011,1,2,4", {}, {2011: 7}),
        (
            "year,source,catch|2011,official,9|2011,ices,12",
            {"source=VALUE": "source=ices"},
            {2011: 12},
        ),
        ("year,area,catch|2011,27.4,9|2011,27.4.a,5", {"area=VALUE": "area=27.4"}, {2011: 9}),
        ("year,catch,discards|2011,1,9", {}, {2011: 10}),
        ("year,catch,discards|2011,100,30", {"landings=catch": "catch=catch"}, {2011: 100}),
        ("year,harvest,released|2011,100,900", {"discards=released": "catch=harvest"}, {2011: 100}),
        ("year,catch_trawl,catch_line,zqv|2011,1,2,4", {}, {2011: 7}),
        (
            {"a.csv": "year,catch_t|2011,9", "b.csv": "year,catch|2012,8000"},
            {"t": "kg"},
            {2011: 9, 2012: 8},
        ),
        ({"trawl.csv": "year,catch_t|2011,9", "line.csv": "year,catch|2011,2"}, {}, {2011: 11}),
    ],
)
def test_a_refusal_names_the_flag_that_works(read, files, answers, catch):
    status, out, said = read(files)
    assert (status, out) == (2, "")
    fix = shlex.join(answers.get(word, word) for word in flags_in(said)[0])
    assert printed_series(read(files, fix)[1])[0].to_dict() == approx(catch)


@pytest.mark.parametrize(
    ("text", "flags", "code", "fields"),
    [
        ("year,catch|2011,1|2011,1", "", "two_values", {}),
        ("year,gear,catch|2011,a,9|2011,b,9|2011,Total,10", "", "parts_above_total", {}),
        ("year,gear,area,catch|2011,a,All,9|2011,Total,N,9", "", "two_splits", {"year": 2011}),
        ("year,gear,catch,unit|2011,a,9,t|2011,b,9,boxes", "", "catch_units_unknown", {}),
        (
            "year,gear,catch,unit|2011,a,9,t|2011,{b},9,fish",
            "",
            "numbers_beside_weights",
            {"gears": "{b}"},
        ),
        ("year,catch|2010,1|2011,2|2021,3|2013,4", "", "odd_year", {"line": 4, "year": 2021}),
        ("year,gear,catch|2011,a,9|2011,of which b,5", "", "possible_subtotal", {}),
        ("year,discards|2011,1", "", "discards_alone", {}),
        (
            "year,catch|2014,1|2015,1|2016,1|1917,1|2018,1",
            "",
            "odd_year",
            {"line": 5, "year": 1917},
        ),
        (
            "2011,9|2012,8",
            "--column 'year=column 1' --column 'catch=column 2'",
            "add_header",
            {},
        ),
        ("year,cpue|2011,1", "--use-index trawl", "use_index_unknown", {"wanted": "trawl"}),
        ("year,cpue|2011,1|2011,2", "", "index_repeated", {}),
    ],
)
def test_what_no_flag_can_mend_is_named(read, messages, text, flags, code, fields):
    status, out, said = read(text, flags)
    assert (status, out, has_message(messages, code, **fields)) == (2, "", True), said


def test_a_filter_on_no_column_names_it(read):
    status, out, said = read("year,catch|2011,1", "--where fleet=1")
    assert (status, out, "'fleet'" in said) == (2, "", True)


def test_a_message_offers_no_flag_that_was_given(read):
    said = read("year,zqv,zqw|2011,1,2", "--column index=zqv --column catch=")[2]
    assert "--column" not in said
    said = read("LengthClass,Frequency|20,4|24,9", "--column length=LengthClass")[2]
    assert "--column length" not in said


@pytest.mark.parametrize(
    ("text", "flags", "row"),
    [
        ("year,gear,index,kind|2011,a,1,weight|2011,b,3,numbers", "", [1, "weight", None]),
        (
            "year,gear,index,kind|2011,a,1,weight|2011,b,3,numbers",
            "--use-index b",
            [3, "numbers", None],
        ),
        ("year,CPUE (kg/trip),CV (%)|2011,2,0.21", "", [2, "weight", 0.21]),
        ("year,index,se|2011,5000,0.2", "", [5000, None, 0.20202]),
        ("year,index,se|2011,2,0.2", "", [2, None, 0.1]),
        ("year,index,se|2011,2,0.2", "--column index_cv=se", [2, None, 0.2]),
        # Its column `index` holds the fleet.
        ("year,seas,index,obs,se_log|2011,7,2,50,0.2|2012,7,-2,9,0.2", "", [50, None, 0.20202]),
        (
            "Year,Month,Fleet,Index,CV,Label|1990,7,3,1,0.1,RSS|2011,7,3,0.4,0.1,RSS|2011,7,2,6,0.3,Rec",
            "",
            [6, None, 0.3],
        ),
    ],
)
def test_an_index_keeps_its_kind_and_its_cv(read, text, flags, row):
    ((index, kind, cv),) = printed_series(read(text, flags)[1])[1][
        ["index", "kind", "index_cv"]
    ].values
    cells = [None if pd.isna(cell) else cell for cell in (index, kind, cv)]
    assert cells == [*row[:2], row[2] and approx(row[2], rel=1e-4)]


def test_a_catchs_cvs_add_as_independent_errors(read):
    out = read("year,area,catch,cv|2011,N,30,0.1|2011,S,20,0.2")[1]
    assert pd.read_csv(io.StringIO(out))["catch_cv"].tolist() == approx([5 / 50])


def test_what_is_printed_reads_back_the_same_and_is_no_formula(read):
    out = read("year,gear,catch_t,cpue,cv|2011,-a,9,2,0.1|2011,b,5,,|2012,b,6,,|2012,-a,8,3,0.2")[1]
    assert ",'-a," in out
    again = read({"b.csv": out.replace("'-a", "-a")})[1]
    assert again == out


def test_every_row_is_counted(read):
    text = "year,gear,catch|-999,a,1|# a note|2011,a,9|2011,b,5|2011,Total,14|2012,a,1|Total,,30"
    said = read(text, "--years 2011-2011")[2]
    counts = [line.strip() for line in said.splitlines() if line.startswith("  rows")]
    assert counts == [
        "rows dropped, blank, total or note row: 2",
        "rows dropped, outside the filters: 1",
        "rows dropped, marked invalid or unused: 1",
        "rows used: 3",
    ]


def test_total_lengths_headed_ct_are_still_lengths(here, lbar):
    table = fish()[["year", "length_cm"]].set_axis(["ano", "CT"], axis=1)
    table.to_csv("a.csv", index=False)
    out = lbar("means", "a.csv", "--lc", 40)[1]
    assert pd.read_csv(io.StringIO(out))["mean_length"].tolist() == approx(
        table.groupby("ano")["CT"].mean().tolist()
    )


def test_a_catch_that_cannot_be_read_beside_means_is_refused_until_dismissed(here, lbar, messages):
    Path("a.csv").write_text("year,mean_length,n,Landings (t)\n2011,50,9,1\n2012,51,9,conf.\n")
    assert (lbar("means", "a.csv")[0], has_message(messages, "not_numbers")) == (2, True)
    status, out, _ = lbar("means", "a.csv", "--column", "catch=")
    assert (status, out) == (0, "year,mean_length,n\n2011,50,9\n2012,51,9\n")


def synthesis(fleets, catch, indices="", discards="0", months="1|12"):
    """A file of version 3.30 with no lengths, for 2011 to 2013."""
    count = fleets.count("|") + 1
    codes = "|".join(f"{n + 1} 1 0 0" for n in range(count))
    return {
        "data.ss": f"2011|2013|{months}|2|1|1|20|1|{count}|{fleets}|{catch}|-9999 0 0 0 0|{codes}|"
        f"{indices}|-9999 1 1 1 1|{discards}|0|2|2|10|70|0|0|999"
    }


LINE, SHRIMP = "1 -1 1 1 0 Line", "2 -1 1 1 0 Shrimp|2 2 3 2011 2012 0"
CATCH = "2011 1 1 80 0.1|2012 1 1 60 0.1"
END = "-9999 0 0 0 0"


@pytest.mark.parametrize(
    ("files", "flags", "catch", "code"),
    [
        (synthesis(LINE, CATCH), "", [80, 60], "synthesis_without_lengths"),
        (synthesis(LINE, "2011 1 1 80 0.1|2013 1 1 60 0.1"), "", [80, 0, 60], ""),
        (
            synthesis(LINE, CATCH, discards=f"1|1 1 0|2011 7 1 5 .2|2012 7 1 6 .2|{END}"),
            "",
            [85, 66],
            "discards_all_die",
        ),
        (
            synthesis(LINE, CATCH, discards=f"1|1 2 0|2011 7 1 0.2 .2|{END}"),
            "",
            [100, 60],
            "discards_missing",
        ),
        (
            synthesis(LINE, CATCH, discards=f"1|1 2 0|2011 7 1 0.2 .2|{END}"),
            "--column discards=",
            [80, 60],
            "",
        ),
        (
            synthesis(LINE, CATCH, discards=f"1|1 3 0|2011 7 1 4 .2|{END}"),
            "--column discards=",
            [80, 60],
            "",
        ),
        (
            synthesis(LINE, CATCH, discards=f"1|1 3 0|2011 7 1 4 .2|{END}"),
            "--fish-weight 0.5",
            [82, 60],
            "",
        ),
        (
            synthesis(LINE, CATCH, discards=f"1|1 1 0|2011 -7 1 5 .2|2012 -7 -1 5 .2|{END}"),
            "",
            [80, 60],
            "super_period",
        ),
        (
            synthesis(
                f"{LINE}|{SHRIMP}",
                f"{CATCH}|2011 1 2 1 .1",
                discards=f"1|2 1 0|2011 7 2 7 .2|2012 7 2 9 .2|{END}",
            ),
            "",
            [87, 69],
            "discards_all_die",
        ),
        (
            synthesis(f"{LINE}|1 -1 1 2 0 Rec", f"{CATCH}|2011 1 2 3 .1"),
            "--fish-weight Rec=2",
            [86, 60],
            "",
        ),
        (synthesis(f"{LINE}|4 -1 1 1 0 Seals", f"{CATCH}|2011 1 2 3 .1"), "", [80, 60], ""),
    ],
)
def test_stock_synthesis_catch_by_its_manual(read, messages, files, flags, catch, code):
    status, out, said = read(files, flags)
    assert status == 0, said
    assert printed_series(out)[0].tolist() == approx(catch)
    assert not code or has_message(messages, code)


def test_a_super_period_within_one_year_is_that_years_index(read, messages):
    rows = "2011 -3 1 5 0.2|2011 -9 -1 99 1|2012 -3 1 7 0.2|2013 -3 -1 99 1"
    _, out, _ = read(synthesis(LINE, CATCH, rows, months="2|6 6"))
    assert printed_series(out)[1]["index"].to_dict() == {2011: 5}
    assert has_message(messages, "super_period", first=2012, last=2013)
