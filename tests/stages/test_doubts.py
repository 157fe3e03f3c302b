"""Slips and harmless edits to a simulated fishery give the clean answer, or none and a question."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.fisheries import EDGES, Truth, ogive, rise_and_fall
from support.projects import assessed, one_stock, refusals, series

import lbar
from lbar.config.loading import merge
from lbar.config.project import Config
from lbar.core.messages import Notes
from lbar.data.gears import nearly_match
from lbar.errors import InputError
from lbar.ingest.reading import read_source
from lbar.ingest.sources import locate
from lbar.models.integrated.inputs import build_fishery
from lbar.stages.running import InMemory

approx = pytest.approx
F = rise_and_fall(0.3, 0.3, 14)
TRUTH = Truth([F, F / 2], [ogive(50, 60), ogive(28, 36, 3.0)], f_before=0.03)
GEARS, LAST = ("longline", "trap"), int(TRUTH.years[-1])
LIFE = {"linf": 100, "k": 0.2, "m": 0.25, "l_mat": 55}


def simulated(seed=0):
    """Tables of lengths, catch and an index, with sampling error."""
    rng, years = np.random.default_rng(seed), TRUTH.years
    lengths, catch = [], []
    for number, gear in enumerate(GEARS):
        counts = pd.DataFrame(rng.multinomial(400, TRUTH.compositions(number)), years, EDGES + 2)
        rows = counts.rename_axis(index="year", columns="length_cm").stack().rename("count")
        lengths.append(rows[rows > 0].reset_index().assign(gear=gear))
        catch.append(pd.DataFrame({"year": years, "gear": gear, "catch_t": TRUTH.catch(number)}))
    index = TRUTH.index() * rng.lognormal(0, 0.1, len(years))
    return {
        "lengths": pd.concat(lengths, ignore_index=True),
        "catch": pd.concat(catch, ignore_index=True),
        "indices": pd.DataFrame({"year": years, "gear": "longline", "index": index}),
    }


def config_of(folder, tables, stock=None):
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    sources = {name: {"path": str(folder / f"{name}.csv")} for name in tables}
    sources["lengths"]["labels"] = "midpoint"
    usual = {
        "sources": list(tables),
        "unit": "cm",
        "life_history": LIFE,
        "models": {"ml": False, "integrated": {"index": "weight", "selectivity": "dome"}},
        "status": {"draws": 200},
        "advice": {"rules": "acl", "projection_years": 2},
        "diagnostics": False,
    }
    return {"sources": sources, "stocks": {"a": merge(usual, stock or {})}}


def answer(folder, tables, stock=None):
    """The summary's row, the first year's advice by rule, and the notes' codes."""
    results = lbar.assess(config_of(folder, tables, stock)).stocks["a"].tables
    advice = results["advice"].set_index("rule")["catch"]
    return results["status"].iloc[0], advice, {*results["notes"]["code"]}


def fishery_of(content):
    config = Config.model_validate(content)
    sources = {name: read_source(locate(s, None), s, []) for name, s in config.sources.items()}
    sample = InMemory(config, sources).run("select_lc", "a")[1]["sample"]
    return build_fishery("a", sample, config.stocks["a"], Notes())


def model_inputs(folder, tables):
    """All that the integrated model is given, less the names."""
    fishery = fishery_of(config_of(folder, tables))
    fleets = [(f.compositions, f.sample_sizes, [*f.catch.values()]) for f in fishery.sampled]
    return fleets, [index.values / index.values[0] for index in fishery.all_indices]


def scaled(tables, name, column, query, factor):
    table = tables[name]
    return tables | {
        name: table.assign(
            **{column: table[column].mask(table.eval(query), table[column] * factor)}
        )
    }


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("doubts")


@pytest.fixture(scope="module")
def clean(folder):
    return model_inputs(folder, simulated())


def assert_same_inputs(changed, clean, catch_tolerance=1e-6):
    for fleet, clean_fleet in zip(changed[0], clean[0], strict=True):
        np.testing.assert_allclose(fleet[0], clean_fleet[0])
        np.testing.assert_allclose(fleet[1], clean_fleet[1], rtol=1e-6)
        np.testing.assert_allclose(fleet[2], clean_fleet[2], rtol=catch_tolerance)
    np.testing.assert_allclose(changed[1], clean[1], rtol=1e-3)


