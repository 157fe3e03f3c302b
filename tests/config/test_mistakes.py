"""Mistakes that users make, each with a message in their terms."""

import re

import numpy as np
import pandas as pd
import pytest
from support import ROOT
from support.projects import assessed, edit_config, fish, one_stock, problems_in

from lbar.config import schema
from lbar.config.loading import load_config, read_yaml
from lbar.config.project import Config

SERIES = pd.DataFrame(
    {"year": range(2000, 2012), "mean_length_cm": 55.0, "n": 50, "index": 1.0, "effort": 5.0}
)
BACKWARDS = {"length_type": "fork", "conversions": [{"from": "total", "to": "fork", "b": 1.08}]}


def spoiled(column, value):
    return SERIES.assign(**{column: SERIES[column].where(SERIES["year"] != 2004, value)})


@pytest.mark.parametrize(
    ("table", "stock", "message"),
    [
        (
            fish().assign(length_cm=lambda t: 10 * t["length_cm"]),
            {},
            "lengths are in mm and Linf in cm",
        ),
        (
            fish(),
            {"life_history": {"linf": 1000, "l_mat": 500}},
            "lengths are in cm and Linf in mm",
        ),
        (
            SERIES,
            {"life_history": {"linf": 1000, "l_mat": 500}},
            "lengths are in cm and Linf in mm",
        ),
        (fish(), {"life_history": {"l_mat": 100}}, r"maturity \(100\) is at or above Linf"),
        (SERIES, {"lc": 100}, r"Lc \(100\) is at or above Linf"),
        (fish(), {"lc": 4}, "far below the smallest fish"),
        (
            SERIES.assign(mean_length_cm=550),
            {},
            r"\(550\) is at or above Linf.*in mm and Linf in cm",
        ),
        (fish(), {"life_history": {"k": None}}, "Growth is missing: set life_history.k"),
        (
            pd.DataFrame({"year": [2000], "40cm": 1, "40.5cm": 2, "41cm": 1}),
            {},
            "0.5 wide.*`labels`",
        ),
        (fish().assign(length_type="TL"), BACKWARDS, "applied backwards: try a: -?0, b: 0.925926"),
        (
            fish(),
            {"length_type": "fork", "conversions": [{"from": "fork", "to": "total", "b": 1.25}]},
            "backwards: use from: total, to: fork.*b: 0.8",
        ),
        (fish(), {"filters": {"species": "codd"}}, "'codd' matches nothing. Did you mean 'cod'"),
        (fish(), {"filters": {"where": {"gaer": "line"}}}, "no column 'gaer'.*Did you mean 'gear'"),
        (fish(), {"filters": {"where": {"vessel_name": "x"}}}, "identifies people or vessels"),
        (spoiled("effort", np.nan), {"models": {"effort": True}}, "Effort has a gap in 2004"),
        (
            spoiled("index", 0),
            {"models": {"mlcr": {"index": "numbers"}}},
            "index is zero in 2004.*normal error",
        ),
        (spoiled("n", np.nan), {}, "sample size is missing in 2004"),
        (
            fish(),
            {"life_histroy": {}},
            r"config.yaml: stocks.a.life_histroy: unknown key. Did you mean 'life_history'",
        ),
        (
            fish(),
            {"life_history": {"k": {"value": 0.2, "CV": 0.1}}},
            r"life_history.k.CV: unknown key. Did you mean 'cv'",
        ),
        (fish(), {"life_history": {"k": "0,2"}}, "life_history.k.*found '0,2'.*valid number"),
        (fish(), {"life_history": {"m": 30}}, "life_history.m: 30 is outside"),
        (fish(), {"sources": "b"}, "there is no source 'b'"),
        (fish(), {"unit": None}, "Set the stock's `unit`"),
        (
            fish().rename(columns={"length_cm": "length"}),
            {},
            "a.csv: The file does not state its unit",
        ),
        (fish(), {"models": {"ml": {"change_points": 13}}}, "less than or equal to 12"),
        (fish(), {"search": {"known_changes": [1950]}}, r"known change \(1950\) lies outside"),
        (SERIES, {"status": {"selectivity": "estimate"}}, "Mean lengths cannot show selectivity"),
        (SERIES, {"status": {"selectivity": {"l50": 350}}}, "l50 is 350, but Linf is 100"),
        (SERIES, {"status": {"selectivity": {"l50": 35, "l95": 30}}}, "cannot be below it"),
        (SERIES, {"status": {"selectivity": "knife"}}, "selectivity.rule.*knife_edge"),
        (SERIES, {"lc": "mode"}, "Mean lengths cannot show Lc"),
        (fish(), {"text": {"summary": "notes.md"}}, "notes.md: There is no such file"),
    ],
)
def test_a_mistake_is_an_error_that_names_it(here, table, stock, message):
    one_stock(here, table, stock)
    (problem,) = problems_in()[0]
    assert re.search(message, problem)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            fish().assign(length_cm=lambda t: t["length_cm"].where(t["year"] != 2003, 30)),
            "No fish reached Lc in 2003",
        ),
        (fish(7), "Too few years for 2 changes: that needs 8 mean lengths, and the data have 7"),
        (SERIES.drop(columns="n"), "No column of sample sizes"),
    ],
)
def test_a_doubt_is_a_warning_that_names_it(here, table, message):
    one_stock(here, table)
    problems, lines = problems_in()
    assert not problems
    assert re.search(message, "\n".join(lines))


