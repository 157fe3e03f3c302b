"""Whatever was edited, deleted or copied, a run gives the tables of a clean build."""

import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ROOT
from support.fuzzing import tries
from support.projects import clean_tables, edit_config, fish, one_stock, run, run_here, tables

from lbar.results import graph
from lbar.results.graph import RULES, rules_of
from lbar.workflow.project import Project

SMALL = {
    "sources": ["a", "catch"],
    "what_if": False,
    "models": {"ml": {"change_points": 0}},
    "diagnostics": {"change_test": 0, "peels": 1},
    "advice": ["ofl"],
}


def write_data(folder, seed):
    """2003 is confidential, as it has one vessel."""
    table = fish(7, seed=seed)
    table.loc[table["year"] == 2003, "vessel_name"] = "SECRET0"
    table.to_csv(folder / "a.csv", index=False)
    write_catch(folder, seed)
    return table


def write_catch(folder, seed):
    catch = pd.DataFrame({"year": range(2000, 2007), "catch": 100 + seed + np.arange(7)})
    catch.to_csv(folder / "catch.csv", index=False)


def start(folder, **top):
    sources = {"catch": {"path": "catch.csv"}}
    one_stock(folder, write_data(folder, 0), SMALL, sources=sources, renderer="pandoc", **top)


def of_stock(**settings):
    return {"stocks": {"a": settings}}


EDITS = [
    lambda here, n: edit_config(here, of_stock(life_history={"m": 0.25 + n / 500})),
    lambda here, n: edit_config(here, of_stock(life_history={"linf": 101 + n / 10})),
    lambda here, n: edit_config(here, of_stock(lc=41 + n / 50)),
    lambda here, n: edit_config(here, of_stock(status={"target_spr": 0.31 + n / 500})),
    lambda here, n: edit_config(here, {"seed": 2 + n}),
    lambda here, n: edit_config(here, {"confidentiality": {"enabled": n % 4 > 0}}),
    lambda here, n: write_data(here, 1 + n),
    lambda here, n: write_catch(here, 1 + n),
]


@pytest.mark.parametrize("seed", tries(1))
@pytest.mark.slow
def test_random_edits_and_losses(here, tmp_path_factory, lbar, seed):
    rng = np.random.default_rng(seed)
    start(here)
    run_here("all")
    for step, edits in enumerate(np.array_split(rng.permutation(len(EDITS)), 3)):
        for edit in edits:
            EDITS[edit](here, int(rng.integers(100)))
        for name, chance in ((".snakemake", 0.8), (".lbar", 0.4)):
            if rng.random() < chance:
                shutil.rmtree(here / name, ignore_errors=True)
        # As after a copy, no file's time says that it is newer than the results.
        for path in here.rglob("*"):
            os.utime(path, (1e9, 1e9))
        if step % 2:
            done = run(here, "--snakefile", ROOT / "Snakefile", "--cores", 1, module="snakemake")
        else:
            done = run(here, "run", "--cores", 1)
        assert done.returncode == 0, done.stderr
        made, clean = tables(here), clean_tables(here, tmp_path_factory.mktemp("clean") / "a")
        assert [name for name in clean if made[name] != clean[name]] == []
        assert made["summary.csv"] == clean["stocks/a/status.csv"]
        assert lbar("verify")[0] == 0


def outdated():
    staleness = Project(["config/config.yaml"], {}, None).staleness
    tables = (job for job in graph.jobs(staleness.config) if not RULES[job[0]].is_report)
    return [rule for rule, key in tables if not staleness.is_current(rule, key)]


def test_only_the_jobs_that_an_edit_reaches_are_outdated(here):
    start(here)
    run_here()
    assert outdated() == []
    edit_config(here, of_stock(status={"target_spr": 0.4}))
    assert outdated() == list(rules_of("stock")[4:-1])
    write_catch(here, 1)
    assert outdated() == ["ingest_source", *rules_of("stock")[:-1]]


@pytest.mark.slow
def test_a_run_with_nothing_to_do_names_an_edited_table(here):
    start(here)
    run_here("all")
    Path("results/summary.csv").write_text(Path("results/summary.csv").read_text() + "\n")
    assert "such as summary.csv, were changed" in run(here, "run").stderr


def test_results_put_back_from_a_copy_do_not_go_on_from_a_later_cache(here):
    start(here)
    run_here()
    kept = [shutil.copytree(name, f"{name} then") for name in ("config", "results")]
    edit_config(here, of_stock(status={"target_spr": 0.4}))
    run_here()
    for name in kept:
        shutil.copytree(name, name.removesuffix(" then"), dirs_exist_ok=True)
    assert outdated() == ["assess_status", "advise_catch", "diagnose"]


@pytest.mark.slow
def test_an_evaluation_is_part_of_the_results_only_while_it_stands(here, lbar):
    start(here, evaluation={"replicates": 4})
    run_here("all")
    done = run(here, "evaluate", "--years", 3, "--cores", 1)
    assert done.returncode == 0, done.stderr
    assert lbar("bundle")[0] == 0
    status, out, _ = lbar("verify", "bundle.zip", "--rebuild")
    assert (status, "figures of 3 reports" in out) == (0, True), out
    assert "Not checked: the replicates of the evaluation of a" in out
    scores = Path("results/evaluation/a/performance.csv")
    honest = scores.read_text()
    scores.write_text(honest.replace("1,", "0,"))
    assert "changed: evaluation/a/performance.csv" in lbar("verify")[1]
    scores.write_text(honest)

    edit_config(here, {"evaluation": {"overage": 0.5}})
    out = lbar("verify")[1]
    assert ("stale: evaluation/a/report.html" in out, "stale: stocks" in out) == (True, False)
    assert "evaluation/a is out of date" in run(here, "run", "--cores", 1).stderr
    assert scores.with_name("STALE.txt").is_file()
    assert lbar("verify")[:2][1].startswith("out of date: evaluation/a")
    assert "Left out" in lbar("bundle")[2]
    assert b"results/evaluation" not in Path("bundle.zip").read_bytes()

    edit_config(here, {"confidentiality": {"enabled": True}})
    assert "It was moved to" in run(here, "run", "--cores", 1).stderr
    assert [path for path in Path("results").rglob("*evaluat*/**/*") if path.is_file()] == []
    assert Path(".lbar/outdated/evaluation/a/performance.csv").read_text() == honest
    assert lbar("verify")[0] == 0
