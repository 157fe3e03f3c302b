"""`lbar evaluate`, in batches that resume."""

import numpy as np
import pandas as pd
import pytest
from support.browser import chromium, faults
from support.projects import edit_config, one_stock, run, series, snapshot


@pytest.mark.slow
def test_it_resumes_and_no_result_depends_on_the_cores_or_the_batches(here):
    table = series([0.4, 0.6], [2003]).assign(catch=100.0, index=np.linspace(3, 2, 30))
    asked = {"replicates": 4, "years": 4, "replicates_per_job": 2}
    one_stock(here, table, {"advice": ["abc", "rfb"], "diagnostics": False}, evaluation=asked)
    own = {
        "sources": "a",
        "unit": "cm",
        "lc": 40,
        "life_history": {"linf": 100, "k": 0.2, "m": 0.2},
    }
    edit_config(here, {"stocks": {"b": own | {"advice": "rb", "diagnostics": False}}})
    done = run(here, "evaluate", "--cores", 2)
    assert done.returncode == 3, done.stderr
    assert "b: not evaluated. The operating models need a length at maturity" in done.stderr
    before, folder = snapshot(here, "*.csv"), here / "results/evaluation"
    scores = pd.read_csv(folder / "a/performance.csv").set_index(["procedure", "measure"])["value"]
    assert scores.xs("not_overfishing", level=1)[["true limit", "no fishing"]].tolist() == [1, 1]
    assert f"{scores['abc', 'relative_yield']:.0%}" in done.stdout.partition("ABC")[2].split()
    with chromium() as browser:
        assert faults(browser, folder / "a/report.html") == []

    (folder / "replicates/a.3-4.csv").unlink()
    assert run(here, "evaluate", "--cores", 1, "--stock", "a", "--replicates", 5).returncode == 0
    after = snapshot(here, "*.csv")
    first, second = (f"evaluation/replicates/a.{part}.csv" for part in ("1-2", "3-4"))
    assert (after[first], after[second][0]) == (before[first], before[second][0])

    edit_config(here, {"evaluation": {"replicates_per_job": 9, "stocks": "a"}})
    assert run(here, "evaluate").returncode == 0
    name = "evaluation/a/performance.csv"
    assert snapshot(here, "*.csv")[name][0] == before[name][0] != after[name][0]
    assert not (here / "results/STALE.txt").exists()


@pytest.mark.parametrize(
    ("advice", "flags", "words"),
    [
        ([], [], "No stock has catch rules"),
        ([], ["--stock", "a"], "a has no advice.rules"),
        (["rb"], ["--stock", "aa"], "Did you mean 'a'"),
    ],
)
def test_there_must_be_rules_to_test(here, lbar, advice, flags, words):
    one_stock(here, series([0.5]), {"advice": advice})
    status, _, said = lbar("evaluate", *flags)
    assert (status, words in said) == (2, True)
