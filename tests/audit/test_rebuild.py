from pathlib import Path

import pandas as pd
from support.projects import LIFE, one_stock, run_here, series

from lbar.audit.bundle import write_bundle
from lbar.audit.comparing import table_difference
from lbar.audit.stored_run import open_run


def test_a_stock_in_a_complex_needs_the_data_of_all_its_stocks(here):
    stock = {"what_if": False, "diagnostics": False, "models": {"ml": {"change_points": 0}}}
    stocks = {"b": {"sources": "b", "status": {"models": "complex"}}, "c": {"sources": "c"}}
    sources = {key: {"path": f"{key}.csv", "access": "public"} for key in "bc"}
    for key in "bc":
        series([0.5]).to_csv(f"{key}.csv", index=False)
    top = {
        "defaults": stock | {"unit": "cm", "lc": 40, "life_history": LIFE},
        "complexes": {"both": {"stocks": ["a", "b"], "change_points": 0, "m_factorial": False}},
    }
    one_stock(here, series([0.6]), stock, stocks=stocks, sources=sources, renderer="pandoc", **top)
    run_here("all")
    with open_run(Path("results")) as run:
        assert write_bundle(run, Path("bundle.zip"))["unrebuildable"] == ["a", "b", "both"]


def test_only_a_year_is_held_to_a_finer_tolerance():
    def differs(**columns):
        stored = pd.DataFrame(columns, index=[0])
        return bool(table_difference(stored, stored.replace(2000.0, 2001.0)))

    assert differs(year=2000.0)
    assert differs(parameter="change_point[1]", value=2000.0)
    assert not differs(catch=2000.0)


def test_the_settings_of_the_simulations_are_no_part_of_a_run(here, lbar):
    stock = {"what_if": False, "models": {"ml": {"change_points": 0}}}
    one_stock(here, series([0.6]), stock, study={"replicates": 20}, evaluation={"years": 9})
    run_here("all", renderer="pandoc")
    assert lbar("verify")[0] == 0
