"""What a column's name states, and which row of a sheet is its header."""

import pytest
from support.tables import refusal

from lbar.ingest import roles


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
