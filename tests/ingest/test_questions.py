"""Each question names its cause, and the flag that it offers gives the right means."""

import numpy as np
import pandas as pd
import pytest
from support.projects import fish, one_stock, prepared, problems_in
from support.tables import CLASSES, EDGES, FISH, MEANS, flags_in, printed, refusal, text, wide

from lbar.errors import InputError
from lbar.ingest.containers import text as text_files

approx = pytest.approx
HALVES = pd.concat([CLASSES.assign(half=1), CLASSES.assign(half=2)], ignore_index=True)
WITH_GIANTS = pd.concat([FISH.assign(kind="a"), FISH.assign(kind="b", mid=FISH["mid"] * 2.5)])
IN_MM = np.arange(len(FISH)) % 3 == 0
MIXED = FISH.assign(mid=FISH["mid"] * np.where(IN_MM, 10, 1), unit=np.where(IN_MM, "mm", "cm"))
WITH_TOTAL = pd.concat([FISH.assign(type="FL"), FISH.assign(type="TL", mid=FISH["mid"] + 2)])
NAMES = {"FL": "Red snapper", "TL": "Lane snapper"}
# Fish under 28 cm were measured one in two, where their number allows.
IS_HALVED = (CLASSES["lower"] < 28) & (CLASSES["n"] % 2 == 0)
HALVED = CLASSES.assign(factor=np.where(IS_HALVED, 2, 1), n=lambda t: t["n"] // t["factor"])
WEIGHTS = pd.concat([CLASSES.assign(what="number"), CLASSES.assign(what="kg", n=CLASSES["mid"])])

# The file, the column that the question names, which offered flag to take, and any further flags.
QUESTIONS = {
    "counts": (text(CLASSES, year="year", bin="lower", xq="n"), "xq", 0, ""),
    "counts by half-year": (text(HALVES, year="year", zz="half", bin="lower", xq="n"), "xq", 0, ""),
    "counts whose split was lost": (
        text(HALVES.sample(frac=1, random_state=1), year="year", bin="lower", xq="n"),
        "xq",
        0,
        "",
    ),
    "counts at whole midpoints": (
        text(CLASSES, **{"year": "year", "length": "mid", "my fish": "n"}),
        "my fish",
        0,
        "--labels midpoint",
    ),
    "counts beside a sample size": (
        text(CLASSES, year="year", bin="lower", n=50, xq="n"),
        "xq",
        0,
        "",
    ),
    "counts with no header": (
        text(CLASSES, **{"year": "year", "": "n", "bin": "lower"}),
        "column 2",
        0,
        "",
    ),
    "a sample size on every fish": (
        text(FISH, year="year", length="mid", n=lambda t: t.groupby("year")["n"].transform("size")),
        "n",
        0,
        "",
    ),
    "species by common name": (
        text(WITH_TOTAL, year="year", length="mid", xq=lambda t: t["type"].map(NAMES)),
        "xq",
        0,
        "--where species=red_snapper",
    ),
    "counts beside row ids": (
        text(CLASSES, id=lambda t: 100 * t["year"] + t["lower"], year="year", bin="lower", xq="n"),
        "xq",
        0,
        "",
    ),
    "numbers already raised": (
        text(HALVED.assign(all=CLASSES["n"]), year="year", bin="lower", count="n", expanded="all"),
        "expanded",
        1,
        "",
    ),
    "units": (text(MIXED, year="year", length="mid", xq="unit"), "xq", 0, "--unit cm"),
    "units already applied": (
        text(FISH.assign(unit=MIXED["unit"]), year="year", length="mid", units="unit"),
        "mm",
        0,
        "--unit cm",
    ),
    "species by size": (
        text(WITH_GIANTS, year="year", length="mid", xq="kind"),
        "xq",
        0,
        "--where species=a",
    ),
    "species by name": (
        text(
            WITH_TOTAL,
            year="year",
            length="mid",
            xq=lambda t: np.where(t["type"] == "FL", "Gadus morhua", "Pollachius virens"),
        ),
        "xq",
        0,
        "--where xq=gadus_morhua",
    ),
    "raising factors": (
        text(HALVED, year="year", bin="lower", count="n", my_raising_coefficient="factor"),
        "my_raising_coefficient",
        0,
        "",
    ),
    "weights among numbers": (
        text(WEIGHTS, year="year", bin="lower", count="n", xq="what"),
        "xq",
        0,
        "",
    ),
    "rows of a wide table": (
        wide(["year", "xq", *EDGES], lambda year, counts: [year, "number", *counts])
        + "2018,other,9,9,9,9,9,9,9,9,9,9\n",
        "xq",
        1,
        "",
    ),
}


@pytest.mark.parametrize(("content", "column", "choice", "more"), QUESTIONS.values(), ids=QUESTIONS)
def test_the_offered_flag_gives_the_right_means(here, lbar, content, column, choice, more):
    (here / "a.csv").write_text(content)
    status, out, message = lbar("means", "a.csv", "--lc", 24)
    assert (status, out, column in message, "a.csv" in message) == (2, "", True, True)
    flags = [word.replace("VALUE", "number") for word in flags_in(message)[choice]]
    assert ("--labels" in message) == ("--labels" in more)
    more = [word.replace("_", " ") for word in more.split()]
    status, out, notes = lbar("means", "a.csv", "--lc", 24, *flags, *more)
    assert status == 0, notes
    assert printed(out) == approx(MEANS)


def test_a_column_of_several_length_types_is_named_and_one_can_be_chosen(here, lbar):
    (here / "a.csv").write_text(text(WITH_TOTAL, year="year", length="mid", xq="type"))
    status, _, message = lbar("means", "a.csv", "--lc", 24)
    assert (status, "'xq'" in message) == (2, True)
    assert printed(lbar("means", "a.csv", "--lc", 24, "--length-type", "fork")[1]) == approx(MEANS)


@pytest.mark.parametrize(
    ("content", "mean"),
    [
        (text(CLASSES, year="year", length="mid", xq="n"), 32),
        (text(WITH_GIANTS, year="year", length="mid", xq="kind"), (3636 + 2.5 * 4134) / 278),
    ],
)
def test_a_column_can_be_dismissed(here, lbar, content, mean):
    (here / "a.csv").write_text(content)
    dismissal = flags_in(lbar("means", "a.csv", "--lc", 24)[2])[-1]
    assert printed(lbar("means", "a.csv", "--lc", 24, *dismissal)[1])[2018] == approx(mean)


@pytest.mark.parametrize("name", ["catch_kg", "weight", "biomass (t)"])
def test_weight_by_class_is_not_offered_as_a_count(here, name):
    problem = refusal(text(CLASSES, year="year", bin="lower", **{name: "n"}))
    assert "weight_is_no_count" in problem.codes
    assert name in problem
    assert problem.flags == (("column", "count="),)


def test_weight_by_class_cannot_be_mapped_as_a_count(here):
    content = text(CLASSES, year="year", bin="lower", catch_kg="n")
    assert refusal(content, column=["count=catch_kg"]).code == "counts_are_weights"


def test_only_the_stock_that_has_the_fault_is_asked(here):
    tally = CLASSES.rename(columns={"mid": "length_cm", "n": "xq"})[["year", "length_cm", "xq"]]
    table = pd.concat([fish().assign(xq=3), tally.assign(species="hake")])
    one_stock(here, table, {"filters": {"species": "cod"}})
    assert problems_in()[0] == []
    assert len(prepared().sample.observed.lengths) == 720
    one_stock(here, table, {"filters": {"species": "hake"}, "lc": 24})
    with pytest.raises(InputError) as raised:
        prepared()
    assert ("column", "count=xq") in raised.value.problems[0].flags


@pytest.mark.parametrize("name", ["counts by half-year", "units", "species by size"])
def test_a_large_file_is_asked_the_same(here, lbar, monkeypatch, name):
    (here / "a.csv").write_text(QUESTIONS[name][0])
    small = lbar("means", "a.csv", "--lc", 24)
    monkeypatch.setattr(text_files, "FAST_FROM_BYTES", 0)
    monkeypatch.setattr(text_files, "LARGE_FROM_BYTES", 0)
    assert lbar("means", "a.csv", "--lc", 24) == small


def test_a_question_shows_no_value_of_an_unknown_column(here, lbar):
    names = np.where(WITH_GIANTS["kind"] == "a", "SECRET ONE", "SECRET TWO")
    (here / "a.csv").write_text(text(WITH_GIANTS, year="year", length="mid", xq=lambda _: names))
    for command in (("means", "--lc", 24), ("inspect",)):
        said = "".join(lbar(*command, "a.csv")[1:])
        assert ("species=xq" in said, "SECRET" in said) == (True, False)


@pytest.mark.parametrize(
    ("content", "code", "answer"),
    [
        (
            "year,length,value\n2018,25,3\n2018,28,1\n2018,33,9\n2018,41,2\n",
            "counts_hidden",
            "count=value",
        ),
        (
            "year,length,xq\n" + "".join(f"2018,{n},{n % 7 + 1}\n" for n in range(20, 90) if n % 3),
            "counts_hidden",
            "count=xq",
        ),
        (
            text(MIXED, year="year", length="mid", length_code=lambda t: IN_MM.astype(int)),
            "split_like_units",
            "length_unit=length_code",
        ),
    ],
    ids=["uneven classes", "one year with gaps", "coded units"],
)
def test_harder_tables_are_asked_about(here, content, code, answer):
    problem = refusal(content)
    assert (problem.code, problem.flags[0]) == (code, ("column", answer))


def test_a_flag_answers_a_question_about_a_second_file(here, lbar):
    (here / "a.csv").write_text("year,length\n2000,30\n")
    (here / "b.csv").write_text(QUESTIONS["counts"][0])
    command = "means", "a.csv", "b.csv", "--lc", 24
    assert lbar(*command)[0] == 2
    status, out, _ = lbar(*command, "--column", "count=xq")
    assert (status, printed(out)) == (0, pytest.approx({2000: 30} | MEANS))


@pytest.mark.parametrize(
    ("content", "flags", "mean"),
    [
        ("year,24,26,29\n2000,1,1,1\n", "--labels lower", (25 + 27.5 + 30.5) / 3),
        ("year,24,26,29\n2000,1,1,1\n", "--bin-width 1", (24.5 + 26.5 + 29.5) / 3),
        ("year,24,26,28+\n2000,1,1,2\n", "--bin-width 2", 27.5),
        (",2000,2001\n1,1,40\n2,30,2\n3,54,0\n4,9,1\n", "--layout records", 42),
        ("year,MeanLength,count\n2000,25,3\n2000,27,1\n", "--column length=MeanLength", 25.5),
        ("when,how long\n2000,25\n2000,28\n", "--column year=when --column length=howlong", 26.5),
        ("year,bin,n_kg\n2000,24,3\n2000,26,1\n", "--values raised", 25.5),
    ],
)
def test_a_flag_that_a_refusal_names_settles_it(here, lbar, content, flags, mean):
    (here / "a.csv").write_text(content)
    command = ["means", "a.csv", "--lc", 24]
    if "n_kg" in content:
        command += ["--column", "count=n_kg"]
    status, _, message = lbar(*command)
    assert (status, flags.split()[0] in message) == (2, True), message
    assert printed(lbar(*command, *flags.split())[1])[2000] == approx(mean)
