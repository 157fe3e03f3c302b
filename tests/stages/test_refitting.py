"""What is refitted, and what a report says when two refits answer one question differently."""

import pandas as pd
import pytest
from support.fisheries import Truth, rise_and_fall
from support.projects import run_here, write_config

from lbar.config.loading import merge
from lbar.models import Fit
from lbar.models.estimators import ESTIMATORS
from lbar.report.what_if import disagreements

STOCK = {
    "sources": ["a", "series"],
    "unit": "cm",
    "life_history": {"linf": 100, "k": 0.2, "m": 0.25, "l_mat": 55},
    "models": {"ml": {"change_points": [0, 1]}, "integrated": {"index": "weight"}},
    "status": {"draws": 100},
    "simulation": {"replicates": 20},
}


@pytest.mark.slow
@pytest.mark.parametrize("model", ["integrated", "ml"])
def test_with_diagnostics_off_each_model_is_fitted_once(here, monkeypatch, model):
    Truth([rise_and_fall(0.45, 0.4, 12)]).write(here, ("line",))
    stock = merge(STOCK, {"diagnostics": False, "lc": 56, "status": {"models": [model]}})
    sources = {"a": {"path": "a.csv", "labels": "midpoint"}, "series": {"path": "series.csv"}}
    write_config(here, {"sources": sources, "stocks": {"a": stock}})
    made = []

    def counting(name, fit):
        return lambda *arguments: made.append(name) or fit(*arguments)

    for name, estimator in ESTIMATORS.items():
        monkeypatch.setitem(ESTIMATORS, name, counting(name, estimator))
    for name in ("refit", "refit_nearby"):
        monkeypatch.setattr(Fit, name, counting(name, getattr(Fit, name)))
    run_here(("report_stock", "a"))

    folder = here / "results/stocks/a"

    def table(name):
        return pd.read_csv(folder / f"{name}.csv")

    assert made == ["ml", "integrated"]
    row = table("status").iloc[0]
    assert (row["model"], row["f_over_f_target"] > 1) == (model, True)
    refitted = ("sensitivities", "retrospective", "differences", "what_if", "simulation")
    assert [name for name in refitted if (folder / f"{name}.csv").exists()] == []
    (note,) = table("notes").query("code == 'diagnostics_off'")["message"]
    assert note[:30] in (folder / "report.qmd").read_text().replace("\\", "")


class Stored:
    """As much of a stock's results as `disagreements` reads."""

    def __init__(self, sliders, sensitivities):
        self.status = {"target_spr": 0.3}
        columns = ["is_base", "m", "linf", "lc", "f_over_f_target", "status"]
        self.tables = {
            "what_if": pd.DataFrame(sliders, columns=columns).assign(label="ML, 1 change"),
            "sensitivities": pd.DataFrame(
                sensitivities, columns=["case", "setting", "value", *columns[-2:]]
            ),
        }

    def __call__(self, name, is_base=False, **_):
        return self.tables[name].query("is_base") if is_base else self.tables[name]


def test_only_answers_to_the_same_question_that_differ_are_set_side_by_side():
    over, under = "overfishing", "not overfishing"
    sliders = [
        (True, 0.2, 900, 400, 1.5, over),
        (False, 0.2, 810, 400, 1.18, over),
        (False, 0.12, 810, 400, 3.0, over),
        (False, 0.2, 990, 400, 2.05, over),
        (False, 0.12, 900, 400, 3.0, over),
        (False, 0.2, 900, 440, 9.0, over),
    ]
    sensitivities = [
        ("another status", "linf", 810, 0.83, under),
        ("nearly equal", "linf", 990, 2.0, over),
        ("another number", "m", 0.121, 2.0, over),
        ("no slider has it", "lc", 420, 1.0, over),
    ]
    pairs = disagreements(Stored(sliders, sensitivities))
    assert pairs[["case", "kept", "afresh"]].to_numpy().tolist() == [
        ["another status", 0.83, 1.18],
        ["another number", 2.0, 3.0],
    ]