def test_a_mistyped_length_that_moves_a_mean_is_refused(here):
    one_stock(here, fish().assign(length_cm=lambda t: t["length_cm"].where(t.index != 5, 550)))
    assert "screening.length_range" in problems_in()[0][0]


def test_an_lc_from_a_rule_starts_where_rounded_lengths_really_do(here):
    # Fish from 40 cm up that are rounded to 5 cm are those from 42.5 up, once Lc is 45.
    rounded = fish(a_year=2000).assign(length_cm=lambda t: (t["length_cm"] / 5).round() * 5)
    one_stock(here, rounded, {"lc": "mode", "diagnostics": False})
    row = assessed()[0]
    assert (row["lc"], row["z"]) == pytest.approx((42.5, 0.6), rel=0.03)


def test_a_filter_that_misses_another_spelling_of_the_species_warns(here):
    table = fish().assign(species_code=7)
    table.loc[:9, "species"] = "cod, Atlantic"
    one_stock(here, table, {"filters": {"species": "cod"}})
    assert "'cod, Atlantic' have this species' code" in "".join(problems_in()[1])


def test_problems_in_the_config_and_in_the_data_come_together(here):
    one_stock(here, fish(), {"filters": {"gear": "net"}, "life_history": {"l_mat": 120}})
    edit_config(
        here,
        {
            "sead": 1,
            "sources": {"b": {"path": "gone.csv"}},
            "stocks": {"c": {"sources": "a", "lc": -1}, "../d": {"sources": "a"}},
        },
    )
    found = "\n".join(problems_in()[0])
    for part in (
        "'seed'",
        "gone.csv",
        "stocks.c.lc",
        "'../d' cannot name a file",
        "'net' matches nothing",
        "maturity (120)",
    ):
        assert part in found


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed: 1\nseed: 2\n", "line 2: the key 'seed' appears twice"),
        ("stocks:\n\ta: 1\n", "line 2"),
        ("", "holds no settings"),
        ("format_version: 2\n", "format_version"),
    ],
)
def test_bad_yaml(here, lbar, text, message):
    (here / "c.yaml").write_text(text)
    status, _, error = lbar("check", "--config", "c.yaml")
    assert status == 2
    assert message in error


def test_a_config_in_a_legacy_code_page_is_refused(here, lbar):
    (here / "c.yaml").write_bytes("title: Mérou".encode("cp1252"))
    assert "Save it as UTF-8" in lbar("check", "--config", "c.yaml")[2]


def test_defaults_apply_and_yaml_keeps_codes_as_text(here):
    (here / "c.yaml").write_text(
        "sources: {a: {path: a.csv}}\ndefaults: {sources: a, lc: mode, life_history: {m: {value:"
        " 0.2, source: Book}}, models: {effort: }}\nstocks: {x: {lc: 30, life_history: {m: {value:"
        " 0.3}}, filters: {area: NO, species: 0100}}}\n"
    )
    stock = load_config([here / "c.yaml"]).stocks["x"]
    assert (stock.filters.area, stock.filters.species) == (["NO"], ["0100"])
    assert (stock.lc.value, stock.life_history.m.value, stock.life_history.m.source) == (
        30,
        0.3,
        "",
    )
    assert stock.models.effort is not None


@pytest.mark.parametrize(
    "path", sorted((ROOT / "config").glob("*.yaml")), ids=lambda path: path.name
)
def test_a_resolved_config_reads_back_the_same(path):
    resolved = load_config([path]).model_dump(mode="json")
    assert Config.model_validate(resolved).model_dump(mode="json") == resolved


def test_the_table_of_keys_is_the_schemas():
    text = (ROOT / "config/README.md").read_text(encoding="utf-8")
    assert text == schema.markdown()
    assert "| None |" not in text


@pytest.mark.parametrize("form", ["[{}]", "{{<<: [{}]}}"])
def test_nested_aliases_are_refused_before_they_are_written_out(here, lbar, form):
    lines = [f"a{n}: &a{n} " + form.format(", ".join([f"*a{n - 1}"] * 9)) for n in range(1, 12)]
    (here / "c.yaml").write_text("\n".join(["a0: &a0 {x: 1}", *lines]))
    status, _, err = lbar("run", "--config", "c.yaml")
    assert (status, "once its aliases (*name) are written out" in err) == (2, True)


@pytest.mark.parametrize("encoding", ["utf-16", "utf-32", "utf-8-sig"])
def test_a_config_may_be_in_any_unicode_encoding(here, encoding):
    (path := here / "c.yaml").write_text("title: Mérou\nseed: 3\n", encoding, newline="\r\n")
    assert read_yaml(path) == {"title": "Mérou", "seed": 3}