@pytest.mark.slow
@settings(max_examples=4)
@given(st.sampled_from(GEARS), st.floats(0.1, 0.9), st.integers(0, 99))
def test_a_gear_split_in_two_is_the_same_gear(folder, clean, gear, share, seed):
    tables = simulated()
    for name, column in (("lengths", "count"), ("catch", "catch_t")):
        rows, rest = (tables[name].query(f"gear {sign} '{gear}'") for sign in ("==", "!="))
        part = share * rows[column]
        if name == "lengths":
            part = np.random.default_rng(seed).binomial(rows[column], share)
        east = rows.assign(**{"gear": f"{gear} east", column: part})
        west = rows.assign(**{"gear": f"{gear} west", column: rows[column] - part})
        tables[name] = pd.concat([rest, east, west]).query(f"{column} > 0")
    if seed % 2:
        tables["indices"]["gear"] = tables["indices"]["gear"].replace(gear, f"{gear} east")
    fishery = fishery_of(config_of(folder, tables))
    assert fishery.index.gear == fishery.fleets[0].name
    assert_same_inputs(model_inputs(folder, tables), clean)


@settings(max_examples=3)
@given(st.floats(0.0001, 0.015), st.sampled_from([-8, 8]))
def test_a_gear_with_a_trifling_catch_changes_nothing(folder, clean, share, longer):
    tables = simulated()
    lengths, catch = (tables[name].query("gear == 'longline'") for name in ("lengths", "catch"))
    spear = lengths.assign(gear="spear", length_cm=lengths["length_cm"] + longer)
    spear = spear[spear["length_cm"].between(*tables["lengths"]["length_cm"].agg(["min", "max"]))]
    tables["lengths"] = pd.concat([tables["lengths"], spear])
    tables["catch"] = pd.concat(
        [tables["catch"], catch.assign(gear="spear", catch_t=share * catch["catch_t"])]
    )
    assert_same_inputs(model_inputs(folder, tables), clean, catch_tolerance=1.01 * share)


@settings(max_examples=3)
@given(st.floats(0.01, 1000), st.integers(0, 5), st.booleans())
def test_an_index_listed_twice_counts_once(folder, clean, scale, years_short, is_first):
    tables = simulated()
    copy = tables["indices"][years_short:].assign(gear="standardised")
    copy["index"] *= scale
    pair = [copy, tables["indices"]]
    tables["indices"] = pd.concat(pair if is_first else pair[::-1])
    assert_same_inputs(model_inputs(folder, tables), clean)


@pytest.mark.parametrize("renamed", [f"year >= {LAST - 4}", f"year < {LAST - 8}"])
def test_a_gear_renamed_in_part_of_the_catch_is_the_same_gear(folder, clean, renamed):
    tables = simulated()
    tables["catch"].loc[tables["catch"].eval(f"gear == 'trap' and {renamed}"), "gear"] = "FPO"
    assert_same_inputs(model_inputs(folder, tables), clean)


def test_a_stray_row_after_the_last_year_is_no_change_of_unit(folder):
    tables = simulated()
    stray = pd.DataFrame({"year": [LAST + 1], "gear": "spear", "catch_t": 0.0002})
    row = answer(folder, tables | {"catch": pd.concat([tables["catch"], stray])})[0]
    assert row["spr"] == approx(TRUTH.spr(), abs=0.08)


@pytest.mark.parametrize("is_wide", [False, True])
def test_a_span_of_years_is_one_sample_of_them_all(folder, clean, is_wide):
    tables = simulated()
    rows, span = tables["lengths"], f"{LAST - 2}-{LAST}"
    rows["year"] = rows["year"].astype(str).where(rows["year"] < LAST - 2, span)
    rows = rows.groupby(["year", "gear", "length_cm"])["count"].sum()
    tables["lengths"] = (rows.unstack(fill_value=0) if is_wide else rows).reset_index()
    config = config_of(folder, tables)
    config["sources"]["lengths"]["unit"] = "cm"
    (longline, _) = fishery_of(config).fleets
    assert longline.pooled_from == dict.fromkeys(range(LAST - 2, LAST + 1), LAST - 2)
    assert longline.sample_sizes[-3:] == approx([400] * 3)
    assert longline.compositions[-1] == approx(clean[0][0][0][-3:].mean(axis=0))


