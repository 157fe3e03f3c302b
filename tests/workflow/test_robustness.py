"""A small project with awkward text and a stock that cannot be fitted."""

import contextlib
import html
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import yaml
from support import ROOT
from support.browser import chromium, faults
from support.projects import (
    LIFE,
    QUICK,
    edit_config,
    fish,
    run,
    snapshot,
    tables,
    write_config,
    write_series,
)

from lbar.core import files
from lbar.workflow.project import Project

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("small")]
CONDA = os.environ.get("LBAR_CONDA_ENVIRONMENT")
AWKWARD = (
    '=SUM(A1) Mérou "d\'or" 100% <script>alert(1)</script> {{< env HOME >}} ../x $a$ *b* @c | #d'
)
FILE = "données d'été; $(x) {y} 100%.csv"


def make_project(folder, **top):
    folder.mkdir(exist_ok=True)
    fish().assign(species=AWKWARD).to_csv(folder / FILE, index=False)
    write_series(folder / "short.csv", years=3)
    odd = {
        "name": AWKWARD,
        "sources": "odd",
        "filters": {"species": AWKWARD},
        "caveats": AWKWARD,
        "life_history": {"m": {"value": 0.2, "source": AWKWARD}},
    }
    sources = {
        "odd": {"path": FILE, "originator": AWKWARD},
        "short": {"path": "short.csv", "unit": "cm"},
    }
    defaults = {"unit": "cm", "lc": 40, "life_history": LIFE} | QUICK
    write_config(
        folder,
        {
            "title": AWKWARD,
            "sources": sources,
            "defaults": defaults,
            "stocks": {"odd": odd, "short": {"sources": "short"}},
        }
        | top,
    )
    return folder


