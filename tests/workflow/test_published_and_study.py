import shutil

import pandas as pd
import pytest
from support import ROOT
from support.browser import chromium, faults
from support.projects import QUICK, edit_config, run, snapshot, write_config


@pytest.mark.slow
def test_the_published_case_studies(reference, tmp_path):
    shutil.copytree(ROOT / "config", tmp_path / "config")
    shutil.copytree(ROOT / "data", tmp_path / "data")
    shutil.copy(ROOT / "config/published.yaml", tmp_path / "config/config.yaml")
    edit_config(tmp_path, {"defaults": QUICK | {"what_if": False}})
    done = run(tmp_path, "run", "--mirror", reference / "mlz")
    assert done.returncode == 0, done.stderr
    values = pd.read_csv(tmp_path / "results/published/reproduction/values.csv")
    assert "Unexplained." not in values["reason"].tolist()
    assert values["value"].notna().all()
    assert values["agrees"].sum() >= len(values) - 11
    summary = pd.read_csv(tmp_path / "results/published/summary.csv").set_index("stock")
    assert summary.loc[
        ["goosefish", "mutton_snapper", "silk_snapper"], "z"
    ].tolist() == pytest.approx([0.5505, 0.6057, 0.4903], abs=1e-3)
    assert run(tmp_path, "verify", "results/published").returncode == 0
    with chromium() as browser:
        assert faults(browser, tmp_path / "results/published/reports/reproduction.html") == []


@pytest.mark.slow
def test_the_study_runs_in_jobs_and_resumes(tmp_path):
    write_config(tmp_path, {"study": {"replicates": 500}})
    done = run(tmp_path, "simulate", "--replicates", 10)
    assert "17 of 19 steps" in done.stderr
    assert set(pd.read_csv(tmp_path / "results/simulation/performance.csv")["replicates"]) == {10}
    before = snapshot(tmp_path, "*.csv")
    for name in ("replicates/B-50-0.csv", "report.html"):
        (tmp_path / "results/simulation" / name).unlink()
    assert run(tmp_path, "simulate", "--replicates", 10).returncode == 0
    after = snapshot(tmp_path, "*.csv")
    assert [name for name in before if "replicates" in name and after[name] != before[name]] == [
        "simulation/replicates/B-50-0.csv"
    ]
    assert all(after[name][0] == before[name][0] for name in before)
    with chromium() as browser:
        assert faults(browser, tmp_path / "results/simulation/report.html") == []
