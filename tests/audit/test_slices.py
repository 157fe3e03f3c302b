"""An edit reruns only what it can change, and a slice hides nothing that its stage reads."""

import pytest
import yaml
from support import ROOT
from support.projects import LIFE, QUICK, fish, run_here, series, write_config

import lbar
from lbar.audit.slices import slice_of
from lbar.config.loading import merge
from lbar.config.project import Config
from lbar.results import graph
from lbar.results.graph import rules_of
from lbar.results.tables import as_csv

EXAMPLE = yaml.safe_load((ROOT / "config/config.yaml").read_text())
REEF = ("sim_snapper", "sim_grouper", "sim_porgy")


def rerun(edit):
    """The jobs whose slice the edit changes, and all that follow from them."""
    before, after = (Config.model_validate(one) for one in (EXAMPLE, merge(EXAMPLE, edit)))
    found = set()
    for rule, key in graph.jobs(after):
        inputs = {*graph.jobs_behind(after, rule, key)}
        if inputs & found or slice_of(before, rule, key) != slice_of(after, rule, key):
            found.add((rule, key))
    return found - {("compare_stocks", "")}


def onward(stage, *keys):
    return {
        (rule, key) for rule in rules_of("stock")[rules_of("stock").index(stage) :] for key in keys
    }


@pytest.mark.parametrize(
    ("edit", "first"),
    [
        ({"text": {"summary": "note.md"}}, "report_stock"),
        ({"caveats": "Old data."}, "summarise_stock"),
        ({"name": "A shark"}, "summarise_stock"),
        ({"diagnostics": {"peels": 2}}, "diagnose"),
        ({"life_history": {"l_mat": 170}}, "assess_status"),
        ({"life_history": {"m": 0.21}}, "assess_status"),
        ({"life_history": {"k": {"cv": 0.2}}}, "assess_status"),
        ({"status": {"target_spr": 0.4}}, "assess_status"),
        ({"life_history": {"k": 0.15}}, "fit_models"),
        ({"search": {"min_gap": 4}}, "fit_models"),
        ({"lc": 191}, "select_lc"),
    ],
)
def test_an_edit_to_a_stock(edit, first):
    assert rerun({"stocks": {"blue_shark": edit}}) == onward(first, "blue_shark")


def test_an_edit_to_the_advice_refits_nothing():
    found = rerun({"stocks": {"sim_hind": {"advice": {"p_star": 0.3}}}})
    assert found == {("advise_catch", "sim_hind")} | onward("summarise_stock", "sim_hind")
    assert rerun({"evaluation": {"years": 9}}) == set()


def test_edits_to_a_complex_and_its_stocks():
    reports = {("assess_complex", "sim_reef"), ("report_complex", "sim_reef")}
    maturity = rerun({"stocks": {"sim_porgy": {"life_history": {"l_mat": 250}}}})
    assert maturity == reports | onward("assess_status", *REEF)
    assert rerun({"stocks": {"sim_porgy": {"caveats": "x"}}}) == onward("summarise_stock", REEF[2])
    changes = rerun({"complexes": {"sim_reef": {"change_points": 1}}})
    assert changes == reports | {("fit_complex", "sim_reef")} | onward("fit_models", *REEF)


def test_edits_to_a_source_and_to_the_whole():
    credit = rerun({"sources": {"blue_shark": {"originator": "x"}}})
    assert credit == onward("summarise_stock", "blue_shark")
    reading = rerun({"sources": {"blue_shark": {"decimal": "."}}})
    assert reading == {("ingest_source", "blue_shark")} | onward("select_lc", "blue_shark")
    assert rerun({"title": "x"}) == set()
    assert {rule for rule, _ in rerun({"formats": "pdf"})} == {"report_stock", "report_complex"}


def test_jobs_that_see_only_their_slices_give_the_tables_of_the_whole_config(here):
    fish(14).assign(weight_kg=lambda t: 1e-5 * t["length_cm"] ** 3.1).to_csv("a.csv", index=False)
    series([0.5, 0.8], [2003]).assign(effort=range(20, 50), f=0.3).to_csv("b.csv", index=False)
    # M is estimated for one stock and is a floor for the other, so both reach the fits.
    estimated = {"m": None, "t0": -0.4, "max_age": 22, "temperature": 20, "b": 3.1}
    a = {
        "sources": {"source": "a", "filters": {"where": {"gear": "line"}}},
        "life_history": estimated
        | {"k": {"value": 0.2, "cv": 0.2}, "w_inf": {"value": 16, "unit": "kg"}},
        "lc": {"value": 42, "inclusive": False},
        "means": {"sample_size": "trips"},
        "search": {"at_least_m": True},
        "models": {"bayes": {"change_points": 0, "steps": 100}, "equilibrium": {"replicates": 100}},
        "status": {"models": ["complex", "ml"], "growth_correlation": -0.5, "lorenzen": True},
        "caveats": "Mine.",
    }
    b = {
        "name": "The other",
        "sources": "b",
        "models": {"effort": True},
        "status": {"target_spr": 0.4, "selectivity": {"l50": 35, "l95": 41}},
        "outside": {"source": "b", "f_reference": 0.25},
    }
    content = {
        "seed": 7,
        "confidentiality": {"enabled": True, "min_fish": 5},
        "sources": {
            "a": {"path": "a.csv"},
            "b": {"path": "b.csv", "simulated": True, "columns": {"f": "f"}},
        },
        "defaults": {"unit": "cm", "lc": 40, "life_history": LIFE} | QUICK,
        "stocks": {"a": a, "b": b},
        "complexes": {
            "both": {"stocks": ["a", "b"], "change_points": [0, 1], "m_factorial": False}
        },
    }
    write_config(here, content)
    found = lbar.assess(content)
    assert [path.name for path in here.iterdir() if path.is_dir()] == ["config"]
    run_here()
    for group, assessed in (("stocks", found.stocks), ("complexes", found.complexes)):
        for key, one in assessed.items():
            folder = here / "results" / group / key
            with_rows = {name: table for name, table in one.tables.items() if len(table)}
            assert {path.stem for path in folder.glob("*.csv")} == {*with_rows}
            for name, table in with_rows.items():
                assert as_csv(table) == (folder / f"{name}.csv").read_text(), name
    assert found.summary["stock"].tolist() == ["a", "b"]
    assert found.stocks["b"].fit.z[-1] == pytest.approx(0.8, rel=0.05)
    assert found.stocks["a"].warnings[0] == "Mine."