def start(folder):
    command = [sys.executable, "-m", "lbar", "run", "--cores", "2"]
    return subprocess.Popen(
        command,
        cwd=folder,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = make_project(
        tmp_path_factory.mktemp("small") / "a b", formats=["pdf", "docx"], renderer="pandoc"
    )
    return folder, run(folder, "run", "--cores", 1)


def test_a_stock_that_cannot_be_fitted_stops_nothing_and_is_said_last(built):
    folder, done = built
    assert done.returncode == 3, done.stderr
    assert re.search(
        r"short: not fitted.*Too few years.*\n1 of 2 could not be assessed[^\n]*\n$",
        done.stderr,
        re.DOTALL,
    )
    assert pd.read_csv(folder / "results/summary.csv")["status"].tolist() == [
        "overfishing",
        "not fitted",
    ]
    assert "Too few years" in " ".join((folder / "results/reports/short.html").read_text().split())
    assert run(folder, "run").returncode == 3


def check_text_stays_text(folder):
    reports = folder / "results/reports"
    for name in ("odd", "index"):
        page = (reports / f"{name}.html").read_text(encoding="utf-8")
        word = zipfile.ZipFile(reports / f"{name}.docx").read("word/document.xml").decode()
        texts = [html.unescape(re.sub("<[^>]+>", "", markup)) for markup in (page, word)]
        assert all(AWKWARD in " ".join(text.split()) for text in texts)
        assert (reports / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        if shutil.which("pdftotext"):
            texts.append(
                subprocess.check_output(["pdftotext", reports / f"{name}.pdf", "-"], text=True)
            )
            assert all(
                part in "".join(texts[-1].split())
                for part in ("<script>alert(1)</script>", "{{<envHOME>}}", "$a$*b*@c|#d")
            )
        assert not any(f"> {os.environ['HOME']} .." in text for text in texts)
    with chromium() as browser:
        assert [fault for path in reports.glob("*.html") for fault in faults(browser, path)] == []


def test_users_text_stays_text(built):
    folder, _ = built
    assert pd.read_csv(folder / "results/summary.csv")["name"][0] == f"'{AWKWARD}"
    cell = openpyxl.load_workbook(folder / "results/tables.xlsx")["summary"]["B2"]
    assert (cell.value, cell.data_type) == (AWKWARD, "s")
    check_text_stays_text(folder)


@pytest.mark.skipif(not CONDA, reason="LBAR_CONDA_ENVIRONMENT names no built environment.yml")
def test_the_conda_route_renders_with_quarto_and_users_text_stays_text(built, tmp_path):
    make_project(tmp_path, formats=["pdf", "docx"])
    config = yaml.safe_load((tmp_path / "config/config.yaml").read_text(encoding="utf-8"))
    del config["stocks"]["short"]
    write_config(tmp_path, config)
    environment = os.environ | {"PYTHONPATH": ""}
    done = subprocess.run(
        ["micromamba", "run", "--prefix", CONDA, "lbar", "run", "--cores", "1"],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    manifest = files.read_json(tmp_path / "results/provenance/manifest.json")
    assert manifest["renderer"].startswith("quarto ")
    ours, condas = (pd.read_csv(folder / "results/summary.csv") for folder in (built[0], tmp_path))
    assert condas["f_over_f30"][0] == pytest.approx(ours["f_over_f30"][0], rel=1e-4)
    check_text_stays_text(tmp_path)


@pytest.mark.skipif(bool(shutil.which("quarto")), reason="Quarto is on PATH")
def test_insisting_on_an_absent_quarto_is_an_error(here, capsys):
    make_project(here, renderer="quarto")
    project = Project([], {}, None)
    project.workers.map = map
    with pytest.raises(SystemExit, match="2"):
        project.start([])
    assert "quarto is not on PATH" in capsys.readouterr().err


def test_snakemakes_conda_environments_are_refused(built):
    flags = ["--snakefile", ROOT / "Snakefile", "--cores", 1, "--sdm", "conda"]
    done = run(built[0], *flags, module="snakemake")
    assert (done.returncode, "--sdm conda would change nothing" in done.stderr) == (2, True)


def test_a_killed_run_resumes_to_the_same_tables_on_two_cores(built, tmp_path):
    folder = make_project(tmp_path)
    for delay in np.random.default_rng(3).uniform(3, 11, 3):
        with start(folder) as process:
            time.sleep(delay)
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        # A kill may leave the copies that a run keeps of earlier tables. Those must be whole too.
        finished = {
            (name.removeprefix(".kept/own/"), content)
            for name, content in tables(folder).items()
            if ".partial" not in name
        }
        assert finished <= {*tables(built[0]).items()}
    assert run(folder, "run", "--cores", 2).returncode == 3
    assert tables(folder) == tables(built[0])
    assert run(folder, "verify").returncode == 0


def test_two_runs_in_one_folder_do_not_corrupt_it(built, tmp_path):
    folder = shutil.copytree(built[0], tmp_path / "copy")
    (folder / "results/stocks/short/status.csv").unlink()
    processes = [start(folder), start(folder)]
    said = [process.communicate()[1] for process in processes]
    assert sorted(process.returncode for process in processes) == [2, 3]
    assert sum("Another run is working" in text for text in said) == 1
    assert tables(folder) == tables(built[0])
    assert run(folder, "verify").returncode == 0


def test_a_failed_pdf_loses_nothing_and_the_next_run_notices_older_data(built, tmp_path):
    folder = shutil.copytree(built[0], tmp_path / "copy")
    results, before = folder / "results", snapshot(folder)
    (mine := results / "stocks/short/figures/map.png").write_text("Mine.")
    (folder / "note.md").write_text('Words of my own.\n\n```{=typst}\n#panic("No ink")\n```\n')
    edit_config(folder, {"stocks": {"short": {"text": {"data": "note.md"}}}})
    done = run(folder, "run", "--cores", 1)
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    assert re.search("marked as stale.*short: typst failed.*No ink", done.stderr, re.DOTALL)
    assert "Words of my own." in (results / "reports/short.html").read_text()
    after = snapshot(folder)
    assert {name for name in before if after.get(name) != before[name]} == {
        "reports/short.html",
        "logs/report_stock-short.log",
        "provenance/steps/report_stock-short.json",
        "provenance/.made",
    }
    assert {*after} - {*before} == {"STALE.txt", "stocks/short/figures/map.png"}

    write_series(folder / "short.csv")
    os.utime(folder / "short.csv", (1e9, 1e9))
    edit_config(folder, {"formats": "html"})
    # As PowerShell saves it.
    config = folder / "config/config.yaml"
    config.write_text(config.read_text(encoding="utf-8"), encoding="utf-16", newline="\r\n")
    done = run(folder, "run")
    assert (done.returncode, "such as reports/index.docx" in done.stderr) == (0, True)
    assert "Words of my own." in (results / "reports/short.html").read_text()
    assert (mine.read_text(), (results / "STALE.txt").exists()) == ("Mine.", False)


def test_a_full_disk_is_named(tmp_path):
    def cap():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1500, 1500))

    resource = pytest.importorskip("resource")
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    done = run(make_project(tmp_path), "run", "--cores", 1, preexec_fn=cap, env=environment)
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    assert "Error: The disk is full" in done.stderr


def test_a_table_edited_by_hand_never_reaches_a_report(built, tmp_path):
    path = shutil.copytree(built[0], tmp_path / "copy") / "results/stocks/odd/status.csv"
    path.write_text(path.read_text().replace(",overfishing,", ",not overfishing,"))
    (tmp_path / "copy/results/summary.csv").unlink()
    done = run(tmp_path / "copy", "run")
    assert (done.returncode, "status.csv was changed" in done.stderr) == (2, True)


def test_an_install_from_a_git_url_is_whole(install, wheel_python, tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    python = install(tmp_path / "env", f"git+{ROOT.as_uri()}")
    assert run(tmp_path, "init", "demo", python=python).returncode == 0
    # The wheel's tests build the example. With the same files, this install need only plan it.
    ours, wheels = (
        {path.relative_to(site) for path in site.rglob("*") if "__pycache__" not in path.parts}
        for one in (python, wheel_python)
        for site in one.parents[1].glob("lib/*/site-packages/lbar")
    )
    assert Path("_bundled/reports/stock.qmd") in ours == wheels
    done = run(tmp_path / "demo", "run", "--", "-n", python=python)
    assert (done.returncode, "report_stock" in done.stdout + done.stderr) == (0, True)


def test_an_unwritable_cache_folder_is_no_obstacle(tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "probe.py").write_text(
        "from lbar.models import lag_years\nprint(lag_years(0.1, 0.2, 0.1198))"
    )
    assert (
        run(
            tmp_path, module="probe", env=os.environ | {"LBAR_CACHE": str(tmp_path / "file")}
        ).stdout
        == "16\n"
    )


def test_jobs_may_fill_one_cache_at_once(tmp_path):
    command = [
        sys.executable,
        "-c",
        "from lbar.models import lag_years; print(lag_years(0.1, 0.2, 0.1198))",
    ]
    options = {
        "env": os.environ | {"LBAR_CACHE": str(tmp_path)},
        "stdout": subprocess.PIPE,
        "text": True,
    }
    processes = [subprocess.Popen(command, **options) for _ in range(3)]
    assert [process.communicate()[0] for process in processes] == ["16\n"] * 3
    assert list(tmp_path.rglob("*.nbc"))
    assert subprocess.run(command, check=True, **options).stdout == "16\n"
