"""python -m benchmarks.scorecard [assessed] [simulated] [reports] [--stocks N]"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import pandas as pd
import yaml

from benchmarks.measuring import LBAR, say
from benchmarks.scorecard import cases, scores
from lbar.outcome import NOT_FITTED
from lbar.simulation.departures import DEPARTURES

FOLDER = Path("scorecard").absolute()
FOR_EVERY_MODEL = ("None", "Logistic selectivity", "All together")
SHOWN = ["stock", "year", "status", "true_spr", "guess", "spr", "spr_lower", "spr_upper"]


def _each(function, items):
    with ProcessPoolExecutor() as pool:
        return pd.DataFrame(pool.map(function, items))


def assessed(root):
    listed = list(cases.assessed_cases(root))
    found = _each(cases.run_assessed, listed)
    guess = scores.the_guess(found)
    found.assign(guess=guess["spr"]).to_csv("assessed.csv", index=False)
    shown = found.assign(guess=guess["spr"])[[*SHOWN, "p_overfishing"]]
    say(shown.to_string(index=False, na_rep="-", float_format="{:.2f}".format))
    exact = _each(partial(cases.run_assessed, cv=0), listed)
    rows = {
        "The guess": guess,
        "lbar": found,
        "lbar, answered cases only": found.dropna(subset="spr"),
        "The guess, on those": guess[found["spr"].notna()],
        "lbar, life-history CVs of 0": exact,
    }
    say("\nSPR against the accepted assessment's:")
    say(scores.as_text({name: scores.spr_scores(table) for name, table in rows.items()}))


def simulated(stocks):
    designs = [("ML", name) for name in DEPARTURES]
    designs += [(model, name) for model in list(cases.MODELS)[1:] for name in FOR_EVERY_MODEL]
    tables, rows = [], {}
    for model, name in designs:
        count = stocks if model == "ML" else max(stocks // 2, 2)
        tables.append(
            _each(partial(cases.run_simulated, departure=name, model=model), range(count))
        )
        pd.concat(tables).to_csv("simulated.csv", index=False)
        rows[f"{model}: {name}"] = row = scores.ratio_scores(tables[-1])
        say(f"{model}: {name}: bias {row['bias']:+.1%}, cover {row['cover']:.0%}")
    say(f"\nF/F30% against the simulated truth. Each stock is in {FOLDER / 'simulated.csv'}.")
    say(scores.as_text(rows))


def reports(root):
    """The whole workflow on every assessed stock."""
    content = cases.assessed_project(sorted({folder for folder, _ in cases.assessed_cases(root)}))
    Path("config.yaml").write_text(yaml.safe_dump(content, sort_keys=False), encoding="utf-8")
    done = subprocess.run([*LBAR, "run", "--config", "config.yaml"], check=False)
    if done.returncode not in (0, NOT_FITTED):
        sys.exit(done.returncode)


def main():
    parser = argparse.ArgumentParser(prog="make scorecard")
    parser.add_argument("parts", nargs="*", help="assessed, simulated or reports; by default all")
    parser.add_argument(
        "--stocks", type=int, default=100, help="stocks in a row of ML; other models get half"
    )
    asked = parser.parse_args()
    root = Path(os.environ.get("LBAR_REFERENCE_DATA", "not set"), "assessed").absolute()
    parts = {
        "assessed": partial(assessed, root),
        "simulated": partial(simulated, asked.stocks),
        "reports": partial(reports, root),
    }
    if unknown := set(asked.parts) - set(parts):
        parser.error(f"no part {unknown.pop()}; choose from {', '.join(parts)}")
    FOLDER.mkdir(exist_ok=True)
    os.chdir(FOLDER)
    for name in asked.parts or parts:
        say(f"\n== {name}")
        if name == "simulated" or root.is_dir():
            parts[name]()
        else:
            say("Skipped: LBAR_REFERENCE_DATA does not name a folder with assessed/ in it.")


if __name__ == "__main__":
    main()
