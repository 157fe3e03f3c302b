"""From a wheel, outside the checkout: a user's file reaches a report in two commands."""

import re

import numpy as np
import pandas as pd
import pytest
from support import ROOT
from support.projects import fish, run
from support.terminal import converse

from lbar.report import sentences
from lbar.report.loaded import StockResults

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("example")]
LIFE = "--linf", 100, "--k", 0.2, "--m", 0.2, "--l-mat", 50


def start(folder, python, *arguments):
    done = run(folder, "init", "new", "--from", *arguments, python=python)
    assert done.returncode == 0, done.stderr
    return folder / "new"


def only_row(project):
    (row,) = pd.read_csv(project / "results/summary.csv").to_dict("records")
    assert row["name"] in (project / f"results/reports/{row['stock']}.html").read_text()
    return row


def test_a_stock_synthesis_file_with_plain_lines(tmp_path, wheel_python):
    edges, years = np.arange(40, 100, 8), fish(4, 300).groupby("year")["length_cm"]
    counts = {year: np.histogram(lengths, [*edges, 100])[0] for year, lengths in years}
    lines = [
        "2000\n2003\n1\n12\n2\n1\n1\n20\n1\n1\n1 -1 1 1 0 Trawl",
        *(f"{year} 1 1 10 0.01" for year in counts),
        f"-9999 0 0 0 0\n1 1 0 0\n-9999 1 1 1 1\n0\n0\n{len(edges)}\n{' '.join(map(str, edges))}",
        *(f"{year} 7 1 0 0 300 {' '.join(map(str, row))}" for year, row in counts.items()),
        "999\n",
    ]
    (tmp_path / "ling_data.ss").write_text("\n".join(lines))
    project = start(tmp_path, wheel_python, "ling_data.ss", *LIFE, "--selectivity", "flat")
    done = run(project, "run", "--cores", 1, python=wheel_python)
    assert done.returncode == 0, done.stderr
    assert re.search(r"^\d+ of \d+ steps: ling, fit models$", done.stderr, re.MULTILINE)
    assert done.stdout.endswith("Report: results/reports/ling.html\n")
    assert (only_row(project)["model"], "\x1b" in done.stderr) == ("integrated", False)


def test_a_tip_extract_ends_with_its_reports_first_warning(tmp_path, wheel_python):
    # data/simulated_truth.csv has a Z of 0.35 until 2007.
    flags = "--where", "species=Simulated snapper", "--years", "1994-2000", "--simulated"
    life = "--linf", 700, "--k", 0.15, "--l-mat", 380
    project = start(tmp_path, wheel_python, ROOT / "data/simulated_tip.csv", *flags, *life)
    done = run(project, "run", "--cores", 1, python=wheel_python)
    assert (done.returncode, "simulated_snapper [simulated]" in done.stdout) == (0, True)
    assert only_row(project)["z"] == pytest.approx(0.35, rel=0.15)
    first, *others = sentences.ranked_warnings(
        StockResults(project / "results/stocks/simulated_snapper")
    )["message"]
    more = f" (Its report has {len(others)} more.)" if others else ""
    said = f"simulated_snapper: {first}{more}"
    assert said in " ".join(done.stderr.split())


def test_a_workbook_with_a_bar_and_a_browser(tmp_path, wheel_python):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for year, rows in fish(5, 200).groupby("year"):
            rows.drop(columns="year").to_excel(book, sheet_name=str(year), index=False)
    (browser := tmp_path / "browser").write_text('#!/bin/sh\necho "$1" > opened\n')
    browser.chmod(0o755)
    project = start(tmp_path, wheel_python, "book.xlsx", *LIFE, "--lc", 40)
    arguments = "run", "--cores", 1, "--open"
    status, screen = converse(project, arguments, python=wheel_python, BROWSER=str(browser))
    assert (status, "cod, fit models" in screen, "steps:" in screen) == (0, True, False), screen
    assert only_row(project)["z"] == pytest.approx(0.6, rel=0.1)
    report = project.resolve() / "results/reports/cod.html"
    assert (project / "opened").read_text() == f"{report.as_uri()}\n"
