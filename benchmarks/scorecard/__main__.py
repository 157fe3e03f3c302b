"""python -m benchmarks.scorecard [PART ...] [--stocks N]"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["LBAR_CORES"] = "1"

import argparse
import re
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import pandas as pd
import yaml

from benchmarks.measuring import LBAR, say
from benchmarks.scorecard import advice, aged, cases, scores, variants
from benchmarks.scorecard.fisheries import DEPARTURES, NO_DOME, OTHER_INDICES
from lbar.results.outcome import NOT_FITTED

FOLDER = Path("scorecard").absolute()
FOR_EVERY_MODEL = ("None", "Logistic selectivity", "All together")
SHOWN = ["stock", "last_year", "status", "true_spr", "guess", "spr", "spr_lower", "spr_upper"]


def _each(function, items):
    with ProcessPoolExecutor() as pool:
        return pd.DataFrame(pool.map(function, items))


def _score_assessed(listed, name, **options):
    found = _each(partial(cases.run_assessed, **options), listed)
    found.to_csv(f"{name}.csv", index=False)
    return found


def _show(found):
    shown = found.assign(guess=scores.the_guess(found)["spr"])[[*SHOWN, "p_overfishing"]]
    say(shown.to_string(index=False, na_rep="-", float_format="{:.2f}".format))


def _say_scores(rows):
    say("\nSPR against the accepted assessment's:")
    say(scores.as_text({name: scores.spr_scores(table) for name, table in rows.items()}))
    judged = {name: table for name, table in rows.items() if "status" in table}
    say("\nVerdicts against the accepted assessment's:")
    say(scores.as_text({name: scores.verdict_scores(table) for name, table in judged.items()}))


def verdicts(root):
    """The verdicts given on the assessed stocks, and the wrong ones, by the data that lbar had."""
    listed = list(cases.assessed_cases(root))
    rows = {
        "Mean lengths alone": _score_assessed(listed, "assessed"),
        "One fleet": _score_assessed(listed, "one_fleet", integrated={}),
        "All data": _score_assessed(listed, "all_data", integrated={}, all_data=True),
    }
    _say_scores(rows)


def assessed(root):
    listed = list(cases.assessed_cases(root))
    _show(found := _score_assessed(listed, "assessed"))
    guess = scores.the_guess(found)
    _say_scores(
        {
            "The guess": guess,
            "ML": found,
            "ML, answered cases only": found.dropna(subset="spr"),
            "The guess, on those": guess[found["spr"].notna()],
            "ML, life-history CVs of 0": _score_assessed(listed, "assessed_exact", cv=0),
        }
    )


def integrated(root):
    """The assessed stocks, with every gear's data and with the main fleet's alone."""
    listed, rows = list(cases.assessed_cases(root)), {}
    for name, options in {
        "All data": {"all_data": True, "integrated": {}},
        "One fleet": {"integrated": {}},
        "One fleet, no index": {"integrated": {"index": "none"}},
        "One fleet, lengths alone": {"integrated": {"index": "none", "catch": "none"}},
    }.items():
        rows[name] = _score_assessed(listed, "_".join(re.findall(r"\w+", name.lower())), **options)
    _show(rows["All data"])
    _say_scores({"The guess": scores.the_guess(rows["All data"])} | rows)
    say("\nSpawning biomass over unfished:")
    say(scores.as_text({name: scores.depletion_scores(rows[name]) for name in list(rows)[:2]}))


def from_names(root):
    """The fishes among the assessed stocks, with a life history borrowed from FishLife."""
    listed, rows = [one for one in cases.assessed_cases(root) if cases.is_a_fish(one[0])], {}
    for name, all_data in (("From names, one fleet", False), ("From names, all data", True)):
        rows[name] = _each(partial(cases.run_from_name, all_data=all_data), listed)
        rows[name].to_csv(f"from_names_{'all_data' if all_data else 'one_fleet'}.csv", index=False)
    _say_scores({"The guess": scores.the_guess(rows[name])} | rows)


def simulated(stocks, models):
    designs = [(model, name, True) for model in models for name in FOR_EVERY_MODEL]
    if "ML" in models:
        designs = [("ML", name, True) for name in DEPARTURES] + designs[len(FOR_EVERY_MODEL) :]
    if "Integrated" in models:
        designs += [("Integrated", name, True) for name in (*OTHER_INDICES, NO_DOME)]
        designs += [(model, "All together", True) for model in cases.OTHER_INTEGRATED]
        designs += [(model, "All together", False) for model in ("ML", "Integrated")]
    tables, rows, path = [], {}, FOLDER / f"simulated_{models[0].lower()}.csv"
    for model, name, is_exact in designs:
        is_whole = model == "ML" or ("Integrated" in model and name not in FOR_EVERY_MODEL[:2])
        run = partial(cases.run_simulated, departure=name, model=model, is_exact=is_exact)
        # These rows' errors are so wide that 100 stocks leave the bias unsure by 7 points.
        count = 3 * stocks if name in OTHER_INDICES else stocks if is_whole else stocks // 2
        tables.append(_each(run, range(max(count, 2))))
        pd.concat(tables).to_csv(path, index=False)
        label = f"{model}: {name}{'' if is_exact else ', wrong life history'}"
        rows[label] = row = scores.ratio_scores(tables[-1])
        say(f"{label}: bias {row['bias']:+.1%}, cover {row['cover']:.0%}")
    say(f"\nF/F30% against the simulated truth. Each stock is in {path}.")
    say(scores.as_text(rows))


def reports(root):
    """The whole workflow on every assessed stock."""
    folders = sorted({folder for folder, _ in cases.assessed_cases(root)})
    content = cases.assessed_project(folders, integrated={}, all_data=True)
    Path("config.yaml").write_text(yaml.safe_dump(content, sort_keys=False), encoding="utf-8")
    done = subprocess.run([*LBAR, "run", "--config", "config.yaml"], check=False)
    if done.returncode not in (0, NOT_FITTED):
        sys.exit(done.returncode)


def main():
    parser = argparse.ArgumentParser(prog="make scorecard")
    parser.add_argument("parts", nargs="*", help="by default all")
    parser.add_argument("--stocks", type=int, default=100, help="stocks in a main row")
    asked = parser.parse_args()
    root = Path(os.environ.get("LBAR_REFERENCE_DATA", "not set")).absolute()
    parts = {
        "verdicts": partial(verdicts, root),
        "assessed": partial(assessed, root),
        "integrated": partial(integrated, root),
        "from-names": partial(from_names, root),
        "variants": partial(variants.score_variants, _each, root),
        "simulated": partial(simulated, asked.stocks, ["ML", "MLCR", "Effort", "Complex"]),
        "simulated-integrated": partial(simulated, asked.stocks, ["Integrated"]),
        "simulated-ages": partial(aged.growth_from_samples, _each, 4 * asked.stocks),
        "reports": partial(reports, root),
        "assessed-advice": partial(advice.on_assessed_stocks, _each, root),
        "simulated-advice": partial(advice.first_year, _each, asked.stocks),
        "simulated-rules": partial(advice.closed_loop, _each, asked.stocks),
        "simulated-true-stocks": partial(advice.on_true_stocks, _each, asked.stocks),
    }
    if unknown := set(asked.parts) - set(parts):
        parser.error(f"no part {unknown.pop()}; choose from {', '.join(parts)}")
    FOLDER.mkdir(exist_ok=True)
    os.chdir(FOLDER)
    for name in asked.parts or parts:
        say(f"\n== {name}")
        if name.startswith("simulated") or (root / "assessed").is_dir():
            parts[name]()
        else:
            say("Skipped: LBAR_REFERENCE_DATA does not name a folder with assessed/ in it.")


if __name__ == "__main__":
    main()