def test_years_that_lack_their_discards_are_a_doubt(folder):
    tables = simulated()
    whole = tables["catch"].rename(columns={"catch_t": "landings_t"})
    halves = whole.assign(landings_t=whole["landings_t"] / 2)
    tables["catch"] = halves.assign(
        discards_t=halves["landings_t"].where(halves["year"] < LAST - 4)
    )
    stock = {"models": {"integrated": {"discards": "measured"}}}
    assert "discards_absent" in answer(folder, tables, stock)[0]["reason_codes"].split()


def test_the_clean_data_give_the_true_status_and_raise_no_doubt(folder):
    row, advice, codes = answer(folder, simulated())
    assert row["spr"] == approx(TRUTH.spr(), abs=0.08)
    assert advice.notna().all()
    assert not {"doubt_open", "doubt_harmless"} & codes


@pytest.mark.parametrize(
    ("slip", "code"),
    [
        (("catch", "catch_t", f"year == {LAST}", 0.4), "last_catch_partial"),
        (
            ("catch", "catch_t", f"year == {LAST} and gear == 'longline'", 0.02),
            "last_catch_partial",
        ),
        (("catch", "catch_t", f"year >= {LAST - 1}", 0.35), "last_catches_partial"),
        (("catch", "catch_t", f"year >= {LAST - 3}", 0.1), "unit_may_change"),
        (("catch", "catch_t", f"year >= {LAST - 3}", 6), "unit_may_change"),
        (("catch", "catch_t", f"year >= {LAST - 8}", 1 / 20), "unit_may_change"),
        (("catch", "catch_t", f"year >= {LAST - 5} and gear == 'trap'", 20), "unit_may_change"),
        (("catch", "catch_t", f"year == {LAST - 6}", 1 / 20), "year_odd"),
        (("indices", "index", f"year == {LAST - 1}", 10), "year_odd"),
        (("indices", "index", f"year == {LAST - 1}", 0), "index_zero_unclear"),
        (("indices", "index", f"year >= {LAST - 5}", 10), "unit_may_change"),
        (("indices", "index", f"year >= {LAST - 5}", 4), "unit_may_change"),
    ],
)
def test_a_doubt_that_matters_leaves_no_verdict_and_no_advice(folder, slip, code):
    row, advice, _ = answer(folder, scaled(simulated(), *slip))
    assert row["status"] == "undetermined"
    assert code in row["reason_codes"].split()
    assert row[["f_over_f_target", "p_overfishing", "biomass_status"]].isna().all()
    assert advice.isna().all()


def test_the_setting_that_a_doubt_names_settles_it(folder):
    tables = scaled(simulated(), "catch", "catch_t", f"year == {LAST}", 0.4)
    row, advice, _ = answer(folder, tables, {"models": {"integrated": {"real_jumps": LAST}}})
    assert row["model"] == "integrated"
    assert advice.notna().all()


def test_a_large_gear_missing_from_the_last_year_is_a_doubt(folder):
    tables = simulated()
    for name in ("lengths", "catch"):
        tables[name] = tables[name].query("gear == 'trap' or year < @LAST")
    assert "catch_part_absent" in answer(folder, tables)[0]["reason_codes"].split()


def test_the_word_survey_in_a_name_moves_nothing_and_its_doubt_is_only_noted(folder):
    tables = simulated()
    tables["indices"] = tables["indices"].assign(gear="charter survey")
    row, _, codes = answer(folder, tables)
    tables["indices"] = tables["indices"].assign(gear="charter")
    plain_row, _, plain_codes = answer(folder, tables)
    assert ("doubt_harmless" in codes, "doubt_harmless" in plain_codes) == (True, False)
    assert row["f_over_f_target"] == approx(plain_row["f_over_f_target"], rel=1e-6)


@pytest.mark.parametrize(
    ("first", "second", "is_near"),
    [
        ("longline", "long line", True),
        ("longline", "Long-line", True),
        ("longline", "longlnie", True),
        ("trap", "traps", True),
        ("hook and line", "line and hook", True),
        ("trap north", "trap south", False),
        ("Trawl_N", "Trawl_S", False),
        ("TrawlN", "TrawlS", False),
        ("survey1", "survey3", False),
        ("cHL", "cLL", False),
        ("longline", "handline", False),
    ],
)
def test_names_that_nearly_match(first, second, is_near):
    assert nearly_match(first, second) == nearly_match(second, first) == is_near


