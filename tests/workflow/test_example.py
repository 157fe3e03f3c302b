"""The example project, built once from an installed wheel."""

import json
import re
import subprocess
import zipfile

import openpyxl
import pandas as pd
import pytest
from rocrate.rocrate import ROCrate
from support import ROOT
from support.browser import chromium, faults
from support.projects import edit_config, run, snapshot

from lbar.core import files
from lbar.results.graph import RULES

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("example")]
VERDICTS = ["not overfishing", "uncertain", "overfishing"]
STOCKS = ["blue_shark", "blacktip_grouper", "sim_snapper", "sim_grouper", "sim_porgy", "sim_jack"]
STOCKS += ["sim_hind"]


def summary(folder):
    return pd.read_csv(folder / "results/summary.csv").set_index("stock")


@pytest.mark.parametrize("stock", STOCKS[2:6])
def test_the_simulated_truth_is_recovered_from_the_raw_files(example, stock):
    row = summary(example).loc[stock]
    truth = pd.read_csv(example / "data/simulated_truth.csv").set_index("species").loc[row["name"]]
    estimates = pd.read_csv(example / f"results/stocks/{stock}/estimates.csv").query(
        "label == @row.label"
    )
    found = estimates[estimates["stock"].fillna(stock) == stock].set_index("parameter")["value"]
    assert [found["z[1]"], found["z[2]"]] == pytest.approx(
        [truth["z_before"], truth["z_after"]], rel=0.06
    )
    assert found["change_point[1]"] == pytest.approx(truth["change_point"], abs=1)
    assert row["z_lower"] < truth["z_after"] < row["z_upper"]
    assert (row["change_points"], row["simulated"]) == (1, True)


def test_the_hind_has_advice(example):
    advice = pd.read_csv(example / "results/stocks/sim_hind/advice.csv")
    advice = advice.drop_duplicates("rule").set_index("rule")
    # At a tenth of unfished, its catch must not leap to the ABC.
    assert advice["catch"]["acl"] < 1.25 * advice["recent_catch"]["acl"] < advice["catch"]["abc"]
    # The simulator's own catch at F30% in 2021.
    assert advice["lower"]["ofl"] < 468 < advice["upper"]["ofl"]
    assert advice["catch"]["rfb"] == pytest.approx(1.2 * advice["recent_catch"]["rfb"])
    assert {*advice["unit"]} == {"t"}


def test_statuses_and_the_ledger(example):
    rows = summary(example).drop("blacktip_grouper")
    assert summary(example)["status"]["blacktip_grouper"] == "unknown"
    assert (rows["f_over_f_target"] > 1).tolist() == [False, True, True, False, False, False]
    by_probability = pd.cut(rows["p_overfishing"], [-1, 0.2, 0.8, 1], labels=VERDICTS)
    assert rows["status"].tolist() == by_probability.tolist()
    assert rows["biomass_status"].dropna().to_dict() == {"sim_hind": "overfished"}
    hind = summary(example).loc["sim_hind"]
    assert (hind["model"], hind["f_over_f30"]) == ("integrated", pytest.approx(0.55, abs=0.15))
    ledger = pd.read_csv(example / "results/stocks/sim_snapper/screening.csv")
    assert (
        ledger["rows"].sum()
        == len((example / "data/simulated_tip.csv").read_text().splitlines()) - 1
    )


def test_the_example_shows_every_estimator(example):
    fits = pd.concat(pd.read_csv(path) for path in example.glob("results/stocks/*/fits.csv"))
    assert set(fits["model"]) == {
        "ml",
        "mlcr",
        "effort",
        "ssm",
        "msm1",
        "msm2",
        "msm3",
        "random_walk",
        "bayes",
        "integrated",
        "lbspr",
        "beverton_holt",
        "catch_curve",
        "mean_weight",
    }
    assert fits["reason"].isna().all()
    assert fits.query("selected")["failed_checks"].isna().all()


