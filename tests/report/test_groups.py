"""The pages about several stocks."""

from pathlib import Path

import pytest
from support.projects import LIFE, QUICK, run_here, write_config, write_series

from lbar.results import Layout, read_table
from lbar.results.outcome import print_status

LAYOUT = Layout(Path("results"))


def build(here, group):
    sources = {key: {"path": f"{key}.csv", "unit": "cm"} for key in "ab"}
    defaults = {
        "unit": "cm",
        "lc": 40,
        "what_if": False,
        "life_history": LIFE,
        "status": {"draws": 60, "models": ["complex"]},
    }
    stocks = {key: {"sources": key} for key in "ab"}
    write_config(
        here,
        {
            "renderer": "pandoc",
            "sources": sources,
            "defaults": QUICK | defaults,
            "stocks": stocks,
            "complexes": {"both": {"stocks": ["a", "b"]} | group},
        },
    )
    run_here(("report_stock", "b"), ("report_complex", "both"), ("compare_stocks", ""))
    return {
        name: " ".join(LAYOUT.report(name).read_text().split()) for name in ("b", "both", "index")
    }


@pytest.mark.slow
def test_a_stock_takes_its_status_from_a_mixed_model(here):
    write_series("a.csv", sigma=1)
    write_series("b.csv", (0.9, 0.3, 0.8), (1996, 2003), sigma=1, seed=1)
    pages = build(here, {"change_points": 1, "own_changes": {"b": 1}})
    summary = read_table(LAYOUT.summary)
    assert summary["model"].tolist() == ["mixed", "mixed"]
    assert summary["change_points"].tolist() == [1, 2]
    assert summary["z"].tolist() == pytest.approx([0.7, 0.8], rel=0.02)
    assert "The selected model is Mixed, 1 shared + 1 own" in pages["both"]


def test_when_nothing_can_be_fitted_every_page_says_so(here, capsys):
    write_series("a.csv")
    write_series("b.csv", years=3)
    pages = build(here, {})
    assert "No multispecies model could be fitted" in pages["both"]
    assert "There is no status for 2" in pages["index"]
    assert "4 mean lengths of b" in pages["b"]
    assert print_status(LAYOUT, ["both"]) == 3
    assert "3 of 3 could not be assessed" in capsys.readouterr().err
