"""Runs of MLZ 0.1.5. `best` is from an independent search, where MLZ's answer is not the best."""

import json
import math
import re
from pathlib import Path

import pytest
from support.real import DEEPWATER, real_stock

from lbar.models import Search, Seasons, fit_complex, fit_effort, fit_ml, fit_mlcr

RUNS = json.loads(Path(__file__).with_name("mlz_fits.json").read_text())
LIKE_MLZ = Search(at_least_m=True)


def refit(key, folder):
    name, model, *options = key.split()
    if name == "deepwater_snappers":
        return fit_complex(
            [real_stock(folder, species) for species in DEEPWATER], model, int(options[0]), LIKE_MLZ
        )
    if model == "MLCR":
        kind = {"WPUE": "weight", "NPUE": "numbers"}[options[1]]
        return fit_mlcr(real_stock(folder, name, kind=kind, error=options[2]), int(options[0]))
    stock = real_stock(folder, name)
    if model == "ML":
        return fit_ml(stock, int(options[0]), LIKE_MLZ)
    steps = {"n_season": 12, "obs_season": 6, "timing": 0.5} if "12" in options else {}
    initial = stock.effort.values[0] if "init" in options else None
    return fit_effort(
        stock,
        estimate_m="estM" in options,
        initial_effort=initial,
        seasons=Seasons(n_age=24, **steps),
    )


def counterpart(fit, mlz_name):
    base, numbers = mlz_name.split("[")[0], [int(n) for n in re.findall(r"\d+", mlz_name)]
    if base in ("sigma", "epsilon") and numbers:
        return fit.estimate(base, DEEPWATER[numbers[0] - 1])
    names = {
        "Z": "z[{}]",
        "yearZ": "change_point[{}]",
        "delta": "delta[{}]",
        "M": "m",
        "sigmaL": "sigma",
        "sigmaI": "sigma_index",
    }
    stock = DEEPWATER[numbers[1] - 1] if len(numbers) == 2 and base != "delta" else None
    return fit.estimate(names.get(base, base).format(*numbers or [1]), stock)


def test_every_run_is_here():
    assert len(RUNS) == 43


@pytest.mark.parametrize("key", [key for key in RUNS if key != "deepwater_snappers SSM 2"])
def test_matches_mlz_or_the_better_optimum(key, reference):
    fit, expected = refit(key, reference / "csv"), RUNS[key]
    if best := expected.get("best"):
        assert fit.nll == pytest.approx(best["nll"], abs=0.002)
        assert fit.z == pytest.approx(best["z"], abs=0.005)
        assert fit.change_points == pytest.approx(best["change_points"], abs=0.05)
        return
    assert fit.nll == pytest.approx(expected["nll"], abs=0.002)
    is_on_kink = any(c.name == "changes_inside_cells" and c.outcome == "warn" for c in fit.checks)
    for name, (value, se) in expected["estimates"].items():
        if name == "M" and se == 0:
            continue
        estimate = counterpart(fit, name)
        if name == "q" and "WPUE" in key:
            # MLZ's biomass is K times lbar's.
            value *= fit.stocks[0].k
        tolerance = (
            {"abs": 0.05 if name.startswith("year") else 0.005}
            if name[0] in "Zy"
            else {"rel": 0.002}
        )
        assert estimate.value == pytest.approx(value, **tolerance), name
        if name.startswith("year") and is_on_kink:
            assert math.isnan(estimate.se)
        elif not name.startswith("sigma") and not (name == "q" and "MLCR" in key):
            assert estimate.se == pytest.approx(se, rel=0.02), name


def test_separate_species_with_two_changes_are_the_three_single_fits(reference):
    """MLZ's own SSM run has blackfin snapper at the local optimum that its ML run stops at."""
    fit, singles = (
        refit("deepwater_snappers SSM 2", reference / "csv"),
        [RUNS[f"{name} ML 2"] for name in DEEPWATER],
    )
    assert RUNS["deepwater_snappers SSM 2"]["nll"] == pytest.approx(
        sum(run["nll"] for run in singles), abs=1e-4
    )
    assert fit.nll == pytest.approx(sum(run.get("best", run)["nll"] for run in singles), abs=0.002)
    assert fit.histories[1].z == pytest.approx(singles[1]["best"]["z"], abs=0.005)
    for name, (value, _) in RUNS["deepwater_snappers SSM 2"]["estimates"].items():
        if not name.endswith("2]"):
            assert counterpart(fit, name).value == pytest.approx(value, abs=0.005)
