"""What a column's name states, and which row of a sheet is its header."""

import pytest
from support.tables import refusal

from lbar.config.source import Reading
from lbar.errors import InputError
from lbar.ingest import roles
from lbar.ingest.life_table import read_life_table


@pytest.mark.parametrize(
    ("name", "unit", "length_type", "label"),
    [
        ("Length (cm TL)", "cm", "total", ""),
        ("forklengthmm", "mm", "fork", ""),
        ("CFLmm", "mm", "curved fork", ""),
        ("lengthsl", None, "standard", ""),
        ("Length in cm", "cm", "", ""),
        ("length_in", "in", "", ""),
        ("lengthbin", None, "", "class"),
        ("LMids", None, "", "midpoint"),
        ("Límite inferior de clase (mm)", "mm", "", "lower"),
        ("Linf cm fork length", "cm", "fork", ""),
        ("Lm", None, "", ""),
        ("Lmat (m)", "m", "", ""),
    ],
)
def test_a_name_states_its_unit_type_and_kind_of_label(name, unit, length_type, label):
    assert (roles.unit_in(name), roles.type_in(name), roles.label_in(name)) == (
        unit,
        length_type,
        label,
    )


@pytest.mark.parametrize(
    ("content", "code"),
    [
        ("Year,Length,,\n,FL,TL,SL\n2011,30,32,27\n", "which_column"),
        ("Year,Catch,,\n,Trawl,Line,Pots\n2011,1,2,3\n2012,4,5,6\n", "which_series"),
    ],
)
def test_columns_under_one_heading_are_not_taken_for_the_first_of_them(here, content, code):
    assert refusal(content).code == code


@pytest.mark.parametrize(
    ("content", "code"),
    [
        ("year,#REF!,22,24,26\n2011,9,1,2,3\n", "header_not_a_label"),
        (",2 018,2019,2020\n1,20,21,22\n2,22,23,24\n", "role_unclear"),
        ("Name,x\nCAL_bins,20,NA,24,26\nCAL 2011,1,2,3\n", "class_gap"),
    ],
)
def test_a_damaged_label_loses_no_column_of_fish(here, content, code):
    assert refusal(content).code == code


def test_a_long_table_of_life_histories_under_a_row_of_titles_keeps_its_units(tmp_path):
    path = tmp_path / "life.csv"
    path.write_text("Details,Values,\nparameter,value,unit\nLinf,900,mm\nK,0.2,\n")
    (row,), _ = read_life_table(path, Reading())
    assert row.values == {"linf": {"value": 900, "unit": "mm"}, "k": {"value": 0.2}}
    path.write_text("parameter,value\nLinf,#REF!\nK,0.2\n")
    with pytest.raises(InputError) as refused:
        read_life_table(path, Reading())
    assert refused.value.problems[0].code == "not_numbers"
