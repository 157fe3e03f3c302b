"""The integrated model and LBSPR from a config and the command, to the status and the report."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.fisheries import Truth, ogive, rise_and_fall
from support.projects import (
    assessed,
    fish,
    one_stock,
    prepared,
    problem_codes,
    problems_in,
    run_here,
    series,
    write_config,
)

from lbar import assess
from lbar.audit.aggregates import Aggregates
from lbar.config.loading import load_config, merge
from lbar.core.messages import Notes
from lbar.lengths.samples import effective_sizes
from lbar.models.integrated import constants
from lbar.models.integrated.inputs import build_fishery

approx = pytest.approx
LIFE = {"linf": 100, "k": 0.2, "m": 0.25, "l_mat": 55, "l_mat95": 60.5}
# Heavy fishing, cut too lately for the lengths to show.
CUT = Truth([np.append(rise_and_fall(0.45, 0.4, 14), [0.08, 0.08])])
FLAGS = ["--linf", 100, "--k", 0.2, "--m", 0.25, "--l-mat", 55, "--l-mat95", 60.5]
FEW = {"change_test": 0, "peels": 1, "leave_one_out": False, "growth": [], "m_factors": [0.6]}


def project(folder, truth=CUT, gears=("line",), **stock):
    truth.write(folder, gears)
    entry = {
        "sources": ["a", "series"],
        "unit": "cm",
        "life_history": LIFE,
        "models": {"ml": {"change_points": [0, 1]}, "integrated": {"index": "weight"}},
        "status": {"draws": 200},
        "diagnostics": FEW,
        "what_if": {"linf": [], "m": [0.2]},
    }
    sources = {"a": {"path": "a.csv", "labels": "midpoint"}, "series": {"path": "series.csv"}}
    write_config(folder, {"sources": sources, "stocks": {"a": merge(entry, stock)}})


def page(folder):
    run_here(("report_stock", "a"))
    return " ".join((folder / "results/stocks/a/report.qmd").read_text().replace("\\", "").split())


@pytest.mark.slow
def test_with_catch_it_gives_the_status_and_says_why_ml_differs(here):
    project(here, status={"target_spr": 0.4}, models={"integrated": {"real_jumps": 2005}})
    text = page(here)

    def table(name):
        return pd.read_csv(here / f"results/stocks/a/{name}.csv")

    row = table("status").iloc[0]
    assert (row["model"], row["status"], row["year"]) == ("integrated", "not overfishing", 2006)
    assert (row["spr"], row["f_over_f30"]) == approx((CUT.spr(), CUT.relative_f), abs=0.04)
    assert row["spr_lower"] < CUT.spr() < row["spr_upper"]
    assert CUT.spr(row["f_target"] / row["f"]) == approx(0.4, abs=0.03)
    assert row["p_overfishing"] == approx((table("draws")["spr"] < 0.4).mean(), abs=0.01)
    assert table("status_by_model").set_index("model")["status"]["ml"] == "overfishing"
    assert "while the catch shows how it has changed lately" in text
    for name in (
        "compositions",
        "composition-residuals",
        "fleet-selectivity",
        "population",
        "priors",
    ):
        assert f"figures/{name}.png" in text
    cases = table("sensitivities").set_index("case")["f_over_f_target"]
    assert cases["M 0.15 (-40%)"] > 1.15 * cases["Base"]
    assert table("retrospective").groupby("peel")["year"].max().tolist() == [2006, 2005]
    prior = table("priors").set_index("parameter").loc["m"]
    assert prior["prior_upper"] == approx(0.25 * np.exp(1.6449 * np.log1p(0.3**2) ** 0.5), rel=1e-4)


@pytest.mark.parametrize("is_plain", [False, True])
@pytest.mark.slow
def test_the_methods_show_the_model_that_was_fitted(here, is_plain):
    plain = {"selectivity": "flat", "recruitment_sd": 0, "index": "none", "start": "unfished"}
    asked = plain if is_plain else {"size_limits": {1996: 40, 2001: 41}}
    project(here, models={"integrated": asked}, diagnostics=False)
    text = page(here)
    terms = pd.read_csv(here / "results/stocks/a/model_terms.csv").set_index("term")
    only_if_fitted = [
        f"in units of {constants.DOME_WIDTH} Linf",
        f"log SD of 0.6 and an autocorrelation of {constants.RECRUIT_AUTOCORRELATION}",
        "**An index** is lognormal",
        "under an F that is estimated",
        "step at the size limits of 1996 and 2001.",
    ]
    assert [one in text for one in only_if_fitted] == [not is_plain] * 5
    assert [one in terms.index for one in ("dome", "recruitment", "index")] == [not is_plain] * 3
    assert r"\$" not in (here / "results/stocks/a/report.qmd").read_text(encoding="utf-8")
    assert f"{constants.OUTLIER_SHARE:.0%} may have any length" in text
    assert f"the years by catch, and is centred on an SPR of {constants.PRIOR_SPR}." in text
    assert ("a third of their SDs" in text) == (constants.NARROWING == 1 / 3)
    assert terms.loc["m", "sd"] == approx(np.log1p(0.3**2) ** 0.5 / 3, rel=1e-4)
    assert terms.loc["catch", "years"] == 16


def test_it_is_off_unless_asked_for_and_a_note_offers_it(here):
    project(here, models={"integrated": False}, diagnostics=False)
    row, tables = assessed()
    assert row["model"] == "ml"
    assert "catch_unused" in {*tables("notes")["code"]}


def test_the_analysts_order_of_models_stands(here):
    project(here, status={"models": "ml"}, diagnostics=False)
    row, tables = assessed()
    assert row["model"] == "ml"
    assert "integrated_not_listed" in {*tables("notes")["code"]}


def test_without_catch_it_stands_beside_ml(here):
    project(here, models={"integrated": {"catch": "none"}}, diagnostics=False)
    row, tables = assessed()
    assert row["model"] == "ml"
    assert tables("status_by_model")["label"].tolist()[-1] == "Integrated, no catch"


@pytest.mark.slow
def test_larger_females_that_defeat_the_mean_length_models(here):
    sexes = ({"linf": 130, "k": 0.15, "m": 0.15}, {"linf": 60, "k": 0.35, "m": 0.4})
    truth = Truth([rise_and_fall(0.12, 0.05, 16)], [ogive(70, 80)], sexes, l_mat=70)
    life = {
        "linf": 85,
        "l_mat": 70,
        "l_mat95": 77,
        "sexes": dict(zip(("female", "male"), sexes, strict=True)),
    }
    life["sexes"]["female"] = sexes[0] | {"linf": {"value": 1.3, "unit": "m", "assumed": True}}
    project(here, truth, life_history=life, diagnostics=False)
    text = page(here)
    row = pd.read_csv(here / "results/stocks/a/status.csv").iloc[0]
    assert (row["model"], row["assumed_values"]) == ("integrated", "linf")
    assert row["spr"] == approx(truth.spr(), abs=0.05)
    assert "The mean-length models could not be fitted" in text


def test_fleets_come_from_the_gears_of_the_lengths_and_the_catch(here):
    f = rise_and_fall(0.2, 0.15, 16)
    late = np.where(np.arange(16) < 6, 0, 0.1)
    truth = Truth([f, late, f / 20], [ogive(55, 65), ogive(25, 32, 3.0), ogive(55, 65)])
    with np.errstate(invalid="ignore"):
        project(here, truth, ("Line", "trap", "spear"), models={"ml": False}, diagnostics=False)
    lengths, catch = pd.read_csv("a.csv"), pd.read_csv("series.csv")
    lengths[lengths["gear"] != "spear"].replace("Line", "LINE").to_csv("a.csv", index=False)
    catch[catch["catch"] > 0].to_csv("series.csv", index=False)
    run_here()

    def tables(name):
        return pd.read_csv(f"results/stocks/a/{name}.csv")

    row = tables("status").iloc[0]
    l50 = tables("estimates").set_index("parameter")["value"][["l50[Line]", "l50[trap]"]]
    assert l50.tolist() == approx([55, 25], rel=0.06)
    assert row["spr"] == approx(truth.spr(), abs=0.05)
    assert tables("series")["catch"].tolist() == approx(sum(map(truth.catch, range(3))))
    assert "catch_without_lengths" in {*tables("notes")["code"]}
    # The sources are restricted, so a panel gets only the aggregates. They hold every digit.
    stock = load_config([Path("config/config.yaml")]).stocks["a"]
    raw, stored = (
        build_fishery("a", sample, stock, Notes())
        for sample in (
            prepared().sample,
            Aggregates(Path("results/stocks/a"), stock).values()["sample"],
        )
    )
    assert [one.catch for one in raw.fleets] == [one.catch for one in stored.fleets]
    assert raw.index.values.tolist() == stored.index.values.tolist()


def test_catch_by_gear_is_never_quietly_short(here):
    f = rise_and_fall(0.2, 0.15, 8)
    project(here, Truth([f, f], 2 * CUT.curves), ("line", "trap"), filters={"gear": "line"})
    assert problem_codes() == ["catch_of_some_gears"]
    project(here, Truth([f, f], [ogive(55, 65), ogive(25, 32)]), ("line", "trap"))
    pd.read_csv("series.csv").query("gear == 'line' or year > 1993").to_csv(
        "series.csv", index=False
    )
    config = load_config([Path("config/config.yaml")])
    trap = build_fishery("a", prepared().sample, config.stocks["a"], Notes()).fleets[1]
    assert (trap.name, min(trap.catch)) == ("trap", 1994)
    both = pd.read_csv("series.csv")
    both.fillna({"index": 99 + both["year"] % 2 * 20}).to_csv("series.csv", index=False)
    sample = prepared().sample
    assert sample.observed.series["index"].tolist() == both["index"].dropna().tolist()
    assert sample.observed.catch_and_indices.more_indices == ["trap"]
    both.assign(catch=[*both["catch"][:-1], np.nan]).to_csv("series.csv", index=False)
    assert prepared().sample.observed.series["catch"].isna().tolist() == [False] * 7 + [True]


def test_a_synthesis_file_brings_each_fleets_catch(here, reference):
    source = {"path": str(reference / "formats/ss324_china_rockfish.dat")}
    life = {"linf": 35, "k": 0.15, "m": 0.07, "l_mat": 28}
    stock = {"sources": "a", "unit": "cm", "life_history": life, "filters": {"gear": [1, 3]}}
    write_config(
        here, {"sources": {"a": source}, "stocks": {"a": stock | {"models": {"integrated": True}}}}
    )
    sample, config = prepared().sample, load_config([Path("config/config.yaml")])
    fleets = build_fishery("a", sample, config.stocks["a"], Notes()).fleets
    assert {fleet.name for fleet in fleets} == {"1", "3"}
    assert sum(sum(one.catch.values()) for one in fleets) == approx(
        sample.observed.series["catch"].sum()
    )


@pytest.mark.slow
def test_a_break_in_the_catch_leaves_no_status_and_gives_the_remedy(here):
    project(here, diagnostics=False)
    catch = pd.read_csv("series.csv")
    catch.assign(catch=catch["catch"] * np.repeat([1, 1000], 8)).to_csv("series.csv", index=False)
    text = page(here)
    assert pd.read_csv("results/stocks/a/status.csv")["status"][0] == "undetermined"
    assert "failed the check catch_units_steady" in text
    assert "Put every year in one unit" in text
    assert "none of its numbers should be used" in text


@pytest.mark.parametrize(
    ("stock", "code"),
    [
        ({"life_history": {"l_mat": None, "l_mat95": None}}, "integrated_needs_maturity"),
        ({"models": {"integrated": {"size_limits": {2000: 450}}}}, "size_limit_impossible"),
        ({"life_history": {"sexes": {"female": {"linf": 900}, "male": {}}}}, "sex_linf_unlike"),
    ],
)
def test_mistakes_are_found_before_any_fit(here, stock, code):
    project(here, **stock)
    assert problem_codes() == [code]


@pytest.mark.parametrize(
    ("life", "key"),
    [
        ({"sexes": {"female": {"k": -1}, "male": {}}}, "sexes.female.k"),
        ({"cv_length": 10}, "cv_length"),
    ],
)
def test_an_impossible_value_is_named(here, life, key):
    project(here, life_history=life)
    assert key in " ".join(problems_in()[0])


def test_a_series_that_was_expected_and_is_missing_gets_a_warning(here):
    project(here, sources="a", models={"integrated": {"catch": "weight"}})
    problems, said = problems_in()
    assert not problems
    assert all(f"the sources have no {role}" in " ".join(said) for role in ("index", "catch"))


def test_mean_lengths_are_refused(here):
    project(here, lc=40)
    series([0.5]).to_csv("a.csv", index=False)
    assert problem_codes() == ["integrated_needs_lengths"]


def test_the_command(here, lbar):
    CUT.write(here)
    asked = ["fit", "a.csv", "series.csv", "--labels", "midpoint", "--model", "integrated", *FLAGS]
    asked[1:1] = "--real-jump", 2005
    status, out, said = lbar(*asked, "--json")
    found = json.loads(out)
    assert (status, found["status"], found["usable"]) == (0, "not overfishing", True)
    assert found["spr_lower"] < found["spr"] == approx(CUT.spr(), abs=0.04)
    assert "takes the index to be by weight" in said
    assert "probability of overfishing is" in lbar(*asked, "--index", "none")[1]
    assert lbar(*asked[:-4])[0] == 2


def test_lbspr_serves_a_stock_with_one_year(here, lbar):
    steady = Truth([np.array([0.2])], f_before=0.2)
    project(
        here, steady, sources="a", models={"integrated": False, "equilibrium": {"methods": "lbspr"}}
    )
    text = page(here)
    row = pd.read_csv("results/stocks/a/status_by_model.csv").set_index("model").loc["lbspr"]
    assert (row["spr"], row["f"]) == approx((steady.spr(), 0.2), abs=0.03)
    assert f"LBSPR puts SPR at {row['spr']:.2f}" in text.partition("# Data")[0]
    found = json.loads(
        lbar("fit", "a.csv", "--labels", "midpoint", "--model", "lbspr", *FLAGS, "--json")[1]
    )
    assert found["package_spr"] > found["spr"] == approx(row["spr"])


def test_latest_means_beyond_linf_stop_only_the_estimators_that_use_them(here):
    lengths = fish(8).assign(length_cm=lambda t: t["length_cm"] + 50 * (t["year"] == 2007))
    one_stock(here, lengths, {"models": {"equilibrium": {"years": 1, "replicates": 100}}})
    family = assess().stocks["a"].stages.families["equilibrium"]
    assert family.skipped["Beverton-Holt"].code == "beyond_linf"
    assert "LBSPR" in [fit.label for fit in family.fits]


@pytest.mark.parametrize("correlation", [0, 0.3])
def test_the_likeness_of_a_trips_fish_lowers_the_sample_size(correlation):
    """Kish's design effect for clusters of 10 is 1 + 9 r."""
    rng, trip = np.random.default_rng(0), np.arange(12_000) // 10
    shared, own = rng.standard_normal(1200)[trip], rng.standard_normal(len(trip))
    length = 50 + correlation**0.5 * shared + (1 - correlation) ** 0.5 * own
    rows = pd.DataFrame(
        {"year": trip // 40, "trip": trip, "length": length, "count": 1.0, "abundance": 1.0}
    )
    assert effective_sizes(rows).tolist() == approx([400 / (1 + 9 * correlation)] * 30, rel=0.1)
    assert effective_sizes(rows.assign(trip=-1)).tolist() == approx([400] * 30)
