"""Surveys, several indices, unsure catch and discards: from files to the report and a rebuild."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from support.fisheries import EDGES, Truth, ogive, rise_and_fall
from support.projects import assessed, edit_config, prepared, problem_codes, run_here, write_config

from lbar.config.loading import load_config
from lbar.core.messages import Notes
from lbar.ingest.sources import load_sources
from lbar.models.integrated.inputs import build_fishery
from lbar.report.loaded import StockResults
from lbar.report.sentences import what_would_settle_it
from lbar.simulation.loop.real_stock import RealStock, past_of_posterior
from lbar.simulation.loop.world import OperatingModel
from lbar.stages.running import InMemory, call_by_name

approx = pytest.approx
F = rise_and_fall(0.3, 0.22, 12)
TRUTH = Truth([F, F / 4], [ogive(45, 55), ogive(30, 36, 2.0)])
YOUNG = ogive(18, 24)
LIFE = {"linf": 100, "k": 0.2, "m": 0.25, "l_mat": 55}
FLAGS = ["--linf", 100, "--k", 0.2, "--m", 0.25, "--l-mat", 55]
FILES = ["lengths.csv", "landings.csv", "indices.csv"]


def write(folder):
    rng, years = np.random.default_rng(0), TRUTH.years
    seen = np.add.reduceat(TRUTH.at_length * YOUNG, EDGES.astype(int), axis=1)
    shares = {"line": TRUTH.compositions(0), "trap": TRUTH.compositions(1)}
    shares["dive survey"] = seen / seen.sum(axis=1, keepdims=True)
    counts = pd.concat(
        {g: pd.DataFrame(rng.multinomial(150, s), years, EDGES + 2) for g, s in shares.items()}
    )
    counts = counts.rename_axis(index=["gear", "year"], columns="length_cm").stack().rename("count")
    counts[counts > 0].to_csv(folder / FILES[0])
    line = {"gear": "line", "landings": TRUTH.catch(0), "cv": 0.05, "discards": TRUTH.catch(0) / 20}
    trap = {"gear": "trap", "landings": TRUTH.catch(1), "cv": 0.5, "discards": 0}
    indices = (
        {"gear": "line", "index": TRUTH.index(), "kind": "weight"},
        {"gear": "dive survey", "index": TRUTH.at_length @ YOUNG, "kind": "numbers"},
    )
    for name, parts in zip(FILES[1:], ((line, trap), indices), strict=True):
        rows = pd.concat(pd.DataFrame({"year": years} | one) for one in parts)
        rows.to_csv(folder / name, index=False)


def project(folder, integrated=True, **stock):
    write(folder)
    sources = {name[:-4]: {"path": name} for name in FILES}
    sources["lengths"]["labels"] = "midpoint"
    sources["landings"]["discard_mortality"] = 0.5
    entry = {
        "sources": [*sources],
        "unit": "cm",
        "life_history": LIFE,
        "means": {"gear": "line"},
        "models": {"ml": False, "integrated": integrated},
        "diagnostics": False,
    }
    write_config(folder, {"sources": sources, "stocks": {"a": entry | stock}})


def fishery():
    config = load_config([Path("config/config.yaml")])
    return build_fishery("a", prepared().sample, config.stocks["a"], Notes())


def test_every_gears_data_reach_the_model(here):
    project(here)
    found = fishery()
    line, trap = found.fleets
    assert [one.name for one in found.sampled] == ["line", "trap", "dive survey"]
    assert [(one.gear, one.kind) for one in found.all_indices] == [
        ("line", "weight"),
        ("dive survey", "numbers"),
    ]
    assert [*line.catch.values()] == approx(1.025 * TRUTH.catch(0))
    assert [*line.discards.values()] == approx(0.025 * TRUTH.catch(0))
    assert [*trap.catch_cv.values()] == approx([0.5] * 12)


def test_the_config_narrows_them(here):
    asked = {"discards": "measured", "gear_selectivity": {"TRAP": "dome"}}
    project(here, asked, use_index="dive survey")
    found = fishery()
    assert [one.name for one in found.all_indices] == ["dive survey"]
    assert [(one.selectivity, one.discards) for one in found.fleets] == [(None, {}), ("dome", {})]
    project(here, {"gear_selectivity": {"net": "dome"}})
    assert problem_codes() == ["gear_not_fitted"]


@pytest.mark.parametrize(
    ("origin", "gear"), [("unknown", None), ("fishery", "line"), ("survey", "survey")]
)
def test_an_index_that_names_no_gear(here, origin, gear):
    project(here, {"index_origin": origin})
    pd.DataFrame({"year": TRUTH.years, "cpue": TRUTH.index()}).to_csv(FILES[2], index=False)
    assert fishery().index.gear == gear


@pytest.mark.slow
def test_the_report_and_a_rebuild_from_the_aggregates(here, lbar):
    few = {"peels": 2, "leave_one_out": False, "growth": [], "m_factors": []}
    project(here, diagnostics=few, what_if=False, status={"overfished_below": 0.35})
    run_here("all")

    def table(name):
        return pd.read_csv(f"results/stocks/a/{name}.csv")

    row, members = table("status").iloc[0], table("ensemble")
    assert row["spr_lower"] < TRUTH.spr() < row["spr_upper"]
    assert members["weight"].tolist() == [0.25] * 4
    assert members["spr"].min() < row["spr"] < members["spr"].max()
    assert row["p_overfishing"] == approx(members["p_overfishing"].mean(), abs=0.002)
    assert row["p_overfished"] == (table("draws")["depletion"] < 0.35).mean()
    assert row["depletion_lower"] < TRUTH.depletion < row["depletion_upper"]
    assert table("indices")["used"].all()
    assert (table("tests")["test"] == "MASE").sum() == 5
    assert "sources_agree" in {*table("checks")["check"]}
    text = " ".join(Path("results/stocks/a/report.qmd").read_text().replace("\\", "").split())
    for name in ("members", "kobe", "scale-profile", "hindcasts"):
        assert f"figures/{name}.png" in text
    assert "against a limit of 35%" in text
    assert lbar("bundle", "results", "--output", "a.zip")[0] == 0
    for name in FILES:
        (here / name).unlink()
    status, out, _ = lbar("verify", "a.zip", "--rebuild")
    assert (status, "rebuilt from the aggregates" in out) == (0, True), out


@pytest.mark.slow
def test_the_first_page_says_when_the_dome_would_settle_the_verdict(here):
    project(here, {"fleets": False, "gear_roles": {"dive survey": "survey"}})
    flat, either = assessed()[1]("by_selectivity").set_index("selectivity")["spr"][
        ["flat", "either"]
    ]
    for target, turns in (((flat + either) / 2, True), (0.9, False)):
        edit_config(here, {"stocks": {"a": {"status": {"target_spr": round(float(target), 4)}}}})
        run_here()
        said = what_would_settle_it(StockResults(Path("results/stocks/a")))
        assert ("The answer turns on whether the gear misses" in said) == turns


@pytest.mark.slow
def test_init_and_fit_take_them_all(here, lbar):
    write(here)
    reading = ["--labels", "midpoint", *FLAGS, "--selectivity", "flat"]
    status, _, said = lbar("init", "p", "--from", *FILES, *reading)
    assert status == 0, said
    (stock,) = yaml.safe_load(Path("p/config/config.yaml").read_text())["stocks"].values()
    assert {*stock["sources"][0]["filters"]["gear"]} == {"line", "trap", "dive survey"}
    assert (stock["means"]["gear"], stock["models"]["integrated"]["selectivity"]) == (
        "line",
        "flat",
    )
    assert not {"use_index", "caveats"} & {*stock}
    _, out, said = lbar("fit", *FILES, *reading, "--model", "integrated", "--json")
    members = [one["member"] for one in json.loads(out)["members"]]
    assert members == ["Gears apart, flat", "Gears pooled, flat"]
    assert ("fitted as a survey" in said, "takes all 2 indices" in said) == (True, True)


@pytest.mark.slow
def test_the_closed_loop_simulates_them(here):
    project(here)
    config = load_config([Path("config/config.yaml")])
    stages = InMemory(config, load_sources(config, config.sources_of("a")))
    values = stages.inputs("vary_choices", "a") | {"evaluation": config.evaluation}
    design = call_by_name(RealStock, values).design
    past = past_of_posterior(values["status"].model.fit, 0, 0.6, np.random.default_rng(0))
    record = OperatingModel(past, design, config.evaluation, 0.3, 0).record
    assert [{*one} for one in record.indices.values()] == [{"line", "dive survey"}] * 12
    counts = sum(one["dive survey"] for one in record.survey_counts.values())
    true_mean = np.average(np.arange(170) + 0.5, weights=TRUTH.at_length.sum(axis=0) * YOUNG)
    assert np.average(design.edges + 2, weights=counts) == approx(true_mean, rel=0.12)
    share = TRUTH.catch(1) / (TRUTH.catch(1) + 1.025 * TRUTH.catch(0))
    assert [*record.catch_sds.values()] == approx(
        np.hypot(0.5 * share, 0.05 * (1 - share)), rel=0.05
    )
