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
from lbar.results import Layout, read_table


def test_a_missing_table_is_empty_and_has_its_columns(tmp_path):
    rows = Results(tmp_path)("drivers", input="Selectivity")
    assert (len(rows), list(rows.columns)) == (0, ["input", "share"])


@pytest.mark.parametrize("name", ["status", "no_such_table"])
def test_a_missing_status_or_an_unknown_table_is_an_error(tmp_path, name):
    with pytest.raises(FileNotFoundError):
        Results(tmp_path)(name)


def test_the_report_and_workbook_need_no_empty_file_and_name_none(here):
    one_stock(here, series([0.6], years=3))
    run_here()
    config = load_config([Path("config/config.yaml")])
    layout = Layout(Path("results"))
    folder = layout.stock("a")

    def write():
        write_stock_page(folder, config, "a", provenance(config))
        write_summaries(layout, ["a"], [])
        return (folder / "report.qmd").read_text(encoding="utf-8"), layout.workbook.read_bytes()

    page, workbook = write()
    for path in folder.glob("*.csv"):
        if read_table(path).empty:
            path.unlink()
    assert not (folder / "rejected_rows.csv").exists()
    assert write() == (page, workbook)
    named = set(re.findall(r"\w+\.csv", page)) - {"a.csv"}
    assert named <= {path.name for path in folder.iterdir()}
