"""The cases: real stocks with accepted assessments, and simulated ones, each as a project."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import lbar
from lbar.simulation import departures

CUTS, FEWEST_YEARS = (0, 10, 20, 30), 12
LIFE_HISTORY = ("linf", "k", "t0", "m", "b", "l_mat", "l_mat95")
COMPLEX_SIZE = 3
# These change no number in the status.
NO_DIAGNOSTICS = {
    "change_test": 0, "peels": 0, "leave_one_out": False, "lc": [], "growth": [], "m_factors": [],
}  # fmt: skip
MODELS = {
    "ML": {},
    "MLCR": {"models": {"ml": False, "mlcr": {"index": "numbers"}}},
    "Effort": {"models": {"ml": False, "effort": True}},
    "Complex": {"models": {"ml": False}},
}


def summary_row(content, key):
    """The stock's row of summary.csv, from the stages that the workflow runs."""
    for stock in content["stocks"].values():
        stock["diagnostics"] = NO_DIAGNOSTICS
    return lbar.assess(content).stocks[key].tables["status"].iloc[0].to_dict()


def assessed_project(folders, cv=None):
    """A config that gives lbar each stock's lengths and life history, and nothing else."""
    content = {"title": "Stocks with accepted assessments", "sources": {}, "stocks": {}}
    for folder in folders:
        about = json.loads((folder / "stock.json").read_text(encoding="utf-8"))
        given = {name: about["life_history"].get(name) for name in LIFE_HISTORY}
        content["sources"][folder.name] = {
            "path": str(folder / "lengths.csv"),
            "unit": about["unit"],
            "labels": "lower",
            "source": about["origin"]["repository"],
        }
        content["stocks"][folder.name] = {
            "name": about["name"],
            "sources": folder.name,
            "unit": about["unit"],
            "life_history": {
                name: {"value": value, "cv": cv, "source": "The accepted assessment"}
                for name, value in given.items()
                if value is not None
            },
        }
    return content


def assessed_cases(root):
    """(folder, last year) for each stock whole, and cut short where enough years remain."""
    for folder in sorted(path.parent for path in root.glob("*/stock.json")):
        years = pd.read_csv(folder / "lengths.csv")["year"]
        for cut in CUTS:
            if len(kept := years[years <= years.max() - cut]) >= FEWEST_YEARS:
                yield folder, int(kept.max())


def run_assessed(case, cv=None, status=None):
    folder, last = case
    content = assessed_project([folder], cv)
    content["stocks"][folder.name] |= {"filters": {"years": [0, last]}, "status": status or {}}
    accepted = pd.read_csv(folder / "accepted.csv").set_index("year")["spr"][last]
    return summary_row(content, folder.name) | {"year": last, "true_spr": accepted}


def simulated_project(folder, fisheries, model="ML", status=None):
    """The life history is exact, so all error is the method's."""
    content = {"sources": {}, "stocks": {}}
    status = ({"models": "complex"} if model == "Complex" else {}) | (status or {})
    for number, fishery in enumerate(fisheries):
        key, series = f"s{number}", f"series{number}"
        fishery.lengths.to_csv(folder / f"{key}.csv", index=False)
        fishery.series.to_csv(folder / f"{series}.csv", index=False)
        reading = {"unit": "cm", "labels": "lower", "bin_width": departures.CLASS_WIDTH}
        content["sources"][key] = {"path": str(folder / f"{key}.csv"), "simulated": True} | reading
        content["sources"][series] = {"path": str(folder / f"{series}.csv"), "simulated": True}
        content["stocks"][key] = MODELS[model] | {
            "sources": [key, series],
            "unit": "cm",
            "life_history": {name: {"value": v, "cv": 0} for name, v in fishery.life.items()},
            "status": status,
        }
    if model == "Complex":
        content["complexes"] = {
            "together": {"stocks": list(content["stocks"]), "m_factorial": False}
        }
    return content


def run_simulated(seed, departure, model="ML", status=None):
    """A complex's stocks share their history of F/F30%, and its first stock is scored."""
    rng, broken = np.random.default_rng([3, seed]), departures.DEPARTURES[departure]
    history = departures.relative_f_history(rng, ramp=broken.ramp)
    count = COMPLEX_SIZE if model == "Complex" else 1
    fisheries = [departures.simulate_fishery(broken, rng, history) for _ in range(count)]
    with tempfile.TemporaryDirectory() as folder:
        row = summary_row(simulated_project(Path(folder), fisheries, model, status), "s0")
    truth = {"true_spr": fisheries[0].spr, "true_f_over_f30": fisheries[0].relative_f}
    return row | truth | {"stock": f"simulated {seed}", "departure": departure, "model": model}