def test_the_manifest_has_the_hash_of_every_input_and_output(example):
    manifest = files.read_json(example / "results/provenance/manifest.json")
    on_disk = {name for name in snapshot(example) if not re.search(r"^logs/|/\.|manifest", name)}
    assert {e["path"]: e["sha256"] for e in manifest["outputs"]} == {
        name: files.sha256(example / "results" / name) for name in on_disk
    }
    assert {e["sha256"] for e in manifest["inputs"]} == {
        files.sha256(p) for p in example.glob("data/*.csv") if not re.search("truth|_ages", p.name)
    }
    head = subprocess.run(
        ["git", "rev-parse", "HEAD"], cwd=ROOT, capture_output=True, text=True, check=False
    ).stdout.strip()
    assert manifest["software"]["commit"] == (head or None)
    assert manifest["config"]["stocks"]["blue_shark"]["search"]["z_max"] == 5
    assert re.match(r"(pandoc|quarto) \d", manifest["renderer"])


def test_the_workbook_holds_the_summary(example):
    book = openpyxl.load_workbook(example / "results/tables.xlsx", read_only=True)
    assert [row[0] for row in book["summary"].iter_rows(min_row=2, values_only=True)] == STOCKS
    assert {"estimates", "sensitivities", "m_factorial"} <= {*book.sheetnames}


def test_reports_in_a_browser(example):
    with chromium() as browser:
        found = {
            path.stem: faults(browser, path)
            for path in (example / "results/reports").glob("*.html")
        }
    assert found == {name: [] for name in (*STOCKS, "sim_reef", "index")}


def test_a_second_run_does_nothing(example, wheel_python):
    before = snapshot(example)
    done = run(example, "run", python=wheel_python)
    assert "Nothing to be done" in done.stderr
    assert "sim_snapper [simulated]" in done.stdout
    assert snapshot(example) == before


def test_plain_snakemake_and_its_report(example, wheel_python, tmp_path):
    options = {"module": "snakemake", "python": wheel_python}
    dry = run(example, "-n", **options)
    assert "Nothing to be done" in dry.stdout + dry.stderr
    done = run(example, "--report", tmp_path / "report.zip", **options)
    assert done.returncode == 0, done.stderr
    assert sum(
        name.endswith("status.png") for name in zipfile.ZipFile(tmp_path / "report.zip").namelist()
    ) == len(STOCKS)


def test_editing_one_stock_rebuilds_it_and_the_summaries_only(example, example_copy, wheel_python):
    before = snapshot(example_copy)
    edit_config(example_copy, {"stocks": {"blue_shark": {"life_history": {"m": {"value": 0.02}}}}})
    stale = run(example_copy, "verify", python=wheel_python).stdout
    assert "stale: stocks/blue_shark/status.csv (its settings have changed)" in stale
    assert "sim_jack" not in stale
    assert run(example_copy, "run", python=wheel_python).returncode == 0
    rewritten = [
        name for name, state in snapshot(example_copy).items() if state != before.get(name)
    ]
    assert {"summary.csv", "reports/blue_shark.html", "reports/index.html"} <= {*rewritten}
    assert not [name for name in rewritten if "sim_" in name or "blacktip" in name]
    assert run(example_copy, "verify", python=wheel_python).returncode == 0

    changes = run(example_copy, "diff", example / "results", "results").stdout
    assert "stocks.blue_shark.life_history.m.value: 0.2 -> 0.02" in changes
    assert re.search(
        r"blue_shark: STATUS CHANGED, not overfishing -> overfishing; M 0.200 -> 0.020.*\[different"
        r" settings\]",
        changes,
    )
    assert "sim_jack: still uncertain; same numbers\n" in changes


def jobs_after(edit, folder, python):
    edit_config(folder, {"stocks": edit})
    done = run(folder, "run", "--", "-n", python=python)
    counts = dict(re.findall(r"^(\w+) +(\d+)$", done.stdout + done.stderr, re.MULTILINE))
    return {rule: int(n) for rule, n in counts.items() if rule not in ("all", "total")}


def test_an_edit_reruns_only_what_it_can_change(example_copy, wheel_python):
    reports = dict.fromkeys(("compare_stocks", "write_manifest"), 1)
    caveat = jobs_after({"sim_porgy": {"caveats": "New."}}, example_copy, wheel_python)
    assert caveat == reports | {"summarise_stock": 1, "report_stock": 1}
    maturity = {"sim_porgy": {"life_history": {"l_mat": 250}}}
    assert jobs_after(maturity, example_copy, wheel_python) == (
        reports
        | {"assess_complex": 1, "report_complex": 1}
        | dict.fromkeys(("assess_status", "diagnose", "summarise_stock", "report_stock"), 3)
        | {"vary_choices": 3, "advise_catch": 3}
    )


