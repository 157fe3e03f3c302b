"""Workbooks with several sheets, merged cells and formulas."""

import openpyxl
import pytest
from support.means import means_of
from support.projects import fish, one_stock, prepared
from support.refusals import problem_in
from support.tables import COUNTS, EDGES, MEANS, printed

approx = pytest.approx


def save(sheets, merged=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cells in merged:
            sheet.merge_cells(cells)
    book.save("a.xlsx")


def tally(year, length="length_cm"):
    rows = zip(EDGES, COUNTS[year], strict=True)
    return [["year", length, "count"], *([year, *row] for row in rows)]


def test_sheets_are_pooled_on_request(here):
    save({"North coast": tally(2018), "South": tally(2019)})
    problem = problem_in(here / "a.xlsx", 24)
    assert problem.code == "which_sheet"
    offered = {"sheet": [name for _, name in problem.flags if name]}
    assert dict(means_of(here / "a.xlsx", 24, offered)[0][:, :2]) == approx(MEANS)


def test_a_config_lists_sheets_and_the_ledger_names_them(here):
    save({"N": tally(2018), "S": tally(2019), "Other": tally(2019)})
    one_stock(here, fish(1), {"lc": 24}, {"path": "a.xlsx", "sheet": ["N", "S"]})
    data = prepared()
    assert data.table["mean_length"].tolist() == approx([*MEANS.values()])
    ledger = dict(data.sample.observed.ledgers[0][["file", "rows"]].to_numpy())
    assert ledger == {"a.xlsx, sheet N": 10, "a.xlsx, sheet S": 10}


def test_a_sheets_name_gives_its_year(here, lbar):
    save({f"Lengths {year}": [row[1:] for row in tally(year)] for year in COUNTS})
    assert printed(lbar("means", "a.xlsx", "--lc", 24)[1]) == approx(MEANS)


def test_a_year_whose_header_is_not_known_stops_the_reading(here, lbar):
    save({"2018": tally(2018, "zq"), "2019": tally(2019)})
    problem = problem_in(here / "a.xlsx", 24)
    assert (problem.code, problem.places[-1], "'zq'" in problem) == (
        "no_header",
        "sheet 2018",
        True,
    )
    out = lbar("means", "a.xlsx", "--lc", 24, "--column", "length=zq")[1]
    assert printed(out) == approx(MEANS)


def test_another_sheet_of_numbers_is_mentioned(here):
    save({"Fish": tally(2018), "Ports": [["port", "depth"], ["a", 1], ["b", 2], ["c", 3]]})
    means, tables = means_of(here / "a.xlsx", 24)
    assert dict(means[:, :2]) == approx({2018: MEANS[2018]})
    assert any(
        note.code == "sheets_not_read" and "'Ports'" in note.message for note in tables["notes"]
    )


def test_a_header_merged_over_two_rows(here, lbar):
    rows = [["Year", "Length"], [None, *EDGES], *([year, *row] for year, row in COUNTS.items())]
    save({"Fish": rows}, merged=["A1:A2", "B1:K1"])
    assert printed(lbar("means", "a.xlsx", "--lc", 24)[1]) == approx(MEANS)


@pytest.mark.parametrize(
    ("column", "cell", "named"), [(0, "#VALUE!", "#VALUE!"), (2, "=B2*2", "#NO_RESULT!")]
)
def test_a_cell_with_no_value_is_not_a_blank(here, column, cell, named):
    rows = tally(2018)
    rows[-1][column] = cell
    save({"Fish": rows})
    problem = problem_in(here / "a.xlsx", 24)
    assert (problem.code, problem.fields["error"], "11" in problem) == (
        "spreadsheet_errors",
        named,
        True,
    )


def test_each_sheet_keeps_its_own_warning(here):
    sheets = {str(year): tally(year) for year in COUNTS} | {"2020": [["length_cm", "count"]]}
    for year in COUNTS:
        sheets[str(year)][-1][1] = "38+"
    sheets["2020"] += [[edge, 5] for edge in (24, 26, 28, 30)]
    save(sheets)
    means, tables = means_of(here / "a.xlsx", 24)
    assert dict(means[:, :2]) == approx(MEANS | {2020: 28})
    assert [note.code for note in tables["notes"]].count("plus_group") == 2


def test_a_formula_with_no_result_beyond_the_values_is_named(here):
    save({"Fish": [*tally(2018), [None, None, "=C2*2"]]})
    problem = problem_in(here / "a.xlsx", 24)
    assert (problem.code, problem.fields["cell"]) == ("formula_without_result", "C12")
