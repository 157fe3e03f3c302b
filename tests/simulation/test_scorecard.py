"""A small seeded sample of `make scorecard`, and its scores by hand."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.scorecard import cases, scores, variants

approx = pytest.approx
FEW_DRAWS = {"draws": 100}


def simulated(departure, count, model="ML", **status):
    rows = [cases.run_simulated(n, departure, model, FEW_DRAWS | status) for n in range(count)]
    return scores.ratio_scores(pd.DataFrame(rows))


def test_scores_by_hand():
    table = pd.DataFrame(
        {
            "stock": ["a", "a", "b", "c"],
            "true_spr": [0.2, 0.4, 0.8, 0.1],
            "spr": [0.25, 0.2, np.nan, 0.7],
            "spr_lower": [0.1, 0.1, np.nan, 0.5],
            "spr_upper": [0.3, 0.5, np.nan, 0.9],
            "p_overfishing": [0.9, 0.6, np.nan, 0.05],
        }
    )
    found = scores.spr_scores(table)
    assert [found[name] for name in ("error", "bias", "brier", "cover", "sure", "wrong")] == approx(
        [1.15 / 4, 0.15 / 4, (0.01 + 0.36 + 0.25 + 0.9025) / 4, 0.75, 2, 1]
    )
    # Of the four pairs of a case of overfishing and one of none, two are in the right order.
    assert [found[name] for name in ("auc", "found", "false alarms")] == [0.5, 1, 1]
    assert found["bias there"] == approx((0.05 + 0.6) / 2)
    assert scores.the_guess(table)["spr"].tolist() == approx([0.45, 0.45, 0.7 / 3, 1.4 / 3])


def test_verdicts_are_counted_by_hand():
    said = ["overfishing", "overfishing", "not overfishing", "uncertain", "undetermined"]
    table = pd.DataFrame({"status": said, "true_spr": [0.2, 0.4, 0.1, 0.1, 0.5]})
    counts = scores.verdict_scores(table.assign(spr=[0.3] * 4 + [np.nan], biomass_status=None))
    assert [counts[name] for name in ("estimates", "verdicts", "wrong", "missed")] == [4, 3, 2, 1]


def test_each_stock_is_scored_by_the_variant_that_is_best_on_the_others():
    sprs = {"x": [0.5, 0.1], "y": [0.4, 0.5]}
    table = pd.DataFrame(
        {"setting": name, "pooling": "", "stock": stock, "spr": spr, "true_spr": 0.5}
        for name, both in sprs.items()
        for stock, spr in zip("ab", both, strict=True)
    )
    assert variants.chosen_without_each_stock(table)["spr"].tolist() == [0.4, 0.1]


@pytest.mark.slow
def test_logistic_selectivity_is_no_longer_mistaken_for_light_fishing(here):
    assert abs(simulated("Logistic selectivity", 8)["bias"]) < 0.08
    assert simulated("Logistic selectivity", 8, selectivity="knife_edge")["bias"] < -0.15


@pytest.mark.slow
def test_with_no_departure_there_is_little_bias(here):
    assert abs(simulated("None", 8)["bias"]) < 0.03


@pytest.mark.slow
def test_with_every_departure_the_intervals_still_cover(here):
    """Under 19 of 25 has a chance of 1% when coverage is 90%. Without model error it is 50%."""
    assert simulated("All together", 25)["cover"] >= 0.75


@pytest.mark.parametrize(
    "model", ["MLCR", "Effort", pytest.param("Complex", marks=pytest.mark.slow)]
)
def test_the_other_models_are_scored(here, model):
    assert abs(simulated("None", 3, model)["bias"]) < 0.15


@pytest.mark.slow
def test_the_integrated_model_with_every_departure(here):
    """The median of 10 passes 35% with a chance near 1%, when that of all stocks is 20%."""
    found = simulated("All together", 10, "Integrated")
    assert (found["answered"], found["cover"] >= 0.7) == (10, True)
    assert found["median error"] < 0.35


@pytest.mark.slow
def test_the_integrated_model_beats_the_guess_on_assessed_stocks(here, reference):
    listed = list(cases.assessed_cases(reference))[::14]
    found = pd.DataFrame(
        [cases.run_assessed(one, status=FEW_DRAWS, integrated={}) for one in listed]
    )
    assert found["spr"].notna().sum() >= len(found) - 1
    assert scores.spr_scores(found)["error"] < scores.spr_scores(scores.the_guess(found))["error"]


@pytest.mark.slow
def test_assessed_stocks(here, reference):
    listed = list(cases.assessed_cases(reference))
    assert (len(listed), len({folder for folder, _ in listed})) == (99, 39)
    found = pd.DataFrame([cases.run_assessed(case, status=FEW_DRAWS) for case in listed[:73:4]])
    assert {"inconclusive", "not fitted", "uncertain"} <= {*found["status"]}
    assert scores.spr_scores(found.dropna(subset="spr"))["cover"] >= 0.75
