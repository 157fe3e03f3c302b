import pandas as pd
from support.projects import one_stock, run_here, series

from lbar.audit.bundle import unrebuildable
from lbar.audit.comparing import of_tables


def test_a_stock_that_rests_on_a_complex_needs_the_data_of_all_its_stocks():
    files = {"both": ["open", "closed"], "a": ["open"], "b": ["closed"], "c": ["open"]}
    steps = [
        {"rule": "fit_complex" if key == "both" else "summarise_stock", "key": key, "inputs": names}
        for key, names in files.items()
    ]
    models = {"a": ["complex"], "b": ["ml"], "c": ["ml"]}
    config = {
        "stocks": {key: {"status": {"models": names}} for key, names in models.items()},
        "complexes": {"both": {"stocks": ["a", "b", "c"]}},
    }
    manifest = {"steps": steps, "config": config}
    assert unrebuildable(manifest, lambda name: name == "open") == ["a", "b", "both"]


def test_only_a_year_is_held_to_a_finer_tolerance():
    def differs(**columns):
        stored = pd.DataFrame(columns, index=[0])
        return bool(of_tables(stored, stored.replace(2000.0, 2001.0)))

    assert differs(year=2000.0)
    assert differs(parameter="change_point[1]", value=2000.0)
    assert not differs(catch=2000.0)


def test_the_settings_of_the_simulations_are_no_part_of_a_run(here, lbar):
    stock = {"what_if": False, "models": {"ml": {"change_points": 0}}}
    one_stock(here, series([0.6]), stock, study={"replicates": 20}, evaluation={"years": 9})
    run_here("all", renderer="pandoc")
    assert lbar("verify")[0] == 0