@pytest.mark.parametrize("name", ["lengths", "catch", "indices"])
def test_a_misspelt_gear_is_a_question(folder, name):
    tables = simulated()
    tables[name] = tables[name].replace("longline", "longlin")
    with pytest.raises(InputError) as refusal:
        model_inputs(folder, tables)
    assert refusal.value.problems[0].code == "gears_nearly_match"


def test_a_gear_under_another_name_is_not_taken_for_a_survey(folder):
    tables = simulated()
    tables["lengths"] = tables["lengths"].replace("longline", "LL")
    with pytest.raises(InputError) as refusal:
        model_inputs(folder, tables)
    assert refusal.value.problems[0].code == "gear_may_be_renamed"


def test_a_closure_with_bycatch_does_not_hold_the_next_limit_to_the_bycatch(folder):
    tables = simulated()
    last = tables["catch"].query("year == @LAST")
    closed = [last.assign(year=LAST + n, catch_t=last["catch_t"] / 25) for n in (1, 2, 3)]
    tables["catch"] = pd.concat([tables["catch"], *closed])
    advice = answer(folder, tables, {"advice": {"ramp": [0, 0.01]}})[1]
    assert advice["acl"] == approx(0.4 * advice["abc"], rel=0.01)


YEARS = np.arange(1990, 2020)


def from_means(here, advice, **columns):
    one_stock(
        here, series([0.6], n=2000).assign(**columns), {"advice": advice, "diagnostics": False}
    )
    return refusals()


@pytest.mark.parametrize(
    ("advice", "columns", "code"),
    [
        ("acl", {"catch": np.where(YEARS < 2016, 100, np.nan)}, "series_stale"),
        (
            "rb",
            {"catch": 100.0, "index": np.where(YEARS < 2016, 1 + YEARS % 2, np.nan)},
            "series_stale",
        ),
        (
            "rb",
            {"catch": np.where(YEARS < 2019, 100, 20), "index": 1 + YEARS % 2},
            "last_catch_partial",
        ),
        (
            "rb",
            {"catch": np.where(YEARS < 2018, 100, 5), "index": 1 + YEARS % 2},
            "last_catches_partial",
        ),
        ("rb", {"catch": np.where(YEARS != 2018, 100, 10), "index": 1 + YEARS % 2}, "year_odd"),
        (
            "rb",
            {
                "catch": 100.0,
                "cpue_trap": 1.05 ** -(YEARS - 1990.0),
                "cpue_line": 1.1 ** (YEARS - 1990.0),
            },
            "index_unchosen",
        ),
        ("acl", {"catch": np.where(YEARS < 2017, 100, 55)}, "catch_change_unseen"),
        ({"rules": "acl", "last_acl": {2018: 90}}, {"catch": 100.0}, "second_limit"),
    ],
)
def test_mean_lengths_keep_their_status_where_the_advice_is_refused(here, advice, columns, code):
    tables, reasons = from_means(here, advice, **columns)
    assert tables["status"]["f"].item() == approx(0.4, abs=0.03)
    assert tables["advice"]["catch"].isna().all()
    (reason,) = reasons.values()
    assert code in reason.codes
    assert {*tables["advice"]["reason"]} == {reason}


def test_an_index_that_its_file_counts_in_numbers_is_warned_of(here):
    codes = {*from_means(here, "rb", catch=100.0, index_numbers=1 + YEARS % 2)[0]["notes"]["code"]}
    assert "index_in_numbers" in codes


# F rises from 0.1 to 0.4 with it.
EFFORT = np.where(YEARS < 2003, 10, 40) + YEARS % 3 / 10


@pytest.mark.parametrize(
    ("columns", "code"),
    [
        ({"effort": EFFORT}, ""),
        ({"effort": EFFORT / np.where(YEARS == 2019, 4, 1)}, "effort_odd"),
        ({"effort": EFFORT / np.where(YEARS >= 2018, 8, 1)}, "unit_may_change"),
        ({"mean_length_cm": lambda t: t["mean_length_cm"].mask(YEARS == 2018, 99)}, "mean_odd"),
    ],
)
def test_a_slip_in_the_effort_or_in_a_mean_leaves_no_status(here, columns, code):
    table = series([0.3, 0.6], [2003], n=2000).assign(effort=EFFORT).assign(**columns)
    one_stock(here, table, {"models": {"ml": False, "effort": True}, "diagnostics": False})
    row = assessed()[0]
    assert code in row["reason_codes"].split() if code else row["f"] == approx(0.4, abs=0.03)