def test_lbar_reads_the_same_graph_from_the_rules_as_snakemake(example, wheel_python):
    dot = run(example, "--rulegraph", module="snakemake", python=wheel_python).stdout
    names = dict(re.findall(r'(\d+)\[label = "(\w+)"', dot))
    edges = {(names[a], names[b]) for a, b in re.findall(r"(\d+) -> (\d+)", dot)}
    rules = {*names.values()} & {*RULES} - {"compile_kernel"}
    read = {(earlier, rule) for rule in rules for earlier in RULES[rule].reads if earlier in rules}
    # No stock of the example is compared with an outside assessment.
    assert read - {("ingest_source", "diagnose")} == {edge for edge in edges if {*edge} <= rules}


@pytest.mark.parametrize("module", ["lbar", "snakemake"])
@pytest.mark.parametrize("fault", ["config", "data"])
def test_bad_input_leaves_earlier_results_untouched(example_copy, wheel_python, module, fault):
    before = snapshot(example_copy)
    if fault == "config":
        edit_config(example_copy, {"stocks": {"blue_shark": {"lcc": 190}}})
    else:
        path = example_copy / "data/blue_shark.csv"
        path.write_text(path.read_text().replace("207.6", "2o7.6"))
    done = run(
        example_copy,
        *["run"] * (module == "lbar"),
        "--cores",
        1,
        module=module,
        python=wheel_python,
    )
    assert done.returncode == 2
    assert {"config": "blue_shark.lcc: unknown key", "data": "'2o7.6' on line 4"}[
        fault
    ] in done.stderr
    assert "Traceback" not in done.stderr
    assert snapshot(example_copy) == before


def test_verify_names_changed_missing_extra_and_stale_files(example_copy):
    assert run(example_copy, "verify").returncode == 0
    path = example_copy / "data/blue_shark.csv"
    path.write_bytes(path.read_bytes().replace(b"204.4", b"204.5"))
    (example_copy / "results/stocks/sim_jack/lc.csv").write_text("edited")
    (example_copy / "results/reports/sim_porgy.html").unlink()
    (example_copy / "results/notes.txt").touch()
    done = run(example_copy, "verify")
    assert done.returncode == 1
    for line in (
        "changed: data/blue_shark.csv",
        "changed: stocks/sim_jack/lc.csv",
        "missing: reports/sim_porgy.html",
        "extra: notes.txt",
        "stale: reports/blue_shark.html",
        "stale: summary.csv",
    ):
        assert line in done.stdout
    assert "blacktip" not in done.stdout
    assert run(example_copy, "bundle").returncode == 2


def test_a_bundle_is_verified_and_rebuilt_elsewhere(example, tmp_path, wheel_python):
    assert "sim_snapper" in run(example, "bundle", "-o", tmp_path / "bundle.zip").stderr
    with zipfile.ZipFile(tmp_path / "bundle.zip") as archive:
        assert not any(re.search(rb"SIM0\d\d,", archive.read(name)) for name in archive.namelist())
        archive.extractall(there := tmp_path / "reviewer")
    assert {
        "data/blue_shark.csv",
        "config/config.yaml",
        "requirements.lock",
        "results/summary.csv",
    } <= {e.id for e in ROCrate(there).data_entities}
    assert json.loads((there / "bundle.json").read_text())["unrebuildable"] == [
        *STOCKS[2:5],
        "sim_reef",
    ]
    assert run(tmp_path, "verify", "bundle.zip").returncode == 0

    # A forger who also mends the manifest is caught only by recomputing.
    path, manifest = (
        there / "results/stocks/blue_shark/estimates.csv",
        there / "results/provenance/manifest.json",
    )
    genuine = files.sha256(path)
    path.write_text(path.read_text().replace("0.2642", "0.2442"))
    manifest.write_text(manifest.read_text().replace(genuine, files.sha256(path)))
    done = run(there, "verify", "--rebuild", python=wheel_python)
    assert re.findall(r"(?:differs on rebuilding|could not be rebuilt): (\S+)", done.stdout) == [
        "stocks/blue_shark/estimates.csv"
    ]
    assert (
        "blue_shark, blacktip_grouper, sim_jack and sim_hind, rebuilt from the data" in done.stdout
    )
    assert "sim_porgy and sim_reef, rebuilt from the aggregates" in done.stdout
    assert done.returncode == 1
