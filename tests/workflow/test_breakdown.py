"""A fault of lbar's own in one stock's stage leaves the other stocks their results."""

import functools

import pandas as pd
import pytest
from support.projects import edit_config, fish, one_stock, run_here

import lbar as package
from lbar.stages import diagnose, fit_models, vary_choices

BROKEN_LC = 41


@pytest.fixture
def two_stocks(here):
    one_stock(here, fish(), {"what_if": False})
    stock = {"sources": "a", "unit": "cm", "lc": BROKEN_LC, "what_if": False}
    edit_config(
        here, {"stocks": {"b": stock | {"life_history": {"linf": 100, "k": 0.2, "m": 0.2}}}}
    )
    return here


def break_for_b(monkeypatch, module, stage):
    work = getattr(module, stage)

    @functools.wraps(work)
    def broken(**values):
        if values["settings"].lc.value == BROKEN_LC:
            raise IndexError("SECRET")
        return work(**values)

    monkeypatch.setattr(module, stage, broken)


@pytest.mark.parametrize(("module", "stage"), [(fit_models, "fit_models"), (diagnose, "diagnose")])
def test_the_run_goes_on_and_says_which_stock_failed(two_stocks, lbar, monkeypatch, module, stage):
    break_for_b(monkeypatch, module, stage)
    run_here("all")
    summary = pd.read_csv("results/summary.csv", index_col="stock")
    assert summary["z"]["a"] == pytest.approx(0.6, abs=0.06)
    assert (summary["status"]["b"], pd.isna(summary["z"]["b"])) == ("not fitted", True)
    for page in ("b", "index"):
        text = " ".join((two_stocks / f"results/reports/{page}.html").read_text("utf-8").split())
        assert ("lbar itself failed in" in text, "SECRET" in text) == (True, False)
    assert "IndexError: SECRET" in (two_stocks / f"results/logs/{stage}-b.log").read_text()
    assert lbar("verify")[0] == 0


def test_a_fault_in_the_sliders_costs_only_the_sliders(two_stocks, monkeypatch):
    break_for_b(monkeypatch, vary_choices, "vary_choices")
    run_here("all")
    assert pd.read_csv("results/summary.csv")["z"].notna().all()
    assert "lbar itself failed in" in (two_stocks / "results/stocks/b/report.qmd").read_text(
        "utf-8"
    )


def test_so_does_assess(two_stocks, monkeypatch):
    break_for_b(monkeypatch, fit_models, "fit_models")
    found = package.assess()
    assert found.summary["z"].notna().tolist() == [True, False]
    assert "lbar itself failed" in found.stocks["b"].warnings[0]
