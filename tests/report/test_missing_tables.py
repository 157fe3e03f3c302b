"""A result table that has no rows may have no file."""

import re
from pathlib import Path

import pytest
from support.pages import provenance
from support.projects import one_stock, run_here, series

from lbar.config.loading import load_config
from lbar.report.loaded import Results
from lbar.report.stock import write_stock_page
from lbar.report.workbook import write_summaries
from lbar.results import Layout


def test_a_missing_table_is_empty_and_has_its_columns(tmp_path):
    rows = Results(tmp_path)("drivers", input="Selectivity")
    assert (len(rows), list(rows.columns)) == (0, ["input", "share"])


def test_an_unknown_table_is_an_error(tmp_path):
    with pytest.raises(FileNotFoundError):
        Results(tmp_path)("no_such_table")


def test_a_stock_with_no_status_file_is_not_quietly_left_out_of_the_summary(tmp_path):
    with pytest.raises(FileNotFoundError):
        write_summaries(Layout(tmp_path), ["a"], [])


def test_a_report_names_no_table_that_has_no_file(here):
    one_stock(here, series([0.6], years=3), {"what_if": False})
    run_here()
    config = load_config([Path("config/config.yaml")])
    folder = Layout(Path("results")).stock("a")
    write_stock_page(folder, config, "a", provenance(config))
    assert not (folder / "rejected_rows.csv").exists()
    named = set(re.findall(r"\w+\.csv", (folder / "report.qmd").read_text("utf-8"))) - {"a.csv"}
    assert named <= {path.name for path in folder.iterdir()}
